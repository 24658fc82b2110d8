"""The answers of an independent dense implementation on the source studies' data."""

import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from problems import TEXTBOOK

pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")


def check(model, expected):
    found = {
        "spatial": model.spatial,
        "beta": model.betas[: -len(model.spatial), 0],
        "sig2": model.sig2,
        "logll": model.logll,
        "aic": model.aic,
        "isotropic_logll": model.isotropic.logll,
        "std_err": model.std_err,
        "spatial_std_err": model.std_err[-len(model.spatial) :],
    }
    assert model.converged
    for name, value in expected.items():
        tolerance = {"rtol": 1e-5} if "std_err" in name else {"atol": 1e-5, "rtol": 0}
        assert_allclose(found[name], value, err_msg=name, **tolerance)


@pytest.fixture(scope="module")
def soy(soybeans):
    w = Graph.build_contiguity(soybeans, rook=False).transform("r")
    centres = soybeans.geometry.set_crs(None, allow_override=True).centroid
    return w, centres.get_coordinates().to_numpy()


SOY = "np.log(yield_bu_acre) ~ C(basin)"


@pytest.mark.parametrize(
    ("key", "harmonics", "options"),
    [(f"harmonics={count}", count, {}) for count in range(7)]
    + [
        ("harmonics=3, unit_free", 3, {"unit_free": True}),
        ("harmonics=0, islands dropped", 0, {"islands": "drop"}),
        ("sectors q=4", None, {}),
    ],
)
def test_soybeans(soybeans, soy, reference, key, harmonics, options):
    dw = (
        aniso.SectorWeights(*soy)
        if harmonics is None
        else aniso.FourierWeights(*soy, harmonics)
    )
    check(
        aniso.ML_Lag.from_formula(SOY, soybeans, dw, **TEXTBOOK | options),
        reference["soybeans"][key],
    )


def test_observed_information_gives_the_papers_standard_error(soybeans, soy):
    dw = aniso.FourierWeights(*soy, 3)
    model = aniso.ML_Lag.from_formula(
        SOY, soybeans, dw, information="observed", **TEXTBOOK
    )
    assert model.std_err[-7] == pytest.approx(0.0165, abs=2e-4)


@pytest.mark.parametrize("split", ["plain", "axes"])
@pytest.mark.parametrize(
    "name", ["lag", "error", "car", "mess", "sac", "sarma", "durbin"]
)
def test_italy(italy, reference, name, split):
    y, x, w, provinces = italy
    weights = w if split == "plain" else aniso.AxisWeights(w, provinces, north="grid")
    kinds = {"lag": "Lag", "durbin": "Lag", "error": "Error"}
    model = getattr(aniso, f"ML_{kinds.get(name, name.upper())}")
    check(
        model(y, x, weights, int(name == "durbin"), **TEXTBOOK),
        reference["italy"][f"{name}, {split}"],
    )


@pytest.mark.parametrize(
    ("slx_lags", "from_r"),
    [(0, [-0.160850, -0.233712, -0.394562]), (1, [-0.314295, 0.055270, -0.259026])],
)
def test_italian_impacts_equal_spatialreg(italy, slx_lags, from_r):
    impacts = aniso.ML_Lag(*italy[:3], slx_lags, **TEXTBOOK).impacts()
    assert_allclose(impacts.iloc[0, :3], from_r, atol=1e-6)


WHEAT = {
    "car": {
        "spatial": [0.11386799, 0.36409942],
        "beta": [3.9350181],
        "sig2": 0.1207643,
        "logll": -232.15859,
        "aic": 472.31718,
        "std_err": [0.051923946, 0.024331974, 0.023227561],
    },
    "error": {
        "spatial": [0.09927184, 0.22130527],
        "beta": [3.9386963],
        "sig2": 0.13274145,
        "logll": -236.38448,
        "aic": 480.76895,
        "std_err": [0.041201518, 0.018795786, 0.018469612],
    },
}


@pytest.mark.parametrize(("name", "model"), [("car", "ML_CAR"), ("error", "ML_Error")])
def test_wheat(name, model):
    plots, w = aniso.datasets.load_wheat()
    fit = getattr(aniso, model)(
        plots["yield"], None, aniso.AxisWeights(w, plots), **TEXTBOOK
    )
    check(fit, WHEAT[name])
