"""Regressors of any origin and scale, and panels with short series."""

import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose

import pysal_aniso as aniso


@pytest.mark.parametrize("extent", [100, 1000])
def test_a_trend_surface_in_raw_metres_changes_nothing(extent):
    cells, w = aniso.simulators.voronoi_design(150, seed=0)
    y = aniso.simulators.simulate(w, 0.5, cells["x"], seed=0)
    xy = cells.centroid.get_coordinates().to_numpy()

    def regressors(e, n):
        return np.c_[cells["x"], e, n, e * e, n * n, e * n]

    near = aniso.select_model(y, regressors(*xy.T), w)
    far = aniso.select_model(y, regressors(*(xy * extent + [5e5, 5.5e6]).T), w)
    assert far.preferred == near.preferred
    assert_allclose(far.table, near.table, rtol=2e-3, atol=1e-4)
    assert_allclose(far.lag.predict(), near.lag.predict(), rtol=1e-3, atol=1e-3)
    ols = spreg.OLS(
        y.to_numpy()[:, None], regressors(*xy.T), robust="white", nonspat_diag=False
    )
    for name in "betas", "vm", "xtxi", "std_err", "t_stat", "u", "r2":
        assert_allclose(getattr(near.ols, name), getattr(ols, name), 1e-6, 1e-9)
    assert near.ols.summary == ols.summary.replace("dep_var", "      y")
    assert_allclose(far.ols.u, ols.u, atol=1e-3)
    same = [1, 4, 5, 6]  # no origin changes the test of x, nor of the highest powers
    assert_allclose(np.array(far.ols.t_stat)[same], np.array(ols.t_stat)[same], 2e-3)


def test_least_squares_keeps_the_order_of_the_rows_as_the_other_fits_do():
    cells, w = aniso.simulators.voronoi_design(60, seed=0)
    cells["y"] = aniso.simulators.simulate(w, 0.5, cells["x"], seed=0)
    rows = cells.sort_values("x")
    found = aniso.select_model(rows["y"], rows["x"], w, match="label")
    line = np.polyval(np.polyfit(rows["x"], rows["y"], 1), rows["x"])
    assert_allclose(found.ols.u[:, 0], rows["y"] - line)
    assert_allclose(found.ols.y, found.lag.y)


@pytest.mark.parametrize("period_effects", [False, True])
def test_a_short_series_is_left_out_of_a_panel(period_effects):
    cells, w = aniso.simulators.lattice_design(7, seed=0)
    w = (w.sparse > 0) * 1.0
    panel = np.random.default_rng(0).normal(size=(49, 6))
    panel[7, 2:] = panel[20] = np.nan
    options = {"period_effects": period_effects, "model": "error"}
    with pytest.warns(aniso.DroppedDataWarning, match="2 units.*7, 20") as caught:
        fit = aniso.PanelDependence(panel, aniso.AxisWeights(w, cells), **options)
    assert len(caught) == 1 and fit.trend.loc[7].isna().all()
    keep = np.setdiff1d(np.arange(49), [7, 20])
    others = aniso.AxisWeights(w[keep][:, keep], cells.iloc[keep])
    expected = aniso.PanelDependence(panel[keep], others, **options)
    assert_allclose(fit.spatial, expected.spatial, atol=1e-7)
    assert fit.plot_trend(1).collections


@pytest.mark.parametrize("model", ["lag", "error"])
def test_ols_does_not_stand_where_directions_cancel(model):
    cells, w = aniso.simulators.voronoi_design(300, seed=1)
    dw = aniso.FourierWeights(w.transform("b").transform("r"), cells, ["cos2", "sin2"])
    y = aniso.simulators.simulate(dw, [0, 0.8, 0], cells["x"], model=model, seed=1)
    found = aniso.select_model(y, cells["x"], dw)
    assert (found.table.loc[["LM lag", "LM error"], "p_value"] > 0.05).all()
    assert found.preferred == model == type(found.model).__name__[3:].lower()
    assert found.recommendation.startswith(f"Use the {model} model")


def test_the_ols_of_a_selection_allows_for_unequal_variances():
    cells, w = aniso.simulators.voronoi_design(300, seed=1)
    x = cells["x"] - cells["x"].mean()
    y = x * np.random.default_rng(0).normal(size=300)
    ols = aniso.select_model(y, x, w).ols
    assert_allclose(ols.std_err[1], np.linalg.norm(x * ols.u[:, 0]) / (x @ x), 0.01)


def test_a_strongly_negative_axis_leads_the_finding():
    cells, w = aniso.simulators.voronoi_design(300, seed=1)
    dw = aniso.FourierWeights(w.transform("b").transform("r"), cells, ["cos2", "sin2"])
    y = aniso.simulators.simulate(dw, [-0.4, -0.6, 0], cells["x"], beta=3, seed=0)
    model = aniso.ML_Lag(y, cells["x"], dw)
    assert model.dependence([90])["f"].item() > 0
    assert "west to east" in model.finding and "most negative" in model.finding
