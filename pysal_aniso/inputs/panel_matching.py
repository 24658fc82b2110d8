"""How the units of a panel meet the weights.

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
from .panels import LongRows, PanelTable


def match_panel(
    panel: PanelTable, neighbours: Neighbours, rule: str | None
) -> Alignment:
    """Match a panel's units to the weights. ``rule`` is the caller's ``match``."""
    if panel.long is None:
        return neighbours.matched(panel.index, len(panel), panel.name, rule)
    return match_long(panel.long, neighbours, rule, panel.name)


def match_long(
    long: LongRows,
    neighbours: Neighbours,
    rule: str | None,
    name: str,
    *,
    add_absent: bool = False,
) -> Alignment:
    """Match the units of long data to the weights. All cautions come with the result.

    With ``add_absent``, units that are matched by label take the order of the weights,
    and include those that have no row.
    """
    units, labels = long.units, _shared_labels(long, neighbours, rule)
    if labels is None:
        found = neighbours.matched(units, len(units), name, rule)
        doubts = found.cautions + _position_doubts(long.keys, rule)
        return replace(found, cautions=long.cautions + doubts)
    if add_absent:
        units = labels = labels.to_flat_index().rename(units.name)
    return replace(match(units, len(units), labels, name), cautions=long.cautions)


def order_doubts(
    long: LongRows, neighbours: Neighbours, rule: str | None
) -> tuple[Caution, ...]:
    """For a caller that matches the units itself: the doubts, if position decides."""
    by_label = _shared_labels(long, neighbours, rule) is not None
    return () if by_label else _position_doubts(long.keys, rule)


def _shared_labels(
    long: LongRows, neighbours: Neighbours, rule: str | None
) -> pd.Index | None:
    """The labels of the weights that name all these units.

    None if there are none, or if ``rule``, the caller's ``match``, sets them aside.
    """
    check_match(rule)
    if rule == "position":
        return None
    for labels in neighbours.labels, neighbours.ids:
        if len(long.units) != len(labels) and set(long.periods) == set(labels):
            raise ValueError(
                "The periods, and not the units, have the labels of the weights. Swap"
                " them: the order is (unit, period)."
            )
        if (positions_in(labels, long.units) >= 0).all():
            return labels
    return None


def _position_doubts(keys: pd.Index, rule: str | None) -> tuple[Caution, ...]:
    """What to say when the units of these keys meet the weights by position."""
    codes, units = keys.droplevel(-1).factorize()
    steps = pd.Series(codes).groupby(keys.get_level_values(-1).factorize()[0]).diff()
    fact = f"The units are labelled {some(units, 3)}, and meet the weights by position"
    remedy = "Build the weights with the same ids, as with use_index=True."
    if np.any(steps < 0):
        raise ValueError(f"{fact}, but the periods list them in other orders. {remedy}")
    remedy += " If the order of the rows is right, pass match='position'."
    doubt = Caution(AnisoWarning, f"{fact}, for want of labels.", remedy)
    return (doubt,) if rule is None else ()
