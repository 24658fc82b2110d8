"""What every method reads of weights: one set of links, a column of values a term."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from pysal_aniso._display import some
from pysal_aniso._limits import require_memory
from pysal_aniso._warnings import Caution, DroppedTermWarning
from pysal_aniso.geometry.locations import Locations
from pysal_aniso.inputs.argument_types import WeightsLike
from pysal_aniso.inputs.neighbours import Neighbours, as_neighbours, place
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.sparse.matrices import stack
from pysal_aniso.sparse.pattern import Pattern
from pysal_aniso.sparse.rank import independent_columns
from pysal_aniso.sparse.system import System

from .divisions import ByBearing, Division, NamedTerms, Undivided, measured_from
from .groups import Grouped, grouped_names
from .words import COMPASS, AngleNames

_FEW_UNITS = 10  # so few may all be neighbours


@dataclass(frozen=True, eq=False)
class Terms:
    """Weights divided into terms. Methods return new objects."""

    neighbours: Neighbours  # the plain weights
    system: System  # the terms, on their pattern
    division: Division
    dropped: list[str] = field(default_factory=list)  # alike to earlier terms
    locations: Locations | None = None  # in the order of the weights
    bearings: np.ndarray | None = None  # of each link, by the compass, or NaN
    references: np.ndarray | None = None  # of each unit, as a bearing; NaN if none
    turned: np.ndarray | None = None  # each link's angle from its unit's reference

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
    def angles(self) -> np.ndarray | None:
        """The radians of which the terms are functions; NaN if directionless."""
        return self.bearings if self.turned is None else self.turned

    @property
    def regions(self) -> pd.Categorical | None:
        """Each unit's regime, if there are any; missing for an island."""
        if not (isinstance(self.division, Grouped) and self.division.regional):
            return None
        codes, own = np.full(self.n, -1), self.system.values @ self.division.nested
        codes[self.neighbours.origins] = np.abs(own).argmax(axis=1)
        labels = pd.Index(list(self.division.parts), tupleize_cols=False)
        return pd.Categorical.from_codes(codes, labels)

    @property
    def cautions(self) -> list[Caution]:
        fact = (
            f"Dropped {some(self.dropped, 12)}: these links cannot tell them from"
            f" the other terms. The terms kept are {some(self.names, 13)}."
        )
        dropped = [Caution(DroppedTermWarning, fact)] if self.dropped else []
        return dropped + self.division.cautions

    def require_some_nearer(self) -> None:
        """Refuse to model weights under which each lag is the mean of all other units.

        That lag mirrors the unit's own value, and the likelihood has no maximum.
        """
        links, n = self.neighbours.matrix, self.n
        if n < _FEW_UNITS or links.nnz < n * (n - 1):
            return
        rows = links.data.reshape(n, n - 1)
        if (np.ptp(rows, axis=1) <= 1e-9 * np.abs(rows[:, 0])).all():
            raise ValueError(
                f"Each of the {n:,} units neighbours every other, with equal weights,"
                " so the weights do not say what is near. If they are a distance band,"
                " check its unit."
            )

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
        plain = single_term(self.neighbours, self.system.pattern)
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
        division = division.measured(system)
        return replace(self, system=system, division=division, dropped=[])

    def divided(self, division: ByBearing, words: AngleNames = COMPASS) -> "Terms":
        """These links, weighed by each term's function of the angle that words name."""
        own = replace(self, references=None, turned=None) if words is COMPASS else self
        assert own.angles is not None
        require_memory(
            24.0 * len(own.angles) * len(division.names),
            f"These are {len(division.names)} terms on {len(own.angles):,} links",
            "Use fewer terms, or fewer and nearer neighbours.",
            "memory",
        )
        used, values = division.on_links(own.angles)
        values *= self.neighbours.matrix.data[:, None]
        terms = own.with_values(measured_from(used, words), values).independent()
        wanted = measured_from(division, words).names
        terms = replace(terms, dropped=[n for n in wanted if n not in terms.names])
        if self.is_plain:  # so that isotropic fits share their factors and traces
            vars(terms)["plain"] = replace(self, references=None, turned=None)
        return terms

    def group(self, label: Hashable) -> "Terms":
        """The terms of one region or entry, with the angles of its links alone."""
        assert isinstance(self.division, Grouped) and self.angles is not None
        values = self.system.values[:, self.division.spans[label]]
        return replace(
            self.with_values(self.division.parts[label], values),
            dropped=[name for name in self.dropped if name.startswith(f"{label}_")],
            turned=np.where(values.any(axis=1), self.angles, np.nan),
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
        if not (self.division.is_cut or self.neighbours.row_standardised):
            # Then it may be the entries of a dict that are, and should stay so.
            for span in self.division.entries:
                whole = self.division.whole[span]
                entry = self.system.pattern.matrix(self.system.values[:, span] @ whole)
                entry = entry.copy()
                entry.eliminate_zeros()
                if Neighbours(entry, self.neighbours.ids).row_standardised:
                    sums = np.bincount(pattern.rows, values[:, span] @ whole)
                    values[:, span] /= np.where(sums == 0, 1, sums)[pattern.rows, None]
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
        sums = None if own.original_sums is None else own.original_sums[order]
        neighbours = Neighbours(
            matrix, own.labels[order], own.from_w, original_sums=sums
        )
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
            division=self.division.measured(system),
            locations=None if self.locations is None else self.locations.keeping(units),
            bearings=None if self.bearings is None else self.bearings[links],
            references=None if self.references is None else self.references[units],
            turned=None if self.turned is None else self.turned[links],
        )


@dataclass(frozen=True, eq=False)
class _Nested(Division):
    """Terms of which none is a direction."""

    shares: np.ndarray
    means: np.ndarray

    has_directions = False

    @classmethod
    def of(cls, full: Division) -> "_Nested":
        shares = np.linalg.lstsq(full.nested, full.whole, rcond=None)[0]
        return cls(full.nested_names, shares, full.average @ full.nested)

    whole = property(lambda self: self.shares)
    average = property(lambda self: self.means)
    nested = property(lambda self: np.eye(len(self.names)))


def _require_links(values: np.ndarray) -> None:
    if not len(values):
        raise ValueError("The weights have no links: every unit is an island.")


def single_term(neighbours: Neighbours, pattern: Pattern | None = None) -> Terms:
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
    return replace(single_term(neighbours), locations=locations, bearings=bearings)


def named_terms(entries: Mapping[str, WeightsLike | Terms], name: str) -> Terms:
    """Any named matrices or terms. Their sum plays the part of the plain weights."""
    if not entries or len(set(map(str, entries))) < len(entries):
        raise ValueError(f"{name} needs at least one entry, and distinct names.")
    matrices, divided, first = [], {}, None
    parts: dict[Hashable, Division] = {}
    for key, w in entries.items():
        label, called = str(key), f"{name}[{key!r}]"
        part = w.neighbours if isinstance(w, Terms) else as_neighbours(w, called)
        first = first or part
        labels = None if sparse.issparse(w) else part.ids
        order = first.order_of(labels, len(part), called)
        if not isinstance(w, Terms):
            matrices.append(part.matrix[order][:, order])
            parts[label] = NamedTerms([label])
        elif w.division.shape is None:
            raise ValueError(f"{called} has regimes. Pass it alone, not in a dict.")
        else:
            divided[label], parts[label] = w.reordered(order), w.division
            matrices += divided[label].system.terms
    assert first is not None
    terms = Terms(first, stack(matrices)[0], NamedTerms(list(map(str, entries))))
    terms = _grouped(terms, parts, divided) if divided else terms.independent()
    total = terms.system.combine(terms.division.whole)
    return replace(terms, neighbours=replace(first, matrix=total, original_sums=None))


def _grouped(
    stacked: Terms, parts: dict[Hashable, Division], divided: dict[str, Terms]
) -> Terms:
    """A dict in which each of the ``divided`` entries keeps its own isotropy."""
    terms = stacked.with_values(Grouped.of(parts, False), stacked.system.values)
    terms, pattern = terms.independent(), stacked.system.pattern
    locations = next(iter(divided.values())).locations
    assert locations is not None
    bearings = locations.bearings(pattern.rows, pattern.columns)
    turned, dropped = bearings.copy(), list(terms.dropped)
    for label, own in divided.items():
        if lost := set(grouped_names(label, own.division)) & set(terms.dropped):
            raise ValueError(
                f"The terms {some(sorted(lost))} repeat earlier entries of the dict."
                " Directional weights hold their plain weights, so list those once."
            )
        dropped += [f"{label}_{name}" for name in own.dropped]
        if own.turned is not None:
            inside = pattern.values_of(own.neighbours.matrix) != 0
            turned[inside] = own.turned
    return replace(
        terms, dropped=dropped, locations=locations, bearings=bearings, turned=turned
    )
