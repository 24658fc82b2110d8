"""The family of matrices A(r) = I - sum r_j W_j on one pattern."""

from contextlib import suppress
from typing import Any

import numpy as np

from pysal_aniso._kernels.compiling import FEW_UNITS

from .dense import DenseFactor
from .factor import BlockFactor, Factor, PivotedFactor
from .pattern import Pattern
from .term_matrices import TermMatrices

_EIGENVALUES_UP_TO, _WORTH_KEEPING = 300, 10_000  # units
_TRACES, _MOST_KEPT = ("logdet", "traces", "products", "cross_products"), 200


class System(TermMatrices):
    """Terms W_j, with the factors of A(r) and the test of which r are admissible.

    The admissible region is the connected set around r = 0 where A is not singular.
    """

    def __init__(self, pattern: Pattern, values: np.ndarray) -> None:
        super().__init__(pattern, values)
        self._latest: Factor | None = None
        self._traces: dict[bytes, dict[str, Any]] = {}  # of earlier factors, by r
        self._kind = DenseFactor if self.n <= FEW_UNITS else BlockFactor

    def __getstate__(self) -> dict[str, Any]:
        return {"pattern": self.pattern, "values": self.values}

    def __setstate__(self, state: dict[str, Any]) -> None:
        System.__init__(self, **state)

    def release(self) -> None:
        """Free the factor that is kept for reuse."""
        self._drop_latest()
        if "elimination" in vars(self):
            self.elimination.release()

    def _drop_latest(self) -> None:
        self._keep_traces()
        self._latest = None

    def _keep_traces(self) -> None:
        """Those of the latest factor. They are small, and cost more than it does."""
        latest = self._latest
        if latest is not None and latest.positive and self.n > _WORTH_KEEPING:
            if len(self._traces) >= _MOST_KEPT:
                self._traces = {}
            found = vars(latest)
            kept = {name: found[name] for name in _TRACES if name in found}
            self._traces[latest.r.tobytes()] = kept

    def factor(self, r: np.ndarray, origin: np.ndarray | None = None) -> Factor | None:
        """Factorise A(r), or return None if r lies outside the admissible region.

        Positive pivots mark the region exactly when S has no negative entry or is
        similar to a symmetric matrix. Otherwise it can reach further, which is looked
        into if ``origin``, an admissible point, is given: r is then admissible if no
        A on the way to it is singular.
        """
        latest = self._latest
        if latest is not None and latest.r.tobytes() == r.tobytes():
            return latest
        latest = None  # so that two factors are never held at once
        self._drop_latest()
        r = np.array(r, dtype=float)
        quick = self._kind(self, r, positive=True)
        if quick.complete and (self.root is not None or quick.is_stable()):
            latest = quick
        elif origin is not None and not self._pivots_decide(r):
            latest = self._any_factor(r)
            if latest is None or not latest.positive or self._crosses(origin, r):
                return None
        if latest is not None:
            vars(latest).update(self._traces.get(r.tobytes(), {}))
        self._latest = latest
        return latest

    def determinant(
        self, r: np.ndarray, origin: np.ndarray | None = None
    ) -> tuple[float, np.ndarray] | None:
        """log det A(r) and the traces, as by ``factor``, which may then be spared.

        Two forms of one model climb by the same steps, but for rounding.
        """
        self._keep_traces()
        if earlier := self._traces.copy():
            gaps = r - np.frombuffer(b"".join(earlier)).reshape(-1, self.m)
            at = np.abs(gaps).max(axis=1).argmin()
            kept, gap = list(earlier.values())[at], gaps[at]
            is_same = "traces" in kept and (np.abs(gap) <= 1e-12 * np.abs(r)).all()
            if is_same and self._pivots_decide(r):
                return kept["logdet"] - kept["traces"] @ gap, kept["traces"]
        factor = self.factor(r, origin)
        return None if factor is None else (factor.logdet, factor.traces)

    def known_factor(self, r: np.ndarray) -> Factor:
        """Factorise A at a point already known to be admissible."""
        factor = self.factor(r, origin=r)
        if factor is None:
            raise np.linalg.LinAlgError("I - S is singular at these coefficients.")
        return factor

    def admissible(self, r: np.ndarray) -> bool:
        """Whether no A on the way from 0 to r is singular."""
        if self.bound(r) < 1 - 1e-12:
            return True
        origin = np.zeros(self.m)
        factor = self.factor(r, origin)
        if factor is None or (
            isinstance(factor, BlockFactor | DenseFactor) and factor.smallest < 1e-11
        ):
            return False
        return self._pivots_decide(r) or not self._crosses(origin, r)

    def _pivots_decide(self, r: np.ndarray) -> bool:
        return self.root is not None or bool((self.values @ r >= 0).all())

    def _any_factor(self, r: np.ndarray) -> Factor | None:
        quick = self._kind(self, r, positive=False)
        if quick.complete and quick.is_stable():
            return quick
        with suppress(RuntimeError):  # exactly singular
            return PivotedFactor(self, r)
        return None

    def _crosses(self, origin: np.ndarray, r: np.ndarray) -> bool:
        """Whether A is singular somewhere between two points where it is not."""
        if np.array_equal(origin, r):
            return False
        if self.n <= _EIGENVALUES_UP_TO:
            ends = self.operator(origin).toarray(), self.operator(r).toarray()
            ratios = np.linalg.eigvals(np.linalg.solve(*ends))
            return bool(((ratios.real <= 0) & (np.abs(ratios.imag) < 1e-9)).any())
        # Too large for eigenvalues: look for a change of sign on the way.
        for share in np.linspace(1, 0, 17)[1:-1]:
            factor = self._any_factor(origin + share * (r - origin))
            if factor is None or not factor.positive:
                return True
        return False
