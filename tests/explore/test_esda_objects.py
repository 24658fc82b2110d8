"""One sector as an object of esda's, in esda's and splot's own functions."""

import pickle
import warnings

import esda
import numpy as np
import pytest
from libpysal.graph import Graph
from libpysal.weights import full2W
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose, assert_array_equal
from splot import esda as plots

from pysal_aniso import SectorMoran, SectorMoranLocal, SectorWeights

BOTH = pytest.mark.parametrize("method", [SectorMoran, SectorMoranLocal])


@pytest.fixture
def shuffled(columbus):
    """Shapes in another order than their weights."""
    columbus.index = [f"tract {number}" for number in columbus.index]
    dw = SectorWeights(Graph.build_contiguity(columbus).transform("r"), columbus)
    order = np.random.default_rng(0).permutation(49)
    return columbus.iloc[order], dw, dw.sparse("N").toarray()[order][:, order]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("transformation", ["r", "b", "o"])
@pytest.mark.parametrize(
    "method, peer", [(SectorMoran, esda.Moran), (SectorMoranLocal, esda.Moran_Local)]
)
def test_every_attribute_is_esdas(shuffled, method, peer, transformation):
    shapes, dw, north = shuffled
    ours = method(shapes.CRIME, dw, 0, transformation=transformation)["N"]
    theirs = peer(shapes.CRIME, full2W(north), transformation, permutations=0)
    assert type(ours) is peer and vars(ours).keys() == vars(theirs).keys()
    assert ours.w.id_order == list(shapes.index)
    assert_allclose(ours.w.sparse.toarray(), theirs.w.sparse.toarray())
    # esda 2.7 does not sum the fourth powers in the kurtosis behind VI.
    changed = {"VI"} if esda.__version__.startswith("2.7.") else set()
    for name in vars(theirs).keys() - {"w", *changed}:
        linked = north.any(axis=1) if name == "q" else 1
        assert_allclose(getattr(ours, name), getattr(theirs, name) * linked, atol=1e-12)


def test_moran_carries_our_permutations(shuffled):
    result = SectorMoran(shuffled[0].CRIME, shuffled[1], 99, seed=0)
    assert list(result) == ["E", "N", "W", "S"]
    for name in result:
        for attribute in "I", "sim", "p_sim", "EI_sim", "seI_sim", "z_sim":
            expected = getattr(result, attribute)[name]
            assert_allclose(getattr(result[name], attribute), expected)


def test_lisa_carries_the_draws_behind_its_p_values(shuffled):
    result = SectorMoranLocal(shuffled[0].CRIME, shuffled[1], 199)
    for name in result:
        lisa, alone = result[name], result.Is[name].isna().to_numpy()
        gaps = (lisa.sim - lisa.Is).round(10)
        tail = np.minimum((gaps >= 0).sum(axis=0), (gaps <= 0).sum(axis=0))
        assert_allclose(lisa.p_sim, np.minimum((tail + 1) / 100, 1))
        assert_array_equal(lisa.p_sim[~alone], result.p_sim[name].dropna())
        assert alone.any() and (lisa.p_z_sim[alone] == 1).all()
        assert set(lisa.get_cluster_labels(0.999)[alone]) == {"Insignificant"}
        assert 0 < esda.fdr(lisa.p_sim, 0.5) <= 0.5


@BOTH
def test_building_one_changes_nothing(shuffled, method, capsys):
    result = method(shuffled[0].CRIME, shuffled[1], 19)

    def state():
        random = pickle.dumps(np.random.get_state())  # noqa: NPY002
        return (
            random,
            list(warnings.filters),
            np.geterr(),
            pickle.dumps(result["E"].sim),
        )

    with warnings.catch_warnings(action="error"):
        filters, before = list(warnings.filters), state()
        changed = result["E"]
        changed.sim[:], changed.y[:], changed.z[:], changed.w.transform = 0, 0, 0, "b"
        assert state() == before and warnings.filters == filters
    assert_array_equal(pickle.loads(pickle.dumps(result))["E"].y, shuffled[0].CRIME)
    assert capsys.readouterr() == ("", "")
    with pytest.raises(KeyError, match="'NE'; the directions are"):
        result["NE"]


@pytest.mark.filterwarnings("ignore")
def test_scatter_plots_and_reference_distributions(shuffled):
    shapes, dw, north = shuffled
    moran, lisa = (
        method(shapes.CRIME, dw, 99, seed=0, transformation="o")["N"]
        for method in (SectorMoran, SectorMoranLocal)
    )
    z = (shapes.CRIME - shapes.CRIME.mean()) / shapes.CRIME.std(ddof=0)
    selection = {
        "region_column": "POLYID",
        "mask": list(shapes.POLYID.to_numpy()[:2]),
        "quadrant": 1,
    }
    for ax in (
        moran.plot_scatter(),
        lisa.plot_scatter(),
        lisa.plot_combination(shapes, "CRIME")[0],
        plots.moran_scatterplot(moran)[1],
        plots.moran_scatterplot(lisa, p=0.05)[1],
        plots.plot_moran(moran)[1][1],
        plots.plot_local_autocorrelation(lisa, shapes, "CRIME", **selection)[1][0],
    ):
        # Later versions of esda draw each class of points on its own.
        drawn = [c.get_offsets() for c in ax.collections if type(c) is PathCollection]
        points = np.unique(np.vstack(drawn), axis=0)
        assert_allclose(points, sorted(zip(z, north @ z)), atol=1e-12)
    for ax in moran.plot_simulation(), plots.plot_moran_simulation(moran)[1]:
        assert ax.collections[1].get_segments()[0][0, 0] == moran.I


@pytest.mark.filterwarnings("ignore")
def test_cluster_maps(shuffled):
    shapes, dw, _ = shuffled
    result = SectorMoranLocal(shapes.CRIME, dw, seed=0)
    hot = (result.p_sim["N"] < 0.1) & (result.q["N"] == 1)
    lisa = result["N"]
    assert hot.any()
    assert_array_equal(lisa.get_cluster_labels(0.1) == "High-High", hot)
    for ax in lisa.plot(shapes, 0.1), plots.lisa_cluster(lisa, shapes, 0.1)[1]:
        red = 0
        for part in ax.collections:
            reds = np.isclose(part.get_facecolor()[:, :3], to_rgb("#d7191c")).all(
                axis=1
            )
            red += np.broadcast_to(reds, len(part.get_paths())).sum()
        assert red == hot.sum()
    pytest.importorskip("folium")
    assert "High-High" in lisa.explore(shapes, 0.1, tiles=None).get_root().render()
