"""The verdict, and the models that say what it means, in one call."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import geopandas as gpd

from pysal_aniso._kernels.threads import threads_for
from pysal_aniso._progress import progress, stage
from pysal_aniso.inputs.argument_types import WeightsLike
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.local.reading import local_study
from pysal_aniso.local.study import LocalStudy, is_worth_testing
from pysal_aniso.resampling.seeds import Seed
from pysal_aniso.sparse.memory import give_back
from pysal_aniso.verdict.sample import Options, Sample
from pysal_aniso.verdict.study import Study
from pysal_aniso.weights.directional import DirectionalWeights

from .fits import fit_models
from .result import IsotropyReport

if TYPE_CHECKING:
    import xarray

_STAGES = 8


def isotropy_report(
    data: "gpd.GeoDataFrame | xarray.Dataset | xarray.DataArray",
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
    missing_codes: MissingCodes = "auto",
) -> IsotropyReport:
    """Go from a table to a defensible answer: does dependence have a direction?

    The report leads with :func:`isotropy_verdict`. It recommends one model, and says
    what a direction changes in it: a field where that describes the data, and else the
    lag or the error model, by :func:`select_model`'s rule. From 500 places it also
    tests whether the axis varies across the map. Rows with a missing value or no
    geometry are left out; the report says so, and gives no warnings.

    Parameters
    ----------
    data, formula, north, match, missing_codes
        As for :func:`isotropy_verdict`.
    w : W, Graph, scipy sparse or DirectionalWeights, optional
        Used as given, terms included. By default queen contiguity for polygons, and a
        Delaunay triangulation for points, row-standardised.
    family : {"gaussian", "poisson", "binomial"}
        For counts, yes/no data or shares, as in :func:`isotropy_verdict`. On a map, the
        report then fits :class:`ML_CAR` to areas or :class:`ML_Matern` to points, and
        maps the smoothed rates.
    seed : int or Generator, optional
        For the correlogram, the homogeneity test and, below 200 units, the bootstrap.
    n_jobs : int
        Number of workers. It does not change the result.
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
    options = Options(w, family, north, match, unit, period, missing_codes)
    return analyse(data, formula, options, seed, n_jobs)


def analyse(
    data: object, formula: str, options: Options, seed: Seed, n_jobs: int = 1
) -> IsotropyReport:
    with progress(_STAGES):
        stage("finding neighbours")
        frame, options = options.with_frame(data, formula)
        study = Study(Sample(frame, formula, options), seed, n_jobs)
        with threads_for(study.evidence.terms.w.nnz):
            _ = study.sensitivity  # before the models, to keep the peak of memory low
            give_back()
            fits = fit_models(study, frame)
            give_back()
            report = IsotropyReport(study, fits, _local(study))
            give_back()
            return report


def _local(study: Study) -> LocalStudy | None:
    sample, terms = study.sample, study.evidence.terms
    if not (study.has_published and is_worth_testing(terms, sample.values[:, 0])):
        return None
    stage("looking for local axes")
    return local_study(sample, terms, study.entropy)
