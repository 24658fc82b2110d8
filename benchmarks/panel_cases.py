"""Panels with a known truth, drawn by dense algebra. Nothing here is the package's.

A panel is a map, a spatial process, and a pattern of gaps. All have unit and period
effects.
"""

import cases
import geopandas as gpd
import numpy as np
from rough_cases import stretch
from scipy.special import expit


def cells_at_50(rng):
    """430 cells of half a degree, with a ragged coast."""
    cells = cases.degree_grid(rng)
    inland = cells.x + cells.y + rng.normal(0, 0.5, len(cells))
    return cells[inland.rank() > len(cells) - 430]


def cells_at_70(rng):
    lon, lat = np.meshgrid(np.arange(18) / 2, 62.5 + np.arange(16) / 2)
    return cases.points(lon, lat, crs=4326)


def stations(rng):
    return cases.uniform(rng, 150)


def towns(rng):
    return cases.clusters(rng, 150)


MAPS = cells_at_50, cells_at_70, cases.polygons, stations, towns
# Correlations by distance, in typical links. Only the first two are Matern's.
FIELDS = {
    "exponential": lambda d: np.exp(-d / 3),
    "smooth": lambda d: (1 + d / 1.5) * np.exp(-d / 1.5),
    "spherical": lambda d: (d < 6) * (1 - d / 4 + d**3 / 432),
    "nested": lambda d: 0.4 * np.exp(-d) + 0.6 * np.exp(-((d / 6) ** 2)),
}
PROCESSES = *FIELDS, "autoregression", "lag"
VARIANCES = "equal", "by region", "by unit"
PERSISTENCE = 0.6
GAPS = "none", "scattered", "stripes"


def shocks(world, process, periods, rng, ratio=1, axis=0, variances="equal"):
    """Units by periods, with a variance of about 1. Also the regressor."""
    noise = rng.standard_normal((world.n, periods))
    for t in range(1, periods):
        noise[:, t] *= np.sqrt(1 - PERSISTENCE**2)
        noise[:, t] += PERSISTENCE * noise[:, t - 1]
    spread = np.ones((world.n, 1))
    if variances != "equal":
        logs = world.field(rng) if variances == "by region" else world.noise(rng)
        spread = np.exp(0.4 * logs)[:, None]
    x = world.spread(rng.standard_normal(noise.shape))
    if process not in FIELDS:
        return world.spread(spread * noise + x * (process == "lag")), x
    distance = world.distance * stretch(
        world.angle - np.radians(axis - cases.AXIS), ratio
    )
    covariance = FIELDS[process]((distance + distance.T) / 2) + 0.02 * np.eye(world.n)
    return spread * (np.linalg.cholesky(covariance) @ noise), x


def gaps(world, kind, periods, rng):
    """A tenth of the values; or a fifth, in stripes from south to north that move."""
    if kind == "stripes":
        return (1.5 * world.xy[:, :1] + rng.random(periods)) % 1 < 0.2
    return rng.random((world.n, periods)) < 0.1 * (kind == "scattered")


def panel(
    world,
    process,
    periods,
    rng,
    family="gaussian",
    missing="none",
    felt=0,
    belts=0,
    **options,
):
    """y, x and the exposures, as units by periods. A gap is NaN in y.

    Units feel the common shocks unequally, by the standard deviation ``felt``. Their
    own trends run in belts from west to east, and end up to ``belts`` from the mean.
    """
    y, x = shocks(world, process, periods, rng, **options)
    y = y + belts * np.outer(np.sin(3 * world.xy[:, 1]), np.linspace(-1, 1, periods))
    levels = world.field(rng)[:, None]
    common = rng.standard_normal(periods) * (1 + felt * world.field(rng)[:, None])
    # People live along valleys, so the noise of the counts has an axis of its own.
    valleys = world.field(rng, "valleys", lambda: _valleys(world))
    people = np.exp(valleys)[:, None] * np.ones(periods)
    if family == "gaussian":
        y = y + 0.5 * x + 3 * levels + 2 * common + 0.1 * np.arange(periods)
    else:
        eta = 0.5 * y / y.std() + 0.1 * x + 0.4 * levels + 0.3 * common
        y = rng.poisson(3 * people * np.exp(eta))
        if family == "binomial":
            y = rng.random(eta.shape) < expit(2 * eta)
    return np.where(gaps(world, missing, periods, rng), np.nan, y), x, people


def _valleys(world):
    distance = world.distance * stretch(world.angle + 1, 4)
    return np.exp(-(distance + distance.T) / 6)


def long_table(world, y, x, people):
    unit, period = np.nonzero(~np.isnan(y))
    columns = {"y": y, "x": x, "people": people}
    table = {name: values[unit, period] for name, values in columns.items()}
    table |= {"unit": unit, "period": period}
    return gpd.GeoDataFrame(table, geometry=world.shapes.array[unit])
