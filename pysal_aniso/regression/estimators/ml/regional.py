"""A variance for each regime, where they clearly differ.

With one variance for all, a quiet regime's coefficients come out far too low and a
noisy one's too high. Dividing each unit's y and x by its regime's spread, and scaling
the links to match, gives the same coefficients a model with equal variances.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from pysal_aniso.regression.processes.base import Process
from pysal_aniso.sparse.system import System

from .likelihood import Likelihood
from .optimiser import Peak, climb

_CLEAR = 0.01  # the p-value of the test of equal variances
_BORROWED = 5  # units' worth of the pooled variance, which steadies a small regime
MOST_ROUNDS = 20


def with_regional_variances(
    likelihood: Likelihood, peak: Peak
) -> tuple[Likelihood, Peak] | None:
    """The rescaled likelihood and its peak. None if one variance will do."""
    regions = likelihood.process.blocks[0].regions
    if regions is None or not peak.converged:
        return None
    codes = np.unique(regions.codes, return_inverse=True)[1]  # islands are one more
    sizes, spreads = np.bincount(codes), np.ones(likelihood.n)
    weighted = likelihood
    for _ in range(MOST_ROUNDS):
        squares = np.bincount(codes, weighted.local_errors(peak.point) ** 2)
        ratios = (squares / squares.sum() * len(codes) + _BORROWED) / (
            sizes + _BORROWED
        )
        statistic = -sizes @ np.log(ratios)
        if weighted is likelihood and not chdtrc(len(sizes) - 1, statistic) < _CLEAR:
            return None
        if np.ptp(np.log(ratios)) < 0.01:
            break
        spreads = spreads * np.sqrt(ratios[codes])
        weighted = _rescaled(likelihood, spreads)
        peak = climb(weighted, peak.point.r)
    return weighted, peak


def _rescaled(likelihood: Likelihood, spreads: np.ndarray) -> Likelihood:
    return type(likelihood)(
        rescaled_process(likelihood.process, spreads),
        likelihood.y / spreads,
        likelihood.x / spreads[:, None],
        likelihood.offset / spreads,
    )


def rescaled_process(process: Process, spreads: np.ndarray) -> Process:
    """That of y over ``spreads``, with the same coefficients."""
    blocks = []
    for block in process.blocks:
        pattern = block.system.pattern
        factors = spreads[pattern.columns] / spreads[pattern.rows]
        system = System(pattern, block.system.values * factors[:, None])
        blocks.append(replace(block, system=system))
    return type(process)(blocks)


def regime_spreads(regions: pd.Categorical, squares: np.ndarray) -> np.ndarray | None:
    """Of each unit's regime in a panel, from the units' mean squared errors.

    None if they are about even. A regime borrows one unit of the usual variance, which
    steadies a small one.
    """
    groups = pd.Series(squares / np.nanmean(squares)).groupby(regions.codes)
    ratios = (groups.transform("sum") + 1) / (groups.transform("count") + 1)
    return None if ratios.max() < 1.02 * ratios.min() else np.sqrt(ratios.to_numpy())
