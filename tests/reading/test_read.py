"""``aniso.read``, and files that hold more than their values."""

import json

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from pysal_aniso.inputs.formulas import evaluate_formula
from pysal_aniso.reading import cells, source

pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
MAP = gpd.GeoDataFrame(
    {"plot": [7, 11, 30], "v": [1.5, 2, 3]},
    geometry=gpd.points_from_xy([5, 6, 7], [50, 52, 51]),
    crs=4326,
)
SALES = "Sales\nid;Lon;Lat;price;sold\n01;5;50;1,5;20021108\n02;6;52;2;20030101\n"
SALES += "03;7;51;1.200,25;20040229\n"


def test_without_a_formula_every_column_comes_with_its_type(tmp_path):
    (path := tmp_path / "a.csv").write_text(SALES)
    with pytest.warns(aniso.AnisoWarning) as caught:
        data = aniso.read(str(path), id="id")
    assert list(data) == ["Lon", "Lat", "price", "sold", "geometry"]
    assert data["price"].to_dict() == {"01": 1.5, "02": 2, "03": 1200.25}
    assert data["sold"]["03"] == pd.Timestamp(2004, 2, 29) and data.crs == 4326
    assert "pass crs='planar'" in str(caught[0].message)
    MAP.assign(plot=[1, 2, 3]).to_file(shapes := tmp_path / "map.gpkg")
    joined = aniso.read(path, boundaries=shapes, on=("id", "plot"))
    assert joined["v"].to_dict() == {"01": 1.5, "02": 2, "03": 3}
    for options, message in [
        ({"on": "id"}, "boundaries= and on= go together"),
        ({"decimal": ","}, "'point', 'comma'"),
        ({"encoding": "klingon"}, "no known encoding"),
    ]:
        with pytest.raises(ValueError, match=message):
            aniso.read(path, **options)


@pytest.mark.parametrize(
    ("cells", "meant"),
    [
        (["1,5", 1.234, "2.000,5", 3], [1.5, 1.234, 2000.5, 3]),
        (["1,500.5", 1.234], [1500.5, 1.234]),
        (["1,500", 1.234], None),
    ],
)
def test_a_number_that_a_sheet_stores_keeps_its_value(tmp_path, cells, meant):
    book = openpyxl.Workbook()
    for row in ["x", "y", "v"], *([at, 0.5, cell] for at, cell in enumerate(cells)):
        book.active.append(row)
    book.save(path := tmp_path / "a.xlsx")
    if meant is None:
        with pytest.raises(ValueError, match="ambiguous: '1,500' on row 2"):
            aniso.read(path)
    else:
        assert aniso.read(path)["v"].tolist() == meant


def test_the_key_of_a_geopackage_is_a_column_but_no_regressor(tmp_path):
    MAP.to_file(path := tmp_path / "a.gpkg", layer_options={"FID": "plot"})
    assert aniso.read(path, id="plot")["v"].to_dict() == {"7": 1.5, "11": 2, "30": 3}
    assert list(aniso.read(path, "v ~ .")) == ["v", "geometry"]


class Shapes(pa.ExtensionType):
    """pyarrow writes this as Parquet's own type for shapes."""

    def __init__(self, about):
        self.about = about
        super().__init__(pa.binary(), "geoarrow.wkb")

    def __arrow_ext_serialize__(self):
        return self.about

    @classmethod
    def __arrow_ext_deserialize__(cls, storage, about):
        return cls(about)


@pytest.mark.parametrize("crs", ["OGC:CRS84", "EPSG:32631"])
def test_arrows_own_geometry_keeps_its_crs(tmp_path, crs):
    data = MAP.to_crs(crs)
    shapes = pa.array(data.geometry.to_wkb().tolist())
    shapes = Shapes(json.dumps({"crs": crs}).encode()).wrap_array(shapes)
    table = pa.table({"v": data["v"], "place": shapes})
    pq.write_table(table, tmp_path / "a.parquet", store_schema=False)
    pq.write_table(table, tmp_path / "b.parquet")
    table = pa.table(data.to_arrow())
    with pa.ipc.new_file(tmp_path / "c.feather", table.schema) as file:
        file.write(table)
    for path in tmp_path.iterdir():
        found = aniso.read(path, "v ~ 1")
        assert found.crs == crs
        assert shapely.equals(found.geometry.array, data.geometry.array).all()


def tiff(path, bands, **options):
    place = {"crs": 32631, "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 5e6)}
    return rasterio.open(path, "w", "GTiff", 4, 3, bands, **place, **options)


@pytest.mark.parametrize("alpha", [False, True])
def test_a_cell_is_left_out_if_masked_or_without_data(tmp_path, alpha):
    values = np.arange(12, dtype="uint8").reshape(3, 4)
    options = {"dtype": "uint8", "nodata": 5} | ({"alpha": "yes"} if alpha else {})
    with tiff(path := tmp_path / "a.tif", 1 + alpha, **options) as file:
        file.write(values, 1)
        mask = np.uint8(255 * (values > 1))
        file.write(mask, 2) if alpha else file.write_mask(mask)
    assert aniso.read(path)["band1"].tolist() == [2, 3, 4, *range(6, 12)]


def test_a_code_is_found_before_a_scale_hides_it(tmp_path):
    with tiff(path := tmp_path / "a.tif", 1, dtype="int16") as file:
        file.write(np.int16([-32768, *range(11)]).reshape(3, 4), 1)
        file.scales, file.offsets = [1e-4], [1]
    assert_allclose(aniso.read(path)["band1"], 1 + 1e-4 * np.arange(11))
    assert len(aniso.read(path, missing_codes=[])) == 12


def test_a_file_past_a_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MOST_FILE_ROWS", 2)
    monkeypatch.setattr(cells, "MOST_CELLS_READ", 11)
    MAP.to_csv(tmp_path / "a.csv.gz")
    MAP.to_parquet(tmp_path / "a.parquet")
    MAP.to_csv(tmp_path / "mac.csv", lineterminator="\r")
    pd.DataFrame(MAP[["v"]]).to_stata(tmp_path / "a.dta")
    MAP.to_file(tmp_path / "a.gpkg")
    tiff(tmp_path / "a.tif", 1, dtype="uint8").close()
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="(3 rows|12 cells),.* limit is (2|11)\\."):
            aniso.read(path)


def test_what_would_not_fit_in_memory_is_refused(tmp_path, monkeypatch):
    wide = pd.DataFrame(np.ones((100, 100))).assign(lon=1, lat=2)
    wide.to_csv(path := tmp_path / "a.csv", index=False)
    monkeypatch.setenv("PYSAL_ANISO_MEMORY_GB", "0.0001")
    with pytest.raises(ValueError, match="a.csv has about 10,302 cells.*of memory"):
        aniso.read(path)
    with pytest.raises(ValueError, match="about 101 columns for 100 rows.*of memory"):
        evaluate_formula("lon ~ C(k)", wide.assign(k=range(100)))


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_serial_numbers_for_dates_are_named_and_settled(tmp_path, name):
    table = pd.DataFrame({"x": [1, 2, 3], "y": 0, "v": 1, "day": [44259, 43831, 45000]})
    (table.to_csv if name == "a.csv" else table.to_excel)(path := tmp_path / name)
    with pytest.raises(ValueError, match="'day'.*serial numbers.*dates='serial'"):
        aniso.read(path, "v ~ day")
    meant = list(pd.to_datetime(["2021-03-04", "2020-01-01", "2023-03-15"]))
    for options in {"formula": "v ~ day"}, {"id": "y", "period": "day"}:
        assert aniso.read(path, dates="serial", **options)["day"].tolist() == meant
    for formula, dates in ("v ~ day", "none"), ("v ~ C(day)", None), ("day ~ v", None):
        assert aniso.read(path, formula, dates=dates)["day"].iloc[0] == 44259


@pytest.mark.parametrize(
    ("name", "options"),
    [("sale_date", {"formula": "v ~ sale_date"}), ("t", {"id": "x", "period": "t"})],
)
def test_a_name_or_a_role_shows_older_serials_and_times(tmp_path, name, options):
    table = pd.DataFrame({"x": [1, 2], "y": 0, "v": 1, name: [27395.5, 44259]})
    table.to_csv(path := tmp_path / "a.csv")
    with pytest.raises(ValueError, match=f"'{name}'.*serial numbers"):
        aniso.read(path, **options)
    meant = [pd.Timestamp("1975-01-01 12:00"), pd.Timestamp("2021-03-04")]
    assert aniso.read(path, dates="serial", **options)[name].tolist() == meant
    table.assign(**{name: [2001, 2002]}).to_csv(path)
    assert aniso.read(path, dates="serial", **options)[name].tolist() == [2001, 2002]


@pytest.mark.parametrize("dates", [None, "serial"])
def test_older_serials_without_a_name_stay_amounts_with_a_note(tmp_path, dates):
    days = [27395, 30000, 44259]
    table = pd.DataFrame({"x": [1, 2, 3], "y": 0, "v": 1, "sold": days})
    table.to_csv(path := tmp_path / "a.csv")
    with pytest.warns(aniso.AnisoWarning, match="'sold'.*serial.*'date' in its name"):
        assert aniso.read(path, "v ~ sold", dates=dates)["sold"].tolist() == days


def test_a_merged_cell_is_in_all_its_rows(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["x", "y", "region", "v"])
    book.active.append([None, None, None, "kg"])
    for at, region in enumerate(["north", None, "south", None, None]):
        book.active.append([at, at % 2, region, at])
    for block in "A1:A2", "B1:B2", "C3:C4", "C5:C6", "G9:H12":
        book.active.merge_cells(block)
    book.save(path := tmp_path / "a.xlsx")
    with pytest.warns(aniso.AnisoWarning, match="without coordinates"):
        regions = aniso.read(path)["region"].fillna("").tolist()
    assert regions == ["north", "north", "south", "south", ""]
