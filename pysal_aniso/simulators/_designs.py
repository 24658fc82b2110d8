"""The dependence functions and maps of Arbia, Bee, Espa and Santi's experiments."""

from collections.abc import Callable, Iterable
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from libpysal.graph import Graph
from numpy.typing import ArrayLike
from scipy import sparse, spatial

from pysal_aniso._warnings import announced
from pysal_aniso.inputs.argument_types import TableLike
from pysal_aniso.inputs.missing_codes import MissingCodes, columns_without_codes
from pysal_aniso.inputs.neighbours import Neighbours
from pysal_aniso.inputs.options import check_count, check_flag, check_number
from pysal_aniso.inputs.values import as_table
from pysal_aniso.resampling.seeds import Seed, generator, root_entropy, stream
from pysal_aniso.weights.directional import ModelWeights, as_terms
from pysal_aniso.weights.divisions import Harmonics

from ._truth import Dependence, DependenceLike, Noise, Truth, values_of

DependenceFunction = Callable[[ArrayLike], np.ndarray]


def bump(
    height: float, direction: float = 90.0, base: float = 0.1
) -> DependenceFunction:
    r"""Dependence with one smooth peak, as a function of degrees.

    .. math:: f(\omega) = \text{base} + \text{height} \cdot e^{-2(\omega - \kappa)^2}

    Here :math:`\omega - \kappa` is the angle from ``direction``, in radians.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> aniso.simulators.bump(0.4)([90, 270]).round(3).tolist()
    [0.5, 0.1]
    """
    return partial(
        _bump,
        check_number("height", height),
        check_number("direction", direction),
        check_number("base", base),
    )


def _bump(
    height: float, direction: float, base: float, degrees: ArrayLike
) -> np.ndarray:
    return base + height * np.exp(-2 * np.radians(_away(degrees, direction)) ** 2)


def step(
    height: float = 0.1, direction: float = 90.0, base: float = 0.1, width: float = 90.0
) -> DependenceFunction:
    """Dependence that is ``height`` above ``base`` strictly inside one wedge.

    The wedge is ``width`` degrees wide, and centred on ``direction``.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> aniso.simulators.step()([45, 60, 180]).tolist()
    [0.1, 0.2, 0.1]
    """
    return partial(
        _step,
        check_number("height", height),
        check_number("direction", direction),
        check_number("base", base),
        check_number("width", width, 0, 360),
    )


def _step(
    height: float, direction: float, base: float, width: float, degrees: ArrayLike
) -> np.ndarray:
    return base + height * (_away(degrees, direction) < width / 2)


def _away(degrees: ArrayLike, direction: float) -> np.ndarray:
    return np.abs((np.asarray(degrees, dtype=float) - direction + 180) % 360 - 180)


def fourier_coefficients(
    dependence: DependenceFunction, harmonics: int | Iterable[str] = 2
) -> pd.Series:
    """The Fourier coefficients of a function of degrees, named as the terms are.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> f = aniso.simulators.step()
    >>> aniso.simulators.fourier_coefficients(f)[["mean", "sin1"]].round(3).tolist()
    [0.125, 0.045]
    """
    points = 360_000
    degrees = (np.arange(points) + 0.5) * 360 / points
    values, names = values_of(dependence, degrees), Harmonics.of(harmonics).names
    waves = (
        getattr(np, name[:3])(int(name[3:]) * np.radians(degrees)) for name in names[1:]
    )
    return pd.Series(
        [values.mean(), *(2 * (values @ wave) / points for wave in waves)],
        names,
        name="coefficient",
    )


def lattice_design(side: int = 20, seed: Seed = None) -> tuple[gpd.GeoDataFrame, Graph]:
    """A square lattice with rook weights drawn from Beta(2, 0.8), row-standardised.

    Returns
    -------
    cells : GeoDataFrame
        Unit squares, with a standard normal regressor ``x``.
    w : Graph

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> cells, w = aniso.simulators.lattice_design(5, seed=1)
    >>> len(cells), w.n_edges
    (25, 80)
    """
    rng = generator(seed)
    row, column = np.divmod(np.arange(check_count("side", side, 2) ** 2), side)
    pairs = spatial.KDTree(np.column_stack([column, row])).query_pairs(
        1, output_type="ndarray"
    )
    links = _both_ways(np.unique(pairs, axis=0), side**2)
    links.data = rng.beta(2, 0.8, links.nnz)
    return _design(shapely.box(column, row, column + 1, row + 1), links, rng)


def voronoi_design(n: int = 400, seed: Seed = None) -> tuple[gpd.GeoDataFrame, Graph]:
    """Voronoi cells of uniform points in the unit square.

    A neighbour's weight is its area, row-standardised.

    Returns
    -------
    cells : GeoDataFrame
        Polygons, with a standard normal regressor ``x``.
    w : Graph

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> cells, w = aniso.simulators.voronoi_design(50, seed=1)
    >>> round(float(cells.area.sum()), 6)
    1.0
    """
    rng, square = generator(seed), shapely.box(0, 0, 1, 1)
    points = shapely.multipoints(rng.random((check_count("n", n, 3), 2)))
    diagram = shapely.voronoi_polygons(points, extend_to=square, ordered=True)
    cells = shapely.intersection(shapely.get_parts(diagram), square)
    pairs = shapely.STRtree(cells).query(cells, "dwithin", 1e-12).T
    links = _both_ways(pairs[pairs[:, 0] < pairs[:, 1]], n)
    links.data = shapely.area(cells)[links.indices]
    return _design(cells, links, rng)


def _both_ways(pairs: np.ndarray, n: int) -> sparse.csr_array:
    half = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (n, n))
    return (half + half.T).sorted_indices()


def _design(
    shapes: np.ndarray, links: sparse.csr_array, rng: np.random.Generator
) -> tuple[gpd.GeoDataFrame, Graph]:
    cells = gpd.GeoDataFrame({"x": rng.standard_normal(len(shapes))}, geometry=shapes)
    w = Neighbours(links, cells.index).standardised()
    return cells, w.export(w.matrix)


def simulate(
    w: ModelWeights,
    dependence: DependenceLike,
    x: TableLike | None = None,
    *,
    model: str = "lag",
    beta: ArrayLike = 1.0,
    sig2: float = 1.0,
    lam: float = 0.0,
    errors: str | Noise = "normal",
    constant: bool = True,
    match: str | None = None,
    missing_codes: MissingCodes = "auto",
    seed: Seed = None,
) -> pd.Series:
    """Draw one y from a model with known dependence.

    The arguments are those of :func:`pysal_aniso.power`. A function of angle is used as
    it is on every link, whatever terms ``w`` has.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> cells, w = aniso.simulators.voronoi_design(100, seed=1)
    >>> dw = aniso.SectorWeights(w, cells)
    >>> aniso.simulators.simulate(dw, {"N": 0.8}, cells["x"], seed=1).shape
    (100,)
    """
    terms = as_terms(w)
    table = as_table(np.empty((terms.n, 0)) if x is None else x, "x", dates=True)
    rows = terms.neighbours.matched(table.index, len(table), "x", match)
    table.require_finite()
    ones = np.ones((terms.n, int(check_flag("constant", constant))))
    regressors = np.column_stack([ones, rows.to_weights(table.values)])
    own = range(table.values.shape[1]) if table.columns is None else table.columns
    names = [f"column {name!r} of x" for name in own]
    announced(
        columns_without_codes(names, table.values, rows.index, missing_codes, None)
    )
    truth = Truth(
        Dependence(terms, dependence),
        1.0,
        pd.DataFrame(regressors, columns=["CONSTANT"] * ones.shape[1] + list(own)),
        model=model,
        beta=beta,
        sig2=sig2,
        lam=lam,
        errors=errors,
    )
    # Its own stream, so that one seed can serve a design's x and then y.
    y = truth(stream(root_entropy(seed), 1))
    return pd.Series(rows.to_caller(y), rows.index, name="y")
