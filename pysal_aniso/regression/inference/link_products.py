"""The robust test on links for a panel, with the null of ``link_moments``.

The products of linked units' innovations then have a mean of zero, whatever their
variances, and so has a unit's product with a lag of the mean. Summed over time, they
allow for any serial correlation, and those of different pairs are uncorrelated.
"""

import numpy as np

from pysal_aniso.regression.design.within import Within
from pysal_aniso.sparse.rank import independent_columns
from pysal_aniso.sparse.small_matrices import compress
from pysal_aniso.sparse.system import System

from .link_moments import root_of
from .link_terms import LinkTerms


class PanelMoments:
    """The null fitted by its moments, to demeaned units x periods (x regressors)."""

    def __init__(
        self, links: LinkTerms, y: np.ndarray, x: np.ndarray, within: Within
    ) -> None:
        self.links, self._within, null = links, within, links.null
        self._w = w = links.terms.neighbours.matrix
        own = np.dstack([x, (w @ x.reshape(len(x), -1)).reshape(x.shape)])
        own = within.project(own).reshape(y.size, -1)
        kept = independent_columns(own, np.linalg.norm(own, axis=0), 1e-7)
        self._basis = np.linalg.qr(own[:, kept])[0]
        self._lagged = within.project(np.dstack([y, *null.lags(y)]) / y.std())
        self._columns = self._left(self._lagged)
        # The period effects give each product a negative mean.
        ends = within.basis[links.origins], within.basis[links.targets]
        self._shared = np.einsum("aq,aq->a", *ends) / (len(y) - within.rank)
        mixing = links.mixing[: null.m, : null.m]
        self._forms_of_null = self._forms(null)
        self.s, self._solved = root_of(np.tensordot(mixing.T, self._forms_of_null, 1))
        self.errors = (self._columns @ np.append(1, -self.s)).reshape(y.shape)

    def _left(self, values: np.ndarray) -> np.ndarray:
        """What the regressors leave, with a row for each unit and period."""
        values = values.reshape(len(self._basis), -1)
        return values - self._basis @ (self._basis.T @ values)

    def _forms(self, system: System) -> np.ndarray:
        """Each term's moment is (1, -s)' form (1, -s)."""
        columns = self._columns
        wide = columns.reshape(system.n, -1)
        lags = ((term @ wide).reshape(columns.shape) for term in system.terms)
        forms = np.array([columns.T @ own for own in lags])
        forms += np.multiply.outer(self._shared @ system.values, columns.T @ columns)
        return (forms + forms.transpose(0, 2, 1)) / 2

    def _mean(self) -> np.ndarray:
        """Any function of the regressors is a valid instrument, so a series does."""
        null, w = self.links.null, self._w
        mean = direct = self._lagged @ np.append(1, -self.s) - self.errors
        most = 1 / null.bound(np.eye(null.m)[0])
        rho = np.clip(null.values.sum(axis=0) @ self.s / w.sum(), -most, most)
        for _ in range(6):
            mean = direct + rho * (w @ mean)
        return mean

    def statistic(self, is_lag: bool) -> tuple[float, int]:
        """Chi-squared and its df. Only in a lag model does a term move the mean."""
        links, errors, null = self.links, self.errors, self.links.null
        directions = links.directions[:, links.visible]
        if not directions.size:
            return 0.0, 0
        products = self._shared * np.sum(errors**2)
        for period in np.ascontiguousarray(errors.T):
            products += period[links.origins] * period[links.targets]
        parts, combination = pair_parts(links, products), np.append(1, -self.s)
        tested = self._forms(System(null.pattern, links.contrasts @ directions))
        slopes = 2 * (np.vstack([self._forms_of_null, tested]) @ combination)[:, 1:]
        if is_lag and self._basis.size:
            z = self._left(self._within.lags(links.tested, self._mean()) @ directions)
            slopes[null.m :] += z.T @ self._columns[:, 1:]
            of_units = np.einsum("at,atj->aj", errors, z.reshape(*errors.shape, -1))
            of_places = np.pad(links.places @ of_units, ((0, 0), (null.m, 0)))
            parts = np.vstack([parts, of_places])
        if not self._solved:
            return sums_squared(parts, null.m)
        # Neyman's C(alpha) allows for the error in s.
        shares = np.linalg.lstsq(slopes[: null.m].T, slopes[null.m :].T, rcond=1e-10)[0]
        size = float(np.linalg.norm(parts[:, 0]))
        return sums_squared(parts[:, null.m :] - parts[:, : null.m] @ shares, 0, size)


def pair_parts(links: LinkTerms, products: np.ndarray) -> np.ndarray:
    """Each pair's part of the moments of the null's terms, and then of the tested."""
    tested = links.contrasts @ links.directions[:, links.visible]
    return links.pairs @ (np.hstack([links.null.values, tested]) * products[:, None])


def sums_squared(parts: np.ndarray, given: int, size: float = 0) -> tuple[float, int]:
    """Chi-squared and df of the columns' sums, net of those of the first ``given``.

    A column counts if it is more than rounding beside ``size``, or beside the others.
    """
    size = np.linalg.norm(parts, axis=0).max(initial=size)
    kept = independent_columns(parts, np.full(parts.shape[1], size), 1e-6)
    # What each column in turn adds to a regression of ones on them.
    sums = compress(np.column_stack([parts[:, kept], np.ones(len(parts))]))[:, -1]
    tested = sums[kept[:given].sum() : kept.sum()]
    return float(tested @ tested), len(tested)
