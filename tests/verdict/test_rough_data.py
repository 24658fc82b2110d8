"""The verdict on rough data and at several scales, and what the user learns of it."""

import re
from argparse import Namespace
from functools import partial

import cases
import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import rough_cases as rough
from scipy.spatial.distance import pdist
from verdict import Trial

import pysal_aniso as aniso
from pysal_aniso.regression.evidence.heading import axis_gap

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def towns():
    """500 points in 14 towns."""
    return Trial(cases.clusters, Namespace(seed=1))


def sample(towns, process, ratio, seed=0):
    return towns.world.sample(
        partial(process, ratio=ratio), np.random.default_rng(seed)
    )


@pytest.mark.parametrize("process", [rough.skewed, rough.outliers, rough.half_zeros])
def test_a_ratio_of_three_shows_through_rough_values(towns, process):
    found, false = (
        [towns.evidence(sample(towns, process, ratio, seed)).axis for seed in range(5)]
        for ratio in (3, 1)
    )
    assert sum(a is not None and axis_gap(a.angle, cases.AXIS) < 20 for a in found) >= 4
    assert sum(axis is not None for axis in false) <= 1


@pytest.mark.parametrize("seed", range(3))
def test_order_origin_unit_and_rotation_change_nothing(towns, seed):
    rng = np.random.default_rng(seed)
    table, turn = sample(towns, rough.outliers, 1.5, seed), rng.uniform(0, 360)
    shapes = table.rotate(turn, origin=(0, 0)).scale(40, 40, origin=(0, 0))
    moved = table.set_geometry(shapes.translate(3e5, -7e5))
    moved = moved.assign(y=5 - 30 * table["y"]).sample(frac=1, random_state=seed)
    first, second = (aniso.isotropy_verdict(t, "y ~ x") for t in (table, moved))
    assert second.p_value == pytest.approx(first.p_value, rel=0.02)
    before, after = first.scales, second.scales.loc[first.scales.index]
    np.testing.assert_allclose(after["distance"], 40 * before["distance"], rtol=0.01)
    best = before["p_adjusted"].idxmin()
    assert axis_gap(after["axis"][best], before["axis"][best] + turn) < 0.5


def test_a_direction_at_long_range_alone_is_found_with_its_scale():
    verdict = aniso.isotropy_verdict(
        rough.long_range(np.random.default_rng(0)), "y ~ x"
    )
    scales = verdict.scales
    assert list(scales) == ["distance", "axis", "p_adjusted"]
    assert verdict.directional and axis_gap(verdict.axis, cases.AXIS) < 20
    assert scales["p_adjusted"]["neighbours"] > 0.05
    clearest = scales["distance"][scales["p_adjusted"].idxmin()]
    assert clearest > 2 * scales["distance"]["neighbours"]
    assert "map units" in verdict.finding and "degrees from east" in verdict.finding
    assert "between neighbours" not in verdict.finding.partition(". ")[0]


def test_a_strong_trend_is_named_and_is_no_direction(towns):
    table = sample(towns, rough.skewed, 1)
    south = -table.geometry.y / table.geometry.y.std()
    verdict = aniso.isotropy_verdict(table.assign(y=table["y"] + 9 * south), "y ~ x")
    assert not verdict.directional
    assert "values rise towards the south" in verdict.finding


def test_a_ridge_is_a_curved_trend_and_no_field():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x, y = 36 * rng.random((2, 600))
        values = {"y": rng.normal(size=600) + 0.03 * (x - 18) ** 2}
        table = gpd.GeoDataFrame(values, geometry=gpd.points_from_xy(x, y))
        verdict = aniso.isotropy_verdict(table, "y ~ 1")
        assert not verdict.directional and "curved trend" in verdict.finding


def test_the_variogram_is_that_of_all_pairs_and_leaves_its_envelope(towns):
    table = sample(towns, rough.outliers, 6)
    verdict = aniso.isotropy_verdict(table, "y ~ x")
    found, null = verdict.variogram, verdict._study.evidence.null
    assert found["axis"].iloc[0] == pytest.approx(verdict.axis)
    # The first row again, from every pair.
    points = table.get_coordinates().to_numpy() @ [1, 1j]
    first, second = np.triu_indices(len(points), 1)
    steps = points[second] - points[first]
    along = np.abs((np.angle(steps, deg=True) - verdict.axis + 90) % 180 - 90) < 22.5
    nearest = np.flatnonzero(along)[np.argsort(np.abs(steps[along]))]
    nearest = nearest[: found["pairs"].iloc[0]]
    halves = pdist(null.residuals(null.y[:, None]), "sqeuclidean")[nearest] / 2
    assert found["distance"].iloc[0] == pytest.approx(np.abs(steps[nearest]).mean())
    assert found["semivariance"].iloc[0] == pytest.approx(halves.mean(), rel=0.02)
    on_axis = found[found["axis"] == found["axis"].iloc[0]]
    assert (on_axis["semivariance"] < on_axis["lower"]).any()
    ax = verdict.plot()
    drawn = np.concatenate([line.get_ydata() for line in ax.lines])
    assert np.isin(found["semivariance"], drawn).all()
    plt.close("all")


def test_isotropic_variograms_keep_to_their_envelope(towns):
    tables = (sample(towns, rough.outliers, 1, seed) for seed in range(6))
    found = (aniso.isotropy_verdict(table, "y ~ x").variogram for table in tables)
    assert (
        sum(v["semivariance"].between(v["lower"], v["upper"]).all() for v in found) > 4
    )


def test_a_field_tells_the_story_where_it_describes_the_data(towns):
    report = aniso.isotropy_report(sample(towns, rough.outliers, 3), "y ~ x", seed=0)
    page = report.to_html()
    assert isinstance(report.field, aniso.ML_Matern)
    assert "Use a field" in page and not re.search("(lag|error) model", page)
    assert report.comparison["directional"]["x"] == report.field.params["x"]
    assert report.field.isotropy_test().p_value == report.verdict.p_value


@pytest.mark.parametrize("formula", ["y ~ east", "y ~ I(east + north)", "y ~ x"])
def test_a_trend_joins_the_field_beside_the_users_own_coordinates(towns, formula):
    table = sample(towns, rough.outliers, 3)[:200]
    east, north = (table.get_coordinates() / 100).to_numpy().T
    table = table.assign(east=east, north=north, y=table["y"] + 2 * east - 3 * north)
    field = aniso.isotropy_report(table, formula, seed=0).field
    trend = [name for name in field.name_x if name.startswith("geometry")]
    assert len(trend) == (2 if formula == "y ~ x" else 1)


@pytest.mark.parametrize(
    ("name", "response", "axis"),
    [
        ("walker", "value", 105),
        ("scallops", "log(value + 1)", 55),
        ("kalamkar_wheat", "value", 0),
        ("wolfcamp", "value", None),
        ("parana", "value", None),
    ],
)
def test_real_samples(shared_data, name, response, axis):
    table = pd.read_csv(shared_data / "samples" / f"{name}.csv")
    crs = 4326 if name == "scallops" else None
    shapes = gpd.points_from_xy(table["x"], table["y"], crs=crs)
    verdict = aniso.isotropy_verdict(table.set_geometry(shapes), f"{response} ~ 1")
    if axis is None:
        assert not verdict.directional and "trend" in verdict.finding
    else:
        assert axis_gap(verdict.axis, axis) < 15
