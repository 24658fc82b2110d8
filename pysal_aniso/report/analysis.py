"""The decisions of the report: weights, model, terms and tests."""

import warnings
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np

from .._display import counted, some
from .._warnings import AnisoWarning, warn
from ..explore import Correlogram
from ..geometry import locate, warn_if_degrees
from ..inputs.formulas import evaluate_formula
from ..inputs.labels import require_unique
from ..regression import ML_Error, ML_Lag, ModelSelection, SpatialModel
from ..regression.cautions import SMALL_SAMPLE
from ..regression.design import Design, prepare, read_sample
from ..simulation.seeds import Seed, root_entropy
from ..weights import DirectionalWeights, FourierWeights
from ..weights.automatic import automatic_weights
from ..weights.named import plain_neighbours
from .result import IsotropyReport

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
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AnisoWarning)
        design, weights = _design(data, formula, w)
        selection = ModelSelection(
            design.with_terms(design.sample.blocks[0]._plain).unit_free(), 0.05
        )
        kind = ML_Lag if selection._spatial == "lag" else ML_Error
        model, terms = _fit(kind, design, choose=not isinstance(w, DirectionalWeights))
        model._announce()
        published = model
        if kind is ML_Lag:
            published = kind._quietly(design.with_terms(model._design.sample.blocks[0]))
        tests = {
            "unit-free": model.isotropy_test(),
            "published": published.isotropy_test(),
        }
        if model.n < SMALL_SAMPLE:
            tests["bootstrap"] = model.isotropy_test(
                "bootstrap",
                replications=499,
                resample="residuals",
                seed=entropy,
                n_jobs=n_jobs,
            )
        correlogram = _correlogram(model, entropy, n_jobs)
    notes = []
    for warning in caught:
        if issubclass(warning.category, AnisoWarning):
            notes.append(str(warning.message))
        else:
            warnings.warn_explicit(
                warning.message, warning.category, warning.filename, warning.lineno
            )
    return IsotropyReport(
        formula, weights, terms, selection, model, published, tests, correlogram, notes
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
    placed = ~(data.geometry.isna() | data.geometry.is_empty).to_numpy()
    for gone, reason in (
        (~placed, "no geometry"),
        (placed & ~complete, "missing values, or a formula that gives none"),
    ):
        if gone.any():
            warn(
                f"Left out {counted(gone.sum(), 'row')} with {reason}:"
                f" {some(data.index[gone])}.",
                AnisoWarning,
            )
    keep = complete & placed
    if keep.sum() < _FEWEST:
        raise ValueError(
            f"Too few rows: {keep.sum()} are usable, and the report needs {_FEWEST}."
        )
    locations = locate(data[keep])
    warn_if_degrees(locations)
    if w is None:
        links, weights = automatic_weights(locations)
    else:
        links, weights = plain_neighbours(w), "As given."
        marked = links.align(data.index, len(data), "data")
        if not links.row_standardised:
            warn(
                "The weights are not row-standardised, so units with more neighbours"
                " depend on them more.",
                AnisoWarning,
            )
        inside = marked.to_weights(keep)
        labels = data.index[np.argsort(marked.positions)][inside]
        links = replace(links.subset(inside)[0], ids=labels, alias=None)
    terms: DirectionalWeights = FourierWeights(
        links, locations, 0, coincident="directionless"
    )
    if isinstance(w, DirectionalWeights):
        terms = w._subset(inside)
        terms._neighbours = links
    assert terms._bearings is not None
    if stacked := np.isnan(terms._bearings).sum():
        warn(
            f"{counted(stacked, 'link')} join units at one location, and count as"
            " having no direction.",
            AnisoWarning,
        )
    return prepare(read_sample(variables.y[keep], variables.x[keep], [terms])), weights


def _fit(
    kind: type[SpatialModel], design: Design, choose: bool
) -> tuple[SpatialModel, str]:
    """The fit with terms that the data can identify, and a sentence about them.

    The choice rests on the isotropic fit alone, so it does not bias the test.
    """
    terms, unit_free, reason = design.sample.blocks[0], kind is ML_Lag, "As given"
    if choose:
        assert isinstance(terms, FourierWeights)
        full, terms = terms._up_to(2), terms._up_to(2, even=True)
        reason = (
            "The second harmonic alone, as these data can compare axes but not a"
            " direction with its opposite"
        )
        roomy = unit_free and len(design.x) >= 3 * (design.x.shape[1] + 2 * len(full))
        if roomy and not len(kind._estimate(design.with_terms(full).unit_free()).weak):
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
        kind._quietly(design.with_terms(terms), unit_free=unit_free),
        f"{reason}: {', '.join(terms.names)}.{dropped}",
    )


def _correlogram(model: SpatialModel, seed: int, n_jobs: int) -> Correlogram:
    terms, locations = model._likelihood.blocks[0], model._locations(None)
    assert terms._locations is not None
    links = terms._neighbours
    lengths = terms._locations.distances(links.origins, links.matrix.indices)
    # Rings about one link wide: the scale at which the model works.
    typical = float(np.median(lengths[lengths > 0]))
    width = float(f"{1.25 * typical:.2g}")
    rings = 5 if model.n > _LARGE else int(np.clip(np.sqrt(model.n) / 2, 3, 10))
    with warnings.catch_warnings(action="ignore", category=AnisoWarning):
        return Correlogram(
            model.y[:, 0],
            locations,
            width * np.arange(rings + 1),
            directions=2 if model.n < SMALL_SAMPLE else 4,
            coincident="directionless",
            seed=seed,
            n_jobs=n_jobs,
        )
