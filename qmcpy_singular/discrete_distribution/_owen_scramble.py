"""The nested uniform scramble of any points, in any base."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from .._input import _checks
from .._input._checks import Floats
from ._nested import check_replications, check_size, stream_keys

MAX_BASE = 7919  # a digit costs up to `base` hashes
CHUNK_VALUES = 2**15
_ROUNDING = 2.0**-50  # a float this far below a b-adic fraction is taken to mean it


def _is_binary(base: int) -> bool:
    return base & (base - 1) == 0


def readable_digits(base: int) -> int:
    """How many digits a float fixes. Unless the base is a power of 2, rounding needs room."""
    limit = 2**53 if _is_binary(base) else 2**48
    return max(k for k in range(1, 54) if base**k <= limit)


@_checks.spelling
def owen_scramble(
    points: ArrayLike,
    base: int = 2,
    *,
    seed: int | np.random.SeedSequence | None = None,
    replications: int | None = None,
) -> Floats:
    """Apply Owen's nested uniform scramble to your own points.

    Every node of every coordinate's digit tree has a permutation of its own, uniform over all
    base! of them. A net in that base stays a net, and each point becomes uniform on the open
    cube. A point's image does not depend on the other points.

    Digits are read down to 2^-53 in a base that is a power of two, and to 2^-48 otherwise,
    where a float within 2^-50 of a fraction such as 1/3 or 2/9 is read as that fraction.
    What lies below the last digit read is replaced by uniform noise.

    Args:
        points: Shape (n, d), with values in [0, 1).
        base: Any whole number from 2 to 7,919.
        seed: A whole number, a `numpy.random.SeedSequence`, or None for a fresh one.
        replications: The number of independent scrambles, or None for one.

    Returns:
        Shape (n, d), or (replications, n, d).

    Examples:
        >>> thirds = owen_scramble([[0], [1 / 3], [2 / 3]], base=3, seed=7)
        >>> sorted(int(3 * u) for u in thirds[:, 0])
        [0, 1, 2]
    """
    base = _checks.count("base", base, 2, MAX_BASE)
    replications = check_replications(replications)
    x = _checks.array("points", points)
    if x.ndim != 2 or not x.shape[1]:
        _checks.refuse("points", x, "of shape (n, d)", "For d = 1, reshape them to (n, 1).")
    if ((x < 0) | (x >= 1)).any():
        _checks.refuse("points", x[(x < 0) | (x >= 1)][0], "in [0, 1)", "Rescale them first.")
    check_size(replications or 1, *x.shape)
    keys = stream_keys(_checks.seed_sequence(seed), range(replications or 1), np.arange(x.shape[1]))
    depth = readable_digits(base)
    slack = 0 if _is_binary(base) else _ROUNDING
    out = np.empty((len(keys), *x.shape))
    step = max(1, CHUNK_VALUES // keys.size)
    for i in range(0, len(x), step):
        cells = ((x[i : i + step] + slack) * base**depth).astype(np.int64).clip(max=base**depth - 1)
        with _kernels.job(out.size * depth):
            out[:, i : i + step] = _kernels.scramble_cells(keys, cells, base, depth)
    return out[0] if replications is None else out
