"""Where a level function changes sign on each of many lines, for all of them at once.

`scan` finds intervals that hold a change of sign, and `refine` narrows each to a point. The set is
where the level is at least 0. A level is `graded` if its size says how far the boundary is, so that
interpolation helps. One that comes from booleans is only ever 1 or -1, and is not.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _kernels
from .._input._checks import Flags, Floats

# The level at position x[i] of line lines[i]. With None for `lines`, x has a column for each line.
OnLines = Callable[[Any, Floats], Floats]

_MOST_HALVINGS = 30  # in the search for a thin piece
_MOST_STEPS = 80  # of `refine`; bisection alone would reach a float's precision in fewer
_TRIAL = 4  # the row of the state of `_kernels.narrow` that holds the next point to try
_EDGE_STEPS = 12  # of bisection, towards a stretch on which the level is not defined


class Brackets(NamedTuple):
    """Intervals over which the sign changes, in order of line and position."""

    lines: NDArray[np.intp]  # the line that each is on
    ends: Floats  # (2, brackets)
    levels: Floats  # at the ends


def scan(level: OnLines, count: int, grid: Floats, graded: bool) -> tuple[Brackets, Flags]:
    """The brackets on `count` lines, and whether each line starts inside the set."""
    levels = level(None, np.repeat(grid[:, None], count, axis=1))
    inside = levels >= 0
    lines, k = np.nonzero((inside[1:] != inside[:-1]).T)
    sides = np.array([k, k + 1])
    found = [Brackets(lines, grid[sides], levels[sides, lines])]
    if np.isnan(levels).any():
        found = _around_undefined(level, grid, levels, found[0])
    if graded and len(grid) > 2:
        found += _thin_pieces(level, grid, levels)
    if len(found) == 1:
        return found[0], inside[0]
    joined = Brackets._make(np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True))
    order = np.lexsort((joined.ends[1], joined.ends[0], joined.lines))
    return Brackets._make(part[..., order] for part in joined), inside[0]


def _around_undefined(
    level: OnLines, grid: Floats, levels: Floats, brackets: Brackets
) -> list[Brackets]:
    """Give each stretch on which the level is NaN a piece of its own, and find a root next to it.

    NaN counts as outside. So its edge is one change of sign from inside, and two from outside.
    """
    defined = ~np.isnan(brackets.levels).any(axis=0)
    found = [Brackets._make(part[..., defined] for part in brackets)]
    undefined = np.isnan(levels)
    lines, k = np.nonzero((undefined[1:] != undefined[:-1]).T)
    if not len(lines):
        return found
    # Bisect from the grid point at which the level is defined towards the one at which it is not.
    known = k + undefined[k, lines]
    start, first = grid[known], levels[known, lines]
    edge, last, beyond = start, first, grid[2 * k + 1 - known]
    for _ in range(_EDGE_STEPS):
        middle = (edge + beyond) / 2
        new = level(lines, middle)
        lost = np.isnan(new)
        edge, last = np.where(lost, edge, middle), np.where(lost, last, new)
        beyond = np.where(lost, middle, beyond)
    ends, sizes = np.array([start, edge]), np.array([first, last])
    ends, sizes = (np.where(start < edge, pair, pair[::-1]) for pair in (ends, sizes))
    crossed = (first >= 0) != (last >= 0)
    found.append(Brackets(lines[crossed], ends[:, crossed], sizes[:, crossed]))
    # At the edge itself, add one bracket of no width if it is inside the set, and two if outside.
    rows = np.repeat(np.arange(len(lines)), 1 + (last < 0))
    signs = np.outer([1.0, -1.0], np.ones(len(rows)))
    return [*found, Brackets(lines[rows], np.tile(edge[rows], (2, 1)), signs)]


def _thin_pieces(level: OnLines, grid: Floats, levels: Floats) -> list[Brackets]:
    """Look for a thin piece wherever the level comes near 0 between scan points and turns back.

    Each round halves the three points around such a dip, for as long as its slopes could still
    carry it across 0.
    """
    inside, size = levels >= 0, np.abs(levels)
    dips = (size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:])
    if len(grid) > 3:  # a finer grid is used where the level turns, maybe next to an end
        dips[0] |= size[0] < size[1]
        dips[-1] |= size[-1] < size[-2]
    k, lines = np.nonzero(dips & (inside[1:-1] == inside[:-2]) & (inside[1:-1] == inside[2:]))
    three = k + np.arange(3)[:, None]
    x, y, found = grid[three], levels[three, lines], []
    for _ in range(_MOST_HALVINGS):
        size, widths = np.abs(y), np.diff(x, axis=0)
        # How much lower the dip could get, if the slope on one side went on across the other.
        fall = np.maximum(
            (size[0] - size[1]) * widths[1] / widths[0], (size[2] - size[1]) * widths[0] / widths[1]
        )
        unfinished = size[1] < 2 * fall
        if not unfinished.any():
            break
        lines, x, y = lines[unfinished], x[:, unfinished], y[:, unfinished]
        middles = (x[:-1] + x[1:]) / 2
        new = level(np.tile(lines, 2), middles.ravel()).reshape(2, -1)
        x, y = (np.array([a[0], b[0], a[1], b[1], a[2]]) for a, b in ((x, middles), (y, new)))
        changes = (y[1:] >= 0) != (y[:-1] >= 0)
        k, crossed = np.nonzero(changes)
        if len(k):
            sides = np.array([k, k + 1])
            found.append(Brackets(lines[crossed], x[sides, crossed], y[sides, crossed]))
        # On the other lines, go on with the three points around the one that is nearest to 0.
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
    roots, unfinished, lines = state[_TRIAL].copy(), np.arange(len(a)), brackets.lines
    for _ in range(_MOST_STEPS):
        if not len(unfinished):
            break
        done = _kernels.narrow(state, level(lines, state[_TRIAL]), tolerance)
        if done.any():
            roots[unfinished[done]] = state[_TRIAL, done]
            kept = np.flatnonzero(~done)
            unfinished, lines, state = unfinished[kept], lines[kept], state.take(kept, axis=1)
    roots[unfinished] = state[_TRIAL]
    return roots
