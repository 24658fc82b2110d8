"""SpaceTime against dense algebra and known truths."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from scipy import optimize, stats
from scipy.spatial.distance import cdist

import pysal_aniso as aniso
from pysal_aniso.regression.estimators.spacetime.fit import fit_spacetime
from pysal_aniso.regression.models.spacetime import present_spacetime
from pysal_aniso.weights.directional import as_terms

pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
FROM_SOUTH_WEST = {"mean": 0.2, "cos1": -0.2, "sin1": -0.2}


@cache
def world(n):
    xy = np.random.default_rng(n).random((n, 2))
    graph = Graph.build_knn(xy, 5).transform("r")
    root = np.linalg.cholesky(np.exp(-cdist(xy, xy) * np.sqrt(n)))
    return xy, graph, aniso.FourierWeights(graph, xy, 1), (0.5 + xy[:, :1]) * root


def simulate(n, periods, g=FROM_SOUTH_WEST, seed=0, delay=1, push=0.0):
    """Own lag 0.4, unit effects, unequal variances, correlated and common shocks."""
    _, _, w, root = world(n)
    rng, total = np.random.default_rng(seed), periods + 20
    y = root @ rng.normal(size=(n, total)) + rng.normal(size=(n, 1))
    y += 0.5 * rng.normal(size=total)
    y[:, 20:] += push
    spread = sum(value * w.sparse(name) for name, value in g.items())
    for t in range(delay, total):
        y[:, t] += 0.4 * y[:, t - 1] + spread @ y[:, t - delay]
    return y[:, 20:], w


def turn(angle, other):
    return abs((angle - other + 180) % 360 - 180)


def covers(interval, angle):
    return (angle - interval[0]) % 360 <= interval[1] - interval[0]


def dense_terms(w):
    return np.array([np.eye(w.n), *(w.sparse(name).toarray() for name in w)])


def test_the_score_equals_its_expectation_in_dense_algebra():
    n, rows = 30, 11
    y, w = simulate(n, rows + 1)
    model, terms = aniso.SpaceTime(y, w), dense_terms(w)
    *values, lam = model.params
    step = np.tensordot(values, terms, 1)
    centre = np.eye(rows) - 1 / rows
    u = (y[:, 1:] - step @ y[:, :-1]) @ centre
    operator = np.eye(n) - lam * terms[1]
    common = np.eye(n) + model._fit.estimate.shocks.common
    precision = operator.T @ np.linalg.solve(common, operator)
    scores = [np.sum(term @ y[:, :-1] * (precision @ u)) for term in terms]
    carried = sum(
        (rows - h) * np.linalg.matrix_power(step, h - 1) for h in range(1, rows)
    )
    covariance = u @ u.T / (rows - 1)
    expected = -np.einsum("kij,ji->k", terms, carried @ covariance @ precision) / rows
    assert scores == pytest.approx(expected, abs=0.003 * abs(expected[0]))

    def loss(lam):
        operator = np.eye(n) - lam * terms[1]
        squares = np.sum((operator @ u) ** 2)
        return n / 2 * np.log(squares) - np.linalg.slogdet(operator)[1]

    assert lam == pytest.approx(optimize.fminbound(loss, 0, 0.99), abs=0.015)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_the_bias_of_a_short_panel_is_removed(missing):
    found = []
    for seed in range(6):
        y, w = simulate(500, 9, seed=seed)
        y[np.random.default_rng(seed).random(y.shape) < missing] = np.nan
        found.append(aniso.SpaceTime(y, w).params.iloc[:4])
    # Without the correction the own lag is near 0.2.
    assert np.mean(found, axis=0) == pytest.approx([0.4, 0.2, -0.2, -0.2], abs=0.05)


def test_size_and_coverage_with_ten_periods():
    rejected, covered, bounded = [], [], []
    for seed in range(40):
        null = aniso.SpaceTime(*simulate(12, 10, {"mean": 0.3}, seed))
        rejected.append(null.travel_test().p_value < 0.05)
        assert rejected[-1] or null.source_interval == (0, 360)
        interval = aniso.SpaceTime(*simulate(100, 10, seed=seed)).source_interval
        covered.append(covers(interval, 225))
        bounded.append(interval != (0, 360))
    assert np.mean(rejected) <= 0.1
    assert np.mean(covered) >= 0.87 and np.mean(bounded) > 0.4


def test_the_links_interval_is_fiellers_and_their_test_hotellings():
    model = aniso.SpaceTime(*simulate(300, 10, {"cos1": 0.4}))
    links = model._fit.travel
    g, covariance = model.params.to_numpy()[2:4], model.vm[2:4, 2:4]
    lower, upper = model.source_interval
    assert lower < model.source < upper and (lower < 0 or upper > 360)
    for angle in np.radians([links.bearing.lower, links.bearing.upper]):
        across = np.array([-np.sin(angle), np.cos(angle)])
        t = across @ g / np.sqrt(across @ covariance @ across)
        assert abs(t) == pytest.approx(stats.t.ppf(0.975, 8))
    wald = g @ np.linalg.solve(covariance, g)
    p_value = stats.f.sf(wald * 7 / 16, 2, 7)
    assert links.test_of(links.odd, "").p_value == pytest.approx(p_value)
    assert model.scales.loc["links", "p_adjusted"] >= p_value / 0.7 * (1 - 1e-9)
    margin = model.conf_int(0.1)["ci_upper"] - model.params
    assert margin.to_numpy() == pytest.approx(stats.t.ppf(0.95, 8) * model.std_err)


def test_turning_the_map_or_changing_the_unit_changes_nothing_else():
    (y, w), (xy, graph, *_) = simulate(40, 30), world(40)
    y[np.random.default_rng(0).random(y.shape) < 0.2] = np.nan
    turned = aniso.FourierWeights(graph, xy @ [[0.6, 0.8], [-0.8, 0.6]], 1)
    first, second = aniso.SpaceTime(y, w), aniso.SpaceTime(1e-6 * y + 1, turned)
    angle = np.degrees(np.arctan2(0.8, 0.6))
    assert turn(second.source, first.source + angle) < 1e-4
    statistic = pytest.approx(first.travel_test().statistic, rel=1e-4)
    assert second.travel_test().statistic == statistic


def test_gaps_on_one_side_neither_fake_nor_turn_travel():
    rng, west = np.random.default_rng(0), world(100)[0][:, :1] < 0.5
    gaps = np.repeat(rng.random((100, 200)), 3, axis=1) < 0.4 * west
    gaps[:, 100:110] = True
    y, w = simulate(100, 600, {"mean": 0.5})
    null = aniso.SpaceTime(np.where(gaps, np.nan, y), w)
    assert null.params.iloc[:4].tolist() == pytest.approx([0.4, 0.5, 0, 0], abs=0.025)
    y, w = simulate(100, 600)
    whole, partial = (
        aniso.SpaceTime(y, w),
        aniso.SpaceTime(np.where(gaps, np.nan, y), w),
    )
    assert turn(partial.source, whole.source) < 4


def test_travel_that_takes_two_periods():
    model = aniso.SpaceTime(*simulate(300, 100, delay=2), lags=2)
    truth = [0.4, 0, 0, 0, 0, 0.2, -0.2, -0.2]
    assert model.params.iloc[:8].tolist() == pytest.approx(truth, abs=0.08)
    assert model.travel_test().df == 4 and turn(model.source, 225) < 15


def test_other_weights():
    (y, _), (xy, graph, *_) = simulate(100, 100), world(100)
    for w in aniso.SectorWeights(graph, xy, 8), aniso.FourierWeights(graph, xy, 3):
        model = aniso.SpaceTime(y, w)
        assert turn(model.source, 225) < 15 and model.travel_test().df == 4
    for w in graph, aniso.AxisWeights(graph, xy), aniso.SectorWeights(graph, xy, 3):
        model = aniso.SpaceTime(y, w)
        assert model.source is model.source_interval is None
        assert "cannot show travel" in model.summary
        with pytest.raises(ValueError, match="from its opposite"):
            model.travel_test()


@pytest.fixture(scope="module")
def with_regressor():
    rain = np.random.default_rng(1).normal(size=(40, 42))
    y, w = simulate(40, 42, push=2 * rain)
    keys = pd.MultiIndex.from_product([range(40), range(1980, 2022)], names=["i", "t"])
    long = pd.DataFrame({"y": y.ravel(), "rain": rain.ravel()}, keys).reset_index()
    return y, rain, w, long.sample(frac=1, random_state=0)


def test_regressors_in_every_layout_and_absent_periods(with_regressor):
    y, rain, w, long = with_regressor
    y, long = y.copy(), long[long["t"] != 1990]
    y[:, 10] = np.nan
    wide = aniso.SpaceTime(y, w, rain)
    assert wide.params["x1"] == pytest.approx(2, abs=0.06)
    keys = {"unit": "i", "period": "t", "value": "y"}
    indexed, table = long.set_index(["i", "t"]), long.pivot(index="i", columns="t")
    forms = "rain", ["rain"], long[["rain"]][::-1], long["rain"].to_numpy()
    models = [aniso.SpaceTime(long, w, x, **keys) for x in forms] + [
        aniso.SpaceTime(long, w, long[["t", "i", "rain"]][::-1], **keys),
        aniso.SpaceTime(indexed["y"], w, indexed[["rain"]][::-1]),
        aniso.SpaceTime(table["y"], w, {"rain": table["rain"].iloc[::-1, ::-1]}),
        aniso.SpaceTime(y, w, [rain]),
        aniso.SpaceTime(y, w, rain[..., None]),
    ]
    with pytest.warns(aniso.AnisoWarning, match="sorted by label"):
        models.append(aniso.SpaceTime(table["y"].iloc[:, ::-1], w, table["rain"]))
    for model in models:
        assert model.betas == pytest.approx(wide.betas)


def test_forecasts_follow_the_model(with_regressor):
    y, rain, w, long = with_regressor
    past, coming = long[long["t"] < 2020], long[long["t"] >= 2020]
    model = aniso.SpaceTime(past, w, "rain", unit="i", period="t", value="y")
    *values, slope, _ = model.params
    step = np.tensordot(values, dense_terms(w), 1)
    u = y[:, 1:40] - step @ y[:, :39] - slope * rain[:, 1:40]
    first = u.mean(axis=1) + step @ y[:, 39] + slope * rain[:, 40]
    second = u.mean(axis=1) + step @ first + slope * rain[:, 41]
    forecast = model.forecast(2, coming).sort_index()
    assert (
        pytest.approx(np.array([first, second]))
        == forecast["mean"].unstack().to_numpy().T
    )
    shocks = np.cov(u)
    variances = np.diag(shocks), np.diag(shocks + step @ shocks @ step.T)
    ratio = forecast["std_err"].unstack().to_numpy().T / np.sqrt(variances)
    assert ((ratio > 1.01) & (ratio < 1.12)).all()
    assert model.shock(7, 2)[2].sort_index().to_numpy() == pytest.approx(
        (step @ step)[:, 7]
    )
    with pytest.raises(ValueError, match="'rain'"):
        model.forecast(2)


def test_a_forecast_from_a_gap_is_less_sure():
    y, w = simulate(40, 100, {"mean": 0.4})
    whole = aniso.SpaceTime(y, w).forecast()
    y[10:20, -2:] = y[5] = np.nan
    with pytest.warns(aniso.DroppedDataWarning, match=r"1 unit \(5\)"):
        forecast = aniso.SpaceTime(y, w).forecast()
    assert forecast.loc[5].isna().all(axis=None) and forecast.isna().sum().max() == 1
    ratio = (forecast["std_err"] / whole["std_err"]).to_numpy()
    assert ratio[10:20].mean() > 1.08 > ratio[20:].mean()


@pytest.mark.parametrize("steps", [1, 3])
def test_the_backtest_prefers_the_true_model_and_its_intervals_cover(steps):
    y, w = simulate(40, 300, {"mean": 0.2, "cos1": 0.4})
    y[np.random.default_rng(0).random(y.shape) < 0.1] = np.nan
    table = aniso.SpaceTime(y, w).backtest(steps, split=199)
    assert table["rmse"].is_monotonic_increasing
    assert table.loc["directional", "coverage"] == pytest.approx(0.95, abs=0.025)
    assert (table["forecasts"] == np.isfinite(y[:, 199 + steps :]).sum()).all()


def test_forecasts_carry_a_lasting_common_shock():
    y, w = simulate(40, 200)
    y += np.random.default_rng(0).normal(size=200).cumsum()
    scores = aniso.SpaceTime(y, w).backtest(split=149)
    assert scores.loc["directional", "rmse"] < 1.05 * scores.loc["no_change", "rmse"]


def test_a_unit_root_is_called_unstable():
    y, w = simulate(40, 60)
    with pytest.warns(aniso.BoundaryWarning, match="unstable"):
        aniso.SpaceTime(y.cumsum(axis=1), w)


def test_a_lasting_factor_of_unequal_weight_is_not_called_travel():
    rng, (xy, _, w, _) = np.random.default_rng(0), world(12)
    factor = np.convolve(rng.normal(size=2000), 0.7 ** np.arange(20), "same")
    y = np.exp(2 * xy[:, :1]) * factor + 3 * rng.normal(size=(12, 2000))
    model = aniso.SpaceTime(y, w)
    assert model.output["prob"].iloc[2:4].min() < 1e-6  # the odd terms are fooled
    assert model.travel_test().p_value > 0.05


@pytest.mark.filterwarnings("error")
def test_the_inner_entry_is_silent_and_gives_the_same_model():
    y, w = simulate(40, 60)
    model, terms = aniso.SpaceTime(y, w), as_terms(w)
    alignment = terms.neighbours.matched(None, 40, "Y")
    shown = present_spacetime(fit_spacetime(terms, y), alignment, "Y")
    assert shown.summary == model.summary and "south-west" in model.finding
    assert fit_spacetime(terms, y.cumsum(axis=1)).cautions


def test_bad_input_is_named():
    y, w = simulate(12, 20)
    frame = pd.DataFrame(y)
    cases = {
        "needs 4 consecutive periods": (y[:, :3], w),
        "does not change": (y[:, :1] + 0 * y, w),
        "'x1' cannot be told": (y, w, y[:, :1] + 0 * y),
        "exact function": (y, w, 2 * y),
        "must be units x periods": (y, w, y[:, 1:]),
        "infinite": (np.where(y == y.max(), np.inf, y), w),
        "not evenly spaced": (frame.rename(columns={19: 19.5}), w),
        "periods: 'area'": (frame.assign(area=1.0), w),
        "order of the periods": (
            frame.set_axis(list("abcdefghijklmnopqrst"), axis=1).stack(),
            w,
        ),
    }
    for words, arguments in cases.items():
        with pytest.raises(ValueError, match=words):
            aniso.SpaceTime(*arguments)
    with pytest.warns(aniso.AnisoWarning, match="codes such as"):
        aniso.SpaceTime(frame.rename(columns=lambda t: 199901 + t + 88 * (t > 11)), w)
    with pytest.warns(aniso.WeakIdentificationWarning, match="too few to test"):
        assert np.isnan(aniso.SpaceTime(y[:, :6], w, lags=2).travel_test().p_value)


def test_plots_point_with_and_against_the_travel():
    model, xy = aniso.SpaceTime(*simulate(100, 60)), world(100)[0]
    angles, f = model.plot().lines[0].get_data()
    assert turn(np.degrees(angles[np.argmax(f)]), model.source) < 15
    middle = np.hypot(*(xy - 0.5).T).argmin()
    dots = model.plot_shock(middle, steps=2)[1].collections[0]
    assert (dots.get_array().data @ (dots.get_offsets().data - xy[middle]) > 0).all()
