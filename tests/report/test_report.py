"""The one-call report."""

import json
import pickle
import re
from html.parser import HTMLParser

import geopandas as gpd
import libpysal
import numpy as np
import pytest
import shapely
from libpysal.graph import Graph
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from problems import problem

pytestmark = pytest.mark.filterwarnings("error::pysal_aniso.AnisoWarning")


def frame(model="lag", n=220):
    p = problem(model, n)
    columns = {"y": p.y, "a": p.x[:, 0], "b": p.x[:, 1]}
    return p, gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*p.xy.T))


@pytest.mark.parametrize(
    ("file", "formula", "weights"),
    [
        ("columbus.shp", "CRIME ~ INC + HOVAL", "Queen"),
        ("G_utm.shp", "PctBach ~ PctRural + PctPov", "Queen"),
        ("virginia.shp", "np.log(size) ~ 1", "Queen"),
        ("stl_hom.shp", "HR8893 ~ RDAC90 + PE87", "Queen"),
        ("baltim.shp", "np.log(PRICE) ~ NROOM + AGE + C(AC)", "Delaunay"),
    ],
)
def test_it_runs_unaided_on_libpysals_examples(file, formula, weights):
    data = gpd.read_file(libpysal.examples.get_path(file))
    data["size"] = shapely.area(data.geometry.to_numpy())
    report = aniso.isotropy_report(data, formula, seed=0)
    assert report.model.converged and report.weights.startswith(weights)
    assert list(report.tests.index[:2]) == ["unit-free", "published"]
    assert ("bootstrap" in report.tests.index) == (len(data) < 200)
    assert report.tests["p_value"].between(0, 1).all()


def test_italy_with_its_missing_rows(shared_data, reference):
    data = gpd.read_file(shared_data / "italy_waste.gpkg")
    report = aniso.isotropy_report(
        data, "np.log(swc_2009 / swc_2004) ~ np.log(swc_2004 / 100)", seed=0
    )
    assert report.model.isotropic.logll == pytest.approx(
        reference["italy"]["error, plain"]["logll"]
    )
    assert "Left out 7 rows" in report.cautions[0]


def test_the_tests_are_those_of_the_models_and_the_lead_ignores_the_origin():
    p, data = frame()
    report = aniso.isotropy_report(data, "y ~ a + b", seed=0)
    dw = aniso.FourierWeights(p.w, p.xy)
    expected = [
        aniso.ML_Lag(p.y, p.x, dw, unit_free=flag).isotropy_test("lr").statistic
        for flag in (True, False)
    ]
    assert_allclose(report.tests["statistic"][:2], expected)
    shifted = aniso.isotropy_report(data, "I(y + 100) ~ a + b", seed=0).tests[
        "statistic"
    ]
    assert shifted["unit-free"] == pytest.approx(expected[0])
    assert abs(shifted["published"] - expected[1]) > 0.1
    assert pickle.loads(pickle.dumps(report)).summary == report.summary
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False))["model"] == "lag"


def test_an_error_process_gets_terms_that_it_can_identify():
    report = aniso.isotropy_report(frame("error", 300)[1], "y ~ a + b", seed=0)
    assert isinstance(report.model, aniso.ML_Error)
    assert list(report.model.spatial.index) == ["mean", "cos2", "sin2"]


@pytest.mark.parametrize("directional", [False, True])
def test_given_weights_are_matched_by_label_and_subset(directional):
    p, data = frame()
    data.index = [f"u{i}" for i in range(220)]
    w = Graph.from_sparse(p.w, data.index.tolist())
    dw = aniso.AxisWeights(w, data) if directional else aniso.FourierWeights(w, data)
    data.loc[["u3", "u50"], "a"] = np.nan
    with pytest.warns(aniso.DroppedDataWarning):
        expected = aniso.ML_Lag.from_formula(
            "y ~ a + b", data, dw, missing="drop", unit_free=True
        )
    data.loc["u50", "geometry"] = None
    report = aniso.isotropy_report(
        data[::-1], "y ~ a + b", dw if directional else w, seed=0
    )
    assert_allclose(report.model.params, expected.params, atol=1e-8)
    assert "no geometry: 'u50'" in report.cautions[0] and "'u3'" in report.cautions[1]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_is_self_contained_and_names_stay_text(tmp_path):
    _, data = frame()
    name, other = '<b>price</b> in $_{$ & "€"', "<i>水</i>"
    data = data.rename(columns={"y": name, "a": other})
    data.index = [f"<u>{i}$^$</u>" for i in range(220)]
    data.iloc[0, 1] = np.nan
    report = aniso.isotropy_report(data, f"`{name}` ~ `{other}` + b", seed=0)
    report.save(tmp_path / "page.html")
    page = Page((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert not page.tags & {"b", "i", "u", "script", "link"}
    assert all(
        text in page.text for text in (name, other, "<u>0$^$</u>", report.finding)
    )
    assert len(page.links) == 3 and all(
        link.startswith("data:image/png") for link in page.links
    )
    with pytest.raises(FileNotFoundError, match="does not exist"):
        report.save(tmp_path / "absent" / "page.html")
    assert [path.name for path in tmp_path.iterdir()] == ["page.html"]


def test_bad_input_is_named():
    _, data = frame(n=40)
    line = data.set_geometry(gpd.points_from_xy(range(40), range(40)))
    for table, formula, error, message in [
        (data.drop(columns="geometry"), "y ~ a", TypeError, "GeoDataFrame"),
        (data, "y ~ a - 1", ValueError, "constant"),
        (data[:8], "y ~ a", ValueError, "Too few rows"),
        (line, "y ~ a", ValueError, "one line"),
        (data.astype({"a": str}), "y ~ a", TypeError, r"'a' looks numeric.*C\(a\)"),
    ]:
        with pytest.raises(error, match=message):
            aniso.isotropy_report(table, formula)


@pytest.mark.parametrize("model", ["lag", "error"])
def test_the_page_is_fit_for_a_reader(model):
    report = aniso.isotropy_report(frame(model, 150)[1], "y ~ a + b", seed=7)
    text, found = Page(report.to_html()).text, report.to_dict()
    assert text.count("Likelihood ratio") == {"lag": 3, "error": 2}[model]
    assert not re.search(r"p_value|_std_err|logll|isotropy_test\(|NOTES|FINDING", text)
    assert found["methods"] in text and f"spatial {model} model" in found["methods"]
    assert report.verdict.finding in found["methods"]
    unfolded = Page(
        re.sub("<details>.*?</details>", "", report.to_html(), flags=re.S)
    ).text
    assert len(re.findall(r"\bp [=<]", unfolded)) == 1 and "p-value" not in unfolded
    assert not re.search("harmonic|cos2|Windows|AIC|ikelihood", unfolded)
    assert len(found["references"]) == 4 and all(r in text for r in found["references"])
    assert f"numpy {np.__version__}" in text and text.rstrip().endswith("seed was 7.")


def test_the_seed_that_a_report_states_repeats_it():
    data = frame(n=60)[1]
    first = aniso.isotropy_report(data, "y ~ a").to_dict()
    assert aniso.isotropy_report(data, "y ~ a", seed=first["seed"]).to_dict() == first


def test_advice_is_not_given_where_it_has_been_taken():
    data = frame(n=120)[1].assign(y=lambda d: np.exp(d["y"] - d["y"].min()) + 1)
    data.loc[5, "y"] = 1e18
    raw, logged = (
        " ".join(aniso.isotropy_verdict(data, formula).cautions)
        for formula in ("I(np.minimum(y, 1e12)) ~ a", "np.log(y) ~ a")
    )
    assert (
        "take logarithms" in raw and "outlier" in logged and "logarithms" not in logged
    )
