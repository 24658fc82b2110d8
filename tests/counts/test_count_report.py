"""The verdict, the report and the command, with a family."""

import json
import re

import cases
import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
import rough_cases as rough

import pysal_aniso as aniso
from pysal_aniso.cli import main
from pysal_aniso.regression.evidence.heading import axis_gap

pytestmark = pytest.mark.filterwarnings("error::pysal_aniso.AnisoWarning")
RATES = "y ~ x + offset(log(people))"
SIDS = libpysal.examples.get_path("sids2.shp")


@pytest.fixture(scope="module")
def world():
    return cases.World(cases.uniform(np.random.default_rng(0), 400))


@pytest.fixture(scope="module")
def cases_table(world):
    return rough.counts(world, np.random.default_rng(0), mean=10, ratio=3)


def poisson(table, formula=RATES):
    return aniso.isotropy_verdict(table, formula, family="poisson")


def test_an_axis_in_the_rates_is_found_and_unequal_populations_give_none(world):
    rng = np.random.default_rng(1)
    axes = [poisson(rough.counts(world, rng, mean=10, ratio=3)).axis for _ in range(4)]
    assert sum(a is not None and axis_gap(a, cases.AXIS) < 20 for a in axes) >= 3
    tables = (rough.counts(world, rng, overdispersion=0.6) for _ in range(6))
    assert sum(poisson(table).directional for table in tables) <= 1


@pytest.mark.parametrize("response, allowed", [("y", True), ("cbind(k, 9 - k)", False)])
def test_laplaces_bias_is_allowed_for_with_one_trial(
    world, monkeypatch, response, allowed
):
    rng = np.random.default_rng(0)
    table = rough.yes_or_no(world, rng, ratio=3)
    table["k"] = rng.binomial(9, 0.3 + 0.4 * table["y"])

    def statistic():
        verdict = aniso.isotropy_verdict(table, f"{response} ~ x", family="binomial")
        return verdict.tests.loc["field", "statistic"]

    # As on a large map, where the field's test is of its score.
    monkeypatch.setattr("pysal_aniso.regression.evidence.latent_null._SMALL_MAP", 0)
    usual = statistic()
    monkeypatch.setattr("pysal_aniso.regression.evidence.latent_null._YES_NO_EXCESS", 0)
    assert statistic() / usual == pytest.approx(1.15 if allowed else 1, rel=0.02)


def test_order_and_the_unit_of_exposure_do_not_matter(cases_table):
    other = cases_table.assign(people=1000 * cases_table["people"])
    first, second = poisson(cases_table), poisson(other.sample(frac=1, random_state=0))
    assert np.log(second.p_value) == pytest.approx(np.log(first.p_value), rel=0.02)
    assert second.axis == pytest.approx(first.axis, abs=0.5)


def test_rows_at_one_place_are_added_up(cases_table):
    part = np.random.default_rng(0).binomial(cases_table["y"], 0.3)
    people, rest = cases_table["people"], cases_table["y"] - part
    halves = [
        cases_table.assign(y=part, people=0.3 * people),
        cases_table.assign(y=rest, people=0.7 * people),
    ]
    split, whole = poisson(pd.concat(halves, ignore_index=True)), poisson(cases_table)
    assert np.log(split.p_value) == pytest.approx(np.log(whole.p_value), rel=0.02)
    assert "added up" in split.cautions[0]


def test_the_report_on_points_is_of_the_field(cases_table, tmp_path):
    table = cases_table.set_crs(32633, allow_override=True)
    table.loc[3, "people"] = np.nan
    report = aniso.isotropy_report(table, RATES, family="poisson")
    own = aniso.ML_Matern.from_formula(RATES, table.drop(3), family="poisson")
    assert report.field is report.model and "Left out 1 row" in report.cautions[0]
    np.testing.assert_allclose(report.model.params, own.params, rtol=1e-6)
    page = report.to_html()
    assert "Rate ratio" in page and page.count("<img") == 4
    report.save(tmp_path / "rates.gpkg")
    saved = gpd.read_file(tmp_path / "rates.gpkg")
    np.testing.assert_allclose(saved["rate"].drop(3), own.rates()["rate"], rtol=1e-5)
    assert np.isnan(saved["rate"][3])


def test_the_command_fits_a_car_to_areas(tmp_path, capsys):
    formula = "cbind(SID79, BIR79 - SID79) ~ 1"
    options = "--family", "binomial", "--crs", "EPSG:4326", "--json"
    out = "--out", str(tmp_path / "sids.html")
    assert main(["report", SIDS, "--formula", formula, *out, *options]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["family"], found["model"], found["n"]) == ("binomial", "car", 100)
    counties = gpd.read_file(SIDS)
    overall = counties["SID79"].sum() / counties["BIR79"].sum()
    constant = found["coefficients"]["CONSTANT"]["estimate"]
    assert constant == pytest.approx(np.log(overall), abs=0.1)
    assert "smoothed probability" in (tmp_path / "sids.html").read_text("utf-8")


@pytest.mark.parametrize("formula", ["y ~ x", "y / people ~ x", "I(y > 5) ~ x"])
def test_without_a_family_the_advice_is_a_call_that_works(cases_table, formula):
    data = cases_table.assign(people=(100 * cases_table["people"]).round() + 100)[:150]
    said = " ".join(aniso.isotropy_verdict(data, formula).cautions)
    (call,) = re.findall(r'Call (.*?family="\w+"\))', said)
    report = eval(call, {"isotropy_report": aniso.isotropy_report, "data": data})
    assert report.model.family == ("binomial" if ">" in formula else "poisson")


def test_a_map_that_is_too_large_is_refused_with_an_estimate(cases_table, monkeypatch):
    monkeypatch.setattr("pysal_aniso.verdict.study._HOURS", 1e4)
    with pytest.raises(
        ValueError, match="400 places would take up to about 264 minutes"
    ):
        poisson(cases_table)
    monkeypatch.undo()
    monkeypatch.setenv("PYSAL_ANISO_MEMORY_GB", "0.005")
    with pytest.raises(MemoryError, match="0.0068 GB.*larger cells"):
        poisson(cases_table)


def test_bad_counts_are_refused(cases_table):
    at_seven = cases_table.index == 7
    for column, value, message in [
        ("y", -1, "negative in rows 7.*make it NaN.$"),
        ("y", 0.5, "not a whole number in rows 7"),
        ("people", 0, "zero in rows 7.*leave the exposure empty"),
    ]:
        spoilt = cases_table[column].astype(float).mask(at_seven, value)
        with pytest.raises(ValueError, match=message):
            poisson(cases_table.assign(**{column: spoilt}))
    with pytest.raises(ValueError, match="zero in all"):
        poisson(cases_table.assign(y=0))
    with pytest.raises(ValueError, match="Perfect separation"):
        poisson(cases_table.assign(x=1.0 * (cases_table["y"] == 0)))
    with pytest.raises(ValueError, match="family must be"):
        aniso.isotropy_verdict(cases_table, RATES, family="Poisson")
