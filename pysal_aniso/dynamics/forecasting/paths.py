"""Simulated futures of the whole map, with space and without."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso._warnings import Noted
from pysal_aniso.dynamics.field import Field
from pysal_aniso.dynamics.increments import Increments, random_signs
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.resampling.runner import replicate
from pysal_aniso.resampling.seeds import Seed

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
    """Both fitted laws of motion. Like the field, it may work in logarithms."""

    sampler: StepSampler
    uncertainty: Uncertainty | None  # None moves units by independent vectors
    stochastic_kernel: StochasticKernel
    links: tuple[np.ndarray, np.ndarray, np.ndarray]
    slopes: np.ndarray  # of the covariates
    slope_errors: np.ndarray  # covariates x steps; summed under signs, like the field's
    tau: int
    relative: bool
    log: bool
    floor: float  # where a step stops

    @classmethod
    def of(cls, field: Field, resample: str) -> "Simulator":
        check_choice("resample", resample, ("periods", "vectors"))
        smoother, matrix = field.smoother, field.panel.matrix
        sampler, increments = build_sampler(smoother, field.lattice), Increments(field)
        uncertainty = None
        if resample == "periods":
            uncertainty = estimate_uncertainty(increments, sampler)
        slopes, slope_errors = np.empty(0), np.empty((0, len(increments.gaps)))
        if field.slopes is not None:
            slopes = field.slopes.values
            slope_errors = increments.persistence * increments.slope_errors
        return cls(
            sampler=sampler,
            uncertainty=uncertainty,
            stochastic_kernel=fit_stochastic_kernel(
                smoother.origins[:, 0], smoother.moves[:, 0] * field.tau
            ),
            links=(matrix.indptr.astype(int), matrix.indices.astype(int), matrix.data),
            slopes=slopes,
            slope_errors=slope_errors,
            tau=field.tau,
            relative=field.panel.relative,
            log=field.log,
            floor=0.0 if field.stops_at_zero else -np.inf,
        )

    def run(
        self,
        start: np.ndarray,
        steps: int,
        x: np.ndarray | None,
        *,
        replications: int,
        seed: Seed,
        n_jobs: int,
    ) -> Noted[Futures]:
        """Move every unit ``steps`` times from ``start``, in each replication.

        ``x`` has the centred covariates, units x steps x covariates.
        """
        if x is None:
            x = np.empty((len(start), steps, 0))
        runs = replicate(
            _Replication(self, start.copy(), np.ascontiguousarray(x.swapaxes(0, 1))),
            replications,
            seed=seed,
            n_jobs=n_jobs,
            description="forecasts",
        )
        spatial, plain, strays = (np.array(part) for part in zip(*runs.results))
        return Futures(spatial, plain, strays.mean(axis=0) / steps), runs.cautions


@dataclass(frozen=True, eq=False)
class _Replication:
    simulator: Simulator
    start: np.ndarray
    x: np.ndarray  # steps x units x covariates

    @cached_property
    def drift(self) -> np.ndarray:
        """What the covariates add to each step of each unit, per period."""
        return self.x @ self.simulator.slopes

    def __call__(self, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        simulator, uncertainty = self.simulator, self.simulator.uncertainty
        steps, units = shape = self.x.shape[:2]
        uniform, normal = rng.random((2, *shape)), rng.standard_normal(shape)
        shared, drift = None, self.drift
        if uncertainty is not None:
            signs = random_signs(rng, (steps + 1, uncertainty.shocks.shape[1]))
            freedom = uncertainty.freedom
            widths = np.sqrt(freedom / rng.chisquare(freedom, units))
            shared = tuple(uncertainty), signs, widths
            if len(simulator.slopes):
                # The same signs make the field's error, which so offsets the slopes'.
                drift = drift + self.x @ (simulator.slope_errors @ signs[0])
        # Plain tuples: numba takes far longer to recognise named ones.
        return _walk(
            tuple(simulator.sampler),
            tuple(simulator.stochastic_kernel),
            simulator.links,
            float(simulator.tau),
            simulator.relative,
            simulator.log,
            simulator.floor,
            self.start,
            drift,
            self.drift,
            uniform,
            normal,
            shared,
        )


@kernel
def _walk(
    sampler: Any,
    stochastic_kernel: Any,
    links: tuple[np.ndarray, np.ndarray, np.ndarray],
    tau: float,
    relative: bool,
    log: bool,
    floor: float,
    start: np.ndarray,
    drift: np.ndarray,
    plain_drift: np.ndarray,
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
        jumps = draw_steps(stochastic_kernel, plain, uniform[1, step], normal[step])
        for unit in range(len(y)):
            y[unit] += tau * (moves[unit] + drift[step, unit])
            plain[unit] += jumps[unit] + tau * plain_drift[step, unit]
            y[unit], plain[unit] = max(y[unit], floor), max(plain[unit], floor)
        if relative:
            _rescale(y, log)
            _rescale(plain, log)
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
def _rescale(y: np.ndarray, log: bool) -> None:
    """Bring the mean back to one; with ``log``, the mean of exp(y)."""
    mean = 0.0
    for unit in range(len(y)):
        mean += (np.exp(y[unit]) if log else y[unit]) / len(y)
    if mean <= 0:
        raise ArithmeticError("the mean of y fell to zero or below.")
    shift, factor = (np.log(mean), 1.0) if log else (0.0, mean)
    for unit in range(len(y)):
        y[unit] = (y[unit] - shift) / factor
