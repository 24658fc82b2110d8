"""Wording and display shared by all results."""

import textwrap
from collections.abc import Iterable
from html import escape
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd


def some(labels: Iterable[Any], most: int = 5) -> str:
    """The first few labels for a message: ``'a', 'b' and 7 more``."""
    labels = list(labels)
    shown = ", ".join(
        repr(label.item() if isinstance(label, np.generic) else label)
        for label in islice(labels, most)
    )
    return shown if len(labels) <= most else f"{shown} and {len(labels) - most} more"


def counted(number: int, noun: str) -> str:
    """``1 unit``, ``3 units``."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def p_text(p_value: float) -> str:
    """A p-value as it reads in a sentence."""
    if np.isnan(p_value):
        return "p undefined"
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"


class Tabular:
    """A result that shows as a caption, a table and a closing remark."""

    def _caption(self) -> str:
        return type(self).__name__

    def _frame(self) -> pd.DataFrame:
        raise NotImplementedError

    def _remark(self) -> str:
        return ""

    def __repr__(self) -> str:
        # pandas would hide the middle columns, which hold the statistics.
        wide = "display.max_columns", None, "display.width", 120
        with pd.option_context(*wide, "display.precision", 4):
            remark = textwrap.fill(self._remark(), 88, break_on_hyphens=False)
            return f"{self._caption()}\n{self._frame()!r}\n{remark}".rstrip()

    def _repr_html_(self) -> str:
        table = self._frame().to_html(max_rows=60, border=0)
        remark = f"<p>{escape(self._remark())}</p>" if self._remark() else ""
        return f"<p><strong>{escape(self._caption())}</strong></p>{table}{remark}"
