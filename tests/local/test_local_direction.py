"""LocalAnisotropy against known truths, dense algebra and its own invariances."""

import json
import re
import sys

import cases
import geopandas as gpd
import local as benchmark
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from matplotlib.collections import LineCollection
from pyproj import Geod

import pysal_aniso as aniso
from pysal_aniso._warnings import AnisoWarning, DroppedDataWarning

pytestmark = pytest.mark.filterwarnings("error::pysal_aniso._warnings.AnisoWarning")


def fit(table, w=None, **options):
    return aniso.LocalAnisotropy.from_formula("y ~ x", table, w, seed=1, **options)


def apart(first, second):
    return abs((np.asarray(first) - np.asarray(second) + 90) % 180 - 90)


def assert_alike(first, second, turn=0):
    one, other = first.table, second.table.loc[first.table.index]
    assert apart(one["axis"] + turn, other["axis"]).max() < 1e-4
    np.testing.assert_allclose(one.iloc[:, 1:], other.iloc[:, 1:], atol=1e-6)
    assert first.isotropy_test().p_value == second.isotropy_test().p_value
    assert first.homogeneity_test().p_value == second.homogeneity_test().p_value


def radial(shapes, seed=0):
    return benchmark.radial(shapes, np.random.default_rng(seed))


def grid(columns, rows, height=1.0):
    return cases.points(*np.meshgrid(np.arange(columns), height * np.arange(rows)))


@pytest.fixture(scope="module")
def table():
    return radial(cases.uniform(np.random.default_rng(0), 600))[0]


@pytest.fixture(scope="module")
def large():
    data, _, axis = radial(cases.clusters(np.random.default_rng(1), 5000))
    return fit(data), axis


@pytest.fixture(scope="module")
def trial():
    return benchmark.Trial(cases.uniform(np.random.default_rng(2)))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_an_axis_that_points_at_the_centre_is_recovered(large):
    found, axis = large
    misses = apart(found.table["axis"], axis)
    clear = found.table["p_adjusted"] <= 0.05
    assert np.median(misses) < 20 and misses[clear].mean() < misses[~clear].mean()
    assert found.table["strength"].median() == pytest.approx(0.4, abs=0.1)
    assert found.homogeneity_test().p_value < 0.01
    assert found.table["p_adjusted"].min() >= found.isotropy_test().p_value
    assert f"clear around {clear.sum():,} of 5,000 places" in found.finding
    assert "varies across the map" in found._repr_html_()


def test_the_finding_says_where_each_axis_is():
    rng = np.random.default_rng(3)
    world = cases.World(cases.uniform(rng, 1500))
    halves = benchmark.autoregression(
        "halves", lambda w: 0.4 + 0.6 * np.sign(w.xy[:, :1]) * np.cos(2 * w.angle)
    )
    x = world.noise(rng)
    found = aniso.LocalAnisotropy(halves(world, x, rng), x, None, world.shapes, seed=1)
    assert re.search(r"W-E around \d+ \(mostly in the E\)", found.finding)
    assert re.search(r"S-N around \d+ \(mostly in the W\)", found.finding)


def test_size(trial):
    rng = np.random.default_rng(4)
    nulls = cases.regional_variance, cases.smooth_field, cases.varying_strength
    rates = pd.concat([trial.rates(process, rng, 20) for process in nulls])
    assert rates.mean() < 12


def test_one_strong_axis_is_not_taken_for_a_varying_one(trial):
    strong = benchmark.autoregression("one", lambda w: 0.4 + 0.6 * np.cos(2 * w.angle))
    rates = trial.rates(strong, np.random.default_rng(5), 25)
    assert rates["isotropy"] > 90 and rates["homogeneity"] <= 16


def test_an_axis_whose_strength_follows_the_mean_is_one_axis():
    rng = np.random.default_rng(9)
    trial = benchmark.Trial(cases.uniform(rng, 1200))
    process = benchmark.autoregression(
        "proportional",
        lambda w: (0.4 + 0.4 * np.tanh(2 * w.xy[:, :1])) * (1 + np.cos(2 * w.angle)),
    )
    assert trial.rates(process, rng, 15)["homogeneity"] <= 20


def test_the_sums_have_the_mean_and_variance_that_they_claim(trial):
    rng, spread = np.random.default_rng(6), np.exp(trial.world.xy[:, 0])
    draws = [
        trial.contributions.sums(spread * trial.world.noise(rng)) for _ in range(400)
    ]
    scores = np.array([sums.score for sums in draws])
    claimed = np.mean([sums.variance for sums in draws], axis=0)
    z = scores / np.sqrt(np.einsum("pkk->pk", claimed))
    assert abs(z.mean(axis=0)).max() < 0.2 and z.var() == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("layout", ["points", "grid"])
def test_turning_the_map_turns_the_axes(table, layout):
    w = None
    if layout == "grid":  # where distances tie
        table = radial(grid(20, 20))[0]
        w = Graph.build_distance_band(table, 1500).transform("r")
    moved = table.rotate(37, origin=(0, 0)).scale(3, 3, origin=(0, 0)).translate(9e4)
    first, second = fit(table, w), fit(table.set_geometry(moved), w)
    assert_alike(first, second, 37)
    assert second.bandwidth == pytest.approx(3 * first.bandwidth)


def test_units_and_row_order_do_not_matter(table):
    other = table.assign(y=5 - 1e6 * table["y"], x=table["x"] / 1e4 + 1)
    other = other.sample(frac=1, random_state=0)
    found = fit(other)
    assert found.table.index.equals(other.index)
    assert_alike(fit(table), found)


@pytest.mark.parametrize("kind", ["W", "Graph", "directional"])
def test_every_way_in_gives_one_answer(table, kind):
    named = table.set_axis([f"unit {at}" for at in table.index])
    graph = Graph.build_knn(named, 6).transform("r")
    w = {"W": graph.to_W(), "Graph": graph}.get(kind) or aniso.AxisWeights(graph, named)
    mixed, expected = named.sample(frac=1, random_state=0), fit(named, graph)
    for y, x, geometry in (
        (mixed["y"], named["x"].rename("y"), named.iloc[::-1]),
        (named["y"].to_numpy(), named["x"].to_numpy(), mixed),
        (named["y"], mixed[["x"]], named.get_coordinates().to_numpy()),
    ):
        assert_alike(expected, aniso.LocalAnisotropy(y, x, w, geometry, seed=1))
    bare = mixed.get_coordinates().to_numpy()
    with pytest.warns(AnisoWarning, match="read in the order of the data"):
        found = aniso.LocalAnisotropy(mixed["y"], mixed[["x"]], w, bare, seed=1)
    assert_alike(expected, found)


def test_weights_built_by_position_on_a_sorted_table(table):
    ordered = table.sort_values("x")
    w = Graph.build_knn(ordered.reset_index(drop=True), 6).transform("r")
    expected = fit(ordered, w, match="position")
    arrays = ordered["y"].to_numpy(), ordered["x"].to_numpy()
    assert_alike(expected, fit(ordered, w))
    assert_alike(expected, aniso.LocalAnisotropy(*arrays, w, ordered, seed=1))


def test_rows_at_one_place_share_the_result_of_their_mean(table):
    twice = pd.concat(
        [table.assign(y=table["y"] + shift) for shift in (-1, 1)], ignore_index=True
    )
    with pytest.warns(AnisoWarning, match="1,200 rows stand at 600 places"):
        found = fit(twice)
    assert_alike(fit(table), found)
    np.testing.assert_array_equal(found.table[:600], found.table[600:])


def test_missing_rows(table):
    gaps = table.assign(y=table["y"].mask(table.index < 2))
    gaps.loc[2, "geometry"] = None
    with pytest.raises(ValueError, match="rows 0, 1, 2.*missing='drop'"):
        aniso.LocalAnisotropy(gaps["y"], gaps["x"], None, gaps)
    with pytest.warns(DroppedDataWarning):
        found = fit(gaps, missing="drop")
    assert len(found.table) == 597
    assert_alike(fit(table[3:]), found)


def test_gross_outliers_hardly_move_the_map(table):
    clean = fit(table)
    wild = table["y"].mask(table.index % 50 == 7, 60 * (-1.0) ** (table.index // 50))
    with pytest.warns(AnisoWarning, match="gross outliers.*pulled in"):
        found = fit(table.assign(y=wild + table["x"]))
    assert np.median(apart(found.table["axis"], clean.table["axis"])) < 10
    assert found.homogeneity_test().statistic > clean.homogeneity_test().statistic / 2


def test_a_given_bandwidth_shapes_the_map_and_not_the_tests(table):
    chosen, wide = fit(table), fit(table, bandwidth=1e7)
    assert wide.bandwidth == 1e7 and wide.table["axis"].std() < 1e-3
    assert wide.homogeneity_test() == chosen.homogeneity_test()
    same = fit(table, bandwidth=chosen.bandwidth).table
    pd.testing.assert_series_equal(same["axis"], chosen.table["axis"])


def test_bad_input(table):
    for options, message in (
        ({"bandwidth": 0.5}, "bandwidth is a distance"),
        ({"bandwidth": -1}, "above 0"),
        ({"missing": "fill"}, "missing must be"),
    ):
        with pytest.raises(ValueError, match=message):
            fit(table, **options)
    for data, message in (
        (table[:40], "needs 50"),
        (table.assign(y=1.0 * (table.index < 3)), "all but 3 places"),
        (table.assign(y=table.geometry.x**2), "exact trend"),
    ):
        with pytest.raises(ValueError, match=message):
            fit(data)
    with pytest.raises(ValueError, match="lengths do not match"):
        aniso.LocalAnisotropy(table["y"], None, None, table[:-1])
    with pytest.raises(ValueError, match="alpha"):
        fit(table).plot(alpha=5)


def test_an_axis_that_goes_with_length_is_left_out():
    data = radial(grid(15, 15, height=2))[0]
    with pytest.warns(AnisoWarning, match="Nothing is tested.*queen"):
        blind = fit(data)
    assert (
        blind.table.isna().all(axis=None)
        and "Nothing" in blind.plot().get_legend().get_title().get_text()
    )
    assert np.isnan(blind.homogeneity_test().p_value) and "Nothing" in repr(blind)
    cells = Graph.build_distance_band(grid(15, 15), 1500).transform("r")
    with pytest.warns(AnisoWarning, match="S-N against W-E is left out"):
        found = fit(data, cells)
    assert apart(2 * found.table["axis"], 90).max() < 1e-6
    assert found.isotropy_test().df == 1 and "left out" in found.finding


def test_negative_dependence_has_its_axis_where_it_is_most_negative(trial):
    rng, world = np.random.default_rng(7), trial.world
    process = benchmark.autoregression(
        "negative", lambda w: -0.5 - 0.6 * np.cos(2 * w.angle)
    )
    found = fit(world.sample(process, rng))
    assert np.median(apart(found.table["axis"], 0)) < 20 and "negative" in found.finding


def test_the_report_maps_an_axis_that_varies_and_keeps_its_verdict():
    data = radial(cases.uniform(np.random.default_rng(0), 1500))[0]
    report, alone = aniso.isotropy_report(data, "y ~ x", seed=1), fit(data)
    assert_alike(report.local, alone)
    assert report.tests["p_value"]["homogeneity"] == alone.homogeneity_test().p_value
    verdict = aniso.isotropy_verdict(data, "y ~ x", seed=1)
    assert report.verdict.p_value == verdict.p_value and not verdict.directional
    assert report.finding.startswith(verdict.finding)
    assert "varies across the map" in report.finding
    assert "The axis around each place" in report.to_html()
    assert json.loads(json.dumps(report.to_dict()))["tests"]["homogeneity"]["df"] == 2


def test_the_report_draws_no_map_without_variation_and_tests_no_small_one(table):
    data = table.assign(y=np.random.default_rng(5).normal(size=len(table)))
    report = aniso.isotropy_report(data, "y ~ x", seed=1)
    assert report.tests["p_value"]["homogeneity"] > 0.05
    assert report.finding == report.verdict.finding
    assert "The axis around each place" not in report.to_html()
    small = aniso.isotropy_report(data[:499], "y ~ x", seed=1)
    assert small.local is None and "homogeneity" not in small.tests.index


@pytest.fixture(scope="module")
def northern(table):
    lon, lat = table.geometry.x / 25 + 160, table.geometry.y / 50 + 50
    return table.set_geometry(
        gpd.points_from_xy((lon + 180) % 360 - 180, lat), crs=4326
    )


def assert_true_on_the_ground(ends, data, found):
    """Each line, as ends in the CRS of the data, runs along its unit's axis."""
    middles = ends.mean(axis=1)
    at = data.sindex.nearest(gpd.points_from_xy(*middles.T), return_all=False)[1]
    ahead = middles + 1e-6 * (ends[:, 1] - middles)
    start, end = (
        gpd.GeoSeries.from_xy(*xy.T, crs=data.crs).to_crs(4326)
        for xy in (middles, ahead)
    )
    azimuth = Geod(ellps="WGS84").inv(start.x, start.y, end.x, end.y)[0]
    assert apart(90 - azimuth, found.table["axis"].iloc[at]).max() < 0.5


@pytest.mark.parametrize("crs", [4326, 3413, "ESRI:54009"])
def test_lines_are_true_on_the_ground(northern, crs):
    data = northern.to_crs(crs)
    found = fit(data)
    assert apart(found.table["axis"], fit(northern).table["axis"]).max() < 1e-3
    drawn = [c for c in found.plot().collections if isinstance(c, LineCollection)]
    ends = np.array([line for lines in drawn for line in lines.get_segments()])
    if crs == 4326:  # the map is joined across the date line
        assert np.ptp(ends[..., 0]) < 90
        ends[ends[..., 0].mean(axis=1) > 180, :, 0] -= 360
    assert_true_on_the_ground(ends, data, found)


def test_only_supported_lines_are_bold(large):
    found = large[0]
    bold, faded = found.plot(alpha=0.01).collections[1:]
    points = found._study.terms.locations.xy
    for lines, clear in (bold, True), (faded, False):
        middles = np.mean(lines.get_segments(), axis=1)
        at = [np.hypot(*(points - middle).T).argmin() for middle in middles]
        assert ((found.table["p_adjusted"].iloc[at] <= 0.01) == clear).all()
        assert 10 < len(at) < 1500


def features(page):
    return json.loads(re.search(r"_add\((\{.*\})\);", page)[1])["features"]


def test_explore(northern):
    data = northern.set_axis([f"<b>{{{{{at}}}}}" for at in northern.index])
    found = fit(data.to_crs(3413))
    page = found.explore().get_root().render()
    lines = features(page)
    ends = np.array([line["geometry"]["coordinates"] for line in lines])
    assert "tileLayer" in page and np.ptp(ends[..., 0]) < 45
    assert lines[0]["properties"]["unit"].startswith("&lt;b&gt;&#123;")
    ends[..., 0] -= 360 * np.floor(ends[..., 0].mean(axis=1, keepdims=True) / 360 + 0.5)
    assert_true_on_the_ground(ends, data, found)


def test_explore_without_a_crs_or_without_folium(table, monkeypatch):
    found = fit(table)
    page = found.explore().get_root().render()
    assert "L.CRS.Simple" in page and "tileLayer" not in page and features(page)
    monkeypatch.setitem(sys.modules, "folium", None)
    with pytest.raises(ImportError, match=r"pysal_aniso\[explore\]"):
        found.explore()
