"""Where a level function changes sign on each of many lines, for all of them at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _kernels
from .._checks import Floats

# The level at position x[i] of line lines[i]. With None for `lines`, x has a column for each line.
OnLines = Callable[[Any, Floats], Floats]

_MOST_ZOOMS = 30
_MOST_STEPS = 80


class Brackets(NamedTuple):
    """Intervals over which the sign changes, in order of line and position."""

    lines: Any
    ends: Floats  # (2, brackets)
    levels: Floats  # at the ends


def scan(level: OnLines, count: int, grid: Floats, graded: bool) -> tuple[Brackets, Any]:
    """The brackets on `count` lines, and whether each line starts inside the set."""
    levels = level(None, np.repeat(grid[:, None], count, axis=1))
    inside = levels >= 0
    lines, k = np.nonzero((inside[1:] != inside[:-1]).T)
    sides = np.array([k, k + 1])
    found = [Brackets(lines, grid[sides], levels[sides, lines])]
    if graded and len(grid) > 2:
        found += _zoom(level, grid, levels)
    if len(found) == 1:
        return found[0], inside[0]
    joined = Brackets._make(np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True))
    order = np.lexsort((joined.ends[0], joined.lines))
    return Brackets._make(part[..., order] for part in joined), inside[0]


def _zoom(level: OnLines, grid: Floats, levels: Floats) -> list[Brackets]:
    """Look for a thin piece wherever the level comes near 0 between scan points and turns back.

    Each round halves the three points around such a dip, for as long as its slopes could still
    carry it across 0.
    """
    inside, size = levels >= 0, np.abs(levels)
    dips = (size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:])
    k, lines = np.nonzero(dips & (inside[1:-1] == inside[:-2]) & (inside[1:-1] == inside[2:]))
    three = k + np.arange(3)[:, None]
    x, y, found = grid[three], levels[three, lines], []
    for _ in range(_MOST_ZOOMS):
        size, widths = np.abs(y), np.diff(x, axis=0)
        fall = np.maximum(
            (size[0] - size[1]) * widths[1] / widths[0], (size[2] - size[1]) * widths[0] / widths[1]
        )
        open_ = size[1] < 2 * fall
        if not open_.any():
            break
        lines, x, y = lines[open_], x[:, open_], y[:, open_]
        middles = (x[:-1] + x[1:]) / 2
        new = level(np.tile(lines, 2), middles.ravel()).reshape(2, -1)
        x, y = (np.array([a[0], b[0], a[1], b[1], a[2]]) for a, b in ((x, middles), (y, new)))
        changes = (y[1:] >= 0) != (y[:-1] >= 0)
        k, crossed = np.nonzero(changes)
        if len(k):
            sides = np.array([k, k + 1])
            found.append(Brackets(lines[crossed], x[sides, crossed], y[sides, crossed]))
        rest = np.flatnonzero(~changes.any(axis=0))
        three = np.abs(y[1:4, rest]).argmin(axis=0) + np.arange(3)[:, None]
        lines, x, y = lines[rest], x[three, rest], y[three, rest]
    return found


def refine(level: OnLines, brackets: Brackets, tolerance: float, graded: bool) -> Floats:
    """A point within `tolerance` of a change of sign in each bracket.

    Chandrupatla's method (1997) interpolates where the last three values allow it and bisects
    elsewhere. It stops on the bracket's width alone, so an h that jumps or is flat cannot fool it.
    """
    (a, b), (fa, fb) = brackets.ends, brackets.levels
    share = np.nan_to_num(fa / (fa - fb), nan=0.5).clip(0.02, 0.98) if graded else 0.5
    state = np.array([a, b, fa, fb, a + share * (b - a)])
    roots, open_, lines = state[4].copy(), np.arange(len(a)), brackets.lines
    for _ in range(_MOST_STEPS):
        if not len(open_):
            break
        done = _kernels.narrow(state, level(lines, state[4]), tolerance)
        if done.any():
            roots[open_[done]] = state[4, done]
            kept = np.flatnonzero(~done)
            open_, lines, state = open_[kept], lines[kept], state.take(kept, axis=1)
    roots[open_] = state[4]
    return roots
