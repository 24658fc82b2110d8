"""The robust tests on links, from a model's regressors and weights alone."""

from typing import NamedTuple, cast

import numpy as np
from scipy.sparse.linalg import lgmres

from pysal_aniso.regression.design.design import Design
from pysal_aniso.regression.design.within import PanelDesign
from pysal_aniso.regression.protocols import Estimator, InstrumentedEstimator, of_counts
from pysal_aniso.sparse.rank import independent_columns
from pysal_aniso.sparse.small_matrices import compress

from .link_moments import LinkMoments, Score
from .link_products import PanelMoments
from .link_terms import LinkTerms


class Regression(NamedTuple):
    """A response, and the exogenous regressors that its mean is made of."""

    y: np.ndarray
    x: np.ndarray

    @classmethod
    def of(cls, estimator: Estimator) -> "Regression | None":
        """None if it needs an isotropic fit, and that one is explosive."""
        design, sample = estimator.design, estimator.design.sample
        own = len(design.recipe.names) - len(design.recipe.row_sums)
        y, x = sample.y_less_offset, design.x[..., :own]
        if (counts := of_counts(estimator)) is not None:
            return cls(counts.working_response(), x)
        if sample.offset is not None and "lag" in estimator.process.roles:
            # What is lagged is y itself, so the offset joins the regressors.
            y, x = sample.y, np.concatenate([x, sample.offset[..., None]], axis=-1)
            rows = x.reshape(y.size, -1)
            x = x[..., independent_columns(rows, np.linalg.norm(rows, axis=0), 1e-10)]
        if sample.endogenous:
            # Each such regressor gives way to the part that its instruments explain.
            # The effect of the rest, spread as under isotropy, comes out of y.
            null = cast(InstrumentedEstimator, estimator.isotropic)
            rest = null.unexplained_by_instruments()
            effect, r = rest @ null.estimate.beta, null.estimate.r
            if "lag" in null.process.roles:
                if not null.estimate.admissible:
                    return None
                # By iteration, since a fit by moments needs no factor.
                operator = null.process.systems[0].operator(r[null.process.spans[0]])
                effect = lgmres(operator, effect, rtol=1e-10)[0]
            y, x = y - effect, x.copy()
            x[:, :own] -= rest[:, :own]
        if y.ndim == 1 and _explain_much(sums := design.x[:, own:], y, x):
            x = np.hstack([x, sums])
        return cls(y, x)


def _explain_much(row_sums: np.ndarray, y: np.ndarray, x: np.ndarray) -> bool:
    """Under a direction, a high level of y spreads by the row sums, and would drown it.

    They cost power, and isotropy does not need them, so otherwise they stay out.
    """
    n, count = row_sums.shape
    if not count:
        return False
    # The squares of y along each column in turn, and last that of its residuals.
    squares = compress(np.hstack([x, row_sums, y[:, None]]))[:, -1] ** 2
    return bool(squares[-count - 1 : -1].sum() > (0.1 + 5 * count / n) * squares[-1])


class LinkTest:
    """The test of ``rows @ r = 0`` in one block of terms. It serves any response."""

    def __init__(self, estimator: Estimator, at: int, rows: np.ndarray) -> None:
        process = estimator.process
        self.terms, self._is_lag = process.blocks[at], process.roles[at] == "lag"
        self.links = LinkTerms(self.terms, rows)

    def score(self, data: Regression) -> Score:
        return LinkMoments(self.links, *data).test(lag=self._is_lag)

    def statistic(self, data: Regression, design: Design) -> tuple[float, int]:
        """Chi-squared and its df, on a map or in a panel."""
        if isinstance(design, PanelDesign):
            moments = PanelMoments(self.links, *data, design.within)
            return moments.statistic(self._is_lag)
        score = self.score(data)
        return score.statistic, len(score.value)


def link_tests(estimator: Estimator, rows: np.ndarray) -> list[LinkTest]:
    """One for each block of terms that the rows restrict."""
    tests = []
    for at, span in enumerate(estimator.process.spans):
        if (touched := rows[:, span].any(axis=1)).any():
            tests.append(LinkTest(estimator, at, rows[touched, span]))
    return tests


def independence_score(estimator: Estimator, at: int) -> Score:
    """One block's moments in the residuals of least squares, with White's variance.

    Combinations that have no variance, as skew terms in the errors, are left out.
    """
    design, process = estimator.design, estimator.process
    basis = np.linalg.qr(design.x)[0]
    errors = design.sample.y_less_offset
    errors = errors - basis @ (basis.T @ errors)
    left = np.maximum(1 - (basis**2).sum(axis=1), 0.1)
    system, spread = process.systems[at], errors / np.sqrt(left)
    # Fitting the regressors ties the residuals together, and so moves each form.
    bias = -np.einsum("ak,jak->j", basis * spread[:, None] ** 2, system.lags(basis))
    value = system.lags(errors) @ errors - bias
    pattern = system.pattern
    parts = system.values * (spread[pattern.rows] * spread[pattern.columns])[:, None]
    back = parts[pattern.reverse] * (pattern.reverse >= 0)[:, None]
    variance = parts.T @ (parts + back)
    if process.roles[at] == "lag":
        lags = system.lags(design.sample.y - errors).T
        lags -= basis @ (basis.T @ lags)
        value, variance = value + errors @ lags, variance + (lags.T * spread**2) @ lags
    sizes, axes = np.linalg.eigh(variance)
    score = Score(value, variance, variance)
    return score.along(axes[:, sizes > 1e-8 * np.trace(parts.T @ parts)])
