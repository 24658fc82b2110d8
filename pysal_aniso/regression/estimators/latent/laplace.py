"""Laplace's likelihood and its exact gradient, for any family and any sparse field.

The linear predictor is eta = offset + X beta + u[place] + v. The field u has the
precision Q / sig2, and each unit's own v is independent with the variance ``nugget``.
v is eliminated by hand, so one sparse matrix is factorised: Q / sig2 plus a diagonal.
docs/technical/counts.md has the equations.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pysal_aniso.regression.design.families import Counts
from pysal_aniso.sparse.definite import DefiniteFactor

from .glm import fit_glm, safe_share
from .priors import Precision, Prior

_MODE_PRECISION = 1e-7  # of eta
_MODE_STEPS = 200
# By the share of the rarer outcome, the variance of independent effects at which
# Laplace's approximation overstates the log-likelihood by 0.025 for each such outcome.
_SHARES = 0.01, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4
_TRUSTED = 0.5, 0.9, 1.7, 4.7, 10, 19, 120


class Parameters(NamedTuple):
    structure: np.ndarray  # of the field: its range and shape, or CAR coefficients
    sig2: float
    nugget: float
    beta: np.ndarray


class Mode(NamedTuple):
    eta: np.ndarray
    field: np.ndarray  # u, by place
    pull: np.ndarray  # v / nugget, which at the mode is y less its mean


class LaplacePoint(NamedTuple):
    """The likelihood at ``values``; see ``LatentData`` for their order."""

    values: np.ndarray
    logll: float
    gradient: np.ndarray
    information: np.ndarray  # the average information, which is never indefinite
    mode: Mode
    field_variance: np.ndarray  # of u given y, by unit
    moves: np.ndarray  # the slopes of the mode's eta by the values
    field_shift: np.ndarray  # from the mode of u to its mean, by place
    is_held: bool = False  # by the limit on the local variance

    def guess(self, values: np.ndarray) -> np.ndarray:
        """Of the mode's eta at values near these."""
        move = self.moves @ (values - self.values)
        return self.mode.eta + move * safe_share(np.abs(move).max() / 2)


class LatentData:
    """One sample, and the coordinates in which its parameters are climbed.

    ``values`` are the structure, log sig2, log(1 + nugget / noise) and the
    coefficients of an orthogonal basis. A step of 1 is a large one in each.
    """

    def __init__(self, counts: Counts, x: np.ndarray) -> None:
        self.counts, self.x = counts, x
        self.n, self.k = x.shape
        basis, triangle = np.linalg.qr(x)
        self.basis = basis * np.sqrt(self.n)
        self.to_basis = triangle / np.sqrt(self.n)
        self.from_basis = np.linalg.inv(self.to_basis)
        self.glm = fit_glm(counts, x)
        # A nugget well below the counts' own noise hardly matters, and may reach 0.
        self.noise = 1 / max(float(counts.weight(self.glm.eta).mean()), 1.0)
        self.at_sig2, self.at_nugget = -self.k - 2, -self.k - 1

    def pack(self, parameters: Parameters) -> np.ndarray:
        structure, sig2, nugget, beta = parameters
        variances = np.log(sig2), np.log1p(nugget / self.noise)
        return np.concatenate([structure, variances, self.to_basis @ beta])

    def unpack(self, values: np.ndarray) -> Parameters:
        return Parameters(
            values[: self.at_sig2],
            float(np.exp(values[self.at_sig2])),
            self.noise * float(np.expm1(values[self.at_nugget])),
            self.from_basis @ self.slopes(values),
        )

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """The coefficients of the basis."""
        return values[len(values) - self.k :]

    def trend(self, values: np.ndarray) -> np.ndarray:
        return self.counts.offset + self.basis @ self.slopes(values)

    @cached_property
    def spare_variance(self) -> float:
        """Roughly, that of eta about the GLM: where a climb starts."""
        if self.counts.is_binary:
            return 0.5
        weight = self.counts.weight(self.glm.eta)
        squares = (self.counts.y - self.counts.mean(self.glm.eta)) ** 2
        shares = weight / (1 + weight) ** 2
        excess = shares @ (squares / np.maximum(weight, 1e-12) - 1) / (shares @ weight)
        return float(np.clip(np.log1p(max(excess, 0)), 0.1 * self.noise, 3))


class Curvature:
    """The Gaussian approximation to u and v given y, about some eta."""

    def __init__(self, model: "LatentModel", eta: np.ndarray) -> None:
        self.model, self.eta, pattern = model, eta, model.prior.pattern
        self.weight = model.counts.weight(eta)
        self.shrinkage = 1 / (1 + model.nugget * self.weight)  # the share left to u
        self.net_weight = self.shrinkage * self.weight
        self.entries = model.precision.entries / model.sig2
        self.entries[pattern.diagonal] += model.by_place @ self.net_weight

    @cached_property
    def factor(self) -> DefiniteFactor:
        return self.model.prior.pattern.factorise(self.entries)

    def step(self, state: Mode, score: np.ndarray) -> Mode:
        """Newton's change of the state, where the log density of y has this slope."""
        model = self.model
        own = self.shrinkage * (score - state.pull)
        restoring = model.precision.times(state.field) / model.sig2
        field = self.factor.solve(model.by_place @ (state.pull + own) - restoring)
        shared = field[model.prior.place]
        pull = own - self.net_weight * shared
        return Mode(shared + model.nugget * pull, field, pull)

    def absorbed(self, columns: np.ndarray) -> np.ndarray:
        """How much of a shift of the trend, in each column, the field takes back."""
        weighted = self.net_weight[:, None] * columns
        return self.factor.solve(self.model.by_place @ weighted)

    def passed(self, columns: np.ndarray) -> np.ndarray:
        """How far such a shift moves the mode of eta."""
        left = columns - self.absorbed(columns)[self.model.prior.place]
        return self.shrinkage[:, None] * left

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of u, on the pattern."""
        return self.factor.inverse()

    @cached_property
    def field_variance(self) -> np.ndarray:
        """Of u, by unit."""
        prior = self.model.prior
        return self.covariance[prior.pattern.diagonal][prior.place]

    @property
    def variance(self) -> np.ndarray:
        """Of eta."""
        return self.shrinkage * (
            self.shrinkage * self.field_variance + self.model.nugget
        )


class LatentModel:
    """The model at one set of parameters. ``LinAlgError`` means that it has no mode."""

    def __init__(self, data: LatentData, prior: Prior, values: np.ndarray) -> None:
        self.data, self.prior, self.values = data, prior, values
        self.counts, self.trend = data.counts, data.trend(values)
        structure, self.sig2, self.nugget, _ = data.unpack(values)
        self.precision: Precision = prior.at(structure)
        self.by_place = sparse.csc_array(
            (np.ones(data.n), prior.place, np.arange(data.n + 1)),
            (prior.pattern.n, data.n),
        )

    def mode(self, guess: np.ndarray, is_large: bool) -> tuple[Mode, Curvature]:
        """By Newton's method, keeping each factor for as long as it works well.

        On a large map a factor costs as much as twenty steps. It is then kept for
        longer, and the last may be that of an eta which is only close to the mode.
        """
        # The squared distances from the mode at which the last factor is made, and may
        # stand. Then the drift and the rate that ask for a factor on the way.
        aim, slack = (3e-4, 0.03) if is_large else (1e-12, 1e-12)
        farthest, slowest = (5, 0.8) if is_large else (0.4, 1 / 3)
        counts = self.counts
        state = Mode(self.trend, np.zeros(self.prior.pattern.n), np.zeros(self.data.n))
        curvature: Curvature | None = Curvature(self, guess)
        assert curvature is not None
        score = counts.y - counts.mean(guess) + curvature.weight * (guess - self.trend)
        first = _moved(state, curvature.step(state, score), 1)
        last = np.abs(first.eta - guess).max()
        drift = last if last < 10 else np.inf  # of eta, since the factor was made
        if last < 10:
            state = first
        for _ in range(_MODE_STEPS):
            if drift > farthest:
                curvature = None  # so that two factors are never held at once
                curvature, drift = Curvature(self, state.eta), 0.0
            assert curvature is not None
            step = curvature.step(state, counts.y - counts.mean(state.eta))
            size = np.abs(step.eta).max()
            if not np.isfinite(size):
                break
            state = _moved(state, step, safe_share(size))
            if not drift and (size < _MODE_PRECISION or last <= size < 1e-4):
                return state, curvature  # the second is as near as rounding allows
            # What is left is about this step times the rate at which steps shrink.
            rate = min(size / last, 1) if drift else min(size, 1)
            if rate**2 * (step.eta @ step.eta) < aim or size < _MODE_PRECISION:
                if np.sum((state.eta - curvature.eta) ** 2) > slack:
                    drift = np.inf
                elif rate * size < _MODE_PRECISION:
                    return state, curvature
            drift = drift + size if size < slowest * last or not drift else np.inf
            last = size
        raise np.linalg.LinAlgError("The latent field has no mode.")

    def point(self, guess: np.ndarray, is_large: bool = False) -> LaplacePoint:
        mode, curvature = self.mode(guess, is_large)
        (eta, field, pull), precision = mode, self.precision
        logdet = (
            curvature.factor.logdet
            - np.log(curvature.shrinkage).sum()
            - (precision.logdet - len(field) * np.log(self.sig2))
        )
        penalty = field @ precision.times(field) / self.sig2 + self.nugget * pull @ pull
        logll = self.counts.log_density(eta).sum() - (penalty + logdet) / 2
        lean = skew(curvature, eta)
        logll += lean @ (eta - curvature.eta)  # as if the factor were the mode's

        # Each parameter acts on the mode as a shift of the trend would.
        stretch, place = self.nugget + self.data.noise, self.prior.place
        shifts = np.column_stack(
            [
                precision.responses(field)[place],
                field[place],
                stretch * pull,
                self.data.basis,
            ]
        )
        moves = curvature.passed(shifts)
        net, unsure = curvature.net_weight, curvature.field_variance
        traces = np.append(
            precision.trace_gaps(curvature.covariance / self.sig2),
            [-net @ unsure, -stretch * net @ (1 - net * unsure)],
        )
        count = len(traces)
        gradient = pull @ shifts
        gradient[:count] = (gradient[:count] + traces) / 2
        gradient += lean @ moves
        information = _average_information(shifts.T * curvature.weight @ moves, count)
        if not np.isfinite([logll, *gradient]).all():
            raise np.linalg.LinAlgError("The likelihood is not finite.")
        shift = curvature.factor.solve(self.by_place @ (curvature.shrinkage * lean))
        point = LaplacePoint(
            self.values, float(logll), gradient, information, mode, unsure, moves, shift
        )
        return self._within_trust(point) if self.counts.family == "binomial" else point

    def _within_trust(self, point: LaplacePoint) -> LaplacePoint:
        """Penalise a variance from unit to unit that rare outcomes cannot show.

        Laplace's approximation rises without end in that variance, though the true
        likelihood is flat. Below the limit nothing is changed.
        """
        data, pattern = self.data, self.prior.pattern
        trials, successes = self.counts.trials.sum(), self.counts.y.sum()
        rarer = min(successes, trials - successes)
        limit = np.exp(np.interp(rarer / trials, _SHARES, np.log(_TRUSTED)))
        shared = self.sig2 * np.exp(-self.precision.logdet / pattern.n)
        local = shared + self.nugget
        excess = np.log(local / (limit * max(trials / pattern.n, 1)))
        if excess <= 0:
            return point
        of_logdet = self.precision.trace_gaps(np.zeros(len(pattern))) / pattern.n
        of_variances = shared, self.nugget + data.noise
        slope = np.r_[-shared * of_logdet, of_variances, np.zeros(data.k)] / local
        return point._replace(
            logll=point.logll - rarer * excess**2,
            gradient=point.gradient - 2 * rarer * excess * slope,
            information=point.information + 2 * rarer * np.outer(slope, slope),
            is_held=True,
        )


def skew(curvature: Curvature, eta: np.ndarray) -> np.ndarray:
    """The slope, by each eta, of minus half the log-determinant."""
    return -curvature.variance * curvature.model.counts.weight_slope(eta) / 2


def _moved(state: Mode, step: Mode, share: float) -> Mode:
    return Mode(*(old + share * change for old, change in zip(state, step)))


def _average_information(products: np.ndarray, count: int) -> np.ndarray:
    """Halve what the first ``count`` parameters, of the covariance, add to beta."""
    products = (products + products.T) / 2
    across = products[count:, :count]
    shared = across.T @ np.linalg.lstsq(products[count:, count:], across, rcond=None)[0]
    products[:count, :count] = (products[:count, :count] + shared) / 2
    return products
