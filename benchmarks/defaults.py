"""Size, power and coverage of the models' defaults, on data that they did not generate.

python benchmarks/defaults.py [STUDY ...] [--samples N] [--seed S]
"""

import argparse
import warnings
from itertools import product

import cases
import numpy as np
import pandas as pd
from libpysal.graph import Graph

import pysal_aniso as aniso
from pysal_aniso.regression.results.isotropy import IsotropyTest
from pysal_aniso.regression.results.result import fit_of

EVEN = ["cos2", "sin2"]
MAPS = [*cases.MAPS[:1], cases.few_counties, *cases.MAPS[2:]]
PROCESSES = [own for own in cases.ISOTROPIC if own is not cases.repeated_addresses]


def show(title, rows, index, columns, value):
    table = pd.DataFrame(rows).pivot_table(value, index, columns, sort=False)
    print(f"\n{title}\n{(100 * table).round(0).to_string()}")
    cells = 100 * table.stack()
    print(f"mean {cells.mean():.1f}, from {cells.min():.1f} to {cells.max():.1f}")


def rejections(model, world, process, samples, rng):
    """The test is prepared once, since it needs no fit. The verdict's is slower."""
    estimator = fit_of(model).estimator
    test, design, found = IsotropyTest(estimator), estimator.design, []
    for _ in range(samples // (2 if test.by_verdict else 1)):
        y = process(world, design.sample.x[:, 0], rng)
        found.append(test(estimator.on(design.with_response(y))).test.p_value)
    assert not np.isnan(found).any()
    return np.mean(np.less(found, 0.05))


def size(samples, rng):
    """An error model on the automatic weights, and a lag model on eight neighbours.

    Autoregressions spread on the links of the fit. The last rows are of one that does
    not.
    """
    rows = []
    for shapes in MAPS:
        world = cases.World(shapes(rng))
        near = Graph.build_knn(world.locations.on_map(), 8).transform("r").sparse
        other = cases.World(world.shapes)
        other.w = near.toarray()
        for name, kind, w, terms, truth, processes in (
            ("error", aniso.ML_Error, world.links.matrix, EVEN, world, PROCESSES),
            ("lag", aniso.ML_Lag, near, 2, other, PROCESSES),
            ("other links", aniso.ML_Lag, near, 2, world, [cases.autoregression]),
        ):
            dw = aniso.FourierWeights(w, world.shapes, terms)
            for process in processes:
                x = truth.field(rng) if rng.random() < 0.5 else truth.noise(rng)
                model = kind(process(truth, x, rng), x, dw)
                share = rejections(model, truth, process, samples, rng)
                labels = {"map": shapes.__name__, "process": process.__name__}
                rows.append(labels | {"model": name, "size": share})
    show("Rejected, %", rows, ["model", "process"], "map", "size")


def power(samples, rng):
    """On the true model, beside the LR test."""
    rows = []
    even, uneven = (
        (cases.polygons, cases.uniform, cases.clusters),
        (cases.wheat, cases.transects),
    )
    # Units are closest from west to east, so an axis of 30 degrees may be the spacing.
    for shapes, axis in *product(even, [30]), *product(uneven, [30, 120]):
        world, cases.AXIS = cases.World(shapes(rng)), axis
        for process, kind, terms in (
            (cases.error_axis, aniso.ML_Error, EVEN),
            (cases.lag_axis, aniso.ML_Lag, 2),
            (cases.lag_side, aniso.ML_Lag, 2),
        ):
            dw, found = (
                aniso.FourierWeights(world.links.matrix, world.shapes, terms),
                [],
            )
            for _ in range(samples):
                x = world.noise(rng)
                model = kind(process(world, x, rng), x, dw)
                found.append([model.isotropy_test(m).p_value for m in ("robust", "lr")])
            robust, lr = np.mean(np.less(found, 0.05), axis=0)
            rows.append(
                (shapes.__name__, axis, process.__name__, robust, lr, robust / lr)
            )
    columns = ["map", "axis", "process", "robust", "lr", "ratio"]
    print("\nPower\n" + pd.DataFrame(rows, columns=columns).round(2).to_string())


def car(samples, rng):
    """Power on a true CAR, seen as it is or through counts, beside the LR test's."""
    cells, w = aniso.simulators.voronoi_design(n := 400, rng)
    dw = aniso.FourierWeights(w := w.transform("b").transform("r"), cells, EVEN)
    s = 0.75 * dw.sparse("mean").toarray() + 0.65 * dw.sparse("cos2").toarray()
    precision = w.cardinalities.to_numpy()[:, None] * (np.eye(n) - s)
    root = 1.3 * np.linalg.cholesky(np.linalg.inv(precision))
    for cases_a_unit in None, 30, 4:
        found = []
        for _ in range(samples):
            x, options = rng.standard_normal(n), {}
            y = 0.3 * x + root @ rng.standard_normal(n)
            if cases_a_unit:
                offset = np.log(cases_a_unit) + 0.7 * rng.standard_normal(n)
                y = rng.poisson(np.exp(offset + y))
                options = {"family": "poisson", "offset": offset}
            model = aniso.ML_CAR(y, x, dw, **options)
            found.append([model.isotropy_test(m).p_value for m in ("robust", "lr")])
        print(cases_a_unit or "Gaussian", np.mean(np.less(found, 0.05), axis=0))


def _intervals(model, truth, total):
    """Whether each covers, and its width: the slope, each term, the total impact."""
    limits = model.conf_int().loc[["x", *model.params.index[-len(truth) + 1 :]]]
    low, high = limits.to_numpy().T
    covered, widths = list((low < truth) & (truth < high)), list(high - low)
    if total is not None:
        impact = model.impacts().loc["x"]
        covered.append(impact["total_ci_lower"] < total < impact["total_ci_upper"])
        widths.append(impact["total_std_err"])
    return covered, widths


def coverage(samples, rng):
    """Of 95% intervals, and their width over the textbook's."""
    rows = []
    models = {
        "lag": aniso.ML_Lag,
        "error": aniso.ML_Error,
        "car": aniso.ML_CAR,
        "sac": aniso.ML_SAC,
        "mess": aniso.ML_MESS,
        "sarma": aniso.ML_SARMA,
        "2sls": lambda y, x, w, **options: aniso.GM_Lag(y, x, w=w, **options),
    }
    for (n, rho), spread in product(
        [(100, 0.5), (300, 0.5), (300, 0.85)], ["equal", "west", "field"]
    ):
        cells, w = aniso.simulators.voronoi_design(n, rng)
        world, w = cases.World(cells.geometry), w.transform("b").transform("r")
        dw = aniso.FourierWeights(w, cells, EVEN)
        sd = {
            "equal": np.ones(n),
            "west": np.where(cells.centroid.x < 0.25, 4.0, 1.0),
            "field": np.exp(0.7 * world.field(rng)),
        }[spread]
        x = pd.Series(2 * world.noise(rng) * np.sqrt(sd), name="x")
        s, unit = rho * dw.sparse("mean").toarray(), np.eye(n)
        k, errors = np.linalg.inv(unit - s), 0.3 * s / rho
        car = np.linalg.cholesky(
            np.linalg.inv(w.cardinalities.to_numpy()[:, None] * (unit - s))
        )
        exponential = cases.linalg.expm(s)
        draws = {  # the multiplier, and what makes y's noise from the innovations
            "lag": (k, k * sd),
            "error": (None, k * sd),
            "car": (None, sd[:, None] * car),
            "sac": (k, k @ np.linalg.inv(unit - errors) * sd),
            "mess": (exponential, exponential * sd),
            "sarma": (k, k @ (unit + errors) * sd),
            "2sls": (k, k * sd),
        }
        for name, (multiplier, colour) in draws.items():
            if name in ("sac", "sarma", "mess") and rho > 0.5:
                continue
            truth = [1, -rho if name == "mess" else rho, 0, 0]
            truth += [0.3] * (name in ("sac", "sarma"))
            mean = x if multiplier is None else multiplier @ (1 + x)
            total = None if multiplier is None else multiplier.sum() / n
            found, ratios = [], []
            for at in range(samples // (3 if name in ("sac", "sarma", "mess") else 1)):
                y = np.asarray(mean) + colour @ world.noise(rng)
                model = models[name](y, x, dw)
                if not getattr(model, "admissible", True):  # it gives no impacts
                    continue
                covered, widths = _intervals(model, truth, total)
                found.append(covered)
                if spread == "equal" and at < 40:
                    textbook = models[name](y, x, dw, robust=None)
                    ratios.append(
                        np.divide(widths, _intervals(textbook, truth, total)[1])
                    )
            shares = np.mean(found, axis=0)
            labels = {"model": name, "case": f"{n} {rho} {spread}"}
            parts = {"slope": shares[0], "terms": shares[1 : len(truth)].mean()}
            parts |= {} if total is None else {"impact": shares[-1]}
            rows += [labels | {"of": of, "covered": own} for of, own in parts.items()]
            if ratios:
                print(f"{name}, {labels['case']}: width {np.mean(ratios):.3f}")
    show("Covered, %", rows, ["model", "of"], "case", "covered")


def panels(samples, rng):
    """Serial correlation of 0.8, unequal variances and large common shocks.

    Units' own trends run in belts in half of the samples, which the bias leaves out.
    """
    rows, biases = [], []
    for shapes, periods in product([cases.polygons, cases.degree_grid], [4, 20]):
        world = cases.World(shapes(rng))
        dw = aniso.FourierWeights(world.links.matrix, world.shapes, EVEN)
        sd = np.exp(0.5 * world.field(rng))[:, None]
        for process in "autoregression", "smooth_field":
            found = {}
            for at in range(samples // (1 if shapes is cases.polygons else 4)):
                draw = getattr(cases, process)
                if process == "autoregression":
                    e = world.spread(sd * rng.standard_normal((world.n, periods)))
                else:
                    e = np.column_stack([draw(world, 0, rng) for _ in range(periods)])
                for t in range(1, periods):
                    e[:, t] = 0.8 * e[:, t - 1] + 0.6 * e[:, t]
                e += 2 * rng.standard_normal(periods) + world.noise(rng)[:, None]
                if belts := at % 2 * rng.uniform(0, 3):
                    slopes = belts * np.sin(3 * world.xy[:, 1])
                    e += np.outer(slopes, np.linspace(-1, 1, periods))
                x = rng.standard_normal(e.shape)
                fits = {
                    "ML_LagFE": aniso.ML_LagFE(world.spread(x) + e, x, dw),
                    "ML_ErrorFE": aniso.ML_ErrorFE(x + e, x, dw),
                    "pooled": aniso.PanelDependence(e, dw, "error", 0).pooled,
                }
                for name, fit in fits.items():
                    outcome = (
                        fit.isotropy_test().p_value < 0.05,
                        np.nan if belts else fit.spatial["mean"] - 0.6,
                    )
                    found.setdefault(name, []).append(outcome)
            labels = {"case": f"{shapes.__name__} {periods}", "process": process}
            for name, outcomes in found.items():
                share, bias = np.nanmean(outcomes, axis=0)
                rows.append(labels | {"model": name, "size": share})
                if process == "autoregression":
                    biases.append(labels | {"model": name, "bias": bias})
    show("Rejected, %", rows, ["model", "process"], "case", "size")
    show("Bias of a coefficient of 0.6, x 100", biases, "model", "case", "bias")


def panel_power(samples, rng):
    """Of fixed-effects fits on the true model, beside the LR test."""
    rows = []
    truths = [("error", "cos2", 0.28), ("lag", "cos2", 0.22), ("lag", "cos1", 0.3)]
    for n, periods in (50, 10), (100, 5), (300, 4), (100, 50):
        cells, w = aniso.simulators.voronoi_design(n, rng)
        w = w.transform("b").transform("r")
        for kind, term, size in truths:
            dw = aniso.FourierWeights(w, cells, 1 if term == "cos1" else EVEN)
            s = size * np.sqrt(500 / n / periods) * dw.sparse(term) + 0.5 * w.sparse
            spread, found = np.linalg.inv(np.eye(n) - s.toarray()), []
            for x, e in rng.standard_normal((samples, 2, n, periods)):
                if kind == "lag":
                    fit = aniso.ML_LagFE(spread @ (x + e), x, dw)
                else:
                    fit = aniso.ML_ErrorFE(x + spread @ e, x, dw)
                found.append([fit.isotropy_test(m).p_value for m in ("robust", "lr")])
            robust, lr = np.mean(np.less(found, 0.05), axis=0)
            rows.append((f"{n} x {periods}", f"{kind} {term}", robust, lr, robust / lr))
    columns = ["panel", "truth", "robust", "lr", "ratio"]
    print("\nPower\n" + pd.DataFrame(rows, columns=columns).round(2).to_string())


def run(*functions):
    """The studies that the command line names, or else all of them."""
    studies = {own.__name__: own for own in functions}
    parser = argparse.ArgumentParser()
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for study in options.studies:
        studies[study](options.samples, np.random.default_rng(options.seed))


if __name__ == "__main__":
    run(size, power, car, coverage, panels, panel_power)
