"""A table joined to a boundary file."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from pysal_aniso.reading.reader import Reader

IDS = ["01001", "01003", "New York", "SW1A 1AA", "100000"]


def join(folder, rows, ids=IDS, formula="v ~ 1", on=("fips", "GEOID"), **options):
    shapes = [shapely.box(at, 0, at + 1, 1) for at in range(len(ids))]
    attributes = {"GEOID": ids, "NAME": list("abcdefgh")[: len(ids)]}
    frame = gpd.GeoDataFrame(attributes, geometry=shapes, crs=32633)
    frame.assign(area=frame.bounds.maxx).to_file(folder / "map.geojson")
    table = folder / "t.csv" if isinstance(rows, str) else rows
    if isinstance(rows, str):
        table.write_text(rows)
    reader = Reader(formula, boundaries=folder / "map.geojson", on=on, **options)
    return reader.read(table), " ".join(reader.notes)


@pytest.mark.parametrize(
    "written",
    [
        IDS,
        ["1001", "1003", "NEW YORK", "sw1a1aa", "1e+05"],
        ["1001.0", "1003.00", " new  york ", "SW1A_1AA", "100000.0"],
        ["'01001", "001003", "New\u00a0York", "SW1A 1AA", '"100,000"'],
    ],
)
def test_each_row_finds_its_shape(tmp_path, written):
    order = np.random.default_rng(0).permutation(5)
    rows = "fips,v\n" + "".join(f"{written[at]},{at}\n" for at in order)
    data, notes = join(tmp_path, rows, formula="v ~ AREA")
    assert data["v"].tolist() == data.bounds.minx.tolist() == order.tolist()
    assert (data["AREA"] == data["v"] + 1).all() and data.crs == 32633
    assert "Left out" not in notes and ("Matched" in notes) == (written != IDS)


def test_what_did_not_match_is_reported_on_both_sides(tmp_path):
    rows = "Jobs\nfips;v\n1001;1,5\n9;2\n;3\nTotal;many\nTotal;x\n1003;4\nSource: us\n"
    data, notes = join(tmp_path, rows, ids=[*IDS[:3], "-99", "-99", None])
    assert data["v"].to_dict() == {"1001": 1.5, "1003": 4}
    assert "3 rows of t.csv with no boundary in map.geojson: '9', 'Total'." in notes
    assert "1 row of t.csv with no id to match: line 5." in notes
    assert "3 rows of map.geojson with no row in t.csv: 'New York', '-99'." in notes
    assert "1 row of map.geojson with no id to match: row 6." in notes


def test_ids_that_both_files_keep_apart_stay_apart(tmp_path):
    data, _ = join(tmp_path, "fips,v\n1,1\n01,0\nA,3\na,2\n", ids=["01", "1", "a", "A"])
    assert data["v"].tolist() == data.bounds.minx.tolist()


@pytest.mark.parametrize(
    ("rows", "ids", "message"),
    [
        ("1,0\n", ["01", "001"], "'1' on line 2 of t.csv could be any of '01', '001'"),
        ("1,0\n01,1\n", ["01", "02"], "leading zeros.*'01' is on line 2, line 3"),
        (
            "1,0\n2,0\n1,1\n",
            ["1", "2"],
            "t.csv has duplicates: '1' is on line 2, line 4",
        ),
        (
            "1,0\n",
            ["1", "2", "1"],
            "map.geojson has duplicates: '1' is on row 1, row 3",
        ),
        ("A,0\nB,1\n", ["1", "2"], "No id in column 'fips'.*Check on="),
    ],
)
def test_a_doubtful_join_gets_a_message(tmp_path, rows, ids, message):
    with pytest.raises(ValueError, match=message):
        join(tmp_path, "fips,v\n" + rows, ids)


def test_columns_come_from_either_file(tmp_path):
    rows = "fips,v,area\n1003,1,70\n1001,0,80\n"
    data, notes = join(tmp_path, rows, formula="v ~ area", id="name")
    assert data["area"].to_dict() == {"b": 70, "a": 80} and "in both files" in notes
    data, _ = join(tmp_path, rows, formula="v ~ .")
    assert data.columns.tolist() == ["v", "area", "geometry"]
    with pytest.raises(ValueError, match="'w'.*columns of t.csv.*columns of map"):
        join(tmp_path, rows, formula="w ~ 1")
    with pytest.raises(ValueError, match="no header with a column 'GEOID'.*on="):
        join(tmp_path, rows, on=("GEOID", "fips"))


@pytest.mark.parametrize(("column", "unit"), [("NAME", "b"), ("GEOID", "1003")])
def test_stata_ids_match_by_code_or_by_label(tmp_path, column, unit):
    labels = {"fips": {1001: "a", 1003: "b"}}
    table = pd.DataFrame({"fips": [1003, 1001], "v": [1, 0]})
    table.to_stata(tmp_path / "t.dta", value_labels=labels)
    data, _ = join(tmp_path, tmp_path / "t.dta", on=("fips", column))
    assert data.bounds.minx.tolist() == [1, 0] and data.index[0] == unit


def test_a_long_table_joins_to_stations(tmp_path):
    (tmp_path / "at.csv").write_text("code,lon,lat,height\n01,5,50,\n02,6,51,8\n")
    (tmp_path / "t.csv").write_text("code,year,v\n2,2020,1\n1,2020,2\n02,2021,3\n")
    options = {"boundaries": tmp_path / "at.csv", "on": ("code", "code")}
    reader = Reader("v ~ height", period="year", **options)
    data = reader.read(tmp_path / "t.csv")
    assert data[reader.unit].tolist() == ["2", "1", "2"]
    assert data["height"].fillna(0).tolist() == [8, 0, 8]
    assert data.geometry.x.tolist() == [6, 5, 6] and data.crs == 4326
