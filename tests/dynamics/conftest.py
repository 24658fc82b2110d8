import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph

import pysal_aniso as aniso


@pytest.fixture(scope="session")
def income():
    """Income per head of 48 states, 1969-2009, indexed by name."""
    table = pd.read_csv(libpysal.examples.get_path("usjoin.csv"), index_col="Name")
    return table.loc[:, "1969":].rename(columns=int)


@pytest.fixture(scope="session")
def states_graph():
    """Its units are in another order than the rows of ``income``."""
    shapes = gpd.read_file(libpysal.examples.get_path("us48.shp"))
    return Graph.build_contiguity(shapes.set_index("STATE_NAME")).transform("r")


@pytest.fixture(params=["W", "Graph"])
def states_w(request, states_graph):
    return states_graph.to_W() if request.param == "W" else states_graph


@pytest.fixture(scope="session")
def dense_w(income, states_graph):
    """The same weights in the order of ``income``."""
    ids = states_graph.unique_ids
    matrix = pd.DataFrame(states_graph.sparse.toarray(), ids, ids)
    return matrix.loc[income.index, income.index].to_numpy()


@pytest.fixture(scope="session")
def ldms(income, states_graph):
    return aniso.LDMS(income, states_graph, grid=20, log=False)


@pytest.fixture(scope="session")
def rook():
    """Builds row-standardised weights on a square grid."""

    def build(side):
        w = libpysal.weights.lat2W(side, side)
        w.transform = "r"
        return w

    return build


@pytest.fixture(scope="session")
def walks():
    """Builds AR(1) series about 1; by default, driftless random walks."""

    def build(seed, units=49, periods=27, keep=1.0, noise=0.02):
        rng = np.random.default_rng(seed)
        columns = [rng.normal(0, 0.15, units)]
        for _ in range(periods - 1):
            columns.append(keep * columns[-1] + rng.normal(0, noise, units))
        return 1 + np.transpose(columns)

    return build


@pytest.fixture(scope="session")
def dense_weights():
    """The kernel weights, points x vectors, straight from their definition."""

    def compute(points, origins, bandwidth, adaptive=False):
        inverse = np.linalg.inv(np.cov(origins.T))

        def kernel(at, widths):
            gap = at[:, None] - origins
            distance = ((gap @ inverse) * gap).sum(axis=2)
            return np.maximum(1 - distance / widths**2, 0) / widths**2

        if adaptive:
            pilot = kernel(origins, bandwidth).sum(axis=1)
            bandwidth = bandwidth * (pilot / np.exp(np.log(pilot).mean())) ** -0.5
        weights = kernel(np.asarray(points), bandwidth)
        with np.errstate(invalid="ignore"):
            return weights / weights.sum(axis=1, keepdims=True)

    return compute
