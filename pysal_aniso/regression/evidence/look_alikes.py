"""Isotropic samples that have the data's own innovations, with random signs."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from pysal_aniso._kernels.simd import TILE
from pysal_aniso._kernels.threads import one_blas_thread, together

from .map_terms import HUGE_MAP
from .null_model import NullModel
from .resistant import local_spread

Summary = TypeVar("Summary")


class LookAlikes:
    """They come in blocks of columns. The signs are the same in every call.

    With ``even_spread`` each innovation is first divided by the spread around it, so
    that no region drowns the rest. ``observed`` is the data, treated alike.
    """

    def __init__(self, null: NullModel, even_spread: bool = True) -> None:
        self._null, best, n = null, null.best, len(null.y)
        errors = best.innovations(null.y)
        if even_spread and not null.knows_variances:
            spread = local_spread(null.terms.walk, errors, steps=8)
            errors = (errors / spread).clip(-4, 4) * errors.std()
        self.observed = best.colour(errors[:, None])
        # Residuals are smaller than the errors that they stand for.
        self._errors = errors / np.sqrt(1 - np.minimum((best.basis**2).sum(1), 0.9))
        self._width = TILE * (1 if n > HUGE_MAP else 2 if n > 5000 else 25)

    def summaries(
        self, summarise: Callable[[np.ndarray], Summary], draws: int, done: int = 0
    ) -> list[Summary]:
        """Of each block that is needed to reach ``draws``, after ``done`` of them."""

        def of_block(number: int) -> Summary:
            return summarise(self._block(number))

        numbers = range(done // self._width, -(-draws // self._width))
        with one_blas_thread():  # the blocks keep every core busy
            return together(*(partial(of_block, number) for number in numbers))

    def _block(self, number: int) -> np.ndarray:
        shape = len(self._errors), self._width
        flips = np.random.default_rng(number).integers(2, size=shape, dtype=bool)
        errors = self._errors[:, None]
        signed = np.where(flips.take(self._null.sign_order, axis=0), -errors, errors)
        return self._null.best.colour(signed)
