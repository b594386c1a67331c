"""Faure's sequence under a nested uniform scramble."""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qmcpy import AbstractDiscreteDistribution, Faure

from .. import _kernels
from .._input import _checks
from .._input._checks import Floats, Words
from ._nested import DECLINED, MAX_INDEX, NestedSampler, check_dimension, check_replications
from ._owen_scramble import CHUNK_VALUES, MAX_BASE, readable_digits


class OwenFaure(NestedSampler, Faure):
    """Faure's (0, d)-sequence in a prime base, under Owen's nested uniform scramble.

    Every node of every coordinate's digit tree has a permutation of its own, uniform over all
    base! of them. Each aligned block of base^m points is a (0, m, d)-net. A point depends only
    on the seed, the base, the replication, the coordinate and its index, and lies strictly
    inside the unit cube.

    Args:
        dimension: The number of coordinates, up to 7,919, or a list of coordinate numbers.
        replications: The number of independent scrambles. With None there is one, and samples
            have shape (n, d) rather than (replications, n, d).
        seed: A whole number, a `numpy.random.SeedSequence`, or None for a fresh one.
        base: A prime no less than the dimension. By default the least one.

    Examples:
        >>> net = OwenFaure(3, seed=7)
        >>> net.base
        3
        >>> len({tuple(cell) for cell in (3 * net(27)).astype(int)})  # one point in each cube
        27
    """

    @_checks.declining(DECLINED)
    def __init__(
        self,
        dimension: int | ArrayLike = 1,
        replications: int | None = None,
        seed: int | np.random.SeedSequence | None = None,
        *,
        base: int | None = None,
    ) -> None:
        self.parameters = ["randomize", "base", "n_limit"]
        # Faure's own constructor has no choice of base, and builds a scramble we would discard.
        AbstractDiscreteDistribution.__init__(
            self,
            check_dimension(dimension, MAX_BASE),
            check_replications(replications),
            _checks.seed_sequence(seed),
            MAX_BASE,
            MAX_INDEX,
        )
        needed = max(2, int(self.dvec.max()) + 1)
        self._chosen_base = None if base is None else _checks.count("base", base, 2, MAX_BASE)
        self.base = _prime_from(max(needed, self._chosen_base or 0))
        if self._chosen_base not in (None, self.base):
            _checks.refuse("base", base, f"a prime of at least {needed}", f"Try {self.base}.")
        self.bases = np.full((1, self.d), self.base, dtype=np.uint64)
        self.randomize = "NUS"
        self.t = readable_digits(self.base)

    def _points(self, keys: Words, start: int, stop: int) -> Floats:
        out = np.empty((len(keys), stop - start, self.d))
        step = max(1, CHUNK_VALUES // keys.size)
        for i in range(start, stop, step):
            cells = self._cells(np.arange(i, min(i + step, stop), dtype=np.int64))
            block = _kernels.scramble_cells(keys, cells, self.base, self.t)
            out[:, i - start : i - start + step] = block
        return out

    def _cells(self, indices: NDArray[np.int64]) -> NDArray[np.int64]:
        """The unscrambled points times base^t.

        Read an index's digits as the coefficients of a polynomial p. Coordinate j's digits are
        those of p(x + j), modulo the base: the same as applying Pascal's matrix j times.
        """
        base = self.base
        used = next(m for m in itertools.count(1) if base**m > indices[-1])
        digits = [np.repeat(indices[:, None] // base**k % base, self.d, 1) for k in range(used)]
        cells = np.zeros_like(digits[0])
        for k in range(used):
            for m in reversed(range(k, used - 1)):
                digits[m] += self.dvec * digits[m + 1]
                digits[m] -= digits[m] // base * base  # several times faster than %
            cells += digits[k] * base ** (self.t - 1 - k)
        return cells

    def _spawn(self, child_seed: np.random.SeedSequence, dimension: int) -> OwenFaure:
        return OwenFaure(
            self.dvec if dimension == self.d else dimension,
            None if self.no_replications else self.replications,
            child_seed,
            base=self._chosen_base,
        )


def _prime_from(low: int) -> int:
    return next(n for n in itertools.count(low) if all(n % k for k in range(2, math.isqrt(n) + 1)))
