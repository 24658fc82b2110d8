"""Terms in groups, each with its own strength: regions, or the entries of a dict."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from pysal_aniso._display import some
from pysal_aniso._warnings import AnisoWarning, Caution
from pysal_aniso.sparse.system import System

from .divisions import Division
from .words import AngleNames

SMALL_REGION = 50  # units


@dataclass(frozen=True, eq=False)
class Grouped(Division):
    """One division for each group. Isotropy lets the groups differ in strength."""

    parts: dict[Hashable, Division]
    regional: bool  # cut from one set of weights by their rows; else given one by one
    shares: list[float] = field(default_factory=list)  # of all the weight
    sizes: list[int] = field(default_factory=list)  # units that have links

    varies = True

    @classmethod
    def of(cls, parts: dict[Hashable, Division], regional: bool) -> Self:
        names = [name for item in parts.items() for name in grouped_names(*item)]
        if len(set(names)) < len(names):
            raise ValueError(
                f"The labels {some(parts)} give two terms the same name. Rename them."
            )
        return cls(names, parts, regional)

    @property
    def spans(self) -> dict[Hashable, slice]:
        """The terms of each group."""
        ends = np.cumsum([0, *(len(p.names) for p in self.parts.values())]).tolist()
        return dict(zip(self.parts, map(slice, ends, ends[1:])))

    def keeping(self, kept: Iterable[bool]) -> Self:
        marks = np.array(list(kept))
        parts = {
            label: self.parts[label].keeping(marks[span])
            for label, span in self.spans.items()
            if marks[span].any()
        }
        return self.of(parts, self.regional)

    def measured(self, system: System) -> Self:
        weights, rows = np.abs(system.values @ self.nested).T, system.pattern.rows
        sizes = [len(np.unique(rows[own > 0])) for own in weights]
        shares = weights.sum(axis=1) / (weights.sum() or 1)
        return replace(self, shares=shares.tolist(), sizes=sizes)

    @property
    def cautions(self) -> list[Caution]:
        small = [
            name for name, size in zip(self.parts, self.sizes) if size < SMALL_REGION
        ]
        fact = (
            f"The regions {some(small, 12)} have fewer than {SMALL_REGION} units with"
            " neighbours, so their coefficients are imprecise, and tests that include"
            " them are approximate."
        )
        caution = Caution(AnisoWarning, fact, "Merge them with others.")
        return [caution] if small and self.regional else []

    @property
    def is_cut(self) -> bool:
        return self.regional

    @property
    def words(self) -> AngleNames:
        """Those of the first group that has angles."""
        angular = (part.words for part in self.parts.values() if part.shape)
        return next(angular, super().words)

    @property
    def entries(self) -> list[slice]:
        return list(self.spans.values())

    @property
    def whole(self) -> np.ndarray:
        return self.nested.sum(axis=1)

    @property
    def average(self) -> np.ndarray:
        parts = zip(self.shares, self.parts.values(), strict=True)
        return np.concatenate([share * part.average for share, part in parts])

    @property
    def nested(self) -> np.ndarray:
        return block_diag(*(part.nested for part in self.parts.values()))

    @property
    def nested_names(self) -> list[str]:
        return list(map(str, self.parts))

    @property
    def isotropy(self) -> np.ndarray:
        return block_diag(*(part.isotropy for part in self.parts.values()))

    @property
    def symmetry(self) -> np.ndarray | None:
        rows = [
            part.symmetry if len(part.names) > 1 else np.empty((0, 1))
            for part in self.parts.values()
        ]
        return None if any(own is None for own in rows) else block_diag(*rows)

    def rank_scale(self, values: np.ndarray) -> np.ndarray:
        spans = self.spans.items()
        return np.concatenate(
            [self.parts[k].rank_scale(values[:, s]) for k, s in spans]
        )


def grouped_names(label: Hashable, part: Division) -> list[str]:
    """As spreg names regimes. A plain entry of a dict keeps its key."""
    return [f"{label}_{name}" for name in part.names] if part.shape else part.names
