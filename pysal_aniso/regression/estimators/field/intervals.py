"""How sure the parameters of a field are."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri, ndtri, stdtrit

from pysal_aniso.regression.inference.covariance import invert_definite

from .conditionals import NUGGET, RANGE, SMOOTHNESS, A, B
from .estimator import FieldFit
from .likelihood import SHAPE
from .scoring import LARGEST_RATIO, Bounds, maximise

_MANY_PLACES = 5000


def parameter_covariance(fit: FieldFit, anisotropic: bool) -> np.ndarray:
    """The sandwich for range, sig2 and nugget, and perhaps ratio and axis.

    No variance is below the model's. A nugget of zero is taken as known, and has NaN,
    as is a range beyond the map; any other bound leaves all NaN.
    """
    by_place, information = fit.scores
    reached, size = fit.bounds_reached, np.hypot(*fit.shape)
    known = [NUGGET] if "least nugget" in reached else []
    if is_endless := "greatest range" in reached:
        known.append(RANGE)
    if not anisotropic:
        known += [A, B]
    slopes = np.zeros((5 if anisotropic else 3, len(information)))
    if set(reached) - {"least nugget", "greatest range"} or (anisotropic and not size):
        return np.full((len(slopes),) * 2, np.nan)
    slopes[0, RANGE], slopes[1, -1] = fit.range, fit.sig2
    slopes[2, [NUGGET, -1]] = np.nan if NUGGET in known else (fit.sig2, fit.nugget)
    if is_endless:
        slopes[:2, -1] = np.nan
    if anisotropic:
        along, across = directions(np.arctan2(*fit.shape[::-1]))
        slopes[0, SHAPE], slopes[3, SHAPE] = fit.range * along / 2, fit.ratio * along
        slopes[4, SHAPE] = np.degrees(across / size) / 2
    free = np.delete(np.arange(len(information)), known)
    bread = slopes[:, free] @ invert_definite(information[np.ix_(free, free)])
    robust = bread @ (by_place.T @ by_place)[np.ix_(free, free)] @ bread.T
    # A few far-apart places decide the range, and their scores may be small by chance.
    model = (bread * slopes[:, free]).sum(axis=1)
    growth = np.sqrt(np.maximum(model / np.diag(robust), 1))
    return robust * np.outer(growth, growth)


def wald_limits(values: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """A row each for range and sig2, on the log scale, and for the nugget."""
    steps = np.outer(margins, [-1, 1])
    logged = values[:2, None] * np.exp((steps[:2] / values[:2, None]).clip(-700, 700))
    return np.vstack([logged, (values[2] + steps[2]).clip(min=0)])


def directions(angle: float) -> np.ndarray:
    """Unit vectors at an angle in the plane of (a, b), and at right angles to it."""
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def shape_intervals(
    fit: FieldFit,
    isotropic: FieldFit,
    alpha: float,
    kind: "type[Profile] | None" = None,
) -> np.ndarray:
    """Limits of the ratio, and of the axis in degrees, of level 1 - alpha.

    Each is where the profile likelihood has fallen by the usual amount, times the
    excess of the robust variance over the model's. The estimated ratio always exceeds
    1, so there is no lower limit, and no axis, unless isotropy is rejected with 2 df.
    """
    size, angle = np.hypot(*fit.shape), np.arctan2(*fit.shape[::-1])
    if not size:
        return np.array([[1, np.inf], [0, 180]])
    profile = (kind or Profile)(fit, alpha)
    deviance = 2 * (fit.logll - isotropic.logll)
    most = np.log(LARGEST_RATIO) - size
    above = profile.reach(0, lambda step: profile.at_size(size + step), most)
    below, turns = np.inf, np.full(2, np.inf)
    if deviance > chdtri(2, alpha) * np.mean(profile.excess**2):
        below = profile.reach(0, lambda step: profile.at_size(size - step), size - 1e-9)
    if below < size:
        for at, sign in enumerate((-1 / size, 1 / size)):
            turns[at] = profile.reach(
                1, lambda s, k=sign: profile.at_angle(angle + k * s), size * np.pi / 2
            )
    half = np.degrees(turns / size) / 2 if np.isfinite(turns).all() else 90
    ratio = np.exp([max(size - below, 0), size + above])
    return np.array([ratio, fit.axis + half * np.array([-1, 1])])


class Profile:
    """The root of the deviance with the ratio or the axis held."""

    quadratic = 0.03  # with standard errors of a and b below this, no profile is needed

    def __init__(self, fit: FieldFit, alpha: float) -> None:
        self.fit, self.z = fit, float(ndtri(1 - alpha / 2))
        self.bounds = Bounds.of(fit.likelihood.conditioning)
        # The profile holds the smoothness, so its share of the doubt is excess too.
        held = [*range(SMOOTHNESS), -1]
        model = invert_definite(fit.scores.information[np.ix_(held, held)])
        ways = directions(np.arctan2(*fit.shape[::-1]))
        plain = np.sqrt(np.diag(ways @ model[SHAPE, SHAPE] @ ways.T))
        score = fit.shape_score
        squares = (score.by_place @ invert_definite(score.information) @ ways.T) ** 2
        # Where a few places make most of the robust variance, it is itself unsure.
        df = squares.sum(axis=0) ** 2 / (squares**2).sum(axis=0)
        robust = np.sqrt(squares.sum(axis=0)) * stdtrit(df, 1 - alpha / 2) / self.z
        self.excess = np.sqrt(np.maximum(robust / plain, 1) ** 2 + self._hidden())
        self.errors = self.excess * plain  # along the shape, and across it

    def _hidden(self) -> float:
        """Excess variance that the scores miss, since the fit bends to a few peaks.

        It grows with the residuals' kurtosis, and was set on lognormal fields.
        """
        likelihood = self.fit.likelihood
        if (count := len(likelihood.conditioning)) > _MANY_PLACES:
            return 0.0
        squares = likelihood.whitened(self.fit.point).residuals[:count] ** 2
        kurtosis = np.mean(squares**2) / squares.mean() ** 2 - 2 * np.sqrt(24 / count)
        return float(np.log(max((kurtosis - 1) / 2, 1)) * 10 / np.sqrt(count))

    def _root(self, shape: np.ndarray, bounds: Bounds) -> float:
        fit = self.fit
        likelihood = fit.likelihood.suited_to(shape)
        start = likelihood(np.append(fit.point.theta[:A], shape), fit.smoothness)
        top = maximise(likelihood, start, bounds, 2e-3)[0]
        return float(np.sqrt(2 * max(fit.logll - top.logll, 0)))

    def at_size(self, size: float) -> float:
        shape = self.fit.shape * size / np.hypot(*self.fit.shape)
        return self._root(shape, self.bounds._replace(size=size))

    def at_angle(self, angle: float) -> float:
        along, across = directions(angle)
        shape = along * (along @ self.fit.shape)
        return self._root(shape, self.bounds._replace(across=across))

    def reach(self, way: int, root: Callable[..., float], most: float) -> float:
        """How far the shape may move one way; infinite if it is more than ``most``."""
        step = self.z * self.errors[way]
        if not np.isfinite(step) or most < 1e-8:
            return np.inf
        if self.errors.max() < self.quadratic:  # a turn is then Fieller's
            size = np.hypot(*self.fit.shape)
            step = size * np.arcsin(min(step / size, 1)) if way else step
            return step if step < most else np.inf

        @cache
        def shortfall(step: float) -> float:
            return self.z * self.excess[way] - (root(step) if step else 0)

        inner, outer = 0.0, min(step, most)
        while shortfall(outer) > 0:
            if outer == most:
                return np.inf
            inner, outer = outer, min(1.5 * outer, most)
        return brentq(shortfall, inner, outer, xtol=outer / 100)
