"""On points, a shock is drawn as tiles, with the whole map beside it."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

from pysal_aniso.geometry.locations import locate
from pysal_aniso.plotting.shocks import plot_shock

RNG = np.random.default_rng(0)
SCATTERED = RNG.normal(size=(600, 2)) * 100 + [5e5, 4e6]
LAYOUTS = {
    "scattered": SCATTERED,
    "repeated": np.vstack([SCATTERED, SCATTERED[:50], SCATTERED[:50] + 1e-9]),
    "on a line": np.outer(RNG.uniform(0, 900, 30), [1, 2]),
}


def drawn(xy):
    values = np.exp(-np.hypot(*(xy - xy[3]).T) / 8)
    return plot_shock(locate(xy), pd.Series(values), 3, None), values


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_place_has_a_tile_in_its_colour_and_none_overlap(layout):
    xy = LAYOUTS[layout]
    ax, values = drawn(xy)
    parts = zip(ax.collections[0].get_paths(), ax.collections[0].get_offsets())
    tiles = [shapely.Polygon(path.vertices + place) for path, place in parts]
    assert shapely.union_all(tiles).area == pytest.approx(shapely.area(tiles).sum())
    low, high = np.transpose([ax.get_xlim(), ax.get_ylim()])
    seen = ((xy > low) & (xy < high)).all(axis=1)
    unit, tile = shapely.STRtree(tiles).query(shapely.points(xy[seen]), "within")
    assert len(unit) == seen.sum()
    assert_allclose(ax.collections[0].get_array()[tile], values[seen][unit], atol=1e-8)


def test_a_zoomed_view_is_marked_on_the_whole_map():
    ax = drawn(SCATTERED)[0]
    (inset,) = (own for own in ax.child_axes if own.get_label() == "whole map")
    assert len(inset.lines[0].get_xdata()) == 600
    assert_allclose(inset.patches[0].get_bbox().intervalx, ax.get_xlim())
    whole = drawn(SCATTERED[:60])[0]
    assert "whole map" not in [own.get_label() for own in whole.child_axes]
