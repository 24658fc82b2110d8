import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from pysal_aniso import LDMS
from pysal_aniso.dynamics.forecasting.backtest import crps
from pysal_aniso.dynamics.forecasting.sampler import (
    build_sampler,
    draw_moves,
    locate_cells,
)
from pysal_aniso.dynamics.forecasting.stochastic_kernel import (
    draw_steps,
    fit_stochastic_kernel,
)


@pytest.fixture(scope="module")
def forecast(ldms):
    return ldms.forecast(3, 60, seed=0, alpha=0.1)


def test_every_replication_has_mean_one(forecast, dense_w, income):
    assert_allclose(forecast.draws.mean(axis=1), 1, rtol=1e-13)
    assert_allclose(forecast.kernel_draws.mean(axis=1), 1, rtol=1e-13)
    assert_allclose(forecast.lag_draws, forecast.draws.to_numpy() @ dense_w.T)
    assert forecast.horizon == 30 and forecast.draws.columns.equals(income.index)
    assert_allclose(forecast.table["observed"], income[2009] / income[2009].mean())
    assert_allclose(forecast.table["ci_upper"], forecast.draws.quantile(0.95))


def test_densities_equal_scipy(forecast):
    grid = forecast.density.index.to_numpy()

    def density(y):
        width = 0.9 * min(y.std(ddof=1), stats.iqr(y) / 1.34) * len(y) ** -0.2
        return stats.gaussian_kde(y, width / y.std(ddof=1))(grid)

    curves = [density(y) for y in forecast.draws.to_numpy()]
    expected = [
        density(forecast.table["observed"].to_numpy()),
        np.mean(curves, axis=0),
        *np.quantile(curves, [0.05, 0.95], axis=0),
        np.mean([density(y) for y in forecast.kernel_draws.to_numpy()], axis=0),
    ]
    assert_allclose(forecast.density.T, expected, atol=1e-5)


def test_a_far_outlier_keeps_its_mass(walks, rook):
    y = walks(0)
    y[5] += 300
    density = (
        LDMS(y, rook(7), relative=False, log=False).forecast(1, 20, seed=0).density
    )
    for name in ("observed", "mean"):
        mass = density[name] * np.diff(density.index).min()
        assert_allclose([mass.sum(), mass.loc[200:].sum()], [1, 1 / 49], atol=1e-4)


@pytest.mark.parametrize("adaptive", [False, True])
def test_draws_follow_the_nearest_estimated_point(income, states_graph, adaptive):
    model = LDMS(income, states_graph, grid=12, adaptive=adaptive, log=False)
    sampler = build_sampler(model._field)
    lattice = model.field.dropna()[["y", "wy"]].to_numpy()
    moves, evenly = model.vectors["dy"].to_numpy(), (np.arange(5000) + 0.5) / 5000
    for point in np.random.default_rng(0).uniform(0.4, 1.8, (40, 2)):
        nearest = lattice[np.linalg.norm(lattice - point, axis=1).argmin()]
        chances = model.probabilities(nearest).toarray()[0]
        y, wy = (np.full(5000, value) for value in point)
        places = locate_cells(sampler, y, wy, np.zeros(5000, np.int32))
        drawn = draw_moves(sampler, places, evenly)
        order = np.argsort(moves)
        counts = np.bincount(
            order[np.searchsorted(moves[order], drawn)], minlength=len(moves)
        )
        assert_allclose(counts / 5000, chances, atol=1.01 / 5000)


def test_a_table_by_runs_of_vectors_gives_the_same_draws(ldms, forecast, monkeypatch):
    assert build_sampler(ldms._field).run == 1
    monkeypatch.setattr("pysal_aniso.dynamics.forecasting.sampler._ENTRIES", 1000)
    monkeypatch.setattr("pysal_aniso.dynamics.forecasting.sampler._ENTRIES_A_VECTOR", 1)
    assert build_sampler(ldms._field).run > 4
    assert_array_equal(ldms.forecast(3, 60, seed=0, alpha=0.1).draws, forecast.draws)


def test_two_steps_equal_a_plain_simulation(ldms, income, dense_w):
    estimated = ldms.field.dropna()
    lattice = estimated[["y", "wy"]].to_numpy()
    cumulative = ldms.probabilities(lattice).toarray().cumsum(axis=1)
    moves, rng, ends = 10 * ldms.vectors["dy"].to_numpy(), np.random.default_rng(0), []
    for _ in range(500):
        y = (income[2009] / income[2009].mean()).to_numpy()
        for _ in range(2):
            gaps = np.c_[y, dense_w @ y][:, None] - lattice
            nearest = (gaps**2).sum(axis=2).argmin(axis=1)
            y = y + moves[(cumulative[nearest] < rng.random((48, 1))).sum(axis=1)]
            y = y / y.mean()
        ends.append(y)
    ours = ldms.forecast(2, 500, seed=0, resample="vectors").draws.to_numpy()
    assert stats.ks_2samp(ours, np.array(ends)).pvalue.min() > 0.01 / 48


def test_stochastic_kernel_equals_its_conditional_density():
    rng = np.random.default_rng(0)
    y = rng.normal(1, 0.2, 300)
    pairs = np.c_[y, y + 0.1 * np.sin(8 * y) + rng.normal(0, 0.03, 300)]
    covariance, gaps = np.cov(pairs.T), pairs[:, None] - pairs
    distance = (gaps @ np.linalg.inv(covariance) * gaps).sum(axis=2)
    pilot = np.maximum(1 - distance / (2.4 * 300 ** (-1 / 6)) ** 2, 0).sum(axis=1)
    variances = 300 ** (-1 / 3) * stats.gmean(pilot) / pilot
    fitted, ahead = fit_stochastic_kernel(y, pairs[:, 1] - y), np.linspace(0, 2, 2001)
    for now in (0.7, 1.0, 1.2):
        points = np.c_[np.full(2001, now), ahead]
        joint = sum(
            stats.multivariate_normal(pair, variance * covariance).pdf(points)
            for pair, variance in zip(pairs, variances)
        )
        noise = rng.random(20000), rng.normal(size=20000)
        drawn = np.sort(now + draw_steps(fitted, np.full(20000, now), *noise))
        observed = np.searchsorted(drawn, ahead) / 20000
        assert_allclose(observed, joint.cumsum() / joint.sum(), atol=0.02)


def test_levels_are_not_rescaled(walks, rook):
    y = walks(0, 49, 1) + 0.01 * np.arange(8)
    result = LDMS(y, rook(7), 2, relative=False, log=False).forecast(3, 5, seed=0)
    for draws in (result.draws, result.kernel_draws):
        assert_allclose(draws, np.tile(y[:, -1] + 0.06, (5, 1)))


def test_crps_matches_the_normal_closed_form():
    outcomes = np.array([0, 0.5, -2.0])
    exact = outcomes * (2 * stats.norm.cdf(outcomes) - 1) + 2 * stats.norm.pdf(outcomes)
    # Four draws a forecast: the usual estimator would be 0.14 too high.
    draws = np.random.default_rng(0).normal(size=(4, 60000))
    scores = crps(draws, np.tile(outcomes, 20000)).reshape(-1, 3).mean(axis=0)
    assert_allclose(scores, exact - np.pi**-0.5, atol=0.015)


def test_backtest_prefers_the_true_model(rook):
    w, rng = rook(15).sparse, np.random.default_rng(0)
    columns = [rng.normal(0, 0.1, 225)]
    for _ in range(24):
        columns.append(0.9 * (w @ columns[-1]) + rng.normal(0, 0.05, 225))
    model = LDMS(1 + np.transpose(columns), w, 1, grid=30)
    table = model.backtest(1, 100, seed=0, split=20).table
    assert table["crps"].is_monotonic_increasing
    assert_allclose(table.loc["ldms", "crps"], 0.05 / np.sqrt(np.pi), rtol=0.12)
    assert_allclose(table["coverage"][:2], 0.95, atol=0.04)


def test_backtest_does_not_see_the_future(income, states_graph, ldms):
    result = ldms.backtest(1, 30, seed=0, split=1995)
    y = income / income.mean()
    no_change = result.scores["no_change"].unstack().loc[income.index]
    assert_allclose(no_change, y.diff(10, axis=1).loc[:, 2005:].abs())
    changed = income.copy()
    changed.loc[:, 1996:2004] = income.loc[:, 1996:2004].to_numpy()[::-1] ** 2
    again = LDMS(changed, states_graph, grid=20, log=False).backtest(
        1, 30, seed=0, split="1995"
    )
    assert_array_equal(*(r.scores.xs(2005, level="period") for r in (result, again)))
    assert ldms.backtest(2, 5).split == 1989


def test_backtest_needs_room(ldms):
    with pytest.raises(ValueError, match="from 1979 to 1999"):
        ldms.backtest(split=2000)
    with pytest.raises(ValueError, match="smaller tau, or fewer steps"):
        ldms.backtest(steps=4)
