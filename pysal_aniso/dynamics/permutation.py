"""The permutation test of local spatial dependence."""

from dataclasses import dataclass

import numpy as np

from pysal_aniso._warnings import Noted
from pysal_aniso.resampling.pvalues import simulated_p
from pysal_aniso.resampling.runner import replicate
from pysal_aniso.resampling.seeds import Seed

from .covered import covered_field
from .field import Field, with_lag
from .panel import MoranPanel
from .smoother import movement_vectors


@dataclass(frozen=True, eq=False)
class _ShuffledField:
    """The field when the series are dealt out to the locations at random.

    Shuffling the whole map, rather than drawing each unit's neighbours on its own,
    keeps neighbourhoods overlapping as real ones do. That makes the test exact.
    Covariates travel with their unit, and keep the slopes of the observed map.
    """

    panel: MoranPanel
    windows: tuple[np.ndarray, np.ndarray]
    tau: int
    bandwidth: float
    adaptive: bool
    points: np.ndarray
    min_units: int
    explained: np.ndarray | None  # by the covariates, of each vector's dy

    def __call__(self, rng: np.random.Generator) -> np.ndarray:
        panel, order = self.panel, rng.permutation(len(self.panel))
        y = panel.y[order]
        origins, moves = movement_vectors(y, panel.matrix @ y, self.windows, self.tau)
        if self.explained is not None:
            moves -= with_lag(panel, self.explained[order])
        # The observed map is tested only where it is covered, so these must be too.
        return covered_field(
            origins, moves, self.bandwidth, self.adaptive, self.points, self.min_units
        )


def permutation_p_values(
    field: Field,
    tested: np.ndarray,
    min_units: int,
    permutations: int,
    seed: Seed,
    n_jobs: int,
) -> Noted[tuple[np.ndarray, np.ndarray]]:
    """Two-sided p-values at the tested points, and the maps that count at each."""
    shuffled = _ShuffledField(
        panel=field.panel,
        windows=field.windows,
        tau=field.tau,
        bandwidth=field.bandwidth,
        adaptive=field.options.adaptive,
        points=field.lattice.points[tested],
        min_units=min_units,
        explained=None if field.slopes is None else field.slopes.explained,
    )
    draws = replicate(
        shuffled, permutations, seed=seed, n_jobs=n_jobs, description="permutations"
    )
    fields = np.array(draws.results)
    usable = np.isfinite(fields[:, :, 0]).sum(axis=0)
    return (simulated_p(field.moves[tested], fields), usable), draws.cautions
