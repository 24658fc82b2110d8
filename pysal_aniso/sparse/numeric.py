"""Block factorisation, selected inversion, second derivatives and solves.

For a block with pivot part F11 and boundary parts F21 and F12, the lower panel ends
up holding P = inv(F11) above L = F21 P, and the upper panel U' = (P F12)'. Before
that, and for updates, entry (i, j) is in the lower panels if i >= j and in the upper
ones otherwise. A symmetric matrix has lower panels alone, which stand for both.
``steps`` and ``panels`` are those of one part of a ``Schedule``.
"""

from typing import Any

import numpy as np

from pysal_aniso._kernels.compiling import inner_kernel, kernel
from pysal_aniso._kernels.pointers import PLAIN, TRANSPOSED, at, gemm, subtract_four

from .symbolic import Blocks, Entries

_STRIP = 64  # columns at a time, when only half of a symmetric product is needed


@inner_kernel
def _copy(
    source: Any,
    source_step: int,
    target: Any,
    target_step: int,
    rows: int,
    columns: int,
) -> None:
    for j in range(columns):
        old, new = at(source, j * source_step), at(target, j * target_step)
        for i in range(rows):
            new[i] = old[i]


@inner_kernel
def _complete(lower: Any, upper: Any, height: int, k: int) -> None:
    """Put the whole of F11 in the lower panel."""
    for j in range(k):
        for i in range(j + 1, k):
            lower[j + i * height] = upper[i + j * height]


@inner_kernel
def _invert(block: Any, height: int, k: int, pivots: Any, column: Any) -> None:
    """Gauss-Jordan inversion in place, with the pivots of an LU factorisation."""
    for p in range(k):
        own = at(block, p * height)
        for i in range(k):
            column[i] = own[i]
        pivots[p] = column[p]
        scale = 1.0 / column[p]
        for j in range(k):
            other = at(block, j * height)
            multiple = other[p] * scale
            for i in range(0, k - 3, 4):
                subtract_four(at(other, i), multiple, at(column, i))
            for i in range(k - k % 4, k):
                other[i] -= multiple * column[i]
            other[p] = multiple
        for i in range(k):
            own[i] = -scale * column[i]
        own[p] = scale


@inner_kernel
def _product(
    left: Any,
    left_step: int,
    right: Any,
    right_step: int,
    b: int,
    k: int,
    keep: float,
    out: Any,
    half: bool,
) -> None:
    """out = left right' + keep out; only its lower triangle is sure if ``half``."""
    strip = _STRIP if half else b
    for j in range(0, b, strip):
        rows, columns, corner = b - j, min(strip, b - j), at(out, j + j * b)
        gemm(PLAIN, TRANSPOSED, rows, columns, k, 1.0, at(left, j), left_step,
             at(right, j), right_step, keep, corner, b)  # fmt: skip


@inner_kernel
def _scatter(
    update: Any,
    b: int,
    column_at: Any,
    relative_at: Any,
    relative: Any,
    lower: Any,
    upper: Any,
    symmetric: bool,
) -> None:
    """Subtract a b x b update of the boundary from the later panels."""
    for j in range(b):
        place, column = at(relative, relative_at[j]), at(lower, column_at[j])
        if symmetric:
            for i in range(j, b):
                column[place[i]] -= update[i + j * b]
        else:
            row = at(upper, column_at[j])
            for i in range(j, b):
                column[place[i]] -= update[i + j * b]
                row[place[i]] -= update[j + i * b]


@inner_kernel
def _gather(
    out: Any,
    b: int,
    column_at: Any,
    relative_at: Any,
    relative: Any,
    lower: Any,
    upper: Any,
) -> None:
    """Collect the b x b part of the inverse on a block's boundary."""
    for j in range(b):
        place = at(relative, relative_at[j])
        column, row = at(lower, column_at[j]), at(upper, column_at[j])
        for i in range(j, b):
            out[j + i * b] = row[place[i]]
            out[i + j * b] = column[place[i]]


# fmt: off
@inner_kernel
def _update_half(
    left: Any, right: Any, h: int, b: int, k: int, strip: Any,
    column_at: Any, relative_at: Any, relative: Any, room: Any,
) -> None:
    """Subtract the symmetric left right' from the later panels.

    A strip of it at a time stays in cache, where the whole would not.
    """
    for start in range(0, b, _STRIP):
        rows, width = b - start, min(_STRIP, b - start)
        gemm(PLAIN, TRANSPOSED, rows, width, k, 1.0, at(left, start), h,
             at(right, start), h, 0.0, strip, rows)
        for j in range(width):
            place = at(relative, relative_at[start + j] + start)
            column, update = at(room, column_at[start + j]), at(strip, j * rows)
            skipped = place[j] - j
            if place[rows - 1] - skipped == rows - 1:  # no gaps, so it vectorises
                for i in range(j, rows):
                    column[skipped + i] -= update[i]
            else:
                for i in range(j, rows):
                    column[place[i]] -= update[i]


@inner_kernel
def _times_half(
    right: Any, out: Any, h: int, b: int, k: int, strip: Any,
    column_at: Any, relative_at: Any, relative: Any, room: Any,
) -> None:
    """out = -Z22 right, for a symmetric Z22 that is collected a strip at a time."""
    for start in range(0, b, _STRIP):
        rows, width = b - start, min(_STRIP, b - start)
        for j in range(width):
            place = at(relative, relative_at[start + j] + start)
            column, own = at(room, column_at[start + j]), at(strip, j * rows)
            for i in range(j, width):
                own[i] = strip[j + i * rows] = column[place[i]]
            for i in range(width, rows):
                own[i] = column[place[i]]
        gemm(PLAIN, PLAIN, rows, k, width, -1.0, strip, rows, at(right, start), h,
             1.0 if start else 0.0, at(out, start), h)
        if rows > width:
            gemm(TRANSPOSED, PLAIN, width, k, rows - width, -1.0, at(strip, width),
                 rows, at(right, start + width), h, 1.0, at(out, start), h)


@inner_kernel
def _clear(blocks: Blocks, s: int, room: Any, shift: int) -> None:
    size, panel = blocks.offset[s + 1] - blocks.offset[s], at(room, blocks.place[s])
    for i in range(size):
        panel[i] = 0.0
    for i in range(size if shift else 0):
        panel[shift + i] = 0.0


@inner_kernel
def _open(
    blocks: Blocks, s: int, entries: Entries, values: np.ndarray, r: Any, unit: float,
    room: Any, shift: int,
) -> None:
    """Lay out block s of the matrix with entries ``values @ r``, plus ``unit`` I."""
    _clear(blocks, s, room, shift)
    k = blocks.first[s + 1] - blocks.first[s]
    h = k + blocks.row_start[s + 1] - blocks.row_start[s]
    for j in range(k):
        room[blocks.place[s] + j + j * h] = unit
    for e in range(entries.start[s], entries.start[s + 1]):
        total = 0.0
        for j in range(values.shape[1]):
            total += values[e, j] * r[j]
        room[entries.slots[e]] = total


@kernel
def factorise(
    blocks: Blocks, entries: Entries, work: np.ndarray, values: np.ndarray,
    r: np.ndarray, unit: float, positive: bool, store: np.ndarray, pivots: np.ndarray,
    steps: np.ndarray, panels: np.ndarray,
) -> bool:
    """Factorise into ``store``, without exchanging rows.

    Gives up at a pivot that is zero, or negative when ``positive`` is asked for.
    """
    first, offset, place, row_start, _, column_at, relative_at, relative = blocks
    symmetric, room = panels.shape[1] == 1, at(panels, 0)
    shift = 0 if symmetric else panels.shape[2]
    for s in steps:
        if s < 0:
            _open(blocks, ~s, entries, values, at(r, 0), unit, room, shift)
            continue
        k, b = first[s + 1] - first[s], row_start[s + 1] - row_start[s]
        h = k + b
        panel, mirror = at(room, place[s]), at(room, place[s] + shift)
        out = at(store, offset[s])
        _complete(panel, mirror, h, k)
        _invert(panel, h, k, at(pivots, first[s]), at(work, 0))
        for j in range(first[s], first[s + 1]):
            if not (pivots[j] > 0 or (pivots[j] < 0 and not positive)):
                return False
        _copy(panel, h, out, h, k, k)
        if b == 0:
            continue
        gemm(PLAIN, PLAIN, b, k, k, 1.0, at(panel, k), h, panel, h, 0.0, at(out, k), h)
        columns, places = at(column_at, row_start[s]), at(relative_at, row_start[s])
        if symmetric:
            _update_half(at(out, k), at(panel, k), h, b, k, at(work, 0),
                         columns, places, at(relative, 0), room)
            continue
        gemm(PLAIN, TRANSPOSED, b, k, k, 1.0, at(mirror, k), h, panel, h,
             0.0, at(out, offset[-1] + k), h)
        _product(at(out, k), h, at(mirror, k), h, b, k, 0.0, at(work, 0), False)
        _scatter(at(work, 0), b, columns, places, at(relative, 0),
                 room, at(room, shift), False)
    return True


@inner_kernel
def _inverse_panel(
    blocks: Blocks, s: int, store: Any, room: Any, shift: int, z22: Any
) -> None:
    """Block s of the inverse Z, from its ancestors' blocks.

    Z21 = -Z22 L, Z12 = -U Z22 and Z11 = P - U Z21 (Takahashi's recurrences).
    """
    first, offset, place, row_start, _, column_at, relative_at, relative = blocks
    k, b = first[s + 1] - first[s], row_start[s + 1] - row_start[s]
    h = k + b
    panel, out = at(store, offset[s]), at(room, place[s])
    _copy(panel, h, out, h, k, k)
    if b > 0:
        upper = at(panel, offset[-1] + k if shift else k)
        columns, places = at(column_at, row_start[s]), at(relative_at, row_start[s])
        if shift:
            _gather(z22, b, columns, places, at(relative, 0), room, at(room, shift))
            gemm(PLAIN, PLAIN, b, k, b, -1.0, z22, b, at(panel, k), h,
                 0.0, at(out, k), h)
        else:
            _times_half(at(panel, k), at(out, k), h, b, k, z22,
                        columns, places, at(relative, 0), room)
        gemm(TRANSPOSED, PLAIN, k, k, b, -1.0, upper, h, at(out, k), h, 1.0, out, h)
        if shift:
            gemm(TRANSPOSED, PLAIN, b, k, b, -1.0, z22, b, upper, h,
                 0.0, at(out, shift + k), h)
    if shift:
        for j in range(k):
            for i in range(j, k):
                out[shift + i + j * h] = out[j + i * h]


@kernel
def select_inverse(
    blocks: Blocks, entries: Entries, work: np.ndarray, store: np.ndarray,
    picked: np.ndarray, diagonal: np.ndarray, steps: np.ndarray, panels: np.ndarray,
) -> None:
    """The diagonal of the inverse, and its value at the transpose of each entry."""
    room = at(panels, 0)
    shift = 0 if panels.shape[1] == 1 else panels.shape[2]
    for step in steps:
        if step >= 0:
            continue
        s = ~step
        _inverse_panel(blocks, s, at(store, 0), room, shift, at(work, 0))
        k = blocks.first[s + 1] - blocks.first[s]
        h = k + blocks.row_start[s + 1] - blocks.row_start[s]
        for j in range(k):
            diagonal[blocks.first[s] + j] = room[blocks.place[s] + j + j * h]
        for e in range(entries.start[s], entries.start[s + 1]):
            slot = entries.slots[e]
            picked[e] = room[slot + shift if slot < shift else slot - shift]


@kernel
def second_traces(
    blocks: Blocks, entries: Entries, work: np.ndarray, values: np.ndarray,
    terms: np.ndarray, store: np.ndarray, traces: np.ndarray, steps: np.ndarray,
    panels: np.ndarray,
) -> None:
    """Add tr(Z B_i Z B_j) to ``traces``; B_i has the entries ``values[:, terms[i]]``.

    This is minus the second derivative of the log-determinant. Each B is carried
    through the elimination as dF. With E = dF21 - L dF11 and C = dF12 - dF11 U, a block
    adds tr(P dF11_i P dF11_j) + tr(Z22 E_i P C_j) + tr(Z22 E_j P C_i).
    """
    first, offset, place, row_start, _, column_at, relative_at, relative = blocks
    shift = 0 if panels.shape[1] == 1 else panels.shape[2]
    m, stride = len(terms), panels.shape[1] * panels.shape[2]
    inverse, tangents = at(panels, 0), at(panels, stride)
    for s in steps:
        if s < 0:
            _inverse_panel(blocks, ~s, at(store, 0), inverse, shift, at(work, 0))
            for t in range(m):
                _clear(blocks, ~s, at(tangents, t * stride), shift)
                for e in range(entries.start[~s], entries.start[~s + 1]):
                    tangents[t * stride + entries.slots[e]] = values[e, terms[t]]
            continue
        k, b = first[s + 1] - first[s], row_start[s + 1] - row_start[s]
        h = k + b
        panel = at(store, offset[s])
        upper = at(panel, offset[-1] + k if shift else k)
        columns, places = at(column_at, row_start[s]), at(relative_at, row_start[s])
        one, two, square = at(work, 0), at(work, h * k), at(work, 2 * h * k)
        for t in range(m):
            d = at(tangents, t * stride + place[s])
            _complete(d, at(d, shift), h, k)
            if b == 0:
                continue
            _copy(at(d, shift + k), h, one, b, b, k)
            gemm(PLAIN, PLAIN, b, k, k, -1.0, at(panel, k), h, d, h, 1.0, at(d, k), h)
            if shift:
                gemm(PLAIN, TRANSPOSED, b, k, k, -1.0, upper, h, d, h,
                     1.0, at(d, shift + k), h)
            # The tangent of the update is E U + L dF12.
            _product(at(d, k), h, upper, h, b, k, 0.0, square, not shift)
            _product(at(panel, k), h, one, b, b, k, 1.0, square, not shift)
            _scatter(square, b, columns, places, at(relative, 0),
                     at(tangents, t * stride), at(tangents, t * stride + shift),
                     not shift)
        _gather(square, b, columns, places, at(relative, 0),
                inverse, at(inverse, shift))
        for t in range(m if shift else 0):  # dF11 above C', for one long product
            d = at(tangents, t * stride + place[s])
            _copy(d, h, at(d, shift), h, k, k)
        for t in range(m):
            d = at(tangents, t * stride + place[s])
            gemm(PLAIN, PLAIN, h, k, k, 1.0, d, h, panel, h, 0.0, one, h)
            gemm(TRANSPOSED, TRANSPOSED, k, k, k, 0.5, one, h, panel, h, 0.0, two, h)
            if b > 0:
                gemm(PLAIN, PLAIN, b, k, b, 1.0, square, b, at(one, k), h,
                     0.0, at(two, k), h)
            for u in range(m):
                other, total = at(tangents, u * stride + place[s] + shift), 0.0
                for i in range(h * k):
                    total += two[i] * other[i]
                traces[t, u] += total
                traces[u, t] += total


@kernel
def solve(
    blocks: Blocks, store: np.ndarray, x: np.ndarray, work: np.ndarray, transposed: bool
) -> None:
    """Overwrite the columns of the C-ordered ``x`` with their solutions."""
    first, offset, _, row_start, rows, _, _, _ = blocks
    shift = 0 if len(store) == offset[-1] else offset[-1]
    down, up = (shift, 0) if transposed else (0, shift)
    p = x.shape[1]
    scratch = at(work, 0)
    for s in range(len(first) - 1):
        k, b = first[s + 1] - first[s], row_start[s + 1] - row_start[s]
        if b > 0:
            gemm(PLAIN, TRANSPOSED, p, b, k, 1.0, at(x, first[s] * p), p,
                 at(store, offset[s] + down + k), k + b, 0.0, scratch, p)
        for i in range(b):
            row = at(x, rows[row_start[s] + i] * p)
            for j in range(p):
                row[j] -= scratch[i * p + j]
    for s in range(len(first) - 2, -1, -1):
        k, b = first[s + 1] - first[s], row_start[s + 1] - row_start[s]
        own = at(x, first[s] * p)
        _copy(own, p, scratch, p, p, k)
        gemm(PLAIN, PLAIN if transposed else TRANSPOSED, p, k, k, 1.0, scratch, p,
             at(store, offset[s]), k + b, 0.0, own, p)
        for i in range(b):
            row = at(x, rows[row_start[s] + i] * p)
            for j in range(p):
                scratch[i * p + j] = row[j]
        if b > 0:
            gemm(PLAIN, PLAIN, p, k, b, -1.0, scratch, p,
                 at(store, offset[s] + up + k), k + b, 1.0, own, p)
# fmt: on


@kernel
def solve_symmetric(
    blocks: Blocks, store: np.ndarray, x: np.ndarray, work: np.ndarray
) -> None:
    """The same for one column, where BLAS would spend its time on copying panels."""
    first, offset, _, row_start, rows, _, _, _ = blocks
    near = at(work, 0)
    for s in range(len(first) - 1):
        k, b = first[s + 1] - first[s], row_start[s + 1] - row_start[s]
        own, below = at(x, first[s]), at(rows, row_start[s])
        for i in range(k + b):
            near[i] = 0.0
        for j in range(k):
            column, value = at(store, offset[s] + j * (k + b)), own[j]
            for i in range(k + b):
                near[i] += column[i] * value
        for j in range(k):
            own[j] = near[j]
        for i in range(b):
            at(x, below[i])[0] -= near[k + i]
    for s in range(len(first) - 2, -1, -1):
        k, b = first[s + 1] - first[s], row_start[s + 1] - row_start[s]
        own, below = at(x, first[s]), at(rows, row_start[s])
        for i in range(b):
            near[i] = at(x, below[i])[0]
        for j in range(k):
            column, total = at(store, offset[s] + j * (k + b) + k), 0.0
            for i in range(b):
                total += column[i] * near[i]
            own[j] -= total
