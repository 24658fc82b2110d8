"""The verdict's size and power. run.py times it.

    python benchmarks/verdict.py [PART ...]

Rejections are percentages at the 5% level. ``--data`` is the studies' folder, for the
soybean counties and the real samples. The samples of a cell mostly share one map, so
the map is analysed once.
"""

import argparse
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import cases
import geopandas as gpd
import numpy as np
import pandas as pd
import panel_cases as panels
import rough_cases as rough
from best_test import BestTest
from joblib import Parallel, delayed
from measure import interleaved, timed
from regression import quietly

import pysal_aniso as aniso
from pysal_aniso.regression.design.families import check_counts
from pysal_aniso.regression.evidence.heading import axis_gap
from pysal_aniso.regression.evidence.map_terms import MapTerms
from pysal_aniso.regression.evidence.weighing import weigh
from pysal_aniso.verdict.sample import Options, Sample
from pysal_aniso.verdict.study import Study
from pysal_aniso.weights.terms import placed

IRREGULAR = cases.uniform, cases.clusters, cases.counties
ROUGH = rough.skewed, rough.outliers, rough.half_zeros
COUNT_MAPS = cases.uniform, cases.few_counties, cases.clusters
RISKS = (
    cases.autoregression,
    cases.regional_variance,
    cases.inverse_square,
    cases.smooth_field,
    rough.very_smooth,
    cases.trend,
    cases.varying_strength,
    cases.error_axis,
)
REAL = {
    "walker": "value ~ 1",
    "swiss_rain": "sqrt(value) ~ 1",
    "scallops": "log(value + 1) ~ 1",
    "meuse_zinc": "log(value) ~ 1",
    "wheat_plots": "value ~ 1",
    "wolfcamp": "value ~ 1",
    "parana": "value ~ 1",
    "tree_counts": "value ~ 1",
    "kalamkar_wheat": "value ~ 1",
    "slatehall": "value ~ gen + y",
    "kempton_barley": "value ~ 1",
    "cullis_wheat": "value ~ weed",
    "endive": "value ~ 1",
    "pcod": "log(value + 1) ~ 1",
    "dogfish": "log(value / area_swept + 1) ~ C(year) + poly(log(depth), 2)",
    "moss": "value ~ log_dist2road",
}
LR_SAMPLES = 20  # a cell, under isotropy: enough for a mean over cells


class Trial:
    def __init__(self, shape, options):
        self.number = (*cases.MAPS, cases.few_counties).index(shape)
        self.seed = options.seed
        build = partial(shape, data=options.data) if shape is cases.counties else shape
        self.world = world = cases.World(build(self.generator(99)))
        self.terms = MapTerms(placed(world.links, world.locations, "raise"))
        self.even, self.full = (
            aniso.FourierWeights(world.links, world.shapes, harmonics)
            for harmonics in (["cos2", "sin2"], 2)
        )

    def generator(self, stream):
        return np.random.default_rng([self.seed, self.number, stream])

    def evidence(self, table, family="gaussian"):
        y, x = table["y"].to_numpy(float), table[["x"]].to_numpy()
        if family == "gaussian":
            return weigh(self.terms, y, x)
        offset = np.log(table["people"].to_numpy()) if "people" in table else None
        return weigh(self.terms, check_counts(family, y, offset), x)

    def likelihood_ratio(self, table, lag):
        """With the true kind of autoregression, and the report's terms for it."""
        y, x = table["y"], table["x"]
        if lag:
            return aniso.ML_Lag(y, x, self.full).isotropy_test("lr").p_value
        return aniso.ML_Error(y, x, self.even).isotropy_test("lr").p_value


def sizes(shape, options):
    trial = Trial(shape, options)
    processes = *cases.ISOTROPIC, *ROUGH[1:], rough.anisotropic_regressor, rough.ridge
    for stream, process in enumerate(processes):
        rng = trial.generator(stream)
        for sample in range(options.samples):
            row = {"map": shape.__name__, "process": process.__name__}
            if process is rough.anisotropic_regressor:
                table = process(trial.world, rng)
            else:
                table = trial.world.sample(process, rng)
            if process is cases.repeated_addresses:
                yield row | {"verdict": aniso.isotropy_verdict(table, "y ~ x").p_value}
                continue
            if sample < LR_SAMPLES and process in cases.ISOTROPIC:
                row["LR"] = trial.likelihood_ratio(table, lag=False)
            yield row | {"verdict": trial.evidence(table).p_value}


def own_maps(draw, options):
    """Each sample has a map of its own."""
    rng = np.random.default_rng(options.seed)
    for _ in range(options.samples):
        p_value = aniso.isotropy_verdict(draw(rng), "y ~ x").p_value
        yield {"map": "own", "process": draw.__name__, "verdict": p_value}


def powers(shape, options):
    trial = Trial(shape, options)
    for stream, process in enumerate((*cases.DIRECTIONAL, *ROUGH), 50):
        rng, name = trial.generator(stream), process.__name__
        if process in ROUGH and shape is not cases.clusters:
            continue
        for _ in range(options.samples):
            draw = partial(process, ratio=3) if process in ROUGH else process
            table = trial.world.sample(draw, rng)
            evidence, turn = trial.evidence(table), 360 if "side" in name else 180
            found = evidence.source if "side" in name else evidence.axis
            row = {
                "LR": trial.likelihood_ratio(table, "lag" in name) < 0.05,
                "verdict": evidence.directional,
                "names a side": evidence.source is not None,
            }
            if process is cases.field_axis:
                field = aniso.ML_Matern(table["y"], table["x"], table, neighbours=15)
                row["field's LR"] = field.isotropy_test("lr").p_value < 0.05
            if found is not None and np.isfinite(found.margin):
                miss = abs((found.angle - cases.AXIS + turn / 2) % turn - turn / 2)
                row["interval covers"] = miss <= found.margin
            yield row | {"map": shape.__name__, "process": name}


def long_range(options):
    rng, rows = np.random.default_rng(options.seed), []
    for _ in range(options.samples // 2):
        verdict = aniso.isotropy_verdict(rough.long_range(rng), "y ~ x")
        scales, row = verdict.scales, {"found": verdict.directional}
        row["between neighbours"] = scales["p_adjusted"]["neighbours"] < 0.05
        if verdict.directional:
            distance = scales["distance"][scales["p_adjusted"].idxmin()]
            row["scale over two links"] = (
                distance > 2 * scales["distance"]["neighbours"]
            )
            row["axis within 20"] = axis_gap(verdict.axis, cases.AXIS) < 20
        rows.append(row)
    print((100 * pd.DataFrame(rows).astype(float).mean()).round(), end="\n\n")


def families(shape, options):
    trial = Trial(shape, options)
    draws = {
        "mean 0.3": partial(rough.counts, mean=0.3),
        "mean 3": rough.counts,
        "mean 100": partial(rough.counts, mean=100),
        "mean 3, overdispersed": partial(rough.counts, overdispersion=0.6),
        "mean 3, extra zeros": partial(rough.counts, zeros=0.25),
        "mean 100, both": partial(
            rough.counts, mean=100, overdispersion=0.6, zeros=0.25
        ),
        "yes or no": rough.yes_or_no,
        "yes or no, rare": partial(rough.yes_or_no, level=-3),
        "ratio 3, mean 10": partial(rough.counts, mean=10, ratio=3),
        "ratio 3, yes or no": partial(rough.yes_or_no, ratio=3),
    }
    for stream, (name, draw) in enumerate(draws.items(), 70):
        rng, family = (
            trial.generator(stream),
            "binomial" if "yes" in name else "poisson",
        )
        for _ in range(options.samples):
            p_value = trial.evidence(draw(trial.world, rng), family).p_value
            yield {"map": shape.__name__, "process": name, "verdict": p_value}


def other_risks(shape, options):
    """Counts whose log rate is no field of the verdict's, or has an axis in links."""
    trial = Trial(shape, options)
    for stream, process in enumerate(RISKS, 110):
        rng = trial.generator(stream)
        for _ in range(options.samples):
            table = rough.counts(trial.world, rng, mean=20, process=process)
            p_value = trial.evidence(table, "poisson").p_value
            yield {
                "map": shape.__name__,
                "process": process.__name__,
                "verdict": p_value,
            }


def best_powers(shape, options):
    """Of the test that knows all but the axis, with a simulated critical value."""
    trial = Trial(shape, options)
    designs = {
        "mean 10": (partial(rough.counts, mean=10), rough.COUNT_SPREAD),
        "yes or no": (rough.yes_or_no, rough.ODDS_SPREAD),
    }
    for stream, (name, (draw, spread)) in enumerate(designs.items(), 90):
        rng, statistic = trial.generator(stream), BestTest(trial.world, spread, ratio=3)
        chance, found = (
            [statistic(draw(trial.world, rng, ratio=r)) for _ in range(options.samples)]
            for r in (1, 3)
        )
        found = 100 * np.mean(found > np.quantile(chance, 0.95))
        yield {"map": shape.__name__, "process": name, "found": found}


def over(study, maps, options):
    def rows_of(shape):
        warnings.simplefilter("ignore")
        return list(study(shape, options))

    # The largest map goes first, so that the workers end together.
    ordered = sorted(maps, key=lambda shape: shape is not cases.counties)
    parts = Parallel(options.jobs)(delayed(rows_of)(shape) for shape in ordered)
    rows = [row for shape in maps for row in parts[ordered.index(shape)]]
    return pd.DataFrame(rows).set_index(["process", "map"]).astype(float)


def show_rejections(p_values):
    rejected = 100 * (p_values < 0.05).where(p_values.notna()).astype(float)
    cells = rejected.groupby(level=[0, 1], sort=False).mean()
    print(cells["verdict"].unstack(sort=False).round(1).to_string(), end="\n\n")
    print(cells.agg(["mean", "max"]).round(1), end="\n\n")
    for level in 0.01, 0.001:
        print(f"Below {level}: {100 * (p_values['verdict'] < level).mean():.2f}")


def size(options):
    show_rejections(over(sizes, cases.MAPS, options))


def large(options):
    draws = rough.large_field, rough.large_oblong_grid, rough.large_autoregression
    show_rejections(over(own_maps, [*draws, rough.denser_where_high], options))


def power(options):
    table = 100 * over(powers, IRREGULAR, options).groupby(level=[0, 1]).mean()
    table.insert(2, "ratio", table["verdict"] / table["LR"])
    print(table.round(2).to_string(), end="\n\n")


def counts(options):
    p_values = over(families, COUNT_MAPS, options)
    has_axis = p_values.index.get_level_values("process").str.startswith("ratio")
    show_rejections(p_values[~has_axis])
    show_rejections(p_values[has_axis])


def risks(options):
    maps = [cases.few_counties if m is cases.counties else m for m in cases.MAPS]
    p_values = over(other_risks, maps, options)
    show_rejections(p_values.drop("error_axis"))
    show_rejections(p_values.loc[["error_axis"]])


def ceiling(options):
    print(over(best_powers, COUNT_MAPS, options)["found"].unstack(sort=False).round())


def real(options):
    if options.data is None:
        return print("The real samples need --data.")
    for name, formula in REAL.items():
        table = pd.read_csv(options.data / "samples" / f"{name}.csv")
        crs = 4326 if name == "scallops" else None
        shapes = gpd.points_from_xy(table["x"], table["y"], crs=crs)
        family = {"tree_counts": "poisson", "endive": "binomial"}.get(name, "gaussian")
        verdict = aniso.isotropy_verdict(
            table.set_geometry(shapes), formula, family=family
        )
        print(f"{name}: {verdict.finding}\n{verdict.scales.round(3)}\n")


def outcome(evidence, ratio, axis):
    """Percentages, once they are averaged. An axis without limits counts as covered."""
    lean = evidence.lean
    row = {"found": evidence.directional}
    if np.isfinite(lean.ratio):
        row["ratio covered"] = lean.limits[0] <= ratio <= lean.limits[1]
    if ratio > 1:
        row["axis covered"] = not axis_gap(lean.axis.angle, axis) > lean.axis.margin
        row["axis has limits"] = np.isfinite(lean.axis.margin)
    return {name: 100 * float(value) for name, value in row.items()}


def intervals(options):
    """Each row mixes three maps and, if Gaussian, three kinds of values."""
    trials = [
        Trial(m, options) for m in (cases.uniform, cases.clusters, cases.degree_grid)
    ]
    rng, rows = np.random.default_rng([options.seed, 1]), []
    for family, share in ("gaussian", 1), ("poisson", 3):
        for ratio, at in product((1, 1.5, 3), range(options.samples // share)):
            trial, process = trials[at % 3], (rough.plain, *ROUGH[:2])[at // 3 % 3]
            if family == "poisson":
                table = rough.counts(trial.world, rng, mean=10, ratio=ratio)
            else:
                table = trial.world.sample(partial(process, ratio=ratio), rng)
            found = outcome(trial.evidence(table, family), ratio, cases.AXIS)
            rows.append({"family": family, "ratio": ratio} | found)
    print(pd.DataFrame(rows).groupby(["family", "ratio"]).mean().round(1).to_string())


class PanelTrial:
    def __init__(self, shape, rng):
        self.world = cases.World(shape(rng))

    def evidence(self, process, periods, rng, family="gaussian", **options):
        arrays = panels.panel(self.world, process, periods, rng, family, **options)
        formula = "y ~ x" + " + offset(log(people))" * (family == "poisson")
        how = Options(self.world.links, family=family, unit="unit", period="period")
        sample = Sample(panels.long_table(self.world, *arrays), formula, how)
        return Study(sample, 0, 1).evidence


def panel_size(options):
    """Each cell takes the processes in turn, and draws its other conditions."""
    rng, rows = np.random.default_rng([options.seed, 2]), []
    for shape in panels.MAPS:
        trial = PanelTrial(shape, rng)
        families = "gaussian", "poisson"
        for family, periods, at in product(
            families, (6, 40, 200), range(options.samples)
        ):
            case = {
                "family": family,
                "process": panels.PROCESSES[at % len(panels.PROCESSES)],
                "missing": rng.choice(panels.GAPS),
                "variances": rng.choice(panels.VARIANCES),
                "felt": rng.choice([0, 0, 0.2]),
                "belts": rng.choice([0, 0, 1, 3]),
            }
            found = 100 * trial.evidence(periods=periods, rng=rng, **case).directional
            rows.append(
                case | {"map": shape.__name__, "periods": periods, "found": found}
            )
    table = pd.DataFrame(rows)
    print(
        table.pivot_table("found", "map", ["family", "periods"], margins=True).round(1)
    )
    for name in "process", "missing", "variances", "felt", "belts":
        print(table.pivot_table("found", name, ["family", "periods"]).round(1))


def panel_power(options):
    """On 430 cells in degrees over 40 periods, with the fields in turn and any axis."""
    rng, rows = np.random.default_rng([options.seed, 3]), {}
    trial = PanelTrial(panels.cells_at_50, rng)
    for ratio, family, missing, felt in (
        (1, "gaussian", "none", 0),
        (1.25, "gaussian", "none", 0),
        (1.25, "gaussian", "stripes", 0),
        (1.25, "gaussian", "none", 0.2),
        (1.25, "poisson", "none", 0),
        (2, "gaussian", "scattered", 0),
        (1, "binomial", "none", 0),
    ):
        found = []
        for at in range(options.samples):
            axis, process = rng.uniform(0, 180), [*panels.FIELDS][at % 4]
            case = {"ratio": ratio, "axis": axis, "missing": missing, "felt": felt}
            evidence = trial.evidence(process, 40, rng, family, **case)
            found.append(outcome(evidence, ratio, axis))
        rows[ratio, family, missing, felt] = pd.DataFrame(found).mean()
    print(pd.DataFrame(rows).T.round(1).to_string())


def verdict_3000():
    import spreg

    rng = np.random.default_rng(2026)
    world = cases.World(cases.uniform(rng, 3000))
    table = world.sample(cases.autoregression, rng)
    y, x = table[["y"]].to_numpy(), table[["x"]].to_numpy()
    w = world.links.export(world.links.matrix).to_W()

    def verdict():
        return repr(aniso.isotropy_verdict(table, "y ~ x"))

    verdict()
    own, peer = (
        lambda job=job: ((timed(job)[0], None), None)
        for job in (verdict, lambda: quietly(spreg.ML_Error, y, x, w, method="LU"))
    )
    job = "verdict with its table, n = 3,000"
    return [interleaved(job, own, "spreg.ML_Error LU", peer, 3, faster=1)]


def main():
    parts = {
        part.__name__: part
        for part in (
            size,
            large,
            power,
            long_range,
            counts,
            risks,
            ceiling,
            intervals,
            panel_size,
            panel_power,
            real,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--data", type=Path)
    options = parser.parse_args()
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
