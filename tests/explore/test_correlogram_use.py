"""The correlogram's inputs, inference and manners."""

import pickle

import geopandas as gpd
import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import pysal_aniso as aniso
from pysal_aniso import Correlogram
from pysal_aniso.explore import sweep

XY = np.random.default_rng(0).uniform(0, 1000, (60, 2))
Y = np.random.default_rng(1).normal(size=60)
COLUMNS = "lower upper pairs units statistic ci_lower ci_upper p_sim p_adjusted"


@pytest.fixture
def frame():
    points = gpd.points_from_xy(*XY.T)
    return gpd.GeoDataFrame(
        {"y": Y}, [f"u{i}" for i in range(60)], geometry=points, crs=3857
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("statistic", ["moran", "geary", "pearson"])
def test_six_countries_keep_their_empty_rings(statistic):
    lon = [66.02554, 17.55091, 20.07006, 54.33089, 44.93819, 134.48679]
    lat = [33.83319, -12.29862, 41.14267, 23.91317, 40.29368, -25.73251]
    density = [79.2543748, 24.2375278, 282.7854408, 5.0438742, 0.2136146, 4.8896695]
    points = gpd.GeoSeries.from_xy(lon, lat, crs=4326)
    result = Correlogram(density, points, 500, statistic=statistic, seed=0)
    table, empty = result.table, result.table.pairs == 0
    assert table.columns.tolist() == COLUMNS.split()
    assert table.pairs.sum() == 15 and empty[0]
    assert table[empty].iloc[:, 4:].isna().all(axis=None)
    assert table[~empty].notna().all(axis=None)
    assert result.plot().get_xlabel() == "distance (km)"


def test_every_form_of_input_gives_one_table(frame):
    expected = Correlogram(Y, XY, seed=3).table
    for y, geometry in (
        ("y", frame),
        ("y", frame.iloc[::-1]),
        ("y", frame.set_axis(["same"] * 60)),
        (frame.y.iloc[::-1], frame.geometry),
        (frame[["y"]], frame.buffer(5)),
        (pd.Series(Y, np.arange(60)[::-1]), XY),
        (list(Y), XY.tolist()),
    ):
        pd.testing.assert_frame_equal(Correlogram(y, geometry, seed=3).table, expected)


@pytest.mark.parametrize(
    "bands, max_distance, edges",
    [
        (100, 250, [0, 100, 200, 250]),
        (0.1, 0.3, [0, 0.1, 0.2, 0.3]),
        ([50, 100, 400], 200, [50, 100, 200]),
        (range(0, 300, 100), 900, [0, 100, 200]),
        (None, 700, np.arange(0, 701, 100)),
    ],
)
def test_edges(bands, max_distance, edges):
    table = Correlogram(Y, XY, bands, max_distance=max_distance, permutations=0).table
    np.testing.assert_allclose([*table.lower, table.upper.iloc[-1]], edges)
    assert table.pairs.tolist() == np.histogram(pdist(XY), edges)[0].tolist()


def test_automatic_rings_are_well_filled_despite_a_remote_unit():
    xy = np.vstack([XY[1:], [1e6, 1e6]])
    table = Correlogram(Y, xy, permutations=0).table
    assert 5 <= len(table) <= 15 and table.pairs.min() >= 30
    assert table.pairs.sum() >= 0.75 * len(pdist(xy))


@pytest.mark.parametrize("statistic", ["moran", "geary"])
def test_range_of_a_wave_is_a_quarter_of_its_length(statistic):
    x = np.arange(800.0)
    xy, edges = np.column_stack([x, 0 * x]), np.arange(0.5, 30)
    options = {"statistic": statistic, "permutations": 0}
    wave = np.sin(2 * np.pi * x / 42)
    found = Correlogram(wave, xy, edges, **options).correlation_range
    assert found == pytest.approx(10.5, abs=0.15)
    assert np.isnan(Correlogram(wave, xy, edges[:5], **options).correlation_range)
    assert Correlogram(x % 2, xy, edges, **options).correlation_range == 0


def test_the_adjusted_test_holds_its_size_where_the_raw_one_does_not():
    rng = np.random.default_rng(5)
    tables = [
        Correlogram(rng.normal(size=60), XY, 100, permutations=99, seed=rng).table
        for _ in range(400)
    ]
    assert 0.02 <= np.mean([t.p_adjusted.min() <= 0.05 for t in tables]) <= 0.08
    assert np.mean([t.p_sim.min() <= 0.05 for t in tables]) > 0.25


@pytest.mark.parametrize("statistic", ["moran", "geary", "pearson"])
def test_a_ring_of_all_pairs_is_never_significant(statistic):
    row = Correlogram(Y, XY, [0, 5000], statistic=statistic, seed=0).table.iloc[0]
    assert row.p_sim == row.p_adjusted == 1


def test_seed_decides_and_workers_do_not(monkeypatch):
    monkeypatch.setattr(sweep, "_TASK_LINKS", 10)
    xy = np.vstack([XY, XY + 7, XY - 11])
    y, options = np.tile(Y, 3), {"permutations": 1100, "directions": 2}
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    serial = Correlogram(y, xy, seed=4, **options)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
    with joblib.parallel_config("threading"):
        parallel = Correlogram(y, xy, seed=4, n_jobs=2, **options)
    pd.testing.assert_frame_equal(parallel.table, serial.table, check_exact=True)
    assert len(np.unique(serial.sim[:, 0])) == 1100
    assert not np.allclose(Correlogram(y, xy, seed=5, **options).sim, serial.sim)


def test_shows_pickles_and_leaves_its_inputs_alone(frame, columbus, columbus_w, capsys):
    before, weights = frame.copy(), columbus_w.sparse.toarray()
    result = Correlogram("y", frame, directions=2, seed=0)
    Correlogram.from_weights(columbus.CRIME, columbus_w)
    assert frame.equals(before) and (columbus_w.sparse.toarray() == weights).all()
    assert capsys.readouterr() == ("", "")
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert "statistic" in repr(result) and "differs by direction" in result.finding
    assert "<table" in result._repr_html_()
    assert "No pair" in repr(Correlogram("y", frame, [0, 1e-3]))


def test_degrees_without_a_crs_are_warned_of():
    with pytest.warns(aniso.CoordinateWarning, match="look like degrees"):
        Correlogram(Y, XY / 100 + [-95, 35], permutations=0)


@pytest.mark.parametrize(
    "change, error, message",
    [
        ({"y": np.where(np.arange(60) == 7, np.nan, Y)}, ValueError, "NaN.* rows 7"),
        ({"y": np.full(60, 0.1)}, ValueError, "constant"),
        ({"y": Y[:59]}, ValueError, "59 rows"),
        ({"y": Y[:2], "geometry": XY[:2]}, ValueError, "at least 3"),
        ({"y": "z"}, ValueError, "no column 'z'"),
        ({"y": "y", "geometry": XY}, TypeError, "GeoDataFrame"),
        ({"y": pd.Series(Y)}, ValueError, "labels of y"),
        ({"geometry": np.ones((60, 2))}, ValueError, "same location"),
        ({"geometry": gpd.GeoSeries.from_xy(*XY.T, crs=4326)}, ValueError, "beyond 90"),
        ({"geometry": XY[[0, *range(59)]], "directions": 2}, ValueError, r"\(0, 1\)"),
        ({"bands": [0, 200, 100]}, ValueError, "100 follows 200"),
        ({"bands": [0, 100, 100]}, ValueError, "increasing"),
        ({"bands": [-1, 100]}, ValueError, "negative"),
        ({"bands": [0, np.inf]}, ValueError, "finite"),
        ({"bands": [100]}, ValueError, "two edges"),
        ({"bands": ["a", "b"]}, TypeError, "list of numbers"),
        ({"bands": 0}, ValueError, "above 0"),
        ({"bands": 0.01}, ValueError, "is a width"),
        ({"bands": [5, 9], "max_distance": 2}, ValueError, "no ring"),
        ({"max_distance": -1}, ValueError, "max_distance"),
        ({"directions": 1}, ValueError, "directions"),
        ({"directions": 300, "bands": 10}, ValueError, "rows"),
        ({"statistic": "I"}, ValueError, "'geary'"),
        ({"isolates": "drop"}, ValueError, "'skip'"),
        ({"coincident": "drop"}, ValueError, "'directionless'"),
        ({"permutations": -1}, ValueError, "permutations"),
        ({"seed": 1.5}, TypeError, "seed"),
        ({"n_jobs": 0}, ValueError, "n_jobs"),
        ({"band": 5}, TypeError, "band"),
    ],
)
def test_bad_input_names_its_cause(frame, change, error, message):
    with pytest.raises(error, match=message):
        Correlogram(**{"y": Y, "geometry": frame} | change)


def test_bad_orders(columbus, columbus_w):
    y = columbus.CRIME
    with pytest.raises(ValueError, match="pass geometry"):
        Correlogram.from_weights(y, columbus_w, directions=2)
    with pytest.raises(ValueError, match="max_order"):
        Correlogram.from_weights(y, columbus_w, 0)
    with pytest.raises(ValueError, match="no links"):
        Correlogram.from_weights(y, columbus_w.sparse * 0)
