import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.quiver import Quiver
from numpy.testing import assert_allclose, assert_array_equal

from pysal_aniso import LDMS, DirectionalMoran


@pytest.fixture(scope="module")
def rose(income, states_graph):
    return DirectionalMoran(
        income, states_graph, relative=True, permutations=99, seed=0
    )


@pytest.fixture(scope="module")
def forecast(ldms):
    return ldms.forecast(1, 20, seed=0)


def arrows(ax):
    """All arrows as rows of (y, wy, dy, dwy), sorted."""
    drawn = [c for c in ax.collections if isinstance(c, Quiver)]
    return ordered(np.vstack([np.c_[q.X, q.Y, q.U, q.V] for q in drawn]))


def ordered(rows):
    return np.array(sorted(np.asarray(rows).tolist()))


def test_plots_use_the_axes_given_and_label_on_request(rose, ldms, forecast):
    for plot in (
        *(rose.plot_scatter, rose.plot_vectors, rose.plot_origin),
        *(ldms.plot, ldms.plot_vectors, ldms.attractors().plot, forecast.plot_cloud),
        *(ldms.bootstrap(19).plot, ldms.permute(19).plot),
    ):
        figure, ax = plt.subplots()
        assert plot(ax, labels=["Ohio"]) is ax and figure.axes == [ax]
        figure.canvas.draw()
        assert {"Ohio", "Iowa"} & {text.get_text() for text in ax.texts} == {"Ohio"}
    with pytest.raises(ValueError, match="not in the data: 'Oheo'"):
        ldms.plot(labels="Oheo")


def test_labels_sit_on_their_units(ldms, income):
    y = income[2009] / income[2009].mean()
    found = {
        t.get_text(): t.xy[0] for t in ldms.plot(labels=True).texts if hasattr(t, "xy")
    }
    assert found == pytest.approx(y.to_dict())


def test_rose(rose):
    bars = [bar for bar in rose.plot().patches if bar.get_alpha() is None]
    heights = ordered([(bar.get_x(), bar.get_height()) for bar in bars])
    assert_allclose(heights, np.c_[rose.cuts[:-1], rose.counts])
    with pytest.raises(ValueError, match="polar"):
        rose.plot(plt.subplots()[1])


def test_arrows_are_the_results(rose, ldms):
    vectors = rose.vectors[["y", "wy", "dy", "dwy"]].to_numpy()
    assert_allclose(arrows(rose.plot_vectors()), ordered(vectors))
    at_end = arrows(rose.plot_origin(at="end"))
    assert_allclose(at_end[:, :2] + at_end[:, 2:], 0, atol=1e-15)
    field = ldms.field.dropna().to_numpy()[:, :4]
    assert_allclose(arrows(ldms.plot(scale=5)), ordered(field * [1, 1, 5, 5]))
    observed = ordered(ldms.vectors * [1, 1, 2, 2])
    assert_allclose(arrows(ldms.plot_vectors(scale=2)), observed)


def test_default_arrows_can_be_read(ldms):
    cell = np.diff(ldms.extent)[::2] / 19
    lengths = np.hypot(*(arrows(ldms.plot())[:, 2:] / cell).T)
    assert np.median(lengths) > 0.3 and lengths.max() < 1.5


def test_cells_show_the_verdicts(ldms):
    result = ldms.bootstrap(99, "vectors", seed=0)
    (mesh,) = (c for c in result.plot(fdr=True).collections if isinstance(c, QuadMesh))
    shown = mesh.get_array().T.ravel()
    assert_array_equal(shown.mask, result.table["p_y"].isna())
    assert_array_equal(shown.filled(0), result.significant(fdr=True) @ [1, 2])


def test_forecast_plots(forecast):
    curves = [line.get_ydata() for line in forecast.plot().lines]
    assert_allclose(
        curves, forecast.density[["mean", "stochastic_kernel", "observed"]].T
    )
    ax = forecast.plot_units(units=["Connecticut", "Mississippi"])
    assert [t.get_text() for t in ax.get_yticklabels()] == [
        "Mississippi",
        "Connecticut",
    ]


def test_arrows_on_few_units_are_short(ldms):
    strong, faint = (c for c in ldms.plot().collections if isinstance(c, Quiver))
    spans = np.diff(ldms.extent)[::2]
    strong, faint = (np.hypot(q.U / spans[0], q.V / spans[1]) for q in (strong, faint))
    assert faint.max() < np.median(strong)


def test_every_colour_is_in_the_legend(rose, ldms):
    def keyed(ax):
        keys = ax.get_legend().get_patches()
        return {tuple(np.round(key.get_facecolor(), 3)) for key in keys}

    ax = rose.plot()
    assert {tuple(np.round(bar.get_facecolor(), 3)) for bar in ax.patches} == keyed(ax)
    ax = ldms.attractors().plot()
    (mesh,) = (c for c in ax.collections if isinstance(c, QuadMesh))
    drawn = mesh.to_rgba(np.unique(mesh.get_array().compressed())).round(3)
    assert len(drawn) > 1 and set(map(tuple, drawn)) <= keyed(ax)


def test_no_absent_colour_is_in_the_legend(ldms):
    result = ldms.bootstrap(9, seed=0)  # too few flips for any point to be significant
    ax = result.plot()
    assert [key.get_label() for key in ax.get_legend().get_patches()] == [
        "not significant"
    ]
    assert "\n" not in ax.get_title() and not ax.texts
    assert "years" in ax.get_legend().get_title().get_text()


def test_the_comparison_has_both_fields_to_one_scale(income, states_graph):
    x = pd.Series(np.random.default_rng(0).normal(size=48), income.index, name="soil")
    plain, net = (LDMS(income, states_graph, x=x, log=True, grid=9) for x in (None, x))
    panels = net.plot_comparison(scale=4)
    for ax, model in zip(panels, (plain, net)):
        field, drawn = ordered(model.field.dropna().iloc[:, :4]), arrows(ax)
        ends = field[:, :2] * np.exp(4 * field[:, 2:])
        assert_allclose(drawn[:, :2] + drawn[:, 2:], ends)
        assert ax.get_xscale() == "log" and ax.axis() == panels[0].axis()
    assert panels[1].get_title() == "Net of soil"
    pair = plt.subplots(1, 2)[1]
    assert list(net.plot_comparison(pair)) == list(pair)
    with pytest.raises(ValueError, match="pair of Axes"):
        net.plot_comparison(pair[0])
    with pytest.raises(ValueError, match="Pass x"):
        plain.plot_comparison()
