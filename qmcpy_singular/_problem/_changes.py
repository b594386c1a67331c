"""Noticing that an integrand has changed since a wrapper, such as `Smoothed`, was built on it.

A wrapper keeps a copy of the measure's mean and factor, and a plan that suits the function as it
was. qmcpy's users assign to the attributes of both, and a function may read a global variable.
"""

import numbers
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._input._checks import Floats
from ..true_measure._standard import UnitCube
from . import _bypass

_ENOUGH_POINTS = 2**9  # a remembered batch is replaced by a better one until it has so many
_SAME_VALUES = 1e-9  # relative to the values' size
# A function that draws random numbers may differ from an earlier batch at a few points, and then
# repeat itself by chance. It is most unlikely to do so this often.
_REPEATS = 4


class _Call(NamedTuple):
    varies: bool
    points: Floats
    values: Floats


class RememberedBatch:
    """One call that the function got anyway, so remembering it costs no values."""

    def __init__(self, is_open: bool = True) -> None:
        self._is_open = is_open
        self._call: _Call | None = None

    def __reduce__(self) -> tuple[type, tuple[bool]]:
        return RememberedBatch, (False,)  # an executor's workers have no use for it

    def offer(self, points: Floats, values: Floats) -> None:
        """Keep this call if it says more about the function than the one that is kept."""
        if not self._is_open:
            return
        varies, kept = bool((values != values[..., :1]).any()), self._call
        length = min(len(points), _ENOUGH_POINTS)
        if kept is None or (varies, length) > (kept.varies, len(kept.points)):
            self._call = _Call(varies, points.copy(), values.copy())
            self._is_open = not (varies and length == _ENOUGH_POINTS)

    def differs(self, function: Callable[[Floats], Floats]) -> bool:
        """Whether the function now gives other values on the batch, and the same ones each time."""
        if self._call is None:
            return False
        (_, points, old), self._is_open = self._call, False
        size = np.abs(old[np.isfinite(old)]).mean() if np.isfinite(old).any() else 0
        with np.errstate(all="ignore"):
            new = function(points)
            if np.allclose(new, old, _SAME_VALUES, _SAME_VALUES * size, equal_nan=True):
                return False
            return all(
                np.array_equal(function(points), new, equal_nan=True) for _ in range(_REPEATS - 1)
            )


class Snapshot:
    """An integrand's measure and plain attributes at one moment."""

    def __init__(self, integrand: Any) -> None:
        self._integrand = integrand
        self._points = self._measure_now()
        self._attributes = _attributes(integrand)

    def _measure_now(self) -> _bypass.WeightedPoints | None:
        measure = self._integrand.true_measure
        return None if type(measure) is UnitCube else _bypass.seen_by_g(self._integrand)

    def measure_differs(self) -> bool:
        old, new = self._points, self._measure_now()
        if old is None or new is None:
            return old is not new
        return not (old.agrees_with(new) and new.agrees_with(old))

    def changed_attributes(self) -> dict[str, Any]:
        """The new value of each that has one."""
        now = _attributes(self._integrand)
        return {
            name: now.get(name) for name, old in self._attributes.items() if now.get(name) != old
        }


def _attributes(integrand: Any) -> dict[str, Any]:
    """The public numbers, strings and arrays, in a form that can be compared with ==."""
    found: dict[str, Any] = {}
    for name, value in vars(integrand).items():
        if name.startswith("_"):
            continue
        if isinstance(value, numbers.Real | str):
            found[name] = repr(value)
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            found[name] = zlib.crc32(value.tobytes())
    return found
