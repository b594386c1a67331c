"""The scrambles, compiled. `_numpy` says what they compute."""

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from .._checks import Floats, Words
from ._compiled_jit import inlined, kernel
from ._numpy import DIGITS, GAMMA, HIGHEST, LOWEST, MIX_1, MIX_2

_ONE = uint64(1)
_TOP = uint64(1 << 63)
_LANES = 32  # coordinates made before they are written out together, row by row


@inlined
def _splitmix(key: uint64, counter: uint64) -> uint64:
    z = key + counter * GAMMA
    z = (z ^ (z >> uint64(30))) * MIX_1
    z = (z ^ (z >> uint64(27))) * MIX_2
    return z ^ (z >> uint64(31))


@inlined
def _branch(parent: uint64, fresh: uint64, digit: uint64) -> uint64:
    return parent ^ digit ^ ((parent ^ fresh) & (digit - _ONE))


@inlined
def _unit(word: uint64) -> float:
    return float(np.int64(word >> uint64(64 - DIGITS))) * 2.0**-DIGITS


@inlined
def _fill_table(table: Words, key: uint64, depth: int, tail: uint64) -> None:
    """The scramble of each string of `depth` digits followed by the digits of `tail`."""
    size = uint64(len(table))
    for v in range(size):
        table[v] = _splitmix(key, uint64(v))
    for k in range(depth):
        half, digit = _ONE << uint64(k), _TOP >> uint64(k)
        upper = table[half:]
        for v in range(half):
            upper[v] = _branch(table[v], upper[v], digit)
    prefix = uint64(0)
    while prefix != tail:
        rest = tail ^ prefix
        bit = rest & ~(rest - _ONE)
        prefix |= bit
        digit = _TOP // bit
        for v in range(size):
            table[v] = _branch(table[v], _splitmix(key, prefix + uint64(v)), digit)


@inlined
def _fill_row(row: Floats, table: Floats, matrix: Words, depth: int, order: Words) -> None:
    """Read `table` in the order of a block's points, given the first one's place in order[0].

    Four at a time, since the processor's gather instruction is slower than plain loads.
    """
    for k in range(depth - 2):
        upper, column = order[1 << k :], matrix[k + 2]
        for i in range(_ONE << uint64(k)):
            upper[i] = order[i] ^ column
    second = matrix[0] if depth > 0 else uint64(0)
    third = matrix[1] if depth > 1 else uint64(0)
    for i in range((len(table) + 3) // 4):
        v = order[i]
        row[4 * i] = table[v]
        row[4 * i + 1] = table[v ^ second]
        row[4 * i + 2] = table[v ^ third]
        row[4 * i + 3] = table[v ^ second ^ third]


@kernel
def scramble_net(keys: Words, columns: Words, depth: int, start: int, out: Floats) -> None:
    replications, n, d = out.shape
    size = 1 << depth
    low_digits = uint64(size - 1)
    words, order = np.empty(size, np.uint64), np.empty(size, np.uint64)
    table = np.empty(size, np.float64)
    tile = np.empty((min(_LANES, d), size + 8), np.float64)  # padded, or rows share cache sets
    for r in range(replications):
        for block in range(start >> depth, ((start + n - 1) >> depth) + 1):
            offset = (block << depth) - start
            for j in range(0, d, _LANES):
                lanes = min(_LANES, d - j)
                for lane in range(lanes):
                    matrix = columns[j + lane]
                    origin, k = uint64(0), 0
                    while block >> k:
                        origin ^= matrix[depth + k] * uint64((block >> k) & 1)
                        k += 1
                    _fill_table(words, keys[r, j + lane], depth, origin & ~low_digits)
                    for v in range(size):
                        table[v] = max(_unit(words[v]), LOWEST)
                    order[0] = origin & low_digits
                    _fill_row(tile[lane], table, matrix, depth, order)
                for i in range(max(0, -offset), min(size, n - offset)):
                    for lane in range(lanes):
                        out[r, uint64(offset + i), uint64(j + lane)] = tile[lane, uint64(i)]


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
