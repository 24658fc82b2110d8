"""The sparse engine against dense algebra."""

import numpy as np
import pytest
from libpysal.weights import lat2SW
from numpy.testing import assert_allclose
from regression import problem
from scipy import sparse, spatial

from pysal_aniso import FourierWeights
from pysal_aniso._kernels.threads import as_worker
from pysal_aniso.regression.estimators.ml.interpolation import LocalDeterminant
from pysal_aniso.regression.processes.product import Product
from pysal_aniso.sparse import elimination, pattern, rank, schedule, term_matrices
from pysal_aniso.sparse import factor as factors
from pysal_aniso.sparse import system as systems
from pysal_aniso.sparse.pattern import Pattern
from pysal_aniso.sparse.probes import probes
from pysal_aniso.sparse.system import System
from pysal_aniso.weights.directional import as_terms

KINDS = ["directed", "negative", "disconnected", "planar", "balanced", "dense", "hub"]


def random_system(kind, seed, m=3, most=420):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(5, most))
    if kind in ("planar", "balanced"):
        indptr, indices = spatial.Delaunay(rng.random((n, 2))).vertex_neighbor_vertices
        links = sparse.csr_array((np.ones(len(indices)), indices, indptr)).toarray() > 0
    else:
        links = rng.random((n, n)) < (0.7 if kind == "dense" else 3 / n)
    if kind == "disconnected":
        group = rng.integers(4, size=n)
        links &= group[:, None] == group
        links[rng.random(n) < 0.2] = False
    if kind == "hub":
        links[0] = links[:, 1] = True
    links[0, 1] = links[1, 0] = True
    np.fill_diagonal(links, False)
    terms = rng.uniform(-1 if kind == "negative" else 0.1, 1, (m, n, n)) * links
    if kind == "balanced":
        terms = (terms + terms.transpose(0, 2, 1)) / links.sum(axis=1)[:, None]
    system = System(Pattern(sparse.csr_array(links)), terms[:, links].T.copy())
    return system, terms, rng


def check(factor, terms, r):
    n = terms.shape[1]
    a = np.eye(n) - np.tensordot(r, terms, 1)
    inverse = np.linalg.inv(a)
    g = terms @ inverse
    b = np.sin(np.arange(2.0 * n)).reshape(n, 2)
    expected = {
        "logdet": np.linalg.slogdet(a)[1],
        "traces": np.einsum("jaa->j", g),
        "products": np.einsum("iab,jba->ij", g, g),
        "cross_products": np.einsum("iab,jab->ij", g, g),
    }
    for name, value in expected.items():
        assert_allclose(
            getattr(factor, name), value, rtol=1e-8, atol=1e-9, err_msg=name
        )
    assert_allclose(factor.inverse_diagonal, np.diag(inverse), atol=1e-9)
    ends = factor.system.pattern.columns, factor.system.pattern.rows
    assert_allclose(factor.inverse_on_links(), inverse[ends], atol=1e-9)
    assert_allclose(factor.solve(b), inverse @ b, atol=1e-9)
    assert_allclose(factor.solve(b[:, 0], True), inverse.T @ b[:, 0], atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_everything_equals_dense_algebra(kind, seed):
    system, terms, rng = random_system(kind, seed)
    r = rng.normal(size=3)
    r *= 0.9 / system.bound(r)
    assert (system.root is not None) == (kind == "balanced")
    check(system.factor(r), terms, r)


@pytest.mark.parametrize("few", [0, 64])
@pytest.mark.parametrize("kind", KINDS)
def test_a_few_units_by_either_factor(kind, few, monkeypatch):
    monkeypatch.setattr(systems, "FEW_UNITS", few)
    for seed in range(6):
        system, terms, rng = random_system(kind, seed, most=65)
        r = rng.normal(size=3)
        values = np.linalg.eigvals(np.tensordot(r, terms, 1))
        edge = values.real[np.abs(values.imag) < 1e-12].max(initial=0.1)
        check(system.known_factor(0.9 * r / edge), terms, 0.9 * r / edge)
        assert system.admissible(0.98 * r / edge)
        assert edge == 0.1 or not system.admissible(1.0001 * r / edge)


@pytest.mark.parametrize("seed", [0, 2, 4, 5])
@pytest.mark.parametrize("kind", ["planar", "balanced", "disconnected"])
def test_two_halves_give_the_same_bits_in_one_thread_or_two(kind, seed, monkeypatch):
    monkeypatch.setattr(schedule, "_WORTH_A_THREAD", 0)
    system, terms, rng = random_system(kind, seed)
    assert len(system.pattern.analysis.schedule.halves) == 2
    r = rng.normal(size=3)
    r *= 0.9 / system.bound(r)
    threaded = system.factor(r)
    check(threaded, terms, r)
    with as_worker():
        alone = factors.BlockFactor(system, r, True)
        for name in "logdet", "traces", "products", "cross_products":
            assert np.array_equal(getattr(alone, name), getattr(threaded, name))
    assert system.factor(100 * r) is None


@pytest.mark.parametrize("kind", ["directed", "negative"])
def test_pivoted_factor_equals_dense_algebra(kind):
    system, terms, rng = random_system(kind, 7)
    for r in rng.normal(size=(4, 3)) * 2:
        factor = factors.PivotedFactor(system, r)
        sign, logdet = np.linalg.slogdet(system.operator(r).toarray())
        assert factor.positive == (sign > 0)
        assert_allclose(factor.logdet, logdet)
    r *= 0.9 / system.bound(r)
    check(factors.PivotedFactor(system, r), terms, r)


def test_a_zero_pivot_inside_the_region_falls_back_to_row_exchanges(monkeypatch):
    monkeypatch.setattr(systems, "FEW_UNITS", 0)
    # Every 2 x 2 leading minor is zero, but the only real eigenvalue is negative.
    s = np.array([[0, 2, 0.5], [0.5, 0, 2], [2, 0.5, 0]]) * -1
    terms = s[None]
    system = System(Pattern(sparse.csr_array(s)), terms[:, s != 0].T.copy())
    r = np.ones(1)
    assert system.factor(r) is None
    factor = system.factor(r, origin=np.zeros(1))
    assert isinstance(factor, factors.PivotedFactor)
    check(factor, terms, r)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("kind", ["directed", "negative", "planar", "balanced"])
def test_the_region_ends_at_the_largest_real_eigenvalue(kind, seed):
    system, terms, rng = random_system(kind, seed)
    r = rng.normal(size=3)
    values = np.linalg.eigvals(np.tensordot(r, terms, 1))
    r /= values.real[np.abs(values.imag) < 1e-12].max()
    assert system.admissible(0.98 * r)
    assert not system.admissible(1.0001 * r)
    assert not system.admissible(1.5 * r)


def test_tangents_in_groups_give_the_same_products(monkeypatch):
    system, terms, rng = random_system("planar", 1, m=5)
    monkeypatch.setattr(elimination, "budget", lambda: 1.0)
    r = np.full(5, 0.02)
    check(system.factor(r), terms, r)


def test_a_factor_that_made_room_is_still_whole(monkeypatch):
    monkeypatch.setattr(term_matrices, "_HUGE", 0)
    system, terms, _ = random_system("planar", 0)
    r = np.full(3, 0.03)
    factor = system.factor(r)
    both = factor.both_products()
    assert "_store" not in vars(factor)
    check(factor, terms, r)
    assert_allclose(both, factor.products + factor.cross_products)


@pytest.mark.parametrize(
    ("terms", "r", "is_probed"),
    [
        (["cos2", "sin2"], [0.7, 0.2, -0.1], True),
        (["cos1", "sin1"], [0.5, 0.2, 0.0], False),  # mostly skew
    ],
)
def test_probes_replace_the_wider_factor_only_if_close(
    terms, r, is_probed, monkeypatch
):
    w, xy, _, _ = problem("grid", 50**2)
    system = as_terms(FourierWeights(w, xy, terms)).system
    monkeypatch.setattr(System, "suits_probes", True)
    monkeypatch.setattr(factors, "_PROBE_ERROR", 1e-3)  # as the map is small
    found = system.factor(np.array(r)).cross_products
    inverse = np.linalg.inv(system.operator(np.array(r)).toarray())
    g = np.array([(term @ inverse).ravel() for term in system.terms])
    sizes = np.linalg.norm(g, axis=1)
    error = np.abs((found - g @ g.T) / np.outer(sizes, sizes)).max()
    assert ("gram" not in vars(system.pattern)) == is_probed
    assert error < (3e-3 if is_probed else 1e-9)


def test_factors_that_cannot_fit_are_refused_with_an_estimate(monkeypatch):
    monkeypatch.setenv("PYSAL_ANISO_MEMORY_GB", "0.05")
    rng = np.random.default_rng(0)
    rows = np.repeat(np.arange(20_000), 5)
    columns = (rows + rng.integers(1, 20_000, len(rows))) % 20_000
    links = Pattern(sparse.csr_array((np.ones(len(rows)), (rows, columns))))
    with pytest.raises(MemoryError, match=r"at least [\d.]+ GB.*fewer or nearer"):
        links.analysis  # noqa: B018


def test_units_that_share_a_probe_are_far_apart():
    grid = sparse.csr_array(lat2SW(50, 50))
    z = np.hstack(list(probes(Pattern(grid.sorted_indices()).colours)))
    assert_allclose(np.abs(z).sum(axis=1), 1)
    assert z.shape[1] <= 400
    for column in z.T:
        cells = np.column_stack(np.divmod(np.flatnonzero(column), 50))
        assert spatial.distance.pdist(cells, "cityblock").min(initial=99) > 12


@pytest.mark.parametrize("kind", ["directed", "negative", "balanced"])
@pytest.mark.parametrize("share", [-0.9, 0.0, 0.5, 0.99])
def test_the_local_series_equals_the_determinant(kind, share):
    system, terms, _ = random_system(kind, 2, m=1)
    edge = 1 / system.bound(np.ones(1))
    local, reach = LocalDeterminant(system, share * edge), (1 - abs(share)) * edge / 3
    for r in share * edge + reach * np.array([-0.999, 0.3, 0.999]):
        a = np.eye(system.n) - r * terms[0]
        expected = np.linalg.slogdet(a)[1], -np.trace(np.linalg.solve(a, terms[0]))
        assert_allclose(local(r), expected, rtol=1e-8, atol=1e-9)
    assert local(share * edge + 1.01 * reach) is None


@pytest.mark.parametrize("m", [1, 3])
@pytest.mark.parametrize("kind", ["directed", "disconnected", "planar"])
def test_traces_of_a_product_equal_dense_algebra(kind, m, monkeypatch):
    monkeypatch.setattr(pattern, "_FEW_UNITS", 0)
    right, w, rng = random_system(kind, 0)
    n = right.n
    links = (rng.random((n, n)) < 2 / n) & ~np.eye(n, dtype=bool)
    v = rng.normal(size=(m, n, n)) * links
    left = System(Pattern(sparse.csr_array(links)), v[:, links].T.copy())
    b, a = (np.r_[1, [-0.5 / s.bound(np.ones(s.m))] * s.m] for s in (left, right))
    parts = np.array([p @ q for p in (np.eye(n), *v) for q in (np.eye(n), *w)])
    whitened = parts @ np.linalg.inv(np.tensordot(np.kron(b, a), parts, 1))
    expected = np.tensordot(whitened, whitened, ((1, 2), (1, 2)))
    assert_allclose(Product(left, right).traces(b, a), expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("scale", [1e-170, 1, 1e150])
@pytest.mark.parametrize("gap", [0, 1e-9, 1e-5, 1e-3, 1])
def test_the_quick_test_of_rank_agrees_with_the_full_one(gap, scale, monkeypatch):
    columns = np.random.default_rng(0).normal(size=(200, 4))
    columns[:, 2] = columns[:, 0] - columns[:, 1] + gap * columns[:, 2]
    given = columns * scale, np.linalg.norm(columns, axis=0) * scale, 1e-6
    assert rank.least_spread(given[0]) <= np.linalg.svd(given[0])[1][-1]
    quick = rank.independent_columns(*given)
    monkeypatch.setattr(rank, "least_spread", lambda _: 0.0)
    assert np.array_equal(quick, rank.independent_columns(*given))


@pytest.mark.parametrize("kind", ["planar", "balanced", "directed"])
def test_a_kept_determinant_is_that_of_dense_algebra(kind, monkeypatch):
    monkeypatch.setattr(systems, "_WORTH_KEEPING", 0)
    system, terms, rng = random_system(kind, 0)
    points = rng.uniform(0, 0.3 / terms.sum(axis=2).max(), (3, 3))
    for r in points:
        system.determinant(r)
    assert system.determinant(100 * points[0]) is None
    monkeypatch.setattr(system, "factor", None)  # so that none can be made again
    for r in points:
        a = np.eye(terms.shape[1]) - np.tensordot(r, terms, 1)
        logdet, traces = system.determinant(r)
        assert logdet == pytest.approx(np.linalg.slogdet(a)[1])
        expected = np.einsum("jab,ba->j", terms, np.linalg.inv(a))
        assert_allclose(traces, expected, atol=1e-9)
