"""The one place where users' functions are called.

Each function gets a copy of its points, and what it returns is checked. What kind of function it
is gets decided at its first call, and holds from then on.
"""

import dis
import functools
import inspect
import types
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np
from qmcpy.util import DimensionError, ParameterError, ParameterWarning

from .. import _checks
from .._checks import Flags, Floats
from . import _meter

_WRONG_ARGUMENT = (TypeError, ValueError, IndexError)
# A value that moves by this share of its size with the rest of the batch is no matter of rounding,
# nor of a solver that shares its steps among the points.
_BATCH_EFFECT = 0.05


class _Kind(NamedTuple):
    takes_flags: bool
    pointwise: bool  # it answers a whole batch with one value, so it gets one point at a time
    writes: bool  # to its argument


class Guarded:
    """A user's function from points (n, d) to real values of `shape` + (n,)."""

    def __init__(self, name: str, function: Callable[..., Any], shape: tuple[int, ...]) -> None:
        self.name, self.function, self.shape = name, function, shape
        if isinstance(function, np.vectorize) and function.otypes is None:
            # It would take its type from each batch's first value, and truncate after an int.
            options: dict[str, Any] = {
                "signature": function.signature,
                "excluded": function.excluded,
            }
            function = np.vectorize(function.pyfunc, otypes=[np.float64], **options)
        self._callable = function
        self.may_skip_outputs = _flags_parameter(function) is not None
        self._kind: _Kind | None = None

    def __call__(self, t: Floats, wanted: Flags | None = None) -> Floats:
        return self._raw(t, wanted).astype(np.float64)  # a copy, in case it reuses a buffer

    def _raw(self, t: Floats, wanted: Flags | None) -> Any:
        """The values in the type that the function gave them."""
        if not len(t):
            return np.empty((*self.shape, 0))
        flags = (
            np.ones(self.shape, dtype=bool) if wanted is None else np.reshape(wanted, self.shape)
        )
        if self._kind is None:
            return self._first_call(t, flags)
        return self._batch(t, flags, self._kind)

    def _invoke(self, t: Floats, flags: Flags | None) -> Any:
        """One call, with points that the function is free to overwrite."""
        _meter.count(self.name, len(t))
        result = (
            self._callable(t) if flags is None else self._callable(t, compute_flags=flags.copy())
        )
        return as_real(self.name, result)

    def _batch(self, t: Floats, flags: Flags, kind: _Kind) -> Any:
        passed = flags if kind.takes_flags else None
        if kind.pointwise:
            rows = t.copy()[:, None]
            return self._shaped(np.array([self._invoke(row, passed) for row in rows]), t)
        values = self._invoke(t.copy(), passed)
        if not values.ndim and not self.shape and _ignores_argument(self._callable):
            return np.full(len(t), values)
        return self._shaped(values, t)

    def _shaped(self, values: Any, t: Floats) -> Any:
        expected = (*self.shape, len(t))
        if t.shape[1] == 1 and values.shape == (*expected, 1):  # elementwise, on the one coordinate
            return values[..., 0]
        if values.shape != expected:
            self._refuse_shape(t, str(values.shape))
        return values

    def _refuse_shape(self, t: Floats, got: str) -> NoReturn:
        outputs = " Several outputs come first, and need dimension_indv=." * (self.name == "g")
        raise DimensionError(
            f"{self.name} must map points of shape {t.shape} to shape {(*self.shape, len(t))}, got "
            f"{got}. It receives a batch of points, one in each row, not one point: take "
            f"coordinates with t[..., j] and sum with axis=-1.{outputs}"
        )

    def _first_call(self, t: Floats, flags: Flags) -> Any:
        """Evaluate, decide the function's kind, and check that on a few of the points again."""
        given = t.copy()
        try:
            values, takes_flags = self._offer_flags(given, flags)
        except _WRONG_ARGUMENT as error:
            if self._works_on_one_point(t[0]):
                self._refuse_shape(t, f"{type(error).__name__} ({error})")
            raise
        bare = not values.ndim and not self.shape
        writes = not np.array_equal(given, t, equal_nan=True)
        kind = _Kind(takes_flags, bare and not _ignores_argument(self._callable), writes)
        if bare:
            values = self._batch(t, flags, kind)
            if not self._may_be_pointwise(values):
                self._refuse_shape(t, "one number for the whole batch")
        else:
            values = np.array(self._shaped(values, t))
            self._check_rows_are_points(t, values, flags, kind)
        self._kind = kind
        return values

    def _offer_flags(self, t: Floats, flags: Flags) -> tuple[Any, bool]:
        """A decorator's **kwargs may hand `compute_flags` on to a function without it."""
        parameter = _flags_parameter(self._callable)
        if parameter is not None:
            try:
                return self._invoke(t, flags), True
            except TypeError:
                if parameter.kind is not parameter.VAR_KEYWORD:
                    raise
        return self._invoke(t, None), False

    def _works_on_one_point(self, point: Floats) -> bool:
        try:
            return np.shape(self._callable(point.copy())) == self.shape
        except Exception:
            return False

    def _may_be_pointwise(self, values: Any) -> bool:
        """One number for a batch is a constant, unless it is a sum that forgot its axis."""
        return bool((values == values[0]).all())

    def _check_rows_are_points(self, t: Floats, values: Any, flags: Flags, kind: _Kind) -> None:
        """Call it on a short batch whose length cannot be mistaken for another axis."""
        size = next(m for m in range(3, 9 + len(self.shape)) if m not in (t.shape[1], *self.shape))
        rows = np.arange(size)[::-1] % len(t)
        again = np.array(self._batch(t[rows], flags, kind), dtype=np.float64)[flags]
        before = values[..., rows].astype(np.float64)[flags]
        with np.errstate(all="ignore"):
            scale = np.abs(values[flags].astype(np.float64)).mean(axis=-1, keepdims=True)
            moved = np.abs(again - before) > _BATCH_EFFECT * np.maximum(scale, np.abs(before))
        # A function that draws random numbers of its own differs on the very same batch too.
        if moved.any() and np.array_equal(again, self._batch(t[rows], flags, kind)[flags]):
            raise ParameterError(
                f"{self.name} must give each point a value of its own, but that value changed with "
                "the other points of the batch. Look for a sum, mean, max or norm without axis=-1."
            )


class Level(Guarded):
    """A user's h, as numbers that are at least 0 exactly in the set, and NaN where h is.

    Booleans mark the set itself. So does an h that takes no values but 0 and one positive number:
    read as h >= 0, it would mark everything.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(_meter.H_VALUES, function, ())
        self.decided = False
        self.graded = True  # whether its size says how far the boundary is
        self._zero_is_outside = self._seen_zero = self._seen_negative = self._warned = False

    def decide(self, probes: Floats, more_probes: Callable[[], Floats]) -> None:
        """Settle what 0 means, from fixed points and so alike on every worker."""
        with np.errstate(all="ignore"):
            raw = self._raw(probes, None)
            if raw.dtype != bool and (raw == 0).any() and not (raw < 0).any():
                raw = np.concatenate([raw, self._raw(more_probes(), None)])
        distinct = np.unique(raw[raw == raw])
        self.graded = len(distinct) > 2
        self._seen_zero, self._seen_negative = bool(0 in distinct), bool((distinct < 0).any())
        marks = not self._seen_negative and int(np.count_nonzero(distinct)) <= 1
        self._zero_is_outside = marks and raw.dtype != bool
        self.decided = True

    @property
    def reading(self) -> str:
        """How h is read, where that goes beyond h(t) >= 0 on a batch. Checkpoints record it."""
        ways = {
            "h marks its set by 0 and 1": self._zero_is_outside,
            "h takes one point": self._kind and self._kind.pointwise,
            "h writes to its argument": self._kind and self._kind.writes,
        }
        return ", ".join(way for way, holds in ways.items() if holds)

    def __call__(self, t: Floats, wanted: Flags | None = None) -> Floats:
        raw = self._raw(t, None)
        if raw.dtype == bool:
            return raw * 2.0 - 1
        level = raw.astype(np.float64)
        if self._zero_is_outside:
            if self._seen_zero and (level < 0).any():
                raise ParameterError(
                    "h gave only 0 or one positive number at the test points, so 0 was read as "
                    "outside the set, but it has now given a negative number too. Return booleans."
                )
            level[level == 0] = -1
        elif not (self._seen_negative or self._warned):
            self._watch_for_plateau(level)
        return level

    def _watch_for_plateau(self, level: Floats) -> None:
        self._seen_negative = bool((level < 0).any())
        if not self._seen_negative and np.count_nonzero(level == 0) > 1:
            self._warned = True
            _checks.warn(
                "h is exactly 0 at many points and has not been negative at any, so the set "
                "h >= 0 may be everything. If 0 is to mean outside, return h > 0.",
                ParameterWarning,
            )

    def _may_be_pointwise(self, values: Any) -> bool:
        """One verdict for a batch can only be a test written for one point."""
        return values.dtype == bool or super()._may_be_pointwise(values)


def as_real(name: str, result: Any) -> Any:
    """What a function returned, as an array of real numbers or booleans."""
    if _has_mask(result):
        raise ParameterError(
            f"{name} returned a masked array with masked entries, which have no value to "
            "integrate. Fill them with .filled(0), or leave those points out through h."
        )
    try:
        values = np.asarray(result)
    except ValueError:  # rows of unequal length
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        fix = "Give its two parts as two outputs." * (values.dtype.kind == "c")
        _checks.refuse(f"the value of {name}", result, "an array of real numbers", fix)
    return values


def _has_mask(result: Any) -> bool:
    if isinstance(result, list | tuple) and result and not np.isscalar(result[0]):
        return any(map(_has_mask, result))
    return isinstance(result, np.ma.MaskedArray) and bool(np.ma.is_masked(result))


def _flags_parameter(function: Callable[..., Any]) -> inspect.Parameter | None:
    """The parameter that would receive `compute_flags`."""
    if isinstance(function, np.vectorize):  # it would broadcast them with the points
        return None
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):  # a built-in
        return None
    rest = (p for p in parameters.values() if p.kind is p.VAR_KEYWORD)
    return parameters.get("compute_flags") or next(rest, None)


def _ignores_argument(function: Callable[..., Any]) -> bool:
    """Whether a plain function never reads its first argument, as in `lambda u: 1.0`.

    No number of trials could tell that from a function of one point that is nearly constant.
    """
    if not isinstance(function, types.FunctionType) or not function.__code__.co_argcount:
        return False
    return _never_loads_first(function.__code__)


@functools.lru_cache(maxsize=64)
def _never_loads_first(code: types.CodeType) -> bool:
    name = code.co_varnames[0]
    loads = (step.argval for step in dis.get_instructions(code) if "FAST" in step.opname)
    used = any(name in (load if isinstance(load, tuple) else (load,)) for load in loads)
    return not (used or name in code.co_cellvars or "locals" in code.co_names)
