"""The robust test on links for a panel, with the null of ``link_moments``.

The products of linked units' innovations then have a mean of zero, whatever their
variances, and so has a unit's product with a lag of the mean. Summed over time, they
allow for any serial correlation, and those of different pairs are uncorrelated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pysal_aniso.regression.design.within import Within
from pysal_aniso.sparse.rank import independent_columns
from pysal_aniso.sparse.small_matrices import compress
from pysal_aniso.sparse.system import System

from .link_moments import root_of
from .link_terms import LinkTerms


class Products(NamedTuple):
    """Sums over the periods."""

    of_links: np.ndarray
    # In a lag model: units x terms, for the lags of the mean under some terms.
    with_lags: Callable[[System], np.ndarray] | None = None


def null_products(
    links: LinkTerms, y: np.ndarray, x: np.ndarray, within: Within, is_lag: bool
) -> Products:
    """Fit the null by its own moments to demeaned units x periods (x regressors)."""
    null, (n, t), w = links.null, y.shape, links.terms.neighbours.matrix

    def long(values: np.ndarray) -> np.ndarray:
        return within.project(values).reshape(n * t, -1)

    own = long(np.dstack([x, (w @ x.reshape(n, -1)).reshape(x.shape)]))
    sizes = np.linalg.norm(own, axis=0)
    basis = np.linalg.qr(own[:, independent_columns(own, sizes, 1e-7)])[0]

    def left(values: np.ndarray) -> np.ndarray:
        return (values := long(values)) - basis @ (basis.T @ values)

    lagged = np.dstack([y, *null.lags(y)]) / y.std()
    columns, ends = left(lagged), (links.origins, links.targets)
    # The period effects give each product a negative mean.
    shared = np.einsum("aq,aq->a", *(within.basis[end] for end in ends))
    shared /= n - within.rank
    wide, squares = columns.reshape(n, -1), columns.T @ columns
    forms = np.array([columns.T @ (m @ wide).reshape(n * t, -1) for m in null.terms])
    forms += np.multiply.outer(shared @ null.values, squares)
    forms = np.tensordot(links.mixing[: null.m, : null.m].T, forms, 1)
    s = root_of((forms + forms.transpose(0, 2, 1)) / 2)[0]
    errors = (columns @ np.append(1, -s)).reshape(n, t)
    products = shared * np.sum(errors**2)
    for period in np.ascontiguousarray(errors.T):
        products += period[ends[0]] * period[ends[1]]
    if not (is_lag and basis.size):
        return Products(products)

    mean = direct = within.project(lagged @ np.append(1, -s)) - errors
    most = 1 / null.bound(np.eye(null.m)[0])
    rho = np.clip(null.values.sum(axis=0) @ s / w.sum(), -most, most)
    for _ in range(6):  # any function of the regressors will do, so a short series does
        mean = direct + rho * (w @ mean)

    def with_lags(system: System) -> np.ndarray:
        lags = left(within.lags(system, mean)).reshape(n, t, -1)
        return np.einsum("at,atj->aj", errors, lags)

    return Products(products, with_lags)


def statistic_of(links: LinkTerms, products: Products) -> tuple[float, int]:
    """Chi-squared and its df: the tested terms' sums, net of those of the null's."""
    directions, null = links.directions[:, links.visible], links.null
    values = np.hstack([null.values, links.contrasts @ directions])
    parts = links.pairs @ (values * products.of_links[:, None])
    if (with_lags := products.with_lags) is not None:
        of_units = np.hstack([with_lags(null), with_lags(links.tested) @ directions])
        parts = np.vstack([parts, links.places @ of_units])
    size = np.linalg.norm(parts, axis=0).max()
    kept = independent_columns(parts, np.full(parts.shape[1], size), 1e-6)
    # What each column in turn adds to a regression of ones on them.
    sums = compress(np.column_stack([parts[:, kept], np.ones(len(parts))]))[:, -1]
    tested = sums[kept[: null.m].sum() : kept.sum()]
    return float(tested @ tested), len(tested)
