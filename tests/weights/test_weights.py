"""Directional weights against their definitions."""

import contextlib
import io
import pickle

import esda
import numpy as np
import pandas as pd
import pytest
import spreg
from libpysal.weights import lat2W
from numpy.testing import assert_allclose
from scipy import sparse

import pysal_aniso as aniso
from dense import fourier_terms, triangulation


def grid(side=6, origin=0.0, spacing=1.0):
    row, column = np.divmod(np.arange(side * side), side)
    return origin + spacing * np.column_stack([column, row])


@pytest.mark.parametrize("seed", range(5))
def test_terms_follow_their_definitions(seed):
    rng = np.random.default_rng(seed)
    xy, links = triangulation(50, rng)
    w = links * rng.normal(size=links.shape)
    dw = aniso.FourierWeights(sparse.csr_array(w), xy, 3)
    assert dw.names == "mean cos1 sin1 cos2 sin2 cos3 sin3".split()
    terms = fourier_terms(w, xy, dw.names)
    assert_allclose([dw.sparse(name).toarray() for name in dw], terms, atol=1e-13)
    y = pd.Series(rng.normal(size=50))
    pd.testing.assert_frame_equal(
        dw.lag(y[::-1], match="label"),
        pd.DataFrame((terms @ y.values).T, columns=dw.names)[::-1],
    )

    q, start = int(rng.integers(2, 7)), rng.uniform(-400, 400)
    step = xy[None] - xy[:, None]
    angle = np.degrees(np.arctan2(step[..., 1], step[..., 0]))
    for kind, span in (aniso.SectorWeights, 360), (aniso.AxisWeights, 180):
        dw = kind(sparse.csr_array(w), xy, q, start)
        parts = np.array([dw.sparse(name).toarray() for name in dw.names])
        assert_allclose(parts.sum(axis=0), w)
        assert_allclose(
            parts, [w * ((angle - start) % span // (span / q) == j) for j in range(q)]
        )


def test_names():
    xy, links = triangulation(200, np.random.default_rng(0))
    w = sparse.csr_array(links)
    assert aniso.SectorWeights(w, xy, 8).names == "E NE N NW W SW S SE".split()
    assert aniso.SectorWeights(w, xy, 2, 0).names == ["N", "S"]
    assert aniso.AxisWeights(w, xy, 4).names == ["W-E", "SW-NE", "S-N", "SE-NW"]
    assert aniso.SectorWeights(w, xy, 18).names[:2] == ["0deg", "20deg"]


@pytest.mark.parametrize(
    ("origin", "spacing"), [(0, 1), (1e3, 0.1), (-77.7, 1 / 3), (5e6, 30.1)]
)
def test_a_grid_splits_alike_whatever_its_origin_and_spacing(origin, spacing):
    xy = grid(6, origin, spacing)
    north = aniso.SectorWeights(lat2W(6, 6, rook=False), xy).sparse("N")
    assert north[[7]].indices.tolist() == [
        13,
        14,
    ]  # due north, and the edge at 45 degrees
    assert north.nnz == 30 + 25
    with pytest.warns(aniso.DroppedTermWarning, match="'sin2', 'cos3', 'sin3'"):
        dw = aniso.FourierWeights(lat2W(6, 6), xy, 3)
    assert (dw.names, dw.dropped) == (
        ["mean", "cos1", "sin1", "cos2"],
        ["sin2", "cos3", "sin3"],
    )


def test_empty_sectors_and_repeated_terms_are_dropped_and_reported():
    w, y = lat2W(6, 6), np.random.default_rng(0).normal(size=36)
    with pytest.warns(aniso.DroppedTermWarning, match="'NE'"):
        dw = aniso.SectorWeights(w, grid(), 8)
    assert (dw.names, dw.dropped) == (list("ENWS"), ["NE", "NW", "SW", "SE"])
    with pytest.raises(KeyError, match="was dropped"):
        dw["NE"]
    with pytest.warns(aniso.DroppedTermWarning, match="'again'"):
        fit = aniso.ML_Lag(y, None, {"w": w, "again": w.sparse * 2})
    assert (
        fit.logll == pytest.approx(aniso.ML_Lag(y, None, w).logll)
        and "again" in fit.summary
    )


def test_a_directionless_link_counts_in_the_mean_alone():
    xy, w = grid(), lat2W(6, 6, rook=False)
    xy[1] = xy[0]
    fourier = aniso.FourierWeights(w, xy, coincident="directionless")
    assert [fourier.sparse(name)[0, 1] for name in fourier] == [1, 0, 0, 0, 0]
    sectors = aniso.SectorWeights(w, xy, coincident="directionless")
    assert [sectors.sparse(name)[0, 1] for name in sectors] == [0.25] * 4


def test_a_sector_works_in_esda_and_spreg(columbus, columbus_w):
    dw = aniso.SectorWeights(columbus_w, columbus)
    north, matrix = dw["N"], dw.sparse("N").toarray()
    assert type(north) is type(columbus_w)
    assert_allclose(north.sparse.toarray(), matrix)
    y, x = columbus["CRIME"].to_numpy(), columbus[["INC"]].to_numpy()
    z = y - y.mean()
    moran = esda.Moran(y, north, transformation="O", permutations=0)
    assert_allclose(moran.I, 49 / matrix.sum() * (z @ matrix @ z) / (z @ z))
    with contextlib.redirect_stdout(io.StringIO()):
        fit = spreg.ML_Lag(y[:, None], x, dw["N"])
    assert_allclose(fit.predy[:, 0], fit.x @ fit.betas[:-1, 0] + fit.rho * matrix @ y)


def test_weights_pickle_and_draw(columbus, columbus_w):
    dw = pickle.loads(pickle.dumps(aniso.AxisWeights(columbus_w, columbus)))
    drawn = [len(lines.get_segments()) for lines in dw.plot().collections]
    assert drawn == [dw.sparse(name).nnz for name in dw.names]
    fourier = aniso.FourierWeights(columbus_w, columbus)
    assert len(fourier.plot().collections[0].get_segments()) == sum(drawn)
