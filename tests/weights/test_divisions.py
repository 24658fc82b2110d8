"""A kind of term declares its own null, and the models follow it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from dense import MODELS
from problems import TEXTBOOK, problem
from pysal_aniso.weights.directional import as_terms
from pysal_aniso.weights.divisions import Division


class ByHalf(Division):
    """Strength may differ between two halves of the map without being a direction."""

    whole = np.array([1.0, 1, 0])
    nested = np.eye(3)[:, :2]


@pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
@pytest.mark.parametrize("model", ["lag", "error", "sac"])
def test_terms_that_are_no_directions_stay_in_the_null(model):
    p = problem(model)
    terms = as_terms(aniso.FourierWeights(p.w, p.xy, "cos2"))
    plain, wave = terms.system.values.T
    west = p.xy[terms.neighbours.origins, 0] < 0.5
    values = np.column_stack([plain * west, plain * ~west, wave])
    halves = terms.with_values(ByHalf(["west", "east", "cos2"]), values)
    fit = MODELS[model](p.y, p.x, halves, **TEXTBOOK)
    named = {name: halves.matrix(name) for name in ("west", "east")}
    null = MODELS[model](p.y, p.x, named, **TEXTBOOK)
    assert_allclose(fit.isotropic.params, null.params, atol=1e-5)
    test = fit.isotropy_test("lr")
    assert test.df == fit.isotropy_test().df == 1
    assert test.statistic == pytest.approx(2 * (fit.logll - null.logll), abs=1e-6)
    wald = fit.isotropy_test("wald").statistic
    assert wald == pytest.approx(fit.test("cos2 = 0").statistic)
