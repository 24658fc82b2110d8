"""Bad counts are refused, and counts in a Gaussian model get the call to use."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from pysal_aniso.inputs.formulas import evaluate_formula
from pysal_aniso.inputs.labels import Alignment
from pysal_aniso.regression.design.sample import read_sample

pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
RATE, SHARE = "SID74 ~ offset(log(BIR74))", "cbind(SID74, BIR74 - SID74) ~ 1"


@pytest.fixture(params=["ML_CAR", "ML_Matern"])
def fit(request, counties, contiguity):
    """It takes the rows in another order than the weights' or the geometry's."""
    where = contiguity if request.param == "ML_CAR" else counties

    def call(formula, data, family, **options):
        model = getattr(aniso, request.param)
        return model.from_formula(formula, data[::-1], where, family=family, **options)

    return call


def changed(counties, **values):
    table = counties.astype(dict.fromkeys(values, float))
    for column, value in values.items():
        table.loc["Wake", column] = value
    return table


@pytest.mark.parametrize(
    ("formula", "values", "message"),
    [
        (RATE, {"SID74": -1}, "negative in rows 'Wake'.*missing='drop'"),
        (RATE, {"SID74": 2.5}, r"not a whole number in rows 'Wake'.*offset\(log"),
        (RATE, {"BIR74": 0}, "exposure is zero in rows 'Wake', which have cases"),
        (RATE, {"BIR74": np.nan}, "missing values.*'Wake'.*missing='drop'"),
        (RATE, {"BIR74": -5}, "'Wake'"),
        ("SID74 ~ offset(BIR74)", {}, "too far for the log scale.*logarithm"),
        ("I(0 * SID74) ~ offset(log(BIR74))", {}, "zero in all 100 rows"),
        ("SID74 ~ I(SID74 == 0)", {}, "Perfect separation.*SID74 == 0.*merge"),
        (SHARE, {"BIR74": 3}, "more successes than trials in rows 'Wake'"),
        (SHARE, {"SID74": 0.5}, "not a whole number in rows 'Wake'.*enough digits"),
        (SHARE, {"BIR74": 900.5}, "trials is missing or not a whole number.*'Wake'"),
        ("cbind(BIR74, 0 * BIR74) ~ 1", {}, "a success in every trial"),
    ],
)
def test_bad_counts_are_refused(fit, counties, formula, values, message):
    family = "binomial" if "cbind" in formula else "poisson"
    with pytest.raises(ValueError, match=message):
        fit(formula, changed(counties, **values), family)


def test_yes_no_data_are_checked(fit, counties):
    with pytest.raises(ValueError, match="neither 0 nor 1.*cbind"):
        fit("I(SID74 / BIR74) ~ 1", counties, "binomial")
    with pytest.raises(ValueError, match="Perfect separation.*'BIR74' predict"):
        fit("I(BIR74 > 3000) ~ BIR74", counties, "binomial")
    # Only some units are predicted exactly, and those are named.
    table = counties.assign(city=counties.index.isin(["Wake", "Durham"]) * 1.0)
    with pytest.raises(
        ValueError, match="'city' predict.*rows '(Wake|Durham)', '\\w+',? so"
    ):
        fit("I(SID74 > 4) ~ AREA + city", table, "binomial")


@pytest.mark.parametrize("formula", [RATE + " + log(BIR74)", SHARE])
def test_no_cases_among_no_people_count_as_missing(fit, counties, formula):
    family = "binomial" if "cbind" in formula else "poisson"
    right = fit(formula, changed(counties, BIR74=np.nan), family, missing="drop")
    with pytest.warns(aniso.DroppedDataWarning, match="no exposure, 1 unit.*'Wake'"):
        found = fit(formula, changed(counties, SID74=0, BIR74=0), family)
    assert found.dropped.tolist() == ["Wake"] and len(found.rates()) == 99
    assert_allclose(found.betas, right.betas)


def test_the_verdict_leaves_out_units_without_people(counties):
    right, found = (
        aniso.isotropy_verdict(
            changed(counties, SID74=0, BIR74=people), RATE, family="poisson", seed=0
        )
        for people in (np.nan, 0)
    )
    assert found.p_value == right.p_value
    assert any("no exposure, 1 unit" in text for text in found.cautions)


def read(y, trials=None):
    def align(index, rows, *_):
        return Alignment(pd.RangeIndex(rows), np.arange(rows))

    return read_sample(y, None, [], align=align, trials=trials, family="binomial")


@pytest.mark.parametrize(
    "words", [("no", "yes"), ("N", "Y "), ("FALSE", "TRUE"), ("absent", "Present")]
)
def test_yes_and_no_are_one_and_zero(words):
    ones = np.arange(9) % 3 // 2
    text = np.array(words)[ones]
    backwards = pd.Series(pd.Categorical(text, words[::-1]))
    for y in text, list(text), pd.Series(text), pd.DataFrame(text), backwards:
        assert_allclose(read(y).counts.y, ones)
    for left in "seen", "factor(seen)", "kind":
        table = pd.DataFrame({"seen": text, "kind": backwards})
        assert_allclose(evaluate_formula(f"{left} ~ 1", table).y, ones)
    with pytest.raises(ValueError, match=r"which is the success.*I\(y == 'dead'\)"):
        evaluate_formula("seen ~ 1", pd.DataFrame({"seen": ["dead", "alive"] * 2}))


def test_a_share_with_its_trials_gives_the_successes():
    rng = np.random.default_rng(0)
    trials = np.append(rng.integers(10, 90, 50), 0)
    yes = rng.binomial(trials, 0.3)
    share = pd.Series(yes) / trials
    for y in share, share.astype("float32"), share.round(2), share.fillna(0):
        assert_allclose(read(y, trials).y, np.append(yes[:-1], np.nan))
    for y in share.round(1), share * 0.97:
        with pytest.raises(ValueError, match="enough digits"):
            _ = read(y[:-1], trials[:-1]).counts


def test_families_go_only_where_they_are_fitted(counties, contiguity, axes):
    y, wide = counties["SID74"], counties[["SID74", "SID79", "NWBIR74"]]
    for message, call in {
        "one of 'gaussian'": lambda: aniso.ML_CAR(y, None, axes, family="Poisson"),
        "trials go with": lambda: aniso.ML_Matern(y, None, counties, trials=y),
        "call ML_CAR": lambda: aniso.ML_Lag(y, None, axes, family="poisson"),
        "GM_Lag is for a G": lambda: aniso.GM_Lag(y, wide, w=axes, family="poisson"),
        "3 columns, as a": lambda: aniso.ML_CAR(wide, None, axes, family="poisson"),
        "3 rows for each": lambda: aniso.ML_CAR(
            wide.stack(), None, axes, family="poisson"
        ),
        "SpaceTime is for a panel.*one map": lambda: aniso.SpaceTime(
            wide, axes, family="poisson"
        ),
        "this one is Gaussian": lambda: aniso.ML_CAR(y, None, contiguity).rates(),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
    model = aniso.ML_CAR(y, None, contiguity, family="poisson")
    with pytest.raises(TypeError, match="must be Gaussian"):
        aniso.isotropy_test(model, axes)
    with pytest.raises(TypeError, match="must be Gaussian"):
        aniso.portfolio_risk(model, y)


def advice(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(w.message) for w in caught if "family" in str(w.message)]


@pytest.mark.parametrize(
    ("formula", "better", "family"),
    [
        ("SID74 ~ AREA", "SID74 ~ AREA", "poisson"),
        ("I(SID74 / BIR74) ~ AREA", "SID74 ~ AREA + offset(log(BIR74))", "poisson"),
        ("SIDR79 ~ 1", "SID79 ~ offset(log(BIR79))", "poisson"),
        ("percent ~ 1", "cbind(NWBIR74, BIR74 - NWBIR74) ~ 1", "binomial"),
        ("I(SID74 > 3) ~ 1", "I(SID74 > 3) ~ 1", "binomial"),
        ("coded ~ 1", "I(coded > 1) ~ 1", "binomial"),
    ],
)
def test_a_gaussian_fit_gives_a_call_that_works(
    counties, contiguity, formula, better, family
):
    data = counties.assign(
        percent=(100 * counties["NWBIR74"] / counties["BIR74"]).round(1),
        coded=1 + (counties["SID74"] > 3),
    )
    (said,) = advice(lambda: aniso.ML_Error.from_formula(formula, data, contiguity))
    call = f'ML_CAR.from_formula({better!r}, data, w, family="{family}")'
    assert f"Call {call}." in said
    model = eval(call, {"ML_CAR": aniso.ML_CAR, "data": data, "w": contiguity})
    assert model.converged and model.family == family


def test_every_kind_of_model_gives_the_advice(counties, contiguity):
    y, x, w = counties["SID74"], counties[["AREA"]], contiguity
    arrays = re.escape('ML_CAR(y, x, w, family="poisson")')
    for pattern, call in [
        (arrays, lambda: aniso.ML_Lag(y, x, w)),
        (arrays, lambda: aniso.GMM_Error(y, x, w=w)),
        (r"ML_Matern\(y, x, geometry, ", lambda: aniso.ML_Matern(y, x, counties)),
        (
            "This model has no family",
            lambda: aniso.ML_LagFE(
                counties[["SID74", "SID79"]].set_axis([1974, 1979], axis=1), None, w
            ),
        ),
    ]:
        (said,) = advice(call)
        assert re.search(pattern, said)


@pytest.mark.parametrize("y", ["AREA", "log(BIR74)", "I(income / BIR74)", "BIR74"])
def test_other_responses_get_no_advice(counties, contiguity, y):
    data = counties.assign(income=(counties["BIR79"] * 20_000).round())
    assert not advice(lambda: aniso.ML_Error.from_formula(f"{y} ~ 1", data, contiguity))
