"""ML_Matern against dense algebra, under changes of the map, and on awkward input."""

import geopandas as gpd
import numba
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats
from scipy.spatial.distance import cdist

import pysal_aniso as aniso
from fields import draw, grid, matern, on_globe, shared, uniform
from pysal_aniso.geometry.locations import Locations, locate
from pysal_aniso.regression.estimators.field import conditionals
from pysal_aniso.regression.estimators.field.conditioning import Conditioning
from pysal_aniso.regression.estimators.field.likelihood import FieldLikelihood
from pysal_aniso.regression.models.matern import field_of

pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.CoordinateWarning")


def dense_logll(y, x, matrix):
    """With beta and the scale at their best."""
    factor = np.linalg.cholesky(matrix)
    white = linalg.solve_triangular(factor, np.column_stack([x, y]), lower=True)
    sig2 = np.linalg.lstsq(white[:, :-1], white[:, -1])[1][0] / len(y)
    return -len(y) / 2 * np.log(2 * np.pi * np.e * sig2) - np.log(np.diag(factor)).sum()


@pytest.fixture(scope="module")
def frame():
    xy, rng = uniform(200), np.random.default_rng(1)
    kinds = pd.Categorical(rng.choice(list("abc"), 200), list("cab"))
    data = pd.DataFrame({"x": rng.normal(size=200), "kind": kinds})
    data["y"] = 1 + 2 * data["x"] + (kinds == "b") + draw(xy)
    points = gpd.points_from_xy(*(1e4 * xy + [5e5, 5e6]).T)
    data.index = [f"u{at}" for at in range(200)]
    return gpd.GeoDataFrame(data, geometry=points, crs=32632)


@pytest.mark.parametrize("nu", [0.2, 0.5, 1.5, 3.7])
@pytest.mark.parametrize("repeats", [0, 25])
def test_all_predecessors_give_the_dense_likelihood_and_kriging(nu, repeats):
    xy = uniform(55)
    xy = np.vstack([xy, xy[np.arange(repeats) ** 2 % 7]])
    n, rng = len(xy), np.random.default_rng(2)
    x = np.column_stack([np.ones(n), rng.normal(size=n)])
    y = x @ [1, 2] + draw(xy, nu=1.5, reach=0.9, nugget=0.02)
    fit = aniso.ML_Matern(y, x[:, 1], xy, smoothness=nu, neighbours=n - 1, reml=False)
    shape = nu, fit.range, fit.ratio, fit.axis
    matrix = fit.sig2 * shared(xy, xy, *shape) + fit.nugget * np.eye(n)
    beta = fit.betas[:2, 0]
    density = stats.multivariate_normal(x @ beta, matrix).logpdf(y)
    assert fit.converged and fit.logll == pytest.approx(density, abs=1e-6)
    unsure = np.linalg.inv(x.T @ np.linalg.solve(matrix, x))
    np.testing.assert_allclose(fit.vm[:2, :2], unsure, rtol=1e-6)

    new = np.vstack([rng.random((9, 2)), xy[:1], [[50, 50]]])
    x_new = np.column_stack([np.ones(11), rng.normal(size=11)])
    right = np.vstack([fit.sig2 * shared(xy, new, *shape), x_new.T])
    weights = np.linalg.solve(np.block([[matrix, x], [x.T, np.zeros((2, 2))]]), right)
    variance = fit.sig2 + fit.nugget - (weights * right).sum(axis=0)
    found = fit.predict(new, x_new[:, 1])
    np.testing.assert_allclose(found["mean"], y @ weights[:n], atol=1e-7)
    np.testing.assert_allclose(found["std_err"] ** 2, variance, atol=1e-7)


def test_estimate_and_intervals_are_those_of_the_dense_likelihood():
    xy = uniform(70)
    y, ones = draw(xy, nu=1.5, reach=0.8, ratio=4), np.ones((70, 1))
    fit = aniso.ML_Matern(y, None, xy, smoothness=1.5, neighbours=69, reml=False)
    start = np.array([np.log(0.8), np.log(0.1), np.log(4), 30])

    def best(held=None, value=None):
        def loss(p):
            p = np.where(np.arange(4) == held, value or 0, p)
            t = cdist(*[xy @ stretch(p)] * 2) * np.sqrt(12)
            return -dense_logll(
                y, ones, (1 + t) * np.exp(-t) + np.exp(p[1]) * np.eye(70)
            )

        return -optimize.minimize(loss, start).fun

    def stretch(p):
        c, s = np.cos(np.radians(p[3])), np.sin(np.radians(p[3]))
        return np.array([[c, -s], [s, c]]) * np.exp([-p[0], p[2] - p[0]])

    assert fit.logll == pytest.approx(best(), abs=1e-4)
    assert fit.isotropic.logll == pytest.approx(best(2, 0), abs=1e-4)
    ratios, axes = fit.conf_int().to_numpy()[-2:]
    for at, limits in (2, np.log(ratios)), (3, axes):
        lower, upper = (2 * (fit.logll - best(at, limit)) for limit in limits)
        assert lower == pytest.approx(upper, rel=0.05) and 3.7 < lower < 8


def test_scores_and_information_match_dense_derivatives():
    xy = np.vstack([uniform(30), uniform(30)[:8]])
    y, x = draw(xy), np.ones((38, 1))
    likelihood = FieldLikelihood(Conditioning(Locations(xy), 37), y, x)
    theta = np.array([-0.7, 0.2, 0.4, -0.6, np.log(1.3), 0])

    def matrix(p):
        points = xy @ linalg.expm(np.array([[p[2], p[3]], [p[3], -p[2]]]) / 2)
        field = shared(points, points, np.exp(p[4]), np.exp(p[0]))
        return np.exp(p[5]) * (field + p[1] * np.eye(38))

    steps = [(matrix(theta + h), matrix(theta - h)) for h in 1e-5 * np.eye(6)]
    slopes = [(dense_logll(y, x, a) - dense_logll(y, x, b)) / 2e-5 for a, b in steps]
    parts = [np.linalg.solve(matrix(theta), a - b) / 2e-5 for a, b in steps]
    point = likelihood(theta[:4], 1.3)
    scores = likelihood.scores(point, 5)
    np.testing.assert_allclose(point.gradient, slopes[:4], atol=1e-5)
    np.testing.assert_allclose(scores.by_place.sum(axis=0), slopes, atol=1e-5)
    expected = np.einsum("aij,bji->ab", parts, parts) / 2
    np.testing.assert_allclose(scores.information, expected, atol=1e-5)


def test_places_are_farthest_first_with_their_nearest_predecessors():
    xy = uniform(400) ** 3
    places = Conditioning(Locations(xy), 7)
    ordered = xy[np.argsort(places.place)]
    distances, gaps = cdist(ordered, ordered), np.full(400, np.inf)
    for at in range(1, 400):
        gaps = np.minimum(gaps, distances[at - 1])
        assert gaps[at] > 0.98 * gaps.max()
        near = places.neighbours[at, :at]
        assert len(set(near)) == len(near) and near.min() >= 0 and near.max() < at
        assert distances[at, near].max() < 1.02 * np.sort(distances[at, :at])[:7].max()


def test_neighbours_on_a_grid_favour_no_direction():
    east, north = Conditioning(Locations(grid(70, 70)), 6).offsets[100:].T
    bearings = np.arctan2(north, east)
    assert max(abs(np.exp(1j * k * bearings).mean()) for k in (1, 2)) < 0.02


@pytest.mark.parametrize(
    "xy",
    [uniform(150), grid(12, 12), grid(25, 6, 3), grid(7, 7).repeat(3, axis=0)],
    ids=["uniform", "square", "transects", "repeated"],
)
def test_row_order_rotation_origin_and_unit_change_nothing(xy):
    y = draw(xy, nu=1.5, reach=0.9, ratio=2, nugget=0.02)
    rows = np.random.default_rng(0).permutation(len(xy))
    moved = 250 * (xy @ [1, 1j]) * np.exp(1j * np.radians(70)) + 4e5 + 5e6j
    other = np.column_stack([moved.real, moved.imag])
    first = aniso.ML_Matern(y, None, xy, neighbours=8)
    second = aniso.ML_Matern(7 - y[rows], None, other[rows], neighbours=8)
    assert second.logll == pytest.approx(first.logll, abs=1e-6)
    assert second.axis == pytest.approx((first.axis + 70) % 180, abs=0.01)
    assert second.range == pytest.approx(250 * first.range, rel=1e-3)
    assert second.isotropy_test("wald").statistic == pytest.approx(
        first.isotropy_test("wald").statistic, rel=1e-3
    )
    np.testing.assert_allclose(
        7 - second.predict(other)["mean"], first.predict(xy)["mean"], atol=1e-3
    )


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(conditionals, "CHUNK", 40)
    xy, found = uniform(200), []
    for threads in 1, 3:
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        fit = aniso.ML_Matern(draw(xy), None, xy, smoothness=0.5, neighbours=6)
        found.append([*fit.params, *fit.vm[-1], *fit.predict(xy)["mean"]])
    assert found[0] == found[1]


@pytest.mark.parametrize("centre", [(10.0, 62.0), (180.0, -45.0)])
def test_a_patch_of_the_globe_is_a_plane(centre):
    xy = uniform(200)
    places = on_globe(xy, *centre, 20)
    flat, round_ = (aniso.ML_Matern(draw(xy), None, g) for g in (20 * xy, places))
    np.testing.assert_allclose(round_.params, flat.params, rtol=0.02, atol=0.005)
    np.testing.assert_allclose(
        round_.predict(places.get_coordinates()), flat.predict(20 * xy), atol=0.03
    )


def test_a_pole_is_one_place_like_any_other():
    xy = np.vstack([uniform(150), np.full((3, 2), 0.5)])
    y, places = draw(xy, ratio=1), on_globe(xy, 0.0, 90.0, 100)
    places.iloc[-3:] = gpd.points_from_xy([0, 77, -180], [90] * 3)
    flat, polar = (
        aniso.ML_Matern(y, None, g, anisotropic=False) for g in (100 * xy, places)
    )
    assert len(field_of(polar).estimator.conditioning) == 151
    assert polar.logll == pytest.approx(flat.logll, abs=0.05)
    assert polar.range == pytest.approx(flat.range, rel=0.02)


def test_an_isotropic_field_on_the_whole_globe_is_recovered():
    lon, lat = np.meshgrid(np.arange(-180, 181, 12.0), np.arange(-90, 91, 12.0))
    places = gpd.GeoSeries.from_xy(lon.ravel(), lat.ravel(), crs=4326)
    points = locate(places).cartesian()
    matrix = matern(6371 * cdist(points, points) / 4000, 0.5) + 0.1 * np.eye(lon.size)
    y = np.linalg.cholesky(matrix) @ np.random.default_rng(0).normal(size=lon.size)
    fit = aniso.ML_Matern(y, None, places, smoothness=0.5)
    assert len(field_of(fit).estimator.conditioning) == 14 * 30 + 2
    assert fit.ratio < 1.3 and 3000 < fit.range < 5500


def test_more_units_at_a_place_than_neighbours():
    xy = uniform(40).repeat(12, axis=0)
    y = draw(xy, reach=1.5)
    fit = aniso.ML_Matern(y, None, xy, neighbours=8)
    matrix = fit.sig2 * shared(xy, xy, fit.smoothness, fit.range, fit.ratio, fit.axis)
    dense = dense_logll(y, np.ones((480, 1)), matrix + fit.nugget * np.eye(480))
    assert fit.nugget == pytest.approx(0.1, rel=0.2)
    assert fit.logll == pytest.approx(dense, abs=2)


def test_one_stray_place_does_not_make_the_map_a_line():
    xy = uniform(150)
    y, stray = draw(xy), np.vstack([xy, [1e7, 1e7]])
    fit = aniso.ML_Matern(np.append(y, y.mean()), None, stray)
    assert fit.axis == pytest.approx(aniso.ML_Matern(y, None, xy).axis, abs=3)


def test_copies_count_once():
    xy = uniform(100)
    y, rows = draw(xy), np.arange(130) % 100
    with pytest.warns(aniso.DroppedDataWarning, match="30 repeated units"):
        fit = aniso.ML_Matern(y[rows], None, xy[rows])
    np.testing.assert_allclose(fit.params, aniso.ML_Matern(y, None, xy).params, 1e-3)
    with pytest.raises(ValueError, match="Keep one row a place"):
        aniso.ML_Matern(y[rows], np.sin(np.arange(130)), xy[rows])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "xy", [uniform(150), grid(30, 5, 3), uniform(50).repeat(3, axis=0)]
)
def test_noise_has_no_axis(xy):
    rng = np.random.default_rng(0)
    place = np.unique(xy, axis=0, return_inverse=True)[1].ravel()
    for _ in range(3):
        y = rng.normal(size=150) + rng.normal(size=150)[place]
        with pytest.warns(aniso.WeakIdentificationWarning, match="noise"):
            fit = aniso.ML_Matern(y, None, xy, neighbours=10)
        assert np.isnan(fit.axis) and fit.ratio == fit.isotropy_test("lr").p_value == 1
    assert "no clear evidence" in fit.summary
    assert len(fit.plot().lines) == 1


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_estimates_at_their_limits():
    xy = uniform(150)
    exact = aniso.ML_Matern(draw(xy, nu=2.5, nugget=0), None, xy, smoothness=1.5)
    assert exact.converged and "in effect zero" in exact.summary
    assert exact.nugget < 1e-6 and abs(exact.axis - 30) < 5
    with pytest.warns(aniso.BoundaryWarning, match="missing trend"):
        trend = aniso.ML_Matern(xy @ [1, 1], None, xy, anisotropic=False, smoothness=1)
    assert trend.converged and "upper limit" in trend.summary
    stripes = np.random.default_rng(0).normal(size=12).repeat(12) + 0.1 * xy[:144, 0]
    with pytest.warns(aniso.BoundaryWarning, match="upper limit of 100"):
        fit = aniso.ML_Matern(stripes, None, grid(12, 12))
    assert fit.axis == pytest.approx(90, abs=1)
    assert fit.conf_int().loc["ratio", "ci_upper"] == np.inf


def test_the_smoothness_chosen_is_the_best():
    xy = uniform(200)
    for nu in 0.5, 2.5:
        y = draw(xy, nu=nu, nugget=0.01)
        fits = [aniso.ML_Matern(y, None, xy, smoothness=s) for s in (0.5, 1, 1.5, 2.5)]
        best, chosen = max(fits, key=lambda f: f.logll), aniso.ML_Matern(y, None, xy)
        assert chosen.smoothness == best.smoothness
        assert chosen.aic == pytest.approx(best.aic + 2, abs=1e-4)


def test_the_robust_test_holds_its_size_on_skewed_transects():
    xy = grid(30, 8, 3)
    samples = np.exp(1.3 * draw(xy, ratio=1, reach=0.4, size=(12,)))
    with pytest.warns(aniso.AnisoWarning):
        fits = [
            aniso.ML_Matern(y, None, xy, smoothness=0.5, neighbours=8) for y in samples
        ]
    assert sum(fit.isotropy_test().p_value < 0.05 for fit in fits) <= 2
    assert all(fit.logll >= fit.isotropic.logll - 1e-9 for fit in fits)


@pytest.mark.parametrize("ratio", [1, 2.5])
def test_intervals_cover_and_name_an_axis_only_if_there_is_one(ratio):
    xy, covered, named = uniform(250), 0, 0
    for y in draw(xy, ratio=ratio, axis=175, size=(15,)):
        fit = aniso.ML_Matern(y, None, xy, smoothness=0.5, neighbours=8)
        (least, most), (first, last) = fit.conf_int().to_numpy()[-2:]
        assert first < fit.axis < last and 0 <= fit.axis < 180
        covered += least <= ratio <= most and (175 - first) % 180 <= last - first
        named += last - first < 179
    assert covered >= 12 and (named <= 2 if ratio == 1 else named >= 11)


def test_meuse_zinc_runs_south_west_to_north_east(shared_data):
    soil = pd.read_csv(shared_data / "meuse.csv")
    fit = aniso.ML_Matern.from_formula("np.log(zinc) ~ 1", soil, soil[["x", "y"]])
    assert 30 < fit.axis < 67.5 and "south-west to north-east" in fit.finding


def test_labels_formulas_and_missing_values(frame):
    fit = aniso.ML_Matern(frame["y"][::-1], frame[["x"]], frame)
    assert fit.name_x == "CONSTANT x range sig2 nugget ratio axis".split()
    assert fit.logll == pytest.approx(
        aniso.ML_Matern.from_formula("y ~ x", frame).logll
    )
    shuffled = frame.reset_index(drop=True).sample(frac=1, random_state=0)
    bare = shuffled.get_coordinates().to_numpy()
    assert aniso.ML_Matern(shuffled["y"], shuffled["x"], bare).logll == pytest.approx(
        fit.logll
    )
    gaps = frame.assign(y=frame["y"].mask(frame.index == "u3"))
    with pytest.warns(aniso.DroppedDataWarning, match="'u3'"):
        dropped = aniso.ML_Matern.from_formula("y ~ x", gaps, missing="drop")
    assert list(dropped.dropped) == ["u3"] and dropped.n == 199
    rest = aniso.ML_Matern.from_formula("y ~ x", frame.drop("u3"))
    pd.testing.assert_frame_equal(dropped.predict(frame), rest.predict(frame))
    bare = aniso.ML_Matern.from_formula("I(y - 2 * x) ~ 0", frame)
    assert bare.name_x[0] == "range" and bare.predict(frame).notna().all(axis=None)


def test_prediction_reads_columns_labels_and_the_crs(frame):
    fit = aniso.ML_Matern.from_formula("y ~ center(x) + kind", frame[:180])
    new = frame[180:].drop(columns="y").astype({"kind": str})
    x = [new["x"] - frame["x"][:180].mean(), new["kind"] == "a", new["kind"] == "b"]
    expected = fit.predict(new.get_coordinates(), np.column_stack(x))
    assert list(expected.index) == list(new.index)
    for found in fit.predict(new.to_crs(4326)), fit.predict(new.geometry, new[::-1]):
        pd.testing.assert_frame_equal(found, expected)
    pd.testing.assert_frame_equal(fit.predict(new[:1].to_crs(3857)), expected[:1])
    assert ((frame["y"][180:] - expected["mean"]) / expected["std_err"]).std() < 1.5
    for arguments, message in [
        ((new.assign(kind="z"),), "the fit has not seen"),
        ((new.drop(columns="x"),), "lacks 'x'"),
        ((new.geometry,), "Pass their values"),
        ((new, np.ones((3, 3))), "a row for each"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.predict(*arguments)
    relative = aniso.ML_Matern.from_formula("y ~ I(x - np.max(x))", frame)
    plain = aniso.ML_Matern.from_formula("y ~ x", frame)
    assert new["x"].max() < frame["x"].max()
    pd.testing.assert_frame_equal(relative.predict(new), plain.predict(new), rtol=1e-4)


def test_prediction_on_a_local_grid(frame):
    plots = aniso.datasets.load_wheat()[0]
    fit = aniso.ML_Matern(plots["yield"], None, plots, anisotropic=False)
    found = fit.predict(plots[:5])
    pd.testing.assert_frame_equal(
        found, fit.predict(plots.centroid[:5].get_coordinates())
    )
    with pytest.raises(ValueError, match="Check their own CRS"):
        fit.predict(frame)


def test_plot_and_summary(frame):
    fit = aniso.ML_Matern.from_formula("y ~ x + kind", frame, name_ds="trial")
    assert "trial" in fit.summary and "Dependence is directional" in fit.summary
    assert "axis" not in fit.isotropic.params and fit.isotropic.ratio == 1
    assert fit.isotropy_test("wald").p_value < 0.01
    ax = fit.plot()
    along, across = (dots.get_offsets()[:4, 1].mean() for dots in ax.collections[:2])
    assert along < across
    assert (ax.lines[0].get_ydata() < ax.lines[1].get_ydata()).all()
    ellipse = ax.child_axes[0].patches[0]
    assert ellipse.angle == fit.axis
    assert ellipse.width / ellipse.height == pytest.approx(fit.ratio)


def test_bad_input_is_refused(frame):
    y, line = frame["y"], np.outer(np.arange(200), [1.0, 2.0])
    equator = gpd.GeoSeries.from_xy(np.arange(200) / 2, np.zeros(200), crs=4326)
    for arguments, options, message in [
        ((y, None, line), {}, "one line"),
        ((y, None, equator), {}, "one line"),
        ((y, None, line % 3), {}, "10 distinct places"),
        ((y, None, frame[1:]), {}, "lengths do not match"),
        ((y, None, frame.rename(str.upper)), {}, "labels of y"),
        ((0 * y, None, frame), {}, "constant"),
        ((y.shift(), None, frame), {}, "missing='drop'"),
        ((y, frame["x"].rename("range"), frame), {}, "Rename"),
        ((y, None, frame), {"smoothness": 0}, "smoothness"),
        ((y, None, frame), {"neighbours": 1}, "neighbours"),
    ]:
        with pytest.raises(ValueError, match=message):
            aniso.ML_Matern(*arguments, **options)
    with pytest.raises(TypeError, match="no geometry"):
        aniso.ML_Matern.from_formula("y ~ x", pd.DataFrame(frame))
    assert aniso.ML_Matern(draw(line / 400), None, line, anisotropic=False).converged


@pytest.mark.parametrize("centre", [None, (10.0, 62.0), (180.0, -45.0)])
def test_neighbours_are_the_nearest_in_the_ellipse(centre):
    xy = uniform(400)
    geometry = xy if centre is None else on_globe(xy, *centre, 20)
    # A ratio of 10 along 30 degrees.
    shape = -np.log(10) * np.array([np.cos(np.pi / 3), np.sin(np.pi / 3)])
    circle = Conditioning(locate(geometry), 7)
    assert circle.suited_to(shape / 3) is circle
    places = circle.suited_to(shape)
    ordered = xy[np.argsort(places.place)]
    distances = -np.log(shared(ordered, ordered, 0.5, 1, 10, 30))
    for at in range(7, 400):
        farthest = distances[at, places.neighbours[at]].max()
        assert farthest < 1.05 * np.sort(distances[at, :at])[6]


@pytest.mark.parametrize("crs", [None, 4326])
def test_the_scallops_have_the_ratio_of_the_exact_fit(shared_data, crs):
    catch = pd.read_csv(shared_data / "samples" / "scallops.csv")
    sites = gpd.GeoSeries.from_xy(catch["x"], catch["y"], crs=crs)
    fit = aniso.ML_Matern(np.log1p(catch["value"]), None, sites)
    assert fit.ratio == pytest.approx(7.94 if crs else 7.74, rel=0.05)
