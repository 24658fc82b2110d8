"""The lag model: agreement with spreg, invariances, tests and flags."""

import contextlib
import inspect
import io
import warnings

import geopandas as gpd
import libpysal
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import spreg
from libpysal.graph import Graph
from numpy.testing import assert_allclose
from scipy import optimize, sparse

import pysal_aniso as aniso
from dense import MODELS, Dense, parameters, slopes
from problems import TEXTBOOK, problem
from pysal_aniso.regression.estimators.ml import optimiser

pytestmark = pytest.mark.filterwarnings("error::pysal_aniso.AnisoWarning")


def with_spreg(name, *arguments, **options):
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return getattr(spreg, name)(*arguments, **options)


def example(name):
    file, y, x = {
        "columbus": ("columbus.shp", "CRIME", ["INC", "HOVAL"]),
        "baltim": ("baltim.shp", "PRICE", ["NROOM", "AGE", "SQFT"]),
        "georgia": ("G_utm.shp", "PctBach", ["PctRural", "PctPov"]),
    }[name]
    data = gpd.read_file(libpysal.examples.get_path(file))
    if name == "baltim":
        w = libpysal.weights.KNN.from_dataframe(data, k=4)
    else:
        w = libpysal.weights.Queen.from_dataframe(data, use_index=True)
    w.transform = "r"
    return data[y], data[x], w, data


@pytest.mark.parametrize("options", [{}, {"slx_lags": 2}])
@pytest.mark.parametrize("model", ["ML_Lag", "ML_Error"])
@pytest.mark.parametrize("name", ["columbus", "baltim", "georgia"])
def test_plain_weights_give_spregs_numbers(name, model, options):
    y, x, w, _ = example(name)
    if options:
        options = options | {"slx_vars": [True] + [False] * (x.shape[1] - 1)}
    options = options | {"method": "full", "epsilon": 1e-9, "vm": True, "name_ds": name}
    ours, theirs = (
        getattr(aniso, model)(y, x, w, **options, **TEXTBOOK),
        with_spreg(model, y, x, w, **options),
    )
    shared = "betas vm std_err z_stat logll pr2 u predy y x n k mean_y std_y utu"
    own = " rho predy_e e_pred pr2_e" if model == "ML_Lag" else " lam e_filtered"
    for attribute in (shared + own).split():
        found, expected = getattr(ours, attribute), getattr(theirs, attribute)
        assert np.shape(found) == np.shape(expected), attribute
        assert_allclose(found, expected, rtol=1e-5, atol=1e-5, err_msg=attribute)
    assert (
        ours.sig2 == pytest.approx(np.ravel(theirs.sig2)[0])
        and type(ours.sig2) is float
    )
    assert ours.name_x == theirs.name_x
    assert list(ours.output.columns) == list(theirs.output.columns)


def test_the_common_factor_test_equals_spregs():
    y, x, w, _ = example("columbus")
    theirs = with_spreg("ML_Lag", y, x, w, slx_lags=1).cfh_test
    summary = aniso.ML_Lag(y, x, w, 1, **TEXTBOOK).summary
    line = next(row for row in summary.splitlines() if "Common" in row)
    assert float(line.split()[-3]) == pytest.approx(
        float(np.ravel(theirs[0])[0]), abs=1e-4
    )
    assert "Common" not in aniso.ML_Lag(y, x, w, 1, spat_diag=False).summary
    assert "IMPACTS" not in aniso.ML_Lag(y, x, w, spat_impacts=None).summary


@pytest.mark.parametrize("model", ["ML_Lag", "ML_Error"])
def test_an_existing_spreg_fit_is_tested_as_it_stands(model, columbus, columbus_w):
    y, x = columbus["CRIME"], columbus[["INC", "HOVAL"]]
    fit, dw = (
        with_spreg(model, y, x, columbus_w, slx_lags=1),
        aniso.AxisWeights(columbus_w, columbus),
    )
    for method, options in ("robust", {}), ("lr", TEXTBOOK):
        expected = getattr(aniso, model)(y, x, dw, 1, **options).isotropy_test(method)
        found = aniso.isotropy_test(fit, dw, method)
        assert found.statistic == pytest.approx(expected.statistic)
    rook = Graph.build_contiguity(columbus).transform("r")
    for w in rook, Graph.build_contiguity(columbus, rook=False):
        for fitted in fit, getattr(aniso, model)(y, x, columbus_w):
            with pytest.raises(ValueError, match="not built on the weights"):
                aniso.isotropy_test(fitted, aniso.AxisWeights(w, columbus))
    with pytest.raises(TypeError, match="OLS"):
        aniso.isotropy_test(with_spreg("OLS", y, x), dw)


def test_unsupported_and_unknown_keywords():
    p = problem()
    with pytest.raises(ValueError, match="not supported"):
        p.fit(regimes=[0, 1] * 45)
    with pytest.raises(ValueError, match="robust must be 'white' or None"):
        p.fit(robust="hac")
    with pytest.raises(TypeError, match="gwk"):
        p.fit(gwk=p.w)
    with pytest.raises(TypeError, match="w_error"):
        p.fit(w_error=p.w)
    assert "w_error" not in inspect.signature(aniso.ML_Lag).parameters
    assert "w_error" in inspect.signature(aniso.ML_SAC).parameters


@pytest.mark.parametrize("model", MODELS)
def test_reordering_rows_changes_nothing(model):
    p = problem(model, seed=5)
    fit, order = p.fit(), np.random.default_rng(0).permutation(90)
    dw = aniso.FourierWeights(p.w[order][:, order], p.xy[order], p.dw.names)
    everything = MODELS[model](p.y[order], p.x[order], dw)
    by_label = MODELS[model](
        pd.Series(p.y)[order], pd.DataFrame(p.x)[::-1], p.dw, match="label"
    )
    for other in everything, by_label:
        assert_allclose(other.betas, fit.betas, atol=1e-8)
        assert_allclose(other.std_err, fit.std_err, atol=1e-8)
        assert_allclose(other.e_filtered, fit.e_filtered[order], atol=1e-7)
    assert_allclose(by_label.shock(7), fit.shock(7)[order], atol=1e-9)
    assert_allclose(
        by_label.correlation([7]), fit.correlation([7]).loc[order], atol=1e-9
    )


@pytest.mark.parametrize("seed", range(3))
def test_rotating_the_map_turns_f_and_leaves_the_test(seed):
    p, turn = problem(seed=seed), 40.0 + 97 * seed
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    fit, turned = (
        aniso.ML_Lag(p.y, p.x, aniso.FourierWeights(p.w, xy))
        for xy in (p.xy, 3 * p.xy @ [[cos, sin], [-sin, cos]] + 10)
    )
    for method in "robust", "lr":
        assert turned.isotropy_test(method).statistic == pytest.approx(
            fit.isotropy_test(method).statistic, abs=1e-8
        )
    angles = np.array([0, 50, 200])
    assert_allclose(
        turned.dependence(angles + turn).iloc[:, :4],
        fit.dependence(angles).iloc[:, :4],
        atol=1e-7,
    )


@pytest.mark.parametrize("model", ["lag", "sac"])
def test_only_the_unit_free_fit_ignores_the_origin_of_y(model):
    p = problem(model)
    fit, shifted = (p.fit(p.y + shift) for shift in (0, 1e6))
    assert_allclose(shifted.spatial, fit.spatial, atol=1e-7)
    assert_allclose(shifted.std_err[-3:], fit.std_err[-3:], rtol=1e-6)
    for method in "robust", "lr":
        assert shifted.isotropy_test(method).statistic == pytest.approx(
            fit.isotropy_test(method).statistic, abs=1e-6
        )
    assert fit.name_x[3:5] == ["rowsum_sin1", "rowsum_cos2"]
    bound, moved = (p.fit(p.y + shift, unit_free=False) for shift in (0, 50))
    assert abs(moved.logll - bound.logll) > 0.1


@pytest.mark.parametrize("model", MODELS)
def test_scaling_w_y_and_x_scales_the_estimates(model):
    p = problem(model, seed=5)
    binary = (p.w > 0) * 1.0
    fit, scaled = (
        MODELS[model](p.y * b, p.x * c, aniso.AxisWeights(binary * a, p.xy))
        for a, b, c in [(1, 1, 1), (1e-4, 1e8, 1e-7)]
    )
    assert_allclose(scaled.spatial * 1e-4, fit.spatial, atol=1e-7)
    assert_allclose(np.array(scaled.z_stat), fit.z_stat, atol=1e-5)


@pytest.mark.parametrize(
    ("angle", "word"), [(90, "north"), (0, "east"), (225, "south-west")]
)
def test_the_source_of_a_field_is_named(angle, word):
    cells, w = aniso.simulators.voronoi_design(900, seed=0)
    xy = cells.centroid.get_coordinates().to_numpy()
    step = xy[None] - xy[:, None]
    facing = np.cos(np.arctan2(step[..., 1], step[..., 0]) - np.radians(angle))
    noise = 0.5 * np.random.default_rng(5).normal(size=900)
    y = np.linalg.solve(
        np.eye(900) - (0.3 + 0.5 * facing) * w.sparse.toarray(), cells["x"] + noise
    )
    for dw in (
        aniso.FourierWeights(w, cells, 1),
        aniso.SectorWeights(w, cells, 8 if angle % 90 else 4),
    ):
        fit = aniso.ML_Lag(y, cells["x"], dw)
        assert fit.finding.startswith("Dependence is directional")
        assert f"strongest from the {word} " in fit.finding.replace(",", " ")
        assert fit.symmetry_test().p_value < 1e-6


def test_a_coefficient_may_exceed_one():
    cells, w = aniso.simulators.lattice_design(15, seed=0)
    dw = aniso.SectorWeights(w, cells)
    y = aniso.simulators.simulate(
        dw, {"N": 2.0, "E": 0.2}, cells["x"], sig2=0.2, seed=0
    )
    fit = aniso.ML_Lag(y, cells["x"], dw, unit_free=False)
    assert_allclose(fit.spatial, [0.2, 2, 0, 0], atol=0.15)
    assert fit.rho == pytest.approx(fit.spatial.mean())
    default = aniso.ML_Lag(y, cells["x"], dw)
    assert default.spatial["N"] == pytest.approx(2, abs=0.15)


def test_the_region_reaches_beyond_positive_pivots():
    # Directed triangles: the leading minors vanish at -1, and A itself only at +1/2.5.
    block = np.array([[0, 2, 0.5], [0.5, 0, 2], [2, 0.5, 0]])
    w = sparse.block_diag([block] * 30, format="csr")
    rng = np.random.default_rng(0)
    x = rng.normal(size=90)
    dense = Dense("lag", np.column_stack([np.ones(90), x]), w.toarray()[None])
    y = dense.draw(np.array([1, 2, -1.6, 0.3]), rng)
    fit = aniso.ML_Lag(y, x, w, **TEXTBOOK)
    assert fit.converged and fit.rho == pytest.approx(-1.6, abs=0.15)
    assert_allclose(slopes(lambda t: dense.logll(t, y), parameters(fit)), 0, atol=1e-4)
    assert_allclose(
        fit.vm, np.linalg.inv(dense.fisher(parameters(fit)))[:-1, :-1], atol=1e-8
    )


def test_restrictions():
    p = problem()
    fit, even = (
        aniso.ML_Lag(p.y, p.x, aniso.FourierWeights(p.w, p.xy, terms), **TEXTBOOK)
        for terms in (2, ["cos2", "sin2"])
    )
    lr = fit.symmetry_test("lr").statistic
    assert lr == pytest.approx(2 * (fit.logll - even.logll))
    for method in "lr", "wald", "score":
        stated = fit.test("cos1 = 0, sin1 = 0, 2 * cos1 = 0", method)
        assert (stated.statistic, stated.df) == (
            pytest.approx(fit.symmetry_test(method).statistic),
            2,
        )
    z = (fit.params["var_1"] - 2) / fit.std_err[1]
    assert fit.test("var_1 = 2").statistic == pytest.approx(z**2)

    fit = p.fit(**TEXTBOOK)
    free = np.delete(parameters(fit), 3)
    best = optimize.minimize(lambda t: -p.dense.logll(np.insert(t, 3, 0.2), p.y), free)
    assert fit.test("mean = 0.2", "lr").statistic == pytest.approx(
        2 * (fit.logll + best.fun), abs=1e-5
    )
    for text, message in (
        ("cos9 = 0", "Cannot read"),
        ("mean = 0, mean = 1", "contradict"),
    ):
        with pytest.raises(ValueError, match=message):
            fit.test(text)


def test_restrictions_take_names_with_symbols_and_names_in_use():
    p = problem()
    fit = aniso.ML_Lag(
        p.y, p.x, aniso.AxisWeights(p.w, p.xy), name_x=["np.log(a)", "b c"]
    )
    assert fit.test("W-E = S-N").statistic == pytest.approx(
        fit.isotropy_test("wald").statistic
    )
    assert fit.test("`b c` = 0").statistic == pytest.approx(fit.z_stat[2][0] ** 2)
    fit = aniso.ML_Lag(p.y, p.x, aniso.SectorWeights(p.w, p.xy), name_x=["N", "P"])
    assert fit.name_x[1:3] == ["N", "P"] and fit.name_x[-4:-2] == ["rho_E", "rho_N"]
    assert list(fit.spatial.index) == list("ENWS")
    assert fit.test("N = 0").statistic == pytest.approx(fit.z_stat[1][0] ** 2)


def test_sectors_axes_and_a_dict_nest_as_they_should():
    p = problem()
    sectors = aniso.SectorWeights(p.w, p.xy)
    fit, axes = (
        aniso.ML_Lag(p.y, p.x, dw, **TEXTBOOK)
        for dw in (sectors, aniso.AxisWeights(p.w, p.xy))
    )
    lr = fit.symmetry_test("lr").statistic
    assert lr == pytest.approx(2 * (fit.logll - axes.logll))
    parts = {name: sectors[name] for name in sectors.names}
    named = aniso.ML_Lag(p.y, p.x, parts, **TEXTBOOK)
    assert_allclose(named.params, fit.params, atol=1e-8)
    assert named.isotropy_test("lr").statistic == pytest.approx(
        fit.isotropy_test("lr").statistic
    )
    assert_allclose(
        fit.dependence([0, 44, 45, 270])["f"], fit.spatial[["E", "E", "N", "S"]]
    )
    for call, message in (
        (axes.symmetry_test, "symmetric by construction"),
        (named.symmetry_test, "no opposites"),
        (named.dependence, "no bearings"),
        (fit.isotropic.isotropy_test, "single term"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    assert len(named.plot().containers) == 1


def test_the_boundary_and_a_failure_to_converge_are_flagged(monkeypatch):
    p = problem()
    y = np.linalg.solve(
        np.eye(90) - 0.999 * p.w.toarray(), p.x[:, 0] + 0.1 * p.x[::-1, 1]
    )
    with pytest.warns(aniso.BoundaryWarning):
        fit = aniso.ML_Lag(y, p.x, p.w)
    assert fit.converged and fit.near_boundary and "within 1%" in fit.summary
    monkeypatch.setattr(optimiser, "_MOST_STEPS", 1)
    with pytest.warns(aniso.ConvergenceWarning):
        fit = p.fit()
    assert not fit.converged and "did not converge" in fit.finding


def test_plots_draw_f_with_north_up():
    fit = problem().fit()
    polar, plain = fit.plot(), fit.plot(plt.subplots()[1])
    assert (polar.name, plain.name) == ("polar", "rectilinear")
    assert (polar.get_theta_offset(), polar.get_theta_direction()) == (0, 1)
    for ax, to_degrees in (polar, np.degrees), (plain, np.asarray):
        angle, f = ax.lines[0].get_data()
        assert_allclose(f, fit.dependence(to_degrees(angle))["f"])
        assert_allclose(ax.lines[1].get_ydata(), fit.isotropic.rho)
        assert ax.get_ylim()[0] <= fit.dependence()["ci_lower"].min()
    assert_allclose(fit.plot_shock(3).collections[0].get_array(), fit.shock(3))
