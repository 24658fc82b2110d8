"""Falls below the expected values, drawn under a directional and an isotropic fit."""

from numbers import Real

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso.inputs.argument_types import ColumnLike
from pysal_aniso.inputs.labels import Alignment, match
from pysal_aniso.inputs.missing_codes import without_codes
from pysal_aniso.inputs.options import check_number
from pysal_aniso.inputs.values import as_column
from pysal_aniso.regression.processes.base import Process
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.resampling.growth import to_present_size
from pysal_aniso.sparse.matrices import solve_definite

from .pooled_fit import PeriodFit, Pooled

_FEWEST_FREE = 3  # periods beyond those that the trend takes
_PRIOR_PERIODS = 2  # the weight of all units' behaviour, against a unit's own


class Risk:
    """Arrays are in the order of the weights. Lists have the directional fit first."""

    rows: Alignment
    levels: list[np.ndarray]  # the expected values; NaN where there is none
    _is_modelled: np.ndarray

    def falls(self, size: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Units x draws."""
        raise NotImplementedError

    def _rows_in(self, index: pd.Index | None, count: int, name: str) -> np.ndarray:
        raise NotImplementedError

    def per_unit(self, values: ColumnLike | float, name: str) -> np.ndarray:
        """A number or a column of the caller's, for the units of the fit."""
        if isinstance(values, Real):
            return check_number(name, values) * self._is_modelled
        column = as_column(values, name)
        column.require_finite(remedy := "Use 0 for a unit with none.")
        real = without_codes(name, column.values, column.rows, "auto", allowed=[0])[0]
        if (is_code := np.isnan(real[:, 0])).any():
            raise ValueError(
                f"{name} is {column.values[is_code][0, 0]:g}, a code for a missing"
                f" value, in rows {some(column.rows[is_code])}. {remedy} If it is a"
                " real value, add 0.001 to it."
            )
        rows = self._rows_in(column.index, len(column), name)
        modelled = rows[self.rows.to_caller(self._is_modelled)]
        left_out = np.setdiff1d(np.flatnonzero(column.values), modelled)
        if name == "exposure" and len(left_out):
            raise ValueError(
                f"exposure is not zero for {some(column.rows[left_out])}, which were"
                " dropped from the model. Set it to 0 for them, or leave them out."
            )
        return self.rows.to_weights(column.values[rows, 0])


class MapRisk(Risk):
    """From the model of one cross-section."""

    def __init__(self, fit: Fit) -> None:
        self.fits, self.rows = [fit, fit.isotropic], fit.sample.alignment
        for own in self.fits:
            own.estimate.require_admissible("risk")
        self.levels = [own.mean + own.design.origin for own in self.fits]
        self._is_modelled = np.ones(fit.n, bool)

    def _rows_in(self, index: pd.Index | None, count: int, name: str) -> np.ndarray:
        return self.fits[0].design.rows_in(index, count, name)

    def falls(self, size: int, rng: np.random.Generator) -> list[np.ndarray]:
        noise = rng.standard_normal((self.fits[0].n, size))
        return [fit.deviations(noise) for fit in self.fits]


class PanelRisk(Risk):
    """A period's shock to all units, and a pattern around it from the pooled fit.

    With ``period``, the expected values are that period's, and so is the pattern
    unless it has gaps.
    """

    def __init__(self, pooled: Pooled, period: PeriodFit | None = None) -> None:
        data, parts = pooled.data, list(pooled.parts.values())
        values, self.rows = data.values[:, list(pooled.parts)], data.alignment
        self._free = len(parts) - data.spent
        if self._free < _FEWEST_FREE:
            raise ValueError(
                f"Too few periods: the trend leaves {self._free}, and the size of a bad"
                f" one needs at least {_FEWEST_FREE}. Add periods, or lower trend."
            )
        self._is_modelled = ~np.isnan(values).all(axis=1)
        now = data.times.argmax() if period is None else period.position
        self.levels = [data.trends[:, now]] * 2
        times = (data.times - data.times[now])[list(pooled.parts)]
        squares = np.nanmean(values**2, axis=0)
        values = values * to_present_size(squares, times, may_shrink=True)
        # Deviations from a fitted trend are smaller than those from the true one.
        larger = np.sqrt(len(parts) / self._free)
        means = np.nanmean(values, axis=0)
        self._common = larger * (means - means.mean())
        self._loadings, left = _loadings(values - means.mean(), means - means.mean())
        self._spreads = larger * np.nanstd(left, axis=0)
        variances = _relative(left**2, np.nanmean(left**2, axis=0))
        process = type(parts[0].process)([pooled.terms])
        full, nested = pooled.direction.r, pooled.estimates.isotropic.point.r
        if period is not None and period.n == process.n:
            full, nested = period.r, period.isotropic.r
        # The periods show each unit's variance, so the fit gives only the correlations.
        self._patterns = [
            (own, r, np.sqrt(variances / _variances(own, r))[:, None])
            for own, r in ((process, full), (process.isotropic, nested))
        ]

    def _rows_in(self, index: pd.Index | None, count: int, name: str) -> np.ndarray:
        found = match(index, count, self.rows.index, name, against="the panel")
        return np.argsort(found.positions)

    def falls(self, size: int, rng: np.random.Generator) -> list[np.ndarray]:
        periods = rng.integers(len(self._common), size=size)
        # Worse periods than those on record do come, the more so the fewer there are.
        width = min(1, 2 / np.sqrt(len(self._common)))
        blur = width * self._common.std() * rng.standard_t(self._free, size)
        common = (self._common[periods] + blur) / np.hypot(1, width)
        common = np.outer(self._loadings, common)
        noise, falls = rng.standard_normal((len(self._is_modelled), size)), []
        for process, r, scales in self._patterns:
            pattern = scales * process.unfilter(r, noise)
            pattern -= pattern[self._is_modelled].mean(axis=0)
            pattern /= pattern[self._is_modelled].std(axis=0)
            falls.append(self._spreads[periods] * pattern - common)
        return falls


def _variances(process: Process, r: np.ndarray) -> np.ndarray:
    precision = process.precision(r)
    assert precision is not None
    return solve_definite(precision, np.zeros(process.n))[1]


def _loadings(values: np.ndarray, common: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How strongly each unit follows the common shock, and what that leaves of it."""
    loadings = _relative(values * common, common**2)
    return loadings, values - np.outer(loadings, common)


def _relative(own: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Each unit's sum over its periods, over the usual one, and drawn towards 1."""
    prior = _PRIOR_PERIODS * usual.mean() + 1e-300
    return (np.nansum(own, axis=1) + prior) / (~np.isnan(own) @ usual + prior)
