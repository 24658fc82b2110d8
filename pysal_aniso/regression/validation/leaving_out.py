"""The algebra of leaving units out: which regressors remain, and who goes together."""

from collections.abc import Callable

import numpy as np

from pysal_aniso.sparse.probes import unit_columns
from pysal_aniso.sparse.rank import independent_columns


def usable_columns(x: np.ndarray) -> np.ndarray:
    """Those that still add rank in a part of the data, which may lack a class."""
    spreads = np.linalg.norm(x - x.mean(axis=0), axis=0)
    sizes = np.maximum(spreads, 1e-3 * np.linalg.norm(x, axis=0))
    return independent_columns(x, sizes, 1e-10)


def can_predict(x: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The new rows in which the columns that x has lost follow the rest, as in x."""
    if (usable := usable_columns(x)).all():
        return np.ones(len(new), bool)
    sizes = np.abs(np.vstack([x, new])).max(axis=0) + 1e-300
    x, new = x / sizes, new / sizes
    rule = np.linalg.lstsq(x[:, usable], x[:, ~usable], rcond=None)[0]
    return (np.abs(new[:, ~usable] - new[:, usable] @ rule) < 1e-6).all(axis=1)


def shared_blocks(
    times: Callable[[np.ndarray], np.ndarray], place: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The units of each place that has several, and a matrix's entries among them."""
    units = np.flatnonzero(np.bincount(place)[place] > 1)
    if not len(units):
        return []
    units = units[np.argsort(place[units], kind="stable")]
    groups = np.split(units, np.flatnonzero(np.diff(place[units])) + 1)
    columns = (own for part in unit_columns(len(place), units) for own in times(part).T)
    return [(own, np.array([next(columns)[own] for _ in own])) for own in groups]
