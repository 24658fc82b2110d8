"""The risk of a portfolio whose parts move together."""

from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pysal_aniso._display import some
from pysal_aniso.inputs.argument_types import ColumnLike
from pysal_aniso.inputs.options import check_count, check_number
from pysal_aniso.inputs.values import as_column
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.regression.results.result import Result, fit_of
from pysal_aniso.resampling.runner import replicate
from pysal_aniso.resampling.seeds import Seed

_BLOCK_ENTRIES = 500_000


def portfolio_risk(
    model: Result,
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
    :math:`\sum_i a_i (\mu_i - y_i)`, which is normal. With ``coverage`` c it is the
    area-yield indemnity :math:`\sum_i a_i \max(c \mu_i - y_i, 0)`, which is simulated,
    with the same draws for both fits. The parameters are taken as known.

    Parameters
    ----------
    model : SpatialModel
        For an indemnity, y must be the yield itself and not its logarithm.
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
    if not isinstance(model, Result):
        raise TypeError(
            "model must be one of this package's regressions on weights for a"
            f" cross-section, such as ML_CAR or ML_Error, not {type(model).__name__}."
        )
    if fit_of(model).sample.y.ndim > 1:
        raise TypeError("model must be fitted to one cross-section, not to a panel.")
    if fit_of(model).sample.family != "gaussian":
        raise TypeError(
            "model must be Gaussian. For a total of counts, add up model.simulate()."
        )
    check_number("alpha", alpha, 0, 1)
    fits = [own := fit_of(model), own.isotropic]
    for fit in fits:
        fit.estimate.require_admissible("risk")
    amounts = _per_unit(own, exposure, "exposure")
    if coverage is None:
        if expected is not None:
            raise ValueError(
                "expected sets the guarantee of an indemnity, so it needs coverage."
            )
        rows = [_normal_loss(fit, amounts, alpha) for fit in fits]
    else:
        if check_number("coverage", coverage, 0) > 1.5:
            raise ValueError(f"coverage is a share, such as 0.9, not {coverage}.")
        if check_count("replications", replications) * alpha < 1:
            raise ValueError(
                f"alpha={alpha} needs at least {1 / alpha:.0f} replications, and many"
                " more to be precise."
            )
        levels = [
            fit.mean if expected is None else _per_unit(own, expected, "expected")
            for fit in fits
        ]
        idle = (levels[0] <= 0) & (amounts != 0)
        if idle.any():
            raise ValueError(
                "An indemnity needs positive expected yields, which units"
                f" {some(own.sample.labels(idle))} do not have. If y is"
                " detrended, pass expected=."
            )
        size = int(np.clip(_BLOCK_ENTRIES // model.n, 1, 500))
        work = partial(
            _indemnities,
            fits,
            amounts,
            [(1 - coverage) * level for level in levels],
            size,
        )
        runs = replicate(
            work,
            -(-replications // size),
            seed=seed,
            n_jobs=n_jobs,
            description="losses",
        )
        rows = [
            _sampled_loss(losses[:replications], alpha)
            for losses in np.hstack(runs.results)
        ]
    return pd.DataFrame(
        rows,
        ["directional", "isotropic"],
        ["mean", "std", "value_at_risk", "expected_shortfall"],
    )


def _per_unit(fit: Fit, values: Any, name: str) -> np.ndarray:
    """One value for each fitted unit, in the order of the weights."""
    if isinstance(values, Real):
        return np.full(fit.n, check_number(name, values))
    column = as_column(values, name)
    column.require_finite("Use 0 for a unit with none.")
    rows = fit.design.rows_in(column.index, len(column), name)
    left_out = np.setdiff1d(np.flatnonzero(column.values), rows)
    if name == "exposure" and len(left_out):
        raise ValueError(
            f"exposure is not zero for {some(column.rows[left_out])}, which were"
            " dropped from the model. Set it to 0 for them, or leave them out."
        )
    return fit.sample.alignment.to_weights(column.values[rows, 0])


def _normal_loss(fit: Fit, amounts: np.ndarray, alpha: float) -> list[float]:
    spread = np.sqrt(fit.estimate.sig2) * np.linalg.norm(
        fit.process.unfilter(fit.r, amounts, True)
    )
    z = ndtri(1 - alpha)
    return [
        0.0,
        spread,
        z * spread,
        spread * np.exp(-z * z / 2) / np.sqrt(2 * np.pi) / alpha,
    ]


def _indemnities(
    fits: list[Fit],
    amounts: np.ndarray,
    deductibles: list[np.ndarray],
    size: int,
    rng: np.random.Generator,
) -> np.ndarray:
    noise = rng.standard_normal((len(amounts), size))
    falls = (
        np.sqrt(fit.estimate.sig2) * fit.process.unfilter(fit.r, noise) for fit in fits
    )
    return np.array(
        [
            amounts @ np.maximum(fall - d[:, None], 0)
            for fall, d in zip(falls, deductibles)
        ]
    )


def _sampled_loss(losses: np.ndarray, alpha: float) -> list[float]:
    limit = np.quantile(losses, 1 - alpha, method="inverted_cdf")
    # This form of the tail mean holds even when many losses tie at zero.
    shortfall = limit + np.maximum(losses - limit, 0).mean() / alpha
    return [losses.mean(), losses.std(ddof=1), limit, shortfall]
