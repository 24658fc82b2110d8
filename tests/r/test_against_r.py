"""The answers of R's spatialreg and spdep, from ``answers.R``, on data in any clone."""

from functools import cache
from pathlib import Path

import geopandas as gpd
import libpysal
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from problems import TEXTBOOK

pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
ANSWERS = pd.read_csv(Path(__file__).with_name("answers.csv"), comment="#")
CASES = dict(iter(ANSWERS.groupby(["data", "model"], sort=False)))
MODELS = {
    "lag": "ML_Lag",
    "durbin": "ML_Lag",
    "error": "ML_Error",
    "sac": "ML_SAC",
    "mess": "ML_MESS",
    "car": "ML_CAR",
    "two-stage": "GM_Lag",
}
OPTIONS = {"durbin": {"slx_lags": 1}, "two-stage": {"w_lags": 2}}


@cache
def problem(name):
    """The formula, the table and the weights, which are binary only for the wheat."""
    if name == "wheat":
        return "`yield` ~ 1", *aniso.datasets.load_wheat()
    if name == "turnout":
        formula = "pc_turnout ~ pc_college + pc_homeownership + pc_income"
        return formula, *aniso.datasets.load_turnout()
    file, formula = {
        "columbus": ("columbus.shp", "CRIME ~ INC + HOVAL"),
        "georgia": ("G_utm.shp", "PctBach ~ PctRural + PctPov"),
        "georgia, nearest": ("G_utm.shp", "log(PctBach) ~ PctRural + PctPov"),
    }[name]
    data = gpd.read_file(libpysal.examples.get_path(file))
    if name.endswith("nearest"):
        w = Graph.from_W(libpysal.weights.KNN(data[["X", "Y"]].to_numpy(), k=5))
    else:
        w = Graph.build_contiguity(data, rook=False)
    return formula, data, w.transform("r")


def ours(name, model, quantities):
    formula, data, w = problem(name)
    if model.endswith(" by axis"):
        model, w = model.removesuffix(" by axis"), aniso.AxisWeights(w, data)
    elif model == "car":
        w = w.transform("b")
    if model == "moran":
        return {"I": aniso.SectorMoran(data["yield"], w, 0, transformation="r").I}
    if model == "ols":
        lag = aniso.ML_Lag.from_formula(formula, data, w, **TEXTBOOK)
        table = aniso.select_model(lag.y, lag.x[:, 1:], w, **TEXTBOOK).table
        rows = ["LM error", "robust LM error", "LM lag", "robust LM lag"]
        return {
            "moran": table.loc["Moran's I of residuals", ["statistic", "p_value"]],
            "multipliers": table.loc[rows, "statistic"],
        }
    kind = getattr(aniso, MODELS[model])
    fit = kind.from_formula(formula, data, w, **TEXTBOOK, **OPTIONS.get(model, {}))
    impacts = fit.impacts() if "total" in quantities else {}
    return {q: impacts[q] if q in impacts else getattr(fit, q) for q in quantities}


@pytest.mark.parametrize(("name", "model"), CASES)
def test_the_answer_is_rs(name, model):
    expected = dict(iter(CASES[name, model].groupby("quantity")["value"]))
    found = ours(name, model, list(expected))
    # For these R runs a general optimiser, which stops sooner.
    rough = model in ("sac", "mess") or model.endswith("by axis")
    for quantity, values in expected.items():
        tolerance = 1e-4 if rough and quantity not in ("logll", "aic") else 1e-6
        own = pd.DataFrame([found[quantity]] if len(values) == 1 else found[quantity])
        assert_allclose(own.to_numpy().ravel(), values, tolerance, err_msg=quantity)
