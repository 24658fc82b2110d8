"""The short cuts on a large map lead where the full search does."""

import numpy as np
import pytest
from counts import axes_of, large_sample
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

import pysal_aniso as aniso
from pysal_aniso.regression.estimators.latent import car, field, field_fit, optimiser
from pysal_aniso.regression.models.matern import field_of

pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
SIDE = 45


@pytest.mark.parametrize("widths", [(3, 1.5), (2, 2)])
def test_a_pilot_on_patches_changes_no_estimate(widths, monkeypatch):
    """The field is no Matern, so the average information would be 7% out."""
    rng = np.random.default_rng(0)
    xy = np.argwhere(np.ones((SIDE, SIDE))) + rng.uniform(-0.3, 0.3, (SIDE**2, 2))
    surface = gaussian_filter(rng.normal(size=(SIDE, SIDE)), widths).ravel()
    x, own = rng.normal(size=(2, SIDE**2))
    y = rng.poisson(np.exp(2 + x / 2 + own / 5 + surface / surface.std()))

    def fit():
        model = aniso.ML_Matern(y, x, xy, family="poisson")
        _ = field_of(model).fit.shape_spread  # before the limit is changed
        return model, model.std_err

    full, errors = fit()
    for module in field, field_fit, optimiser:
        monkeypatch.setattr(module, "MANY_PLACES", 1000)
    quick, quick_errors = fit()
    assert field_of(quick).estimator._pilot is not None
    assert quick.converged and quick.smoothness == full.smoothness
    assert quick.logll == pytest.approx(full.logll, abs=0.01)
    assert ((quick.params - full.params).abs() / errors).max() < 0.05
    shown = slice(None if widths[0] > widths[1] else -1)  # a circle has no axis
    assert_allclose(quick_errors[shown], errors[shown], rtol=0.02)
    spreads = (field_of(model).fit.shape_spread for model in (quick, full))
    assert_allclose(*map(np.diag, spreads), rtol=0.03)


def test_a_car_that_carries_its_curvature_on_has_the_same_peak(monkeypatch):
    y, x, offset, xy = large_sample(2000)

    def fit():
        return aniso.ML_CAR(y, x, axes_of(xy), family="poisson", offset=offset)

    full = fit()
    for module in car, optimiser:
        monkeypatch.setattr(module, "MANY_PLACES", 1000)
    quick = fit()
    assert quick.converged and quick.logll == pytest.approx(full.logll, abs=1e-3)
    assert ((quick.params - full.params).abs() / full.std_err).max() < 0.02
    assert_allclose(quick.std_err, full.std_err, rtol=0.02)
