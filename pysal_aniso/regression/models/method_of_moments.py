"""What the models that are fitted by moments share."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso.inputs.argument_types import ColumnLike, TableLike
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.options import check_count, check_flag
from pysal_aniso.inputs.values import as_column, as_table
from pysal_aniso.regression.design.design import Design, prepare
from pysal_aniso.regression.design.regressors import lag_flags
from pysal_aniso.regression.design.sample import Sample, read_sample
from pysal_aniso.regression.estimators.moments.estimator import MomentEstimator
from pysal_aniso.regression.estimators.moments.instruments import Instruments
from pysal_aniso.regression.estimators.moments.options import Endogeneity
from pysal_aniso.regression.inference.covariance import GivenCovariance
from pysal_aniso.regression.results.coefficients import Coefficients
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.regression.results.result import Result, announce_fit
from pysal_aniso.regression.results.summary import Sections, table
from pysal_aniso.weights.directional import ModelWeights
from pysal_aniso.weights.terms import Terms


class _Table(Coefficients):
    """Every coefficient, under a name. In spreg's results ``name_x`` may have fewer."""

    def __init__(
        self, names: list[str], values: np.ndarray, errors: GivenCovariance
    ) -> None:
        self._tabulate(names, values, errors)


class MomentModel(Result):
    """A fit by moments, under the names and in the order of spreg's."""

    def _present(
        self,
        estimator: MomentEstimator,
        hard_bound: bool,
        sections: Sections,
        name_w: str | None,
        name_ds: str | None,
    ) -> None:
        self._show(Fit(estimator), sections, name_w, name_ds)
        if check_flag("hard_bound", hard_bound) and self._at_bound():
            raise ValueError(
                "The estimate is on or outside the boundary of the admissible region. "
                "Pass hard_bound=False to see it, with a warning."
            )
        announce_fit(self._fit)

    def _at_bound(self) -> bool:
        return not self.admissible

    def _show(
        self, fit: Fit, sections: Sections, name_w: str | None, name_ds: str | None
    ) -> Self:
        super()._show(fit, sections, name_w, name_ds)
        self._estimator = estimator = cast(MomentEstimator, fit.estimator)
        # spreg puts yend after the lags of x.
        self._order = estimator.exogenous + estimator.endogenous
        order = [*self._order, *range(len(self._order), len(fit.names))]
        names = [fit.names[at] for at in order]
        covariance = GivenCovariance(
            self._covariance.name, fit.covariance[np.ix_(order, order)]
        )
        self._tabulate(names, fit.estimate.values[order], covariance)
        self._table = _Table(names, fit.estimate.values[order], covariance)
        self.admissible, self.k = fit.estimate.admissible, len(self._order)
        self.unit_free = fit.unit_free
        if estimator.instruments is not None:
            count, self.kstar = len(estimator.exogenous), len(estimator.endogenous)
            self.name_z, self.name_h = names, list(estimator.instruments.names)
            self.name_x, self.name_yend = names[:count], names[count : self.k]
            self.name_q = self.name_h[count:]
        return self

    @classmethod
    def from_formula(
        cls, formula: str, data: pd.DataFrame, w: ModelWeights, **options: Any
    ) -> Self:
        """Fit a formula of the exogenous regressors, such as ``"np.log(y) ~ x"``.

        ``yend`` and ``q`` may name columns of ``data`` or give terms of a formula, as
        in ``yend="price", q=["rain", "np.log(cost)"]``. A term of the formula that
        is built from a variable in ``yend``, such as ``price:region``, is endogenous
        too, and is instrumented. Formulas run as Python code. The other ``options`` are
        those of the constructor.
        """
        return super().from_formula(formula, data, w, **options)

    @property
    def params(self) -> pd.Series:
        """``betas`` with their names."""
        return self._table.params

    @property
    def output(self) -> pd.DataFrame:
        """The coefficient table, with spreg's columns."""
        return self._table.output

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals of level ``1 - alpha`` for ``params``."""
        return self._table.conf_int(alpha)

    @property
    def instrument_strength(self) -> pd.DataFrame | None:
        """First-stage statistics of each endogenous regressor; None if there is none.

        ``first_stage_f`` and ``partial_r2`` measure what the excluded instruments
        explain of it. ``conditional_f`` counts only what they do not spend on the other
        endogenous regressors, and should be at least 10. All assume equal variances.
        """
        strength = self._estimator.strength
        return None if strength is None else strength.set_axis(self.name_yend)

    @property
    def weakly_identified(self) -> bool:
        """Whether instruments are weak, or opposite directions hard to tell apart."""
        return super().weakly_identified or bool(self._estimator.weak_instruments())

    @property
    def x(self) -> np.ndarray:
        """The exogenous regressors, with the constant and any lags."""
        own = self._estimator
        return self._alignment.to_caller(own.z[:, own.exogenous])

    def _require_instruments(self) -> Instruments:
        """As in spreg, a model without instruments lacks the arrays that hold them."""
        if self._estimator.instruments is None:
            raise AttributeError(
                "This model has no endogenous regressors, and so no yend, z, q, h or"
                " hth. Its regressors are x."
            )
        return self._estimator.instruments

    @property
    def yend(self) -> np.ndarray:
        """The endogenous regressors, with the lags of y last."""
        return self.z[:, len(self._estimator.exogenous) :]

    @property
    def z(self) -> np.ndarray:
        """``x`` and ``yend`` side by side."""
        self._require_instruments()
        return self._alignment.to_caller(self._estimator.z[:, self._order])

    @property
    def h(self) -> np.ndarray:
        """All instruments: ``x`` and ``q`` side by side."""
        return self._alignment.to_caller(self._require_instruments().matrix)

    @property
    def q(self) -> np.ndarray:
        """The excluded instruments, spatial lags included."""
        return self.h[:, len(self._estimator.exogenous) :]

    @property
    def hth(self) -> np.ndarray:
        """H'H."""
        h = self.h
        return h.T @ h

    @property
    def e_filtered(self) -> np.ndarray:
        """Residuals with the spatial dependence filtered out."""
        process, u = self._fit.process, self._fit.residuals
        if "error" in process.roles:
            u = u - process.systems[-1].combine(self._fit.r[process.spans[-1]]) @ u
        return self._column(u)

    @cached_property
    def sig2n(self) -> float:
        """``utu`` over n."""
        return self.utu / self.n

    @cached_property
    def sig2n_k(self) -> float:
        """``utu`` over n - k."""
        return self.utu / (self.n - self.k)

    def _extras(self) -> list[str]:
        strength = self.instrument_strength
        if strength is None:
            return []
        heads = "Instrumented", "First-stage F", "Conditional F", "Partial R2"
        title = f"STRENGTH OF THE {len(self.name_q)} EXCLUDED INSTRUMENTS"
        return ["", title, *table(strength, *heads)]


def read_design(
    y: ColumnLike,
    x: TableLike | None,
    blocks: list[Terms],
    *,
    yend: TableLike | None,
    q: TableLike | None,
    name_y: str | None,
    name_x: list[str] | None,
    name_yend: list[str] | None,
    name_q: list[str] | None,
    w_lags: int,
    lag_q: bool,
    missing: str,
    missing_codes: MissingCodes,
    match: str | None,
    unit_free: bool,
    lags_y: bool = True,
    slx_vars: str | Sequence[bool],
    offset: ColumnLike | None,
    **options: Any,
) -> tuple[Design, Endogeneity]:
    """Read y, x, yend and q. The other ``options`` are those of ``prepare``."""
    if (yend is None) != (q is None):
        raise ValueError(
            "yend and q go together: endogenous regressors need instruments, and "
            "instruments need something to stand for. Pass both, or neither."
        )
    endogeneity = Endogeneity(
        w_lags=check_count("w_lags", w_lags), lag_q=check_flag("lag_q", lag_q)
    )
    if yend is not None:
        y = _labelled(y, [x, yend, q])
    read = partial(
        read_sample,
        y,
        blocks=blocks,
        missing=missing,
        match=match,
        missing_codes=missing_codes,
    )
    sample = read(x, name_y=name_y, name_x=name_x, offset=offset)
    if yend is not None and q is not None:
        if sample.formula is not None and sample.formula.endogenous:
            read = partial(read, missing_codes=())  # the formula has dealt with them
        name_yend = _names(yend, "yend", name_yend, "endogenous")
        inside = read(yend, name_x=name_yend, roles=("y", "yend"))
        name_q = _names(q, "q", name_q, "instrument")
        outside = read(q, name_x=name_q, roles=("y", "q"))
        # Only columns of x are lagged.
        slx_vars = [
            *lag_flags(slx_vars, sample.x.shape[1]),
            *[False] * inside.x.shape[1],
        ]
        sample = _joined(sample, inside, outside)
        endogeneity = replace(
            endogeneity,
            count=len(inside.names_of_x),
            q=outside.x,
            names_of_q=outside.names_of_x,
        )
    design = prepare(sample, slx_vars=slx_vars, unit_free=unit_free, **options)
    if unit_free and lags_y:
        design = design.unit_free()
    return design, endogeneity


def _labelled(y: ColumnLike, others: Iterable[TableLike | None]) -> ColumnLike:
    """A bare y takes the first labels that there are, so that all bare arrays do."""
    if not isinstance(y, pd.Series | pd.DataFrame):
        values = as_column(y, "y").values[:, 0]
        for other in others:
            if isinstance(other, pd.Series | pd.DataFrame) and len(other) == len(
                values
            ):
                return pd.Series(values, other.index)
    return y


def _names(
    data: TableLike, role: str, names: Sequence[str] | None, stem: str
) -> list[str]:
    given = as_table(data, role)
    count = given.values.shape[1]
    if names is None:
        default = [f"{stem}_{at + 1}" for at in range(count)]
        names = default if given.columns is None else given.columns
    names = [names] if isinstance(names, str) else list(names)
    if len(names) != count or not count:
        raise ValueError(
            f"{role} has {count} columns and {len(names)} names. Give it at least one "
            f"column, and name each in name_{role}."
        )
    return names


def _joined(sample: Sample, yend: Sample, q: Sample) -> Sample:
    """With yend after x. A unit that lacks an instrument counts as lacking yend."""
    if both := [name for name in yend.names_of_x if name in sample.names_of_x]:
        raise ValueError(
            f"{some(both)} is in both x and yend. A regressor is either exogenous or "
            "endogenous: leave it out of x, or of the formula."
        )
    values = np.where(np.isnan(q.x).any(axis=1, keepdims=True), np.nan, yend.x)
    names = sample.names_of_x + yend.names_of_x
    x = np.hstack([sample.x, values])
    cautions = list(dict.fromkeys(sample.cautions + yend.cautions + q.cautions))
    return replace(
        sample, x=x, names_of_x=names, endogenous=values.shape[1], cautions=cautions
    )
