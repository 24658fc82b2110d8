"""The permutation test of local spatial dependence."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..simulation.pvalues import simulated_p
from ..simulation.runner import replicate
from ..simulation.seeds import Seed
from .panel import MoranPanel
from .smoother import Smoother, movement_vectors

if TYPE_CHECKING:
    from .ldms import LDMS


@dataclass(frozen=True, eq=False)
class _ShuffledField:
    """The field when the series are dealt out to the locations at random.

    Shuffling the whole map, rather than drawing each unit's neighbours on its own,
    keeps neighbourhoods overlapping as real ones do. That makes the test exact.
    """

    panel: MoranPanel
    windows: tuple[np.ndarray, np.ndarray]
    tau: int
    bandwidth: float
    adaptive: bool
    points: np.ndarray
    min_units: int

    def __call__(self, rng: np.random.Generator) -> np.ndarray:
        y = self.panel.y[rng.permutation(len(self.panel))]
        vectors = movement_vectors(y, self.panel.matrix @ y, self.windows, self.tau)
        smoother = Smoother(*vectors, self.bandwidth, self.adaptive)
        field = smoother.at(self.points)
        # The observed map is tested only where it is covered, so these must be too.
        field[smoother.units_at(self.points, self.min_units) < self.min_units] = np.nan
        return field


def permutation_p_values(
    model: "LDMS",
    tested: np.ndarray,
    min_units: int,
    permutations: int,
    seed: Seed,
    n_jobs: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Two-sided p-values at the tested points, and the maps that count at each."""
    shuffled = _ShuffledField(
        *(model._panel, model._windows, model.tau, model.bandwidth, model.adaptive),
        model._lattice.points[tested],
        min_units,
    )
    draws = replicate(
        shuffled, permutations, seed=seed, n_jobs=n_jobs, description="permutations"
    )
    fields = np.array(draws.results)
    usable = np.isfinite(fields[:, :, 0]).sum(axis=0)
    return simulated_p(model._field[tested], fields), usable
