"""Rows meet weights in the right order, or are refused."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from libpysal.weights import W
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from pysal_aniso.inputs.panels import as_panel

pytestmark = pytest.mark.filterwarnings("error")
FORMULA = "CRIME ~ INC + HOVAL"
RHO = 0.4233254  # spreg's, on Columbus with queen weights


def queen(table, labelled=False):
    """Weights in the order of the rows, under their positions or their labels."""
    links = Graph.build_contiguity(table.reset_index(drop=True), rook=False)
    ids = table.index.tolist() if labelled else list(range(len(table)))
    near = {ids[i]: [ids[j] for j in row] for i, row in links.neighbors.items()}
    w = W(near, id_order=ids)
    w.transform = "r"
    return w


def fit(table, w, **options):
    return aniso.ML_Lag(table["CRIME"], table[["INC", "HOVAL"]], w, **options)


@pytest.fixture(params=["HOVAL", "X", "swap"])
def ordered(request, columbus):
    if request.param == "swap":
        return columbus.iloc[[40, *range(1, 40), 0, *range(41, 49)]]
    return columbus.sort_values(request.param)


def histories(columbus, ordered):
    """Tables and weights that look alike, with the rule that is right for each."""
    yield ordered, queen(ordered), "position"
    yield ordered, queen(columbus), "label"
    yield ordered.reset_index(drop=True), queen(ordered, True), "position"
    yield columbus, queen(ordered, True), "label"


def test_without_a_geometry_it_is_a_refusal_that_match_settles(columbus, ordered):
    for table, w, rule in histories(columbus, ordered):
        with pytest.raises(ValueError, match="orders.*match='position'.*match='label'"):
            fit(table, w)
        assert fit(table, w, match=rule).rho == pytest.approx(RHO)


def test_a_geometry_decides(columbus, ordered):
    expected = fit(columbus, aniso.AxisWeights(queen(columbus), columbus)).betas
    for table, w, _ in histories(columbus, ordered):
        model = aniso.ML_Lag.from_formula(FORMULA, table, w)
        assert model.rho == pytest.approx(RHO) and model.index.equals(table.index)
        dw = aniso.AxisWeights(w, table)
        for rows in table, table.sort_values("INC"):
            assert_allclose(fit(rows, dw).betas, expected, rtol=1e-6)
        reset = table.sort_index().reset_index(drop=True)
        model = aniso.ML_Lag.from_formula(FORMULA, reset, dw)
        assert_allclose(model.betas, expected, rtol=1e-6)


def test_every_entry_point_refuses_and_takes_match(columbus):
    table = columbus.sort_values("HOVAL")
    w, xy = queen(table), table.centroid.get_coordinates().to_numpy()
    dw = aniso.AxisWeights(w, xy + 1000)
    for call in [
        lambda t, **k: aniso.select_model(t.CRIME, t.INC, w, **k).lag.rho,
        lambda t, **k: aniso.beta_convergence(t.INC, t.HOVAL, w, **k).beta,
        lambda t, **k: aniso.simulators.simulate(w, 0.5, t.INC, seed=1, **k),
        lambda t, **k: aniso.compare_harmonics(t.CRIME, t.INC, w, xy, 1, **k).logll,
        lambda t, **k: (
            aniso.PanelDependence(
                t[["INC", "HOVAL"]], dw, "error", None, True, **k
            ).spatial
        ),
        lambda t, **k: aniso.power(
            dw, [0.7, 0.2], t.INC, strengths=[1], replications=5, seed=1, **k
        ).table["power"],
    ]:
        with pytest.raises(ValueError, match="different orders"):
            call(table)
        assert_allclose(call(table, match="position"), call(table.reset_index()))
    for call in dw.lag, lambda y: aniso.SectorMoran(y, dw, permutations=0):
        with pytest.raises(ValueError, match="different orders"):
            call(table.CRIME)


def test_a_settled_fit_keeps_its_labels_for_other_weights(columbus):
    table = columbus.sort_values("HOVAL")
    w = queen(table)
    dw = aniso.AxisWeights(w, table)
    test = aniso.isotropy_test(fit(table, w, match="position"), dw)
    assert test.statistic == pytest.approx(fit(table, dw).isotropy_test().statistic)


def test_match_is_obeyed_or_refused(columbus):
    named = columbus.set_index("POLYID")
    with pytest.raises(ValueError, match="labels of y"):
        fit(named, queen(columbus), match="label")
    with pytest.raises(ValueError, match="match must be"):
        fit(named, queen(columbus), match="row")
    model = fit(columbus, queen(named, True), match="position")
    assert model.rho == pytest.approx(RHO)


def test_weights_that_do_not_fit_the_geometry_are_refused(columbus):
    w = queen(columbus)
    shuffled = columbus.sample(frac=1, random_state=0)
    for table in shuffled.set_index("POLYID"), shuffled.reset_index(drop=True):
        with pytest.raises(ValueError, match="fit the geometry"):
            aniso.ML_Lag.from_formula(FORMULA, table, w)
        with pytest.raises(ValueError, match="fit the geometry"):
            aniso.AxisWeights(w, table)
        aniso.ML_Lag.from_formula(FORMULA, table, w, match="position")
        # Long links that are meant need saying only once.
        dw = aniso.AxisWeights(w, table, match="position")
        aniso.ML_Lag.from_formula(FORMULA, table, dw)


@pytest.mark.parametrize("neighbours", [3, 8, 30])
def test_nearest_neighbours_across_the_date_line_decide_too(neighbours):
    rng = np.random.default_rng(neighbours)
    xy = rng.uniform(175, 185, (150, 2)) - [0, 180]
    points = gpd.points_from_xy((xy[:, 0] + 180) % 360 - 180, xy[:, 1], crs=4326)
    table = gpd.GeoDataFrame({"y": rng.normal(size=150)}, geometry=points)
    w = Graph.build_knn(xy, neighbours).transform("r")
    expected = aniso.ML_Lag(table["y"], None, w).rho
    for index in table.index, rng.permutation(150):
        model = aniso.ML_Lag.from_formula("y ~ 1", table.set_axis(index), w)
        assert model.rho == pytest.approx(expected)


def test_a_multiindex_is_matched_by_label(columbus):
    table = columbus.set_index(["CP", "POLYID"])
    w, shuffled = queen(table, True), table.sample(frac=1, random_state=0)
    unit = table.index[3]
    flat = shuffled.set_axis(shuffled.index.to_flat_index())
    shock = fit(columbus, queen(columbus)).shock(3)
    for weights in w, aniso.AxisWeights(queen(table), table):
        for rows in shuffled, flat:
            model = aniso.ML_Lag.from_formula(FORMULA, rows, weights, unit_free=False)
            model = model.isotropic
            assert model.rho == pytest.approx(RHO) and model.index.equals(rows.index)
            assert model.shock(unit).to_dict()[unit] == pytest.approx(shock[3])
            assert_allclose(model.predict(x=table), model.predict())
    dw = aniso.AxisWeights(w, shuffled)
    assert dw["W-E"].id_order == w.id_order
    holed = shuffled.assign(CRIME=shuffled.CRIME.mask(shuffled.index.isin([unit])))
    with pytest.warns(aniso.DroppedDataWarning):
        model = fit(holed, dw, missing="drop")
    assert list(model.predict("conditional").index) == [unit]
    with pytest.raises(ValueError, match="Only in y"):
        fit(table.rename(index={4: 400}), w)


def test_a_long_panel_may_name_units_by_several_levels(columbus):
    wide = columbus.set_index(["CP", "POLYID"])[["INC", "HOVAL"]]
    wide = pd.DataFrame(wide).set_axis([2001, 2002], axis=1)[::-1]
    panel = as_panel(wide.stack())
    assert panel.index.equals(wide.index)
    assert_allclose(panel.values, wide)
