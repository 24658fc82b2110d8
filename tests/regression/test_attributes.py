"""A fit has the attributes and the keywords that mean something for it."""

import inspect

import numpy as np
import pytest

import pysal_aniso as aniso

pytestmark = pytest.mark.filterwarnings("ignore")
CELLS, W = aniso.simulators.voronoi_design(80, seed=1)
AXES, X = aniso.AxisWeights(W, CELLS), CELLS["x"]
Y = aniso.simulators.simulate(AXES, [0.5, 0.2], X, seed=1)


def test_the_nested_fit_keeps_method_and_epsilon():
    model = aniso.ML_Lag(Y, X, AXES, method="LU", epsilon=1e-8)
    nested = model.isotropic
    assert (nested.method, nested.epsilon) == ("LU", 1e-8) and "LU" in nested.title
    assert nested is model.isotropic is nested.isotropic


def test_information_is_for_likelihoods_and_unit_free_for_cross_sections():
    model = aniso.ML_Lag(Y, X, AXES, information="observed")
    assert model.information == model.isotropic.information == "observed"
    for moments in aniso.GM_Lag(Y, X, w=AXES), aniso.GMM_Error(Y, X, AXES):
        assert not hasattr(moments, "information")
        assert moments.unit_free == isinstance(moments, aniso.GM_Lag)
        assert "Standard errors" in moments.summary
    panel = aniso.ML_LagFE(model.simulate(3, seed=0), None, AXES)
    assert not hasattr(panel, "unit_free") and abs(panel.mean_y) < 1e-12


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "step1c"),
        ({"estimator": "hom"}, "A1"),
        ({"estimator": "kp98"}, ""),
        ({"add_wy": True}, "step1c yend z q h hth"),
    ],
)
def test_gmm_error_has_no_empty_attributes(options, expected):
    model = aniso.GMM_Error(Y, X, W, **options)
    names = "step1c A1 yend z q h hth".split()
    assert [name for name in names if hasattr(model, name)] == expected.split()
    np.testing.assert_array_equal(model.x[:, 1], X)


def test_keywords_are_alike_across_classes():
    def names(function):
        return list(inspect.signature(function).parameters)

    for kind in aniso.GM_Lag, aniso.GMM_Error:
        assert names(kind.isotropy_test) == names(aniso.ML_Lag.isotropy_test)
    assert names(aniso.SpaceTime.backtest)[:2] == names(aniso.LDMS.backtest)[:2]
    assert names(aniso.SpaceTime.plot_shock)[:3] == names(aniso.ML_Lag.plot_shock)[:3]
    public = {name for name in dir(aniso.simulators) if name[0] != "_"}
    assert public == set(aniso.simulators.__all__)
