"""The primitives in NumPy and SciPy. These define what the compiled twins must give."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from .._input._checks import Floats, Words
from ._blocks import matmul

# The primitives that have twins.
__all__ = [
    "along",
    "bridge",
    "exponential_sums",
    "exponentials",
    "halley",
    "log_sums",
    "narrow",
    "ndtr",
    "ndtri",
    "product_sums",
    "reflect",
    "remaining_sums",
    "scramble_cells",
    "scramble_net",
    "settle",
    "shifted_columns",
    "tail_sums",
]

# The constants of SplitMix64 (Steele, Lea and Flood, 2014), with Stafford's finaliser.
GAMMA = np.uint64(0x9E3779B97F4A7C15)
MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
MIX_2 = np.uint64(0x94D049BB133111EB)

DIGITS = 53
LOWEST = 2.0**-54
HIGHEST = 1 - 2.0**-53

_ONE = np.uint64(1)
_TOP = np.uint64(1 << 63)
_CHUNK = 2**15


def splitmix(key: Any, counter: Any) -> Words:
    """Word number `counter` of the SplitMix64 stream that `key` seeds. Both are uint64 arrays."""
    z = key + counter * GAMMA
    z ^= z >> 30
    z *= MIX_1
    z ^= z >> 27
    z *= MIX_2
    z ^= z >> 31
    return z


def _branch(parent: Words, fresh: Words, digit: Any) -> Words:
    """Keep `parent` above the one bit of `digit`, flip that bit, and take the rest from `fresh`."""
    fresh ^= parent
    fresh &= digit - _ONE
    fresh ^= digit
    fresh ^= parent
    return fresh


def scramble_net(keys: Words, columns: Words, depth: int, start: int, out: Floats) -> None:
    """Fill `out` (replications, n, d) with nested-scrambled base-2 points from index `start`.

    `keys` has shape (replications, d). `columns` (d, m) holds the generating matrices with
    digit k in bit k - 1, which makes a digit prefix a small counter for `splitmix`. Column k
    must have no digit past k, up to `depth`: then the points of an aligned block of
    2^depth share their later digits, and differ by a look-up in one table.
    """
    replications, n, d = out.shape
    size = 1 << depth
    width = min(d, max(1, _CHUNK // size))
    stack = max(1, _CHUNK // (size * width))
    first, last = start >> depth, (start + n - 1) >> depth
    for j in range(0, d, width):
        matrices = columns[j : j + width]
        order = np.zeros((len(matrices), size), dtype=np.uint64)
        for k in range(depth):
            order[:, 1 << k : 2 << k] = order[:, : 1 << k] ^ matrices[:, k, None]
        for r in range(0, replications, stack):
            streams = keys[r : r + stack, j : j + width, None]
            table = _first_points(streams, depth)
            step = max(1, stack // len(streams))
            for block in range(first, last + 1, step):
                blocks = np.arange(block, min(block + step, last + 1), dtype=np.uint64)
                words = _far_points(streams, table, order, _origins(matrices[:, depth:], blocks))
                offset = (block << depth) - start
                low, high = max(offset, 0), min(offset + words.shape[1], n)
                cells = (words[:, low - offset : high - offset] >> (64 - DIGITS)).view(np.int64)
                target = out[r : r + stack, low:high, j : j + width]
                np.maximum(cells * 2.0**-DIGITS, LOWEST, out=target)


def _first_points(streams: Words, depth: int) -> Words:
    """The scramble of every digit string of length `depth`, at one hash each."""
    # The strings come first while it is built, so that even the shortest levels are long loops.
    table = splitmix(streams[..., 0], np.arange(1 << depth, dtype=np.uint64)[:, None, None])
    for k in range(depth):
        _branch(table[: 1 << k], table[1 << k : 2 << k], _TOP >> np.uint64(k))
    return np.ascontiguousarray(np.moveaxis(table, 0, -1))


def _origins(matrices: Words, blocks: Words) -> Words:
    """The unscrambled first point of each block, of shape (blocks, d)."""
    bits = (blocks[:, None, None] >> np.arange(matrices.shape[1], dtype=np.uint64)) & _ONE
    return np.bitwise_xor.reduce(bits * matrices, axis=-1)


def _far_points(streams: Words, table: Words, order: Words, origins: Words) -> Words:
    """The scrambled blocks that begin at `origins`, of shape (replications, points, d)."""
    size = order.shape[1]
    prefix = order ^ (origins[..., None] & np.uint64(size - 1))
    flat = prefix.view(np.int64) + size * np.arange(len(order))[:, None]
    words = table.reshape(len(table), -1).take(flat, axis=1)
    # Each 1 among the later digits starts a chain, whose hash flips the digits up to the next 1.
    places = np.arange(size.bit_length() - 1, int(origins.max()).bit_length(), dtype=np.uint64)
    if len(places):
        places = places[:, None, None, None, None]
        tails = origins[..., None] & ~np.uint64(size - 1)
        ones = (tails >> places & _ONE) * (_TOP >> places)
        after = np.maximum.accumulate((ones - (ones > 0))[::-1])[::-1]
        spans = after ^ np.concatenate([after[1:], np.zeros_like(after[:1])])
        heads = tails & ((_ONE << places << _ONE) - _ONE)
        words &= ~after[0]
        words ^= np.bitwise_or.reduce(ones)
        step = max(1, _CHUNK // words.size)
        for k in range(0, len(places), step):
            fresh = splitmix(streams[:, None], prefix | heads[k : k + step])
            fresh &= spans[k : k + step]
            words ^= np.bitwise_or.reduce(fresh)
    return words.transpose(0, 1, 3, 2).reshape(len(words), -1, len(order))


def scramble_cells(keys: Words, cells: NDArray[np.int64], base: int, depth: int) -> Floats:
    """Nested-scramble points given as `cells` (n, d) of width base^-depth, once a row of `keys`.

    A node's permutation is a Fisher-Yates shuffle whose swap i is drawn from the node's word i.
    Following one digit back through the swaps costs digit + 1 words, and a zero just one.
    """
    streams = keys[:, None, :]
    scrambled = np.zeros((len(keys), *cells.shape), dtype=np.uint64)
    rest = cells.astype(np.uint64)
    node = np.ones_like(rest)  # a leading 1, then the digits so far
    for level in reversed(range(depth)):
        unit = np.uint64(base**level)
        digit = rest // unit
        rest -= digit * unit
        node *= np.uint64(base)
        image = _swap_target(streams, node, digit, base)
        for i in map(np.uint64, reversed(range(int(digit.max(initial=0))))):
            image[(image == _swap_target(streams, node, i, base)) & (i < digit)] = i
        scrambled += image * unit
        node += digit
    within = (splitmix(streams, node * np.uint64(base)) >> (64 - DIGITS)) * 2.0**-DIGITS
    return np.clip((scrambled + within) / base**depth, LOWEST, HIGHEST)


def _swap_target(streams: Words, node: Words, i: Any, base: int) -> Words:
    """Uniform on i, ..., base - 1."""
    return i + (((splitmix(streams, node + i) >> 16) * (np.uint64(base) - i)) >> 48)


def exponential_sums(terms: Floats, slopes: Floats, z: Floats, weights: Floats) -> Floats:
    """The (k, n) sums over j of weights[k, j] terms[j, n] exp(slopes[j] z[n])."""
    grown = np.multiply.outer(slopes, z)
    np.exp(grown, out=grown)
    grown *= terms
    return matmul(weights, grown)


def bridge(
    z: Floats, rows: NDArray[np.int64], weights: Floats, starts: NDArray[np.int64]
) -> Floats:
    """Paths (d + 1, n) from normals (d, n). Row 0 is 0, and normal k fills row rows[1, k].

    It is weights[1, k] z[k] plus weights[0, k] and weights[2, k] times the rows rows[0, k] and
    rows[2, k]. The normals from one of `starts` to the next do not depend on each other's rows.
    """
    paths = np.zeros((len(z) + 1, z.shape[1]))
    for start, stop in itertools.pairwise(starts):
        (left, new, right), w = rows[:, start:stop], weights[:, start:stop, None]
        paths[new] = w[0] * paths[left] + w[2] * paths[right] + w[1] * z[start:stop]
    return paths


def reflect(z: Floats, mirror: Floats) -> None:
    """Subtract mirror (mirror @ z) from `z` (d, n) in place."""
    z -= np.multiply.outer(mirror, matmul(mirror[None], z)[0])


def along(origins: Floats, directions: Floats, lines: NDArray[np.int64], x: Floats) -> Floats:
    """origins[lines] + x directions[lines], by rows. A single row of `directions` serves all."""
    points = x[:, None] * (directions if len(directions) == 1 else directions.take(lines, axis=0))
    points += origins.take(lines, axis=0)
    return points


def settle(spread: Floats, bounds: Floats, mean: Floats, exponential: bool) -> Floats:
    """Each row of `spread`, clipped to +- bounds, plus the mean; or the exponential of that."""
    t = np.minimum(spread, bounds)
    np.maximum(t, -bounds, out=t)
    t += mean
    return np.exp(t, out=t) if exponential else t


def narrow(state: Floats, new: Floats, tolerance: float) -> NDArray[np.bool_]:
    """One step of Chandrupatla's method on many brackets, in place. It returns which are done.

    The rows of `state` are the ends a and b, the values there, and the trial point, whose value
    is `new`. That point becomes a, and the last row becomes the next trial, or else the root.
    """
    a, b, fa, fb, x = state
    same = (new >= 0) == (fa >= 0)
    c, fc = np.where(same, a, b), np.where(same, fa, fb)
    b, fb = np.where(same, b, a), np.where(same, fb, fa)
    with np.errstate(all="ignore"):
        xi, phi = (x - b) / (c - b), (new - fb) / (fc - fb)
        share = new / (fb - new) * fc / (fb - fc) + (c - x) / (b - x) * new / (fc - new) * fb / (
            fc - fb
        )
        trusted = (phi * phi < xi) & ((1 - phi) ** 2 < 1 - xi) & np.isfinite(share)
        least = tolerance / np.abs(b - x)
        done = least >= 0.5
        share = np.where(trusted & ~done, np.minimum(np.maximum(share, least), 1 - least), 0.5)
        secant = new / (new - fb)
        share = np.where(done & (secant > 0) & (secant < 1), secant, share)
    state[:] = x, b, new, fb, x + share * (b - x)
    return done


def exponentials(x: Floats, offsets: Floats) -> Floats:
    """exp(x + offsets) by rows, in the place of `x`."""
    x += offsets[:, None]
    return np.exp(x, out=x)


def shifted_columns(normals: Floats) -> Floats:
    """From (n, d) to (d, n): a row of zeros, and then all the columns but the last."""
    z = np.zeros(normals.shape[::-1])
    z[1:] = normals[:, :-1].T
    return z


def tail_sums(terms: Floats, slopes: Floats, z: Floats, weights: Floats) -> Floats:
    """The (k, n) sums over j of weights[k, j] terms[j, n] ndtr(slopes[j] - z[n])."""
    chances = ndtr(np.subtract.outer(slopes, z))
    chances *= terms
    return matmul(weights, chances)


def remaining_sums(
    terms: Floats, slopes: Floats, z: Floats, weights: Floats, signs: Floats, stride: int
) -> tuple[Floats, Floats]:
    """`exponential_sums`, and for each j the signed sum of the terms j, j + stride, and so on."""
    grown = np.exp(np.multiply.outer(slopes, z)) * terms
    later = np.cumsum((grown * signs[:, None]).reshape(-1, stride * len(z))[::-1], axis=0)[::-1]
    return matmul(weights, grown), later.reshape(terms.shape)


def log_sums(terms: Floats, offsets: Floats, weights: Floats) -> Floats:
    """The (k, n) sums over j of weights[k, j] terms[j, n] (log terms[j, n] - offsets[j])."""
    logs = np.log(terms)
    logs -= offsets[:, None]
    logs *= terms
    return matmul(weights, logs)


def product_sums(left: Floats, right: Floats, weights: Floats) -> Floats:
    """weights @ (left * right)."""
    return matmul(weights, left * right)


def halley(
    sums: Floats, gap: float, ends: tuple[float, float], z: Floats, low: Floats, high: Floats
) -> float:
    """One safeguarded step towards log(P / N) = 0, in place. It returns the greatest error left.

    `sums` holds P and its two derivatives at `z`, and then those of N if that has any terms. The
    `gap` is added to N, or taken from P if negative. The root lies between `low` and `high`. If it
    lies beyond one of `ends`, that end stands for it.
    """
    p, p1, p2, n, n1, n2 = (*sums, 0.0, 0.0, 0.0)[:6]
    p, n = p + max(-gap, 0), n + max(gap, 0)
    excess, p1, n1 = np.log(p / n), p1 / p, n1 / n
    rate, bend = p1 - n1, p2 / p - p1 * p1 - n2 / n + n1 * n1
    above = np.where(np.isnan(excess), z > 0, excess > 0)  # only the steepest terms overflow
    high[:], low[:] = np.where(above, z, high), np.where(above, low, z)
    newton = -excess / rate
    step = newton / np.clip(1 + newton * bend / (2 * rate), 0.5, 2)
    goal = np.clip(z + step, *ends)
    step = goal - z
    inside = ((goal > low) & (goal < high)) | (np.abs(step) < 1e-12)
    z[:] = np.where(inside, goal, np.clip((low + high) / 2, *ends))
    # The error after a step is of the third order in it, so its square is a safe measure.
    return float(
        np.where(
            inside,
            step * step * np.fmax(rate, 1),
            np.minimum(high, ends[1]) - np.maximum(low, ends[0]),
        ).max(initial=0)
    )
