"""The permutation test of local spatial dependence."""

from functools import partial

import numpy as np

from pysal_aniso._warnings import Noted
from pysal_aniso.dynamics.field import Field, with_lag, without_rounding
from pysal_aniso.dynamics.smoother import Smoother, movement_vectors
from pysal_aniso.resampling.pvalues import simulated_p
from pysal_aniso.resampling.runner import Job


def permutation_p_values(
    field: Field, tested: np.ndarray, min_units: int, job: Job
) -> Noted[tuple[np.ndarray, np.ndarray]]:
    """Two-sided p-values at the tested points, and the maps that count at each."""
    points = field.lattice.points[tested]
    job.require_room(kept=points.size, seconds=1e-4 + 1e-7 * len(field.smoother))
    draws = job.run(partial(_shuffled_field, field, points, min_units))
    fields = np.array(draws.results)
    usable = np.isfinite(fields[:, :, 0]).sum(axis=0)
    return (simulated_p(field.moves[tested], fields), usable), draws.cautions


def _shuffled_field(
    field: Field, points: np.ndarray, min_units: int, rng: np.random.Generator
) -> np.ndarray:
    """The field when the series are dealt out to the locations at random.

    Shuffling the whole map, rather than drawing each unit's neighbours on its own,
    keeps neighbourhoods overlapping as real ones do. That makes the test exact.
    Covariates travel with their unit, and keep the slopes of the observed map.
    """
    panel, order = field.panel, rng.permutation(len(field.panel))
    y = panel.y[order]
    origins, moves = movement_vectors(y, panel.matrix @ y, field.windows, field.tau)
    if field.slopes is not None:
        explained = with_lag(panel, field.slopes.explained[order])
        moves = without_rounding(panel, moves - explained)
    smoother = Smoother(origins, moves, field.bandwidth, field.options.adaptive)
    # The observed map is tested only where it is covered, so these must be too.
    is_covered = smoother.units_at(points) >= min_units
    return np.where(is_covered[:, None], smoother.at(points), np.nan)
