"""Speed, memory, test size and interval coverage of ML_Matern.

python benchmarks/run.py field_25000 field_million    (needs gpboost)
python benchmarks/field.py {size,coverage} [SAMPLES]
"""

import sys
import warnings

import numpy as np
from measure import alone, row, timed
from scipy import fft, ndimage, spatial, special

import pysal_aniso as aniso

warnings.simplefilter("ignore")


def large_sample(n):
    """Smoothness 1.5, a range of 0.1 along W-E and 0.05 across, and a nugget."""
    rng, side = np.random.default_rng(0), 2048
    east, north = np.ix_(*[2 * np.pi * fft.fftfreq(side, 1.5 / side)] * 2)
    amplitude = (12 + (0.1 * east) ** 2 + (0.05 * north) ** 2) ** -1.25
    surface = fft.ifft2(amplitude * fft.fft2(rng.normal(size=(side, side)))).real
    xy, x = rng.random((n, 2)), rng.normal(size=n)
    field = ndimage.map_coordinates(surface / surface.std(), xy.T * side / 1.5, order=1)
    return 1 + x + field + 0.3 * rng.normal(size=n), x, xy


def ours(y, x, xy):
    """The ratio, after both fits, the robust test and the intervals."""
    model = aniso.ML_Matern(y, x, xy, smoothness=1.5)
    model.conf_int(), model.isotropy_test()
    return model.ratio


def peer(y, x, xy):
    """The ratio, from one fit whose axes are those of the map."""
    import gpboost

    model = gpboost.GPModel(
        gp_coords=xy,
        cov_function="matern_ard",
        cov_fct_shape=1.5,
        gp_approx="vecchia",
        num_neighbors=20,
    )
    model.fit(y, np.column_stack([np.ones(len(y)), x]))
    along, across = np.ravel(model.get_cov_pars())[-2:]
    return along / across


def measured(fit, n):
    sample = large_sample(n)
    fit(*(part[:300] for part in sample))  # loads the compiled code
    return timed(lambda: fit(*sample))


def field_25000():
    own, other = (alone(measured, fit, 25_000) for fit in (ours, peer))
    return [row("ML_Matern, 25,000 points", own, "GPBoost", other, faster=3)]


def field_million():
    own = alone(measured, ours, 1_000_000)
    return [row("ML_Matern, 1,000,000 points", own, gigabytes=4)]


def maps():
    """Name, points and the median distance to the six nearest."""
    rng = np.random.default_rng(1)
    layouts = {
        "500 uniform points": rng.random((500, 2)),
        "10 transects, 3 steps apart": np.argwhere(np.ones((50, 10))) * [1.0, 3.0],
        "25 x 20 grid, 2.5 by 3.3": np.argwhere(np.ones((25, 20))) * [2.5, 3.3],
        "100 uniform points": rng.random((100, 2)),
    }
    for name, xy in layouts.items():
        yield name, xy, np.median(spatial.KDTree(xy).query(xy, 7)[0][:, 1:])


def sampler(rng, xy, reach, smoothness, nugget, ratio=1.0, axis=0.0):
    """Exact draws, from the Bessel function and a dense factor."""
    turned = (xy @ [1, 1j]) * np.exp(-1j * np.radians(axis))
    points = np.column_stack([turned.real, ratio * turned.imag])
    t = np.sqrt(8 * smoothness) * spatial.distance.pdist(points) / reach
    shared = 2 * (t / 2) ** smoothness * special.kv(smoothness, t)
    matrix = spatial.distance.squareform(shared / special.gamma(smoothness))
    factor = np.linalg.cholesky(matrix + (1 + nugget) * np.eye(len(xy)))
    return lambda: factor @ rng.normal(size=len(xy))


def isotropic_fields(rng, xy, h):
    rough, regional = (sampler(rng, xy, k * h, 0.5, v) for k, v in [(6, 0.1), (12, 0)])
    return {
        "exponential": rough,
        "smooth": sampler(rng, xy, 5 * h, 1.5, 0.02),
        "lognormal": lambda: np.exp(rough()),
        "variance by region": lambda: np.exp(0.7 * regional()) * rough(),
    }


def size(samples=400):
    """Percent of isotropic samples that the robust test rejects at 5%."""
    rng = np.random.default_rng(2)
    for name, xy, h in maps():
        for kind, draw in isotropic_fields(rng, xy, h).items():
            fits = (
                aniso.ML_Matern(draw(), None, xy, anisotropic=False)
                for _ in range(samples)
            )
            rejected = np.mean([fit.isotropy_test().p_value < 0.05 for fit in fits])
            print(f"| {name} | {kind} | {100 * rejected:.1f} |", flush=True)


def coverage(samples=100):
    """Percent of 95% intervals that hold the truth, and of those that name an axis."""
    rng, axis = np.random.default_rng(3), 30.0
    print("| map | field | true ratio | axis | ratio | range | axis named |")
    for name, xy, h in maps():
        for kind, smoothness, ratio in [
            ("smoothness 0.5", 0.5, 1.0),
            ("smoothness 0.5", 0.5, 2.0),
            ("smoothness 0.75", 0.75, 1.3),
            ("smoothness 1.5", 1.5, 4.0),
            ("lognormal", 0.5, 2.0),
        ]:
            reach, found = 6 * h * ratio**0.5, []
            draw = sampler(rng, xy, reach, smoothness, 0.1, ratio, axis)
            for _ in range(samples):
                y = np.exp(draw()) if kind == "lognormal" else draw()
                limits = aniso.ML_Matern(y, None, xy).conf_int().T
                first, last = limits["axis"]
                held = [
                    limits[parameter].iloc[0] <= truth <= limits[parameter].iloc[1]
                    for parameter, truth in [("ratio", ratio), ("range", reach)]
                ]
                if kind == "lognormal":  # its range is not that of its logarithm
                    held[1] = np.nan
                covered = (axis - first) % 180 <= last - first
                found.append([covered, *held, last - first < 179])
            shares = " | ".join(f"{100 * share:.0f}" for share in np.mean(found, 0))
            print(
                f"| {name} | {kind} | {ratio:g} | {shares.replace('nan', '')} |",
                flush=True,
            )


if __name__ == "__main__":
    {"size": size, "coverage": coverage}[sys.argv[1]](*map(int, sys.argv[2:]))
