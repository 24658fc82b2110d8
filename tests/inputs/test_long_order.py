"""The order of the rows of long data never decides a result in silence."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose

import pysal_aniso as aniso

pytestmark = pytest.mark.filterwarnings("error::pysal_aniso.AnisoWarning")
N, KEYS = 60, {"unit": "id", "period": "t", "value": "v"}
CELLS, W = aniso.simulators.voronoi_design(N, seed=1)
NAMES = [f"u{at}" for at in range(N)]
WIDE = pd.DataFrame(np.random.default_rng(0).normal(9, size=(N, 12)), NAMES)
LONG = WIDE.stack().rename("v").rename_axis(["id", "t"]).reset_index()
SHUFFLED = LONG.sample(frac=1, random_state=0)
ALL = {
    "rose": lambda d, w, **k: aniso.DirectionalMoran(d, w, permutations=0, **k).moran,
    "ldms": lambda d, w, **k: aniso.LDMS(d, w, 1, grid=3, **k).vectors.std(),
    "periods": lambda d, w, **k: aniso.PanelDependence(d, w, "error", **k).spatial,
    "travel": lambda d, w, **k: aniso.SpaceTime(d, w, **k).params,
}


@pytest.mark.parametrize("call", ALL.values(), ids=ALL)
def test_labels_decide_and_position_warns(call):
    expected = call(WIDE, W)
    numbered = SHUFFLED.assign(id=SHUFFLED["id"].str[1:].astype(int))
    for found in (
        call(SHUFFLED, Graph.from_sparse(W.sparse, NAMES), **KEYS),
        call(numbered, W, **KEYS),
        call(LONG, W, **KEYS, match="position"),
    ):
        assert_allclose(found, expected, atol=1e-6)
    with pytest.warns(aniso.AnisoWarning, match="by position, for want of labels"):
        call(LONG.sort_values(["id", "t"]), W, **KEYS)
    with pytest.warns(aniso.AnisoWarning, match="by position, for want of labels"):
        call(WIDE.stack(), W)
    for match in None, "position":
        with pytest.raises(ValueError, match="other orders"):
            call(SHUFFLED, W, **KEYS, match=match)
    with pytest.raises(ValueError, match="labels of Y do not match"):
        call(LONG, W, **KEYS, match="label")


def test_the_report_refuses_shuffled_rows():
    shapes = CELLS.geometry.set_axis(NAMES)[LONG["id"]].to_numpy()
    table, keys = gpd.GeoDataFrame(LONG, geometry=shapes), {"unit": "id", "period": "t"}
    with pytest.raises(ValueError, match="other orders"):
        aniso.isotropy_report(table.loc[SHUFFLED.index], "v ~ 1", W, **keys)
    for match in None, "position":
        report = aniso.isotropy_report(table, "v ~ 1", W, **keys, match=match)
        assert ("want of labels" in " ".join(report.cautions)) == (match is None)
