"""All that is kept of the values: a few sums for each level of an aligned block."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._input._checks import Flags, Floats


class Tally(NamedTuple):
    """One aligned block of base^level points in every replication. The first axis is the output.

    A block of level k + 1 has `base` children of level k. Keeping the children's deviations from
    their parent, as in an analysis of variance, avoids the cancellation of plain sums of squares.
    """

    means: Floats  # (outputs, replications)
    norms: Floats  # (outputs, level): the root of the sum of the squared deviations at each k
    roots: Floats  # (outputs, level): the sum of the absolute deviations' square roots
    low: Floats  # (outputs, replications): the least value
    high: Floats  # the greatest
    hits: NDArray[np.int64]  # how many values differ from the output's background

    @property
    def level(self) -> int:
        return self.norms.shape[1]

    @property
    def constant(self) -> Flags:
        return self.low.min(axis=1) == self.high.max(axis=1)


def tally(values: Floats, background: Floats, base: int, level: int) -> Tally:
    """From values of shape (outputs, replications, base^level)."""
    flat = values.reshape(len(values), -1)
    low, high = values.min(axis=2), values.max(axis=2)
    hits = np.array(
        [np.count_nonzero(row != usual) for row, usual in zip(flat, background, strict=True)]
    )
    unit = _unit(low, high)
    means = flat / unit
    squares, roots = np.empty((2, len(values), level))
    for k in range(level):
        children = means.reshape(len(values), -1, base).transpose(0, 2, 1).copy()
        means, squares[:, k], roots[:, k] = _family(children)
    return Tally(means * unit, np.sqrt(squares) * unit, roots * np.sqrt(unit), low, high, hits)


def merge(siblings: Sequence[Tally]) -> Tally:
    """The parent of `base` consecutive blocks."""
    means, norms, roots, lows, highs, hits = map(np.array, zip(*siblings, strict=True))
    low, high = lows.min(axis=0), highs.max(axis=0)
    unit = _unit(low, high)
    parent, squares, root = _family(np.ascontiguousarray((means / unit).transpose(1, 0, 2)))
    return Tally(
        parent * unit,
        np.hstack([np.hypot.reduce(norms, axis=0), np.sqrt(squares)[:, None] * unit]),
        np.hstack([roots.sum(axis=0), root[:, None] * np.sqrt(unit)]),
        low,
        high,
        hits.sum(axis=0),
    )


def choose(mask: Flags, new: Tally, old: Tally) -> Tally:
    """`new` for the outputs in `mask`, and `old` for the others."""
    return Tally._make(np.where(mask, a.T, b.T).T.copy() for a, b in zip(new, old, strict=True))


def _unit(low: Floats, high: Floats) -> Floats:
    """A power of two near the values' size, so that their squares neither overflow nor vanish."""
    size = np.maximum(-low, high).max(axis=1, keepdims=True, initial=1e-300)
    return np.ldexp(0.5, np.frexp(size)[1])


def _family(children: Floats) -> tuple[Floats, Floats, Floats]:
    """From (outputs, base, parents), which is overwritten: means, and both sums of deviations."""
    parents = children.sum(axis=1) / children.shape[1]
    children -= parents[:, None]
    deviations = np.abs(children, out=children).reshape(len(children), -1)
    root = np.sqrt(deviations).sum(axis=1)
    return parents, np.square(deviations, out=deviations).sum(axis=1), root
