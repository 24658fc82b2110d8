"""Covariates checked, and matched by label to the units and periods of a panel."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso._warnings import announced
from pysal_aniso.dynamics.panel import MoranPanel
from pysal_aniso.inputs.argument_types import PanelRegressors
from pysal_aniso.inputs.labels import is_positional, match
from pysal_aniso.inputs.missing_codes import MissingCodes, without_codes
from pysal_aniso.inputs.panel_regressors import Layout, Named, Variable, numbered
from pysal_aniso.inputs.panels import as_panel
from pysal_aniso.inputs.periods import timeline_of
from pysal_aniso.inputs.spellings import MISSING_MARKS, fold, merge_categories
from pysal_aniso.inputs.values import Table, as_table

from .values import SLACK, Covariate, Covariates


class FutureCovariates(NamedTuple):
    """The covariates over a forecast's horizon."""

    covariates: Covariates
    held: list[str]  # those whose last value has to stand in for later ones

    def require_known(self) -> None:
        """Refuse to hold a covariate that varies."""
        moving = [
            variable.name
            for variable in self.covariates.variables
            if variable.name in self.held and np.ptp(variable.values, axis=1).any()
        ]
        if moving:
            raise ValueError(
                f"The forecast lacks future values of {some(moving)}. Holding a "
                "covariate that varies at its last value would make the intervals too "
                "narrow. Pass its values over the whole horizon as x, or pass "
                "hold=True for the scenario in which it stops changing."
            )


def read_covariates(
    x: PanelRegressors, panel: MoranPanel, layout: Layout, missing_codes: MissingCodes
) -> Covariates:
    """The covariates of a fit. They need no value in the last period."""

    def is_wide(table: pd.DataFrame | np.ndarray) -> bool:
        if isinstance(table, np.ndarray):
            return table.shape[1] == len(panel.periods)
        return _are_periods(table.columns, panel)

    variables = []
    for name, data in numbered(layout.separate(x, is_wide)).items():
        data, levels = _as_numbers(data, name)
        table, times = _by_unit_and_time(data, name, panel, panel.times[panel.columns])
        used = times <= panel.times[-1] + SLACK
        if np.isfinite(times[0]):
            _require_periods(name, times, panel)
            used &= times >= panel.times[0] - SLACK
            empty = np.isnan(table.values).all(axis=0)
            used &= ~empty | (times < panel.times[-1] - SLACK)
        variable = Covariate(name, table.values, times, levels)
        variable = _matched(variable, table, used, panel, missing_codes)
        variables.append(_without_unused_levels(variable))
    if not variables:
        raise ValueError("x has no covariate. For the plain field, leave x out.")
    return Covariates(variables)


def read_future(
    x: PanelRegressors | None,
    fitted: Covariates,
    panel: MoranPanel,
    layout: Layout,
    missing_codes: MissingCodes,
    horizon: int,
) -> FutureCovariates:
    """The fitted covariates, continued by whatever ``x`` says of the horizon."""
    now, gap = panel.times[-1], panel.times[-1] - panel.times[-2]
    variables = dict(zip(fitted.names, fitted.variables))
    # A value holds for one period, so the last one may cover a short horizon.
    ends = {name: max(one.times[-1] + gap, now) for name, one in variables.items()}

    def is_wide(table: pd.DataFrame | np.ndarray) -> bool:
        if isinstance(table, np.ndarray):
            return len(variables) == 1
        named = any(str(column) in variables for column in table.columns)
        return not named and _times_of(table.columns, panel) is not None

    given = [] if x is None else layout.separate(x, is_wide)
    for name, (_, data) in zip(_fitted_names(given, fitted.names), given):
        past = variables[name]
        data = _as_numbers(data, name, past)[0]
        ahead = np.arange(now, now + horizon - SLACK, gap)
        table, times = _by_unit_and_time(data, name, panel, ahead)
        if np.isinf(times[0]):
            times, end = np.array([now]), np.inf
        else:
            end = times[-1] + (times[-1] - times[-2] if len(times) > 1 else gap)
        used = (times >= now - SLACK) & (times < now + horizon - SLACK)
        if not used.any():
            raise ValueError(
                f"x[{name!r}] has no period that the forecast uses. A step is driven "
                "by x from its start up to, but not including, its end, and the first "
                f"starts in {panel.periods[-1]}. Give values from then on, or one "
                "value for each unit."
            )
        future = replace(past, values=table.values, times=times)
        future = _matched(future, table, used, panel, missing_codes)
        variables[name] = past.followed_by(future)
        if future.times[0] <= now + gap + SLACK:
            ends[name] = end
    held = [name for name, end in ends.items() if end < now + horizon - SLACK]
    return FutureCovariates(Covariates(list(variables.values())), held)


def _fitted_names(given: Named, fitted: list[str]) -> list[str]:
    """Which fitted covariate each variable continues."""
    if len(given) == len(fitted) and all(label is None for label, _ in given):
        return fitted
    names = [None if label is None else str(label) for label, _ in given]
    if not set(names) <= set(fitted) or len(set(names)) < len(names):
        raise ValueError(
            f"The future x must name covariates of the fit, {some(fitted, 12)}, each "
            f"once, but has {some(name or 'no name' for name in names)}. Pass a dict, "
            f"such as {{{fitted[0]!r}: values}}."
        )
    return [str(name) for name in names]


def _as_numbers(
    data: Variable, name: str, fitted: Covariate | None = None
) -> tuple[Variable, pd.Index | None]:
    """Categories as their positions among the levels, and numbers as they are."""
    if isinstance(data, pd.DataFrame):
        cells = pd.concat([column for _, column in data.items()], ignore_index=True)
        if any(isinstance(kind, pd.CategoricalDtype) for kind in data.dtypes):
            cells = cells.astype("category")  # periods may list different categories
    else:
        cells = data if isinstance(data, pd.Series) else pd.Series(data.ravel("F"))
    if fitted is not None:
        levels = fitted.levels
    elif isinstance(cells.dtype, pd.CategoricalDtype):
        levels = cells.cat.categories
    elif cells.dtype.kind in "OU" and any(isinstance(c, str) for c in cells.unique()):
        cells = _text_categories(cells, name)
        levels = pd.Index(sorted(cells.dropna().unique(), key=str))
    else:
        levels = None
    if levels is None:
        return data, None
    codes = levels.get_indexer(cells.astype(object)).astype(float)
    unknown = (codes < 0) & cells.notna().to_numpy()
    if unknown.any():
        raise ValueError(
            f"x[{name!r}] has categories that the fit has no slope for: "
            f"{some(cells[unknown].unique())}. Use {some(levels, 12)}."
        )
    codes = np.where(codes < 0, np.nan, codes).reshape(data.shape, order="F")
    if isinstance(data, pd.DataFrame):
        return pd.DataFrame(codes, data.index, data.columns), levels
    if isinstance(data, pd.Series):
        return pd.Series(codes, data.index), levels
    return codes, levels


def _text_categories(cells: pd.Series, name: str) -> pd.Series:
    """Text with one spelling a category. Numbers that were read as text are refused."""
    texts = pd.Series(cells.dropna().unique(), dtype=object)
    marks = texts[texts.map(lambda text: fold(str(text)) in MISSING_MARKS)]
    digits = texts.map(str).str.replace(r"[\s,%$€£]", "", regex=True)
    numeric = pd.to_numeric(digits, errors="coerce").notna()
    if numeric.mean() > 0.5:
        example = some(texts[~numeric] if not numeric.all() else texts, 3)
        raise TypeError(
            f"x[{name!r}] looks numeric, but holds text such as {example}. Convert it "
            'with pandas.to_numeric, or if it is codes, with .astype("category").'
        )
    # "None" and "NA" may well be categories: no plan, or North America.
    marks = marks[~marks.map(lambda text: str(text).strip().isalpha()).astype(bool)]
    return announced(merge_categories(cells.mask(cells.isin(marks)), f"x[{name!r}]"))


def _by_unit_and_time(
    data: Variable, name: str, panel: MoranPanel, unlabelled_times: np.ndarray
) -> tuple[Table, np.ndarray]:
    """A table of units by ascending times. A fixed covariate has the time -inf."""
    what = f"x[{name!r}]"
    levels = panel.alignment.index.nlevels
    is_long = isinstance(data, pd.Series) and data.index.nlevels > levels
    if data.ndim == 1 and not is_long:
        return replace(as_table(data, what), columns=None), np.array([-np.inf])
    table = as_panel(data, name=what) if is_long else as_table(data, what)
    count = table.values.shape[1]
    if table.columns is None:
        if count != len(unlabelled_times):
            raise ValueError(
                f"{what} has {count} columns for {len(unlabelled_times)} periods. Give "
                "a column for each, or label them in a DataFrame."
            )
        order = unlabelled_times.argsort()
        return replace(table, values=table.values[:, order]), unlabelled_times[order]
    times = _times_of(table.columns, panel)
    if times is None:
        raise ValueError(
            f"The periods of {what}, {some(table.columns)}, cannot be placed among "
            f"those of Y, {some(panel.periods)}. Label both in the same way."
        )
    order = times.argsort()
    table = replace(table, values=table.values[:, order], columns=table.columns[order])
    return table, times[order]


def _times_of(labels: pd.Index, panel: MoranPanel) -> np.ndarray | None:
    """The times of other periods on the panel's own scale, if they have a place."""
    known = dict(zip(map(str, panel.periods), panel.times))
    own = timeline_of(labels, "x")
    if all(str(label) in known for label in labels):
        return np.array([known[str(label)] for label in labels])
    if own is None:
        return None
    if is_positional(panel.periods) and own.unit and len(labels) == len(known):
        return panel.times[own.times.argsort().argsort()]  # Y has no labels to match
    if own.unit == panel.timeline.unit and own.unit in (
        None,
        "year",
        "quarter",
        "month",
    ):
        return own.times
    # Days count from the first date, so the two lists have to be read as one.
    new = labels[[str(label) not in known for label in labels]]
    both = timeline_of(panel.periods.append(new), "x")
    if both is None or both.unit != panel.timeline.unit:
        return None
    times = both.times - both.times[0] + panel.times[0]
    if not np.allclose(times[: len(known)], panel.times):
        return None
    known |= dict(zip(map(str, new), times[len(known) :]))
    return np.array([known[str(label)] for label in labels])


def _are_periods(columns: pd.Index, panel: MoranPanel) -> bool:
    """Whether a table's columns are one covariate's periods, not several covariates."""
    if not set(map(str, columns)).isdisjoint(map(str, panel.periods)):
        return len(columns) > 1
    timeline = timeline_of(columns, "x") if len(columns) > 1 else None
    if timeline is None:
        return False
    return bool(timeline.unit or np.isin(panel.times[:-1], timeline.times).all())


def _require_periods(name: str, times: np.ndarray, panel: MoranPanel) -> None:
    lacking = np.abs(np.subtract.outer(panel.times[:-1], times)).min(axis=1) > SLACK
    if lacking.any():
        periods = some(panel.periods[:-1][lacking])
        raise ValueError(
            f"x[{name!r}] has no values for the periods {periods} of Y. Add them, or "
            "drop those periods from Y. If its columns are separate covariates, pass "
            "them in a dict."
        )


def _matched(
    variable: Covariate,
    table: Table,
    used: np.ndarray,
    panel: MoranPanel,
    missing_codes: MissingCodes,
) -> Covariate:
    """At the times that are used, complete, and in the order of the weights."""
    variable, units = variable.at(used), panel.alignment.index
    rows = match(table.index, len(table), units, table.name, against="Y")
    values = rows.to_weights(variable.values)
    if variable.levels is None:
        announced(without_codes(table.name, values, units, missing_codes, None))
    columns = None if table.columns is None else table.columns[used]
    Table(values, units, columns, table.name).require_finite(
        "Fill them, or drop that covariate, those periods or those units."
    )
    return replace(variable, values=panel.alignment.to_weights(values))


def _without_unused_levels(variable: Covariate) -> Covariate:
    if variable.levels is None:
        return variable
    used, codes = np.unique(variable.values.astype(int), return_inverse=True)
    if len(used) == 1:
        raise ValueError(
            f"x[{variable.name!r}] is constant: its only category is "
            f"{some(variable.levels[used])}. It has no slope, so drop it."
        )
    if len(used) >= len(variable.values):
        raise ValueError(
            f"x[{variable.name!r}] has {len(used)} categories for "
            f"{len(variable.values)} units, so it looks like an id. Drop it."
        )
    codes = codes.reshape(variable.values.shape).astype(float)
    return replace(variable, values=codes, levels=variable.levels[used])
