"""Separate terms for each region. A link belongs to the region of its own unit."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso._warnings import Caution, DroppedTermWarning, Noted

from .divisions import ByBearing, Division, Undivided, measured_from
from .groups import Grouped, grouped_names
from .terms import Terms
from .words import AngleNames

_UNITS_A_TERM = 5


def by_region(
    terms: Terms, division: ByBearing, words: AngleNames, regimes: pd.Series
) -> Noted[Terms]:
    """Placed weights, divided in each region. One that is too small gets one term."""
    codes, labels = _codes(regimes)
    links, angles = terms.neighbours, terms.angles
    assert angles is not None
    directed = np.unique(links.origins[~np.isnan(angles)])
    least = _UNITS_A_TERM * len(division.names)
    small = np.bincount(codes[directed], minlength=len(labels)) < least
    lack = f"fewer than {least} units whose links have a direction"
    if small.all():
        raise ValueError(
            f"Every region is too small for {len(division.names)} terms:"
            f" {some(labels)} each have {lack}. Merge regions, or use fewer terms."
        )
    parts: dict[Hashable, Division] = {}
    columns, dropped = [], []
    for code, label in enumerate(labels):
        inside = codes[links.origins] == code
        wanted = Undivided(["mean"]) if small[code] else division
        used, shares = wanted.on_links(angles[inside])
        columns.append(np.zeros((len(inside), len(used.names))))
        columns[-1][inside] = shares * links.matrix.data[inside, None]
        parts[label] = measured_from(used, words)
        dropped += grouped_names(label, measured_from(wanted, words))
    terms = terms.with_values(Grouped.of(parts, True), np.hstack(columns)).independent()
    kept = set(terms.names)
    terms = replace(terms, dropped=[name for name in dropped if name not in kept])
    fact = (
        f"The regions {some([labels[at] for at in np.flatnonzero(small)], 12)} have"
        f" {lack}, so each gets a strength and no direction."
    )
    caution = Caution(DroppedTermWarning, fact, "Merge them, or use fewer terms.")
    return terms, [caution] if small.any() else []


def _codes(regimes: pd.Series) -> tuple[np.ndarray, list[Hashable]]:
    codes, labels = pd.factorize(regimes, sort=True)
    if (codes < 0).any():
        raise ValueError(
            f"regimes is missing in rows {some(regimes.index[codes < 0])}. Give every"
            " unit a region; those left over can share one."
        )
    if len(labels) < 2:
        raise ValueError(
            f"regimes has the one value {some(labels)}. Give two regions or more, or"
            " leave it out."
        )
    return codes, labels.tolist()
