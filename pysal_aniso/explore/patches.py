"""Rings that hold thousands of neighbours, summed over pairs of patches.

Patches are the aligned runs of 1, 2, 4, ... units in their compact order, numbered as
in ``lags``: 2p and 2p + 1 are the halves of p. Two patches are linked as wholes if all
their pairs are in one class. Where the edge of a class runs between those pairs, the
wider patch is halved until both are small, and then their centres decide. So each pair
of units is in one class at most, and is in it both ways.
"""

import numpy as np

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso._kernels.simd import helper
from pysal_aniso.geometry.compass import EDGE_TOLERANCE

from .lags import CARRIED, COLUMNS, branch_length, four_count, patch_row, spare_row
from .rings import RingLinks

# Two patches are small if their radii add up to no more than these shares of their
# distance and of the width of a ring, and at the edge of an axis, of their distance.
OF_DISTANCE, OF_WIDTH, OF_DISTANCE_BY_AXIS = 0.15, 0.5, 0.25
_OUTSIDE, _INSIDE, _UNDECIDED = range(3)

_Disc = tuple[float, float, float, float]  # a centre and a radius


class PatchLinks:
    """Equal rings from zero, each split into q axes, as links between patches."""

    symmetric = True

    def __init__(self, rings: RingLinks, q: int, spherical: bool) -> None:
        self.order, self.classes = rings.order, rings.classes * q
        self._patches, self._chords = _patches(rings.points), rings.chords
        self._axes = q, spherical
        self._root = 4 * branch_length(len(self.order))  # units in the largest patch

    def per_unit(self) -> float:
        """Roughly the links of one unit, on a large map."""
        return 50.0 * self._axes[0]

    def covers(self, first: int, last: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """As ``lags.cover``, for each largest patch that starts among these units."""
        starts = range(-(-first // self._root) * self._root, last, self._root)
        return [
            _cover(self._patches, self._chords, *self._axes, start, self._root, group)
            for start in starts
            for group in range(self.classes)
        ]


def _patches(points: np.ndarray) -> np.ndarray:
    """A row a patch: the three coordinates of its centre, its radius and its units."""
    n, leaves = len(points), 4 * four_count(len(points))
    patches = np.zeros((2 * leaves, 5))
    for level in range((4 * branch_length(n)).bit_length()):
        starts, owners = np.arange(0, n, 1 << level), np.arange(n) >> level
        sizes = np.diff(starts, append=n)
        # From the first unit, so that units at one place have a radius of exactly zero.
        steps = points - points[starts][owners]
        means = np.add.reduceat(steps, starts) / sizes[:, None]
        away = np.linalg.norm(steps - means[owners], axis=1)
        patches[(leaves + starts) >> level] = np.column_stack(
            [points[starts] + means, np.maximum.reduceat(away, starts), sizes]
        )
    return patches


@kernel
def _cover(
    patches: np.ndarray,
    chords: np.ndarray,
    q: int,
    spherical: bool,
    first: int,
    root: int,
    group: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The lags in one class of the ``root`` units from ``first``, depth first."""
    axis, ring = divmod(group, len(chords) - 1)
    edges = chords[ring] if ring else -1.0, chords[ring + 1], OF_WIDTH * chords[1]
    middle, half = np.pi * axis / q - EDGE_TOLERANCE, np.pi / (2 * q)
    wedge = np.cos(middle), np.sin(middle), np.cos(half), np.sin(half)
    leaves, top = len(patches) // 2, int(np.log2(root) + 0.5)
    # What the patch at each level leaves to its halves, and the neighbours that it has.
    waiting, held = np.empty((top + 2, leaves), np.int32), np.zeros(top + 2, np.int64)
    held[top + 1], found = leaves >> top, np.zeros(top + 2, np.int64)
    for at in range(leaves >> top):
        waiting[top + 1, at] = (leaves >> top) + at
    stack, rows = np.empty(2 * leaves, np.int32), np.empty(2 * leaves, np.uint32)
    lags, count, filled = np.empty((2 * root, COLUMNS), np.int32), 0, 0
    unit, level = first, top
    while unit < first + root and patches[leaves + unit, 4]:
        if filled + leaves + 2 > len(rows):
            rows = np.concatenate((rows, rows))
        own, start, left = (leaves + unit) >> level, filled, 0
        height, found[level] = held[level + 1], found[level + 1]
        for at in range(height):
            stack[at] = waiting[level + 1, at]
        here = _patch(patches, own)
        if found[level]:
            rows[filled], filled = 2 * spare_row(level + 1, leaves), filled + 1
        while height:
            height -= 1
            other = stack[height]
            if other == own and level:
                waiting[level, left], waiting[level, left + 1] = 2 * own, 2 * own + 1
                left += 2 * (2 * here[3] > edges[0])
            if other == own or not patches[other, 4]:
                continue
            there = _patch(patches, other)
            place = _place(here, there, edges, wedge, q, spherical)
            if place == _INSIDE:
                rows[filled], filled = 2 * patch_row(other, leaves), filled + 1
                found[level] += int(patches[other, 4])
            elif place == _OUTSIDE:
                continue
            elif there[3] > here[3] or (there[3] == here[3] and other > own):
                stack[height], stack[height + 1] = 2 * other, 2 * other + 1
                height += 2
            else:
                waiting[level, left], left = other, left + 1
        held[level] = left
        if found[level]:
            rows[filled], filled = 0, filled + (filled & 1)  # rows are read in pairs
            size = CARRIED if left else int(patches[own, 4])
            row = spare_row(level, leaves) if left else patch_row(own, leaves)
            lag = unit, group, found[level], (filled - start) // 2, size, row
            for column in range(COLUMNS):
                lags[count, column] = lag[column]
            count += 1
        if left:
            level -= 1
        else:
            unit += 1 << level
            while level < top and not unit >> level & 1:
                level += 1
    return lags[:count].copy(), rows[:filled]


@helper
def _patch(patches: np.ndarray, at: int) -> _Disc:
    return patches[at, 0], patches[at, 1], patches[at, 2], patches[at, 3]


@helper
def _place(
    here: _Disc,
    there: _Disc,
    edges: tuple[float, float, float],
    wedge: tuple[float, float, float, float],
    q: int,
    spherical: bool,
) -> int:
    """Whether the pairs of two patches count as in a class."""
    inner, outer, widest = edges
    east, north, up = there[0] - here[0], there[1] - here[1], there[2] - here[2]
    blur = here[3] + there[3]
    distance = np.sqrt(east * east + north * north + up * up)
    if distance - blur > outer or distance + blur <= inner:
        return _OUTSIDE
    whole = distance + blur <= outer and distance - blur > inner
    decided = whole or blur <= min(OF_DISTANCE * distance, widest)
    inside = inner < distance <= outer
    if q > 1:
        if spherical:  # at the midpoint, where north turns fast near a pole
            x, y, z = there[0] + here[0], there[1] + here[1], there[2] + here[2]
            flat = np.hypot(x, y) + 1e-100
            east, outward = (north * x - east * y) / flat, (east * x + north * y) / flat
            north = (up * flat - outward * z) / np.hypot(flat, z)
            blur *= 1 + distance / flat
        cos, sin, cos_half, sin_half = wedge
        along, across = abs(east * cos + north * sin), abs(north * cos - east * sin)
        depth = along * sin_half - across * cos_half  # inside the nearer edge
        if depth < -blur:
            return _OUTSIDE
        decided &= (
            depth >= blur or blur <= min(OF_DISTANCE_BY_AXIS, sin_half) * distance
        )
        inside &= depth >= 0
    return (_INSIDE if inside else _OUTSIDE) if decided else _UNDECIDED
