"""The shift that carries one period's pattern into the next.

With C(h, u) the covariance of a unit with the place at offset h, u periods earlier,

    C(h, 1) = a C(h - v, 0) + b C(h, 0) + c.

Part of the pattern arrives from v, perhaps blurred, and part may stay.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.optimize import least_squares, nnls
from scipy.special import stdtrit

from .anomalies import Anomalies
from .averages import Average, Bearing
from .gaps import share, unit_means
from .scales import Scale
from .wave import Wave

# In spacings: the least speed that is measured, and the least at which a part that
# moves can be told from one that stays.
_SLOWEST, _RESOLVED = 0.8, 1.5
_STRONG_WAVE = 0.1  # of the differences between units; it may overrule other evidence
_CLEAR, _STAYS = 3.0, 2.0  # standard errors: of the part that moves, and of the other
# The periods do not show errors that all share, such as the lattice's. These allowances
# were set by simulation: a factor, and errors in spacings and as a share of the speed.
_WIDENING, _ERROR, _RELATIVE_ERROR = 1.4, 0.06, 0.03
_CATMULL_ROM = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]])


@dataclass(frozen=True, eq=False)
class Shift:
    """One fit of v, which points to the source, in the unit of distances."""

    vector: complex
    covariance: np.ndarray  # of its east and north
    df: float
    moves: float  # the t statistic of a
    stays: float  # and of b

    @property
    def speed(self) -> float:
        return abs(self.vector)

    @property
    def _parts(self) -> np.ndarray:
        return np.array([self.vector.real, self.vector.imag])

    @cached_property
    def bearing(self) -> Bearing:
        return Bearing.of(self._parts, self.covariance, self.df)

    @property
    def limits(self) -> tuple[float, float]:
        """The 95% interval of the speed."""
        along = self._parts / self.speed
        margin = stdtrit(self.df, 0.975) * np.sqrt(along @ self.covariance @ along)
        return max(float(self.speed - margin), 0.0), float(self.speed + margin)

    def is_backed(self, scales: list[Scale]) -> bool:
        """Whether it is clear, and a scale that reaches far enough points its way."""
        sides = [s.bearing for s in scales if 3 * s.distance > self.speed]
        is_clear = self.moves > _CLEAR and self.bearing.is_bounded
        return is_clear and any(side and self.bearing.is_near(side) for side in sides)


class Covariances:
    """One view of the data: its covariances by offset, within a period and across."""

    def __init__(self, data: Anomalies, z: np.ndarray) -> None:
        self.lattice = lattice = data.lattice
        steps, self._spacing = data.steps, lattice.spacing / abs(lattice.cell)
        # Pairs count by their standard deviations, so the ratios are correlations.
        size = data.seen * np.sqrt(unit_means(z**2, data.seen))
        self._across = lattice.sums(z[:, steps + 1], z[:, steps])
        self._within = lattice.sums(z[:, steps], z[:, steps])
        self._own = lattice.by_block((z[:, steps] ** 2).sum(axis=0))
        self._own /= (size[:, steps] ** 2).sum()
        self._weight, self._weight_within = (
            lattice.sums(size[:, later], size[:, steps]).sum(axis=0).clip(0)
            for later in (steps + 1, steps)
        )
        self._half_pair = (size[:, steps] ** 2).sum(axis=1).mean() / 2
        self._known = self._weight > 1e-6 * self._weight.max()
        self._root = np.sqrt(self._weight[self._known])
        self._nearby = self._blurred(self._weight)

    def _blurred(self, maps: np.ndarray) -> np.ndarray:
        width = 0.4 * self._spacing
        return gaussian_filter(
            maps, width, mode="constant", truncate=2.5, axes=(-2, -1)
        )

    @property
    def correlations(self) -> np.ndarray:
        """By offset, one period apart; NaN where no pair is near."""
        is_near = self._nearby > 0.005 * self._nearby.max()
        total = self._blurred(self._across.sum(axis=0))
        return total / np.where(is_near, self._nearby, np.nan)

    @cached_property
    def _shapes(self) -> np.ndarray:
        """Each block's part of C(h, 0): smooth, with its nugget, and blurred twice."""
        sums, weight, lattice = self._within, self._weight_within, self.lattice
        far = np.abs(lattice.offsets) > lattice.extent
        smooth = share(sums[:, far].sum(axis=1), weight[far].sum())[:, None, None]
        # Offsets with few pairs, and the centre, take after those around them.
        for width in 2 * self._spacing, 0.7, 0:
            total = gaussian_filter(sums, (0, width, width), mode="constant")
            count = gaussian_filter(weight, width, mode="constant")
            smooth = (total + self._half_pair * smooth) / (count + self._half_pair)
        whole = smooth.copy()
        whole[:, lattice.reach[0], lattice.reach[1]] = self._own
        blurred = (
            gaussian_filter(whole, (0, width, width), mode="nearest")
            for width in (0.7 * self._spacing, 2 * self._spacing)
        )
        return np.stack([smooth, whole, *blurred], axis=1)

    def _weighted(self, maps: np.ndarray) -> np.ndarray:
        """As vectors for least squares, without the constant c.

        Between scattered units, neighbouring offsets hold different pairs. That grain
        is alike at both lags, and unless it is blurred it passes for a part that stays.
        """
        maps = share(self._blurred(maps * self._weight), self._nearby)
        values, root = maps[..., self._known] * self._root, self._root
        return values - (values @ root / (root @ root))[..., None] * root

    def _columns(self, shapes: np.ndarray, v: np.ndarray, stays: bool) -> np.ndarray:
        moved = _shifted(shapes, v)
        return self._weighted(np.concatenate([moved, shapes[:1]]) if stays else moved)

    def shift(self, starts: list[complex], *, stays: bool) -> Shift:
        """The best fit near these offsets. Without ``stays``, b is zero."""
        lattice, shapes = self.lattice, self._shapes.sum(axis=0)
        across = self._weighted(share(self._across, self._weight))
        target, free = across.sum(axis=0), np.eye(2)[: 1 if lattice.is_line else 2]

        def misfit(v: np.ndarray) -> np.ndarray:
            columns = self._columns(shapes, v @ free, stays)
            return target - _amounts(columns, target) @ columns

        cells = np.array(starts) / lattice.cell
        tried = np.column_stack([cells.real, cells.imag]) @ free.T
        best = np.argsort([np.sum(misfit(v) ** 2) for v in tried])[:2]
        fits = (
            least_squares(misfit, v, method="trf", ftol=1e-5, xtol=1e-3, max_nfev=20)
            for v in tried[best]
        )
        v = min(fits, key=lambda fit: fit.cost).x @ free
        columns = self._columns(shapes, v, stays)
        amounts = _amounts(columns, target)
        slopes = [
            amounts @ (self._columns(shapes, v + 1e-4 * step, stays) - columns) / 1e-4
            for step in free
        ]
        moving, staying = amounts[:4] @ columns[:4], amounts[4:] @ columns[4:]
        # C(h, 0) shares much of the error of C(h, 1), so each block has its own.
        left = across - [amounts @ self._columns(own, v, stays) for own in self._shapes]
        influence = left @ np.linalg.pinv(np.array([moving, staying, *slopes]), 1e-10)
        found = Average.of(len(left) * influence)
        errors = np.sqrt(np.diag(found.spread[0]))
        x, y = lattice.cell.real, lattice.cell.imag
        to_map = np.pad(np.array([[x, -y], [y, x]]) @ free.T, [(0, 0), (2, 0)])
        covariance, df = found.combined(to_map).spread
        vector = complex(*v) * lattice.cell
        along = np.array([vector.real, vector.imag])
        along *= _RELATIVE_ERROR + share(_ERROR * lattice.spacing, np.abs(vector))
        covariance = _WIDENING**2 * covariance + np.outer(along, along)
        floor = _ERROR * lattice.spacing + _RELATIVE_ERROR / 4 * abs(vector)
        covariance += floor**2 * np.eye(2)
        present = np.array([moving.any(), staying.any()])
        return Shift(vector, covariance, df, *share(present, errors[:2]))


@dataclass(frozen=True, eq=False)
class Velocity:
    """The limits of its speed are 0 or inf where the map cannot show them."""

    speed: float
    limits: tuple[float, float]
    bearing: Bearing  # of the source
    error: float  # the standard error of the place upwind, as a distance

    @property
    def is_slow(self) -> bool:
        return self.limits[0] == 0

    @property
    def is_fast(self) -> bool:
        return self.limits[1] == np.inf


def velocity_of(
    data: Anomalies, starts: list[complex], clear: list[Scale]
) -> Velocity | None:
    """That of the detail or of a long wave, if one of the ``clear`` scales backs it."""
    lattice, detail = data.lattice, None
    local = [scale for scale in clear if not scale.wave]
    if local and lattice.is_wide:
        detail = _of_detail(data, starts, local)
    wave = next((scale.wave for scale in clear if scale.wave), None)
    long = wave and _of_wave(wave, lattice.extent)
    if not (wave and long):
        return detail
    if not wave.cycle and long.limits[0] < _RESOLVED * lattice.spacing:
        return detail
    is_strong = wave.weight > _STRONG_WAVE
    if detail is None:
        side = local[0].bearing if local else None
        is_opposed = side is not None and not side.is_near(long.bearing)
        return None if is_opposed and not is_strong else long
    # The detail cannot show how far a straight front moves along itself.
    is_sharper = wave.cycle and not detail.bearing.width < long.bearing.width
    outruns = long.limits[0] > 2 * detail.speed
    leaves_map = long.is_fast and detail.speed > lattice.extent
    return long if leaves_map or (is_strong and (outruns or is_sharper)) else detail


def _of_detail(
    data: Anomalies, starts: list[complex], clear: list[Scale]
) -> Velocity | None:
    spacing, sums = data.lattice.spacing, Covariances(data, data.sharp)
    whole = sums.shift([*starts, starts[0] / 3], stays=False)
    part = sums.shift([*starts, whole.vector], stays=True)
    best = part if part.is_backed(clear) and part.stays > _STAYS else whole
    lower, upper = best.limits
    if part.is_backed(clear) and part.limits[0] < upper:
        upper = max(upper, part.limits[1])
    # A small shift of the whole is much like a larger shift of a part.
    if best.speed < _RESOLVED * spacing and whole.moves > _CLEAR:
        best, lower = whole, whole.limits[0]
    is_near = min(scale.distance for scale in clear) < data.lattice.extent / 2
    if best.speed < _SLOWEST * spacing and best.moves > _CLEAR and is_near:
        lower, upper = 0.0, max(upper, _RESOLVED * spacing)
    elif best.speed < _SLOWEST * spacing or not best.is_backed(clear):
        return None
    error = float(np.sqrt(np.trace(best.covariance) / 2))
    return Velocity(best.speed, (lower, upper), best.bearing, error)


def _of_wave(wave: Wave, extent: float) -> Velocity | None:
    slowness, (covariance, df) = wave.slowness.value, wave.slowness.spread
    if not (bearing := wave.slowness.bearing).is_bounded:
        return None
    speed = float(1 / np.linalg.norm(slowness))
    error = float(np.sqrt(slowness @ covariance @ slowness)) * speed**2  # as a share
    margin = float(stdtrit(df, 0.975) * np.hypot(error, _RELATIVE_ERROR))
    # Rises that do not travel make a wave look faster, by at most 1 / fit.
    lower = speed * min(wave.fit, 1 / (1 + margin))
    upper = speed / (1 - margin) if margin < 1 and speed < 2 * extent else np.inf
    return Velocity(speed, (lower, upper), bearing, speed * error)


def _amounts(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Least squares without negative amounts, from the small normal equations."""
    normal = columns @ columns.T
    ridge = 1e-9 * np.trace(normal) + np.finfo(float).tiny
    root = np.linalg.cholesky(normal + ridge * np.eye(len(normal)))
    return nnls(root.T, np.linalg.solve(root, columns @ target))[0]


def _shifted(maps: np.ndarray, by: np.ndarray) -> np.ndarray:
    """Maps moved by so many cells, with cubic interpolation. Their edges run on."""
    for step in by:
        whole, rest = divmod(-step, 1)
        size, taps = maps.shape[1], rest ** np.arange(4) @ _CATMULL_ROM / 2
        wide = maps.take(np.arange(-1, size + 2) + int(whole), axis=1, mode="clip")
        moved = (tap * wide[:, at : at + size] for at, tap in enumerate(taps))
        maps = sum(moved, np.zeros(())).swapaxes(1, 2)
    return maps
