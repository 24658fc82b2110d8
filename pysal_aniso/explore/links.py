"""Links between units, sorted into classes and handed out a block at a time."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso.geometry.compass import wedge_of
from pysal_aniso.geometry.locations import Locations

BLOCK_LINKS = 2**19  # about the most links held at once


class LinkBlock(NamedTuple):
    """Every link that leaves the units ``first <= unit < last``."""

    first: int
    last: int
    origins: np.ndarray
    targets: np.ndarray
    classes: np.ndarray


class LinkSource(Protocol):
    """A source of links. It numbers the units so that near ones are consecutive."""

    order: np.ndarray  # the caller's position of each unit
    classes: int
    symmetric: bool

    def per_unit(self) -> float:
        """Roughly the work for one unit, in plain links."""

    def blocks(self, first: int, last: int) -> Iterator[LinkBlock]:
        """The links that leave a range of units."""


class AxisLinks:
    """Other links with each class split into q axes, the first centred on west-east."""

    def __init__(
        self,
        links: LinkSource,
        locations: Locations,
        labels: pd.Index,
        q: int,
        strict: bool,
    ) -> None:
        self.order, self.symmetric = links.order, links.symmetric
        self.classes = links.classes * q
        self._links, self._q, self._strict = links, q, strict
        self._locations = Locations(locations.xy[links.order], locations.frame)
        self._labels = labels[links.order]

    def per_unit(self) -> float:
        return 5 * self._links.per_unit()  # a bearing is the dearer part

    def blocks(self, first: int, last: int) -> Iterator[LinkBlock]:
        return map(self._split, self._links.blocks(first, last))

    def _split(self, block: LinkBlock) -> LinkBlock:
        q, (origins, targets, classes) = self._q, block[2:]
        # Taken from the same end, a link and its reverse cannot round apart.
        ends = np.minimum(origins, targets), np.maximum(origins, targets)
        bearings = self._locations.bearings(*ends)
        lost = np.isnan(bearings)
        axes = wedge_of(np.where(lost, 0, bearings), -90 / q, 180 / q, q)
        if lost.any():
            if self._strict:
                refuse_coincident(
                    self._locations, self._labels, np.array(ends)[:, lost]
                )
            # A link with no bearing counts in every axis.
            copies = np.where(lost, q, 1)
            origins, targets, classes, axes = (
                np.repeat(a, copies) for a in (origins, targets, classes, axes)
            )
            axes[np.repeat(lost, copies)] = np.tile(np.arange(q), lost.sum())
        classes = (axes * self._links.classes + classes).astype(np.int32)
        return LinkBlock(block.first, block.last, origins, targets, classes)


def refuse_coincident(locations: Locations, labels: pd.Index, ends: np.ndarray) -> None:
    """Of these pairs (2 x m). Antipodes pass, since they do lie in every direction."""
    stacked = np.unique(ends.T[locations.coincide(*ends)], axis=0)
    if len(stacked):
        pairs = ", ".join(f"({some(labels[pair])})" for pair in stacked[:5])
        raise ValueError(
            "Some units are at the same location, so their pair has no bearing; "
            f"for example {pairs}. Merge or move them, or pass "
            "coincident='directionless' to count such pairs in every direction."
        )
