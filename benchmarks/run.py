"""Time this package and its peers in one run, and print the ratios.

    python benchmarks/run.py [JOB ...] [--data FOLDER] [--processor]

Each job runs in a fresh process. The ratio is the peer's time over ours. Agreement is
the largest difference in the answer: for a regression, in the isotropic coefficient.
"""

import argparse
import os
from functools import partial
from pathlib import Path

import counts
import dynamics
import explore
import field
import kriging
import local
import moments
import panels
import regression
import reports
import startup
import verdict
from measure import alone

JOBS = [
    startup.command_help,
    startup.first_report,
    startup.first_fit,
    startup.readme_report,
    reports.report_100k,
    reports.counts_report,
    reports.million_cells,
    reports.million_values,
    regression.delaunay_3000,
    regression.defaults,
    regression.other_graphs,
    regression.slow_models,
    regression.large,
    regression.million,
    regression.power_replication,
    regression.iowa,
    moments.moments_100k,
    moments.moments_million,
    panels.fixed_effects,
    panels.large_fixed_effects,
    verdict.verdict_3000,
    field.field_25000,
    field.field_million,
    kriging.leaving_one_out,
    kriging.million_predictions,
    counts.counts_2000,
    counts.counts_100k,
    local.local_100k,
    explore.correlogram_counties,
    explore.correlogram_100k,
    dynamics.paper_analysis,
    dynamics.large_panel,
]
HEADS = (
    "job",
    "ours, s",
    "peak, MB",
    "peer",
    "peer, s",
    "peer, MB",
    "ratio",
    "range",
    "agreement",
    "target",
    "met",
)


def line(row):
    def shown(key, form, scale=1):
        return "" if row.get(key) is None else format(row[key] / scale, form)

    cells = (
        row["job"],
        shown("ours", ".3g"),
        shown("peak", ",.0f", 1e6),
        row.get("peer") or "",
        shown("peer_seconds", ".3g"),
        shown("peer_peak", ",.0f", 1e6),
        shown("peer_seconds", ".3g", row["ours"]),
        row.get("range", ""),
        shown("agreement", ".0e"),
        row["target"],
        "" if row["met"] is None else "yes" if row["met"] else "NO",
    )
    return f"| {' | '.join(cells)} |"


def main():
    jobs = {job.__name__: job for job in JOBS}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(jobs))
    parser.add_argument("--data", type=Path, help="the folder of the studies' data")
    parser.add_argument(
        "--processor",
        action="store_true",
        help="count processor time on one thread, which suits a busy machine",
    )
    options = parser.parse_args()
    if options.processor:
        names = "BENCHMARK_PROCESSOR", "NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"
        os.environ.update(dict.fromkeys(names, "1"))
    if unknown := set(options.jobs) - set(jobs):
        parser.error(f"unknown jobs {sorted(unknown)}")
    jobs["iowa"] = partial(regression.iowa, options.data)
    print(f"| {' | '.join(HEADS)} |\n{'|---' * len(HEADS)}|")
    for name in options.jobs or jobs:
        for row in alone(jobs[name])[0]:
            print(line(row), flush=True)


if __name__ == "__main__":
    main()
