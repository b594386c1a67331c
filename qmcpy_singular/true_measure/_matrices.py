"""Generating matrices: square A with A A' equal to a covariance."""

from collections import deque

import numpy as np
from qmcpy.util import ParameterError

from .._checks import Floats, show

DECOMPOSITIONS = ("OT", "PCA", "Cholesky", "BrownianBridge")


def ot_matrix(covariance: Floats, directions: Floats, name: str = "directions") -> Floats:
    """A matrix for which directions[k] @ A is zero past its first k + 1 entries.

    The columns after those are the principal components of what is left, largest first. For
    delta, rho and vega that gives a smaller error than completing the basis by QR.
    """
    rest = covariance.copy()
    leading = []
    directions = directions / np.abs(directions).max(axis=1, keepdims=True).clip(min=1e-300)
    for k, direction in enumerate(directions):
        column = rest @ direction
        variance = direction @ column
        if variance <= 1e-12 * (np.abs(direction) @ np.sqrt(np.diag(covariance))) ** 2:
            raise ParameterError(
                f"{name} must be nonzero and linearly independent under the covariance, but "
                f"number {k}, along {show(direction)}, adds no variance. Drop or change it."
            )
        leading.append(column / np.sqrt(variance))
        rest -= np.outer(leading[-1], leading[-1])
    trailing = _principal_components(rest)[:, : len(rest) - len(leading)]
    for direction, column in zip(directions, leading, strict=True):  # what rounding let through
        trailing -= np.outer(column, direction @ trailing / (direction @ column))
    return np.column_stack([*leading, trailing])


def _principal_components(covariance: Floats) -> Floats:
    """Largest first, and the same whichever LAPACK finds them.

    Signs, and the basis within equal eigenvalues, are set against fixed vectors in general
    position, near the axes.
    """
    variances, vectors = np.linalg.eigh(covariance)
    variances, vectors = variances[::-1].clip(min=0), vectors[:, ::-1]
    d = len(variances)
    edges = np.flatnonzero(np.r_[True, variances[1:] < variances[:-1] * (1 - 1e-10), True])
    sizes = np.diff(edges)
    width = sizes.max()
    fixed = np.eye(d, width) + 1e-3 * np.sin(np.outer(np.arange(1, d + 1), np.arange(1, width + 1)))
    for start, size in zip(edges[:-1][sizes > 1], sizes[sizes > 1], strict=True):
        tied = vectors[:, start : start + size]
        tied[:] = tied @ np.linalg.qr(tied.T @ fixed[:, :size])[0]
    place = np.arange(d) - np.repeat(edges[:-1], sizes)
    return vectors * np.copysign(
        np.sqrt(variances), np.einsum("ij,ij->j", vectors, fixed[:, place])
    )


def brownian_matrix(times: Floats, decomp_type: str, weights: Floats) -> Floats:
    """The matrix of standard Brownian motion at `times`. Only OT looks at `weights`."""
    if decomp_type == "Cholesky":
        return np.tri(len(times)) * np.sqrt(np.diff(times, prepend=0))
    if decomp_type == "BrownianBridge":
        return _bridge_matrix(times)
    covariance = np.minimum.outer(times, times)
    if decomp_type == "PCA":
        return _principal_components(covariance)
    return ot_matrix(covariance, weights[None], "weights")


def _bridge_matrix(times: Floats) -> Floats:
    """The last date first, then the middle date of each gap, coarse to fine."""
    d = len(times)
    t = np.r_[0, times]
    matrix = np.empty((d, d))
    matrix[:, 0] = times / np.sqrt(t[d])
    gaps = deque([(0, d)])
    for column in range(1, d):
        left, right = gaps.popleft()
        middle = (left + right) // 2
        height = np.sqrt((t[middle] - t[left]) * (t[right] - t[middle]) / (t[right] - t[left]))
        matrix[:, column] = np.interp(times, t[[left, middle, right]], [0, height, 0])
        gaps.extend((a, b) for a, b in ((left, middle), (middle, right)) if b - a > 1)
    return matrix
