"""The correlogram against esda, dense algebra and the study's answers."""

import itertools

import esda
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from libpysal.weights import full2W
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances

import pysal_aniso as aniso
from pysal_aniso import Correlogram
from pysal_aniso.explore import orders, rings, sweep
from pysal_aniso.explore.linking import by_distance
from pysal_aniso.regression.moran.correlogram import correlogram_of

VARIANTS = [
    ("moran", "skip"),
    ("geary", "skip"),
    ("pearson", "skip"),
    ("pearson", "zero"),
]


def dense(y, linked, statistic="moran", isolates="skip"):
    counts, z, n = linked.sum(axis=1), y - y.mean(), len(y)
    if not counts.any():
        return np.nan
    w = linked / np.maximum(counts, 1)[:, None]
    if statistic == "moran":
        return n / w.sum() * (z @ w @ z) / (z @ z)
    if statistic == "geary":
        return (n - 1) * (w * (z[:, None] - z) ** 2).sum() / (2 * w.sum() * (z @ z))
    keep = (counts > 0) | (isolates == "zero")
    return np.corrcoef(y[keep], (w @ y)[keep])[0, 1]


def ring_masks(distances, edges):
    other = ~np.eye(len(distances), dtype=bool)
    return [
        other & ((distances > lower) | (lower == 0)) & (distances <= upper)
        for lower, upper in itertools.pairwise(edges)
    ]


def scatter(n, seed=0):
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 1000, (n, 2))
    return 5 + rng.normal(size=n) + np.sin(xy[:, 0] / 150), xy


def great_circle(lon, lat):
    return 6371.0088 * haversine_distances(np.radians(np.column_stack([lat, lon])))


@pytest.mark.parametrize(
    "key, options",
    [
        ("moran", {}),
        ("pearson", {"statistic": "pearson"}),
        ("pearson_isolates_zero", {"statistic": "pearson", "isolates": "zero"}),
    ],
)
def test_countries(shared_data, reference, key, options):
    data = pd.read_csv(shared_data / "countries_1900.csv").dropna()
    points = gpd.GeoSeries.from_xy(data.lon, data.lat, crs=4326)
    table = Correlogram(np.log(data.density), points, 500, **options).table
    assert table.pairs.sum() == len(data) * (len(data) - 1) // 2
    for band in reference["countries"]["bands"]:
        row = table.set_index("lower").loc[band["lower"]]
        assert (row.upper, row.pairs) == (band["upper"], band["pairs"])
        assert row.statistic == pytest.approx(band[key], abs=1e-8)


@pytest.mark.filterwarnings("ignore:.*(island|not fully connected)")
@pytest.mark.parametrize("kind", ["W", "Graph"])
def test_equals_esda_on_each_ring(kind):
    y, xy = scatter(90)
    edges = [0, 50, 200, 600, 1100]
    moran = Correlogram(y, xy, edges, permutations=0).table.statistic
    geary = Correlogram(y, xy, edges, statistic="geary", permutations=0).table.statistic
    for ring, linked in enumerate(ring_masks(cdist(xy, xy), edges)):
        w = full2W(linked * 1.0, silence_warnings=True)
        assert moran[ring] == pytest.approx(
            esda.Moran(y, w if kind == "W" else Graph.from_W(w), permutations=0).I
        )
        assert geary[ring] == pytest.approx(esda.Geary(y, w, permutations=0).C)


@pytest.mark.parametrize("statistic, isolates", VARIANTS)
@pytest.mark.parametrize("n", [5, 64, 65, 131, 517])
def test_equals_dense_algebra(n, statistic, isolates):
    y, xy = scatter(n, n)
    xy[1] = xy[0]
    edges = [0, 40, 100, 700, 1200, 1e300]
    options = {"statistic": statistic, "isolates": isolates, "permutations": 0}
    table = Correlogram(y, xy, edges, **options).table
    masks = ring_masks(cdist(xy, xy), edges)
    assert table.pairs.tolist() == [m.sum() // 2 for m in masks]
    assert table.units.tolist() == [m.any(axis=1).sum() for m in masks]
    expected = [dense(y, m, statistic, isolates) for m in masks]
    np.testing.assert_allclose(table.statistic, expected, atol=1e-12)


@pytest.mark.parametrize("statistic, isolates", VARIANTS)
def test_small_blocks_batches_and_tasks_change_nothing(
    monkeypatch, statistic, isolates
):
    y, xy = scatter(300)
    options = {"statistic": statistic, "isolates": isolates, "permutations": 19}
    whole = Correlogram(y, xy, [0, 20, 300, 1300], seed=1, **options)
    monkeypatch.setattr(rings, "BLOCK_LINKS", 2000)
    monkeypatch.setattr(sweep, "_BATCH_BYTES", 3000)
    monkeypatch.setattr(sweep, "_BATCH_BYTES_A_UNIT", 0)
    monkeypatch.setattr(sweep, "_TASK_LINKS", 100)
    cut = Correlogram(y, xy, [0, 20, 300, 1300], seed=1, **options)
    pd.testing.assert_frame_equal(cut.table, whole.table, rtol=1e-10)
    np.testing.assert_allclose(cut.sim, whole.sim, atol=1e-12)


@pytest.mark.parametrize("q", [2, 3, 4])
def test_directions_equal_dense_algebra(q):
    y, xy = scatter(120)
    xy[1] = xy[0]
    dx, dy = np.moveaxis(xy[None] - xy[:, None], -1, 0)
    axis = np.round(np.degrees(np.arctan2(dy, dx)) / (180 / q)) % q
    masks = [
        ring & ((axis == at) | ((dx == 0) & (dy == 0)))
        for at in range(q)
        for ring in ring_masks(np.hypot(dx, dy), [0, 100, 400])
    ]
    table = Correlogram(
        y, xy, [0, 100, 400], directions=q, coincident="directionless", permutations=0
    ).table
    assert table.pairs.tolist() == [m.sum() // 2 for m in masks]
    np.testing.assert_allclose(table.statistic, [dense(y, m) for m in masks])
    assert table.direction[0] == "W-E"


def test_wheat_is_more_correlated_south_to_north():
    plots, w = aniso.datasets.load_wheat()
    result = Correlogram("yield", plots, directions=2, seed=0)
    first = result.table.groupby("direction").first()
    assert first.statistic["S-N"] > first.statistic["W-E"] + 0.2
    assert result.correlation_range["S-N"] > 1.5 * result.correlation_range["W-E"]
    by_esda = aniso.SectorMoran(plots["yield"], aniso.AxisWeights(w, plots), 0).I
    np.testing.assert_allclose(first.statistic[by_esda.index], by_esda)


@pytest.mark.parametrize(
    "lon, lat, width",
    [
        ((175, 185), (-5, 5), 200),
        ((0, 360), (86, 90), 150),
        ((0, 360), (-90, 90), 3000),
    ],
    ids=["date line", "pole", "globe"],
)
def test_great_circle_rings(lon, lat, width):
    rng = np.random.default_rng(1)
    x, y = (rng.uniform(*lon, 150) + 180) % 360 - 180, rng.uniform(*lat, 150)
    values, distances = rng.normal(size=150), great_circle(x, y)
    points = gpd.GeoSeries.from_xy(x, y, crs=4326)
    table = Correlogram(values, points, width, permutations=0).table
    assert len(table) == np.ceil(distances.max() / width)
    masks = ring_masks(distances, [0, *table.upper])
    np.testing.assert_allclose(table.statistic, [dense(values, m) for m in masks])


def test_antipodes_are_in_the_last_ring_and_every_direction():
    points = gpd.GeoSeries.from_xy([0, 180, 10, -170], [0, 0, 30, -30], crs=4326)
    table = Correlogram([1, 2, 4, 8], points, [20000, 21000], directions=2).table
    assert table.pairs.tolist() == [2, 2]


@pytest.mark.parametrize(
    "spacing, origin", [(1, 0), (0.1, 500), (0.3, 4.5e6), (1e-170, 0)]
)
def test_a_grid_splits_alike_at_any_origin_and_spacing(spacing, origin):
    cells = np.indices((7, 9)).reshape(2, -1).T
    y = np.random.default_rng(0).normal(size=63)
    masks = ring_masks(cdist(cells, cells), np.arange(6))
    table = Correlogram(
        y, origin + spacing * cells, spacing, max_distance=5 * spacing
    ).table
    assert table.pairs.tolist() == [m.sum() // 2 for m in masks]


@pytest.mark.parametrize("statistic", ["moran", "geary", "pearson"])
@pytest.mark.parametrize("shift, scale", [(2**40, 1), (0, 1e200), (0, -1e-200)])
def test_origin_and_unit_of_y_do_not_matter(statistic, shift, scale):
    y, xy = scatter(80)
    y = np.round(y * 8)
    plain, moved = (
        Correlogram(v, xy, 200, statistic=statistic, permutations=39, seed=0).table
        for v in (y, shift + scale * y)
    )
    pd.testing.assert_frame_equal(moved, plain, rtol=1e-10)


def test_pearson_keeps_its_digits_beside_a_huge_isolate():
    y, xy = scatter(60)
    y[0], xy[0] = 1e8, (9000, 9000)
    (linked,) = ring_masks(cdist(xy, xy), [0, 200])
    found = Correlogram(y, xy, [0, 200], statistic="pearson").table.statistic[0]
    assert found == pytest.approx(dense(y, linked, "pearson"), abs=1e-8)


def test_pearson_is_undefined_where_the_ring_is_constant():
    xy = [[0, 0], [1, 0], [2, 0], [3, 0], [100, 0], [200, 0]]
    row = Correlogram([0.1] * 4 + [5, 9], xy, [0, 2], statistic="pearson").table.iloc[0]
    assert row.pairs == 5 and row[["statistic", "p_sim", "p_adjusted"]].isna().all()


@pytest.mark.parametrize("statistic", ["moran", "geary", "pearson"])
def test_neighbour_orders_equal_shortest_paths(columbus, columbus_w, statistic):
    steps = shortest_path(columbus_w.sparse != 0, unweighted=True)
    y = columbus.CRIME
    table = Correlogram.from_weights(y, columbus_w, 11, statistic=statistic).table
    assert table.upper.tolist() == list(range(1, 12))
    assert table.pairs.tolist() == [(steps == k).sum() // 2 for k in table.upper]
    assert table.pairs.iloc[-1] == 0
    expected = [dense(y.to_numpy(), steps == k, statistic) for k in table.upper]
    np.testing.assert_allclose(table.statistic, expected)


def test_one_way_neighbours_in_small_blocks(monkeypatch):
    monkeypatch.setattr(orders, "BLOCK_LINKS", 50)
    y, xy = scatter(100)
    w = Graph.build_knn(xy, 3)
    steps = shortest_path(w.sparse, unweighted=True)
    table = Correlogram.from_weights(y, w, 4, permutations=0).table
    assert table.pairs.tolist() == [(steps == k).sum() for k in range(1, 5)]
    np.testing.assert_allclose(
        table.statistic, [dense(y, steps == k) for k in range(1, 5)]
    )


def test_first_order_by_direction_is_moran_by_axis_with_islands():
    counties, w = aniso.datasets.load_turnout()
    dw = aniso.AxisWeights(w, counties, 4)
    expected = aniso.SectorMoran(counties.pc_turnout, dw, 0).I
    shuffled, options = counties.sample(frac=1, random_state=0), {"permutations": 0}
    for result in (
        Correlogram.from_weights(shuffled.pc_turnout, dw, 1, directions=4, **options),
        Correlogram.from_weights(
            "pc_turnout", w, 1, geometry=shuffled, directions=4, **options
        ),
    ):
        assert result.table.direction.tolist() == dw.names
        np.testing.assert_allclose(result.table.statistic, expected)


@pytest.mark.parametrize("statistic, isolates", VARIANTS)
def test_refits_replace_the_permutations(statistic, isolates):
    y, xy = scatter(50)
    rng, edges = np.random.default_rng(2), [0, 80, 300, 900]
    draws = rng.normal(rng.normal(size=1030), rng.uniform(1, 9, 1030), (50, 1030))
    linked = by_distance(y, xy, edges, None, None, "raise")
    result = correlogram_of(linked, linked.given(draws), statistic, isolates, 1)
    masks = ring_masks(cdist(xy, xy), edges)
    values = np.array(
        [[dense(v, m, statistic, isolates) for m in masks] for v in (y, *draws.T)]
    )
    np.testing.assert_allclose(result.sim, values[1:], atol=1e-12)
    np.testing.assert_allclose(result.expected, values[1:].mean(axis=0))
    table = result.table
    limits = np.quantile(values[1:], [0.025, 0.975], axis=0)
    np.testing.assert_allclose(table[["ci_lower", "ci_upper"]].T, limits)
    tail = np.minimum((values >= values[0]).mean(0), (values <= values[0]).mean(0))
    np.testing.assert_allclose(table.p_sim, np.minimum(2 * tail, 1))
    scores = np.abs(values - values.mean(axis=0)) / values.std(axis=0)
    family = (scores.max(axis=1)[:, None] >= scores[0]).mean(axis=0)
    np.testing.assert_allclose(table.p_adjusted, np.maximum(family, table.p_sim))
    assert "1,030 refits" in repr(result) and "permutation" not in repr(result)


def test_draws_are_uniform_over_all_permutations():
    y, xy = (
        np.array([0.0, 1, 3, 9, 20]),
        np.array([[0, 0], [1, 0], [2, 0], [2, 1], [9, 9]]),
    )
    (linked,) = ring_masks(cdist(xy, xy), [0, 1.5])
    exact = np.array([dense(np.array(p), linked) for p in itertools.permutations(y)])
    result = Correlogram(y, xy, [0, 1.5], permutations=5999, seed=0)
    cuts = np.unique(exact.round(9)) + 1e-8
    share = [
        (values[:, None] <= cuts).mean(axis=0) for values in (exact, result.sim[:, 0])
    ]
    np.testing.assert_allclose(*share, atol=0.02)
    assert result.expected[0] == pytest.approx(exact.mean())


@pytest.mark.parametrize("n", [7168, 7169])
def test_moran_either_side_of_the_limit_of_narrow_row_numbers(n):
    rng = np.random.default_rng(n)
    xy, y = rng.random((n, 2)), rng.normal(size=n)
    ends = KDTree(xy).query_pairs(0.03, output_type="ndarray")
    origins, targets = np.vstack([ends, ends[:, ::-1]]).T
    z = (y - y.mean()) / y.std()
    expected = np.mean(z * np.bincount(origins, z[targets]) / np.bincount(origins))
    table = Correlogram(y, xy, [0, 0.03], permutations=0).table
    assert table["statistic"].item() == pytest.approx(expected, rel=1e-10)
