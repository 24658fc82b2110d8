"""Size and coverage of the fixed-effects models.

    python benchmarks/panel_calibration.py [--replications 200] [TABLE ...]

Every sample has new effects, regressors and variances. Size is the share of isotropic
samples that the test on the fit's own covariance calls directional at 5%. Coverage is
that of the 95% intervals, for whichever coefficient is covered least.
"""

import argparse
import warnings
from itertools import product

import numpy as np
from scipy import spatial

import pysal_aniso as aniso

MODELS = {"lag": aniso.ML_LagFE, "error": aniso.ML_ErrorFE}
TERMS = {"lag": 2, "error": ["cos2", "sin2"]}


class Map:
    """Voronoi cells in 25 square groups, with a truth of 0.5 + amplitude cos 2a."""

    def __init__(self, model, n, amplitude=0.0):
        cells, w = aniso.simulators.voronoi_design(n, seed=n)
        self.model, self.n = model, n
        self.dw = aniso.FourierWeights(w, cells, TERMS[model])
        truth = {"mean": 0.5, "cos2": amplitude}
        self.truth = np.array([1, *(truth.get(name, 0) for name in self.dw.names)])
        s = sum(r * self.dw.sparse(name) for name, r in truth.items()).toarray()
        self.inverse, self.degree = np.linalg.inv(np.eye(n) - s), (s != 0).sum(axis=1)
        xy = cells.centroid.get_coordinates().to_numpy()
        xy = (xy - xy.min(axis=0)) / np.ptp(xy, axis=0)
        self.field = np.linalg.cholesky(np.exp(-spatial.distance.cdist(xy, xy) / 0.2))
        self.groups = np.minimum(5 * xy, 4).astype(int) @ [5, 1]

    def noise(self, kind, t, rng):
        values = rng.normal(size=(self.n, t))
        if "serial" in kind:
            for at in range(1, t):
                values[:, at] = 0.8 * values[:, at - 1] + 0.6 * values[:, at]
        if "unequal" in kind:  # by region
            values *= np.exp(0.7 * self.field @ rng.normal(size=(self.n, 1)))
        if "degree" in kind:
            values *= self.degree[:, None] / 6
        if "volatile" in kind:  # by period
            values *= np.exp(0.5 * rng.normal(size=t))
        if "group" in kind:
            values += 0.5 * rng.normal(size=(25, t))[self.groups]
        return values

    def draw(self, kind, t, rng, shocks):
        x = self.noise("serial group" if "group" in kind else "serial", t, rng)
        effects = x[:, :1] + shocks * rng.normal(size=t)
        errors = self.noise(kind, t, rng)
        if self.model == "lag":
            y = self.inverse @ (x + effects + errors)
        else:
            y = x + effects + self.inverse @ errors
        return y + shocks * rng.normal(size=t), x

    def rates(self, kind, t, replications, cluster=None, time_effects=False):
        """Rejections and coverage in percent, and the largest bias."""
        rng, found = np.random.default_rng([self.n, t]), []
        options = {
            "cluster": self.groups if cluster == "group" else cluster,
            "time_effects": time_effects,
        }
        for _ in range(replications):
            y, x = self.draw(kind, t, rng, 3 * time_effects)
            fit = MODELS[self.model](y, x, self.dw, **options)
            low, high = fit.conf_int().to_numpy().T
            test = fit.isotropy_test()
            rejected = np.full(len(low), test.p_value < 0.05)
            covered = (low < self.truth) & (self.truth < high)
            found.append([rejected, covered, fit.params - self.truth])
        rejected, covered, bias = np.mean(found, axis=0)
        return 100 * rejected[0], 100 * covered.min(), bias[np.abs(bias).argmax()]


def errors(replications):
    print("| errors | cluster | model | T = 3 | T = 10 | T = 30 |")
    cases = [
        ("independent", None),
        ("unequal serial", None),
        ("unequal serial", "unit"),
        ("degree serial", "unit"),
        ("unequal serial", "group"),
        ("group serial", "group"),
        ("unequal volatile", "period"),
    ]
    maps = [Map(model, 200) for model in MODELS]
    for (kind, cluster), own in product(cases, maps):
        cells = [
            ""
            if (cluster, t) == ("period", 3)
            else "{:.1f}, {:.0f}".format(*own.rates(kind, t, replications, cluster))
            for t in (3, 10, 30)
        ]
        print("|", " | ".join([kind, str(cluster), own.model, *cells]), "|", flush=True)


def time_effects(replications):
    print("| model | errors | cluster | size | coverage | bias |")
    cases = [("independent", None), ("unequal serial", "unit")]
    for model, (kind, cluster) in product(MODELS, cases):
        size, (_, coverage, bias) = (
            Map(model, 30, amplitude).rates(kind, 30, replications, cluster, True)
            for amplitude in (0, 0.3)
        )
        cells = f"{size[0]:.1f} | {coverage:.0f} | {bias:.3f}"
        print(f"| {model} | {kind} | {cluster} | {cells} |", flush=True)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (errors, time_effects)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(tables))
    parser.add_argument("--replications", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", aniso.AnisoWarning)
    for name in arguments.tables or tables:
        tables[name](arguments.replications)
