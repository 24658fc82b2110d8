"""Users' names are drawn as they are written."""

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
from matplotlib.cbook import is_math_text
from matplotlib.text import Text

import pysal_aniso as aniso

pytestmark = pytest.mark.filterwarnings("ignore")
NAME = "_$_per_$"  # as mathematics it would not parse


def named(count):
    return [f"{NAME}{at}" for at in range(1990, 1990 + count)]


@pytest.fixture(scope="module")
def plots():
    rng, w = np.random.default_rng(0), libpysal.weights.lat2W(6, 6)
    w.transform = "r"
    points = gpd.points_from_xy(*np.divmod(np.arange(36), 6))
    cells = gpd.GeoDataFrame({NAME: rng.normal(size=36)}, geometry=points)
    cells.index, y = named(36), pd.Series(cells[NAME].to_numpy(), named(36), name=NAME)
    steps = rng.normal(0, 0.05, (36, 8))
    Y = pd.DataFrame(np.exp(steps.cumsum(axis=1)), cells.index, named(8))
    axes, groups = aniso.AxisWeights(w, cells), y.gt(0).map({True: NAME, False: "b"})
    rings = aniso.Correlogram(NAME, cells, directions=2, permutations=0)
    rose = aniso.DirectionalMoran(Y, w, relative=True, permutations=9)
    ldms = aniso.LDMS(Y, w, 2, x=y, grid=5)
    forecast = ldms.forecast(1, 5)
    regimes = aniso.AxisWeights(w, cells, regimes=groups)
    fit = aniso.ML_Error(y, None, regimes)
    return {
        "rings": rings.plot,
        "polar rings": rings.plot_polar,
        "scatter": aniso.SectorMoran(y, regimes, 0).plot,
        "lisa": aniso.SectorMoranLocal(y, axes, 9).plot,
        "rose": lambda: rose.plot(attribute=groups),
        "dates": lambda: rose.plot_scatter(labels=NAME + "1990"),
        "fields": ldms.plot_comparison,
        "density": forecast.plot,
        "intervals": forecast.plot_units,
        "periods": aniso.PanelDependence(Y.rename_axis(columns=NAME), axes).plot,
        "dependence": fit.plot,
        "terms": aniso.ML_Error(y, None, {NAME: w, "b": axes["W-E"]}).plot,
        "shock": lambda: fit.plot_shock(NAME + "1990"),
    }


@pytest.mark.parametrize(
    "plot",
    "rings,polar rings,scatter,lisa,rose,dates,fields,density,intervals,periods,"
    "dependence,terms,shock".split(","),
)
def test_dollar_signs_and_underscores_stay_text(plots, plot):
    figure = np.ravel(plots[plot]())[0].figure
    for ax in figure.axes:
        ax.get_xticklabels()  # which are made on demand
    texts = [text.get_text() for text in figure.findobj(Text)]
    assert any(NAME in text.replace(r"\$", "$") for text in texts)
    assert not [text for text in texts if is_math_text(text)]
