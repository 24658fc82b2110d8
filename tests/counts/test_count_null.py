"""The verdict on counts whose log rate is not the field that it starts from."""

import cases
import numpy as np
import pytest
import rough_cases as rough
from scipy.linalg import cho_factor, cho_solve

import pysal_aniso as aniso
from pysal_aniso.regression.design.families import check_counts
from pysal_aniso.regression.evidence.chance import as_chi_squared
from pysal_aniso.regression.evidence.contrasts import Contrasting
from pysal_aniso.regression.evidence.heading import axis_gap
from pysal_aniso.regression.evidence.latent_null import LatentNull
from pysal_aniso.regression.evidence.look_alikes import Samples
from pysal_aniso.regression.evidence.map_terms import MapTerms, Places
from pysal_aniso.weights.terms import placed

RATES = "y ~ x + offset(log(people))"


def null_of(world, table):
    terms = MapTerms(placed(world.links, world.locations, "raise"))
    counts = check_counts("poisson", table["y"], np.log(table["people"]))
    return LatentNull(terms, Places(world.locations), counts, table[["x"]].to_numpy())


def verdicts(world, count, **options):
    rng = np.random.default_rng(0)
    tables = (rough.counts(world, rng, mean=50, **options) for _ in range(count))
    return [aniso.isotropy_verdict(table, RATES, family="poisson") for table in tables]


@pytest.mark.parametrize("turn", [0, 30])
def test_uneven_spacing_is_no_direction(turn):
    shapes = cases.transects(np.random.default_rng(0)).rotate(turn, origin=(0, 0))
    found = verdicts(cases.World(shapes), 5, process=cases.autoregression)
    assert sum(verdict.directional for verdict in found) <= 1
    assert any("times as far apart" in caution for caution in found[0].cautions)


def test_an_axis_along_transects_is_still_found():
    shapes = cases.transects(np.random.default_rng(0)).rotate(cases.AXIS, origin=(0, 0))
    for verdict in verdicts(cases.World(shapes), 2, ratio=4):
        assert verdict.directional and axis_gap(verdict.axis, cases.AXIS) < 15


@pytest.fixture(scope="module")
def world():
    return cases.World(cases.uniform(np.random.default_rng(0), 400))


def test_a_smooth_field_gets_a_smooth_null(world):
    """With a rough null its innovations are far from white, and the size was 17%."""
    rng = np.random.default_rng(0)
    table = rough.counts(world, rng, mean=200, process=rough.very_smooth)
    null = null_of(world, table)
    assert null._fields.isotropic.smoothness >= 1.5 and not null.follows_spacing


def test_a_bend_is_not_taken_for_a_long_field(world):
    rng = np.random.default_rng(0)
    bent, flat = (
        [null_of(world, rough.counts(world, rng, 50, process=p)) for _ in range(6)]
        for p in (cases.trend, cases.exponential_field)
    )
    assert (
        sum(null.is_curved for null in bent) >= 3
    )  # 3 in 4, and none without the refit
    assert sum(null.is_curved for null in flat) <= 1  # 1 in 200


def test_the_stretched_likelihoods_are_those_of_dense_algebra():
    """On 30 places no neighbour is left out, and the log of the stretch is 1."""
    world = cases.World(cases.uniform(np.random.default_rng(1), 30))
    table = rough.counts(world, np.random.default_rng(3), mean=200)
    null = null_of(world, table)
    fit = null._fields.isotropic
    noise = np.diag(fit.nugget + fit.latent.working_noise) / fit.sig2
    xy = world.locations.xy
    distance = np.linalg.norm(xy[:, None] - xy, axis=-1) / fit.range
    assert fit.smoothness == 1.5 and fit.sig2 > 0.05

    def logll(ratio, degrees):
        turn = np.radians(degrees - cases.AXIS)
        t = np.sqrt(12) * distance * rough.stretch(world.angle - turn, ratio)
        field = (1 + t) * np.exp(-t)
        root = cho_factor(field + noise)
        weighted = cho_solve(root, null.x)
        slopes = np.linalg.solve(weighted.T @ null.x, weighted.T @ null.y)
        left = null.y - null.x @ slopes
        return -np.log(np.diag(root[0])).sum() - 15 * np.log(
            left @ cho_solve(root, left)
        )

    east, north = np.diff(xy[null.places.order[:2]], axis=0)[0]
    start = 90 + np.degrees(np.arctan2(north, east))
    dense = [logll(np.e, start + 22.5 * k) - logll(1, 0) for k in range(8)]
    own = Contrasting(null)(Samples(null.y[:, None]))[1].stretched[0]
    np.testing.assert_allclose(own, dense, atol=1e-4)


def test_look_alikes_are_put_on_the_scale_of_chi_squared():
    values = np.random.default_rng(0).normal(size=2001)
    values[0] = 1.6449
    squares = as_chi_squared(values)
    assert squares[0] == pytest.approx(5.99, abs=0.4)
    assert (np.argsort(squares[1:]) == np.argsort(values[1:])).all()


def test_turning_the_map_changes_no_p_value(world):
    table = rough.counts(world, np.random.default_rng(1), mean=3, ratio=1.5)
    turned = table.set_geometry(table.geometry.rotate(32, origin=(0, 0)))
    first, second = (
        aniso.isotropy_verdict(own, RATES, family="poisson").scales["p_adjusted"]
        for own in (table, turned)
    )
    np.testing.assert_allclose(second, first, rtol=1e-3)
