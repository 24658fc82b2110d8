"""Variograms along four axes, with the envelope that isotropy allows."""

import numpy as np
import pandas as pd
from scipy import sparse

from pysal_aniso._kernels.simd import TILE
from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso.geometry.compass import wedge_of
from pysal_aniso.regression.evidence.evidence import Evidence
from pysal_aniso.regression.evidence.look_alikes import LookAlikes, Samples
from pysal_aniso.regression.evidence.map_terms import LARGE_MAP
from pysal_aniso.regression.evidence.null_model import MapNull
from pysal_aniso.regression.results.variogram import sampled_pairs
from pysal_aniso.sparse.many_columns import times

_BINS, _PAIRS, _FEWEST_PAIRS, _DRAWS = 8, 150_000, 15, 200


def envelope_variogram(evidence: Evidence) -> pd.DataFrame:
    """The first axis is the verdict's, if it has one, and else west to east.

    Look-alikes say how far each axis may stray from the mean over all axes. The
    envelope puts that around the data's own mean, so a misfit in distance is no fault.
    """
    null, found = evidence.null, evidence.axis
    assert isinstance(null, MapNull)
    first_axis, reach = 0.0 if found is None else found.angle, _reach(evidence)
    order, locations = null.places.order, null.places.locations
    first, second = (
        order[end] for end in sampled_pairs(locations.take(order), reach, _PAIRS)
    )
    distance = locations.distances(first, second)
    # Equal distances, as on a grid, must not fall on both sides of an edge.
    ring = np.minimum(distance / reach * _BINS + 1e-6, _BINS - 1).astype(int)
    bearings = np.nan_to_num(locations.bearings(first, second))
    cell = wedge_of(bearings, first_axis - 22.5, 45, 4) * _BINS + ring
    rows = np.arange(len(cell), dtype=np.int32)
    summing = sparse.csr_array(
        (np.ones(len(rows)), (cell.astype(np.int32), rows)), (4 * _BINS, len(rows))
    )
    ends = rows.repeat(2), np.column_stack([first, second]).astype(np.int32).ravel()
    differences = sparse.csr_array(
        (np.tile([1.0, -1.0], len(rows)), ends), (len(rows), len(order))
    )

    def halved_squares(samples: Samples) -> np.ndarray:
        values = null.residuals(samples.values)
        parts = np.split(values, range(TILE, values.shape[1], TILE), axis=1)
        sums = [times(summing, times(differences, part) ** 2) for part in parts]
        return np.hstack(sums).T / 2

    draws = _DRAWS if len(order) <= LARGE_MAP else _DRAWS // 2
    with one_blas_thread():
        samples = LookAlikes(null, even_spread=False)
        observed = halved_squares(samples.observed)
        sums = np.vstack([observed, *samples.summaries(halved_squares, draws)])
    null.release()

    pairs = np.bincount(cell, minlength=4 * _BINS)
    kept = np.flatnonzero(pairs >= _FEWEST_PAIRS)
    semivariance = sums[:, kept] / pairs[kept]
    overall = np.reshape(sums, (-1, 4, _BINS)).sum(axis=1)[:, kept % _BINS]
    overall /= pairs.reshape(4, _BINS).sum(axis=0)[kept % _BINS]
    logs = np.log(np.maximum(semivariance / overall, 1e-12))[1:]
    centre, spread = logs.mean(axis=0), logs.std(axis=0) + 1e-9
    # All of a look-alike's points are inside 95 times in 100.
    widest = np.quantile((np.abs(logs - centre) / spread).max(axis=1, initial=0), 0.95)
    columns = {
        "axis": (first_axis + 45 * (kept // _BINS)) % 180,
        "distance": (summing @ distance)[kept] / pairs[kept],
        "pairs": pairs[kept],
        "semivariance": semivariance[0],
        "lower": overall[0] * np.exp(centre - widest * spread),
        "upper": overall[0] * np.exp(centre + widest * spread),
    }
    return pd.DataFrame(columns)


def _reach(evidence: Evidence) -> float:
    """Well past the scales that show an axis, but within half of the map."""
    places = evidence.null.places
    shown = [evidence.scales[name].distance for name in evidence.clear]
    wanted = max(7 * places.spacing, 2.5 * max(shown, default=0))
    return min(wanted, 1.1 * places.radius)
