"""Sobol's low-variation extension, without derivatives.

In the coordinates s_i = -log(2 min(u_i, 1 - u_i)) of a point's orthant, K(eps) is the simplex
sum s_i <= L, the "budget". Let G be g in those coordinates. Then g_eps(u) is the mass that the
signed measure with distribution function G gives to the box [0, s(u)], cut by the simplex.
"""

import itertools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from qmcpy.util import CubatureWarning, ParameterError
from scipy import special

from .. import _checks
from .._checks import Flags, Floats

_FINEST = {1: 4, 2: 2**12, 3: 2**8, 4: 2**5}  # steps: up to a few million values of g a point
_CHUNK = 2**18
_TAIL_POWER = 4  # keeps the variance of `beyond` finite for growth up to 7/8


class Scheme(NamedTuple):
    """A way to approximate g_eps, with an error of order steps^-2."""

    # From (depths s, which side is upper, budget L, steps) to shape (outputs, n).
    grid: Callable[[Floats, Flags, float, int], Floats]
    coarsest: int
    finest: int
    trusted_from: Callable[[Floats], Floats | int]  # the steps that each point needs at least
    extrapolations: int  # how many even powers of the step may be removed from the error


def to_depths(u: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return -np.log(2 * np.minimum(u, 1 - u))


def to_cube(depths: Floats, upper: Flags) -> Floats:
    distance = np.exp(-depths) / 2
    return open_cube(np.where(upper, 1 - distance, distance))


def open_cube(u: Floats) -> Floats:
    """Move coordinates that are 0 or 1 to the nearest that a quantile function can take."""
    return np.clip(u, np.finfo(float).tiny, 1 - 2.0**-53)


def refine(scheme: Scheme, u: Floats, budget: float, rtol: float) -> Floats:
    """Double the steps for each point, in a Romberg table, until its value settles to `rtol`.

    A value near a change of sign is held to a share of the values around it instead.
    """
    depths, upper = to_depths(u).clip(max=budget), u > 0.5
    least = np.broadcast_to(scheme.trusted_from(depths), len(u))
    steps = scheme.coarsest
    scale = 1e-3 * np.abs(scheme.grid(depths, upper, budget / 2, 1))
    row = [scheme.grid(depths, upper, budget, steps)]
    values, open_points = row[0].copy(), np.arange(len(u))
    while len(open_points) and steps < scheme.finest:
        steps *= 2
        finer = [scheme.grid(depths[open_points], upper[open_points], budget, steps)]
        for order, coarse in enumerate(row[: scheme.extrapolations], 1):
            finer.append(finer[-1] + (finer[-1] - coarse) / (4**order - 1))
        values[:, open_points] = finer[-1]
        allowed = rtol / 2 * np.maximum(np.abs(finer[-1]), scale[:, open_points])
        moving = (np.abs(finer[-1] - row[-1]) > allowed).any(axis=0) | (steps < least[open_points])
        open_points, row = open_points[moving], [entry[:, moving] for entry in finer]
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
    if d not in _FINEST:
        raise ParameterError(
            f"method='EXTENSION' is limited to d={max(_FINEST)} for this integrand, got d={d}: its "
            "cost grows like N^(d-1) values of g a point, except for the Asian estimators with "
            "preintegrate=False. Pass method='PROJECT', which works for everything."
        )


def general_scheme(g: Callable[[Floats], Floats], d: int) -> Scheme:
    """The scheme for any g, which maps points (n, d) of the cube to (outputs, n)."""

    def grid(depths: Floats, upper: Flags, budget: float, steps: int) -> Floats:
        most_nodes = (2 * steps) ** (d - 1) * 2 ** (d * (d - 1) // 2)
        group, pieces = max(1, _CHUNK // most_nodes), []
        for i in range(0, len(depths), group):
            owners, weights, nodes = _nodes(depths[i : i + group], budget, steps)
            sums: Floats | float = 0.0
            for k in range(0, len(nodes), _CHUNK):
                span = slice(k, k + _CHUNK)
                values = g(to_cube(nodes[span], upper[i + owners[span]])) * weights[span]
                count = min(group, len(depths) - i)
                sums = sums + np.array([np.bincount(owners[span], row, count) for row in values])
            pieces.append(sums)
        return np.concatenate(pieces, axis=1)

    return Scheme(grid, 1, _FINEST[d], lambda depths: 4, extrapolations=4)


def _nodes(depths: Floats, budget: float, steps: int) -> tuple[Any, Floats, Floats]:
    """Where to read G for each point: which point a node serves, its sign, and its depths.

    Slice the box along one axis at a time. A slice's mass is a difference of G across it, summed
    over the other axes with the budget that is left at its middle. That has a kink wherever the
    simplex passes a corner of the box. The slices end exactly there, which is what leaves only
    even powers of the step in the error; one fixed grid would miss small corners altogether.
    """
    n, d = depths.shape
    owners, signs, left, nodes = np.arange(n), np.ones(n), np.full(n, budget), np.empty((n, 0))
    for axis in range(d - 1):
        subsets = np.array(list(itertools.product((0, 1), repeat=d - axis - 1)))
        corners = (depths[:, None, axis + 1 :] * subsets).sum(axis=-1)[owners]
        ends = np.sort(np.clip(left[:, None] - corners, 0, depths[owners, axis, None]), axis=1)
        lengths = np.diff(ends, prepend=0)
        parent, piece = np.nonzero(lengths > 0)
        width = lengths[parent, piece, None] / steps
        high = (ends[parent, piece, None] - width * np.arange(steps)).ravel()
        width, parent = np.repeat(width, steps), np.repeat(parent, steps)
        # The mass on the face s = 0, then the two sides of every slice.
        face = np.zeros(len(owners))
        source = np.r_[np.arange(len(owners)), parent, parent]
        signs = np.r_[signs, signs[parent], -signs[parent]]
        left = left[source] - np.r_[face, high - width / 2, high - width / 2]
        nodes = np.column_stack([nodes[source], np.r_[face, high, high - width]])
        owners = owners[source]
    return owners, signs, np.column_stack([nodes, np.minimum(depths[owners, -1], left)])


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
