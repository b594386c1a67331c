"""The coordinates in which an integrand is transformed: its cube, or the normals behind that."""

from typing import Protocol

import numpy as np

from ... import _kernels
from ..._input._checks import Flags, Floats, Indices
from ..._problem import _meter
from ..._problem._view import in_set
from ...true_measure._chart import GaussianForm
from .budget import Budget
from .margins import Sources
from .reach import NEAR_DEVIATIONS, Reach

# Further out a uniform near 1 is too coarse for the gradient that a plane is known by.
_FINE_DEVIATIONS = 4.5
_WELL_WITHIN = 0.95 * NEAR_DEVIATIONS
# A point of less weight than this has been drawn far more often than plain sampling would draw it.
_FAR_WEIGHT = 1e-2
ROOT_NOISE = 1e-9  # relative: what the tolerance of roots leaves in an integral along a line
# Far out along a rotated normal some u is among the last floats below 1, and so is this coarse.
_CUBE_NOISE = 1e-2


class Field(Protocol):
    """A set and a function on points (n, d)."""

    def level(self, y: Floats) -> Floats:
        """Numbers that are at least 0 exactly in the set."""

    def margins(self, y: Floats, keys: Indices) -> Floats:
        """(len(keys), n): those of the integrand's `Sources`."""

    def values(self, y: Floats, wanted: Flags | None = None) -> tuple[Floats, Floats]:
        """The whole integrand, of shape (outputs, n), and the level."""

    def weigh(self, y: Floats, values: Floats, weights: Floats, wanted: Flags | None) -> Floats:
        """`weigh`, with any weight that the field itself gives to the points."""


class Cube:
    """The integrand's own cube, within reach.

    An integrand without an h has for its set the points at which it is not zero.
    """

    gaussian: GaussianForm | None = None

    def __init__(self, sources: Sources, budget: Budget, reach: Reach) -> None:
        self.sources, self.view, self.budget, self.reach = sources, sources.view, budget, reach

    def _inside(self, y: Floats) -> Floats:
        """What the chart takes."""
        return self.reach.inside(y)

    def _locate(self, inside: Floats) -> tuple[Floats, Floats | None]:
        return self.view.chart.weighted_points(inside)

    def level(self, y: Floats) -> Floats:
        if not self.view.split:
            return self.values(y)[1]
        self.budget.require(len(y))
        inside = self._inside(y)
        with self.reach.explained(inside, bool(self.gaussian)):
            return self.view.level_at(*self._locate(inside))

    def margins(self, y: Floats, keys: Indices) -> Floats:
        inside = self._inside(y)
        with self.reach.explained(inside, bool(self.gaussian)):
            margins = self.sources.margins(*self._locate(inside), keys, self.budget)
        if self.view.function is None and keys[0] == 0:
            margins[0] = self.level(y)
        return margins

    def values(self, y: Floats, wanted: Flags | None = None) -> tuple[Floats, Floats]:
        self.budget.require(len(y))
        inside = self._inside(y)
        with self.reach.explained(inside, bool(self.gaussian)):
            return self._values(inside, wanted)

    def weigh(self, y: Floats, values: Floats, weights: Floats, wanted: Flags | None) -> Floats:
        return weigh(values, weights, wanted)

    def _values(self, inside: Floats, wanted: Flags | None) -> tuple[Floats, Floats]:
        view = self.view
        if view.split:
            t, weights = self._locate(inside)
            levels = view.level_at(t, weights)
            self.budget.require(int(np.count_nonzero(levels >= 0)))
            values = in_set(view.split.factor, t, levels, view.shape, wanted)
            values = values.reshape(view.outputs, -1)
            return values if weights is None else values * weights, levels
        # Every output is asked for, since all of them together define the set.
        if view.function is None:
            values = view.values(inside)
        else:
            values = view.weighted(view.function, *self._locate(inside), None)
        return values, np.where(values.any(axis=0), 1.0, -1.0)


class Normals(Cube):
    """The normals z = ndtri(u). Its points are `embed(z)`, which is linear, so lines stay lines.

    On a Gaussian measure that is already the correlated noise: it skips the cube, whose floats
    are coarse near 1, and a point on a line costs no product with a matrix.
    """

    def __init__(self, sources: Sources, budget: Budget, reach: Reach) -> None:
        super().__init__(sources, budget, reach)
        self.gaussian = self.view.chart.gaussian if self.view.function else None

    @property
    def noise(self) -> float:
        """The relative noise, next to a face, of a form that works in the normals."""
        return ROOT_NOISE if self.gaussian else _CUBE_NOISE

    @property
    def detour(self) -> float:
        """The work of going from the cube to the normals and back, which a Gaussian saves."""
        return 0.0 if self.gaussian else float(self.view.d)

    def embed(self, z: Floats) -> Floats:
        return np.ascontiguousarray(self.gaussian.spread(z)) if self.gaussian else z

    def _inside(self, y: Floats) -> Floats:
        return y if self.gaussian else super()._inside(_kernels.ndtr(y))

    def _locate(self, inside: Floats) -> tuple[Floats, Floats | None]:
        if not self.gaussian:
            return super()._locate(inside)
        mean, _, exponential = self.gaussian
        t = _kernels.settle(inside, self.reach.bounds, mean, exponential)
        return t, self.view.chart.weights(t)

    def within(self, z: Floats, fine: bool = True) -> Floats:
        """Normals drawn in to well within reach, and if `fine` to where margins are exact."""
        most = _FINE_DEVIATIONS if fine and not self.gaussian else _WELL_WITHIN
        extents = (np.abs(self.embed(z)) / self.reach.deviations).max(axis=1, keepdims=True)
        return z / np.maximum(extents / most, 1)

    def coarseness(self, y: Floats) -> Floats:
        """How much of its value a point may lose by being moved within reach: up to 1."""
        if self.gaussian:
            return np.where((np.abs(y) > self.reach.bounds).any(axis=1), 1.0, 0.0)
        spacing = np.where(y > 0, self.reach.faces[:, 1], self.reach.faces[:, 0])
        return (spacing / _kernels.ndtr(-np.abs(y)).clip(min=spacing)).sum(axis=1).clip(max=1)


class Space:
    """An integrand in both sets of coordinates. Forms call it through these alone."""

    def __init__(self, sources: Sources, budget: Budget) -> None:
        self.sources, self.view, self.budget = sources, sources.view, budget
        self.reach = Reach(self.view)
        self.cube = Cube(sources, budget, self.reach)
        self.normals = Normals(sources, budget, self.reach)

    def use(self, sources: Sources) -> None:
        self.sources = self.cube.sources = self.normals.sources = sources

    def plain(self, u: Floats, wanted: Flags | None = None) -> Floats:
        """The integrand's own values, to the bit."""
        self.budget.require(len(u) * (2 if self.view.split else 1))
        with self.reach.explained(u, False):
            return self.view.values(u, wanted)


def weigh(values: Floats, weights: Floats, wanted: Flags | None) -> Floats:
    """values x weights, but 0 where a point of little weight has no finite value.

    The steps go where plain sampling never would, and a formula that holds wherever it matters
    may fail there, as the root of a strength ten deviations low does. That weight is counted, and
    the criterion adds it to the bounds. An infinity is a pole that rounding has hit. Its weight
    was made small to match it, so it counts as a whole point. Outputs that are not `wanted` may
    hold anything.
    """
    asked = values if wanted is None else values[wanted]
    undefined = ~np.isfinite(asked).all(axis=0)
    if undefined.any():
        undefined &= weights < _FAR_WEIGHT
        poles = np.isinf(asked[:, undefined]).any(axis=0) & (weights[undefined] > 0)
        _meter.count(_meter.UNDEFINED, float(np.where(poles, 1, weights[undefined]).sum()))
        values = np.where(undefined, 0, values)
    return values * weights
