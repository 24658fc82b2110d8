"""Isotropic samples that have the data's own innovations, with random signs.

A unit has one sign for all its periods, which keeps any correlation over time.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array

from pysal_aniso._kernels.compiling import FEW_UNITS
from pysal_aniso._kernels.simd import TILE
from pysal_aniso._kernels.threads import one_blas_thread, together
from pysal_aniso.sparse.many_columns import column_forms, times

from .map_terms import HUGE_MAP, LARGE_MAP
from .null_model import NullModel
from .resistant import local_spread

Summary = TypeVar("Summary")
# Sums over pairs take n cubed steps and n squared floats, however many the periods.
_PAIRS_A_PERIOD, _MOST_FOR_PAIRS = 30_000, 2000


class Samples:
    """A block of samples. Each has as many columns of ``values`` as it has periods.

    A contrast is a sum of products of linear maps of the values, and these methods
    make such sums, one for each sample.
    """

    def __init__(self, values: np.ndarray, periods: int = 1) -> None:
        self.values, self.periods = values, periods

    def dots(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        by_column = np.einsum("ij,ij->j", left, right)
        return by_column.reshape(-1, self.periods).sum(axis=1)

    def forms(
        self, left: np.ndarray, links: csr_array, entries: np.ndarray, right: np.ndarray
    ) -> np.ndarray:
        """The ``dots`` of ``left`` with each of some matrices times ``right``.

        A row of ``entries`` has one matrix's values on the ``links``.
        """
        if len(left) <= FEW_UNITS or isinstance(self, PairedSamples):
            where = links.indices, links.indptr
            each = (csr_array((own, *where), links.shape) for own in entries)
            return np.array([self.dots(left, times(m, right)) for m in each])
        by_column = column_forms(left, links, entries, right)
        return by_column.reshape(len(entries), -1, self.periods).sum(axis=2)

    def dots_with(self, fixed: np.ndarray, right: np.ndarray) -> np.ndarray:
        """With each of some arrays of units by periods, which all samples share."""
        by_sample = right.reshape(len(right), -1, self.periods)[..., : fixed.shape[2]]
        return np.tensordot(by_sample, fixed, ((0, 2), (1, 2)))


class PairedSamples(Samples):
    """The same sums for a long panel, from each pair's products over all periods.

    A column of ``values`` is the response to one unit's innovation.
    """

    def __init__(self, values: np.ndarray, errors: np.ndarray, signs: np.ndarray):
        super().__init__(values, errors.shape[1])
        self._errors, self._products = errors, errors @ errors.T
        self._signs = signs.astype(float)

    def dots(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        by_pair = (left.T @ right) * self._products
        return np.einsum("ij,ij->j", self._signs, by_pair @ self._signs)

    def dots_with(self, fixed: np.ndarray, right: np.ndarray) -> np.ndarray:
        by_unit = ((right.T @ fixed) * self._errors).sum(axis=2)
        return (by_unit @ self._signs).T


class LookAlikes:
    """They come in blocks. The signs are the same in every call.

    With ``even_spread`` each innovation is first divided by the spread around it, so
    that no region drowns the rest. ``observed`` is the data, treated alike.
    """

    def __init__(self, null: NullModel, even_spread: bool = True) -> None:
        self._null, best, n = null, null.best, len(null.y)
        errors = best.innovations(null.y).reshape(n, -1)
        if even_spread and not null.knows_variances:
            sizes = np.sqrt(np.mean(errors**2, axis=1))
            spread = local_spread(null.terms.walk, sizes, steps=8)
            errors = (errors / spread[:, None]).clip(-4, 4) * errors.std()
        periods = errors.shape[1]
        self.observed = Samples(best.colour(errors), periods)
        # Residuals are smaller than the errors that they stand for.
        leverage = np.minimum((best.basis**2).sum(axis=1, keepdims=True), 0.9)
        self._errors = errors / np.sqrt(1 - leverage)
        self._by_pairs = (
            periods > 1 and n <= _MOST_FOR_PAIRS and n**2 < _PAIRS_A_PERIOD * periods
        )
        cost = n if self._by_pairs else errors.size
        self._width = TILE * (1 if cost > HUGE_MAP else 2 if cost > 5000 else 25)
        # How many show that there is no direction, how many measure a clear one, and
        # how many decide a close call.
        self.enough = 100 if cost > HUGE_MAP else int(np.clip(1e5 // cost, 200, 1000))
        first = 100 if n > LARGE_MAP else self.enough
        self.stages = sorted({first, self.enough, int(np.clip(3e6 // cost, 400, 2000))})
        if periods > 1 and not self._by_pairs:  # products are quick on whole tiles
            spare = -periods % TILE if periods > 3 * TILE else 0
            self._errors = np.pad(self._errors, [(0, 0), (0, spare)])
            self._width = TILE // int(np.gcd(periods + spare, TILE))

    def summaries(
        self, summarise: Callable[[Samples], Summary], draws: int, done: int = 0
    ) -> list[Summary]:
        """Of each block that is needed to reach ``draws``, after ``done`` of them."""
        colour, errors = self._null.best.colour, self._errors
        numbers = range(done // self._width, -(-draws // self._width))

        def of_block(number: int) -> Summary:
            signed = self._signs(number)[:, :, None] * errors[:, None]
            values = colour(signed.reshape(len(errors), -1))
            del signed
            return summarise(Samples(values, errors.shape[1]))

        with one_blas_thread():  # the blocks keep every core busy
            if self._by_pairs and numbers:
                signs, n = np.hstack([self._signs(at) for at in numbers]), len(errors)
                return [summarise(PairedSamples(colour(np.eye(n)), errors, signs))]
            return together(*(partial(of_block, number) for number in numbers))

    def _signs(self, number: int) -> np.ndarray:
        shape = len(self._errors), self._width
        flips = np.random.default_rng(number).integers(2, size=shape, dtype=bool)
        return 1 - 2 * flips.take(self._null.sign_order, axis=0).astype(np.int8)
