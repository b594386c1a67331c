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

    def _accept_batch(self, t: Floats, values: Any, flags: Flags, kind: Kind) -> Any:
        """Find which axis of the values runs over the points, and so how many margins there are.

        It is the one whose length changes in a second call on a shorter batch.
        """
        if values.shape == (len(t),) and len(t) != t.shape[1]:
            return super()._accept_batch(t, values, flags, kind)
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
        return super()._accept_batch(t, values, np.ones(self.shape, dtype=bool), kind)

    def _point_by_point(self, t: Floats, flags: Flags, got: tuple[int, ...] | str) -> Any:
        """Accept an h that is written for one point only if it gives booleans.

        One that gives a number is too often a batch's formula with a sum that lacks its axis.
        """
        value = self._on_one_point(t[0], None)
        if value is None or value.dtype != bool:
            self._refuse_shape(t, got)
        self.shape, self._kind = value.shape, Kind(False, Takes.POINT, False)
        return self._batch(t, flags, self._kind)

    def _fits_one_point(self, value: Any) -> bool:
        return bool(value.ndim <= 1)

    def _accepts_one_number(self, values: Any) -> bool:
        """A single boolean for a whole batch can only come from a test written for one point."""
        return values.dtype == bool or super()._accepts_one_number(values)


class Level(Margins):
    """The set is where every margin is at least 0.

    A margin that takes no values but 0 and one positive number is an indicator, such as
    `1.0 * (x > 2)`. Its 0 is read as outside the set, since h >= 0 would hold everywhere.
    """

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        super().__init__(name, function)
        self.decided = False
        # These have a flag for each margin. One is in doubt while it has never been negative.
        self._is_indicator = self._seen_zero = np.zeros(1, dtype=bool)
        self._in_doubt = np.ones(1, dtype=bool)

    def decide(self, probes: Floats, more_probes: Callable[[], Floats], discrete: bool) -> None:
        """Decide which margins are indicators. Fixed points make that the same on every worker.

        `more_probes` is called only if the first points leave a doubt.
        """
        with np.errstate(all="ignore"):
            raw = self._rows(probes)
            unclear = ((raw == 0).any(axis=1) & ~(raw < 0).any(axis=1)).any()
            if raw.dtype != bool and (unclear or (discrete and _look_like_indicators(raw).any())):
                raw = np.hstack([raw, self._rows(more_probes())])
                if discrete:
                    _warn_if_ambiguous(raw)
        self._seen_zero, self._in_doubt = (raw == 0).any(axis=1), ~(raw < 0).any(axis=1)
        self._is_indicator = _look_like_indicators(raw) & (raw.dtype != bool)
        self.decided = True

    @property
    def reading(self) -> str:
        """How h is read, where that goes beyond h(t) >= 0 on a batch. Checkpoints record it."""
        kind = self._kind
        ways = {
            "h marks its set by 0 and 1": self._is_indicator.any(),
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
        if self._is_indicator.any():
            if (margins[self._is_indicator & self._seen_zero] < 0).any():
                raise ParameterError(
                    "h gave only 0 or one positive number at the test points, so 0 was read as "
                    "outside the set, but it has now given a negative number too. Return booleans."
                )
            margins[(margins == 0) & self._is_indicator[:, None]] = -1
        if (self._in_doubt & ~self._is_indicator).any():
            self._warn_if_flat_at_zero(margins)
        return margins

    def _warn_if_flat_at_zero(self, margins: Floats) -> None:
        """Warn once of a margin like max(x, 0), whose 0 was probably meant as outside."""
        self._in_doubt = self._in_doubt & ~(margins < 0).any(axis=1)
        if (self._in_doubt & (np.count_nonzero(margins == 0, axis=1) > 1)).any():
            self._in_doubt = np.zeros_like(self._in_doubt)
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


def _look_like_indicators(raw: Any) -> Flags:
    """For each margin, whether it took no values but 0 and one positive number."""
    positive = np.where(raw > 0, raw, np.nan)
    several = np.fmax.reduce(positive, axis=1) > np.fmin.reduce(positive, axis=1)
    return ~several & ~(raw < 0).any(axis=1)


def _warn_if_ambiguous(raw: Any) -> None:
    """On a discrete measure a true margin can be exactly 0 often, just as an indicator is."""
    usual = raw[:, : -len(EXTREMES)]
    unclear = _look_like_indicators(usual) & (raw == 0).any(axis=1)
    if unclear.any():
        side = "outside" if _look_like_indicators(raw)[unclear].all() else "inside"
        _checks.warn(
            "h gives only 0 and one positive number at nearly every point. On a discrete measure "
            "that is ambiguous: 0 may mark the outside of the set, or lie on the boundary of "
            f"h >= 0. It is read as {side}. Return booleans, h > 0 or h >= 0, to say which.",
            ParameterWarning,
        )
