"""Bounds on a ratio of two integrals, and on its derivatives, from bounds on those of its parts."""

from typing import Any, NamedTuple

import numpy as np

from .._input._checks import Flags, Floats

Entry = tuple[int, ...]  # the parameters that it is a derivative in, in order; none for the value


class Quotient(NamedTuple):
    """Sampled arrays have the shape (entries, 2, m): numerators, and then denominators.

    Each entry comes after those that the quotient rule needs for it. With `centre`, a guess at
    each entry of the ratio r, the numerator's place holds n - r d. That has a mean near 0, so the
    errors that n and d share no longer widen the bounds.
    """

    entries: tuple[Entry, ...] = ((),)
    asked: tuple[int, ...] = (0,)  # the place of each combined output among them

    def shaped(self, sampled: Any) -> Floats:
        return np.reshape(sampled, (len(self.entries), 2, -1))

    def _terms(self, entry: Entry) -> list[tuple[int, int]]:
        """Leibniz's rule: the places of the ratio's and the denominator's factor in each term."""
        splits = [
            ((), entry),
            *([(entry[:1], entry[1:]), (entry[1:], entry[:1])] * (len(entry) == 2)),
        ]
        return [(self.entries.index(a), self.entries.index(b)) for a, b in splits if entry]

    def centring(self, centre: Floats) -> Floats:
        """(entries, entries, m): the multiple of each denominator to take from each numerator."""
        matrix = np.zeros((len(self.entries), *centre.shape))
        for k, entry in enumerate(self.entries):
            for ratio, denominator in [*self._terms(entry), (k, 0)]:
                matrix[k, denominator] += centre[ratio]
        return matrix

    def every_bound(self, low: Floats, high: Floats) -> Floats:
        """(2, entries, m), by interval arithmetic. Infinite unless the denominator is positive."""
        parts = np.array([self.shaped(low), self.shaped(high)])
        tops, bottoms = parts[:, :, 0], parts[:, :, 1]
        ratios = np.empty_like(tops)
        with np.errstate(all="ignore"):
            for k, entry in enumerate(self.entries):
                top = tops[:, k]
                for ratio, denominator in self._terms(entry):
                    top = top - _product(ratios[:, ratio], bottoms[:, denominator])[::-1]
                ratios[:, k] = _product(top, 1 / bottoms[:, 0])
        whole_line = np.array([-np.inf, np.inf])[:, None, None]
        return np.where(bottoms[0, 0] > 0, ratios, whole_line)

    def bounds(self, low: Floats, high: Floats, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
        low, high = self.every_bound(low, high)[:, self.asked]
        return low.reshape(shape), high.reshape(shape)

    def dependency(self, done: Flags, shape: tuple[int, ...]) -> Flags:
        """As qmcpy's: which sampled outputs are done, given which combined ones are."""
        flags = np.reshape(done, (len(self.asked), -1)).all(axis=0)
        return np.tile(flags, (len(self.entries), 2, 1)).reshape(shape)


def _product(a: Floats, b: Floats) -> Floats:
    corners = (a[:, None] * b).reshape(4, -1)
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def with_parts(asked: list[Entry]) -> Quotient:
    """For these derivatives of a ratio."""
    needed = {(), *asked, *((p,) for entry in asked for p in entry)}
    entries = tuple(sorted(needed, key=lambda entry: (len(entry), entry)))
    return Quotient(entries, tuple(map(entries.index, asked)))
