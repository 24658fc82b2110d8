"""The page's pictures, each with its caption."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pysal_aniso.geometry.locations import Locations
from pysal_aniso.plotting.maps import plot_values
from pysal_aniso.plotting.rates import RateMaps
from pysal_aniso.plotting.stretch import Stretch, draw_stretch
from pysal_aniso.regression.design.families import on_link
from pysal_aniso.regression.estimators.latent.posterior import Posterior
from pysal_aniso.regression.evidence.within import demeaned
from pysal_aniso.regression.models.matern import ML_Matern, field_of
from pysal_aniso.regression.results.result import fit_of
from pysal_aniso.resampling.seeds import generator
from pysal_aniso.verdict.sample import Sample
from pysal_aniso.verdict.study import Study
from pysal_aniso.verdict.verdict import Verdict

from .fits import MapModel

if TYPE_CHECKING:
    from pysal_aniso.regression.models.spacetime import SpaceTime

_BATCHES, _DRAWS = 10, 50  # for the rates of places that hold several rows


class Picture(NamedTuple):
    draw: Callable[[Axes], Axes]
    caption: str


def of_finding(study: Study, rates: RateMaps | None) -> Picture:
    """The data on their map, under the ellipse of the finding."""
    sample, found, locations = (
        study.sample,
        study.finding,
        study.evidence.terms.locations,
    )
    values, label = sample.values, sample.name
    what = f"The map shows {label}."
    if sample.periods is not None:
        seen = ~np.isnan(values := on_link(study.y))
        last = len(seen.T) - 1 - seen.sum(axis=0)[::-1].argmax()  # of the fullest
        locations = locations.keeping(np.flatnonzero(seen[:, last]))
        values = demeaned(values, seen)[seen[:, last], last, None]
        scale = {"poisson": "log rate of ", "binomial": "log odds of "}
        label = f"{scale.get(sample.family, '')}{label}"
        period = str(sample.periods[last]).removesuffix(" 00:00:00")
        removed = study.removed and f", and {study.removed}"
        what = (
            f"The map shows {label} in one period ({period}), less the means of"
            f" each unit and of the period{removed}."
        )
        label += ", anomaly"
    elif rates is not None:
        what = f"The map shows the smoothed {rates.quantity} of {label}."
    side = None if found.source is None else found.source.angle
    axis = found.axis.angle if found.has_axis or side is None else None
    is_open = np.isinf(found.limits[1]) and not found.directional
    ratio = np.nan if is_open else found.ratio
    stretch = Stretch(axis, ratio, found.has_axis, side)

    def draw(ax: Axes) -> Axes:
        ax = (
            rates.smoothed(ax)
            if rates
            else plot_values(locations, values[:, 0], label, ax)
        )
        return draw_stretch(locations, stretch, ax)

    dashed = "" if found.has_axis else "dashed "
    if axis is not None and np.isfinite(ratio):
        what += (
            f" The {dashed}ellipse is the shape of the dependence, not drawn to scale."
            " With no direction it would be the dotted circle."
        )
    elif axis is not None:
        what += f" The {dashed}line is the axis."
    what += "" if found.directional else " The difference could be chance."
    if side is not None:
        what += " The arrow is the way in which influence runs."
    return Picture(draw, what)


def of_variogram(verdict: Verdict) -> Picture:
    caption = (
        "How much places differ, by distance and axis. A low curve means that they stay"
        " alike for longer. With no direction, the curves would keep to the grey."
    )
    table = verdict.variogram
    assert table is not None
    is_inside = table["semivariance"].between(table["lower"], table["upper"]).all()
    if is_inside and verdict.directional:
        caption += " No one point is outside, but the test pools their evidence."
    elif not (is_inside or verdict.directional):
        caption += " The test does not confirm the points that are outside."
    return Picture(verdict.plot, caption)


def of_residuals(model: MapModel) -> Picture:
    residuals = model.e_filtered[:, 0]
    if isinstance(model, ML_Matern):
        design = field_of(model).design
        locations = design.locations
        residuals = design.sample.alignment.to_weights(residuals)
    else:
        locations = fit_of(model).design.locations()
    return Picture(
        lambda ax: plot_values(locations, residuals, "residual", ax),
        "What the model leaves unexplained. Patches or stripes would point to a missing"
        " regressor.",
    )


def of_rates(maps: RateMaps) -> list[Picture]:
    above = f"The chance that the {maps.quantity} is above the overall {maps.overall}."
    return [
        Picture(maps.raw, f"The data: the raw {maps.raw_quantity}, before smoothing."),
        Picture(maps.exceedance, above),
    ]


def of_travel(model: "SpaceTime") -> Picture:
    return Picture(
        model.plot_lags,
        "The correlation of each place with the places around it one period earlier. If"
        " anything travels, the peak lies off the centre, towards the source.",
    )


def rate_maps(model: MapModel, sample: Sample) -> RateMaps | None:
    counts = sample.rows.counts
    if counts is None:
        return None
    rates = _rates_by_place(model, sample)
    return RateMaps(*rates, sample.name, counts.rate_name, counts.overall_rate)


def _rates_by_place(model: MapModel, sample: Sample) -> tuple[Locations, pd.DataFrame]:
    """Rows at one place count by their exposures."""
    rates = model.rates().loc[sample.rows.y.index]  # type: ignore[union-attr]
    counts, place = sample.rows.counts, sample.place
    if not sample.is_repeated:
        return sample.locations, rates
    assert counts and isinstance(model, ML_Matern) and sample.plain.locations
    posterior, rng = Posterior(field_of(model).fit.latent), generator(0)  # type: ignore[union-attr]
    exposure = np.bincount(place, counts.exposure)
    draws = np.array(
        [
            np.bincount(place, counts.mean(eta)) / exposure
            for _ in range(_BATCHES)
            for eta in posterior.draw(_DRAWS, rng).eta.T
        ]
    )
    columns = {
        "rate": np.bincount(place, rates["rate"] * counts.exposure) / exposure,
        "exceedance": (draws > counts.overall_rate).mean(axis=0),
        "raw": np.bincount(place, counts.y) / exposure,
    }
    return sample.plain.locations, pd.DataFrame(columns)
