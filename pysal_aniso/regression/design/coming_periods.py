"""Which columns of a regressor belong to the periods that are to be forecast."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pysal_aniso._display import counted, some
from pysal_aniso._warnings import AnisoWarning, Caution, Noted
from pysal_aniso.inputs.periods import Calendar, calendar_of, timeline_of
from pysal_aniso.inputs.values import Table


def coming_periods(
    table: Table, fitted: Calendar, steps: int, *, has_labels: bool
) -> Noted[Table]:
    """The table's columns for the next periods, in the order of time and unlabelled.

    They are found by label, if both the table and the fit (``has_labels``) have them.
    """
    labels, cautions = table.columns, []
    if labels is None:
        return table, []
    order: np.ndarray | None = np.arange(len(labels))
    if isinstance(labels, pd.RangeIndex) and labels.equals(pd.RangeIndex(steps)):
        if has_labels and labels.isin(fitted.labels).all():
            fact = (
                f"The columns of {table.name} are numbered from 0, as the first fitted"
                " periods are. They were taken for the periods after the last."
            )
            remedy = "Label them with those periods, or pass a bare array."
            cautions.append(Caution(AnisoWarning, fact, remedy))
    elif not has_labels and len(labels) == steps:
        order = calendar_of(labels).steps.argsort()
    elif timeline_of(fitted.labels) is not None:
        order = _by_time(labels, fitted, steps)
    else:  # the labels do not tell the time, but can show a period that is past
        order = np.flatnonzero(~labels.isin(fitted.labels))
    if order is None or len(order) != steps:
        last = fitted.labels[[fitted.steps.argmax()]]
        raise ValueError(
            f"{table.name} must hold the {counted(steps, 'period')} after {some(last)},"
            f" but its periods are {some(labels, 8)}. Label them as the fitted ones"
            " are, or pass a bare array in the order of time."
        )
    return replace(table, values=table.values[:, order], columns=None), cautions


def _by_time(labels: pd.Index, fitted: Calendar, steps: int) -> np.ndarray | None:
    """The position of each next period among the labels; None if one is not there."""
    # Years in a file's header are text, and the same years typed in are numbers.
    is_new = ~labels.map(str).isin(fitted.labels.map(str))
    both = fitted.labels.append(labels[is_new])
    try:
        if timeline_of(both) is None:
            return None
        old, new = np.split(calendar_of(both).steps, [len(fitted.labels)])
    except ValueError:  # the labels fall between the fitted steps
        return None
    stride = np.ptp(old) / np.ptp(fitted.steps)  # above 1 if x is the more frequent
    wanted = old.max() + stride * np.arange(1, steps + 1)
    found = pd.Index(new).get_indexer(wanted)
    return None if (found < 0).any() else np.flatnonzero(is_new)[found]
