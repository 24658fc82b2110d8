"""Fits side by side, and the LaTeX and HTML that they give."""

import contextlib
import io

import libpysal
import numpy as np
import pandas as pd
import pytest
import spreg
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from typeset import html_cells, typeset

pytestmark = pytest.mark.filterwarnings("ignore")
NAMES = ["[a]_b & 5%", "*<b>$x^2$</b>", "Śląsk Δ水 ~#{\\}", "rho", "fit"]


@pytest.fixture(scope="module")
def sample():
    cells, graph = aniso.simulators.voronoi_design(100, seed=3)
    terms = aniso.FourierWeights(graph, cells, 2)
    truth = {"mean": 0.3, "cos2": 0.4, "sin1": 0.3}
    cells["y"] = aniso.simulators.simulate(terms, truth, 3 * cells["x"], seed=1)
    w = libpysal.weights.full2W(terms.sparse("mean").toarray())
    return cells, w, terms, aniso.AxisWeights(graph, cells)


def quantity(fits, name):
    return fits.table.xs(name, level="quantity").iloc[:, 0]


@pytest.mark.parametrize(
    "name", "ML_Lag ML_Error ML_CAR ML_SAC ML_SARMA ML_MESS GM_Lag GMM_Error".split()
)
def test_the_numbers_are_the_models_own(sample, name):
    cells, _, _, axes = sample
    fit = getattr(aniso, name).from_formula("y ~ x", cells, axes, latex=True)
    fits = aniso.compare([fit, fit.isotropic])
    own = fits.table["(1)"]
    assert_allclose(quantity(fits, "estimate").dropna(), fit.params)
    assert_allclose(quantity(fits, "std_err").dropna(), fit.std_err)
    assert own["isotropy", "p_value"] == fit.isotropy_test().p_value
    assert_allclose(own["fit"][["n", "aic"]], [100, getattr(fit, "aic", np.nan)])
    assert np.isnan(fits.table.loc[("isotropy", "p_value"), "(2)"])
    if hasattr(fit, "aic"):
        both = aniso.compare([fit, aniso.ML_Error(cells["y"], None, axes)])
        assert both.table.loc[("fit", "aic")].notna().all()
    assert own["axis", "degrees"] == 0 and r"\begin{tabular}" in fit.summary


def test_angles_are_where_the_dependence_peaks(sample):
    cells, _, terms, _ = sample
    fit = aniso.ML_Lag.from_formula("y ~ x", cells, terms)
    own, r = aniso.compare(fit).table["(1)"], fit.spatial
    axis = np.degrees(np.arctan2(r["sin2"], r["cos2"])) / 2 % 180
    assert own["axis", "degrees"] == pytest.approx(axis, abs=0.2)
    assert own["source", "degrees"] == fit.dependence(np.arange(1440) / 4)["f"].idxmax()
    assert own["symmetry", "statistic"] == fit.symmetry_test().statistic


def test_fields_and_panels(sample, tmp_path):
    cells, _, terms, axes = sample
    field = aniso.ML_Matern.from_formula("y ~ x", cells, smoothness=0.5, latex=True)
    y = aniso.ML_Error(cells["y"], None, axes).simulate(14, seed=0)
    x = np.random.default_rng(0).normal(size=y.shape)
    effects = aniso.ML_LagFE(y, x, axes, name_x=["x"], cluster="unit", latex=True)
    travel = aniso.SpaceTime(y, terms, {"x": x}, latex=True)
    pooled = aniso.PanelDependence(y.iloc[:, :4], axes).pooled
    fits = aniso.compare({"a": field, "b": effects, "c": travel, "d": pooled})
    table = fits.table
    slopes = [fit.params["x"] for fit in (field, effects, travel)]
    assert_allclose(table.loc[("x", "estimate")], [*slopes, np.nan])
    assert_allclose(table.loc[("fit", "n")], [100, 1400, 1300, 400])
    assert table.loc[("axis", "degrees"), "a"] == field.axis
    assert table.loc[("source", "degrees"), "c"] == travel.source
    assert table.loc[("symmetry", "p_value"), "c"] == travel.travel_test().p_value
    assert table.loc[("CAR: W-E", "estimate"), "d"] == pooled.spatial["W-E"]
    errors = next(r for r in html_cells(fits.to_html()) if r[0] == "Standard errors")
    assert errors[2].startswith("clustered by unit")
    tables = [
        part.partition(r"\end{tabular}")[0] + r"\end{tabular}"
        for fit in (field, effects, travel)
        for part in fit.summary.split(r"\begin{tabular}")[1:]
    ]
    assert len(tables) == 4
    assert "nugget" in typeset(
        "".join(rf"\par\begin{{tabular}}{t}" for t in tables), tmp_path
    )


@pytest.mark.parametrize("name", ["ML_Lag", "ML_Error"])
def test_spregs_fit_shares_the_rows_and_the_aic_of_ours(sample, name):
    cells, w, _, _ = sample
    y, x = cells[["y"]].to_numpy(), cells[["x"]].to_numpy()
    names = {"name_y": "y", "name_x": ["x"]}
    fits = [getattr(aniso, name)(y, x, w, robust=None, **names)]
    fits.append(getattr(spreg, name)(y, x, w, **names))
    table = aniso.compare(fits, impacts=False).table
    assert table.notna().all(axis=None) and len(table) == 12
    assert_allclose(table["(1)"], table["(2)"], rtol=1e-3, atol=1e-6)


def test_spregs_other_fits(sample):
    cells, w, _, _ = sample
    y, x = cells[["y"]].to_numpy(), cells[["x"]].to_numpy()
    rng = np.random.default_rng(0)
    wide = rng.normal(size=(2, 100, 3))
    with contextlib.redirect_stdout(io.StringIO()):
        fits = [
            spreg.OLS(y, x, name_x=["lambda"]),
            spreg.GM_Combo(y, x, w=w),
            spreg.OLS_Regimes(y, x, ["n", "s"] * 50, name_y="y"),
            spreg.Probit(1.0 * (y + 3 * wide[0, :, :1] > 0), x),
            spreg.GM_KKP(*wide, w),
        ]
        system = spreg.SUR({0: y, 1: wide[0, :, :1]}, {0: x, 1: x + wide[1, :, :1]})
    for fit in fits:
        assert_allclose(quantity(aniso.compare(fit), "estimate"), fit.betas.ravel())
    table = aniso.compare(fits).table
    assert table.loc[("lambda (regressor)", "p_value"), "(1)"] == fits[0].t_stat[1][1]
    assert table.loc[("fit", "aic")].isna().all()  # those of OLS and of a probit
    alone = aniso.compare(fits[:2]).table
    assert alone.loc[("fit", "aic"), "(1)"] == pytest.approx(fits[0].aic + 2)
    assert np.isnan(table.loc[("lambda", "std_err"), "(2)"])
    assert table.loc[("fit", "n"), "(5)"] == 300
    second = aniso.compare({"SUR": system}).table["SUR (2)"]
    assert_allclose(second.xs("estimate", level=1).dropna(), system.bSUR[1].ravel())


@pytest.mark.parametrize("name, row", [("ML_Lag", "rho"), ("ML_Error", "lambda")])
def test_a_coefficient_that_spregs_regimes_share_is_in_the_row_of_ours(
    sample, name, row
):
    cells, w, _, _ = sample
    y, x = cells[["y"]].to_numpy(), cells[["x"]].to_numpy()
    fit = getattr(spreg, f"{name}_Regimes")(y, x, ["n", "s"] * 50, w)
    table = aniso.compare([fit, getattr(aniso, name)(y, x, w)]).table
    assert table.loc[(row, "estimate")].notna().all()
    assert table.loc[(row, "estimate"), "(1)"] == fit.betas[-1, 0]


def said(fits):
    return " ".join(repr(fits).split())


@pytest.fixture(scope="module")
def farms(sample):
    cells, rng = sample[0].copy(), np.random.default_rng(2)
    cells["a"], cells["p"] = rng.uniform(1, 3, (2, 100))
    cells["soil"] = rng.choice(["clay", "loam", "sand"], 100)
    cells["n"] = rng.poisson(5, 100) + 1
    return cells, sample[3]


def test_impacts_are_the_models_own(farms):
    cells, axes = farms
    durbin = aniso.ML_Lag.from_formula("y ~ x + log(p)", cells, axes, slx_lags=1)
    bent = aniso.ML_Lag.from_formula("y ~ I(x^2) + x + np.log(p)", cells, axes)
    error = aniso.ML_Error.from_formula("y ~ x", cells, axes)
    fits = aniso.compare([durbin, bent, error])
    for label, fit in ("(1)", durbin), ("(2)", bent):
        expected = fit.impacts().loc[:, :"total_p_value"]
        own = fits.table[label].unstack().loc[["x", "log(p)"], expected.columns]
        assert_allclose(own, expected)
    assert np.isnan(fits.table.loc[("x", "total"), "(3)"])
    rows = html_cells(fits.to_html())
    at = rows.index(["Indirect impacts", "", "", ""])
    shown = [float(row[1].strip("*()")) for row in rows[at + 1 : at + 3]]
    truth = durbin.impacts().loc["x", ["indirect", "indirect_std_err"]]
    assert_allclose(shown, truth, atol=1e-3)
    assert "mpacts" not in said(aniso.compare([durbin], impacts=False))


def test_equal_terms_share_a_row_and_take_titles(farms):
    cells, axes = farms
    formulas = "y ~ a*x + log(p) + soil", "y ~ C(soil) + np.log(p) + x*a"
    fits = [aniso.ML_Lag.from_formula(f, cells, axes, slx_lags=1) for f in formulas]
    titles = {"a": "Area", "np.log(p)": "Price", "soil": "Soil", "y": "Yield"}
    both = aniso.compare(fits, titles | {"rho: W-E": "West-east"})
    assert_allclose(both.table["(1)"], both.table["(2)"], rtol=1e-4, atol=1e-6)
    terms = {"Area × x", "W × Price", "Soil: sand", "W × Soil: loam", "West-east", "x"}
    assert terms <= set(both.table.index.get_level_values("term"))
    assert "reference class of Soil is clay" in said(both) and "Yield" in said(both)


def test_other_reference_classes_get_other_rows(farms):
    cells, axes = farms
    other = cells.assign(soil=pd.Categorical(cells["soil"], ["loam", "clay", "sand"]))
    fits = [aniso.ML_Lag.from_formula("y ~ soil", d, axes) for d in (cells, other)]
    table = aniso.compare(fits).table.xs("estimate", level="quantity")
    first, second = (fit.params["soil[T.sand]"] for fit in fits)
    assert_allclose(table.loc["soil[T.sand] (ref. clay)"], [first, np.nan])
    assert_allclose(table.loc["soil[T.sand] (ref. loam)"], [np.nan, second])


@pytest.mark.parametrize(
    "formula, options, why",
    [
        ("log(n) ~ x", {}, "another response, or another scale"),
        ("I(100 * n) ~ x", {}, "another response, or another scale"),
        ("n ~ gappy", {"missing": "drop"}, "other rows"),
        ("n ~ x", {"family": "poisson"}, "another family"),
    ],
)
def test_likelihoods_that_cannot_be_compared_are_left_out(farms, formula, options, why):
    cells, axes = farms
    cells = cells.assign(gappy=cells["x"].mask(cells.index == 3))
    odd = aniso.ML_CAR.from_formula(formula, cells, axes, **options)
    usual = aniso.ML_CAR.from_formula("n ~ x", cells, axes)
    moved = aniso.ML_Lag.from_formula("n ~ a", cells.iloc[::-1], axes, match="label")
    three, two = aniso.compare([odd, usual, moved]), aniso.compare([usual, odd])
    assert_allclose(three.table.loc[("fit", "aic")], [np.nan, usual.aic, moved.aic])
    assert two.table.loc["fit"].loc[["logll", "aic"]].isna().all(axis=None)
    assert why in said(three) and why in said(two)


def test_other_effects_and_other_gaps_are_other_samples(farms):
    cells, axes = farms
    y, x = np.random.default_rng(0).normal(size=(2, 100, 4))
    fits = [aniso.ML_LagFE(y, x, axes, time_effects=t) for t in (False, True, True)]
    both = aniso.compare(fits)
    assert both.table.loc[("fit", "aic")].isna().tolist() == [True, False, False]
    assert "other fixed effects" in said(both)
    ones = np.flatnonzero(cells["n"] == 6)[:2]  # the values that are left are the same
    gaps = (cells["n"].mask(cells.index == at) for at in ones)
    fits = [aniso.ML_Error(own, None, axes, missing="drop") for own in gaps]
    assert "other rows" in said(aniso.compare(fits))


def test_on_uneven_links_the_test_and_the_axis_are_the_verdicts():
    east, north = np.divmod(np.arange(400), 20)
    xy, w = np.c_[east, 4 * north], libpysal.weights.lat2W(20, 20)
    w.transform = "r"
    gaps = (xy[:, None] - xy) / [2, 10]
    root = np.linalg.cholesky(np.exp(-np.hypot(*gaps.T)))
    y = root @ np.random.default_rng(0).normal(size=400)
    fit = aniso.ML_Error(y, None, aniso.AxisWeights(w, xy))
    own = aniso.compare(fit).table["(1)"]
    assert own["isotropy", "p_value"] == fit.isotropy_test().p_value < 0.05
    assert own["axis", "degrees"] == pytest.approx(90, abs=15)
    assert "allow for that spacing" in said(aniso.compare(fit))
    few = aniso.AxisWeights(libpysal.weights.lat2W(4, 4), xy[(east < 4) & (north < 4)])
    shown = said(aniso.compare(aniso.ML_Error(y[:16], None, few)))
    assert "could not be tested" in shown and "16 places are too few" in shown


@pytest.fixture(scope="module")
def awkward(sample):
    cells, _, _, axes = sample
    scales = [1, 1e-5, 1e5, 1e12, 1]
    x = pd.DataFrame(np.random.default_rng(1).normal(size=(100, 5)) * scales)
    fit = aniso.ML_Lag(cells["y"], x.set_axis(NAMES, axis=1), axes, name_y="y_{1}")
    return fit, aniso.compare({"[new] & 50%": fit, "<i>": fit.isotropic})


def test_names_stay_text_and_small_numbers_keep_their_digits(awkward, tmp_path):
    fit, fits = awkward
    html = fits.to_html(tmp_path / "fits.html", caption="<u>")
    assert html.isascii() and html == (tmp_path / "fits.html").read_text()
    rows = html_cells(html)
    assert rows[0] == ["", "[new] & 50%", "<i>"] and "<u>" not in html
    assert [row[0] for row in rows[4:14:2]] == NAMES
    shown = [float(row[1].rstrip("*")) for row in rows[2:14:2]]
    errors = [float(row[1].strip("()")) for row in rows[3:15:2]]
    assert (abs(shown - fit.betas[:6, 0]) < 0.06 * fit.std_err[:6]).all()
    assert_allclose(errors, fit.std_err[:6], rtol=0.05)
    stars = [row[1].count("*") for row in rows[2:14:2]]
    assert stars == [sum(p < c for c in (0.1, 0.05, 0.01)) for _, p in fit.z_stat[:6]]
    assert "*" not in repr(aniso.compare(fit, stars=False)).replace(NAMES[1], "")


def test_the_latex_compiles_with_any_names(awkward, tmp_path):
    text = typeset(awkward[1].to_latex(caption="50% & more", label="tab:a"), tmp_path)
    for part in "[new] & 50%", "b & 5%", "*<b>$x", "[U+6C34]", "50% & more":
        assert part in text


def test_what_is_no_fit_is_refused(awkward):
    for bad in [1], "ML_Lag", [aniso.ML_Lag], {"a": None}, awkward[1].table:
        with pytest.raises(TypeError, match="takes fitted models"):
            aniso.compare(bad)
    with pytest.raises(ValueError, match="no fits"):
        aniso.compare([])
    with pytest.raises(ValueError, match="needs a caption"):
        awkward[1].to_latex(label="tab:a")
