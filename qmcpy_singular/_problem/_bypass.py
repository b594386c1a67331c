"""Making sure that it is safe to go round qmcpy's `f`.

`integrand.f(u)` turns points of the cube into points of the measure, calls g there, and multiplies
by a weight. We do the first and the last step ourselves, in a `Chart`, which is faster and lets a
plan work on the normals. That is right only while the chart does what `f` does, and a subclass, an
assignment or a later qmcpy may change `f`.

So `f` is run with a stand-in for g, which records the points that it is given. This shows the
points and the weights directly. It costs no value of the user's function, it is not upset by jumps
or by random numbers in that function, and it works where the function is 0 at every test point.
"""

import copy
from typing import Any, NamedTuple

import numpy as np
from qmcpy import AbstractIntegrand
from qmcpy.util import MethodImplementationError, ParameterError

from .. import _qmcpy
from .._input._checks import Floats
from ..true_measure._chart import Chart
from ..true_measure._standard import UnitCube

_TEST_POINTS = 6
# Rounding stays below these shares of the points' size, and of each weight. Our weights are
# differences of logarithms that may be large.
_SAME_POINTS, _SAME_WEIGHTS = 1e-9, 1e-6
# What qmcpy raises if our chart asks a measure for something that `f` no longer asks it for.
_NO_LONGER_FITS = (
    AssertionError,
    MethodImplementationError,
    ParameterError,
    ValueError,
    _qmcpy.UnsupportedQmcpyError,
)


class WeightedPoints(NamedTuple):
    points: Floats
    weights: Floats

    def agrees_with(self, theirs: "WeightedPoints") -> bool:
        if self.points.shape != theirs.points.shape:
            return False
        size = np.abs(theirs.points[np.isfinite(theirs.points)]).max(initial=0)
        # qmcpy divides one density by another, and on a long path neither of them is a float.
        known = np.isfinite(theirs.weights) & (theirs.weights != 0)
        return np.allclose(
            self.points, theirs.points, 0, _SAME_POINTS * size, equal_nan=True
        ) and np.allclose(self.weights[known], theirs.weights[known], _SAME_WEIGHTS, 0)


class ChartOfF(Chart):
    """Takes its points and weights from the integrand's own `f`."""

    def __init__(self, integrand: Any) -> None:
        self._integrand = integrand
        self.weighted, self.is_cube = True, False
        vars(self)["gaussian"] = None

    @property
    def construction(self) -> str:
        return "points from the integrand's f"

    def points(self, u: Floats) -> Floats:
        return self.weighted_points(u)[0]

    def weighted_points(self, u: Floats) -> tuple[Floats, Floats | None]:
        rows = np.tile(u, (2, 1)) if len(u) == 1 else u  # SciPy drops an axis of length 1
        points, weights = _watch_f(self._integrand, rows)
        return points[: len(u)], None if (weights == 1).all() else weights[: len(u)]


def chart_of(integrand: Any) -> Chart:
    """Our own chart of the integrand's measure if `f` agrees with it, and else one through `f`."""
    measure = integrand.true_measure
    chart = Chart(measure)
    if type(measure) is UnitCube and chart.is_cube:
        return chart
    theirs = seen_by_g(integrand)
    if theirs is None:
        return chart
    try:
        with np.errstate(all="ignore"):
            points, weights = chart.weighted_points(_test_points(integrand))
    except _NO_LONGER_FITS:
        return ChartOfF(integrand)
    ours = WeightedPoints(points, np.ones(len(points)) if weights is None else weights)
    return chart if ours.agrees_with(theirs) else ChartOfF(integrand)


def seen_by_g(integrand: Any) -> WeightedPoints | None:
    """What `f` makes of a few fixed points of the cube now, or None if it fails on them."""
    u = _test_points(integrand)
    with np.errstate(all="ignore"):
        try:
            seen = _watch_f(integrand, u)
        except _qmcpy.UnsupportedQmcpyError:
            raise
        except Exception:  # qmcpy's, or the measure's. If our chart fails too, that will show.
            return None
        heights = 2 + np.cos(np.arange(len(u)))
        scaled = _watch_f(integrand, u, heights).weights
    if not np.allclose(scaled, heights * seen.weights, _SAME_WEIGHTS, 1e-300, equal_nan=True):
        raise _not_a_weighted_g()
    return seen


def _test_points(integrand: Any) -> Floats:
    return np.random.default_rng(0).random((_TEST_POINTS, integrand.discrete_distrib.d))


def _watch_f(integrand: Any, u: Floats, heights: Floats | None = None) -> WeightedPoints:
    """Run qmcpy's `f` on a copy of the integrand whose g gives `heights`, or 1."""
    calls = []

    def record(t: Floats, *args: Any, **kwargs: Any) -> Floats:
        calls.append(np.asarray(t))
        return np.ones(np.shape(t)[:-1]) if heights is None else heights

    twin = copy.copy(integrand)
    vars(twin).update(g=record, d_indv=(), parallel=0)
    weights = np.asarray(AbstractIntegrand.f(twin, u.copy()), dtype=np.float64)
    if len(calls) != 1 or calls[0].shape[:-1] != (len(u),) or weights.shape != (len(u),):
        raise _not_a_weighted_g()
    return WeightedPoints(calls[0], weights)


def _not_a_weighted_g() -> Exception:
    return _qmcpy.UnsupportedQmcpyError(
        "qmcpy's AbstractIntegrand.f no longer calls g once and multiplies by a weight, which this "
        "release relies on. Upgrade qmcpy_singular, or give the integrand a subclass that defines "
        "f, which is then called as it is."
    )
