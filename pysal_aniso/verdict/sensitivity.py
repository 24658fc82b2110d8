"""The verdict under other weights, and each model's own answer."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse, spatial

from pysal_aniso._display import p_cell
from pysal_aniso._kernels.threads import together
from pysal_aniso.geometry.compass import axis_name
from pysal_aniso.geometry.locations import Locations
from pysal_aniso.inputs.neighbours import as_neighbours
from pysal_aniso.regression.evidence.decision import Decision
from pysal_aniso.weights.terms import Terms, placed


def sensitivity(
    evidence: Decision,
    locations: Locations,
    under: Callable[[list[Terms]], Iterable[Decision]],
) -> pd.DataFrame:
    """One row a set of weights: the verdict, its axis, and three tests' p-values."""
    counts = [count for count in (6, 12) if len(locations) > 4 * count]
    weights = together(*(partial(_nearest, locations, count) for count in counts))
    names = [f"{count} nearest" for count in counts]
    # A panel's decisions are large, so each is dropped before the next is made.
    rows = [_row(evidence), *map(_row, under(weights))]
    return pd.DataFrame(rows, pd.Index(["as used", *names], name="weights"))


def _row(decision: Decision) -> dict[str, float]:
    row = {
        "p_value": decision.p_value,
        "axis": np.nan if decision.axis is None else decision.axis.angle,
        "p_error": decision.links_p_value(lag=0),
        "p_lag": decision.links_p_value(lag=1),
    }
    if "field" in decision.scales:
        row["p_field"] = decision.scales["field"].p_value
    return row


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


def _nearest(locations: Locations, count: int) -> Terms:
    """Ties count too, since breaking them would build a direction into a grid."""
    points, n = locations.cartesian(), len(locations)
    gaps, near = spatial.KDTree(points).query(points, min(count + 9, n))
    inside = gaps <= 1.001 * gaps[:, [count]]
    inside &= near != np.arange(n)[:, None]
    starts = np.append(0, inside.sum(axis=1).cumsum())
    matrix = sparse.csr_array((np.ones(starts[-1]), near[inside], starts), (n, n))
    links = as_neighbours(matrix, ids=locations.index).standardised()
    return placed(links, locations, "directionless", "label")
