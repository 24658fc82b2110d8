"""spreg's own functions, called on our fits."""

import numpy as np
import pytest
import spreg
from libpysal.graph import Graph
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from problems import TEXTBOOK

HELPERS = (
    "f_stat t_stat r2 ar2 se_betas log_likelihood akaike schwarz jarque_bera"
    " breusch_pagan koenker_bassett pr2_aspatial"
).split()


@pytest.fixture
def given(columbus):
    w = Graph.build_contiguity(columbus, rook=False).transform("r").to_W()
    return columbus[["CRIME"]].to_numpy(), columbus[["INC", "HOVAL"]].to_numpy(), w


def flat(value):
    return np.ravel(list(value.values()) if isinstance(value, dict) else value)


@pytest.mark.parametrize("name", ["ML_Lag", "ML_Error"])
def test_helpers_and_attributes_agree_with_spregs_own_fit(given, name):
    ours = getattr(aniso, name)(*given, **TEXTBOOK)
    theirs = getattr(spreg, name)(*given)
    w, ols = given[2], spreg.OLS(*given[:2])
    calls = [getattr(spreg, helper) for helper in HELPERS] + [
        lambda fit: spreg.vif(fit)[1:],
        lambda fit: spreg.likratiotest(ols, fit),
        lambda fit: spreg.MoranRes(fit, w).I,
        lambda fit: spreg.LMtests(fit, w, ["lme"]).lme,
        lambda fit: [fit.sig2n, fit.epsilon, fit.k],
        lambda fit: spreg.AKtest(fit, w).ak,
        lambda fit: fit.vm1,
    ]
    for call in calls + [spreg.pr2_spatial] * (name == "ML_Lag"):
        assert_allclose(flat(call(ours)), flat(call(theirs)), rtol=1e-4, atol=1e-9)
    assert ours.method == theirs.method
    assert (
        ours.title == f"MAXIMUM LIKELIHOOD SPATIAL {name[3:].upper()} (METHOD = FULL)"
    )


@pytest.mark.parametrize("name", ["ML_Lag", "ML_Error", "ML_CAR", "ML_SAC"])
def test_the_likelihood_ratio_has_our_degrees_of_freedom(given, columbus, name):
    y, x, w = given
    kind, dw = getattr(aniso, name), aniso.AxisWeights(w, columbus, 3)
    options = {"w_error": dw} if name == "ML_SAC" else {}
    model, textbook = kind(y, x, dw, **options), kind(y, x, dw, **options, **TEXTBOOK)
    for nested, full in (model.isotropic, model), (kind(y, x, w), textbook):
        test = full.isotropy_test("lr")
        expected = test.statistic, test.df, test.p_value
        assert_allclose(flat(spreg.likratiotest(nested, full)), expected, rtol=1e-6)
    assert_allclose(spreg.t_stat(model, z_stat=True), model.z_stat)
    assert_allclose(model.vm1[-3:-1, -3:-1], model.vm[-2:, -2:])


def test_tests_for_other_estimators_say_so(given):
    model, w = aniso.ML_Lag(*given), given[2]
    for call in (
        lambda: spreg.AKtest(model, w, case="gen"),
        lambda: spreg.LMtests(model, w),
        lambda: spreg.MoranRes(model, w, z=True),
        lambda: spreg.dwh(model),
    ):
        with pytest.raises(AttributeError, match="not for maximum likelihood"):
            call()
    with pytest.raises(AttributeError, match="no error coefficient"):
        _ = model.lam


def test_the_summary(given):
    y, x, w = given
    model = aniso.ML_Lag(y, x, w, name_x=["a_%", "b"], latex=True, method="ord")
    assert rf"a\_\% & {model.betas[1, 0]:.5f} & " in model.summary
    assert (
        r"\begin{tabular}{lrrrr}" in model.summary and "(METHOD = ORD)" in model.title
    )
    assert "count sigma2" in model.summary and "row-standardised" in model.summary
    assert f"{model.impacts().total_p_value['b']:.5f}" in model.summary
    binary = (w.sparse > 0) * 1.0
    assert "binary" in aniso.ML_Lag(y, x, binary).summary
    assert "general" in aniso.ML_Lag(y, x, binary / 2).summary
