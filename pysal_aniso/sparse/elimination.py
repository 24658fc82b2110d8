"""The numeric kernels, run over a schedule, and the memory that they use."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pysal_aniso._limits import budget

from . import numeric
from .symbolic import Analysis, Entries


class Spares(NamedTuple):
    """Fresh memory is slow, so that of earlier calls is used again."""

    stores: list[np.ndarray]
    rooms: list[np.ndarray]

    def release(self) -> None:
        self.stores.clear()
        self.rooms.clear()


class Elimination:
    """For the matrices with entries ``values @ r``. Symmetric ones have one side."""

    def __init__(
        self,
        analysis: Analysis,
        entries: Entries,
        values: np.ndarray,
        sides: int,
        spares: Spares | None = None,
    ) -> None:
        self.analysis, self.values, self._sides = analysis, values, sides
        self._layout = analysis.blocks, entries
        self.spares = spares or Spares([], [])

    def release(self) -> None:
        self.spares.release()

    def _run(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        work = np.empty(self.analysis.workspace)
        return kernel(*self._layout, work, *arguments)

    def _walk(self, visit: Callable[..., Any], read: int, added: int) -> list[Any]:
        analysis, layers = self.analysis, read + added
        spare = self.spares.rooms if layers == 1 else []
        try:
            room = spare.pop()
        except IndexError:
            room = analysis.schedule.room(layers, self._sides)
        results = analysis.schedule.walk(visit, room, read)
        spare.append(room)
        return results

    def factorise(
        self, r: np.ndarray, unit: float, positive: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The panels of that matrix plus ``unit`` I, and the pivots if none failed."""
        try:
            store = self.spares.stores.pop()
        except IndexError:
            store = np.empty(self._sides * self.analysis.size)
        pivots = np.empty(len(self.analysis.order))
        arguments = self.values, r, unit, positive, store, pivots
        visit = partial(self._run, numeric.factorise, *arguments)
        complete = all(self._walk(visit, 0, 1))
        return store, pivots if complete else None

    def invert(self, store: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse at each entry's transpose, and its diagonal, by block."""
        found = np.empty(len(self.values)), np.empty(len(self.analysis.order))
        self._walk(partial(self._run, numeric.select_inverse, store, *found), 1, 0)
        return found

    def second_traces(self, store: np.ndarray) -> np.ndarray:
        """tr(Z B_i Z B_j), for the inverse Z and each column of values as a B."""
        m, schedule = self.values.shape[1], self.analysis.schedule
        each = 8 * self._sides * schedule.span * len(schedule.halves)
        most = int(min(budget() / 2, 6e9) // each) - 1

        def visit(terms: np.ndarray, *part: np.ndarray) -> np.ndarray:
            traces = np.zeros((len(terms), len(terms)))
            self._run(numeric.second_traces, self.values, terms, store, traces, *part)
            return traces

        def among(terms: np.ndarray) -> np.ndarray:
            parts = self._walk(partial(visit, terms), 1, len(terms))
            return np.sum(parts, axis=0)

        if max(most, 2) >= m:
            return among(np.arange(m))
        groups = np.array_split(np.arange(m), -(-m // max(most // 2, 1)))
        products = np.empty((m, m))
        for at, first in enumerate(groups):
            for second in groups[at + 1 :]:
                both = np.concatenate([first, second])
                products[np.ix_(both, both)] = among(both)
        return products
