import geopandas as gpd
import numpy as np
import pytest
import shapely
from pyproj import Geod

from pysal_aniso import CoordinateWarning
from pysal_aniso.geometry.compass import wedge_names, wedge_of
from pysal_aniso.geometry.locations import coordinate_cautions, locate
from pysal_aniso.geometry.sphere import EARTH_RADIUS_KM

SPHERE = Geod(a=EARTH_RADIUS_KM, b=EARTH_RADIUS_KM)


def on_sphere(lon, lat):
    return locate(gpd.GeoSeries.from_xy(lon, lat, crs=4326))


def centre(shape):
    return locate(gpd.GeoSeries([shape], crs=4326)).xy[0]


@pytest.mark.parametrize(
    "lon, lat",
    [((-180, 180), (-89, 89)), ((179, 181), (-1, 1)), ((-180, 180), (89.5, 89.99))],
    ids=["globe", "date line", "pole"],
)
def test_distances_and_midpoint_bearings_equal_pyproj(lon, lat):
    rng = np.random.default_rng(0)
    x, y = (rng.uniform(*lon, 200) + 180) % 360 - 180, rng.uniform(*lat, 200)
    places, a, b = on_sphere(x, y), np.arange(100), np.arange(100, 200)
    azimuth, _, length = SPHERE.inv(x[a], y[a], x[b], y[b])
    np.testing.assert_allclose(places.distances(a, b), length, rtol=1e-9)
    back = SPHERE.fwd(x[a], y[a], azimuth, length / 2)[2]
    expected = np.exp(1j * np.radians(270 - back))
    np.testing.assert_allclose(np.exp(1j * places.bearings(a, b)), expected, atol=1e-7)
    np.testing.assert_allclose(np.exp(1j * places.bearings(b, a)), -expected, atol=1e-7)


def test_one_place_and_antipodes_have_no_bearing():
    places = on_sphere([180, -180, 0, 10, 70], [20, 20, -20, 90, 90])
    first, second = np.array([0, 0, 3]), np.array([1, 2, 4])
    assert np.isnan(places.bearings(first, second)).all()
    assert places.coincide(first, second).tolist() == [True, False, True]


def test_a_link_over_the_pole_is_opposite_to_its_reverse():
    places = on_sphere([0, 180], [80, 80])
    there, back = places.bearings(np.array([0, 1]), np.array([1, 0]))
    assert abs(there - back) == pytest.approx(np.pi)


@pytest.mark.parametrize(
    "shape, expected",
    [
        (shapely.box(176, 0, 180, 4) | shapely.box(-180, 0, -178, 4), (179, 2)),
        (shapely.Polygon([(178, 0), (-174, 0), (-174, 4), (178, 4)]), (-178, 2)),
        (shapely.box(356, 0, 360, 4) | shapely.box(0, 0, 2, 4), (-1, 2)),
        (shapely.LineString([(179, 0), (-177, 2)]), (-179, 1)),
        (shapely.MultiPoint([(179, 0), (-177, 2)]), (-179, 1)),
        # Across both the prime meridian and the date line.
        (
            shapely.box(-10, 40, 180, 60).segmentize(5)
            | shapely.box(-180, 40, -170, 60),
            (90, 50),
        ),
        # Wide, but across neither.
        (shapely.box(-100, 0, 120, 10).segmentize(5), (10, 5)),
    ],
)
def test_centroids_across_the_date_line(shape, expected):
    np.testing.assert_allclose(centre(shape), expected, atol=1e-9)


@pytest.mark.parametrize("hemisphere", [1, -1])
@pytest.mark.parametrize("style", ["ring", "closed at the pole", "reversed"])
def test_a_circle_round_a_pole_has_its_own_centre(hemisphere, style):
    middle, turn = (40.0, 84.0 * hemisphere), np.arange(0, 360, 0.5)
    lon, lat, _ = SPHERE.fwd(*np.broadcast_arrays(*middle, turn, 1500.0))
    ring = np.column_stack([lon, lat])[np.argsort(lon)]
    if style == "closed at the pole":
        edge, pole = ring[0, 1], 90 * hemisphere
        ring = [(-180, edge), *ring, (180, edge), (180, pole), (-180, pole)]
    shape = shapely.Polygon(ring[::-1] if style == "reversed" else ring)
    assert SPHERE.inv(*centre(shape), *middle)[2] < 0.1


def test_a_polar_box_is_centred_on_the_pole_and_a_hole_pushes_it_away():
    cap = shapely.box(-180, 70, 180, 90)
    assert centre(cap)[1] == pytest.approx(90, abs=1e-6)
    lon, lat = centre(cap - shapely.box(10, 72, 50, 80))
    assert lon == pytest.approx(-150, abs=1e-3) and 85 < lat < 89.9


def test_a_polygon_that_reaches_past_a_pole_is_refused():
    with pytest.raises(ValueError, match="beyond 90 degrees in rows 0"):
        centre(shapely.box(0, 60, 10, 100))


@pytest.mark.parametrize(
    "crs, unit", [(4326, "km"), (3857, "m"), (2263, "US survey foot"), (None, "")]
)
def test_unit_of_distance(crs, unit):
    assert locate(gpd.GeoSeries.from_xy([0, 1], [0, 1], crs=crs)).unit == unit


def test_only_likely_degrees_are_warned_of():
    for xy in [[0, 0], [3, 4]], [[0.1, 0.2], [0.9, 0.5]], [[5e5, 4e6], [6e5, 4e6]]:
        assert not coordinate_cautions(locate(xy))
    (caution,) = coordinate_cautions(locate([[-93.2, 41.5], [-91.1, 42.0]]))
    assert caution.category is CoordinateWarning


def test_wedges_are_half_open_and_named_by_compass():
    bearings = np.radians([-45, 45 - 1e-9, 44.9, 135, 180])
    assert wedge_of(bearings, -45, 90, 4).tolist() == [0, 1, 0, 2, 2]
    assert wedge_names(np.array([0, 45, 90]), axes=True) == ["W-E", "SW-NE", "S-N"]
