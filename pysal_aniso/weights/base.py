"""What all directional weights share: one set of links, a column of values a term."""

import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from .._display import Tabular, counted, some
from .._warnings import DroppedTermWarning, warn
from ..geometry import Locations, locate
from ..inputs.neighbours import Neighbours, as_neighbours, place
from ..inputs.options import check_choice
from ..inputs.values import as_column
from ..sparse.pattern import Pattern
from ..sparse.rank import independent_columns
from ..sparse.system import System

if TYPE_CHECKING:
    from libpysal.graph import Graph
    from libpysal.weights import W
    from matplotlib.axes import Axes


class DirectionalWeights(Tabular):
    """Spatial weights split into named terms.

    Build one with :class:`FourierWeights`, :class:`SectorWeights` or
    :class:`AxisWeights`. ``dw[name]`` is a term as a new W if a W was given, else as
    a Graph, ready for esda and spreg.

    Attributes
    ----------
    names : list of str
        The terms, in order.
    dropped : list of str
        Terms left out because the links cannot tell them from earlier ones.
    n : int
        Number of units.
    """

    names: list[str]
    dropped: list[str]
    _neighbours: Neighbours
    _system: System  # the terms, on the pattern of the plain weights
    _locations: Locations | None = None  # in the order of the weights
    _bearings: np.ndarray | None = None  # of each link; NaN if directionless

    def __init__(self) -> None:
        raise TypeError("Use FourierWeights, SectorWeights or AxisWeights.")

    @property
    def n(self) -> int:
        return len(self._neighbours)

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Any:
        return iter(self.names)

    def __getitem__(self, name: str) -> "W | Graph":
        return self._neighbours.export(self.sparse(name))

    def sparse(self, name: str) -> csr_array:
        """One term as a new sparse matrix, in the order of the weights."""
        if name not in self.names:
            why = "was dropped" if name in self.dropped else "does not exist"
            raise KeyError(f"The term {name!r} {why}; the terms are {self.names}.")
        matrix = self._system.terms[self.names.index(name)].copy()
        matrix.eliminate_zeros()
        return matrix

    def lag(self, y: Any) -> pd.DataFrame:
        """The spatial lag of ``y`` under each term, one column a term."""
        column = as_column(y, "y")
        alignment = self._neighbours.align(column.index, len(column), "y")
        column.require_finite()
        values = alignment.to_weights(column.values[:, 0])
        lags = self._system.lags(values).T
        return pd.DataFrame(alignment.to_caller(lags), alignment.index, self.names)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Map the links, coloured by wedge or by bearing, and return the axes."""
        from ..plotting.weights import plot_links

        return plot_links(self, ax)

    # What a kind of weights defines.

    def _basis(self, bearings: np.ndarray) -> np.ndarray:
        """The value of each term's function of direction: bearings x terms."""
        raise NotImplementedError

    def _isotropic(self) -> np.ndarray:
        """The coefficients with which the terms add up to the plain weights."""
        return np.ones(len(self))

    def _average(self) -> np.ndarray:
        """The combination of coefficients that is their mean over directions."""
        return np.full(len(self), 1 / len(self))

    def _asymmetry(self) -> np.ndarray | None:
        """Rows that are zero under symmetry; None if opposites are not defined."""
        return None

    # Shared machinery.

    def _place(self, w: Any, geometry: Any, coincident: str) -> None:
        """Match the geometry to the weights, and find the bearing of each link."""
        check_choice("coincident", coincident, ("raise", "directionless"))
        neighbours, locations = place(as_neighbours(w), locate(geometry))
        origins, targets = neighbours.origins, neighbours.matrix.indices
        bearings = locations.bearings(origins, targets)
        stacked = np.isnan(bearings)
        if coincident == "raise" and stacked.any():
            ends = np.sort(np.column_stack([origins, targets])[stacked], axis=1)
            pairs = [
                tuple(neighbours.labels[p].tolist()) for p in np.unique(ends, axis=0)
            ]
            raise ValueError(
                "These neighbours are at the same location, so their link has no "
                f"bearing: {some(pairs)}. Merge or move them, or pass "
                "coincident='directionless'."
            )
        self._neighbours, self._locations, self._bearings = (
            neighbours,
            locations,
            bearings,
        )

    def _split(self, names: list[str], pattern: Pattern | None = None) -> None:
        """Weigh each link by each term's function of its bearing."""
        assert self._bearings is not None
        self.names, self.dropped = names, []
        stacked = np.isnan(self._bearings)
        basis = self._basis(np.where(stacked, 0.0, self._bearings))
        basis[stacked] = self._average()
        plain = self._neighbours.matrix
        self._keep_independent(pattern or Pattern(plain), basis * plain.data[:, None])

    def _keep_independent(self, pattern: Pattern, values: np.ndarray) -> None:
        if not len(values):
            raise ValueError("The weights have no links: every unit is an island.")
        keep = independent_columns(values, self._rank_scale(values), 1e-6)
        self.dropped = self.dropped + [n for n, k in zip(self.names, keep) if not k]
        self.names = [name for name, kept in zip(self.names, keep) if kept]
        self._system = System(pattern, np.ascontiguousarray(values[:, keep]))

    def _rank_scale(self, values: np.ndarray) -> np.ndarray:
        """The length against which each term's new part counts as nothing."""
        return np.linalg.norm(values, axis=0)

    def _report_dropped(self) -> None:
        if self.dropped:
            warn(
                f"Dropped {some(self.dropped, 12)}: these links cannot tell them from"
                f" the other terms. The terms kept are {some(self.names, 13)}.",
                DroppedTermWarning,
            )

    @property
    def _values(self) -> np.ndarray:
        return self._system.values

    @cached_property
    def _plain(self) -> "DirectionalWeights":
        """The undivided weights as a single term, sharing this pattern's analysis."""
        from .named import PlainWeights

        return PlainWeights(self._neighbours, pattern=self._system.pattern)

    def _copy(self) -> Self:
        other = copy.copy(self)
        vars(other).pop("_plain", None)
        return other

    def _subset(self, keep: np.ndarray, all_terms: bool = False) -> Self:
        """These weights among the marked units, less the terms that then fall away."""
        smaller = self._copy()
        smaller._neighbours, links, factor = self._neighbours.subset(keep)
        if self._locations is not None and self._bearings is not None:
            smaller._locations = self._locations.take(np.flatnonzero(keep))
            smaller._bearings = self._bearings[links]
        values = self._values[links] * factor[:, None]
        pattern = Pattern(smaller._neighbours.matrix)
        if all_terms:
            smaller._system = System(pattern, values)
        else:
            smaller._keep_independent(pattern, values)
        return smaller

    def _reordered(self, order: np.ndarray) -> Self:
        """These weights with the units at ``order`` coming first to last."""
        other, links = self._copy(), self._neighbours
        numbers = self._system.pattern.matrix(np.arange(1.0, len(self._values) + 1))
        numbers = numbers[order][:, order].sorted_indices()
        moved, pattern = numbers.data.astype(np.int64) - 1, Pattern(numbers)
        matrix = pattern.matrix(links.matrix.data[moved])
        other._neighbours = Neighbours(matrix, links.labels[order], links.from_w)
        other._system = System(pattern, self._values[moved])
        if self._locations is not None and self._bearings is not None:
            other._locations = self._locations.take(order)
            other._bearings = self._bearings[moved]
        return other

    def _caption(self) -> str:
        links = counted(len(self._values), "link")
        return f"{type(self).__name__}: {counted(self.n, 'unit')}, {links}"

    def _frame(self) -> pd.DataFrame:
        columns = {
            "links": np.count_nonzero(self._values, axis=0),
            "absolute weight": np.abs(self._values).sum(axis=0),
        }
        return pd.DataFrame(columns, pd.Index(self.names, name="term"))

    def _remark(self) -> str:
        return f"Dropped: {', '.join(self.dropped)}" if self.dropped else ""
