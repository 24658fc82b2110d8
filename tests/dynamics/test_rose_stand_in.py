"""DirectionalMoran where giddy's Rose is expected."""

import esda
import geopandas as gpd
import libpysal
import matplotlib.pyplot as plt
import numpy as np
import pytest
from giddy.directional import Rose
from libpysal.weights import full2W
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from splot import giddy as plots

from pysal_aniso import DirectionalMoran


@pytest.fixture
def ours(income, states_graph):
    return DirectionalMoran(
        income, states_graph, relative=True, permutations=19, seed=0
    )


@pytest.fixture
def theirs(income, dense_w):
    return Rose((income / income.mean())[[1969, 2009]].to_numpy(), full2W(dense_w))


def test_it_has_all_that_a_rose_has(ours, theirs, income):
    assert_allclose(ours.w.sparse.toarray(), theirs.w.sparse.toarray())
    assert ours.w.id_order == list(income.index)
    for name in "Y", "wY", "bins", "sw":
        assert_allclose(getattr(ours, name), getattr(theirs, name))
    theirs.permute(9)
    assert {name for name in dir(theirs) if name[0] != "_"} <= set(dir(ours))


@pytest.mark.parametrize("alternative", ["positive", "NEGATIVE"])
def test_permute_agrees_with_giddy(ours, theirs, alternative):
    np.random.seed(0)  # noqa: NPY002
    for rose in ours, theirs:
        assert rose.permute(999, alternative) is None
    for name in "larger_perm", "smaller_perm":
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=70)
    assert_allclose(ours.p, theirs.p, atol=0.07)
    assert ours.counts_perm.shape == (999, 8) and "one-sided" in repr(ours)
    assert_array_equal(ours.table["p"], ours.p)


def test_permute_repeats_the_constructor_unless_seeded(ours):
    table = ours.table
    ours.permute(19, "positive", seed=1)
    assert not ours.table["expected"].equals(table["expected"])
    ours.permute(19)
    assert ours.table.equals(table)
    with pytest.raises(ValueError, match="alternative must be one of"):
        ours.permute(9, "greater")
    assert ours.permutations == 19


def test_plot_colours_units_by_an_attribute(ours, income):
    first = income[1969]
    for ax in ours.plot(attribute=first[::-1]), ours.plot(first.to_numpy()):
        assert_allclose(ax.collections[0].get_offsets(), np.c_[ours.theta, ours.r])
        assert_array_equal(ax.collections[0].get_array(), first)
    with pytest.raises(ValueError, match="attribute has 47 rows"):
        ours.plot(attribute=first[1:])
    assert ours.plot_vectors(arrows=False).collections[0].headlength == 0


def quick_lisa(y, w):
    """splot runs esda's permutations, which take half a minute to compile."""
    lisa = esda.Moran_Local(y, w, permutations=0)
    lisa.p_sim = stats.norm.sf(np.abs(lisa.Is - lisa.EIc) / np.sqrt(lisa.VIc))
    return lisa


def drawn():
    axes = plt.gcf().axes
    parts = [line.get_xydata() for ax in axes for line in ax.lines]
    for collection in (c for ax in axes for c in ax.collections):
        parts += [collection.get_offsets(), collection.get_facecolor()]
        parts += [] if collection.get_array() is None else [collection.get_array()]
    return np.concatenate([np.ma.filled(part, 0).ravel() for part in parts])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["heatmap", "rose", "vectors", "composite"])
def test_splot_draws_the_same_as_for_giddy(ours, theirs, income, name, monkeypatch):
    monkeypatch.setattr("splot._viz_giddy_mpl.Moran_Local", quick_lisa)
    shapes = gpd.read_file(libpysal.examples.get_path("us48.shp"))
    shapes.geometry = shapes.envelope  # far quicker to draw
    options = {
        "rose": {"attribute": income[1969].to_numpy()},
        "composite": {"gdf": shapes.set_index("STATE_NAME").loc[income.index]},
    }.get(name, {})
    pictures = []
    for rose in ours, theirs:
        getattr(plots, f"dynamic_lisa_{name}")(rose, **options)
        pictures.append(drawn())
        plt.close("all")
    assert len(pictures[0]) >= 25
    assert_allclose(*pictures, atol=1e-12)
