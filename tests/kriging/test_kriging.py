"""Points, blocks, draws and the original scale, against dense algebra."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import integrate, stats

import pysal_aniso as aniso
from fields import (
    ORIGIN,
    covariance,
    draw,
    exact_kriging,
    grid,
    in_utm,
    on_globe,
    uniform,
)
from pysal_aniso.regression.kriging import draws
from pysal_aniso.regression.kriging.quadrature import quadrature
from pysal_aniso.regression.kriging.response_scale import read_scale

pytestmark = pytest.mark.filterwarnings("error")


def box(west, south, side, **columns):
    """A square of the unit map, and 900 points that stand for it."""
    corner = ORIGIN + 1e4 * np.array([west, south])
    shape = shapely.box(*corner, *corner + 1e4 * side)
    inside = corner + 1e4 * side * (grid(30, 30) + 1 / 60)
    return gpd.GeoDataFrame(columns, [0], geometry=[shape], crs=32632), inside


def with_constant(values):
    return np.column_stack([np.ones(len(values)), values])


def coordinates(frame):
    return frame.get_coordinates().to_numpy()


def test_a_ratio_of_20_is_kriged_within_2_percent_of_exactly():
    xy = uniform(600)
    field = draw(xy, nu=1.5, reach=1, ratio=20, axis=40, nugget=1e-8)
    y = field[:400] + np.random.default_rng(0).normal(0, 0.1, 400)
    fit = aniso.ML_Matern(y, None, xy[:400], smoothness=1.5)
    mean, errors = exact_kriging(fit, xy[:400], xy[400:])
    found = fit.predict(xy[400:])
    assert fit.ratio == pytest.approx(20, rel=0.25)
    assert np.std(found["mean"] - field[400:]) < 1.02 * np.std(mean - field[400:])
    np.testing.assert_allclose(
        found["std_err"], np.sqrt(np.diag(errors) + fit.nugget), 0.02
    )


def test_a_block_has_the_exact_mean_and_error(soil, fit, exact, monkeypatch):
    square, inside = box(0.2, 0.3, 0.4, height=0.5)
    x_new = with_constant(np.full(900, 0.5))
    for model, tolerance, allowance in (exact, 5e-3, 1), (fit, 0.03, 1.05):
        mean, errors = exact_kriging(model, coordinates(soil), inside, x_new)
        found, std_err = model.predict(square, block=True).loc[0], errors.mean() ** 0.5
        assert found["mean"] == pytest.approx(mean.mean(), abs=10 * tolerance * std_err)
        assert found["std_err"] == pytest.approx(allowance * std_err, rel=tolerance)
    monkeypatch.setattr(draws, "MOST_DENSE", 0)
    np.testing.assert_allclose(fit.predict(square, block=True).loc[0], found, 0.01)


def test_intervals_from_few_places_allow_for_the_fields_parameters():
    xy = uniform(40)
    y = draw(xy, nu=1.5, reach=1)[:30]
    default, textbook = (
        aniso.ML_Matern(y, None, xy[:30], robust=robust).predict(xy[30:])
        for robust in ("auto", None)
    )
    # On 30 places the textbook's intervals cover only 84 to 89%.
    np.testing.assert_allclose(default, textbook * [1, np.sqrt(36 / 24)])


def test_a_block_among_repeated_places():
    xy = uniform(25)[np.arange(60) ** 2 % 47 % 25]
    places = in_utm(xy)
    y = draw(xy, 2, nu=1, reach=1, ratio=2, nugget=0.03)
    fit = aniso.ML_Matern(y, None, places, smoothness=1, neighbours=59, robust=None)
    square, inside = box(0.3, 0.3, 0.3)
    mean, errors = exact_kriging(fit, coordinates(places), inside)
    found = fit.predict(square, block=True).loc[0]
    np.testing.assert_allclose(found, [mean.mean(), errors.mean() ** 0.5], 0.01, 1e-3)


def test_blocks_on_the_globe_and_across_the_date_line():
    xy = uniform(100)
    y, options = draw(xy, nu=1.5), {"smoothness": 1.5}
    flat = aniso.ML_Matern(y, None, 20 * xy, north="grid", **options)
    round_ = aniso.ML_Matern(y, None, on_globe(xy, 180.0, -45.0, 20), **options)
    corners = np.array([[0.3, 0.2], [0.8, 0.2], [0.8, 0.6], [0.3, 0.6]])
    plane = gpd.GeoSeries([shapely.Polygon(20 * corners)])
    ring = coordinates(on_globe(corners, 180.0, -45.0, 20)) % [360, -360]
    halves = shapely.intersection(
        shapely.Polygon(ring), shapely.box([0, 180], -90, [180, 360], 90)
    )
    halves[1] = shapely.affinity.translate(halves[1], -360)
    found = round_.predict(
        gpd.GeoSeries([shapely.union_all(halves)], crs=4326), block=True
    )
    np.testing.assert_allclose(found, flat.predict(plane, block=True), 0.04, 0.01)


@pytest.mark.parametrize(
    "shape",
    [
        shapely.Point(3, 4).buffer(2, 200) - shapely.Point(3.5, 4).buffer(1, 200),
        shapely.LineString([(0, 0), (900, 1000)]).buffer(0.01),
        shapely.union_all(shapely.buffer(shapely.points(1e3 * uniform(9)), 0.5)),
    ],
    ids=["hole", "sliver", "islands"],
)
def test_nodes_have_the_area_and_the_centroid(shape):
    nodes, areas = quadrature(shape, 400)
    assert 300 < len(nodes) < 2000 and areas.sum() == pytest.approx(shape.area)
    np.testing.assert_allclose(np.average(nodes, 0, areas), shape.centroid.coords[0])


def test_polygons_are_blocks_if_the_data_were_points(soil, fit):
    square = box(0.2, 0.3, 0.4, height=0.5)[0]
    block, centre = (fit.predict(square, block=flag) for flag in (True, False))
    pd.testing.assert_frame_equal(centre, fit.predict(square.centroid, [0.5]))
    assert block["std_err"][0] < centre["std_err"][0] / 2
    mixed = pd.concat([square.set_geometry(square.centroid), square], ignore_index=True)
    np.testing.assert_allclose(fit.predict(mixed), np.vstack([centre, block]))
    with pytest.raises(ValueError, match="draws at points"):
        fit.simulate(geometry=square)
    plots = aniso.ML_Matern(soil["level"], None, soil.buffer(9), smoothness=1.5)
    with pytest.warns(aniso.CoordinateWarning, match="centroid.*block=True"):
        found = plots.predict(square)
    pd.testing.assert_frame_equal(found, plots.predict(square.centroid))
    for points in (soil,), (coordinates(soil), soil["height"].to_numpy()):
        with pytest.raises(ValueError, match="needs polygons"):
            fit.predict(*points, block=True)


@pytest.mark.parametrize("dense", [1500, 0])
def test_draws_given_the_data(soil, exact, monkeypatch, dense):
    monkeypatch.setattr(draws, "MOST_DENSE", dense)
    xy = np.vstack([0.5 + 0.1 * uniform(4), [[0.5, 0.5]] * 2, uniform(120)[:1]])
    new = in_utm(xy, height=np.linspace(-9, 9, 7))
    mean, errors = exact_kriging(
        exact, coordinates(soil), coordinates(new), with_constant(new["height"])
    )
    found = exact.simulate(4000, 1, geometry=new)
    root = np.linalg.cholesky(errors + exact.nugget * np.eye(7))
    white = np.linalg.solve(root, found.to_numpy() - mean[:, None])
    np.testing.assert_allclose(white @ white.T / 4000, np.eye(7), atol=0.07)
    assert np.abs(white.mean(axis=1)).max() < 0.06
    assert exact.simulate(2, 1, geometry=new).equals(exact.simulate(2, 1, geometry=new))


def test_new_samples_and_residuals_follow_the_callers_rows(soil):
    shuffled = soil[:50].sample(frac=1, random_state=0)
    options = {"smoothness": 1.5, "neighbours": 49}
    fit = aniso.ML_Matern(shuffled["level"], shuffled["height"], soil[:50], **options)
    matrix, trend = covariance(fit, coordinates(shuffled)), fit.x @ fit.betas[:2]
    assert fit.index.equals(shuffled.index)
    np.testing.assert_allclose(fit.u, shuffled[["level"]] - trend, atol=1e-10)
    np.testing.assert_allclose(fit.predy, trend)
    precision = np.linalg.inv(matrix)
    expected = precision @ fit.u / np.diag(precision)[:, None]
    np.testing.assert_allclose(fit.e_filtered, expected, atol=1e-7)
    samples = fit.simulate(4000, seed=1)
    white = np.linalg.solve(np.linalg.cholesky(matrix), samples.to_numpy() - trend)
    assert samples.index.equals(shuffled.index)
    np.testing.assert_allclose(white @ white.T / 4000, np.eye(50), atol=0.08)


FORWARD = {
    "np.log(zinc)": np.log,
    "log10(zinc)": np.log10,
    "np.log1p(zinc)": np.log1p,
    "np.log(zinc / 1000 + SMALL)": lambda z: np.log(z / 1000 + 0.01),
    "I(100 * np.log2(`zinc`) - 3)": lambda z: 100 * np.log2(z) - 3,
    "I(-np.log(100 - zinc))": lambda z: -np.log(100 - z),
    "np.sqrt(zinc)": np.sqrt,
    "I(zinc ^ 0.25)": lambda z: z**0.25,
    "np.cbrt(zinc - 3)": lambda z: np.cbrt(z - 3),
    "np.power(zinc, 0.4)": lambda z: z**0.4,
}
SMALL = 0.01


@pytest.mark.parametrize("left", FORWARD)
def test_each_transformation_is_undone_in_the_mean(soil, left):
    y = FORWARD[left](soil["zinc"])
    scale = read_scale(f"{left} ~ 1", soil, y)
    np.testing.assert_allclose(scale.undo(y.to_numpy()), soil["zinc"])
    normal = stats.norm(y.mean(), y.std() / 2)
    found = scale.table(np.array([normal.mean()]), np.array([normal.std()]))[0]
    nodes = np.linspace(*normal.ppf([1e-12, 1 - 1e-12]), 2001)
    first, second = (
        integrate.trapezoid(scale.undo(nodes) ** k * normal.pdf(nodes), nodes)
        for k in (1, 2)
    )
    np.testing.assert_allclose(found[:2], [first, np.sqrt(second - first**2)], 1e-6)
    np.testing.assert_allclose(FORWARD[left](found[2:]), normal.interval(0.95))


def test_the_original_scale_of_points_and_blocks(soil, exact):
    logs, found = exact.predict(soil[:5]), exact.predict(soil[:5], original_scale=True)
    lognormal = stats.lognorm(logs["std_err"], scale=np.exp(logs["mean"]))
    expected = lognormal.mean(), lognormal.std(), *lognormal.interval(0.95)
    np.testing.assert_allclose(found.T, expected)
    assert list(found) == ["mean", "std_err", "ci_lower", "ci_upper"]

    square, inside = box(0.2, 0.3, 0.4, height=0.5)
    x_new = with_constant(np.full(900, 0.5))
    mean, errors = exact_kriging(exact, coordinates(soil), inside, x_new)
    means = np.exp(mean + (np.diag(errors) + exact.nugget) / 2)
    std_err = np.sqrt(means @ np.expm1(errors) @ means) / 900
    found = exact.predict(square, block=True, original_scale=True).loc[0]
    assert found["mean"] == pytest.approx(means.mean(), rel=2e-3)
    assert found["std_err"] == pytest.approx(std_err, rel=0.05)
    assert found["ci_upper"] - found["ci_lower"] == pytest.approx(3.92 * std_err, 0.07)


def test_a_transformation_that_is_not_known_is_refused(soil):
    ratio = read_scale("np.log(zinc / kind + 1) ~ 1", soil, soil["level"])
    assert ratio.undo(np.log(3.0)) == pytest.approx(2)
    for left, y in [
        ("level", soil["level"]),
        ("np.log(zinc / (100 - zinc))", np.log(soil["zinc"] / (100 - soil["zinc"]))),
        ("np.log(np.log(zinc + 1))", np.log(np.log1p(soil["zinc"]))),
        ("I(np.log(zinc) - height)", soil["level"] - soil["height"]),
    ]:
        assert read_scale(f"{left} ~ 1", soil, y) is None
    fit = aniso.ML_Matern(np.log(soil["zinc"]), None, soil, smoothness=1.5)
    with pytest.raises(ValueError, match="Fit with from_formula"):
        fit.predict(soil, original_scale=True)


def test_counts_have_blocks_and_draws_that_agree_with_their_points(soil):
    cases = np.random.default_rng(0).poisson(soil["zinc"])
    fit = aniso.ML_Matern(cases, None, soil, family="poisson", smoothness=1.5)
    square, inside = box(0.2, 0.3, 0.4)
    points, samples = fit.predict(inside), fit.simulate(2000, 1, geometry=inside[::90])
    np.testing.assert_allclose(samples.mean(axis=1), points["mean"][::90], 0.04)
    np.testing.assert_allclose(samples.std(axis=1), points["std_err"][::90], 0.12)
    found = fit.predict(square, block=True).loc[0]
    assert found["mean"] == pytest.approx(points["mean"].mean(), rel=0.02)
    assert 0 < found["std_err"] < points["std_err"].min()
