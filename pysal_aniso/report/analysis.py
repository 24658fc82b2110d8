"""The verdict, the published analysis and a correlogram, in one call."""

from collections.abc import Hashable
from typing import Any

import geopandas as gpd
import numpy as np

from pysal_aniso._kernels.threads import threads_for
from pysal_aniso._progress import progress, stage
from pysal_aniso.explore.correlogram import Correlogram, correlogram_of
from pysal_aniso.explore.linking import by_distance
from pysal_aniso.inputs.argument_types import WeightsLike
from pysal_aniso.local.reading import units_of
from pysal_aniso.local.study import LocalStudy, is_worth_testing
from pysal_aniso.regression.design.families import refuse_panel
from pysal_aniso.regression.evidence.map_terms import LARGE_MAP
from pysal_aniso.regression.results.cautions import SMALL_SAMPLE
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.resampling.seeds import Seed
from pysal_aniso.sparse.memory import give_back
from pysal_aniso.verdict.count_study import CountStudy, study_of
from pysal_aniso.verdict.panel import PanelStudy
from pysal_aniso.verdict.reading import checked
from pysal_aniso.verdict.study import Study
from pysal_aniso.weights.directional import DirectionalWeights

from .counts import CountReport
from .field import fit_field
from .panel import PanelReport
from .result import IsotropyReport

_STAGES = 9
_LARGE = 5000  # above it, the correlogram keeps to short distances


def isotropy_report(
    data: gpd.GeoDataFrame,
    formula: str,
    w: WeightsLike | DirectionalWeights | None = None,
    *,
    family: str = "gaussian",
    seed: Seed = None,
    n_jobs: int = 1,
    north: str = "auto",
    match: str | None = None,
    unit: Hashable | None = None,
    period: Hashable | None = None,
) -> IsotropyReport:
    """Go from a table to a defensible answer: does dependence have a direction?

    The report leads with :func:`isotropy_verdict`. It then fits the lag or the error
    model, chosen by :func:`select_model`'s rule, with two harmonics if the data can
    tell opposite directions apart and the second alone if not. Where a field describes
    the data better, it fits that too, and tells the story from it. From 500 places it
    also tests whether the axis varies across the map. Rows with a missing value or no
    geometry are left out; the report says so, and gives no warnings.

    Parameters
    ----------
    data : GeoDataFrame
    formula : str
        Such as ``"np.log(y) ~ x"``. It runs as Python code, and needs a constant.
    w : W, Graph, scipy sparse or DirectionalWeights, optional
        Used as given, terms included. By default queen contiguity for polygons, and a
        Delaunay triangulation for points, row-standardised.
    family : {"gaussian", "poisson", "binomial"}
        For one map of counts, yes/no data or shares, as in :func:`isotropy_verdict`.
        The report then fits :class:`ML_CAR` to areas or :class:`ML_Matern` to points,
        and maps the smoothed rates and their uncertainty.
    seed : int or Generator, optional
        For the correlogram, the homogeneity test and, below 200 units, the bootstrap.
    n_jobs : int
        Number of workers. It does not change the result.
    north : {"auto", "true", "grid"}
        As for :class:`FourierWeights`. Directional weights keep their own.
    match : {"label", "position"}, optional
        As for :class:`FourierWeights`.
    unit, period : column names, optional
        For a long table, with one row a unit and period. The report then gives the
        verdict within periods and the direction of travel; ``w`` links the units.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> report = aniso.isotropy_report(plots, "`yield` ~ 1", seed=1)
    >>> print(report.finding)
    Dependence is directional ... strongest along the south to north axis...
    """
    return analyse(
        data,
        formula,
        w,
        family=family,
        seed=seed,
        n_jobs=n_jobs,
        north=north,
        match=match,
        unit=unit,
        period=period,
    )


def analyse(
    data: gpd.GeoDataFrame,
    formula: str,
    w: Any,
    *,
    family: str = "gaussian",
    seed: Seed = None,
    n_jobs: int = 1,
    north: str = "auto",
    match: str | None = None,
    unit: Hashable | None = None,
    period: Hashable | None = None,
    absent: Any = (),
) -> IsotropyReport:
    """The report, whose maps also show the ``absent`` shapes as having no data."""
    checked(data)
    with progress(_STAGES):
        if unit is not None or period is not None:
            refuse_panel(family)
            stage("testing the panel")
            panel = PanelStudy(data, formula, w, unit, period, north, match, absent)
            return PanelReport(panel)
        study = study_of(
            data,
            formula,
            w,
            family=family,
            seed=seed,
            n_jobs=n_jobs,
            north=north,
            match=match,
            absent=absent,
        )
        if isinstance(study, CountStudy):
            return CountReport(study, data, north)
        with threads_for(study.evidence.terms.w.nnz):
            return _cross_section(study, data, north)


def _cross_section(study: Study, data: gpd.GeoDataFrame, north: str) -> IsotropyReport:
    _ = study.sensitivity  # before the regression, to keep the peak of memory low
    give_back()
    correlogram = _correlogram(study.published.fit, study.entropy, study.n_jobs)
    field = fit_field(study, data, north) if study.evidence.is_field else (None, [])
    give_back()
    report = IsotropyReport(study, correlogram, _local(study), field)
    give_back()
    return report


def _local(study: Study) -> LocalStudy | None:
    terms = study.evidence.terms
    if not is_worth_testing(terms, study.y):
        return None
    stage("looking for local axes")
    return LocalStudy(terms, study.y, study.x, units_of(study.table), study.entropy)


def _correlogram(fit: Fit, seed: int, n_jobs: int) -> Correlogram:
    stage("making the correlogram")
    terms, locations = fit.process.blocks[0], fit.design.locations()
    assert terms.locations is not None
    links = terms.neighbours
    lengths = terms.locations.distances(links.origins, links.matrix.indices)
    # Rings about one link wide: the scale at which the model works.
    typical = float(np.median(lengths[lengths > 0]))
    width = float(f"{1.25 * typical:.2g}")
    rings = 5 if fit.n > _LARGE else int(np.clip(np.sqrt(fit.n) / 2, 3, 10))
    y, edges = (
        fit.sample.alignment.to_caller(fit.sample.y_less_offset),
        width * np.arange(rings + 1),
    )
    axes = 2 if fit.n < SMALL_SAMPLE else 4
    linked = by_distance(y, locations, edges, None, axes, "directionless")
    draws = linked.permuted(99 if fit.n > LARGE_MAP else 999, seed)
    return correlogram_of(linked, draws, "moran", "skip", n_jobs)
