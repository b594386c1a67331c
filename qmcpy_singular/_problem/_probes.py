"""Fixed test points, apart from every sample, at which functions are recognised and examined."""

import functools
from collections.abc import Callable

import numpy as np

from .._input._checks import Floats
from ..discrete_distribution import OwenSobol

ORDINARY = 16  # so many probes are spread over the cube, and as many lie in corners for rare events
_SEED = 170203361


@functools.lru_cache(maxsize=4)
def probe_points(d: int) -> Floats:
    """Checkpoints hold values at these points, so they must never change."""
    u = OwenSobol(d, seed=_SEED)(2 * ORDINARY)
    # The bits of 0 to 15 choose a corner of the first four coordinates, and the point lies near it.
    corners = u[ORDINARY:, :4]
    corners[:] = np.abs((np.arange(ORDINARY)[:, None] >> np.arange(4) & 1)[:, :d] - corners / 1024)
    return u


def further_points(d: int, start: int, stop: int) -> Floats:
    """Points of an endless supply that is evenly spread, and apart from `probe_points`."""
    return OwenSobol(d, seed=_SEED + 1)(n_min=start, n_max=stop)


def close_in(
    function: Callable[[Floats], Floats], ends: Floats, values: Floats, rounds: int
) -> tuple[Floats, Floats]:
    """Shrink segments, each round to the quarter over which `function` changes most unusually.

    A smooth trend changes alike over all four, so this follows a jump even where that is the
    smaller part of the change. `ends` has shape (segments, 2, d), and `values` (outputs, segments,
    2). It returns both for the last quarters.
    """
    rows, shares = np.arange(len(ends))[:, None], np.array([0.25, 0.5, 0.75])[:, None]
    sizes = np.nan_to_num(np.abs(values), posinf=0).max(axis=(1, 2), keepdims=True).clip(min=1e-300)
    for _ in range(rounds):
        inner = ends[:, :1] + shares * (ends[:, 1:] - ends[:, :1])
        found = function(inner.reshape(-1, ends.shape[-1])).reshape(len(values), -1, 3)
        points = np.concatenate([ends[:, :1], inner, ends[:, 1:]], axis=1)
        values = np.concatenate([values[..., :1], found, values[..., 1:]], axis=-1)
        changes = np.diff(values / sizes)
        # The usual change is the median of the four.
        usual = (changes.sum(axis=-1) - changes.max(axis=-1) - changes.min(axis=-1)) / 2
        pair = np.abs(changes - usual[..., None]).max(axis=0).argmax(axis=-1)[:, None] + [0, 1]
        ends, values = points[rows, pair], values[:, rows, pair]
    return ends, values
