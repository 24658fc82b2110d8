"""GAL and GWT files as spdep, libpysal and GeoDa write them."""

from pathlib import Path

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose

from pysal_aniso.cli.weights import WeightsFile
from pysal_aniso.reading.reader import Reader

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def weights(data, path, content=None, **options):
    if content is not None:
        path.write_text(content)
    reader = Reader(**options)
    w = WeightsFile(path, reader).on(reader.read(data))
    return w.matrix.toarray(), " ".join(reader.notes)


def standardised(matrix):
    return matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1e-300)


def gal(matrix, ids, header=None):
    ids = np.array(ids, str)
    rows = (
        f"{unit} {np.count_nonzero(row)}\n{' '.join(ids[row > 0])}\n"
        for unit, row in zip(ids, matrix)
    )
    return f"{header or len(ids)}\n" + "".join(rows)


def gwt(matrix, ids, header="unknown unknown"):
    rows = (f"{ids[i]} {ids[j]} {matrix[i, j]}\n" for i, j in np.argwhere(matrix))
    return f"0 {len(ids)} {header}\n" + "".join(rows)


@pytest.fixture
def city(columbus, tmp_path):
    """Columbus with ids of several kinds, and its contiguity."""
    centres = columbus.centroid
    table = pd.DataFrame(columbus[["POLYID", "NEIG"]]).assign(x=centres.x, y=centres.y)
    table["code"] = [f"0{n}00" for n in table["NEIG"]]
    table["name"] = [f"Ward {n} East" for n in table["NEIG"]]
    table.to_csv(tmp_path / "city.csv", index=False)
    links = Graph.build_contiguity(columbus, rook=False).sparse.toarray()
    return tmp_path / "city.csv", table, links.astype(float)


@pytest.mark.parametrize("write", [gal, gwt])
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("column", [None, "POLYID", "NEIG", "code"])
def test_row_numbers_whatever_the_id(city, write, start, column):
    path, _, links = city
    links[[0, -1]] = links[:, [0, -1]] = 0  # a GWT file then fits from 0 and from 1
    content = write(links, range(start, start + 49))
    found, notes = weights(
        path, path.with_suffix(f".{write.__name__}"), content, id=column
    )
    assert_allclose(found, standardised(links))
    assert (f"counted from {start}" in notes) != (start == 1 and column == "POLYID")


def test_ids_from_a_column_or_from_the_header(city):
    path, table, links = city
    for content, column in [
        (gal(links, table["NEIG"]), "NEIG"),
        (gal(links, table["NEIG"], '0 49 "my map" NEIG'), None),
        (gal(links, table["POLYID"], "0 49 map NEIG"), None),  # spdep's header misleads
        (gal(links, table["NEIG"] * 100.0), "code"),
    ]:
        found, _ = weights(path, path.with_suffix(".gal"), content, id=column)
        assert_allclose(found, standardised(links))


@pytest.mark.parametrize("kind", ["gal", "gwt"])
def test_libpysals_islands_and_ids_with_spaces(city, kind):
    path, table, _ = city
    points = gpd.GeoSeries.from_xy(table.x, table.y).set_axis(table["name"])
    graph = Graph.build_distance_band(points, 0.5)
    getattr(graph, f"to_{kind}")(path.with_suffix(f".{kind}"))
    found, notes = weights(path, path.with_suffix(f".{kind}"), id="name")
    xy = table.x.to_numpy() + 1j * table.y.to_numpy()
    assert_allclose(found, standardised((abs(xy - xy[:, None]) <= 0.5) - np.eye(49)))
    assert len(graph.isolates) and not notes


def test_weights_that_do_not_fit_the_map(city):
    path, table, links = city
    file, shuffled = path.with_suffix(".gal"), np.random.default_rng(0).permutation(49)
    for content, column, message in [
        (gal(links, table["NEIG"]), None, "does not fit the map.*Try --id NEIG"),
        (gal(links, shuffled + 1), "POLYID", "does not fit the map.*Put the rows"),
        (gal(links, table["code"]), None, "needs --id.*Try --id code"),
        (gal(links, table["code"]), "NEIG", "Only in the weights: '0500'.*--id code"),
        ("2\n1 1\n2\n2 1\n1\n", "POLYID", "Only in the data: '3', '4'"),
        ("49\n1 2\n2\n", None, "Cannot read city.gal"),
        (gal(links, range(49)).rpartition(" ")[0], None, "Check that it is whole"),
    ]:
        with pytest.raises(ValueError, match=message):
            weights(path, file, content, id=column)
    z = (table.x + 1j * table.y).to_numpy()
    dense, file = np.exp(-abs(z - z[:, None])) - np.eye(49), path.with_suffix(".gwt")
    found, _ = weights(path, file, gwt(dense, range(49)), id="NEIG")
    assert_allclose(found, standardised(dense))
    with pytest.raises(ValueError, match="does not fit the map"):
        weights(path, file, gwt(dense, shuffled))
    with pytest.raises(ValueError, match="one weight"):
        weights(path, file, gwt(dense, range(49)) + "0 1 7\n")
    file = path.with_suffix(".gal")
    # Ids that cannot match by accident are believed, as a network may have long links.
    for content, column in [
        (gal(links, table["code"][shuffled]), "code"),
        (gal(links, shuffled + 1, "0 49 map POLYID"), "POLYID"),
    ]:
        assert "lie far apart" in weights(path, file, content, id=column)[1]


@pytest.mark.parametrize("crs", [4326, 32633])
def test_distances_in_degrees_far_north(tmp_path, crs):
    z = np.random.default_rng(0).uniform(size=(150, 2)) @ [2, 2j] + 14 + 64j
    points = gpd.GeoSeries.from_xy(z.real, z.imag, crs=4326).to_crs(crs)
    points.to_file(tmp_path / "a.fgb", SPATIAL_INDEX="NO")
    apart = abs(z - z[:, None])
    near = (apart > 0) & (apart < 0.3)
    files = tmp_path / "a.fgb", tmp_path / "a.gwt"
    found, notes = weights(*files, gwt(apart * near, range(1, 151)))
    assert_allclose(found, standardised(near))
    assert "taken for distances" in notes
    inverse = near / (apart + np.eye(150))
    assert_allclose(weights(*files, gwt(inverse, range(150)))[0], standardised(inverse))


@pytest.mark.parametrize("ids", ["POLYID", "code"])
@pytest.mark.parametrize("periods", [1, 2])
def test_weights_of_the_boundaries_serve_a_shorter_table(city, ids, periods):
    path, table, links = city
    rows = np.random.default_rng(0).permutation(49)[:40]
    own = table.loc[np.repeat(rows, periods), ["code"]]
    own.assign(t=np.tile(range(periods), 40)).to_csv(path.with_name("t.csv"))
    options = {"boundaries": path, "on": ("code", "code")}
    found, _ = weights(
        path.with_name("t.csv"),
        path.with_suffix(".gal"),
        gal(links, table[ids]),
        period="t" if periods > 1 else None,
        **options,
    )
    assert_allclose(found, standardised(links[np.ix_(rows, rows)]))


def test_row_numbers_count_the_units_of_a_long_table(city):
    path, table, links = city
    pd.concat([table.assign(t=1), table[::-1].assign(t=2)]).to_csv(path)
    content = gal(links, range(1, 50))
    found, _ = weights(path, path.with_suffix(".gal"), content, id="code", period="t")
    assert_allclose(found, standardised(links))


@pytest.mark.parametrize(
    "name", ["baltim_k4.gwt", "baltim_q.gal", "baltim.tri.k12.kwt"]
)
def test_geodas_own_files(name):
    shapes, path = (Path(libpysal.examples.get_path(n)) for n in ("baltim.shp", name))
    w = libpysal.io.open(str(path), "r", "gal" if "gal" in name else "gwt").read()
    expected, ids = w.full()
    order = np.argsort(np.array(ids, float))
    expected = expected[np.ix_(order, order)] * (1 - np.eye(211))
    assert_allclose(weights(shapes, path)[0], standardised(expected))


@pytest.mark.parametrize("write", [gal, gwt])
def test_ids_stay_text_and_the_last_unit_may_be_an_island(tmp_path, write):
    ids, links = ["01", "1", "NA", "Köln", "5%20"], np.eye(5, k=1) + np.eye(5, k=-1)
    links[4] = links[:, 4] = links[0] = 0  # the first is a neighbour, but has none
    table = pd.DataFrame({"id": ids, "x": range(5), "y": 0})
    table[::-1].to_csv(tmp_path / "a.csv")
    path = tmp_path / f"a.{write.__name__}"
    path.write_text(write(links, ids).replace("\n", "\r\n"), "utf-16")
    found, _ = weights(tmp_path / "a.csv", path, id="id")
    assert_allclose(found, standardised(links)[::-1, ::-1])
