"""Moran's I and LISA by sector against esda and exact enumeration."""

import itertools
import pickle
import warnings

import esda
import joblib
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from libpysal.weights import lat2W
from scipy import sparse

import pysal_aniso as aniso
from pysal_aniso import SectorMoran, SectorMoranLocal
from pysal_aniso.explore import conditional

BOTH = pytest.mark.parametrize("method", [SectorMoran, SectorMoranLocal])


def grid(side, rook=True):
    row, column = np.divmod(np.arange(side * side), side)
    return aniso.SectorWeights(lat2W(side, side, rook), np.column_stack([column, row]))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [aniso.SectorWeights, aniso.AxisWeights])
@pytest.mark.parametrize("transformation", ["r", "b", "o"])
def test_equals_esda_on_each_sector(columbus, columbus_w, kind, transformation):
    y, dw = columbus.CRIME, kind(columbus_w, columbus)
    whole = SectorMoran(y, dw, 0, transformation=transformation)
    local = SectorMoranLocal(y, dw, 0, transformation=transformation)
    for name in dw.names:
        expected = esda.Moran(y, dw[name], transformation, permutations=0)
        for attribute in "I", "EI", "z_norm", "p_norm", "VI_rand", "p_rand":
            found = getattr(whole, attribute)[name]
            assert found == pytest.approx(getattr(expected, attribute))
        expected = esda.Moran_Local(y, dw[name], transformation, permutations=0)
        linked = dw.sparse(name).sum(axis=1) > 0
        np.testing.assert_allclose(
            local.Is[name], np.where(linked, expected.Is, np.nan)
        )
        np.testing.assert_array_equal(local.q[name], np.where(linked, expected.q, 0))
        assert whole.table.units[name] == linked.sum()


def test_global_permutations_have_the_randomisation_moments(columbus, columbus_w):
    dw = aniso.SectorWeights(columbus_w, columbus)
    result = SectorMoran(columbus.HOVAL, dw, 4999, seed=0)
    np.testing.assert_allclose(result.EI_sim, result.EI, atol=0.006)
    np.testing.assert_allclose(result.seI_sim**2, result.VI_rand, rtol=0.08)
    tail = np.minimum((result.sim >= result.I).sum(), (result.sim <= result.I).sum())
    np.testing.assert_allclose(result.p_sim, np.minimum(2 * (tail + 1) / 5000, 1))
    assert (result.p_adjusted >= result.p_sim).all()
    assert (result.p_adjusted > 1.5 * result.p_sim).any()


@pytest.mark.parametrize("y", [[0.3, 2, -1, 7, 4.5, 1.1, -3], [1, 0, 0, 1, 1, 0, 0]])
def test_local_inference_equals_enumeration(y):
    y, rng = np.array(y, dtype=float), np.random.default_rng(3)
    xy = rng.random((7, 2))
    xy[6] = xy[0]
    w = rng.uniform(1, 3, (7, 7)) * (rng.random((7, 7)) < 0.6) * (1 - np.eye(7))
    w[0, 6] = w[6, 0] = 1
    dw = aniso.SectorWeights(sparse.csr_array(w), xy, 3, coincident="directionless")
    result = SectorMoranLocal(y, dw, 9999, seed=0)
    terms, z = np.array([dw.sparse(name).toarray() for name in dw]), y - y.mean()
    for unit in range(7):
        linked = terms[:, unit].any(axis=1)
        rows = np.delete(terms[linked, unit], unit, axis=1)
        values = (
            z[unit]
            * np.array(list(itertools.permutations(np.delete(z, unit))))
            @ rows.T
        )
        scores = (values - values.mean(axis=0)) / values.std(axis=0)
        np.testing.assert_allclose(
            result.z_rand.loc[unit, linked], scores[0], atol=1e-9
        )
        above, below = scores >= scores[0] - 1e-9, scores <= scores[0] + 1e-9
        p = np.minimum(2 * np.minimum(above.mean(axis=0), below.mean(axis=0)), 1)
        np.testing.assert_allclose(result.p_sim.loc[unit, linked], p, atol=0.03)
        best, largest = np.abs(scores[0]).round(9).argmax(), np.abs(scores).max(axis=1)
        assert result.strongest[unit] == np.array(dw.names)[linked][best]
        adjusted = max((largest >= largest[0] - 1e-9).mean(), p[best])
        assert result.p_adjusted[unit] == pytest.approx(adjusted, abs=0.03)


def test_the_strongest_direction_points_at_the_like_neighbour():
    y = np.random.default_rng(0).normal(size=400)
    y[[210, 230]] = 8, 9  # 230 is north of 210
    table = SectorMoranLocal(y, grid(20), seed=0).table.loc[[210, 230]]
    assert table.direction.tolist() == ["N", "S"] and table.angle.tolist() == [90, 270]
    assert (table.q == 1).all() and (table.p_adjusted < 0.03).all()


def test_the_search_over_directions_is_paid_for():
    y = np.random.default_rng(1).normal(size=1600)
    result = SectorMoranLocal(y, grid(40, rook=False), seed=1)
    assert 0.025 < (result.p_adjusted <= 0.05).mean() < 0.075
    assert (result.p_sim.min(axis=1) <= 0.05).mean() > 0.13
    assert not (result.table.p_fdr <= 0.05).any()


def test_units_with_nothing_to_test_have_no_direction():
    y = np.array([1.0, 5, 2, 9, 4, 3, 7, 0, 5])  # the middle one is the mean
    result = SectorMoranLocal(y, grid(3), seed=0)
    assert result.strongest.isna().tolist() == [unit == 4 for unit in range(9)]
    assert (result.p_sim.loc[4] == 1).all() and np.isnan(result.p_adjusted[4])
    lone = SectorMoranLocal(np.eye(9)[4], grid(3), seed=0)
    assert lone.z_rand.loc[4].isna().all() and lone.table.tied[0]


def test_islands_are_quiet_and_rows_keep_the_callers_order(capsys):
    counties, w = aniso.datasets.load_turnout()
    dw, y = aniso.SectorWeights(w, counties), counties.pc_turnout
    shuffled = y.sample(frac=1, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        filters = list(warnings.filters)
        plain, moved = (SectorMoranLocal(v, dw, 19, seed=0) for v in (y, shuffled))
        whole = [SectorMoran(v, dw, 19, seed=0).table for v in (y, shuffled)]
        assert warnings.filters == filters
    assert capsys.readouterr() == ("", "")
    pd.testing.assert_frame_equal(*whole)
    for name in "table", "Is", "q", "p_sim", "z_rand":
        expected = getattr(plain, name).loc[shuffled.index]
        pd.testing.assert_frame_equal(getattr(moved, name), expected)
    assert set(plain.strongest.index[plain.strongest.isna()]) == set(w.isolates)
    assert plain.p_sim.isna().equals(plain.Is.isna())


@BOTH
def test_seed_decides_and_inputs_are_left_alone(method, columbus, monkeypatch):
    w = Graph.build_contiguity(columbus).to_W()
    dw, y = aniso.AxisWeights(w, columbus), columbus.HOVAL
    before, state = dw.sparse("W-E").toarray(), np.random.get_state()[1].copy()  # noqa: NPY002
    result = method(y, dw, 199, 7)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
    assert w.transform == "O" and (dw.sparse("W-E").toarray() == before).all()
    monkeypatch.setattr(conditional, "_TASK_VALUES", 4000)
    with joblib.parallel_config("threading"):
        again = pickle.loads(pickle.dumps(method(y, dw, 199, 7, n_jobs=2)))
    pd.testing.assert_frame_equal(again.table, result.table, check_exact=True)
    assert not method(y, dw, 199, 8).table.equals(result.table)
    assert "HOVAL" in repr(again) and "<table" in again._repr_html_()
    assert method(y, dw, 0).p_adjusted.isna().all()


@BOTH
def test_bad_input_names_its_cause(method, columbus, columbus_w):
    y, dw = columbus.CRIME, aniso.SectorWeights(columbus_w, columbus)
    negative = aniso.AxisWeights(-columbus_w.sparse, columbus)
    for arguments, error, message in (
        ((y, columbus_w), TypeError, "SectorWeights or AxisWeights"),
        ((y, aniso.FourierWeights(columbus_w, columbus)), TypeError, "FourierWeights"),
        ((y.mask(y.index == 3), dw), ValueError, "NaN.* rows 3"),
        ((y * 0, dw), ValueError, "constant"),
        ((y[1:], dw), ValueError, "48 rows"),
        ((y, dw, 9.5), TypeError, "permutations"),
        ((y, negative), ValueError, "negative"),
    ):
        with pytest.raises(error, match=message):
            method(*arguments)
    with pytest.raises(ValueError, match="transformation"):
        method(y, dw, transformation="v")


def test_the_seed_does_not_move_all_units_together():
    y, dw = np.random.default_rng(2).normal(size=900), grid(30)
    means = [SectorMoranLocal(y, dw, 99, seed).p_adjusted.mean() for seed in range(6)]
    assert np.std(means) < 0.005
