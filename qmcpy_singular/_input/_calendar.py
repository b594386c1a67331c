"""Times as people give them: years, dates and durations, as values or as a container's labels."""

import contextlib
import datetime
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from qmcpy.util import ParameterError

from . import _checks
from ._checks import Floats
from ._containers import Labelled, counts, flat, is_whole, read

_ISO = re.compile(r"(\d{4})(-?)(\d{2})\2(\d{2})([T ]\d.*)?")
_TENOR = re.compile(r"\d+(\.\d+)? ?(d|bd|w|m|y|day|week|month|year)s?", re.IGNORECASE)
_SERIALS = (20_000, 80_000)  # a spreadsheet's day numbers for 1954 to 2119
_DIGITS = (19_000_101, 22_000_101)  # dates typed as the number YYYYMMDD
_SAME_TIME = 1e-4  # years: under an hour, yet more than a label such as 0.0833 is rounded by


class Calendar(NamedTuple):
    today: datetime.date | None = None
    days_a_year: int = 365
    named: Mapping[Any, float] | None = None  # the fixing times, by the labels that they came with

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
        """The entries that a container has at `times`. One without labels is left as it is."""
        table = _with_labels(value)
        if table is None:
            return flat(value)
        known = self._times_of(name, table, times, fix)
        if known is None:
            return _by_position(name, value, table)
        return list(table.taken(np.abs(known[:, None] - times).argmin(axis=0).tolist()))

    def in_order(self, name: str, value: Any, times: Floats, fix: str) -> Any:
        """All of a container's entries, oldest first. If it is dated, it must have `times`."""
        table = _with_labels(value)
        if table is None or not len(times):
            return in_time_order(name, value)
        # Dates can be sorted, but without a valuation_date they cannot be held against times.
        level = varying_level(table.labels)
        if are_times(level) and any(map(is_date, level)) and self.today is None:
            return in_time_order(name, table)
        if are_times(table.labels):
            known = self._times_of(name, table, times, fix)
        else:
            known = self._guess(name, table.labels, times)
        return _by_position(name, value, table) if known is None else _sorted(name, table, known)

    def _times_of(self, name: str, table: Labelled, times: Floats, fix: str) -> Floats | None:
        """The time of each entry, with one at each of `times`. None if the labels do not say."""
        labels = table.labels
        if are_times(labels):
            known = self.label_times(name, labels)
        elif (guessed := self._guess(name, labels, times)) is not None:
            return guessed
        elif not all(map(is_whole, labels)):
            for label in labels:
                _refuse_lookalike(f"the index of {name}", label)
            return None
        elif table.kind != "keys" and len(labels) == len(times) and _could_be_rows(labels):
            return None
        else:
            known = self.label_times(name, labels)
        if not _covers(known, times):
            raise ParameterError(
                f"{name} is labelled by the times {_checks.show(known)}, in years, and must then "
                f"have one entry at each of {_checks.show(times)}. {fix}"
            )
        return known

    def _guess(self, name: str, labels: list[Any], times: Floats) -> Floats | None:
        """Times for labels that need not be times. A reading counts only if it has all `times`."""
        readings = []
        if self.named and all(label in self.named for label in labels):
            readings.append(np.array([self.named[label] for label in labels]))
        level = varying_level(labels)
        with contextlib.suppress(ParameterError):
            if are_times(level):
                readings.append(self.label_times(name, level))
        with contextlib.suppress(TypeError, ValueError):  # whole years, or numbers as text
            readings.append(np.array([float(label) for label in level]))
        return next((known for known in readings if _covers(known, times)), None)


def _with_labels(value: Any) -> Labelled | None:
    """A container, unless it is meant to be read by position."""
    table = read(flat(value))
    if table is None or not len(table) or (counts(table.labels) and table.kind != "keys"):
        return None
    return table


def _covers(known: Floats, times: Floats) -> bool:
    return bool((np.count_nonzero(np.abs(known[:, None] - times) < _SAME_TIME, axis=0) == 1).all())


def _could_be_rows(labels: list[Any]) -> bool:
    """Whether whole numbers could be the row numbers of a table that was sliced or sorted."""
    return len(set(np.diff(labels).tolist())) <= 1 or bool(np.ptp(labels) == len(labels) - 1)


def _by_position(name: str, value: Any, table: Labelled) -> Any:
    if table.kind == "keys":
        fix = "Use dates as YYYY-MM-DD or times in years as its keys, or pass a list."
        _checks.refuse(name, value, "labelled by time", fix)
    reason = "they are neither dates written as YYYY-MM-DD nor times in years"
    if all(map(is_whole, table.labels)) or are_times(varying_level(table.labels)):
        reason = "they could not be matched with the fixing times"
    _checks.warn_by_position(name, table.labels, reason, "with the earliest time first")
    return table.values


def varying_level(labels: list[Any]) -> list[Any]:
    """Of labels with several parts, such as (name, date), the only part that tells them apart.

    They are left whole if there is no such part, or if it is text or a period that names no day.
    """
    if not all(isinstance(label, tuple) and len(label) == len(labels[0]) for label in labels):
        return labels
    varying = [list(level) for level in zip(*labels, strict=True) if len(set(level)) > 1]
    if len(varying) != 1 or any(is_date(x) and not _ISO.fullmatch(str(x)) for x in varying[0]):
        return labels
    return varying[0]


def are_times(labels: list[Any]) -> bool:
    """Whether labels can only be meant as times. Whole numbers may be row numbers instead."""

    def is_time(label: Any) -> bool:
        if isinstance(label, str):
            return bool(_ISO.fullmatch(label.strip()))
        return is_date(label) or is_duration(label) or isinstance(label, float | np.floating)

    return any(map(is_time, labels))


def in_time_order(name: str, value: Any) -> Any:
    """A container's entries, oldest first, where there are no times to hold its labels against."""
    table = _with_labels(value)
    if table is None:
        return flat(value)
    if table.kind == "keys" and counts(table.labels):
        return list(table)  # as years or as positions, they are in order
    level = varying_level(table.labels)
    if not are_times(level):
        return _by_position(name, value, table)
    return _sorted(name, table, Calendar(datetime.date.min).label_times(name, level))


def _sorted(name: str, table: Labelled, times: Floats) -> list[Any]:
    if len(np.unique(times)) < len(times):
        fix = "Keep one entry a day."
        _checks.refuse(f"the index of {name}", table.labels, "free of repeats", fix)
    return list(table.taken(np.argsort(times).tolist()))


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
    if type(value).__name__ == "Period" and not _ISO.fullmatch(text):
        fix = "That is a period of several days. Choose one, as with .to_timestamp(how='end')."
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
