"""CSV files as people save them, and long tables."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pysal_aniso.inputs.spellings import fold
from pysal_aniso.reading.reader import Reader

CLEAN = """\
id,name,lon,lat,yield
001,Évora,-7.91,38.57,1234.5
002,Köln,6.96,50.94,0.125
010,"Bar, le Duc",5.16,48.77,
011,Å,12.98,67.88,-7
"""
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",").replace("Bar;", "Bar,")


def read(path, content, formula="`yield` ~ name", **options):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Reader(formula, "id", **options).read(path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        CLEAN[:50].encode() + CLEAN[50:].encode("cp1252"),
        unicodedata.normalize("NFD", CLEAN),
        CLEAN.replace("\n", "\r"),
        EUROPEAN,
        "sep=;\n" + EUROPEAN.replace("1234", "1.234"),
        EUROPEAN.replace(";", "\t").replace("1234", "1\u00a0234"),
        "Yields, 2020,,,\n\n"
        + CLEAN.replace("\n", "\n,,,,\n\n")
        + "Source: a survey\n",
        CLEAN + "Total,,,,many\n",
        CLEAN.replace(",lon,lat,", " , LON ,Latitude\u00a0, ").replace(
            "0.125", " 0.125 "
        ),
        CLEAN.replace("lon,", "lng,")
        .replace("1234.5", '"1,234.5"')
        .replace(",\n", ",NA\n"),
        CLEAN.replace("\n", ",\n")
        .replace("-7", "\u22127")
        .replace("001", '"=""001"""'),
    ],
)
def test_a_file_saved_another_way_reads_the_same(tmp_path, content):
    data = read(tmp_path / "a.csv", content)
    assert data.index.tolist() == ["001", "002", "010", "011"] and data.crs == 4326
    assert data["name"].tolist() == ["Évora", "Köln", "Bar, le Duc", "Å"]
    assert_allclose(data["yield"], [1234.5, 0.125, np.nan, -7])
    assert_allclose(data.get_coordinates().iloc[0], [-7.91, 38.57])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "id;name;x;y;yield\n1;a;3;4;1,234\n",
            "ambiguous: '1,234' on line 2.*decimal='point'",
        ),
        ("id;name;x;y;yield\n1;a;3.5;4.5;1,234\n", "ambiguous: '1,234' on line 2"),
        (CLEAN.replace("0.125", "0,125"), "Line 3.*6 fields"),
        (CLEAN.replace("Köln,", ""), "Line 3.*4 fields"),
        (CLEAN.replace("6.96", "6°57'"), "'lon'.*line 3"),
        (CLEAN.replace("50.94", "509.4"), "not degrees on line 3"),
        (CLEAN.replace("name", "Longitude"), "Several columns"),
        (CLEAN.replace("lon", "where"), "coords="),
        (CLEAN.replace("002", "001"), "duplicates: '001' is on line 2, line 3"),
        (CLEAN.replace("yield", "crop"), "'yield'.*no such column"),
        (CLEAN.splitlines()[0], "no rows"),
        ("", "empty"),
        ("".encode("utf-8-sig"), "empty"),
    ],
)
def test_a_doubtful_file_gets_a_message(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "a.csv", content)


def test_options_settle_the_doubt(tmp_path):
    content = "id;name;e;n;yield\n1;Łódź;3;4;1,234\n".encode("cp1250")
    options = {"coords": ["E", "n"], "crs": "EPSG:2180", "encoding": "cp1250"}
    for mark, value in ("comma", 1.234), ("point", 1234):
        data = read(tmp_path / "a.csv", content, decimal=mark, **options)
        assert (data["yield"].iloc[0], data["name"].iloc[0], data.crs) == (
            value,
            "Łódź",
            2180,
        )


@pytest.mark.parametrize("name", ["Città", "Ávila", "L’Île-Rousse", "“Köln”"])
def test_rows_pasted_from_two_encodings_keep_one_label(tmp_path, name):
    first, second = f"id,name,x,y,v\n1,{name},0,0,1\n", f"2,{name},0,0,1\n"
    data = read(tmp_path / "a.csv", first.encode() + second.encode("cp1252"), "v ~ .")
    assert data["name"].tolist() == [name, name]


def test_labels_in_an_unnamed_encoding_stay_distinct(tmp_path):
    names = "新潟 新宿 京都 東京 青森 静岡 千葉 石川".split()
    rows = "".join(f"{at},{name},0,0,1\n" for at, name in enumerate(names))
    (tmp_path / "a.csv").write_text(f"id,name,x,y,v\n{rows}", "cp932")
    reader = Reader("v ~ name")
    assert reader.read(tmp_path / "a.csv")["name"].map(fold).is_unique
    assert "is not in UTF-8" in reader.notes[0] and "encoding=" in reader.notes[0]


def test_without_an_id_rows_are_named_by_their_line(tmp_path):
    (tmp_path / "a.csv").write_text("A title\n\n" + CLEAN.replace("6.96", ""), "utf-8")
    reader = Reader("`yield` ~ 1")
    assert reader.read(tmp_path / "a.csv").index.tolist() == [
        "line 4",
        "line 6",
        "line 7",
    ]
    assert "without coordinates: line 5." in reader.notes[0]


def test_all_columns_are_those_with_no_other_role(tmp_path):
    data = read(tmp_path / "a.csv", CLEAN, "`yield` ~ .")
    assert data.columns.tolist() == ["yield", "name", "geometry"]


def test_names_that_are_no_columns_are_left_to_the_formula(tmp_path):
    content = CLEAN.replace("name", "pop.2010")
    formula = "np.log(`yield`) ~ pop.2010"
    data = read(tmp_path / "a.csv", content, formula)
    assert data.columns.tolist() == ["yield", "pop.2010", "geometry"]
    with pytest.raises(ValueError, match="'v', but there is no such column"):
        read(tmp_path / "a.csv", content, f"{formula} + v")


def long_table(periods):
    rows = (f"{u};{t};{u};0;1\n" for t in periods for u in (1, 2))
    return "id;when;lon;lat;v\n" + "".join(rows)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["9", "10"], [9, 10]),
        (["2020-02-01", "2019-12-31"], ["2020-02-01", "2019-12-31"]),
        (["01/02/2020", "31/12/2019"], ["2020-02-01", "2019-12-31"]),
        (["2/1/2020", "12/31/2019"], ["2020-02-01", "2019-12-31"]),
        (["01.02.20", "31.12.19"], ["2020-02-01", "2019-12-31"]),
        (["Feb 2020", "May 2019"], ["2020-02-01", "2019-05-01"]),
        (["2020m2", "2019m12"], ["2020-02-01", "2019-12-01"]),
        (["2020Q2", "2019-q4"], ["2020-04-01", "2019-10-01"]),
        (["before", "after"], None),
    ],
)
def test_periods_are_numbers_or_dates(tmp_path, written, meant):
    data = read(tmp_path / "a.csv", long_table(written), "v ~ 1", period="when")
    if meant and isinstance(meant[0], str):
        meant = list(pd.to_datetime(meant))
    assert data["when"].tolist()[::2] == (meant or written)
    assert data["id"].tolist() == ["1", "2"] * 2 and data.index.is_unique


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (["01/02/2020", "01/03/2020"], "'01/02/2020' on line 2 may have the day or"),
        (["1", "1"], "'1', 1 is on line 2, line 4"),
        (["1", "NA"], "no period on line 4, line 5"),
    ],
)
def test_doubtful_periods_get_a_message(tmp_path, written, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "a.csv", long_table(written), "v ~ 1", period="when")


def test_a_column_of_dates_is_no_list_of_categories(tmp_path):
    content = "id,lon,lat,sold\n1,0,0,2020-01-31\n2,1,0,\n"
    sold = read(tmp_path / "a.csv", content, "lon ~ sold")["sold"]
    assert sold.iloc[0] == pd.Timestamp(2020, 1, 31) and pd.isna(sold.iloc[1])


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "utf-32"])
def test_unicode_that_is_cut_inside_a_character_is_refused(tmp_path, encoding):
    with pytest.raises(ValueError, match="cut short"):
        read(tmp_path / "a.csv", CLEAN.replace("-7\n", "-75").encode(encoding)[:-1])


@pytest.mark.parametrize("name", ["JOSÉ’S", "Groß\xa0Gerau", "PERÚ²", "ÚŽICE", "Киев"])
def test_a_name_that_is_utf8_by_chance_stays(tmp_path, name):
    for written in name, name.encode().decode("palmos"):
        data = read(tmp_path / "a.csv", CLEAN.replace("Köln", written))
        assert data["name"].iloc[1] == name


def test_ditto_marks_do_not_swallow_rows(tmp_path):
    rows = 'id,name,x,y,yield\n1,oak,0,0,1\n2,",0,1,2\n3,",1,0,3\n4,ash,1,1,4\n'
    with pytest.raises(ValueError, match="Line 3.*quotation mark"):
        read(tmp_path / "a.csv", rows)
    data = read(tmp_path / "a.csv", CLEAN.replace("Bar, le", "Bar,\nle"))
    assert len(data) == 4


@pytest.mark.parametrize(
    ("last", "count"),
    [
        ("Total,5,5,9\nMean,2,2,3\nSD,1,1,1\n", 3),
        ("SD,5,5,9\n", 4),
        ("dd,-9999,-9999,9\n", 3),
        ("dd,-9999,4,9\n", 4),
    ],
)
def test_only_places_are_rows(tmp_path, last, count):
    rows = "id,x,y,v\naa,1,2,3\nbb,2,1,2\ncc,2,2,4\n"
    assert len(read(tmp_path / "a.csv", rows + last, "v ~ 1")) == count


@pytest.mark.parametrize(
    ("header", "place"),
    [
        ("Longitude (°W),Latitude (°N)", [-90, 40]),
        ("lon (deg E),lat (degrees south)", [90, -40]),
        ("lon (E/W),lat (N/S)", [90, 40]),
        ("lon (degrees),lat (degs)", [90, 40]),
    ],
)
def test_a_heading_names_the_hemisphere(tmp_path, header, place):
    data = read(tmp_path / "a.csv", f"id,{header},v\na,90,40,1\n", "v ~ 1")
    assert data.get_coordinates().iloc[0].tolist() == place


def test_the_names_of_coordinates_are_heeded(tmp_path):
    names = "decimalLongitude", "decimalLatitude"
    rows = f"id,{','.join(names)},easting,northing,v\na,10,50,5e5,5e6,1\n"
    options = tmp_path / "a.csv", rows, "v ~ 1"
    assert read(*options, coords=names).crs == 4326
    for swapped in names[::-1], ("northing", "easting"):
        with pytest.raises(ValueError, match="x comes first"):
            read(*options, coords=swapped)
    with pytest.raises(ValueError, match="hold degrees"):
        read(tmp_path / "a.csv", CLEAN, crs=32632)


def test_what_r_excel_and_postgis_write(tmp_path):
    point = "0101000020E6100000000000000000F03F0000000000000040"
    cells = "a,TRUE,1,EU", "b,NA,#DIV/0!,NA", "c,FALSE,3,AF"
    rows = "id,p,v,g,geom\n" + "".join(f"{own},{point}\n" for own in cells)
    data = read(tmp_path / "a.csv", rows, "p ~ v + g")
    assert data[["p", "v", "g"]].isna().sum().tolist() == [1, 1, 0]
    assert data.crs == 4326 and data.geometry.y.tolist() == [2, 2, 2]


def test_codes_that_are_one_number_are_not_merged_in_silence(tmp_path):
    text = "id,lon,lat,z,code\na,1,2,3,1.1\nb,2,2,4,1.10\nc,2,3,5,2\n"
    with pytest.raises(ValueError, match="classes '1.1', '1.10', which are one number"):
        read(tmp_path / "a.csv", text, "z ~ C(code)")
    assert read(tmp_path / "a.csv", text, "z ~ code")["code"].tolist() == [1.1, 1.1, 2]


def test_coordinates_in_two_units_are_refused(tmp_path):
    text = "id,Easting (km),Northing (m),z\na,1,2000,3\nb,2,3000,4\n"
    with pytest.raises(ValueError, match="different units"):
        read(tmp_path / "a.csv", text, "z ~ 1")
    assert len(read(tmp_path / "a.csv", text.replace("km", "m"), "z ~ 1")) == 2


def test_shapes_as_postgis_writes_them_keep_their_crs(tmp_path):
    text = "id,geom,z\na,SRID=3035;POINT(1 2),3\nb,SRID=3035;POINT(2 5),4\n"
    data = read(tmp_path / "a.csv", text, "z ~ 1")
    assert data.crs == 3035 and data.geometry.y.tolist() == [2, 5]
