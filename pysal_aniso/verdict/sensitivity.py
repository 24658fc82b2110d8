"""The verdict under other weights, and each model's own answer."""

import numpy as np
import pandas as pd
from scipy import sparse, spatial

from pysal_aniso._display import p_cell
from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._warnings import Message
from pysal_aniso.geometry.compass import axis_name
from pysal_aniso.inputs.neighbours import as_neighbours
from pysal_aniso.regression.evidence.contrasts import LinkContrasting
from pysal_aniso.regression.evidence.evidence import Evidence
from pysal_aniso.regression.evidence.map_terms import FEW_DIRECTIONS, MapTerms
from pysal_aniso.regression.evidence.null_model import NullModel
from pysal_aniso.regression.inference.hypotheses import LEVEL
from pysal_aniso.weights.terms import placed

_COUNTS = 6, 12  # of neighbours
_TIES = 9  # further places that are looked at, in case they are as near


def sensitivity(evidence: Evidence) -> pd.DataFrame:
    """One row a set of weights: the verdict, its axis, and three tests' p-values."""
    with one_blas_thread():
        others = _other_links(evidence.null)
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


def _other_links(null: NullModel) -> dict[str, LinkContrasting]:
    """One set at a time, since its terms take far more memory than its contrasts."""
    points, n = null.terms.locations.cartesian(), null.terms.plain.n
    gaps, near = spatial.KDTree(points).query(points, min(_COUNTS[-1] + _TIES, n))
    links = {k: _within(gaps, near, k) for k in _COUNTS if n > 4 * k}
    del gaps, near
    # The largest first, while little else is held.
    made = {k: _contrasting(null, links.pop(k)) for k in sorted(links, reverse=True)}
    return {f"{k} nearest": own for k in _COUNTS if (own := made.get(k)) is not None}


def _contrasting(null: NullModel, matrix: sparse.csr_array) -> LinkContrasting | None:
    """None if the links lie along one line, as among long plots."""
    locations = null.terms.locations
    links = as_neighbours(matrix, ids=locations.index).standardised()
    try:
        terms = MapTerms(placed(links, locations, "directionless", "label"), False)
    except ValueError as error:
        if Message.of(error).topic != FEW_DIRECTIONS.topic:
            raise
        return None
    return LinkContrasting(null, terms)


def _within(gaps: np.ndarray, near: np.ndarray, count: int) -> sparse.csr_array:
    """Binary links to so many of the ``near`` places.

    Ties count too, since breaking them would build a direction into a grid.
    """
    n, gaps, near = len(near), gaps[:, : count + _TIES], near[:, : count + _TIES]
    inside = gaps <= 1.001 * gaps[:, [count]]
    inside &= near != np.arange(n)[:, None]
    starts = np.append(0, inside.sum(axis=1).cumsum())
    return sparse.csr_array((np.ones(starts[-1]), near[inside], starts), (n, n))
