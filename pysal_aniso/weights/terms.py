"""What every method reads of weights: one set of links, a column of values a term."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pysal_aniso._display import some
from pysal_aniso._warnings import Caution, DroppedTermWarning
from pysal_aniso.geometry.locations import Locations
from pysal_aniso.inputs.neighbours import Neighbours, as_neighbours, place
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.sparse.matrices import stack
from pysal_aniso.sparse.pattern import Pattern
from pysal_aniso.sparse.rank import independent_columns
from pysal_aniso.sparse.system import System

from .divisions import ByBearing, Division, Undivided


@dataclass(frozen=True, eq=False)
class Terms:
    """Weights divided into terms. Methods return new objects."""

    neighbours: Neighbours  # the plain weights
    system: System  # the terms, on their pattern
    division: Division
    dropped: list[str] = field(default_factory=list)  # alike to earlier terms
    locations: Locations | None = None  # in the order of the weights
    bearings: np.ndarray | None = None  # of each link; NaN if directionless

    def __len__(self) -> int:
        return self.system.m

    @property
    def n(self) -> int:
        return len(self.neighbours)

    @property
    def names(self) -> list[str]:
        return list(self.division.names)

    @property
    def is_plain(self) -> bool:
        return isinstance(self.division, Undivided)

    @property
    def cautions(self) -> list[Caution]:
        fact = (
            f"Dropped {some(self.dropped, 12)}: these links cannot tell them from"
            f" the other terms. The terms kept are {some(self.names, 13)}."
        )
        return [Caution(DroppedTermWarning, fact)] if self.dropped else []

    def matrix(self, name: str) -> sparse.csr_array:
        """One term as a new matrix."""
        matrix = self.system.terms[self.names.index(name)].copy()
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def plain(self) -> "Terms":
        """The undivided weights, sharing this pattern's analysis."""
        if self.is_plain:
            return self
        plain = undivided(self.neighbours, self.system.pattern)
        return replace(plain, locations=self.locations, bearings=self.bearings)

    @cached_property
    def isotropic(self) -> "Terms":
        """The terms of the nested model, one for each column of ``division.nested``."""
        columns = self.division.nested
        if columns.shape[1] == 1:
            return self.plain
        return self.with_values(_Nested.of(self.division), self.system.values @ columns)

    def with_values(self, division: Division, values: np.ndarray) -> "Terms":
        """Other terms on the same links, given as links x terms."""
        system = System(self.system.pattern, np.ascontiguousarray(values))
        return replace(self, system=system, division=division, dropped=[])

    def divided(self, division: ByBearing) -> "Terms":
        """These links, weighed by each term's function of their bearing."""
        assert self.bearings is not None
        stacked = np.isnan(self.bearings)
        # Directionless links are shared among the terms that hold a real link.
        used = division.occupied(self.bearings[~stacked])
        values = used.basis(np.where(stacked, 0.0, self.bearings))
        values[stacked] = used.average
        values *= self.neighbours.matrix.data[:, None]
        terms = self.with_values(used, values).independent()
        return replace(
            terms, dropped=[n for n in division.names if n not in terms.names]
        )

    def independent(self) -> "Terms":
        """Without the terms that the links cannot tell from earlier ones."""
        values = self.system.values
        _require_links(values)
        keep = independent_columns(values, self.division.rank_scale(values), 1e-6)
        if keep.all():
            return self
        return replace(
            self.with_values(self.division.keeping(keep), values[:, keep]),
            dropped=self.dropped + [n for n, k in zip(self.names, keep) if not k],
        )

    def subset(self, keep: np.ndarray, all_terms: bool = False) -> "Terms":
        """These weights among the marked units, less the terms that then fall away."""
        neighbours, links, factor = self.neighbours.subset(keep)
        pattern = Pattern(neighbours.matrix)
        values = self.system.values[links] * factor[:, None]
        if not (
            isinstance(self.division, ByBearing) or self.neighbours.row_standardised
        ):
            # Then it may be the entries of a dict that are, and should stay so.
            for name, column in zip(self.names, values.T):
                if Neighbours(self.matrix(name), self.neighbours.ids).row_standardised:
                    sums = np.bincount(pattern.rows, column)[pattern.rows]
                    column /= np.where(sums == 0, 1, sums)
            total = pattern.matrix(values @ self.division.whole)
            neighbours = replace(neighbours, matrix=total)
        units, system = np.flatnonzero(keep), System(pattern, values)
        smaller = self._among(units, links, neighbours, system)
        return smaller if all_terms else smaller.independent()

    def reordered(self, order: np.ndarray) -> "Terms":
        """These weights with the units at ``order`` coming first to last."""
        if (np.diff(order) == 1).all():
            return self
        own, values = self.neighbours, self.system.values
        numbers = self.system.pattern.matrix(np.arange(1.0, len(values) + 1))
        numbers = numbers[order][:, order].sorted_indices()
        links, pattern = numbers.data.astype(np.int64) - 1, Pattern(numbers)
        matrix = pattern.matrix(own.matrix.data[links])
        neighbours = Neighbours(matrix, own.labels[order], own.from_w)
        return self._among(order, links, neighbours, System(pattern, values[links]))

    def _among(
        self,
        units: np.ndarray,
        links: np.ndarray,
        neighbours: Neighbours,
        system: System,
    ) -> "Terms":
        return replace(
            self,
            neighbours=neighbours,
            system=system,
            locations=None if self.locations is None else self.locations.take(units),
            bearings=None if self.bearings is None else self.bearings[links],
        )


@dataclass(frozen=True, eq=False)
class _Nested(Division):
    """Terms of which none is a direction."""

    shares: np.ndarray
    means: np.ndarray

    @classmethod
    def of(cls, full: Division) -> "_Nested":
        names = [full.names[at] for at in np.abs(full.nested).argmax(axis=0)]
        shares = np.linalg.lstsq(full.nested, full.whole, rcond=None)[0]
        return cls(names, shares, full.average @ full.nested)

    whole = property(lambda self: self.shares)
    average = property(lambda self: self.means)
    nested = property(lambda self: np.eye(len(self.names)))


def _require_links(values: np.ndarray) -> None:
    if not len(values):
        raise ValueError("The weights have no links: every unit is an island.")


def undivided(neighbours: Neighbours, pattern: Pattern | None = None) -> Terms:
    """Plain weights as a single term."""
    matrix = neighbours.matrix
    _require_links(matrix.data)
    system = System(pattern or Pattern(matrix), matrix.data[:, None])
    return Terms(neighbours, system, Undivided(["mean"]))


def placed(
    neighbours: Neighbours,
    locations: Locations,
    coincident: str,
    match: str | None = None,
) -> Terms:
    """Plain weights that know where their units are, ready to be divided."""
    check_choice("coincident", coincident, ("raise", "directionless"))
    neighbours, locations = place(neighbours, locations, match)
    origins, targets = neighbours.origins, neighbours.matrix.indices
    bearings = locations.bearings(origins, targets)
    stacked = np.isnan(bearings)
    if coincident == "raise" and stacked.any():
        ends = np.sort(np.column_stack([origins, targets])[stacked], axis=1)
        pairs = [tuple(neighbours.labels[p].tolist()) for p in np.unique(ends, axis=0)]
        raise ValueError(
            "These neighbours are at the same location, so their link has no "
            f"bearing: {some(pairs)}. Merge or move them, or pass "
            "coincident='directionless'."
        )
    return replace(undivided(neighbours), locations=locations, bearings=bearings)


def named(entries: Mapping[Any, Any], name: str) -> Terms:
    """Any named matrices. Their sum plays the part of the plain weights."""
    names = [str(key) for key in entries]
    if not entries or len(set(names)) < len(entries):
        raise ValueError(f"{name} needs at least one entry, and distinct names.")
    parts = [as_neighbours(w, f"{name}[{key!r}]") for key, w in entries.items()]
    matrices = []
    for key, part in zip(entries, parts):
        labels = None if sparse.issparse(entries[key]) else part.ids
        positions = parts[0].align(labels, len(part), f"{name}[{key!r}]").positions
        order = np.argsort(positions)
        matrices.append(part.matrix[order][:, order])
    terms = Terms(parts[0], stack(matrices)[0], Division(names)).independent()
    total = terms.system.combine(terms.division.whole)
    return replace(
        terms, neighbours=replace(parts[0], matrix=total, original_sums=None)
    )
