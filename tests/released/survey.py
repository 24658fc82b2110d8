"""What a program can rely on: names, arguments, flags, JSON keys and some results.

    python tests/released/survey.py > tests/released/VERSION.json

records a release. A record is never edited afterwards.
"""

import contextlib
import inspect
import io
import json
import re
import warnings
from functools import cache, partial

import libpysal
import numpy as np
import pandas as pd

import pysal_aniso as aniso
from pysal_aniso.cli import main

# Their constructors are documented as private.
RETURNED = (
    "Attractors Backtest BetaConvergence DirectionalWeights FieldTest Forecast "
    "HypothesisTest IsotropyReport ModelSelection PooledFit PowerCurve Verdict"
).split()


def arguments(function):
    return [
        [name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for name, p in inspect.signature(function).parameters.items()
    ]


def signatures():
    """The arguments of every public callable; None for anything else."""
    found = {}
    for module in aniso, aniso.datasets, aniso.simulators:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            warning = inspect.isclass(value) and issubclass(value, Warning)
            called = callable(value) and not warning and name not in RETURNED
            found[path] = arguments(value) if called else None
            if inspect.isclass(value) and not warning:
                for member, part in inspect.getmembers(value):
                    if not member.startswith("_"):
                        found[f"{path}.{member}"] = (
                            arguments(part) if callable(part) else None
                        )
    return found


def flags():
    text = io.StringIO()
    with contextlib.redirect_stdout(text), contextlib.suppress(SystemExit):
        main(["report", "--help"])
    return sorted(set(re.findall(r"(?<![\w-])--[a-z][\w-]*", text.getvalue())))


@cache
def _map():
    cells, w = aniso.simulators.voronoi_design(120, seed=1)
    dw = aniso.FourierWeights(w, cells, 2)
    truth = {"mean": 0.4, "sin1": 0.3, "cos2": 0.2}
    cells["y"] = aniso.simulators.simulate(dw, truth, cells["x"], seed=1)
    return cells, w, dw, aniso.AxisWeights(w, cells)


def _model(name):
    cells, _, dw, axes = _map()
    terms = dw if name in ("ML_Lag", "ML_MESS") else axes
    fit = getattr(aniso, name)(cells["y"], cells["x"], terms)
    tests = [fit.isotropy_test(method) for method in ("lr", "wald", "score")]
    yield (
        fit,
        {
            "fit": [fit.betas, fit.std_err, fit.logll, fit.aic, fit.sig2, fit.pr2],
            "isotropic": [fit.isotropic.betas, fit.isotropic.std_err],
            "tests": [test.statistic for test in (*tests, fit.dependence_test())],
            "dependence": fit.dependence([0, 90]),
            "impacts": fit.impacts()[["direct", "indirect", "total", "total_std_err"]],
            "predict": fit.predict().head(3),
            "risk": aniso.portfolio_risk(fit, 1.0),
        },
    )
    yield tests[0], {}


def _weights():
    cells, w, dw, axes = _map()
    for terms in dw, axes, aniso.SectorWeights(w, cells):
        yield terms, {"lag": terms.lag(cells["y"]).head(3)}


def _studies():
    cells, w, dw, axes = _map()
    y, x = cells["y"], cells["x"]
    selection = aniso.select_model(y, x, dw)
    yield (
        selection,
        {
            "table": selection.table,
            "moments": [selection.moran_mean, selection.moran_variance],
            "ols": selection.ols.betas,
            "harmonics": aniso.compare_harmonics(y, x, w, cells, 2),
            "scan": aniso.scan_sectors(
                y, x, w, cells, starts=[0], replications=9, seed=1
            ),
            "bootstrap": aniso.isotropy_test(
                selection.lag, axes, "bootstrap", replications=19, seed=1
            ).p_value,
        },
    )
    growth = aniso.beta_convergence(np.exp(x), np.exp(y), w)
    yield growth, {"table": growth.table}
    panel = aniso.PanelDependence(aniso.ML_CAR(y, x, axes).simulate(4, seed=1), axes)
    yield panel, {"spatial": panel.spatial, "table": panel.table}
    yield panel.pooled, {"fit": [panel.pooled.spatial, panel.pooled.std_err]}
    curve = aniso.power(axes, [0.6, 0.2], x, strengths=[1], replications=20, seed=1)
    yield curve, {"table": curve.table}


def _exploration():
    cells, _, _, axes = _map()
    gram = aniso.Correlogram(cells["y"], cells, 0.2, permutations=19, seed=1)
    yield gram, {"table": gram.table[["pairs", "statistic"]]}
    moran = aniso.SectorMoran(cells["y"], axes, permutations=19, seed=1)
    yield moran, {"I": moran.I}
    local = aniso.SectorMoranLocal(cells["y"], axes, permutations=19, seed=1)
    yield local, {"Is": local.Is.head(3)}


def _dynamics():
    income = pd.read_csv(libpysal.examples.get_path("usjoin.csv")).iloc[:, -16:]
    w = libpysal.io.open(libpysal.examples.get_path("states48.gal")).read()
    w.transform = "r"
    rose = aniso.DirectionalMoran(income.to_numpy(), w, permutations=19, seed=1)
    yield rose, {"counts": rose.counts, "theta": rose.theta[:3]}
    field = aniso.LDMS(income.to_numpy(), w, tau=3)
    yield field, {"field": field.predict([[1.0, 1.0]]), "bandwidth": field.bandwidth}
    yield field.bootstrap(9, seed=1), {}
    yield field.attractors(), {}
    yield field.forecast(replications=9, seed=1), {}
    yield field.backtest(replications=9, seed=1), {}


def _report():
    report = aniso.isotropy_report(_map()[0], "y ~ x", seed=1)
    rows = report.tests.loc[["unit-free", "published", "bootstrap"]]
    yield report, {"tests": rows[["statistic", "df", "p_value"]]}


def _robust():
    cells, w, dw, axes = _map()
    y, x = cells["y"], cells["x"]
    verdict = aniso.isotropy_verdict(cells, "y ~ x", seed=1)
    yield verdict, {"p": verdict.p_value, "others": verdict.sensitivity}
    for fit in aniso.GM_Lag(y, x, w=dw), aniso.GMM_Error(y, x, axes):
        yield fit, {"fit": [fit.betas, fit.std_err, fit.isotropy_test().statistic]}
    field = aniso.ML_Matern(y, x, cells, smoothness=0.5)
    yield field, {"logll": field.logll}
    local = aniso.LocalAnisotropy(y, x, w, cells, seed=1)
    yield local, {"table": local.table.head(3)}


def _panels():
    cells, _, dw, axes = _map()
    x = np.random.default_rng(1).normal(size=(120, 12))
    draws = [
        aniso.simulators.simulate(dw, {"mean": 0.4}, c, seed=k)
        for k, c in enumerate(x.T)
    ]
    y = np.column_stack(draws)
    for fit in aniso.Panel_FE_Lag(y, x, dw), aniso.Panel_FE_Error(y, x, axes):
        yield fit, {"fit": [fit.betas, fit.std_err, fit.logll]}
    fit = aniso.SpaceTime(y, dw)
    yield fit, {"fit": [fit.params, fit.travel_test().statistic]}
    long = pd.concat(
        [cells.assign(id=cells.index, t=t, y=c) for t, c in enumerate(y.T)]
    )
    report = aniso.isotropy_report(long, "y ~ 1", unit="id", period="t")
    yield report, {"tests": report.tests}


MODELS = "ML_Lag ML_Error ML_CAR ML_SAC ML_SARMA ML_MESS".split()
CASES = {name: partial(_model, name) for name in MODELS} | {
    case.__name__[1:]: case
    for case in (_weights, _studies, _exploration, _dynamics, _report, _robust, _panels)
}


def _numbers(value):
    """Tables keep their column names, so that a later release may add columns."""
    if isinstance(value, pd.DataFrame):
        return {str(k): _numbers(v) for k, v in value.select_dtypes("number").items()}
    parts = value if isinstance(value, list) else [value]
    flat = np.concatenate([np.ravel(np.asarray(part, float)) for part in parts])
    return [None if np.isnan(v) else float(f"{v:.10g}") for v in flat]


def _keys(value, path=""):
    if isinstance(value, list):
        return _keys(value[0], f"{path}[]") if value else []
    if not isinstance(value, dict):
        return [path]
    return [key for k, v in value.items() for key in _keys(v, f"{path}/{k}")]


def results(case):
    """For each object of a case: its attributes, its numbers and any JSON keys."""
    with warnings.catch_warnings(action="ignore"):
        return {
            type(made).__name__: {
                "attributes": [name for name in dir(made) if not name.startswith("_")],
                "numbers": {name: _numbers(v) for name, v in numbers.items()},
                "keys": _keys(made.to_dict()) if hasattr(made, "to_dict") else [],
            }
            for made, numbers in CASES[case]()
        }


if __name__ == "__main__":
    record = {"flags": flags(), **signatures(), **{c: results(c) for c in CASES}}
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    print("{\n" + ",\n".join(lines) + "\n}")
