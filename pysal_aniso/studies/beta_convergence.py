"""Beta-convergence: do units that start low grow faster?"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pysal_aniso._display import Tabular, p_text, some
from pysal_aniso.inputs.argument_types import ColumnLike
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.options import check_number
from pysal_aniso.inputs.values import as_column
from pysal_aniso.regression.design.design import prepare
from pysal_aniso.regression.design.sample import read_sample
from pysal_aniso.regression.inference.hypotheses import LEVEL
from pysal_aniso.regression.models.maximum_likelihood import SpatialModel
from pysal_aniso.regression.results.coefficients import two_sided
from pysal_aniso.weights.directional import ModelWeights, as_terms

from .model_selection import ModelSelection, select_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BetaConvergence(Tabular):
    """The result of :func:`beta_convergence`.

    Attributes
    ----------
    table : DataFrame
        For OLS, the lag and the error model: ``beta``, ``std_err``, ``p_value``,
        ``speed`` and ``half_life``.
    beta, speed, half_life : float
        Those of the preferred model. Speed is NaN unless beta > -1, and the half-life
        is infinite unless beta < 0.
    selection : ModelSelection
    recommendation : str
    """

    def __init__(self, selection: ModelSelection, periods: float) -> None:
        self.selection = selection
        fits = selection.lag, selection.error
        slope, of_slope = _line(selection.lag)
        beta = np.array([slope, *(fit.betas[1, 0] for fit in fits)])
        error = np.array([of_slope, *(fit.std_err[1] for fit in fits)])
        speed = -np.log1p(np.where(beta > -1, beta, np.nan)) / periods
        half_life = np.full(3, np.inf)
        np.divide(np.log(2), speed, out=half_life, where=~(speed <= 0))
        columns = {"beta": beta, "std_err": error, "p_value": two_sided(beta / error)}
        columns |= {"speed": speed, "half_life": half_life}
        models = pd.Index(["ols", "lag", "error"], name="model")
        self.table = pd.DataFrame(columns, models)
        chosen = self.table.loc[selection.preferred]
        self.beta, self.speed, self.half_life = chosen[["beta", "speed", "half_life"]]
        evidence = f"beta = {self.beta:.3g}, {p_text(chosen['p_value'])}"
        if not chosen["p_value"] < LEVEL:
            verdict = f"There is no clear convergence or divergence ({evidence})."
        elif self.beta > 0:
            verdict = f"The units diverge ({evidence})."
        elif self.beta <= -1:
            verdict = f"The units that started low overtook the others ({evidence})."
        else:
            span = "times the span of the data" if periods == 1 else "periods"
            verdict = (
                f"The units converge ({evidence}), with a half-life of"
                f" {self.half_life:.3g} {span}."
            )
        self.recommendation = f"{verdict} {selection.recommendation}"

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw growth against the initial level, with the fitted slopes."""
        from pysal_aniso.plotting.studies import plot_growth

        fit, preferred = self.selection.lag, self.selection.preferred
        return plot_growth(fit.x[:, 1], fit.y[:, 0], self.table["beta"], preferred, ax)

    def _caption(self) -> str:
        return f"Beta-convergence, n = {self.selection.lag.n}"

    def _remark(self) -> str:
        return self.recommendation


def _line(fit: SpatialModel) -> tuple[float, float]:
    """The least-squares slope and its error, which is HC2 if the fit's are robust."""
    x, y = (values - values.mean() for values in (fit.x[:, 1], fit.y[:, 0]))
    slope, leverage = x @ y / (x @ x), 1 / fit.n + x**2 / (x @ x)
    squares = (y - slope * x) ** 2
    variances = squares / (1 - leverage) if fit.robust else squares.sum() / (fit.n - 2)
    return slope, np.sqrt(np.sum(x**2 * variances)) / (x @ x)


def beta_convergence(
    y0: ColumnLike,
    y1: ColumnLike,
    w: ModelWeights,
    *,
    periods: float = 1,
    alpha: float = 0.05,
    robust: str | None = "white",
    unit_free: bool = True,
    islands: str = "warn",
    missing: str = "raise",
    missing_codes: MissingCodes = "auto",
    match: str | None = None,
) -> BetaConvergence:
    r"""Regress growth on the initial level, choosing the model by :func:`select_model`.

    .. math:: \log(y_1 / y_0) = \alpha + \beta \log y_0 + u

    The speed is :math:`-\log(1 + \beta) / T`, and the half-life :math:`\log 2` over it.

    Parameters
    ----------
    y0, y1 : array or Series
        Positive levels at the start and at the end.
    w, alpha, robust, unit_free, islands, missing, missing_codes, match
        As for :func:`select_model`.
    periods : float
        The time T between them, in the unit wanted for the speed and the half-life.

    Examples
    --------
    >>> import libpysal, pandas as pd, pysal_aniso as aniso
    >>> income = pd.read_csv(libpysal.examples.get_path("usjoin.csv"))
    >>> w = libpysal.io.open(libpysal.examples.get_path("states48.gal")).read()
    >>> w.transform = "r"
    >>> start, end = income["1929"].to_numpy(), income["2009"].to_numpy()
    >>> aniso.beta_convergence(start, end, w, periods=80).beta < 0
    True
    """
    check_number("periods", periods, 0)
    as_column(y1, "y1")  # as regressors, several columns or dates would pass
    levels = read_sample(
        y0,
        y1,
        [as_terms(w)],
        missing,
        name_y="y0",
        name_x=["y1"],
        roles=("y0", "y1"),
        match=match,
        missing_codes=missing_codes,
    )
    for name, values in ("y0", levels.y), ("y1", levels.x[:, 0]):
        if (values <= 0).any():
            raise ValueError(
                f"{name} must be positive to have a logarithm, and is not in rows"
                f" {some(levels.labels(values <= 0))}. Set those to NaN and pass"
                " missing='drop'."
            )
    start, end = np.log(levels.y), np.log(levels.x[:, 0])
    growth = replace(levels, y=end - start, name_y="growth")
    sample = replace(growth, x=start[:, None], names_of_x=["log_initial"])
    selection = select_for(prepare(sample, islands=islands), alpha, unit_free, robust)
    return BetaConvergence(selection, periods)
