"""The verdict under other weights, and each model's own answer."""

import numpy as np
import pandas as pd
from scipy import sparse, spatial

from pysal_aniso.geometry.compass import axis_name
from pysal_aniso.geometry.locations import Locations
from pysal_aniso.inputs.neighbours import as_neighbours
from pysal_aniso.weights.terms import Terms, placed

from .evidence import Evidence, Survey


def sensitivity(evidence: Evidence) -> pd.DataFrame:
    """One row a set of weights: the verdict, its axis, and three tests' p-values."""
    locations, others = evidence.survey.locations, {"as used": evidence}
    for count in 6, 12:
        if len(locations) > 4 * count:
            survey = Survey(_nearest(locations, count))
            other = Evidence(survey, evidence.y, evidence.x, evidence.field)
            others[f"{count} nearest"] = other
    rows = [
        {
            "verdict": e.p_value,
            "axis": None if e.axis is None else axis_name(e.axis.angle),
            "error model": e.moments.test(lag=0).p_value,
            "lag model": e.moments.test(lag=1).p_value,
            "field": e.shape.p_value,
        }
        for e in others.values()
    ]
    return pd.DataFrame(rows, pd.Index(list(others), name="weights"))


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
