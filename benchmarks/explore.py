"""Speed, memory and test sizes of the exploratory statistics.

python benchmarks/explore.py [correlogram_counties] [correlogram_100k]
                             [size_of_adjusted_test] [size_with_rates]
                             [error_of_patches] [size_with_patches]
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
from libpysal.graph import Graph
from libpysal.weights import WSP, W
from measure import interleaved, peak_bytes, timed
from scipy import sparse
from scipy.spatial import KDTree

import pysal_aniso as aniso
from pysal_aniso.explore.linking import by_distance
from pysal_aniso.regression.moran.correlogram import correlogram_of


def correlogram_counties() -> list[dict[str, Any]]:
    """Ten 100 km rings, 999 permutations. esda is handed its weights ready made."""
    import esda

    counties, _ = aniso.datasets.load_turnout()
    y = counties["pc_turnout"]
    ours = partial(aniso.Correlogram, y, counties, 100, max_distance=1000, seed=0)
    ours(permutations=9)

    lon, lat = np.radians([counties["lon"], counties["lat"]])
    points = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    chords = 2 * np.sin(np.arange(0, 1001, 100) / (2 * 6371.0088))
    rings = [_ring(np.column_stack(points), *ends) for ends in zip(chords, chords[1:])]

    def morans(permutations: int) -> list[float]:
        return [esda.Moran(y, w, permutations=permutations).I for w in rings]

    gap = np.abs(ours().table["statistic"] - morans(0)).max()  # fills the caches of w
    found = interleaved(
        "correlogram, 3,107 counties, ten 100 km rings, 999 permutations",
        lambda: ((timed(ours, 5)[0], None), None),
        "esda.Moran on each ring",
        lambda: ((timed(partial(morans, 999))[0], None), None),
        faster=30,
    )
    return [found | {"agreement": float(gap)}]


def correlogram_100k() -> list[dict[str, Any]]:
    """100,000 points with about 100 neighbours each. esda checks the first ring."""
    import esda

    n, rng = 100_000, np.random.default_rng(0)
    xy = rng.uniform(0, 10_000, (n, 2))
    y = np.sin(xy[:, 0] / 100) + rng.normal(size=n)
    reach = 10_000 * np.sqrt(100 / (np.pi * n))
    aniso.Correlogram(y[:8000], xy[:8000], max_distance=reach, permutations=9)
    seconds, result = timed(
        partial(aniso.Correlogram, y, xy, reach / 10, max_distance=reach, seed=0)
    )
    peak, table = peak_bytes(), result.table
    first = esda.Moran(y, _ring(xy, 0, reach / 10), permutations=0).I
    return [
        {
            "job": f"correlogram, 100,000 points, {2 * table['pairs'].sum() / n:.0f} "
            "neighbours each, 999 permutations",
            "ours": seconds,
            "peer": None,
            "peer_seconds": None,
            "agreement": float(abs(table["statistic"][0] - first)),
            "target": "under 2 GB",
            "peak": peak,
            "met": peak < 2e9,
        }
    ]


def size_of_adjusted_test() -> list[dict[str, Any]]:
    """Print how often each test rejects independent data at the 5% level."""
    samples, rng = 500, np.random.default_rng(0)
    xy = rng.uniform(0, 1000, (100, 2))
    dw = aniso.SectorWeights(Graph.build_knn(xy, 8), xy)
    rings = partial(aniso.Correlogram, geometry=xy, bands=70, max_distance=700)
    tests: dict[str, Callable[..., Any]] = {
        "Correlogram, Moran": rings,
        "Correlogram, Geary": partial(rings, statistic="geary"),
        "Correlogram, Pearson": partial(rings, statistic="pearson"),
        "Correlogram, Moran, 4 directions": partial(rings, directions=4),
        "SectorMoran": partial(aniso.SectorMoran, dw=dw),
        "SectorMoranLocal, each unit": partial(aniso.SectorMoranLocal, dw=dw),
    }
    spread = np.where(xy[:, 0] < 350, 3, 1)
    laws = {
        "normal": lambda: rng.normal(size=100),
        "lognormal": lambda: rng.lognormal(size=100),
        "regional": lambda: rng.normal(0, spread),
    }
    sizes, rows = {}, []
    for name, test in tests.items():
        row, start = {}, time.perf_counter()
        for law, draw in laws.items():
            rejections = [
                _rejects(test(draw(), permutations=199, seed=rng))
                for _ in range(samples)
            ]
            rates = 100 * np.mean(rejections, axis=0)
            row[law, "p_adjusted"], row[law, "any p_sim"] = rates
        sizes[name] = row
        adjusted = row["normal", "p_adjusted"], row["lognormal", "p_adjusted"]
        rows.append(
            {
                "job": f"size of {name}: {adjusted[0]:.1f}% normal, "
                f"{adjusted[1]:.1f}% lognormal",
                "ours": time.perf_counter() - start,
                "peer": None,
                "peer_seconds": None,
                "agreement": None,
                "target": "2% to 8%: three standard errors",
                "met": all(2 <= size <= 8 for size in adjusted),
            }
        )
    print(f"Rejections (%) in {samples:,} samples of 100 units, 199 permutations")
    print(pd.DataFrame(sizes).T.round(1).to_string())
    return rows


def size_with_rates() -> list[dict[str, Any]]:
    """The percentage marked at 5% where one risk holds everywhere."""
    counties = gpd.read_file(libpysal.examples.get_path("sids2.shp")).set_crs(4267)
    carolina = aniso.AxisWeights(Graph.build_contiguity(counties, rook=False), counties)
    east, north = np.divmod(np.arange(400), 20)
    queen = libpysal.weights.lat2W(20, 20, rook=False)
    grid, people = (
        aniso.AxisWeights(queen, np.c_[east, north]),
        np.where(east < 7, 200, 20_000),
    )
    designs = {
        "grid, risk 1%": (grid, people, 0.01),
        "grid, risk 0.1%": (grid, people, 0.001),
        "North Carolina, risk 0.2%": (carolina, counties["BIR74"].to_numpy(), 0.002),
    }
    rng, rows = np.random.default_rng(1), []
    for name, (dw, population, risk) in designs.items():
        small, found = population <= np.quantile(population, 1 / 3), []
        for cases in rng.poisson(risk * population, (400, len(population))):
            own = {}
            for way, y, base in (
                ("raw", cases / population, None),
                ("standardised", cases, population),
            ):
                options = {"population": base, "missing_codes": []}
                marked = (
                    aniso.SectorMoranLocal(y, dw, 199, rng, **options).p_adjusted
                    <= 0.05
                )
                own |= {
                    f"{way}, small": marked[small].mean(),
                    f"{way}, large": marked[~small].mean(),
                }
                if len(found) < 200:
                    moran = aniso.SectorMoran(y, dw, 199, rng, **options)
                    own[f"{way}, SectorMoran"] = float(moran.p_adjusted.min() <= 0.05)
            found.append(own)
        rows.append(
            {"design": name} | (100 * pd.DataFrame(found).mean()).round(1).to_dict()
        )
    return rows


def error_of_patches() -> list[dict[str, Any]]:
    """The largest and the median gap in Moran's I between default and exact rings."""
    side, rng, rows = 127, np.random.default_rng(35), []
    n = side**2
    latitudes = np.degrees(np.arcsin(rng.uniform(-1, 1, n)))
    maps = {
        "uniform": (rng.uniform(0, 1000, (n, 2)), None),
        "grid": (np.column_stack(np.divmod(np.arange(n), side)), None),
        "towns": (_towns(n, rng), None),
        "globe": (np.column_stack([rng.uniform(-180, 180, n), latitudes]), 4326),
    }
    for name, (xy, crs) in maps.items():
        places = gpd.GeoSeries.from_xy(*xy.T, crs=crs)
        u = (xy - xy.mean(axis=0)) / xy.std(axis=0).max()
        waves = u @ (rng.normal(size=(2, 60)) * [[6], [2]]) + rng.uniform(0, 7, 60)
        # A smooth field, a trend and a short wave go along as if they were draws.
        others = np.c_[np.cos(waves).sum(axis=1), u.sum(axis=1), np.sin(8 * u[:, 0])]
        noise = rng.normal(size=n)
        for q in None, 4:
            default = by_distance(noise, places, directions=q)
            exact = by_distance(noise, places, default.edges, directions=q)
            found, right = (
                correlogram_of(linked, linked.given(others), "moran", "skip", 1)
                for linked in (default, exact)
            )
            gaps = np.abs(found.sim - right.sim)
            of_noise = (found.table["statistic"] - right.table["statistic"]).abs()
            rows.append(
                {
                    "map": name,
                    "axes": q or 1,
                    "largest": np.nanmax(gaps),
                    "median": np.nanmedian(gaps),
                    "largest of noise": of_noise.max(),
                }
            )
    return rows


def size_with_patches() -> list[dict[str, Any]]:
    """Rejections (%) at 5% on 9,000 units in towns, by default and by exact rings."""
    n, rng = 9000, np.random.default_rng(36)
    xy = _towns(n, rng)
    default = by_distance(xy[:, 0], xy)
    default.links.covers = cache(default.links.covers)  # the same for every sample
    exact = by_distance(xy[:, 0], xy, default.edges)
    laws = {
        "normal": lambda: rng.normal(size=n),
        "lognormal": lambda: rng.lognormal(size=n),
        "regional": lambda: rng.normal(0, np.where(xy[:, 0] < 350, 3, 1)),
        "weak wave": lambda: rng.normal(size=n) + 0.07 * np.sin(xy[:, 0] / 60),
    }
    rows = []
    for law, draw in laws.items():
        is_power = law == "weak wave"
        samples = [draw() for _ in range(60 if is_power else 400)]
        rings = {"default": default} | ({"exact": exact} if is_power else {})
        for name, linked in rings.items():
            rejections = []
            for seed, y in enumerate(samples):
                own = replace(linked, y=replace(linked.y, values=y))
                found = correlogram_of(own, own.permuted(99, seed), "moran", "skip", 1)
                rejections.append(_rejects(found)[0])
            rows.append({"y": law, "rings": name, "%": 100 * np.mean(rejections)})
    return rows


def _towns(n: int, rng: np.random.Generator) -> np.ndarray:
    centres = rng.uniform(0, 1000, (25, 2))
    return centres[rng.integers(25, size=n)] + rng.normal(0, 8, (n, 2))


def _rejects(result: Any) -> tuple[float, float]:
    """Whether the adjusted test rejects, and whether any unadjusted one does."""
    if isinstance(result, aniso.SectorMoranLocal):
        adjusted, raw = result.p_adjusted, result.p_sim.min(axis=1)
    else:
        adjusted, raw = result.table["p_adjusted"].min(), result.table["p_sim"].min()
    return np.mean(adjusted <= 0.05), np.mean(raw <= 0.05)


def _ring(points: np.ndarray, lower: float, upper: float) -> W:
    """Binary weights of one ring, made without this package."""
    pairs = KDTree(points).query_pairs(upper, output_type="ndarray")
    lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    ends = pairs[(lengths > lower) | (lower == 0)].T
    half = sparse.csr_matrix((np.ones(ends.shape[1]), ends), (len(points),) * 2)
    return WSP(half + half.T).to_W(silence_warnings=True)


if __name__ == "__main__":
    known = (
        correlogram_100k,
        correlogram_counties,
        size_of_adjusted_test,
        size_with_rates,
        error_of_patches,
        size_with_patches,
    )
    jobs = {job.__name__: job for job in known}
    if set(sys.argv[1:]) - set(jobs):
        sys.exit(__doc__)
    for name in sys.argv[1:] or jobs:
        print(pd.DataFrame(jobs[name]()).to_string(index=False))
