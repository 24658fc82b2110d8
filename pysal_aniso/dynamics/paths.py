"""Simulated futures of the whole map, with space and without."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso._warnings import Noted
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.resampling.runner import replicate
from pysal_aniso.resampling.seeds import Seed

from .field import Field
from .increments import random_signs
from .sampler import StepSampler, build_sampler, draw_moves, locate_cells
from .stochastic_kernel import StochasticKernel, draw_steps, fit_stochastic_kernel
from .uncertainty import Uncertainty, estimate_uncertainty


class Futures(NamedTuple):
    """Where each replication ends: replications x units, in the weights' order."""

    spatial: np.ndarray
    kernel: np.ndarray
    strays: np.ndarray  # each unit's share of steps from a cell with no estimate


@dataclass(frozen=True, eq=False)
class Simulator:
    """Both fitted laws of motion."""

    sampler: StepSampler
    uncertainty: Uncertainty | None  # None moves units by independent vectors
    fitted: StochasticKernel
    links: tuple[np.ndarray, np.ndarray, np.ndarray]
    tau: int
    relative: bool

    @classmethod
    def of(cls, field: Field, resample: str) -> "Simulator":
        check_choice("resample", resample, ("periods", "vectors"))
        smoother, matrix = field.smoother, field.panel.matrix
        sampler = build_sampler(smoother, field.lattice)
        return cls(
            sampler,
            estimate_uncertainty(field, sampler) if resample == "periods" else None,
            fit_stochastic_kernel(
                smoother.origins[:, 0], smoother.moves[:, 0] * field.tau
            ),
            (matrix.indptr.astype(int), matrix.indices.astype(int), matrix.data),
            field.tau,
            field.panel.relative,
        )

    def run(
        self, start: np.ndarray, steps: int, replications: int, seed: Seed, n_jobs: int
    ) -> Noted[Futures]:
        """Move every unit ``steps`` times from ``start``, in each replication."""
        runs = replicate(
            _Replication(self, np.ascontiguousarray(start), steps),
            replications,
            seed=seed,
            n_jobs=n_jobs,
            description="forecasts",
        )
        spatial, plain, strays = (np.array(part) for part in zip(*runs.results))
        return Futures(spatial, plain, strays.mean(axis=0) / steps), runs.cautions


@dataclass(frozen=True, eq=False)
class _Replication:
    laws: Simulator
    start: np.ndarray
    steps: int

    def __call__(self, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        laws, shape = self.laws, (self.steps, len(self.start))
        uniform, normal = rng.random((2, *shape)), rng.standard_normal(shape)
        shared: Any = None
        if (known := laws.uncertainty) is not None:
            signs = random_signs(rng, (self.steps + 1, known.shocks.shape[1]))
            widths = np.sqrt(known.freedom / rng.chisquare(known.freedom, shape[1]))
            shared = tuple(known), signs, widths
        # Plain tuples: numba takes far longer to recognise named ones.
        return _walk(
            *(tuple(laws.sampler), tuple(laws.fitted), laws.links, float(laws.tau)),
            laws.relative,
            self.start,
            uniform,
            normal,
            shared,
        )


@kernel
def _walk(
    sampler: Any,
    fitted: Any,
    links: tuple[np.ndarray, np.ndarray, np.ndarray],
    tau: float,
    relative: bool,
    start: np.ndarray,
    uniform: np.ndarray,
    normal: np.ndarray,
    shared: Any,
) -> tuple[np.ndarray, ...]:
    ends, neighbours, weights = links
    y, plain, wy = start.copy(), start.copy(), start.copy()
    strays = np.zeros(len(start), np.int32)
    # Loops, because array expressions take numba several times as long to compile.
    for step in range(len(normal)):
        for unit in range(len(y)):
            wy[unit] = 0
            for link in range(ends[unit], ends[unit + 1]):
                wy[unit] += weights[link] * y[neighbours[link]]
        places = locate_cells(sampler, y, wy, strays)
        moves = draw_moves(sampler, places, uniform[0, step])
        if shared is not None:
            _share_shocks(moves, places, shared, step, tau)
        _advance(y, moves, tau, relative)
        moves = draw_steps(fitted, plain, uniform[1, step], normal[step])
        _advance(plain, moves, 1.0, relative)
    return y, plain, strays


@kernel
def _share_shocks(
    moves: np.ndarray, places: np.ndarray, shared: Any, step: int, tau: float
) -> None:
    """Turn drawn vectors into the field, its error, and mostly the unit's own shock.

    The first row of signs makes the error, which so stays the same in every step.
    """
    (means, errors, shocks, borrowed, _), signs, widths = shared
    for unit, point in enumerate(places):
        error = shock = 0.0
        for period in range(signs.shape[1]):
            error += signs[0, period] * errors[point, period]
            shock += signs[step + 1, period] * shocks[unit, period]
        noise = np.sqrt(borrowed) * (moves[unit] - means[point])
        noise += np.sqrt(1 - borrowed) * shock / tau
        moves[unit] = means[point] + error / tau + widths[unit] * noise


@kernel
def _advance(y: np.ndarray, moves: np.ndarray, factor: float, relative: bool) -> None:
    mean = 0.0
    for unit in range(len(y)):
        y[unit] += factor * moves[unit]
        mean += y[unit] / len(y)
    if relative:
        if mean <= 0:
            raise ArithmeticError("the mean of y fell to zero or below.")
        for unit in range(len(y)):
            y[unit] /= mean
