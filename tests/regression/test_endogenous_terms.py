"""Terms that are built from an endogenous variable, and regressors that hold past y."""

import numpy as np
import pandas as pd
import pytest
from libpysal.weights import lat2W
from numpy.testing import assert_allclose

import pysal_aniso as aniso

pytestmark = pytest.mark.filterwarnings("error")
N, W = 400, lat2W(20, 20)
W.transform = "r"
DENSE = W.full()[0]
KEYS = {"unit": "id", "period": "year"}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x, z, u = rng.normal(size=(3, N))
    p = 6 + z + u / 2
    y = np.linalg.solve(np.eye(N) - 0.4 * DENSE, 3 * x - 2 * p + p**2 / 2 + u)
    columns = {"y": y, "x": x, "z": z, "p": p, "people": rng.uniform(1, 2, N)}
    return pd.DataFrame(columns).assign(g=rng.choice(list("abc"), N))


@pytest.mark.parametrize("model", [aniso.GM_Lag, aniso.GMM_Error])
def test_a_product_with_an_endogenous_variable_is_instrumented(data, model):
    dummies = pd.get_dummies(data.g, drop_first=True, dtype=float).to_numpy()
    both = np.column_stack([np.ones(N), dummies])
    expected = model(
        data.y.to_numpy(),
        np.column_stack([data.x, dummies]),
        yend=data[["p"]].to_numpy() * both,
        q=data[["z"]].to_numpy() * both,
        w=W,
    )
    with pytest.warns(aniso.AnisoWarning, match="'p:g' are built .* 'z:g' were added"):
        fit = model.from_formula("y ~ x + g + p:g", data, W, yend="p", q="z")
    assert_allclose(fit.betas, expected.betas, 1e-6)
    listed = model.from_formula("y ~ x + g", data, W, yend=["p", "p:g"], q=["z", "z:g"])
    assert_allclose(listed.betas, expected.betas, 1e-6)


def test_other_terms_of_it_need_instruments_of_their_own(data):
    def fit(terms, **options):
        return aniso.GM_Lag.from_formula(f"y ~ x + {terms}", data, W, **options)

    for terms, options, message in [
        ("I(p^2)", {"yend": "p", "q": "z"}, "too few instruments"),
        ("I(p * x)", {"yend": "log(p)", "q": "z"}, "too few instruments"),
        ("p", {"yend": "p", "q": "z"}, "both x and yend"),
        ("g", {"yend": "p", "q": "p:z"}, "q must be exogenous"),
        ("offset(log(p))", {"yend": "p", "q": "z"}, "offset must be exogenous"),
        ("p:g", {"yend": data.p[::-1], "q": data.z}, "yend='p'"),
        ("p:g", {"yend": data.p.to_numpy(), "q": data.z}, "yend='p'"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(terms, **options)
    with pytest.warns(aniso.AnisoWarning, match="treated as endogenous"):
        assert "I(p ** 2)" in fit("I(p^2)", yend="p", q=["z", "I(z^2)"]).name_yend
    # Sharing a denominator makes nothing endogenous.
    rates = fit("I(x / people)", yend="I(p / people)", q="I((6 + z) / people)")
    assert rates.name_yend == ["I(p / people)", "W_y"]


def test_an_endogenous_variable_has_one_impact_and_is_rebuilt_to_predict(data):
    options = {"yend": ["p", "I(p^2)"], "q": ["z", "I(z^2)"]}
    fit = aniso.GM_Lag.from_formula("y ~ x", data, W, **options)
    slope, bend = fit.params.iloc[2:4]
    effect = np.linalg.inv(np.eye(N) - fit.rho * DENSE) * (
        slope + 2 * bend * data.p.to_numpy()
    )
    impacts = fit.impacts()
    assert list(impacts.index) == ["x", "p"]
    assert_allclose(
        impacts.loc["p", ["direct", "total"]], [effect.trace() / N, effect.sum() / N]
    )
    moved = fit.predict(x=data.assign(p=data.p + 1e-5)) - fit.predict()
    assert_allclose(moved.prediction / 1e-5, effect.sum(axis=1), 1e-4)


def test_a_variables_impact_includes_its_part_in_the_offset(data):
    free = aniso.ML_Lag.from_formula("y ~ x + p", data, W)
    fixed = aniso.ML_Lag.from_formula("y ~ x + p + offset(2 * p)", data, W)
    assert_allclose(fixed.impacts(), free.impacts(), 1e-5, 1e-12)


@pytest.fixture(scope="module")
def long():
    rng, y, years = np.random.default_rng(0), np.zeros(N), []
    effect, size = rng.normal(size=N), rng.lognormal(8, 2, N)
    for year in range(6):
        before, x = y, rng.normal(size=N)
        y = 0.3 * before + x + effect + rng.normal(size=N)
        homes, people = size * rng.lognormal(0, 0.001, (2, N))
        own = {"y": y, "x": x, "before": before, "near": DENSE @ before}
        years.append(
            pd.DataFrame(own).assign(id=range(N), year=year, homes=homes, people=people)
        )
    return pd.concat(years[1:], ignore_index=True)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ before",
        "y ~ near",
        "y ~ exp(before / 9)",
        "y ~ lag(y):x",
        "y - before ~ before",
        "diff(y) ~ lag(y)",
    ],
)
def test_past_y_in_a_short_panel_is_refused_and_points_to_spacetime(long, formula):
    given = f"{formula} + x", long, W
    with pytest.raises(ValueError, match="earlier period.*SpaceTime.*lagged_y='allow'"):
        aniso.ML_ErrorFE.from_formula(*given, **KEYS)
    with pytest.warns(aniso.AnisoWarning, match="earlier period.*SpaceTime"):
        aniso.ML_ErrorFE.from_formula(*given, lagged_y="allow", **KEYS)


def test_past_y_is_found_in_arrays_and_not_in_other_slow_series(long):
    wide = long.pivot(index="id", columns="year")
    with pytest.raises(ValueError, match="'var_1' hold y of an earlier period"):
        aniso.ML_LagFE(wide.y.values, wide.before.values.round(2), W)
    for formula in "y ~ x + lag(x)", "log(people) ~ log(homes)":
        aniso.ML_LagFE.from_formula(formula, long, W, **KEYS)


def dynamic_panel(own, periods, model):
    rng, spread = np.random.default_rng(0), np.linalg.inv(np.eye(N) - 0.3 * DENSE)
    effects, y = (1 - own) * rng.normal(size=N), [np.zeros(N)]
    for noise in rng.normal(size=(periods + 50, N)):
        mean = own * y[-1] + effects
        y.append((spread @ mean if model is aniso.ML_LagFE else mean) + spread @ noise)
    y = np.column_stack(y[-periods - 1 :])
    return y[:, 1:], y[:, :-1], W


@pytest.mark.parametrize("model", [aniso.ML_LagFE, aniso.ML_ErrorFE])
def test_a_long_panel_is_corrected_for_its_past_y(model):
    given = dynamic_panel(0.5, 51, model)
    assert_allclose(model(*given).params, [0.5, 0.3], atol=0.015)
    with pytest.warns(aniso.AnisoWarning, match="earlier period"):
        assert model(*given, lagged_y="allow").params.iloc[0] < 0.48


def test_a_panel_that_is_short_for_its_persistence_is_refused():
    with pytest.raises(ValueError, match="would take at least 1.. periods"):
        aniso.ML_ErrorFE(*dynamic_panel(0.97, 60, aniso.ML_ErrorFE))


def test_a_durbin_panel_leaves_out_the_lags_of_year_dummies(long):
    formula, options = "y ~ x + C(year)", {"slx_lags": 1, "time_effects": False} | KEYS
    with pytest.warns(aniso.DroppedTermWarning, match="time_effects=True"):
        fit = aniso.ML_LagFE.from_formula(formula, long, W, **options)
    only_x = [True] + [False] * 4
    expected = aniso.ML_LagFE.from_formula(formula, long, W, slx_vars=only_x, **options)
    pd.testing.assert_series_equal(fit.params, expected.params)
