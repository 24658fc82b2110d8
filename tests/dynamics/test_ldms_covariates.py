"""Covariates in LDMS, against dense algebra and known truths."""

import pickle

import numpy as np
import pandas as pd
import pytest
from ldms_covariates import SLOPE, driven
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse, stats

from pysal_aniso import LDMS, AnisoWarning
from pysal_aniso.dynamics.increments import Increments
from pysal_aniso.dynamics.inference.reversion_bias import invented_steps


@pytest.fixture(scope="module")
def w(rook):
    return sparse.csr_array(rook(7).sparse)


@pytest.mark.parametrize(
    "relative, log, adaptive",
    [
        (True, False, False),
        (True, True, True),
        (False, False, True),
        (False, True, False),
    ],
)
def test_slopes_and_field_equal_dense_algebra(
    income, states_graph, dense_w, dense_weights, relative, log, adaptive
):
    table = income.loc[:, 1975:1990].drop(columns=[1979, 1984, 1985])
    years, rng = table.columns.to_numpy(), np.random.default_rng(0)
    varying = table.rank() / 48 + rng.normal(size=table.shape) + 0.1 * years
    fixed = pd.Series(1e6 * rng.normal(size=48), table.index)
    group = pd.Series(rng.choice(["b", "a", "c"], 48), table.index)
    x = {"v": varying.iloc[::-1, ::-1], "f": fixed.sort_values(), "g": group}
    options = {"relative": relative, "log": log, "adaptive": adaptive, "grid": 8}
    model = LDMS(table, states_graph, 3, x=x, **options)

    level = (table / table.mean() if relative else table).to_numpy(float)
    y = np.log(level) if log else level
    X = np.dstack(
        np.broadcast_arrays(
            varying, *np.c_[fixed, group == "b", group == "c"].T[..., None]
        )
    )
    if relative:
        X = X - ((level[..., None] if log else 1) * X).mean(axis=0)
    starts, ends = np.nonzero(years[:, None] + 3 == years)
    gaps = np.diff(years)
    X = np.stack([np.average(X[:, a:b], 1, gaps[a:b]) for a, b in zip(starts, ends)], 1)
    X = X if relative else X - X.mean(axis=(0, 1))
    origins = np.c_[y[:, starts].ravel(), (dense_w @ y)[:, starts].ravel()]
    dy = (y[:, ends] - y[:, starts]) / 3
    rest = np.eye(dy.size) - dense_weights(origins, origins, model.bandwidth, adaptive)
    slopes = np.linalg.lstsq(rest @ X.reshape(-1, 4), rest @ dy.ravel(), rcond=None)[0]
    assert list(model.effects.index) == ["v", "f", "g[T.b]", "g[T.c]"]
    assert_allclose(model.effects["coefficient"], slopes, rtol=1e-7)
    net = dy - X @ slopes
    net = np.c_[net.ravel(), (dense_w @ net).ravel()]
    points = model.field[["y", "wy"]].to_numpy()
    points = np.log(points) if log else points
    field = dense_weights(points, origins, model.bandwidth, adaptive) @ net
    close = {"rtol": 1e-7, "atol": 1e-9 * np.abs(dy).max()}
    assert_allclose(model.field[["dy", "dwy"]], field, **close)
    assert_allclose(model.vectors[["dy_net", "dwy_net"]], net, **close)
    assert_allclose(model.vectors["dy"], dy.ravel(), **close)


def test_a_covariate_that_drives_growth_leaves_no_movement(w):
    rng, marked, covered = np.random.default_rng(0), [], []
    for _ in range(30):
        Y, x = driven(rng, w)
        plain, net = (LDMS(Y, w, x=given, log=True, grid=10) for given in (None, x))
        tests = (
            plain.bootstrap(99, seed=0),
            net.bootstrap(99, seed=0),
            net.permute(99, 0),
        )
        marked.append(np.column_stack([t.table["p_y"].dropna() <= 0.05 for t in tests]))
        low, high = net.effects.loc["x1", ["ci_lower", "ci_upper"]]
        covered.append(0 < low < SLOPE < high)
    plain, *net = np.vstack(marked).mean(axis=0)
    assert plain > 0.25 and max(net) <= 0.07 and np.mean(covered) >= 0.9


def test_the_convergence_that_fixed_covariates_invent_is_known(walks, w):
    groups = pd.Series(np.arange(49) % 16, dtype="category")
    dummies = np.repeat(np.eye(16)[groups], 22, axis=0)
    seen, expected = [], []
    for seed in range(40):  # random walks, which do not converge
        model = LDMS(walks(seed), w, 5, x=groups, grid=3, log=False)
        origins = model.vectors[["y", "wy"]].to_numpy()
        dy = model.vectors["dy"].to_numpy()
        seen.append(np.linalg.lstsq(np.c_[origins, dummies], dy, rcond=None)[0][0])
        invented = invented_steps(Increments(model._field), shocks_decay=False)
        steps = invented[:, :22].ravel()
        expected.append(np.linalg.lstsq(origins - 1, steps, rcond=None)[0][0])
    assert stats.ttest_1samp(seen, 0).statistic < -4
    assert np.mean(expected) == pytest.approx(np.mean(seen), rel=0.25)


def test_errors_match_the_spread_of_the_slopes(w):
    rng, rows = np.random.default_rng(1), []
    for _ in range(100):
        Y, x = driven(rng, w, 12, memory=0.8, shared=0.9)
        rows.append(LDMS(Y, w, 2, x=x, log=True, grid=3).effects.iloc[0])
    effects = pd.DataFrame(rows)
    assert 0.85 < effects["std_err"].mean() / effects["coefficient"].std() < 1.4
    assert ((effects["p_value"] < 0.05) == (effects["ci_lower"] > 0)).all()


def test_conditional_convergence_shows_only_net_of_x(w):
    rng = np.random.default_rng(2)
    x = rng.normal(size=49)
    y = [0.1 * x]  # each unit starts at its own steady state
    for _ in range(40):
        y.append(0.8 * y[-1] + 0.02 * x + rng.normal(0, 0.02, 49))
    Y = np.exp(np.transpose(y))
    plain, net = (LDMS(Y, w, 1, x=given, log=True, grid=12) for given in (None, x))
    poor = [[0.9, 1.0]]
    assert net.predict(poor)[0, 0] > 0.01 > 2 * plain.predict(poor)[0, 0]
    attractors = net.attractors()
    assert_allclose(attractors.table.loc[0, ["y", "wy"]], 1, atol=0.03)
    assert 2.5 < attractors.table.loc[0, "half_life"] < 8  # log 2 / 0.2, flattened
    assert "net of 'x1'" in repr(attractors)


@pytest.fixture(scope="module")
def exact(walks, w):
    """A panel that x moves with no error, and its fit."""
    x = np.random.default_rng(0).normal(size=(49, 10))
    x[:, :-1] -= x[:, :-1].mean()
    Y = walks(0, 49, 1) + 0.01 * (x.cumsum(axis=1) - x)
    Y, x = (pd.DataFrame(part, columns=range(2000, 2020, 2)) for part in (Y, x))
    return Y, x, LDMS(Y, w, 2, x={"aid": x}, relative=False, grid=8, log=False)


def test_nothing_is_left_to_test_where_x_explains_all(exact):
    model = exact[2]
    assert_allclose(model.effects.iloc[0, [0, 2, 3]], 0.005)  # a year
    for test in model.bootstrap(19, seed=0), model.permute(19, seed=0):
        assert (test.table["p_y"].dropna() == 1).all()


@pytest.mark.parametrize("resample", ["periods", "vectors"])
def test_forecasts_follow_future_x_or_hold_the_last(exact, resample):
    Y, x, model = exact
    later = pd.DataFrame(np.arange(98).reshape(49, 2) / 50, columns=[2020, 2022])
    path = pd.concat([x[2018], later], axis=1)
    for future, total, is_held in [
        (None, 3 * x[2018], True),
        ({"aid": later}, x[2018] + later.sum(axis=1), False),
        (later.stack().rename("aid"), x[2018] + later.sum(axis=1), False),
        (path.to_numpy(), path.sum(axis=1), False),
        (pd.concat([x, later], axis=1), path.sum(axis=1), False),
        (later[[2020]], x[2018] + 2 * later[2020], True),
        (later[[2022]], 2 * x[2018] + later[2022], True),
        (later[2022].rename("aid"), 3 * later[2022], False),
    ]:
        forecast = model.forecast(3, 3, 0, x=future, hold=is_held, resample=resample)
        for draws in forecast.draws, forecast.kernel_draws:
            assert_allclose(draws.iloc[0], Y[2018] + 0.01 * total, atol=1e-9)
        assert ("Held at the last" in " ".join(repr(forecast).split())) == is_held
        if is_held:
            with pytest.raises(ValueError, match="future values of 'aid'.*hold=True"):
                model.forecast(3, 3, x=future)
    assert "Held" not in repr(model.forecast(1, 3))  # that step needs x of 2018 alone


def test_bad_future_values(exact, w):
    Y, x, model = exact
    for future, words in [
        ({"help": x}, "must name covariates of the fit, 'aid'"),
        (x[[2018]].rename(columns={2018: 2020}), "no period that the forecast uses"),
        (x[2018].where(x.index != 3).rename("aid"), "missing.*rows 3"),
        (np.ones((49, 4)), "4 columns for 1 period"),
    ]:
        with pytest.raises(ValueError, match=words):
            model.forecast(1, 3, x=future)
    with pytest.raises(ValueError, match="no covariates"):
        LDMS(Y, w, 2, grid=3).forecast(x=x)


def test_forecasts_carry_the_error_of_the_slope(w):
    Y, x = driven(np.random.default_rng(0), w, memory=0.9)
    model = LDMS(Y, w, 1, x=x, log=True, relative=False, grid=8)
    far = np.where(np.arange(49) == 0, 1000.0, 0)
    growth = np.log(model.forecast(1, 600, seed=0, x=far).draws[0] / Y[0, -1])
    effect = model.effects.iloc[0]
    assert growth.mean() == pytest.approx(1000 * effect["coefficient"], rel=0.02)
    assert growth.std() == pytest.approx(1000 * effect["std_err"], rel=0.12)


def test_backtests_see_later_x_only_if_told(exact, w):
    Y, x, model = exact
    told = model.backtest(2, 3, seed=0, x="observed")
    assert told.table.loc["ldms", "crps"] < 1e-9
    changed = x.copy()
    changed[2016] *= -5
    other = LDMS(Y, w, 2, x={"aid": changed}, relative=False, grid=8, log=False)
    held = model.backtest(2, 3, seed=0)
    assert_frame_equal(held.scores, other.backtest(2, 3, seed=0).scores)
    assert held.table.loc["ldms", "crps"] > 0.005 and "held the" in repr(held)


@pytest.mark.parametrize("resample", ["units", "vectors"])
def test_other_bootstraps_allow_for_the_slopes(walks, w, resample):
    # The field is exactly zero but for the error of a slope that is hard to estimate.
    rng, marked = np.random.default_rng(99), []
    for seed in range(25):
        Y = walks(seed, 49, 2)
        x = stats.zscore(Y[:, 0]) + 0.25 * rng.normal(size=49)
        with pytest.warns(AnisoWarning, match="one step.*no interval"):
            model = LDMS(Y, w, 1, x=x, grid=8, log=False)
        marked.append(model.bootstrap(99, resample, seed).table["p_y"].dropna() <= 0.05)
    assert model.effects.iloc[0, 1:].isna().all()
    assert np.concatenate(marked).mean() < 0.07


def test_shuffled_maps_take_x_along(exact):
    table = exact[2].permute(19, seed=0, resample="units", min_units=3).table
    assert table["p_y"].notna().any() and (table[["p_y", "p_wy"]].dropna() == 1).all(
        axis=None
    )


def test_results_pickle_and_show_the_slopes(exact, ldms):
    copy = pickle.loads(pickle.dumps(exact[2]))
    assert "aid" in repr(copy) and "ci_lower" in copy._repr_html_()
    assert ldms.effects.empty and "ci_lower" in ldms.effects
