import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from pysal_aniso import LDMS
from pysal_aniso.dynamics.inference import bootstrap
from pysal_aniso.dynamics.inference.permutation import covered_field
from pysal_aniso.dynamics.smoother import Smoother
from pysal_aniso.resampling.seeds import stream

P = ["p_y", "p_wy"]


def two_sided(observed, draws):
    draws = np.array(draws)
    tails = np.minimum((draws >= observed).sum(axis=0), (draws <= observed).sum(axis=0))
    return np.minimum(2 * (tails + 1) / (np.isfinite(draws).sum(axis=0) + 1), 1)


@pytest.fixture(scope="module")
def small(income, dense_w):
    return LDMS(income.to_numpy()[:, :16], sparse.csr_array(dense_w), grid=8, log=False)


def covered_weights(model, dense_weights):
    tested = model.field[model.field["units"] >= 10]
    origins, moves = np.hsplit(model.vectors.to_numpy(), 2)
    return tested, dense_weights(tested[["y", "wy"]], origins, model.bandwidth), moves


def test_vector_bootstrap_equals_plain_resampling(small, dense_weights):
    tested, weights, moves = covered_weights(small, dense_weights)
    draws = []
    for number in range(59):
        rows = stream(4, number).integers(len(moves), size=len(moves))
        draws.append(weights[:, rows] @ moves[rows] / weights[:, rows].sum(1)[:, None])
    table = small.bootstrap(59, "vectors", seed=4).table
    assert_allclose(table.loc[tested.index, P], two_sided(0, draws))


def test_unit_bootstrap_equals_plain_resampling(small, dense_weights, dense_w):
    tested, weights, moves = covered_weights(small, dense_weights)
    weights, moves = weights.reshape(len(tested), 48, -1), moves.reshape(48, -1, 2)

    def p_value(weights, moves):
        def estimate(units):
            w, m = weights[:, units], moves[units]
            mean = (w * m).sum(axis=(1, 2)) / w.sum(axis=(1, 2))
            scores = (w * (m - mean[:, None, None])).sum(axis=2)
            return mean, np.linalg.norm(scores, axis=1) / w.sum(axis=(1, 2))

        mean, error = estimate(np.arange(48))
        again = [estimate(stream(4, at).integers(48, size=48)) for at in range(59)]
        return two_sided(mean / error, [(m - mean) / e for m, e in again])

    table = small.bootstrap(59, "units", seed=4).table.loc[tested.index]
    assert_allclose(table["p_y"], p_value(weights, moves[..., 0]))
    by_neighbour = p_value(np.einsum("pit,ij->pjt", weights, dense_w), moves[..., 0])
    assert_allclose(
        table["p_wy"], np.maximum(p_value(weights, moves[..., 1]), by_neighbour)
    )


@pytest.mark.parametrize("adaptive", [False, True])
def test_permutation_equals_refitting_shuffled_maps(income, dense_w, adaptive):
    Y, w = income.to_numpy()[:, :14], sparse.csr_array(dense_w)
    options = {"grid": 8, "extent": (0.7, 1.3), "adaptive": adaptive}
    model, draws = LDMS(Y, w, log=False, **options), []
    for number in range(29):
        field = LDMS(
            Y[stream(2, number).permutation(48)], w, log=False, **options
        ).field
        draws.append(field[["dy", "dwy"]].where(field["units"] >= 10))
    expected = two_sided(model.field[["dy", "dwy"]].to_numpy(), draws)
    expected[(model.field["units"] < 10) | np.isnan(draws).all(axis=0)[:, 0]] = np.nan
    assert np.isfinite(expected).sum() >= 10
    assert_allclose(model.permute(29, seed=2, resample="units").table[P], expected)


def test_sizes_on_driftless_walks(walks, rook):
    w, rates = rook(7).sparse, {"units": [], "vectors": [], "permute": []}
    for seed in range(30):
        model = LDMS(walks(seed), w, grid=14)
        for name, found in rates.items():
            result = (
                model.permute(99, seed, resample="units")
                if name == "permute"
                else model.bootstrap(99, name, seed)
            )
            found.append(result.table[P].dropna().to_numpy() <= 0.05)
    marked = {name: np.vstack(found) for name, found in rates.items()}
    assert 0.01 < marked["units"].any(axis=1).mean() <= 0.10
    assert (marked["vectors"].mean(axis=0) > 0.25).all()
    assert_allclose(marked["permute"].mean(axis=0), 0.05, atol=0.03)


def test_real_movement_and_dependence_are_found(rook):
    w, rng = rook(14).sparse, np.random.default_rng(0)
    columns = [rng.normal(0, 0.1, 196)]
    for _ in range(14):
        y = columns[-1]
        columns.append(0.3 * y + 0.6 * (w @ y) + rng.normal(0, 0.06, 196))
    model = LDMS(np.transpose(columns), w, 1, relative=False, grid=14)
    away = model.field.eval("units >= 20 and abs(y - wy) > 0.06")
    assert model.bootstrap(seed=0).significant(fdr=True)["dy"][away].mean() > 0.95
    away = model.field.eval("units >= 20 and 0.04 < abs(wy) < 0.09")
    for scheme in "periods", "units":
        found = model.permute(99, seed=0, resample=scheme).significant()
        assert found["dy"][away].mean() > 0.8


@pytest.mark.parametrize("resample", ["units", "vectors"])
def test_movement_without_noise(walks, rook, resample):
    level = walks(0, 100, 1)
    for growth, expected in ((0.0, 1), (0.01, 0.02)):
        model = LDMS(
            level + growth * np.arange(5),
            rook(10),
            1,
            relative=False,
            grid=8,
            log=False,
        )
        p = model.bootstrap(99, resample, seed=0).table[P].dropna()
        assert len(p) and np.allclose(p, expected, atol=1e-3)


@pytest.mark.parametrize("test", [LDMS.bootstrap, LDMS.permute])
def test_tables_and_false_discovery(ldms, test):
    result = test(ldms, 99, seed=0, min_units=12)
    table = result.table
    assert list(table) == ["y", "wy", "dy", "dwy", "units", *P] and len(table) == 400
    assert table.loc[table["units"] < 12, P].isna().all(axis=None)
    for name, component in zip(P, ("dy", "dwy")):
        expected = stats.false_discovery_control(table[name].dropna())
        assert_allclose(result.adjusted[name].dropna(), expected)
        assert result.significant(0.3, fdr=True)[component].sum() == sum(
            expected <= 0.3
        )
        assert_array_equal(result.significant(0.1)[component], table[name] <= 0.1)
    with pytest.raises(ValueError, match="min_units=49"):
        test(ldms, min_units=49)


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("size", [1, 8, 203])
def test_the_field_of_a_shuffled_map_is_the_smoothers(size, adaptive):
    rng = np.random.default_rng(size)
    origins = rng.normal(size=(30, 1, 2)) + 0.2 * rng.normal(size=(30, 7, 2))
    given = origins, rng.normal(size=origins.shape), 0.8, adaptive
    smoother, points = Smoother(*given), np.sort(rng.normal(size=(size, 2)), axis=0)
    for least in 1, 6:
        expected = smoother.at(points)
        expected[smoother.units_at(points) < least] = np.nan
        assert_allclose(covered_field(*given, points, least), expected, atol=1e-12)


def test_sparse_and_dense_weights_give_one_bootstrap(small, monkeypatch):
    dense = small.bootstrap(59, "vectors", seed=4).table
    monkeypatch.setattr(bootstrap, "_DENSE", 2)
    assert_allclose(small.bootstrap(59, "vectors", seed=4).table, dense)
