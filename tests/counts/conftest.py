import geopandas as gpd
import libpysal
import pytest

import pysal_aniso as aniso


@pytest.fixture(scope="session")
def counties():
    table = gpd.read_file(libpysal.examples.get_path("sids2.shp"))
    return table.set_crs(4267, allow_override=True).set_index("NAME")


@pytest.fixture(scope="session")
def contiguity(counties):
    return libpysal.graph.Graph.build_contiguity(counties).transform("r")


@pytest.fixture(scope="session")
def axes(counties, contiguity):
    return aniso.FourierWeights(contiguity, counties, harmonics=["cos2", "sin2"])
