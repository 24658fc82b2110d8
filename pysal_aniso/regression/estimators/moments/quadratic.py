"""Quadratic moments e'A e of an error process, for e = u - S u.

There is one for each term, with A = W_j, and one for A = W'W with its diagonal taken
out or centred. For a plain W these are Kelejian and Prucha's two.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, null_space, solve_triangular
from scipy.optimize import minimize

from pysal_aniso.weights.terms import Terms

LIMIT = 0.99  # spreg's, on the coefficient of a single term
_LINKS = 1 << 14  # in one pass


class Forms(NamedTuple):
    """Moments as functions of r: c'M c for each symmetric M, with c = (1, -r)."""

    matrices: np.ndarray

    def at(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The moments, and how fast they fall with each coefficient."""
        c = np.append(1, -r)
        half = self.matrices @ c
        return half @ c, 2 * half[:, 1:]


class Minimum(NamedTuple):
    r: np.ndarray
    converged: bool
    at_limit: bool


class Moments:
    """The matrices A. The first is from W'W, in the form that ``kind`` names."""

    def __init__(self, terms: Terms, kind: str) -> None:
        self.system, self._whole = terms.system, terms.division.whole
        system, w = self.system, terms.system.combine(self._whole)
        self._gram = system.null_products + system.null_cross_products
        if eigh(self._gram, system.null_cross_products)[0][0] < 1e-9:
            raise ValueError(
                "With these weights the moments of an error process cannot tell a "
                "direction from its opposite. Use even harmonics "
                "(harmonics=['cos2', 'sin2']) or AxisWeights."
            )
        self._second = second = sparse.csr_array(w.T @ w)
        diagonal = second.diagonal()
        second.data[second.indices == second.tocoo(copy=False).row] = 0
        level = diagonal.mean()
        scale = {"hom_sc": 1 + level**2, "kp98": np.sqrt(1 + level**2)}.get(kind, 1)
        second.data /= scale
        self._diagonal = (kind != "het") * (diagonal - level) / scale
        # On the links. scipy's indexing needs arrays that it may write to.
        self._shared = second[system.pattern.rows.copy(), system.pattern.columns.copy()]
        self._size = system.bound(self._whole)

    @cached_property
    def first_weights(self) -> np.ndarray:
        """The weights of the first step: 1 for each of spreg's two moments.

        The other directions count as much as W does, however the terms are written.
        """
        weights = np.eye(self.system.m + 1)
        size = self._whole @ self._gram @ self._whole
        weights[1:, 1:] = size * np.linalg.inv(self._gram)
        return weights

    def forms(self, u: np.ndarray) -> Forms:
        columns = np.vstack([u, self.system.lags(u)]).T.copy()
        first = self._second @ columns + self._diagonal[:, None] * columns
        matrices = np.array(
            [columns.T @ first, *(columns.T @ (w @ columns) for w in self.system.terms)]
        )
        return Forms((matrices + matrices.transpose(0, 2, 1)) / 2)

    def gradients(self, e: np.ndarray) -> np.ndarray:
        """(A + A') e for each moment, as columns. ``e`` may have a row for each."""
        own, *others = np.broadcast_to(e, (self.system.m + 1, self.system.n))
        first = 2 * (self._second @ own + self._diagonal * own)
        pairs = zip(self.system.terms, others)
        return np.array([first, *(w @ v + w.T @ v for w, v in pairs)]).T

    def leverage(self, u: np.ndarray, e: np.ndarray, effect: np.ndarray) -> np.ndarray:
        """How much each unit's products e_i e_l pull the fit towards themselves.

        ``effect`` leads from the moments to r. The leverages add up to the size of r.
        """
        influence = effect.T @ self.system.lags(u)
        own = self.gradients(e) * influence.T
        return (own + e[:, None] * self.gradients(influence)).sum(axis=1) / 2

    def covariance(
        self, e: np.ndarray, linear: np.ndarray, unequal: bool
    ) -> np.ndarray:
        """Of e'A e + a'e, for each column a of ``linear``; A = 0 after the last moment.

        The e are independent. Unless they are ``unequal``, they are also alike.
        """
        count, squares = self.system.m + 1, e**2
        variances = squares if unequal else np.full(len(e), squares.mean())
        found = linear.T @ (variances[:, None] * linear)
        found[:count, :count] += self._off_diagonal(variances)
        if not unequal:
            skew = (squares @ e) / len(e) * (self._diagonal @ linear)
            found[0] += skew
            found[:, 0] += skew
            found[0, 0] += squares.var() * (self._diagonal @ self._diagonal)
        return found

    def _off_diagonal(self, variances: np.ndarray) -> np.ndarray:
        """The sum over pairs of A[i, l] (B[i, l] + B[l, i]) v_i v_l."""
        system, pattern, second = self.system, self.system.pattern, self._second
        found = np.zeros((system.m + 1, system.m + 1))
        squared = sparse.csr_array(
            (second.data**2, second.indices, second.indptr), second.shape
        )
        found[0, 0] = 2 * variances @ (squared @ variances)
        for start in range(0, len(system.values), _LINKS):
            part = slice(start, start + _LINKS)
            values, reverse = system.values[part], pattern.reverse[part]
            pairs = variances[pattern.rows[part]] * variances[pattern.columns[part]]
            back = system.values.take(reverse, axis=0) * (reverse >= 0)[:, None]
            found[1:, 1:] += (values.T * pairs) @ (values + back)
            found[0, 1:] += 2 * (self._shared[part] * pairs) @ values
        found[1:, 0] = found[0, 1:]
        return found

    def minimise(
        self,
        forms: Forms,
        weights: np.ndarray,
        restriction: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> Minimum:
        """The r that brings the moments nearest to 0, where ``rows @ r = values``.

        Quadratic equations have further roots outside the admissible region, so this
        walks downhill from 0 in short steps, measured in units of W.
        """
        m = self.system.m
        origin, free = np.zeros(m), np.eye(m)
        if restriction is not None:
            origin = np.linalg.lstsq(*restriction, rcond=None)[0]
            free = null_space(restriction[0])
        if not free.size:
            return Minimum(origin, True, False)
        metric = self.system.null_cross_products
        unit = np.sqrt(self._whole @ metric @ self._whole) / self._size
        root = np.linalg.cholesky(free.T @ metric @ free)
        free = unit * solve_triangular(root, free.T, lower=True).T
        change = np.block([[np.eye(1, 1 + free.shape[1])], [-origin[:, None], free]])
        whitened = np.tensordot(np.linalg.cholesky(weights).T, forms.matrices, 1)
        step, converged = _descend(change.T @ whitened @ change)
        r = origin + free @ step
        limit = LIMIT / min(1, self._size)
        if m == 1 and abs(r[0]) >= limit:
            return Minimum(np.clip(r, -limit, limit), True, True)
        return Minimum(r, converged, False)


def _descend(matrices: np.ndarray) -> tuple[np.ndarray, bool]:
    """The minimum of the sum of squares of some forms that lies downhill from 0."""
    forms = Forms(matrices / np.linalg.norm(matrices))

    def height(r: np.ndarray) -> tuple[float, np.ndarray]:
        values, slopes = forms.at(r)
        return values @ values / 2, -values @ slopes

    def curvature(r: np.ndarray) -> np.ndarray:
        values, slopes = forms.at(r)
        return slopes.T @ slopes + 2 * np.tensordot(
            values, forms.matrices[:, 1:, 1:], 1
        )

    options = {"initial_trust_radius": 0.25, "max_trust_radius": 0.5, "gtol": 1e-13}
    start = np.zeros(matrices.shape[1] - 1)
    found = minimize(
        height, start, method="trust-exact", jac=True, hess=curvature, options=options
    )
    return found.x, bool(np.linalg.norm(found.jac) < 1e-7)


def confuses_opposites(terms: Terms) -> bool:
    """Whether some mix of the terms is so nearly skew-symmetric that e'W e hides it.

    An ordinary term has a ratio of about 2. The limit has the form of the
    likelihood's ``weak_directions``, with 2 in place of its 1.5.
    """
    system, whole = terms.system, terms.division.whole
    scale = system.null_cross_products
    ratio = eigh(system.null_products + scale, scale)[0][0]
    size = whole @ scale @ whole / system.bound(whole) ** 2
    return bool(ratio < np.clip(2 / np.sqrt(size), 0.1, 0.8))
