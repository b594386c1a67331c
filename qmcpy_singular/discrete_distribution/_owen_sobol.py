"""Sobol' points, or any base-2 digital sequence, under a nested uniform scramble."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import ArrayLike
from qmcpy import AbstractDiscreteDistribution, DigitalNetB2

from .. import _kernels
from .._input import _checks
from .._input._checks import Floats, Words
from ._nested import DECLINED, MAX_INDEX, NestedSampler, check_dimension, check_replications

_SOBOL = "joe_kuo.6.21201.txt"
_SOBOL_DIMENSIONS = 21201
_TABLE_DEPTH = 12


class OwenSobol(NestedSampler, DigitalNetB2):
    """Sobol' points under Owen's nested uniform scramble, in radical-inverse order.

    Every node of every coordinate's binary digit tree has a random flip of its own, down to 53
    digits. A point depends only on the seed, the replication, the coordinate and its index, and
    lies strictly inside the unit cube. The variance is that of qmcpy's linear scramble; what
    nesting adds is the exact hypothesis of He's theorem and better-behaved replicates.

    Args:
        dimension: The number of coordinates, up to 21,201, or a list of coordinate numbers.
        replications: The number of independent scrambles. With None there is one, and samples
            have shape (n, d) rather than (replications, n, d).
        seed: A whole number, a `numpy.random.SeedSequence`, or None for a fresh one.
        generating_matrices: Integers of shape (d, m) whose most significant bit is the first
            digit, or a file name that qmcpy's `DigitalNetB2` can load.

    Examples:
        >>> OwenSobol(2, seed=7)(4).round(4)
        array([[0.5229, 0.5611],
               [0.3274, 0.3021],
               [0.8026, 0.027 ],
               [0.0346, 0.964 ]])
        >>> OwenSobol(3, replications=5, seed=7)(n_min=2**30, n_max=2**30 + 10).shape
        (5, 10, 3)
    """

    base = 2
    _not_kept = NestedSampler._not_kept | {"base"}

    @_checks.declining(DECLINED)
    def __init__(
        self,
        dimension: int | ArrayLike = 1,
        replications: int | None = None,
        seed: int | np.random.SeedSequence | None = None,
        *,
        generating_matrices: str | ArrayLike = _SOBOL,
    ) -> None:
        source = _check_matrices(generating_matrices)
        named = isinstance(source, str)
        d_limit = _SOBOL_DIMENSIONS if named else len(source)
        self.parameters = ["randomize", "gen_mats_source", "order", "t", "n_limit"]
        # DigitalNetB2's own constructor reads a file every time, and prepares another scramble.
        AbstractDiscreteDistribution.__init__(
            self,
            check_dimension(dimension, d_limit),
            check_replications(replications),
            _checks.seed_sequence(seed),
            d_limit,
            MAX_INDEX,
        )
        matrices = _load(source, int(self.dvec.max()) + 1) if isinstance(source, str) else source
        self.input_generating_matrices = source
        self.gen_mats_source = source if named else "custom"
        self.gen_mats = matrices[None, self.dvec]
        self.m_max = matrices.shape[1]
        self.n_limit = min(2**self.m_max, MAX_INDEX)
        self.randomize, self.order, self.alpha = "NUS", "RADICAL INVERSE", 1
        self.t = _kernels.DIGITS
        self._columns = _reverse_digits(self.gen_mats[0], int(matrices.max()).bit_length())
        self._depth = _table_depth(self._columns)

    def _points(self, keys: Words, start: int, stop: int) -> Floats:
        out = np.empty((len(keys), stop - start, self.d))
        depth = min(self._depth, (stop - start).bit_length() - 1)
        _kernels.scramble_net(keys, self._columns, depth, start, out)
        return out

    def _spawn(self, child_seed: np.random.SeedSequence, dimension: int) -> OwenSobol:
        return OwenSobol(
            self.dvec if dimension == self.d else dimension,
            None if self.no_replications else self.replications,
            child_seed,
            generating_matrices=self.input_generating_matrices,
        )


def _check_matrices(value: str | ArrayLike) -> str | Words:
    if isinstance(value, str) and value.endswith(".txt"):
        return value
    cells = np.asarray(value, dtype=object)
    whole = cells.ndim == 2 and all(
        isinstance(cell, int | np.integer) and 0 <= cell < 2**64 for cell in cells.flat
    )
    if not (whole and cells.any()):
        wanted = "a .txt file name, or integers in [0, 2^64) of shape (d, m), not all zero"
        _checks.refuse("generating_matrices", value, wanted)
    return cells.astype(np.uint64)


@functools.lru_cache(maxsize=4)
def _load(name: str, dimension: int) -> Words:
    return DigitalNetB2(dimension, randomize="FALSE", generating_matrices=name, t=64).gen_mats[0]


def _reverse_digits(matrices: Words, digits: int) -> Words:
    """Move digit k of each column to bit k - 1, and drop those that a float cannot hold."""
    aligned = (matrices << np.uint64(64 - digits)).astype(">u8")
    flipped = np.packbits(np.unpackbits(aligned.view(np.uint8)), bitorder="little")
    return flipped.view("<u8").reshape(matrices.shape) & np.uint64(2**_kernels.DIGITS - 1)


def _table_depth(columns: Words) -> int:
    """Up to which k the k-th column has no digit past the k-th. For Sobol' points it never has."""
    widest = columns[:, :_TABLE_DEPTH].max(axis=0).tolist()
    return next((k for k, word in enumerate(widest) if word >= 2 << k), len(widest))
