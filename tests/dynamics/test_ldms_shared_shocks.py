"""The default tests and forecasts, against dense algebra and known truths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from pysal_aniso import LDMS
from pysal_aniso.resampling.seeds import generator

P = ["p_y", "p_wy"]


@pytest.fixture(scope="module")
def w(rook):
    return sparse.csr_array(rook(7).sparse)


def regional(seed, w, periods=27, keep=1.0, spill=0.0, serial=0.0, spread=1.0):
    """A panel whose start and shocks are spatially autoregressive."""
    rng = np.random.default_rng(seed)
    noise = np.linalg.solve(np.eye(49) - 0.8 * w, rng.normal(size=(49, periods)))
    noise /= noise.std()
    columns, shock = [0.15 * noise[:, 0]], 0
    for step in noise.T[1:]:
        shock = serial * shock + 0.02 * spread * step
        columns.append(keep * columns[-1] + spill * (w @ columns[-1]) + shock)
    return 1 + np.transpose(columns)


def marked(results):
    return (np.vstack([result.table[P].dropna() for result in results]) <= 0.05).mean(0)


@pytest.mark.parametrize("test", [LDMS.bootstrap, LDMS.permute])
@pytest.mark.parametrize("adaptive", [False, True])
def test_flips_equal_dense_algebra(income, dense_w, dense_weights, test, adaptive):
    table = income.loc[:, 1975:1990].drop(columns=[1979, 1984, 1985])
    model = LDMS(
        table, sparse.csr_array(dense_w), 3, grid=8, adaptive=adaptive, log=False
    )
    y, years = (table / table.mean()).to_numpy(), table.columns.to_numpy()
    tested, gaps = model.field[model.field["units"] >= 10], np.diff(years)
    starts = years[np.isin(years + 3, years), None]
    inside = (starts <= years[:-1]) & (years[1:] <= starts + 3)
    origins = model.vectors[["y", "wy"]].to_numpy()
    weights = dense_weights(tested[["y", "wy"]], origins, model.bandwidth, adaptive)
    weights = weights.reshape(len(tested), 48, -1) @ inside
    before, steps = y[:, :-1], np.diff(y)
    knots = np.quantile(before, [0.2, 0.4, 0.6, 0.8])
    own = [before, *(np.maximum(before - knot, 0) for knot in knots)]

    def residual_maker(columns):
        periods = np.tile(np.eye(12), (48, 1))
        x = np.c_[periods, *((c * gaps).ravel() for c in columns)]
        at_origins = (c[:, np.isin(years[:-1], starts)] @ inside for c in columns)
        z = np.c_[periods, *(c.ravel() for c in at_origins)]
        return np.eye(len(x)) - x @ np.linalg.solve(z.T @ x, z.T)

    shocks = residual_maker([*own, dense_w @ before]) @ steps.ravel()
    shocks = shocks.reshape(48, 12) * inside.sum(axis=0)
    apart = (shocks**2).sum(axis=1)
    sums = np.c_[shocks.sum(axis=1) ** 2, apart].T @ (1 / (apart + apart.mean()))
    widening = sums[0] / sums[1] * (1 + 7 / 48)
    shares = weights.sum(axis=1) * gaps / 3
    signs = np.sign(generator(3).random((100, 12)) - 0.5)[1:]

    def ratio(terms):
        total = terms.sum(axis=1)
        return total / np.linalg.norm(terms - shares * total[:, None], axis=1)

    found = test(model, 99, seed=3).table.loc[tested.index]
    for name, on_steps in zip(P, (weights, dense_w.T @ weights)):
        terms = (on_steps * steps).sum(axis=1)
        assert_allclose(terms.sum(axis=1) / 3, tested[name.replace("p_", "d")])
        if test is LDMS.permute:
            rest = residual_maker(own)
            parts = (on_steps.reshape(len(tested), -1) @ rest) * (rest @ steps.ravel())
            terms = parts.reshape(on_steps.shape).sum(axis=1)
        observed = ratio(terms) / np.sqrt(max(widening, 1))
        above = (np.array([ratio(terms * s) for s in signs]) > observed).sum(axis=0)
        assert_allclose(found[name], (np.minimum(above, 99 - above) + 1) / 50)


@pytest.mark.parametrize("spread", [1.0, np.geomspace(0.3, 2, 49)])
def test_sizes_under_shared_shocks(w, spread):
    models = [LDMS(regional(seed, w, spread=spread), w, grid=14) for seed in range(25)]
    for test in LDMS.bootstrap, LDMS.permute:
        rates = marked(test(model, seed=seed) for seed, model in enumerate(models))
        assert ((rates > 0.01) & (rates <= 0.06)).all()


def test_serial_correlation_is_allowed_for(w):
    models = [LDMS(regional(seed, w, serial=0.4), w, grid=14) for seed in range(25)]
    for test in LDMS.bootstrap, LDMS.permute:
        assert marked(test(model, seed=0) for model in models).max() < 0.09


def test_reversion_is_movement_and_only_spillover_is_dependence(w):
    def models(**process):
        return [LDMS(regional(s, w, **process), w, 2, grid=14) for s in range(12)]

    reverting, spilling = models(keep=0.9), models(keep=0.6, spill=0.38)
    assert marked(model.bootstrap(seed=0) for model in reverting)[0] > 0.25
    assert marked(model.permute(seed=0) for model in reverting).max() < 0.08
    assert marked(model.permute(seed=0) for model in spilling)[0] > 0.15


def test_steady_growth_is_movement_but_no_dependence(walks, w):
    for growth, expected in (0.0, 1), (0.01, 0.02):
        Y = walks(0, 49, 1) + growth * np.arange(25)
        model = LDMS(Y, w, 12, relative=False, grid=8, log=False)
        assert_allclose(model.bootstrap(99, seed=0).table[P].dropna(), expected)
        assert_allclose(model.permute(99, seed=0).table[P].dropna(), 1)


@pytest.mark.parametrize("test", [LDMS.bootstrap, LDMS.permute])
def test_short_panels_say_that_they_cannot_tell(w, test, recwarn):
    test(LDMS(regional(0, w, 7), w, 1, grid=10))
    assert not recwarn.list
    short = LDMS(regional(0, w, 6, keep=0.3), w, 1, grid=10)
    with pytest.raises(ValueError, match='5 steps.*needs 6.*resample="units"'):
        test(short)
    assert test(short, 99, resample="units", seed=0).table["p_y"].min() <= 0.05


@pytest.mark.parametrize("call", ["bootstrap", "permute", "forecast", "backtest"])
def test_unknown_schemes_are_refused(ldms, call):
    with pytest.raises(ValueError, match="resample must be one of 'periods'"):
        getattr(ldms, call)(resample="regions")


@pytest.mark.filterwarnings("ignore:Steps add up")
def test_intervals_cover(w):
    covered = {"periods": [], "vectors": []}
    for seed in range(15):
        Y = regional(seed, w, 37)
        model, outcome = LDMS(Y[:, :27], w, grid=15), Y[:, -1] / Y[:, -1].mean()
        for scheme, found in covered.items():
            table = model.forecast(1, 200, seed, resample=scheme).table
            found.append((table["ci_lower"] < outcome) & (outcome < table["ci_upper"]))
    assert np.mean(covered["vectors"]) < 0.9 < np.mean(covered["periods"]) < 0.985


def test_forecasts_keep_variances_and_shared_shocks(w):
    spread = np.geomspace(0.3, 1, 49)
    model = LDMS(
        regional(0, w, 200, spread=spread), w, 1, relative=False, grid=15, log=False
    )
    result = model.forecast(1, 1000, seed=0)
    truth = np.diff(regional(1, w, 5000, spread=spread))
    assert_allclose(result.draws.std(), truth.std(axis=1), rtol=0.25)
    links = w.nonzero()
    assert result.draws.corr().to_numpy()[links].mean() == pytest.approx(
        np.corrcoef(truth)[links].mean(), abs=0.06
    )


def test_the_error_of_the_field_lasts_through_a_future(walks, w):
    # A national random walk seen for 20 steps: its drift has variance 1 / 20.
    steps = np.random.default_rng(0).normal(0, 0.001, 20)
    Y = walks(0, 49, 1) + np.append(0, np.cumsum(steps - steps.mean()))
    model = LDMS(Y, w, 1, relative=False, grid=10, bandwidth=30)
    national = model.forecast(60, 600, seed=0).draws.mean(axis=1)
    assert national.var() == pytest.approx(steps.var() * (60 + 60**2 / 20), rel=0.2)
