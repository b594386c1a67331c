"""Sobol's low-variation extension, without derivatives.

In the coordinates s_i = -log(2 min(u_i, 1 - u_i)) of a point's orthant, K(eps) is the simplex
sum s_i <= L, the "budget". Let G be g in those coordinates. Then g_eps(u) is the mass that the
signed measure with distribution function G gives to the box [0, s(u)], cut by the simplex.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from qmcpy.util import CubatureWarning, ParameterError
from scipy import special

from ... import _kernels
from ..._input import _checks
from ..._input._checks import Flags, Floats
from ..._problem._traits import Scheme

_FINEST = {1: 4, 2: 2**12, 3: 2**8, 4: 2**6}  # steps: a few seconds a point at worst
_CHUNK = 2**16
_TAIL_POWER = 4  # keeps the variance of `beyond` finite for growth up to 7/8


def to_depths(u: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return -np.log(2 * np.minimum(u, 1 - u))


def to_cube(depths: Floats, upper: Flags) -> Floats:
    distance = np.exp(-depths) / 2
    return open_cube(np.where(upper, 1 - distance, distance))


def open_cube(u: Floats) -> Floats:
    """Move coordinates that are 0 or 1 to the nearest that a quantile function can take."""
    return np.clip(u, np.finfo(float).tiny, _kernels.HIGHEST)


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
        _checks.warn(
            f"g_eps did not settle to rtol={rtol:g} on the finest grid at some points, where g may "
            "have a kink or a jump. Move that into an indicator, raise rtol, or pass "
            "method='PROJECT'.",
            CubatureWarning,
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
        n = len(depths)
        start = _Nodes(np.arange(n), np.ones(n), np.full(n, budget), np.empty((n, 0)))
        sums: Any = 0.0
        for nodes in _leaves(start, depths, steps):
            values = g(to_cube(nodes.depths, upper[nodes.owners])) * nodes.signs
            sums = sums + np.array([np.bincount(nodes.owners, row, n) for row in values])
        return sums

    return Scheme(grid, 1, _FINEST[d], lambda depths: 4, extrapolations=4)


class _Nodes(NamedTuple):
    """Places at which to read G, with their first few coordinates settled."""

    owners: Any  # the point that each serves
    signs: Floats
    left: Floats  # the budget for the other coordinates
    depths: Floats


def _leaves(nodes: _Nodes, box: Floats, steps: int) -> Iterator[_Nodes]:
    """Settle the remaining coordinates, a bounded number of nodes at a time."""
    later = box.shape[1] - nodes.depths.shape[1] - 1
    if not later:
        last = np.minimum(box[nodes.owners, -1], nodes.left)
        yield nodes._replace(depths=np.column_stack([nodes.depths, last]))
        return
    group = max(1, _CHUNK // (2 * steps * 2**later))
    for i in range(0, len(nodes.owners), group):
        some = _Nodes._make(field[i : i + group] for field in nodes)
        yield from _leaves(_slice(some, box[some.owners, -later - 1 :], steps), box, steps)


def _slice(nodes: _Nodes, sides: Floats, steps: int) -> _Nodes:
    """Settle one more coordinate, by slicing the box whose remaining `sides` are given.

    A slice's mass is a difference of G across it, summed over the later axes with the budget that
    is left at its middle. That has a kink wherever the simplex passes a corner of the box. The
    slices end exactly there, which leaves only even powers of the step in the error. One fixed
    grid would miss small corners altogether.
    """
    subsets = np.array(list(itertools.product((0, 1), repeat=sides.shape[1] - 1)))
    corners = (sides[:, None, 1:] * subsets).sum(axis=-1)
    ends = np.sort(np.clip(nodes.left[:, None] - corners, 0, sides[:, :1]), axis=1)
    lengths = np.diff(ends, prepend=0)
    parent, piece = np.nonzero(lengths > 0)
    width = lengths[parent, piece, None] / steps
    high = (ends[parent, piece, None] - width * np.arange(steps)).ravel()
    width, parent = np.repeat(width, steps), np.repeat(parent, steps)
    # The mass on the face s = 0, then the two sides of every slice.
    face, middle = np.zeros(len(sides)), high - width / 2
    source = np.concatenate([np.arange(len(sides)), parent, parent])
    return _Nodes(
        nodes.owners[source],
        np.concatenate([nodes.signs, nodes.signs[parent], -nodes.signs[parent]]),
        nodes.left[source] - np.concatenate([face, middle, middle]),
        np.column_stack([nodes.depths[source], np.concatenate([face, high, high - width])]),
    )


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
