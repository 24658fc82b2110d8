"""Simulated futures of the whole map, with space and without."""

from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso._limits import require_draws
from pysal_aniso._warnings import Noted
from pysal_aniso.dynamics.field import Field
from pysal_aniso.dynamics.increments import Increments, random_signs
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.resampling.runner import Job

from .sampler import StepSampler, build_sampler, draw_moves, locate_cells
from .stochastic_kernel import StochasticKernel, draw_steps, fit_stochastic_kernel
from .uncertainty import Uncertainty, estimate_uncertainty

_Shared = tuple[Uncertainty, np.ndarray, np.ndarray]  # with the signs, and the widths


class Futures(NamedTuple):
    """Where each replication ends: replications x units, in the weights' order."""

    spatial: np.ndarray
    kernel: np.ndarray
    strays: np.ndarray  # each unit's share of steps from a cell with no estimate


def require_futures(job: Job, units: int, steps: int) -> None:
    """Refuse a forecast that would not fit in memory, or would take too long."""
    require_draws(steps, "steps", kept=units)
    job.require_room(kept=3 * units, seconds=4e-5 + 1e-7 * units * steps)


class Simulator:
    """Both fitted laws of motion. Like the field, it may work in logarithms."""

    def __init__(self, field: Field, resample: str) -> None:
        check_choice("resample", resample, ("periods", "vectors"))
        smoother, matrix = field.smoother, field.panel.matrix
        sampler, increments = build_sampler(field), Increments(field)
        self._uncertainty = None  # then units move by independent vectors
        if resample == "periods":
            self._uncertainty = estimate_uncertainty(increments, sampler)
        # The errors of the slopes are covariates x steps, and are summed under signs.
        self._slopes, self._slope_errors = np.empty(0), np.empty((0, 0))
        if field.slopes is not None:
            self._slopes = field.slopes.values
            self._slope_errors = increments.persistence * increments.slope_errors
        stochastic_kernel = fit_stochastic_kernel(
            smoother.origins[:, 0], smoother.moves[:, 0] * field.tau
        )
        links = matrix.indptr.astype(int), matrix.indices.astype(int), matrix.data
        # Plain tuples: numba takes far longer to recognise named ones.
        self._law: dict[str, Any] = {
            "sampler": tuple(sampler),
            "stochastic_kernel": tuple(stochastic_kernel),
            "links": links,
            "tau": float(field.tau),
            "relative": field.panel.relative,
            "log": field.log,
            "floor": 0.0 if field.stops_at_zero else -np.inf,
        }

    def run(self, start: np.ndarray, x: np.ndarray, job: Job) -> Noted[Futures]:
        """Move every unit from ``start``, step by step, in each replication.

        ``x`` has the centred covariates, units x steps x covariates.
        """
        x = np.ascontiguousarray(x.swapaxes(0, 1))
        runs = job.run(partial(self._future, start.copy(), x, x @ self._slopes))
        spatial, plain, strays = (np.array(part) for part in zip(*runs.results))
        return Futures(spatial, plain, strays.mean(axis=0) / len(x)), runs.cautions

    def _future(
        self,
        start: np.ndarray,
        x: np.ndarray,
        drift: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, ...]:
        """``drift`` is what the covariates add to each unit's steps, per period."""
        steps, units = shape = drift.shape
        uniform, normal = rng.random((2, *shape)), rng.standard_normal(shape)
        shared, drawn = None, drift
        if (uncertainty := self._uncertainty) is not None:
            signs = random_signs(rng, (steps + 1, uncertainty.shocks.shape[1]))
            freedom = uncertainty.freedom
            widths = np.sqrt(freedom / rng.chisquare(freedom, units))
            shared = cast(Uncertainty, tuple(uncertainty)), signs, widths
            if len(self._slopes):
                # The same signs make the field's error, which so offsets the slopes'.
                drawn = drift + x @ (self._slope_errors @ signs[0])
        return _walk(
            **self._law,
            start=start,
            drift=drawn,
            plain_drift=drift,
            uniform=uniform,
            normal=normal,
            shared=shared,
        )


@kernel
def _walk(
    sampler: StepSampler,
    stochastic_kernel: StochasticKernel,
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
    shared: _Shared | None,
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
    moves: np.ndarray, places: np.ndarray, shared: _Shared, step: int, tau: float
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
