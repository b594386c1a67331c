"""The low-variation extension of the paper's estimators, in any dimension.

Each term exp(b . z) is a product of one-dimensional factors, so its measure is a product, and
its mass on the simplex is a truncated convolution of d vectors of increments. A term times
c . z is that product's derivative as b moves along c. The grid has edges at (k + 1/2) h, where
h = L / (N + 1/2), so the cells whose k add up to at most N give that mass to order h^2.
"""

import functools

import numpy as np
from scipy import fft

from ... import _kernels
from ..._input._checks import Flags, Floats
from ..._problem._traits import Scheme
from .._truncation.extension import to_cube
from .market import steps as step_sizes
from .pathwise import Pathwise

_CHUNK = 2**15


def product_scheme(pathwise: Pathwise, matrix: Floats) -> Scheme:
    """The scheme for one asset's estimators, where `matrix` maps the normals z to the noise y."""
    grid = functools.partial(_grid, pathwise, matrix)
    return Scheme(grid, 16, 2**14, _trusted_from, extrapolations=0)


def _trusted_from(depths: Floats) -> Floats:
    """Two coarse grids can both miss a small corner of the box, and so agree.

    That corner's mass is of order h^k where k coordinates share the depth, so few need a fine h.
    """
    sharing = depths.sum(axis=1) ** 2 / (depths**2).sum(axis=1).clip(min=1e-300)
    return 2**12 / sharing.clip(min=1.5) ** 2.5


def _grid(
    pathwise: Pathwise, matrix: Floats, depths: Floats, upper: Flags, budget: float, steps: int
) -> Floats:
    payoff, n = pathwise.contract.payoff, len(depths)
    if pathwise.contract.digital:
        return pathwise.factor(np.empty((0, n)), None, None, None).reshape(-1, n)
    exponents = payoff.project(matrix)
    # On flat curves vega and theta stretch the noise alike, and so share one tangent.
    stretches = pathwise.stretches[..., 0]
    sizes = np.abs(stretches).max(axis=1, keepdims=True, initial=1e-300)
    _, firsts, shared = np.unique((stretches / sizes).round(11), True, True, axis=0)
    tangents = [
        payoff.project(np.cumsum((stretches / sizes)[k, :, None] * step_sizes(matrix), axis=0))
        for k in firsts
    ]
    score = None if pathwise.scores is None else pathwise.scores[0, 0] * matrix[0]
    if score is not None:
        tangents.append(np.broadcast_to(score, exponents.shape))
    step = max(1, _CHUNK // (steps * max(len(exponents), len(matrix) // 8)))
    edges = (np.arange(steps + 1) + 0.5) * budget / (steps + 0.5)
    pieces = []
    for i in range(0, n, step):
        cut = np.minimum(edges, depths[i : i + step, :, None])
        z = _kernels.ndtri(to_cube(cut, np.zeros(1, dtype=bool)))
        z[upper[i : i + step]] *= -1  # by symmetry, which keeps the digits that 1 - u loses
        masses = _masses(z, exponents, tangents) * np.exp(payoff.offsets)
        noise = sizes * (masses[1:] @ payoff.signs)[shared.ravel()]
        scores = scored = None
        if score is not None:
            # It is a sum of one-dimensional terms, each of which stops at the budget.
            scores = (z[..., -1] @ score)[None]
            scored = (masses[-1] @ (payoff.signs * payoff.spot_powers[0]))[None]
        pieces.append(pathwise.factor(pathwise.rows @ masses[0].T, noise, scores, scored))
    return np.concatenate(pieces, axis=-1).reshape(-1, n)


def _masses(z: Floats, exponents: Floats, tangents: list[Floats]) -> Floats:
    """The mass of each term, then of its derivative along each tangent: (1 + tangents, n, terms).

    `z` (n, d, N + 1) holds each coordinate's normal at the grid's edges.
    """
    n, d, cells = z.shape
    size = fft.next_fast_len(2 * cells - 1, real=True)
    running = np.zeros((1 + len(tangents), n, len(exponents), cells))
    running[0, ..., 0] = 1
    for i in range(d):
        normal = z[:, None, i]
        factor = np.exp(exponents[:, i, None] * normal)
        factors = np.array([factor, factor * normal] if tangents else [factor])
        increments = fft.rfft(np.diff(factors, prepend=0), size)
        before = fft.rfft(running, size)
        after = before * increments[0]
        for k, tangent in enumerate(tangents, 1):
            after[k] += tangent[:, i, None] * before[0] * increments[1]
        running = fft.irfft(after, size)[..., :cells]
    return running.sum(axis=-1)
