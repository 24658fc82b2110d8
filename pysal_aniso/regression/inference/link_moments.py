"""The robust test on links: moments that have mean zero whatever the variances.

The null is (I - S) y = Z g + e. S holds the null's terms, and Z holds the regressors, a
trend and their lags, so it nests the lag and the error model. The errors e are
independent. For a term W with no diagonal, e'W e then has mean zero, and so has
(W m)'e for any m that depends on the regressors alone. No determinant is needed.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from pysal_aniso.sparse.rank import independent_columns

from .link_terms import LinkTerms

_UNITS_A_REGRESSOR = 6
_SMALL_MAP = 200  # units, at which neighbours give half of a unit's variance
_LINKS_AT_ONCE = 4096  # so that their rows stay in the processor's cache
EXACT_TREND = (
    "y is an exact trend in the coordinates, which leaves no dependence to"
    " test. Check that it is the variable you meant."
)


class Score(NamedTuple):
    """Moments that are zero under the null, with the null's parameters allowed for."""

    value: np.ndarray
    variance: np.ndarray
    slope: np.ndarray  # how their mean moves with the tested coefficients

    @property
    def statistic(self) -> float:
        if not len(self.value):
            return np.nan
        return float(self.value @ np.linalg.solve(self.variance, self.value))

    @property
    def p_value(self) -> float:
        return float(chdtrc(len(self.value), self.statistic))

    def along(self, directions: np.ndarray) -> "Score":
        """The moments of combinations of the terms, given as columns."""
        variance = directions.T @ self.variance @ directions
        return Score(self.value @ directions, variance, directions.T @ self.slope)

    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """One step from the null: the tested coefficients and their covariance."""
        inverse = np.linalg.pinv(self.slope, 1e-8)
        return inverse @ self.value, inverse @ self.variance @ inverse.T


class LinkMoments:
    """The null fitted to y by its own moments. ``x`` need not hold a constant."""

    def __init__(self, links: LinkTerms, y: np.ndarray, x: np.ndarray) -> None:
        self.links, n, null = links, len(y), links.null
        self._w = w = links.terms.neighbours.matrix / null.bound(np.eye(null.m)[0])
        self._x = x = standardised(x)
        self._y = y = (y - y.mean()) / y.std()
        roomy = n >= 10 * (x.shape[1] + 8)
        surface = links.trend[:, : 5 if roomy else 2]
        self._fixed = np.column_stack([np.ones(n), surface])
        both = np.column_stack([x, self._fixed])
        slopes = np.linalg.lstsq(both, y, rcond=1e-10)[0]
        self._residuals, self._direct = y - both @ slopes, x @ slopes[: x.shape[1]]
        if self._residuals.std() < 1e-7:
            raise ValueError(EXACT_TREND)
        # Each regressor costs power, so a lag of the fitted sum stands for its parts'.
        fitted = y - self._residuals
        further = null.lags(np.column_stack([fitted, np.ones(n)])).transpose(2, 0, 1)
        columns = np.column_stack([both, w @ x, *further.reshape(-1, n)])
        scale = np.maximum(np.linalg.norm(columns, axis=0), 1e-3)
        columns = columns[:, independent_columns(columns, scale, 1e-6)]
        most = max(
            n // _UNITS_A_REGRESSOR, min(2 * both.shape[1], n // 3), both.shape[1]
        )
        self._basis = np.linalg.qr(columns[:, :most])[0]
        self._leverage = np.minimum((self._basis**2).sum(axis=1), 0.9)
        self._columns = self._left(np.column_stack([y, null.lags(y).T]))
        forms = self._forms(self._columns, self._columns)
        self._forms_of_null = (forms + forms.transpose(0, 2, 1)) / 2
        self.s, self._solved = root_of(self._forms_of_null[: null.m])
        self.errors = self._columns @ np.append(1, -self.s)

    def _left(self, columns: np.ndarray) -> np.ndarray:
        return columns - self._basis @ (self._basis.T @ columns)

    @cached_property
    def _bias(self) -> np.ndarray:
        """The mean of each form over the sum of squares, which fitting Z brings."""
        links, basis = self.links, np.ascontiguousarray(self._basis)
        shared = np.empty(len(links.origins))
        for start in range(0, len(shared), _LINKS_AT_ONCE):
            part = slice(start, start + _LINKS_AT_ONCE)
            ends = (basis.take(end[part], 0) for end in (links.origins, links.targets))
            shared[part] = np.einsum("ij,ij->i", *ends)
        sums = np.concatenate([shared @ terms.values for terms in links.unmixed])
        return -(sums @ links.mixing) / np.subtract(*basis.shape)

    def _forms(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """left' W right for each null term and each contrast, less its bias."""
        forms = np.vstack([left.T @ terms.lags(right) for terms in self.links.unmixed])
        forms = np.tensordot(self.links.mixing.T, forms, 1)
        return forms - self._bias[:, None, None] * (left.T @ right)

    @cached_property
    def strength(self) -> float:
        """The null's dependence, as a coefficient of row-standardised weights."""
        total = self.links.null.values.sum(axis=0) @ self.s
        return float(total / np.count_nonzero(~self.links.terms.neighbours.islands))

    @property
    def is_negative(self) -> bool:
        """Whether that is below zero by more than chance."""
        plain = self.links.null.values[:, 0]
        spread = plain.sum() / len(self._y) / np.linalg.norm(self.links.pairs @ plain)
        return bool(self.strength < -3 * spread)

    @cached_property
    def _rho(self) -> float:
        """The coefficient of the scaled plain weights that has that strength."""
        return float(self.links.null.values.sum(axis=0) @ self.s / self._w.sum())

    def _durbin(
        self, own: np.ndarray, targets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Slopes of ``own``, and residuals, beside the trend and its lag."""
        columns = np.column_stack([own, self._fixed, self._w @ self._fixed])
        slopes = np.linalg.lstsq(columns, targets, rcond=1e-10)[0]
        return slopes[: own.shape[1]], targets - columns @ slopes

    @cached_property
    def mean(self) -> np.ndarray:
        """The part of E[y] that the regressors bring, in standard deviations of y."""
        w, y, rho = self._w, self._y, np.clip(self._rho, -1, 1)
        own = np.column_stack([self._x, w @ self._x])
        mean = direct = own @ self._durbin(own, y - rho * (w @ y))[0]
        # Any function of the regressors is a valid instrument, so a short series does.
        for _ in range(6):
            mean = direct + rho * (w @ mean)
        return mean

    @cached_property
    def instruments(self) -> np.ndarray:
        """The lag of that mean under each tested term, less what Z explains."""
        return self._left(self.links.tested.lags(self.mean).T)

    def lag_evidence(self) -> float:
        """The log of the likelihood ratio of the lag form to the error form.

        Each restricts the slopes of W x. The lag form may also move rho to suit.
        """
        w, x, lagged = self._w, self._x, self._w @ self._y
        targets = np.column_stack([self._y - self._rho * lagged, lagged])
        free, lag, error = (
            self._durbin(own, targets)[1]
            for own in (np.hstack([x, w @ x]), x, x - self._rho * (w @ x))
        )
        variance, lag, error = free[:, 0].var(), lag - free, (error - free)[:, 0]
        (cost, across), (_, moved) = lag.T @ lag / variance
        cost -= across**2 / (moved + np.sum((self.links.pairs @ w.data) ** 2))
        return float(error @ error / variance - cost) / 2

    def score(self, lag: float) -> Score:
        """One moment a tested term. ``lag`` is 1 for a lag model, 0 for an error model.

        Only in a lag model does a term move the mean, so ``lag`` weighs that moment.
        """
        links, e, count = self.links, self.errors, self.links.null.m
        z, combination = lag * self.instruments, np.append(1, -self.s)
        half = self._forms_of_null @ combination
        value, null_slope = half @ combination, 2 * half[:, 1:]
        moved = self._left(links.tested.lags(self._residuals + lag * self._direct).T)
        slope = (
            self._forms(e[:, None], moved)[:, 0]
            + self._forms(moved, e[:, None])[..., 0]
        )
        value[count:] += e @ z
        null_slope[count:] += z.T @ self._columns[:, 1:]
        slope[count:] += z.T @ moved

        # Residuals are smaller than errors, and so are the forms, nearly as much.
        larger = e / (1 - self._leverage) ** 0.1
        products = larger[links.origins] * larger[links.targets]
        by_pair = links.pairs.copy()
        by_pair.data = products[by_pair.indices]
        parts = np.hstack([by_pair @ terms.values for terms in links.unmixed])
        parts = parts @ links.mixing
        variance = parts.T @ parts
        variance[count:, count:] += self._linear_variance(z)
        if (places := links.places.shape[0]) < len(e):
            # However many the rows, it is the places that the null's terms use up.
            variance *= places / max(places - count - 2, 1)

        # Neyman's C(alpha). With no root the slopes vanish, and the variance serves.
        basis = null_slope if self._solved else variance[:, :count]
        shares = np.linalg.lstsq(basis[:count].T, basis[count:].T, rcond=1e-10)[0]
        adjusted = np.vstack([-shares, np.eye(len(value) - count)])
        return Score(value, variance, slope).along(adjusted)

    def _linear_variance(self, z: np.ndarray) -> np.ndarray:
        """Of z'e, by White's sum over places.

        On a small map single squares are so rough that they cost power. So a share of
        each comes from the neighbours, and that share vanishes as the map grows.
        """
        links, errors = self.links, self.errors / np.sqrt(1 - self._leverage)
        parts, n = links.places @ (z * errors[:, None]), len(errors)
        if len(parts) < n:
            return parts.T @ parts
        share, around = _SMALL_MAP / (_SMALL_MAP + n), links.around(errors**2)
        return (1 - share) * parts.T @ parts + share * (z.T * around) @ z

    def test(self, lag: float) -> Score:
        """The moments that say something about direction, and not about length."""
        links, score = self.links, self.score(lag)
        directions = links.directions[:, links.visible]
        # The form of a skew term is zero, whatever the data. Only its lag can tell.
        paired = links.pairs @ links.tested.values
        lagged = lag * self.instruments / self.errors.std()
        signal = directions.T @ (paired.T @ paired + lagged.T @ lagged) @ directions
        sizes, axes = np.linalg.eigh(signal)
        directions = directions @ axes[:, sizes > 1e-6]
        variances, axes = np.linalg.eigh(score.along(directions).variance)
        return score.along(
            directions @ axes[:, variances > 1e-6 * self.errors.var() ** 2]
        )


def standardised(x: np.ndarray) -> np.ndarray:
    """An orthogonal basis of the varying columns, so no origin or unit matters."""
    centred = x - x.mean(axis=0)
    if not x.shape[1]:
        return centred
    varying = independent_columns(centred, np.linalg.norm(x, axis=0), 1e-11)
    return np.linalg.qr(centred[:, varying])[0] * np.sqrt(len(x))


def root_of(forms: np.ndarray) -> tuple[np.ndarray, bool]:
    """The s nearest zero at which each (1, -s)' form (1, -s) vanishes, if any does."""

    def at(s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        half = forms @ np.append(1, -s)
        return half @ np.append(1, -s), 2 * half[:, 1:]

    s = np.zeros(len(forms))
    value, slope = at(s)
    for _ in range(40):
        if np.abs(value).max() < 1e-10 * np.abs(forms).max():
            return s, True
        step = np.linalg.lstsq(slope, value, rcond=1e-8)[0]
        for share in 0.5 ** np.arange(10):
            found = at(s + share * step)
            if found[0] @ found[0] < value @ value:
                break
        else:
            break
        s, (value, slope) = s + share * step, found
    return s, False
