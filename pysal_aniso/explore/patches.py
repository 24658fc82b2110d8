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

from .lags import CARRIED, COLUMNS, branch_length, four_count
from .rings import RingLinks

# Two patches are small if their radii add up to no more than these shares of their
# distance and of the width of a ring,
OF_DISTANCE, OF_WIDTH = 0.1, 0.5
# (with no axes to tell apart, more of the distance where a unit has so many neighbours)
OF_DISTANCE_IF_CROWDED, CROWDED = 0.15, 100_000
# and neither holds more than this share of a unit's neighbours. A town may be small
# beside a ring, but it holds too many pairs to be placed as a whole.
OF_NEIGHBOURS, OF_NEIGHBOURS_BY_AXIS = 1 / 1500, 1 / 3000
MOST_EXACT = 6000  # neighbours of a unit, up to which patches would save little time
_OUTSIDE, _INSIDE, _UNDECIDED = range(3)

_Patch = tuple[float, float, float, float, float]  # its centre, radius and units
_Small = tuple[float, float, float]  # the most: share of the distance, radii, units


class PatchLinks:
    """Equal rings from zero, each split into q axes, as links between patches."""

    symmetric = True

    def __init__(self, rings: RingLinks, q: int, spherical: bool) -> None:
        self.order, self.classes = rings.order, rings.classes * q
        self._patches, self._chords = _patches(rings.points), rings.chords
        self._q, self._spherical, self._neighbours = q, spherical, rings.per_unit()
        share = OF_NEIGHBOURS if q == 1 else OF_NEIGHBOURS_BY_AXIS
        self._units = share * self._neighbours  # in a small patch
        is_loose = q == 1 and self._neighbours > CROWDED
        self._of_distance = OF_DISTANCE_IF_CROWDED if is_loose else OF_DISTANCE
        self._root = 4 * branch_length(len(self.order))  # units in the largest patch

    def per_unit(self) -> float:
        """Roughly the work for one unit, in plain links."""
        return 20 * self._q + self._neighbours / max(self._units, 2) ** 2

    def covers(self, first: int, last: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """As ``lags.cover``, for each largest patch that starts among these units."""
        starts = range(-(-first // self._root) * self._root, last, self._root)
        return [
            _cover(
                self._patches,
                self._chords,
                small=(self._of_distance, OF_WIDTH * self._chords[1], self._units),
                q=self._q,
                spherical=self._spherical,
                first=start,
                root=self._root,
                group=group,
            )
            for start in starts
            for group in range(self.classes)
        ]


def _patches(points: np.ndarray) -> np.ndarray:
    """A row a patch: the three coordinates of its centre, its radius and its units."""
    n, leaves = len(points), 4 * four_count(len(points))
    patches, columns = np.zeros((2 * leaves, 5)), points.T.copy()
    for level in range((4 * branch_length(n)).bit_length()):
        starts = np.arange(0, n, 1 << level)
        sizes = np.diff(starts, append=n)
        # From the first unit, so that units at one place have a radius of exactly zero.
        steps = columns - columns[:, starts].repeat(sizes, axis=1)
        means = np.add.reduceat(steps, starts, axis=1) / sizes
        steps -= means.repeat(sizes, axis=1)
        radii = np.sqrt(np.maximum.reduceat((steps**2).sum(axis=0), starts))
        found = *(columns[:, starts] + means), radii, sizes
        patches[(leaves + starts) >> level] = np.column_stack(found)
    return patches


@kernel
def _cover(
    patches: np.ndarray,
    chords: np.ndarray,
    small: _Small,
    q: int,
    spherical: bool,
    first: int,
    root: int,
    group: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The lags in one class of the ``root`` units from ``first``, depth first.

    A patch takes as neighbours the patches that are in the class as wholes, and leaves
    those that are undecided to its halves. It carries its sum so far down to them, in
    the spare row of its level.
    """
    axis, ring = divmod(group, len(chords) - 1)
    edges = chords[ring] if ring else -1.0, chords[ring + 1]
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
            rows[filled], filled = 2 * (2 * leaves + level + 1), filled + 1
        while height:
            height -= 1
            other = stack[height]
            if other == own and level:
                waiting[level, left], waiting[level, left + 1] = 2 * own, 2 * own + 1
                left += 2 * (2 * here[3] > edges[0])
            if other == own or not patches[other, 4]:
                continue
            there = _patch(patches, other)
            place = _place(here, there, small, edges, wedge, q, spherical)
            if place == _INSIDE:
                rows[filled], filled = 2 * other, filled + 1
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
            row = 2 * leaves + level if left else own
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
def _patch(patches: np.ndarray, at: int) -> _Patch:
    return (
        patches[at, 0],
        patches[at, 1],
        patches[at, 2],
        patches[at, 3],
        patches[at, 4],
    )


@helper
def _place(
    here: _Patch,
    there: _Patch,
    small: _Small,
    edges: tuple[float, float],
    wedge: tuple[float, float, float, float],
    q: int,
    spherical: bool,
) -> int:
    """Whether the pairs of two patches count as in a class."""
    (of_distance, widest, most), (inner, outer) = small, edges
    east, north, up = there[0] - here[0], there[1] - here[1], there[2] - here[2]
    blur = here[3] + there[3]
    distance = np.sqrt(east * east + north * north + up * up)
    if distance - blur > outer or distance + blur <= inner:
        return _OUTSIDE
    whole = distance + blur <= outer and distance - blur > inner
    few = max(here[4], there[4]) <= most
    decided = whole or (few and blur <= min(of_distance * distance, widest))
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
        narrow = few and blur <= min(of_distance, sin_half) * distance
        decided &= depth >= blur or narrow
        inside &= depth >= 0
    return (_INSIDE if inside else _OUTSIDE) if decided else _UNDECIDED
