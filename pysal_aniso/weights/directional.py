"""The public face of terms, and whatever a user passes as ``w`` as terms."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, issparse

from pysal_aniso._display import Tabular, counted
from pysal_aniso._warnings import announce
from pysal_aniso.geometry.locations import locate
from pysal_aniso.inputs.neighbours import Neighbours, as_neighbours
from pysal_aniso.inputs.values import as_column

from .divisions import ByBearing, Wedges
from .terms import Terms, named, placed, undivided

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

    def __init__(self) -> None:
        raise TypeError("Use FourierWeights, SectorWeights or AxisWeights.")

    def _divide(
        self,
        w: Any,
        geometry: Any,
        division: ByBearing,
        coincident: str,
        north: str,
        match: str | None,
    ) -> None:
        neighbours, locations = as_neighbours(w), locate(geometry, north)
        terms = placed(neighbours, locations, coincident, match).divided(division)
        self._terms, self.names, self.dropped = terms, terms.names, list(terms.dropped)
        announce([*locations.cautions, *terms.neighbours.cautions, *terms.cautions])

    @property
    def n(self) -> int:
        return self._terms.n

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __getitem__(self, name: str) -> "W | Graph":
        return self._terms.neighbours.export(self.sparse(name))

    def sparse(self, name: str) -> csr_array:
        """One term as a new sparse matrix, in the order of the weights."""
        if name not in self.names:
            why = "was dropped" if name in self.dropped else "does not exist"
            raise KeyError(f"The term {name!r} {why}; the terms are {self.names}.")
        return self._terms.matrix(name)

    def lag(self, y: Any, *, match: str | None = None) -> pd.DataFrame:
        """The spatial lag of ``y`` under each term, one column a term."""
        column = as_column(y, "y")
        alignment = self._terms.neighbours.align(column.index, len(column), "y", match)
        column.require_finite()
        lags = self._terms.system.lags(alignment.to_weights(column.values[:, 0])).T
        return pd.DataFrame(alignment.to_caller(lags), alignment.index, self.names)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Map the links, coloured by wedge or by bearing, and return the axes."""
        from pysal_aniso.plotting.weights import plot_links

        terms, wedges = self._terms, None
        assert terms.locations is not None and terms.bearings is not None
        if isinstance(terms.division, Wedges):
            wedges = dict(zip(self.names, terms.system.values.T != 0))
        ends = terms.neighbours.origins, terms.neighbours.matrix.indices
        return plot_links(terms.locations, *ends, terms.bearings, wedges, ax)

    def _caption(self) -> str:
        links = counted(len(self._terms.system.values), "link")
        return f"{type(self).__name__}: {counted(self.n, 'unit')}, {links}"

    def _frame(self) -> pd.DataFrame:
        values, division = self._terms.system.values, self._terms.division
        columns = {
            "links": np.count_nonzero(values, axis=0),
            "absolute weight": np.abs(values).sum(axis=0),
        }
        if isinstance(division, Wedges):
            lower = division.start + division.width * division.numbers
            columns |= {"lower": lower, "upper": lower + division.width}
        return pd.DataFrame(columns, pd.Index(self.names, name="term"))

    def _remark(self) -> str:
        assert self._terms.locations is not None
        dropped = f"Dropped: {', '.join(self.dropped)}" if self.dropped else ""
        return f"{self._terms.locations.note} {dropped}".strip()


def as_terms(w: Any, name: str = "w") -> Terms:
    """What an entry point takes as ``w``. A dict's dropped terms are announced."""
    if isinstance(w, Terms):
        return w
    if isinstance(w, DirectionalWeights):
        return w._terms  # noqa: SLF001  (the one way in)
    if not isinstance(w, Mapping):
        return undivided(as_neighbours(w, name))
    terms = named(w, name)
    announce(terms.cautions)
    return terms


def terms_like(w: Any, like: Neighbours, name: str) -> Terms:
    """A second set of weights as terms, with its units in the order of the first."""
    terms = as_terms(w, name)
    labels = None if issparse(w) else terms.neighbours.labels
    return terms.reordered(np.argsort(like.align(labels, terms.n, name).positions))


def plain_neighbours(w: Any, name: str = "w") -> Neighbours:
    """The undivided weights behind plain or directional ones."""
    divided = isinstance(w, DirectionalWeights | Terms)
    return as_terms(w).neighbours if divided else as_neighbours(w, name)
