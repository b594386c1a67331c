"""The scrambles, compiled. `_numpy` says what they compute."""

from typing import Any

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from .._input._checks import Floats, Words
from ._compiled_jit import inlined, kernel
from ._numpy import DIGITS, GAMMA, HIGHEST, LOWEST, MIX_1, MIX_2

_ONE = uint64(1)
_TOP = uint64(1 << 63)
_BITS_OF_ONE, _BITS_OF_LAST = np.array([1, 2.0**-DIGITS]).view(np.uint64)
_LANES = 256  # coordinates made together, and then written out row by row
_TABLE_VALUES = 2**16  # in all their tables: deeper ones save hashes, but leave the cache
# So many digits of so many levels of earlier blocks: at most 16 MB, and an eighth of the output.
_KEPT_DIGITS, _KEPT_LEVELS = 16, 7


@inlined
def _mix_top(z: uint64) -> uint64:
    z = (z ^ (z >> uint64(30))) * MIX_1
    return (z ^ (z >> uint64(27))) * MIX_2


@inlined
def _mix(z: uint64) -> uint64:
    z = _mix_top(z)
    return z ^ (z >> uint64(31))


@inlined
def _splitmix(key: uint64, counter: uint64) -> uint64:
    return _mix(key + counter * GAMMA)


@inlined
def _branch(parent: uint64, fresh: uint64, digit: uint64) -> uint64:
    return parent ^ digit ^ ((parent ^ fresh) & (digit - _ONE))


@inlined
def _unit(word: uint64) -> float:
    """The first 53 digits. They go into floats' own bits, since AVX2 cannot convert an integer."""
    leading = uint64((word >> uint64(12)) | _BITS_OF_ONE).view(np.float64) - 1
    return leading + uint64((uint64(0) - ((word >> uint64(11)) & _ONE)) & _BITS_OF_LAST).view(
        np.float64
    )


@inlined
def _first_points(words: Words, key: uint64, depth: int) -> None:
    """The scramble of every digit string of length `depth`."""
    for v in range(len(words)):
        words[v] = _splitmix(key, uint64(v))
    for k in range(depth):
        upper, digit = words[1 << k :], _TOP >> uint64(k)
        for v in range(1 << k):
            upper[v] = _branch(words[v], upper[v], digit)


@inlined
def _far_points(
    flat: Floats,
    first: Words,
    kept: Any,
    words: Words,
    lane: uint64,
    key: uint64,
    tail: uint64,
    depth: int,
) -> None:
    """The scramble of each of those strings followed by the digits of `tail`.

    Each 1 of the tail costs a hash. Row r of `kept` holds digits depth + 1 to depth + 16 of the
    points whose tail is r, and a point starts from the longest beginning of its tail that is there.
    Such a beginning is an earlier block of the sequence.

    Arrays are indexed by `lane` here, since making views of them would cost as much as a hash of
    every point.
    """
    size = uint64(len(words))
    place = lane * size
    if not tail:
        for v in range(size):
            flat[place + v] = max(_unit(first[lane, v]), LOWEST)
        return
    shift, own = uint64(64 - depth - _KEPT_DIGITS), tail >> uint64(depth)
    start = own & uint64(kept.shape[1] - 1) if own >> uint64(_KEPT_DIGITS) == 0 else uint64(0)
    if start == own:
        highest = _ONE
        while own >> _ONE >= highest:
            highest <<= _ONE
        start ^= highest
    if start:
        upper = ~(~uint64(0) >> uint64(depth))
        for v in range(size):
            words[v] = (first[lane, v] & upper) | (uint64(kept[lane, start, v]) << shift)
    else:
        for v in range(size):
            words[v] = first[lane, v]
    prefix = start << uint64(depth)
    while True:
        rest = tail ^ prefix
        bit = rest & ~(rest - _ONE)
        prefix |= bit
        digit, state = _TOP // bit, key + prefix * GAMMA
        if prefix == tail:
            break
        # The hash's last step reaches no digit before the 32nd, and the next 1 replaces the rest.
        if tail >> uint64(31):
            for v in range(size):
                words[v] = _branch(words[v], _mix(state), digit)
                state += GAMMA
        else:
            for v in range(size):
                words[v] = _branch(words[v], _mix_top(state), digit)
                state += GAMMA
    for v in range(size):
        words[v] = _branch(words[v], _mix(state), digit)
        flat[place + v] = max(_unit(words[v]), LOWEST)
        state += GAMMA
    if own < uint64(kept.shape[1]):
        for v in range(size):
            kept[lane, own, v] = np.uint16(words[v] >> shift)


@inlined
def _write_rows(out: Floats, offset: int, size: int, j: int, flat: Floats, walk: Words) -> None:
    """Read a block's points from its tables into rows `offset` on and columns `j` on.

    walk[0] holds each coordinate's place in `flat`, and walk[k] how that changes when k bits of
    the index flip. Four rows go together, since their values share a cache line.
    """
    lanes = min(walk.shape[1], out.shape[1] - j)
    i = 0
    while i < size:
        row = offset + i
        four = i & 3 == 0 and i + 4 <= size and 0 <= row <= len(out) - 4
        if four:
            p = uint64(row)
            for lane in range(lanes):
                v, q = walk[0, lane], uint64(j + lane)
                out[p, q] = flat[v]
                out[p + uint64(1), q] = flat[v ^ walk[1, lane]]
                out[p + uint64(2), q] = flat[v ^ walk[1, lane] ^ walk[2, lane]]
                out[p + uint64(3), q] = flat[v ^ walk[2, lane]]
                walk[0, lane] = v ^ walk[2, lane]
            i += 3
        elif 0 <= row < len(out):
            for lane in range(lanes):
                out[row, j + lane] = flat[walk[0, lane]]
        flips = 1
        while (i >> (flips - 1)) & 1:
            flips += 1
        for lane in range(lanes):
            walk[0, lane] ^= walk[flips, lane]
        i += 1


@kernel
def _scramble_net(
    keys: Words, columns: Words, depth: int, start: int, out: Floats, kept: Any
) -> None:
    replications, n, d = out.shape
    width = len(kept)
    size = 1 << depth
    low_digits = uint64(size - 1)
    words, first = np.empty(size, np.uint64), np.empty((width, size), np.uint64)
    flat, walk = np.empty(width * size, np.float64), np.empty((depth + 2, width), np.uint64)
    for r in range(replications):
        for j in range(0, d, width):
            for lane in range(min(width, d - j)):
                _first_points(first[lane], keys[r, j + lane], depth)
                step = uint64(0)
                for k in range(depth):
                    step ^= columns[j + lane, k]
                    walk[k + 1, lane] = step
            for block in range(start >> depth, ((start + n - 1) >> depth) + 1):
                for lane in range(min(width, d - j)):
                    origin, k = uint64(0), 0
                    while block >> k:
                        origin ^= columns[j + lane, depth + k] * uint64((block >> k) & 1)
                        k += 1
                    key, tail = keys[r, j + lane], origin & ~low_digits
                    _far_points(flat, first, kept, words, uint64(lane), key, tail, depth)
                    walk[0, lane] = uint64(lane * size) + (origin & low_digits)
                _write_rows(out[r], (block << depth) - start, size, j, flat, walk)


def scramble_net(keys: Words, columns: Words, depth: int, start: int, out: Floats) -> None:
    width = min(_LANES, out.shape[2])
    depth = min(depth, (_TABLE_VALUES // width).bit_length() - 1)
    rows = 1
    if not start:
        # Blocks can build on earlier ones as far as column k ends at digit k, as Sobol's all do.
        levels = min(((out.shape[1] - 1) >> depth).bit_length() - 1, _KEPT_LEVELS)
        used = columns[:, : (out.shape[1] - 1).bit_length()]
        if levels > 0 and (used >> np.arange(used.shape[1], dtype=np.uint64) == 1).all():
            rows = 1 << levels
    _scramble_net(keys, columns, depth, start, out, np.empty((width, rows, 1 << depth), np.uint16))


@inlined
def _swap_target(key: uint64, node: uint64, i: uint64, base: uint64) -> uint64:
    return i + (((_splitmix(key, node + i) >> uint64(16)) * (base - i)) >> uint64(48))


@kernel
def _scramble_cells(keys: Words, cells: Words, base: uint64, units: Words, out: Floats) -> None:
    for r, i, j in np.ndindex(out.shape):
        key, rest = keys[r, j], uint64(cells[i, j])
        node, scrambled = _ONE, uint64(0)
        for level in range(len(units)):
            unit = uint64(units[level])
            digit = rest // unit if rest else rest
            rest -= digit * unit
            node *= base
            image, swap = _swap_target(key, node, digit, base), digit
            while swap:
                swap -= _ONE
                if image == _swap_target(key, node, swap, base):
                    image = swap
            scrambled += image * unit
            node += digit
        u = (float(scrambled) + _unit(_splitmix(key, node * base))) / float(units[0] * base)
        out[r, i, j] = min(max(u, LOWEST), HIGHEST)


def scramble_cells(keys: Words, cells: NDArray[np.int64], base: int, depth: int) -> Floats:
    out = np.empty((len(keys), *cells.shape))
    units = np.array([base**level for level in reversed(range(depth))], dtype=np.uint64)
    _scramble_cells(keys, cells.astype(np.uint64, order="C"), uint64(base), units, out)
    return out
