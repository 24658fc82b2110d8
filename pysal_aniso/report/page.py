"""The report as HTML. Every piece of the user's text is escaped on the way in."""

import base64
import io
from collections.abc import Callable
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, ImageOps

from pysal_aniso._display import html_table, unit_text
from pysal_aniso._progress import stage
from pysal_aniso.geometry.locations import Locations
from pysal_aniso.plotting.maps import plot_values
from pysal_aniso.plotting.rates import RateMaps
from pysal_aniso.regression.design.families import Counts
from pysal_aniso.regression.estimators.spacetime.estimator import residuals_at
from pysal_aniso.regression.models.matern import ML_Matern
from pysal_aniso.regression.models.maximum_likelihood import SpatialModel
from pysal_aniso.regression.results.field import NO_FIELD
from pysal_aniso.regression.results.result import fit_of
from pysal_aniso.regression.results.summary import tables_of
from pysal_aniso.verdict.panel import PanelStudy
from pysal_aniso.verdict.sensitivity import readable
from pysal_aniso.verdict.verdict import Verdict

from . import methods, tables
from .findings import Findings, Texts

_MARGIN = 12  # pixels
_STYLE = """
.aniso {font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: white;
  max-width: 62rem; margin: auto; padding: 1rem; overflow-wrap: anywhere}
.aniso h2 {margin-top: 2rem; border-bottom: 1px solid #ccc}
.aniso .finding {font-size: 1.2rem; background: #eaf3f9; padding: 1rem;
  border-left: 5px solid #0072b2}
.aniso .figures {display: flex; flex-wrap: wrap; gap: 1.5rem; margin-top: 1rem;
  align-items: flex-end}
.aniso figure {flex: 1 1 22rem; margin: 0}
.aniso img {width: 100%; max-height: 28rem; object-fit: contain; display: block}
.aniso figcaption {font-size: .9rem; color: #555}
.aniso .table, .aniso pre {overflow-x: auto; overflow-wrap: normal}
.aniso table {border-collapse: collapse; font-variant-numeric: tabular-nums}
.aniso th, .aniso td {padding: .2rem .8rem; text-align: right;
  border-bottom: 1px solid #e4e4e4}
.aniso td {white-space: nowrap}
.aniso th:first-child {text-align: left; padding-left: 0}
.aniso tbody th {font-weight: normal}
.aniso details {margin: .6rem 0}
.aniso summary {cursor: pointer}
.aniso .small {font-size: .9rem; color: #555}
@media (max-width: 30rem) {
  .aniso {padding: .3rem}
  .aniso h1 {font-size: 1.5rem; line-height: 1.25}
  .aniso .finding {font-size: 1.05rem; padding: .7rem}
  .aniso table {font-size: .8rem}
  .aniso th, .aniso td {padding: .2rem .35rem}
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


def _opening(report: Findings, texts: Texts, figures: str, about: str) -> list[str]:
    return [
        f"<h1>Does dependence in {escape(texts.name)} have a direction?</h1>",
        f'<p class="finding">{escape(report.finding)}</p>',
        figures,
        "<h2>Be careful</h2>",
        _list(report.cautions or ["Nothing was flagged."]),
        "<h2>Does the answer depend on the choices?</h2>",
        "<p>P-values with other neighbours: the verdict's, and that of each model's own"
        " test for an axis, taken alone.</p>",
        _table(readable(report.verdict.sensitivity)),
        "<h2>Tests</h2>",
        f"<p>{escape(about)}</p>",
        _table(texts.tests),
    ]


def _closing(texts: Texts, model: Any, *folded: str) -> list[str]:
    return [
        "<h2>What was decided</h2>",
        _list([f"{step}: {text}" for step, text in texts.method.items()]),
        *folded,
        "" if model is None else _folded("Full regression output", _output(model)),
        "<h2>For a paper</h2>",
        f"<p>{escape(texts.paragraph)}</p>",
        f'<div class="small">{_list(methods.references(texts.paragraph))}',
        f"<p>{escape(methods.provenance(texts.seed))}</p></div>",
    ]


def _output(model: Any) -> str:
    return f"<pre>{escape(tables_of(model.summary))}</pre>"


def _folded(title: str, body: str) -> str:
    return f"<details><summary>{title}</summary>{body}</details>"


def panel_page(report: Findings, texts: Texts, study: PanelStudy) -> list[str]:
    locations, model, fit = study.map.terms.locations, report.model, study.travel[0]
    assert locations is not None
    means, label = np.nanmean(study.y, axis=1), f"mean of {texts.name}"
    figures = [
        _figure(
            lambda ax: plot_values(locations, means, label, ax),
            f"The data: each unit's {label}.",
        )
    ]
    if fit is not None:
        caption = (
            "Dependence on a neighbour's value one period earlier. If anything travels,"
            " the line bulges towards its source."
        )
        if not fit.travel.is_found:
            caption += " The test finds no clear travel."
        figures.insert(0, _figure(model.plot, caption, polar=True))
        latest_first = residuals_at(fit.series, fit.estimate.values).T[::-1]
        last = latest_first[np.isnan(latest_first).sum(axis=1).argmin()]
        seen, last = np.flatnonzero(~np.isnan(last)), last - np.nanmean(last)
        figures.append(
            _figure(
                lambda ax: plot_values(
                    locations.keeping(seen), last[seen], "residual", ax
                ),
                "What the model of travel leaves unexplained in one period, less the"
                " period's mean. It is the last of those with the most data.",
            )
        )
    about = "The robust tests ask whether dependence within a period has a direction."
    if "travel" in report.tests.index:
        about += (
            " That of travel asks whether the past of opposite neighbours counts alike."
        )
    return _opening(report, texts, _figures(*figures), about) + _closing(texts, model)


def cross_section_page(report: Findings, texts: Texts, axis_varies: bool) -> list[str]:
    model, field = report.model, report.field
    locations = fit_of(model).design.locations()
    variograms = _variogram_figure(report.verdict)
    data = _figure(
        lambda ax: plot_values(locations, model.y[:, 0], texts.name, ax),
        f"The data: {texts.name}.",
    )
    if field is None:
        caption = (
            "Dependence on a neighbour in each direction. Without a direction the line"
            f" would follow the dashed circle.{_doubt(report)}"
        )
        figures = _figures(_figure(model.plot, caption, polar=True), data)
        by_scale, fitted = [_figures(variograms)], _link_figures(model)
    else:
        figures, by_scale = _figures(variograms, data), []
        fitted = _field_figures(field, report.verdict.directional)
    about = (
        "The verdict rests on the robust tests, which allow for skew, outliers, unequal"
        " variances, distance and a trend. The likelihood-ratio (LR) test, of Arbia,"
        " Bee, Espa and Santi, allows for none of those, and rejects too often on real"
        " maps."
    )
    if model.unit_free:
        about += (
            " As published it changes when a constant is added to y; the unit-free one"
            " does not."
        )
    if report.local is not None:
        about += " The local test has no part in the verdict."
        if axis_varies:
            caption = (
                "The axis around each place. Lines are as long as the axis is marked,"
                " and faded where the data do not support it."
            )
            figures = _figures(_figure(report.local.plot, caption, wide=True)) + figures
    folded = [
        _folded("Choice of model", _table(tables.selection(report.selection.table)))
    ]
    if field is not None:
        folded.append(_folded("The model behind the LR test", _output(model)))
    return [
        *_opening(report, texts, figures, about),
        "<h2>At which scale?</h2>",
        _table(texts.scales),
        *by_scale,
        *_against_isotropy(report),
        fitted,
        "<h2>Correlation by distance and direction</h2>",
        _figures(
            _figure(
                report.correlogram.plot,
                f"Moran's I of {texts.name}, before any model. The bands show what"
                " independence would give, so this describes directions and does not"
                " test them.",
            ),
            _figure(
                report.correlogram.plot_polar,
                "The same, as a map of distance and axis.",
                polar=True,
            ),
        ),
        *_closing(texts, field or model, *folded),
    ]


def count_page(
    report: Findings,
    texts: Texts,
    counts: Counts,
    rates: tuple[Locations, pd.DataFrame],
    ratios: pd.DataFrame,
) -> list[str]:
    model, field = report.model, report.field
    maps = RateMaps(*rates, texts.name, counts.rate_name, counts.overall_rate)
    smoothed = _figure(
        maps.smoothed,
        f"The smoothed {maps.quantity} of {texts.name}. It draws on the regressors, the"
        " neighbours and the unit's own count, each by its precision.",
    )
    uncertainty = _figures(
        _figure(maps.std_err, f"The standard error of the smoothed {maps.quantity}."),
        _figure(
            maps.exceedance,
            f"The chance that the {maps.quantity} is above the overall {maps.overall}.",
        ),
    )
    fitted = [_figure(maps.raw, f"The data: the raw {maps.raw_quantity}.")]
    if field is not None:
        fitted.append(_field_figure(field, report.verdict.directional))
    elif model.finding != NO_FIELD:
        caption = f"Latent dependence on a neighbour by direction.{_doubt(report)}"
        fitted.append(_figure(model.plot, caption, polar=True))
    effects = []
    if len(ratios):
        title = f"<h2>{counts.ratio_name.capitalize()}s</h2>"
        effects = [title, _table(tables.ratios(ratios, counts.ratio_name))]
    about = (
        "The verdict rests on the robust tests, which allow for unequal exposures,"
        " overdispersion, distance and a trend. The likelihood-ratio test is that of"
        " the fitted model."
    )
    figures = _figures(_variogram_figure(report.verdict), smoothed) + uncertainty
    return [
        *_opening(report, texts, figures, about),
        "<h2>At which scale?</h2>",
        _table(texts.scales),
        *effects,
        *_against_isotropy(report),
        _figures(*fitted),
        *_closing(texts, model),
    ]


def _against_isotropy(report: Findings) -> list[str]:
    return [
        "<h2>Against the isotropic model</h2>",
        _list(report.changes),
        f'<div class="table">{tables.fits(report).to_html()}</div>',
    ]


def _variogram_figure(verdict: Verdict) -> str:
    caption = (
        "How much places differ, by distance and axis. A low curve means that they stay"
        " alike for longer. Without a direction, the curves would keep to the grey."
    )
    table = verdict.variogram
    assert table is not None
    is_inside = table["semivariance"].between(table["lower"], table["upper"]).all()
    if is_inside and verdict.directional:
        caption += " No one point is outside, but the verdict pools their evidence."
    elif not (is_inside or verdict.directional):
        caption += " The verdict does not confirm the points that are outside."
    return _figure(verdict.plot, caption)


def _link_figures(model: SpatialModel) -> str:
    locations = fit_of(model).design.locations()
    points = locations.unwrapped().on_map()
    gaps = ((points - np.median(points, axis=0)) ** 2).sum(axis=1)
    gaps[model.index.isin(_islands(model))] = np.inf  # a shock there goes nowhere
    middle = model.index[int(gaps.argmin())]
    shock = _figure(
        lambda ax: model.plot_shock(middle, ax),
        f"Where a shock to {unit_text(middle)}, starred, lands under the directional"
        " model.",
    )
    fit_of(model).process.release()
    return _figures(shock, _residual_figure(locations, model.e_filtered[:, 0]))


def _field_figure(field: ML_Matern, is_supported: bool) -> str:
    caption = "The fitted field: its variograms, and the ellipse of its range."
    if not is_supported:
        caption += " The verdict does not support this shape."
    return _figure(field.plot, caption)


def _field_figures(field: ML_Matern, is_supported: bool) -> str:
    design = field._design  # noqa: SLF001
    residuals = design.sample.alignment.to_weights(field.e_filtered[:, 0])
    return _figures(
        _field_figure(field, is_supported),
        _residual_figure(design.locations, residuals),
    )


def _residual_figure(locations: Locations, residuals: np.ndarray) -> str:
    return _figure(
        lambda ax: plot_values(locations, residuals, "residual", ax),
        "What the directional model leaves unexplained. Patches or stripes would point"
        " to a missing regressor.",
    )


def _doubt(report: Findings) -> str:
    """What the curve of f shows beyond the verdict."""
    division = fit_of(report.model).direction.terms.division
    if division.varies or report.verdict.source is not None:
        return ""
    if not report.verdict.directional:
        return " The verdict does not support this shape."
    sided = " The verdict supports an axis, but no difference between its two ends."
    return "" if division.shape is None or division.shape.two_way else sided


def _islands(model: Any) -> pd.Index:
    sample = fit_of(model).sample
    return sample.labels(sample.blocks[0].neighbours.islands)


def _list(items: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def _table(frame: pd.DataFrame) -> str:
    return f'<div class="table">{html_table(frame)}</div>'


def _figures(*figures: str) -> str:
    return f'<div class="figures">{"".join(figures)}</div>'


def _figure(
    draw: Callable[[Any], Any], caption: str, polar: bool = False, wide: bool = False
) -> str:
    stage("drawing the page")
    size = (10, 6) if wide else (5.8, 4.8)
    figure = Figure(figsize=size, dpi=130, layout="constrained")
    draw(figure.add_subplot(polar=polar)).set_title("")  # the caption takes its place
    canvas, image = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    # Trimming the margins here is much quicker than drawing again in a tight box.
    pixels = np.asarray(canvas.buffer_rgba())[..., :3]
    inked = ImageOps.invert(picture := Image.fromarray(pixels)).getbbox()
    trimmed = ImageOps.expand(picture.crop(inked), _MARGIN, "white")
    trimmed.save(image, "png", compress_level=3)
    source = base64.b64encode(image.getvalue()).decode()
    return (
        f'<figure><img alt="{escape(caption)}" src="data:image/png;base64,{source}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )
