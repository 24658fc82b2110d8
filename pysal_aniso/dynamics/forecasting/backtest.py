"""Forecasts fitted on early periods and scored on later ones."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from pysal_aniso._display import Tabular, counted, some
from pysal_aniso._warnings import announced
from pysal_aniso.dynamics.field import Field
from pysal_aniso.resampling.runner import Job
from pysal_aniso.resampling.seeds import root_entropy, stream

from .paths import Simulator, require_futures

_METHODS = ["ldms", "stochastic_kernel", "no_change"]


class Backtest(Tabular):
    """Out-of-sample scores, from `LDMS.backtest`. Lower is better.

    Attributes
    ----------
    table : DataFrame
        One row for each of ``ldms``, ``stochastic_kernel`` and ``no_change``:
        the mean ``crps``; ``skill``, which is 1 - crps / (the crps of no change);
        the ``absolute_error`` of the forecast's median; and the ``coverage`` of its
        central 95% interval.
    scores : DataFrame
        The CRPS of each method, by unit and the period forecast.
    split : label
        The last period that the fit saw.
    horizon : int
        How far ahead each forecast looks, in the unit of the period labels.
    """

    def __init__(
        self,
        field: Field,
        job: Job,
        *,
        split: Hashable | None,
        steps: int,
        observed_x: bool,
        resample: str,
    ) -> None:
        panel, entropy = field.panel, root_entropy(job.seed)
        self.horizon = steps * field.tau
        self._ahead = field.timeline.span_text(self.horizon)
        self._has_x, self._observed_x = field.covariates is not None, observed_x
        starts, ends = panel.windows(self.horizon)
        last = _last_known(field, split, starts, self.horizon)
        self.split = panel.periods[last]
        starts, ends = starts[starts >= last], ends[starts >= last]
        require_futures(job, len(panel), steps * len(starts))
        fitted = field.until(last)
        simulator = Simulator(fitted, resample)
        measures = np.empty((len(panel), len(starts), len(_METHODS), 3))
        for at, (start, end) in enumerate(zip(starts, ends)):
            known, time = field.covariates, panel.times[start]
            if known is not None and not observed_x:
                known = known.until(time)
            x = fitted.covariates_ahead(known, time, steps)
            own = replace(job, seed=stream(entropy, at))
            futures = announced(simulator.run(panel.y[:, start], x, own))
            # On the scale of y, so that scores with and without log can be compared.
            now, outcome = field.user_panel.y[:, [start, end]].T
            measures[:, at, 0] = _measure(field.to_user(futures.spatial), outcome)
            measures[:, at, 1] = _measure(field.to_user(futures.kernel), outcome)
            measures[:, at, 2] = np.abs(now - outcome)[:, None] * [1, 1, np.nan]
        self.scores = panel.stacked(measures[..., 0], ends, _METHODS)
        self.table = pd.DataFrame(
            measures.mean(axis=(0, 1)), _METHODS, ["crps", "absolute_error", "coverage"]
        )
        crps = self.table["crps"]
        self.table.insert(1, "skill", 1 - crps / (crps["no_change"] or np.nan))

    def _caption(self) -> str:
        return (
            f"Back-test: fitted up to {self.split}, "
            f"{counted(len(self.scores), 'forecast')} {self._ahead} ahead"
        )

    def _remark(self) -> str:
        remark = (
            "Lower scores are better. The CRPS also rewards an honest spread, which no "
            "change lacks; absolute_error compares the centres alone."
        )
        if self._has_x and self._observed_x:
            remark += " Each forecast was told the covariates' later values."
        elif self._has_x:
            remark += " Each forecast held the covariates at their values at its start."
        return remark


def crps(draws: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """E|X - x| - E|X - X'| / 2 for each column, unbiased for any number of draws."""
    count = len(draws)
    ranks = 2 * np.arange(count) - count + 1
    gaps = (ranks[:, None] * np.sort(draws, axis=0)).sum(axis=0)
    return np.abs(draws - outcome).mean(axis=0) - gaps / (count * (count - 1))


def _measure(draws: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    covered = (lower <= outcome) & (outcome <= upper)
    return np.column_stack([crps(draws, outcome), np.abs(median - outcome), covered])


def _last_known(
    field: Field, split: Hashable | None, starts: np.ndarray, horizon: int
) -> int:
    """The column of the split, which needs a window before it and one after."""
    periods = field.panel.periods
    possible = range(field.windows[1][0], starts.max(initial=-1) + 1)
    if not possible:
        raise ValueError(
            f"A back-test needs {field.timeline.span_text(field.tau)} to fit on and "
            f"then {field.timeline.span_text(horizon)} to score on, but Y runs from "
            f"{periods[0]} to {periods[-1]}. Use a smaller tau, or fewer steps."
        )
    if split is None:
        return possible[-1]
    # Years read from a file's header are text, but are typed as numbers.
    for column in possible:
        if periods[column] == split or str(split) in (
            str(periods[column]),
            str(periods[column]).removesuffix(" 00:00:00"),
        ):
            return column
    first, last = (some(periods[[possible[at]]]) for at in (0, -1))
    raise ValueError(
        f"split must be the label of a period from {first} to {last}, which leaves "
        f"something to fit on and to score on, not {split!r}."
    )
