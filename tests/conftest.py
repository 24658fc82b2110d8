import json
import os
from pathlib import Path

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared_data():
    """The folder of third-party study data, which a user's clone does not have."""
    if not (SHARED / "reference.json").exists():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("the study data and their reference answers are not in ../shared")
    return SHARED / "data"


@pytest.fixture(scope="session")
def reference(shared_data):
    return json.loads((shared_data.parent / "reference.json").read_text())


@pytest.fixture(scope="session")
def us_counties(shared_data):
    return gpd.read_file(shared_data / "us_counties.gpkg").set_index("fips")


@pytest.fixture(scope="session")
def soybeans(shared_data, us_counties):
    yields = pd.read_csv(shared_data / "soybeans_2014.csv", dtype={"fips": str})
    return us_counties.join(yields.set_index("fips"), how="inner")


@pytest.fixture
def columbus():
    return gpd.read_file(libpysal.examples.get_path("columbus.shp"))


@pytest.fixture(params=["W", "Graph"])
def columbus_w(request, columbus):
    """Row-standardised queen contiguity, once as a W and once as a Graph."""
    graph = Graph.build_contiguity(columbus, rook=False).transform("r")
    return graph.to_W() if request.param == "W" else graph


@pytest.fixture(scope="session")
def italy(shared_data):
    """Growth, initial level, weights and shapes of the 103 complete provinces."""
    provinces = gpd.read_file(shared_data / "italy_waste.gpkg").dropna(
        subset=["swc_2004", "swc_2009"]
    )
    w = Graph.build_contiguity(provinces, rook=False).transform("r")
    growth = np.log(provinces.swc_2009 / provinces.swc_2004)
    return growth, np.log(provinces.swc_2004 / 100), w, provinces
