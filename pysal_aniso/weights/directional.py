"""The public face of terms, and whatever a user passes as ``w`` as terms."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, issparse

from pysal_aniso._display import Tabular, counted
from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._warnings import Caution, announce, announced
from pysal_aniso.inputs.argument_types import ColumnLike, ReferenceLike, WeightsLike
from pysal_aniso.inputs.missing_codes import MissingCodes, without_codes
from pysal_aniso.inputs.neighbours import Neighbours, as_neighbours
from pysal_aniso.inputs.values import as_column
from pysal_aniso.plotting.records import DrawnLinks

from .by_unit import PlacedWeights
from .divisions import ByBearing, Wedges
from .groups import Grouped
from .references import with_references
from .regimes import by_region
from .terms import Terms, named_terms, single_term
from .words import COMPASS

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

    @one_blas_thread()
    def _divide(
        self,
        plain: PlacedWeights,
        division: ByBearing,
        reference: ReferenceLike | None,
        convention: str | None,
        regimes: ColumnLike | str | None,
    ) -> None:
        terms, words = plain.terms, COMPASS
        if reference is not None:
            terms, words = with_references(plain, reference, convention)
        elif convention is not None:
            raise ValueError(
                "convention says how to read reference=, so pass that too."
            )
        noted: list[Caution] = []
        if regimes is None:
            terms = terms.divided(division, words)
        else:
            regions = plain.column(regimes, "regimes")
            terms, noted = by_region(terms, division, words, regions)
        self._terms, self.names, self.dropped = terms, terms.names, list(terms.dropped)
        announce([*plain.cautions, *noted, *terms.cautions])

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

    def lag(
        self,
        y: ColumnLike,
        *,
        match: str | None = None,
        missing_codes: MissingCodes = "auto",
    ) -> pd.DataFrame:
        """The spatial lag of ``y`` under each term, one column a term."""
        column = as_column(y, "y")
        alignment = self._terms.neighbours.matched(
            column.index, len(column), "y", match
        )
        column.require_finite()
        values = column.values[:, 0]
        announced(without_codes("y", values, column.rows, missing_codes, None))
        lags = self._terms.system.lags(alignment.to_weights(values)).T
        return pd.DataFrame(alignment.to_caller(lags), alignment.index, self.names)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Map the links, coloured by wedge or by angle, and return the axes.

        Above 600 units, a rose for each district shows how its weight is shared among
        the directions. Arrows show where the reference points, if there is one.
        """
        from pysal_aniso.plotting.weights import plot_links

        terms, wedges = self._terms, None
        assert terms.locations is not None and terms.angles is not None
        if (table := wedges_of(terms)) is not None:
            used, names = terms.system.values != 0, table["wedge"].to_numpy()
            known = used[:, pd.notna(names)].any(axis=1) & ~np.isnan(terms.angles)
            wedges = {
                name: used[:, names == name].any(axis=1) & known
                for name in table["wedge"].dropna()
            } | ({} if known.all() else {"no direction": ~known})
        words = terms.division.words
        title = "neighbour to the" if words is COMPASS else "neighbour lies"
        matrix = terms.neighbours.matrix
        links = DrawnLinks(
            terms.neighbours.origins, matrix.indices, matrix.data, terms.angles
        )
        return plot_links(
            terms.locations, links, wedges, terms.references, title, words.name, ax
        )

    def _caption(self) -> str:
        links = counted(len(self._terms.system.values), "link")
        return f"{type(self).__name__}: {counted(self.n, 'unit')}, {links}"

    def _frame(self) -> pd.DataFrame:
        values, wedges = self._terms.system.values, wedges_of(self._terms)
        columns = {
            "links": np.count_nonzero(values, axis=0),
            "absolute weight": np.abs(values).sum(axis=0),
        }
        if wedges is not None:
            columns |= {edge: wedges[edge].to_numpy() for edge in ("lower", "upper")}
        return pd.DataFrame(columns, pd.Index(self.names, name="term"))

    def _remark(self) -> str:
        assert self._terms.locations is not None
        dropped = f"Dropped: {', '.join(self.dropped)}" if self.dropped else ""
        notes = self._terms.locations.note, *reference_notes(self._terms), dropped
        return " ".join(filter(None, notes))


# What a model takes as ``w``.
ModelWeights: TypeAlias = (
    DirectionalWeights | WeightsLike | Mapping[str, DirectionalWeights | WeightsLike]
)


def wedges_of(terms: Terms) -> pd.DataFrame | None:
    """Each term's ``wedge``, with its ``lower``, ``upper`` and ``centre`` in degrees.

    None for harmonics. A region without a direction has a row of NaN.
    """
    division = terms.division
    rows: list[tuple[str | float, ...]] = []
    for part in (
        division.parts.values() if isinstance(division, Grouped) else [division]
    ):
        if isinstance(shape := part.shape, Wedges):
            lower = shape.start + shape.width * shape.numbers
            rows += list(zip(shape.names, lower, lower + shape.width, shape.centres))
        else:
            rows += [(np.nan,) * 4] * len(part.names)
    table = pd.DataFrame(rows, columns=["wedge", "lower", "upper", "centre"])
    return table if table["wedge"].notna().any() else None


def reference_notes(terms: Terms) -> list[str]:
    """What angles mean, if they are not the compass's, and who has none."""
    notes = list(filter(None, [terms.division.words.note]))
    if terms.references is not None and (lost := np.isnan(terms.references).sum()):
        units = counted(lost, "unit")
        notes.append(f"The links of {units} without a reference are directionless.")
    return notes


def as_terms(w: ModelWeights | Terms, name: str = "w") -> Terms:
    """What an entry point takes as ``w``. A dict's dropped terms are announced."""
    if isinstance(w, Terms):
        return w
    if isinstance(w, DirectionalWeights):
        return w._terms  # noqa: SLF001  (the one way in)
    if not isinstance(w, Mapping):
        return single_term(as_neighbours(w, name))
    entries = {
        key: as_terms(entry) if isinstance(entry, DirectionalWeights) else entry
        for key, entry in w.items()
    }
    terms = named_terms(entries, name)
    announce(terms.cautions)
    return terms


def terms_like(w: ModelWeights, like: Neighbours, name: str) -> Terms:
    """A second set of weights as terms, with its units in the order of the first."""
    terms = as_terms(w, name)
    labels = None if issparse(w) else terms.neighbours.labels
    return terms.reordered(like.order_of(labels, terms.n, name))


def plain_neighbours(w: ModelWeights | Terms | Neighbours) -> Neighbours:
    """The undivided weights behind plain or directional ones."""
    divided = isinstance(w, DirectionalWeights | Terms)
    return as_terms(w).neighbours if divided else as_neighbours(w)
