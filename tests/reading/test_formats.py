"""Rasters, Parquet, Stata, spreadsheets and archives."""

import gzip
import sys
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
from numpy.testing import assert_allclose
from pandas.io.stata import StataMissingValue
from rasterio.transform import Affine

from pysal_aniso.reading import cells
from pysal_aniso.reading.reader import Reader

TABLE = pd.DataFrame(
    {"id": ["01", "02", "03"], "lon": [5.5, 6, 7], "lat": [50, 51.25, 52]}
).assign(v=[0.1234567890123, np.nan, -3])
MAP = gpd.GeoDataFrame(
    TABLE[["id", "v"]], geometry=gpd.points_from_xy(TABLE.lon, TABLE.lat), crs=4326
)
NORTH_UP = Affine(30, 0, 500_000, 0, -20, 6_000_000)


def read(path, y, *x, **options):
    reader = Reader(f"{y} ~ {' + '.join(x) or 1}", **options)
    return reader.read(path), " ".join(reader.notes)


def zipped(path, frames):
    """Shapefiles in a folder, with what a Mac and a publisher add."""
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("My data/README.txt", "lon,lat\n")
        for name, frame in frames.items():
            frame.to_file(path.with_name(f"{name}.shp"))
            for part in path.parent.glob(f"{name}.*"):
                archive.write(part, f"My data/deep/{part.name}")
                archive.writestr(f"__MACOSX/My data/deep/._{part.name}", "\0\5")


def sheet(path):
    rows = [
        ["A title", "", "", ""],
        list(TABLE),
        *TABLE.astype(object).fillna("").to_numpy().tolist(),
    ]
    pyogrio.write_dataframe(pd.DataFrame(rows, columns=list("abcd")).map(str), path)


WRITERS = {
    "a.parquet": MAP.set_index("id").to_parquet,
    "plain.parquet": TABLE.to_parquet,
    "text.parquet": TABLE.astype({"lon": str}).to_parquet,
    "wkb.parquet": MAP.to_wkb().to_parquet,
    "a.feather": MAP.to_feather,
    "a.dta": TABLE.to_stata,
    "a.csv.gz": TABLE.to_csv,
    "a.csv.bz2": TABLE.to_csv,
    "a.csv.zip": TABLE.to_csv,
    "a.CSV.xz": TABLE.to_csv,
    "a.geojson.gz": lambda path: path.write_bytes(
        gzip.compress(MAP.to_json().encode())
    ),
    "folder.zip": lambda path: zipped(path, {"a": MAP}),
    "a.xlsx": lambda path: pyogrio.write_dataframe(TABLE, path),
    "titled.xlsx": sheet,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_data(tmp_path, name):
    WRITERS[name](tmp_path / name)
    data, _ = read(tmp_path / name, "v", id="id")
    assert data.index.tolist() == ["01", "02", "03"]
    assert_allclose(data["v"], TABLE["v"], rtol=1e-14)
    assert_allclose(data.get_coordinates(), TABLE[["lon", "lat"]])


@pytest.mark.parametrize(
    ("name", "first"),
    [("a.dta", "row 1"), ("a.xlsx", "row 2"), ("titled.xlsx", "row 4")],
)
def test_rows_are_counted_as_their_program_shows_them(tmp_path, name, first):
    WRITERS[name](tmp_path / name)
    assert read(tmp_path / name, "v")[0].index[0] == first


def test_layer_chooses_among_the_files_of_a_zip(tmp_path):
    zipped(tmp_path / "two.zip", {"a": MAP, "b": MAP[:2]})
    with pytest.raises(ValueError, match="several layers.*a.shp.*b.shp.*layer="):
        read(tmp_path / "two.zip", "v")
    assert len(read(tmp_path / "two.zip", "v", layer=["b"])[0]) == 2
    with pytest.raises(ValueError, match="layer='c' is not there"):
        read(tmp_path / "a.shp", "v", layer=["c"])
    (tmp_path / "a.shp").write_bytes((tmp_path / "a.shp").read_bytes()[:-20])
    with pytest.raises(ValueError, match="cut short"):
        read(tmp_path / "a.shp", "v")
    (tmp_path / "a.shx").unlink()
    with pytest.raises(ValueError, match="a.shx is missing"):
        read(tmp_path / "a.shp", "v")


def test_one_file_may_hold_the_table_and_the_boundaries(tmp_path):
    path = tmp_path / "both.gpkg"
    MAP.drop(columns="v").to_file(path, layer="map")
    pyogrio.write_dataframe(TABLE[["id", "v"]], path, layer="table")
    data, _ = read(path, "v", boundaries=path, on=("id", "id"))
    assert_allclose(data["v"], TABLE["v"])


def test_stata_labels_missing_codes_and_years(tmp_path):
    path, code = tmp_path / "a.dta", np.float32(12345.678)
    table = TABLE.assign(v=np.float32([1, code, 3]), zone=[2, 1, 2], age=[30, 99, 41])
    table["year"] = pd.to_datetime(["2001", "2002", "2003"])
    labels = {"zone": {1: "hill", 2: "coast", 3: "sea"}, "age": {99: "refused"}}
    table.to_stata(path, value_labels=labels, convert_dates={"year": "ty"})
    dot_b = np.frombuffer(b"\x00\x10\x00\x7f", "<f4")
    assert StataMissingValue(float(dot_b[0])).string == ".b"
    path.write_bytes(path.read_bytes().replace(code.tobytes(), dot_b.tobytes()))
    data, notes = read(path, "v", "zone", "age", "year")
    assert_allclose(data["v"], [1, np.nan, 3])
    assert data["zone"].tolist() == ["coast", "hill", "coast"]
    assert data["age"].tolist() == [30, 99, 41] and "labelled 'refused'" in notes
    assert data["year"].tolist() == [2001, 2002, 2003]
    assert read(path, "zone")[0]["zone"].tolist() == [2, 1, 2]  # y is a number


def raster(path, bands, transform=NORTH_UP, mask=None, settings=(), **options):
    count, height, width = bands.shape
    options = {"crs": 32633, "dtype": bands.dtype, "transform": transform} | options
    with rasterio.open(path, "w", "GTiff", width, height, count, **options) as file:
        for name, value in dict(settings).items():
            setattr(file, name, value)
        file.write(bands)
        if mask is not None:
            file.write_mask(mask)
    return path


@pytest.mark.parametrize(
    "transform", [NORTH_UP, Affine(26, -15, 500_000, -10, -17, 6_000_000)]
)
def test_a_raster_is_its_cells_with_data(tmp_path, transform):
    bands = np.arange(36, dtype="int16").reshape(3, 3, 4)
    bands[0, 0, 1] = bands[1, 2, 2] = bands[2, 1, 1] = -1
    settings = {
        "scales": (0.5, 1, 1),
        "offsets": (10, 0, 0),
        "descriptions": ("ndvi", None, None),
    }
    path = raster(tmp_path / "a.tif", bands, transform, settings=settings, nodata=-1)
    data, notes = read(path, "NDVI", "band2")
    rows, columns = np.nonzero((bands[:2] != -1).all(axis=0))
    assert_allclose(data["NDVI"], bands[0, rows, columns] / 2 + 10)
    assert_allclose(data["band2"], bands[1, rows, columns])
    centres = rasterio.transform.xy(transform, rows, columns)
    assert_allclose(data.get_coordinates().T, centres, rtol=1e-12)
    assert data.crs == 32633 and data.index[1] == "row 1 column 3"
    assert "Left out 2 cells" in notes
    assert len(read(path, "band1")[0]) == 11
    assert read(path, "band1", ".")[0].shape == (12, 4)
    with pytest.raises(ValueError, match="are 'ndvi', 'band2', 'band3'"):
        read(path, "height")


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_masks_gaps_and_rasters_that_say_too_little(tmp_path, monkeypatch):
    bands = np.float32([[[1, np.nan, 3], [-9999, 5, 6]]])
    path = raster(tmp_path / "a.tif", bands, None, bands[0] != 5, crs=None)
    data, notes = read(path, "band1")
    assert data["band1"].tolist() == [1, 3, -9999, 6]
    assert data.geometry.y.iloc[0] > data.geometry.y.iloc[-1]
    assert "taken for north" in notes
    monkeypatch.setattr(cells, "MOST_CELLS", 3)
    with pytest.raises(
        ValueError, match="too large: it has 4 cells with data.*rio warp"
    ):
        read(path, "band1")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    ["a.tif", "a.gpkg", "a.parquet", "a.dta", "a.csv.gz", "folder.zip", "a.xlsx"],
)
def test_a_damaged_file_gets_our_words_alone(tmp_path, name, capfd):
    path = tmp_path / name
    others = {"a.tif": lambda p: raster(p, np.ones((1, 99, 99))), "a.gpkg": MAP.to_file}
    (WRITERS | others)[name](path)
    whole = path.read_bytes()
    for kept in whole[: len(whole) // 2], whole[:9]:
        path.write_bytes(kept)
        with pytest.raises(
            ValueError, match=rf"^Cannot read {name} as a [\w. ]+ It may"
        ):
            read(path, "band1")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [("a.tif", "rasterio", "raster"), ("a.parquet", "pyarrow", "parquet")],
)
def test_a_missing_extra_gives_its_command(tmp_path, monkeypatch, name, module, extra):
    (tmp_path / name).write_text("x")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=rf'pip install "pysal_aniso\[{extra}\]"'):
        read(tmp_path / name, "v")
