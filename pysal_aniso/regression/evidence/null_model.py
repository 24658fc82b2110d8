"""The isotropic model that fits the data best."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, expit

from pysal_aniso._kernels.threads import together
from pysal_aniso._warnings import Caution
from pysal_aniso.regression.estimators.field.estimator import FieldEstimator
from pysal_aniso.regression.inference.link_moments import LinkMoments, standardised

from .filters import FieldFilter, Filter, LinkFilter
from .heading import RangeEllipse
from .map_terms import HUGE_MAP, LARGE_MAP, MapTerms, Places
from .resistant import STRONG_TREND, basis_of, resistant, share_explained
from .spillovers import spillovers

FIELD_PENALTY = 2.0  # of log-likelihood, for the field's further parameters
CLEAR_BEND = chdtri(3, 1e-4)
_SLIGHT_BEND = 0.01  # its share of the variance


class Trend(NamedTuple):
    """One that accounts for much of what the regressors leave."""

    share: float
    towards: float  # degrees of the way in which values rise; NaN if they only bend
    is_curved: bool


class NullModel:
    """``y`` is what is tested, and ``x`` an orthonormal basis for its mean.

    Attributes
    ----------
    mean : array
        The part of y that the regressors bring. In a lag model it spreads, and so
        tells of direction too.
    lag : float
        The weight of evidence for that lag form, from 0 to 1.
    strength : float
        The dependence on neighbours, as a coefficient of row-standardised weights.
    """

    terms: MapTerms
    places: Places
    sign_order: np.ndarray  # in which the units are dealt their random signs
    y: np.ndarray
    x: np.ndarray
    mean: np.ndarray
    field: FieldFilter
    _fields: Any  # the estimator of the field
    links: LinkFilter | None = None
    is_field = True  # whether a field fits better than an autoregression
    follows_spacing = False  # whether the field may be stretched as the links are
    knows_variances = False  # whether the model gives each unit its own
    excess = 1.0  # the variance of the data's contrasts, over the look-alikes'
    field_excess = 1.0  # the same, for the field's contrast alone
    stretched: Sequence[Filter] = ()  # the field with an axis, turned evenly
    cautions: Sequence[Caution] = ()
    trend: Trend | None = None
    lag, strength, is_negative, is_curved = 0.0, np.nan, False, False

    @property
    def best(self) -> Filter:
        return self.field if self.links is None or self.is_field else self.links

    def spread_means(self, terms: MapTerms) -> np.ndarray:
        """The lags of ``mean`` by cos2, sin2, cos1 and sin1, as units by periods."""
        mean = self.mean.reshape(len(self.mean), -1)
        if not mean.any():
            return np.zeros((4, *mean.shape))
        return terms.harmonic_lags(mean)

    @cached_property
    def ellipse(self) -> RangeEllipse:
        """That of an anisotropic field, fitted to the same response and mean."""
        return RangeEllipse.of_field(self._fields)

    def release(self) -> None:
        """Free the factor that drew the look-alikes."""
        if self.links is not None:
            self.links.release()

    def shed(self) -> None:
        """Free what only the tests and the ellipse needed."""
        del self.field.slopes, self.places.windows
        self._shed_fields()

    def _shed_fields(self) -> None:
        self._fields = None
        vars(self.places).pop("conditioning", None)


class MapNull(NullModel):
    """Of one map, where a trend must be told from the dependence."""

    _weights: np.ndarray  # from y to what a variogram shows

    def __init__(
        self, terms: MapTerms, places: Places, y: np.ndarray, x: np.ndarray
    ) -> None:
        self.terms, self.places, self._regressors = terms, places, standardised(x)
        self.sign_order = _stable_ranks(y, self._regressors, places)

    def _basis(self, lags: np.ndarray, surface: np.ndarray) -> np.ndarray:
        """Each column costs power, so a small sample does without the last lags."""
        needed = 1 + surface.shape[1] + self._regressors.shape[1]
        n = len(surface)
        most = max(n // 6, min(2 * needed, n // 3), needed)
        return basis_of(self._regressors, surface, lags)[:, : min(most, n - 4)]

    def _has_room_to_bend(self) -> bool:
        return len(self.y) >= 10 * (self._regressors.shape[1] + 8)

    def _bend(self) -> float:
        """Chi-squared for a quadratic trend, beyond what the dependence could mimic."""
        if not self._has_room_to_bend():
            return 0.0
        errors = self.best.innovations(self.y)
        bends = np.linalg.qr(self.best.innovations(self.terms.axes.trend[:, 2:]))[0]
        return float(np.sum((errors @ bends) ** 2) / (np.mean(errors**2) + 1e-300))

    @cached_property
    def trend(self) -> Trend | None:  # type: ignore[override]
        weights = self._weights[:, None] / self._weights.mean()
        basis = np.linalg.qr(weights * basis_of(self._regressors))[0]

        def left(columns: np.ndarray) -> np.ndarray:
            return weights * columns - basis @ (basis.T @ (weights * columns))

        y, surface = left(self.y[:, None])[:, 0], left(self.terms.axes.trend)
        share = share_explained(y, surface[:, : 5 if self.is_curved else 2])
        if share <= STRONG_TREND:
            return None
        if share_explained(y, surface[:, :2]) < share / 2:
            return Trend(share, np.nan, self.is_curved)
        locations, ends = (
            self.places.locations,
            (self.places.order[:1], np.arange(len(y))),
        )
        bearings = np.nan_to_num(locations.bearings(*ends))
        plane = np.array([np.cos(bearings), np.sin(bearings)]) * locations.distances(
            *ends
        )
        east, north = np.linalg.lstsq(left(plane.T), y, rcond=1e-10)[0]
        towards = float(np.degrees(np.arctan2(north, east)) % 360)
        return Trend(share, towards, self.is_curved)

    @cached_property
    def _weighted_basis(self) -> np.ndarray:
        return np.linalg.qr(self._weights[:, None] * self.x)[0]

    def residuals(self, samples: np.ndarray) -> np.ndarray:
        """Of least squares, on the scale on which a variogram shows them."""
        basis, weighted = self._weighted_basis, self._weights[:, None] * samples
        weighted -= basis @ (basis.T @ weighted)
        return weighted


class GaussianNull(MapNull):
    """The better of an autoregression and a field, on resistant scores."""

    links: LinkFilter

    def __init__(
        self, terms: MapTerms, places: Places, y: np.ndarray, x: np.ndarray
    ) -> None:
        self._weights = np.full(len(y), y.std())
        y = (y - y.mean()) / y.std()
        super().__init__(terms, places, y, x)
        trend, prepare = terms.axes.trend, partial(self._prepare, y)
        tasks: list[Callable[[], Any]] = [prepare]
        # The other core has work that needs no data, unless memory matters more.
        if LARGE_MAP < len(y) <= HUGE_MAP:
            pattern = terms.plain.system.pattern
            tasks.append(lambda: (pattern.entries, places.windows))
        lags = together(*tasks)[0]
        self._fit(y, lags, trend[:, :2])
        if self._bend() > CLEAR_BEND or self._field_mimics_a_bend(lags):
            self.is_curved = True
            self._fit(y, lags, trend)
        if len(y) > HUGE_MAP:  # to make room for the look-alikes
            _ = self.ellipse
            self._shed_fields()

    def _prepare(self, y: np.ndarray) -> np.ndarray:
        """Set the resistant response and its mean. Returns the lags that it needs."""
        terms, x, w = self.terms, self._regressors, self.terms.w
        self.y = resistant(terms, y, np.hstack([x, w @ x]), terms.axes.trend[:, :2])
        moments = LinkMoments(terms.axes, self.y, x)
        self.strength, self.is_negative = moments.strength, moments.is_negative
        self.mean = moments.mean * self.y.std()
        if not x.shape[1]:
            return x
        self.lag = float(expit(moments.lag_evidence()))
        spread = [self.mean, w @ self.mean, terms.decayed @ self.mean]
        return np.column_stack([w @ x, *spread, *spillovers(terms, self.y, x)])

    def _field_mimics_a_bend(self, lags: np.ndarray) -> bool:
        """A long, smooth field can take up a ridge, and so hide it from ``_bend``."""
        if not (self.is_field and self._has_room_to_bend()):
            return False
        x = self._basis(lags, self.terms.axes.trend)
        if share_explained(self.y - self.x @ (self.x.T @ self.y), x) < _SLIGHT_BEND:
            return False
        gain = LinkFilter(self.terms, self.y, x).logll - self._fields.isotropic.logll
        return bool(2 * gain > CLEAR_BEND)

    def _fit(self, y: np.ndarray, lags: np.ndarray, surface: np.ndarray) -> None:
        self.x = self._basis(lags, surface)
        if self._regressors.shape[1] or self.is_curved:
            spare = self.x.shape[1] - 1 - surface.shape[1] - self._regressors.shape[1]
            own = np.hstack([self._regressors, lags[:, : max(spare, 0)]])
            self.y = resistant(self.terms, y, own, surface)
        conditioning = self.places.conditioning
        self._fields = FieldEstimator(conditioning, self.y, self.x, tolerance=0.02)
        point = self._fields.isotropic.point
        self.links = LinkFilter(self.terms, self.y, self.x)
        gain = self._fields.isotropic.logll - self.links.logll
        self.is_field = bool(gain > FIELD_PENALTY)
        if self.is_field:  # so its factor draws nothing
            self.release()
        self.field = FieldFilter(self.places, self.x, point.theta, point.smoothness)


def _stable_ranks(y: np.ndarray, x: np.ndarray, places: Places) -> np.ndarray:
    """An order of the units that survives sorting, reprojection and a change of unit.

    Random signs are dealt in it, so that none of those moves the p-value by chance.
    """
    basis = basis_of(x)
    residuals = y - basis @ (basis.T @ y)
    residuals /= np.copysign(y.std() + 1e-300, np.sum(residuals**3))
    return np.argsort(np.lexsort([places.rank, residuals.round(8)]))
