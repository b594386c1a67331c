"""The scrambles, compiled. `_numpy` says what they compute."""

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from .._checks import Floats, Words
from ._compiled_jit import inlined, kernel
from ._numpy import DIGITS, GAMMA, HIGHEST, LOWEST, MIX_1, MIX_2

_ONE = uint64(1)
_TOP = uint64(1 << 63)
_LANES = 256  # coordinates made together, and then written out row by row
_TABLE_VALUES = 2**16  # in all their tables: deeper ones save hashes, but leave the cache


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
    return float(np.int64(word >> uint64(64 - DIGITS))) * 2.0**-DIGITS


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
def _far_points(table: Floats, first: Words, words: Words, key: uint64, tail: uint64) -> None:
    """The scramble of each of those strings followed by the digits of `tail`."""
    if not tail:
        for v in range(len(words)):
            table[v] = max(_unit(first[v]), LOWEST)
        return
    for v in range(len(words)):
        words[v] = first[v]
    prefix = uint64(0)
    while True:
        rest = tail ^ prefix
        bit = rest & ~(rest - _ONE)
        prefix |= bit
        digit, state = _TOP // bit, key + prefix * GAMMA
        if prefix == tail:
            break
        # The hash's last step reaches no digit before the 32nd, and the next 1 replaces the rest.
        if tail >> uint64(31):
            for v in range(len(words)):
                words[v] = _branch(words[v], _mix(state), digit)
                state += GAMMA
        else:
            for v in range(len(words)):
                words[v] = _branch(words[v], _mix_top(state), digit)
                state += GAMMA
    for v in range(len(words)):
        table[v] = max(_unit(_branch(words[v], _mix(state), digit)), LOWEST)
        state += GAMMA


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
def scramble_net(keys: Words, columns: Words, depth: int, start: int, out: Floats) -> None:
    replications, n, d = out.shape
    width = min(_LANES, d)
    while width << depth > _TABLE_VALUES:
        depth -= 1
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
                    _far_points(flat[lane * size :], first[lane], words, key, tail)
                    walk[0, lane] = uint64(lane * size) + (origin & low_digits)
                _write_rows(out[r], (block << depth) - start, size, j, flat, walk)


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
