"""Directional weights keep their north, and nothing claims that they have another."""

import pickle

import geopandas as gpd
import pandas as pd
import pytest

import pysal_aniso as aniso
from pysal_aniso.verdict.sample import Options, Sample

CELLS, W = aniso.simulators.voronoi_design(150, seed=1)
Y = aniso.simulators.simulate(
    aniso.FourierWeights(W, CELLS), {"mean": 0.4, "cos2": 0.7}, model="error", seed=1
)
# Here the map's axes are turned by about 45 degrees.
SHAPES = CELLS.geometry.affine_transform([1e5, 0, 0, 1e5, 1e6, -1e6])
POLAR = gpd.GeoDataFrame({"y": Y}, geometry=SHAPES, crs=3413)
BUILT = {north: aniso.AxisWeights(W, POLAR, north=north) for north in ("grid", "true")}


@pytest.mark.parametrize("built", BUILT)
def test_the_verdict_has_the_north_of_its_weights(built):
    expected = aniso.isotropy_verdict(POLAR, "y ~ 1", W, north=built)
    dw = pickle.loads(pickle.dumps(BUILT[built]))
    for north in "auto", built:
        found = aniso.isotropy_verdict(POLAR[::-1], "y ~ 1", dw, north=north)
        assert found.axis == pytest.approx(expected.axis, abs=0.01)
        assert ("globe" in " ".join(found.cautions)) == (built == "true")


@pytest.mark.parametrize(("built", "north"), [("grid", "true"), ("true", "grid")])
def test_another_north_is_refused(built, north):
    dw = BUILT[built]
    for call in (
        lambda: aniso.isotropy_verdict(POLAR, "y ~ 1", dw, north=north),
        lambda: aniso.isotropy_report(POLAR, "y ~ 1", dw, north=north),
        lambda: aniso.Correlogram.from_weights(Y, dw, directions=2, north=north),
        lambda: aniso.ML_Error(Y, None, dw).correlogram(north=north),
    ):
        with pytest.raises(ValueError, match="Leave north out"):
            call()


def test_places_keep_that_north_and_the_rows_that_were_left_out():
    data = POLAR.assign(y=Y.mask(Y.index == 5))
    data.loc[1, "geometry"] = data.geometry[0]
    dw = aniso.AxisWeights(W, data, north="grid", coincident="directionless")
    table = Sample(data[::-1], "y ~ 1", Options(dw))
    assert table.is_repeated and table.locations.index.equals(table.rows.y.index)
    for design in table.by_place, table.by_row:
        locations = design.sample.blocks[0].locations
        assert not locations.spherical and len(locations.absent) == 1


def test_the_local_study_takes_only_the_plain_weights():
    plain, divided = (
        aniso.LocalAnisotropy(Y, None, w, POLAR, north="true", seed=1).table
        for w in (W, BUILT["grid"])
    )
    pd.testing.assert_frame_equal(plain, divided)
