"""The one place where users' functions are called.

Each function gets a copy of its points, and what it returns is checked. Its first call shows how it
has to be called: with a batch or with one point, and with or without qmcpy's `compute_flags`, which
mark the outputs that are wanted. That call is also checked for the usual mistakes of code that was
written for plain Monte Carlo.
"""

import enum
import inspect
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np
from qmcpy.util import DimensionError, ParameterError, ParameterWarning

from .._input import _checks
from .._input._checks import Flags, Floats
from . import _meter
from ._changes import RememberedBatch

_WRONG_ARGUMENT = (TypeError, ValueError, IndexError)
# A value that moves by this share of its size with the rest of the batch is no matter of rounding,
# nor of a solver that shares its steps among the points.
_BATCH_EFFECT = 0.05
_ROUNDING = 1e-5  # a smaller share may be that of single precision

_ONE_NUMBER = "one number for the whole batch"
_SHARES_THE_BATCH = (
    "Look for a sum, mean, max or norm without axis=-1. In Monte Carlo code the usual causes are "
    "moment matching, as in (z - z.mean()) / z.std(), and a control variate whose coefficient is "
    "fitted within the batch. Remove the first, since the points are balanced already. For the "
    "second, fix the coefficient, or pass control_variates= to the criterion."
)
_GOES_BY_ROW = (
    "Equal points get different values in different rows. That happens if it seeds a generator of "
    "its own and draws from that, or pairs rows as antithetic, or works along axis 0. Take every "
    "random number from the point's own coordinates, and raise the sampler's dimension to match."
)
_DRAWS_RANDOM_NUMBERS = (
    "still draws from a random number generator. That part is plain Monte Carlo: it converges "
    "slowly, no seed repeats it, and it spoils finite differences. Take every random number from "
    "the point's own coordinates, and raise the sampler's dimension to match."
)


class Takes(enum.Enum):
    """What a function is given in one call."""

    BATCH = enum.auto()  # of shape (n, d)
    POINT = enum.auto()  # of shape (d,), one at a time
    ROW = enum.auto()  # of shape (1, d): it indexes a batch, but then reduces over all of it
    NOTHING = enum.auto()  # it is a constant


class Kind(NamedTuple):
    """How a function has to be called, as its first call has shown."""

    takes_flags: bool  # it has a `compute_flags` argument
    takes: Takes
    writes: bool  # it overwrites the points that it is given
    transposed: bool = False  # it gives a row for each point


class Guarded:
    """A user's function, with checks, from points (n, d) to real values of `shape` + (n,)."""

    def __init__(self, name: str, function: Callable[..., Any], shape: tuple[int, ...]) -> None:
        self.name, self.function, self.shape = name, function, shape
        self.counted_as = name
        if isinstance(function, np.vectorize) and function.otypes is None:
            # It would take its type from each batch's first value, and truncate after an int.
            options: dict[str, Any] = {
                "signature": function.signature,
                "excluded": function.excluded,
            }
            function = np.vectorize(function.pyfunc, otypes=[np.float64], **options)
        self._callable = function
        self.may_skip_outputs = _flags_parameter(function) is not None
        self._kind: Kind | None = None
        self.remembered: RememberedBatch | None = None  # set by a wrapper that watches for changes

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
            values = self._first_call(t, flags)
        else:
            values = self._batch(t, flags, self._kind)
        if self.remembered and flags.all():
            self.remembered.offer(t, values)
        return values

    def unchecked(self, t: Any, flags: Flags | None = None) -> Any:
        """One counted call, with no copy of the points and no check of the result."""
        _meter.count(self.counted_as, len(t))
        return self._call(t, flags)

    def _call(self, t: Any, flags: Flags | None) -> Any:
        if flags is None:
            return self._callable(t)
        return self._callable(t, compute_flags=flags.copy())

    @property
    def all_flags(self) -> Flags | None:
        """The `flags` for `unchecked` that ask for every output."""
        return np.ones(self.shape, dtype=bool) if self._kind and self._kind.takes_flags else None

    @property
    def takes_batches(self) -> bool:
        return self._kind is not None and self._kind.takes is Takes.BATCH

    def _real(self, result: Any) -> Any:
        return as_real(self.name, result)

    def _invoke(self, t: Floats, flags: Flags | None) -> Any:
        return self._real(self.unchecked(t, flags))

    def _batch(self, t: Floats, flags: Flags, kind: Kind) -> Any:
        """The values at a batch of points, from as many calls as a function of this kind needs."""
        passed = flags if kind.takes_flags else None
        if kind.takes in (Takes.POINT, Takes.ROW):
            _meter.count(self.counted_as, len(t))
            points = t.copy() if kind.takes is Takes.POINT else t.copy()[:, None]
            values = np.array([self._real(self._call(point, passed)) for point in points])
            return self._shaped(values.T, t)
        values = self._invoke(t.copy(), passed)
        if kind.takes is Takes.NOTHING:
            return np.full(len(t), values)
        return self._shaped(values.T if kind.transposed else values, t)

    def _shaped(self, values: Any, t: Floats) -> Any:
        expected = (*self.shape, len(t))
        if t.shape[1] == 1 and values.shape == (*expected, 1):  # elementwise, on the one coordinate
            return values[..., 0]
        if values.shape != expected:
            self._refuse_shape(t, values.shape)
        return values

    def _refuse_shape(self, t: Floats, got: tuple[int, ...] | str) -> NoReturn:
        """`got` is the shape that came back, or says what happened instead."""
        raise DimensionError(
            f"{self.name} must map points of shape {t.shape} to shape {(*self.shape, len(t))}, got "
            f"{got}. {self._likely_cause(len(t), t.shape[1], got)}"
        )

    def _likely_cause(self, n: int, d: int, got: tuple[int, ...] | str) -> str:
        outputs = " Several outputs come first, and need dimension_indv=." * (self.name == "g")
        if got == (*self.shape, n, 1):
            return (
                "That is a column. Drop its last axis with [..., 0], and take coordinates with "
                "t[:, j] and sums without keepdims, or (n, 1) and (n,) may broadcast to (n, n)."
            )
        if got in ((*self.shape, 2 * n), (*self.shape, n // 2)) and got[-1] != d:
            return (
                "That looks like antithetic pairs. Give one value for each point: drop the "
                "mirrored paths, which a scrambled net does not need, or return the mean of each "
                "pair, (payoff(z) + payoff(-z)) / 2."
            )
        if got == (*self.shape, n, n) and n != d:
            return "A column (n, 1) has probably been broadcast against a row (n,). Use t[:, j]."
        hint = " Return each path's value, not their mean." * (got in (_ONE_NUMBER, (2,)))
        hint += " Of antithetic pairs, return the mean of each." * (
            got in ((2, n), (n, 2)) and d != 2
        )
        return (
            "It receives a batch of points, one in each row, not one point: take coordinates with "
            "t[..., j], sum with axis=-1, and take the number of paths from len(t)."
            f"{hint}{outputs}"
        )

    def _first_call(self, t: Floats, flags: Flags) -> Any:
        """Evaluate, decide the function's kind, and check that on a few of the points again."""
        given = t.copy()
        try:
            values, takes_flags = self._offer_flags(given, flags)
        except _WRONG_ARGUMENT as error:
            if self._on_one_point(t[0], None) is None:
                raise
            return self._point_by_point(t, flags, f"{type(error).__name__} ({error})")
        kind = Kind(takes_flags, Takes.BATCH, not np.array_equal(given, t, equal_nan=True))
        if values.ndim or self.shape:
            return self._accept_batch(t, values, flags, kind)
        # It gave one number for the whole batch: it is a constant, or is written for one point.
        passed = flags if takes_flags else None
        if self._ignores_argument(passed):
            kind = kind._replace(takes=Takes.NOTHING)
        else:
            on_point = self._on_one_point(t[0], passed)
            bare = on_point is not None and not on_point.ndim
            kind = kind._replace(takes=Takes.POINT if bare else Takes.ROW)
        values = self._batch(t, flags, kind)
        if not self._accepts_one_number(values):
            self._refuse_shape(t, _ONE_NUMBER)
        self._kind = kind
        return values

    def _accept_batch(self, t: Floats, values: Any, flags: Flags, kind: Kind) -> Any:
        """Accept the first call's values as those of a function that takes batches."""
        values = np.array(self._shaped(values.T if kind.transposed else values, t))
        self._check_rows_are_points(t, values, flags, kind)
        self._kind = kind
        return values

    def _point_by_point(self, t: Floats, flags: Flags, got: tuple[int, ...] | str) -> Any:
        """Handle a function that fails on a batch and works on one point. A g is refused."""
        self._refuse_shape(t, got)

    def _offer_flags(self, t: Floats, flags: Flags) -> tuple[Any, bool]:
        """The values, and whether the function accepted `compute_flags`.

        The signature is not enough, since a decorator's **kwargs may hand them on to a function
        that has no such argument.
        """
        parameter = _flags_parameter(self._callable)
        if parameter is not None:
            try:
                return self._invoke(t, flags), True
            except TypeError:
                if parameter.kind is not parameter.VAR_KEYWORD:
                    raise
        return self._invoke(t, None), False

    def _on_one_point(self, point: Floats, flags: Flags | None) -> Any:
        """Its value there, or None if it cannot take a point of shape (d,)."""
        try:
            value = self._real(self._call(point.copy(), flags))
        except Exception:
            return None
        return value if self._fits_one_point(value) else None

    def _fits_one_point(self, value: Any) -> bool:
        return bool(value.shape == self.shape)

    def _ignores_argument(self, flags: Flags | None) -> bool:
        """Whether it is a constant, like `lambda u: 1.0`, and so needs no call for each point.

        No number of trials could tell that from a function of one point that is nearly constant.
        """
        argument = _Untouchable()
        try:
            self._real(self._call(argument, flags))
        except Exception:
            return False
        return not argument.touched

    def _accepts_one_number(self, values: Any) -> bool:
        """Whether to accept a function that gives one number a call, given its values by point.

        If they vary, it is far more likely a batch's formula with a sum that lacks its axis.
        """
        return bool((values == values[0]).all())

    def _check_rows_are_points(self, t: Floats, values: Any, flags: Flags, kind: Kind) -> None:
        """Call it again on a few of the points. Each should keep its value.

        The first few are tried, and then those with the largest values, since a payoff is often 0
        at the former. A fault that only the latter show may be harmless, and gets a warning.
        """

        def call(points: Floats) -> Floats:
            with np.errstate(all="ignore"):
                return np.array(self._batch(points, flags, kind), dtype=np.float64)[flags]

        before = values.astype(np.float64)[flags]
        first = other_rows(t, self.shape)
        sizes = np.nan_to_num(np.abs(before), posinf=0)
        largest = np.argsort(-sizes.sum(axis=0), kind="stable")[first]
        generator_state = _global_generator_state()
        for rows in (first, largest):
            again = call(t[rows])
            scale = np.maximum(sizes.mean(axis=1, keepdims=True), sizes[:, rows])
            with np.errstate(all="ignore"):
                gaps = np.abs(again - before[:, rows])
                moved_far = bool((gaps > _BATCH_EFFECT * scale).any())
                became_nan = bool((np.isnan(again) & np.isfinite(before[:, rows])).any())
                if not (moved_far or became_nan or (gaps > _ROUNDING * scale).any()):
                    continue
            # The values moved. If they do so on the very same batch too, it draws random numbers.
            if not _same(again, call(t[rows])) or (moved_far and not _same(before, call(t))):
                evidence = "gave different values on the very same points"
                _checks.warn(
                    f"{self.name} {evidence}, so it {_DRAWS_RANDOM_NUMBERS}", ParameterWarning
                )
                return
            # Otherwise copies of one point show whether a value depends on its row's number.
            copies = call(np.tile(t[largest[-1]], (len(t) if moved_far else len(rows), 1)))
            by_row = not np.allclose(copies, copies[:, :1], _ROUNDING, 0, equal_nan=True)
            message = (
                f"{self.name} must give each point a value of its own, but that value changed with "
                f"the other points of the batch. {_GOES_BY_ROW if by_row else _SHARES_THE_BATCH}"
            )
            if moved_far and rows is first:
                raise ParameterError(message)
            if moved_far or became_nan or by_row:
                _checks.warn(f"{message} As it is, the bounds may miss a bias.", ParameterWarning)
                return
        # Draws that seldom matter, such as rare jumps, need not show in so few values.
        if _global_generator_state() != generator_state:
            evidence = "changed the state of np.random"
            _checks.warn(f"{self.name} {evidence}, so it {_DRAWS_RANDOM_NUMBERS}", ParameterWarning)


def _global_generator_state() -> bytes:
    return pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002


def _same(a: Floats, b: Floats) -> bool:
    return np.allclose(a, b, _ROUNDING, 0, equal_nan=True)


def other_rows(t: Floats, lengths: tuple[int, ...]) -> Any:
    """The indices of a few rows of `t`, for a second call on a short batch.

    Their number is none of `lengths` and not the dimension, so no other axis can be taken for it.
    """
    size = next(m for m in range(3, 9 + len(lengths)) if m not in (t.shape[1], *lengths))
    return np.arange(size)[::-1] % len(t)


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


class _Touched(Exception):
    """A function has used its argument."""


class _Untouchable:
    """An argument that cannot be used without that showing, even if the error is caught."""

    touched = False

    def _touch(self, *args: Any, **kwargs: Any) -> NoReturn:
        self.touched = True
        raise _Touched

    # Any other use of it is a TypeError.
    __array__ = __array_ufunc__ = __array_function__ = __getattr__ = __getitem__ = _touch
    __bool__ = __len__ = __iter__ = __eq__ = __ne__ = __hash__ = __repr__ = _touch
