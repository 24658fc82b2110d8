"""How the units of long data meet the weights.

Rows of long data come in any order, so only labels can place the units. The order of
their first appearance is a last resort, and is never used in silence.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso._warnings import AnisoWarning, Caution

from .labels import Alignment, check_match, match, positions_in
from .neighbours import Neighbours
from .values import Table


def shared_labels(
    keys: pd.Index, neighbours: Neighbours, rule: str | None
) -> pd.Index | None:
    """The labels of the weights that name all units of these (unit, period) keys.

    None if there are none, or if ``rule``, the caller's ``match``, sets them aside.
    """
    check_match(rule)
    if rule == "position":
        return None
    units, periods = keys.droplevel(-1).unique(), keys.get_level_values(-1).unique()
    for labels in neighbours.labels, neighbours.ids:
        if len(units) != len(labels) and set(periods) == set(labels):
            raise ValueError(
                "The periods, and not the units, have the labels of the weights. Swap"
                " them: the order is (unit, period)."
            )
        if (positions_in(labels, units) >= 0).all():
            return labels
    return None


def position_doubts(
    keys: pd.Index, rule: str | None, lenient: bool = False
) -> tuple[Caution, ...]:
    """What to say when the units of these keys meet the weights by position.

    It is an error if the periods disagree on their order; with ``lenient``, only if
    ``rule`` vouches for it.
    """
    codes, units = keys.droplevel(-1).factorize()
    steps = pd.Series(codes).groupby(keys.get_level_values(-1).factorize()[0]).diff()
    fact = f"The units are labelled {some(units, 3)}, and meet the weights by position"
    remedy = "Build the weights with the same ids, as with use_index=True."
    if np.any(steps < 0):
        fact += ", but the periods list them in other orders."
        if rule is not None or not lenient:
            raise ValueError(f"{fact} {remedy}")
        fact += " The order of first appearance was used, so the results may be wrong."
        return (Caution(AnisoWarning, fact, remedy),)
    remedy += " If the order of the rows is right, pass match='position'."
    doubt = Caution(AnisoWarning, f"{fact}, for want of labels.", remedy)
    return (doubt,) if rule is None else ()


def match_panel(
    panel: Table,
    keys: pd.Index | None,
    neighbours: Neighbours,
    rule: str | None,
    lenient: bool = False,
) -> Alignment:
    """Match the rows of ``as_panel`` to the weights. Wide data have no ``keys``."""
    if keys is not None and (ids := shared_labels(keys, neighbours, rule)) is not None:
        found = match(panel.index, len(panel), ids, panel.name)
        return replace(found, cautions=() if rule else neighbours.cautions)
    found = neighbours.matched(panel.index, len(panel), panel.name, rule)
    doubts = () if keys is None else position_doubts(keys, rule, lenient)
    return replace(found, cautions=found.cautions + doubts)
