"""Data with a known truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from dense import MODELS
from problems import problem
from pysal_aniso import simulators


@pytest.mark.parametrize("model", MODELS)
def test_simulate_draws_from_the_model(model):
    p = problem(model)
    lam = p.truth[6] if model in ("sac", "sarma") else 0

    def draw(noise):
        return simulators.simulate(
            p.dw,
            p.truth[3:6],
            p.x,
            model=model,
            beta=p.truth[:3],
            sig2=0.8,
            lam=lam,
            errors=lambda rng, n: noise,
        )

    mean, covariance = p.dense.moments(p.truth)
    assert_allclose(draw(np.zeros(90)), mean, atol=1e-10)
    noise = np.random.default_rng(0).normal(size=90)
    deviation = draw(noise) - mean
    assert deviation @ np.linalg.solve(covariance, deviation) == pytest.approx(
        noise @ noise
    )


def test_fourier_coefficients():
    found = simulators.fourier_coefficients(simulators.step(), 2)
    assert_allclose(
        found, [0.125, 0, 0.1 * np.sqrt(2) / np.pi, -0.1 / np.pi, 0], atol=1e-9
    )
    expected = (
        integrate.quad(
            lambda t: 0.5 * np.exp(-2 * t * t) * np.cos(3 * t), -np.pi, np.pi
        )[0]
        / np.pi
    )
    assert simulators.fourier_coefficients(simulators.bump(0.5, 0), 3)[
        "cos3"
    ] == pytest.approx(expected)


def test_designs():
    cells, w = simulators.voronoi_design(80, seed=2)
    touching = np.array(
        [cells.distance(shape) < 1e-12 for shape in cells.geometry]
    ) & ~np.eye(80, dtype=bool)
    expected = touching * cells.area.to_numpy()
    assert_allclose(w.sparse.toarray(), expected / expected.sum(axis=1, keepdims=True))
    cells, w = simulators.lattice_design(4, seed=2)
    assert list(w.neighbors[5]) == [1, 4, 6, 9]
    assert_allclose(w.sparse.sum(axis=1), 1)
    pd.testing.assert_frame_equal(cells, simulators.lattice_design(4, seed=2)[0])
