import itertools

import esda
import numpy as np
import pandas as pd
import pytest
from libpysal.weights import full2W
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from pysal_aniso import DirectionalMoran

PAIRS = sparse.csr_array(np.kron(np.eye(4), [[0, 1], [1, 0]]))

pytestmark = pytest.mark.filterwarnings("ignore:y and Wy both go")


def from_changes(changes, w, k, **options):
    return DirectionalMoran(
        np.c_[np.ones(len(changes)), np.add(1, changes)], w, k, **options
    )


@pytest.mark.parametrize("k", [4, 8])
@pytest.mark.parametrize("relative", [False, True])
def test_equals_giddy(income, states_w, dense_w, k, relative):
    directional = pytest.importorskip("giddy.directional")
    Y = (income / income.mean() if relative else income).to_numpy()
    rose = directional.Rose(Y, full2W(dense_w), k=k)
    ours = DirectionalMoran(income, states_w, k, relative=relative, permutations=0)
    assert_array_equal(ours.counts, rose.counts)
    for name in ("theta", "r", "cuts", "lag"):
        assert_allclose(getattr(ours, name), getattr(rose, name), rtol=1e-10)
    assert np.isnan(ours.p).all()
    assert ours.vectors.index.equals(income.index)


def test_moran_equals_esda(income, dense_w):
    binary = full2W((dense_w > 0).astype(float))
    ours = DirectionalMoran(income.to_numpy(), binary, permutations=0).moran
    theirs = [esda.Moran(income[t], binary, "B", 0).I for t in (1969, 2009)]
    assert_allclose(ours, theirs)


@pytest.mark.parametrize("k", [1, 2, 3, 5, 7, 12, 49, 360])
def test_any_number_of_sectors(income, states_graph, k):
    result = DirectionalMoran(income, states_graph, k, relative=True, permutations=9)
    assert len(result.cuts) == k + 1 and len(result.p) == k
    expected = np.histogram(result.theta % (2 * np.pi), k, (0, 2 * np.pi))[0]
    assert_array_equal(result.counts, expected)


def test_edges_are_half_open_and_still_units_have_no_sector():
    result = from_changes([0.1, 0.1, 0.3, 0, -0.7, 0.7, 0, 0], PAIRS, 8, permutations=0)
    assert result.vectors["sector"].tolist() == [1, 1, 0, 2, 3, 7, pd.NA, pd.NA]
    assert result.counts.sum() == 6 and np.isnan(result.theta[6:]).all()
    assert "2 units did not move" in repr(result)


def test_rounding_error_is_not_movement(income, states_graph):
    grown = pd.DataFrame({0: income[1969], 1: income[1969] * 1.07})
    result = DirectionalMoran(grown, states_graph, relative=True, permutations=19)
    assert not result.counts.any() and (result.p == 1).all()


def test_p_values_match_full_enumeration():
    changes = np.array([3.0, 2.1, 0.4, -0.7, -1.9, -2.6])
    chain = np.eye(6, k=1) + np.eye(6, k=-1)
    counts = np.array(
        [
            np.histogram(np.angle(d + 1j * chain @ d) % (2 * np.pi), 4, (0, 2 * np.pi))[
                0
            ]
            for d in map(np.array, itertools.permutations(changes))
        ]
    )
    high, low = (counts >= counts[0]).mean(axis=0), (counts <= counts[0]).mean(axis=0)
    result = from_changes(
        changes, sparse.csr_array(chain), 4, permutations=3999, seed=0
    )
    together = np.array([True, False, True, False])
    assert_allclose(result.p_positive, np.where(together, high, low), atol=0.025)
    assert_allclose(result.p_negative, np.where(together, low, high), atol=0.025)
    assert_allclose(result.p, np.minimum(2 * np.minimum(high, low), 1), atol=0.04)
    assert_allclose(result.expected_perm, counts.mean(axis=0), atol=0.05)


def test_a_sector_split_evenly_has_no_one_sided_test(income, states_graph):
    result = DirectionalMoran(income, states_graph, 6, relative=True, permutations=9)
    assert np.isnan(result.p_positive).tolist() == [False, True, False] * 2


def test_size(rook, walks):
    w = rook(7).sparse
    p = [DirectionalMoran(walks(s), w, permutations=39, seed=s).p for s in range(80)]
    assert 0 < np.mean(np.less_equal(p, 0.05)) <= 0.05


def test_standardised_vectors_keep_length_and_direction(income, states_graph):
    result = DirectionalMoran(income, states_graph, permutations=0)
    moves = result.vectors[["dy", "dwy"]].to_numpy()
    assert_array_equal(result.standardised(), np.c_[0 * moves, moves])
    assert_array_equal(result.standardised("end"), np.c_[-moves, 0 * moves])
    with pytest.raises(ValueError, match="'start', 'end'"):
        result.standardised("middle")


def test_dates_come_from_the_labels(income, states_graph):
    forward = DirectionalMoran(income, states_graph, permutations=0)
    backward = DirectionalMoran(income.iloc[:, ::-1], states_graph, permutations=0)
    assert_array_equal(forward.theta, backward.theta)
    words = income[[1969, 2009]].set_axis(["before", "after"], axis=1)
    assert_array_equal(
        DirectionalMoran(words, states_graph, permutations=0).theta, forward.theta
    )
    with pytest.raises(ValueError, match="order of the periods"):
        DirectionalMoran(words.stack(), states_graph)
    with pytest.raises(ValueError, match="do not look like periods: 'fips'"):
        DirectionalMoran(income.assign(fips=1), states_graph)
