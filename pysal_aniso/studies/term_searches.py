"""Trying several sets of terms, with a p-value that allows for having tried them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from pysal_aniso._display import some
from pysal_aniso._limits import check_limit, require_refits
from pysal_aniso._warnings import Caution, DroppedTermWarning, announce, announced
from pysal_aniso.geometry.locations import Locations, locate
from pysal_aniso.inputs.argument_types import (
    ColumnLike,
    GeometryLike,
    TableLike,
    WeightsLike,
)
from pysal_aniso.inputs.neighbours import place
from pysal_aniso.inputs.options import check_choice, check_count
from pysal_aniso.regression.inference import bootstrap, hypotheses
from pysal_aniso.regression.models.by_name import model_named
from pysal_aniso.regression.protocols import Estimator
from pysal_aniso.regression.results.cautions import fit_cautions
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.regression.results.isotropy import IsotropyTest
from pysal_aniso.regression.results.result import Result, fit_of, present
from pysal_aniso.resampling.pvalues import simulated_p
from pysal_aniso.resampling.runner import replicate
from pysal_aniso.resampling.seeds import Seed
from pysal_aniso.weights.directional import plain_neighbours
from pysal_aniso.weights.divisions import ByBearing, Harmonics, Wedges
from pysal_aniso.weights.terms import placed


def compare_harmonics(
    y: ColumnLike,
    x: TableLike | None,
    w: WeightsLike,
    geometry: GeometryLike,
    max_harmonics: int = 6,
    *,
    model: str = "lag",
    coincident: str = "raise",
    north: str = "auto",
    method: str = "robust",
    replications: int = 0,
    resample: str = "parametric",
    seed: Seed = None,
    n_jobs: int = 1,
    **options: Any,
) -> pd.DataFrame:
    """Fit 0, 1, ... harmonics, and test each fit against the isotropic one.

    Parameters
    ----------
    y, x
        As for :class:`SpatialModel`.
    w, geometry, coincident, north
        As for :class:`FourierWeights`.
    max_harmonics : int
    model : {"lag", "error", "car", "sac", "sarma", "mess"}
        A CAR model gets the even harmonics alone.
    method : {"robust", "lr"}
        The test of isotropy, as in :meth:`SpatialModel.isotropy_test`.
    replications : int
        Bootstrap samples behind ``p_adjusted``; with none it is NaN.
    resample, seed, n_jobs
        As for :meth:`SpatialModel.isotropy_test`.
    **options
        Passed to the model, such as ``unit_free``, ``information`` or ``match``.

    Returns
    -------
    DataFrame
        One row for each number of harmonics: ``logll``, ``aic``, the test of
        isotropy (``statistic``, ``df``, ``p_value``), ``p_adjusted``, ``converged``,
        then each term and its ``_std_err``. ``p_adjusted`` is how often, under
        isotropy, the smallest p-value of any row is as small as this row's.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> cells, w = aniso.simulators.voronoi_design(200, seed=1)
    >>> dw = aniso.FourierWeights(w, cells)
    >>> y = aniso.simulators.simulate(dw, {"sin1": 0.5}, cells["x"], seed=1)
    >>> aniso.compare_harmonics(y, cells["x"], w, cells, 3)["df"].tolist()
    [0, 2, 4, 6]
    """
    counts = range(check_count("max_harmonics", max_harmonics) + 1)
    null = _null(y, x, w, locate(geometry, north), model, coincident, options)
    divisions = [Harmonics.of(count) for count in counts]
    fits = _refit(null, [d.even() if model == "car" else d for d in divisions])
    table = _tabulate(null, fits, method, replications, resample, seed, n_jobs)
    return table.set_axis(pd.Index(counts, name="harmonics"))


def scan_sectors(
    y: ColumnLike,
    x: TableLike | None,
    w: WeightsLike,
    geometry: GeometryLike,
    q: int = 2,
    *,
    starts: ArrayLike | None = None,
    split: str = "sectors",
    model: str = "lag",
    coincident: str = "raise",
    north: str = "auto",
    method: str = "robust",
    replications: int = 199,
    resample: str = "parametric",
    seed: Seed = None,
    n_jobs: int = 1,
    **options: Any,
) -> pd.DataFrame:
    """Run the sector test of isotropy from several starting angles.

    The test depends on where the wedges start, so the smallest ``p_value`` overstates
    the evidence. Report the smallest ``p_adjusted``.

    Parameters
    ----------
    q : int
        Number of wedges; 2 is the test of Arbia, Bee and Espa.
    starts : array, optional
        Lower edges of the first wedge, in degrees anticlockwise from east. By default
        12 equal steps across one wedge.
    split : {"sectors", "axes"}
        Use :class:`SectorWeights` or :class:`AxisWeights`.
    y, x, w, geometry, model, coincident, north
        As for :func:`compare_harmonics`.
    method, replications, resample, seed, n_jobs
        As for :func:`compare_harmonics`.
    **options
        Passed to the model.

    Returns
    -------
    DataFrame
        One row a start, with the columns of :func:`compare_harmonics`. The terms are
        ``wedge1``, ``wedge2``, ..., anticlockwise from the start.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> cells, w = aniso.simulators.voronoi_design(200, seed=1)
    >>> dw = aniso.FourierWeights(w, cells)
    >>> y = aniso.simulators.simulate(dw, {"sin1": 0.5}, cells["x"], seed=1)
    >>> aniso.scan_sectors(y, cells["x"], w, cells, replications=19, seed=1).shape[0]
    12
    """
    check_choice("split", split, ("sectors", "axes"))
    width = Wedges.of(q, 0, split == "axes").width
    starts = np.arange(12) * width / 12 if starts is None else starts
    angles = np.array(starts, float, ndmin=1)
    if angles.ndim != 1 or not len(angles) or not np.isfinite(angles).all():
        raise ValueError(
            "starts must be a list of one or more finite angles in degrees."
        )
    check_limit("starts", len(angles))
    null = _null(y, x, w, locate(geometry, north), model, coincident, options)
    names = [f"wedge{at + 1}" for at in range(q)]
    wedges = [Wedges(names, names, start, width, split == "axes") for start in angles]
    fits = _refit(null, wedges)
    table = _tabulate(null, fits, method, replications, resample, seed, n_jobs)
    return table.set_axis(pd.Index(angles, name="start"))


def _null(
    y: ColumnLike,
    x: TableLike | None,
    w: WeightsLike,
    locations: Locations,
    model: str,
    coincident: str,
    options: dict[str, Any],
) -> Fit:
    if options.get("slx_by_direction"):
        raise ValueError(
            "slx_by_direction would change the regressors from row to row. Leave it"
            " out, or fit each model on its own."
        )
    links, locations = place(plain_neighbours(w), locations, options.get("match"))
    terms = replace(placed(links, locations, coincident), neighbours=links)
    announce(locations.cautions)
    plain = terms.divided(Harmonics.of(0))
    return fit_of(model_named(model).model(y, x, plain, **options))


def _refit(null: Fit, divisions: Sequence[ByBearing]) -> list[Fit]:
    """The null's regression under each set of terms. Each caution is given once."""
    candidates = [null.sample.blocks[0].divided(division) for division in divisions]
    fits, found, said = [], [], fit_cautions(null)
    for terms in candidates:
        fits.append(fit := Fit(null.estimator.on(null.design.with_terms(terms))))
        fit.settle()
        found += [caution for caution in fit_cautions(fit) if caution not in said]
    if dropped := dict.fromkeys(name for terms in candidates for name in terms.dropped):
        why = "these links cannot tell them from the other terms."
        found.append(Caution(DroppedTermWarning, f"Dropped {some(dropped, 12)}: {why}"))
    announce(found)
    return fits


def _tabulate(
    null: Fit,
    fits: list[Fit],
    method: str,
    replications: int,
    resample: str,
    seed: Seed,
    n_jobs: int,
) -> pd.DataFrame:
    check_choice("resample", resample, bootstrap.RESAMPLING)
    check_choice("method", method, ("robust", "lr"))
    rows, tests = [], {}
    for at, fit in enumerate(fits):
        model = present(Result, fit)
        row = {"logll": model.logll, "aic": model.aic, "statistic": np.nan, "df": 0}
        row |= {"p_value": np.nan, "p_adjusted": np.nan, "converged": model.converged}
        if fit.process.is_directional:
            if method == "lr":
                test = announced(hypotheses.isotropy(fit.estimator, "lr"))
            else:
                tests[at] = IsotropyTest(fit.estimator)
                test = announced(tests[at](fit.estimator)[:2])
            row |= {"statistic": test.statistic, "df": test.df, "p_value": test.p_value}
        errors = model.std_err[-len(fit.r) :]
        for (label, value), error in zip(model.spatial.items(), errors):
            row |= {label: value, f"{label}_std_err": error}
        rows.append(row)
    table = pd.DataFrame(rows)
    tested = [fit.estimator for fit in fits if fit.process.is_directional]
    if not (check_count("replications", replications, 0) and tested):
        return table
    # The verdict's test is the same for any terms, so its rows count as one.
    by_verdict = [at for at, test in tests.items() if test.by_verdict]
    on_links = [test for test in tests.values() if not test.by_verdict]
    if method == "lr":
        statistics = bootstrap.null_draw(null.estimator, tested, resample)
        df = [len(estimator.process.isotropy) for estimator in tested]
        work = partial(_least_of_lr, statistics, df)
    else:
        sampler = bootstrap.null_sampler(null.estimator, resample)
        work = partial(_least_on_links, sampler, null.estimator, on_links)
    if method == "lr" or on_links:
        require_refits(replications * len(tested), null.n, n_jobs)
        runs = replicate(
            work, replications, seed=seed, n_jobs=n_jobs, description="bootstrap"
        )
        announce(runs.cautions)
        least = np.array(runs.results)[:, None]
        table["p_adjusted"] = simulated_p(table["p_value"], least, "less")
    table.loc[by_verdict, "p_adjusted"] = table.loc[by_verdict, "p_value"]
    if by_verdict and on_links:
        table["p_adjusted"] = np.minimum(2 * table["p_adjusted"], 1)
    return table


def _least_of_lr(
    statistics: Callable[[np.random.Generator], list[float]],
    df: list[int],
    rng: np.random.Generator,
) -> float:
    return float(chdtrc(df, statistics(rng)).min())


def _least_on_links(
    sampler: bootstrap.Sampler,
    null: Estimator,
    tests: list[IsotropyTest],
    rng: np.random.Generator,
) -> float:
    drawn = null.on(null.design.with_response(sampler(rng)))
    return float(np.nanmin([1, *(test(drawn).test.p_value for test in tests)]))
