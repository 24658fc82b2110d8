"""North, scale, cells and missing units, checked against pyproj and shapely."""

import io

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
from libpysal.graph import Graph
from libpysal.weights import lat2W
from matplotlib.collections import PolyCollection
from matplotlib.patches import Polygon
from matplotlib.quiver import Quiver
from numpy.testing import assert_allclose
from pyproj import Geod

import pysal_aniso as aniso
from pysal_aniso.cli import main
from pysal_aniso.geometry.locations import locate
from pysal_aniso.plotting.cells import grid_cells
from pysal_aniso.plotting.maps import plot_values
from pysal_aniso.report import pictures

pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")


def lattice(columns=15, rows=15):
    return np.indices((rows, columns)).reshape(2, -1)[::-1].T.astype(float)


def patch(lon, lat, crs):
    xy = (lattice() - 7) / 20 + [lon, lat]
    return gpd.GeoSeries.from_xy(*xy.T, crs=4326).to_crs(crs)


def named(ax, gid):
    return [child for child in ax.get_children() if child.get_gid() == gid]


def words(artist):
    return " ".join(text.get_text() for text in artist.findobj(plt.Text))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


PLACES = [(-19, 65, 3035), (29, -26, 2053), (20, 60, 3857), (20, 60, 4326)]
PLACES += [(-74, 41, 2263), (100, 75, 3413), (2, 47, 4807)]


@pytest.mark.parametrize("north", ["auto", "grid"])
@pytest.mark.parametrize("lon, lat, crs", PLACES)
def test_the_arrow_and_the_bar_are_true_on_the_ground(lon, lat, crs, north):
    ax = plot_values(locate(patch(lon, lat, crs), north), np.arange(225.0), "y", None)
    ax.figure.canvas.draw()
    ends = gpd.GeoSeries.from_xy([lon, lon], [lat, lat + 0.01], crs=4326).to_crs(crs)
    here, ahead = ends.get_coordinates().to_numpy()
    true = np.diff(ax.transData.transform([here, ahead]), axis=0)[0] @ [1, 1j]
    (arrow,), (bar,) = named(ax, "north"), named(ax, "scale")
    tip = arrow.findobj(Polygon)[0].get_xy()[0] @ [1, 1j]
    assert abs(np.angle(tip / true, deg=True)) < 0.5 and words(arrow) == "N"

    width = bar.size_bar.get_children()[0].get_width()
    span = gpd.GeoSeries.from_xy(
        here[0] + [-width / 2, width / 2], here[[1, 1]], crs=crs
    )
    metres = Geod(ellps="WGS84").line_length(
        *span.to_crs(4326).get_coordinates().T.values
    )
    number, unit = words(bar).split(" ", 1)
    size = {"km": 1000, "m": 1, "US survey feet": 0.3048006}[unit]
    assert float(number.replace(",", "")) * size == pytest.approx(metres, rel=0.006)


def test_a_map_says_what_it_does_not_know():
    ax = plot_values(locate(lattice()), np.arange(225.0), "y", None)
    assert words(*named(ax, "north")) == "grid N"
    assert words(*named(ax, "scale")) == "2 map units"
    counties = aniso.datasets.load_turnout()[0]
    for crs, varying in (4326, "scale"), (5070, "north"):
        ax = plot_values(locate(counties.to_crs(crs)), np.ones(3107), "y", None)
        assert words(*named(ax, varying)).endswith("at the centre")


def test_around_a_pole_each_arrow_points_to_it():
    points = gpd.GeoSeries.from_xy(*((lattice() - 7.3) * 1e5).T, crs=3413)
    arrows = named(plot_values(locate(points), np.arange(225.0), "y", None), "north")
    assert len(arrows) >= 4
    for arrow in arrows:
        assert abs(np.angle(-complex(*arrow.xyann) / complex(*arrow.xy))) < 0.01


@pytest.mark.parametrize(
    "basis",
    [
        [[1, 0], [0, 1]],
        [[2.5, 0], [0, 3.3]],
        [[3, 4], [-20, 15]],
        [[1, 0], [0.5, 0.866]],
    ],
)
def test_cells_tile_a_grid_with_holes(basis):
    rng = np.random.default_rng(0)
    points = rng.permutation(lattice(30, 30) @ basis + 1e6)[:800]
    cells = shapely.polygons(grid_cells(points))
    area = abs(np.linalg.det(basis))
    assert_allclose(shapely.area(cells), area, rtol=1e-6)
    assert shapely.union_all(cells).area == pytest.approx(800 * area, rel=1e-6)
    assert_allclose(shapely.get_coordinates(shapely.centroid(cells)), points)


def test_scattered_points_get_no_cells_and_a_bent_grid_does():
    rng = np.random.default_rng(0)
    counties = aniso.datasets.load_turnout()[0].get_coordinates().to_numpy()
    line = np.outer(np.arange(50), [1.0, 2])
    for points in rng.random((500, 2)), counties, line, np.ones((20, 2)):
        assert grid_cells(points) is None
    bent = gpd.GeoSeries.from_xy(*(lattice(40, 40) / 3 + [0, 50]).T, crs=4326)
    cells = shapely.polygons(grid_cells(bent.to_crs(3035).get_coordinates().to_numpy()))
    assert shapely.union_all(cells).area == pytest.approx(
        shapely.area(cells).sum(), 0.01
    )


def test_polygons_keep_their_holes_parts_and_values():
    ring = shapely.box(0, 0, 3, 3).difference(shapely.box(1, 1, 2, 2))
    pair = shapely.MultiPolygon([shapely.box(4, 0, 5, 1), shapely.box(4, 2, 5, 3)])
    mixed = shapely.GeometryCollection([shapely.box(6, 0, 7, 3), shapely.Point(7, 3)])
    values = np.array([0.0, 1, 2])
    ax = plot_values(locate(gpd.GeoSeries([ring, pair, mixed])), values, "y", None)
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    colours = [*plt.colormaps["viridis"](values / 2, bytes=True), [255] * 4]
    spots = {(0.5, 0.5): 0, (1.5, 1.5): 3, (4.5, 0.5): 1, (4.5, 2.5): 1, (6.5, 1): 2}
    for spot, which in spots.items():
        x, y = ax.transData.transform(spot).astype(int)
        assert_allclose(image[y, x], colours[which], atol=1)


def test_only_signed_values_diverge_and_outliers_do_not_set_the_scale():
    values = np.linspace(-1, 3, 225)
    values[-1] = 1000
    signed, positive = (
        plot_values(locate(lattice()), v, "in $_{$", None) for v in (values, values + 2)
    )
    drawn = signed.collections[0]
    assert (
        drawn.norm(0) == 0.5 and drawn.norm.vmax < 3 and drawn.colorbar.extend == "max"
    )
    assert drawn.cmap.name != positive.collections[0].cmap.name == "viridis"
    signed.figure.savefig(io.BytesIO(), format="pdf")


@pytest.mark.parametrize("kind", ["cells", "dots", "polygons"])
def test_dropped_units_show_as_no_data(kind):
    rng, xy = np.random.default_rng(0), lattice(10, 10)
    xy += rng.uniform(-0.45, 0.45, xy.shape) * (kind == "dots")
    shapes = gpd.GeoSeries.from_xy(*xy.T)
    shapes = shapes.buffer(0.5, cap_style="square") if kind == "polygons" else shapes
    y, w = rng.normal(size=100), Graph.from_W(lat2W(10, 10)).transform("r")
    assert not named(
        aniso.ML_Error(y, None, w).plot_shock(5, geometry=shapes), "no data"
    )
    y[[0, 57]] = np.nan
    for weights, given in (aniso.AxisWeights(w, shapes), None), (w, shapes):
        ax = aniso.ML_Error(y, None, weights, missing="drop").plot_shock(
            5, geometry=given
        )
        (marks,) = named(ax, "no data")
        if kind == "dots":
            places = marks.get_xydata()
        else:
            places = [path.vertices[:4].mean(axis=0) for path in marks.get_paths()]
        assert_allclose(places, xy[[0, 57]], atol=1e-9)
        assert "no data" in legend(ax)


def test_a_map_across_the_date_line_is_in_one_piece():
    west = (lattice(10, 10)[:, 0] + 175 + 180) % 360 - 180
    boxes = shapely.box(
        west, lattice(10, 10)[:, 1], west + 1, lattice(10, 10)[:, 1] + 1
    )
    found = locate(gpd.GeoSeries(boxes, crs=4326)).keeping(np.arange(99))
    ax = plot_values(found, np.arange(99.0), "y", None)
    assert_allclose(ax.get_xlim(), [175, 185], atol=0.2)
    assert named(ax, "no data")[0].get_paths()[0].vertices[:, 0].min() == 184


def test_the_command_maps_what_it_left_out(tmp_path, monkeypatch):
    import rasterio

    drawn = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        pictures, "plot_values", lambda *a: drawn.append(plot_values(*a)) or drawn[-1]
    )
    y, xy = np.random.default_rng(0).normal(size=49), lattice(7, 7)
    y[[8, 30]] = np.nan
    cells = gpd.GeoDataFrame({"id": range(49)}, geometry=shapely.box(*xy.T, *xy.T + 1))
    cells.set_crs(32633).to_file("map.gpkg")
    cells[["id"]].assign(y=y).dropna().to_csv("y.csv", index=False)
    place = {"dtype": "float64", "transform": rasterio.Affine(1, 0, 0, 0, -1, 7)}
    with rasterio.open("y.tif", "w", "GTiff", 7, 7, 1, 32633, **place) as file:
        file.write(y.reshape(1, 7, 7)[:, ::-1])
    joined = "y.csv --boundaries map.gpkg --on id --formula y~1"
    for words in joined, "y.tif --formula band1~1":
        assert main(["report", *words.split(), "--out", "page.html"]) == 0
        marks = named(drawn[-1], "no data")[0].get_paths()
        places = sorted(path.vertices[:4].mean(axis=0).tolist() for path in marks)
        assert_allclose(places, xy[[8, 30]] + 0.5)


def test_a_shock_fills_its_map():
    w = Graph.from_W(lat2W(60, 60)).transform("r")
    dw = aniso.AxisWeights(w, lattice(60, 60))
    y = aniso.simulators.simulate(dw, [0.9, 0.3], model="error", seed=0)
    fit = aniso.ML_Error(y, None, dw)
    ax, response = fit.plot_shock(1830), fit.shock(1830).drop(1830)
    reached = lattice(60, 60)[response.index[response > 0.05 * response.max()]]
    assert all(ax.viewLim.contains(*point) for point in reached)
    assert np.ptp(reached[:, 0]) > 0.5 * ax.viewLim.width


def test_roses_show_the_share_of_each_direction():
    w = lat2W(40, 40).sparse.tocoo()
    w.data = np.where(abs(w.row - w.col) == 1, 3.0, 1.0)  # west to east weighs more
    ax = aniso.FourierWeights(w.tocsr(), lattice(40, 40)).plot()
    petals = [path.vertices for path in ax.collections[1].get_paths()]
    ways = np.array(
        [(petal[1:5].mean(axis=0) - petal[0]) @ [1, 1j] for petal in petals]
    )
    areas, level = (
        shapely.area(shapely.polygons(petals)),
        abs(ways.imag) < abs(ways.real),
    )
    assert isinstance(ax.collections[1], PolyCollection) and len(petals) < 600
    assert areas[level].sum() / areas[~level].sum() == pytest.approx(3, rel=0.05)
    hues = ax.collections[1].get_array()
    assert_allclose(np.exp(1j * np.radians(hues)), ways / abs(ways), atol=1e-9)


def test_crowded_lisa_arrows_are_thinned_and_stay_long_enough():
    counties, w = aniso.datasets.load_turnout()
    dw = aniso.SectorWeights(w, counties)
    lisa = aniso.SectorMoranLocal(counties["pc_turnout"], dw, 99, seed=0)
    ax = lisa.plot()
    (arrows,) = (c for c in ax.collections if isinstance(c, Quiver))
    marked = counties.get_coordinates()[lisa.p_adjusted <= 0.05]
    assert 30 < arrows.N < len(marked) and 1 / arrows.scale >= 0.2
    assert set(arrows.X) <= set(marked["x"])
    assert "overlap" in ax.get_legend().get_title().get_text()


def polar_fit(truth, model=aniso.ML_Lag):
    cells, w = aniso.simulators.voronoi_design(300, seed=1)
    dw = aniso.FourierWeights(w, cells, ["cos2", "sin2"])
    return model(
        aniso.simulators.simulate(dw, truth, cells["x"], seed=1), cells["x"], dw
    )


@pytest.mark.parametrize("mean", [0.2, -0.5])
def test_negative_dependence_is_a_dent(mean):
    ax = polar_fit([mean, 0.6, 0]).plot()
    f, low = ax.lines[0].get_ydata(), ax.get_ylim()[0]
    red = next(line for line in ax.lines if np.isnan(line.get_ydata()).any())
    assert low < f.min() < 0 and (np.isnan(red.get_ydata()) == (f >= 0)).all()
    assert {"zero", "negative: a dent from zero"} <= set(legend(ax))
    ax.figure.canvas.draw()
    (ruler,) = ax.child_axes
    assert ruler.get_ylim() == ax.get_ylim() and 0 in ruler.get_yticks()
    assert all(t.get_window_extent().x1 < ax.bbox.x0 for t in ruler.get_yticklabels())


def test_the_lobes_of_mess_lie_along_its_positive_dependence():
    angles, radii = polar_fit([0.4, 0.4, 0], aniso.ML_MESS).plot().lines[0].get_data()
    assert abs(np.cos(angles[radii.argmax()])) > 0.9 and radii.max() > 0.5
