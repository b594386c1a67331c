"""Generating matrices as linear maps, most of which take time and memory linear in d."""

import abc

import numpy as np
from numpy.typing import NDArray

from .. import _kernels
from .._input import _checks
from .._input._checks import Floats
from ._matrices import ot_matrix, principal_axes, principal_components

DECOMPOSITIONS = ("OT", "PCA", "Cholesky", "BrownianBridge")
# Up to this many dates, paths come from exact principal components. Seeds depend on it.
_DENSE_DATES = 512
_LEADING = 64  # beyond, only so many of the bridge's coarsest normals are rotated


class Generator(abc.ABC):
    """A matrix A that turns standard normals z into correlated ones."""

    columns: int

    @abc.abstractmethod
    def __call__(self, z: Floats) -> Floats:
        """A @ z, as a new array, for z of shape (columns, n)."""

    @abc.abstractmethod
    def transposed(self, v: Floats) -> Floats:
        """A' @ v, for a vector or a matrix v."""

    def of_rows(self, z: Floats) -> Floats:
        """A z for each row of `z`. The result may be `z` itself."""
        return self(z.T).T

    def matrix(self, columns: int | None = None) -> Floats:
        """A itself, or its first columns."""
        return self(np.eye(self.columns, columns))


class Dense(Generator):
    def __init__(self, matrix: Floats) -> None:
        self._matrix = np.asfortranarray(matrix, dtype=np.float64)
        self.columns = self._matrix.shape[1]

    def __call__(self, z: Floats) -> Floats:
        return _kernels.matmul(self._matrix, z)

    def of_rows(self, z: Floats) -> Floats:
        return _kernels.rows_times(z, self._matrix.T)

    def transposed(self, v: Floats) -> Floats:
        return self._matrix.T @ v

    def matrix(self, columns: int | None = None) -> Floats:
        return self._matrix if columns is None else self._matrix[:, :columns]


class Diagonal(Generator):
    """Independent normals: row i is `scales[i]` times normal `order[i]`."""

    def __init__(self, scales: Floats, order: NDArray[np.int64] | None = None) -> None:
        self.columns, self._scales = len(scales), scales[:, None]
        in_order = order is None or np.array_equal(order, np.arange(len(scales)))
        self._order = None if in_order else order
        self._is_identity = in_order and bool((scales == 1).all())

    def __call__(self, z: Floats) -> Floats:
        return (z if self._order is None else z[self._order]) * self._scales

    def of_rows(self, z: Floats) -> Floats:
        if self._is_identity:
            return z
        return (z if self._order is None else z.take(self._order, axis=1)) * self._scales.T

    def transposed(self, v: Floats) -> Floats:
        scaled = (v.T * self._scales[:, 0]).T
        return scaled if self._order is None else scaled[np.argsort(self._order)]


def generator_of(matrix: Floats) -> Generator:
    """The cheapest way to apply a square matrix. qmcpy's factor of a diagonal one may permute."""
    order = np.abs(matrix).argmax(axis=1)
    if np.count_nonzero(matrix) == len(np.unique(order)) == len(matrix):
        return Diagonal(matrix[np.arange(len(matrix)), order].astype(np.float64), order)
    return Dense(matrix)


class Steps(Generator):
    """Brownian motion at the times `clock`, one step after another: Cholesky's factor."""

    def __init__(self, clock: Floats) -> None:
        self.columns = len(clock)
        self._sizes = np.sqrt(np.diff(clock, prepend=0).clip(min=0))

    def __call__(self, z: Floats) -> Floats:
        steps = np.multiply(z, self._sizes[:, None], order="C")
        return np.cumsum(steps, axis=0, out=steps)

    def transposed(self, v: Floats) -> Floats:
        return (self._sizes * np.cumsum(v[::-1], axis=0)[::-1].T).T


class Bridge(Generator):
    """The same motion from its last date, and then the middle date of each gap, coarse to fine."""

    def __init__(self, clock: Floats) -> None:
        self.columns = d = len(clock)
        t = np.concatenate([[0], clock])  # row 0 of a path is time 0
        left, right = np.array([0]), np.array([d])
        rounds = [np.array([[0], [d], [0]])]
        while len(left := left[(open_ := right - left > 1)]):
            right = right[open_]
            middle = (left + right) // 2
            rounds.append(np.array([left, middle, right]))
            left, right = np.ravel([left, middle], "F"), np.ravel([middle, right], "F")
        self._rows = np.hstack(rounds)  # for each normal: the left, new and right row
        self._starts = np.cumsum([0] + [rows.shape[1] for rows in rounds])
        before, now, after = t[self._rows]
        share = (now - before) / np.maximum(after - before, 1e-300)
        share[0] = 0
        heights = np.sqrt((share * (after - now)).clip(min=0))
        heights[0] = np.sqrt(t[d])
        self._weights = np.array([1 - share, heights, share])

    def __call__(self, z: Floats) -> Floats:
        return _kernels.bridge(z, self._rows, self._weights, self._starts)[1:]

    def transposed(self, v: Floats) -> Floats:
        sums = np.zeros((self.columns + 1, v[0].size))
        sums[1:] = v.reshape(self.columns, -1)
        for start, stop in zip(self._starts[-2:0:-1], self._starts[:1:-1], strict=True):
            rows, weights = self._rows[:, start:stop], self._weights[:, start:stop, None]
            for side in (0, 2):  # within a round, no two gaps share a left or a right end
                sums[rows[side]] += weights[side] * sums[rows[1]]
        return (self._weights[1, :, None] * sums[self._rows[1]]).reshape(v.shape)


class Rotated(Generator):
    """Another generator on rotated normals, which leaves the covariance as it is.

    With a `direction`, one reflection makes that unit vector of the base's normals the first new
    normal. The next of the `leading` normals are then turned into the principal components of
    what they generate, with each row scaled by `sizes`.
    """

    def __init__(
        self, base: Generator, direction: Floats | None, leading: int, sizes: Floats | float = 1.0
    ) -> None:
        self.columns, self._base = base.columns, base
        self._first = first = 0 if direction is None else 1
        self._last = last = min(leading, base.columns)
        self._mirror = None
        if direction is not None:
            # Reflecting across direction + e_1 or direction - e_1, whichever is longer, is stable.
            self._sign = -np.copysign(1.0, direction[0])
            mirror = direction.copy()
            mirror[0] -= self._sign
            self._mirror = mirror * np.sqrt(2 / (mirror @ mirror))
        self._axes = np.eye(last - first)
        if last > first:
            block = self.matrix(last)[:, first:] * np.reshape(sizes, (-1, 1))
            self._axes = principal_axes(block.T @ block)[1]

    def __call__(self, z: Floats) -> Floats:
        z = np.array(z, order="C")
        turned = z[self._first : self._last]
        turned[:] = _kernels.matmul(self._axes, turned)
        if self._mirror is not None:
            z[0] *= self._sign
            _kernels.reflect(z, self._mirror)
        return self._base(z)

    def transposed(self, v: Floats) -> Floats:
        z = np.array(self._base.transposed(v))
        if self._mirror is not None:
            z -= np.multiply.outer(self._mirror, self._mirror @ z)
            z[0] *= self._sign
        z[self._first : self._last] = self._axes.T @ z[self._first : self._last]
        return z


def unit_direction(base: Generator, weights: Floats) -> Floats | None:
    """The normal along which `weights @ value` varies, or None if it does not vary."""
    direction = base.transposed(weights / np.abs(weights).max(initial=1e-300))
    length = np.sqrt(direction @ direction)
    return direction / length if length > 1e-150 else None


def brownian_generator(clock: Floats, decomp_type: str, weights: Floats) -> Generator:
    """Brownian motion whose variance at each date is `clock`. Only OT looks at `weights`."""
    if decomp_type == "Cholesky":
        return Steps(clock)
    if decomp_type == "BrownianBridge":
        return Bridge(clock)
    if len(clock) <= _DENSE_DATES:
        covariance = np.minimum.outer(clock, clock)
        if decomp_type == "PCA":
            return Dense(principal_components(covariance))
        return Dense(ot_matrix(covariance, weights[None], "weights"))
    bridge = Bridge(clock)
    direction = unit_direction(bridge, weights) if decomp_type == "OT" else None
    if decomp_type == "OT" and direction is None:
        _checks.refuse("weights", weights, "not all zero")
    return Rotated(bridge, direction, _LEADING)
