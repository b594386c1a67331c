"""Times as people give them: years, dates and durations, as values or as a container's labels."""

import datetime
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from qmcpy.util import ParameterError, ParameterWarning

from . import _checks, _labels
from ._checks import Floats

_ISO = re.compile(r"(\d{4})(-?)(\d{2})\2(\d{2})([T ]\d.*)?")
_TENOR = re.compile(r"\d+(\.\d+)? ?(d|bd|w|m|y|day|week|month|year)s?", re.IGNORECASE)
_SERIALS = (20_000, 80_000)  # a spreadsheet's day numbers for 1954 to 2119
_DIGITS = (19_000_101, 22_000_101)  # dates typed as the number YYYYMMDD
_SAME_TIME = 1e-4  # years: under an hour, yet more than a label such as 0.0833 is rounded by


class Calendar(NamedTuple):
    today: datetime.date | None = None
    days_a_year: int = 365

    def years(self, name: str, values: list[Any]) -> Floats:
        """From today to each of `values`, which are all dates or all durations."""
        if all(map(is_duration, values)):
            return np.array([self._length(name, _unboxed(value)) for value in values])
        dates = [date(name, value) for value in values]
        if self.today is None:
            raise ParameterError(
                f"{name} holds dates, such as {dates[0]}, which need a valuation_date to count "
                "from. Pass valuation_date, or give times in years."
            )
        return np.array([(day - self.today).days / self.days_a_year for day in dates])

    def _length(self, name: str, duration: Any) -> float:
        _refuse_lookalike(name, duration)
        unit = np.datetime_data(duration.dtype)[0] if isinstance(duration, np.timedelta64) else "D"
        if unit == "generic" or (unit == "M" and self.today):
            fix = "Months differ in length, and a bare count has no unit. Give the date instead."
            _checks.refuse(name, str(duration), "a duration in days or years", fix)
        if unit in ("Y", "M"):
            return float(duration / np.timedelta64(1, "Y"))
        day = np.timedelta64(1, "D") if hasattr(duration, "dtype") else datetime.timedelta(days=1)
        return float(duration / day) / self.days_a_year

    def label_times(self, name: str, labels: list[Any]) -> Floats:
        """The times that `are_times` labels stand for."""
        if any(is_date(label) or is_duration(label) for label in labels):
            return self.years(f"the index of {name}", labels)
        return _checks.vector(f"the index of {name}", labels)

    def at_times(self, name: str, value: Any, times: Floats, fix: str) -> Any:
        """The entries that a container labelled by time has at `times`. Any other as it is."""
        labels = _labels.keys(value)
        if labels is None or not len(labels) or _is_positional(value, labels):
            return value
        whole = all(map(_labels.is_whole, labels))
        if not (whole or are_times(labels)):
            for label in labels:
                _refuse_lookalike(f"the index of {name}", label)
            return value  # names of some other kind, which say nothing of the order
        known = self.label_times(name, labels)
        gaps = np.abs(known[:, None] - times)
        if (np.count_nonzero(gaps < _SAME_TIME, axis=0) == 1).all():
            return _labels.taken(value, gaps.argmin(axis=0).tolist())
        rows = whole and not isinstance(value, Mapping) and len(labels) == len(times)
        if rows and np.ptp(known) == len(labels) - 1:  # consecutive, like a frame's row numbers
            _checks.warn(
                f"{name} has the index {_checks.show(labels)}, which is not the fixing times in "
                f"years, so it is read by position. Pass {name}.to_numpy() to confirm.",
                ParameterWarning,
            )
            return value
        raise ParameterError(
            f"{name} is labelled by the times {_checks.show(known)}, in years, and must then have "
            f"one entry at each of {_checks.show(times)}. {fix}"
        )


def _is_positional(value: Any, labels: list[Any]) -> bool:
    is_range = type(getattr(value, "index", None)).__name__ == "RangeIndex"
    return is_range or (_labels.counts(labels) and not isinstance(value, Mapping))


def are_times(labels: list[Any]) -> bool:
    """Whether labels can only be meant as times. Whole numbers may be row numbers instead."""

    def is_time(label: Any) -> bool:
        if isinstance(label, str):
            return bool(_ISO.fullmatch(label.strip()))
        return is_date(label) or is_duration(label) or isinstance(label, float | np.floating)

    return any(map(is_time, labels))


def in_time_order(name: str, value: Any) -> Any:
    """The entries of a container that is labelled by time, oldest first. Any other as it is."""
    labels = _labels.keys(value)
    if not labels or not are_times(labels):
        return value
    times = Calendar(datetime.date.min).label_times(name, labels)
    if len(np.unique(times)) < len(times):
        _checks.refuse(f"the index of {name}", labels, "free of repeats", "Keep one entry a day.")
    return _labels.taken(value, np.argsort(times).tolist())


def _unboxed(value: Any) -> Any:
    return value[()] if isinstance(value, np.ndarray) and not value.ndim else value


def is_duration(value: Any) -> bool:
    return isinstance(_unboxed(value), datetime.timedelta | np.timedelta64)


def is_date(value: Any) -> bool:
    """Whether it is meant as one. `date` says what is wrong with it, if anything is."""
    foreign = type(value).__module__.startswith("QuantLib") or type(value).__name__ == "Period"
    return foreign or isinstance(_unboxed(value), str | datetime.date | np.datetime64)


def date(name: str, value: Any) -> datetime.date:
    """The calendar day, in the value's own time zone. The time of day is dropped."""
    _refuse_lookalike(name, value)
    text = str(value).strip() if is_date(value) else ""
    if match := _ISO.fullmatch(text):
        try:
            return datetime.date(int(match[1]), int(match[3]), int(match[4]))
        except ValueError as error:
            _checks.refuse(name, value, "a day of the calendar", f"The {error}.")
    fix = "Write it as YYYY-MM-DD, since in other spellings the day and the month are ambiguous."
    wanted = "a date" if name == "valuation_date" else "all in years, or all dates"
    _checks.refuse(name, value, wanted, fix)


def _refuse_lookalike(name: str, value: Any) -> None:
    """Name the cause, for what is meant as a time but does not say which."""
    text, wanted = str(value).strip(), "a date, or a time in years"
    if text == "NaT":
        _checks.refuse(name, text, wanted, "NaT is a missing date. Fill it in, or drop its row.")
    if type(value).__module__.startswith("QuantLib"):
        fix = "QuantLib's types are not read. Convert a QuantLib Date with .to_date()."
        _checks.refuse(name, text, wanted, fix)
    if isinstance(value, str) and _TENOR.fullmatch(text):
        fix = "That is a tenor, whose end depends on a calendar. Give its end date, or 0.5 for 6M."
        _checks.refuse(name, value, wanted, fix)
    if isinstance(value, int | float | np.number) and not is_duration(value):
        refuse_serials(name, np.array([value], dtype=float))


def refuse_serials(name: str, times: Floats) -> None:
    """Numbers that are far more likely dates than years."""
    value = float(times.max(initial=0))
    if _SERIALS[0] < value < _SERIALS[1]:
        day = datetime.date(1899, 12, 30) + datetime.timedelta(days=math.floor(value))
        fix = (
            f"That looks like a spreadsheet's date serial, for {day}. Convert it with "
            "pandas.to_datetime(serial, unit='D', origin='1899-12-30')."
        )
    elif _DIGITS[0] < value < _DIGITS[1]:
        fix = "That looks like a date typed as a number. Pass it as a string."
    else:
        return
    _checks.refuse(name, value, "a date, or a time in years", fix)
