"""Generating matrices: square A with A A' equal to a covariance."""

import numpy as np
from qmcpy.util import ParameterError

from .._input._checks import Floats, show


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
    trailing = principal_components(rest)[:, : len(rest) - len(leading)]
    for direction, column in zip(directions, leading, strict=True):  # what rounding let through
        trailing -= np.outer(column, direction @ trailing / (direction @ column))
    return np.column_stack([*leading, trailing])


def principal_components(covariance: Floats) -> Floats:
    variances, axes = principal_axes(covariance)
    return axes * np.sqrt(variances)


def principal_axes(covariance: Floats) -> tuple[Floats, Floats]:
    """Variances and unit vectors, largest first, and the same whichever LAPACK finds them.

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
    return variances, vectors * np.copysign(1, np.einsum("ij,ij->j", vectors, fixed[:, place]))
