"""The risk of a portfolio whose parts move together."""

import re
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import norm

from pysal_aniso._display import some
from pysal_aniso._limits import require_draws
from pysal_aniso.inputs.argument_types import ColumnLike
from pysal_aniso.inputs.options import check_count, check_number
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.regression.results.result import Result, fit_of
from pysal_aniso.resampling.runner import replicate
from pysal_aniso.resampling.seeds import Seed

from .panel_dependence import PanelDependence
from .pooled_fit import PeriodFit, PooledFit, pooled_of
from .risk_draws import MapRisk, PanelRisk, Risk

_BLOCK_ENTRIES = 500_000


def portfolio_risk(
    model: Result | PanelDependence | PooledFit,
    exposure: ColumnLike,
    *,
    alpha: float = 0.05,
    coverage: float | None = None,
    expected: ColumnLike | None = None,
    replications: int = 20_000,
    seed: Seed = None,
    n_jobs: int = 1,
) -> pd.DataFrame:
    r"""The loss on an exposure, under a directional fit and under the isotropic one.

    With exposure :math:`a` and expected values :math:`\mu`, the loss is the shortfall
    :math:`\sum_i a_i (\mu_i - y_i)`. With ``coverage`` c it is the area-yield
    indemnity :math:`\sum_i a_i \max(c \mu_i - y_i, 0)`. Both fits have the same draws,
    and their parameters are taken as known.

    Much of a portfolio's risk is a bad year for all units at once, and only a panel
    shows how bad. Each draw takes that shock and the variance from one of its periods,
    and the pattern around it from the pooled fit. A model that was fitted to one map
    alone gives the risk of that pattern, and none of the shock.

    Parameters
    ----------
    model : PanelDependence or SpatialModel
        A panel's ``pooled`` fit, or one of its ``models``, serves too. For an
        indemnity, y must be the yield itself and not its logarithm.
    exposure : array, Series or float
        Money lost for each unit that y falls, such as area times price. A bare array
        is in the row order of the model's y; a number applies to every unit.
    alpha : float
        Value at risk is the loss exceeded with this probability, and expected
        shortfall is the mean of such losses.
    coverage : float, optional
        The insured share of the expected yield, such as 0.9.
    expected : array, Series or float, optional
        Expected yields, if they are not the model's: when y is a detrended yield, say.
        Those of a panel are each unit's trend in the last period.
    replications, seed, n_jobs
        For the simulation.

    Returns
    -------
    DataFrame
        Rows ``directional`` and ``isotropic``, alike for plain weights. Columns
        ``mean``, ``std``, ``value_at_risk`` and ``expected_shortfall``.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> model = aniso.ML_CAR(plots["yield"], None, aniso.AxisWeights(w, plots))
    >>> column = (plots["lon"] == plots["lon"].min()).astype(float)
    >>> risk = aniso.portfolio_risk(model, column)["std"]
    >>> bool(risk["directional"] > risk["isotropic"])
    True
    """
    check_number("alpha", alpha, 0, 1)
    risk = _risk_of(model)
    amounts = risk.per_unit(exposure, "exposure")
    deductibles = None
    if coverage is not None:
        if check_number("coverage", coverage, 0) > 1.5:
            raise ValueError(f"coverage is a share, such as 0.9, not {coverage}.")
        if isinstance(risk, MapRisk):
            _refuse_transformed(risk.fits[0])
        levels = risk.levels
        if expected is not None:
            levels = [risk.per_unit(expected, "expected")] * 2
        if (idle := ~(levels[0] > 0) & (amounts != 0)).any():
            raise ValueError(
                "An indemnity needs positive expected yields, which units"
                f" {some(risk.rows.index[risk.rows.to_caller(idle)])} do not have. If y"
                " is detrended, pass expected=."
            )
        deductibles = [(1 - coverage) * np.nan_to_num(level) for level in levels]
    elif expected is not None:
        raise ValueError(
            "expected sets the guarantee of an indemnity, so it needs coverage."
        )
    if coverage is None and isinstance(risk, MapRisk):
        rows = [_normal_loss(fit, amounts, alpha) for fit in risk.fits]
    else:
        if check_count("replications", replications) * alpha < 1:
            raise ValueError(
                f"alpha={alpha} needs at least {1 / alpha:.0f} replications, and many"
                " more to be precise."
            )
        require_draws(
            replications,
            "replications",
            kept=2,
            seconds=3e-8 * len(amounts),
            n_jobs=n_jobs,
        )
        size = int(np.clip(_BLOCK_ENTRIES // len(amounts), 1, 500))
        runs = replicate(
            partial(_losses, risk, amounts, deductibles, size),
            -(-replications // size),
            seed=seed,
            n_jobs=n_jobs,
            description="losses",
        )
        losses = np.hstack(runs.results)[:, :replications]
        rows = [_sampled_loss(own, alpha) for own in losses]
    columns = ["mean", "std", "value_at_risk", "expected_shortfall"]
    return pd.DataFrame(rows, ["directional", "isotropic"], columns)


def _risk_of(model: object) -> Risk:
    if isinstance(model, PanelDependence):
        model = model.pooled
    if isinstance(model, PooledFit):
        return PanelRisk(pooled_of(model))
    if not isinstance(model, Result) or fit_of(model).sample.y.ndim > 1:
        raise TypeError(
            "model must be a PanelDependence, or one of this package's regressions on"
            " weights for a cross-section, such as ML_CAR or ML_Error, not"
            f" {type(model).__name__}."
        )
    if fit_of(model).sample.family != "gaussian":
        raise TypeError(
            "model must be Gaussian. For a total of counts, add up model.simulate()."
        )
    fit = fit_of(model)
    return PanelRisk(fit.pooled, fit) if isinstance(fit, PeriodFit) else MapRisk(fit)


def _refuse_transformed(fit: Fit) -> None:
    formula = fit.sample.formula
    if formula and re.search(r"\b(log\w*|sqrt|cbrt)\(", formula.response.code):
        raise ValueError(
            f"An indemnity is on the yield itself, and y is {fit.sample.name_y}. Fit"
            " the yield, or undo that function on the draws of model.simulate()."
        )


def _normal_loss(fit: Fit, amounts: np.ndarray, alpha: float) -> list[float]:
    spread = float(np.linalg.norm(fit.deviations(amounts, transposed=True)))
    z = norm.isf(alpha)
    return [0.0, spread, z * spread, spread * norm.pdf(z) / alpha]


def _losses(
    risk: Risk,
    amounts: np.ndarray,
    deductibles: list[np.ndarray] | None,
    size: int,
    rng: np.random.Generator,
) -> np.ndarray:
    falls = risk.falls(size, rng)
    if deductibles is not None:
        falls = [np.maximum(f - d[:, None], 0) for f, d in zip(falls, deductibles)]
    return np.array([amounts @ fall for fall in falls])


def _sampled_loss(losses: np.ndarray, alpha: float) -> list[float]:
    limit = np.quantile(losses, 1 - alpha, method="inverted_cdf")
    # This form of the tail mean holds even when many losses tie at zero.
    shortfall = limit + np.maximum(losses - limit, 0).mean() / alpha
    return [losses.mean(), losses.std(ddof=1), limit, shortfall]
