"""Which terms of a formula are endogenous, and what instruments them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysal_aniso._display import some
from pysal_aniso._warnings import AnisoWarning, Caution, Noted
from pysal_aniso.inputs.labels import positions_in
from pysal_aniso.inputs.values import as_table

from .fitted import FittedFormula
from .syntax import Syntax, Term, shown, symbols_in


def with_endogenous_terms(syntax: Syntax) -> Noted[Syntax]:
    """Move to yend each term that is built from an endogenous variable.

    A product such as p:g gets the products of q with g as further instruments.
    """
    causes = _endogenous_variables(syntax)

    def is_endogenous(term: Term) -> bool:
        return any(cause <= _variables(term) for cause in causes)

    def listed(terms: list[Term]) -> str:
        return some(":".join(shown(c, syntax.typed) for c in term) for term in terms)

    if both := [term for term in syntax.endogenous if is_among(term, syntax.right)]:
        raise ValueError(
            f"{listed(both)} is in both x and yend. A regressor is either exogenous or"
            " endogenous: leave it out of the formula."
        )
    for role, terms in ("q", syntax.instruments), ("The offset", syntax.offsets):
        if built := list(filter(is_endogenous, terms)):
            raise ValueError(
                f"{role} must be exogenous, but {listed(built)} is built from a"
                " variable in yend. Leave it out."
            )
    moved, added = list(filter(is_endogenous, syntax.right)), list[Term]()
    if not moved:
        return syntax, []
    for term in moved:
        others = [c for c in term if not any(own & _variables((c,)) for own in causes)]
        for instrument in syntax.instruments if others else ():
            product = tuple(dict.fromkeys([*instrument, *others]))
            if not is_among(product, syntax.right + syntax.instruments + added):
                added.append(product)
    fact = (
        f"The terms {listed(moved)} are built from a variable in yend, so they were"
        " treated as endogenous too."
    )
    if added:
        fact += f" The instruments {listed(added)} were added."
    remedy = "To choose their instruments yourself, list the terms in yend."
    return replace(
        syntax,
        right=[term for term in syntax.right if term not in moved],
        endogenous=syntax.endogenous + moved,
        instruments=syntax.instruments + added,
    ), [Caution(AnisoWarning, fact, remedy)]


def is_among(term: Term, terms: list[Term]) -> bool:
    return set(term) in map(set, terms)


def require_instruments(endogenous: list[str], q: pd.DataFrame | None) -> None:
    """Terms that became endogenous unasked must not lean on spatial lags alone."""
    if q is None or q.shape[1] < len(endogenous):
        raise ValueError(
            f"The regressors {some(endogenous)} are all built from a variable in yend,"
            " so all are endogenous, and q names too few instruments for them. Give"
            " each its own, as in yend=['p', 'I(p^2)'], q=['z', 'I(z^2)']."
        )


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


def _variables(term: Term) -> frozenset[str]:
    return frozenset(symbols_in(*term))


def _endogenous_variables(syntax: Syntax) -> list[frozenset[str]]:
    """Sets of variables that make endogenous any term that has them all.

    With log(p) in yend that is p. With cost / people it is both together, or cost alone
    if people is a regressor or an instrument in its own right.
    """
    exogenous = map(_variables, syntax.right + syntax.instruments + syntax.offsets)
    alone = frozenset().union(*(own for own in exogenous if len(own) == 1))
    causes = []
    for own in map(_variables, syntax.endogenous):
        causes.append(own if len(own) == 1 or own <= alone else own - alone)
    return [cause for cause in causes if cause]
