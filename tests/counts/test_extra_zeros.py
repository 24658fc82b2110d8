"""Zeros that the model cannot explain, and the slopes' intervals."""

import re

import numpy as np
import pytest

import pysal_aniso as aniso

SLOPE = 0.5


def sample(n, seed, mean, family="poisson"):
    """The regressor goes with the population, so extra zeros bias its slope most."""
    cells, w = aniso.simulators.voronoi_design(n, seed=1)
    rng = np.random.default_rng(seed)
    size, reports = rng.normal(0, 1.4, n), rng.random(n) > 0.25
    x = 0.6 * size + 0.5 * rng.normal(size=n)
    rate = np.exp(
        SLOPE * x + 0.3 * np.sin(9 * cells.centroid.x) + rng.normal(0, 0.2, n)
    )
    people = np.exp(size) * mean / np.mean(np.exp(size) * rate)
    if family == "poisson":
        y, options = rng.poisson(people * rate), {"offset": np.log(people)}
    else:
        trials = np.ceil(1000 * people).astype(int)
        y, options = rng.binomial(trials, rate / (1000 + rate)), {"trials": trials}
    return cells, w, y, x, options | {"family": family}, reports


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("model", ["ML_CAR", "ML_Matern"])
def test_the_interval_allows_for_their_bias(model, family):
    cells, w, y, x, options, reports = sample(600, 1, 500, family)
    where = w if model == "ML_CAR" else cells
    with pytest.warns(aniso.AnisoWarning) as caught:
        fit = getattr(aniso, model)(y * reports, x, where, **options)
    assert any("zeros, where the fit expects" in str(c.message) for c in caught)
    low, high = fit.conf_int().iloc[1]
    assert fit.params.iloc[1] < SLOPE - 0.15 and low < SLOPE < high

    # The summary's other slope is that of the units which did report.
    kept = {k: v if k == "family" else v[reports] for k, v in options.items()}
    clean = aniso.ML_Matern(y[reports], x[reports], cells[reports], **kept)
    said = re.search(r"would be: \S+ \S+ \S+ (\S+)\. ", " ".join(fit.summary.split()))
    assert float(said[1]) == pytest.approx(clean.params.iloc[1], abs=0.02)


@pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
def test_ordinary_zeros_on_a_large_map_are_not_flagged():
    _, w, y, x, options, _ = sample(8000, 1, 3)
    assert np.mean(y == 0) > 0.4
    assert "zeros" not in aniso.ML_CAR(y, x, w, **options).summary
