"""The kernel average of movement vectors."""

from collections.abc import Iterator
from copy import copy

import numpy as np
from scipy import sparse

from pysal_aniso._kernels.compiling import kernel

from .kernel_sums import chunk_boxes, point_sums, point_units, point_weights
from .panel import ROUNDING

_BLOCK = 4_000_000  # point-vector pairs held at a time


class SingularOrigins(ArithmeticError):
    """The origins lie on a line, so that they have no Mahalanobis distance."""


def normal_bandwidth(vectors: int) -> float:
    """Silverman's normal rule for the Epanechnikov kernel in two dimensions."""
    return 2.40 * vectors ** (-1 / 6)


def movement_vectors(
    y: np.ndarray, wy: np.ndarray, windows: tuple[np.ndarray, np.ndarray], tau: int
) -> tuple[np.ndarray, np.ndarray]:
    """Origins and movements per period, each units x windows x 2."""
    return _vectors(y, wy, *windows, float(tau))


@kernel
def _vectors(
    y: np.ndarray, wy: np.ndarray, starts: np.ndarray, ends: np.ndarray, tau: float
) -> tuple[np.ndarray, np.ndarray]:
    origins = np.empty((len(y), len(starts), 2))
    moves = np.empty(origins.shape)
    for unit in range(len(y)):
        for window in range(len(starts)):
            for axis in range(2):
                start, end = starts[window], ends[window]
                before = wy[unit, start] if axis else y[unit, start]
                step = (wy[unit, end] if axis else y[unit, end]) - before
                moved = abs(step) > ROUNDING * abs(before)
                origins[unit, window, axis] = before
                moves[unit, window, axis] = step / tau if moved else 0.0
    return origins, moves


class Smoother:
    """Epanechnikov weights in the Mahalanobis distance of the origins."""

    def __init__(
        self, origins: np.ndarray, moves: np.ndarray, bandwidth: float, adaptive: bool
    ) -> None:
        self.units, self.per_unit = origins.shape[:2]
        self.origins, self.moves = origins.reshape(-1, 2), moves.reshape(-1, 2)
        self.centre, self.whitening = whitening(self.origins, bandwidth)
        u, v = self.whitening @ (self.origins - self.centre).T
        sharpness = relative_density(u, v) if adaptive else np.ones(len(u))
        self.order = _strip_order(u, v)
        rows = np.array([u, v, sharpness, *self.moves.T])
        self.sources = rows.take(self.order, axis=1)
        self._boxes = chunk_boxes(self.sources)
        self._by_unit = rows[:3].reshape(3, self.units, -1)

    def __len__(self) -> int:
        return len(self.order)

    def whiten(self, points: np.ndarray) -> np.ndarray:
        """Coordinates in which one bandwidth is a distance of one."""
        return (points - self.centre) @ self.whitening.T

    def at(self, points: np.ndarray) -> np.ndarray:
        """The expected movement at any points; NaN out of reach."""
        return mean_moves(self.sums(self.whiten(points)))

    def sums(self, white: np.ndarray) -> np.ndarray:
        """The total weight, and the weighted dy and dWy, at whitened points."""
        return point_sums(white, self.sources, self._boxes)

    def in_reach(self, points: np.ndarray) -> float:
        """Roughly the pairs of a point and a vector: the kernel's mean is a half."""
        return 2 * self.sums(self.whiten(points))[0].sum()

    def average(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """As ``at``, for any columns of ``values`` that have a row for each vector."""
        white, sources = self.whiten(points), self.sources.copy()
        averages = np.empty((len(points), values.shape[1]))
        for first in range(0, values.shape[1], 2):  # the kernel sums two at a time
            pair = [first, min(first + 1, values.shape[1] - 1)]
            sources[3:] = values[:, pair][self.order].T
            averages[:, pair] = mean_moves(point_sums(white, sources, self._boxes))
        return averages

    def with_moves(self, moves: np.ndarray) -> "Smoother":
        """The same kernel, over other movements from the same origins."""
        other = copy(self)
        other.moves, other.sources = moves.reshape(-1, 2), self.sources.copy()
        other.sources[3:] = other.moves[self.order].T
        return other

    def units_at(self, points: np.ndarray) -> np.ndarray:
        """The number of units in reach of each point."""
        u, v, sharpness = self._by_unit
        return point_units(self.whiten(points), u, v, sharpness)

    def probabilities(
        self, points: np.ndarray, columns: np.ndarray | None = None
    ) -> sparse.csr_array:
        """Points x vectors; a row sums to one, or is empty.

        ``columns`` gives each vector another column, in the order of ``sources``.
        """
        columns = self.order if columns is None else columns
        parts = point_weights(self.whiten(points), self.sources, self._boxes, columns)
        # The copy frees the room that the kernel did not fill.
        return sparse.csr_array(parts, shape=(len(points), len(self)), copy=True)

    def blocks(self, points: np.ndarray, width: int = 0) -> Iterator[np.ndarray]:
        """The points in pieces, so that a row of vectors, or ``width``, each fits."""
        size = min(max(_BLOCK // max(len(self), width), 1), 128)
        return (points[at : at + size] for at in range(0, max(len(points), 1), size))


def relative_density(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """The pilot density at each origin over its geometric mean.

    Silverman's local factor, with sensitivity 1/2, is this to the power -1/2.
    """
    order = _strip_order(u, v)
    sources = np.ones((5, len(u)))
    sources[0], sources[1] = u[order], v[order]
    points = sources[:2].T.copy()
    pilot = np.empty(len(u))
    pilot[order] = point_sums(points, sources, chunk_boxes(sources))[0]
    return pilot / np.exp(np.log(pilot).mean())


def whitening(origins: np.ndarray, bandwidth: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and the inverse Cholesky factor of h^2 S."""
    count = len(origins)
    mean, mean_lag, squares, slope, rest = _regression(origins)
    if squares <= 1e-24 * count * mean * mean:
        raise SingularOrigins("y is the same at every origin")
    total = rest + slope * slope * squares
    if rest <= max(1e-12 * total, 1e-24 * count * mean_lag * mean_lag):
        raise SingularOrigins("Wy is constant, or a linear function of y")
    across, up = (((count - 1) / part) ** 0.5 / bandwidth for part in (squares, rest))
    return np.array([mean, mean_lag]), np.array([[across, 0], [-slope * up, up]])


@kernel
def _regression(origins: np.ndarray) -> tuple[float, float, float, float, float]:
    """Of Wy on y: both means, the squares of y, the slope and the squares left."""
    mean = mean_lag = squares = products = rest = 0.0
    for at in range(len(origins)):  # from the first, so that a constant stays exact
        mean += origins[at, 0] - origins[0, 0]
        mean_lag += origins[at, 1] - origins[0, 1]
    mean = origins[0, 0] + mean / len(origins)
    mean_lag = origins[0, 1] + mean_lag / len(origins)
    for at in range(len(origins)):
        y, wy = origins[at, 0] - mean, origins[at, 1] - mean_lag
        squares, products = squares + y * y, products + y * wy
    slope = products / squares
    for at in range(len(origins)):
        rest += (origins[at, 1] - mean_lag - slope * (origins[at, 0] - mean)) ** 2
    return mean, mean_lag, squares, slope, rest


def _strip_order(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Up one narrow strip and down the next, so that neighbours in order are close."""
    strips = np.floor(u * (3 if len(u) > 5000 else 1))
    return np.argsort(strips + (0.5 - strips % 2) * v / (2 * np.abs(v).max() or 1))


def mean_moves(sums: np.ndarray) -> np.ndarray:
    """Points x 2, from the rows of `Smoother.sums`; NaN where there is no weight."""
    return (sums[1:3] / np.where(sums[0] > 0, sums[0], np.nan)).T
