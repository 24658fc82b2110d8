"""On an uneven map, an effect of x that fades with distance is no direction."""

import cases
import geopandas as gpd
import numpy as np
import panel_cases as panels
import pytest
from scipy.ndimage import gaussian_filter

import pysal_aniso as aniso

pytestmark = pytest.mark.filterwarnings("ignore")
WEIGHTS = {
    "inverse": lambda world, d: world.w / d,
    "inverse square": lambda world, d: world.w / d**2,
    "kernel": lambda world, d: np.exp(-d / 2),
}


def p_values(world, weights, periods, samples):
    rng, s = np.random.default_rng(0), 0.6 * weights / weights.sum(axis=1)[:, None]
    spread, found = np.linalg.inv(np.eye(world.n) - s), []
    options = {"unit": "unit", "period": "period"} if periods > 1 else {}
    for x, noise in rng.standard_normal((samples, 2, world.n, periods)):
        table = panels.long_table(world, spread @ (4 * x + noise), x, 0 * x)
        found.append(aniso.isotropy_verdict(table, "y ~ x", **options).p_value)
    return np.array(found)


@pytest.fixture(scope="module", params=[cases.transects, panels.cells_at_70])
def world(request):
    return cases.World(request.param(np.random.default_rng(0)))


@pytest.mark.parametrize("periods", [1, 10])
def test_a_lag_model_with_weights_by_distance_is_isotropic(world, periods):
    distance = world.distance + np.diag(np.full(world.n, np.inf))
    kinds = [own(world, distance) for own in WEIGHTS.values()]
    found = [p_values(world, weights, periods, 2) for weights in kinds]
    assert -np.log(found).mean() < 2  # it is 1 if they are uniform


def test_an_axis_across_the_closer_spacing_is_still_found(world):
    weights = world.w * (1 - 0.7 * np.cos(2 * world.angle))
    assert p_values(world, weights, 10, 1) < 0.001


def test_counts_that_follow_a_regressor_nearby_are_isotropic():
    rng, (row, column), found = np.random.default_rng(0), np.indices((30, 30)), []
    places = gpd.points_from_xy(column.ravel(), 2.0 * row.ravel())
    for x, noise in rng.standard_normal((3, 2, 30, 30)):
        risk = 0.2 * x + gaussian_filter(1.5 * x + 0.4 * noise, (0.6, 1.2))
        table = {"y": rng.poisson(30 * np.exp(risk)).ravel(), "x": x.ravel()}
        data = gpd.GeoDataFrame(table, geometry=places)
        found.append(aniso.isotropy_verdict(data, "y ~ x", family="poisson").p_value)
    assert -np.log(found).mean() < 2.5


def test_an_axis_that_the_shape_of_the_cells_could_make_is_told_apart():
    rng, (row, column) = np.random.default_rng(0), np.indices((50, 50))
    places = gpd.points_from_xy(column.ravel(), 2.0 * row.ravel())
    for reach, is_doubtful in ((3, 2), True), ((2, 3), False), ((12, 2), False):
        fine = gaussian_filter(rng.standard_normal((200, 100)), reach, mode="wrap")
        means = fine.reshape(50, 4, 50, 2).mean(axis=(1, 3)).ravel()
        means += 0.1 * means.std() * rng.standard_normal(2500)
        data = gpd.GeoDataFrame({"y": means}, geometry=places)
        verdict = aniso.isotropy_verdict(data, "y ~ 1")
        assert verdict.directional
        assert any("oblong cells" in own for own in verdict.cautions) == is_doubtful


def test_the_p_value_does_not_turn_with_the_map():
    rng = np.random.default_rng(0)
    world = cases.World(cases.transects(rng))
    x = world.noise(rng)
    data = gpd.GeoDataFrame({"x": x}, geometry=world.shapes)
    data["y"] = world.spread(2 * x + world.noise(rng))
    turned = data.set_geometry(data.rotate(20, origin=(0, 0)))
    first, second = (aniso.isotropy_verdict(own, "y ~ x") for own in (data, turned))
    assert np.allclose(first.scales["p_adjusted"], second.scales["p_adjusted"])
