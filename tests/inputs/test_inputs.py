"""What users pass in: forms that must agree, and faults that must be named."""

import copy

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose
from scipy import sparse

import pysal_aniso as aniso
from problems import problem

pytestmark = pytest.mark.filterwarnings("error")
FORMULA = "y ~ a + b"


@pytest.fixture
def p():
    return problem(n=60)


@pytest.fixture
def data(p):
    columns = {"y": p.y, "a": p.x[:, 0], "b": p.x[:, 1], "g": list("pqr") * 20}
    labels = [f"u{59 - i}" for i in range(60)]
    return gpd.GeoDataFrame(columns, labels, geometry=gpd.points_from_xy(*p.xy.T))


@pytest.fixture
def graph(p, data):
    return Graph.from_sparse(p.w, data.index.tolist())


def fit_formula(data, w, formula=FORMULA, **options):
    return aniso.ML_Lag.from_formula(formula, data, w, **options)


def test_every_form_of_weights_and_any_row_order_agree(p, data, graph):
    expected = p.fit()
    shuffled = data.sample(frac=1, random_state=0)
    for w, geometry in [
        (graph, data[::-1]),
        (graph.to_W(), data.geometry[::-1]),
        (sparse.coo_matrix(p.w), data),  # the labels are learnt from the geometry
    ]:
        fit = fit_formula(shuffled, aniso.FourierWeights(w, geometry, p.dw.names))
        assert_allclose(fit.betas, expected.betas, atol=1e-9)
        assert fit.index.equals(shuffled.index)
        assert_allclose(fit.y[:, 0], shuffled["y"])
    assert_allclose(fit_formula(data, p.dw).betas, expected.betas)  # by position


def test_nullable_and_unsigned_types_equal_floats(p, data):
    data["k"] = np.arange(60) % 7
    data["flag"] = data["k"] > 3
    plain = pd.DataFrame(data.drop(columns="geometry"))
    formula = "y ~ a + k + flag + g"
    expected = fit_formula(plain, p.dw, formula)
    for other in (
        plain.convert_dtypes(),
        plain.astype({"k": "uint8", "g": "category", "a": object}),
    ):
        assert_allclose(fit_formula(other, p.dw, formula).betas, expected.betas)
        fit = aniso.ML_Lag(other["y"], other[["a", "k", "flag"]], p.dw)
        assert_allclose(fit.betas, fit_formula(plain, p.dw, "y ~ a + k + flag").betas)
    wrapped = fit_formula(plain.astype({"k": "uint8"}), p.dw, "y ~ I(k - 3) + a")
    assert wrapped.x[:, 1].min() == -3


def test_formulas(p, data):
    def halve(values):
        return values / 2

    data["my col"], data["yield"] = data["b"], data["y"]
    fit = aniso.ML_Lag.from_formula("yield ~ halve(a) + `my col`", data, p.dw)
    assert_allclose(fit.betas[:3, 0], p.fit().betas[:3, 0] * [1, 2, 1])
    fit = fit_formula(data, p.dw, "np.exp(y / 9) ~ center(a) + C(g) - 1")
    assert fit.name_x[:4] == ["center(a)", "C(g)[p]", "C(g)[q]", "C(g)[r]"]
    for formula, message in [
        ("y ~ c", "Cannot evaluate.*columns are"),
        ("y ~ np.log(c)", "Cannot evaluate"),
        ("y ~ (a", "Cannot evaluate"),
        ("a + b", "form 'y ~ x'"),
        ("g ~ a", "one numeric variable"),
        ("y ~ np.log(a)", "missing values"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit_formula(data, p.dw, formula)


def test_nothing_is_changed_or_printed(p, data, graph, capsys):
    w = graph.to_W()
    before = data.copy(), copy.deepcopy(w.weights), w.transform, p.w.copy()
    for weights in w, p.w:
        dw = aniso.SectorWeights(weights, data)
        dw["N"].transform = "r"
        dw.sparse("N").data[:] = 0
        fit = fit_formula(data, dw)
        assert fit.summary and dw.sparse("N").sum() > 0
        aniso.select_model(data["y"], data[["a", "b"]], dw)
    pd.testing.assert_frame_equal(data, before[0])
    assert (w.weights, w.transform) == before[1:3] and (p.w != before[3]).nnz == 0
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda d: d.assign(y=d.y.mask(d.index == "u7")),
            "missing.*'u7'.*missing='drop'",
        ),
        (lambda d: d.assign(b=d.b.mask(d.index == "u7")), "missing.*'u7'.*'b'"),
        (
            lambda d: d.assign(a=d.a.mask(d.index == "u7", np.inf)),
            "infinite.*'u7'.*'a'",
        ),
        (lambda d: d.rename(index={"u7": "zz"}), "labels.*'zz'.*'u7'"),
        (lambda d: d.reset_index(), "labels"),
        (lambda d: d.rename(index={"u7": "u8"}), "duplicate labels: 'u8'"),
        (lambda d: d.drop("u7"), "lengths.*59.*60.*'u7'"),
        (lambda d: d.assign(b=2 * d.a - 1), "collinear: 'b'.*'CONSTANT', 'a'"),
        (lambda d: d.assign(y=0.1), "y is constant"),
        (lambda d: d.assign(y=d.a - d.b), "exact linear combination"),
    ],
)
def test_bad_data_are_named(data, graph, spoil, message):
    bad = spoil(data)
    with pytest.raises(ValueError, match=message):
        fit_formula(bad, graph)
    with pytest.raises(ValueError, match=message):
        aniso.ML_Lag(bad["y"], bad[["a", "b"]], graph)


def test_other_bad_input_is_named(p, data, graph):
    y, x = data["y"], data[["a", "b"]]
    stacked, empty = data.copy(), data.copy()
    first, second = graph.adjacency.index[0]
    stacked.loc[first, "geometry"] = data.geometry[second]
    empty.loc["u7", "geometry"] = None
    for call, error, message in [
        (lambda: aniso.ML_Lag(y, data[["a", "g"]], graph), TypeError, "'g'.*numeric"),
        (lambda: aniso.ML_Lag(x, x, graph), ValueError, "single column"),
        (
            lambda: aniso.ML_Lag(y, x.reset_index(drop=True), p.w),
            ValueError,
            "labels of x",
        ),
        (
            lambda: aniso.ML_Lag(y.reset_index(drop=True), x, p.w),
            ValueError,
            "labels of x",
        ),
        (lambda: aniso.ML_Lag(p.y, p.x[1:], p.w), ValueError, "60 rows.*59"),
        (
            lambda: aniso.ML_Lag(np.ma.masked_less(p.y, -2), x, p.w),
            ValueError,
            "missing",
        ),
        (lambda: aniso.ML_Lag(y, np.eye(60)[:, :58], p.w), ValueError, "Too few rows"),
        (lambda: aniso.ML_Lag(y, x, p.w.toarray()), TypeError, "W or Graph"),
        (
            lambda: aniso.ML_Lag(y, x, p.w * np.nan),
            ValueError,
            "NaN or infinite weights",
        ),
        (lambda: aniso.ML_Lag(y, x, p.w * 0), ValueError, "no links"),
        (
            lambda: aniso.ML_Lag(y, x, graph.assign_self_weight()),
            ValueError,
            "self-neigh.*'u59'",
        ),
        (
            lambda: aniso.ML_Lag(y, x, graph, information="exact"),
            ValueError,
            "'observed'",
        ),
        (lambda: aniso.ML_Lag(y, x, graph, name_x=["a"]), ValueError, "1 names"),
        (
            lambda: aniso.FourierWeights(graph, stacked),
            ValueError,
            f"same location.*{first}.*{second}",
        ),
        (lambda: aniso.FourierWeights(graph, empty), ValueError, "empty.*'u7'"),
        (lambda: aniso.FourierWeights(graph, data, ["tan1"]), ValueError, "'tan1'"),
        (lambda: aniso.FourierWeights(graph, data, 1.5), TypeError, "whole number"),
        (lambda: aniso.SectorWeights(graph, data, 1), ValueError, "at least 2"),
        (
            lambda: aniso.portfolio_risk(p.fit(), np.ones(59)),
            ValueError,
            "exposure has 59",
        ),
        (
            lambda: aniso.portfolio_risk(fit_formula(data, graph), pd.Series(p.y)),
            ValueError,
            "labels of exposure",
        ),
        (
            lambda: aniso.portfolio_risk(p.fit(), 1, coverage=0.9),
            ValueError,
            "positive expected",
        ),
        (lambda: p.fit().shock("nowhere"), ValueError, "'nowhere'"),
        (lambda: p.fit().predict("conditional"), ValueError, "Every y is observed"),
    ]:
        with pytest.raises(error, match=message):
            call()


def test_a_constant_column_gives_way_as_in_spreg(p):
    with pytest.warns(aniso.DroppedTermWarning, match="'var_1'"):
        fit = aniso.ML_Lag(p.y, p.dense.x, p.dw)
    assert_allclose(fit.betas, p.fit().betas)
    assert_allclose(aniso.ML_Lag(p.y, p.dense.x, p.dw, constant=False).betas, fit.betas)


@pytest.mark.parametrize("standardised", [True, False])
def test_dropping_subsets_data_and_weights_together(p, data, standardised):
    binary = (p.w.toarray() > 0) * 1.0
    around = np.flatnonzero(binary[0])
    data.iloc[around[1:], 0] = np.nan
    data.iloc[around[0], 3] = None  # a category, which must not pass for the baseline
    dw = aniso.AxisWeights(p.w if standardised else sparse.csr_array(binary), data)
    with pytest.warns(aniso.DroppedDataWarning) as caught:
        fit = fit_formula(data[::-1], dw, "y ~ a + g", missing="drop", islands="drop")
    assert "no neighbours: 'u59'" in str(caught[1].message) and "'u59'" in fit.summary
    assert set(fit.dropped) == set(data.index[[0, *around]])

    keep = ~data.index.isin(fit.dropped)
    w = binary[keep][:, keep]
    w = sparse.csr_array(w / w.sum(axis=1, keepdims=True) if standardised else w)
    expected = fit_formula(data[keep], aniso.AxisWeights(w, data[keep]), "y ~ a + g")
    assert_allclose(fit.betas, expected.betas, atol=1e-9)
    assert_allclose(fit.u, expected.u[::-1], atol=1e-8)


def test_islands_warn_and_say_what_they_do(p):
    w = p.w.toarray()
    w[4] = 0
    with pytest.warns(aniso.IslandWarning, match=r"1 island .*\(4\).*rho") as caught:
        aniso.ML_Lag(p.y, p.x, sparse.csr_array(w))
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="islands.*4"):
        aniso.ML_Lag(p.y, p.x, sparse.csr_array(w), islands="raise")


def test_weights_built_by_position_on_sorted_rows_are_not_matched_by_stale_labels(
    p, data
):
    order = np.argsort(p.y)
    in_order = data.reset_index(drop=True).iloc[order]
    by_position = aniso.FourierWeights(p.w[order][:, order], in_order, p.dw.names)
    assert_allclose(fit_formula(in_order, by_position).betas, p.fit().betas)
    by_label = aniso.FourierWeights(p.w, in_order, p.dw.names)
    assert_allclose(by_label.sparse("sin1").toarray(), p.dense.terms[1], atol=1e-14)


def test_each_row_standardised_entry_of_a_dict_stays_so(p):
    near = p.w.toarray() > 0
    far = (near @ near) & ~near & ~np.eye(60, dtype=bool)

    def weights(keep):
        parts = {"near": near[keep][:, keep], "far": far[keep][:, keep]}
        return {
            k: sparse.csr_array(v / v.sum(axis=1, keepdims=True))
            for k, v in parts.items()
        }

    keep = np.arange(60) % 11 > 0
    with pytest.warns(aniso.DroppedDataWarning):
        fit = aniso.ML_Lag(
            np.where(keep, p.y, np.nan), p.x, weights(slice(None)), missing="drop"
        )
    expected = aniso.ML_Lag(p.y[keep], p.x[keep], weights(keep))
    assert_allclose(fit.betas, expected.betas, atol=1e-9)
    assert fit.isotropic.logll == pytest.approx(expected.isotropic.logll)
