"""The short cuts on large maps."""

import cases
import matplotlib.pyplot as plt
import numpy as np
import pytest
import rough_cases as rough
from regression import problem

import pysal_aniso as aniso
from pysal_aniso.geometry.locations import locate
from pysal_aniso.plotting import maps
from pysal_aniso.regression.estimators.ml import estimator
from pysal_aniso.regression.evidence import filters, look_alikes, map_terms, null_model
from pysal_aniso.regression.evidence.heading import axis_gap
from pysal_aniso.regression.evidence.weighing import weigh
from pysal_aniso.sparse import elimination, factor, gram, pattern, system
from pysal_aniso.sparse.probes import unit_columns
from pysal_aniso.verdict import reading, study
from pysal_aniso.weights.directional import as_terms


def test_sorted_units_and_coarse_windows_change_little(monkeypatch):
    table = rough.long_range(np.random.default_rng(0)).rename(index="u{}".format)
    small = aniso.isotropy_report(table, "y ~ x", seed=0)
    for module in map_terms, reading, study:
        monkeypatch.setattr(module, "LARGE_MAP", 100)
    large = aniso.isotropy_report(table, "y ~ x", seed=0)
    assert "as used" in large.to_html()
    assert large.model.index.equals(table.index)
    np.testing.assert_allclose(large.model.u, small.model.u, atol=1e-6)
    np.testing.assert_allclose(large.local.table, small.local.table, atol=0.1)
    before, after = (r._study.evidence.scales["windows 2"] for r in (small, large))
    assert after.statistic != before.statistic
    assert after.statistic == pytest.approx(before.statistic, rel=0.2)
    assert axis_gap(after.heading.angle, cases.AXIS) < 15


def test_look_alikes_are_the_same_in_the_order_that_suits_the_cache(monkeypatch):
    rng = np.random.default_rng(0)
    places, x = map_terms.Places(locate(rng.random((600, 2)))), np.ones((600, 1))
    monkeypatch.setattr(filters, "LARGE_MAP", 100)
    field = filters.FieldFilter(places, x, np.array([-1.0, 0.1, 0, 0, 0]), 0.5)
    assert (field._order != places.order).mean() > 0.9
    innovations = rng.normal(size=(600, 8))
    dense = np.linalg.solve(field.matrix.toarray(), innovations)
    np.testing.assert_allclose(field.colour(innovations), dense, atol=1e-9)


@pytest.mark.parametrize(("n", "columns"), [(300, 16), (300, 10), (40, 16)])
def test_forms_are_those_of_dense_algebra(n, columns):
    w = problem("Delaunay", n)[0]
    left, right = np.random.default_rng(0).normal(size=(2, n, columns))
    entries = np.array([w.data, w.data**2])
    found = look_alikes.Samples(left, periods=2).forms(left, w, entries, right)
    dense = [np.diag(left.T @ m @ right) for m in (w.toarray(), w.toarray() ** 2)]
    np.testing.assert_allclose(found, np.reshape(dense, (2, -1, 2)).sum(axis=2))


@pytest.mark.parametrize("has_axis", [False, True])
def test_only_a_clear_no_has_fewer_look_alikes(has_axis, monkeypatch):
    w, xy, x, y = problem("Delaunay", 6000)
    y = y if has_axis else np.random.default_rng(1).normal(size=len(y))
    terms = as_terms(aniso.FourierWeights(w, xy, 1)).plain
    full = weigh(terms, y, x)
    monkeypatch.setattr(look_alikes, "LARGE_MAP", 100)
    quick = weigh(terms, y, x)
    assert quick.directional == full.directional == has_axis
    assert (full.draws, quick.draws) == (208, 208 if has_axis else 112)


@pytest.mark.parametrize("model", [aniso.ML_Lag, aniso.ML_SAC])
def test_probes_stand_in_where_the_wider_factor_fails(model, monkeypatch):
    w, xy, x, y = problem("Delaunay", 2000)
    exact = model(y, x, aniso.FourierWeights(w, xy, 1)).std_err
    monkeypatch.setattr(gram.Gram, "traces", lambda *_: None)
    monkeypatch.setattr(pattern, "_SOLVED_UP_TO", 0)
    probed = model(y, x, aniso.FourierWeights(w, xy, 1)).std_err
    np.testing.assert_allclose(probed, exact, rtol=1e-3)
    assert (probed != exact).any()


def test_probes_give_the_variances_behind_correlations(monkeypatch):
    w, xy, x, y = problem("Delaunay", 1600)
    model = aniso.ML_MESS(y, x, w)
    exact = model.correlation([7])
    monkeypatch.setattr(pattern, "_SOLVED_UP_TO", 0)
    np.testing.assert_allclose(model.correlation([7]), exact, atol=1e-3)


def test_traces_that_are_kept_are_those_of_a_new_factor(monkeypatch):
    monkeypatch.setattr(system, "_WORTH_KEEPING", 0)
    w, xy, x, y = problem("Delaunay", 400)
    dw = aniso.FourierWeights(w, xy, 1)
    first, other, again = (aniso.ML_Lag(v, x, dw) for v in (y, y[::-1], y))
    alone = aniso.ML_Lag(y[::-1], x, aniso.FourierWeights(w, xy, 1))
    np.testing.assert_array_equal(again.impacts(), first.impacts())
    np.testing.assert_array_equal(other.std_err, alone.std_err)


def test_two_forms_of_one_model_share_their_determinants(monkeypatch):
    w, _, _, y = problem("Delaunay", 400)
    exact = aniso.select_model(y, None, w)
    monkeypatch.setattr(system, "_WORTH_KEEPING", 0)
    made, factorise = [], elimination.Elimination.factorise

    def counted(*arguments):
        made.append(arguments[1])
        return factorise(*arguments)

    monkeypatch.setattr(elimination.Elimination, "factorise", counted)
    shared = aniso.select_model(y, None, w)
    # The peak is factorised once more, for the standard errors.
    assert len(made) <= len(np.unique(np.round(made, 12))) + 1
    np.testing.assert_allclose(shared.table, exact.table, rtol=1e-9)


def test_only_a_study_ends_its_climb_sooner_and_near_the_peak(monkeypatch):
    w, xy, x, y = problem("Delaunay", 3000)
    dw = aniso.FourierWeights(w, xy, 2)
    exact = aniso.ML_Lag(y, x, dw)
    monkeypatch.setattr(estimator, "_LARGE_MAP", 100)
    quick = aniso.select_model(y, x, dw).model
    assert 1e-9 < (np.abs(quick.params - exact.params) / exact.std_err).max() < 1.1e-4
    assert quick.logll == pytest.approx(exact.logll, abs=1e-8)
    assert aniso.ML_Lag(y, x, dw).params.equals(exact.params)


def test_a_huge_map_has_the_same_verdict_with_its_ellipse_first(monkeypatch):
    table = rough.long_range(np.random.default_rng(0))
    usual = aniso.isotropy_verdict(table, "y ~ x", seed=0)
    monkeypatch.setattr(null_model, "HUGE_MAP", 100)
    monkeypatch.setattr(study, "LARGE_MAP", 100)
    huge = aniso.isotropy_verdict(table, "y ~ x", seed=0)
    assert str(huge) == str(usual) and huge.variogram.equals(usual.variogram)


def test_a_report_on_a_field_leaves_unread_errors_until_asked(monkeypatch):
    table = rough.long_range(np.random.default_rng(0))
    with monkeypatch.context() as patch:
        patch.delattr(factor.Factor, "both_products")
        report = aniso.isotropy_report(table, "y ~ x", seed=0)
        assert report.field is not None and report.to_html()
    assert np.isfinite(report.model.std_err).all()
    assert report.selection.table.loc["Wald lag", "p_value"] < 0.001


def test_days_of_solves_are_refused_at_once():
    with pytest.raises(ValueError, match="each of 1,000,000 units.*about 56 hours"):
        next(unit_columns(1_000_000))


def test_a_crowded_map_is_a_picture_of_the_same_values():
    points = np.random.default_rng(0).random((60_000, 2)) * [200, 100]
    points = points[np.hypot(*(points - [50, 50]).T) > 30]
    ax = maps.plot_values(locate(points), points @ [1, 2], "height", None)
    (image,), values = ax.images, ax.images[0].get_array()
    left, right, low, high = image.get_extent()
    x, y = np.meshgrid(
        np.linspace(left, right, values.shape[1]), np.linspace(low, high, len(values))
    )
    assert not ax.collections and np.abs(values - (x + 2 * y)).max() < 6
    assert values.mask[np.hypot(x - 50, y - 50) < 27].all()
    assert values.mask[(np.abs(x - 140) < 50) & (np.abs(y - 50) < 40)].mean() < 0.02
    plt.close("all")
