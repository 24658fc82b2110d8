"""Wording and display shared by all results."""

import textwrap
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from html import escape
from itertools import islice

import numpy as np
import pandas as pd


def some(labels: Iterable[object], most: int = 5) -> str:
    """The first few labels for a message: ``'a', 'b' and 7 more``."""
    labels = list(labels)
    shown = ", ".join(
        repr(label.item() if isinstance(label, np.generic) else label)
        for label in islice(labels, most)
    )
    return shown if len(labels) <= most else f"{shown} and {len(labels) - most} more"


def listed(labels: object) -> list[Hashable]:
    """One label or several, as a list."""
    if isinstance(labels, Iterable) and pd.api.types.is_list_like(labels):
        return list(labels)
    return [labels]


class FileRow(str):
    """Where a row is in the user's file, such as line 7. Messages do not quote it."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def row_text(labels: Iterable[object], noun: str = "rows") -> str:
    """``rows 3, 8``, or for the rows of a file ``line 3, line 8``."""
    labels = list(labels)
    if all(isinstance(label, FileRow) for label in labels):
        return some(labels)
    return f"{noun} {some(labels)}"


def counted(number: int, noun: str) -> str:
    """``1 unit``, ``3 units``."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def unit_text(label: object) -> str:
    """``unit 12``, but ``Ohio``."""
    return f"unit {label}" if str(label).isdigit() else str(label)


def p_text(p_value: float) -> str:
    """A p-value as it reads in a sentence."""
    if np.isnan(p_value):
        return "p undefined"
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"


def p_cell(p_value: float) -> str:
    """A p-value as it reads in a table."""
    return "" if np.isnan(p_value) else p_text(p_value)[2:].removeprefix("= ")


def length_text(distance: float, unit: str, convert: bool = True) -> str:
    """To three significant digits. With ``convert``, many metres become km."""
    distance = float(f"{distance:.3g}")
    if convert and unit == "m" and distance >= 10_000:
        distance, unit = distance / 1000, "km"
    number = f"{distance:,.0f}" if distance >= 100 else f"{distance:.3g}"
    return f"{number} {unit}".rstrip()


def cell(value: object, decimals: int = 4) -> str:
    """One entry of a table."""
    if not isinstance(value, float):
        return str(value)
    fixed = value == 0 or 1e-3 <= abs(value) < 1e9
    return f"{value:.{decimals}f}" if fixed else f"{value:.2e}"


def table_rows(frame: pd.DataFrame, most: int | None = None) -> list[list[str]]:
    """The head and the rows, as text."""
    # pandas' own writers set options for the whole process while they run.
    cut = most is not None and len(frame) > most
    shown = frame.iloc[[*range(5), *range(-5, 0)]] if cut else frame
    rows = [[str(frame.index.name or ""), *map(str, frame.columns)]] + [
        [str(label), *("" if pd.isna(v) else cell(v) for v in values)]
        for label, *values in shown.itertuples(name=None)
    ]
    return [*rows[:6], ["..."] * len(rows[0]), *rows[6:]] if cut else rows


def text_table(frame: pd.DataFrame, most: int | None = None) -> str:
    """All columns; with over ``most`` rows, only the first and the last five."""
    rows = table_rows(frame, most)
    first, *widths = (max(map(len, column)) for column in zip(*rows))
    lines = ([row[0].ljust(first), *map(str.rjust, row[1:], widths)] for row in rows)
    return "\n".join("  ".join(line).rstrip() for line in lines)


def html_table(frame: pd.DataFrame, most: int | None = None) -> str:
    """As :func:`text_table`, with every entry escaped."""
    head, *rows = ([escape(entry) for entry in row] for row in table_rows(frame, most))
    body = "".join(
        f"<tr><th>{row[0]}</th><td>{'</td><td>'.join(row[1:])}</td></tr>"
        for row in rows
    )
    return (
        f'<table class="dataframe"><thead><tr><th>{"</th><th>".join(head)}</th></tr>'
        f"</thead><tbody>{body}</tbody></table>"
    )


@dataclass(frozen=True)
class Block:
    """One part of a result's display, as plain text and as HTML."""

    text: str = ""
    html: str = ""


BLANK_LINE = Block("\n")


def bullet(text: str) -> str:
    return textwrap.fill(
        text, 84, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
    )


def caption_block(text: str) -> Block:
    return Block(text, f"<p><strong>{escape(text)}</strong></p>")


def paragraph_block(text: str, *, width: int = 84, bold: bool = False) -> Block:
    if not text:
        return Block()
    html = f"<strong>{escape(text)}</strong>" if bold else escape(text)
    return Block(textwrap.fill(text, width, break_on_hyphens=False), f"<p>{html}</p>")


def table_block(frame: pd.DataFrame, most: int | None = None) -> Block:
    return Block(text_table(frame, most), html_table(frame, most))


def list_block(items: list[str]) -> Block:
    entries = "".join(f"<li>{escape(item)}</li>" for item in items)
    return Block("\n".join(map(bullet, items)), f"<ul>{entries}</ul>")


class Displayed:
    """A result that shows itself, in a terminal and in a notebook, as blocks."""

    def _blocks(self, notebook: bool) -> list[Block]:
        """What to show. A notebook has room for more, such as pictures."""
        raise NotImplementedError

    def __repr__(self) -> str:
        texts = [block.text for block in self._blocks(notebook=False) if block.text]
        return "\n".join(text.rstrip() for text in texts).rstrip()

    def _repr_html_(self) -> str:
        return "".join(block.html for block in self._blocks(notebook=True))


class Tabular(Displayed):
    """A result that shows as a caption, a table and a closing remark."""

    table: pd.DataFrame  # unless ``_frame`` shows another

    def _caption(self) -> str:
        raise NotImplementedError

    def _frame(self) -> pd.DataFrame:
        return self.table

    def _remark(self) -> str:
        return ""

    def _blocks(self, notebook: bool) -> list[Block]:
        return [
            caption_block(self._caption()),
            table_block(self._frame(), 60),
            paragraph_block(self._remark(), width=88),
        ]
