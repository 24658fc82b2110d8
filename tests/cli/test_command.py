"""The command: its output, its errors and its advice."""

import json
import os
import pickle
import re
import subprocess
import sys

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest

import pysal_aniso as aniso
from problems import problem
from pysal_aniso import _saving
from pysal_aniso._warnings import Message
from pysal_aniso.cli import main
from pysal_aniso.cli.advice import for_command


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
    textbook = {"unit_free": False} if model is aniso.ML_Lag else {}
    fit = model.from_formula("CRIME ~ INC", data, dw, **textbook)
    expected = fit.isotropy_test("lr").statistic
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
    columns = {"v": p.y, "a": p.x[:, 0], "b": p.x[:, 1]}
    points = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*p.xy.T))
    expected = aniso.isotropy_report(points, "v ~ a + b", seed=0).model
    assert json.loads((tmp_path / "r.json").read_text())["logll"] == pytest.approx(
        expected.logll
    )
    assert (tmp_path / "r.html").read_text(encoding="utf-8").endswith("</html>\n")


def test_an_error_is_one_line_and_leaves_no_output(
    table, tmp_path, capsys, monkeypatch
):
    _, arguments = table
    page = tmp_path / "r.html"
    page.write_text(kept := "<!doctype html><title>Isotropy report: kept")

    def fails(extra, message):
        assert main([*arguments, "--out", str(page), *extra]) == 1
        out, error = capsys.readouterr()
        assert out == "" and error.count("\n") == 1 and message in error
        assert sorted(path.name for path in tmp_path.iterdir()) == [
            "data.csv",
            "r.html",
        ]
        assert page.read_text() == kept

    fails(["--formula", "v ~ c"], "no such column")
    fails(["--formula", "v ~ (a"], "Cannot evaluate")
    fails(["--crs", "EPSG:0"], "not a known CRS")
    fails(["--coords", "X"], "two columns")
    fails(["--weights", libpysal.examples.get_path("columbus.gal")], "needs --id")
    fails(["--boundaries", str(page), "--on", "v"], "already an input")
    fails(["--json", arguments[1]], "already an input")
    fails(["--json", str(tmp_path / "new.gpkg")], "end new.gpkg in .json")
    fails(["--json", str(page)], "name one file")
    fails(["--out", str(tmp_path / "data.prj")], "not as .prj")
    fails(["--json", str(tmp_path / "absent" / "r.json")], "does not exist")

    def full_disk(path, content, **options):
        path.touch()
        if content.startswith(b"<"):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(_saving.Path, "write_bytes", full_disk)
    fails(["--json", str(tmp_path / "r.json")], "No space left")
    with pytest.raises(SystemExit, match="2"):
        main(["report"])
    assert capsys.readouterr().err.count("\n") == 1


def test_rows_are_named_as_in_the_file_and_advice_names_flags(
    columbus, tmp_path, capsys
):
    table = pd.DataFrame(columbus[["CRIME", "INC", "X", "Y"]]).assign(
        twice=2 * columbus.INC
    )
    table.loc[3, "CRIME"] = np.nan
    table.loc[5, "INC"] = table.loc[5, "twice"] = 0
    table.assign(word=["a", "b"] * 24 + ["c"]).to_csv(tmp_path / "a.csv", index=False)

    def said(formula):
        main(["report", str(tmp_path / "a.csv"), "--formula", formula, "--json"])
        out, error = capsys.readouterr()
        found = error or " ".join(json.loads(out)["cautions"])
        assert not re.search(r"pandas|slx_|ML_|\w=", found)
        return found

    cautions = said("CRIME ~ INC")
    assert ": line 5." in cautions and "--crs EPSG:4326" in cautions
    assert "line 7" in said("CRIME ~ np.log(INC)")
    assert "out of --formula" in said("CRIME ~ INC + twice")
    assert "column of numbers" in said("word ~ INC")


def test_an_error_keeps_its_fact_and_remedy_apart(columbus):
    with pytest.raises(ValueError, match="collinear.*slx_vars") as caught:
        aniso.isotropy_verdict(columbus, "CRIME ~ INC + I(2 * INC)")
    error = pickle.loads(pickle.dumps(caught.value))
    assert type(error) is ValueError and str(error) == str(caught.value)
    message = Message.of(error)
    assert for_command(message) == f"{message.fact} Take one of them out of --formula."
    assert for_command(Message("No f(x=1).", "Try g(x=1).")) == "No f(x=1). Try g(x=1)."


@pytest.mark.parametrize("arguments", [["report", "--help"], ["--version"]])
def test_help_loads_no_library_and_survives_a_closed_pipe(arguments):
    code = (
        "import sys; from pysal_aniso.cli import main; status = main();"
        " assert 'numpy' not in sys.modules; sys.exit(status)"
    )
    closed, pipe = os.pipe()
    os.close(closed)
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments],
        stdout=pipe,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONUNBUFFERED": ""},
    )
    os.close(pipe)
    assert done.stderr == b"" and done.returncode


def test_a_joined_table_gives_the_result_of_the_map(columbus, tmp_path, capsys):
    shapes, table = libpysal.examples.get_path("columbus.shp"), tmp_path / "a.csv.gz"
    own = pd.DataFrame({"ward": columbus["NEIG"] * 1.0, "crimes": columbus["CRIME"]})
    own.sample(frac=1, random_state=0).to_csv(table)
    joined = ["report", str(table), "--formula", "crimes ~ INC", "--boundaries", shapes]
    assert main([*joined, "--on", "ward=NEIG", "--json"]) == 0
    expected = aniso.isotropy_report(columbus, "CRIME ~ INC", seed=0).model.logll
    assert json.loads(capsys.readouterr().out)["logll"] == pytest.approx(expected)
    for mistake in [], ["--on", "ward="]:
        with pytest.raises(SystemExit, match="2"):
            main([*joined, *mistake])


def test_names_that_load_late_behave_as_any_other():
    names = {}
    exec("from pysal_aniso import *", names)
    assert set(aniso.__all__) <= set(names) & set(dir(aniso))
    assert pickle.loads(pickle.dumps(aniso.ML_Lag)) is names["ML_Lag"]
    assert not hasattr(aniso, "ML_Nothing")


def test_missing_codes_are_found_named_or_denied(columbus, tmp_path, capsys):
    columbus = columbus.assign(INC=columbus["INC"].mask(columbus.index < 2, -9999))
    columbus.assign(INC=columbus["INC"].mask(columbus.index == 2, 7)).to_file(
        path := tmp_path / "a.gpkg"
    )
    command = ["report", str(path), "--formula", "CRIME ~ INC", "--json"]
    for codes, n in ("auto", 47), ("-9999,7", 46), ("none", 49):
        assert main([*command, f"--missing-codes={codes}"]) == 0
        found = json.loads(capsys.readouterr().out)
        assert found["n"] == n and "missing_codes" not in str(found["cautions"])
