"""The order in which blocks are visited, and where their panels lie meanwhile.

A block trades only with its ancestors. So a walk of the tree needs room for one path at
a time, which stays in cache, and not for a second factor. A large tree is cut in two
halves that share only the *top*, the path through the cut. The cut depends on the
pattern alone, so results do not depend on the number of threads.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso._kernels.threads import one_blas_thread, together

_WORTH_A_THREAD = 3e6  # nanoseconds


class Schedule:
    """Steps are ``~s`` on entering block s, and ``s`` on leaving it."""

    def __init__(
        self, parent: np.ndarray, sizes: np.ndarray, costs: np.ndarray
    ) -> None:
        count = len(parent)
        parent, low = _nest(parent)
        numbers, cut = np.arange(count), _cut(low, costs)
        is_top = (low < cut) & (numbers >= cut)
        top, rest = numbers[is_top], numbers[~is_top]
        self.shared = int(sizes[top].sum())
        self.place = _stack(parent, sizes, is_top, self.shared)
        self.span = int((self.place + sizes).max())
        # A block is entered just before its first descendant, and after its ancestors.
        steps = np.concatenate([~rest[::-1], rest])
        times = np.concatenate([low[rest[::-1]], rest])
        steps = steps[np.argsort(times, kind="stable")]
        self.halves = np.split(steps, [2 * cut]) if cut else [steps]
        self._down, self._up = ~top[::-1], top

    def room(self, layers: int, sides: int) -> np.ndarray:
        """Panels by half, by layer, and by lower or upper."""
        return np.empty((len(self.halves), layers, sides, self.span))

    def walk(
        self,
        visit: Callable[[np.ndarray, np.ndarray], Any],
        room: np.ndarray,
        read: int,
    ) -> list[Any]:
        """The results of ``visit(steps, panels)`` on each part of the tree.

        Blocks read their ancestors in the first ``read`` layers, and add to them in the
        others.
        """
        if len(room) == 1:
            return [visit(self.halves[0], room[0])]
        first, second = room[..., : self.shared]
        results = [visit(self._down, room[0])]
        second[:read], second[read:] = first[:read], 0
        with one_blas_thread():
            results += together(*map(partial, [visit] * 2, self.halves, room))
        with np.errstate(all="ignore"):  # a half may have met a failed pivot
            first[read:] += second[read:]
        return [*results, visit(self._up, room[0])]


def _cut(low: np.ndarray, costs: np.ndarray) -> int:
    """How many blocks the first half has; zero if a second thread would not pay."""
    before, count = np.cumsum(costs) - costs, len(costs)
    top = np.cumsum(np.bincount(low + 1, costs, count + 1))[:count] - before
    total = costs.sum()
    times = np.maximum(before + top, total - before)
    cut = int(times.argmin())
    return cut if total > _WORTH_A_THREAD and times[cut] < 0.8 * total else 0


@kernel
def _nest(parent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A tree with the same ancestors or more, whose subtrees are runs; their starts."""
    count = len(parent)
    outer, low = np.full(count, -1, np.int32), np.empty(count, np.int64)
    for s in range(count):
        low[s] = s
    for s in range(count):
        child = s - 1
        while child >= low[s]:
            outer[child], child = s, low[child] - 1
        low[s] = child + 1
        if parent[s] >= 0:
            low[parent[s]] = min(low[parent[s]], low[s])
    return outer, low


@kernel
def _stack(
    parent: np.ndarray, sizes: np.ndarray, is_top: np.ndarray, shared: int
) -> np.ndarray:
    """Each panel follows its parent's, and the whole top comes first."""
    place = np.empty(len(parent), np.int64)
    for s in range(len(parent) - 1, -1, -1):
        above = parent[s]
        if above >= 0 and is_top[above] == is_top[s]:
            place[s] = place[above] + sizes[above]
        else:
            place[s] = 0 if is_top[s] else shared
    return place
