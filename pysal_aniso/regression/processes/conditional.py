"""The conditional autoregression: C'C = D (I - S)."""

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components

from pysal_aniso._display import some
from pysal_aniso._warnings import AnisoWarning, Caution
from pysal_aniso.sparse.matrices import Root
from pysal_aniso.weights.terms import Terms

from .base import Determinant, Process

_ROOT_DEGREE = 60  # good to 1% where dependence is within 0.2% of its limit


class Conditional(Process):
    title, roles = "CONDITIONAL AUTOREGRESSION", ("error",)
    has_local_filter = False

    def define_determinants(self) -> list[Determinant]:
        self.d = _precisions(self.blocks[0])
        self.constant = float(np.log(self.d).sum() / 2)
        self._roots: dict[bytes, Root] = {}
        return [Determinant(self.systems[0], self.spans[0], power=0.5)]

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_roots": {}}  # SuperLU's objects do not pickle

    def precision(self, r: np.ndarray) -> csr_array:
        return csr_array(diags_array(self.d) @ self.systems[0].operator(r))

    def _root(self, r: np.ndarray) -> Root:
        root = self._roots.get(r.tobytes())
        if root is None:
            root = Root(self.precision(r), self.systems[0].pattern.analysis.order)
            self._roots = {r.tobytes(): root}
        return root

    def filter(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        return self._root(r).apply(v, transposed)

    def unfilter(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        return self._root(r).solve(v, transposed)

    def covariance_traces(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        factor = self.systems[0].known_factor(r)
        return factor.traces / 2, factor.products / 2

    def innovations(self, r: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        # The filter depends on an order of the units; this does not.
        return self.systems[0].operator(r) @ deviations

    def local_filter(self, r: np.ndarray, v: np.ndarray) -> np.ndarray:
        """By the symmetric root of the precision, from a Chebyshev series."""
        system = self.systems[0]
        # The eigenvalues of I - S lie between 0 and this.
        top, s = 1 + system.bound(r), system.combine(r)
        series = Chebyshev.interpolate(np.sqrt, _ROOT_DEGREE, [0, top]).coef
        ahead = further = np.zeros(v.shape)
        for coefficient in series[::-1]:  # Clenshaw's recurrence
            moved = 2 / top * (ahead - s @ ahead) - ahead
            ahead, further = coefficient * v + 2 * moved - further, ahead
        return ((ahead - moved).T * np.sqrt(self.d)).T

    def response(self, r: np.ndarray, shock: np.ndarray) -> np.ndarray:
        return self.systems[0].known_factor(r).solve(shock)

    def cautions(self) -> list[Caution]:
        links = self.blocks[0].neighbours
        guessed = links.original_sums is None and np.ptp(self.d) > 0
        if not guessed or np.allclose(links.matrix.data * self.d[links.origins], 1):
            return []
        groups = connected_components(links.matrix, directed=False)[0]
        caution = Caution(
            AnisoWarning,
            "These weights were standardised from unequal ones and fall into separate"
            " groups, whose relative scales are lost; each is scaled so that its"
            " largest original weight is 1.",
            "Pass a W with transform='r', which remembers them, or the original"
            " weights.",
        )
        return [caution] if groups - links.islands.sum() > 1 else []


def _precisions(terms: Terms) -> np.ndarray:
    """The diagonal D that makes D W_j symmetric for every term."""
    if (shape := terms.division.shape) is not None and not shape.two_way:
        raise ValueError(
            "A CAR model needs symmetric terms, and sectors and odd harmonics are not. "
            "Use AxisWeights, or FourierWeights with harmonics=['cos2', 'sin2']."
        )
    pattern, plain = terms.system.pattern, terms.neighbours.matrix.data[:, None]
    for d in np.ones(terms.n), _original_row_sums(terms):
        if d is not None and pattern.is_balanced(plain, d):
            break
    else:
        raise ValueError(
            "A CAR model needs weights that are symmetric, or row-standardised from "
            "symmetric ones. Use contiguity or a distance band, or make nearest "
            "neighbours mutual before standardising; split them with AxisWeights."
        )
    assert d is not None
    if not pattern.is_balanced(terms.system.values, d):
        if terms.division.varies:
            raise ValueError(
                "A CAR model needs symmetric terms. Sectors and odd harmonics are not,"
                " nor is any term once the two ends of a link have different references"
                " or regimes. Use ML_Error; or axes, with one number as the reference"
                " and no links between regimes."
            )
        uneven = [
            n
            for n, v in zip(terms.names, terms.system.values.T)
            if not pattern.is_balanced(v[:, None], d)
        ]
        raise ValueError(
            f"A CAR model needs symmetric terms, and {some(uneven)} are not. Join each "
            "term with its opposite, as AxisWeights does."
        )
    return d


def _original_row_sums(terms: Terms) -> np.ndarray | None:
    """The row sums of the symmetric weights that these were standardised from."""
    links, pattern = terms.neighbours, terms.system.pattern
    values = links.matrix.data
    if not links.row_standardised:
        return None
    d = links.original_sums
    if (
        d is None
        or (d[~links.islands] <= 0).any()
        or not pattern.is_balanced(values[:, None], d)
    ):
        d = pattern.balance(values[:, None])
        if d is None:
            return None
        # Standardising loses one scale a component; for binary weights this is it.
        group = connected_components(links.matrix, directed=False)[1]
        largest = np.zeros(group.max() + 1)
        np.maximum.at(largest, group[pattern.rows], np.abs(values) * d[pattern.rows])
        d = d / np.where(largest > 0, largest, 1)[group]
    # An island has no row sum; it counts as having one ordinary link.
    return np.where(links.islands, np.abs(values * d[pattern.rows]).mean(), d)
