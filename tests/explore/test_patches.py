"""Automatic rings on large maps, summed over patches, against exact sums."""

import geopandas as gpd
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from pysal_aniso import Correlogram
from pysal_aniso.explore import lags, linking, patches


@pytest.fixture
def on_any_map(monkeypatch):
    monkeypatch.setattr(linking, "MOST_EXACT", 0)


def towns(n, seed=0):
    rng = np.random.default_rng(seed)
    centres = rng.uniform(0, 1000, (25, 2))
    return centres[rng.integers(25, size=n)] + rng.normal(0, 8, (n, 2))


def with_exact(y, places, **options):
    found = Correlogram(y, places, **options)
    edges = np.append(0, found.table["upper"].unique())
    exact = Correlogram(y, places, edges, **options)
    assert "patches" in found._note and "patches" not in exact._note
    return found, exact


@pytest.mark.parametrize(
    "directions, statistic",
    [(None, "moran"), (None, "pearson"), (2, "moran"), (3, "geary")],
)
@pytest.mark.parametrize("kind", ["stacked", "grid", "globe"])
def test_patches_of_one_unit_give_the_exact_sums(
    on_any_map, kind, directions, statistic
):
    """With an odd number of units, since the tables take them in fours."""
    rng = np.random.default_rng(1)
    places = {
        "stacked": towns(280)[rng.integers(280, size=323)],
        "grid": np.column_stack(np.divmod(np.arange(323), 19)),
        "globe": gpd.GeoSeries.from_xy(
            rng.uniform(-180, 180, 323), rng.uniform(-90, 90, 323), crs=4326
        ),
    }[kind]
    found, exact = with_exact(
        rng.normal(size=323),
        places,
        statistic=statistic,
        directions=directions,
        coincident="directionless",
        permutations=19,
        seed=0,
    )
    assert_array_equal(found.table["pairs"], exact.table["pairs"])
    assert_allclose(found.table["statistic"], exact.table["statistic"], atol=1e-10)
    assert_allclose(found.sim, exact.sim, atol=1e-10)


def linked_pairs(links):
    """Classes x units x units: the weights that the sums stand for."""
    n = len(links.order)
    fours = lags.four_count(n)
    members = np.zeros((8 * fours + lags.SPARE_ROWS, n), np.int8)
    for unit in range(n):
        patch = 4 * fours + unit
        while patch:
            members[patch, unit], patch = 1, patch // 2
    linked = np.zeros((links.classes, n, n), np.int8)
    for table, rows in links.covers(0, n):
        for lag, own in zip(table, np.split(rows, 2 * table[:, lags.PAIRS].cumsum())):
            total, first = members[own // 2].sum(axis=0), lag[lags.UNIT]
            linked[lag[lags.CLASS], first : first + lag[lags.SIZE]] = total
            if lag[lags.SIZE] == lags.CARRIED:
                members[lag[lags.OWN]] = total
    return linked


def test_a_misplaced_pair_is_near_an_edge(on_any_map, monkeypatch):
    monkeypatch.setattr(patches, "OF_NEIGHBOURS_BY_AXIS", 1)
    xy = towns(500)
    found = linking.by_distance(xy[:, 0], xy, directions=4)
    linked, xy, edges = linked_pairs(found.links), xy[found.links.order], found.edges
    assert_array_equal(linked, linked.transpose(0, 2, 1))
    assert linked.sum(axis=0).max() == 1 and not np.einsum("cii", linked).any()

    group, first, second = np.nonzero(linked)
    axis, ring = np.divmod(group, len(edges) - 1)
    distances = cdist(xy, xy)
    apart = distances[first, second]
    beyond = np.maximum(edges[ring] - apart, apart - edges[ring + 1])
    assert 0 < beyond.max() <= edges[1] / 2 and (beyond <= apart / 9).all()
    angles = np.angle((xy[second] - xy[first]) @ [1, 1j], deg=True)
    assert 22.5 < np.abs((angles - 45 * axis + 90) % 180 - 90).max() < 22.5 + 6
    within = (distances > 0) & (distances <= edges[-1] - edges[1] / 2)
    assert linked.any(axis=0)[within].all()


def test_morans_i_of_towns_is_within_the_stated_error():
    """Placed as whole towns, it was off by 0.1 and more."""
    xy = towns(9000)
    y = np.sin(xy[:, 0] / 35) + np.cos(xy[:, 1] / 90)
    found, exact = with_exact(y, xy, permutations=0)
    assert 0 < (found.table["statistic"] - exact.table["statistic"]).abs().max() < 0.01


def test_units_at_one_place_have_no_bearing_in_patches_either(on_any_map):
    xy = towns(200)
    xy[150] = xy[3]
    with pytest.raises(ValueError, match=r"same location.*\((3, 150|150, 3)\)"):
        Correlogram(xy[:, 0], xy, directions=2)
