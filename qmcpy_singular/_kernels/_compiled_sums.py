"""Sums of exponentials, compiled. `_numpy` says what they compute.

Each works on a few hundred columns at a time, so that its running sums stay in the nearest cache,
and skips the weights that are zero.
"""

import math

import numpy as np

from .._input._checks import Floats
from ._compiled_jit import inlined, kernel
from ._compiled_normal import exp, log, normal_tails

_COLUMNS = 512


def _plain(*arrays: Floats) -> list[Floats]:
    """One array type, so one compilation."""
    return [a if a.flags.carray else np.array(a, order="C") for a in arrays]


@inlined
def _accumulate(out: Floats, weights: Floats, j: int, start: int, row: Floats) -> None:
    for k in range(len(weights)):
        weight = weights[k, j]
        if weight != 0:
            sums = out[k, start : start + len(row)]
            for i in range(len(row)):
                sums[i] += weight * row[i]


@kernel
def _grown_sums(
    terms: Floats,
    slopes: Floats,
    z: Floats,
    weights: Floats,
    signs: Floats,
    stride: int,
    out: Floats,
    later: Floats,
) -> None:
    buffer = np.empty(_COLUMNS)
    for start in range(0, len(z), _COLUMNS):
        at = z[start : start + _COLUMNS]
        grown, stop = buffer[: len(at)], start + len(at)
        for j in range(len(slopes) - 1, -1, -1):
            row, slope = terms[j, start:stop], slopes[j]
            for i in range(len(at)):
                grown[i] = row[i] * exp(slope * at[i], 0.0)
            _accumulate(out, weights, j, start, grown)
            if stride:
                target, sign = later[j, start:stop], signs[j]
                if j + stride < len(slopes):
                    after = later[j + stride, start:stop]
                    for i in range(len(at)):
                        target[i] = after[i] + sign * grown[i]
                else:
                    for i in range(len(at)):
                        target[i] = sign * grown[i]


def exponential_sums(terms: Floats, slopes: Floats, z: Floats, weights: Floats) -> Floats:
    out = np.zeros((len(weights), len(z)))
    _grown_sums(*_plain(terms, slopes, z, weights, slopes), 0, out, out)
    return out


def remaining_sums(
    terms: Floats, slopes: Floats, z: Floats, weights: Floats, signs: Floats, stride: int
) -> tuple[Floats, Floats]:
    out, later = np.zeros((len(weights), len(z))), np.empty(terms.shape)
    _grown_sums(*_plain(terms, slopes, z, weights, signs), stride, out, later)
    return out, later


@kernel
def _tail_sums(terms: Floats, slopes: Floats, z: Floats, weights: Floats, out: Floats) -> None:
    buffers = np.empty((2, _COLUMNS))
    for start in range(0, len(z), _COLUMNS):
        at = z[start : start + _COLUMNS]
        x, chances = buffers[0, : len(at)], buffers[1, : len(at)]
        for j in range(len(slopes)):
            row, slope = terms[j, start : start + len(at)], slopes[j]
            for i in range(len(at)):
                x[i] = slope - at[i]
            normal_tails(x, chances)
            for i in range(len(at)):
                chances[i] *= row[i]
            _accumulate(out, weights, j, start, chances)


def tail_sums(terms: Floats, slopes: Floats, z: Floats, weights: Floats) -> Floats:
    out = np.zeros((len(weights), len(z)))
    _tail_sums(*_plain(terms, slopes, z, weights), out)
    return out


@kernel
def _product_sums(left: Floats, right: Floats, weights: Floats, out: Floats) -> None:
    buffer = np.empty(_COLUMNS)
    for start in range(0, left.shape[1], _COLUMNS):
        for j in range(len(left)):
            a, b = left[j, start : start + _COLUMNS], right[j, start : start + _COLUMNS]
            products = buffer[: len(a)]
            for i in range(len(a)):
                products[i] = a[i] * b[i]
            _accumulate(out, weights, j, start, products)


def product_sums(left: Floats, right: Floats, weights: Floats) -> Floats:
    out = np.zeros((len(weights), left.shape[1]))
    _product_sums(*_plain(left, right, weights), out)
    return out


@kernel
def _exponentials(x: Floats, offsets: Floats) -> None:
    for j in range(len(x)):
        row, offset = x[j], offsets[j]
        for i in range(len(row)):
            row[i] = exp(row[i] + offset, 0.0)


def exponentials(x: Floats, offsets: Floats) -> Floats:
    x, offsets = _plain(x, offsets)
    _exponentials(x, offsets)
    return x


@kernel
def _shifted_columns(normals: Floats, z: Floats) -> None:
    """Eight rows at a time, which fill one cache line of each column."""
    n, d = normals.shape
    z[0] = 0
    for start in range(0, n - n % 8, 8):
        rows = normals[start : start + 8]
        for j in range(d - 1):
            target = z[j + 1, start : start + 8]
            for i in range(8):
                target[i] = rows[i, j]
    for i in range(n - n % 8, n):
        for j in range(d - 1):
            z[j + 1, i] = normals[i, j]


def shifted_columns(normals: Floats) -> Floats:
    z = np.empty(normals.shape[::-1])
    _shifted_columns(*_plain(normals), z)
    return z


@kernel
def halley(
    sums: Floats, gap: float, ends: tuple[float, float], z: Floats, low: Floats, high: Floats
) -> float:
    worst, both = 0.0, len(sums) > 3
    for i in range(len(z)):
        p, n = sums[0, i] + max(-gap, 0.0), (sums[3, i] if both else 0.0) + max(gap, 0.0)
        p1, p2 = sums[1, i] / p, sums[2, i] / p
        n1, n2 = (sums[4, i] / n, sums[5, i] / n) if both else (0.0, 0.0)
        ratio = p / n
        excess = log(ratio) if 1e-300 < ratio < 1e300 else np.log(ratio)
        rate, bend = p1 - n1, p2 - p1 * p1 - n2 + n1 * n1
        if z[i] > 0 if math.isnan(excess) else excess > 0:
            high[i] = z[i]
        else:
            low[i] = z[i]
        newton = -excess / rate
        step = newton / min(max(1 + newton * bend / (2 * rate), 0.5), 2.0)
        goal = z[i] + step
        goal = ends[0] if goal < ends[0] else ends[1] if goal > ends[1] else goal
        step = goal - z[i]
        if low[i] < goal < high[i] or abs(step) < 1e-12:
            z[i] = goal
            worst = max(worst, step * step * (rate if rate > 1 else 1.0))
        else:
            z[i] = min(max((low[i] + high[i]) / 2, ends[0]), ends[1])
            worst = max(worst, min(high[i], ends[1]) - max(low[i], ends[0]))
    return worst


@kernel
def _log_sums(terms: Floats, offsets: Floats, weights: Floats, out: Floats) -> None:
    buffer = np.empty(_COLUMNS)
    for start in range(0, terms.shape[1], _COLUMNS):
        for j in range(len(offsets)):
            row, offset = terms[j, start : start + _COLUMNS], offsets[j]
            products = buffer[: len(row)]
            for i in range(len(row)):
                products[i] = row[i] * (log(row[i]) - offset) if row[i] > 0 else math.nan
            _accumulate(out, weights, j, start, products)


def log_sums(terms: Floats, offsets: Floats, weights: Floats) -> Floats:
    out = np.zeros((len(weights), terms.shape[1]))
    _log_sums(*_plain(terms, offsets, weights), out)
    return out
