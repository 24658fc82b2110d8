"""The verdict's size and power. run.py times it.

    python benchmarks/verdict.py [size] [power] [panel] [--data FOLDER]

Rejections are percentages at the 5% level. ``--data`` is the studies' folder, for the
soybean counties. The samples of a cell share one map, so the map is analysed once.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import cases
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from measure import interleaved, timed
from regression import quietly

import pysal_aniso as aniso
from pysal_aniso.verdict.evidence import Evidence, Survey
from pysal_aniso.verdict.panel import PanelStudy
from pysal_aniso.weights.terms import placed

IRREGULAR = cases.uniform, cases.clusters, cases.counties
LR_SAMPLES = 50  # a cell, under isotropy: enough for a mean over cells


class Trial:
    def __init__(self, shape, options):
        self.number, self.seed = cases.MAPS.index(shape), options.seed
        build = partial(shape, data=options.data) if shape is cases.counties else shape
        self.world = world = cases.World(build(self.generator(99)))
        self.survey = Survey(placed(world.links, world.locations, "raise"))
        self.even, self.full = (
            aniso.FourierWeights(world.links, world.shapes, harmonics)
            for harmonics in (["cos2", "sin2"], 2)
        )

    def generator(self, stream):
        return np.random.default_rng([self.seed, self.number, stream])

    def evidence(self, table):
        return Evidence(self.survey, table["y"].to_numpy(), table[["x"]].to_numpy())

    def likelihood_ratio(self, table, lag):
        """With the true kind of model, and the report's terms for it."""
        y, x = table["y"], table["x"]
        if lag:
            return aniso.ML_Lag(y, x, self.full, unit_free=True).isotropy_test().p_value
        return aniso.ML_Error(y, x, self.even).isotropy_test().p_value


def sizes(shape, options):
    warnings.simplefilter("ignore")
    trial, rows = Trial(shape, options), []
    for stream, process in enumerate(cases.ISOTROPIC):
        rng = trial.generator(stream)
        for sample in range(options.samples):
            table, row = trial.world.sample(process, rng), {}
            if process is cases.repeated_addresses:
                row["verdict"] = aniso.isotropy_verdict(table, "y ~ x").p_value
            else:
                evidence = trial.evidence(table)
                row["verdict"] = evidence.p_value
                row["links"] = np.nan_to_num(evidence.moments.test(0).p_value, nan=1)
                if sample < LR_SAMPLES:
                    row["LR"] = trial.likelihood_ratio(table, lag=False)
            rows.append(row | {"map": shape.__name__, "process": process.__name__})
    return rows


def powers(shape, options):
    warnings.simplefilter("ignore")
    trial, rows = Trial(shape, options), []
    for stream, process in enumerate(cases.DIRECTIONAL, 50):
        rng, name = trial.generator(stream), process.__name__
        for _ in range(options.samples):
            table = trial.world.sample(process, rng)
            evidence, turn = trial.evidence(table), 360 if "side" in name else 180
            found = evidence.source if "side" in name else evidence.axis
            row = {
                "LR": trial.likelihood_ratio(table, "lag" in name) < 0.05,
                "verdict": evidence.directional,
                "names a side": evidence.source is not None,
            }
            if found is not None and np.isfinite(found.margin):
                miss = abs((found.angle - cases.AXIS + turn / 2) % turn - turn / 2)
                row["interval covers"] = miss <= found.margin
            rows.append(row | {"map": shape.__name__, "process": name})
    return rows


def over(study, maps, options):
    # The largest map goes first, so that the workers end together.
    ordered = sorted(maps, key=lambda shape: shape is not cases.counties)
    parts = Parallel(options.jobs)(delayed(study)(shape, options) for shape in ordered)
    rows = [row for shape in maps for row in parts[ordered.index(shape)]]
    return pd.DataFrame(rows).set_index(["process", "map"]).astype(float)


def size(options):
    p_values = over(sizes, cases.MAPS, options)
    rejected = 100 * (p_values < 0.05).where(p_values.notna()).astype(float)
    cells = rejected.groupby(level=[0, 1], sort=False).mean()
    print(cells["verdict"].unstack(sort=False).round(1).to_string(), end="\n\n")
    print(cells.agg(["mean", "max"]).round(1), end="\n\n")


def power(options):
    table = 100 * over(powers, IRREGULAR, options).groupby(level=[0, 1]).mean()
    table.insert(2, "ratio", table["verdict"] / table["LR"])
    print(table.round(2).to_string(), end="\n\n")


def panel(options):
    """Each sample has a map of its own."""
    rng, rows = np.random.default_rng(options.seed), []
    processes = cases.regional_variance, cases.inverse_square, cases.smooth_field
    for units, periods in (12, 200), (50, 30), (200, 5):
        for process in (*processes, cases.varying_strength):
            for _ in range(options.samples // 4):
                world = cases.World(cases.uniform(rng, units))
                table = cases.long_table(world, process, periods, rng)
                study = PanelStudy(table, "y ~ 1", None, "unit", "period", "auto", None)
                found = 100 * study.evidence.directional
                rows.append((f"{units} x {periods}", process.__name__, found))
    table = pd.DataFrame(rows, columns=["panel", "process", "rejected"])
    print(table.pivot_table("rejected", "process", "panel", margins=True).round(1))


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
    parts = {part.__name__: part for part in (size, power, panel)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--data", type=Path)
    options = parser.parse_args()
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
