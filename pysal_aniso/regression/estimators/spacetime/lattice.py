"""Sums over all pairs of units by their offset, from Fourier transforms on a lattice.

Places and offsets are complex numbers: east plus i times north.
"""

from functools import cached_property

import numpy as np
from scipy import fft, sparse
from scipy.spatial import KDTree

from pysal_aniso.geometry.locations import Locations

from .gaps import share

_FEWEST_ACROSS = 12  # cells
_BAND = 0.2  # by how much the log length of a degree of longitude varies in a band
_MOST_BLOCKS = 60
_NEAREST = 14


class Lattice:
    """Square cells as wide as the gaps between units, and turned to lie along them.

    So a square grid keeps its offsets exactly. On the globe each band of latitude
    has its own lattice, true to scale there, for the pairs that start in it.
    """

    def __init__(self, locations: Locations) -> None:
        points, distinct = np.unique(locations.cartesian(), axis=0, return_index=True)
        near = KDTree(points).query(points, min(5, len(points)))[1][:, 1:]
        ends = distinct[:, None], distinct[near]
        gaps, bearings = locations.distances(*ends), locations.bearings(*ends)
        self.locations, self.spacing = locations, float(np.median(gaps.mean(axis=1)))
        turn = np.exp(1j * np.angle(np.nansum(np.exp(4j * bearings[:, 0]))) / 4)
        bands = _bands(locations)
        self._core = _core(bands[0][1])
        aligned = bands[0][1][self._core] / turn
        if np.ptp(aligned.imag) > np.ptp(aligned.real):
            turn *= 1j  # so that a transect lies along the first axis
        bands = [(members, places[self._core] / turn) for members, places in bands]
        spans = np.max([[np.ptp(p.real), np.ptp(p.imag)] for _, p in bands], axis=0)
        width = np.median(gaps[:, 0])
        width /= np.ceil(_FEWEST_ACROSS * width / spans.max() - 1e-6)
        while np.prod(spans / width + 1) > max(6 * len(points), 2500):
            width *= 1.25
        self.spacing = max(self.spacing, float(width))  # as in a dense cluster
        self.cell = complex(width * turn)  # the step along the lattice's first axis
        self.is_line = bool(spans[1] < width / 2)
        self.reach = (spans / width).astype(int) + 2  # in cells, beyond every offset
        self._padded = [fft.next_fast_len(2 * r + 1, real=True) for r in self.reach]
        self._bands = [(members, self._cells(p / width)) for members, p in bands]

    def _cells(self, places: np.ndarray) -> sparse.csr_array:
        """The matrix that sums the units of each cell."""
        x, y = (np.round(part).astype(int) for part in (places.real, places.imag))
        cells = (x - x.min()) * self.reach[1] + y - y.min()
        shape, units = (self.reach.prod(), len(self._core)), np.flatnonzero(self._core)
        return sparse.csr_array((np.ones(len(x)), (cells, units)), shape)

    @cached_property
    def offsets(self) -> np.ndarray:
        """Of each entry of a map of sums, in the unit of distances. Zero is central."""
        x, y = (np.arange(-reach, reach + 1) for reach in self.reach)
        return self.cell * (x[:, None] + 1j * y)

    def sums(self, here: np.ndarray, there: np.ndarray) -> np.ndarray:
        """For each offset h, the sum of ``here`` at s times ``there`` at s + h.

        Both are units x periods. There is a map for each period, or, in a long series,
        for each block of periods. No unit is paired with itself.
        """
        size = -(-here.shape[1] // _MOST_BLOCKS)
        starts = np.arange(0, here.shape[1], size)
        x, y = (np.arange(-reach, reach + 1) for reach in self.reach)
        maps = np.empty((len(starts), len(x), len(y)))
        # So many blocks at a time that the transforms stay small.
        batch = max(2**19 // (size * np.prod(self._padded)), 1)
        for first in range(0, len(starts), batch):
            periods = slice(first * size, (first + batch) * size)
            bands = [
                self._spectra(cells @ (members[:, None] * here[:, periods])).conj()
                * self._spectra(cells @ there[:, periods])
                for members, cells in self._bands
            ]
            products = np.sum(bands, axis=0)
            if size > 1:
                products = np.add.reduceat(products, range(0, len(products), size))
            whole = fft.irfft2(products, self._padded)
            maps[first : first + batch] = whole.take(x, axis=1).take(y, axis=2)
        own = self.by_block(self._core @ (here * there))
        maps[:, self.reach[0], self.reach[1]] -= own
        return maps

    @staticmethod
    def by_block(values: np.ndarray) -> np.ndarray:
        """Sums along the first axis, over the blocks of periods that ``sums`` uses."""
        size = -(-len(values) // _MOST_BLOCKS)
        return np.add.reduceat(values, range(0, len(values), size))

    def _spectra(self, cells: np.ndarray) -> np.ndarray:
        return fft.rfft2(cells.T.reshape(-1, *self.reach), self._padded)

    def wavevector(self, swings: np.ndarray) -> np.ndarray:
        """East and north, of the plane wave most like a complex value at each unit."""
        cells = (self._bands[0][1] @ swings).reshape(self.reach)
        power = np.abs(fft.fft2(cells, self._padded))
        peak = np.unravel_index(power.argmax(), power.shape)
        turns = complex(*(fft.fftfreq(n)[at] for n, at in zip(power.shape, peak)))
        k = 2 * np.pi * turns / self.cell.conjugate()
        return np.array([k.real, k.imag])

    @cached_property
    def pairs(self) -> np.ndarray:
        """How many pairs of units have each offset."""
        ones = np.ones((len(self.locations), 1))
        return self.sums(ones, ones)[0].round()

    @cached_property
    def extent(self) -> float:
        """The root mean square of the distances between units."""
        return float(np.average(np.abs(self.offsets) ** 2, weights=self.pairs) ** 0.5)

    @property
    def is_wide(self) -> bool:
        """Whether a peak of correlation has room to show."""
        return self.extent >= 2.5 * self.spacing

    @cached_property
    def nearest(self) -> sparse.csr_array:
        """Takes the mean of the units around each, the nearest counting most."""
        kernel = self._kernel(self.locations.cartesian(), self.spacing)
        kernel.setdiag(0)
        return sparse.diags_array(share(1, kernel.sum(axis=1))) @ kernel

    @cached_property
    def places(self) -> np.ndarray:
        """Each unit's distances east and north of the centre."""
        places = _bands(self.locations)[0][1]
        places = self._core * (places - places[self._core].mean())
        return np.column_stack([places.real, places.imag])

    @cached_property
    def slopes(self) -> np.ndarray:
        """Takes the slopes to the east and north of the plane that fits a map."""
        return np.linalg.pinv(self.places, 1e-3)

    @cached_property
    def ramps(self) -> np.ndarray:
        """Two planes across the map, or one along a transect, each as a column."""
        return np.linalg.svd(self.places, False)[0].T[: 2 - self.is_line, :, None]

    def reading_at(self, offset: complex, error: float) -> sparse.csr_array:
        """Takes the value at an uncertain offset from each unit; zero off the map."""
        places, step = self.locations.cartesian(), np.array([offset.real, offset.imag])
        if self.locations.spherical:
            lon = np.radians(self.locations.xy[:, 0])
            east = np.column_stack([-np.sin(lon), np.cos(lon), 0 * lon])
            ahead = (step[0] * east + step[1] * np.cross(places, east)) / abs(offset)
            angle = abs(offset) / self.locations.radius
            places = np.cos(angle) * places + np.sin(angle) * ahead
        else:
            places = places + step
        width = np.hypot(self.spacing / 2, error)
        kernel = self._kernel(places, width)
        return sparse.diags_array(1 / kernel.sum(axis=1).clip(0.1)) @ kernel

    def _kernel(self, places: np.ndarray, width: float) -> sparse.csr_array:
        """Gaussian weights of the units near each place, down to zero at the last."""
        points = self.locations.cartesian()
        gaps, near = KDTree(points).query(places, min(_NEAREST, len(points)))
        weights = np.exp(-((gaps / self.locations.to_chord(width)) ** 2) / 2)
        if len(points) > _NEAREST:  # so that the order of ties does not matter
            weights -= weights[:, -1:]
        rows = np.arange(len(points) + 1) * near.shape[1]
        return sparse.csr_array((weights.ravel(), near.ravel(), rows), (len(near),) * 2)


def _core(places: np.ndarray) -> np.ndarray:
    """All units but a few that lie far off, which would make the cells too wide."""
    away = np.abs(places - complex(np.median(places.real), np.median(places.imag)))
    return away <= 3 * np.quantile(away, 0.95)


def _bands(locations: Locations) -> list[tuple[np.ndarray, np.ndarray]]:
    """The units of each band, and the places of all, measured from a central one."""
    points = locations.cartesian()
    centre = np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()
    east, north = (locations.xy - locations.xy[centre]).T
    if not locations.spherical:
        return [(np.ones(len(east), bool), east + 1j * north)]
    # The globe is cut along the widest gap between meridians.
    order = np.sort(east % 360)
    gaps = np.diff(order, append=360)
    cut = order[gaps.argmax()] + gaps.max() / 2
    east, north = locations.radius * np.radians([(east - cut) % 360 + cut - 360, north])
    logs = np.log(np.cos(np.radians(locations.xy[:, 1])).clip(0.2))
    band = (logs.max() - logs) // _BAND
    return [
        (band == at, np.exp(logs[band == at].mean()) * east + 1j * north)
        for at in np.unique(band)
    ]
