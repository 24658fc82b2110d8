"""With all neighbours, against the answers of R gstat 2.1.0, which gstat.R records."""

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import pysal_aniso as aniso

RECORD = json.loads(Path(__file__).with_name("gstat.json").read_text())


@pytest.mark.filterwarnings("ignore::pysal_aniso.CoordinateWarning")
@pytest.mark.parametrize("gstat", RECORD["models"], ids=["exponential", "smooth"])
def test_points_and_blocks_are_those_of_gstat(gstat):
    data, points = pd.DataFrame(RECORD["data"]), pd.DataFrame(RECORD["points"])
    options = {"smoothness": gstat["smoothness"][0], "neighbours": len(data) - 1}
    options["reml"] = False
    fit = aniso.ML_Matern.from_formula("z ~ height", data, data[["x", "y"]], **options)
    np.testing.assert_allclose(fit.params[2:], gstat["parameters"], 1e-3, 1e-6)

    found = fit.predict(points[["x", "y"]], points)
    np.testing.assert_allclose(found["mean"], gstat["point_mean"], atol=1e-5)
    np.testing.assert_allclose(found["std_err"] ** 2, gstat["point_variance"], 1e-4)

    polygons = list(map(shapely.Polygon, RECORD["rings"]))
    blocks = gpd.GeoDataFrame({"height": RECORD["heights"]}, geometry=polygons)
    found = fit.predict(blocks, block=True)
    np.testing.assert_allclose(found["mean"], gstat["block_mean"], atol=1e-3)
    np.testing.assert_allclose(found["std_err"], np.sqrt(gstat["block_variance"]), 5e-3)


def test_the_swiss_contest_of_1997(shared_data):
    rain = pd.read_csv(shared_data / "samples" / "swiss_rain.csv")
    given, hidden = rain[rain["train"] == 1], rain[rain["train"] == 0]
    fit = aniso.ML_Matern(given["value"], None, given[["x", "y"]])
    errors = fit.predict(hidden[["x", "y"]])["mean"] - hidden["value"]
    assert len(errors) == 367 and np.sqrt(np.mean(errors**2)) < 55.4  # gstat's
