"""The isotropic model of a panel: one filter for all its periods."""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import expit

from pysal_aniso._warnings import Message
from pysal_aniso.regression.design.families import Counts

from .filters import FieldFilter, Filter, LinkFilter
from .heading import Heading, RangeEllipse
from .map_terms import FEWEST, MapTerms, Places
from .null_model import FIELD_PENALTY, NullModel
from .pooled import PooledFields
from .resistant import basis_of, normal_scores, pulled_in
from .spillovers import spillovers
from .within import demeaned, explained, varying, working_residuals

# No isotropic model is exact, and enough periods would show its error as a direction.
# This is the standard deviation of that error, as the logarithm of a ratio.
_MODEL_ERROR = 0.03
# Behind counts, an autoregression passes for a field with a slight stretch that the
# map gives it. This over the number of units is the variance of that.
_ERROR_OF_MAP = 0.7
_FEWEST_A_PERIOD = 6  # values
_ROUNDS = 3  # of fitting the model, and drawing the gaps from it
_ROOM_FOR_TREND = 30  # units
_PRIOR_PERIODS = 10  # the weight of the common variance, against a unit's own
_NUGGET_OF_RATES = 0.25  # the share of overdispersion that is taken to be no field


class PanelNull(NullModel):
    """``y`` is units by periods, less both effects and with its gaps filled.

    ``x`` is the constant and the trend, which each period has to itself. A gap is
    filled with a draw from the fitted model, so that gaps in stripes are no direction.
    """

    links: LinkFilter
    _is_counts, _model_variance = False, _MODEL_ERROR**2

    def __init__(self, terms: MapTerms, y: np.ndarray | Counts, x: np.ndarray) -> None:
        self.terms, self._shares = terms, np.ones(len(x))
        self.x = basis_of(terms.axes.trend[:, : 2 * (len(x) >= _ROOM_FOR_TREND)])
        if isinstance(y, Counts):
            self._is_counts = True
            self._model_variance += _ERROR_OF_MAP / len(x)
            self._fit_with_gaps(self._of_counts(y, x))
            return
        self._seen = _usable(~np.isnan(y))
        size = np.abs(y[self._seen]).max()
        y, x = demeaned(y, self._seen), varying(x, self._seen)
        self._fit_with_gaps(self._of_values(y, x, size))
        if x.shape[2]:
            self._weigh_lag_form(y, x)

    def _of_values(self, y: np.ndarray, x: np.ndarray, size: float) -> np.ndarray:
        """Resistant scores of the residuals, with about one variance for all units."""
        seen, terms = self._seen, self.terms
        self.mean, self._own = np.zeros(y.shape), x
        if x.shape[2]:
            lags = (terms.w @ x.reshape(len(x), -1)).reshape(x.shape)
            self._own = varying(np.dstack([x, lags]), seen)
            self.mean = explained(y, self._own, seen)
            spread = [self.mean]
            for _ in range(3):  # in a lag model the regressors' effect spreads
                spread.append(terms.w @ spread[-1])
            spread += [terms.decayed @ self.mean, *spillovers(terms, y, x)]
            self._own = varying(np.dstack([self._own, *spread[1:]]), seen)
            self.mean = explained(y, self._own, seen)
        left = y - self.mean
        if not left.std() > 1e-7 * y.std() + 1e-13 * size:
            raise ValueError(_NOTHING_LEFT)
        squares, periods = np.sum(left**2, axis=1), seen.sum(axis=1)
        common = np.median((squares / np.maximum(periods, 1))[squares > 0])
        variances = (squares + _PRIOR_PERIODS * common) / (periods + _PRIOR_PERIODS)
        left = left / np.sqrt(variances)[:, None]
        self.mean = self.mean / np.sqrt(variances)[:, None] / left[seen].std()
        left[seen] = normal_scores(left[seen])
        return seen * pulled_in(terms, _smoothly_filled(terms, left, seen))

    def _of_counts(self, counts: Counts, x: np.ndarray) -> np.ndarray:
        """Working residuals. A small count's noise goes into its unit's nugget."""
        _usable(~np.isnan(counts.y))
        left, precisions = working_residuals(counts, x)
        self._seen = seen = _usable(precisions > 0)
        noise = seen / (precisions + ~seen)
        weights = seen / (noise + np.median(noise[seen]))
        excess = max(np.average(left**2 - noise, weights=weights**2), 0)
        spread = np.sqrt(noise + excess)
        # A period with few cases is mostly noise, and must not drown the others.
        scales = np.sqrt(seen.sum(0) / (np.sum(seen * spread**2, axis=0) + 1e-300))
        left = seen * left.clip(-5 * spread, 5 * spread) * scales
        nuggets = seen * (noise + _NUGGET_OF_RATES * excess) * scales**2
        shares = nuggets.sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
        self._shares = np.where(shares > 0, shares / np.median(shares[shares > 0]), 1)
        self.mean = np.zeros(left.shape)
        return left

    def _fit_with_gaps(self, left: np.ndarray) -> None:
        terms, kept = self.terms, self._seen.any(axis=0)
        sizes = np.abs(left).sum(axis=1)
        self.places = Places(terms.locations, sizes + terms.walk @ sizes)
        self.sign_order = self.places.rank
        self._kept, self._gaps = kept, ~self._seen[:, kept]
        # A period that is mostly filled in holds little evidence.
        self._fullness = self._seen.sum(axis=0)[kept] / self._seen.sum(axis=0).max()
        left = left[:, kept] / left[self._seen].std()
        self._filled = _smoothly_filled(terms, left, ~self._gaps)
        for _ in range(_ROUNDS if self._gaps.any() else 1):
            self._fit(self._tested(self._filled))
            if self._gaps.any():
                self._filled = self._drawn_from(self.best, self._filled)
        self.y = self._tested(self._filled)
        variance = np.trace(self._fields.isotropic.shape_covariance) / 2
        self.excess = 1 + float(np.nan_to_num(self._model_variance / variance))
        self.strength = self.links.strength
        self.is_negative = self.strength < -3 / np.sqrt(self._seen.sum())

    def _tested(self, filled: np.ndarray) -> np.ndarray:
        return _centred(filled) * self._fullness

    def _fit(self, y: np.ndarray) -> None:
        self._fields = PooledFields(self.places.conditioning, y, self.x, self._shares)
        point = self._fields.isotropic.point
        # Noise hides an autoregression, so a field must stand for it, as on one map.
        if self._is_counts and self.terms.spacing_shape.any():
            spaced = self._fields.stretched_near(self.terms.spacing_shape)
            self.follows_spacing = spaced.logll > point.logll
            point = spaced if self.follows_spacing else point
        self.field = FieldFilter(
            self.places, self.x, point.theta, point.smoothness, self._shares
        )
        self.links = LinkFilter(self.terms, y, self.x)
        gain = point.logll - self.links.restricted_logll(y)
        self.is_field = bool(gain > FIELD_PENALTY)

    def _drawn_from(self, model: Filter, filled: np.ndarray) -> np.ndarray:
        """With each gap drawn given all that was seen. The noise is always the same."""
        gaps = self._gaps

        def pull(errors: np.ndarray) -> np.ndarray:
            errors = errors - model.basis @ (model.basis.T @ errors)
            return model.surprises(_centred(errors))[gaps]

        def precision_times(step: np.ndarray) -> np.ndarray:
            whole = np.zeros(gaps.shape)
            whole[gaps] = step
            return pull(model.matrix @ whole)

        errors = model.innovations(_centred(filled))
        spread = np.sqrt(np.average(errors**2, axis=0, weights=~gaps))
        noise = np.random.default_rng(0).normal(size=gaps.shape)[self.sign_order]
        noise *= spread / np.sqrt(1 - 1 / gaps.shape[1])
        diagonal = np.bincount(model.matrix.indices, model.matrix.data**2)
        diagonal = diagonal[np.nonzero(gaps)[0]]
        size = (len(diagonal),) * 2
        step = cg(
            LinearOperator(size, precision_times, dtype=float),
            pull(noise - errors),
            rtol=1e-3,
            maxiter=200,
            M=LinearOperator(size, lambda v: v / diagonal, dtype=float),
        )[0]
        filled = filled.copy()
        filled[gaps] += step
        return filled

    def _weigh_lag_form(self, y: np.ndarray, x: np.ndarray) -> None:
        """Weigh the lag form, in which the regressors' effect spreads."""
        links, seen = self.links.matrix, self._seen
        whole = seen & (self.terms.walk @ (1.0 * seen) > 1 - 1e-9)

        def filtered(columns: np.ndarray) -> np.ndarray:
            return (links @ columns.reshape(len(y), -1)).reshape(columns.shape)

        target, forms = links @ y, (x, filtered(x))
        lag, error = (
            np.sum(whole * (target - explained(target, form, whole)) ** 2) + 1e-300
            for form in forms
        )
        self.lag = float(expit(whole.sum() / 2 * np.log(error / lag)))
        self._own = filtered(self._own)

    def spread_means(self, terms: MapTerms) -> np.ndarray:
        lags = super().spread_means(terms)
        for lag in lags if self.mean.any() else ():  # the residuals have lost this part
            lag -= explained(lag, self._own, self._seen)
        return (lags * self._seen)[..., self._kept] * self._fullness

    @cached_property
    def ellipse(self) -> RangeEllipse:
        fit, filled = self._fields.anisotropic, self._filled
        # Gaps that are drawn from a circle pull the ellipse towards one.
        for _ in range(4 * _ROUNDS if self._gaps.any() else 0):
            point, places = fit.point, fit.likelihood.conditioning
            model = point.theta, point.smoothness, self._shares, places
            filled = self._drawn_from(FieldFilter(self.places, self.x, *model), filled)
            fields = PooledFields(places, self._tested(filled), self.x, self._shares)
            before, fit = fit.shape, fields.climbed_from(point)
            if np.hypot(*(fit.shape - before)) < _MODEL_ERROR / 10:
                break
        seen = 1 - np.average(self._gaps.mean(axis=0), weights=self._fullness**2)
        covariance = fit.shape_covariance / seen**3 + self._model_variance * np.eye(2)
        if not self._fields.finds_field(anisotropic=False):  # noise takes any shape
            axis, unknown = Heading(fit.axis, np.nan), np.full((2, 2), np.nan)
            return RangeEllipse(axis, fit.ratio, (1.0, np.inf), unknown)
        return RangeEllipse.of_normal(fit, covariance)


_NOTHING_LEFT = (
    "y is constant, once the means of the units and of the periods and the regressors"
    " are taken out. Check that it is the variable you meant."
)


def _usable(seen: np.ndarray) -> np.ndarray:
    """Without the units and periods whose own effects would take all their values."""
    before = None
    while seen.sum() != before:
        before = seen.sum()
        seen = seen & (seen.sum(axis=1, keepdims=True) > 1)
        seen = seen & (seen.sum(axis=0) >= _FEWEST_A_PERIOD)
    if seen.any(axis=1).sum() < FEWEST:
        fact = f"Fewer than {FEWEST} units have two periods, or among counts any case."
        remedy = "For a cross-section, leave out period=."
        raise ValueError(Message(fact, remedy, "one period"))
    return seen


def _centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean(axis=1, keepdims=True)


def _smoothly_filled(
    terms: MapTerms, values: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    """A start, in which each gap is about the mean of its neighbours."""
    for _ in range(0 if seen.all() else 10):
        values = np.where(seen, values, terms.walk @ values)
    return values
