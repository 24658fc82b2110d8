"""A season or a trend whose strength runs in belts is no direction."""

import cases
import geopandas as gpd
import numpy as np
import pandas as pd
import panel_cases as panels
import pytest
from scipy.ndimage import gaussian_filter

import pysal_aniso as aniso

pytestmark = pytest.mark.filterwarnings("ignore")


def monthly(reach, family):
    rng = np.random.default_rng(0)
    noise = gaussian_filter(rng.normal(size=(36, 12, 12)), (0, *reach), mode="wrap")
    month, row, column = np.indices(noise.shape).reshape(3, -1)
    y = noise.ravel() / noise.std() + 4 * np.sin(row / 1.5) * np.cos(np.pi * month / 6)
    x = rng.normal(size=len(y))
    y += x + 0.3 * rng.normal(size=len(y))
    table = {
        "y": rng.poisson(np.exp(1.5 + y / 3)) if family == "poisson" else y,
        "x": x,
        "cell": 12 * row + column,
        "month": pd.date_range("2000", periods=36, freq="MS")[month],
    }
    data = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(column, row))
    options = {"family": family, "unit": "cell", "period": "month"}
    return aniso.isotropy_verdict(data[month != 7], "y ~ x", **options)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_verdict_is_on_what_the_season_leaves(family):
    verdict = monthly((1, 1), family)
    assert not verdict.directional
    assert any("season of 12 months" in caution for caution in verdict.cautions)
    across = monthly((2, 1), family)
    assert across.directional and abs(across.axis - 90) < 10


def yearly(years, reach, family="gaussian", noise=1.0):
    rng = np.random.default_rng(1)
    shocks = gaussian_filter(rng.normal(size=(len(years), 14, 14)), (0, *reach))
    at, row, column = np.indices(shocks.shape).reshape(3, -1)
    year = np.array(years)[at]
    y = noise * (shocks.ravel() / shocks.std() + 0.3 * rng.normal(size=len(year)))
    y += 6 * np.sin(row / 1.5) * (year - year.mean()) / np.ptp(year)
    table = {
        "y": rng.poisson(np.exp(2 + y / 3)) if family == "poisson" else y,
        "cell": 14 * row + column,
        "year": year,
    }
    data = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(column, row))
    options = {"family": family, "unit": "cell", "period": "year"}
    return aniso.isotropy_verdict(data.drop(index=[3, 500]), "y ~ 1", **options)


@pytest.mark.parametrize(
    ("years", "family"),
    [
        (range(2000, 2012), "gaussian"),
        (range(2000, 2012), "poisson"),
        ([1981, 1990, 1994, 2004, 2011], "gaussian"),
    ],
)
def test_the_verdict_is_on_what_the_units_own_trends_leave(years, family):
    verdict = yearly(years, (1, 1), family)
    assert not verdict.directional
    assert any("each unit's own trend" in caution for caution in verdict.cautions)
    across = yearly(years, (2, 1), family)
    assert across.directional and abs(across.axis - 90) < 10


def test_interpolated_values_keep_their_trends():
    verdict = yearly(range(2000, 2005), (1, 1), noise=1e-3)
    assert verdict.directional and abs((verdict.axis + 90) % 180 - 90) < 10


def test_units_with_the_same_gaps_do_not_share_an_error_in_their_trends():
    rng = np.random.default_rng(0)
    world = cases.World(cases.uniform(rng, 300))
    y = panels.shocks(world, "smooth", 8, rng)[0]
    gaps = panels.gaps(world, "stripes", 8, rng)
    whole, order = aniso.PanelDependence(y, world.links, "error"), rng.permutation(300)
    errors = []
    for effects in True, False:
        table = pd.DataFrame(np.where(gaps, np.nan, y)).iloc[order]
        fit = aniso.PanelDependence(
            table, world.links, "error", 1, effects, match="label"
        )
        errors.append((fit.trend - whole.trend)["t1"].std())
    assert errors[0] < 0.7 * errors[1]


def test_gaps_in_stripes_are_no_direction_once_the_trends_are_removed():
    rng = np.random.default_rng(0)
    world, p_values = cases.World(panels.cells_at_50(rng)), []
    for process in 2 * panels.PROCESSES[:4]:
        arrays = panels.panel(world, process, 8, rng, missing="stripes", belts=2)
        table = panels.long_table(world, *arrays)
        verdict = aniso.isotropy_verdict(table, "y ~ x", unit="unit", period="period")
        p_values.append(verdict.p_value)
    assert -np.log(p_values).mean() < 1.5  # it is 1 if they are uniform


def test_a_strong_regressor_does_not_hide_the_trends():
    rng = np.random.default_rng(0)
    world = cases.World(cases.uniform(rng, 200))
    y, x, people = panels.panel(world, "autoregression", 6, rng, belts=3)
    z = rng.standard_normal(y.shape)
    table = panels.long_table(world, y - 0.5 * x + 100 * z, z, people)
    verdict = aniso.isotropy_verdict(table, "y ~ x", unit="unit", period="period")
    assert not verdict.directional
    assert any("each unit's own trend" in caution for caution in verdict.cautions)
