import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse

from pysal_aniso import LDMS, DirectionalMoran

pytestmark = pytest.mark.filterwarnings("ignore:y and Wy both go")

both = pytest.mark.parametrize("method", [LDMS, DirectionalMoran])


def everything(Y, w, seed=1, **options):
    model = LDMS(Y, w, grid=20)
    return [
        DirectionalMoran(Y, w, relative=True, permutations=19, seed=seed, **options),
        model.bootstrap(19, seed=seed, **options),
        model.bootstrap(19, "vectors", seed, **options),
        model.bootstrap(19, "units", seed, **options),
        model.permute(19, seed, **options),
        model.permute(19, seed, resample="units", **options),
        model.forecast(2, 19, seed, resample="vectors", **options),
        model.forecast(2, 19, seed, **options),
        model.backtest(1, 19, seed, **options),
    ]


@pytest.fixture(scope="module")
def results(income, states_graph):
    return everything(income, states_graph)


def test_the_seed_alone_decides(income, states_graph, results):
    with joblib.parallel_config("threading"):
        parallel = everything(income, states_graph, n_jobs=2)
    for first, same, other in zip(
        results, parallel, everything(income, states_graph, 2)
    ):
        assert_frame_equal(first.table, same.table, check_exact=True)
        assert not first.table.equals(other.table)


def test_row_order_does_not_matter(income, states_w, results):
    shuffled = income.sample(frac=1, random_state=0)
    for first, second in zip(results, everything(shuffled, states_w)):
        assert_frame_equal(first.table, second.table.loc[first.table.index])


def test_results_pickle_and_display(results, ldms):
    for result in [*results, ldms, ldms.attractors()]:
        copy = pickle.loads(pickle.dumps(result))
        assert repr(copy) == repr(result) and "<table" in copy._repr_html_()


def test_nothing_is_changed_or_printed(income, states_graph, capsys, recwarn):
    w, Y = states_graph.transform("b").to_W(), income.astype(float)
    before = w.transform, w.sparse.toarray(), pickle.dumps(np.random.get_state())  # noqa: NPY002
    everything(Y, w, None)
    assert (w.transform, pickle.dumps(np.random.get_state())) == before[::2]  # noqa: NPY002
    assert_array_equal(w.sparse.toarray(), before[1])
    assert_array_equal(Y, income)
    assert capsys.readouterr() == ("", "")
    # With no seed, a draw of the forecast is negative now and then.
    assert all("below zero" in str(warning.message) for warning in recwarn)


@both
@pytest.mark.parametrize("dtype", ["int32", "uint8", "uint64", "UInt16"])
def test_integers_equal_floats(method, dtype, income, states_graph):
    ranks = income.rank(method="first")
    first, second = (
        method(Y, states_graph, relative=False) for Y in (ranks, ranks.astype(dtype))
    )
    assert_frame_equal(first.vectors, second.vectors, check_exact=True)


@both
def test_long_equals_wide(method, income, states_w):
    long = (
        income.reset_index()
        .melt("Name", var_name="year")
        .sample(frac=1, random_state=0)
    )
    ours = method(long, states_w, unit="Name", period="year", value="value").vectors
    assert_frame_equal(ours.sort_index(), method(income, states_w).vectors.sort_index())
    with pytest.raises(ValueError, match="unit=, period= and value="):
        method(long[["year", "value"]].astype(float), states_w)


@both
def test_bad_panels_name_the_cause(method, income, states_graph, dense_w):
    holed = income.astype(float)
    holed.loc["Ohio", 1980] = np.nan
    with pytest.raises(ValueError, match="missing.*'Ohio'.*1980.*Fill"):
        method(holed, states_graph)
    with pytest.raises(ValueError, match="infinite.*'Ohio'"):
        method(holed.fillna(np.inf), states_graph)
    cut = dense_w * (income.index != "Maine")[:, None]
    with pytest.raises(ValueError, match="islands: 'Maine'.*Drop"):
        method(income, sparse.csr_array(cut))
    bad = income.astype(float)
    bad[1975] *= -1
    bad[1985] -= bad[1985].mean() - 1e-11
    with pytest.raises(ValueError, match="periods 1975, 1985.*relative=False"):
        method(bad, states_graph, relative=True)
    with pytest.raises(ValueError, match="movement needs two"):
        method(income[[1969]], states_graph)
    with pytest.raises(ValueError, match="Only in Y: 'Oheo'"):
        method(income.rename({"Ohio": "Oheo"}), states_graph)
    with pytest.raises(TypeError, match="True or False"):
        method(income, states_graph, relative="no")
    with pytest.raises(TypeError, match="unexpected keyword"):
        method(income, states_graph, colour=1)


@pytest.mark.parametrize(
    "options, error, words",
    [
        ({"tau": 41}, ValueError, "41 periods of Y, 1969 to 2009.*such as 40"),
        ({"tau": 0}, ValueError, "at least 1"),
        ({"tau": 2.5}, TypeError, "whole number"),
        ({"grid": 1}, ValueError, "at least 2"),
        ({"bandwidth": 0}, ValueError, "above 0"),
        ({"extent": (2, 1)}, ValueError, "low below its high"),
        ({"extent": (0, 1, 2)}, ValueError, "extent must be"),
        ({"extent": "wide"}, TypeError, "extent must be"),
        ({"extent": (20, 30)}, ValueError, "No lattice point"),
    ],
)
def test_bad_options(income, states_graph, options, error, words):
    with pytest.raises(error, match=words):
        LDMS(income, states_graph, **options)


def test_unreadable_periods_are_not_taken_as_consecutive(income, states_graph):
    with pytest.raises(ValueError, match="'early', 'late' cannot be read"):
        LDMS(income[[1969, 2009]].set_axis(["early", "late"], axis=1), states_graph, 1)


def test_singular_origins(income, states_graph):
    everyone = sparse.csr_array((1 - np.eye(48)) / 47)
    with pytest.raises(ValueError, match="1969.*singular.*linear function.*Use"):
        LDMS(income, everyone, log=False)
    flat = pd.DataFrame(0.1, income.index, income.columns)
    with pytest.raises(ValueError, match="singular.*same at every origin"):
        LDMS(flat, states_graph, relative=False, log=False)
