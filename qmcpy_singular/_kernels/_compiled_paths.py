"""Path construction, compiled. `_numpy` says what it computes."""

import numpy as np
from numpy.typing import NDArray

from .._input._checks import Floats
from ._compiled_jit import kernel


@kernel
def _bridge(z: Floats, rows: NDArray[np.int64], weights: Floats, paths: Floats) -> None:
    for k in range(len(z)):
        left, new, right, normal = paths[rows[0, k]], paths[rows[1, k]], paths[rows[2, k]], z[k]
        a, height, b = weights[0, k], weights[1, k], weights[2, k]
        for i in range(len(new)):
            new[i] = a * left[i] + b * right[i] + height * normal[i]


def bridge(
    z: Floats, rows: NDArray[np.int64], weights: Floats, starts: NDArray[np.int64]
) -> Floats:
    paths = np.empty((len(z) + 1, z.shape[1]))
    paths[0] = 0
    _bridge(np.require(z, np.float64, ["C", "W"]), rows, weights, paths)
    return paths


@kernel
def _reflect(z: Floats, mirror: Floats, along: Floats) -> None:
    for k in range(len(z)):
        row, weight = z[k], mirror[k]
        for i in range(len(row)):
            along[i] += weight * row[i]
    for k in range(len(z)):
        row, weight = z[k], mirror[k]
        for i in range(len(row)):
            row[i] -= weight * along[i]


def reflect(z: Floats, mirror: Floats) -> None:
    _reflect(z, mirror, np.zeros(z.shape[1]))
