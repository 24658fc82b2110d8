"""A report is saved as its suffix says, or not at all."""

import json
import os

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pyogrio
import pytest
import spreg
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from problems import problem
from pysal_aniso.cli import main
from typeset import html_cells, typeset


@pytest.fixture(scope="module")
def lagged():
    p = problem("lag", 220)
    columns = {"y": p.y, "a_1": p.x[:, 0], "b": p.x[:, 1]}
    points = gpd.points_from_xy(*p.xy.T, crs="EPSG:32633")
    data = gpd.GeoDataFrame(columns, [f"u{i}" for i in range(220)], geometry=points)
    data = data.sample(frac=1, random_state=0)
    data.loc["u7", "b"] = np.nan
    return data, aniso.isotropy_report(data, "y ~ a_1 + b", seed=0)


def test_the_isotropic_column_shows_all_that_was_fitted():
    p = problem("lag", 220)
    columns = {"y": p.y, "a": p.x[:, 0], "b": p.x[:, 1]}
    data = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*p.xy.T))
    report = aniso.isotropy_report(data, "y ~ a + b", p.w, seed=0)
    table, w = report.comparison, libpysal.weights.full2W(p.w.toarray())
    assert table.index[3:].str.startswith("rowsum_").all() and len(table) == 7
    for name, x in ("usual", p.x), ("isotropic", report.model.x[:, 1:]):
        theirs = spreg.ML_Lag(p.y[:, None], x, w, spat_impacts=None)
        assert_allclose(table[name].dropna(), theirs.betas[:-1, 0], atol=1e-4)
    rows = html_cells(report.to_html())
    assert ["", "Directional", "Isotropic with row sums", "Usual lag model"] in rows
    assert set(table.index) <= {row[0] for row in rows}


def test_json_and_names_without_a_format(lagged, tmp_path, monkeypatch):
    report = lagged[1]
    report.save(tmp_path / "r.JSON")
    assert json.loads((tmp_path / "r.JSON").read_text()) == report.to_dict()
    monkeypatch.setattr(report, "to_html", lambda: "the page")
    for name in "r", "r.htm", "r.v2", "pdf", "r.docx.html":
        report.save(tmp_path / name)
        assert (tmp_path / name).read_text() == "the page"


def test_latex(lagged, tmp_path):
    report = lagged[1]
    report.save(tmp_path / "r.tex")
    text = typeset((tmp_path / "r.tex").read_text(encoding="utf-8"), tmp_path)
    assert f"{report.model.params['b']:.3f}".lstrip("-") in text
    assert "Likelihood ratio, unit-free" in text and "Choice of model" in text


def test_the_geopackage_has_each_units_own_results(lagged, tmp_path):
    data, report = lagged
    for _ in range(2):  # a report replaces an earlier one
        report.save(tmp_path / "r.gpkg")
    units = gpd.read_file(tmp_path / "r.gpkg").set_index("unit")
    assert units.crs == data.crs and units.geom_equals(data.geometry).all()
    model = report.model
    assert_allclose(units["residual"][model.index], model.u[:, 0])
    assert_allclose((units["fitted"] + units["residual"])[model.index], model.y[:, 0])
    assert_allclose(units["observed"].drop("u7"), data["y"].drop("u7"))
    assert np.isnan(units["residual"]["u7"])
    assert [path.name for path in tmp_path.iterdir()] == ["r.gpkg"]


def test_the_geopackage_has_local_results(tmp_path):
    p = problem("error", 500)
    points = gpd.points_from_xy(*p.xy.T, crs="EPSG:32633")
    data = gpd.GeoDataFrame({"y": p.y}, geometry=points).iloc[::-1]
    report = aniso.isotropy_report(data, "y ~ 1", seed=0)
    report.save(tmp_path / "r.gpkg")
    units = gpd.read_file(tmp_path / "r.gpkg").set_index("unit")
    for name, column in report.local.table.items():
        assert_allclose(units[f"local_{name}"][column.index], column)


def test_a_panel_has_a_row_for_each_unit_and_period(tmp_path):
    cells, _ = aniso.simulators.voronoi_design(40, seed=0)
    years = [2000 + t for t in range(16) if t != 5]
    long = pd.concat([cells.assign(id=cells.index, year=t) for t in years])
    long["y"] = np.random.default_rng(0).normal(size=len(long))
    long.loc[(long["id"] == 3) & (long["year"] == 2009), "y"] = 9
    long = long.sample(frac=1, random_state=0).reset_index(drop=True)
    report = aniso.isotropy_report(long, "y ~ 1", unit="id", period="year")
    report.save(tmp_path / "r.gpkg")
    saved = gpd.read_file(tmp_path / "r.gpkg").set_index(["unit", "period"])
    given = long.set_index(["id", "year"]).loc[saved.index]
    assert len(saved) == len(long) and saved.geom_equals(given.geometry, False).all()
    assert_allclose(saved["observed"], given["y"])
    assert saved["residual"].idxmax() == (3, 2009)
    report.save(tmp_path / "r.tex")
    assert "own" in typeset((tmp_path / "r.tex").read_text(encoding="utf-8"), tmp_path)


@pytest.mark.parametrize("name", ["r.docx", "r.PDF", "r.csv", "r.shp", "r.html.gz"])
def test_other_formats_are_refused_and_no_file_is_touched(lagged, tmp_path, name):
    (tmp_path / name).write_text("a thesis")
    with pytest.raises(ValueError, match=r"saved as \.html, \.json, \.tex or \.gpkg"):
        lagged[1].save(tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["a thesis"]


def test_the_command_follows_and_the_users_data_are_kept(lagged, tmp_path, capsys):
    data, report = lagged
    data.to_file(source := tmp_path / "farms.gpkg")
    before = source.read_bytes()
    with pytest.raises(ValueError, match="farms.gpkg holds other data"):
        report.save(source)
    assert source.read_bytes() == before
    command = ["report", str(source), "--formula", "y ~ a_1 + b", "--out"]
    assert main([*command, str(tmp_path / "r.pdf"), "--json", str(tmp_path / "j")]) == 1
    assert "not as .pdf" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [source]
    assert main([*command, str(tmp_path / "r.gpkg")]) == 0
    saved = gpd.read_file(tmp_path / "r.gpkg")
    assert_allclose(saved["residual"].dropna(), report.model.u[:, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("map.json", '{\n  "type": "FeatureCollection", "by": "pysal_aniso"}'),
        ("index.html", "<!doctype html><title>My page</title>"),
        ("paper.tex", r"\begin{table}[htbp]\toprule\end{table} \section{Results}"),
        ("notes", "a thesis"),
        ("r.gpkg", "no GeoPackage"),
    ],
)
def test_a_file_that_is_not_ours_is_kept(lagged, tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match="holds other data"):
        lagged[1].save(tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
@pytest.mark.parametrize("name", ["r.html", "r.json", "r.tex", "r.gpkg"])
def test_a_replaced_file_keeps_its_permissions(lagged, tmp_path, name):
    (path := tmp_path / name).touch()
    path.chmod(0o640)
    for _ in range(2):
        lagged[1].save(path)
    assert path.stat().st_mode & 0o777 == 0o640 and path.stat().st_size
    path.chmod(0o440)
    with pytest.raises(PermissionError, match="read-only"):
        lagged[1].save(path)


def test_what_the_user_added_to_the_geopackage_survives(lagged, tmp_path):
    (data, report), path = lagged, tmp_path / "r.gpkg"
    report.save(path)
    units = gpd.read_file(path).sample(frac=1, random_state=1)
    units["local_name"] = "at " + units["unit"]
    units["visits"] = units["unit"].str[1:].astype("Int64").mask(units["unit"] == "u3")
    units.assign(residual=0.0, rate=1.0).to_file(path, layer="isotropy_report")
    data.to_file(path, layer="survey")
    report.save(path)
    saved = gpd.read_file(path, layer="isotropy_report").set_index("unit")
    assert (saved["local_name"] == "at " + saved.index).all() and saved["rate"].all()
    assert saved["visits"]["u12"] == 12 and np.isnan(saved["visits"]["u3"])
    assert "int64" in pyogrio.read_info(path, layer="isotropy_report")["dtypes"]
    assert_allclose(saved["residual"][report.model.index], report.model.u[:, 0])
    assert len(gpd.read_file(path, layer="survey")) == len(data)

    # The same labels at other places are other units.
    saved.set_geometry(saved.translate(1)).to_file(path, layer="isotropy_report")
    before = path.read_bytes()
    with pytest.raises(ValueError, match="'local_name', 'visits', 'rate'.*lost"):
        report.save(path)
    assert path.read_bytes() == before


def test_the_tables_of_compare_replace_their_own_files_alone(lagged, tmp_path):
    table, path = aniso.compare([lagged[1].model]), tmp_path / "table"
    for write, other in (
        (table.to_latex, table.to_html),
        (table.to_html, table.to_latex),
    ):
        write(path)
        write(path, caption="Again")
        with pytest.raises(ValueError, match="holds other data"):
            other(path)
        assert "Again" in path.read_text()
        path.unlink()
