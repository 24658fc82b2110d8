"""The conditional autoregressive model."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components

from .._display import some
from .._warnings import AnisoWarning, warn
from ..sparse.matrices import Root
from ..weights import DirectionalWeights, FourierWeights, SectorWeights
from .likelihood import Determinant, Likelihood
from .model import SpatialModel
from .small import solve
from .squares import Squares


class CARLikelihood(Likelihood):
    def define_determinants(self) -> list[Determinant]:
        self._d = conditional_precisions(self.blocks[0])
        self.constant = float(np.log(self._d).sum() / 2)
        self._roots: dict[bytes, Root] = {}
        return [Determinant(self.systems[0], self.spans[0], power=0.5)]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_roots": {}}  # SuperLU's objects do not pickle

    def __copy__(self) -> "CARLikelihood":
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def absorb(self, y: np.ndarray) -> None:
        self._explained, left = self.basis.split(y)
        columns = np.column_stack([left, self.basis.q])
        weighted = columns.T * self._d
        self._level = weighted @ columns
        self._slopes = -weighted @ self.systems[0].lags(columns)

    def squares(self, r: np.ndarray) -> Squares:
        moments = self._level + self._slopes.T @ r
        normal = moments[1:, 1:]
        b = solve(normal, moments[1:, 0])
        combination = np.concatenate([[1.0], -b])
        moved = self._slopes @ combination
        slope = solve(normal, moved[:, 1:].T)
        total = combination @ moments @ combination
        return Squares(
            total,
            moved @ combination / 2,
            -moved[:, 1:] @ slope,
            b + self._explained,
            slope,
            normal,
        )

    def precision(self, r: np.ndarray) -> csr_array:
        return csr_array(diags_array(self._d) @ self.systems[0].operator(r))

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

    def filtered_residuals(self, r: np.ndarray, beta: np.ndarray) -> np.ndarray:
        # The filter depends on an order of the units; this does not.
        return self.systems[0].operator(r) @ (self.y - self.x @ beta)

    def response(self, r: np.ndarray, shock: np.ndarray) -> np.ndarray:
        return self.systems[0].known_factor(r).solve(shock)


def conditional_precisions(terms: DirectionalWeights) -> np.ndarray:
    """The diagonal D that makes D W_j symmetric for every term."""
    odd = terms._asymmetry()
    if isinstance(terms, SectorWeights) or (
        isinstance(terms, FourierWeights) and odd is not None and len(odd)
    ):
        raise ValueError(
            "A CAR model needs symmetric terms, and sectors and odd harmonics are not. "
            "Use AxisWeights, or FourierWeights with harmonics=['cos2', 'sin2']."
        )
    links = terms._neighbours
    for d in np.ones(terms.n), _original_row_sums(terms):
        if d is not None and terms._system.pattern.is_balanced(
            links.matrix.data[:, None], d
        ):
            break
    else:
        raise ValueError(
            "A CAR model needs weights that are symmetric, or row-standardised from "
            "symmetric ones. Use contiguity or a distance band, or make nearest "
            "neighbours mutual before standardising; split them with AxisWeights."
        )
    assert d is not None
    pattern = terms._system.pattern
    if not pattern.is_balanced(terms._values, d):
        uneven = [
            n
            for n, v in zip(terms.names, terms._values.T)
            if not pattern.is_balanced(v[:, None], d)
        ]
        raise ValueError(
            f"A CAR model needs symmetric terms, and {some(uneven)} are not. Join each "
            "term with its opposite, as AxisWeights does."
        )
    return d


def _original_row_sums(terms: DirectionalWeights) -> np.ndarray | None:
    """The row sums of the symmetric weights that these were standardised from."""
    links, pattern = terms._neighbours, terms._system.pattern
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


class ML_CAR(SpatialModel):
    r"""The conditional autoregressive model, with dependence by axis.

    .. math:: y \sim N(X\beta, \sigma^2 Q^{-1}), \qquad Q = D (I - \sum_j r_j W_j)

    Q must be symmetric. D is I for symmetric weights, and holds the original row sums
    for weights row-standardised from symmetric ones. Use :class:`AxisWeights` or even
    harmonics. The coefficient is ``lam``, and ``e_filtered`` is y less its conditional
    mean. See :class:`SpatialModel` for the arguments, attributes and methods.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> model = aniso.ML_CAR(plots["yield"], None, aniso.AxisWeights(w, plots))
    >>> model.spatial.round(3).to_dict()
    {'W-E': 0.114, 'S-N': 0.364}
    """

    _likelihood_type = CARLikelihood
    _title = "CONDITIONAL AUTOREGRESSION"
    _roles = ("error",)

    def _announce(self) -> None:
        super()._announce()
        links = self._likelihood.blocks[0]._neighbours
        d = conditional_precisions(self._likelihood.blocks[0])
        guessed = links.original_sums is None and np.ptp(d) > 0
        if guessed and not np.allclose(links.matrix.data * d[links.origins], 1):
            groups = connected_components(links.matrix, directed=False)[0]
            if groups - links.islands.sum() > 1:
                warn(
                    "These weights were standardised from unequal ones and fall into "
                    "separate groups, whose relative scales are lost; each is scaled "
                    "so that its largest original weight is 1. Pass a W with "
                    "transform='r', which remembers them, or the original weights.",
                    AnisoWarning,
                )
