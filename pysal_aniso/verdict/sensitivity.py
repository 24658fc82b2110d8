"""The verdict under other weights, and each model's own answer."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse, spatial

from pysal_aniso._display import p_cell
from pysal_aniso._kernels.threads import one_blas_thread, together
from pysal_aniso._warnings import Message
from pysal_aniso.geometry.compass import axis_name
from pysal_aniso.geometry.locations import Locations
from pysal_aniso.inputs.neighbours import as_neighbours
from pysal_aniso.regression.evidence.evidence import Evidence
from pysal_aniso.regression.evidence.map_terms import FEW_DIRECTIONS, MapTerms
from pysal_aniso.regression.inference.hypotheses import LEVEL
from pysal_aniso.weights.terms import placed

_COUNTS = 6, 12  # of neighbours
_TIES = 9  # further places that are looked at, in case they are as near


def sensitivity(evidence: Evidence) -> pd.DataFrame:
    """One row a set of weights: the verdict, its axis, and three tests' p-values."""
    locations = evidence.terms.locations
    counts = [count for count in _COUNTS if len(locations) > 4 * count]
    points = locations.cartesian()
    nearest = spatial.KDTree(points).query(
        points, min(_COUNTS[-1] + _TIES, len(points))
    )
    with one_blas_thread():
        found = together(*(partial(_linked, locations, *nearest, k) for k in counts))
        del nearest
        others = {f"{k} nearest": t for k, t in zip(counts, found) if t is not None}
        decided = evidence.with_neighbours([*others.values()]) if others else []
    rows = [_row(own) for own in (evidence, *decided)]
    return pd.DataFrame(rows, pd.Index(["as used", *others], name="weights"))


def _row(evidence: Evidence) -> dict[str, float]:
    return {
        "p_value": evidence.p_value,
        "axis": np.nan if evidence.axis is None else evidence.axis.angle,
        "p_error": evidence.links_p_value(lag=0),
        "p_lag": evidence.links_p_value(lag=1),
        "p_field": evidence.scales["field"].p_value,
    }


def dissenters(table: pd.DataFrame) -> list[str]:
    """The weights in that table which give another answer than those that were used."""
    rejects = table["p_value"] < LEVEL
    return list(table.index[rejects != rejects.iloc[0]])


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """That table, in words."""
    shown = table.drop(columns="axis").map(p_cell)
    if shown["p_lag"].equals(shown["p_error"]):  # as without regressors
        shown = shown.drop(columns="p_lag").rename(columns={"p_error": "Lag or error"})
    if table["axis"].notna().any():
        shown.insert(1, "Axis", table["axis"].map(axis_name, na_action="ignore"))
    heads = {"p_value": "Verdict", "p_error": "Error model", "p_lag": "Lag model"}
    shown = shown.rename(columns=heads | {"p_field": "Field"})
    return shown.rename_axis("Neighbours")


def _linked(
    locations: Locations, gaps: np.ndarray, near: np.ndarray, count: int
) -> MapTerms | None:
    """Each place with so many of the ``near`` ones; None if they lie along one line.

    Ties count too, since breaking them would build a direction into a grid.
    """
    n, gaps, near = len(near), gaps[:, : count + _TIES], near[:, : count + _TIES]
    inside = gaps <= 1.001 * gaps[:, [count]]
    inside &= near != np.arange(n)[:, None]
    starts = np.append(0, inside.sum(axis=1).cumsum())
    matrix = sparse.csr_array((np.ones(starts[-1]), near[inside], starts), (n, n))
    links = as_neighbours(matrix, ids=locations.index).standardised()
    try:
        return MapTerms(placed(links, locations, "directionless", "label"), False)
    except ValueError as error:
        if Message.of(error).topic != FEW_DIRECTIONS.topic:
            raise
        return None
