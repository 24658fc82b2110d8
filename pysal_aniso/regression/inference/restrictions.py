"""Linear restrictions, read from text."""

import re

import numpy as np

from pysal_aniso._display import some
from pysal_aniso.sparse.rank import independent_columns


def parse_restrictions(
    text: str, names: list[str], aliases: dict[str, str]
) -> tuple[np.ndarray, np.ndarray]:
    """Read ``"a = b, c = 0"`` as independent rows and values."""
    from formulaic.errors import FormulaicError
    from formulaic.utils.constraints import LinearConstraints

    if not isinstance(text, str):
        raise TypeError(
            f"The restriction must be text such as 'cos1 = 0', not {text!r}."
        )
    # Names such as W-E and np.log(x) would otherwise be read as arithmetic.
    stand_ins = {name: f"parameter_{at}_" for at, name in enumerate(names)}
    known = {alias: stand_ins[name] for alias, name in aliases.items()} | stand_ins
    longest_first = "|".join(map(re.escape, sorted(known, key=len, reverse=True)))
    plain = re.sub(
        rf"`?(?<![\w.])({longest_first})(?![\w.])`?", lambda m: known[m[1]], text
    )
    try:
        parsed = LinearConstraints.from_spec(
            re.sub(r"==?\s*(?=[+-])", "= 0 ", plain).replace("==", "="),
            list(stand_ins.values()),
        )
    except (FormulaicError, KeyError, RuntimeError, ValueError, SyntaxError) as error:
        raise ValueError(
            f"Cannot read {text!r} as linear restrictions on the parameters, which are "
            f"{some(names, 30)}."
        ) from error
    rows = np.atleast_2d(parsed.constraint_matrix).astype(float)
    values = np.asarray(parsed.constraint_values, dtype=float)
    both = np.column_stack([rows, values]).T
    keep = independent_columns(both, np.linalg.norm(both, axis=0), 1e-10)
    if not keep.any() or np.linalg.matrix_rank(rows[keep]) < keep.sum():
        raise ValueError(
            f"The restrictions {text!r} contradict each other, or restrict nothing."
        )
    return rows[keep], values[keep]
