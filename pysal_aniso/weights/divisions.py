"""The kinds of term: ways to divide the links, and what each calls isotropic."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
from scipy.linalg import null_space

from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._limits import check_limit
from pysal_aniso._warnings import Caution
from pysal_aniso.geometry.compass import wedge_names, wedge_of
from pysal_aniso.inputs.options import check_count, check_number
from pysal_aniso.sparse.rank import least_spread
from pysal_aniso.sparse.small_matrices import compress
from pysal_aniso.sparse.system import System

from .words import COMPASS, AngleNames

# Root mean square of what a harmonic adds: 0.71 if bearings are spread evenly, and
# this for sin2 if they stray 3.4 degrees from the axes of a grid.
_LEAST_SPREAD = 0.12
_LINKS_AT_ONCE = 2**14  # so that the steps of their harmonics stay in cache


@dataclass(frozen=True, eq=False)
class Division:
    """Named terms that add up to the plain weights. It holds no links."""

    names: list[str]

    has_directions: ClassVar[bool] = True  # whether failing ``isotropy`` means one
    varies: ClassVar[bool] = False  # whether f may differ from place to place

    @property
    def shape(self) -> "ByBearing | None":
        """The terms as functions of one angle, if they are. ``words`` names it."""
        return None

    @property
    def words(self) -> AngleNames:
        return COMPASS

    @property
    def is_cut(self) -> bool:
        """Whether the terms were cut by angle from one set of weights."""
        return self.shape is not None

    @property
    def entries(self) -> list[slice]:
        """If they were not, the terms of each set that was given."""
        return [slice(at, at + 1) for at in range(len(self.names))]

    @property
    def cautions(self) -> list[Caution]:
        return []

    def measured(self, system: System) -> Self:
        """With whatever it must know of the links that it is put on."""
        return self

    def keeping(self, kept: Iterable[bool]) -> Self:
        return replace(self, names=[n for n, k in zip(self.names, kept) if k])

    @property
    def whole(self) -> np.ndarray:
        """The coefficients with which the terms add up to the plain weights."""
        return np.ones(len(self.names))

    @property
    def average(self) -> np.ndarray:
        """The combination of coefficients that is their mean over directions."""
        return self.whole / self.whole.sum()

    @property
    def nested(self) -> np.ndarray:
        """Columns that span the coefficients without a direction, ``whole`` included.

        Terms that vary by something other than direction add columns.
        """
        return self.whole[:, None]

    @property
    def nested_names(self) -> list[str]:
        return [self.names[at] for at in np.abs(self.nested).argmax(axis=0)]

    @property
    def isotropy(self) -> np.ndarray:
        """Rows that are zero under isotropy."""
        return null_space(self.nested.T).T

    @property
    def symmetry(self) -> np.ndarray | None:
        """Rows that are zero under symmetry; None if opposites are not defined."""
        return None

    def rank_scale(self, values: np.ndarray) -> np.ndarray:
        """The length against which each term's new part counts as nothing."""
        return np.linalg.norm(values, axis=0)


class NamedTerms(Division):
    """The entries of a dict, of which nothing is known but their names."""

    has_directions = False


class ByBearing(Division):
    """Terms that are the plain weights times functions of a link's compass bearing."""

    @property
    def shape(self) -> Self:
        return self

    @property
    def two_way(self) -> bool:
        """Whether every term treats a link and its reverse alike."""
        return self.symmetry is not None and not len(self.symmetry)

    def basis(self, bearings: np.ndarray) -> np.ndarray:
        """The value of each function at these radians: bearings x terms."""
        raise NotImplementedError

    def occupied(self, bearings: np.ndarray) -> Self:
        """Without the terms that none of these bearings falls in."""
        return self

    def on_links(self, bearings: np.ndarray) -> tuple[Self, np.ndarray]:
        """The occupied terms, and their values at bearings that may be NaN."""
        stacked = np.isnan(bearings)
        # Directionless links are shared among the terms that hold a real link.
        used = self.occupied(bearings[~stacked])
        values = used.basis(np.where(stacked, 0.0, bearings))
        values[stacked] = used.average
        return used, values

    def named_in(self, words: AngleNames) -> Self:
        """With these words in place of any compass points."""
        return self


@dataclass(frozen=True, eq=False)
class Harmonics(ByBearing):
    """``mean``, then any of ``cos1``, ``sin1``, ``cos2``, ..."""

    # For a term that stands for its dropped partner too: how much cosine and sine.
    blends: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, harmonics: int | Iterable[str]) -> Self:
        """From a count, or from the names of terms."""
        if isinstance(harmonics, str):
            harmonics = [harmonics]
        if not isinstance(harmonics, Iterable):
            orders = range(1, check_count("harmonics", harmonics, 0) + 1)
            harmonics = [
                f"{wave}{order}" for order in orders for wave in ("cos", "sin")
            ]
        names = [name for name in harmonics if name != "mean"]
        check_limit("harmonics", len(names) // 2)
        for name in names:
            if not isinstance(name, str) or not re.fullmatch(
                r"(cos|sin)[1-9]\d*", name
            ):
                raise ValueError(
                    "harmonics must be a count or names such as 'cos2' and 'sin2', "
                    f"but has {name!r}."
                )
            if names.count(name) > 1:
                raise ValueError(
                    f"harmonics lists {name!r} twice; list each term once."
                )
        return cls(["mean", *map(str, names)])

    @property
    def orders(self) -> np.ndarray:
        return np.array([0] + [int(name[3:]) for name in self.names[1:]])

    def even(self) -> Self:
        return self.keeping(self.orders % 2 == 0)

    def basis(self, bearings: np.ndarray) -> np.ndarray:
        basis = np.ones((len(bearings), len(self.names)))
        for first in range(0, len(bearings), _LINKS_AT_ONCE):
            run = slice(first, first + _LINKS_AT_ONCE)
            self._fill(basis[run], bearings[run])
        return basis

    def _fill(self, basis: np.ndarray, bearings: np.ndarray) -> None:
        waves = {1: np.array([np.cos(bearings), np.sin(bearings)])}
        cosine, sine = waves[1]
        waves[2] = np.array([(cosine - sine) * (cosine + sine), 2 * sine * cosine])
        for at, (name, order) in enumerate(zip(self.names, self.orders)):
            if not order:
                continue
            if order not in waves:
                waves[order] = np.array([f(order * bearings) for f in (np.cos, np.sin)])
            if name in self.blends:
                basis[:, at] = self.blends[name] @ waves[order]
            else:
                basis[:, at] = waves[order][int(name[:3] == "sin")]
        basis[np.abs(basis) < 1e-14] = 0  # so that a link due north has no cos1

    def on_links(self, bearings: np.ndarray) -> tuple[Self, np.ndarray]:
        if not np.isnan(bearings).any():
            values = self.basis(bearings)
            # On most maps every blend of terms is spread out, so all are occupied.
            if least_spread(values) > _LEAST_SPREAD * len(bearings) ** 0.5:
                return self, values
        return super().on_links(bearings)

    def occupied(self, bearings: np.ndarray) -> Self:
        """Without the terms that only slight differences of bearing tell apart.

        The links of a grid stray a little once it is reprojected or rounded, and that
        must not identify a term. Where a cosine and its sine vary as one, the first is
        kept, and is turned to peak along the links.
        """
        if not len(bearings):
            return self
        with one_blas_thread():
            small = compress(self.basis(bearings)) / len(bearings) ** 0.5
        keep, blends = self.orders == 0, {}
        for order in dict.fromkeys(self.orders[1:]):
            pair = np.flatnonzero(self.orders == order)
            known = np.linalg.qr(small[:, keep])[0]
            new = small[:, pair] - known @ (known.T @ small[:, pair])
            _, spreads, directions = np.linalg.svd(new, full_matrices=False)
            rank, main = (spreads > _LEAST_SPREAD).sum(), directions[0]
            if rank == 1 and len(pair) == 2:
                first = int(abs(main[0]) < _LEAST_SPREAD)
                name, sine = self.names[pair[first]], self.names[pair[0]][:3] == "sin"
                keep[pair[first]], blend = True, main[first] * main
                small[:, pair[first]] = small[:, pair] @ blend
                if abs(main[1 - first]) > 1e-9:
                    blends[name] = blend[::-1] if sine else blend
            else:
                keep[pair] = rank > 0
        return replace(self.keeping(keep), blends=self.blends | blends)

    @property
    def whole(self) -> np.ndarray:
        return np.eye(len(self.names))[0]

    @property
    def symmetry(self) -> np.ndarray:
        return np.eye(len(self.names))[self.orders % 2 == 1]

    def rank_scale(self, values: np.ndarray) -> np.ndarray:
        # A harmonic that is zero but for rounding must not count against itself.
        return np.full(values.shape[1], np.linalg.norm(values[:, 0]))


class Undivided(Harmonics):
    """One matrix as the single term ``mean``."""


@dataclass(frozen=True, eq=False)
class Wedges(ByBearing):
    """Some of q equal sectors, or axes, the first of which begins at ``start``."""

    everything: list[str]
    start: float
    width: float
    axes: bool

    @classmethod
    def of(cls, q: int, start: float | None, axes: bool) -> Self:
        width = (180 if axes else 360) / check_count("q", q, 2)
        start = -width / 2 if start is None else check_number("start", start)
        names = wedge_names(start + width * (np.arange(q) + 0.5), axes)
        return cls(names, names, start, width, axes)

    @property
    def numbers(self) -> np.ndarray:
        """The place of each kept term among all the wedges."""
        return np.array([self.everything.index(name) for name in self.names])

    @property
    def centres(self) -> np.ndarray:
        """The middle of each kept wedge, in degrees."""
        middles = self.start + self.width * (self.numbers + 0.5)
        return middles % (180 if self.axes else 360)

    @property
    def two_way(self) -> bool:
        return self.axes

    def named_in(self, words: AngleNames) -> Self:
        middles = self.start + self.width * (np.arange(len(self.everything)) + 0.5)
        names = [words.name(middle, self.axes) for middle in middles]
        if len(set(names)) < len(names):
            names = [f"{m % (180 if self.axes else 360):.6g}deg" for m in middles]
        return replace(self, names=[names[at] for at in self.numbers], everything=names)

    def _wedge(self, bearings: np.ndarray) -> np.ndarray:
        return wedge_of(bearings, self.start, self.width, len(self.everything))

    def basis(self, bearings: np.ndarray) -> np.ndarray:
        return (self._wedge(bearings)[:, None] == self.numbers).astype(float)

    def occupied(self, bearings: np.ndarray) -> Self:
        used = np.unique(self._wedge(bearings)) if len(bearings) else 0
        return self.keeping(np.isin(self.numbers, used))

    @property
    def symmetry(self) -> np.ndarray | None:
        q, numbers, unit = len(self.everything), self.numbers, np.eye(len(self.names))
        if self.axes:
            return unit[:0]
        first, second = np.nonzero(numbers[:, None] + q // 2 == numbers)
        return None if q % 2 else unit[first] - unit[second]


@dataclass(frozen=True, eq=False)
class Relative(Division):
    """Functions of a link's angle from its unit's reference.

    It is no ``ByBearing``, so code that names compass points passes it by.
    """

    inner: ByBearing
    vocabulary: AngleNames

    varies = True
    shape = property(lambda self: self.inner)
    words = property(lambda self: self.vocabulary)
    whole = property(lambda self: self.inner.whole)
    symmetry = property(lambda self: self.inner.symmetry)

    def keeping(self, kept: Iterable[bool]) -> Self:
        inner = self.inner.keeping(kept)
        return replace(self, names=inner.names, inner=inner)

    def rank_scale(self, values: np.ndarray) -> np.ndarray:
        return self.inner.rank_scale(values)


def measured_from(shape: ByBearing, words: AngleNames) -> Division:
    """These functions, of the angle that the words name."""
    if words is COMPASS:
        return shape
    shape = shape.named_in(words)
    return Relative(shape.names, shape, words)
