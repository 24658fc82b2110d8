"""Angles measured from each unit's own direction."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from libpysal.weights import lat2W
from matplotlib.quiver import Quiver
from numpy.testing import assert_allclose
from pyproj import Geod
from scipy import sparse
from shapely import Point, box

import pysal_aniso as aniso
from dense import triangulation
from pysal_aniso.weights.directional import as_terms

COMPASS = re.compile(r"\b(north|south|east|west|compass|[NS][EW]|W-E|S-N)\b")
BUILDERS = aniso.FourierWeights, aniso.SectorWeights, aniso.AxisWeights


def table(n=60, seed=0):
    rng = np.random.default_rng(seed)
    xy, links = triangulation(n, rng)
    columns = {"phi": rng.uniform(0, 360, n), "x": rng.normal(size=n)}
    data = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*xy.T))
    return data, xy, sparse.csr_array(links / links.sum(axis=1, keepdims=True))


def dense(dw):
    return np.array([dw.sparse(name).toarray() for name in dw])


@pytest.fixture(scope="module")
def windy():
    """Influence comes from upwind."""
    data, _, w = table(400)
    dw = aniso.FourierWeights(w, data, reference="phi", convention="wind")

    def f(angle):
        return 0.4 - 0.4 * np.cos(np.radians(angle))

    data["y"] = aniso.simulators.simulate(dw, f, data["x"], beta=2, seed=1)
    return data, w, dw


def test_terms_match_dense_algebra_and_calm_units_are_directionless():
    data, xy, w = table()
    data.loc[:4, "phi"] = np.nan
    step = xy[None] - xy[:, None]
    angle = np.arctan2(step[..., 1], step[..., 0]) - np.radians(data[["phi"]].values)
    waves = np.nan_to_num([np.ones_like(angle), np.cos(angle), np.sin(angle)])
    dw = aniso.FourierWeights(w, data, 1, reference="phi")
    assert_allclose(dense(dw), waves * w.toarray(), atol=1e-13)
    assert "The links of 5 units" in repr(dw)
    axes = aniso.AxisWeights(w, data, reference="phi")
    along = np.where(np.isnan(angle), 0.5, np.abs(np.cos(angle)) > 0.5**0.5)
    assert axes.names == ["along", "across"]
    assert_allclose(dense(axes), np.array([along, 1 - along]) * w.toarray())


def test_every_way_to_give_degrees_agrees():
    data, _, w = table()
    data.index = [f"u{at}" for at in range(60)]
    phi, expected = data["phi"], dense(aniso.SectorWeights(w, data, reference="phi"))
    for reference, convention in (
        (phi.sample(frac=1, random_state=0), None),
        (phi.tolist(), "cartesian"),
        ((90 - phi) % 360, "azimuth"),
        (((270 - phi) % 360).rename("wind_dir"), "wind"),
    ):
        dw = aniso.SectorWeights(w, data, reference=reference, convention=convention)
        assert_allclose(dense(dw), expected)


def test_a_west_wind_has_the_western_neighbour_against_it():
    data, _, w = table()
    dw = aniso.SectorWeights(w, data, reference=270, convention="wind")
    assert dw.names == ["along", "across_left", "against", "across_right"]
    assert_allclose(dense(dw), dense(aniso.SectorWeights(w, data)))


def test_columns_follow_a_geometry_in_another_order():
    data, _, w = table()
    data["half"] = data.geometry.x > 0.5
    options = {"reference": "phi", "regimes": "half"}
    with pytest.warns(aniso.AnisoWarning, match="fewer than 50"):
        expected = dense(aniso.AxisWeights(w, data, **options))
        mixed = data.sample(frac=1, random_state=1)
        assert_allclose(dense(aniso.AxisWeights(w, mixed, **options)), expected)
    with pytest.warns(aniso.AnisoWarning, match="order of the geometry"):
        dw = aniso.AxisWeights(w, mixed, reference=mixed["phi"].to_numpy())
    assert_allclose(dense(dw), expected[:2] + expected[2:])


@pytest.mark.parametrize("builder", BUILDERS)
@pytest.mark.parametrize("seed", range(3))
def test_turning_the_map_and_the_reference_together_changes_nothing(builder, seed):
    data, _, w = table(seed=seed)
    turn = np.random.default_rng(seed).uniform(0, 360)
    turned, centre = data.rotate(turn, (0, 0)), gpd.GeoSeries([Point(0.3, 0.6)])
    for before, after in (
        (data["phi"], data["phi"] + turn),
        (20, 20 + turn),
        (centre[0], centre.rotate(turn, (0, 0))),
    ):
        one, other = (
            builder(w, data, reference=before),
            builder(w, turned, reference=after),
        )
        assert one.names == other.names
        assert_allclose(dense(one), dense(other), atol=1e-11)


@pytest.mark.parametrize(
    ("crs", "north"), [(4326, "auto"), (3413, "auto"), (3413, "true"), (3413, "grid")]
)
def test_a_point_is_faced_along_the_great_circle(crs, north):
    _, xy, w = table()
    lon, lat = (150 + 70 * xy[:, 0] + 180) % 360 - 180, 70 + 15 * xy[:, 1]
    places = gpd.GeoSeries.from_xy(lon, lat, crs=4326).to_crs(crs)
    town = gpd.GeoSeries.from_xy(lon[:1], lat[:1], crs=4326)
    dw = aniso.FourierWeights(w, places, 1, reference=town.to_crs(3857), north=north)
    bare = aniso.FourierWeights(w, places, 1, reference=places[0], north=north)
    assert_allclose(dense(dw), dense(bare), atol=1e-8)
    i, j = w.nonzero()
    globe = Geod(a=1, b=1)
    link, home = (globe.inv(lon[i], lat[i], lon[k], lat[k])[0] for k in (j, 0 * j))
    angle = np.radians(home - link)
    if north == "grid":
        z = (places.x + 1j * places.y).to_numpy()
        angle = np.angle(z[j] - z[i]) - np.angle(z[0] - z[i])
    expected = np.array([np.cos(angle), np.sin(angle)]) * w.data * (i != 0)
    assert_allclose(dense(dw)[1:, i, j], expected, atol=1e-8)
    names = aniso.SectorWeights(w, places, reference=town, north=north).names
    assert names == ["towards", "across_left", "away", "across_right"]


def test_mistakes_are_caught():
    data, _, w = table()
    phi = data["phi"]
    for options, message in (
        ({"reference": phi.rename("WindDir")}, "clockwise from north"),
        ({"reference": phi.rename("aspect")}, "clockwise from north"),
        ({"reference": np.radians(phi)}, "radians"),
        ({"reference": np.pi / 2}, "radians"),
        ({"reference": phi.mask(phi > 340, 999)}, "999.0 in rows"),
        ({"reference": phi.mask(phi > 340, -1), "convention": "azimuth"}, "code"),
        ({"reference": phi * np.nan}, "missing for every unit"),
        ({"reference": phi * np.inf}, "infinite"),
        ({"reference": phi[:50]}, "lengths do not match"),
        ({"reference": (0.5, 0.5)}, "one value for each"),
        ({"reference": "wind"}, "no column"),
        ({"reference": phi, "convention": "from"}, "must be one of"),
        ({"convention": "wind"}, "pass that too"),
        ({"reference": Point(0, 0), "convention": "wind"}, "needs none"),
        ({"reference": box(0, 0, 1, 1)}, "one Point"),
        ({"reference": data.geometry}, "one Point"),
        ({"reference": gpd.GeoSeries([Point(0, 0)], crs=4326)}, "geometry has none"),
    ):
        with pytest.raises(ValueError, match=message):
            aniso.AxisWeights(w, data, **options)
    for degrees, message in (
        (np.radians(phi), "radians"),
        (phi // 10, "tens of degrees"),
        (np.arange(60) % 37 * 10, "0 for calm"),
    ):
        with pytest.warns(aniso.CoordinateWarning, match=message):
            aniso.AxisWeights(w, data, reference=degrees, convention="wind")
    globe = data.translate(-93, 42).set_crs(4326)
    with pytest.raises(ValueError, match="looks like longitude"):
        aniso.AxisWeights(w, globe.to_crs(32615), reference=Point(-92.5, 42.5))
    with pytest.raises(ValueError, match="not a place"):
        aniso.AxisWeights(w, globe, reference=Point(42.5, -92.5))


def test_a_fit_finds_the_wind_and_never_names_the_compass(windy):
    data, _, dw = windy
    truth = [0.4, -0.4, 0, 0, 0]
    textbook = aniso.ML_Lag(data["y"], data["x"], dw, unit_free=False)
    assert_allclose(textbook.spatial, truth, atol=0.1)
    fit = aniso.ML_Lag(data["y"], data["x"], dw)
    assert (np.abs(fit.spatial - truth) < 3 * fit.std_err[-5:]).all()
    assert "against the wind, upwind" in fit.finding
    f = fit.dependence()
    assert f.loc[f["f"].idxmax(), "relative"] == "against"
    labels = [
        text.get_text()
        for kind in ("polar", "cartesian")
        for text in fit.plot(kind=kind).get_xticklabels()
    ]
    assert labels[:5:2] == ["along", "across\nleft", "against"]
    assert not COMPASS.search(" ".join([fit.summary, f.to_string(), repr(dw), *labels]))


def test_the_verdict_keeps_the_compass_and_the_report_adds_the_wind(windy):
    data, w, dw = windy
    bearings = as_terms(aniso.FourierWeights(w, data)).bearings
    assert_allclose(as_terms(dw).plain.angles, bearings)
    report = aniso.isotropy_report(data, "y ~ x", dw, seed=1)
    assert report.verdict.p_value == aniso.isotropy_verdict(data, "y ~ x", w).p_value
    assert report.finding.startswith(report.verdict.finding)
    added = report.finding.removeprefix(report.verdict.finding)
    assert "upwind" in added and not COMPASS.search(" ".join([added, *report.changes]))
    assert report.to_dict()["dependence"][4]["relative"] == "against"


def test_travel_comes_from_upwind(windy):
    _, _, dw = windy
    step = 0.3 * (dw.sparse("mean") - dw.sparse("cos1"))
    y = np.random.default_rng(0).normal(size=(dw.n, 30))
    for t in range(1, 30):
        y[:, t] += step @ y[:, t - 1]
    fit = aniso.SpaceTime(y, dw)
    assert fit.source is None
    assert fit.finding.endswith("against the wind, upwind.")


def test_arrows_point_the_true_way(windy):
    data, w, _ = windy
    phi = data["phi"].mask(data.index < 20)
    dw = aniso.SectorWeights(w, data, reference=phi)
    lisa = aniso.SectorMoranLocal(data["y"][::-1], dw, 99, seed=1)
    found = lisa.table
    turn = found["direction"].map(dict(zip(dw.names, [0, 90, 180, 270]))).astype(float)
    assert_allclose(found["angle"], ((phi + turn) % 360)[::-1])
    assert found["direction"][phi.isna()].isna().all()
    for ax, truth in (lisa.plot(), found["angle"]), (dw.plot(), phi):
        (arrows,) = (c for c in ax.collections if isinstance(c, Quiver))
        units = pd.Index(data.geometry.x).get_indexer(arrows.X)
        assert len(units) > 10
        assert_allclose(np.degrees(np.arctan2(arrows.V, arrows.U)) % 360, truth[units])


def test_car_takes_one_reference_and_refuses_one_that_varies(windy):
    data, w, _ = windy
    globe = data.scale(20, 20, origin=(0, 0)).set_crs(4326)
    own = aniso.ML_CAR(data["x"], None, aniso.AxisWeights(w, globe, reference=30))
    same = aniso.ML_CAR(data["x"], None, aniso.AxisWeights(w, globe, start=-15))
    assert_allclose(own.betas, same.betas)
    with pytest.raises(ValueError, match="different references"):
        aniso.ML_CAR(data["x"], None, aniso.AxisWeights(w, data, reference="phi"))


def test_dropping_rows_leaves_binary_weights_binary():
    xy = np.indices((6, 6)).reshape(2, -1).T
    w = lat2W(6, 6, rook=False).sparse
    phi, keep = np.arange(36) * 10.0 + 1, np.arange(36) != 14
    kept = as_terms(aniso.SectorWeights(w, xy, 8, reference=phi)).subset(keep)
    anew = aniso.SectorWeights(w[keep][:, keep], xy[keep], 8, reference=phi[keep])
    assert_allclose(kept.system.values, as_terms(anew).system.values)
    assert_allclose(kept.angles, as_terms(anew).angles)
