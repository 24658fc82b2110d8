"""The spatial error model by the generalised method of moments."""

from collections.abc import Sequence
from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike

from pysal_aniso._kernels.threads import threads_for
from pysal_aniso.inputs.argument_types import ColumnLike, TableLike
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.options import (
    check_choice,
    check_count,
    check_flag,
    check_number,
)
from pysal_aniso.regression.design.families import refuses_family
from pysal_aniso.regression.estimators.moments.error import ErrorMoments
from pysal_aniso.regression.estimators.moments.options import Steps
from pysal_aniso.regression.processes.autoregression import Error
from pysal_aniso.regression.processes.lagged_errors import LagAndError
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.regression.results.summary import Sections
from pysal_aniso.weights.directional import ModelWeights

from .maximum_likelihood import read_blocks, refuse_regimes
from .method_of_moments import MomentModel, read_design


class GMM_Error(MomentModel):
    r"""The spatial error model by the generalised method of moments.

    .. math:: y = X\beta + Y\gamma + u, \qquad u = \sum_j r_j W_j u + \varepsilon

    Each term has its own moment, :math:`E[\varepsilon' W_j \varepsilon] = 0`, and
    :math:`W'W` gives one more. With plain weights this is ``spreg.GMM_Error``. It has
    the methods of :class:`SpatialModel`, with score and Wald tests. The moments barely
    tell a direction from its opposite, so prefer axes or even harmonics.

    Parameters
    ----------
    y, x, w, missing_codes
        As for :class:`SpatialModel`.
    yend, q : array or DataFrame, optional
        Endogenous regressors Y, and their instruments.
    estimator : {"het", "hom", "kp98"}
        "het" allows for unequal variances, and the others assume equal ones. "kp98"
        does not weigh the moments by their covariance.
    add_wy : bool
        Add lags of y, as in :class:`GM_Lag`. As in :class:`ML_SAC`, the terms of ``w``
        then divide the lag, and the errors follow ``w_error``, or else the plain W.
    hard_bound : bool
        Raise an error, not a warning, if the estimate is not admissible or a single
        error coefficient stops at its limit of 0.99.
    max_iter, epsilon : int, float
        "het" and "hom": repeat the last two steps at most so often, until no error
        coefficient changes by more than ``epsilon``.
    step1c : bool
        "het": weigh the moments before the first filtered regression too.
    inv_method : {"power_exp", "true_inv"}
        Accepted as in spreg. Both give the same result.
    A1 : {"hom_sc", "hom", "het"}
        "hom": centre the diagonal of W'W and scale it, only centre it, or remove it.
    w_lags, lag_q, w_error
        With ``add_wy``, as for :class:`GM_Lag` and :class:`ML_SAC`.
    name_yend, name_q : list of str, optional
    slx_lags, slx_vars, regimes, spat_diag, vm, name_y, name_x, name_w, name_ds, latex
        As for :class:`SpatialModel`.
    constant, offset, unit_free, islands, missing, match, slx_by_direction, spat_impacts
        As for :class:`SpatialModel`.

    Attributes
    ----------
    betas : array
        Coefficients of ``x``, of ``yend``, of the lag terms and of the error terms.
    name_x : list of str
        Names of ``betas``. With ``yend`` or ``add_wy`` those are ``name_z``, and the
        names are as in :class:`GM_Lag`.
    iteration, iter_stop : int, str
        How often the last two steps ran, and why they stopped.
    step1c, A1 : bool, str
        As given. Only "het" has ``step1c``, and only "hom" has ``A1``.
    yend, z, q, h, hth, kstar
        As for :class:`GM_Lag`. They exist only with ``yend`` or ``add_wy``.
    admissible, unit_free : bool
        As for :class:`GM_Lag`.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> model = aniso.GMM_Error(plots["yield"], None, aniso.AxisWeights(w, plots))
    >>> model.spatial.round(2).to_dict()
    {'W-E': 0.11, 'S-N': 0.21}
    """

    @refuses_family
    def __init__(
        self,
        y: ColumnLike,
        x: TableLike | None,
        w: ModelWeights,
        yend: TableLike | None = None,
        q: TableLike | None = None,
        regimes: None = None,
        estimator: str = "het",
        add_wy: bool = False,
        slx_lags: int = 0,
        slx_vars: str | Sequence[bool] = "All",
        vm: bool = False,
        name_y: str | None = None,
        name_x: list[str] | None = None,
        name_w: str | None = None,
        name_yend: list[str] | None = None,
        name_q: list[str] | None = None,
        name_ds: str | None = None,
        latex: bool = False,
        hard_bound: bool = False,
        spat_diag: bool = False,
        *,
        max_iter: int = 1,
        epsilon: float = 1e-5,
        step1c: bool = False,
        inv_method: str = "power_exp",
        A1: str = "hom_sc",
        w_lags: int = 1,
        lag_q: bool = True,
        constant: bool = True,
        offset: ArrayLike | None = None,
        unit_free: bool = True,
        w_error: ModelWeights | None = None,
        islands: str = "warn",
        missing: str = "raise",
        missing_codes: MissingCodes = "auto",
        match: str | None = None,
        slx_by_direction: bool = False,
        spat_impacts: str | Sequence[str] | None = "simple",
    ) -> None:
        refuse_regimes(regimes)
        check_choice("inv_method", inv_method, ("power_exp", "true_inv"))
        steps = Steps(
            check_choice("estimator", estimator, ("het", "hom", "kp98")),
            check_count("max_iter", max_iter),
            check_number("epsilon", epsilon, 0),
            check_flag("step1c", step1c),
            check_choice("A1", A1, ("hom_sc", "hom", "het")),
        )
        lagged = w_lags != 1 or not lag_q or w_error is not None
        _refuse_idle(steps, lagged and not add_wy)
        kind = LagAndError if check_flag("add_wy", add_wy) else Error
        sections = Sections.from_spreg(vm, spat_diag, spat_impacts, latex)
        blocks = read_blocks(kind, "GMM_Error", w, w_error)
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
                lags_y=add_wy,
                constant=constant,
                offset=offset,
                islands=islands,
                slx_lags=slx_lags,
                slx_vars=slx_vars,
                slx_by_direction=slx_by_direction,
            )
            own = ErrorMoments(design, kind(design.sample.blocks), endogeneity, steps)
            self._present(own, hard_bound, sections, name_w, name_ds)

    def _show(
        self, fit: Fit, sections: Sections, name_w: str | None, name_ds: str | None
    ) -> Self:
        super()._show(fit, sections, name_w, name_ds)
        estimator = cast(ErrorMoments, fit.estimator)
        steps, self._solution = estimator.steps, estimator.solution
        self.iteration = self._solution.iterations
        if steps.estimator == "het":
            self.step1c = steps.step1c
        elif steps.estimator == "hom":
            self.A1 = steps.A1
        self.iter_stop = (
            "Maximum number of iterations reached."
            if self.iteration == steps.max_iter
            else "Convergence threshold (epsilon) reached."
        )
        # spreg's "kp98" has no variance for lambda, so its arrays end before it.
        short = steps.estimator == "kp98" and all(
            b.is_plain for b in fit.process.blocks
        )
        self._shown = slice(self.k if short else None)
        return self

    def _at_bound(self) -> bool:
        return super()._at_bound() or self._solution.minimum.at_limit

    @property
    def vm(self) -> np.ndarray:
        """Covariance of ``betas``; without lambda for "kp98" on plain weights."""
        return super().vm[self._shown, self._shown]

    @property
    def std_err(self) -> np.ndarray:
        """Standard errors of the coefficients in ``vm``. ``output`` has them all."""
        return super().std_err[self._shown]

    @property
    def z_stat(self) -> list[tuple[float, float]]:
        """A z statistic and its two-sided p-value for each coefficient in ``vm``."""
        return self._table.z_stat[self._shown]

    @property
    def xtx(self) -> np.ndarray:
        """X'X."""
        x = self.x
        return x.T @ x


def _refuse_idle(steps: Steps, lacks_lag: bool) -> None:
    """Refuse options that would change nothing."""
    usual, kind = Steps(), steps.estimator
    iterates = (steps.max_iter, steps.epsilon) != (usual.max_iter, usual.epsilon)
    idle = {
        "max_iter and epsilon need estimator='het' or 'hom'": iterates
        and kind == "kp98",
        "step1c needs estimator='het'": steps.step1c and kind != "het",
        "A1 needs estimator='hom'": steps.A1 != usual.A1 and kind != "hom",
        "w_lags, lag_q and w_error need add_wy=True": lacks_lag,
    }
    for message, applies in idle.items():
        if applies:
            raise TypeError(f"In GMM_Error, {message}.")
