"""Conditioning on neighbours as a sparse matrix, for work that needs its weights."""

import numpy as np
from scipy.sparse import csr_array

from .conditionals import NUGGET, by_chunks, conditionals
from .conditioning import offsets_from
from .correlation import spline_table
from .likelihood import metric_of


def filter_weights(
    neighbours: np.ndarray,
    offsets: np.ndarray,
    theta: np.ndarray,
    smoothness: float,
    parameters: int,
    nugget_shares: np.ndarray | None = None,
) -> np.ndarray:
    """The weights that make each place's innovation, with its own last.

    The first axis has the weights, and then minus their slopes by each of the first
    ``parameters``. ``nugget_shares`` multiply the nugget of each place.
    """
    size, count = neighbours.shape
    # The kernel filters columns of data. Those of the identity give its weights.
    identity = np.column_stack([np.eye(count + 1), np.ones(count + 1)])
    model = metric_of(theta), theta[NUGGET], spline_table(smoothness), parameters
    weights = np.empty((1 + parameters, size, count + 1))

    def fill(rows: slice) -> None:
        near = neighbours[rows]
        own, data = np.tile(identity[-1], (len(near), 1)), identity
        slots: np.ndarray = np.arange(count)
        if nugget_shares is not None:  # each neighbourhood needs rows of its own
            data = np.tile(identity[:-1], (len(near), 1))
            own[:, -1], data[:, -1] = nugget_shares[rows], nugget_shares[near].ravel()
            slots = np.arange(near.size).reshape(near.shape)
        slots = np.where(near < 0, -1, slots)
        found = conditionals(own, data, slots, offsets[rows], *model)
        weights[0, rows] = found.innovations.T
        weights[1:, rows] = found.slopes.transpose(0, 2, 1)

    by_chunks(fill, size)
    return weights


def neighbour_weights(
    theta: np.ndarray,
    smoothness: float,
    *,
    targets: np.ndarray,
    target_shares: np.ndarray,
    sources: np.ndarray,
    source_shares: np.ndarray,
    neighbours: np.ndarray,
    radius: float,
) -> tuple[csr_array, np.ndarray]:
    """The weights that predict each target from its neighbours, and the error's spread.

    Targets and sources are ``cartesian`` points, each with a share of the nugget.
    ``neighbours`` lists sources, or -1 for none. The field has a variance of 1.
    """
    size, count = neighbours.shape
    model = metric_of(theta), theta[NUGGET], spline_table(smoothness)
    # The kernel filters columns of data, and those of the identity give its weights.
    shares, kind = np.unique(source_shares, return_inverse=True)
    identity = np.tile(np.eye(count), (len(shares), 1))
    identity = np.column_stack([identity, shares.repeat(count)])
    weights, spread = np.empty((size, count)), np.empty(size)

    def fill(rows: slice) -> None:
        near = neighbours[rows]
        slots = np.where(near < 0, -1, count * kind[near] + np.arange(count))
        own = np.column_stack([np.zeros(near.shape), target_shares[rows]])
        offsets = offsets_from(targets[rows], sources[near], radius)
        found = conditionals(own, identity, slots, offsets, *model, 0)
        weights[rows] = -(found.innovations * found.spread).T
        spread[rows] = found.spread

    by_chunks(fill, size)
    present = neighbours >= 0
    starts = np.append(0, np.cumsum(present.sum(axis=1)))
    entries = weights[present], neighbours[present], starts
    return csr_array(entries, shape=(size, len(sources))), spread
