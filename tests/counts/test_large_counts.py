"""The short cuts on a large map lead where the full search does."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pytest
from counts import axes_of, large_sample
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

import pysal_aniso as aniso
from pysal_aniso.regression.estimators.latent import car, field, field_fit, optimiser
from pysal_aniso.regression.models.matern import field_of
from pysal_aniso.regression.results.result import fit_of
from pysal_aniso.verdict import study

pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
SIDE = 45


def smooth_sample(widths):
    rng = np.random.default_rng(0)
    xy = np.argwhere(np.ones((SIDE, SIDE))) + rng.uniform(-0.3, 0.3, (SIDE**2, 2))
    surface = gaussian_filter(rng.normal(size=(SIDE, SIDE)), widths).ravel()
    x, own = rng.normal(size=(2, SIDE**2))
    y = rng.poisson(np.exp(2 + x / 2 + own / 5 + surface / surface.std()))
    return y, x, xy


def lower_the_limit(monkeypatch):
    for module in car, field, field_fit, optimiser:
        monkeypatch.setattr(module, "MANY_PLACES", 1000)


@pytest.mark.parametrize("widths", [(3, 1.5), (2, 2)])
def test_a_pilot_on_patches_changes_no_estimate(widths, monkeypatch):
    """The field is no Matern, so the average information would be 7% out."""
    y, x, xy = smooth_sample(widths)

    def fit():
        model = aniso.ML_Matern(y, x, xy, family="poisson")
        _ = field_of(model).fit.shape_spread  # before the limit is changed
        return model, model.std_err

    full, errors = fit()
    lower_the_limit(monkeypatch)
    quick, quick_errors = fit()
    assert field_of(quick).estimator._pilot is not None
    assert quick.converged and quick.smoothness == full.smoothness
    assert quick.logll == pytest.approx(full.logll, abs=0.01)
    assert ((quick.params - full.params).abs() / errors).max() < 0.05
    shown = slice(None if widths[0] > widths[1] else -1)  # a circle has no axis
    assert_allclose(quick_errors[shown], errors[shown], rtol=0.02)
    spreads = (field_of(model).fit.shape_spread for model in (quick, full))
    assert_allclose(*map(np.diag, spreads), rtol=0.03)


@pytest.mark.parametrize("widths", [(3, 1.5), (2, 2)])
def test_a_report_that_starts_from_its_verdict_has_the_same_field(widths, monkeypatch):
    y, x, xy = smooth_sample(widths)
    data = gpd.GeoDataFrame({"y": y, "x": x}, geometry=gpd.points_from_xy(*xy.T))
    data = data.sample(frac=1, random_state=0)
    full = aniso.ML_Matern.from_formula("y ~ x", data, family="poisson")
    pairs = [(model, model.std_err) for model in (full, full.isotropic)]
    lower_the_limit(monkeypatch)
    monkeypatch.setattr(study, "LARGE_MAP", 1000)
    started = aniso.isotropy_report(data, "y ~ x", family="poisson", seed=0).model
    assert field_of(started).estimator._peaks
    for quick, (model, errors) in zip((started, started.isotropic), pairs):
        assert quick.converged and quick.smoothness == model.smoothness
        assert quick.logll == pytest.approx(model.logll, abs=0.01)
        assert ((quick.params - model.params).abs() / errors).max() < 0.05
        assert_allclose(quick.std_err[:6], errors[:6], rtol=0.02)


def test_the_last_step_of_a_climb_stands_in_for_a_difference(monkeypatch):
    lower_the_limit(monkeypatch)
    fit = field_of(aniso.ML_Matern(*smooth_sample((3, 1.5)), family="poisson")).fit
    likelihood, point = fit.likelihood, fit.latent.point
    step = np.array([0.02, 0.01, -0.005, 0.025, 0.002, 0.01, 0.001])
    before = likelihood(point.values - step, point.mode.eta)
    last = optimiser.Secant.between(before, point)
    errors, free = np.diag(point.information) ** -0.5, np.arange(5)
    assert last.stands_for(free, errors) == 0
    assert last.stands_for(np.array([1, 2]), errors) is None  # mostly in the others
    assert last._replace(step=3 * step).stands_for(free, errors) is None
    quick, full = (replace(fit.latent, last=own).covariance for own in (last, None))
    assert_allclose(np.diag(quick) ** 0.5, np.diag(full) ** 0.5, rtol=0.01)


def test_a_car_that_follows_the_edge_has_the_same_peak(monkeypatch):
    y, x, offset, xy = large_sample(2000)

    def fit():
        return aniso.ML_CAR(y, x, axes_of(xy), family="poisson", offset=offset)

    full = fit()
    lower_the_limit(monkeypatch)
    quick = fit()
    assert fit_of(quick).estimator.fit.likelihood.is_near_edge
    assert quick.converged and quick.logll == pytest.approx(full.logll, abs=1e-3)
    assert ((quick.params - full.params).abs() / full.std_err).max() < 0.02
    assert_allclose(quick.std_err, full.std_err, rtol=0.02)
