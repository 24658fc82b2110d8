"""What a forecast adds to the field: its error, and shocks that units share."""

from typing import NamedTuple

import numpy as np

from pysal_aniso.dynamics.field import Field
from pysal_aniso.dynamics.increments import Increments, pooled_ratio
from pysal_aniso.resampling.growth import to_present_size

from .sampler import StepSampler, locate_cells

_BORROWED = 3  # the vectors near a unit count as this many of its own steps


class Uncertainty(NamedTuple):
    """A row of errors or shocks, summed under random signs, is a draw for tau."""

    means: np.ndarray  # the expected dy per period at each lattice point
    errors: np.ndarray  # of the field: lattice points x steps
    shocks: np.ndarray  # units x steps
    borrowed: float  # the share of a shock's variance that is from a drawn vector
    freedom: int  # the degrees of freedom of a unit's variance


def estimate_uncertainty(increments: Increments, sampler: StepSampler) -> Uncertainty:
    """Scale each period's cross-section of shocks to a step of tau periods."""
    field, gaps = increments.field, increments.gaps
    own, common = increments.shocks, increments.common_shocks
    parts = np.dstack(np.broadcast_arrays(own, common)) * increments.persistence
    errors, reached = np.zeros((len(field.units), len(gaps), 2)), field.units > 0
    points = field.lattice.points[reached]
    errors[reached] = np.vstack(
        [increments.by_period(block, parts) for block in field.smoother.blocks(points)]
    )
    freedom = _BORROWED + len(gaps)
    scale = _scale(field, sampler, own, errors[:, :, 0])
    errors = errors.sum(axis=2)
    if field.slopes is not None:
        through_slopes = increments.slope_parts(points, increments.covariate_steps)
        errors[reached] += increments.persistence * through_slopes[:, :, 0]
    # One series is too short to show that the common shocks die away.
    shocks = scale * own + max(scale, np.sqrt(field.tau / gaps.sum())) * common
    times = field.panel.times
    shocks *= to_present_size((shocks**2).mean(axis=0) / gaps, times[1:] - times[-1])
    return Uncertainty(
        means=field.moves[:, 0].copy(),
        errors=errors,
        shocks=shocks,
        borrowed=_BORROWED / freedom,
        freedom=freedom,
    )


def _scale(
    field: Field, sampler: StepSampler, shocks: np.ndarray, errors: np.ndarray
) -> float:
    """The factor that gives a sum of shocks the variance of the field's residuals.

    It allows for serial correlation, and for reversion within a window.
    """
    y, wy = field.smoother.origins.T.copy()
    places = locate_cells(sampler, y, wy, np.zeros(len(y), np.int32)).reshape(
        len(shocks), -1
    )
    missed = field.tau * (field.net[:, :, 0] - field.moves[places, 0])
    # The field has seen these vectors. With this kernel, that takes about twice its
    # own variance from their squared residuals.
    squares = (missed - missed.mean(axis=0)) ** 2 + 2 * (errors**2).sum(axis=1)[places]
    return pooled_ratio(squares.mean(axis=1), (shocks**2).sum(axis=1)) ** 0.5
