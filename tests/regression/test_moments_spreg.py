"""With a plain W the moment models are spreg's, and spreg's tools work on them."""

import contextlib
import inspect
import io
from functools import cache

import geopandas as gpd
import libpysal
import numpy as np
import pytest
import spreg
from libpysal.weights import KNN, Kernel, Queen
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from problems import TEXTBOOK

pytestmark = pytest.mark.filterwarnings("ignore")

DATA = {
    "columbus.shp": ("CRIME", ["INC", "OPEN"], ["HOVAL"], ["DISCBD", "PLUMB"]),
    "baltim.shp": ("PRICE", ["NROOM", "AGE"], ["SQFT"], ["LOTSZ", "NSTOR"]),
    "G_utm.shp": ("PctBach", ["PctRural", "PctFB"], ["PctPov"], ["PctBlack", "PctEld"]),
}
CASES = [
    ("columbus.shp", False),
    ("columbus.shp", True),
    ("baltim.shp", False),
    ("G_utm.shp", True),
]
LAG = [
    {},
    {"w_lags": 2, "sig2n_k": True},
    {"slx_lags": 1, "w_lags": 2},
    {"slx_lags": 1, "slx_vars": [True, False]},
    {"slx_lags": 2, "lag_q": False},
    {"robust": "white"},
    {"robust": "white", "sig2n_k": True},
    {"robust": "hac"},
]
ERROR = [
    {},
    {"step1c": True, "slx_lags": 1, "slx_vars": [False, True]},
    {"max_iter": 20, "epsilon": 1e-3},
    {"estimator": "hom"},
    {"estimator": "hom", "A1": "het"},
    {"estimator": "hom", "A1": "hom", "max_iter": 3},
    {"estimator": "kp98", "slx_lags": 1},
    {"add_wy": True, "w_lags": 2},
    {"add_wy": True, "estimator": "hom", "slx_lags": 1},
    {"add_wy": True, "estimator": "kp98", "lag_q": False},
]


@cache
def example(name="columbus.shp"):
    table = gpd.read_file(libpysal.examples.get_path(name))
    points = name == "baltim.shp"
    w = KNN.from_dataframe(table, k=5) if points else Queen.from_dataframe(table)
    w.transform = "r"
    y, x, yend, q = (table[c].astype(float) for c in DATA[name])
    # In these units spreg's "het" has no reason to cut yend's coefficient to 0.9.
    return table, {"y": y, "x": x, "w": w}, {"yend": 100 * yend, "q": q}


def with_spreg(name, **arguments):
    with contextlib.redirect_stdout(io.StringIO()):
        return getattr(spreg, name)(**arguments)


def assert_alike(ours, theirs, skip=()):
    """Every array, number and list of names that spreg's result has."""
    absent = {"title", "other_top", "sp_multipliers", "slx_vars", "name_x0"}
    own = {"summary", "output", "rho", "name_w", "name_gwk", "warning"}
    for name in set(dir(theirs)) - absent - own - set(skip):
        if name.startswith("_"):
            continue
        value, expected = getattr(ours, name), getattr(theirs, name)
        if np.asarray(expected).dtype.kind in "US":
            assert value == expected, name
            continue
        if name == "vm":  # spreg's HAC matrix is as asymmetric as its kernel
            expected = (expected + expected.T) / 2
        if np.size(expected) > 2:
            assert np.shape(value) == np.shape(expected), name
        scale = np.abs(np.asarray(expected, float)).max()
        assert_allclose(
            np.ravel(value), np.ravel(expected), 1e-3, 1e-4 * scale, err_msg=name
        )
    errors = ours.output["std_err"].to_numpy()[:, None]
    assert np.abs((ours.betas - theirs.betas) / errors).max() < 1e-3
    assert_allclose(ours.std_err, theirs.std_err, 1e-4)
    assert list(ours.output["var_names"]) == list(theirs.output["var_names"])


@pytest.mark.parametrize("name", ["GM_Lag", "GMM_Error"])
def test_arguments_are_spregs(name):
    def placed(module):
        found = inspect.signature(getattr(module, name)).parameters.values()
        return [(p.name, p.default) for p in found if p.kind == p.POSITIONAL_OR_KEYWORD]

    ours = {"robust": "white"}
    assert placed(aniso) == [(key, ours.get(key, own)) for key, own in placed(spreg)]


@pytest.mark.parametrize("options", LAG, ids=str)
@pytest.mark.parametrize(("data", "endogenous"), CASES)
def test_lag_is_spregs(data, options, endogenous):
    table, given, more = example(data)
    given = given | options | (more if endogenous else {})
    if options.get("robust") == "hac":
        given["gwk"] = Kernel.from_dataframe(table, k=10, fixed=False)
    ours, theirs = aniso.GM_Lag(**TEXTBOOK | given), with_spreg("GM_Lag", **given)
    # spreg misnames its instruments under SLX, and has zeros for an undefined mean.
    skip = ["name_q", "name_h"] * ("slx_lags" in options)
    skip += ["predy_e", "e_pred", "pr2_e"] * (not abs(ours.rho) < 1)
    assert_alike(ours, theirs, skip)
    assert_allclose(ours.betas, theirs.betas, 1e-6)
    assert ours.rho == pytest.approx(theirs.rho[0], rel=1e-6)


@pytest.mark.parametrize("options", ERROR, ids=str)
@pytest.mark.parametrize(("data", "endogenous"), CASES)
def test_error_is_spregs(data, options, endogenous):
    _, given, more = example(data)
    given = given | options | (more if endogenous else {})
    ours = aniso.GMM_Error(**given, unit_free=False)
    theirs = with_spreg("GMM_Error", **given)
    kind, skip = options.get("estimator", "het"), []
    if options.get("add_wy"):
        if kind == "het" and theirs.rho[0] == 0.9:
            assert ours.rho > 0.9
            return
        skip += ["name_q", "name_h"] * ("slx_lags" in options)
        skip += ["predy_e", "e_pred", "pr2_e"] * (not abs(ours.rho) < 1)
    elif kind == "hom" and not endogenous:
        skip += ["vm"]  # spreg leaves X unfiltered in the covariance of beta and lambda
    assert_alike(ours, theirs, skip)


def test_a_coefficient_of_yend_is_not_cut_to_0_9():
    _, given, more = example()
    large = aniso.GMM_Error(**given, yend=more["yend"] / 1e4, q=more["q"])
    small = with_spreg("GMM_Error", **given, **more)
    assert abs(large.betas[-2, 0]) > 10
    assert_allclose(large.betas[-2:, 0], small.betas[-2:, 0] * [1e4, 1], 1e-4)


def test_spregs_helpers_on_plain_and_directional_fits():
    table, given, more = example()
    w, dw = given["w"], aniso.AxisWeights(given["w"], table)
    theirs = with_spreg("GM_Lag", **given, **more)
    plain = aniso.GM_Lag(**given, **more, **TEXTBOOK), theirs
    ours = aniso.GM_Lag(**given | {"w": dw}, **more)
    parts = {"y": ours.y, "x": ours.x[:, 1:], "yend": ours.yend, "q": ours.q}
    directional = ours, with_spreg("TSLS", **parts, robust="white")
    for pair in plain, directional:
        for case in "gen", "nosp":
            first, second = (spreg.AKtest(fit, w, case) for fit in pair)
            assert vars(first) == pytest.approx(vars(second))
        assert pair[0].ak_test[0] == pytest.approx(spreg.AKtest(pair[1], w, "gen").ak)
        for helper in spreg.t_stat, spreg.pr2_aspatial, spreg.se_betas, spreg.dwh:
            assert_allclose(*map(helper, pair), 1e-6)
    assert_allclose(*map(spreg.pr2_spatial, plain))
    assert spreg.pr2_spatial(ours) == pytest.approx(ours.pr2_e)
    errors = aniso.GMM_Error(**given), with_spreg("GMM_Error", **given)
    for helper in spreg.t_stat, spreg.pr2_aspatial, spreg.se_betas:
        assert_allclose(*map(helper, errors), 1e-3)


@pytest.mark.parametrize(
    ("name", "options", "endogenous"),
    [
        ("GM_Lag", {}, False),
        ("GM_Lag", {"w_lags": 2, "robust": "white", "sig2n_k": True}, True),
        ("GM_Lag", {"w_lags": 2, "lag_q": False}, True),
        ("GM_Lag", {"slx_lags": 1, "slx_vars": [False, True]}, True),
        ("GM_Lag", {"slx_lags": 2}, False),
        ("GMM_Error", {"slx_lags": 1, "step1c": True}, True),
        ("GMM_Error", {"estimator": "hom", "add_wy": True}, False),
        ("GM_Error", {}, False),
        ("GM_Error_Het", {"max_iter": 2}, False),
        ("GM_Error_Hom", {"A1": "het"}, False),
        ("GM_Endog_Error_Het", {}, True),
        ("GM_Endog_Error_Hom", {}, True),
        ("GM_Combo", {"w_lags": 2, "slx_lags": 1}, False),
        ("GM_Combo_Het", {}, True),
        ("GM_Combo_Hom", {"lag_q": False}, True),
    ],
)
def test_existing_fits_get_the_test_of_the_directional_model(name, options, endogenous):
    table, given, more = example("G_utm.shp")
    dw = aniso.FourierWeights(given["w"], table, ["cos2", "sin2"])
    given = given | options | (more if endogenous else {})
    fit, model = with_spreg(name, **given), getattr(aniso, name, aniso.GMM_Error)
    if not hasattr(aniso, name):
        given["estimator"] = {"Het": "het", "Hom": "hom"}.get(name[-3:], "kp98")
        given["add_wy"] = "Combo" in name
    given = (TEXTBOOK if name == "GM_Lag" else {"unit_free": False}) | given
    directional = model(**given | {"w": dw})
    own = "wald" if name == "GM_Lag" or given.get("add_wy") else "score"
    for plain in fit, model(**given):
        for asked, method in ("robust", "robust"), ("lr", own):
            test = aniso.isotropy_test(plain, dw, asked)
            expected = directional.isotropy_test(method)
            assert (test.method, test.df) == (method, expected.df)
            assert test.statistic == pytest.approx(expected.statistic, rel=1e-6)
        assert test.df == 2
    other = aniso.AxisWeights(KNN.from_dataframe(table, k=4), table)
    with pytest.raises(ValueError, match="not built on the weights"):
        aniso.isotropy_test(fit, other)


def test_fits_that_forgot_their_inputs_are_refused():
    table, given, more = example()
    dw, gwk = aniso.AxisWeights(given["w"], table), Kernel.from_dataframe(table, k=10)
    for fit in (
        with_spreg("GM_Lag", **given, robust="hac", gwk=gwk),
        with_spreg("GM_Endog_Error", **given, **more),
    ):
        with pytest.raises(ValueError, match="cannot be read from spreg's result"):
            aniso.isotropy_test(fit, dw)
