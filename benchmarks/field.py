"""Speed, memory, test size and interval coverage of ML_Matern.

python benchmarks/run.py field_25000 field_million    (needs gpboost)
python benchmarks/field.py {size,power,slopes,coverage,cost} [SAMPLES]
"""

import sys
import time
import warnings

import numpy as np
from measure import alone, row, timed
from scipy import fft, ndimage, spatial, special

import pysal_aniso as aniso
from pysal_aniso.regression.models.matern import field_of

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
    """The ratio, after both fits, their test and the intervals."""
    model = aniso.ML_Matern(y, x, xy, smoothness=1.5)
    model.conf_int(), model.isotropy_test("lr")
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
        "300 uniform points": rng.random((300, 2)),
        "8 transects, 3 steps apart": np.argwhere(np.ones((36, 8))) * [1.0, 3.0],
        "20 x 15 grid, 1 by 1.7": np.argwhere(np.ones((20, 15))) * [1.0, 1.7],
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


def spread_of(xy):
    """Four times the standard deviation in the western quarter."""
    return np.where(xy[:, 0] < np.quantile(xy[:, 0], 0.25), 4.0, 1.0)


def percent(shares):
    return " | ".join(f"{100 * share:.1f}".replace("nan", "") for share in shares)


def isotropic_fields(rng, xy, h):
    rough = sampler(rng, xy, 6 * h, 0.5, 0.1)
    return {
        "smooth": sampler(rng, xy, 5 * h, 1.5, 0.02),
        "lognormal": lambda: np.exp(rough()),
        "variance by region": lambda: spread_of(xy) * rough(),
        "Poisson": lambda: rng.poisson(np.exp(1 + 0.7 * rough())),
    }


def size(samples=80):
    """Percent of isotropic samples that the default test rejects at 5%."""
    rng = np.random.default_rng(2)
    for name, xy, h in maps():
        for kind, draw in isotropic_fields(rng, xy, h).items():
            # The test does not depend on the fit, so the quickest will do.
            options = {"anisotropic": False, "smoothness": 0.5, "neighbours": 3}
            family, count = "gaussian", samples
            if kind == "Poisson":
                family, count = "poisson", samples // 2
            fits = (
                aniso.ML_Matern(draw(), None, xy, family=family, reml=False, **options)
                for _ in range(count)
            )
            rejected = np.mean([fit.isotropy_test().p_value < 0.05 for fit in fits])
            print(f"| {name} | {kind} | {percent([rejected])} |", flush=True)


def power(samples=60):
    """Percent of samples of the true model that the default and the LR test reject."""
    rng, cases = np.random.default_rng(4), []
    for name, xy, h in maps():
        for smoothness, ratio in (0.5, 1.8), (1.5, 1.6):
            cases.append(
                (name, xy, h, smoothness, ratio ** np.sqrt(300 / len(xy)), 0.1)
            )
    cases.append((*next(maps()), 1.5, 10, 1.5))  # a thin ellipse under much noise
    for name, xy, h, smoothness, ratio, nugget in cases:
        reach = (6 if nugget < 1 else 3) * h * ratio**0.5
        draw = sampler(rng, xy, reach, smoothness, nugget, ratio, 30)
        fits = (aniso.ML_Matern(draw(), None, xy) for _ in range(samples))
        p = [[f.isotropy_test(m).p_value for m in ("robust", "lr")] for f in fits]
        found = percent(np.mean(np.array(p) < 0.05, axis=0))
        print(
            f"| {name} | {smoothness} | {ratio:.1f} | {nugget} | {found} |", flush=True
        )


def slopes(samples=300):
    """Coverage by default and by the textbook, and the ratio of their widths."""
    rng = np.random.default_rng(5)
    plots, xy = np.argwhere(np.ones((12, 10))) * 1.0, rng.random((300, 2))
    trial, sd = sampler(rng, plots, 6, 0.5, 0.3), spread_of(xy)
    errors, smooth = sampler(rng, xy, 0.3, 0.5, 0.2), sampler(rng, xy, 0.5, 1.5, 0.01)

    def treatments():
        return np.eye(40)[np.concatenate([rng.permutation(40) for _ in range(3)]), 1:]

    def regressors(scale=1.0):
        return np.column_stack([scale * rng.normal(size=300), smooth(), xy[:, 1]])

    def noise():
        return 0.5 * sd * rng.normal(size=300)

    def harsh():
        return np.column_stack([sd * rng.normal(size=300), sd * smooth(), sd > 1])

    cases = {
        "40 treatments": (plots, trial, treatments),
        "equal: scattered, smooth, trend": (xy, errors, regressors),
        "by region: the same": (xy, lambda: sd * errors(), lambda: regressors(sd**0.5)),
        "by region: scaled alike, and its dummy": (xy, lambda: sd * errors(), harsh),
        "equal, with those regressors": (xy, errors, harsh),
        "noise alone by region": (xy, lambda: errors() + noise(), harsh),
    }
    for name, (places, y, x) in cases.items():
        found = []
        for data in ((y(), x(), places) for _ in range(samples)):
            row = []
            for reml in True, False:
                fit = aniso.ML_Matern(*data, reml=reml)
                # conf_int would spend its time on the field's own parameters.
                t = special.stdtrit(field_of(fit).df(np.eye(fit.x.shape[1])[1:]), 0.975)
                margin = t * fit.std_err[1:-5]
                row += [abs(fit.betas[1:-5, 0]) < margin, margin]
            found.append([row[0], row[2], row[1] / row[3]])
        means = np.mean(found, axis=0)
        means = means.mean(axis=1, keepdims=True) if means.shape[1] > 3 else means
        print(f"| {name} |", " || ".join(map(percent, means)), "|", flush=True)


def cost(*sizes):
    """CPU seconds for the fit with its errors, then its intervals, then its test."""
    for n in 300, *(sizes or (3000, 100_000)):  # the first loads the compiled code
        for reml, method in (True, "robust"), (False, "lr"):
            sample, clock = large_sample(n), [time.process_time()]
            model = aniso.ML_Matern(*sample, reml=reml)
            for step in lambda m: m.z_stat, aniso.ML_Matern.conf_int:
                step(model), clock.append(time.process_time())
            model.isotropy_test(method), clock.append(time.process_time())
            print(n, f"{reml=}", (np.array(clock[1:]) - clock[0]).round(2), flush=True)


def coverage(samples=60):
    """Percent of 95% intervals that hold the truth, and of those that name an axis."""
    rng, axis = np.random.default_rng(3), 30.0
    print("| map | field | true ratio | axis | ratio | range | axis named |")
    for name, xy, h in maps():
        for kind, smoothness, ratio in [
            ("smoothness 0.5", 0.5, 1.0),
            ("smoothness 0.5", 0.5, 2.0),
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
    studies = size, power, slopes, coverage, cost
    {study.__name__: study for study in studies}[sys.argv[1]](*map(int, sys.argv[2:]))
