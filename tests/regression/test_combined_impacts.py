"""The impact of a variable that a formula puts in several terms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import pysal_aniso as aniso


@pytest.fixture(scope="module")
def town():
    cells, w = aniso.simulators.voronoi_design(60, seed=2)
    dw, rng = aniso.AxisWeights(w, cells), np.random.default_rng(0)
    cells = cells.assign(a=rng.uniform(1, 5, 60), g=list("pq") * 30)
    cells["y"] = aniso.simulators.simulate(dw, [0.5, 0.2], cells.a**2 / 5, seed=1)
    return cells.sample(frac=1, random_state=0), dw


@pytest.mark.parametrize("lags", [0, 2])
@pytest.mark.parametrize("kind", [aniso.ML_Lag, aniso.ML_MESS, aniso.ML_Error])
def test_against_dense_algebra(town, kind, lags):
    cells, dw = town
    model = kind.from_formula("y ~ a + log(a) + a:x + x", cells, dw, slx_lags=lags)
    terms = np.array([dw.sparse(name).toarray() for name in dw])
    a, x = cells.sort_index()[["a", "x"]].to_numpy().T
    slopes = np.array([a**0, 1 / a, 0 * a, x])  # a, log(a), x, a:x

    def impacts(values):
        s = np.tensordot(values[-2:], terms, 1)
        spread = {
            aniso.ML_Lag: np.linalg.inv(np.eye(60) - s),
            aniso.ML_MESS: expm(-s),
            aniso.ML_Error: np.eye(60),
        }[kind]
        effect = spread @ sum(
            np.linalg.matrix_power(terms.sum(axis=0), power) * (beta @ slopes)
            for power, beta in enumerate(values[1 : 5 + 4 * lags].reshape(-1, 4))
        )
        return np.array([effect.trace(), effect.sum()]) / 60

    values, table = model.betas[:, 0], model.impacts()
    steps = 1e-6 * np.eye(len(values))
    jacobian = (
        np.array([impacts(values + h) - impacts(values - h) for h in steps]) / 2e-6
    )
    errors = np.diag(jacobian.T @ model.vm @ jacobian) ** 0.5
    assert list(table.index) == ["a", "x"]
    assert_allclose(table.loc["a", ["direct", "total"]], impacts(values), rtol=1e-4)
    assert_allclose(table.loc["a", ["direct_std_err", "total_std_err"]], errors, 1e-4)
    parts = model.spillovers()["indirect"].groupby("regressor").sum()
    assert_allclose(parts, table["indirect"], atol=1e-12)


def test_one_column_space_has_one_impact(town):
    cells, dw = town
    first, *others = (
        aniso.ML_Lag.from_formula(f"y ~ {terms}", cells, dw).impacts()
        for terms in ("a + I(a^2)", "poly(a, 2)", "scale(a) + I((a - a.mean())^2)")
    )
    for table in others:
        assert_allclose(table.loc[["a"]], first, rtol=1e-4)


def test_what_has_no_derivative_is_labelled(town):
    cells, dw = town
    for terms, rows in {
        "a * g": ["a", "g[T.q] (per column)"],
        "a + I(a > 3)": ["a (per column)", "I(a > 3) (per column)"],
        "a + a.rank()": ["a (per column)", "a.rank() (per column)"],
        "a + a:x": ["a", "x"],
        "log(a) + g": ["log(a)", "g[T.q]"],
        "bs(a, df=4)": ["a"],
    }.items():
        model = aniso.ML_Lag.from_formula(f"y ~ {terms}", cells, dw)
        assert list(model.impacts().index) == rows
        assert ("marked per column" in model.summary) == ("column" in rows[-1])


def test_p_values(town):
    cells, dw = town
    model = aniso.ML_Error.from_formula("y ~ x", cells, dw)
    row = model.impacts().loc["x"]
    assert row["total_p_value"] == pytest.approx(model.z_stat[1][1])
    assert np.isnan(row["indirect_p_value"])  # the model has no indirect impact
