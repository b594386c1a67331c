"""Reading the margins of a NumPy function off its own comparisons.

The function is called on an array that notes a - b wherever it compares a with b or takes the
greater. What it returns from such a call is never integrated, so tracing cannot change a value.
"""

import contextlib
import math
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from ..._input._checks import Floats
from ..._problem._calls import Guarded

MOST_MARGINS = 2048  # of one function; those of its later operations are not noted
_MOST_BINS = 64  # of `searchsorted` and `digitize`, for each edge to count as a comparison
# Each margin is a - b times this sign, so that it is positive where a comparison holds.
_SIGNS = {"less": -1, "less_equal": -1} | dict.fromkeys(
    ("greater", "greater_equal", "maximum", "minimum", "fmax", "fmin"), 1
)
_AT_ZERO = frozenset({"absolute", "fabs", "sign", "signbit", "heaviside"})
# These jump on surfaces that no margin describes.
_OPAQUE = frozenset(
    {"floor", "ceil", "rint", "trunc", "remainder", "fmod", "floor_divide", "divmod", "modf"}
    | {"round", "around", "fix", "argmax", "argmin", "argsort", "searchsorted", "digitize"}
)


class Slot(NamedTuple):
    """The margins that one noted operation gives at each point."""

    name: str
    axis: int | None  # the points' own; None if it has none
    first: int  # the number of its first margin
    width: int


class _Note(NamedTuple):
    name: str
    difference: Any  # None if it is not wanted
    rows: Any  # the points that it is about, if not all


class _Tape:
    def __init__(self, wanted: frozenset[int] | None) -> None:
        self.notes: list[_Note] = []
        self.opaque, self._wanted = False, wanted

    def note(self, name: str, a: Any, b: Any, rows: Any) -> None:
        if np.result_type(np.asarray(a), np.asarray(b)).kind != "f":
            return
        wanted = self._wanted is None or len(self.notes) in self._wanted
        self.notes.append(_Note(name, np.subtract(a, b) if wanted else None, rows))


_TAPE: ContextVar[_Tape | None] = ContextVar("tape", default=None)


def _opaque_method(name: str) -> Callable[..., Any]:
    def method(self: "_Traced", *args: Any, **kwargs: Any) -> Any:
        if (tape := _TAPE.get()) and self.dtype.kind == "f":
            tape.opaque = True
        return getattr(np.ndarray, name)(self, *args, **kwargs)

    return method


class _Traced(np.ndarray):
    """An array that was computed from the points. `rows` is set if it holds only some of them."""

    rows: Any = None
    among: tuple[Any, Any] | None = None  # if it is an array's max or min: that, and the axis
    argmax, argmin, argsort = map(_opaque_method, ("argmax", "argmin", "argsort"))

    def __array_finalize__(self, source: Any) -> None:
        self.rows = getattr(source, "rows", None)

    def __getitem__(self, key: Any) -> Any:
        result = super().__getitem__(key)
        first = key[0] if isinstance(key, tuple) and key else key
        if isinstance(result, _Traced) and isinstance(first, np.ndarray) and first.ndim == 1:
            chosen = np.flatnonzero(first) if first.dtype == bool else np.asarray(first)
            if len(chosen) == len(result):
                result.rows = chosen if self.rows is None else self.rows.take(chosen, mode="clip")
        return result

    def astype(self, dtype: Any, *args: Any, **kwargs: Any) -> Any:
        if (tape := _TAPE.get()) and self.dtype.kind == "f" and np.dtype(dtype).kind in "iu":
            tape.opaque = True
        return super().astype(dtype, *args, **kwargs)

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **kwargs: Any) -> Any:
        tape, name, plain = _TAPE.get(), ufunc.__name__, _plain(inputs)
        rows = next((x.rows for x in inputs if isinstance(x, _Traced) and x.rows is not None), None)
        if tape and method == "__call__":
            if name in _SIGNS:
                tape.note(name, plain[0], plain[1], rows)
                _note_each(tape, name, inputs, rows)
            elif name in _AT_ZERO:
                tape.note(name, plain[0], 0, rows)
            elif name == "clip":
                tape.note("greater", plain[0], plain[1], rows)
                tape.note("less", plain[0], plain[2], rows)
            elif name in _OPAQUE and np.asarray(plain[0]).dtype.kind == "f":
                tape.opaque = True
        options = {key: _plain(value) for key, value in kwargs.items()}
        result = getattr(ufunc, method)(*plain, **options)
        if not tape:
            return result
        result, axis = _traced(result, rows), kwargs.get("axis", 0)
        if (
            method == "reduce"
            and name in _SIGNS
            and isinstance(result, _Traced)
            and isinstance(axis, int)
        ):
            result.among = plain[0], () if kwargs.get("keepdims") else axis
        return result

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        tape, name = _TAPE.get(), function.__name__
        if tape and name in _OPAQUE and not _note_bins(tape, name, args):
            tape.opaque |= self.dtype.kind == "f"
        result = super().__array_function__(function, types, args, kwargs)
        return _traced(result, self.rows) if tape else result


def _note_each(tape: _Tape, name: str, inputs: Any, rows: Any) -> None:
    """Note a comparison with a maximum for each entry too, which saves the search for facets."""
    for k, operand in enumerate(inputs):
        if isinstance(operand, _Traced) and operand.among:
            entries, axis = operand.among
            other = np.asarray(inputs[1 - k])
            if other.shape in ((), operand.shape):
                other = np.expand_dims(other, axis) if other.ndim else other
                tape.note(name, other if k else entries, entries if k else other, rows)
            return


def _note_bins(tape: _Tape, name: str, args: Any) -> bool:
    """Note a look-up in a short, fixed table as a comparison with each of its edges."""
    if name not in ("searchsorted", "digitize") or len(args) < 2:
        return False
    edges, x = args[:2] if name == "searchsorted" else args[1::-1]
    if isinstance(edges, _Traced) or not isinstance(x, _Traced) or np.size(edges) > _MOST_BINS:
        return False
    tape.note("greater", _plain(x)[..., None], edges, x.rows)
    return True


def _plain(x: Any) -> Any:
    if type(x) is tuple:
        return tuple(map(_plain, x))
    return x.view(np.ndarray) if isinstance(x, _Traced) else x


def _traced(x: Any, rows: Any) -> Any:
    if type(x) in (tuple, list):
        return type(x)(_traced(part, rows) for part in x)
    if type(x) is np.ndarray:
        x = x.view(_Traced)
        x.rows = rows
    return x


class Tracer(NamedTuple):
    """A function's margins. Which operation gives which is settled once, by `trace`."""

    slots: tuple[Slot, ...]
    opaque: bool  # it may also jump where none of them is 0

    @property
    def size(self) -> int:
        return sum(slot.width for slot in self.slots)

    def margins(self, code: Guarded, t: Floats, keys: Any) -> Floats:
        """(len(keys), n): NaN where the function did not get as far as that comparison."""
        margins = np.full((len(keys), len(t)), np.nan)
        ends = [slot.first + slot.width for slot in self.slots]
        owners = np.searchsorted(ends, keys, side="right")
        wanted = frozenset(owners.tolist())
        notes = _run(code, t, wanted)[0].notes if len(t) else []
        for index, (slot, note) in enumerate(zip(self.slots, notes, strict=False)):
            if note.name != slot.name:  # it has taken another way through its code
                break
            if index not in wanted:
                continue
            with contextlib.suppress(ValueError, IndexError):  # likewise
                table = np.moveaxis(note.difference, slot.axis or 0, -1).reshape(slot.width, -1)
                places = np.flatnonzero(owners == index)
                table = table[keys[places] - slot.first]
                target = places if note.rows is None else (places[:, None], note.rows)
                margins[target] = table if _SIGNS.get(slot.name, 1) > 0 else -table
        return margins


def _run(code: Guarded, t: Floats, wanted: frozenset[int] | None) -> tuple[_Tape, Any]:
    """The notes of one call, and its result, or None if it cannot take a traced array."""
    tape = _Tape(wanted)
    token = _TAPE.set(tape)
    try:
        with np.errstate(all="ignore"):
            return tape, code.unchecked(t.copy().view(_Traced), code.all_flags)
    except Exception:
        return tape, None
    finally:
        _TAPE.reset(token)


def trace(code: Guarded, t: Floats) -> Tracer | None:
    """None unless it gives the same values when traced. No other axis may be as long as `t`."""
    tape, result = _run(code, t, None)
    if result is None:
        return None
    if tape.notes:
        try:
            seen = _as_floats(result)  # before it can reuse a buffer
        except (TypeError, ValueError):
            return None
        plain = _as_floats(code.unchecked(t.copy(), code.all_flags))
        if seen.shape != plain.shape or not np.allclose(seen, plain, 1e-12, 0, equal_nan=True):
            return None
    slots, first, opaque = [], 0, tape.opaque
    for name, difference, rows in tape.notes:
        shape, length = np.shape(difference), len(t) if rows is None else len(rows)
        axis = shape.index(length) if length in shape else None
        width = 0 if axis is None else math.prod(shape[:axis] + shape[axis + 1 :])
        if axis is None or first + width > MOST_MARGINS:
            width, opaque = 0, opaque or math.prod(shape) > 1
        slots.append(Slot(name, axis, first, width))
        first += width
    return Tracer(tuple(slots), opaque)


def _as_floats(result: Any) -> Floats:
    parts = result if isinstance(result, list | tuple) else [result]
    return np.concatenate([np.array(part, dtype=np.float64).ravel() for part in parts])
