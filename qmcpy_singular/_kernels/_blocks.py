"""Array work cut into pieces that stay in cache and on the calling thread."""

from collections.abc import Callable

import numpy as np

from .._input._checks import Floats
from ._choice import job

_BLOCK_VALUES = 2**18  # in cache, yet long enough between calls for threads to share the GIL
# A model that loops over its dates pays for every NumPy call, so with many dates a block is longer.
_LEAST_POINTS, _MOST_VALUES = 512, 2**20
_TILE = 64  # OpenBLAS starts threads of its own only for products beyond 64^3

# glibc hands freed memory back to the system above a threshold, which it raises to fit the largest
# array freed so far. While that is low, every block's temporaries are paged in afresh, at up to
# half the run time. Freeing 16 MB, never touched, raises it as any large array would.
np.empty(2**21)


def block_length(dimension: int) -> int:
    """How many points to work on at a time: a power of two."""
    points = max(_BLOCK_VALUES // dimension, min(_LEAST_POINTS, _MOST_VALUES // dimension))
    return max(2 * _TILE, 1 << (max(1, points).bit_length() - 1))


def blockwise(function: Callable[[Floats], Floats], x: Floats, shape: tuple[int, ...]) -> Floats:
    """`function`, which maps (n, d) points to (*shape, n) values, on points of shape (..., d)."""
    rows = x.reshape(-1, x.shape[-1])
    step = block_length(x.shape[-1])
    with job(x.size):
        if 0 < len(rows) <= step:
            values = function(rows)
        else:
            values = np.empty((*shape, len(rows)))
            for start in range(0, len(rows), step):
                values[..., start : start + step] = function(rows[start : start + step])
    return values.reshape(shape + x.shape[:-1])


def matmul(a: Floats, b: Floats) -> Floats:
    """`a @ b` for matrices, in tiles too small for BLAS to thread.

    Its threads would compete with an executor's, and their number would change the rounding.
    If `b` is a transposed array, `a` is best in Fortran order.
    """
    (rows, inner), columns = a.shape, b.shape[1]
    if rows * inner * columns <= _TILE**3:
        return a @ b
    out = np.empty((rows, columns))
    whole = columns - columns % _TILE
    for span, width in ((slice(whole), _TILE), (slice(whole, None), columns - whole)):
        if out[:, span].size:
            _tiled(a, _stacked(b[:, span], width), _stacked(out[:, span], width))
    return out


def rows_times(rows: Floats, matrix: Floats) -> Floats:
    """`rows @ matrix` for many rows and a small matrix, in C order, and on one thread too."""
    (n, inner), columns = rows.shape, matrix.shape[1]
    if n * inner * columns <= _TILE**3:
        return rows @ matrix
    rows, out = np.ascontiguousarray(rows), np.empty((n, columns))
    width = min(columns, _TILE)
    height = 1 << (max(1, _TILE**3 // (inner * width)).bit_length() - 1)
    whole = n - n % height
    for start in range(0, columns, width):
        panel, target = matrix[:, start : start + width], out[:, start : start + width]
        stack = target[:whole].reshape(-1, height, target.shape[1])  # a view, since rows only split
        np.matmul(rows[:whole].reshape(-1, height, inner), panel, out=stack)
        np.matmul(rows[whole:], panel, out=target[whole:])
    return out


def stacked_matmul(a: Floats, b: Floats) -> Floats:
    """`a @ b` for a stack of matrices `b`, and one matrix `a` or as many, on one thread too."""
    if a.shape[-2] * b[0].size <= _TILE**3:
        return a @ b
    lefts = np.broadcast_to(a, (len(b), *a.shape[-2:]))
    return np.array([matmul(left, right) for left, right in zip(lefts, b, strict=True)])


def _stacked(matrix: Floats, width: int) -> Floats:
    """A view of `matrix` as a stack of groups of `width` columns."""
    return matrix.reshape(len(matrix), -1, width).transpose(1, 0, 2)


def _tiled(a: Floats, b: Floats, out: Floats) -> None:
    depth = min(a.shape[1], 4 * _TILE)
    height = _TILE**2 // depth
    for top in range(0, len(a), height):
        band, target = a[top : top + height], out[:, top : top + height]
        np.matmul(band[:, :depth], b[:, :depth], out=target)
        for k in range(depth, a.shape[1], depth):
            target += band[:, k : k + depth] @ b[:, k : k + depth]
