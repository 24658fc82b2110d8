"""Regions with their own dependence, from ``regimes=`` or from a dict."""

import geopandas as gpd
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import minimize

import pysal_aniso as aniso
from dense import fourier_terms, triangulation
from problems import TEXTBOOK

EVEN = ["cos2", "sin2"]
# Regions of unequal strength: isotropic, on one axis, and on axes at right angles.
ROUND = {"a_mean": 0.15, "b_mean": 0.7}
ALIKE = ROUND | {"a_cos2": 0.2, "b_cos2": 0.6}
CROSSED = ROUND | {"a_cos2": -0.5, "b_cos2": 0.5}


@pytest.fixture(scope="module")
def halves():
    rng = np.random.default_rng(0)
    xy, links = triangulation(400, rng)
    columns = {"half": np.where(xy[:, 0] < 0.4, "a", "b"), "x": rng.normal(size=400)}
    data = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*xy.T))
    w = sparse.csr_array(links / links.sum(axis=1, keepdims=True))
    return data, w, aniso.FourierWeights(w, data, EVEN, regimes="half")


def draw(halves, truth, seed=1):
    data, _, dw = halves
    y = aniso.simulators.simulate(dw, truth, data["x"], beta=[0, 4], seed=seed)
    return y, data["x"]


def rows_of(halves, label):
    data, w, _ = halves
    return sparse.csr_array(w * (data[["half"]] == label).to_numpy())


def test_terms_are_the_rows_of_each_region(halves):
    data, w, dw = halves
    assert dw.names == "a_mean a_cos2 a_sin2 b_mean b_cos2 b_sin2".split()
    xy = data.get_coordinates().to_numpy()
    for name in dw:
        (term,) = fourier_terms(rows_of(halves, name[0]).toarray(), xy, [name[2:]])
        assert_allclose(dw.sparse(name).toarray(), term, atol=1e-13)


def test_unequal_strength_is_no_direction(halves):
    y, x = draw(halves, ROUND)
    fit = aniso.ML_Lag(y, x, halves[2], **TEXTBOOK)
    parts = {label: rows_of(halves, label) for label in "ab"}
    named = aniso.ML_Lag(y, x, parts, **TEXTBOOK)
    assert_allclose(fit.isotropic.params, named.params, atol=1e-5)
    assert list(fit.isotropic.spatial.index) == ["a", "b"]
    test = fit.isotropy_test("lr")
    assert test.df == fit.isotropy_test("robust").df == 4
    assert test.statistic == pytest.approx(2 * (fit.logll - named.logll), abs=1e-6)
    assert fit.finding.startswith("There is no clear evidence")
    share = (halves[0]["half"] == "a").mean()
    assert fit.rho == pytest.approx(fit.spatial.iloc[[0, 3]] @ [share, 1 - share])
    # A plain dict still tests equal coefficients, and says no more than that.
    assert named.isotropy_test("wald").statistic == pytest.approx(
        named.test("a = b").statistic
    )
    assert named.finding.startswith("Dependence differs between the named weights")
    assert "directional" not in named.summary and "Equality (Robust)" in named.summary
    assert "direction" not in named.isotropy_test().null


def test_homogeneity_is_about_direction_alone(halves):
    alike, crossed = (
        [aniso.ML_Lag(*draw(halves, truth, seed), halves[2]) for seed in range(7)]
        for truth in (ALIKE, CROSSED)
    )
    assert np.median([fit.test("a_cos2 = b_cos2").p_value for fit in alike]) < 0.001
    for method in "lr", "wald", "score", "robust":
        same, other = (
            np.median([fit.homogeneity_test(method).p_value for fit in fits])
            for fits in (alike, crossed)
        )
        assert same > 0.1 and other < 0.01


@pytest.mark.parametrize(
    ("other", "df"), [({"a_sin2": 0.3, "a_cos2": 0.3}, 1), ({"a_cos2": -0.3}, 2)]
)
def test_homogeneity_matches_a_dense_constrained_likelihood(halves, other, df):
    y, x = draw(halves, ROUND | {"b_cos2": 0.4} | other)
    fit, n = aniso.ML_Lag(y, x, halves[2], **TEXTBOOK), len(y)
    terms = np.array([halves[2].sparse(name).toarray() for name in halves[2]])
    basis = np.linalg.qr(fit.x)[0]

    def coefficients(p):
        u = np.array([np.cos(p[4]), np.sin(p[4])])
        return np.r_[p[0], p[2] * u, p[1], p[3] * u]

    def least(cost):
        bounds = [(-0.9, 0.9)] * 2 + [(0, 0.9)] * 2 + [(None, None)]
        return minimize(cost, [0.15, 0.7, 0.2, 0.4, 0], bounds=bounds, tol=1e-7).fun

    def deviance(p):
        a = np.eye(n) - np.tensordot(coefficients(p), terms, 1)
        e = a @ y - basis @ (basis.T @ (a @ y))
        logll = np.linalg.slogdet(a)[1] - n / 2 * (np.log(2 * np.pi * e @ e / n) + 1)
        return 2 * (fit.logll - logll)

    def distance(p):
        gap = coefficients(p) - fit.spatial.to_numpy()
        return gap @ np.linalg.solve(fit.vm[2:8, 2:8], gap)

    wald = fit.homogeneity_test("wald")
    assert wald.statistic == pytest.approx(least(distance), abs=1e-3)
    assert wald.df == df
    lr = fit.homogeneity_test("lr").statistic
    assert lr == pytest.approx(least(deviance), rel=0.02, abs=0.01)


def test_two_axes_can_only_agree_or_cross(halves):
    data, w, _ = halves
    dw = aniso.AxisWeights(w, data, regimes="half")
    alike, crossed = (aniso.ML_Lag(*draw(halves, t), dw) for t in (ALIKE, CROSSED))
    assert (alike.homogeneity_test().df, alike.homogeneity_test().p_value) == (0, 1)
    assert crossed.homogeneity_test("lr").statistic == pytest.approx(
        crossed.test("a_W-E = a_S-N", "lr").statistic
    )


def test_each_region_is_described(halves):
    fit = aniso.ML_Lag(*draw(halves, CROSSED), halves[2])
    assert "strongest in region 'a' along the south to north axis" in fit.finding
    assert "strongest in region 'b' along the west to east axis" in fit.finding
    assert "The regions differ in direction" in fit.finding
    assert "Homogeneity (Robust)" in fit.summary
    f, r = fit.dependence([0, 90])["f"], fit.spatial
    assert f["b", 90] == pytest.approx(r["b_mean"] - r["b_cos2"])
    lines = fit.plot(kind="cartesian").get_lines()
    assert [line.get_ydata()[0] for line in lines[:4]] == pytest.approx(
        [f["a", 0], fit.isotropic.spatial["a"], f["b", 0], fit.isotropic.spatial["b"]]
    )
    s = sum(r[name] * halves[2].sparse(name) for name in r.index).toarray()
    total = np.linalg.inv(np.eye(400) - s).sum() / 400 * fit.params["x"]
    assert fit.impacts()["total"]["x"] == pytest.approx(total)
    moments = aniso.GM_Lag(*draw(halves, CROSSED), w=halves[2])
    assert moments.homogeneity_test().p_value < 0.001


def test_a_dict_of_directional_weights_keeps_their_nulls(halves):
    data, _, dw = halves
    y, x = draw(halves, CROSSED)
    parts = {k: aniso.FourierWeights(rows_of(halves, k), data, EVEN) for k in "ab"}
    fit, named = aniso.ML_Lag(y, x, dw), aniso.ML_Lag(y, x, parts)
    assert_allclose(named.params, fit.params, atol=1e-6)
    assert named.rho == pytest.approx(fit.rho)
    for test in "isotropy_test", "homogeneity_test":
        assert getattr(named, test)("lr").statistic == pytest.approx(
            getattr(fit, test)("lr").statistic
        )
    mixed = aniso.ML_Lag(y, x, parts | {"a": rows_of(halves, "a")})
    assert list(mixed.spatial.index) == ["a", "b_mean", "b_cos2", "b_sin2"]
    assert mixed.isotropy_test().df == 2 and "in entry 'b'" in mixed.finding
    assert list(mixed.dependence([0]).index) == [("b", 0)]
    with pytest.raises(ValueError, match="repeat earlier entries"):
        aniso.ML_Lag(y, x, {"plain": rows_of(halves, "b"), "b": parts["b"]})


def test_dropping_rows_is_building_without_them(halves):
    data, w, _ = halves
    y, x = draw(halves, CROSSED)
    data = data.assign(phi=300 * data.geometry.y)
    options = {"reference": "phi", "regimes": "half"}
    keep = np.arange(400) % 9 != 0
    dw = aniso.SectorWeights(w, data, **options)
    with pytest.warns(aniso.DroppedDataWarning):
        fit = aniso.ML_Lag(y.where(keep), x, dw, missing="drop")
    smaller = w[keep][:, keep]
    smaller = sparse.csr_array(smaller / smaller.sum(axis=1)[:, None])
    anew = aniso.SectorWeights(smaller, data[keep], **options)
    anew = aniso.ML_Lag(y[keep], x[keep], anew)
    assert fit.spatial.index[2] == "a_against"
    assert_allclose(fit.params, anew.params, atol=1e-7)
    assert (fit.rho, fit.finding) == (pytest.approx(anew.rho), anew.finding)


def test_small_regions_are_named(halves):
    data, w, _ = halves
    regions = data["half"].mask(data.index < 40, "few").mask(data.index < 4, "tiny")
    with pytest.warns(aniso.AnisoWarning) as caught:
        dw = aniso.AxisWeights(w, data, regimes=regions)
        fit = aniso.ML_Lag(*draw(halves, CROSSED), dw)
    said = " ".join(str(warning.message) for warning in caught)
    assert "'tiny' have fewer than 10" in said and "'few', 'tiny' have fewer" in said
    assert dw.names[-3:] == ["few_W-E", "few_S-N", "tiny_mean"]
    assert_allclose(sum(map(dw.sparse, dw)).toarray(), w.toarray())
    assert fit.isotropy_test().df == 3 and "'few', 'tiny'" in fit.summary
    lisa = aniso.SectorMoranLocal(data["x"], dw, 0)
    assert lisa.strongest.isna().tolist() == (regions == "tiny").tolist()
    for regimes, message in (
        (data["x"], "Every region is too small"),
        (regions.mask(data.index == 7), "missing in rows 7"),
        (np.ones(400), "one value"),
    ):
        with pytest.raises(ValueError, match=message):
            aniso.AxisWeights(w, data, regimes=regimes)
    with pytest.raises(ValueError, match="no regions"):
        aniso.ML_Lag(data["x"], None, w).homogeneity_test()


def test_regions_of_unequal_variance_are_flagged_in_a_fit_with_one(halves):
    data, _, dw = halves
    y = data["x"] * np.where(data["half"] == "a", 3, 1)
    with pytest.warns(aniso.AnisoWarning, match="as large in region 'a' as in 'b'"):
        aniso.ML_Error(y, None, dw, robust=None)
    assert "as large in region" not in aniso.ML_Error(y, None, dw).summary


def test_car_needs_regions_that_no_link_joins(halves):
    data, w, dw = halves
    with pytest.raises(ValueError, match="no links between regimes"):
        aniso.ML_CAR(data["x"], None, dw)
    labels = data["half"].to_numpy()
    cut = sparse.csr_array((w.toarray() > 0) & (labels[:, None] == labels), dtype=float)
    dw = aniso.AxisWeights(cut, data, regimes="half")
    named = aniso.ML_CAR(data["x"], None, {name: dw.sparse(name) for name in dw})
    assert aniso.ML_CAR(data["x"], None, dw).logll == pytest.approx(named.logll)
