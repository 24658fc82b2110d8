"""Weights cut into wedges of the compass."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..geometry import wedge_names, wedge_of
from ..inputs.options import check_count, check_number
from ..sparse.pattern import Pattern
from .base import DirectionalWeights


class WedgeWeights(DirectionalWeights):
    """Weights cut into q wedges that repeat every ``_span`` degrees."""

    q: int
    start: float
    _span: ClassVar[float]

    def _cut(
        self, w: Any, geometry: Any, q: int, start: float | None, coincident: str
    ) -> None:
        self.q = check_count("q", q, 2)
        self.start = -self._width / 2 if start is None else check_number("start", start)
        self._place(w, geometry, coincident)
        self._split(self._all_names())
        self._report_dropped()

    @classmethod
    def _on(cls, links: DirectionalWeights, q: int, start: float) -> Self:
        """Cut the links of other directional weights, reusing their analysis."""
        wedges = cls.__new__(cls)
        vars(wedges).update(vars(links._copy()), q=q, start=start)
        wedges._split(wedges._all_names(), links._system.pattern)
        return wedges

    @property
    def _width(self) -> float:
        return self._span / self.q

    def _all_names(self) -> list[str]:
        centres = self.start + self._width * (np.arange(self.q) + 0.5)
        return wedge_names(centres, axes=self._span == 180)

    def _numbers(self) -> np.ndarray:
        """The place of each kept term among all q wedges."""
        everything = self._all_names()
        return np.array([everything.index(name) for name in self.names])

    def _centres(self) -> np.ndarray:
        """The middle of each kept wedge, in degrees."""
        return (self.start + self._width * (self._numbers() + 0.5)) % self._span

    def _basis(self, bearings: np.ndarray) -> np.ndarray:
        wedge = wedge_of(bearings, self.start, self._width, self.q)
        return (wedge[:, None] == self._numbers()).astype(float)

    def _split(self, names: list[str], pattern: Pattern | None = None) -> None:
        # Directionless links are shared among the wedges that hold a real link.
        assert self._bearings is not None
        real = self._bearings[~np.isnan(self._bearings)]
        used = set(wedge_of(real, self.start, self._width, self.q).tolist()) or {0}
        super()._split([name for at, name in enumerate(names) if at in used], pattern)
        self.dropped = [name for name in names if name not in self.names]

    def _frame(self) -> pd.DataFrame:
        lower = self.start + self._width * self._numbers()
        return super()._frame().assign(lower=lower, upper=lower + self._width)


class SectorWeights(WedgeWeights):
    """Weights cut into q equal wedges, anticlockwise.

    The wedges are not standardised again, so they add up to ``w``. A link belongs to
    the wedge in which the neighbour lies: ``N`` is the influence from the north.

    Parameters
    ----------
    w : W, Graph or scipy sparse
        Used as given.
    geometry : GeoDataFrame, GeoSeries or (n, 2) array
        Polygons count as their centroids. A geographic CRS means the sphere.
    q : int
        Number of wedges. Each is named by the compass point nearest its middle.
    start : float, optional
        Lower edge of the first wedge, in degrees anticlockwise from east. By default
        the first wedge is centred on east. A wedge includes its lower edge.
    coincident : {"raise", "directionless"}
        What to do with neighbours at one location. A directionless link is shared
        equally among the wedges.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> dw = aniso.SectorWeights(w, plots)
    >>> dw.names, dw.sparse("N").nnz
    (['E', 'N', 'W', 'S'], 475)
    """

    _span = 360.0

    def __init__(
        self,
        w: Any,
        geometry: Any,
        q: int = 4,
        start: float | None = None,
        *,
        coincident: str = "raise",
    ) -> None:
        self._cut(w, geometry, q, start, coincident)

    def _asymmetry(self) -> np.ndarray | None:
        if self.q % 2:
            return None
        numbers = self._numbers()
        first, second = np.nonzero(numbers[:, None] + self.q // 2 == numbers)
        return np.eye(len(self))[first] - np.eye(len(self))[second]


class AxisWeights(WedgeWeights):
    """Weights cut into q axes, each a pair of opposite wedges.

    The axes add up to ``w``, and are symmetric whenever ``w`` is, so they suit
    :class:`ML_CAR`.

    Parameters
    ----------
    w, geometry, coincident
        As for :class:`SectorWeights`.
    q : int
        Number of axes; each wedge is 180 / q degrees wide.
    start : float, optional
        Lower edge of the first wedge, in degrees anticlockwise from east. By default
        the first axis is centred on west-east.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> aniso.AxisWeights(w, plots).names
    ['W-E', 'S-N']
    """

    _span = 180.0

    def __init__(
        self,
        w: Any,
        geometry: Any,
        q: int = 2,
        start: float | None = None,
        *,
        coincident: str = "raise",
    ) -> None:
        self._cut(w, geometry, q, start, coincident)

    def _asymmetry(self) -> np.ndarray:
        return np.empty((0, len(self)))
