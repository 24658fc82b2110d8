"""The report on a long table."""

import json

import cases
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from pysal_aniso.cli import main

KEYS = {"unit": "unit", "period": "period"}
pytestmark = pytest.mark.filterwarnings("error::pysal_aniso.AnisoWarning")


@pytest.fixture(scope="module")
def world():
    return cases.World(cases.uniform(np.random.default_rng(0), 60))


@pytest.fixture(scope="module")
def drifting(world):
    """Influence comes from the south, and shocks are alike from west to east."""
    rng = np.random.default_rng(1)
    drift = (0.2 - 0.3 * np.sin(world.angle)) * world.w
    spread = np.linalg.inv(np.eye(60) - (0.3 + 0.5 * np.cos(2 * world.angle)) * world.w)
    y, x = np.zeros((30, 60)), rng.normal(size=(30, 60))
    for t in range(1, 30):
        y[t] = drift @ y[t - 1] + x[t] + spread @ world.noise(rng)
    units = np.tile(np.arange(60), 30)
    columns = {
        "unit": [f"u{at}" for at in units],
        "period": np.arange(1990, 2020).repeat(60),
        "y": (y + 5 * world.noise(rng)).ravel(),
        "x": x.ravel(),
        "height": world.noise(rng)[units],
    }
    table = gpd.GeoDataFrame(columns, geometry=world.shapes.array[units])
    return table.sample(frac=0.9, random_state=0)


def test_a_panel_that_cannot_fit_in_memory_is_refused(drifting, monkeypatch):
    monkeypatch.setenv("PYSAL_ANISO_MEMORY_GB", "0.0005")
    with pytest.raises(MemoryError, match="60 places in 30 periods.*fewer periods"):
        aniso.isotropy_report(drifting, "y ~ x", **KEYS)


def test_it_gives_the_axis_within_periods_and_the_source_over_time(drifting):
    report = aniso.isotropy_report(drifting, "y ~ x + height", **KEYS)
    assert abs((report.verdict.axis + 90) % 180 - 90) < 15
    assert abs(report.model.source - 270) < 25 and "from the south" in report.finding
    assert list(report.tests.index[:2]) == ["travel", "links"]
    assert "leaves out the regressors 'height'" in report.cautions[1]
    found = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    assert found["travel"]["source"] == report.model.source and found["periods"] == 30
    assert (
        report.to_html().count("data:image/png") == 2 and "Over time" in report.summary
    )


def test_its_model_is_spacetime_whatever_the_layout_of_the_table(world, drifting):
    labels = [f"u{at}" for at in range(60)]
    w = Graph.from_sparse(world.links.matrix, labels)
    dw = aniso.FourierWeights(w, world.shapes.set_axis(labels))
    expected = aniso.SpaceTime(drifting, dw, ["x"], value="y", **KEYS).params
    first = aniso.isotropy_report(drifting, "y ~ x", **KEYS)
    for table, weights in (
        (drifting.set_index(["period", "unit"]), w),
        (drifting[::-1].set_index("unit"), dw),
    ):
        report = aniso.isotropy_report(table, "y ~ x", weights, **KEYS)
        assert_allclose(report.model.params, expected, atol=1e-6)
        assert report.verdict.p_value == pytest.approx(first.verdict.p_value, rel=1e-3)


def test_unit_and_period_effects_do_not_move_the_verdict(drifting):
    effects = drifting["height"] * 50 + (drifting["period"] % 7) ** 2
    first, second = (
        aniso.isotropy_report(drifting.assign(y=y), "y ~ x", **KEYS).tests["statistic"][
            "links"
        ]
        for y in (drifting["y"], drifting["y"] + effects)
    )
    assert second == pytest.approx(first, rel=1e-3)


def test_two_periods_give_a_verdict_without_travel(drifting):
    report = aniso.isotropy_report(drifting[drifting["period"] > 2017], "y ~ 1", **KEYS)
    assert report.model is None and "could not be tested" in report.finding
    assert report.to_dict()["travel"] is None and "<article" in report.to_html()


def test_bad_panels_are_named(drifting):
    for table, keys, message in [
        (drifting, {"period": "period"}, "need unit="),
        (drifting, KEYS | {"period": "year"}, "need period="),
        (pd.concat([drifting, drifting[:1]]), KEYS, "several rows"),
        (drifting.assign(period=drifting["period"].shift()), KEYS, "no period in rows"),
        (drifting[drifting["period"] == 2000], KEYS, "two periods"),
        (drifting.assign(y=drifting["height"]), KEYS, "is constant"),
    ]:
        with pytest.raises(ValueError, match=message):
            aniso.isotropy_report(table, "y ~ 1", **keys)


def test_the_command_takes_a_period(drifting, tmp_path, capsys):
    drifting.assign(east=drifting.geometry.x, north=drifting.geometry.y).drop(
        columns="geometry"
    ).to_csv(tmp_path / "long.csv", index=False)
    flags = "--id unit --period period --coords east north --json".split()
    assert (
        main(["report", str(tmp_path / "long.csv"), "--formula", "y ~ x", *flags]) == 0
    )
    expected = aniso.isotropy_report(drifting, "y ~ x", **KEYS).model.source
    assert json.loads(capsys.readouterr().out)["travel"]["source"] == pytest.approx(
        expected
    )


def test_irish_weather_comes_from_the_west(shared_data):
    wind = pd.read_csv(shared_data / "irish_wind.csv")[:1000].melt(
        "date", var_name="code"
    )
    wind = wind.merge(pd.read_csv(shared_data / "irish_wind_stations.csv"))
    wind = gpd.GeoDataFrame(
        wind, geometry=gpd.points_from_xy(wind.lon, wind.lat, crs=4326)
    )
    report = aniso.isotropy_report(
        wind, "np.sqrt(value) ~ 1", unit="code", period="date"
    )
    assert 160 < report.to_dict()["travel"]["source"] < 240
