"""What the nested scrambles share: their keys, their limits and their input checks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qmcpy.discrete_distribution.abstract_discrete_distribution import (
    AbstractLDDiscreteDistribution,
)
from qmcpy.util import ParameterError

from .. import _kernels, _qmcpy
from .._input import _checks, _containers
from .._input._checks import Floats, Words

MAX_INDEX = 2**32
MAX_REPLICATIONS = 2**20
MAX_VALUES = 2**31  # in one returned array: 16 GiB


def stream_keys(
    seed: np.random.SeedSequence, replications: range, coordinates: NDArray[np.int_]
) -> Words:
    """The key of each (replication, coordinate) digit tree. None depends on the others."""
    numbers = np.arange(replications.start, replications.stop, dtype=np.uint64)
    parents = _kernels.splitmix(seed.generate_state(1, np.uint64), numbers)
    return _kernels.splitmix(parents[:, None], coordinates.astype(np.uint64))


def check_dimension(dimension: Any, limit: int) -> int | list[int]:
    """A number of coordinates, or a list of distinct coordinate numbers."""
    if isinstance(dimension, str) or not np.iterable(dimension):
        return _checks.count("dimension", dimension, 1, limit)
    listed = [_checks.count("each entry of dimension", j, 0, limit - 1) for j in dimension]
    if isinstance(dimension, Mapping) or not listed or len(set(listed)) < len(listed):
        _checks.refuse("dimension", dimension, "a count, or a list of distinct coordinates")
    _checks.by_position("dimension", _containers.read(dimension) or listed)  # it warns of labels
    return listed


def check_replications(replications: object) -> int | None:
    if replications is None:
        return None
    return _checks.count("replications", replications, 1, MAX_REPLICATIONS)


def check_size(replications: int, n: int, d: int) -> None:
    if replications * n * d > MAX_VALUES:
        raise ParameterError(
            f"replications x n x dimension = {replications} x {n:,} x {d} is more than the 2^31 "
            "values that one array may hold. Draw ranges with n_min and n_max, or let "
            "CubQMCSingular stream the points."
        )


_ONE_ORDER = (
    "The points always come in their natural order, which is qmcpy's 'RADICAL INVERSE', so that "
    "every aligned block is a net. Leave it out, or use qmcpy's DigitalNetB2 for Gray code order."
)
_ALL_DIGITS = "Every digit that a float holds is scrambled, so there is none to set. Leave it out."
# Why each keyword of qmcpy's nets is not taken, and what comes nearest to it.
DECLINED = {
    "randomize": "This sampler always has Owen's nested uniform scramble, which is qmcpy's 'NUS'. "
    "Leave it out, or use qmcpy's DigitalNetB2 or Faure for another randomization or for none.",
    "order": _ONE_ORDER,
    "graycode": _ONE_ORDER,
    "t": _ALL_DIGITS,
    "t_lms": _ALL_DIGITS,
    "t_max": _ALL_DIGITS,
    "alpha": "Interlacing gives a higher order only to a smooth integrand, so this sampler has "
    "none. Use qmcpy's DigitalNetB2(alpha=...) for that.",
    "msb": "The columns of generating_matrices are always read with the most significant bit "
    "first. Reverse their bits if they are not so.",
    "bases_generating_matrices": "OwenFaure takes base=, and OwenSobol takes generating_matrices=. "
    "For other matrices, pass the unscrambled points to owen_scramble.",
}


class NestedSampler(_checks.Settled, AbstractLDDiscreteDistribution):
    """A sampler whose points are a pure function of (seed, replication, coordinate, index)."""

    base: int
    _effort = 2  # numba gains most on the scramble, so a job of that alone counts for more
    _settled = frozenset(
        {
            "d",
            "dvec",
            "entropy",
            "spawn_key",
            "randomize",
            "order",
            "alpha",
            "t",
            "base",
            "gen_mats",
        }
    )
    _not_kept = frozenset({"dimension", "seed", "generating_matrices"})

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "replications" and name in self.__dict__:
            value = _checks.count(name, value, 1, MAX_REPLICATIONS)
            self.no_replications = False
        super().__setattr__(name, value)

    def gen_samples(
        self,
        n: int | None = None,
        n_min: int | None = None,
        n_max: int | None = None,
        return_binary: bool = False,
        warn: bool = True,
    ) -> Any:
        """The first `n` points, or those from `n_min` up to `n_max`, which may be any range."""
        fix = "That is where this sequence ends."
        n, n_min, n_max = (
            None if value is None else _checks.count(name, value, 0, self.n_limit, fix)
            for name, value in (("n", n), ("n_min", n_min), ("n_max", n_max))
        )
        return super().gen_samples(n, n_min, n_max, return_binary, warn)

    def spawn(self, s: int = 1, dimensions: Any = None) -> list[Any]:
        """`s` independent samplers, of this dimension or of `dimensions`."""
        if dimensions is not None:
            listed = np.ravel(dimensions).tolist()
            counts = [_checks.count("dimensions", d, 1) for d in listed]
            dimensions = counts if np.ndim(dimensions) else counts[0]
        return super().spawn(_checks.count("s", s, 1), dimensions)

    def _gen_samples(self, n_min: int, n_max: int, return_binary: bool, warn: bool) -> Any:
        if return_binary and self.base != 2:
            _checks.refuse("return_binary", return_binary, f"False in base {self.base}")
        check_size(self.replications, n_max - n_min, self.d)
        if n_min == n_max:
            x = np.empty((self.replications, 0, self.d))
        else:
            with _kernels.job(self._effort * self.replications * (n_max - n_min) * self.d):
                x = self._points(self._keys(range(self.replications)), n_min, n_max)
        if not return_binary:
            return x
        x *= 2.0**self.t
        return x.astype(np.uint64)

    def _keys(self, replications: range) -> Words:
        return stream_keys(_qmcpy.seed_of(self), replications, self.dvec)

    def _points(self, keys: Words, start: int, stop: int) -> Floats:
        """Points `start` to `stop` under each row of `keys`: shape (rows, stop - start, d)."""
        raise NotImplementedError
