"""What each pair of neighbours says about the axis, summed in small patches.

A pair gives c e_a e_b, where c is its (cos2, sin2) less what the plain weights and link
length explain nearby. For independent errors these have mean zero and are
uncorrelated, whatever the variances.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pysal_aniso.regression.inference.link_terms import LinkTerms
from pysal_aniso.sparse.system import System

from .patches import Patches

_LEAST_LEFT = 0.1  # of an axis's square nearby, for it to count as more than length
_FAINT = 0.005  # of the plain weights' square: an axis with less has no links
_LOCAL_TERMS = 3  # the plain weights, and two functions of length
_STEPS = 20  # of a walk that averages squared errors; fewer shrink the estimates


class Sums(NamedTuple):
    """One row a patch or a window, in the frame (cos2, sin2)."""

    score: np.ndarray
    variance: np.ndarray
    information: np.ndarray  # how the score's mean moves with the local coefficients


class OneAxis(LinkTerms):
    """The same links, under a null that has one axis for the whole map."""

    def __init__(self, links: LinkTerms) -> None:
        self.terms, self.pairs, self.trend = links.terms, links.pairs, links.trend
        self.origins, self.targets = links.origins, links.targets
        self.contrasts = np.empty((len(links.origins), 0))
        plain = np.linalg.norm(links.null.values[:, 0])
        self._frame = links.directions[:, links.visible] * plain
        axes = links.tested.values @ self._frame
        self.null = System(links.null.pattern, np.hstack([links.null.values, axes]))

    def axis(self, s: np.ndarray) -> np.ndarray:
        """The coefficients of (cos2, sin2), from those of the null's terms."""
        return self._frame @ s[-self._frame.shape[1] :]


class Contributions:
    """All that local moments need of a map, for any data. Each place has one unit.

    ``hidden`` is the share of places around which some axis is left out.
    """

    def __init__(self, links: LinkTerms) -> None:
        assert links.terms.locations is not None
        self.links, self.patches = links, Patches(links.terms.locations)
        one = links.pairs.indices[links.pairs.indptr[:-1]]
        self._ends = links.origins[one], links.targets[one]
        weights = abs(links.terms.neighbours.matrix)
        weights = weights + weights.T
        # A walk that sometimes stays put does not alternate on a rook grid.
        weights += sparse.diags_array(np.maximum(weights.sum(axis=1) / 3, 1e-300))
        self._walk = sparse.diags_array(1 / weights.sum(axis=1)) @ weights
        self._patch = np.minimum(*(self.patches.of[end] for end in self._ends))
        shape = len(self.patches), len(one)
        self._by_patch = sparse.csr_array(
            (np.ones(len(one)), (self._patch, np.arange(len(one)))), shape=shape
        )
        self._contrasts, hidden = self._beyond_length()
        self.hidden = float(np.average(hidden, weights=self.patches.counts))
        self.information = self._squares(self._contrasts)

    def _beyond_length(self) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's contrast, and the patches around which some axis has none.

        The regression is local, as strength and the effect of length may be.
        """
        links, patches = self.links, self.patches
        seen = np.linalg.qr(links.directions[:, links.visible])[0]
        null = links.pairs @ links.null.values[:, :_LOCAL_TERMS]
        tested, m = links.pairs @ links.tested.values @ seen, null.shape[1]
        own = self._squares(np.hstack([null, tested]))
        gram = np.tensordot(patches.windows(patches.reach[:, None]), own, 1)
        gram /= gram[:, :1, :1]
        slopes = np.linalg.solve(gram[:, :m, :m] + 1e-8 * np.eye(m), gram[:, :m, m:])
        whole = gram[:, m:, m:]
        left, axes = np.linalg.eigh(whole - gram[:, m:, :m] @ slopes)
        kept = left > _LEAST_LEFT * ((whole @ axes * axes).sum(axis=1) + _FAINT)
        keeping = (axes * kept[:, None]) @ axes.transpose(0, 2, 1)
        beyond = tested - np.einsum("pm,pmk->pk", null, slopes[self._patch])
        contrasts = np.einsum("pk,pkl->pl", beyond, keeping[self._patch])
        return contrasts @ seen.T, kept.sum(axis=1) < 2

    def _squares(self, parts: np.ndarray) -> np.ndarray:
        """The outer products of the pairs' rows, summed in each patch."""
        rows = [self._by_patch @ (parts * column[:, None]) for column in parts.T]
        return np.stack(rows, axis=1)

    def _products(self, errors: np.ndarray) -> np.ndarray:
        """Errors count by their size among neighbours, so no region drowns the rest."""
        variances = errors**2
        for _ in range(_STEPS):
            variances = self._walk @ variances
        errors = errors / np.sqrt(variances + 1e-4 * variances.mean())
        a, b = self._ends
        return errors[a] * errors[b] / errors.var()

    def sums(self, errors: np.ndarray) -> Sums:
        parts = self._contrasts * self._products(errors)[:, None]
        return Sums(self._by_patch @ parts, self._squares(parts), self.information)

    def excess(self, errors: np.ndarray) -> np.ndarray:
        """The dependence left around each patch, as of row-standardised weights."""
        plain = self.links.pairs @ self.links.null.values[:, 0]
        plain *= len(errors) / plain.sum()
        windows = self.patches.windows(np.median(self.patches.bandwidths))
        score, information = (
            windows @ (self._by_patch @ (plain * factor))
            for factor in (self._products(errors), plain)
        )
        return score / information
