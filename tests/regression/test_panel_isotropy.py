"""The default tests of panel models, on data that those models did not generate."""

import cases
import numpy as np
import panel_cases as panels
import pytest
from libpysal.graph import Graph

import pysal_aniso as aniso

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def layout():
    cells, w = aniso.simulators.voronoi_design(100, 0)
    return cells, w.transform("b").transform("r")


def conditional_autoregressions(w, count):
    links = 1.0 * (w.sparse.toarray() > 0)
    root = np.linalg.cholesky(np.linalg.inv(np.diag(links.sum(1)) - 0.95 * links))
    return root @ np.random.default_rng(0).standard_normal((count, len(links), 10))


def by_name(dw):
    return {name: dw.sparse(name) for name in dw.names}


def assert_only_wald_is_misled(tests):
    """Uniform p-values have a mean logarithm of -1."""
    default, wald = (
        -np.mean([np.log(test(method).p_value) for test in tests])
        for method in ("robust", "wald")
    )
    assert default < 1.6 and wald > 2.2


@pytest.mark.parametrize("model", [aniso.ML_ErrorFE, aniso.ML_LagFE])
def test_fixed_effects_find_no_side(layout, model):
    cells, w = layout
    dw = aniso.FourierWeights(w, cells, 2)
    fits = [model(y, None, dw) for y in conditional_autoregressions(w, 40)]
    assert_only_wald_is_misled([fit.symmetry_test for fit in fits])


def test_the_pooled_fit_finds_no_side(layout):
    cells, w = layout
    halves = by_name(aniso.SectorWeights(w, cells, 2))
    panels = conditional_autoregressions(w, 12)
    fits = [aniso.PanelDependence(y, halves, "error").pooled for y in panels]
    assert_only_wald_is_misled([fit.isotropy_test for fit in fits])


def test_the_pooled_test_of_named_weights_is_a_regression_on_the_products(layout):
    cells, w = layout
    axes = by_name(aniso.AxisWeights(w, cells))
    first, second = (term.toarray() for term in axes.values())
    noise = np.random.default_rng(0).standard_normal((100, 10))
    y = np.linalg.solve(np.eye(100) - 0.7 * first - 0.2 * second, noise)
    plain = aniso.PanelDependence(y, w, "error", None, False).pooled.spatial.item()
    errors = y - plain * (first + second) @ y
    errors /= np.sqrt(np.mean(errors**2, axis=0))
    pairs = np.nonzero(np.triu(first + second))
    parts = np.column_stack(
        [((m + m.T) * (errors @ errors.T))[pairs] for m in (first + second, first)]
    )
    ones = np.ones(len(parts))
    null, whole = (np.linalg.lstsq(x, ones, None)[1] for x in (parts[:, :1], parts))
    test = aniso.PanelDependence(y, axes, "error", None, False).pooled.isotropy_test()
    assert test.statistic == pytest.approx((null - whole).item(), rel=1e-4)
    assert test.df == 1 and test.p_value < 0.001


def test_a_small_panel_keeps_its_power_for_a_side(layout):
    cells, w = layout
    dw = aniso.FourierWeights(w, cells, 1)
    s = 0.5 * dw.sparse("mean").toarray() + 0.25 * dw.sparse("cos1").toarray()
    found = []
    for x, noise in np.random.default_rng(0).standard_normal((20, 2, 100, 10)):
        fit = aniso.ML_LagFE(np.linalg.solve(np.eye(100) - s, x + noise), x, dw)
        found.append([fit.isotropy_test(m).p_value < 0.05 for m in ("robust", "lr")])
    default, lr = np.sum(found, axis=0)
    assert default >= 0.7 * lr > 5


@pytest.mark.parametrize("model", [aniso.ML_ErrorFE, aniso.ML_LagFE])
@pytest.mark.parametrize("varying", ["regimes", "reference"])
def test_a_long_panel_does_not_show_the_models_error_as_a_direction(model, varying):
    rng, p_values = np.random.default_rng(0), []
    for _ in range(10):
        cells, w = aniso.simulators.voronoi_design(100, rng)
        world = cases.World(cells.geometry.scale(1000, 1000, origin=(0, 0)))
        (east, north), w = world.xy.T, w.transform("b").transform("r")
        option = east > 0 if varying == "regimes" else np.angle(east + 1j * north, True)
        dw = aniso.FourierWeights(w, cells, 2, **{varying: option})
        y, x = panels.shocks(world, "spherical", 150, rng)
        y += np.hstack(conditional_autoregressions(w, 15))
        p_values.append(model(y + x, x, dw).isotropy_test().p_value)
    assert -np.log(p_values).mean() < 1.7


@pytest.mark.parametrize("model", [aniso.ML_ErrorFE, aniso.ML_LagFE])
def test_the_test_on_links_ignores_units_of_measure_and_both_effects(layout, model):
    (cells, w), rng = layout, np.random.default_rng(0)
    dw, (x, noise) = aniso.FourierWeights(w, cells, 2), rng.standard_normal((2, 100, 6))
    y = x + noise + 0.5 * w.sparse @ (x + noise)
    effects = 50 * (rng.standard_normal((100, 1)) + rng.standard_normal(6))
    test = model(y, x, dw).isotropy_test()
    other = model(1e6 * (y + effects), 1e-4 * (x - effects), dw).isotropy_test()
    assert (test.method, test.df) == ("robust", 4)
    assert other.statistic == pytest.approx(test.statistic)


def test_a_lag_on_other_links_than_the_fits_is_no_direction():
    rng = np.random.default_rng(0)
    world = cases.World(panels.cells_at_70(rng))
    near = Graph.build_knn(world.locations.on_map(), 8).transform("r").sparse
    dw = aniso.FourierWeights(near, world.shapes, 2)
    samples = [panels.panel(world, "lag", 6, rng) for _ in range(6)]
    fits = [aniso.ML_LagFE(y, x, dw) for y, x, _ in samples]
    assert_only_wald_is_misled([fit.isotropy_test for fit in fits])


def test_the_error_of_the_null_fit_counts_where_one_region_is_noisy(layout):
    (cells, w), rng, statistics = layout, np.random.default_rng(0), []
    dw, east = aniso.FourierWeights(w, cells, ["cos2", "sin2"]), cells.centroid.x
    spread = np.linalg.inv(np.eye(100) - 0.5 * w.sparse.toarray())
    sizes = np.where(east > east.quantile(0.8), 10, 1)[:, None]
    for noise in rng.standard_normal((60, 100, 2)):
        fit = aniso.ML_ErrorFE(spread @ (sizes * noise), None, dw)
        statistics.append(fit.isotropy_test().statistic)
    assert 1.2 < np.mean(statistics) < 2.6  # that of chi-squared is 2
