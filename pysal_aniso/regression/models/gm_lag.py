"""The spatial lag model by two-stage least squares."""

from collections.abc import Sequence
from typing import Self, cast

import numpy as np
import pandas as pd
from libpysal.graph import Graph
from libpysal.weights import W
from numpy.typing import ArrayLike
from scipy import sparse

from pysal_aniso._kernels.threads import threads_for
from pysal_aniso.inputs.argument_types import ColumnLike, TableLike, WeightsLike
from pysal_aniso.inputs.labels import is_positional
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.neighbours import Neighbours
from pysal_aniso.inputs.options import check_choice, check_flag
from pysal_aniso.regression.design.families import refuses_family
from pysal_aniso.regression.estimators.moments.least_squares import regress
from pysal_aniso.regression.estimators.moments.options import Variance
from pysal_aniso.regression.estimators.moments.two_stage import TwoStage
from pysal_aniso.regression.processes.autoregression import Lag
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.regression.results.impacts import common_factor_test
from pysal_aniso.regression.results.summary import Sections, table
from pysal_aniso.weights.directional import ModelWeights

from .maximum_likelihood import read_blocks, refuse_regimes
from .method_of_moments import MomentModel, read_design


class GM_Lag(MomentModel):
    r"""The spatial lag model by two-stage least squares.

    .. math:: y = \sum_j r_j W_j y + X\beta + Y\gamma + \varepsilon

    Each :math:`W_j y` is an endogenous regressor, instrumented by the :math:`W_j X`.
    The estimates stay consistent when variances differ. With plain weights,
    ``robust=None`` and ``unit_free=False`` this is ``spreg.GM_Lag``. It has the
    methods of :class:`SpatialModel`.

    Parameters
    ----------
    y, x, w, missing_codes
        As for :class:`SpatialModel`. ``w`` is required, and best passed by name.
    yend, q : array or DataFrame, optional
        Other endogenous regressors Y, and their instruments.
    w_lags : int
        Orders of lags among the instruments: 2 adds each :math:`W_j W X`.
    lag_q : bool
        Use the lags of ``q`` as instruments too.
    robust : {"white", "hac", "hc3", "unadjusted", None}
        The covariance, which intervals and Wald tests use. None means "unadjusted", as
        in spreg. "hc3" is White's, with each residual divided by one less its leverage.
    gwk : W, Graph or scipy sparse
        For "hac": kernel weights between 0 and 1, with 1 on the diagonal.
    sig2n_k : bool
        Divide by n - k in ``sig2``, and in the unadjusted and White covariances.
    spat_diag : bool
        Show the Anselin-Kelejian and common factor tests in the summary.
    hard_bound : bool
        Raise an error, not a warning, if the estimate is not admissible.
    name_yend, name_q, name_gwk : list of str or str, optional
    slx_lags, slx_vars, regimes, spat_impacts, vm, name_y, name_x, name_w, name_ds
        As for :class:`SpatialModel`.
    latex, constant, offset, unit_free, islands, missing, match, slx_by_direction
        As for :class:`SpatialModel`.

    Attributes
    ----------
    betas : (k, 1) array
        Coefficients of ``x``, then of ``yend``, then of the lag terms.
    name_z : list of str
        Names of ``betas``: ``name_x`` and then ``name_yend``.
    name_h : list of str
        Names of the instruments: ``name_x`` and then ``name_q``.
    kstar : int
        Number of endogenous regressors, the lags of y included.
    robust : str
        The covariance that was used.
    slx_lags, name_gwk, unit_free : int, str or None, bool
        As given.
    admissible : bool
        Whether the estimate describes a stable process. If not, ``predy_e`` is NaN, and
        impacts, predictions and simulations are refused.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> counties, w = aniso.datasets.load_turnout()
    >>> dw = aniso.FourierWeights(w, counties, ["cos2", "sin2"])
    >>> formula = "pc_turnout ~ pc_college + pc_homeownership + pc_income"
    >>> model = aniso.GM_Lag.from_formula(formula, counties, dw)
    >>> model.isotropy_test().method, list(model.instrument_strength.index)
    ('robust', ['mean', 'cos2', 'sin2'])
    """

    @refuses_family
    def __init__(
        self,
        y: ColumnLike,
        x: TableLike | None,
        yend: TableLike | None = None,
        q: TableLike | None = None,
        w: ModelWeights | None = None,
        w_lags: int = 1,
        lag_q: bool = True,
        slx_lags: int = 0,
        slx_vars: str | Sequence[bool] = "All",
        regimes: None = None,
        robust: str | None = "white",
        gwk: WeightsLike | None = None,
        sig2n_k: bool = False,
        spat_diag: bool = True,
        spat_impacts: str | Sequence[str] | None = "simple",
        vm: bool = False,
        name_y: str | None = None,
        name_x: list[str] | None = None,
        name_yend: list[str] | None = None,
        name_q: list[str] | None = None,
        name_w: str | None = None,
        name_gwk: str | None = None,
        name_ds: str | None = None,
        latex: bool = False,
        hard_bound: bool = False,
        *,
        constant: bool = True,
        offset: ArrayLike | None = None,
        unit_free: bool = True,
        islands: str = "warn",
        missing: str = "raise",
        missing_codes: MissingCodes = "auto",
        match: str | None = None,
        slx_by_direction: bool = False,
    ) -> None:
        refuse_regimes(regimes)
        if w is None:
            raise TypeError(
                "GM_Lag needs weights. As in spreg its third argument is yend, so pass "
                "them by name: GM_Lag(y, x, w=w)."
            )
        if robust is not None:
            kinds = "white", "hac", "hc3", "unadjusted"
            robust = check_choice("robust", str(robust).lower(), kinds)
        if (robust == "hac") != (gwk is not None):
            raise ValueError("robust='hac' and gwk go together. Pass both, or neither.")
        sections = Sections.from_spreg(vm, spat_diag, spat_impacts, latex)
        blocks = read_blocks(Lag, "GM_Lag", w, None)
        kernel = None if gwk is None else _read_kernel(gwk, blocks[0].neighbours)
        variance = Variance(robust, kernel, check_flag("sig2n_k", sig2n_k), name_gwk)
        with threads_for(len(blocks[0].system.values)):
            design, endogeneity = read_design(
                y,
                x,
                blocks,
                yend=yend,
                q=q,
                name_y=name_y,
                name_x=name_x,
                name_yend=name_yend,
                name_q=name_q,
                w_lags=w_lags,
                lag_q=lag_q,
                missing=missing,
                missing_codes=missing_codes,
                match=match,
                unit_free=unit_free,
                constant=constant,
                offset=offset,
                islands=islands,
                slx_lags=slx_lags,
                slx_vars=slx_vars,
                slx_by_direction=slx_by_direction,
            )
            estimator = TwoStage(
                design, Lag(design.sample.blocks), endogeneity, variance
            )
            self._present(estimator, hard_bound, sections, name_w, name_ds)

    def _show(
        self, fit: Fit, sections: Sections, name_w: str | None, name_ds: str | None
    ) -> Self:
        self._two_stage = estimator = cast(TwoStage, fit.estimator)
        self.robust, self.name_gwk = estimator.robust, estimator.variance.name_gwk
        lags = fit.design.recipe.lags
        self.slx_lags = max((lag.power for lag in lags), default=0)
        return super()._show(fit, sections, name_w, name_ds)

    @property
    def ak_test(self) -> tuple[float, float]:
        """Anselin and Kelejian's statistic and p-value, under the undivided weights."""
        test = self._two_stage.residual_test()
        return test.statistic, test.p_value

    @property
    def cfh_test(self) -> tuple[float, float] | None:
        """The common factor statistic and p-value, if this is a full Durbin model."""
        test = common_factor_test(self._fit)
        return None if test is None else (test.statistic, test.p_value)

    @property
    def varb(self) -> np.ndarray:
        """inv(Z'H inv(H'H) H'Z)."""
        own = self._estimator
        return regress(self._fit.sample.y, own.z[:, self._order], own.basis).unscaled

    @property
    def hthi(self) -> np.ndarray:
        """inv(H'H)."""
        return regress(self.y[:, 0], self.h, None).unscaled

    @property
    def htz(self) -> np.ndarray:
        """H'Z."""
        return self.h.T @ self.z

    @property
    def zthhthi(self) -> np.ndarray:
        """Z'H inv(H'H)."""
        return self.htz.T @ self.hthi

    @property
    def pfora1a2(self) -> np.ndarray:
        """n inv(H'H) H'Z ``varb``."""
        return self.n * self.zthhthi.T @ self.varb

    def _extras(self) -> list[str]:
        lines = super()._extras()
        if self._sections.diagnostics and self.robust != "hac":
            test = pd.DataFrame([self.ak_test], ["Anselin-Kelejian"])
            heads = "Test", "Statistic", "Probability"
            lines += ["", "DEPENDENCE LEFT IN THE RESIDUALS", *table(test, *heads)]
        return lines


def _read_kernel(gwk: WeightsLike, neighbours: Neighbours) -> sparse.csr_array:
    """Kernel weights, with their units in the order of the model's weights."""
    if sparse.issparse(gwk):
        matrix, labels = sparse.csr_array(gwk, dtype=float), None
    elif isinstance(gwk, W | Graph):
        matrix = sparse.csr_array(gwk.sparse, dtype=float)
        ids = gwk.id_order if isinstance(gwk, W) else gwk.unique_ids
        labels = pd.Index(ids, tupleize_cols=False)
        # A kernel built from bare coordinates has only positions.
        if is_positional(labels) and not labels.isin(neighbours.labels).all():
            labels = None
    else:
        raise TypeError(
            "gwk must be a libpysal W or Graph, or a scipy sparse matrix, not "
            f"{type(gwk).__name__}."
        )
    inside = ((matrix.data > -1e-9) & (matrix.data < 1 + 1e-9)).all()
    square = matrix.shape[0] == matrix.shape[1]
    if not (square and inside and np.allclose(matrix.diagonal(), 1, rtol=0, atol=1e-9)):
        raise ValueError(
            "gwk must be a square kernel with weights between 0 and 1, and 1 on its "
            "diagonal. Use Kernel(..., diagonal=True) or Graph.assign_self_weight(1)."
        )
    order = neighbours.order_of(labels, matrix.shape[0], "gwk")
    return matrix[order][:, order]
