"""The report as HTML. Every piece of the user's text is escaped on the way in."""

import base64
import io
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, ImageOps

from pysal_aniso._display import html_table
from pysal_aniso._progress import stage
from pysal_aniso.plotting.rates import RateMaps
from pysal_aniso.regression.models.spacetime import SpaceTime
from pysal_aniso.verdict import wording
from pysal_aniso.verdict.sensitivity import dissenters
from pysal_aniso.verdict.study import Study

from . import methods, pictures, tables
from .fits import Fits
from .pictures import Picture

if TYPE_CHECKING:
    from .result import IsotropyReport

_MARGIN = 12  # pixels
_STYLE = """
.aniso {font: 16px/1.45 system-ui, sans-serif; color: #1b1b1b; background: white;
  max-width: 72rem; margin: auto; padding: .5rem 1rem; overflow-wrap: anywhere}
.aniso h1 {font-size: 1.5rem; line-height: 1.25; margin: .3rem 0 0}
.aniso h1 + p {margin: .1rem 0 .7rem}
.aniso h2 {font-size: 1.25rem; margin: 2rem 0 .6rem; border-bottom: 1px solid #ccc}
.aniso ul {padding-left: 1.2rem; margin: .3rem 0}
.aniso .first {display: grid; grid-template: auto 1fr / 1fr 1fr; gap: 0 1.5rem}
.aniso .first > figure {grid-area: 1 / 2 / 3}
.aniso .first h2 {font-size: 1.05rem; margin: .9rem 0 0; border: none}
.aniso .finding {background: #eaf3f9; padding: .7rem 1rem; margin: 0;
  border-left: 5px solid #0072b2}
.aniso .finding strong {display: block; font-size: 1.25rem}
.aniso .row {display: flex; flex-wrap: wrap; gap: 1rem 1.5rem}
.aniso .row > * {flex: 1 1 22rem; min-width: 0}
.aniso figure {margin: 0}
.aniso img {width: 100%; max-height: 27rem; object-fit: contain; display: block}
.aniso figcaption, .aniso .small {font-size: .9rem; color: #555}
.aniso .table {overflow-x: auto; overflow-wrap: normal; margin-bottom: 1rem}
.aniso table {border-collapse: collapse; font-variant-numeric: tabular-nums}
.aniso th, .aniso td {padding: .2rem .8rem; text-align: right;
  border-bottom: 1px solid #e4e4e4}
.aniso td {white-space: nowrap}
.aniso th:first-child {text-align: left; padding-left: 0}
.aniso tbody th {font-weight: normal}
.aniso details {margin: .6rem 0}
.aniso summary {cursor: pointer}
@media (max-width: 50rem) {
  .aniso {padding: .3rem}
  .aniso h1 {font-size: 1.2rem}
  .aniso .first {display: block}
  .aniso .first > figure {margin-top: .6rem}
  .aniso table {font-size: .85rem}
  .aniso th, .aniso td {padding: .2rem .4rem}
}
"""


def html_document(name: str, parts: list[str]) -> str:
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


def page(report: "IsotropyReport", study: Study, fits: Fits, varies: bool) -> list[str]:
    """The first screen, the evidence, any travel, and what a paper needs."""
    model = fits.recommended
    rates = None if model is None else pictures.rate_maps(model, study.sample)
    return [
        *_first_screen(report, study, fits, rates, varies),
        *_evidence(report, study, varies),
        *_model(study, fits, rates),
        *_travel(fits),
        *_for_a_paper(report, study, fits),
    ]


def _first_screen(
    report: "IsotropyReport",
    study: Study,
    fits: Fits,
    rates: RateMaps | None,
    varies: bool,
) -> list[str]:
    headline, picture = (
        wording.headline(study.finding),
        pictures.of_finding(study, rates),
    )
    if fits.lets_direction_vary:
        headline = "The compass and your weights each have an answer"
    if varies and report.local is not None:
        headline = "The direction varies across the map"
        picture = Picture(
            report.local.plot,
            "The axis around each place. Lines are as long as the axis is marked, and"
            " faded where the data do not support it.",
        )
    finding = report.verdict.finding if study.is_panel else report.finding
    title = f"Does dependence in {study.sample.name} have a direction"
    title += " within a period?" if study.is_panel else "?"
    difference = f"<h2>What difference it makes</h2>{_list(report.changes)}"
    cautions = f"<h2>Be careful</h2>{_list(report.cautions)}" * bool(report.cautions)
    return [
        f"<h1>{escape(title)}</h1>",
        '<p class="small">Dependence is the tendency of nearby places to be alike.</p>',
        '<section class="first">',
        f'<p class="finding"><strong>{headline}.</strong> {escape(finding)}</p>',
        _figure(picture),
        f"<div>{difference}{cautions}</div>",
        "</section>",
    ]


def _evidence(report: "IsotropyReport", study: Study, varies: bool) -> list[str]:
    table = report.verdict.sensitivity
    said = (
        "The test compares directions at several distances, and allows for having"
        " looked at them all."
    )
    if len(table) > 1 and not dissenters(table):
        others = " and the ".join(table.index[1:])
        said += f" With the {others} neighbours as weights, the answer is the same."
    text = f"<p>{said}</p>{_table(tables.distances(report, study, p_values=False))}"
    picture = "" if study.is_panel else _figure(pictures.of_variogram(report.verdict))
    parts = [
        "<h2>Does an axis show at each distance?</h2>",
        _row(f"<div>{text}</div>", picture),
    ]
    if report.local is not None:
        said = "There is no clear sign that it turns from place to place."
        parts.append("<h2>Is the axis the same all over the map?</h2>")
        parts.append(f"<p>{escape(report.local.finding) if varies else said}</p>")
    return parts


def _model(study: Study, fits: Fits, rates: RateMaps | None) -> list[str]:
    if (model := fits.recommended) is None:
        return []
    shown = pictures.of_rates(rates) if rates else None
    if not (study.finding.directional or fits.lets_direction_vary):
        model = model.isotropic
    effects = tables.effects(model, study)
    table = _table(effects) if len(effects) else ""
    figures = map(_figure, shown or [pictures.of_residuals(model)])
    body = table + _row(*figures) if rates else _row(table, *figures)
    return ["<h2>What does the recommended model give?</h2>", body]


def _travel(fits: Fits) -> list[str]:
    if not isinstance(fits.model, SpaceTime):
        return []
    said = f'<div><p class="finding">{escape(fits.model.finding)}</p></div>'
    picture = _figure(pictures.of_travel(fits.model))
    return ["<h2>Does anything travel over time?</h2>", _row(said, picture)]


def _for_a_paper(report: "IsotropyReport", study: Study, fits: Fits) -> list[str]:
    paragraph = methods.paragraph(report, study, fits)
    references = f'<div class="small">{_list(paragraph.references)}</div>'
    folds = {
        "A paragraph on the methods": f"<p>{escape(paragraph.text)}</p>{references}",
        "What was decided": _list(methods.steps(report, study)),
    }
    if (models := tables.side_by_side(fits)) is not None:
        folds["The models in full"] = f'<div class="table">{models.to_html()}</div>'
    for caption, table in tables.technical(report, study, fits).items():
        folds[caption] = _table(table)
    return [
        "<h2>For a paper</h2>",
        *(f"<details><summary>{k}</summary>{v}</details>" for k, v in folds.items()),
        f'<p class="small">{escape(methods.provenance(study))}</p>',
    ]


def _list(items: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def _table(frame: pd.DataFrame) -> str:
    return f'<div class="table">{html_table(frame)}</div>'


def _row(*parts: str) -> str:
    return f'<div class="row">{"".join(parts)}</div>'


def _figure(picture: Picture) -> str:
    stage("drawing the page")
    figure, caption = Figure((5.8, 4.8), 150, layout="constrained"), picture.caption
    picture.draw(figure.add_subplot()).set_title("")  # the caption takes its place
    canvas, image = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    # Trimming the margins here is much quicker than drawing again in a tight box.
    pixels = np.asarray(canvas.buffer_rgba())[..., :3]
    inked = ImageOps.invert(drawn := Image.fromarray(pixels)).getbbox()
    trimmed = ImageOps.expand(drawn.crop(inked), _MARGIN, "white")
    trimmed.save(image, "png", compress_level=3)
    source = base64.b64encode(image.getvalue()).decode()
    return (
        f'<figure><img alt="{escape(caption)}" src="data:image/png;base64,{source}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )
