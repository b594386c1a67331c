"""Root finding on many lines, compiled. `_numpy` says what it computes."""

import math

import numpy as np
from numpy.typing import NDArray

from .._input._checks import Flags, Floats
from ._compiled_jit import kernel
from ._compiled_normal import exp


@kernel
def _along(
    origins: Floats, directions: Floats, lines: NDArray[np.int64], x: Floats, out: Floats
) -> None:
    shared = len(directions) == 1
    for i in range(len(x)):
        line = lines[i]
        row = 0 if shared else line
        for j in range(out.shape[1]):
            out[i, j] = origins[line, j] + x[i] * directions[row, j]


def along(origins: Floats, directions: Floats, lines: NDArray[np.int64], x: Floats) -> Floats:
    out = np.empty((len(x), origins.shape[1]))
    _along(*map(np.ascontiguousarray, (origins, directions, lines, x)), out)
    return out


@kernel
def _settle(spread: Floats, bounds: Floats, mean: Floats, exponential: bool, out: Floats) -> None:
    """All are flat. `bounds` and `mean` hold many rows each, so that the loops are long."""
    for start in range(0, len(spread), len(mean)):
        source, target = spread[start : start + len(mean)], out[start : start + len(mean)]
        for i in range(len(source)):
            x, bound = source[i], bounds[i]
            target[i] = mean[i] + (bound if x > bound else -bound if x < -bound else x)
        if exponential:
            for i in range(len(source)):
                target[i] = exp(target[i], 0.0)


def settle(spread: Floats, bounds: Floats, mean: Floats, exponential: bool) -> Floats:
    out, rows = np.empty(spread.shape), 1 + 256 // len(mean)
    flat = np.require(spread, np.float64, ["C", "W"]).reshape(-1)
    _settle(flat, np.tile(bounds, rows), np.tile(mean, rows), bool(exponential), out.reshape(-1))
    return out


@kernel
def _narrow(state: Floats, new: Floats, tolerance: float, done: Flags) -> None:
    a, other, value, other_value, trial = state[0], state[1], state[2], state[3], state[4]
    for i in range(len(new)):
        x, fx = trial[i], new[i]
        same = (fx >= 0) == (value[i] >= 0)
        c, b = (a[i], other[i]) if same else (other[i], a[i])
        fc, fb = (value[i], other_value[i]) if same else (other_value[i], value[i])
        xi, phi = (x - b) / (c - b), (fx - fb) / (fc - fb)
        share = fx / (fb - fx) * fc / (fb - fc) + (c - x) / (b - x) * fx / (fc - fx) * fb / (
            fc - fb
        )
        least = tolerance / abs(b - x)
        trusted = (phi * phi < xi) & ((1 - phi) ** 2 < 1 - xi) & (abs(share) < math.inf)
        share = min(max(share, least), 1 - least) if trusted & (least < 0.5) else 0.5
        done[i] = least >= 0.5
        secant = fx / (fx - fb)
        share = secant if (least >= 0.5) & (secant > 0) & (secant < 1) else share
        a[i], other[i], value[i], other_value[i], trial[i] = x, b, fx, fb, x + share * (b - x)


def narrow(state: Floats, new: Floats, tolerance: float) -> Flags:
    done = np.empty(len(new), dtype=np.bool_)
    _narrow(state, np.ascontiguousarray(new), tolerance, done)
    return done
