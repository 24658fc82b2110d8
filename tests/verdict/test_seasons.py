"""A season whose strength runs in belts is no direction."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter

import pysal_aniso as aniso

pytestmark = pytest.mark.filterwarnings("ignore")


def monthly(reach, family):
    rng = np.random.default_rng(0)
    noise = gaussian_filter(rng.normal(size=(36, 12, 12)), (0, *reach), mode="wrap")
    month, row, column = np.indices(noise.shape).reshape(3, -1)
    y = noise.ravel() / noise.std() + 4 * np.sin(row / 1.5) * np.cos(np.pi * month / 6)
    x = rng.normal(size=len(y))
    y += x + 0.3 * rng.normal(size=len(y))
    table = {
        "y": rng.poisson(np.exp(1.5 + y / 3)) if family == "poisson" else y,
        "x": x,
        "cell": 12 * row + column,
        "month": pd.date_range("2000", periods=36, freq="MS")[month],
    }
    data = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(column, row))
    options = {"family": family, "unit": "cell", "period": "month"}
    return aniso.isotropy_verdict(data[month != 7], "y ~ x", **options)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_verdict_is_on_what_the_season_leaves(family):
    verdict = monthly((1, 1), family)
    assert not verdict.directional
    assert any("season of 12 months" in caution for caution in verdict.cautions)
    across = monthly((2, 1), family)
    assert across.directional and abs(across.axis - 90) < 10
