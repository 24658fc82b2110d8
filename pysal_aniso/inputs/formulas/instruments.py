"""Which terms of a formula are endogenous, and what instruments them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pysal_aniso._display import some
from pysal_aniso._warnings import AnisoWarning, Caution
from pysal_aniso.inputs.labels import positions_in
from pysal_aniso.inputs.values import as_table

from .fitted import FittedFormula
from .syntax import Syntax, Term, shown, symbols_in


def move_endogenous_terms(syntax: Syntax) -> list[Caution]:
    """Move to yend each term that is built from an endogenous variable.

    A product such as p:g gets the products of q with g as further instruments.
    """

    def reads(term: Term) -> set[str]:
        return set(symbols_in(*term))

    def listed(terms: list[Term]) -> str:
        return some(":".join(shown(c, syntax.typed) for c in term) for term in terms)

    # With cost / people in yend the cause is both together, or cost alone if people is
    # a regressor or an instrument in its own right.
    exogenous = map(reads, syntax.right + syntax.instruments + syntax.offsets)
    alone = set().union(*(own for own in exogenous if len(own) == 1))
    causes = [own - alone or own for own in map(reads, syntax.endogenous) if own]

    def built(terms: list[Term]) -> list[Term]:
        return [term for term in terms if any(own <= reads(term) for own in causes)]

    if both := [term for term in syntax.endogenous if is_among(term, syntax.right)]:
        raise ValueError(
            f"{listed(both)} is in both x and yend. A regressor is either exogenous or"
            " endogenous: leave it out of the formula."
        )
    for role, terms in ("q", syntax.instruments), ("The offset", syntax.offsets):
        if built(terms):
            raise ValueError(
                f"{role} must be exogenous, but {listed(built(terms))} is built from a"
                " variable in yend. Leave it out."
            )
    moved, added = built(syntax.right), list[Term]()
    for term in moved:
        others = [c for c in term if not any(own & reads((c,)) for own in causes)]
        for instrument in syntax.instruments if others else ():
            product = tuple(dict.fromkeys([*instrument, *others]))
            if not is_among(product, syntax.right + syntax.instruments + added):
                added.append(product)
    syntax.right = [term for term in syntax.right if term not in moved]
    syntax.endogenous += moved
    syntax.instruments += added
    fact = (
        f"The terms {listed(moved)} are built from a variable in yend, so they were"
        " treated as endogenous too."
    )
    fact += f" The instruments {listed(added)} were added." if added else ""
    remedy = "To choose their instruments yourself, list the terms in yend."
    return [Caution(AnisoWarning, fact, remedy)] if moved else []


def is_among(term: Term, terms: Sequence[Term]) -> bool:
    return set(term) in map(set, terms)


def require_exogenous(formula: FittedFormula, yend: ArrayLike) -> None:
    """Refuse a formula that reads a variable whose values were passed as yend."""
    variables, given = formula.variables, as_table(yend, "yend")
    if len(given) != len(variables):
        return
    candidates = given.values
    if given.index is not None and given.index.is_unique:
        rows = positions_in(given.index, variables.index)
        candidates = np.hstack([candidates, candidates[rows]])
    for symbol, column in variables.select_dtypes(["number", "bool"]).items():
        values = column.to_numpy(float, na_value=np.nan)
        if any(np.array_equal(values, own, equal_nan=True) for own in candidates.T):
            label = formula.labels[str(symbol)]
            raise ValueError(
                f"{label!r} is in both x and yend, so the terms that are built from it"
                f" are endogenous too. Pass yend={label!r} and q by name, or leave"
                " those terms out of the formula."
            )
