"""The coordinates in which an integrand is transformed: its cube, or the normals behind that."""

import warnings
from typing import Protocol

import numpy as np

from ... import _kernels
from ..._checks import Flags, Floats
from .. import _meter
from .._view import View, in_set
from .budget import Budget

# The distances from a face that are tried as the nearest at which to evaluate, deepest first.
DEPTHS = 2.0 ** -np.array([200, 100, 53, 52, 50, 47, 44])
_FAR_WEIGHT = 1e-6  # plain sampling would seldom draw a point whose weight is below this


class Field(Protocol):
    """A set and a function on points (n, d)."""

    def level(self, y: Floats) -> Floats:
        """Numbers that are at least 0 exactly in the set."""

    def values(self, y: Floats, wanted: Flags | None = None) -> tuple[Floats, Floats]:
        """The whole integrand, of shape (outputs, n), and the level."""


class Cube:
    """The integrand's own cube, kept clear of the faces as far as floats require.

    An integrand without an h has for its set the points at which it is not zero.
    """

    def __init__(self, view: View, budget: Budget) -> None:
        self.view, self._budget = view, budget
        self.reach = _reach(view)
        self._low, self._high = self.reach[:, 0], 1 - self.reach[:, 1]
        if (self.reach == self.reach[0]).all():  # numbers clip faster than rows do
            self._low, self._high = self._low[0], self._high[0]

    def _inside(self, y: Floats) -> Floats:
        return np.clip(y, self._low, self._high)

    def _locate(self, y: Floats) -> tuple[Floats, Floats | None]:
        return self.view.chart.weighted_points(self._inside(y))

    def level(self, y: Floats) -> Floats:
        if not self.view.split:
            return self.values(y)[1]
        self._budget.require(len(y))
        return self.view.level_at(*self._locate(y))

    def values(self, y: Floats, wanted: Flags | None = None) -> tuple[Floats, Floats]:
        view = self.view
        self._budget.require(len(y))
        if view.split:
            t, weights = self._locate(y)
            levels = view.level_at(t, weights)
            self._budget.require(int(np.count_nonzero(levels >= 0)))
            values = in_set(view.split.factor, t, levels, view.shape, wanted)
            values = values.reshape(view.outputs, -1)
            return values if weights is None else values * weights, levels
        # Every output is asked for, since all of them together define the set.
        if view.function is None:
            values = view.values(self._inside(y))
        else:
            values = view.weighted(view.function, *self._locate(y), None)
        return values, np.where(values.any(axis=0), 1.0, -1.0)


class Normals(Cube):
    """The normals z = ndtri(u). Its points are `embed(z)`, which is linear, so lines stay lines.

    On a Gaussian measure that is already the correlated noise: it skips the cube, whose floats
    are coarse near 1, and a point on a line costs no product with a matrix.
    """

    def __init__(self, view: View, budget: Budget) -> None:
        super().__init__(view, budget)
        self.gaussian = view.chart.gaussian if view.function else None

    def embed(self, z: Floats) -> Floats:
        return np.ascontiguousarray(self.gaussian.spread(z)) if self.gaussian else z

    def _inside(self, y: Floats) -> Floats:
        return super()._inside(_kernels.ndtr(y))

    def _locate(self, y: Floats) -> tuple[Floats, Floats | None]:
        if not self.gaussian:
            return super()._locate(y)
        t = self.gaussian.finish(y)
        return t, self.view.chart.weights(t)

    def coarseness(self, z: Floats) -> Floats:
        """How much of its value a point may lose because its u has to be a float: up to 1."""
        if self.gaussian:
            return np.zeros(len(z))
        spacing = np.where(z > 0, self.reach[:, 1], self.reach[:, 0])
        return (spacing / _kernels.ndtr(-np.abs(z)).clip(min=spacing)).sum(axis=1).clip(max=1)


class Space:
    """An integrand in both sets of coordinates. Forms call it through these alone."""

    def __init__(self, view: View, budget: Budget) -> None:
        self.view, self._budget = view, budget
        self.cube, self.normals = Cube(view, budget), Normals(view, budget)

    def plain(self, u: Floats, wanted: Flags | None = None) -> Floats:
        """The integrand's own values, to the bit."""
        self._budget.require(len(u) * (2 if self.view.split else 1))
        return self.view.values(u, wanted)


def weigh(values: Floats, weights: Floats, wanted: Flags | None) -> Floats:
    """values x weights, but 0 where a point of next to no weight has no finite value.

    The steps go where plain sampling never would, and a formula that holds wherever it matters
    may fail there, as the root of a strength ten deviations low does. That weight is counted, and
    the criterion adds it to the bounds. Outputs that are not `wanted` may hold anything.
    """
    undefined = ~np.isfinite(values if wanted is None else values[wanted]).all(axis=0)
    if undefined.any():
        undefined &= weights < _FAR_WEIGHT
        _meter.count(_meter.UNDEFINED, float(weights[undefined].sum()))
        values = np.where(undefined, 0, values)
    return values * weights


def _reach(view: View) -> Floats:
    """(d, 2): how near each face the measure's points are still finite and off its boundary."""
    reach = np.full((view.d, 2), 2.0**-53)
    if view.function is None:
        return reach
    if view.chart.gaussian or view.chart.is_cube:
        reach[:, 0] = DEPTHS[0]
        return reach
    for end in (0, 1):
        u = np.abs(end - np.outer([0, *DEPTHS], np.ones(view.d)))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            t = view.chart.points(u)
        apart = np.isfinite(t[1:]) & (t[1:] != t[0]) & (u[1:] != end)
        apart[-1] = True
        reach[:, end] = DEPTHS[apart.argmax(axis=0)]
    return reach
