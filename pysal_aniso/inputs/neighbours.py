"""W, Graph and scipy sparse as one checked matrix with labels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from libpysal.graph import Graph
from libpysal.weights import WSP, W
from scipy import sparse

from pysal_aniso._display import some
from pysal_aniso._warnings import Message
from pysal_aniso.geometry.locations import Locations

from .labels import (
    Alignment,
    check_match,
    is_ambiguous,
    is_positional,
    match,
    require_unique,
)
from .row_order import closer, scattered

_SCATTERED = Message(
    "The weights do not seem to fit the geometry: neighbours are about as far apart as"
    " any two units, as when rows are reordered after the weights are built.",
    "Build the weights again from these rows, with use_index=True. If the links are"
    " meant to be long, pass match='position'.",
    "row order",
)
_SAY_WHICH = (
    "Pass match='position' if the weights were built from the rows in their present"
    " order, or match='label' if the rows were sorted afterwards."
)


@dataclass(frozen=True, eq=False)
class Neighbours:
    """A private copy of the caller's weights."""

    matrix: sparse.csr_array  # float, sorted, with no stored zeros
    ids: pd.Index
    from_w: bool = False  # the caller gave a W, so wants a W back
    alias: pd.Index | None = None  # the geometry's labels, when they are not the ids
    original_sums: np.ndarray | None = None  # row sums before standardising, if known
    confirmed_by: pd.Index | None = None  # a table whose match to the units is settled
    has_long_links: bool = False  # and the caller has said that they are meant

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def labels(self) -> pd.Index:
        """The names by which the caller knows the units."""
        return self.ids if self.alias is None else self.alias

    @cached_property
    def origins(self) -> np.ndarray:
        """The row of each stored link."""
        return np.repeat(np.arange(len(self)), np.diff(self.matrix.indptr))

    @property
    def islands(self) -> np.ndarray:
        """Which units have no neighbours."""
        return np.diff(self.matrix.indptr) == 0

    @cached_property
    def row_standardised(self) -> bool:
        """Whether every row that has neighbours sums to one."""
        # Loose enough for weights read back from a text file.
        return np.allclose(self.matrix.sum(axis=1)[~self.islands], 1, rtol=0, atol=1e-5)

    @property
    def scaling(self) -> str:
        """How the weights are scaled, in a word."""
        if self.row_standardised:
            return "row-standardised"
        return "binary" if (self.matrix.data == 1).all() else "general"

    def matched(
        self, index: pd.Index | None, rows: int, name: str, rule: str | None = None
    ) -> Alignment:
        """Match data with this index and length to the units.

        ``rule`` is the caller's ``match``. Without it, an order in doubt is refused.
        """
        check_match(rule)
        if rule is None and self.is_in_doubt(index):
            raise ValueError(Message(_two_orders(name), _SAY_WHICH, "row order"))
        if index is not None and rule == "position" and rows == len(self):
            require_unique(index, name)
            return Alignment(index, np.arange(rows))
        exact = rule == "label"
        return match(index, rows, self.ids, name, alias=self.alias, exact=exact)

    def is_in_doubt(self, index: pd.Index | None) -> bool:
        """Whether rows so labelled could meet the units by label or by position."""
        if index is None or not is_ambiguous(index, self.labels):
            return False
        # Labels that were settled stay so through sorting, but not a reset index.
        known = self.confirmed_by
        return known is None or (is_positional(index) and not is_positional(known))

    def order_of(self, labels: pd.Index | None, rows: int, name: str) -> np.ndarray:
        """Where each unit is in a second set of weights, which ``match`` is not for."""
        if self.is_in_doubt(labels):
            remedy = "Build both from the rows in one order, or with ids of their own."
            raise ValueError(Message(_two_orders(name), remedy))
        return np.argsort(self.matched(labels, rows, name).positions)

    def labelled(self, alignment: Alignment) -> "Neighbours":
        """These weights, knowing for good which unit each of these labels means."""
        labels = alignment.index[np.argsort(alignment.positions)]
        alias = None if labels.equals(self.ids) else labels
        return replace(self, alias=alias, confirmed_by=alignment.index)

    def subset(self, keep: np.ndarray) -> tuple["Neighbours", np.ndarray, np.ndarray]:
        """Keep the marked units; row-standardised weights stay so.

        Also returns which links were kept, and the factor that scaled each.
        """
        links = keep[self.origins] & keep[self.matrix.indices]
        matrix = self.matrix[keep][:, keep]
        share = np.ones(matrix.shape[0])
        if self.row_standardised:
            share = matrix.sum(axis=1)
            share[share == 0] = 1
        factor = np.repeat(1 / share, np.diff(matrix.indptr))
        matrix.data *= factor
        sums = self.original_sums
        smaller = replace(
            self,
            matrix=matrix,
            ids=self.ids[keep],
            alias=None if self.alias is None else self.alias[keep],
            original_sums=None if sums is None else sums[keep] * share,
        )
        return smaller, links, factor

    def standardised(self) -> "Neighbours":
        """These weights with every row that has neighbours summing to one."""
        sums, matrix = self.matrix.sum(axis=1), self.matrix.copy()
        matrix.data /= sums[self.origins]
        return replace(self, matrix=matrix, original_sums=sums)

    def export(self, matrix: sparse.csr_array) -> W | Graph:
        """A matrix over these units as a new W if a W was given, else a Graph."""
        if self.from_w:
            thin = WSP(sparse.csr_matrix(matrix), self.ids.tolist())
            return thin.to_W(silence_warnings=True)
        return Graph.from_sparse(matrix, self.ids.to_flat_index())


def _two_orders(name: str) -> str:
    return (
        f"The labels of {name} and of the weights are both 0 to n - 1, but in different"
        " orders, as after sorting a table, so which row is which unit is in doubt."
    )


def as_neighbours(w: Any, name: str = "w", ids: pd.Index | None = None) -> Neighbours:
    """Check a W, a Graph or a scipy sparse matrix, and copy it as it is.

    ``ids`` labels a sparse matrix.
    """
    if isinstance(w, Neighbours):
        return w
    if isinstance(w, W | WSP):
        source, ids = w.sparse, w.id_order
    elif isinstance(w, Graph):
        source, ids = _graph_matrix(w)
    elif sparse.issparse(w):
        source = w
    else:
        raise TypeError(
            f"{name} must be a libpysal W or Graph, or a scipy sparse matrix, not "
            f"{type(w).__name__}. Wrap a dense array in scipy.sparse.csr_array."
        )
    if source.ndim != 2 or source.shape[0] != source.shape[1]:
        raise ValueError(f"{name} must be square, not of shape {source.shape}.")
    matrix = sparse.csr_array(source, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if ids is None:
        ids = pd.RangeIndex(matrix.shape[0])
    ids = pd.Index(ids, tupleize_cols=False).rename(None)
    require_unique(ids, name)
    neighbours = Neighbours(matrix, ids, isinstance(w, W), None, _original_sums(w))
    broken = np.unique(neighbours.origins[~np.isfinite(matrix.data)])
    if len(broken):
        raise ValueError(
            f"{name} has NaN or infinite weights in rows {some(ids[broken])}. "
            "Inverse distances between units at one location are a common cause."
        )
    looped = matrix.diagonal() != 0
    if looped.any():
        raise ValueError(
            f"{name} has self-neighbours (a non-zero diagonal) in rows "
            f"{some(ids[looped])}. Remove them with Graph.assign_self_weight(0) or "
            "libpysal.weights.fill_diagonal(w, 0)."
        )
    return neighbours


def caller_weights(matrix: sparse.csr_array, alignment: Alignment) -> W:
    """A matrix in the order of the weights as a new W in the order of the data.

    PySAL's own functions match rows to units by position.
    """
    rows = alignment.positions
    ordered = matrix[rows][:, rows].sorted_indices()
    return Neighbours(ordered, alignment.index, True).export(ordered)


def _graph_matrix(graph: Graph) -> tuple[sparse.coo_array, pd.Index]:
    """Read links by label: Graph.sparse can lose a unit that is nobody's neighbour."""
    links, ids = graph.adjacency, graph.unique_ids
    rows, columns = (
        ids.get_indexer(level)[codes]
        for level, codes in zip(links.index.levels, links.index.codes)
    )
    if (columns < 0).any():
        unknown = links.index.get_level_values(1)[columns < 0].unique()
        raise ValueError(
            f"The Graph has neighbours that are not units of it: {some(unknown)}. "
            "Give each a row of its own."
        )
    values = links.to_numpy(dtype=float)
    return sparse.coo_array((values, (rows, columns)), (len(ids),) * 2), ids


def _original_sums(w: Any) -> np.ndarray | None:
    """A W remembers the weights that it was standardised from; a Graph does not."""
    if not isinstance(w, W) or w.transform.upper() != "R":
        return None
    original = w.transformations["O"]
    return np.array([sum(original[unit]) for unit in w.id_order], dtype=float)


def place(
    neighbours: Neighbours, locations: Locations, rule: str | None = None
) -> tuple[Neighbours, Locations]:
    """The locations in the order of the weights, which learn their labels.

    ``rule`` is the caller's ``match``.
    """
    index = locations.index
    found = _by_links(neighbours, index, locations.xy, "geometry", rule)
    placed = neighbours
    if rule is not None and scattered(
        neighbours.matrix, found.to_weights(locations.xy)
    ):
        placed = replace(neighbours, has_long_links=True)
    # Default positions that meet default positions leave an alias as it is.
    if index is not None and (
        neighbours.alias is None
        or not is_positional(index)
        or is_ambiguous(index, neighbours.alias)
    ):
        placed = placed.labelled(found)
    return placed, locations.take(np.argsort(found.positions))


def settled(neighbours: Neighbours, data: Any) -> Neighbours:
    """The weights, with the order of a table's rows checked against its geometry.

    They are returned as they are if it has none, or if it tells nothing new.
    """
    if (
        not isinstance(data, gpd.GeoDataFrame)
        or data.active_geometry_name not in data.columns
        or len(data) != len(neighbours)
    ):
        return neighbours
    corners = data.geometry.bounds.to_numpy()  # cheap, and NaN where there is no shape
    points = (corners[:, :2] + corners[:, 2:]) / 2
    found = _by_links(neighbours, data.index, points, "data", None)
    is_new = is_ambiguous(data.index, neighbours.labels)
    return neighbours.labelled(found) if is_new else neighbours


def _by_links(
    neighbours: Neighbours,
    index: pd.Index | None,
    points: np.ndarray,
    name: str,
    rule: str | None,
) -> Alignment:
    """Match located rows to the units. Where labels leave doubt, short links decide."""
    if rule is not None:
        return neighbours.matched(index, len(points), name, rule)
    if index is not None and is_ambiguous(index, neighbours.labels):
        by_label = neighbours.matched(index, len(points), name, "label")
        verdict = closer(neighbours.matrix, by_label.to_weights(points), points)
        if verdict is not None:
            rule = "label" if verdict else "position"
    found = neighbours.matched(index, len(points), name, rule)
    unlabelled = index is None or is_positional(neighbours.labels)
    if (
        unlabelled
        and not neighbours.has_long_links
        and scattered(neighbours.matrix, found.to_weights(points))
    ):
        raise ValueError(_SCATTERED)
    return found
