"""Trying several sets of terms, with a p-value that allows for having tried them."""

from typing import Any

import numpy as np
import pandas as pd

from .._display import some
from .._warnings import DroppedTermWarning, warn
from ..inputs.options import check_choice, check_count
from ..simulation.pvalues import simulated_p
from ..simulation.runner import replicate
from ..simulation.seeds import Seed
from ..weights import AxisWeights, FourierWeights, SectorWeights
from ..weights.named import plain_neighbours
from . import bootstrap
from .cautions import cautions
from .family import model_named
from .model import SpatialModel


def compare_harmonics(
    y: Any,
    x: Any,
    w: Any,
    geometry: Any,
    max_harmonics: int = 6,
    *,
    model: str = "lag",
    coincident: str = "raise",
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
    w, geometry, coincident
        As for :class:`FourierWeights`.
    max_harmonics : int
    model : {"lag", "error", "car", "sac", "sarma", "mess"}
        A CAR model gets the even harmonics alone.
    replications : int
        Bootstrap samples behind ``p_adjusted``; with none it is NaN.
    resample, seed, n_jobs
        As for :meth:`SpatialModel.isotropy_test`.
    **options
        Passed to the model, such as ``unit_free`` or ``information``.

    Returns
    -------
    DataFrame
        One row for each number of harmonics: ``logll``, ``aic``, the LR test of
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
    plain = FourierWeights(plain_neighbours(w), geometry, 0, coincident=coincident)
    null = model_named(model)(y, x, plain, **_shared(options))
    kept = null._design.sample.blocks[0]
    assert isinstance(kept, FourierWeights)
    fits = _refit(null, [kept._up_to(count, even=model == "car") for count in counts])
    table = _tabulate(null, fits, replications, resample, seed, n_jobs)
    return table.set_axis(pd.Index(counts, name="harmonics"))


def scan_sectors(
    y: Any,
    x: Any,
    w: Any,
    geometry: Any,
    q: int = 2,
    *,
    starts: Any = None,
    split: str = "sectors",
    model: str = "lag",
    coincident: str = "raise",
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
    y, x, w, geometry, model, coincident, replications, resample, seed, n_jobs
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
    kind = SectorWeights if split == "sectors" else AxisWeights
    width = kind._span / check_count("q", q, 2)
    angles = (
        np.arange(12) * width / 12
        if starts is None
        else np.array(starts, float, ndmin=1)
    )
    if angles.ndim != 1 or not len(angles) or not np.isfinite(angles).all():
        raise ValueError(
            "starts must be a list of one or more finite angles in degrees."
        )
    plain = FourierWeights(plain_neighbours(w), geometry, 0, coincident=coincident)
    null = model_named(model)(y, x, plain, **_shared(options))
    wedges = [kind._on(null._design.sample.blocks[0], q, start) for start in angles]
    fits = _refit(null, wedges)
    numbered = [
        [f"wedge{number + 1}" for number in terms._numbers()] for terms in wedges
    ]
    table = _tabulate(null, fits, replications, resample, seed, n_jobs, numbered)
    return table.set_axis(pd.Index(angles, name="start"))


def _shared(options: dict[str, Any]) -> dict[str, Any]:
    if options.get("slx_by_direction"):
        raise ValueError(
            "slx_by_direction would change the regressors from row to row. Leave it"
            " out, or fit each model on its own."
        )
    return options


def _refit(null: SpatialModel, candidates: list[Any]) -> list[SpatialModel]:
    """The null's regression under each set of terms. Each caution is given once."""
    seen, fits = {message for message, _ in cautions(null)}, []
    for terms in candidates:
        design = null._design.with_terms(terms)
        fit = null._quietly(
            design, unit_free=null.unit_free, information=null.information
        )
        for message, category in cautions(fit):
            if message not in seen:
                seen.add(message)
                warn(message, category)
        fit._likelihood.release()
        fits.append(fit)
    if dropped := list(
        dict.fromkeys(name for terms in candidates for name in terms.dropped)
    ):
        warn(
            f"Dropped {some(dropped, 12)}: these links cannot tell them from the other"
            " terms.",
            DroppedTermWarning,
        )
    return fits


def _tabulate(
    null: SpatialModel,
    fits: list[SpatialModel],
    replications: int,
    resample: str,
    seed: Seed,
    n_jobs: int,
    names: list[list[str]] | None = None,
) -> pd.DataFrame:
    check_choice("resample", resample, bootstrap.RESAMPLING)
    rows = []
    for at, fit in enumerate(fits):
        row = {"logll": fit.logll, "aic": fit.aic, "statistic": np.nan, "df": 0}
        row |= {"p_value": np.nan, "p_adjusted": np.nan, "converged": fit.converged}
        if fit._likelihood.is_directional:
            test = fit.isotropy_test()
            row |= {"statistic": test.statistic, "df": test.df, "p_value": test.p_value}
        labels = list(fit.spatial.index)
        if names is not None:
            labels[: len(names[at])] = names[at]
        for label, value, error in zip(
            labels, fit.spatial, fit.std_err[-len(labels) :]
        ):
            row |= {label: value, f"{label}_std_err": error}
        rows.append(row)
    table = pd.DataFrame(rows)
    tested = [fit._estimation for fit in fits if fit._likelihood.is_directional]
    if check_count("replications", replications, 0) and tested:
        work = bootstrap.null_draw(null._estimation, tested, resample)
        runs = replicate(
            work, replications, seed=seed, n_jobs=n_jobs, description="bootstrap"
        )
        least = np.array(
            [[min(test.p_value for test in tests)] for tests in runs.results]
        )
        table["p_adjusted"] = simulated_p(table["p_value"], least, "less")
    return table
