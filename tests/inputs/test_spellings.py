"""Labels that differ only in how they were typed or saved."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from pysal_aniso.inputs.spellings import merge_categories, merge_units

SAME = ["KÖLN süd", "Köln\u00a0Süd", " Köln  Süd", "Köln Süd\u200b", "Köln Süd\x81"]
SAME += ["KÃ¶ln SÃ¼d", "Ko\u0308ln Süd"]
ALIKE = ["Koln Sud", "K\ufffdln S\ufffdd", "Köln Südÿ", "Köln_Süd", "\ufffdKöln Süd"]
SAME += ["Köln Süd.", "\uff2böln Süd"]


@pytest.mark.parametrize("odd", SAME + ALIKE)
def test_a_category_is_merged_or_named(odd):
    column = pd.Series([odd, "Köln Süd", "Bonn", "Köln Süd", None])
    merged, (caution,) = merge_categories(column, "column 'town'")
    assert merged[0] == ("Köln Süd" if odd in SAME else odd) and column[0] == odd
    assert merged[1:].tolist()[:3] == ["Köln Süd", "Bonn", "Köln Süd"]
    assert repr(odd) in caution.fact and pd.isna(merged[4])


def test_what_may_differ_stays_apart():
    for column in pd.Series(["AA", "Aa"]), pd.Series(["Oak", "oak"], dtype="category"):
        merged, (caution,) = merge_categories(column, "x")
        assert merged.nunique() == 2 and "look alike" in caution.fact
    distinct = pd.Series(
        ["zone α", "zone β", "zone", "北", "北京", "1.1", "11", "A+", "A"]
    )
    assert merge_categories(distinct, "x")[1] == []


@pytest.mark.parametrize("odd", SAME + ALIKE)
def test_a_unit_keeps_its_rows(odd):
    units = pd.Series([odd, "Köln Süd", "Köln Süd", "Bonn"])
    merged, (caution,) = merge_units(units, pd.Series([1, 2, 3, 1]), "data")
    assert merged.tolist() == ["Köln Süd"] * 3 + ["Bonn"] and repr(odd) in caution.fact


def test_ids_that_share_a_period_are_different_units():
    units = pd.Series(["aB1", "Ab1", "01", "1", "007", "7", "007"])
    merged, _ = merge_units(units, pd.Series([1, 1, 1, 1, 1, 2, 3]), "data")
    assert merged.tolist() == ["aB1", "Ab1", "01", "1", "007", "007", "007"]


def test_the_rose_colours_by_the_names_of_regions():
    w = aniso.simulators.voronoi_design(30, seed=1)[1]
    Y = pd.DataFrame(np.random.default_rng(0).random((30, 2)))
    rose = aniso.DirectionalMoran(Y, w, permutations=0)
    regions = pd.Series(["north"] * 10 + ["east"] * 20)
    for given in regions[::-1], regions.tolist(), regions.astype("category"):
        ax = rose.plot(given)
        drawn = {dots.get_label(): dots.get_offsets()[:, 1] for dots in ax.collections}
        assert_allclose(drawn["north"], rose.r[:10])
        assert_allclose(drawn["east"], rose.r[10:])
        plt.close(ax.figure)
