"""Sobol's low-variation extension, without derivatives.

In the coordinates s_i = -log(2 min(u_i, 1 - u_i)) of a point's orthant, K(eps) is the simplex
sum s_i <= L, the "budget". Let G be g in those coordinates. Then g_eps(u) is the mass that the
signed measure with distribution function G gives to the box [0, s(u)], cut by the simplex.
On a grid with edges at (k + 1/2) h, where h = L / (N + 1/2), the cells with sum k <= N give that
mass with an error of order h^2.
"""

import functools
import math
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from qmcpy.util import CubatureWarning, ParameterError
from scipy import special

from .. import _checks
from .._checks import Flags, Floats

FINEST = {1: 2**6, 2: 2**14, 3: 2**10, 4: 2**7}  # N for any g: up to two million values a point
_COARSEST = 16
_CHUNK = 2**16
_TAIL_POWER = 4  # keeps the variance of `beyond` finite for growth up to 7/8

# From (depths s, which side is upper, budget L, steps N) to g_eps of shape (outputs, n).
Grid = Callable[[Floats, Flags, float, int], Floats]


def to_depths(u: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return -np.log(2 * np.minimum(u, 1 - u))


def to_cube(depths: Floats, upper: Flags) -> Floats:
    distance = np.exp(-depths) / 2
    return open_cube(np.where(upper, 1 - distance, distance))


def open_cube(u: Floats) -> Floats:
    """Move coordinates that are 0 or 1 to the nearest that a quantile function can take."""
    return np.clip(u, np.finfo(float).tiny, 1 - 2.0**-53)


def edges(budget: float, steps: int) -> Floats:
    return (np.arange(steps + 1) + 0.5) * budget / (steps + 0.5)


def refine(grid: Grid, u: Floats, budget: float, rtol: float, finest: int) -> Floats:
    """Double N for each point until its value changes by less than `rtol`.

    The error is then about a third of that. A value near a change of sign is held to a share of
    the values around it instead.
    """
    depths, upper = to_depths(u), u > 0.5
    steps = _COARSEST
    scale = 1e-3 * np.abs(grid(depths, upper, budget / 2, 1))
    values = grid(depths, upper, budget, steps)
    open_points = np.arange(len(u))
    while len(open_points) and steps < finest:
        steps *= 2
        finer = grid(depths[open_points], upper[open_points], budget, steps)
        allowed = rtol * np.maximum(np.abs(finer), scale[:, open_points])
        moving = (np.abs(finer - values[:, open_points]) > allowed).any(axis=0)
        values[:, open_points] = finer
        open_points = open_points[moving]
    if len(open_points):
        warnings.warn(
            f"g_eps did not settle to rtol={rtol:g} on the finest grid at {len(open_points)} "
            f"points, the first u = {u[open_points[0]].tolist()}. g may not be smooth there. "
            "Raise rtol, or pass method='PROJECT'.",
            CubatureWarning,
            stacklevel=_checks.user_level(),
        )
    return values


def check_general(d: int) -> None:
    if d not in FINEST:
        raise ParameterError(
            f"method='EXTENSION' is limited to d={max(FINEST)} for this integrand, got d={d}: its "
            "cost grows like N^(d-1) values of g a point, except for the Asian estimators with "
            "preintegrate=False. Pass method='PROJECT', which works for everything."
        )


def general_grid(
    g: Callable[[Floats], Floats], depths: Floats, upper: Flags, budget: float, steps: int
) -> Floats:
    """Any g, by Smolyak's combination formula: signed values of G near the simplex's far face."""
    d = depths.shape[1]
    nodes, signs = _combination(d, steps)
    step = max(1, _CHUNK // len(nodes))
    pieces = []
    for i in range(0, len(depths), step):
        cut = np.minimum(edges(budget, steps), depths[i : i + step, :, None])
        axes = to_cube(cut, upper[i : i + step, :, None])
        total: Floats | float = 0.0
        for k in range(0, len(nodes), _CHUNK):
            u = axes[:, np.arange(d), nodes[k : k + _CHUNK]]
            values = g(u.reshape(-1, d)).reshape(-1, *u.shape[:-1])
            total = total + (values * signs[k : k + _CHUNK]).sum(axis=-1)
        pieces.append(total)
    return np.concatenate(pieces, axis=1)


@functools.lru_cache(maxsize=8)
def _combination(d: int, steps: int) -> tuple[NDArray[np.int16], Floats]:
    """Each k >= 0 with sum N - q for a q < d, and its coefficient (-1)^q C(d - 1, q)."""
    heads = np.indices((steps + 1,) * (d - 1), dtype=np.int16).reshape(
        d - 1, (steps + 1) ** (d - 1)
    )
    sums = heads.sum(axis=0)
    layers = [np.vstack([heads, steps - q - sums])[:, sums <= steps - q] for q in range(d)]
    signs = [(-1.0) ** q * math.comb(d - 1, q) for q in range(d)]
    counts = [layer.shape[1] for layer in layers]
    return np.hstack(layers).T.astype(np.int16), np.repeat(signs, counts)


def project(u: Floats, budget: float) -> Floats:
    """Scale the depths back onto the simplex."""
    depths = to_depths(open_cube(u))
    return to_cube(depths * (budget / depths.sum(axis=1, keepdims=True)).clip(max=1), u > 0.5)


def beyond(draws: Floats, budget: float) -> tuple[Floats, Floats]:
    """Points outside K(eps) and their weights in an integral, from uniforms of shape (n, 2 d + 1).

    The depths are independent exponentials, so their sum is gamma and their shares are uniform on
    the simplex. The sum is drawn with a heavier tail than its own, to match a singular integrand.
    """
    d = draws.shape[1] // 2
    excluded = special.gammaincc(d, budget)
    tail = draws[:, 0] ** _TAIL_POWER
    totals = special.gammainccinv(d, np.maximum(excluded * tail, 1e-300))
    shares = -np.log(draws[:, 1 : d + 1])
    depths = shares * (totals / shares.sum(axis=1))[:, None]
    return to_cube(depths, draws[:, d + 1 :] > 0.5), excluded * _TAIL_POWER * tail / draws[:, 0]
