"""The weights of data that come without any."""

from contextlib import nullcontext

import geopandas as gpd
import libpysal
import numpy as np
import pytest
import shapely
from libpysal.graph import Graph
from libpysal.weights import lat2W
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, sparse, spatial

import pysal_aniso as aniso
from pysal_aniso.geometry.locations import locate
from pysal_aniso.geometry.raster_links import raster_links
from pysal_aniso.geometry.triangulation import triangulate
from pysal_aniso.weights.automatic import automatic_weights

pytestmark = pytest.mark.filterwarnings("error")

GRID = np.indices((12, 12)).reshape(2, -1).T * 100.0
ROOK, QUEEN = (lat2W(12, 12, rook).sparse.toarray() > 0 for rook in (True, False))
ORIGIN = [6e5, 5.5e6]


def links(geometry):
    return automatic_weights(locate(geometry))[0].matrix.toarray() > 0


def turned(xy, degrees):
    z = xy @ [1, 1j] * np.exp(1j * np.radians(degrees))
    return np.column_stack([z.real, z.imag])


def in_utm(xy):
    return gpd.GeoSeries.from_xy(*(xy + ORIGIN).T, crs=32633)


def rounded(xy, decimals):
    lonlat = in_utm(xy).to_crs(4326).get_coordinates().to_numpy().round(decimals)
    return gpd.GeoSeries.from_xy(*lonlat.T, crs=4326)


def bay(rng):
    xy = rng.uniform(0, 1000, (500, 2))
    return xy[(np.abs(xy[:, 0] - 500) > 200) | (xy[:, 1] < 300)]


def fields(rng):
    """Strips, each cut at its own places: neighbours share edges but no corners."""
    cuts = np.arange(11) * 100.0 + rng.uniform(-40, 40, (10, 11))
    south = np.arange(10)[:, None] * 100
    boxes = shapely.box(cuts[:, :-1], south, cuts[:, 1:], south + 100).ravel()
    return gpd.GeoSeries(boxes, crs=32633).translate(*ORIGIN)


def touching(shapes):
    parts = shapes.to_numpy()
    return shapely.intersects(parts[:, None], parts) & ~np.eye(len(parts), dtype=bool)


@pytest.mark.parametrize(
    "grid",
    [
        in_utm(GRID).to_crs(3035),
        in_utm(GRID).to_crs(6933),
        turned(GRID, 33),
        GRID @ [[1, 0], [0.15, 1]],
        (turned(GRID, 10) + ORIGIN).astype(np.float32),
        rounded(turned(GRID, 40), 4),
        rounded(turned(GRID * [1, 0.3], 20), 5),
        in_utm(GRID * [1, 0.05]).to_crs(4326),
    ],
    ids="azimuthal cylinder turned sheared float32 rounded oblong transects".split(),
)
def test_a_grid_has_no_diagonals(grid):
    assert_array_equal(links(grid), ROOK)


def test_the_wheat_plots_are_rook_neighbours():
    plots, rook = aniso.datasets.load_wheat()
    assert_allclose(
        automatic_weights(locate(plots))[0].matrix.toarray(),
        rook.transform("r").sparse.toarray(),
    )


def test_staggered_rows_keep_all_six_neighbours():
    for across in 0.866, 5:
        xy = np.column_stack([GRID[:, 0] + GRID[:, 1] % 200 / 2, GRID[:, 1] * across])
        assert np.median(links(xy).sum(axis=1)) == 6


def test_scattered_points_keep_every_delaunay_link():
    xy = bay(np.random.default_rng(0))
    starts, targets = spatial.Delaunay(xy).vertex_neighbor_vertices
    full = sparse.csr_array((np.ones(len(targets)), targets, starts)).toarray() > 0
    assert_array_equal(links(xy), full)


def test_a_grid_has_no_links_across_a_bay():
    inside = (np.abs(GRID[:, 0] - 550) > 300) | (GRID[:, 1] < 300)
    lengths = spatial.distance.cdist(GRID[inside], GRID[inside])
    assert lengths[links(GRID[inside])].max() < 300


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize(
    ("crs", "corner", "cell"),
    [
        (None, (0, 0), (1, 1)),
        (32633, ORIGIN, (30, 30)),
        (32633, ORIGIN, (30, 100)),
        (4326, (5, 55), (0.01, 0.01)),
        (4326, (-179, -60), (2, 0.7)),
    ],
)
def test_a_raster_has_the_links_of_a_whole_triangulation(crs, corner, cell, holes):
    rng = np.random.default_rng(0)
    land = ndimage.gaussian_filter(rng.normal(size=(180, 180)), 12)
    kept = (land > np.quantile(land, 0.2)) & (rng.random(land.shape) > 0.001)
    xy = rng.permutation(np.argwhere(kept | (not holes))) * cell + corner
    places = locate(gpd.GeoSeries.from_xy(*xy.T, crs=crs), "grid")
    quick = raster_links(places.xy, places.conformal())
    assert (quick != triangulate(places.conformal())).nnz == 0


def test_what_is_no_plain_raster_is_triangulated_whole():
    xy = np.argwhere(np.ones((150, 150))) * 1.0
    assert raster_links(xy, xy @ [[1, 0], [0.7, 1]]) is None
    for other in turned(xy, 20), np.vstack([xy, xy[:1]]), xy**1.1, xy * [1, 0]:
        assert raster_links(other, other) is None


def test_units_at_one_place_share_their_neighbours():
    twins = links(np.vstack([GRID, GRID[:1]]))
    assert twins[0, -1] and (twins[0, 1:-1] == twins[-1, 1:-1]).all()


def test_a_grid_of_the_whole_globe_has_no_seam():
    lon, lat = np.meshgrid(np.arange(-175, 180, 10), np.arange(-85, 90, 10))
    found = links(gpd.GeoSeries.from_xy(lon.ravel(), lat.ravel(), crs=4326))
    expected = lat2W(18, 36).sparse.toarray() > 0
    west, east = np.arange(0, 648, 36), np.arange(35, 648, 36)
    expected[west, east] = expected[east, west] = True
    assert_array_equal(found, expected)


@pytest.mark.parametrize("crs", [32633, 4326, 3035])
def test_one_line_is_refused_in_any_projection(crs):
    with pytest.raises(ValueError, match="one line"):
        links(in_utm(np.outer(np.arange(30), [700, 300])).to_crs(crs))


@pytest.mark.parametrize("file", ["columbus.shp", "virginia.shp", "us48.shp"])
def test_a_clean_map_has_libpysals_queen_contiguity(file):
    shapes = gpd.read_file(libpysal.examples.get_path(file))
    queen = Graph.build_contiguity(shapes, rook=False).sparse.toarray() > 0
    assert_array_equal(links(shapes), queen)
    assert not shapely.is_prepared(shapes.geometry.to_numpy()).any()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda shapes: shapes,
        lambda shapes: shapes.to_crs(4326),
        lambda shapes: shapes.to_crs(3857),
        lambda shapes: shapes.buffer(-0.05),
        lambda shapes: shapes.buffer(0.05),
        lambda shapes: shapes.rotate(20, origin=ORIGIN).set_precision(0.01),
    ],
    ids="exact degrees mercator gaps overlaps rounded".split(),
)
def test_t_junctions(spoil):
    shapes = fields(np.random.default_rng(0))
    assert_array_equal(links(spoil(shapes)), touching(shapes))


def test_gaps_are_crossed_but_streets_are_not():
    cells = gpd.GeoSeries(shapely.box(*GRID.T, *(GRID + 100).T))
    assert_array_equal(links(cells.buffer(-1)), QUEEN)
    one = cells.copy()
    one[50] = cells[50].buffer(-1)
    assert_array_equal(links(one), QUEEN)
    noise = np.random.default_rng(0).normal(0, 0.002, (144, 4, 2))
    corners = shapely.get_coordinates(cells).reshape(-1, 5, 2)[:, :4]
    assert_array_equal(links(gpd.GeoSeries(shapely.polygons(corners + noise))), QUEEN)
    blocks, text = automatic_weights(locate(cells.buffer(-8)))
    assert "touch no other" in text and blocks.matrix.nnz == ROOK.sum()


def test_every_part_of_a_unit_has_neighbours():
    cells = list(shapely.box(*GRID.T, *(GRID + 100).T))
    line = shapely.LineString([(0, 0), (0, -5)])
    cells[0] = shapely.GeometryCollection([cells[0] | cells.pop(), line])
    assert_array_equal(links(gpd.GeoSeries(cells))[0], (QUEEN[0] | QUEEN[-1])[:-1])


@pytest.mark.parametrize("crs", [4326, 3857, 3832, "ESRI:54030"])
@pytest.mark.parametrize("first", [174, 174.5], ids=["cut", "astride"])
def test_the_date_line_parts_no_neighbours(crs, first):
    west = (GRID[:, 0] / 100 + first + 180) % 360 - 180
    east, south = np.where(west > 179, west - 359, west + 1), GRID[:, 1] / 100
    cells = gpd.GeoSeries(shapely.box(west, south, east, south + 1), crs=4326)
    assert_array_equal(links(cells.to_crs(crs)), QUEEN)


def test_cells_round_a_pole():
    corners = 1000 * (GRID - 550)
    cells = gpd.GeoSeries(shapely.box(*corners.T, *(corners + 1e5).T), crs=3413)
    assert_array_equal(links(cells), QUEEN)
    assert_array_equal(links(cells.to_crs(4326)), QUEEN)


# Grids are turned clear of 22.5 and 67.5 degrees, where the compass word changes.
LAYOUTS = {
    "bay": lambda rng: in_utm(bay(rng)),
    "grid": lambda rng: in_utm(turned(GRID, rng.uniform(28, 62))),
    "rounded": lambda rng: rounded(turned(GRID, rng.uniform(28, 62)), 5).to_crs(32633),
    "holes": lambda rng: in_utm(GRID[rng.random(144) > 0.15]),
    "transects": lambda rng: in_utm(GRID * [3, 1] + rng.normal(0, 5, GRID.shape)),
    "fields": fields,
}


@pytest.mark.parametrize("seed, layout", list(enumerate(LAYOUTS)))
def test_weights_bearings_and_the_named_axis_survive_a_change_of_map(seed, layout):
    rng = np.random.default_rng(seed)
    shapes = LAYOUTS[layout](rng)
    n, rows = len(shapes), np.arange(len(shapes))
    w = automatic_weights(locate(shapes))[0].matrix
    origins, targets = w.nonzero()
    xy = shapes.centroid.get_coordinates().to_numpy()
    truth = np.angle((xy[targets] - xy[origins]) @ [1, 1j])
    regular = layout in ("grid", "rounded")
    # More weight along a transect would be a fall with distance, and no direction.
    axis = truth[0] if regular else np.radians(0 if layout == "transects" else 90)
    pull = sparse.csr_array((0.4 + 0.3 * np.cos(2 * (truth - axis)), w.nonzero()))
    x = rng.normal(size=n)
    y = np.linalg.solve(np.eye(n) - (w * pull).toarray(), 9 * x + rng.normal(size=n))

    order, plain = rng.permutation(n), shapes.set_crs(None, allow_override=True)
    feet = "+proj=utm +zone=33 +datum=WGS84 +units=ft +x_0=7"
    versions = [
        (shapes.to_crs(c), rows)
        for c in (32633, 4326, 3035, 3857, 6933, 3413, 5513, feet)
    ]
    versions += [(shapes.iloc[order].reset_index(drop=True), order)]
    versions += [(plain.translate(-6e5, -9e6).scale(3.7, 3.7, origin=(0, 0)), rows)]
    if layout != "fields":
        versions += [((xy - ORIGIN).astype(np.float32), rows)]
        versions += [((1000 * xy).round().astype(np.int64), rows)]
        assert_array_equal(links(turned(xy, rng.uniform(0, 360))), w.toarray() > 0)
    fits = []
    for geometry, at in versions:
        places, back = locate(geometry), np.argsort(at)
        found = automatic_weights(places)[0].matrix
        assert_allclose(found[back][:, back].toarray(), w.toarray())
        bearings = places.bearings(back[origins], back[targets])
        assert np.abs(np.angle(np.exp(1j * (bearings - truth)), deg=True)).max() < 5
        with pytest.warns(aniso.DroppedTermWarning) if regular else nullcontext():
            dw = aniso.FourierWeights(found, geometry, ["cos2", "sin2"])
        fits.append(aniso.ML_Lag(y[at], x[at], dw))
    for fit in fits:
        test, first = fit.isotropy_test(), fits[0].isotropy_test()
        assert test.df == first.df == (1 if regular else 2)
        assert test.statistic == pytest.approx(first.statistic, rel=0.01)
        peak = np.radians(fit.dependence(np.arange(180))["f"].idxmax())
        assert abs(np.angle(np.exp(2j * (peak - axis)), deg=True)) / 2 < 8
    named = {fit.finding.split("strongest ")[1].split(" axis")[0] for fit in fits}
    assert len(named) == 1


def test_a_turned_grid_keeps_one_term_with_its_plain_values():
    w = sparse.csr_array(ROOK * 1.0)
    with pytest.warns(aniso.DroppedTermWarning, match="Dropped 'cos2'"):
        assert (
            aniso.FourierWeights(w, turned(GRID, 44), ["cos2", "sin2"]).names[1]
            == "sin2"
        )
    for names, wave in (["cos2", "sin2"], np.cos), (["sin2", "cos2"], np.sin):
        with pytest.warns(aniso.DroppedTermWarning):
            dw = aniso.FourierWeights(w, turned(GRID, 25), names)
        assert dw.sparse(names[0])[0, 12] == pytest.approx(wave(np.radians(50)))
