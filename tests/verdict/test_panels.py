"""The verdict within the periods of a panel, and the parts that only it has."""

import cases
import numpy as np
import panel_cases as panels
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space

import pysal_aniso as aniso
from pysal_aniso.regression.design.families import Poisson
from pysal_aniso.regression.evidence import look_alikes
from pysal_aniso.regression.evidence.contrasts import Contrasting, joined
from pysal_aniso.regression.evidence.heading import axis_gap
from pysal_aniso.regression.evidence.map_terms import MapTerms, Places
from pysal_aniso.regression.evidence.pooled import PooledField
from pysal_aniso.regression.evidence.weighing import weigh
from pysal_aniso.regression.evidence.within import working_residuals
from pysal_aniso.weights.terms import placed

KEYS = {"unit": "unit", "period": "period"}
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def cells():
    """A grid in degrees, whose cells are 2.5 times as high as wide."""
    lon, lat = np.meshgrid(np.arange(14) / 2, 64 + np.arange(11) / 2)
    return cases.World(cases.points(lon, lat, crs=4326))


@pytest.fixture(scope="module")
def stations():
    return cases.World(cases.uniform(np.random.default_rng(0), 80))


def table_of(world, process, periods, seed=0, **options):
    rng = np.random.default_rng(seed)
    return panels.long_table(
        world, *panels.panel(world, process, periods, rng, **options)
    )


def terms_of(world):
    return MapTerms(placed(world.links, world.locations, "raise"))


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_long_panel_in_degrees_with_striped_gaps_has_no_direction(cells, family):
    found = [
        aniso.isotropy_verdict(
            table_of(cells, process, 100, family=family, missing="stripes"),
            "y ~ x",
            family=family,
            **KEYS,
        )
        for process in ("exponential", "spherical", "nested", "autoregression")
    ]
    assert min(verdict.p_value for verdict in found) > 0.02


@pytest.mark.parametrize(
    ("axis", "family", "missing"),
    [
        (0, "gaussian", "none"),
        (90, "gaussian", "stripes"),
        (135, "poisson", "scattered"),
    ],
)
def test_a_stretch_is_found_and_measured(cells, axis, family, missing):
    options = {"ratio": 1.6, "axis": axis, "family": family, "missing": missing}
    table = table_of(cells, "exponential", 40, **options)
    verdict = aniso.isotropy_verdict(table, "y ~ x", family=family, **KEYS)
    least, most = verdict.ratio_interval
    assert axis_gap(verdict.axis, axis) < 15 and 1.1 < least < 1.6 < most < 2.6
    assert verdict.variogram is None


def test_outliers_do_not_hide_an_axis(stations):
    table = table_of(stations, "exponential", 30, ratio=2, axis=30)
    rng = np.random.default_rng(0)
    table["y"] += 40 * (rng.random(len(table)) < 0.02) * rng.normal(size=len(table))
    assert axis_gap(aniso.isotropy_verdict(table, "y ~ x", **KEYS).axis, 30) < 20


def test_regressors_show_a_pull_from_one_side(stations):
    rng = np.random.default_rng(0)
    x, errors = rng.normal(size=(2, 80, 20))
    s = (0.4 - 0.3 * np.sin(stations.angle)) * stations.w
    y = np.linalg.solve(np.eye(80) - s, 2 * x + errors)
    assert abs(weigh(terms_of(stations), y, x[..., None]).source.angle - 270) < 15


def test_order_unit_and_a_twin_station_change_little(stations):
    table = table_of(stations, "smooth", 12, ratio=1.4, missing="scattered")
    first = aniso.isotropy_verdict(table, "y ~ x", **KEYS)
    moved = table.assign(y=9 + 50 * table["y"]).sample(frac=1, random_state=0)
    twin = moved[moved["unit"] == 3].assign(unit=-1)
    twinned = moved.reindex([*moved.index, *twin.index]).reset_index(drop=True)
    twinned.loc[len(moved) :, "unit"] = -1
    for other in moved, twinned:
        second = aniso.isotropy_verdict(other, "y ~ x", **KEYS)
        assert second.p_value == pytest.approx(first.p_value, rel=0.02)
        assert second.ratio == pytest.approx(first.ratio, rel=1e-3)
    assert "81 units stand at 80 places" in second.cautions[0]


def test_a_map_is_a_panel_of_one_period(stations):
    y, x = np.random.default_rng(0).normal(size=(2, 80, 1))
    terms = terms_of(stations)
    assert weigh(terms, y, x[..., None]).p_value == weigh(terms, y[:, 0], x).p_value


def test_sums_over_pairs_are_those_over_the_look_alikes_themselves(stations):
    y, x, _ = panels.panel(stations, "lag", 5, np.random.default_rng(0))
    null = weigh(terms_of(stations), y, x[..., None]).null
    by_pairs, whole = look_alikes.LookAlikes(null), look_alikes.LookAlikes(null)
    assert by_pairs._by_pairs
    whole._by_pairs = False
    first, second = (s.summaries(Contrasting(null), 200) for s in (by_pairs, whole))
    for kind in 0, 1:
        for ours, theirs in zip(
            *(joined([p[kind] for p in v]) for v in (first, second))
        ):
            assert_allclose(ours, theirs, rtol=1e-7, atol=1e-8)


def test_the_pooled_likelihood_is_the_restricted_one_of_dense_algebra():
    """On 16 places no neighbour is left out."""
    rng = np.random.default_rng(0)
    world = cases.World(cases.uniform(rng, 16))
    y, shares = rng.normal(size=(16, 4)), rng.uniform(0.5, 2, 16)
    x = np.linalg.qr(np.column_stack([np.ones(16), world.xy]))[0]
    likelihood = PooledField(Places(world.locations).conditioning, y, x, shares)
    distance = world.locations.distances(np.arange(16)[:, None], np.arange(16))
    kept = null_space(x.T)
    covariance = kept.T @ (np.exp(-2 * distance / 400) + np.diag(0.3 * shares)) @ kept
    sig2 = np.sum(kept.T @ y * np.linalg.solve(covariance, kept.T @ y)) / 52
    dense = -26 * (np.log(2 * np.pi * sig2) + 1) - 2 * np.linalg.slogdet(covariance)[1]
    assert likelihood(np.array([np.log(400), 0.3]), 0.5).logll == pytest.approx(dense)

    theta = np.array([np.log(400), 0.3, 0.4, -0.2])
    ends = [
        [likelihood(theta + sign * step, 1.5).logll for step in 1e-5 * np.eye(4)]
        for sign in (-1, 1)
    ]
    slopes = np.diff(ends, axis=0)[0] / 2e-5
    assert_allclose(likelihood(theta, 1.5).gradient, slopes, rtol=1e-4)


def test_working_residuals_solve_the_glm_with_both_effects():
    rng = np.random.default_rng(0)
    x, offset = rng.normal(size=(2, 15, 8))
    y = rng.poisson(np.exp(1 + 0.5 * x + offset)).astype(float)
    y[3], y[rng.random(y.shape) < 0.1] = 0, np.nan
    residuals, weights = working_residuals(Poisson(y, offset, 1 + 0 * y), x[..., None])
    scores = residuals * weights
    assert not weights[3].any() and not weights[np.isnan(y)].any()
    for total in scores.sum(axis=0), scores.sum(axis=1), (scores * x).sum():
        assert_allclose(total, 0, atol=0.05)
    seen = weights > 0
    assert_allclose((weights + scores)[seen], y[seen], atol=1e-9)
