"""Cross-validation, against dense algebra and against fits that a user could make."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import pysal_aniso as aniso
from dense import MODELS, Dense, parameters, triangulation
from fields import covariance, draw, in_utm, uniform
from pysal_aniso.regression.models.cross_validated import prediction_gain
from pysal_aniso.regression.results.result import fit_of
from pysal_aniso.regression.validation.counts import eta_given_others

pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
ROWS = ["directional", "isotropic", "non-spatial"]


@pytest.fixture(scope="module")
def sample():
    """Shuffled rows, so that the caller's order is not that of the weights."""
    cells, graph = aniso.simulators.voronoi_design(90, seed=3)
    axes = aniso.AxisWeights(graph, cells)
    rng = np.random.default_rng(0)
    cells["y"] = aniso.simulators.simulate(axes, {"W-E": 0.8}, cells["x"], seed=1)
    cells["region"] = rng.choice(["north", "south", "east"], 90)
    return cells, axes, cells.drop(columns="geometry").sample(frac=1, random_state=0)


def textbook(name):
    return {} if name in ("error", "car") else {"unit_free": False}


def scores(errors, spread):
    """RMSE, CRPS as the integral that defines it, and coverage."""
    z, grid = errors / spread, np.linspace(-9, 9, 18001)[:, None]
    crps = spread * ((stats.norm.cdf(grid) - (grid >= z)) ** 2).sum(axis=0) * 1e-3
    return np.sqrt(np.mean(errors**2)), crps.mean(), np.mean(abs(z) < 1.959964)


def one_at_a_time(deviations, matrix, place=None):
    """By deleting each place's rows and columns, without the precision matrix."""
    found, place = [], np.arange(len(matrix)) if place is None else place
    for unit in range(len(matrix)):
        rest = place != place[unit]
        weights = np.linalg.solve(matrix[rest][:, rest], matrix[rest, unit])
        variance = matrix[unit, unit] - weights @ matrix[rest, unit]
        found.append([deviations[unit] - weights @ deviations[rest], variance**0.5])
    return np.transpose(found)


def assert_row(row, errors, spread):
    rmse, crps, coverage = scores(errors, spread)
    assert_allclose(row[["rmse", "coverage"]], [rmse, coverage], 1e-6)
    assert row["crps"] == pytest.approx(crps, rel=1e-3)


@pytest.mark.parametrize("name", MODELS)
def test_leaving_one_out_equals_dense_algebra(name):
    plots, graph = aniso.datasets.load_wheat()
    plots = plots[:75].assign(x=np.random.default_rng(0).normal(size=75))
    graph = graph.subgraph(plots.index).transform("b")
    axes = aniso.AxisWeights(graph, plots)
    fit = MODELS[name](plots["yield"], plots[["x"]], axes, **textbook(name))
    table, y = fit.cross_validate(), plots["yield"].to_numpy()
    terms = np.array([axes.sparse(term).toarray() for term in axes.names])
    whole = terms.sum(axis=0)[None]
    for row, model, own in zip(ROWS, [fit, fit.isotropic], [terms, whole]):
        dense = Dense(name, fit.x, own, whole, np.ones(75))
        mean, matrix = dense.moments(parameters(model))
        assert_row(table.loc[row], *one_at_a_time(y - mean, matrix))
    residuals = y - fit.x @ np.linalg.lstsq(fit.x, y, rcond=None)[0]
    assert_row(table.loc["non-spatial"], residuals, residuals.std())
    assert list(table.index) == ROWS
    assert_allclose(table["difference"], table["rmse"] - table["rmse"].iloc[1])


@pytest.mark.parametrize("places", [70, 40], ids=["distinct", "repeated"])
def test_leaving_one_out_of_a_field_equals_dense_algebra(places):
    xy = uniform(places)[np.arange(70) % places]
    data = in_utm(xy, y=draw(xy, nu=1.5, reach=0.8))
    fit = aniso.ML_Matern(data["y"], None, data, smoothness=1.5, neighbours=69)
    table, metres = fit.cross_validate(), data.get_coordinates().to_numpy()
    for row, model in zip(ROWS, [fit, fit.isotropic]):
        given = model.u[:, 0], covariance(model, metres)
        assert_row(table.loc[row], *one_at_a_time(*given, np.arange(70) % places))
        assert_allclose(model.e_filtered[:, 0], one_at_a_time(*given)[0], atol=1e-6)


@pytest.fixture(scope="module")
def replicated():
    """Three units at each of 40 places, which share most of their value."""
    place, rng = np.arange(120) % 40, np.random.default_rng(0)
    xy = uniform(40)
    y = draw(xy, ratio=1, nugget=0.5)[place] + 0.1 * rng.normal(size=120)
    data = in_utm(xy[place], y=y, cases=rng.poisson(np.exp(3 + 0.6 * y)))
    links = triangulation(40, np.random.default_rng(40))[1] * 0.2 + np.eye(40)
    links = links[place][:, place] - np.eye(120)
    options = {"coincident": "directionless"}
    w = aniso.FourierWeights(sparse.csr_array(links), data, ["cos2"], **options)
    return data, w, place


@pytest.mark.parametrize("name", ["error", "mess"])
def test_a_model_on_weights_leaves_out_the_whole_place(replicated, name):
    data, w, place = replicated
    fit = MODELS[name](data["y"], None, w, **textbook(name))
    terms = np.array([w.sparse(term).toarray() for term in w.names])
    mean, matrix = Dense(name, fit.x, terms).moments(parameters(fit))
    expected = one_at_a_time(data["y"].to_numpy() - mean, matrix, place)
    assert_row(fit.cross_validate().loc["directional"], *expected)


@pytest.mark.parametrize("name", ["ML_Matern", "ML_CAR"])
def test_counts_at_one_place_do_not_predict_each_other(replicated, name):
    data, w, place = replicated
    where = w if name == "ML_CAR" else data
    fit = getattr(aniso, name)(data["cases"], None, where, family="poisson")
    latent = fit._count_output().latent
    model, trend = latent.model(), latent.model().trend
    field = model.sig2 * np.linalg.inv(
        model.precision.times(np.eye(model.prior.pattern.n))
    )
    matrix = field[model.prior.place][:, model.prior.place]
    matrix += np.diag(model.nugget + latent.working_noise)
    errors, spread = one_at_a_time(latent.working_response - trend, matrix, place)
    found = eta_given_others(latent, place)
    assert_allclose(found.mean, latent.working_response - errors, atol=0.04)
    assert_allclose(found.variance, spread**2 - latent.working_noise, 1e-5)
    table = fit.cross_validate()
    assert table["rmse"].iloc[0] > 0.7 * table.loc["non-spatial", "rmse"]


def test_folds_that_part_a_place_say_so(replicated):
    data, w, _ = replicated
    with pytest.warns(aniso.AnisoWarning, match="part the units of 40 places"):
        aniso.ML_Error(data["y"], None, w).cross_validate(np.arange(120) % 7)


@pytest.mark.parametrize("first", ["a", "z"], ids=["reference", "other"])
@pytest.mark.parametrize("name", ["field", "durbin", "poisson field", "poisson car"])
def test_a_class_in_one_fold_is_left_out_of_the_scores(sample, name, first):
    cells, axes, _ = sample
    folds, rng = np.arange(90) % 3, np.random.default_rng(0)
    soil = np.where(np.arange(90) % 18 == 0, first, rng.choice(["m", "n"], 90))
    data = cells.assign(soil=soil, cases=rng.poisson(np.exp(2 + cells["y"] / 5)))
    data["y"] += 50 * (soil == first)
    if "poisson" in name:  # what the other folds have of the class has no cases
        data.loc[data.index[1], ["soil", "cases"]] = first, 0
    fit = {
        "field": lambda: aniso.ML_Matern.from_formula("y ~ soil", data, smoothness=1),
        "durbin": lambda: aniso.ML_Error.from_formula(
            "y ~ soil", data, axes, slx_lags=1
        ),
        "poisson field": lambda: aniso.ML_Matern.from_formula(
            "cases ~ soil", data, family="poisson", smoothness=1, anisotropic=False
        ),
        "poisson car": lambda: aniso.ML_CAR.from_formula(
            "cases ~ soil", data, axes, family="poisson"
        ),
    }[name]()
    count = r"\d+" if name == "durbin" else 5  # its lag reaches the neighbours
    with pytest.warns(aniso.DroppedDataWarning, match=f"leave out {count} units"):
        table = fit.cross_validate(folds)
    assert table.notna().all(axis=None) and table["rmse"].max() < 6


@pytest.mark.parametrize("name", ["lag", "error", "car"])
def test_a_fold_is_predicted_as_if_its_y_were_missing(sample, name):
    _, axes, data = sample
    model, parts = MODELS[name], []
    for region in data["region"].unique():
        y = data["y"].mask(data["region"] == region)
        fit = model(y, data[["x"]], axes, missing="drop", **textbook(name))
        parts.append(fit.predict(kind="conditional"))
    found = pd.concat(parts).loc[data.index]
    fit = model(data["y"], data[["x"]], axes, **textbook(name))
    table = fit.cross_validate(data["region"])
    errors = (data["y"] - found["prediction"]).to_numpy()
    assert_row(table.loc["directional"], errors, found["std_err"].to_numpy())
    for labels in data["region"].sort_index(), data["region"].tolist():
        pd.testing.assert_frame_equal(fit.cross_validate(labels), table, rtol=1e-9)


def test_a_fold_of_a_field_is_kriged_from_a_new_fit(soil, fit):
    formula, parts = "np.log(zinc) ~ height", []
    for kind in 1, 2, 3:
        rest = soil[soil["kind"] != kind]
        own = aniso.ML_Matern.from_formula(formula, rest, smoothness=1.5, robust=None)
        parts.append(own.predict(soil[soil["kind"] == kind]))
    found = pd.concat(parts).loc[soil.index]
    expected = scores((soil["level"] - found["mean"]).values, found["std_err"].values)
    row = fit.cross_validate(soil["kind"]).loc["directional"]
    assert_allclose(row[["rmse", "crps", "coverage"]], expected, 0.01)


def test_blocks_are_harder_than_single_units_and_follow_the_seed(fit):
    blocks = fit.cross_validate(4, seed=1)
    assert (blocks["rmse"][:2] > 1.2 * fit.cross_validate()["rmse"][:2]).all()
    assert blocks.equals(fit.cross_validate(4, seed=1))
    assert list(fit.isotropic.cross_validate().index) == ROWS[1:]


def test_coefficients_that_the_whole_map_cannot_take_are_scaled_down(sample):
    cells, _, _ = sample
    graph = aniso.simulators.voronoi_design(90, seed=3)[1].transform("b")
    centres = cells.centroid
    y = np.sin(3 * centres.x) + 0.05 * cells["x"]
    fit = aniso.ML_CAR(y, None, aniso.AxisWeights(graph, cells))
    with pytest.warns(aniso.BoundaryWarning, match="scaled down"):
        table = fit.cross_validate(cells["region"])
    assert table["rmse"].iloc[0] < 0.7 * table["rmse"].iloc[2]


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("name", ["ML_Matern", "ML_CAR"])
def test_families_predict_counts(sample, name, family):
    cells, axes, _ = sample
    rng, xy = np.random.default_rng(0), cells.centroid.get_coordinates().to_numpy()
    eta, size = 0.6 * draw(xy, nu=1.5, reach=0.8) - 1, rng.integers(30, 90, 90)
    if family == "poisson":
        y, options = rng.poisson(size * np.exp(eta)), {"offset": np.log(size)}
    else:
        y, options = rng.binomial(size, 1 / (1 + np.exp(-eta))), {"trials": size}
    if name == "ML_CAR":
        fit = aniso.ML_CAR(y, None, axes, family=family, **options)
    else:
        fit = aniso.ML_Matern(y, None, cells, family=family, smoothness=1.5, **options)
    single, folds = fit.cross_validate(), fit.cross_validate(np.arange(90) % 3)
    # A unit's own count must not leak into its prediction.
    assert 0.75 < single["rmse"].iloc[1] / folds["rmse"].iloc[1] < 1.05
    # A fold cuts a third of the units' links, so a CAR then gains little.
    for table, share in (single, 0.95), (folds, 1 if name == "ML_CAR" else 0.95):
        assert table["crps"].iloc[1] < share * table["crps"].iloc[2]
    assert single["coverage"].between(0.9, 0.99).all()


def test_a_gain_is_claimed_only_where_there_is_one():
    plots, graph = aniso.datasets.load_wheat()
    field = aniso.ML_Matern(plots["yield"], None, plots, smoothness=0.5)
    gain, table = prediction_gain(field), field.cross_validate()
    raw = 1 - table["rmse"].iloc[0] / table["rmse"].iloc[1]
    assert gain.improves and raw - 0.02 < gain.gain < raw
    assert not prediction_gain(field, found_direction=False).improves
    assert prediction_gain(field.isotropic) is None

    axes = aniso.AxisWeights(graph, plots)
    samples = aniso.ML_CAR(plots["yield"], None, axes).isotropic.simulate(40, seed=0)
    fits = (fit_of(aniso.ML_CAR(y, None, axes)) for _, y in samples.items())
    assert sum(prediction_gain(fit).improves for fit in fits) <= 2


def test_many_directional_terms_gain_nothing_on_isotropic_data(sample):
    cells, axes, _ = sample
    sectors = aniso.SectorWeights(sum(map(axes.sparse, axes.names)), cells, 8)
    samples = aniso.ML_Lag(cells["y"], cells["x"], axes).isotropic.simulate(20, seed=0)
    rows = pd.DataFrame(
        aniso.ML_Lag(y, cells["x"], sectors).cross_validate().iloc[0]
        for _, y in samples.items()
    )
    assert rows["difference"].mean() > 0
    assert (rows["difference"] < -2 * rows["difference_std_err"]).sum() <= 1


def test_many_regressors_do_not_flatter_the_default(sample):
    cells, axes, _ = sample
    noise = np.random.default_rng(0).normal(size=(90, 31))
    table = aniso.ML_Error(noise[:, 0], noise[:, 1:], axes).cross_validate()
    assert (table["rmse"] > 1.1 * noise[:, 0].std()).all()


def test_bad_folds_and_other_estimators_are_refused(sample):
    cells, axes, data = sample
    fit = aniso.ML_Lag.from_formula("y ~ x + C(region)", data, axes)
    for folds, words in [
        (1, "at least 2"),
        (91, "cannot make 91 blocks"),
        ("region", "a label for each unit"),
        (["a"] * 90, "one label"),
        (data["region"].mask(data["x"] > 1), "no label in rows"),
        (data["region"], "without fold"),
    ]:
        with pytest.raises((TypeError, ValueError), match=words):
            fit.cross_validate(folds)
    wide = fit.simulate(5, seed=0)
    for other in (
        aniso.GM_Lag(cells["y"], cells[["x"]], w=axes),
        aniso.GMM_Error(cells["y"], cells[["x"]], w=axes),
        aniso.ML_LagFE(wide, wide.to_numpy()[:, ::-1], axes),
        aniso.SpaceTime(wide, axes),
    ):
        with pytest.raises(NotImplementedError, match="no cross-validation.*ML_Lag"):
            other.cross_validate()
