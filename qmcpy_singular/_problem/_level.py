"""A user's h, as margins: numbers that are all at least 0 exactly in the set."""

from collections.abc import Callable
from typing import Any

import numpy as np
from qmcpy.util import ParameterError, ParameterWarning

from .._input import _checks
from .._input._checks import Flags, Floats
from ._calls import Guarded, Kind, Takes, as_real, other_rows

_MOST_LISTED = 2**10  # a longer list holds a value for each point, not an array for each margin
# The last probes on a discrete measure lie on the diagonal, to reach its rarest values.
_DEPTHS = 2.0 ** -np.arange(8, 51, 3)
EXTREMES = np.r_[_DEPTHS, 1 - _DEPTHS]


class Margins(Guarded):
    """A function with one or several margins for each point. Its first call shows how many.

    They may come as (n,), (m, n), (n, m) or a list of m arrays. A boolean is read as 1 or -1.
    """

    def __init__(self, name: str, function: Callable[..., Any], counted_as: str = "") -> None:
        super().__init__(name, function, ())
        self.counted_as = counted_as or name

    def margins(self, t: Floats) -> Floats:
        """(m, n), and NaN where the function is."""
        raw = self._rows(t)
        return raw * 2.0 - 1 if raw.dtype == bool else raw.astype(np.float64)

    def _rows(self, t: Floats) -> Any:
        return np.atleast_2d(self._raw(t, None))

    def _real(self, result: Any) -> Any:
        if isinstance(result, list | tuple) and 0 < len(result) <= _MOST_LISTED:
            parts = [as_real(self.name, part) for part in result]
            if len({part.dtype == bool for part in parts}) > 1:  # stacking would make False a 0
                parts = [part * 2.0 - 1 if part.dtype == bool else part for part in parts]
            if len({part.shape for part in parts} - {()}) == 1:
                parts = list(np.broadcast_arrays(*parts))
            result = parts
        return as_real(self.name, result)

    def _as_batch(self, t: Floats, values: Any, flags: Flags, kind: Kind) -> Any:
        """Only the points' own axis changes its length with the batch's."""
        if values.shape == (len(t),) and len(t) != t.shape[1]:
            return super()._as_batch(t, values, flags, kind)
        rows, passed = other_rows(t, (len(t), *values.shape)), flags if kind.takes_flags else None
        other, n = self._invoke(t[rows], passed).shape, len(rows)
        if values.ndim > 2:
            self._refuse_shape(t, values.shape)
        if values.shape[-1] == len(t) and other == (*values.shape[:-1], n):
            self.shape = values.shape[:-1]
        elif values.shape[0] == len(t) and other == (n, *values.shape[1:]):
            self.shape, kind = values.shape[1:], kind._replace(transposed=True)
        else:
            return self._point_by_point(t, flags, values.shape)
        return super()._as_batch(t, values, np.ones(self.shape, dtype=bool), kind)

    def _point_by_point(self, t: Floats, flags: Flags, got: tuple[int, ...] | str) -> Any:
        """Only tests are taken so. Numbers are too often a batch's formula that forgot its axis."""
        value = self._on_one_point(t[0], None)
        if value is None or value.dtype != bool:
            self._refuse_shape(t, got)
        self.shape, self._kind = value.shape, Kind(False, Takes.POINT, False)
        return self._batch(t, flags, self._kind)

    def _is_one_points(self, value: Any) -> bool:
        return bool(value.ndim <= 1)

    def _may_be_pointwise(self, values: Any) -> bool:
        """One verdict for a batch can only be a test written for one point."""
        return values.dtype == bool or super()._may_be_pointwise(values)


class Level(Margins):
    """The set is where every margin is at least 0.

    A margin that takes no values but 0 and one positive number is read like a boolean: read as
    h >= 0, it would mark everything.
    """

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        super().__init__(name, function)
        self.decided = False
        self._marks = self._seen_zero = self._unwatched = np.zeros(1, dtype=bool)

    def decide(self, probes: Floats, more_probes: Callable[[], Floats], discrete: bool) -> None:
        """Settle what 0 means, from fixed points and so alike on every worker."""
        with np.errstate(all="ignore"):
            raw = self._rows(probes)
            unclear = ((raw == 0).any(axis=1) & ~(raw < 0).any(axis=1)).any()
            if raw.dtype != bool and (unclear or (discrete and _marks(raw).any())):
                raw = np.hstack([raw, self._rows(more_probes())])
                if discrete:
                    _warn_if_ambiguous(raw)
        self._seen_zero, self._unwatched = (raw == 0).any(axis=1), (raw < 0).any(axis=1)
        self._marks = _marks(raw) & (raw.dtype != bool)
        self.decided = True

    @property
    def reading(self) -> str:
        """How h is read, where that goes beyond h(t) >= 0 on a batch. Checkpoints record it."""
        kind = self._kind
        ways = {
            "h marks its set by 0 and 1": self._marks.any(),
            "h takes one point": kind and kind.takes is Takes.ROW,
            "h takes one flat point": kind and kind.takes is Takes.POINT,
            "h writes to its argument": kind and kind.writes,
        }
        return ", ".join(way for way, holds in ways.items() if holds)

    def margins(self, t: Floats) -> Floats:
        raw = self._rows(t)
        if raw.dtype == bool:
            return raw * 2.0 - 1
        margins = raw.astype(np.float64)
        if self._marks.any():
            if (margins[self._marks & self._seen_zero] < 0).any():
                raise ParameterError(
                    "h gave only 0 or one positive number at the test points, so 0 was read as "
                    "outside the set, but it has now given a negative number too. Return booleans."
                )
            margins[(margins == 0) & self._marks[:, None]] = -1
        if not (self._unwatched | self._marks).all():
            self._watch_for_plateau(margins)
        return margins

    def _watch_for_plateau(self, margins: Floats) -> None:
        self._unwatched = self._unwatched | (margins < 0).any(axis=1)
        if (~self._unwatched & (np.count_nonzero(margins == 0, axis=1) > 1)).any():
            self._unwatched = np.ones_like(self._unwatched)
            _checks.warn(
                "h is exactly 0 at many points and has not been negative at any, so the set "
                "h >= 0 may be everything. If 0 is to mean outside, return h > 0.",
                ParameterWarning,
            )


def least(margins: Floats) -> Floats:
    """One level from (m, n) margins. A point that fails one is outside, even if another is NaN."""
    if len(margins) == 1:
        return margins[0]
    known = np.fmin.reduce(margins, axis=0)
    return np.where((known >= 0) & np.isnan(margins).any(axis=0), np.nan, known)


def _marks(raw: Any) -> Flags:
    """For each margin, whether it took no values but 0 and one positive number."""
    positive = np.where(raw > 0, raw, np.nan)
    several = np.fmax.reduce(positive, axis=1) > np.fmin.reduce(positive, axis=1)
    return ~several & ~(raw < 0).any(axis=1)


def _warn_if_ambiguous(raw: Any) -> None:
    """On a discrete measure a true margin is exactly 0 with a real probability, as a mark is."""
    usual = raw[:, : -len(EXTREMES)]
    unclear = _marks(usual) & (raw == 0).any(axis=1)
    if unclear.any():
        side = "outside" if _marks(raw)[unclear].all() else "inside"
        _checks.warn(
            "h gives only 0 and one positive number at nearly every point. On a discrete measure "
            "that is ambiguous: 0 may mark the outside of the set, or lie on the boundary of "
            f"h >= 0. It is read as {side}. Return booleans, h > 0 or h >= 0, to say which.",
            ParameterWarning,
        )
