"""Data in another order, or in xarray, give what the clean frame gives."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pysal_aniso as aniso

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def panel():
    cells, w = aniso.simulators.voronoi_design(30, seed=0)
    cells.index += 100
    w = type(w).from_sparse(w.sparse, ids=cells.index)
    x, noise = np.random.default_rng(0).normal(size=(2, 30, 12))
    frames = 50 + (x + noise).cumsum(axis=1), x
    Y, x = (pd.DataFrame(own, cells.index, range(2000, 2012)) for own in frames)
    return Y, x, aniso.SectorWeights(w, cells), w


def test_a_data_array_keeps_its_labels(panel):
    Y, x, dw, _ = panel
    turned = xr.DataArray(Y.iloc[::-1, ::-1]), dw, xr.DataArray(x.iloc[::-1])
    assert_allclose(aniso.SpaceTime(*turned).params, aniso.SpaceTime(Y, dw, x).params)


def test_the_years_of_x_order_it_beside_a_bare_array(panel):
    Y, x, dw, _ = panel
    found = aniso.SpaceTime(Y.to_numpy(), dw, x.iloc[:, ::-1])
    assert_allclose(found.params, aniso.SpaceTime(Y.to_numpy(), dw, x).params)


def test_a_bare_covariate_follows_the_columns_of_y(panel):
    Y, x, _, w = panel
    found = aniso.LDMS(Y.iloc[:, ::-1], w, tau=2, x=x.iloc[:, ::-1].to_numpy())
    assert_allclose(found.effects, aniso.LDMS(Y, w, tau=2, x=x).effects)


def test_bare_cases_follow_their_population(panel):
    Y, _, dw, _ = panel
    cases, people = Y[2011].round(), 100 * Y[2005]
    found, right = (
        aniso.SectorMoran(y, dw, population=own, permutations=0).table["I"]
        for y, own in [(cases.to_numpy()[::-1], people.iloc[::-1]), (cases, people)]
    )
    assert_allclose(found, right)


def test_a_stray_column_with_a_digit_is_no_period(panel):
    Y, _, _, w = panel
    with pytest.raises(ValueError, match="do not look like periods: 'km2'"):
        aniso.DirectionalMoran(Y.add_prefix("income").assign(km2=Y[2003]), w)
