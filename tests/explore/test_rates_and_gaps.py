"""Rates, missing values, and the verdict in the summaries."""

import pickle

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
import shapely
from esda import Moran_Local_Rate, Moran_Rate
from libpysal.graph import Graph
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pysal_aniso as aniso
from pysal_aniso._display import p_text

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:libpysal")


@pytest.fixture(scope="module")
def sids():
    counties = gpd.read_file(libpysal.examples.get_path("sids2.shp")).set_index("NAME")
    counties = counties.set_crs(4267, allow_override=True)
    return counties, Graph.build_contiguity(counties, rook=False).transform("r")


def results(y, data, w, **options):
    dw = aniso.AxisWeights(w, data)
    options |= {"permutations": 19, "seed": 0}
    return [
        aniso.SectorMoran(y, dw, **options),
        aniso.SectorMoranLocal(y, dw, **options),
        aniso.Correlogram(y, data, directions=2, **options),
        aniso.Correlogram.from_weights(y, dw, 2, directions=2, **options),
    ]


def test_rates_equal_esdas(sids):
    counties, w = sids
    cases, births = counties["SID79"], counties["BIR79"]
    shuffled, dw = births.sample(frac=1, random_state=0), aniso.AxisWeights(w, counties)
    rings = aniso.Correlogram.from_weights(
        "SID79", w, 1, geometry=counties, population="BIR79", permutations=0
    )
    arrays = cases.to_numpy(), births.to_numpy()
    whole = Moran_Rate(*arrays, w.to_W(), permutations=0)
    assert rings.table["statistic"][0] == pytest.approx(whole.I)
    moran = aniso.SectorMoran(cases, dw, 0, population=shuffled)
    lisa = aniso.SectorMoranLocal(cases, dw, 0, population=shuffled)
    for name in dw.names:
        own = dw[name].to_W()
        assert moran.I[name] == pytest.approx(
            Moran_Rate(*arrays, own, permutations=0).I
        )
        local = Moran_Local_Rate(*arrays, own, permutations=0)
        assert_allclose(lisa.Is[name].fillna(0), local.Is, atol=1e-12)


def test_one_risk_marks_small_and_large_places_alike():
    east, north = np.divmod(np.arange(400), 20)
    dw = aniso.AxisWeights(libpysal.weights.lat2W(20, 20), np.c_[east, north])
    people, rng = np.where(east < 7, 200, 20_000), np.random.default_rng(0)
    p_values = [
        aniso.SectorMoranLocal(cases, dw, 99, rng, population=people).p_adjusted
        for cases in rng.poisson(0.01 * people, (15, 400))
    ]
    marked = np.array(p_values) <= 0.05
    for part in east < 7, east >= 7:
        assert 0.025 < marked[:, part].mean() < 0.07


@pytest.mark.parametrize("gap", [np.nan, -9999, "nobody"])
def test_dropping_equals_cutting_the_map(sids, gap):
    counties, w = sids
    gone, data = ["Wake", "Anson"], counties.sample(frac=1, random_state=1)
    data["SID79"] = data["SID79"].mask(
        data.index.isin(gone), 0 if gap == "nobody" else gap
    )
    if gap == "nobody":
        data.loc[gone, "BIR79"] = 0
    with pytest.raises(ValueError, match="Anson.*missing='drop'"):
        results(data["SID79"], counties, w, population=data["BIR79"])
    with pytest.warns(aniso.DroppedDataWarning) as said:
        found = results(
            data["SID79"], counties, w, population=data["BIR79"], missing="drop"
        )
    assert sum("Dropped 2 units" in str(one.message) for one in said) == 4
    cut, kept = counties.drop(gone), data.drop(gone)
    links = Graph.build_contiguity(cut, rook=False).transform("r")
    for ours, theirs in zip(
        found, results(kept["SID79"], cut, links, population=kept["BIR79"])
    ):
        assert_frame_equal(ours.table, theirs.table)
        assert sorted(ours.dropped) == sorted(gone)
    assert "Left out 2 units" in " ".join(repr(found[1]).split())


def test_a_code_can_be_declared_real(sids):
    counties, w = sids
    y = counties["SIDR79"].mask(counties.index == "Wake", -9999)
    assert all(r.n == 100 for r in results(y, counties, w, missing_codes=[]))


@pytest.mark.parametrize(
    "column, value, words",
    [
        ("SID79", 0.5, "not a whole number in rows 'Wake'.*not their rate"),
        ("SID79", -0.5, "y is negative"),
        ("BIR79", 0, "zero, though there are cases"),
        ("BIR79", -0.5, "population is negative"),
    ],
)
def test_what_is_no_count_is_refused(sids, column, value, words):
    data = sids[0].astype({column: float})
    data.loc["Wake", column] = value
    with pytest.raises(ValueError, match=words):
        aniso.Correlogram("SID79", data, population="BIR79", missing="drop")


def test_the_summaries_give_the_verdict_when_asked():
    plots, w = aniso.datasets.load_wheat()
    y = plots["yield"].sample(frac=1, random_state=0)
    moran, _, rings, orders = results(y, plots, w)
    assert "finding" not in vars(moran)
    for result, given in (moran, w), (orders, w), (rings, None):
        verdict = aniso.isotropy_verdict(plots, "`yield` ~ 1", given)
        said = " ".join(repr(pickle.loads(pickle.dumps(result))).split())
        assert "differs by direction" in said and p_text(verdict.p_value) in said
        assert f"S-N, {verdict.axis:.0f} degrees" in said


def test_rates_are_tested_as_counts(sids):
    counties, w = sids
    dw = aniso.AxisWeights(w, counties)
    moran = aniso.SectorMoran(counties["SID79"], dw, 0, population=counties["BIR79"])
    formula = "SID79 ~ offset(log(BIR79))"
    verdict = aniso.isotropy_verdict(counties, formula, w, family="poisson")
    assert p_text(verdict.p_value) in moran.finding


def test_a_verdict_that_cannot_be_made_says_so():
    east, north = np.divmod(np.arange(36) // 4, 3)
    points = gpd.GeoSeries(shapely.points(east, north))
    y = pd.Series(np.random.default_rng(0).normal(size=36))
    rings = aniso.Correlogram(y, points, directions=2, coincident="directionless")
    assert "could not be made. It needs 20 places, not 9" in rings.finding


def test_a_region_of_high_variance_is_no_dependence():
    rng = np.random.default_rng(5)
    xy = rng.uniform(0, 1000, (100, 2))
    dw, tables = aniso.AxisWeights(Graph.build_knn(xy, 6), xy), []
    for y in rng.normal(0, np.where(xy[:, 0] < 300, 10, 1), (60, 100)):
        tables.append(aniso.SectorMoran(y, dw, 99, rng).table)
        tables.append(
            aniso.Correlogram(y, xy, [0, 100], permutations=99, seed=rng).table
        )
    for own in tables[::2], tables[1::2]:
        assert np.mean([table.p_sim.iloc[0] <= 0.05 for table in own]) > 0.15
        assert np.mean([table.p_adjusted.min() <= 0.05 for table in own]) < 0.1
