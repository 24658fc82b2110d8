"""The command, and files as people save them."""

import json
import subprocess
import sys

import libpysal
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from problems import problem
from pysal_aniso.cli import main
from pysal_aniso.files import text
from pysal_aniso.files.tables import Reader
from pysal_aniso.files.weights import WeightsFile

CLEAN = """\
id,name,lon,lat,yield
001,Évora,-7.91,38.57,1234.5
002,Köln,6.96,50.94,0.125
010,"Bar, le Duc",5.16,48.77,
011,Å,12.98,67.88,-7
"""
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",").replace("Bar;", "Bar,")


def read(path, content, columns=("yield", "name"), **options):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Reader(list(columns), "id", **options).read(path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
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
            "ambiguous: '1,234' on line 2.*--decimal",
        ),
        ("id;name;x;y;yield\n1;a;3.5;4.5;1,234\n", "ambiguous: '1,234' on line 2"),
        (CLEAN.replace("0.125", "0,125"), "Line 3.*6 fields"),
        (CLEAN.replace("Köln,", ""), "Line 3.*4 fields"),
        (CLEAN.replace("6.96", "6°57'"), "'lon'.*line 3"),
        (CLEAN.replace("50.94", "509.4"), "not degrees in rows 3"),
        (CLEAN.replace("name", "Longitude"), "Several columns"),
        (CLEAN.replace("lon", "where"), "--coords"),
        (CLEAN.replace("002", "001"), "duplicate labels: '001'"),
        (CLEAN.replace("yield", "crop"), "'yield'.*no such column"),
        (CLEAN.splitlines()[0], "no rows"),
        ("", "empty"),
    ],
)
def test_a_doubtful_file_gets_a_message(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "a.csv", content)


def test_options_settle_the_doubt(tmp_path):
    content = "id;name;e;n;yield\n1;Łódź;3;4;1,234\n".encode("cp1250")
    options = {"coords": ["E", "n"], "crs": "EPSG:2180", "encoding": "cp1250"}
    for mark, value in (",", 1.234), (".", 1234):
        data = read(tmp_path / "a.csv", content, decimal=mark, **options)
        assert (data["yield"].iloc[0], data["name"].iloc[0], data.crs) == (
            value,
            "Łódź",
            2180,
        )


def test_weights_files_are_matched_by_id(tmp_path):
    data, reader = read(tmp_path / "a.csv", CLEAN), Reader([], "id")

    def weights(name, content):
        (tmp_path / name).write_text(content)
        return WeightsFile(tmp_path / name, reader).on(data).matrix.toarray()

    expected = [[0, 0.5, 0.5, 0], [1, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]]
    assert_allclose(
        weights("w.gal", "4\n011 0\n\n010 1\n001\n001 2\n002 010\n002 1\n001\n"),
        expected,
    )
    assert_allclose(
        weights("w.gwt", "0 4 a id\n10 1 1\n1 2 1\n1 10 1\n2 1 1\n"), expected
    )
    assert_allclose(weights("w.gwt", "4\n1 2 1\n1 10 3\n")[0], [0, 0.25, 0.75, 0])
    assert_allclose(
        weights("w.gwt", "4\n10 1 1550\n1 2 1800\n1 10 1550\n2 1 1800\n"), expected
    )
    assert "taken for distances" in reader.notes[-1]
    for name, content, message in [
        ("w.gal", "2\n001 1\n003\n003 1\n001\n", "Only in the weights: '003'"),
        ("w.gal", "2\n001 1\n002\n002 1\n001\n", "Only in the data: '010', '011'"),
        ("w.gal", "4\n001 2\n002\n", "Line 3.*2 neighbours"),
        ("w.gwt", "4\n001 002\n", "Line 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            weights(name, content)


def test_a_gal_file_gives_libpysals_weights(columbus, capsys):
    shapes, gal = (
        libpysal.examples.get_path(f"columbus.{end}") for end in ("shp", "gal")
    )
    arguments = [
        "report",
        shapes,
        "--formula",
        "CRIME ~ INC",
        "--weights",
        gal,
        "--id",
        "POLYID",
        "--json",
    ]
    assert main(arguments) == 0
    found = json.loads(capsys.readouterr().out)
    w = libpysal.io.open(gal).read()
    w.transform = "r"
    model = {"lag": aniso.ML_Lag, "error": aniso.ML_Error}[found["model"]]
    data = columbus.set_index(columbus["POLYID"].astype(str))
    dw = aniso.FourierWeights(w, data, found["terms"])
    expected = model.from_formula("CRIME ~ INC", data, dw).isotropy_test().statistic
    assert found["tests"]["published"]["statistic"] == pytest.approx(expected)


@pytest.fixture
def table(tmp_path):
    p = problem(n=200)
    columns = {
        "v": p.y,
        "a": p.x[:, 0],
        "b": p.x[:, 1],
        "X": p.xy[:, 0],
        "Y": p.xy[:, 1],
    }
    pd.DataFrame(columns).to_csv(tmp_path / "data.csv", index=False)
    return p, ["report", str(tmp_path / "data.csv"), "--formula", "v ~ a + b"]


def test_the_command_prints_and_saves(table, tmp_path):
    p, arguments = table
    outputs = ["--out", str(tmp_path / "r.html"), "--json", str(tmp_path / "r.json")]
    done = subprocess.run(
        [sys.executable, "-m", "pysal_aniso", *arguments, *outputs],
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "") and done.stdout.startswith(
        "FINDING"
    )
    expected = aniso.ML_Lag(p.y, p.x, aniso.FourierWeights(p.w, p.xy), unit_free=True)
    assert json.loads((tmp_path / "r.json").read_text())["logll"] == pytest.approx(
        expected.logll
    )
    assert (tmp_path / "r.html").read_text(encoding="utf-8").endswith("</html>\n")


def test_an_error_is_one_line_and_leaves_no_output(
    table, tmp_path, capsys, monkeypatch
):
    _, arguments = table
    page = tmp_path / "r.html"
    page.write_text("kept")

    def fails(extra, message):
        assert main([*arguments, "--out", str(page), *extra]) == 1
        out, error = capsys.readouterr()
        assert out == "" and error.count("\n") == 1 and message in error
        assert sorted(path.name for path in tmp_path.iterdir()) == [
            "data.csv",
            "r.html",
        ]
        assert page.read_text() == "kept"

    fails(["--formula", "v ~ c"], "no such column")
    fails(["--formula", "v ~ (a"], "Cannot evaluate")
    fails(["--crs", "EPSG:0"], "not a known CRS")
    fails(["--coords", "X"], "two columns")
    fails(["--weights", libpysal.examples.get_path("columbus.gal")], "needs --id")
    fails(["--json", arguments[1]], "already an input")
    fails(["--json", str(tmp_path / "absent" / "r.json")], "does not exist")

    def full_disk(path, content, **options):
        path.touch()
        if content.startswith("<"):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(text.Path, "write_text", full_disk)
    fails(["--json", str(tmp_path / "r.json")], "No space left")
    with pytest.raises(SystemExit, match="2"):
        main(["report"])
    assert capsys.readouterr().err.count("\n") == 1
