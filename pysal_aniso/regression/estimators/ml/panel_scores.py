"""The covariance of a panel's scores, when errors are correlated within clusters.

The score of r_j is linear in the innovations e, plus e' C_j e in each period, where
C_j is M G_j M less a multiple of M that leaves it no trace. That form has three parts.

- Pairs of units in one cluster belong to that cluster, as the linear part does.
- A pair across two clusters belongs to both. It is summed into each, and the squares
  of those sums are halved. Giving each unit its own row of the form, as in least
  squares, would lose about half of the variance.
- The diagonal has mean zero only if variances are equal, so it biases the estimates.
  It is observed, and its square is added whole.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pysal_aniso.regression.design.clusters import Clusters
from pysal_aniso.regression.protocols import Covariance

from .optimiser import Iterate
from .panel_likelihood import PanelLikelihood

_MOST_SOLVES = 64  # more clusters share them, which misplaces 1 pair in 64


@dataclass(frozen=True, eq=False)
class Clustered:
    """The sandwich covariance of (beta, r), computed when first read."""

    likelihood: PanelLikelihood
    point: Iterate
    clusters: Clusters
    bread: Covariance  # the inverse of the slope of the scores

    @property
    def name(self) -> str:
        return f"clustered by {self.clusters.name}"

    @cached_property
    def matrix(self) -> np.ndarray:
        sig2 = self.point.squares.total / self.likelihood.n
        influence = self._scores() @ self.bread.matrix / sig2
        return influence.T @ influence

    @cached_property
    def leverage(self) -> np.ndarray:
        """Each cluster's share of the information on each coefficient."""
        parts = self.likelihood.innovations(self.point)
        lags = self.likelihood.within.lags(self.likelihood.system, parts.lagged)
        sums = np.hstack(
            [self.clusters.products(v, v) for v in (parts.regressors, lags)]
        )
        return sums / sums.sum(axis=0)

    @property
    def worth(self) -> float:
        """The number of equal clusters that would tell as much about r."""
        shares = self.leverage[:, -self.likelihood.m :].mean(axis=1)
        return float(1 / (shares @ shares))

    def _scores(self) -> np.ndarray:
        """Rows whose outer products add up to the covariance of sigma2 x the scores."""
        likelihood, clusters = self.likelihood, self.clusters
        errors, regressors, slopes, _ = likelihood.innovations(self.point)
        (n, t, k), forms = regressors.shape, _Forms(likelihood, self.point.r)
        summed = partial(clusters.products, errors[..., None])
        own = summed(forms.diagonal()[:, None] * errors[..., None])
        inside, across = summed(forms.times(errors)) - own, 0 * own
        if clusters.by_period:
            loss = (t - 1) / (t - 2)  # demeaning ties each period to the others
        else:
            both = inside + summed(forms.transposed(errors)) - own
            inside = 0 * own
            if clusters.count < n:
                inside = clusters.add_up(forms.inside(errors, clusters)) - own
            across, loss = both - 2 * inside, n / (n - likelihood.within.rank)
        whole = np.hstack([summed(regressors), summed(slopes) + inside])
        whole = _left_out(whole, self.leverage) * np.sqrt(loss)
        across = _left_out(across, self.leverage[:, k:]) * np.sqrt(loss / 2)
        rest = np.vstack([across, own.sum(axis=0)])
        return np.vstack([whole, np.pad(rest, ((0, 0), (k, 0)))])


def _left_out(scores: np.ndarray, leverage: np.ndarray) -> np.ndarray:
    """About what each cluster's score would be if the fit had not seen that cluster."""
    return (scores - leverage * scores.sum(axis=0)) / (1 - np.minimum(leverage, 0.9))


def between_halves(likelihood: PanelLikelihood, point: Iterate) -> np.ndarray:
    """The part of the score that lies in the contrast of the two halves of time.

    Unit effects give the score of a past y a bias that does not grow with the periods.
    Effects for each half would double it, and take this part away. So adding this part
    once more cancels the bias: Dhaene and Jochmans's split-panel jackknife.
    """
    errors, regressors, _, lagged = likelihood.innovations(point)
    contrast = 1.0 * (np.arange(errors.shape[1]) < errors.shape[1] // 2)
    contrast -= contrast.mean()
    contrast /= np.linalg.norm(contrast)
    errors = errors @ contrast
    lags = likelihood.within.lags(likelihood.system, lagged @ contrast)
    of_r = errors @ lags - errors @ errors * likelihood.traces(point.r) / likelihood.n
    score = np.concatenate([errors @ (contrast @ regressors), of_r])
    return score * likelihood.n / point.squares.total


def inflation(likelihood: PanelLikelihood, point: Iterate) -> float:
    """The squared products of two units' innovations, over those of independent ones.

    Under serial correlation, the variance of a quadratic score grows by this factor.
    """
    errors, copies = likelihood.errors(point), likelihood.copies
    own, swept = (errors**2).sum(axis=1), (likelihood.within.basis**2).sum(axis=1)
    found = (np.linalg.svd(errors, compute_uv=False) ** 4).sum() - own @ own
    shared = (own.sum() / likelihood.n) ** 2 * swept @ (1 - swept)  # by period effects
    expected = (own.sum() ** 2 - own @ own) / copies + copies * (copies + 1) * shared
    return float(found / expected)


class _Forms:
    """The matrices C_j. Results have a last axis for the terms."""

    def __init__(self, likelihood: PanelLikelihood, r: np.ndarray) -> None:
        self._likelihood, self._r = likelihood, r
        self._means = likelihood.traces(r) / likelihood.n

    def times(self, values: np.ndarray) -> np.ndarray:
        likelihood = self._likelihood
        values = likelihood.within.project(values)
        solved = likelihood.process.unfilter(self._r, values)
        lags = likelihood.within.lags(likelihood.system, solved)
        return lags - values[..., None] * self._means

    def transposed(self, errors: np.ndarray) -> np.ndarray:
        gathered = np.moveaxis(self._likelihood.gathered(self._r, errors), 0, -1)
        lags = self._likelihood.within.project(gathered)
        return lags - errors[..., None] * self._means

    def diagonal(self) -> np.ndarray:
        """Over that of M, the share of each unit's variance that the effects leave."""
        likelihood, r = self._likelihood, self._r
        system, within = likelihood.system, likelihood.within
        inverse = system.known_factor(r).inverse_on_links()
        rows = system.pattern.rows
        whole = [np.bincount(rows, inverse * own, system.n) for own in system.values.T]
        # With Q as the basis, M G M is G - M G Q Q' - Q Q' G.
        swept = within.lags(system, likelihood.process.unfilter(r, within.basis))
        swept += np.moveaxis(likelihood.gathered(r, within.basis), 0, -1)
        diagonal = np.transpose(whole) - np.einsum("aq,aqj->aj", within.basis, swept)
        left = 1 - (within.basis**2).sum(axis=1, keepdims=True)
        return (diagonal - left * self._means) / np.maximum(left, 1e-8)

    def inside(self, errors: np.ndarray, clusters: Clusters) -> np.ndarray:
        """Each unit's row of e' C_j e, over the units of its own cluster alone."""
        turns = np.random.default_rng(0).permutation(clusters.count) % _MOST_SOLVES
        total = np.zeros((self._likelihood.process.n, self._likelihood.m))
        for turn in range(turns.max() + 1):
            block = errors * (turns[clusters.codes, None] == turn)
            total += np.einsum("at,atj->aj", block, self.times(block))
        return total
