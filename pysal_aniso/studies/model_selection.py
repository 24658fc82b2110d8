"""Choosing among OLS, the lag model and the error model."""

from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
from scipy import sparse

from pysal_aniso._display import Tabular, p_text
from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso.inputs.argument_types import ColumnLike, TableLike
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.options import check_flag, check_number
from pysal_aniso.regression.design.design import Design, prepare
from pysal_aniso.regression.design.sample import read_sample
from pysal_aniso.regression.estimators.ml.estimator import MaximumLikelihood
from pysal_aniso.regression.inference import hypotheses
from pysal_aniso.regression.inference.diagnostics import diagnose
from pysal_aniso.regression.models.by_name import model_named
from pysal_aniso.regression.models.error import ML_Error
from pysal_aniso.regression.models.lag import ML_Lag
from pysal_aniso.regression.models.maximum_likelihood import SpatialModel, is_robust
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.regression.results.result import announce_fit, fit_of, present
from pysal_aniso.sparse.pattern import Pattern
from pysal_aniso.sparse.system import System
from pysal_aniso.weights.directional import ModelWeights, as_terms
from pysal_aniso.weights.terms import Terms

from .spreg_ols import spreg_ols

if TYPE_CHECKING:
    from spreg import OLS

_COLUMNS = ["statistic", "df", "p_value", "logll", "aic"]


class LagOrError:
    """The isotropic lag and error fits of a design, and which the tests prefer."""

    def __init__(
        self,
        design: Design,
        alpha: float,
        *,
        unit_free: bool = True,
        robust: bool = True,
    ) -> None:
        terms = design.sample.blocks[0]
        self.design, self.alpha = design, alpha
        plain = design.with_terms(terms.plain)
        lagged = plain.unit_free() if unit_free else plain
        self.fits = {
            name: Fit(model_named(name).on(own, robust=robust))
            for name, own in (("lag", lagged), ("error", plain))
        }
        y, w = design.sample.y, terms.neighbours.matrix
        self.ols = ols = diagnose(y, design.x, w, design.offset)
        multipliers, k = ols.multipliers, design.x.shape[1]
        if lagged.x.shape[1] > k:  # so that the choice is unit-free too
            multipliers = diagnose(y, lagged.x, w, design.offset).multipliers
        self._rows = rows = {
            "OLS": {"logll": ols.logll, "aic": 2 * (k + 1) - 2 * ols.logll},
            "Moran's I of residuals": {"statistic": ols.moran, "p_value": ols.moran_p},
        }
        for name, statistic in multipliers.items():
            rows[name] = _row(hypotheses.chi_squared(statistic, 1, "", "score"))
        by_aic = _lower_aic(*(_height(fit)["aic"] for fit in self.fits.values()))
        self._is_tie = by_aic is None
        self.preferred, reason = _decide(rows, alpha, by_aic)
        if robust and self.preferred != "ols":
            # The LM tests take variances as equal, and reject too often if they differ.
            chosen = self.fits[self.preferred].estimator
            check = hypotheses.dependence(chosen, "robust")[0]
            if check.p_value >= alpha:
                self.preferred = "ols"
                reason = (
                    "an LM test rejects, but not once unequal variances are allowed for"
                    f" ({p_text(check.p_value)})"
                )
        self.spatial, choice = self.preferred, f"the {self.preferred} model"
        if self.preferred == "ols":
            self.spatial, choice = by_aic or "error", "OLS"
        self.sentence = f"Use {choice}: {reason}."

    def rows(self) -> dict[str, dict[str, float]]:
        """Of the table. The choice needs none of the costly ones, which come last."""
        rows = dict(self._rows)
        for name, fit in self.fits.items():
            rows[f"{name} model"] = _height(fit)
            tested = self.fits["lag"] if self._is_tie else fit
            for title, method in ("LR", "lr"), ("Wald", "wald"):
                test = hypotheses.dependence(tested.estimator, method)[0]
                rows[f"{title} {name}"] = _row(test)
        rows["LM error, lag residuals"] = _row(_error_left_by(self.fits["lag"]))
        self.fits["lag"].process.release()
        return rows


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
        With White's standard errors, unless ``robust`` is None.
    lag, error : ML_Lag, ML_Error
        The isotropic fits.
    model : ML_Lag or ML_Error
        The preferred one with the weights as given; if OLS is preferred, the one with
        the lower AIC.
    isotropy : HypothesisTest or None
        The default test of ``model``; None with plain weights.
    moran_mean, moran_variance : float
        Moments of the residuals' Moran's I under independence.
    """

    def __init__(self, choice: LagOrError) -> None:
        self._choice, self.preferred = choice, choice.preferred
        self.lag = present(ML_Lag, choice.fits["lag"])
        self.error = present(ML_Error, choice.fits["error"])
        self.moran_mean = float(choice.ols.moran_mean)
        self.moran_variance = float(choice.ols.moran_variance)
        self.model: SpatialModel = getattr(self, choice.spatial)
        self.isotropy = None
        self.recommendation = choice.sentence
        self._of_isotropy = {}
        if len(terms := choice.design.sample.blocks[0]) > 1:
            name = choice.spatial
            fit = _divided(choice.fits[name], terms)
            if self.preferred == "ols" and fit.isotropy.p_value < choice.alpha:
                fits = {
                    own: fit if own == name else _divided(plain, terms)
                    for own, plain in choice.fits.items()
                }
                name = _lower_aic(*(_height(f)["aic"] for f in fits.values())) or name
                fit, self.preferred = fits[name], name
                self.recommendation = (
                    f"Use the {name} model, which has the lower AIC with these terms:"
                    " the LM tests miss a dependence whose directions cancel."
                )
            self.model = present(type(getattr(self, name)), fit)
            self.isotropy = fit.isotropy
            row = _row(fit.isotropy) | _height(fit)
            self._of_isotropy[f"isotropy of the {name} model"] = row
            self.recommendation += f" {fit.finding}"

    @cached_property
    def table(self) -> pd.DataFrame:
        with one_blas_thread():
            rows = self._choice.rows() | self._of_isotropy
        return pd.DataFrame(list(rows.values()), list(rows), _COLUMNS, float)

    @cached_property
    def ols(self) -> "OLS":
        design = self._choice.design
        sample, names = design.sample, design.recipe.names
        y, x = map(sample.alignment.to_caller, (sample.y_less_offset, design.x))
        return spreg_ols(y[:, None], x, sample.name_y, names[1:], self.lag.robust)

    def _caption(self) -> str:
        return f"Choice of model for {self.lag.name_y}, n = {self.lag.n}"

    def _remark(self) -> str:
        return self.recommendation


def select_model(
    y: ColumnLike,
    x: TableLike | None,
    w: ModelWeights,
    *,
    alpha: float = 0.05,
    robust: str | None = "white",
    unit_free: bool = True,
    islands: str = "warn",
    missing: str = "raise",
    missing_codes: MissingCodes = "auto",
    match: str | None = None,
    name_y: str | None = None,
    name_x: list[str] | None = None,
) -> ModelSelection:
    """Choose among OLS, the lag and the error model, then test for a direction.

    If neither LM test rejects, OLS stands. If one does, its model is chosen. If both
    do, the robust LM tests decide, and AIC where they cannot. Without regressors the
    two are usually one model, and the error model is named. Unless ``robust`` is
    None, OLS also stands if allowing for unequal variances leaves no dependence. It
    does not stand if directional weights find a direction.

    Parameters
    ----------
    y, x, robust, unit_free, islands, missing, missing_codes, match, name_y, name_x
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
    sample = read_sample(
        y,
        x,
        [as_terms(w)],
        missing,
        name_y,
        name_x,
        match=match,
        missing_codes=missing_codes,
    )
    return select_for(prepare(sample, islands=islands), alpha, unit_free, robust)


def select_for(
    design: Design, alpha: float, unit_free: bool, robust: str | None
) -> ModelSelection:
    """:func:`select_model`, once the data have been read."""
    check_number("alpha", alpha, 0, 1)
    check_flag("unit_free", unit_free)
    choice = LagOrError(design, alpha, unit_free=unit_free, robust=is_robust(robust))
    selection = ModelSelection(choice)
    if selection.isotropy is None:  # not for the report, which has its own test
        selection.recommendation += (
            " Pass directional weights to test whether dependence has a direction."
        )
    announce_fit(fit_of(selection.model))
    return selection


def _divided(plain: Fit, terms: Terms) -> Fit:
    return Fit(plain.estimator.on(plain.design.with_terms(terms)))


def _height(fit: Fit) -> dict[str, float]:
    logll = cast(float, fit.estimate.logll)
    return {"logll": logll, "aic": 2 * (len(fit.names) + 1) - 2 * logll}


def _row(test: hypotheses.HypothesisTest) -> dict[str, float]:
    return {"statistic": test.statistic, "df": test.df, "p_value": test.p_value}


def _error_left_by(lag: Fit) -> hypotheses.HypothesisTest:
    """The LM test on a lag model's residuals: the score test of lambda = 0 in SAC."""
    system, errors = lag.process.systems[0], lag.residuals
    w, rho = system.terms[0], lag.r[0] or 1e-12
    pattern = system.pattern if (system.pattern.reverse >= 0).all() else None
    pattern = pattern or Pattern(sparse.csr_array(abs(w) + abs(w.T)).sorted_indices())
    forth, back = (pattern.values_of(m) for m in (w, w.T))
    if system.root is not None:  # the same trace, from a factor of half the size
        ratio = (system.root[pattern.rows] / system.root[pattern.columns]) ** 2
        back = forth * (ratio + 1 / ratio) / 2
    both = System(pattern, np.column_stack([forth, back]))
    # W inv(A) is (inv(A) - I) / rho, so tr((W + W') W inv(A)) needs inv(A) on links.
    shared = both.known_factor(np.array([rho, 0])).traces.sum() / rho
    own = (system.null_products + system.null_cross_products).item()
    slope = errors @ (w @ errors) / np.mean(errors**2)
    estimator = cast(MaximumLikelihood, lag.estimator)
    information = estimator.likelihood.information(estimator.peaks.peak.point)
    score = slope**2 / (own - shared**2 / information.profile.item())
    return hypotheses.chi_squared(score, 1, "the errors are independent", "score")


def _lower_aic(lag: float, error: float) -> str | None:
    """None for a tie: with no regressor and equal row sums, the two are one model."""
    if np.isclose(lag, error, rtol=1e-11, atol=2e-7):
        return None
    return "lag" if lag < error else "error"


def _decide(
    rows: dict[str, dict[str, float]], alpha: float, by_aic: str | None
) -> tuple[str, str]:
    def p_values(test: str) -> dict[str, float]:
        return {name: rows[f"{test} {name}"]["p_value"] for name in ("lag", "error")}

    def shown(test: str) -> str:
        return "; ".join(f"{name} {p_text(p)}" for name, p in p_values(test).items())

    plain = [name for name, p in p_values("LM").items() if p < alpha]
    robust = [name for name, p in p_values("robust LM").items() if p < alpha]
    if not plain:
        reason = f"neither LM test finds dependence in its residuals ({shown('LM')})"
        return "ols", reason
    if by_aic is None:
        return "error", "there is dependence, and the lag model fits exactly as well"
    if len(plain) == 1:
        choice, reason = plain[0], f"only its LM test rejects ({shown('LM')})"
    elif len(robust) == 1:
        choice, reason = robust[0], "both LM tests reject, but only its robust one does"
        reason += f" ({shown('robust LM')})"
    elif robust:
        choice = max(robust, key=lambda name: rows[f"robust LM {name}"]["statistic"])
        reason = (
            "both robust LM tests reject, which hints at a Durbin or SAC model, but its"
            " statistic is the larger"
        )
    else:
        choice = by_aic
        reason = "both LM tests reject, the robust ones do not separate the two models"
    if choice == by_aic:
        return choice, f"{reason}, and it has the lower AIC"
    return choice, f"{reason}, though the {by_aic} model has the lower AIC"
