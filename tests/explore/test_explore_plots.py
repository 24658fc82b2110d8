"""What is drawn is what is reported."""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pytest
from libpysal.weights import lat2W
from matplotlib.quiver import Quiver

import pysal_aniso as aniso


@pytest.fixture(scope="module")
def wheat():
    return aniso.datasets.load_wheat()


def test_correlogram_lines_and_envelopes(wheat):
    result = aniso.Correlogram("yield", wheat[0], directions=2, seed=0)
    ax = plt.subplots()[1]
    assert result.plot(ax) is ax
    lines = {line.get_label(): line for line in ax.lines}
    for (name, part), band in zip(
        result.table.groupby("direction", sort=False), ax.collections
    ):
        np.testing.assert_allclose(
            lines[name].get_xdata(), (part.lower + part.upper) / 2
        )
        np.testing.assert_allclose(lines[name].get_ydata(), part.statistic)
        assert set(band.get_paths()[0].vertices[:, 1]) == {
            *part.ci_lower,
            *part.ci_upper,
        }
    assert len(ax.collections) == 2


def test_the_legend_names_the_source_of_the_envelope(wheat):
    y = wheat[0]["yield"]
    fit = aniso.ML_Error(y, None, wheat[1])
    refitted = fit.correlogram(wheat[0], replications=39, seed=0).plot()
    assert "95% of 39 refits" in [t.get_text() for t in refitted.get_legend().texts]
    assert not aniso.Correlogram(y, wheat[0], permutations=0).plot().collections


def test_polar_cells_lie_in_their_direction(wheat):
    result = aniso.Correlogram("yield", wheat[0], [0, 4, 9], directions=4, seed=0)
    mesh = result.plot_polar().collections[0]
    corners = np.degrees(mesh.get_coordinates()[0, :, 0])
    cells = mesh.get_array().filled(np.nan)
    for angle, name in (0, "W-E"), (45, "SW-NE"), (90, "S-N"), (315, "SE-NW"):
        expected = result.table.statistic[result.table.direction == name]
        np.testing.assert_array_equal(
            cells[:, np.searchsorted(corners, angle) - 1], expected
        )
    with pytest.raises(ValueError, match="polar axes"):
        result.plot_polar(plt.subplots()[1])
    with pytest.raises(ValueError, match="directions"):
        aniso.Correlogram("yield", wheat[0], permutations=0).plot_polar()


@pytest.mark.parametrize("transformation", ["r", "o"])
def test_scatter_lines_have_slope_i_and_fit_their_points(
    columbus, columbus_w, transformation
):
    dw = aniso.SectorWeights(columbus_w, columbus)
    result = aniso.SectorMoran(columbus.CRIME, dw, 0, transformation=transformation)
    panels = result.plot()
    assert len(panels) == 4
    for panel, (name, moran) in zip(panels, result.I.items()):
        drawn = np.polyfit(*panel.lines[0].get_data(), 1)
        fitted = np.polyfit(*panel.collections[0].get_offsets().T, 1)
        assert drawn[0] == pytest.approx(moran) and panel.get_title().startswith(name)
        np.testing.assert_allclose(drawn, fitted)


def test_scatter_takes_one_axes_or_several(wheat):
    result = aniso.SectorMoran(wheat[0]["yield"], aniso.SectorWeights(*wheat[::-1]), 9)
    one, several = plt.subplots()[1], plt.subplots(2, 2)[1]
    assert result.plot(one) is one and len(one.child_axes) == 4
    assert result.plot(several) is several and all(a.lines for a in several.flat)
    with pytest.raises(ValueError, match="2 Axes for 4"):
        result.plot(several[0])


@pytest.mark.parametrize("kind", [aniso.SectorWeights, aniso.AxisWeights])
def test_marks_lie_on_significant_units(columbus, columbus_w, kind):
    y = columbus.CRIME.sample(frac=1, random_state=0)
    result = aniso.SectorMoranLocal(y, kind(columbus_w, columbus), seed=0)
    large = plt.subplots(figsize=(20, 20))[1]  # so that no two marks overlap
    drawn = result.plot(large, alpha=0.1).collections
    (marks,) = (c for c in drawn if isinstance(c, Quiver))
    marked = result.table[result.p_adjusted <= 0.1]
    places = columbus.centroid.get_coordinates().loc[marked.index]
    np.testing.assert_allclose(marks.get_offsets(), places)
    angles = np.radians(marked.angle.to_numpy())
    np.testing.assert_allclose(marks.U + 1j * marks.V, np.exp(1j * angles))
    assert (marks.headlength > 0) == (kind is aniso.SectorWeights)
    bare = result.plot(alpha=1e-6, fdr=True)
    assert not any(isinstance(c, Quiver) for c in bare.collections)


def layers(web):
    folium = pytest.importorskip("folium")
    own = web._children.values()
    return {c.layer_name: c.data for c in own if isinstance(c, folium.GeoJson)}


@pytest.mark.parametrize("crs, west", [(4326, 20), (4326, 177), (3832, 177)])
def test_the_web_map_has_the_clusters_and_true_bearings(crs, west):
    east, north = np.divmod(np.arange(144), 12)
    points = gpd.points_from_xy((west + east / 2 + 180) % 360 - 180, 50 + north / 3)
    names = [f"<b>{{{{{at}}}}}`" for at in range(144)]
    cells = gpd.GeoDataFrame(geometry=points, index=names, crs=4326).to_crs(crs)
    y = np.sin(east) + np.random.default_rng(0).normal(0, 0.2, 144)
    y[0] = np.nan
    dw = aniso.SectorWeights(lat2W(12, 12), cells)
    with pytest.warns(aniso.DroppedDataWarning):
        lisa = aniso.SectorMoranLocal(y, dw, 99, 0, missing="drop")
    web = lisa.explore(alpha=0.2)
    found, marked = layers(web), lisa.table[lisa.p_adjusted <= 0.2]
    kinds = [unit["properties"]["cluster"] for unit in found["clusters"]["features"]]
    assert kinds.count("high-high") == (marked.q == 1).sum() > 5
    assert kinds.count("no data") == 1 and len(kinds) == 144
    ends = np.array(
        [
            mark["geometry"]["coordinates"][:2]
            for mark in found["directions"]["features"]
        ]
    )
    steps = (ends[:, 1] - ends[:, 0]) @ [1, 1j]
    bearings = np.exp(1j * np.radians(marked.angle.to_numpy()))
    np.testing.assert_allclose(steps / abs(steps), bearings, atol=0.01)
    assert np.ptp(ends[..., 0]) < 7 and "<b>{" not in web.get_root().render()
    assert "directions" not in layers(lisa.explore(alpha=1e-6))
