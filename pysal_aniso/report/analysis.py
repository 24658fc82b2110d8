"""The decisions of the report: weights, model, terms and tests."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np

from pysal_aniso._display import counted, some
from pysal_aniso._warnings import AnisoWarning, Caution
from pysal_aniso.explore.correlogram import Correlogram, correlogram_of
from pysal_aniso.explore.linking import by_distance
from pysal_aniso.geometry.locations import coordinate_cautions, locate
from pysal_aniso.inputs.formulas import evaluate_formula
from pysal_aniso.inputs.labels import require_unique
from pysal_aniso.regression.data.design import Design, prepare
from pysal_aniso.regression.data.sample import read_sample
from pysal_aniso.regression.inference import bootstrap
from pysal_aniso.regression.models.by_name import model_named
from pysal_aniso.regression.results.cautions import SMALL_SAMPLE, cautions
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.resampling.seeds import Seed, root_entropy
from pysal_aniso.studies.model_selection import Choice
from pysal_aniso.weights.automatic import automatic_weights
from pysal_aniso.weights.directional import (
    DirectionalWeights,
    as_terms,
    plain_neighbours,
)
from pysal_aniso.weights.divisions import Harmonics
from pysal_aniso.weights.terms import placed

from .result import Analysis, IsotropyReport

_FEWEST = 12  # units
_LARGE = 5000  # above it, the correlogram keeps to short distances


def isotropy_report(
    data: gpd.GeoDataFrame,
    formula: str,
    w: Any = None,
    *,
    seed: Seed = None,
    n_jobs: int = 1,
) -> IsotropyReport:
    """Go from a table to a defensible answer: does dependence have a direction?

    The report chooses between the lag and the error model with :func:`select_model`'s
    rule. It fits two harmonics if the data can tell opposite directions apart, and the
    second alone if not. It leads with the unit-free LR test of isotropy. Rows with a
    missing value or no geometry are left out; the report says so, and gives no
    warnings.

    Parameters
    ----------
    data : GeoDataFrame
    formula : str
        Such as ``"np.log(y) ~ x"``. It runs as Python code, and needs a constant.
    w : W, Graph, scipy sparse or DirectionalWeights, optional
        Used as given, terms included. By default queen contiguity for polygons, and a
        Delaunay triangulation for points, row-standardised.
    seed : int or Generator, optional
        For the correlogram's permutations and, below 200 units, the bootstrap.
    n_jobs : int
        Number of workers. It does not change the result.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> report = aniso.isotropy_report(plots, "`yield` ~ 1", seed=1)
    >>> print(report.finding)
    Dependence is directional ... strongest along the south to north axis...
    """
    if not isinstance(data, gpd.GeoDataFrame) or data.active_geometry_name is None:
        raise TypeError(
            "data must be a GeoDataFrame with a geometry. For points, use "
            "GeoDataFrame(table, geometry=geopandas.points_from_xy(x, y), crs=...)."
        )
    entropy = root_entropy(seed)
    design, weights = _design(data, formula, w)
    choice = Choice(design.with_terms(design.sample.blocks[0].plain).unit_free(), 0.05)
    fit, terms = _fit(choice.spatial, design, not isinstance(w, DirectionalWeights))
    fit.settle()
    published, noted = fit, cautions(fit)
    if fit.unit_free:
        published = Fit(fit.estimator.on(design.with_terms(fit.sample.blocks[0])))
    tests = {"unit-free": fit.isotropy, "published": published.isotropy}
    if fit.n < SMALL_SAMPLE:
        tests["bootstrap"], failures = bootstrap.isotropy_test(
            fit.estimator, "bootstrap", 499, "residuals", entropy, n_jobs
        )
        noted += failures
    correlogram = _correlogram(fit, entropy, n_jobs)
    return IsotropyReport(
        Analysis(
            formula, weights, terms, choice, fit, published, tests, correlogram, noted
        )
    )


def _design(data: gpd.GeoDataFrame, formula: str, w: Any) -> tuple[Design, str]:
    """The regression on the usable rows, and a sentence about its weights."""
    require_unique(data.index, "data")
    variables = evaluate_formula(formula, data, "drop")
    if not variables.constant:
        raise ValueError(
            "The report's tests need a constant. Take '- 1' or '0 +' out of the"
            " formula."
        )
    complete = (variables.y.notna() & variables.x.notna().all(axis=1)).to_numpy()
    located = ~(data.geometry.isna() | data.geometry.is_empty).to_numpy()
    reasons = {
        "no geometry": ~located,
        "missing values, or a formula that gives none": located & ~complete,
    }
    notes = [
        f"Left out {counted(gone.sum(), 'row')} with {reason}:"
        f" {some(data.index[gone])}."
        for reason, gone in reasons.items()
        if gone.any()
    ]
    keep = complete & located
    if keep.sum() < _FEWEST:
        raise ValueError(
            f"Too few rows: {keep.sum()} are usable, and the report needs {_FEWEST}."
        )
    locations = locate(data[keep])
    if w is None:
        links, weights = automatic_weights(locations)
    else:
        links, weights = plain_neighbours(w), "As given."
        marked = links.align(data.index, len(data), "data")
        if not links.row_standardised:
            notes.append(
                "The weights are not row-standardised, so units with more neighbours"
                " depend on them more."
            )
        inside = marked.to_weights(keep)
        labels = data.index[np.argsort(marked.positions)][inside]
        links = replace(links.subset(inside)[0], ids=labels, alias=None)
    if isinstance(w, DirectionalWeights):
        terms = replace(as_terms(w).subset(inside), neighbours=links)
    else:
        terms = placed(links, locations, "directionless")
    assert terms.bearings is not None
    if stacked := np.isnan(terms.bearings).sum():
        notes.append(
            f"{counted(stacked, 'link')} join units at one location, and count as"
            " having no direction."
        )
    design = prepare(read_sample(variables.y[keep], variables.x[keep], [terms]))
    found = [Caution(AnisoWarning, note) for note in notes] + design.cautions
    return replace(design, cautions=found + coordinate_cautions(locations)), weights


def _fit(model: str, design: Design, choose: bool) -> tuple[Fit, str]:
    """The fit with terms that the data can identify, and a sentence about them.

    The choice rests on the isotropic fit alone, so it does not bias the test.
    """
    kind, terms, reason = model_named(model), design.sample.blocks[0], "As given"
    regressors, unit_free = design.x.shape[1], model == "lag"
    design = design.unit_free() if unit_free else design
    if choose:
        full, terms = (
            terms.divided(Harmonics.of(2)),
            terms.divided(Harmonics.of(2).even()),
        )
        reason = (
            "The second harmonic alone, as these data can compare axes but not a"
            " direction with its opposite"
        )
        roomy = unit_free and len(design.x) >= 3 * (regressors + 2 * len(full))
        if roomy and not kind.on(design.with_terms(full)).weakly_identified:
            terms, reason = (
                full,
                "Two harmonics, which show both axes and one-sided pull",
            )
    if len(terms) == 1:
        raise ValueError(
            "The links do not run in enough directions to compare. Use more neighbours,"
            " or check the coordinates."
        )
    dropped = (
        f" The links cannot identify {', '.join(terms.dropped)}."
        if terms.dropped
        else ""
    )
    return (
        Fit(kind.on(design.with_terms(terms))),
        f"{reason}: {', '.join(terms.names)}.{dropped}",
    )


def _correlogram(fit: Fit, seed: int, n_jobs: int) -> Correlogram:
    terms, locations = fit.process.blocks[0], fit.design.locations()
    assert terms.locations is not None
    links = terms.neighbours
    lengths = terms.locations.distances(links.origins, links.matrix.indices)
    # Rings about one link wide: the scale at which the model works.
    typical = float(np.median(lengths[lengths > 0]))
    width = float(f"{1.25 * typical:.2g}")
    rings = 5 if fit.n > _LARGE else int(np.clip(np.sqrt(fit.n) / 2, 3, 10))
    y, edges = (
        fit.sample.alignment.to_caller(fit.sample.y),
        width * np.arange(rings + 1),
    )
    axes = 2 if fit.n < SMALL_SAMPLE else 4
    linked = by_distance(y, locations, edges, None, axes, "directionless")
    return correlogram_of(linked, linked.permuted(999, seed), "moran", "skip", n_jobs)
