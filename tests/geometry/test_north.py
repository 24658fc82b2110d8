"""A compass word is true on the ground, and a distance is as long."""

import pickle

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
from libpysal.weights import lat2W
from numpy.testing import assert_allclose
from pyproj import CRS, Geod, Proj

import pysal_aniso as aniso
from pysal_aniso.geometry.crs import distortion, globe_frame
from pysal_aniso.geometry.locations import coordinate_cautions, locate

pytestmark = pytest.mark.filterwarnings("error")

A, B = np.arange(20), np.arange(20, 40)
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18 +ellps=WGS84"
# A CRS, a place, and whether the map is true enough there.
MAPS = {
    "UTM": (32633, 15, 50, True),
    "feet": (2263, -74, 40.7, True),
    "compound": (7405, -2, 53, True),
    "grads from Paris, projected": (27572, 2, 47, True),
    "northing first": (31467, 9, 50, True),
    "Web Mercator at the equator": (3857, 10, 0, True),
    "west and south": (2053, 29, -26, False),
    "south and west": (5513, 15, 50, False),
    "azimuthal": (3035, -19, 65, False),
    "conic": (5070, -122, 45, False),
    "feet far from home": (2263, -100, 40, False),
    "polar": (3031, 100, -75, False),
    "Web Mercator": (3857, 10, 60, False),
    "equal-area cylinder": (6933, 10, 55, False),
    "sinusoidal": ("ESRI:54008", 100, 40, False),
    "date line": (3857, 180, 0, False),
    "grads from Paris": (4807, 2, 47, False),
    "from Ferro": (4805, 15, 48, False),
    "rotated pole": (ROTATED, -10, 60, False),
}


def scattered(lon, lat, crs=4326):
    offsets = np.random.default_rng(0).uniform(-0.2, 0.2, (40, 2))
    return gpd.GeoSeries.from_xy(*(offsets + [lon, lat]).T, crs=crs)


def assert_as_on_the_ground(places, points, geod, metres, degrees, share):
    x, y = points.get_coordinates().to_numpy().T
    azimuth, back, length = geod.inv(x[A], y[A], x[B], y[B])
    heading = np.exp(1j * np.radians(90 - azimuth)) - np.exp(1j * np.radians(90 - back))
    errors = np.angle(np.exp(1j * places.bearings(A, B)) / heading, deg=True)
    assert np.abs(errors).max() < degrees
    assert_allclose(places.distances(A, B) * metres, length, rtol=share)


@pytest.mark.parametrize("north", ["auto", "true"])
@pytest.mark.parametrize("crs, lon, lat, true", MAPS.values(), ids=MAPS)
def test_bearings_and_distances_are_those_on_the_ground(crs, lon, lat, true, north):
    points = scattered(lon, lat)
    given = points.to_crs(crs)
    places = pickle.loads(pickle.dumps(locate(given, north)))
    planar = true and north == "auto"
    assert places.spherical != planar and not coordinate_cautions(places)
    assert bool(places.note) == (not planar and crs not in (4807, 4805))
    metres = {"km": 1000, "m": 1, "US survey foot": 1200 / 3937}[places.unit]
    limits = (5, 0.05) if planar else (0.25, 0.006)
    assert_as_on_the_ground(places, points, Geod(ellps="WGS84"), metres, *limits)
    assert_allclose(places.on_map(), given.get_coordinates(), rtol=1e-8, atol=1e-6)


@pytest.mark.parametrize("code", [49900, 49901, 49910, 49911, 49912])
def test_mars_has_its_own_size(code):
    points = scattered(30, 50, "IAU_2015:49900")
    places = locate(points.to_crs(f"IAU_2015:{code}"))
    metres = 1000 if places.unit == "km" else 1
    assert_as_on_the_ground(places, points, Geod(a=3396190, f=0), metres, 0.5, 0.015)


def test_planetocentric_axes_are_in_doubt():
    points = scattered(30, 50, "IAU_2015:49900")
    assert not locate(points).cautions
    (caution,) = locate(points.to_crs("IAU_2015:49902")).cautions
    assert "x is read as longitude" in caution.fact


@pytest.mark.parametrize(
    "crs, lon, lat", [(3035, -19, 65), (6933, 9, 55), (5070, -120, 45)]
)
def test_distortion_equals_tissots_indicatrix(crs, lon, lat):
    factors = Proj(crs).get_factors(lon, lat)
    turn, stretch = distortion(globe_frame(CRS(crs)), np.array([Proj(crs)(lon, lat)]))
    scales = np.array([factors.tissot_semimajor, factors.tissot_semiminor])
    assert stretch == pytest.approx(np.abs(scales - 1).max(), abs=0.006)
    assert turn == pytest.approx(abs(factors.meridian_convergence), abs=2.5)


def test_one_unit_past_the_limit_takes_all_to_the_globe():
    # At 60 N, grid north in UTM turns 0.87 degrees for each degree of longitude.
    for reach, spherical in (5.6, False), (5.9, True):
        points = gpd.GeoSeries.from_xy([15, 16, 15 + reach], [60] * 3, crs=4326)
        assert locate(points.to_crs(32633)).spherical == spherical


def test_grid_north_is_the_maps_own():
    given = scattered(29, -26).to_crs(2053)
    places = locate(given, "grid")
    assert not places.spherical and not places.note
    assert_allclose(places.xy, given.get_coordinates(), rtol=0)
    with pytest.raises(ValueError, match="north must be 'auto', 'true' or 'grid'"):
        locate(given, "magnetic")


@pytest.mark.parametrize(
    "axes, east_north",
    [
        (("WEST", "SOUTH"), [-1, -2]),
        (("SOUTH", "WEST"), [-2, -1]),
        (("NORTH", "WEST"), [-2, 1]),
        (("EAST", "SOUTH"), [1, -2]),
        (("NORTH", "EAST"), [1, 2]),
    ],
)
def test_a_local_plane_follows_its_declared_axes(axes, east_north):
    crs = 'LOCAL_CS["Mine",UNIT["foot",0.3048],AXIS["a",{}],AXIS["b",{}]]'.format(*axes)
    places = locate(gpd.GeoSeries.from_xy([1], [2], crs=crs))
    assert places.xy.tolist() == [east_north] and places.unit == "foot"
    assert places.on_map().tolist() == [[1, 2]]


@pytest.mark.parametrize(
    "name, unit, called",
    [
        ("Undefined Cartesian SRS", '"Meter",1', ""),
        ("Site", '"unknown",1', ""),
        ("Site", '"Meter",1', "m"),
    ],
)
def test_unknown_units_are_not_called_metres(name, unit, called):
    crs = f'LOCAL_CS["{name}",UNIT[{unit}]]'
    assert locate(gpd.GeoSeries.from_xy([1], [2], crs=crs)).unit == called


def test_what_cannot_be_put_on_the_globe_says_so():
    outside = gpd.GeoSeries.from_xy([4e6, 9e7], [3e6, 3e6], crs=3035)
    for places, fact in [
        (locate(outside), "outside the globe"),
        (locate(outside.set_crs(32600, allow_override=True)), "cannot undo"),
    ]:
        (caution,) = coordinate_cautions(places)
        assert fact in caution.fact and not places.spherical
    with pytest.raises(ValueError, match="rows 1"):
        locate(outside, "true")
    with pytest.raises(ValueError, match="needs a CRS"):
        locate([[1.5, 2], [3, 4]], "true")


@pytest.mark.parametrize(
    "east, north",
    [
        ("lon", "lat"),
        ("LONGITUDE", "Latitude"),
        ("decimalLongitude", "decimalLatitude"),
        ("lng_dd", "lat_dd"),
        ("x", "Y"),
        ("POINT_X", "POINT_Y"),
        ("xcoord", "ycoord"),
        ("Easting", "Northing"),
    ],
)
def test_named_columns_come_in_any_order(east, north):
    table = pd.DataFrame({east: [10.5, 11], north: [60, 61.5]})
    for given in table, table[[north, east]]:
        places = locate(given)
        assert_allclose(places.xy, table)
        assert not places.cautions
        assert ("read as degrees" in places.note) == ("lat" in north.lower())
        assert not coordinate_cautions(locate(given, "grid"))


@pytest.mark.parametrize("north", ["auto", "true"])
def test_columns_of_degrees_are_on_the_globe(north):
    points = scattered(-19, 65)
    places = locate(pd.DataFrame({"lat": points.y, "lon": points.x}), north)
    assert_as_on_the_ground(places, points, Geod(ellps="WGS84"), 1000, 0.25, 0.006)
    assert not places.cautions
    assert locate(pd.DataFrame({"b": [1], "a": [2]})).xy.tolist() == [[1, 2]]
    with pytest.raises(ValueError, match="off the globe.*north='grid'"):
        locate(pd.DataFrame({"lon": [40, 41], "lat": [-120, -121]}), north)


@pytest.mark.parametrize("crs", [3857, "ESRI:54030", 3832])
def test_polygons_have_one_centroid_in_any_projection(crs):
    fiji = shapely.box(176, -20, 179.9, -16) | shapely.box(-179.9, -20, -178, -16)
    torn = shapely.Polygon([(178, 50), (-174, 50), (-176, 52), (-174, 54), (178, 54)])
    shapes = gpd.GeoSeries([fiji, torn, shapely.box(140, 40, 160, 75)], crs=4326)
    assert_allclose(locate(shapes.to_crs(crs)).xy, locate(shapes).xy, atol=1e-3)


def test_cells_round_a_pole_keep_their_centres():
    x, y = 1e5 * (np.indices((4, 4)).reshape(2, -1) - 2)
    cells = gpd.GeoSeries(shapely.box(x, y, x + 1e5, y + 1e5), crs=3413)
    assert_allclose(locate(cells).on_map(), np.c_[x, y] + 5e4, atol=1)


@pytest.mark.parametrize("crs, scale", [(32633, 100), (4326, 0.01), (None, 100)])
def test_a_bowtie_is_repaired_and_named(crs, scale):
    cells = [shapely.box(x, y, x + 1, y + 1) for x in range(3) for y in range(3)]
    cells[4] = shapely.Polygon([(1, 1), (2, 2), (2, 1), (1, 1.99)])
    parcels = gpd.GeoSeries(cells, crs=crs).scale(scale, scale, origin=(0, 0))
    with pytest.warns(aniso.CoordinateWarning, match="rows 4 cross"):
        dw = aniso.SectorWeights(lat2W(3, 3), parcels)
    assert [dw.sparse(name)[[4]].sum() for name in dw.names] == [1] * 4
    assert not parcels.is_valid[4]


def test_web_mercator_rings_are_metres_on_the_ground():
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, 10000, (300, 2)) + [5e5, 6.65e6]
    y, utm = rng.normal(size=300), gpd.GeoSeries.from_xy(*xy.T, crs=32633)

    def rings(points, edges, **options):
        return aniso.Correlogram(y, points, edges, permutations=0, **options)

    true, mercator = rings(utm, [0, 2000]), rings(utm.to_crs(3857), [0, 2000])
    assert_allclose(mercator.table.pairs, true.table.pairs, rtol=0.01)
    assert mercator.table.pairs[0] == rings(utm.to_crs(4326), [0, 2]).table.pairs[0]
    assert "globe" in repr(mercator) and "globe" not in repr(true)
    old = rings(utm.to_crs(3857), [0, 4000], north="grid")
    assert_allclose(old.table.pairs, true.table.pairs, rtol=0.02)


@pytest.mark.parametrize(
    "crs, lon, lat", [(3035, -19, 65), (2053, 29, -26), (4807, 2, 47)]
)
def test_maps_are_drawn_in_their_own_coordinates(crs, lon, lat):
    x, y = np.indices((8, 8)).reshape(2, -1) / 10 + [[lon], [lat]]
    points = gpd.GeoSeries.from_xy(x, y, crs=4326).to_crs(crs)
    xy = points.get_coordinates().to_numpy()
    dw = aniso.SectorWeights(lat2W(8, 8), points)
    ax = dw.plot()
    halves = np.array(ax.collections[dw.names.index("N")].get_segments())
    origins, targets = dw.sparse("N").nonzero()
    assert (targets == origins + 1).all()
    assert_allclose(halves, np.stack([xy[origins], (xy[origins] + xy[targets]) / 2], 1))
    plt.close(ax.figure)
    arrows = locate(points).take(origins).arrows(np.full(len(origins), np.pi / 2))
    turns = np.angle(arrows @ [1, 1j] / ((xy[targets] - xy[origins]) @ [1, 1j]))
    assert np.abs(turns).max() < 1e-3
