"""What is drawn is what is reported."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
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


@pytest.mark.parametrize(
    "kind, turns", [(aniso.SectorWeights, [0]), (aniso.AxisWeights, [0, 180])]
)
def test_each_significant_unit_has_its_arrow(columbus, columbus_w, kind, turns):
    y = columbus.CRIME.sample(frac=1, random_state=0)
    result = aniso.SectorMoranLocal(y, kind(columbus_w, columbus), seed=0)
    (arrows,) = (c for c in result.plot(alpha=0.1).collections if isinstance(c, Quiver))
    marked = result.table[result.p_adjusted <= 0.1]
    places = columbus.centroid.get_coordinates().loc[marked.index]
    np.testing.assert_allclose(arrows.get_offsets(), np.tile(places, (len(turns), 1)))
    angles = np.radians(np.add.outer(turns, marked.angle.to_numpy()).ravel())
    np.testing.assert_allclose(arrows.U + 1j * arrows.V, np.exp(1j * angles))
    bare = result.plot(alpha=1e-6, fdr=True)
    assert not any(isinstance(c, Quiver) for c in bare.collections)
