"""Plain weights and dicts of weights, dressed as terms."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..inputs.neighbours import Neighbours, as_neighbours
from ..sparse.matrices import stack
from ..sparse.pattern import Pattern
from ..sparse.system import System
from .base import DirectionalWeights


class PlainWeights(DirectionalWeights):
    """One matrix as the single term ``mean``."""

    def __init__(self, w: Any, name: str = "w", pattern: Pattern | None = None) -> None:
        self._neighbours = as_neighbours(w, name)
        self.names, self.dropped = ["mean"], []
        matrix = self._neighbours.matrix
        self._keep_independent(pattern or Pattern(matrix), matrix.data[:, None])

    def _isotropic(self) -> np.ndarray:
        return np.eye(len(self))[0]

    def _basis(self, bearings: np.ndarray) -> np.ndarray:
        return np.ones((len(bearings), 1))

    def _asymmetry(self) -> np.ndarray:
        return np.empty((0, 1))


class NamedWeights(DirectionalWeights):
    """Any named matrices. Their sum plays the part of the plain weights."""

    def __init__(self, terms: Mapping[Any, Any], name: str = "w") -> None:
        self.names, self.dropped = [str(key) for key in terms], []
        if not terms or len(set(self.names)) < len(terms):
            raise ValueError(f"{name} needs at least one entry, and distinct names.")
        parts = [as_neighbours(w, f"{name}[{key!r}]") for key, w in terms.items()]
        matrices = []
        for key, part in zip(terms, parts):
            labels = None if sparse.issparse(terms[key]) else part.ids
            positions = parts[0].align(labels, len(part), f"{name}[{key!r}]").positions
            order = np.argsort(positions)
            matrices.append(part.matrix[order][:, order])
        system, _ = stack(matrices)
        self._keep_independent(system.pattern, system.values)
        total = self._system.combine(self._isotropic())
        self._neighbours = replace(parts[0], matrix=total, original_sums=None)
        self._report_dropped()

    def _subset(self, keep: np.ndarray, all_terms: bool = False) -> Self:
        """As for the sum, unless it is the entries that are row-standardised."""
        smaller = super()._subset(keep, all_terms)
        if self._neighbours.row_standardised:
            return smaller
        pattern, values = smaller._system.pattern, smaller._values.copy()
        for name, column in zip(smaller.names, values.T):
            if Neighbours(self.sparse(name), self._neighbours.ids).row_standardised:
                sums = np.bincount(pattern.rows, column)[pattern.rows]
                column /= np.where(sums == 0, 1, sums)
        smaller._system = System(pattern, values)
        total = smaller._system.combine(smaller._isotropic())
        smaller._neighbours = replace(smaller._neighbours, matrix=total)
        return smaller


def as_terms(w: Any, name: str = "w") -> DirectionalWeights:
    """Whatever a model accepts as ``w``, as terms."""
    if isinstance(w, DirectionalWeights):
        return w
    return NamedWeights(w, name) if isinstance(w, Mapping) else PlainWeights(w, name)


def reordered(w: Any, like: Neighbours, name: str) -> DirectionalWeights:
    """A second set of weights as terms, with its units in the order of the first."""
    terms = as_terms(w, name)
    own = terms._neighbours
    labels = None if sparse.issparse(w) else own.labels
    order = np.argsort(like.align(labels, len(own), name).positions)
    return terms if (np.diff(order) == 1).all() else terms._reordered(order)


def plain_neighbours(w: Any, name: str = "w") -> Neighbours:
    """The undivided weights behind plain or directional ones."""
    return (
        w._neighbours if isinstance(w, DirectionalWeights) else as_neighbours(w, name)
    )
