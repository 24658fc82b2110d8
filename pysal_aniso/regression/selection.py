"""Choosing among OLS, the lag model and the error model."""

import contextlib
import io
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._display import Tabular, p_text
from ..inputs.options import check_number
from ..weights.named import as_terms
from . import hypotheses
from .design import Design, prepare, read_sample
from .error import ML_Error
from .lag import ML_Lag
from .model import SpatialModel
from .sac import SACLikelihood

_COLUMNS = ["statistic", "df", "p_value", "logll", "aic"]


class ModelSelection(Tabular):
    """The result of :func:`select_model`.

    Attributes
    ----------
    table : DataFrame
        One row a test or a fit: ``statistic``, ``df``, ``p_value``, ``logll``, ``aic``.
    preferred : {"ols", "lag", "error"}
    recommendation : str
        The choice, its reason and the verdict on isotropy, in words.
    ols : spreg.OLS
    lag, error : ML_Lag, ML_Error
        The isotropic fits.
    model : ML_Lag or ML_Error
        The preferred one with the weights as given; if OLS is preferred, the one with
        the lower AIC.
    isotropy : HypothesisTest or None
        The LR test of ``model``; None with plain weights.
    moran_mean, moran_variance : float
        Moments of the residuals' Moran's I under independence.
    """

    def __init__(self, design: Design, alpha: float) -> None:
        plain = design.with_terms(design.sample.blocks[0]._plain)
        self.lag, self.error = ML_Lag._quietly(plain), ML_Error._quietly(plain)
        rows = self._diagnose(design)
        for name, fit in ("lag", self.lag), ("error", self.error):
            rows[f"{name} model"] = {"logll": fit.logll, "aic": fit.aic}
            rows[f"LR {name}"] = _row(fit.dependence_test())
            rows[f"Wald {name}"] = _row(fit.dependence_test("wald"))
        rows["LM error, lag residuals"] = _row(_error_left_by(self.lag))
        by_aic = "lag" if self.lag.aic < self.error.aic else "error"
        self.preferred, reason = _decide(rows, alpha, by_aic)
        self._spatial = by_aic if self.preferred == "ols" else self.preferred
        self.model: SpatialModel = getattr(self, self._spatial)
        self.isotropy = None
        verdict = "Pass directional weights to test whether dependence has a direction."
        if len(design.sample.blocks[0]) > 1:
            self.model = self.model._quietly(design)
            self.isotropy = self.model.isotropy_test()
            rows[f"isotropy of the {self._spatial} model"] = _row(self.isotropy) | {
                "logll": self.model.logll,
                "aic": self.model.aic,
            }
            verdict = self.model.finding
        self.table = pd.DataFrame(
            list(rows.values()), list(rows), _COLUMNS, dtype=float
        )
        choice = "OLS" if self.preferred == "ols" else f"the {self.preferred} model"
        self._choice = f"Use {choice}: {reason}."
        self.recommendation = f"{self._choice} {verdict}"

    def _diagnose(self, design: Design) -> dict[str, dict[str, float]]:
        import spreg

        links = design.sample.blocks[0]._neighbours
        w = replace(links, from_w=True).export(links.matrix)
        names = {"name_y": design.sample.name_y, "name_x": design.recipe.names}
        # spreg prints, and its warnings are about its own code.
        with (
            contextlib.redirect_stdout(io.StringIO()),
            warnings.catch_warnings(action="ignore"),
        ):
            self.ols = spreg.OLS(
                design.sample.y[:, None].copy(),
                design.x.copy(),
                nonspat_diag=False,
                **names,
            )
            tests = spreg.LMtests(self.ols, w, ["lme", "lml", "rlme", "rlml"])
            moran = spreg.MoranRes(self.ols, w, z=True)
        self.moran_mean, self.moran_variance = float(moran.eI), float(moran.vI)
        n, k = design.x.shape
        logll = -n / 2 * (np.log(2 * np.pi * self.ols.utu / n) + 1)
        rows = {
            "OLS": {"logll": logll, "aic": 2 * (k + 1) - 2 * logll},
            "Moran's I of residuals": {
                "statistic": float(moran.I),
                "p_value": float(moran.p_norm),
            },
        }
        # If W X beta lies among the regressors, the two alternatives are alike at zero.
        lagged = links.matrix @ self.ols.predy[:, 0]
        distinct = np.linalg.norm(
            self.lag._likelihood.basis.split(lagged)[1]
        ) > 1e-9 * np.linalg.norm(lagged)
        for name, key in (
            ("LM error", "lme"),
            ("LM lag", "lml"),
            ("robust LM error", "rlme"),
            ("robust LM lag", "rlml"),
        ):
            statistic, p_value = (
                getattr(tests, key) if distinct or key[0] != "r" else (np.nan, np.nan)
            )
            rows[name] = {"statistic": statistic, "df": 1, "p_value": p_value}
        return rows

    def _caption(self) -> str:
        return f"Choice of model for {self.lag.name_y}, n = {self.lag.n}"

    def _frame(self) -> pd.DataFrame:
        return self.table

    def _remark(self) -> str:
        return self.recommendation


def select_model(
    y: Any,
    x: Any,
    w: Any,
    *,
    alpha: float = 0.05,
    islands: str = "warn",
    missing: str = "raise",
    name_y: str | None = None,
    name_x: list[str] | None = None,
) -> ModelSelection:
    """Choose among OLS, the lag and the error model, then test for a direction.

    If neither LM test rejects, OLS stands. If one does, its model is chosen. If both
    do, the robust LM tests decide, and AIC where they cannot.

    Parameters
    ----------
    y, x, islands, missing, name_y, name_x
        As for :class:`SpatialModel`.
    w : weights
        The choice is made with the plain W. With directional weights, the chosen model
        is then tested for isotropy.
    alpha : float
        Level of the LM tests.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> cells, w = aniso.simulators.voronoi_design(300, seed=1)
    >>> dw = aniso.AxisWeights(w, cells)
    >>> y = aniso.simulators.simulate(dw, [0.6, 0.6], cells["x"], seed=1)
    >>> aniso.select_model(y, cells["x"], dw).preferred
    'lag'
    """
    check_number("alpha", alpha, 0, 1)
    sample = read_sample(y, x, [as_terms(w)], missing, name_y, name_x)
    selection = ModelSelection(prepare(sample, islands=islands), alpha)
    selection.model._announce()
    return selection


def _row(test: hypotheses.HypothesisTest) -> dict[str, float]:
    return {"statistic": test.statistic, "df": test.df, "p_value": test.p_value}


def _error_left_by(lag: SpatialModel) -> hypotheses.HypothesisTest:
    """The LM test on a lag model's residuals: the score test of lambda = 0 in SAC."""
    own = lag._likelihood
    both, r = SACLikelihood(own.y, own.x, own.blocks * 2), np.append(lag._r, 0)
    point = both.evaluate(r, r)
    assert point is not None
    return hypotheses.chi_squared(
        hypotheses.score(both, point), 1, "the errors are independent", "score"
    )


def _decide(
    rows: dict[str, dict[str, float]], alpha: float, by_aic: str
) -> tuple[str, str]:
    def rejecting(test: str) -> list[str]:
        return [
            name
            for name in ("lag", "error")
            if rows[f"{test} {name}"]["p_value"] < alpha
        ]

    def shown(test: str) -> str:
        return "; ".join(
            f"{name} {p_text(rows[f'{test} {name}']['p_value'])}"
            for name in ("lag", "error")
        )

    plain, robust = rejecting("LM"), rejecting("robust LM")
    if not plain:
        return (
            "ols",
            f"neither LM test finds dependence in its residuals ({shown('LM')})",
        )
    if len(plain) == 1:
        choice, reason = plain[0], f"only its LM test rejects ({shown('LM')})"
    elif len(robust) == 1:
        choice, reason = (
            robust[0],
            (
                "both LM tests reject, but only its robust one does"
                f" ({shown('robust LM')})"
            ),
        )
    elif robust:
        choice = max(robust, key=lambda name: rows[f"robust LM {name}"]["statistic"])
        reason = (
            "both robust LM tests reject, which hints at a Durbin or SAC model, but its"
            " statistic is the larger"
        )
    else:
        return (
            by_aic,
            (
                "both LM tests reject, the robust ones do not separate the two models,"
                " and it has the lower AIC"
            ),
        )
    return choice, reason + (
        ", and it has the lower AIC"
        if choice == by_aic
        else f", though the {by_aic} model has the lower AIC"
    )
