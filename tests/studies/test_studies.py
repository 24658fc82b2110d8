"""Panels, model choice, convergence and searches."""

import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from libpysal.weights import full2W
from numpy.testing import assert_allclose
from scipy import optimize, sparse

import pysal_aniso as aniso
from dense import MODELS, Dense
from problems import TEXTBOOK, problem

pytestmark = pytest.mark.filterwarnings("error::pysal_aniso.AnisoWarning")
YEARS = [1990, 1991, 1992, 1995, 1996, 1997, 2001, 2002]


def panel(model):
    p, rng = problem(model, n=70), np.random.default_rng(1)
    noise = p.dense.draw(p.truth, rng, len(YEARS)).T
    trend = rng.normal(size=(70, 1)) * (np.array(YEARS) - 1990)
    return p, pd.DataFrame(noise + trend, columns=YEARS)


def test_iowa(shared_data, us_counties, reference):
    corn = pd.read_csv(shared_data / "iowa_corn.csv", dtype={"fips": str}).query(
        "year <= 2007"
    )
    iowa = us_counties[us_counties.index.str.startswith("19")].to_crs(26915)
    dw = aniso.AxisWeights(Graph.build_contiguity(iowa), iowa)
    with pytest.warns(aniso.BoundaryWarning, match="period_effects=True"):
        fit = aniso.PanelDependence(
            corn,
            dw,
            period_effects=False,
            unit="fips",
            period="year",
            value="yield_bu_acre",
            method="lr",
            robust=None,
        )
    expected = reference["iowa"]
    assert fit.table["converged"].sum() == 82 and fit.pooled.converged
    assert_allclose(fit.spatial.mean(), expected["mean over years"], atol=1e-6)
    for year in 1936, 1970, 1993:
        for name, value in expected[str(year)].items():
            assert_allclose(getattr(fit, name).loc[year], value, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "degree", "effects"), [("car", 1, False), ("error", 2, True)]
)
def test_a_panel_is_a_trend_then_a_fit_a_period(model, degree, effects):
    p, wide = panel(model)
    fit = aniso.PanelDependence(wide, p.dw, model, degree, effects)
    time = np.array(YEARS) - 1990
    trend = np.polynomial.polynomial.polyfit(time, wide.T, degree)
    left = wide.to_numpy() - np.polynomial.polynomial.polyval(time, trend)
    assert_allclose(fit.trend, trend.T, atol=1e-10)
    alone = MODELS[model](left[:, 3], None, p.dw, constant=effects)
    assert_allclose(fit.spatial.loc[1995], alone.spatial, atol=1e-7)
    assert_allclose(fit.std_err.loc[1995], alone.std_err[-3:], atol=1e-7)
    assert fit.table.loc[1995, "p_value"] == pytest.approx(
        alone.isotropy_test().p_value
    )

    dense = Dense(model, np.empty((70, 0)), p.dense.terms, d=p.dense.d)

    def loss(r):
        precision = np.linalg.inv(
            dense.moments(np.append(np.pad(r, (0, 3 - len(r))), 1))[1]
        )
        u = left - effects * (precision.sum(axis=0) @ left) / precision.sum()
        variances = np.einsum("it,ij,jt->t", u, precision, u) / 70
        return (
            35 * (np.log(2 * np.pi * variances) + 1)
            - np.linalg.slogdet(precision)[1] / 2
        ).sum()

    best, null = (
        optimize.minimize(
            loss,
            np.zeros(m),
            bounds=[(-0.6, 0.6), (-0.3, 0.3), (-0.75, 0.3)][:m],
            tol=1e-13,
        )
        for m in (3, 1)
    )
    assert_allclose(fit.pooled.spatial, best.x, atol=1e-4)
    assert fit.pooled.isotropy_test("lr").statistic == pytest.approx(
        2 * (null.fun - best.fun), abs=1e-5
    )
    information = np.linalg.inv(
        np.linalg.inv(dense.fisher(np.append(best.x, 1)))[:3, :3]
    )
    textbook = aniso.PanelDependence(wide, p.dw, model, degree, effects, robust=None)
    assert_allclose(
        textbook.pooled.std_err,
        np.sqrt(np.diag(np.linalg.inv(8 * information))),
        rtol=1e-4,
    )

    long = (
        wide.stack()
        .rename_axis(["id", "year"])
        .reset_index(name="v")
        .sample(frac=1, random_state=0)
    )
    names = {"unit": "id", "period": "year", "value": "v", "match": "label"}
    again = aniso.PanelDependence(long, p.dw, model, degree, effects, **names)
    assert_allclose(again.spatial, fit.spatial, atol=1e-8)
    assert_allclose(
        again.plot_trend(1).collections[0].get_array(),
        fit.trend["t1"][again.trend.index],
    )
    assert_allclose(fit.plot().lines[0].get_ydata(), fit.spatial["mean"])


def test_a_period_with_gaps_is_fitted_on_the_units_it_has():
    p, wide = panel("error")
    wide.loc[[3, 9], 1992] = np.nan
    wide[1996] = np.nan
    with pytest.warns(aniso.DroppedDataWarning) as caught:
        fit = aniso.PanelDependence(wide, p.dw, "error")
        alone = aniso.ML_Error(fit.residuals[1992], None, p.dw, missing="drop")
    assert "1992" in str(caught[0].message) and "1996" in str(caught[1].message)
    assert fit.table["units"].tolist() == [70, 70, 68, 70, 0, 70, 70, 70]
    assert_allclose(fit.spatial.loc[1992], alone.spatial)
    assert fit.spatial.loc[1996].isna().all()
    # A shock common to a period must not leak into the trends of units that miss it.
    with pytest.warns(aniso.DroppedDataWarning):
        shocked = aniso.PanelDependence(wide + np.arange(8) ** 3, p.dw, "error")
    assert_allclose(shocked.spatial, fit.spatial, atol=1e-7)


def test_bad_panels_are_named():
    p, wide = panel("car")
    long = wide.stack()
    for data, options, message in [
        (
            pd.concat([long, long.iloc[[9]]]),
            {},
            r"duplicate unit-period rows: \(1, 1991\)",
        ),
        (wide.iloc[:, :3], {"trend": 2}, "Too few periods.*degree 2"),
        (wide.set_axis(list("abcdefgh"), axis=1), {}, "time of each period"),
        (wide.iloc[1:], {}, "lengths"),
        (wide, {"model": "lag"}, "'car', 'error'"),
        (wide * 0 + np.array(YEARS) * 0.1, {}, "No period can be fitted"),
    ]:
        with pytest.raises(ValueError, match=message):
            aniso.PanelDependence(data, p.dw, **options)


def test_italian_diagnostics_equal_those_of_r(italy):
    _, start, w, provinces = italy
    dw = aniso.AxisWeights(w, provinces, north="grid")
    fit = aniso.beta_convergence(
        provinces.swc_2004 / 100,
        provinces.swc_2009[::-1] / 100,
        dw,
        periods=5,
        **TEXTBOOK,
    )
    selection = fit.selection
    from_r = {
        "Moran's I of residuals": 0.670422,
        "LM error": 91.68435,
        "LM lag": 79.30502,
        "robust LM error": 12.60968,
        "robust LM lag": 0.230362,
        "LM error, lag residuals": 0.893387,
    }
    assert_allclose(
        selection.table["statistic"][list(from_r)], list(from_r.values()), atol=1e-5
    )
    assert_allclose(
        [selection.moran_mean, selection.moran_variance],
        [-0.017719, 0.004581],
        atol=1e-6,
    )
    assert selection.table["aic"]["OLS"] == pytest.approx(108.22459)
    assert selection.preferred == "error"
    lr = selection.model.isotropy_test("lr").statistic
    assert lr == pytest.approx(2 * (15.393116 - 14.098571))
    assert fit.speed == pytest.approx(-np.log(1 - 0.30797815) / 5)
    assert np.exp(-fit.speed * fit.half_life) == pytest.approx(0.5)
    assert_allclose(fit.plot().collections[0].get_offsets()[:, 0], start)


@pytest.mark.parametrize("model", ["lag", "error"])
def test_the_true_model_is_chosen(model):
    p = problem(model, n=300)
    selection = aniso.select_model(p.y, p.x, p.dw)
    assert selection.preferred == model and selection.recommendation.startswith(
        f"Use the {model} model"
    )
    assert selection.isotropy.statistic == pytest.approx(
        p.fit().isotropy_test().statistic
    )
    independent = p.x[:, 0] + np.random.default_rng(1).normal(size=300)
    assert aniso.select_model(independent, p.x, p.w).preferred == "ols"


def test_without_regressors_the_robust_tests_are_undefined():
    p = problem("error", n=300)
    selection = aniso.select_model(p.y - p.x @ [2, -1], None, p.w)
    assert selection.table.filter(like="robust", axis=0)["p_value"].isna().all()
    assert selection.preferred != "ols" and selection.isotropy is None


def test_convergence_needs_positive_levels():
    p = problem()
    with pytest.raises(ValueError, match="y1 must be positive.*rows 4"):
        aniso.beta_convergence(np.exp(p.y), np.where(np.arange(90) == 4, 0, 1.0), p.w)


@pytest.mark.parametrize(
    ("method", "options"),
    [("robust", {}), ("lr", TEXTBOOK | {"information": "observed"})],
)
def test_each_row_of_a_search_is_the_fit_made_alone(method, options):
    p, search = problem(), {"method": method, "replications": 19, "seed": 0} | options
    table = aniso.compare_harmonics(p.y, p.x, p.w, p.xy, 3, **search)
    scan = aniso.scan_sectors(p.y, p.x, p.w, p.xy, starts=[10, 70], **search)
    for row, dw, last in [
        (table.loc[2], aniso.FourierWeights(p.w, p.xy, 2), "sin2"),
        (scan.loc[70], aniso.SectorWeights(p.w, p.xy, 2, 70), "wedge2"),
    ]:
        fit = aniso.ML_Lag(p.y, p.x, dw, **options)
        expected = (
            fit.aic,
            fit.isotropy_test(method).p_value,
            fit.spatial.iloc[-1],
            fit.std_err[-1],
        )
        assert_allclose(
            row[["aic", "p_value", last, f"{last}_std_err"]].astype(float),
            expected,
            rtol=1e-6,
        )
    assert table["df"].tolist() == [0, 2, 4, 6] and np.isnan(table["p_adjusted"][0])
    assert (
        table.dropna(subset="p_value")
        .sort_values("p_value")["p_adjusted"]
        .is_monotonic_increasing
    )


def test_a_search_pays_for_looking():
    p = problem()
    y = np.linalg.solve(
        np.eye(90) - 0.4 * p.w.toarray(),
        p.x[:, 0] + np.random.default_rng(3).normal(size=90),
    )
    scan = aniso.scan_sectors(
        y, p.x, p.w, p.xy, starts=np.arange(0, 180, 30), replications=99, seed=0
    )
    assert scan["p_adjusted"].min() > 1.5 * scan["p_value"].min()
    one = aniso.scan_sectors(
        y, p.x, p.w, p.xy, starts=[30], method="lr", replications=49, seed=0
    )
    alone = aniso.ML_Lag(y, p.x, aniso.SectorWeights(p.w, p.xy, 2, 30))
    assert (
        one["p_adjusted"][30]
        == alone.isotropy_test("bootstrap", replications=49, seed=0).p_value
    )


def test_car_searches_use_symmetric_terms():
    p = problem("car")
    table = aniso.compare_harmonics(p.y, p.x, p.w, p.xy, 2, model="car")
    assert table["df"].tolist() == [0, 0, 2] and table["logll"][2] == pytest.approx(
        p.fit().logll
    )
    scan = aniso.scan_sectors(
        p.y, p.x, p.w, p.xy, starts=[-45], split="axes", model="car", replications=0
    )
    assert scan["logll"][-45] == pytest.approx(
        aniso.ML_CAR(p.y, p.x, aniso.AxisWeights(p.w, p.xy)).logll
    )


def test_a_car_is_tested_alike_with_weights_in_another_order():
    # Only the original row sums tell the scale of one cluster from that of the other.
    rng, ids = np.random.default_rng(0), np.array([f"u{at}" for at in range(60)])
    scale = np.repeat([1, 4], 30)[:, None]
    xy = scale * (rng.random((60, 2)) + 3)
    gaps = np.linalg.norm(xy[:, None] - xy, axis=2)
    near = ((gaps > 0) & (gaps < 0.4 * scale)) / (gaps + 0.05)
    w, backwards = full2W(near, list(ids)), full2W(near[::-1, ::-1], list(ids[::-1]))
    w.transform = backwards.transform = "r"
    y = pd.Series(rng.normal(size=60), ids)
    dw = aniso.AxisWeights(backwards, pd.DataFrame(xy, ids))
    found = aniso.isotropy_test(aniso.ML_CAR(y, None, w), dw, "lr")
    expected = aniso.ML_CAR(y, None, dw).isotropy_test("lr")
    assert found.statistic == pytest.approx(expected.statistic)


def test_the_residual_correlogram_allows_for_the_fit():
    p = problem(n=150)
    fit = p.fit(pd.Series(p.y))
    found = fit.correlogram(bands=[0, 0.1, 0.2], replications=99, seed=0).table
    permuted = aniso.Correlogram(
        fit.e_filtered[:, 0], p.xy, [0, 0.1, 0.2], seed=0
    ).table
    assert_allclose(found["statistic"], permuted["statistic"])
    width = [(table["ci_upper"] - table["ci_lower"])[0] for table in (found, permuted)]
    assert width[0] < width[1]
    with pytest.raises(ValueError, match="geometry="):
        aniso.ML_Lag(p.y, p.x, sparse.csr_array(p.w)).correlogram()


def test_rounding_does_not_choose_between_two_models_that_are_one():
    cells, w = aniso.simulators.voronoi_design(150, seed=1)
    dw = aniso.AxisWeights(w, cells)
    for seed in range(10):
        y = aniso.simulators.simulate(dw, [0.7, 0.7], cells["x"], seed=seed)
        chosen = aniso.select_model(y, None, dw)
        assert chosen.lag.logll == pytest.approx(chosen.error.logll, abs=1e-7)
        assert chosen.preferred == "error" and "AIC" not in chosen.recommendation
        wald = (chosen.error.betas[-1, 0] / chosen.error.std_err[-1]) ** 2
        assert chosen.table.loc["Wald error", "statistic"] == pytest.approx(wald, 1e-4)
