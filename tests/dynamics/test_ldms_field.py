import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

from pysal_aniso import LDMS
from pysal_aniso.dynamics import flow


def test_states_reference(shared_data, us_counties, reference):
    expected = reference["states"]
    gdp = pd.read_csv(shared_data / "state_gdp.csv", dtype={"state_fips": str})
    states = us_counties.dissolve(us_counties.index.str[:2])
    w = Graph.build_contiguity(states, rook=True).transform("r")
    model = LDMS(
        gdp, w, unit="state_fips", period="year", value="gdp_per_capita", log=False
    )
    assert len(model.vectors) == expected["vectors"]
    assert_allclose(model.bandwidth, expected["bandwidth"], rtol=1e-7)
    assert_allclose(model.predict(expected["points"]), expected["movement"], rtol=1e-7)
    assert model.extent[1] < 1.7  # DC is near 3
    extrapolated = model.forecast(2, 20, seed=0).table["extrapolated"]
    assert extrapolated[extrapolated > 0.5].index.tolist() == ["11"]


def test_vectors(income, states_w, dense_w):
    y = (income / income.mean()).to_numpy()
    z = np.dstack([y, dense_w @ y])
    vectors = LDMS(income, states_w, tau=7, log=False).vectors
    expected = np.dstack([z[:, :-7], (z[:, 7:] - z[:, :-7]) / 7])
    assert_allclose(vectors, expected.reshape(-1, 4), atol=1e-14)
    assert vectors.index[35] == (income.index[1], 1970)


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("bandwidth", [None, 0.2, 5.0])
def test_equals_the_dense_formula(
    income, states_graph, dense_weights, adaptive, bandwidth
):
    model = LDMS(
        income,
        states_graph,
        25,
        grid=15,
        adaptive=adaptive,
        bandwidth=bandwidth,
        log=False,
    )
    origins, moves = np.hsplit(model.vectors.to_numpy(), 2)
    weights = dense_weights(
        model.field[["y", "wy"]], origins, model.bandwidth, adaptive
    )
    assert_allclose(model.field[["dy", "dwy"]], weights @ moves, atol=1e-12)
    assert_allclose(model.probabilities().toarray(), np.nan_to_num(weights), atol=1e-11)
    reached = (weights > 0).reshape(225, 48, -1).any(axis=2).sum(axis=1)
    assert_array_equal(model.field["units"], reached)
    points = np.random.default_rng(0).uniform(0.5, 1.6, (40, 2))
    weights = dense_weights(points, origins, model.bandwidth, adaptive)
    assert_allclose(model.predict(points), weights @ moves, atol=1e-12)


def test_points_in_every_form(ldms):
    expected = ldms.predict([[0.9, 1.0]])
    assert_array_equal(ldms.predict((0.9, 1.0)), expected)
    assert_array_equal(ldms.predict(pd.Series({"wy": 1.0, "y": 0.9})), expected)
    frame = ldms.predict(pd.DataFrame({"wy": [1.0], "y": [0.9]}, index=["here"]))
    assert_array_equal(frame.loc[["here"]], expected)
    assert np.isnan(ldms.predict([[50, 50]])).all()
    assert ldms.probabilities(np.empty((0, 2))).shape == (0, len(ldms.vectors))
    with pytest.raises(ValueError, match="two columns"):
        ldms.predict([1, 1, 1])
    with pytest.raises(ValueError, match="missing values"):
        ldms.predict([[1, np.nan]])


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_known_drift_is_recovered(rook, adaptive):
    w, rng = rook(40).sparse, np.random.default_rng(1)
    columns = [rng.normal(0, 0.1, 1600)]
    for _ in range(7):
        y = columns[-1]
        columns.append(y - 0.4 * y + 0.3 * (w @ y) + rng.normal(0, 0.06, 1600))
    model = LDMS(np.transpose(columns), w, 1, relative=False, adaptive=adaptive)
    points = np.array([[0.08, 0], [-0.08, 0], [0, 0.04], [0, -0.04], [0.06, -0.03]])
    assert_allclose(model.predict(points)[:, 0], points @ [-0.4, 0.3], atol=0.008)


def test_gaps_in_time_are_not_closed(income, states_graph, ldms):
    gappy = LDMS(
        income.drop(columns=[1980, 1981]).iloc[:, ::-1], states_graph, log=False
    )
    starts = ldms.vectors.index.get_level_values("period")
    kept = ldms.vectors[~starts.isin([1970, 1971, 1980, 1981])]
    pd.testing.assert_frame_equal(gappy.vectors, kept)
    decades = income[[1970, 1980, 1990, 1993]]
    model = LDMS(decades, states_graph, tau=10, log=False)
    assert_allclose(model.vectors, ldms.vectors[starts.isin([1970, 1980])])
    assert "No period is tau away from 1993" in repr(model)
    with pytest.raises(ValueError, match="tau=1 apart.*such as 3, 10, 13"):
        LDMS(decades, states_graph, tau=1)


@pytest.mark.parametrize("factor", [3, 1000])
def test_an_outlier_does_not_ruin_the_extent(income, states_graph, factor):
    y = income / income.mean()
    plain = LDMS(y, states_graph, relative=False).extent
    y.loc["Missouri"] *= factor  # it has eight neighbours
    extent = LDMS(y, states_graph, relative=False).extent
    assert (np.diff(extent)[::2] < 1.5 * np.diff(plain)[::2]).all()


def test_a_club_is_no_outlier(walks, rook):
    y = walks(0)
    y[:8] += 5
    assert LDMS(y, rook(7), relative=False).extent[1] > y.max()


@pytest.mark.parametrize("extent", [(0.4, 1.6), (0.4, 1.6) * 2, [(0.4, 1.6)] * 2])
def test_a_given_extent(income, states_graph, extent):
    field = LDMS(income, states_graph, grid=4, extent=extent, log=False).field
    assert_allclose(field["y"], np.repeat([0.4, 0.8, 1.2, 1.6], 4))
    assert_allclose(field["wy"], np.tile([0.4, 0.8, 1.2, 1.6], 4))


@pytest.mark.parametrize("scale, shift", [(1e-9, 0), (1e9, 0), (1, 1e4)])
def test_the_unit_of_y_does_not_matter(walks, rook, scale, shift):
    y = walks(3, keep=0.9)
    first, second = (
        LDMS(data, rook(7), relative=False, grid=12, log=False)
        for data in (y, y * scale + shift)
    )
    assert_allclose(second.field["dy"] / scale, first.field["dy"], atol=1e-8)
    assert second.attractors().membership.equals(first.attractors().membership)
    for test in (LDMS.bootstrap, LDMS.permute):
        assert_allclose(*(test(m, 19, seed=0).table["p_wy"] for m in (first, second)))


def test_two_clubs_are_found(rook):
    rng = np.random.default_rng(0)
    club = np.repeat([0.7, 1.3], 200)
    columns = [club + rng.normal(0, 0.08, 400)]
    for _ in range(9):
        columns.append(club + 0.7 * (columns[-1] - club) + rng.normal(0, 0.03, 400))
    found = LDMS(
        np.transpose(columns), rook(20), 1, grid=10, bandwidth=0.2
    ).attractors()
    main = found.table.head(2).sort_values("y")
    assert_allclose(main[["y", "wy"]], [[0.7, 0.7], [1.3, 1.3]], atol=0.03)
    assert (main["members"] >= 180).all()  # all but the rows on the border
    assert (found.membership[:180] == main.index[0]).all()
    assert (found.membership[220:] == main.index[1]).all()


def test_paths_on_the_mesh_end_where_exact_ones_do(walks, rook, monkeypatch):
    model = LDMS(walks(1, 900, 13), rook(30), 1, grid=15)
    assert len(model.vectors) >= flow._MANY_VECTORS
    meshed = model.attractors()
    smoother = model._field.smoother
    points = smoother.whiten(smoother.origins[::7])
    exact = flow._velocity(smoother, points)
    assert 0 < np.abs(flow._Mesh(smoother)(points) - exact).max() < 0.01 * exact.std()
    monkeypatch.setattr(flow, "_MANY_VECTORS", np.inf)
    found = model.attractors()
    assert len(found.table) > 3
    assert_allclose(meshed.table[["y", "wy"]], found.table[["y", "wy"]])
    assert (meshed.membership.fillna(-1) != found.membership.fillna(-1)).mean() < 0.005


def test_attractors_agree_with_an_ode_solver(income, ldms, dense_w):
    found = ldms.attractors()
    places = found.table[["y", "wy"]].to_numpy()
    assert_allclose(ldms.predict(places), 0, atol=1e-10)
    assert_array_equal(
        found.table["members"],
        [(found.membership == at).sum() for at in found.table.index],
    )
    y = (income[2009] / income[2009].mean()).to_numpy()
    checked = 0
    for start, member in list(zip(np.c_[y, dense_w @ y], found.membership))[::8]:
        end = solve_ivp(
            lambda _, z: np.nan_to_num(ldms.predict(z)[0]),
            (0, 5000),
            start,
            "LSODA",
            rtol=1e-6,
        ).y[:, -1]
        near = np.flatnonzero(np.abs(places - end).max(axis=1) < 1e-3).tolist()
        assert near == ([] if member is pd.NA else [member])
        checked += len(near)
    assert checked >= 4


@pytest.mark.parametrize("keep", [1.0, 1.1])
def test_still_and_repelling_fields_have_no_attractor(walks, rook, keep):
    y = walks(0, 100, 6, keep, noise=0)
    found = LDMS(y, rook(10), 1, relative=False, grid=8, bandwidth=2.0).attractors()
    assert found.table.empty and found.membership.isna().all()
    assert found.plot().get_title()
