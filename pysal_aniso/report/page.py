"""The report as HTML. Every piece of the user's text is escaped on the way in."""

import base64
import io
from collections.abc import Callable
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pysal_aniso._display import html_table
from pysal_aniso.geometry.locations import Locations
from pysal_aniso.plotting.maps import plot_values
from pysal_aniso.regression.results.result import fit_of

if TYPE_CHECKING:
    from .result import IsotropyReport

_STYLE = """
.aniso {font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: white;
  max-width: 62rem; margin: auto; padding: 1rem; overflow-wrap: anywhere}
.aniso h2 {margin-top: 2rem; border-bottom: 1px solid #ccc}
.aniso .finding {font-size: 1.2rem; background: #eaf3f9; padding: 1rem;
  border-left: 5px solid #0072b2}
.aniso .figures {display: flex; flex-wrap: wrap; gap: 1rem; margin-top: 1rem}
.aniso figure {flex: 1 1 22rem; margin: 0}
.aniso img {width: 100%}
.aniso figcaption {font-size: .9rem; color: #555}
.aniso .table, .aniso pre {overflow-x: auto; overflow-wrap: normal}
.aniso table {border-collapse: collapse; font-variant-numeric: tabular-nums}
.aniso th, .aniso td {padding: .2rem .8rem; text-align: right;
  border-bottom: 1px solid #e4e4e4}
.aniso tbody th {text-align: left; font-weight: normal}
"""


_ABOUT_TESTS = (
    "The first rows are likelihood-ratio (LR) tests, which take one variance and these"
    " exact weights for granted. From <em>links</em> on, the tests allow for unequal"
    " variances, link length and a trend."
)


def document(name: str, parts: list[str]) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Isotropy report: {escape(name)}</title></head>"
        f"<body>{article(parts)}</body></html>\n"
    )


def article(parts: list[str]) -> str:
    # The classes keep a notebook from reading dollar signs in names as mathematics.
    classes, body = "aniso tex2jax_ignore mathjax_ignore", "\n".join(parts)
    return f'<style>{_STYLE}</style><article class="{classes}">{body}</article>'


def _opening(
    report: "IsotropyReport", name: str, figures: str, about: str
) -> list[str]:
    return [
        f"<h1>Does dependence in {escape(name)} have a direction?</h1>",
        f'<p class="finding">{escape(report.finding)}</p>',
        figures,
        "<h2>P-values under other weights and models</h2>",
        _table(report.verdict.sensitivity.rename(index="Weights: {}".format)),
        "<h2>Tests</h2>",
        _table(report.tests),
        f"<p>{about}</p>",
        "<h2>Be careful</h2>",
        _list(report.cautions or ["Nothing was flagged."]),
    ]


def _method(method: dict[str, str]) -> str:
    return "<h2>Method</h2>" + _list([f"{k}: {text}" for k, text in method.items()])


def _folded(title: str, body: str) -> str:
    return f"<details><summary>{title}</summary>{body}</details>"


def panel(
    report: "IsotropyReport",
    method: dict[str, str],
    name: str,
    locations: Locations,
    means: np.ndarray,
) -> list[str]:
    model = report.model
    figures = [
        _figure(
            lambda ax: plot_values(locations, means, "", ax),
            f"The data: each unit's mean of {name}.",
        )
    ]
    closing = [_method(method)]
    if model is not None:
        caption = (
            "Dependence on a neighbour's value one period earlier. If"
            " anything travels, the line bulges towards its source."
        )
        figures.insert(
            0, _figure(lambda ax: model.plot(ax).set_title(""), caption, polar=True)
        )
        closing.append(
            _folded("Full regression output", f"<pre>{escape(model.summary)}</pre>")
        )
    about = (
        "<em>travel</em> asks whether the past of opposite neighbours counts alike. The"
        " others ask whether dependence within a period has a direction."
    )
    return _opening(report, name, _figures(*figures), about) + closing


def cross_section(
    report: "IsotropyReport", method: dict[str, str], axis_varies: bool
) -> list[str]:
    model = report.model
    locations = fit_of(model).design.locations()
    points = locations.cartesian()
    middle = model.index[
        int(np.argmin(((points - np.median(points, axis=0)) ** 2).sum(axis=1)))
    ]
    about_tests = (
        "The published test changes when a constant is added to y; the unit-free one"
        " does not."
        if model.unit_free
        else (
            "In the error model the published test is already unit-free, so the two are"
            " one."
        )
    )
    varies = fit_of(model).direction.terms.division.varies
    figures = _figures(
        _figure(
            lambda ax: model.plot(ax).set_title(""),
            "Dependence on a neighbour in each direction. Without a "
            "direction the line would follow the dashed circle."
            + " The verdict does not support this shape."
            * (not (report.verdict.directional or varies)),
            polar=True,
        ),
        _figure(
            lambda ax: plot_values(locations, model.y[:, 0], "", ax),
            f"The data: {model.name_y}.",
        ),
    )
    about = f"{_ABOUT_TESTS} {about_tests} {escape(method['Verdict'])}"
    if report.local is not None:
        about += (
            " <em>homogeneity</em> asks whether one axis, or none, holds everywhere."
            " It has no part in the verdict."
        )
        if axis_varies:
            caption = (
                "The axis around each place. Lines are as long as the axis is marked,"
                " and faded where the data do not support it."
            )
            figures = _figures(_figure(report.local.plot, caption, wide=True)) + figures
    return [
        *_opening(report, model.name_y, figures, about),
        "<h2>Against the isotropic model</h2>",
        _list(report.changes),
        _table(report.comparison),
        _figures(
            _figure(
                lambda ax: model.plot(ax).set_title(""),
                "The same dependence, unrolled.",
            ),
            _figure(
                lambda ax: model.plot_shock(middle, ax).set_title(""),
                f"Where a shock to unit {middle}, starred, lands under the directional"
                " fit.",
            ),
        ),
        "<h2>Correlation by distance and direction</h2>",
        _figures(
            _figure(
                lambda ax: report.correlogram.plot(ax).set_title(""),
                f"Moran's I of {model.name_y}, before any model. The bands show what"
                " independence would give, so this describes directions and does not"
                " test them.",
            ),
            _figure(
                lambda ax: report.correlogram.plot_polar(ax).set_title(""),
                "The same, as a map of distance and axis.",
                polar=True,
            ),
        ),
        _method(method),
        _folded("Choice of model", _table(report.selection.table)),
        _folded("Full regression output", f"<pre>{escape(model.summary)}</pre>"),
    ]


def _list(items: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def _table(frame: pd.DataFrame) -> str:
    return f'<div class="table">{html_table(frame.rename_axis(None))}</div>'


def _figures(*figures: str) -> str:
    return f'<div class="figures">{"".join(figures)}</div>'


def _figure(
    draw: Callable[[Any], Any], caption: str, polar: bool = False, wide: bool = False
) -> str:
    size = (10, 6) if wide else (5.8, 4.8)
    figure, image = Figure(figsize=size, layout="constrained"), io.BytesIO()
    draw(figure.add_subplot(polar=polar))
    figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
    source = base64.b64encode(image.getvalue()).decode()
    return (
        f'<figure><img alt="{escape(caption)}" src="data:image/png;base64,{source}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )
