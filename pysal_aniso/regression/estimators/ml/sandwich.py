"""The covariance of maximum-likelihood estimates when variances differ among units.

Each score is linear in the innovations e, plus a quadratic form in e for a spatial
coefficient. The linear parts get White's covariance. That of the forms is a sum over
pairs of units, most of it over linked pairs. So it is the textbook's, which is exact
for equal variances, rescaled by what the products of the variances come to on links.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh
from scipy.special import ndtri, stdtrit

from pysal_aniso.regression.inference.covariance import invert_definite
from pysal_aniso.sparse.small_matrices import block_diagonal
from pysal_aniso.sparse.system import System

from .likelihood import Likelihood
from .optimiser import Iterate

_HIGH_LEVERAGE = 0.05  # that of a group of 20 units with a dummy of its own


@dataclass(frozen=True, eq=False)
class Sandwich:
    """The covariance of (beta, r), computed when first read."""

    likelihood: Likelihood
    point: Iterate
    information: str  # the kind whose inverse is the bread

    name = "white"

    @cached_property
    def matrix(self) -> np.ndarray:
        return self.with_textbook()[0]

    def with_textbook(self) -> tuple[np.ndarray, np.ndarray]:
        """The sandwich, and the textbook's covariance of r alone."""
        likelihood, process, r = self.likelihood, self.likelihood.process, self.point.r
        sig2, to_beta = (
            self.point.squares.total / likelihood.n,
            likelihood.basis.to_beta,
        )
        trend = likelihood.x @ likelihood.beta(self.point) + likelihood.offset
        errors = likelihood.local_errors(self.point)
        filtered = process.local_filter(r, process.mean(r, likelihood.basis.q))
        basis, triangle = np.linalg.qr(filtered)
        to_beta = to_beta @ np.linalg.inv(triangle)
        slopes = process.mean_slopes(r, trend)
        slopes = np.zeros((likelihood.n, likelihood.m)) if slopes is None else slopes
        along = basis.T @ slopes
        slopes = (slopes - basis @ along) / np.sqrt(sig2)

        traces, products = likelihood.covariance_traces(r)
        of_forms = products - 2 * np.outer(traces, traces) / likelihood.n
        profile, slope = slopes.T @ slopes + of_forms, -to_beta @ along
        leverage = (basis**2).sum(axis=1)
        leverage += np.nan_to_num(((slopes @ invert_definite(profile)) * slopes).sum(1))
        variances = unit_variances(process.systems[0], errors, leverage) / sig2

        linear = np.hstack([basis, slopes])
        meat, k = (linear.T * variances) @ linear, basis.shape[1]
        on_links = [
            variances[own.pattern.rows] * variances[own.pattern.columns]
            for own in process.systems
        ]
        stretch = block_diagonal(list(map(rescaling, process.systems, on_links)))
        meat[k:, k:] += stretch @ of_forms @ stretch.T
        meat *= _allowance(on_links[0].mean() / variances.mean() ** 2, likelihood.n)
        if self.information == "observed":
            observed = likelihood.information(self.point, "observed")
            profile, slope = observed.profile, observed.slope
        inverse = invert_definite(profile)
        bread = np.block(
            [[np.sqrt(sig2) * to_beta, slope @ inverse], [0 * along.T, inverse]]
        )
        matrix = bread @ meat @ bread.T
        return (matrix + matrix.T) / 2, inverse


def _allowance(concentration: float, n: int) -> float:
    """For the noise in the sandwich itself, when one region has most of the variance.

    It is what Student's t adds to a 95% interval, beyond that under equal variances.
    A sum of squares weighted by a normal regressor has a third as many degrees of
    freedom as units, and about half of that if the regressor is larger where the
    noise is.
    """
    df = n / (6 * max(concentration - 1, 1e-9))
    return float(stdtrit(max(df, 4), 0.975) / ndtri(0.975)) ** 2


def unit_variances(
    system: System, errors: np.ndarray, leverage: np.ndarray
) -> np.ndarray:
    """Each unit's squared residual, corrected for its leverage.

    A coefficient that rests on a few units, as that of a rare class does, cannot have
    its variance from their residuals alone. Those units borrow from their neighbours.
    """
    left = np.maximum(1 - leverage, 1e-12)
    own = errors**2 / left
    if leverage.max() <= _HIGH_LEVERAGE:
        return own
    links = system.pattern.matrix(np.ones(len(system.values)))
    # One step, since more would carry a noisy region's variance out of it.
    parts = np.column_stack([errors**2, left])
    squares, freedom = (parts + links @ parts + 0.2 * parts.mean(axis=0)).T
    excess = np.maximum(leverage / _HIGH_LEVERAGE, 1)
    share = np.minimum(left / (1 - _HIGH_LEVERAGE), 1) / np.sqrt(excess)
    return share * own + (1 - share) * squares / freedom


def rescaling(system: System, weights: np.ndarray) -> np.ndarray:
    """R for which R T R' is the terms' products with these weights on the links.

    T holds their plain products. Of all such R, this one turns as the terms do.
    """
    plain = system.null_cross_products
    ratios, axes = eigh((system.values.T * weights) @ system.values, plain)
    return plain @ (axes * np.sqrt(np.maximum(ratios, 0))) @ axes.T
