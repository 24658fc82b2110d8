"""One sector as an object of esda's, with our permutations in place of its own."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from pysal_aniso.inputs.neighbours import caller_weights

from .conditional import lag_moments
from .sectors import Sectors

if TYPE_CHECKING:
    from esda import Moran, Moran_Local


def as_moran(sectors: Sectors, at: int, sim: np.ndarray, p_sim: float) -> "Moran":
    """Moran's I in the sector at this position."""
    from esda import Moran

    rows = sectors.alignment
    w = caller_weights(sectors.matrices[at], rows)
    with np.errstate(all="ignore"):  # a variance may be zero
        moran = Moran(rows.to_caller(sectors.variable.values), w, "o", permutations=0)
    vars(moran).update(_simulated(moran.I, sim, p_sim))
    return moran


def as_moran_local(
    sectors: Sectors, at: int, lags: np.ndarray, q: np.ndarray, p_sim: np.ndarray
) -> "Moran_Local":
    """The LISA of one sector, from its permuted lags: permutations x units.

    Those are in the order of the weights; ``q`` and ``p_sim`` in the caller's.
    """
    from esda import Moran_Local

    rows, matrix, n = sectors.alignment, sectors.matrices[at], len(sectors.z)
    z, lag = rows.to_caller(sectors.z), rows.to_caller(sectors.lags[:, at])
    total = rows.to_caller(matrix.sum(axis=1))
    squares = rows.to_caller(matrix.power(2).sum(axis=1))
    mean, spread = (rows.to_caller(moment[:, at]) for moment in lag_moments(sectors))
    kurtosis, factor = (z**4).mean(), z * (1 - 1 / n)
    # Anselin's variance when the unit's own value is permuted too.
    second = squares * (n - kurtosis) + (total**2 - squares) * (2 * kurtosis - n) / (
        n - 2
    )
    # The constructor edits the warning filters of the process, so it is not called.
    local = Moran_Local.__new__(Moran_Local)
    vars(local).update(
        y=rows.to_caller(sectors.variable.values),
        w=caller_weights(matrix, rows),
        z=z,
        n=n,
        n_1=n - 1,
        den=z @ z,
        Is=factor * lag,
        q=q,
        quads=[1, 2, 3, 4],
        geoda_quads=False,
        EI=-total / (n - 1),
        VI=second / (n - 1) - (total / (n - 1)) ** 2,
        EIc=z * mean,
        VIc=(z * np.where(np.isfinite(spread), spread, 0)) ** 2,
    )
    # esda's users compare p_sim with a level, either way round, which NaN would upset.
    p_sim = np.where(np.isnan(p_sim), 1, p_sim)
    vars(local).update(_simulated(local.Is, factor * lags[:, rows.positions], p_sim))
    if local.permutations:
        local.rlisas = local.sim.T
    return local


def _simulated(observed: Any, sim: np.ndarray, p_sim: Any) -> dict[str, Any]:
    """What esda derives from its permutations; like it, nothing if there are none."""
    if not len(sim):
        return {"permutations": 0}
    mean, spread = sim.mean(axis=0), sim.std(axis=0)
    # A statistic that no permutation moves has no score, and is no evidence.
    score = (observed - mean) / np.where(spread > 1e-12, spread, np.nan)
    return {
        "permutations": len(sim),
        "sim": sim,
        "p_sim": p_sim,
        "EI_sim": mean,
        "seI_sim": spread,
        "VI_sim": spread**2,
        "z_sim": score,
        "p_z_sim": np.nan_to_num(stats.norm.sf(np.abs(score)), nan=1),
    }
