"""How far out the user's functions are called.

Plain sampling stays 2^-52 from each face, or about 8 standard deviations from a normal's mean, and
users' models often hold no further. So do the steps, unless the pilot finds mass beyond that.
"""

import contextlib
import warnings
from collections.abc import Iterator

import numpy as np
from qmcpy.util import ParameterError

from ... import _kernels
from ..._input import _checks
from ..._input._checks import Floats
from ..._problem._view import View
from .budget import Exhausted

# The distances from a face that are tried as the nearest at which to evaluate, deepest first.
DEPTHS = 2.0 ** -np.array([200, 100, 53, 52, 50, 47, 44])
NEAR = 2.0**-52
NEAR_DEVIATIONS = 8.125  # ndtri(1 - NEAR)
GROWS = "it grows so fast towards the boundary that the mass out there matters"


class BeyondReach(ParameterError):
    """A user's function has raised an error where plain sampling would not have called it."""


class Reach:
    """It starts as plain sampling's. Only planning may `extend` it."""

    def __init__(self, view: View) -> None:
        self._view = view
        self.why = ""  # the reason for which it was extended, if it was
        self.may_extend = True
        self.faces = _usable_depths(view, DEPTHS[DEPTHS >= NEAR])  # (d, 2)
        self.deviations = _deviations(view)  # of a Gaussian's coordinates, and else 1
        self._bounds = NEAR_DEVIATIONS * self.deviations

    def extend(self, why: str) -> None:
        """Go as far as the measure's points can be trusted."""
        self.why, self.faces = why, _usable_depths(self._view, DEPTHS)

    def retreat(self) -> None:
        """Go back to plain sampling's reach for good, since the integrand fails beyond it."""
        self.why, self.faces = "", _usable_depths(self._view, DEPTHS[DEPTHS >= NEAR])
        self.may_extend = False

    def inside(self, u: Floats) -> Floats:
        """Points of the cube, moved within reach."""
        faces = self.faces
        if (faces == faces[0]).all():  # numbers clip faster than rows do
            return np.clip(u, faces[0, 0], 1 - faces[0, 1])
        return np.clip(u, faces[:, 0], 1 - faces[:, 1])

    @property
    def bounds(self) -> Floats:
        """The same for a Gaussian's points: how far each coordinate may lie from its mean."""
        return np.full_like(self._bounds, np.inf) if self.why else self._bounds

    @contextlib.contextmanager
    def explained(self, y: Floats, gaussian: bool) -> Iterator[None]:
        """Around a call at points of the cube, or at a Gaussian's: say why one was far out."""
        try:
            yield
        except Exception as error:
            if not self.why or isinstance(error, BeyondReach | Exhausted):
                raise
            if gaussian:
                deviations = NEAR_DEVIATIONS * (np.abs(y) / self._bounds).max(initial=0)
            else:
                deviations = -_kernels.ndtri(np.minimum(y, 1 - y).min(keepdims=True)).item()
            if deviations <= NEAR_DEVIATIONS:
                raise
            raise BeyondReach(
                f"the integrand raised {type(error).__name__} ({_checks.show(str(error))}) on "
                f"points up to {deviations:.1f} standard deviations out. Plain sampling stops at "
                f"about 8.2, but Smoothed went beyond that because {self.why}. Define the "
                "integrand out there, or leave those points out through h."
            ) from error


def _deviations(view: View) -> Floats:
    gaussian = view.chart.gaussian if view.function else None
    if gaussian is None:
        return np.ones(view.d)
    variances, step = np.zeros(view.d), _kernels.block_length(view.d)
    for start in range(0, view.d, step):  # some columns at a time, so as to form no d x d matrix
        columns = gaussian.generator(np.eye(view.d, min(step, view.d - start), -start))
        variances += (columns**2).sum(axis=1)
    return np.sqrt(variances).clip(min=1e-300)


def _usable_depths(view: View, depths: Floats) -> Floats:
    """(d, 2): how near each face the measure's points are finite, in order and off its boundary.

    A quantile function may give nonsense far out: SciPy's inverse Gaussian has 1e248 at 2^-200,
    and 2e7 with a warning at 1 - 2^-52.
    """
    reach = np.full((view.d, 2), max(depths[0], 2.0**-53))
    if view.function is None:
        return reach
    if view.chart.gaussian or view.chart.is_cube:
        reach[:, 0] = depths[0]
        return reach
    for end in (0, 1):
        distances = np.outer([0, *depths, 0.5], np.ones(view.d))
        u = np.abs(end - distances)
        with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
            warnings.simplefilter("always")
            t, quiet = np.empty_like(u), np.empty((len(u), 1), dtype=bool)
            for k, row in enumerate(distances):
                caught.clear()
                # A solver that is near its limit fails only now and then.
                around = np.abs(end - np.outer([1, 2, 4], row).clip(max=0.5))
                t[k], quiet[k] = view.chart.points(around)[0], not caught
            in_order = (t[1:-1] - t[2:]) * np.sign(t[-2] - t[-1]) >= 0
        usable = quiet[1:-1] & np.isfinite(t[1:-1]) & (t[1:-1] != t[0]) & (u[1:-1] != end)
        usable &= np.logical_and.accumulate(in_order[::-1])[::-1]
        usable[-1] = True
        reach[:, end] = depths[usable.argmax(axis=0)]
    return reach
