"""Travel beyond the links, its speed, and seasons, on fields of another kind."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from moving_fields import CYCLES, MOVING, MOVING_CYCLES, STILL, field, layout, measured
from scipy import sparse

import pysal_aniso as aniso
from pysal_aniso.geometry.locations import locate
from pysal_aniso.regression.estimators.spacetime.lattice import Lattice

pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")


def turn(angle, other):
    return abs((angle - other + 180) % 360 - 180)


def moving(speed, source=200, kind="grid", case="plain", periods=40):
    xy, w = layout(kind)
    velocity = speed * np.exp(1j * np.radians(source))
    return MOVING[case](xy, periods, np.random.default_rng(0), velocity), w


def nearest(points, k=6):
    graph = Graph.build_knn(locate(points).xy % 360, k).transform("r")
    return aniso.FourierWeights(graph, points, 1)


def test_sums_by_offset_are_those_over_all_pairs():
    rng = np.random.default_rng(0)
    places = (np.arange(15)[:, None] + 1j * np.arange(6)).ravel()[rng.random(90) < 0.8]
    places *= 2.5 * np.exp(0.4j)
    lattice = Lattice(locate(np.column_stack([places.real, places.imag])))
    here, there = rng.normal(size=(2, len(places), 130))
    offsets, products = places - places[:, None], here @ there.T
    np.fill_diagonal(products, 0)
    expected = [products[abs(offsets - h) < 1e-6].sum() for h in lattice.offsets.flat]
    assert lattice.sums(here, there).sum(axis=0).ravel() == pytest.approx(
        expected, abs=1e-8
    )


@pytest.mark.parametrize(
    "speed, source, kind, case",
    [
        (2, 30, "polygons", "part stays"),
        (5, 130, "scattered", "skew, zeros and gaps"),
        (10, 290, "grid", "with a season"),
    ],
)
def test_source_and_speed(speed, source, kind, case):
    model = aniso.SpaceTime(*moving(speed, source, kind, case))
    assert model.travel_test().p_value == model.scales["p_adjusted"].min() < 0.01
    assert model.source_interval[0] < source < model.source_interval[1]
    assert model.speed_interval[0] < speed < model.speed_interval[1] < 1.5 * speed
    assert model.speed == pytest.approx(speed, rel=0.15)


def test_slow_travel_has_only_an_upper_limit():
    model = aniso.SpaceTime(*moving(0.4))
    assert turn(model.source, 200) < 20 and "too slow to measure" in model.finding
    assert model.speed_interval[0] == 0 and 0.4 < model.speed_interval[1] < 2.5


def test_a_wave_that_crosses_the_map_within_a_period_is_too_fast():
    (xy, w), rng = layout("grid"), np.random.default_rng(0)
    wave = 4 * np.sin(2 * np.pi * (np.arange(100) + xy[:, 1:] / 25) / 8.6)
    y = measured(field(xy, 100, rng) + wave, rng)
    model = aniso.SpaceTime(y, w)
    assert turn(model.source, 90) < 30 and "too fast to measure" in model.finding
    assert model.speed_interval[0] < 25 and model.speed_interval[1] == np.inf


def test_fields_that_stand_still_are_seldom_called_moving():
    (xy, w), found = layout("grid", side=10), []
    for at, still in enumerate(2 * list(STILL.values())):
        model = aniso.SpaceTime(still(xy, 36, np.random.default_rng(at)), w)
        found.append(model.travel_test().p_value < 0.05)
        assert found[-1] or (model.speed, model.source_interval) == (None, (0, 360))
    assert sum(found) <= 3


def test_cycles_that_keep_step_by_chance_are_not_travel():
    (xy, w), rng = layout("grid", side=10), np.random.default_rng(0)
    cases = 12 * ["a field with a cycle of 8 periods", "units with their own phases"]
    models = [aniso.SpaceTime(CYCLES[case](xy, 40, rng), w) for case in cases]
    fooled = [model.output["prob"].iloc[2:4].min() < 0.05 for model in models]
    assert sum(fooled) >= 8  # the odd terms alone
    assert sum(model.travel_test().p_value < 0.05 for model in models) <= 3


@pytest.mark.parametrize("case", MOVING_CYCLES)
def test_cycles_that_travel_are_kept(case):
    xy, w = layout("scattered")
    y = MOVING_CYCLES[case](xy, 40, np.random.default_rng(0), 1.5j)
    model = aniso.SpaceTime(pd.DataFrame(y, columns=range(1980, 2020)), w)
    assert turn(model.source, 90) < 10 and model.speed == pytest.approx(1.5, rel=0.2)


def test_the_grain_of_scattered_stations_is_not_a_part_that_stays():
    (xy, w), rng = layout("scattered"), np.random.default_rng(0)
    fields = (MOVING["plain"](xy, 60, rng, 0.6) for _ in range(5))
    errors = [abs(aniso.SpaceTime(y, w).speed - 0.6) for y in fields]
    assert np.median(errors) < 0.2


def test_forecasts_shocks_and_the_plot_follow_fast_travel():
    (y, w), xy = moving(5, 180), layout("grid")[0]
    model = aniso.SpaceTime(y, w)
    errors = model.backtest()
    assert errors.loc["directional", "rmse"] < 0.92 * errors.loc["links", "rmse"]
    assert errors.loc["directional", "coverage"] == pytest.approx(0.95, abs=0.03)
    start = 14 * 1 + 7
    landed = xy[model.shock(start, 2).idxmax()] - xy[start]
    assert landed.tolist() == [[5, 0], [10, 0]]
    ax = model.plot_lags()
    assert ax.texts[0].xyann == pytest.approx((-5, 0), abs=0.4)
    mesh = ax.collections[0]
    peak = np.unravel_index(mesh.get_array().argmax(), mesh.get_array().shape)
    assert tuple(mesh.get_coordinates()[peak]) == pytest.approx((-5, 0), abs=1.1)


def test_on_the_globe_across_the_date_line():
    lon, lat = np.meshgrid(np.arange(160, 200, 2.0), np.arange(30, 64, 2.0))
    lon, lat, rng = lon.ravel(), lat.ravel(), np.random.default_rng(0)
    points = gpd.GeoSeries.from_xy((lon + 180) % 360 - 180, lat, crs=4326)
    # Each parallel is measured in km, so the field moves east at 600 km everywhere.
    km = 111.2 * np.column_stack([(lon - 180) * np.cos(np.radians(lat)), lat])
    y = pd.DataFrame(field(km, 30, rng, -600, reach=300))
    y.columns = pd.date_range("2020-01-01", periods=30, freq="6h")
    model = aniso.SpaceTime(y, nearest(points))
    assert turn(model.source, 180) < 5 and model.speed == pytest.approx(600, rel=0.1)
    assert "km every 6 hours" in model.finding
    start = np.flatnonzero((lon == 178) & (lat == 48))[0]
    assert lon[model.shock(start, 1)[1].idxmax()] == 186


def test_along_a_transect():
    xy = np.arange(60.0)[:, None] * [0.6, 0.8]
    y = field(xy, 40, np.random.default_rng(0), 4 * (0.6 + 0.8j))
    model = aniso.SpaceTime(y, nearest(xy, 2))
    assert turn(model.source, 53.1) < 1 and model.speed == pytest.approx(4, rel=0.1)


def test_a_matrix_and_its_transpose():
    upstream = sparse.eye_array(50, k=-1, format="csr")
    w = {"down": upstream.T.tocsr(), "up": 3 * upstream}
    one_way, both_ways = np.random.default_rng(0).normal(size=(2, 50, 60))
    for t in range(1, 60):
        one_way[:, t] += 0.5 * upstream @ one_way[:, t - 1]
        both_ways[:, t] += 0.3 * (upstream + upstream.T) @ both_ways[:, t - 1]
    assert (
        "in 'up' more than from those in 'down'" in aniso.SpaceTime(one_way, w).finding
    )
    assert aniso.SpaceTime(both_ways, w).travel_test().p_value > 0.05


def test_the_calendar_tells_a_season_from_a_wave():
    (xy, w), rng = layout("scattered"), np.random.default_rng(0)
    wave = 2 * np.sin(2 * np.pi * (np.arange(60) - xy[:, :1] / 4) / 12)
    y = pd.DataFrame(measured(field(xy, 60, rng), rng) + wave)
    months = pd.period_range("2001-01", periods=60, freq="M")
    for labels, words in (months, "12 months"), (range(60), "12 periods"):
        finding = aniso.SpaceTime(y.set_axis(labels, axis=1), w).finding
        assert "no clear evidence" in finding and f"season of {words}" in finding
    yearly = aniso.SpaceTime(y.set_axis(range(1950, 2010), axis=1), w)
    assert turn(yearly.source, 180) < 15 and yearly.speed == pytest.approx(4, rel=0.3)
    assert "a year" in yearly.finding and "season" not in yearly.finding


def test_a_cycle_of_unknown_kind_is_kept_and_named():
    (xy, w), rng = layout("grid"), np.random.default_rng(0)
    wave = 2 * np.sin(2 * np.pi * (np.arange(80) - xy[:, :1] / 4) / 10)
    finding = aniso.SpaceTime(field(xy, 80, rng) + wave, w).finding
    assert "seems to travel" in finding and "cycle of about 10 periods" in finding


def test_forecasts_put_back_the_trend_and_the_season():
    (xy, w), rng, time = layout("grid"), np.random.default_rng(0), np.arange(42)
    usual = xy[:, :1] * time / 20 + 3 * np.sin(np.pi * time / 6 - xy[:, 1:] / 4)
    y = rng.normal(size=usual.shape)
    for t in time[1:]:
        y[:, t] += 0.5 * y[:, t - 1]
    y += usual
    past = np.where(rng.random((196, 36)) < 0.05, np.nan, y[:, :36])
    model = aniso.SpaceTime(past, w)
    assert "trend and season of 12 periods were removed" in model.finding
    # Without the patterns' part in the correction of the bias, this is 0.4.
    assert model.params["own_lag1"] == pytest.approx(0.5, abs=0.04)
    forecast, outcome = model.forecast(6), y[:, 36:].ravel()
    assert np.std(forecast["mean"] - outcome) < 1.6
    covered = (forecast["ci_lower"] < outcome) & (outcome < forecast["ci_upper"])
    assert covered.mean() == pytest.approx(0.95, abs=0.035)


def test_a_regressor_that_the_trends_hold_is_dropped():
    (xy, w), rng = layout("grid"), np.random.default_rng(0)
    time, rain = np.tile(np.arange(32.0), (196, 1)), rng.normal(size=(196, 32))
    y = xy[:, :1] * time / 5 + 2 * rain + rng.normal(size=time.shape)
    with pytest.warns(aniso.DroppedTermWarning, match="'t'"):
        model = aniso.SpaceTime(y[:, :30], w, {"t": time[:, :30], "rain": rain[:, :30]})
    forecast = model.forecast(2, {"t": time[:, 30:], "rain": rain[:, 30:]})
    assert np.std(forecast["mean"] - y[:, 30:].ravel()) < 1.3


def test_a_regressor_that_travels_is_not_travel_of_y():
    (rain, w), rng = moving(4), np.random.default_rng(1)
    y = rain + 0.5 * field(layout("grid")[0], 40, rng, keep=0)
    for t in range(1, 40):
        y[:, t] += 0.5 * y[:, t - 1]
    assert aniso.SpaceTime(y, w).travel_test().p_value < 0.001
    assert aniso.SpaceTime(y, w, rain).travel_test().p_value > 0.05


@pytest.mark.parametrize(
    "name, band, source, speed",
    [("budmoth", 29, 202, 210), ("budmoth", 45, 202, 210), ("radar", 3.6, 251, 5.8)],
)
def test_published_travel(shared_data, name, band, source, speed):
    data = pd.read_csv(shared_data / f"travel/{name}.csv")
    xy = data.groupby("id")[["x", "y"]].first()
    points = gpd.GeoSeries.from_xy(xy["x"], xy["y"])
    w = Graph.build_distance_band(points, band).transform("r")
    w = aniso.FourierWeights(w, points, 1, north="grid")
    model = aniso.SpaceTime(data, w, unit="id", period="period", value="value")
    assert turn(model.source, source) < 30 and 1 / 1.5 < model.speed / speed < 1.5
    assert ("scales disagree" in model.finding) == (band == 45)


def test_irish_wind_comes_from_the_west(shared_data):
    stations = pd.read_csv(shared_data / "irish_wind_stations.csv", index_col="code")
    points = gpd.GeoSeries.from_xy(stations["lon"], stations["lat"], crs=4326)
    graph = Graph.build_knn(points.to_crs(29902), 5).transform("r")
    w = aniso.FourierWeights(graph, points, 1)
    y = pd.read_csv(shared_data / "irish_wind.csv", index_col="date", parse_dates=True)
    y = np.sqrt(y[stations.index].iloc[:2200].T)
    model = aniso.SpaceTime(y, w)
    assert turn(model.source, 200) < 30 and "season of 365 days" in model.finding
    assert turn(aniso.SpaceTime(y.to_numpy()[:, ::-1], w).source, 0) < 30


def test_the_finding_names_every_season():
    cells, w = aniso.simulators.voronoi_design(30, seed=0)
    times = pd.date_range("2020", periods=4 * 366, freq="6h")
    rng, days = np.random.default_rng(0), np.arange(len(times)) / 4
    Y = rng.normal(size=(30, len(days)))
    for length in 365.2425, 365.2425 / 2, 1:
        Y += 3 * np.cos(2 * np.pi * days / length + rng.uniform(0, 2, (30, 1)))
    model = aniso.SpaceTime(
        pd.DataFrame(Y, columns=times), aniso.FourierWeights(w, cells, 1)
    )
    assert "seasons of 8,766 hours and 24 hours were removed" in model.finding
