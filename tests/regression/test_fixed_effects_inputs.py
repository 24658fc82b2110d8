"""Layouts of a panel, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph

import pysal_aniso as aniso
from pysal_aniso import ML_ErrorFE, ML_LagFE
from pysal_aniso.regression.design.panel import panel_from_formula

KEYS = {"unit": "id", "period": "year"}
N, YEARS = 36, [1998, 1999, 2000, 2001]


@pytest.fixture(scope="module")
def cells():
    cells, w = aniso.simulators.voronoi_design(N, seed=0)
    return cells.set_axis([f"u{(7 * at) % N}" for at in range(N)]), w.sparse


@pytest.fixture(scope="module")
def dw(cells):
    return aniso.AxisWeights(cells[1], cells[0])


@pytest.fixture
def long(cells):
    """One period after another, each in the order of the weights."""
    values = np.random.default_rng(0).normal(size=(4 * N, 3))
    return pd.DataFrame(values, columns=["y", "a", "b"]).assign(
        id=np.tile(cells[0].index, 4),
        year=np.repeat(YEARS, N),
        region=np.tile(np.arange(N) // 2, 4),
    )


def fit(data, w, formula="y ~ a + b", **options):
    return ML_LagFE.from_formula(formula, data, w, **KEYS, **options)


def test_all_layouts_give_one_fit(long, dw):
    expected = ML_LagFE(long[["y"]].to_numpy(), long[["a", "b"]].to_numpy(), dw)
    mixed = long.sample(frac=1, random_state=0)
    keyed, by_unit = (
        mixed.set_index(["id", "year"]),
        long.set_index("id").sort_index(kind="stable"),
    )
    wide = keyed.unstack().sort_index(axis=1)
    flat = wide.set_axis([f"{name}_{year}" for name, year in wide.columns], axis=1)
    before = mixed.copy()
    fits = [
        fit(mixed, dw),
        ML_LagFE.from_formula("y ~ a + b", keyed, dw),
        fit(keyed.swaplevel(), dw),
        ML_LagFE(keyed["y"], keyed[["a", "b"]].sort_index(), dw),
        ML_LagFE(by_unit["y"], by_unit[["a", "b"]], dw),
        ML_LagFE(wide[["y"]], wide[["a", "b"]][::-1], dw),
        ML_LagFE(flat.filter(regex="^y"), flat.filter(regex="^[ab]"), dw),
    ]
    for other in fits:
        assert np.allclose(other.betas, expected.betas)
        assert (other.name_y, other.name_x[:2]) == ("y", ["a", "b"])
    assert np.allclose(fits[0].u, expected.u[mixed.index])
    assert np.allclose(fits[0].x, expected.x[mixed.index])
    assert fits[0].index.equals(keyed.index) and fits[0].index.names == ["id", "year"]
    assert np.allclose(
        fits[5].shock("u7")[expected.shock("u7").index], expected.shock("u7")
    )
    assert np.allclose(
        pd.Series(fits[5].u[:, 0], wide["y"].T.stack().swaplevel().index)[keyed.index],
        fits[0].u[:, 0],
    )
    pd.testing.assert_frame_equal(mixed, before)
    assert pickle.loads(pickle.dumps(fits[0])).summary == fits[0].summary


def test_a_formula_gives_balanced_arrays(long):
    panel = panel_from_formula("y ~ a + np.exp(b)", long[::-1], "id", "year")
    wide = long.pivot(index="id", columns="year").loc[panel.units]
    assert list(panel.periods) == YEARS and panel.names_of_x == ["a", "np.exp(b)"]
    assert np.array_equal(panel.y, wide["y"])
    assert np.allclose(panel.x, np.dstack([wide["a"], np.exp(wide["b"])]))


def test_cluster_labels_follow_their_units(long, dw):
    mixed = long.sample(frac=1, random_state=1)
    regions = mixed.groupby("id")["region"].first()
    expected = fit(long, dw, cluster=np.arange(N) // 2)
    for labels in "region", regions, regions.to_dict(), mixed["region"]:
        assert np.allclose(fit(mixed, dw, cluster=labels).vm, expected.vm)
    wide = mixed.pivot(index="id", columns="year")
    sorted_rows = ML_LagFE(wide["y"], wide[["a", "b"]], dw, cluster=list(regions))
    assert np.allclose(sorted_rows.vm, expected.vm)
    assert np.allclose(fit(mixed, dw, cluster="id").vm, fit(long, dw).vm)
    with pytest.warns(aniso.AnisoWarning, match="4 clusters are worth about"):
        assert fit(long, dw, cluster="year").information == "clustered by period"


def test_a_column_of_clusters_from_a_sorted_table_is_matched_by_label(long, dw):
    expected = fit(long, dw, cluster="region")
    # Taken by position, these would still give each unit one label, but another's.
    labels = long.sort_values(["year", "id"])["region"]
    assert np.allclose(fit(long, dw, cluster=labels).vm, expected.vm)
    arrays = ML_LagFE(long["y"], long[["a", "b"]], dw, cluster=labels)
    assert np.allclose(arrays.vm, expected.vm)
    with pytest.raises(ValueError, match="cluster has duplicate labels"):
        fit(long.set_index("id"), dw, cluster=labels.set_axis(long["id"][labels.index]))


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        ("state", "cluster must be one of"),
        (True, "cluster must be one of"),
        ("a", "change over time"),
        (np.arange(N) % 3, "Too few clusters"),
        (np.arange(5), "lengths do not match"),
        (np.zeros((N, 2)), "one column"),
        ([None, *range(N - 1)], "no label for units 'u0'"),
    ],
)
def test_bad_clusters(long, dw, cluster, message):
    with pytest.raises(ValueError, match=message):
        fit(long, dw, cluster=cluster)


def test_an_unbalanced_panel_is_named_or_dropped(long, dw, cells):
    gappy = long.drop(index=N + 1)
    with pytest.raises(ValueError, match=r"\('u7', 1999\).*missing='drop'"):
        fit(gappy, dw)
    gappy.loc[2, "a"] = np.nan
    with pytest.raises(ValueError, match=r"\('u14', 1998\).*missing='drop'"):
        fit(gappy, dw)
    gone = ["u0", "u7", "u14"]
    with pytest.warns(aniso.DroppedDataWarning, match="Dropped 3 units"):
        model = fit(gappy[gappy["id"] != "u0"], dw, missing="drop", cluster="region")
    w = cells[1][3:, 3:]
    smaller = aniso.AxisWeights(w.multiply(1 / w.sum(axis=1)[:, None]), cells[0][3:])
    expected = fit(long[~long["id"].isin(gone)], smaller, cluster="region")
    assert list(model.dropped) == gone and model.index.equals(expected.index)
    assert np.allclose(model.betas, expected.betas) and np.allclose(
        model.vm, expected.vm
    )


def test_absorbed_regressors_are_left_out(long, dw):
    with pytest.warns(
        aniso.DroppedTermWarning, match="'region'.*do not vary over time"
    ):
        model = fit(long, dw, "y ~ a + region + b")
    assert np.allclose(model.betas, fit(long, dw).betas)
    with pytest.warns(aniso.DroppedTermWarning, match="year.*as every unit does"):
        model = fit(long, dw, "y ~ I(year / 7 + region / 3)")
    assert model.name_x == dw.names
    with pytest.raises(ValueError, match="collinear"):
        fit(long, dw, "y ~ a + I(a + region)")
    with pytest.raises(ValueError, match="y does not vary over time"):
        fit(long, dw, "I(region / 7) ~ a")


def test_weights_without_labels_need_one_order_of_units(long, cells):
    labelled = Graph.from_sparse(cells[1], cells[0].index.tolist())
    with pytest.warns(aniso.AnisoWarning, match="meet the weights by position"):
        assert fit(long, cells[1]).rho == pytest.approx(fit(long, labelled).rho)
    assert fit(long, cells[1], match="position").t == 4
    with pytest.raises(ValueError, match="other orders"):
        fit(long.sample(frac=1, random_state=0), cells[1])


def test_a_variable_in_several_terms_has_its_mean_impact(long, dw):
    model = fit(long.sample(frac=1, random_state=0), dw, "y ~ a + I(a**2)")
    s = sum(r * dw.sparse(name) for name, r in model.spatial.items()).toarray()
    slopes = model.betas[0] + 2 * model.betas[1] * long["a"].to_numpy().reshape(4, N)
    effect = np.linalg.inv(np.eye(N) - s) * slopes.mean(axis=0)
    found = model.impacts().loc["a", ["direct", "total"]]
    assert np.allclose(found, [effect.trace() / N, effect.sum() / N])


def test_bad_layouts(long, dw):
    keyed = long.set_index(["id", "year"])
    wide = keyed.unstack()
    interleaved = wide[["a", "b"]].sort_index(axis=1, level=1)
    faults = {
        "at least 2 periods": (long["y"][:N], None),
        "whole number of periods": (long["y"][1:], None),
        "both wide": (wide["y"], long["a"]),
        "4 columns for each regressor": (wide["y"], np.ones((N, 5))),
        "all periods of one regressor": (wide["y"], interleaved),
        "in the order of y": (wide["y"], wide["a"][YEARS[::-1]]),
        "Swap them": (keyed["y"].swaplevel(), None),
        "duplicate unit-period": (pd.concat([keyed["y"], keyed["y"][:1]]), None),
        r"infinite in .*'u0', 1998": (keyed["y"].replace(long["y"][0], np.inf), None),
        "No unit has all its values": (wide["y"].reindex(columns=[1, *YEARS]), None),
    }
    for message, (y, x) in faults.items():
        with pytest.raises(ValueError, match=message):
            ML_ErrorFE(y, x, dw)
    with pytest.raises(ValueError, match="need period= to name"):
        ML_ErrorFE.from_formula("y ~ a", long, dw, unit="id")
