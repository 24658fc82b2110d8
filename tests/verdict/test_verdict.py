"""The verdict: a quick version of benchmarks/verdict.py, and what it says."""

import pickle
import re
from argparse import Namespace
from functools import partial

import cases
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rough_cases as rough
from libpysal.graph import Graph
from scipy import sparse
from verdict import Trial

import pysal_aniso as aniso
from pysal_aniso.regression.evidence.heading import Heading
from pysal_aniso.regression.inference.angles import angle_and_margin
from pysal_aniso.verdict.finding import Finding
from pysal_aniso.verdict.wording import paragraph

pytestmark = pytest.mark.filterwarnings("error")


def trial(shape):
    with pytest.MonkeyPatch.context() as patch:  # a grid drops a term, with a warning
        patch.setattr("warnings.warn", lambda *_, **__: None)
        return Trial(shape, Namespace(seed=1))


@pytest.fixture(scope="module")
def uniform():
    return trial(cases.uniform)


def drawn(world, wave, strength=0.4, beta=3.0, seed=0):
    """A lag process with this function of the links' angles."""
    rng = np.random.default_rng(seed)
    x, s = world.noise(rng), (strength + wave(world.angle)) * world.w
    y = np.linalg.solve(np.eye(world.n) - s, beta * x + world.noise(rng))
    return gpd.GeoDataFrame({"x": x, "y": y}, geometry=world.shapes)


def test_it_holds_its_size_where_the_likelihood_ratio_does_not():
    ours, theirs = [], []
    for shape in cases.wheat, cases.transects, cases.clusters:
        own, rng = trial(shape), np.random.default_rng(0)
        for process in cases.ISOTROPIC[:-1]:
            tables = [own.world.sample(process, rng) for _ in range(3)]
            ours += [own.evidence(table).directional for table in tables]
            theirs.append(own.likelihood_ratio(tables[0], lag=False) < 0.05)
    assert np.mean(ours) <= 0.08 and np.mean(theirs) > 0.25


@pytest.mark.parametrize("process", cases.DIRECTIONAL)
def test_it_finds_a_direction_about_as_often_as_the_benchmark_says(uniform, process):
    rng = np.random.default_rng(0)
    found = [
        uniform.evidence(uniform.world.sample(process, rng)).axis for _ in range(16)
    ]
    angles = np.array([axis.angle for axis in found if axis is not None])
    assert len(angles) >= 4 and abs(np.median(angles) - cases.AXIS) < 20


def test_the_benchmark_runs_the_public_call(uniform):
    table = uniform.world.sample(cases.lag, np.random.default_rng(0))
    assert (
        aniso.isotropy_verdict(table, "y ~ x").p_value
        == uniform.evidence(table).p_value
    )


def test_a_side_is_named_only_when_symmetry_is_rejected(uniform):
    axis = aniso.isotropy_verdict(
        drawn(uniform.world, lambda a: -0.3 * np.cos(2 * a)), "y ~ x"
    )
    assert axis.directional and abs(axis.axis - 90) < 10 and axis.source is None
    assert "south to north axis" in axis.finding and "from the" not in axis.finding
    side = aniso.isotropy_verdict(
        drawn(uniform.world, lambda a: -0.3 * np.sin(a)), "y ~ x"
    )
    assert abs(side.source - 270) < 20 and abs(side.axis - 90) < 20
    assert "from the south" in side.finding and side.tests["p_value"]["symmetry"] < 0.05
    assert (side.sensitivity["p_value"] < 0.05).all() and len(side.sensitivity) == 3
    assert repr(pickle.loads(pickle.dumps(side))) == repr(side)
    assert "from the south" in side._repr_html_()


def test_without_a_finding_it_says_what_the_data_lean_to(uniform):
    table = uniform.world.sample(cases.exponential_field, np.random.default_rng(0))
    verdict = aniso.isotropy_verdict(table, "y ~ x")
    assert (verdict.directional, verdict.axis, verdict.source) == (False, None, None)
    least, most = verdict.ratio_interval
    assert least == 1 < verdict.ratio < most < 3
    assert "The data lean to" in verdict.finding and "be chance" in verdict.finding
    said = re.search(r"95% interval 1\.0+ to ([\d.]+)\)", verdict.finding)
    assert float(said[1]) == pytest.approx(most, abs=0.05)


def test_an_axis_is_no_surer_than_the_test_says(shared_data):
    """The field of these rains is a thin ellipse, whose own axis is within 10."""
    table = pd.read_csv(shared_data / "samples" / "parana.csv")
    table = table.set_geometry(gpd.points_from_xy(table["x"], table["y"]))
    verdict = aniso.isotropy_verdict(table, "value ~ 1")
    assert verdict.p_value > 0.15 and "any axis is possible" in verdict.finding


def test_the_ratio_is_that_of_the_field(uniform):
    rng = np.random.default_rng(0)
    table = uniform.world.sample(partial(rough.outliers, ratio=3), rng)
    verdict = aniso.isotropy_verdict(table, "y ~ x")
    least, most = verdict.ratio_interval
    assert 1.5 < least < 3 < most < 6 and least < verdict.ratio < most


@pytest.mark.parametrize("length", [7, 8, 15])
def test_long_plots_have_a_finding_without_the_nearest_neighbours(length):
    column, row = np.indices((6, 30)).reshape(2, -1)
    values = {"y": np.random.default_rng(0).normal(size=180)}
    plots = gpd.GeoDataFrame(values, geometry=gpd.points_from_xy(length * column, row))
    verdict = aniso.isotropy_verdict(plots, "y ~ 1")
    assert "6 nearest" not in verdict.sensitivity.index
    assert "The data lean to" in repr(verdict)


def test_negative_dependence_has_an_axis_but_no_ratio(uniform):
    table = drawn(uniform.world, lambda a: -0.3 * np.cos(2 * a), strength=-0.5)
    verdict = aniso.isotropy_verdict(table, "y ~ x")
    assert "negative" in verdict.finding and "west to east" in verdict.finding
    assert np.isnan(verdict.ratio) and "times as far" not in verdict.finding


@pytest.mark.parametrize(
    ("spoil", "note"),
    [
        (lambda t: t.assign(y=t["y"] > 0), "binary"),
        (lambda t: t.assign(y=np.exp(t["y"] / 4).round()), "counts"),
        (lambda t: t.assign(y=t["y"].mask(t.index == 7, 90)), "1 gross outlier"),
        (
            lambda t: t.assign(y=t["y"].mask(t.index % 9 == 0, -9999)),
            "y is -9999 in 56",
        ),
        (lambda t: t.assign(x=t["x"].mask(t.index == 7, 999)), "x is 999 in 1 row (7)"),
    ],
)
def test_doubtful_values_are_flagged(uniform, spoil, note):
    table = drawn(uniform.world, np.zeros_like, seed=1)
    assert not aniso.isotropy_verdict(table, "y ~ x").cautions
    assert note in " ".join(aniso.isotropy_verdict(spoil(table), "y ~ x").cautions)


def test_rows_at_one_place_are_averaged(uniform):
    sales = uniform.world.sample(cases.repeated_addresses, np.random.default_rng(0))
    means = sales.dissolve(sales.geometry.to_wkb(), "mean").reset_index(drop=True)
    verdict = aniso.isotropy_verdict(sales, "y ~ x")
    assert verdict.p_value == pytest.approx(
        aniso.isotropy_verdict(means, "y ~ x").p_value, rel=1e-4
    )
    assert "stand at 500 places" in verdict.cautions[0]
    alone = Graph.build_block_contiguity(sales.geometry.x)
    with pytest.raises(ValueError, match="only at their own place"):
        aniso.isotropy_verdict(sales, "y ~ x", alone)


def test_a_long_panel_is_averaged_over_its_periods(uniform):
    years = [
        drawn(uniform.world, np.zeros_like, seed=s)[:60].assign(year=s)
        for s in range(200)
    ]
    verdict = aniso.isotropy_verdict(
        pd.concat(years, ignore_index=True), "y ~ x + year"
    )
    assert "12,000 rows stand at 60 places" in verdict.cautions[0]


@pytest.mark.parametrize("shape", [cases.uniform, cases.wheat])
def test_it_survives_a_change_of_map_order_origin_unit_and_type(shape):
    rng, world = np.random.default_rng(0), trial(shape).world
    table = drawn(world, lambda a: -0.35 * np.cos(2 * a) + 0.2 * np.cos(a))
    table = table.set_geometry(table.translate(5e5, 5.5e6)).set_crs(
        32633, allow_override=True
    )
    changed = table.assign(
        y=(1e4 * table["y"] + 3e6).astype(int), x=table["x"].astype("float32") / 7
    )
    first = aniso.isotropy_verdict(table, "y ~ x")
    assert first.source is not None
    for other in [table.to_crs(crs) for crs in (4326, 3857, 3035, 6933, 5513)] + [
        changed.iloc[rng.permutation(len(table))].reset_index(drop=True)
    ]:
        verdict = aniso.isotropy_verdict(other, "y ~ x")
        assert np.log(verdict.p_value) == pytest.approx(np.log(first.p_value), rel=0.1)
        assert abs(verdict.axis - first.axis) < 5
        assert abs((verdict.source - first.source + 180) % 360 - 180) < 5


def test_what_cannot_be_tested_is_refused_with_the_remedy(uniform):
    table = drawn(uniform.world, np.zeros_like)[:50]
    line = table.set_geometry(gpd.points_from_xy(range(50), range(0, 100, 2)))
    chain = sparse.eye_array(50, k=1) + sparse.eye_array(50, k=-1)
    for data, w, message in [
        (line, chain, "enough directions"),
        (pd.concat([table, table]), None, "unit= and period="),
        (table.assign(y=table.geometry.x), None, "exact trend"),
        (table.iloc[np.arange(50) % 9].reset_index(drop=True), None, "Too few places"),
    ]:
        with pytest.raises(ValueError, match=message):
            aniso.isotropy_verdict(data, "y ~ 1", w)


def test_fiellers_margin_is_where_the_cross_component_becomes_significant():
    vector, covariance = np.array([3.0, 4.0]), np.array([[1.0, 0.4], [0.4, 0.5]])
    angle, margin = angle_and_margin(vector, covariance)
    ends = np.radians([angle - margin, angle + margin])
    across = np.column_stack([-np.sin(ends), np.cos(ends)])
    z = across @ vector / np.sqrt(np.diag(across @ covariance @ across.T))
    assert np.abs(z).min() == pytest.approx(1.959964)
    assert np.isnan(angle_and_margin(vector / 9, covariance)[1])


@pytest.mark.parametrize("ratio", [0.98, 1.5])
def test_an_axis_is_never_said_to_reach_less_far(ratio):
    axis, limits = Heading(30.0, 20.0), (0.8, 1.9)
    flags = None, None, None, None, False, False, False
    said = paragraph(Finding(0.02, True, True, axis, ratio, limits, *flags, "km"))
    assert ("times as far" in said) == (ratio > 1)
