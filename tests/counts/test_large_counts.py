"""The short cuts on a large map lead where the full search does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

import pysal_aniso as aniso
from pysal_aniso.regression.estimators.latent import field, field_fit
from pysal_aniso.regression.models.matern import field_of

pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
SIDE = 45


def test_a_pilot_on_patches_changes_no_estimate(monkeypatch):
    """The field is no Matern, so the average information would be 7% out."""
    rng = np.random.default_rng(0)
    xy = np.argwhere(np.ones((SIDE, SIDE))) + rng.uniform(-0.3, 0.3, (SIDE**2, 2))
    surface = gaussian_filter(rng.normal(size=(SIDE, SIDE)), (3, 1.5)).ravel()
    x, own = rng.normal(size=(2, SIDE**2))
    y = rng.poisson(np.exp(2 + x / 2 + own / 5 + surface / surface.std()))

    def fit():
        model = aniso.ML_Matern(y, x, xy, family="poisson")
        return model, model.std_err

    full, errors = fit()
    for module in field, field_fit:
        monkeypatch.setattr(module, "MANY_PLACES", 1000)
    quick, quick_errors = fit()
    assert field_of(quick).estimator._pilot is not None
    assert quick.converged and quick.smoothness == full.smoothness
    assert quick.logll == pytest.approx(full.logll, abs=0.01)
    assert ((quick.params - full.params).abs() / errors).max() < 0.05
    assert_allclose(quick_errors, errors, rtol=0.02)
