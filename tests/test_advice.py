"""A caution fits its case, and what it advises can be done."""

import ast
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from libpysal.weights import WSP
from scipy import sparse

import pysal_aniso as aniso
from pysal_aniso._display import length_text
from pysal_aniso.cli.advice import REMEDIES, for_command
from pysal_aniso.geometry.locations import coordinate_cautions, locate
from pysal_aniso.regression.estimators.field.cautions import field_cautions
from pysal_aniso.regression.estimators.field.conditioning import Conditioning
from pysal_aniso.regression.estimators.field.estimator import FieldEstimator

pytestmark = pytest.mark.filterwarnings("ignore")
N = 150
CELLS, W = aniso.simulators.voronoi_design(N, seed=1)
AXES = aniso.AxisWeights(W, CELLS)
EAST = CELLS.centroid.x.to_numpy()
NOISE = np.random.default_rng(0).normal(size=(N, 8))


def said(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **options)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("on", [False, True])
def test_period_effects_are_advised_only_when_off(on):
    y = 100 * np.outer(EAST, [1, -2, 3]) + NOISE[:, :3]
    text = said(aniso.PanelDependence, y, AXES, "car", None, on)
    assert "boundary" in text and ("period_effects" in text) != on


def test_a_panel_with_unequal_regions_is_not_sent_to_a_cross_sections_model():
    dw = aniso.AxisWeights(W, CELLS, regimes=EAST > 0.5)
    y = NOISE * np.where(EAST > 0.5, 3, 1)[:, None]
    text = said(aniso.ML_ErrorFE, y, None, dw)
    assert "times as large" in text and "GM" not in text and "cluster=" not in text


def test_clusters_by_unit_are_not_advised_when_they_are_used():
    y = NOISE * np.where(np.arange(N) < 2, 300, 1)[:, None]
    x = np.random.default_rng(1).normal(size=y.shape)
    text = said(aniso.ML_ErrorFE, y, x, AXES, cluster="unit")
    assert "clusters are worth" in text and "cluster=" not in text


def test_even_harmonics_are_not_advised_when_they_are_used():
    # Even terms are weak only where a reference makes them asymmetric, on a tiny map.
    cells, w = aniso.simulators.voronoi_design(12, seed=1)
    rng = np.random.default_rng(0)
    y, reference = rng.normal(size=12), rng.uniform(0, 360, 12)
    even = aniso.FourierWeights(w, cells, ["cos2", "sin2"], reference=reference)
    text = said(aniso.GMM_Error, y, None, even)
    assert "weakly identified" in text and "even harmonics" not in text
    odd = aniso.FourierWeights(W, CELLS, 1)
    assert "even harmonics" in said(aniso.ML_Error, NOISE[:, 0], None, odd)


def test_fewer_lags_are_advised_only_when_there_are_several():
    one, three = (aniso.FourierWeights(W, CELLS, count) for count in (1, 3))
    text = said(aniso.SpaceTime, NOISE[:, :4], three)
    assert "one harmonic" in text and "fewer lags" not in text
    text = said(aniso.SpaceTime, NOISE[:, :5], one, lags=2)
    assert "fewer lags" in text and "one harmonic" not in text
    with pytest.raises(ValueError) as error:
        aniso.SpaceTime(NOISE[:, :3], one)
    reason = "Travel needs 4 consecutive periods, and there are 3."
    assert reason in str(error.value)
    assert "lags" not in str(error.value)
    with pytest.raises(ValueError, match="2 lags.* 5 consec.* are 4.*fewer lags"):
        aniso.SpaceTime(NOISE[:, :4], one, lags=2)
    with pytest.raises(ValueError, match="later split"):
        aniso.SpaceTime(NOISE, one).backtest(split=1)


def test_a_fixed_smoothness_is_not_to_be_fixed():
    y = NOISE[:40, 0] + 5 * EAST[:40]
    places = Conditioning(locate(CELLS[:40]), 10, np.abs(y))
    fit = FieldEstimator(places, y, np.ones((40, 1)), 0.5, 1e-8).isotropic
    for chosen in False, True:
        stuck = replace(fit, converged=False, smoothness_chosen=chosen)
        assert ("fix the" in field_cautions(stuck, True)[-1].remedy) == chosen


def test_refusals_name_what_would_work():
    with pytest.raises(ValueError, match="regimes= to FourierWeights"):
        aniso.ML_Lag(NOISE[:, 0], None, W, regimes=[1])
    field = aniso.ML_Matern(NOISE[:40, 0], None, CELLS[:40], smoothness=0.5)
    with pytest.raises(TypeError, match="ML_Matern is not. It has tests of its own"):
        aniso.isotropy_test(field, AXES)
    with pytest.raises(TypeError, match="regressions on weights"):
        aniso.portfolio_risk(field, 1)


def test_shapes_without_a_crs_need_only_set_crs(columbus):
    (caution,) = coordinate_cautions(
        locate(columbus.set_crs(None, allow_override=True))
    )
    assert "set_crs(4326)" in caution.remedy and "north='grid'" in caution.remedy
    assert for_command(str(caution)).endswith("if not, --crs planar.")
    xy = CELLS.centroid.get_coordinates().to_numpy() * 20
    text = said(aniso.LocalAnisotropy, NOISE[:, 0], None, W, xy)
    assert "from_xy" in text and "set_crs" not in text
    assert not said(aniso.LocalAnisotropy, NOISE[:, 0], None, W, xy, north="grid")


def test_a_finding_follows_the_robust_test_when_only_that_rejects():
    for seed in range(25):
        y = aniso.simulators.simulate(
            AXES, [0.55, 0.25], model="error", errors="t", seed=seed
        )
        model = aniso.ML_Error(y, None, AXES)
        if model.isotropy_test("lr").p_value > 0.05 > model.isotropy_test().p_value:
            assert model.finding.startswith("Dependence is directional (Robust")
            return
    pytest.fail("No sample had the tests disagree.")


def test_the_local_study_speaks_for_itself():
    y = aniso.simulators.simulate(W, -0.9, model="error", seed=2)
    local = aniso.LocalAnisotropy(y, None, W, CELLS, seed=1)
    assert "no clear evidence of an axis" in local.finding
    assert "negative" in local.finding and "along the axis" not in local.finding
    for test in local.isotropy_test(), local.homogeneity_test():
        assert test.method == "scan" and "from 999 draws" in repr(test)
        assert "df" not in repr(test) + test._repr_html_()
    twice = CELLS.geometry.iloc[[0, 0, *range(2, N)]].reset_index(drop=True)
    text = said(aniso.LocalAnisotropy, y, None, None, twice)
    assert "stand at 149 places" in text and "verdict" not in text
    table = CELLS.assign(y=y).set_axis([0, *range(N - 1)])
    with pytest.raises(ValueError, match="duplicate labels") as error:
        aniso.LocalAnisotropy.from_formula("y ~ 1", table)
    assert "report" not in str(error.value)


def test_lengths_have_three_digits():
    cases = (917_054, "m"), (9_876, "m"), (0.12345, ""), (12_345, "ft")
    expected = ["917 km", "9,880 m", "0.123", "12,300 ft"]
    assert [length_text(*case) for case in cases] == expected


def test_only_select_model_asks_for_directional_weights():
    table = CELLS.assign(y=NOISE[:, 0])
    assert "Pass dir" in aniso.select_model(table["y"], table["x"], W).recommendation
    report = aniso.isotropy_report(table[:60], "y ~ x", seed=1)
    assert "Pass" not in report.selection.recommendation


SORTED = pd.DataFrame(NOISE + 9).sort_values(0)
BARE = aniso.AxisWeights(W, CELLS.centroid.get_coordinates().to_numpy())
TAKE_MATCH = {
    "global": lambda Y, **k: aniso.SectorMoran(Y[1], BARE, 0, **k).I,
    "local": lambda Y, **k: aniso.SectorMoranLocal(Y[1], BARE, 0, **k).Is.sum(),
    "rose": lambda Y, **k: aniso.DirectionalMoran(Y, W, permutations=0, **k).moran,
    "ldms": lambda Y, **k: aniso.LDMS(Y, W, 1, grid=3, **k).vectors.sum(),
    "orders": lambda Y, **k: aniso.Correlogram.from_weights(
        Y[1], BARE, 2, directions=2, permutations=0, **k
    ).table["statistic"],
}


@pytest.mark.parametrize("call", TAKE_MATCH.values(), ids=TAKE_MATCH)
def test_whatever_advises_match_takes_it(call):
    with pytest.raises(ValueError, match="Pass match="):
        call(SORTED)
    alike = {"label": SORTED.sort_index(), "position": SORTED.reset_index(drop=True)}
    for match, table in alike.items():
        assert not said(call, SORTED, match=match)
        np.testing.assert_allclose(call(SORTED, match=match), call(table), atol=1e-9)


def test_match_is_not_advised_for_a_second_set_of_weights():
    order, y, x = SORTED.index.tolist(), NOISE[:, 0], NOISE[:, 1]
    other = WSP(W.sparse[order][:, order], order).to_W()
    kernel = WSP(sparse.eye(N, format="csr"), order).to_W()
    for call in (
        lambda: aniso.ML_SAC(y, x, W, w_error=other),
        lambda: aniso.GM_Lag(y, x, w=W, robust="hac", gwk=kernel),
        lambda: aniso.ML_Lag(y, x, {"a": AXES["W-E"], "b": other}),
    ):
        with pytest.raises(ValueError, match="in different orders") as error:
            call()
        assert "match=" not in str(error.value)
    dw = aniso.AxisWeights(other, CELLS, match="label")
    assert not said(aniso.isotropy_test, aniso.ML_Lag(y, x, W), dw)


def test_the_command_has_a_remedy_for_every_topic():
    topics = set()
    for path in Path(aniso.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            at = {"Message": 2, "Caution": 3, "_cautioned": 3}.get(
                getattr(getattr(node, "func", None), "id", None)
            )
            if at and len(node.args) > at and isinstance(node.args[at], ast.Constant):
                topics.add(node.args[at].value)
    assert "degrees" in topics and topics <= set(REMEDIES)
