"""Work past a limit is refused before it starts. docs/limits.md states the limits."""

import re
from pathlib import Path
from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pytest
from scipy import sparse

import pysal_aniso as aniso
from problems import problem
from pysal_aniso import _limits


@pytest.fixture(scope="module")
def small():
    p = problem("error")
    levels = np.exp(np.random.default_rng(0).normal(0, 0.05, (90, 9)).cumsum(axis=1))
    return SimpleNamespace(
        **vars(p),
        fit=p.fit(),
        axes=aniso.AxisWeights(p.w, p.xy),
        levels=levels,
        ldms=aniso.LDMS(levels, p.w, 1, grid=10),
    )


def farms(n):
    rng = np.random.default_rng(0)
    points = gpd.points_from_xy(*rng.uniform(0, 9000, (2, n)))
    columns = {"crop": rng.normal(size=n), "rain": rng.normal(size=n)}
    return gpd.GeoDataFrame(columns, geometry=points, crs=32633)


DRAWS = {
    "Correlogram": lambda s, n: aniso.Correlogram(s.y, s.xy, permutations=n),
    "SectorMoran": lambda s, n: aniso.SectorMoran(s.y, s.axes, n),
    "SectorMoranLocal": lambda s, n: aniso.SectorMoranLocal(s.y, s.axes, n),
    "rose": lambda s, n: aniso.DirectionalMoran(s.levels, s.w, permutations=n),
    "flips": lambda s, n: s.ldms.bootstrap(n),
    "bootstrap": lambda s, n: s.ldms.bootstrap(n, "units"),
    "permute": lambda s, n: s.ldms.permute(n, resample="units"),
    "forecast": lambda s, n: s.ldms.forecast(1, n),
    "backtest": lambda s, n: s.ldms.backtest(1, n),
    "simulate": lambda s, n: s.fit.simulate(n),
    "residuals": lambda s, n: s.fit.correlogram(replications=n),
}


@pytest.mark.parametrize("name", DRAWS)
def test_too_many_draws_are_refused(small, name, monkeypatch):
    with pytest.raises(ValueError, match="at most 10,000,000, not 1,000,000,000"):
        DRAWS[name](small, 10**9)
    monkeypatch.setenv("PYSAL_ANISO_MEMORY_GB", "0.2")
    with pytest.raises(MemoryError, match=r"at least [\d.]+ GB.*0.2 GB.*fewer"):
        DRAWS[name](small, 10**7)


@pytest.mark.parametrize(
    "call",
    [
        lambda s: aniso.FourierWeights(s.w, s.xy, 10**6),
        lambda s: aniso.SectorWeights(s.w, s.xy, 10**6),
        lambda s: aniso.ML_Error(s.y, s.x, s.dw, slx_lags=10**6),
        lambda s: aniso.ML_Matern(s.y, s.x, s.xy, neighbours=10**6),
        lambda s: aniso.Correlogram(s.y, s.xy, directions=10**6),
        lambda s: aniso.Correlogram(s.y, s.xy, n_jobs=10**6),
        lambda s: aniso.LDMS(s.levels, s.w, 1, grid=10**6),
        lambda s: s.ldms.forecast(10**6),
    ],
)
def test_a_slip_in_a_count_is_refused(small, call):
    with pytest.raises(ValueError, match=r"must be at most [\d,]+, not 1,000,000"):
        call(small)


def test_a_correlogram_that_would_take_hours_is_refused():
    xy = np.random.default_rng(0).random((30_000, 2))
    with pytest.raises(ValueError, match=r"about \d+ hours.*leave out bands"):
        aniso.Correlogram(xy[:, 0], xy, [0, 2], permutations=10**6)


def test_refits_that_would_take_days_are_refused(small):
    with pytest.raises(ValueError, match=r"fits to 90 units.*hours; the limit is 24"):
        aniso.power(small.dw, [0.4, 0.2, 0], replications=10**7, strengths=range(20))


def test_more_workers_allow_more_work():
    work = {"count": 10**6, "name": "draws", "kept": 0, "seconds": 0.01}
    with pytest.raises(ValueError, match="1,000,000 draws.*3 hours.*n_jobs"):
        _limits.require_draws(**work)
    _limits.require_draws(**work, n_jobs=2)


def test_a_band_that_links_every_pair_is_refused():
    data, w = farms(60), sparse.csr_array((1 - np.eye(60)) / 59)
    for call in (
        lambda: aniso.isotropy_report(data, "crop ~ rain", w),
        lambda: aniso.ML_Lag(data["crop"], None, aniso.FourierWeights(w, data)),
    ):
        with pytest.raises(ValueError, match="neighbours every other.*check its unit"):
            call()


def test_a_category_of_thousands_of_levels_is_refused():
    data = farms(10_000).assign(postcode=[f"P{i % 5000}" for i in range(10_000)])
    with pytest.raises(ValueError, match="postcode has 5,000 classes"):
        aniso.isotropy_report(data, "crop ~ rain + postcode")


def test_the_page_states_the_limit_of_every_argument():
    page = (Path(__file__).parents[1] / "docs" / "limits.md").read_text("utf-8")
    stated = {
        name: int(most.replace(",", ""))
        for names, most in re.findall(r"^\| (.*`.*) \| ([\d,]+) \|$", page, re.M)
        for name in re.findall(r"`([a-z_]+)`", names)
    }
    assert stated == _limits.MOST
