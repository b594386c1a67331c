"""The fixing dates and the payment date, from times in years or from calendar dates."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
from qmcpy.util import DimensionError, ParameterError, ParameterWarning

from ... import _checks
from ..._checks import Floats

DAYS_A_YEAR = {"ACT/365": 365, "ACT/360": 360}
_ISO = re.compile(r"(\d{4})(-?)(\d{2})\2(\d{2})([T ]\d.*)?")
_LONGEST_USUAL = 40  # years; a t_final beyond it is more likely in days
_EARLY_END = 0.9  # of the default t_final


class Schedule(NamedTuple):
    times: Floats  # of the future fixings, in years from today
    maturity: float
    today: str | None  # the valuation date


def check_schedule(given: dict[str, Any], dimension: int, assets: int, past: int) -> Schedule:
    """From the keywords, the sampler's dimension, and the numbers of assets and past fixings."""
    today = (
        None
        if given["valuation_date"] is None
        else _date("valuation_date", given["valuation_date"])
    )
    year = DAYS_A_YEAR[given["day_count"]]
    t_final, listed = given["t_final"], given["monitoring_times"]
    if _is_date(t_final):
        maturity = float(_years("t_final", [t_final], today, year)[0])
    else:
        maturity = _checks.real("t_final", t_final)

    if listed is None:
        if dimension % assets:
            fewer = max(1, dimension // assets) * assets
            raise DimensionError(
                f"the sampler's dimension must be the {assets} assets times the future fixings, "
                f"got {dimension}. Use OwenSobol({fewer}) for {fewer // assets} of them."
            )
        dates = dimension // assets
        times = np.linspace(maturity / dates, maturity, dates)
    else:
        entries = _entries(listed)
        dated = any(map(_is_date, entries))
        whole = (
            _years("monitoring_times", entries, today, year)
            if dated
            else _checks.vector("monitoring_times", listed)
        )
        times = _future(whole, past)
        _check_dimension(len(times), assets, dimension)
        if isinstance(t_final, _checks.Default):
            maturity = float(times.max(initial=0)) if dated else _kept_default(times, maturity)

    if maturity < 0 or (maturity == 0 and len(times)):
        _checks.refuse("t_final", t_final, "after today", "It is the day of payment.")
    if times.max(initial=0) > maturity * (1 + 1e-12):  # a sum of steps may overshoot
        fix = f"They count from today, in years. For these, t_final must be at least {times[-1]:g}."
        _checks.refuse("monitoring_times", times, f"no later than t_final={maturity:g}", fix)
    if maturity > _LONGEST_USUAL and not _is_date(t_final):
        _checks.warn(
            f"t_final={maturity:g} means {maturity:g} years. For {maturity:g} days, pass "
            f"{maturity:g} / 365, or dates with a valuation_date.",
            ParameterWarning,
        )
    return Schedule(times, maturity, today.isoformat() if today else None)


def _entries(value: Any) -> list[Any]:
    """The entries that could be dates: none, for an array of numbers."""
    if getattr(getattr(value, "dtype", None), "kind", "O") in "iuf":
        return []
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def _future(whole: Floats, past: int) -> Floats:
    if not len(whole) or (np.diff(whole) <= 0).any():
        fix = "Sort them and drop repeats; fixing_weights can count a date twice."
        _checks.refuse("monitoring_times", whole, "one or more times that increase", fix)
    gone = int((whole <= 0).sum())
    if gone and gone != past:
        today = (
            " A fixing at time 0 is known: list its price there, or leave it out and pass "
            "asian_mean_quadrature_rule='INCLUSIVE'."
        )
        raise ParameterError(
            f"monitoring_times has {gone} fixing{'s' * (gone > 1)} up to today, so past_fixings "
            f"must have {gone}, got {past}.{today * bool(whole[gone - 1] == 0)}"
        )
    return whole[gone:]


def _check_dimension(dates: int, assets: int, dimension: int) -> None:
    """With no fixing left there is nothing to sample, and any sampler will do."""
    if dates and dates * assets != dimension:
        each = f" for each of {assets} assets" * (assets > 1)
        raise DimensionError(
            f"monitoring_times has {dates} future fixings{each}, so the sampler's dimension must "
            f"be {dates * assets}, got {dimension}. Use OwenSobol({dates * assets})."
        )


def _kept_default(times: Floats, maturity: float) -> float:
    if times.max(initial=0) < _EARLY_END * maturity:
        last = times.max(initial=0)
        _checks.warn(
            f"monitoring_times end at {last:g}, but the payment is at the default t_final="
            f"{maturity:g}, and is discounted from then. Pass t_final={last:g} to pay at the last "
            f"fixing, or t_final={maturity:g} to confirm.",
            ParameterWarning,
        )
    return maturity


def _is_date(value: Any) -> bool:
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    return isinstance(value, str | datetime.date | np.datetime64)


def _date(name: str, value: Any) -> datetime.date:
    """The calendar day, in the value's own time zone. The time of day is dropped."""
    text = str(value).strip() if _is_date(value) else ""
    if match := _ISO.fullmatch(text):
        try:
            return datetime.date(int(match[1]), int(match[3]), int(match[4]))
        except ValueError as error:
            _checks.refuse(name, value, "a day of the calendar", f"The {error}.")
    fix = "Write it as YYYY-MM-DD, since in other spellings the day and the month are ambiguous."
    wanted = "a date" if name == "valuation_date" else "all in years, or all dates"
    _checks.refuse(name, value, wanted, fix)


def _years(name: str, values: list[Any], today: datetime.date | None, year: int) -> Floats:
    dates = [_date(name, value) for value in values]
    if today is None:
        raise ParameterError(
            f"{name} holds dates, such as {dates[0]}, which need a valuation_date to count from. "
            "Pass valuation_date, or give times in years."
        )
    return np.array([(date - today).days / year for date in dates])
