"""Matern fields and kriging in dense algebra, as the tests' independent answer."""

import geopandas as gpd
import numpy as np
from pyproj import Geod
from scipy import special
from scipy.spatial.distance import cdist

SPHERE = Geod(a=6371008.8, b=6371008.8)
ORIGIN = np.array([5e5, 5e6])  # of the unit square, as 10 km of UTM zone 32


def matern(distance, nu):
    t = np.maximum(np.sqrt(8 * nu) * distance, 1e-9)
    shared = 2 * (t / 2) ** nu * special.kv(nu, t) / special.gamma(nu)
    return np.where(distance > 0, shared, 1)


def shared(first, second, nu, reach, ratio=1.0, axis=0.0):
    c, s = np.cos(np.radians(axis)), np.sin(np.radians(axis))
    turn = np.array([[c, -s * ratio], [s, c * ratio]]) / reach
    return matern(cdist(first @ turn, second @ turn), nu)


def draw(xy, seed=0, nu=0.5, reach=0.5, ratio=3.0, axis=30.0, nugget=0.1, size=()):
    matrix = shared(xy, xy, nu, reach, ratio, axis) + nugget * np.eye(len(xy))
    noise = np.random.default_rng(seed).normal(size=(*size, len(xy)))
    return noise @ np.linalg.cholesky(matrix).T


def uniform(n):
    return np.random.default_rng(n).random((n, 2))


def grid(columns, rows, height=1.0):
    return np.argwhere(np.ones((columns, rows))) * [1.0, height] / columns


def on_globe(xy, longitude, latitude, km):
    east, north = (xy - 0.5).T * km * 1e3
    centre = np.full(len(xy), longitude), np.full(len(xy), latitude)
    ends = SPHERE.fwd(
        *centre, np.degrees(np.arctan2(east, north)), np.hypot(east, north)
    )
    return gpd.GeoSeries.from_xy(*ends[:2], crs=4326)


def in_utm(xy, **columns):
    points = gpd.points_from_xy(*(ORIGIN + 1e4 * xy).T)
    return gpd.GeoDataFrame(columns, geometry=points, crs=32632)


def covariance(fit, first, second=None):
    """Of the fitted field; with the nugget if there is no second set of points."""
    shape = fit.smoothness, fit.range, fit.ratio, np.nan_to_num(fit.axis)
    if second is not None:
        return fit.sig2 * shared(first, second, *shape)
    return covariance(fit, first, first) + fit.nugget * np.eye(len(first))


def exact_kriging(fit, xy, new, x_new=None):
    """The mean of the surface at new points, and the covariance of its errors."""
    x, n = fit.x, len(xy)
    x_new = np.ones((len(new), 1)) if x_new is None else x_new
    system = np.block([[covariance(fit, xy), x], [x.T, np.zeros((x.shape[1],) * 2)]])
    right = np.vstack([covariance(fit, xy, new), x_new.T])
    weights = np.linalg.solve(system, right)
    return fit.y[:, 0] @ weights[:n], covariance(fit, new, new) - weights.T @ right
