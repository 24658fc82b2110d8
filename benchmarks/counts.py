"""Speed, memory and accuracy of the fits to counts and yes/no data.

python benchmarks/run.py counts_2000 counts_100k    (the first needs gpboost)
python benchmarks/counts.py {coverage,power,bias,rates} [SAMPLES]
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from field import sampler
from joblib import Parallel, delayed
from libpysal.weights import WSP
from measure import alone, row, timed
from scipy import fft, ndimage, sparse, spatial, special

import pysal_aniso as aniso

warnings.simplefilter("ignore")
SLOPE = 0.5


def large_sample(n):
    """Counts among unequal populations, from an exponential field of ratio 2."""
    rng, side = np.random.default_rng(0), 1024
    east, north = np.ix_(*[2 * np.pi * fft.fftfreq(side, 1.5 / side)] * 2)
    amplitude = (4 + (0.2 * east) ** 2 + (0.1 * north) ** 2) ** -0.75
    surface = fft.ifft2(amplitude * fft.fft2(rng.normal(size=(side, side)))).real
    xy, x, offset = rng.random((n, 2)), rng.normal(size=n), rng.normal(1, size=n)
    field = ndimage.map_coordinates(surface / surface.std(), xy.T * side / 1.5, order=1)
    return rng.poisson(np.exp(offset + SLOPE * x + 0.7 * field)), x, offset, 1000 * xy


def contiguity(xy):
    """That of the points' Voronoi cells, row-standardised."""
    starts, ends = spatial.Delaunay(xy).vertex_neighbor_vertices
    links = sparse.csr_matrix((np.ones(len(ends)), ends, starts))
    w = WSP(links).to_W(silence_warnings=True)
    w.transform = "r"
    return w


def axes_of(xy):
    return aniso.FourierWeights(contiguity(xy), xy, harmonics=["cos2", "sin2"])


def matern(y, x, offset, xy):
    """The slope, after both fits, the standard errors and the robust test."""
    model = aniso.ML_Matern(y, x, xy, family="poisson", offset=offset, smoothness=0.5)
    model.std_err, model.isotropy_test()
    return model.params.iloc[1]


def car(y, x, offset, xy):
    """The slope, after both fits, the standard errors and the rates."""
    model = aniso.ML_CAR(y, x, axes_of(xy), family="poisson", offset=offset)
    model.rates()
    return model.params.iloc[1]


def gpboost_fit(y, x, offset, xy):
    """The slope, from one fit with no overdispersion, whose axes are the map's."""
    import gpboost

    model = gpboost.GPModel(
        gp_coords=xy,
        cov_function="matern_ard",
        cov_fct_shape=0.5,
        gp_approx="vecchia",
        likelihood="poisson",
    )
    model.fit(y, np.column_stack([np.ones(len(y)), x]), offset=offset)
    return np.ravel(model.get_coef())[1]


def measured(fit, n):
    sample = large_sample(n)
    fit(*(part[:100] for part in sample))  # loads the compiled code
    return timed(lambda: fit(*sample))


def counts_2000():
    own, other = (alone(measured, fit, 2000) for fit in (matern, gpboost_fit))
    return [row("Poisson ML_Matern, 2,000 points", own, "GPBoost", other, faster=10)]


def counts_100k():
    return [
        row(
            f"Poisson {name}, 100,000 units", alone(measured, fit, 100_000), gigabytes=3
        )
        for name, fit in (("ML_Matern", matern), ("ML_CAR", car))
    ]


class Country:
    """500 units, half of them in five towns. No fitted model makes its data exactly."""

    def __init__(self, seed, ratio=1.0):
        self.rng = rng = np.random.default_rng(seed)
        towns = rng.uniform(200, 800, (5, 2)).repeat(50, axis=0)
        self.xy = np.vstack([rng.uniform(0, 1000, (250, 2)), rng.normal(towns, 60)])
        self.terms = axes_of(self.xy)
        self.field = sampler(rng, self.xy, 250 * ratio**0.5, 0.75, 0, ratio, axis=30)
        self.regional = sampler(rng, self.xy, 400, 0.5, 1)

    def counts(self, mean, kind="plain", slope=SLOPE):
        """The log populations have a standard deviation of 1.4, half of it regional."""
        rng, x, people = self.rng, self.regional() / 2**0.5, np.exp(self.regional())
        if kind == "zeros, x with people":
            x = 0.35 * np.log(people) + 0.85 * rng.standard_normal(len(x))
        rate = np.exp(slope * x + 0.6 * self.field())
        if kind == "overdispersed":
            rate *= rng.gamma(3, 1 / 3, len(x))
        if "zeros" in kind:
            rate *= rng.random(len(x)) > 0.2
        people *= mean / (people * rate).mean()
        options = {"family": "poisson", "offset": np.log(people)}
        return rng.poisson(people * rate), x, options, rate

    def yes_no(self, level=0.0, variance=1.0, trials=1):
        x = self.regional() / 2**0.5
        chance = special.expit(level + SLOPE * x + variance**0.5 * self.field())
        options = {"family": "binomial", "trials": trials}
        return self.rng.binomial(trials, chance), x, options, chance

    def fits(self, y, x, options):
        yield "ML_CAR", aniso.ML_CAR(y, x, self.terms, **options)
        yield "ML_Matern", aniso.ML_Matern(y, x, self.xy, **options)


def show(rows, keys):
    table = pd.DataFrame(rows).groupby(keys, sort=False).mean()
    print(table.round(3).to_string(), flush=True)
    return table


def tests_of(model):
    methods = "robust", "lr"
    return {m: 100 * (model.isotropy_test(m).p_value < 0.05) for m in methods}


def _covered(stream, mean, kind, samples):
    warnings.simplefilter("ignore")
    country, rows = Country(1), []
    country.rng.bit_generator.advance(stream * 2**64)  # the same map, with other data
    for _ in range(samples):
        sample = country.yes_no() if kind == "yes/no" else country.counts(mean, kind)
        for name, model in country.fits(*sample[:3]):
            error = (model.params.iloc[1] - SLOPE) / model.std_err[1]
            found = {"model": name, "mean": mean, "kind": kind}
            found |= {"covered": 100 * (abs(error) < 1.96)} | tests_of(model)
            found["zeros flagged"] = 100 * ("zeros, where" in model.summary)
            rows.append(found | {"converged": 100 * model.converged})
    return rows


def coverage(samples=40):
    """Percent of the slope's 95% intervals that cover, and of isotropy rejected."""
    kinds = "plain", "overdispersed", "extra zeros", "zeros, x with people"
    designs = [*product((0.3, 3, 100), kinds), (0.5, "yes/no")]
    parts = Parallel(-1)(
        delayed(_covered)(stream, *design, samples)
        for stream, design in enumerate(designs)
    )
    table = show(sum(parts, []), ["model", "mean", "kind"])
    print(table.groupby("model").mean().round(1))


def power(samples=30):
    """Percent of fields with a ratio of 3 whose isotropy is rejected at 5%."""
    country, rows = Country(2, ratio=3), []
    for kind in "10 cases a unit", "yes/no":
        for _ in range(samples):
            sample = country.yes_no(0, 2) if kind == "yes/no" else country.counts(10)
            for name, model in country.fits(*sample[:3]):
                rows.append({"model": name, "kind": kind} | tests_of(model))
    show(rows, ["model", "kind"])


def bias(samples=60):
    """Mean estimate over the truth, for an isotropic field of known smoothness.

    With 200 trials a unit Laplace's approximation is all but exact, so those rows
    have the bias of maximum likelihood alone.
    """
    country, rows = Country(3), []
    for level, variance in (0, 1), (0, 4), (-2.5, 1):
        for trials in 1, 5, 200:
            for _ in range(samples):
                y, x, options, _ = country.yes_no(level, variance, trials)
                model = aniso.ML_Matern(
                    y, x, country.xy, anisotropic=False, smoothness=0.75, **options
                )
                slope = model.params.iloc[1]
                found = {"constant": level, "variance": variance, "trials": trials}
                found |= {"sig2": model.sig2 / variance, "slope": slope / SLOPE}
                covered = abs(slope - SLOPE) < 1.96 * model.std_err[1]
                rows.append(found | {"covered": 100 * covered})
    keys = ["constant", "variance", "trials"]
    show(rows, keys)
    print("standard errors\n", pd.DataFrame(rows).groupby(keys).sem().round(3))


def rates(samples=10):
    """RMSE of the rates over the mean rate, with no regressor; and 95% coverage."""
    from esda.smoothing import Empirical_Bayes, Spatial_Empirical_Bayes

    country, rows = Country(4), []
    w = contiguity(country.xy)
    w.id_order = list(range(w.n))
    for mean in 0.3, 3, 100:
        for kind in "plain", "overdispersed":
            for _ in range(samples):
                y, _, options, truth = country.counts(mean, kind, slope=0)
                people = np.exp(options["offset"])
                guesses = {
                    "raw": y / people,
                    "EB": Empirical_Bayes(y, people).r,
                    "spatial EB": Spatial_Empirical_Bayes(y, people, w).r,
                }
                covered = {}
                for name, model in country.fits(y, None, options):
                    table = model.rates()
                    guesses[name] = table["rate"]
                    inside = (table["ci_lower"] < truth) & (truth < table["ci_upper"])
                    covered[f"{name} covers"] = 100 * inside.mean()
                errors = {
                    name: np.sqrt(np.mean((np.ravel(guess) - truth) ** 2))
                    / truth.mean()
                    for name, guess in guesses.items()
                }
                rows.append({"mean": mean, "kind": kind} | errors | covered)
    show(rows, ["mean", "kind"])


if __name__ == "__main__":
    studies = {"coverage": coverage, "power": power, "bias": bias, "rates": rates}
    studies[sys.argv[1]](*map(int, sys.argv[2:]))
