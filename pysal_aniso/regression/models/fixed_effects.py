"""The lag and the error model for panels, with fixed effects."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysal_aniso._kernels.threads import threads_for
from pysal_aniso._limits import require_draws
from pysal_aniso.inputs.argument_types import ColumnLike, GeometryLike, TableLike
from pysal_aniso.inputs.formulas import refuse_case_weights
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.options import (
    check_choice,
    check_count,
    check_flag,
    check_number,
)
from pysal_aniso.regression.design.clusters import read_clusters
from pysal_aniso.regression.design.panel import (
    panel_from_formula,
    read_panel,
    with_levels,
    with_offset,
)
from pysal_aniso.regression.design.within import prepare_panel
from pysal_aniso.regression.estimators.ml.optimiser import TOLERANCE
from pysal_aniso.regression.estimators.ml.panel_estimator import FixedEffects
from pysal_aniso.regression.inference.covariance import covariance_title
from pysal_aniso.regression.processes.autoregression import Error, Lag
from pysal_aniso.regression.processes.base import Process
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.regression.results.panel_fit import PanelFit
from pysal_aniso.regression.results.result import Result, announce_fit, present
from pysal_aniso.regression.results.summary import Sections, summarise
from pysal_aniso.resampling.seeds import Seed, generator
from pysal_aniso.weights.directional import ModelWeights, as_terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PanelModel(Result):
    """What the panel models share. ``ML_LagFE`` documents it."""

    _process_type: ClassVar[type[Process]]
    _fit: PanelFit

    def __init__(
        self,
        y: TableLike,
        x: TableLike | None,
        w: ModelWeights,
        slx_lags: int = 0,
        slx_vars: str | Sequence[bool] = "all",
        time_effects: bool = True,
        epsilon: float = 1e-7,
        vm: bool = False,
        name_y: str | list[str] | None = None,
        name_x: list[str] | None = None,
        name_w: str | None = None,
        name_ds: str | None = None,
        latex: bool = False,
        *,
        cluster: str | ColumnLike | None = "unit",
        offset: ArrayLike | None = None,
        lagged_y: str = "correct",
        missing: str = "raise",
        missing_codes: MissingCodes = "auto",
        islands: str = "warn",
        match: str | None = None,
        slx_by_direction: bool = False,
    ) -> None:
        tolerance = min(TOLERANCE, 100 * check_number("epsilon", epsilon, 0) ** 2)
        terms = as_terms(w)
        with threads_for(len(terms.system.values)):
            design = prepare_panel(
                with_offset(read_panel(y, x, terms.n, name_y, name_x), y, offset),
                terms,
                period_effects=check_flag("time_effects", time_effects),
                lagged_y=lagged_y,
                missing=missing,
                missing_codes=missing_codes,
                islands=islands,
                match=match,
                slx_lags=slx_lags,
                slx_vars=slx_vars,
                slx_by_direction=slx_by_direction,
            )
            design.sample.blocks[0].require_some_nearer()
            process = self._process_type(design.sample.blocks)
            clusters = read_clusters(cluster, design)
            fit = PanelFit(FixedEffects(design, process, clusters, tolerance))
            sections = Sections(covariance=bool(vm), latex=bool(latex))
            self._show(fit, sections, name_w, name_ds)
            announce_fit(fit)

    def _show(
        self, fit: Fit, sections: Sections, name_w: str | None, name_ds: str | None
    ) -> Self:
        self.t, self._df = fit.sample.y.shape[1], fit.design.covariance_df
        self.information = fit.estimate.covariance.name
        return super()._show(fit, sections, name_w, name_ds)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        w: ModelWeights,
        *,
        unit: Hashable | None = None,
        period: Hashable | None = None,
        **options: Any,
    ) -> Self:
        """Fit a formula such as ``"np.log(y) ~ x"`` to long data, in any row order.

        ``unit`` and ``period`` name columns or index levels; without them the index
        must be (unit, period). ``options`` are those of the constructor, and
        ``cluster`` may also name a column. The formula runs as Python code.
        """
        refuse_case_weights(options)
        missing, cluster = options.get("missing", "raise"), options.get("cluster")
        codes = options.get("missing_codes", "auto")
        panel = panel_from_formula(formula, data, unit, period, missing, codes)
        if isinstance(cluster, str) and cluster not in ("unit", "period"):
            frame = with_levels(data)
            check_choice("cluster", cluster, ["unit", "period", *frame.columns])
            column = frame[cluster].set_axis(panel.keys)
            options["cluster"] = "period" if cluster == panel.periods.name else column
        elif isinstance(cluster, pd.Series) and cluster.index.equals(data.index):
            options["cluster"] = cluster.set_axis(panel.keys)
        return cls(panel, None, w, **options)

    def _column(self, values: np.ndarray) -> np.ndarray:
        return values[self._fit.cells][:, None]

    @property
    def index(self) -> pd.Index:
        """The (unit, period) of each row of ``y``, ``u`` and the other columns."""
        panel, (units, periods) = self._fit.design.panel, self._fit.cells
        assert panel.units is not None
        levels = panel.units.to_flat_index()[units], panel.periods[periods]
        return pd.MultiIndex.from_arrays(levels)

    @property
    def x(self) -> np.ndarray:
        """The regressors and their lags, demeaned."""
        return self._fit.design.x[self._fit.cells]

    @property
    def mu_i(self) -> np.ndarray:
        """The effect of each unit, n x 1.

        The units are in the order of wide data, or for long data of the weights. Any
        period effects are taken to have a mean of zero.
        """
        fit, panel = self._fit, self._fit.design.panel
        y, x = panel.y.mean(axis=1), panel.x.mean(axis=1)
        x = fit.design.recipe.build(x, fit.sample.blocks[0])
        effects = fit.process.multiplier.undo(fit.r, y) - x @ fit.beta
        if panel.offset is not None:
            effects -= panel.offset.mean(axis=1)
        return fit.sample.alignment.to_caller(effects)[:, None]

    @property
    def fixed_effects(self) -> np.ndarray:
        """spreg's other name for ``mu_i``."""
        return self.mu_i

    @property
    def mean_mu_i(self) -> float:
        """The mean of ``mu_i``."""
        return float(self.mu_i.mean())

    @cached_property
    def _one_period(self) -> Result:
        return present(Result, Fit(self._fit.estimator))

    def shock(self, unit: Hashable) -> pd.Series:
        """The change in a period's y when the innovation of one unit rises by one."""
        return self._one_period.shock(unit)

    def plot_shock(
        self,
        unit: Hashable,
        ax: "Axes | None" = None,
        *,
        geometry: GeometryLike | None = None,
    ) -> "Axes":
        """Map :meth:`shock`. ``geometry`` is needed only if the weights have none."""
        return self._one_period.plot_shock(unit, ax, geometry=geometry)

    def correlation(self, units: Iterable[Hashable] | None = None) -> pd.DataFrame:
        """The implied correlation within a period, given X and the effects."""
        return self._one_period.correlation(units)

    def simulate(self, replications: int = 1, seed: Seed = None) -> pd.DataFrame:
        """Draw y, with the fitted effects and independent normal innovations.

        The rows are those of ``index``, and each column is a draw.
        """
        fit, rng = self._fit, generator(seed)
        mean, draws = fit.design.panel.y - fit.noise, []
        require_draws(
            check_count("replications", replications), "replications", kept=mean.size
        )
        for _ in range(replications):
            shocks = rng.standard_normal(mean.shape)
            draws.append(self._column(mean + fit.deviations(shocks)))
        return pd.DataFrame(np.hstack(draws), self.index)

    def predict(self, *arguments: object, **options: object) -> NoReturn:
        """Not offered: the effects of other units and periods are not known."""
        raise NotImplementedError(
            "A fixed-effects fit does not predict, since the effects of other units "
            "and periods are not known. predy and predy_e hold the demeaned fitted "
            "values, and impacts() the effect of changing x."
        )

    def correlogram(self, *arguments: object, **options: object) -> NoReturn:
        """Not offered: a correlogram is of one cross-section."""
        raise NotImplementedError(
            "A correlogram is of one cross-section. Pass one period of e_filtered, "
            "whose rows are labelled by .index, to Correlogram."
        )

    @cached_property
    def summary(self) -> str:
        """The fit as text, in spreg's manner, ending with the finding."""
        fit, design = self._fit, self._fit.design
        facts = {
            "Data set": self.name_ds,
            "Weights matrix": self.name_w,
            "Weights scaling": fit.sample.blocks[0].neighbours.scaling,
            "Dependent Variable": self.name_y,
            "Fixed effects": "unit and period" if design.within.rank else "unit",
            "Standard errors": covariance_title(self.information),
            "Pseudo R-squared": self.pr2,
            "Sigma-square": self.sig2,
            "Units x periods": f"{fit.process.n} x {self.t}",
            "Number of Observations": self.n,
            "Number of Variables": self.k,
            "Degrees of Freedom": design.observations - self.k,
            "Log likelihood": self.logll,
            "Akaike info criterion": self.aic,
            "Schwarz criterion": self.schwarz,
        }
        if self._df < np.inf:
            facts["Probabilities from"] = f"t, F; {self._df:.0f} df"
        return summarise(fit, facts, self.output, self._sections, [])


class ML_LagFE(PanelModel):
    r"""The spatial lag model for a panel, with an effect for each unit and period.

    .. math:: y_t = S y_t + X_t\beta + \mu + \alpha_t + \varepsilon_t,
        \qquad S = \sum_j r_j W_j

    With plain weights and ``time_effects=False`` the coefficients are those of
    ``spreg.ML_LagFE``. The units' effects cost one period, so ``sig2``, ``logll``,
    standard errors and tests count T - 1.
    The other attributes and methods are those of :class:`SpatialModel`.

    Parameters
    ----------
    y : array, Series or DataFrame
        Wide, n x T. Or long, nT x 1: one period after another, each in the order of
        the weights, or in any order if the index is (unit, period).
    x : array, DataFrame or None
        Wide, n x kT, with all periods of one regressor side by side; or long, nT x k.
        Regressors that the effects absorb are left out, with a warning.
    w : DirectionalWeights, dict, W, Graph or scipy sparse
        For the n units.
    epsilon, spat_impacts, vm, name_y, name_x, name_w, name_ds, latex
        As in spreg. The error model has no ``spat_impacts``.
    time_effects : bool
        Allow for a shock common to all units in each period. These effects are swept
        out, and have no coefficients. spreg fits dummies instead, which bias the
        spatial coefficient downwards among few units; ``C(year)`` in a formula does so.
    offset : array, Series or DataFrame, optional
        A regressor whose slope is fixed at 1, in the layout of y.
    cluster : {"unit", "period", None} or labels
        "unit" allows for unequal variances and any correlation over time. A label for
        each unit (or each long row) also allows for correlation within its group.
        "period" allows for any correlation within a period, and none over time. The
        coefficients stay the same, so the spatial ones take up any correlation between
        neighbours. Every interval and test is clustered, and refers to t or F.
        None takes the errors as independent, as spreg does.
    lagged_y : {"correct", "allow"}
        A regressor that holds an earlier y biases the fit. "correct" takes that bias
        out by a jackknife, and refuses a panel that is too short for that, which
        :class:`SpaceTime` can fit. "allow" keeps the bias, as spreg does.
    missing : {"raise", "drop"}
        What to do with units that lack a row or a value in any period.
    missing_codes, islands, match, slx_lags, slx_vars, slx_by_direction
        As in :class:`SpatialModel`.

    Attributes
    ----------
    n, t : int
        Number of observations, units times periods, and of periods.
    y, x, u, predy, predy_e, e_pred, e_filtered : array
        Demeaned and long. Long data keep their row order, and ``index`` labels it.
    mean_y, std_y : float
        Of the demeaned y, so ``mean_y`` is 0 but for rounding.
    information : str
        What the standard errors rest on: "expected", or how they are clustered.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> axes = aniso.AxisWeights(w, plots)
    >>> seasons = aniso.ML_Lag(plots["yield"], None, axes).simulate(5, seed=0)
    >>> model = aniso.ML_LagFE(seasons, None, axes)
    >>> model.n, model.t, model.information
    (2500, 5, 'clustered by unit')
    """

    _process_type = Lag

    def __init__(
        self,
        y: ArrayLike,
        x: ArrayLike | None,
        w: ModelWeights,
        slx_lags: int = 0,
        slx_vars: str | Sequence[bool] = "all",
        time_effects: bool = True,
        epsilon: float = 1e-7,
        spat_impacts: str | Sequence[str] | None = "simple",
        vm: bool = False,
        name_y: str | list[str] | None = None,
        name_x: list[str] | None = None,
        name_w: str | None = None,
        name_ds: str | None = None,
        latex: bool = False,
        *,
        cluster: str | ColumnLike | None = "unit",
        offset: ArrayLike | None = None,
        lagged_y: str = "correct",
        missing: str = "raise",
        missing_codes: MissingCodes = "auto",
        islands: str = "warn",
        match: str | None = None,
        slx_by_direction: bool = False,
    ) -> None:
        sections = Sections.from_spreg(vm, True, spat_impacts, latex)
        super().__init__(
            y,
            x,
            w,
            slx_lags,
            slx_vars,
            time_effects,
            epsilon,
            vm,
            name_y,
            name_x,
            name_w,
            name_ds,
            latex,
            cluster=cluster,
            offset=offset,
            lagged_y=lagged_y,
            missing=missing,
            missing_codes=missing_codes,
            islands=islands,
            match=match,
            slx_by_direction=slx_by_direction,
        )
        self._sections = sections


class ML_ErrorFE(PanelModel):
    r"""The spatial error model for a panel, with an effect for each unit and period.

    .. math:: y_t = X_t\beta + \mu + \alpha_t + u_t, \qquad u_t = S u_t + \varepsilon_t

    With plain weights and ``time_effects=False`` the coefficients are those of
    ``spreg.ML_ErrorFE``. A covariance barely tells a direction from its opposite, so
    prefer axes or even harmonics.
    See :class:`ML_LagFE` for the arguments and attributes.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> axes = aniso.AxisWeights(w, plots)
    >>> seasons = aniso.ML_Error(plots["yield"], None, axes).simulate(5, seed=0)
    >>> model = aniso.ML_ErrorFE(seasons, None, axes)
    >>> model.spatial.round(1).to_dict()
    {'W-E': 0.1, 'S-N': 0.2}
    """

    _process_type = Error
