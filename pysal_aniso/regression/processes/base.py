"""What every spatial process shares.

Each says that C (y - K X beta) is white noise of variance sigma2, for a *filter* C and
a *multiplier* K that depend on the spatial coefficients r. It holds no data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.sparse import csr_array

from pysal_aniso._warnings import Caution
from pysal_aniso.sparse.small_matrices import block_diagonal
from pysal_aniso.sparse.system import System
from pysal_aniso.weights.terms import Terms

from .multipliers import Multiplier
from .reach import reach


@dataclass(frozen=True, eq=False)
class Determinant:
    """The part ``power * log det(I - sign * S)`` of log det C."""

    system: System
    span: slice  # its coefficients within r
    power: float = 1.0
    sign: float = 1.0


class Process:
    """A process fills in the methods of the first section."""

    title: ClassVar[str]
    roles: ClassVar[tuple[str, ...]]  # "lag" or "error", for each block of weights
    sign: ClassVar[float] = 1.0  # of the coefficient under positive dependence
    takes_unit_free: ClassVar[bool] = False
    needs_centring: ClassVar[bool] = False  # to be unit-free, beside the row sums
    has_local_filter: ClassVar[bool] = True  # whether ``filter`` is ``local_filter``
    multiplier_type: ClassVar[type[Multiplier]] = Multiplier
    constant = 0.0  # a part of log det C that does not depend on r

    def __init__(self, blocks: list[Terms]) -> None:
        self.n, self.blocks = blocks[0].n, blocks
        self.systems = [block.system for block in blocks]
        ends = np.cumsum([0, *map(len, blocks)]).tolist()
        self.spans, self.m = list(map(slice, ends, ends[1:])), ends[-1]
        self.multiplier = self.multiplier_type(self.systems[0])
        self.determinants = self.define_determinants()
        # The coefficients of the nested model, as coefficients of all terms.
        self.embedding = block_diagonal([block.division.nested for block in blocks])
        self.is_directional = self.m > self.embedding.shape[1]

    # What a process defines.

    def define_determinants(self) -> list[Determinant]:
        return [
            Determinant(system, span) for system, span in zip(self.systems, self.spans)
        ]

    def filter(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        """C v, or C' v."""
        raise NotImplementedError

    def unfilter(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        """inv(C) v, or inv(C') v."""
        raise NotImplementedError

    def covariance_traces(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With D_j = -dC/dr_j inv(C): tr(D_j), and tr(D_i D_j) + tr(D_i' D_j)."""
        raise NotImplementedError

    def mean_slopes(self, r: np.ndarray, trend: np.ndarray) -> np.ndarray | None:
        """C dE[y]/dr as columns, for the trend X beta; None if that is zero."""
        return None

    def precision(self, r: np.ndarray) -> csr_array | None:
        """C'C, where that is sparse."""
        return None

    def response(self, r: np.ndarray, shock: np.ndarray) -> np.ndarray:
        """How y answers a shock to the innovations."""
        return self.unfilter(r, shock)

    def innovations(self, r: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """What is left of y less its mean once the dependence is filtered out."""
        return self.filter(r, deviations)

    def local_filter(self, r: np.ndarray, v: np.ndarray) -> np.ndarray:
        """C v, for the C whose innovations each belong to their own unit."""
        return self.filter(r, v)

    def uneven_unfilter(
        self,
        r: np.ndarray,
        spreads: np.ndarray,
        v: np.ndarray,
        transposed: bool = False,
    ) -> np.ndarray:
        """``unfilter``, where each unit's error has its own relative spread.

        The spreads scale the innovations or, if those belong to no one unit, y itself.
        Transposing reverses the order of the two steps.
        """
        if self.has_local_filter != transposed:
            return self.unfilter(r, (spreads * v.T).T, transposed)
        return (spreads * self.unfilter(r, v, transposed).T).T

    def cautions(self) -> list[Caution]:
        return []

    # What follows from it.

    @cached_property
    def isotropic(self) -> Self:
        """The nested process without directions."""
        if not self.is_directional:
            return self
        return type(self)([block.isotropic for block in self.blocks])

    @cached_property
    def isotropy(self) -> np.ndarray:
        """Rows that are zero under isotropy."""
        return block_diagonal([block.division.isotropy for block in self.blocks])

    @property
    def symmetry(self) -> np.ndarray | None:
        """Rows that are zero under symmetry; None if opposites are not defined."""
        parts = [block.division.symmetry for block in self.blocks]
        known = [part for part in parts if part is not None]
        return block_diagonal(known) if len(known) == len(parts) else None

    @property
    def is_even(self) -> bool:
        """Whether every term treats opposite directions alike."""
        return self.symmetry is not None and not len(self.symmetry)

    def mean(self, r: np.ndarray, trend: np.ndarray) -> np.ndarray:
        """K times the trend X beta, or times any columns."""
        return self.multiplier.apply(r[self.spans[0]], trend)

    def admissible(self, r: np.ndarray) -> bool:
        return all(d.system.admissible(d.sign * r[d.span]) for d in self.determinants)

    def near_boundary(self, r: np.ndarray, margin: float = 1 / 99) -> bool:
        """Whether slightly larger coefficients would leave the admissible region."""
        for part in self.determinants:
            own = part.sign * r[part.span]
            larger = own * (1 + margin)
            if (
                part.system.bound(larger) >= 1
                and part.system.factor(larger, own) is None
            ):
                return True
        return False

    def reach(self, r: np.ndarray) -> float:
        """Below 1 inside the admissible region. It needs no factor."""
        return max(reach(d.system, d.sign * r[d.span]) for d in self.determinants)

    def preparations(self) -> list[Callable[[], object]]:
        """Work for ``covariance_traces`` that can be done while r is being found."""
        return []

    def release(self) -> None:
        """Free the factors that are kept for reuse."""
        for system in self.systems + self.isotropic.systems:
            system.release()
