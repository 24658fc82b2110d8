"""Size and power studies."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pysal_aniso as aniso
from problems import problem
from pysal_aniso import simulators


def test_power_matches_the_noncentral_chi_squared():
    p = problem(n=300)
    methods = ["lr", "wald", "score"]
    curve = aniso.power(
        p.dw,
        [0.4, 0.1, -0.1],
        p.x,
        beta=[1, 2, -1],
        sig2=0.8,
        strengths=[0, 1],
        unit_free=False,
        method=methods,
        replications=300,
        seed=0,
    )
    covariance = np.linalg.inv(
        p.dense.fisher(np.array([1, 2, -1, 0.4, 0.1, -0.1, 0.8]))
    )[4:6, 4:6]
    shift = [0.1, -0.1] @ np.linalg.solve(covariance, [0.1, -0.1])
    expected = [0.05] * 3 + [stats.ncx2.sf(stats.chi2.isf(0.05, 2), 2, shift)] * 3
    assert_allclose(curve.table["power"][:3], expected[:3], atol=0.035)
    assert_allclose(curve.table["power"][3:], expected[3:], atol=0.08)
    assert (curve.table.eval("ci_lower < power < ci_upper")).all()
    assert_allclose(curve.plot().lines[0].get_ydata(), curve.table["power"][::3])


def test_power_takes_a_family_of_functions_and_the_bootstrap():
    p = problem(n=60)
    family = {"none": lambda angle: 0.3, "strong": simulators.bump(2.0)}
    table = aniso.power(
        p.dw,
        family,
        p.x,
        sig2=0.1,
        errors="t",
        method="bootstrap",
        bootstrap_replications=19,
        replications=15,
        seed=0,
    ).table
    assert table["strength"].tolist() == ["none", "strong"]
    assert table["power"][0] < 0.3 and table["power"][1] > 0.8
    with pytest.raises(ValueError, match="admissible"):
        aniso.power(p.dw, lambda angle: 1.0, p.x)
    with pytest.raises(ValueError, match="'cos7'"):
        aniso.power(p.dw, {"cos7": 0.1}, p.x)


def test_the_robust_test_has_its_size_and_power():
    cells, w = aniso.simulators.voronoi_design(200, seed=1)
    options = {"strengths": [0, 1], "replications": 40, "seed": 1, "model": "error"}
    dw = aniso.AxisWeights(w, cells)
    size, power = aniso.power(dw, [0.9, 0], **options).table["power"]
    assert size < 0.2 and power > 0.6


def test_replications_of_mess_do_not_depend_on_the_origin_of_y():
    cells, w = aniso.simulators.voronoi_design(60, seed=3)
    dw, x = aniso.FourierWeights(w, cells, 1), cells["x"]
    options = {"model": "mess", "method": "lr", "replications": 19, "seed": 1}
    truth = {"mean": -0.4}
    y = aniso.simulators.simulate(dw, truth, x, model="mess", seed=2)
    sizes, adjusted = [], []
    for origin in 0, 500:
        curve = aniso.power(
            dw, truth, x, strengths=[0], beta=[origin, 1], alpha=0.5, **options
        )
        sizes.append(curve.table["power"].item())
        search = aniso.compare_harmonics(y + origin, x, w, cells, 2, **options)
        adjusted.append(search["p_adjusted"].tolist()[1:])
    assert sizes[0] == sizes[1] and adjusted[0] == adjusted[1]
