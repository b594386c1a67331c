"""The fixing dates and the payment date, from times in years or from calendar dates."""

from collections.abc import Mapping, Set
from typing import Any, NamedTuple

import numpy as np
from qmcpy.util import DimensionError, ParameterError, ParameterWarning

from ..._input import _calendar, _checks, _containers, _labels
from ..._input._calendar import Calendar
from ..._input._checks import Floats

DAYS_A_YEAR = {"ACT/365": 365, "ACT/360": 360}
_LONGEST_USUAL = 40  # years; a t_final beyond it is more likely in days
_EARLY_END = 0.9  # of the default t_final
_BY_FIXING = ("interest_rate", "volatility", "dividend_yield", "fixing_weights")


class Schedule(NamedTuple):
    times: Floats  # of the future fixings, in years from today
    maturity: float
    calendar: Calendar
    gone: Floats  # the times of the past fixings, if `monitoring_times` lists them


def check_schedule(given: dict[str, Any], dimension: int, assets: int, past: int) -> Schedule:
    """From the keywords, the sampler's dimension, and the numbers of assets and past fixings."""
    today = given["valuation_date"]
    today = None if today is None else _calendar.date("valuation_date", today)
    calendar = Calendar(today, DAYS_A_YEAR[given["day_count"]])
    t_final, listed = given["t_final"], _containers.flat(given["monitoring_times"])
    if _is_time(t_final):
        maturity = float(calendar.years("t_final", [t_final])[0])
    else:
        maturity = _checks.real("t_final", t_final)
        _calendar.refuse_serials("t_final", np.array([maturity]))

    gone = np.empty(0)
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
        # Times must increase, so their own labels cannot change how they are read.
        table = _containers.read(listed)
        if table is not None and table.kind != "keys":
            listed = table.values
        entries = _entries(listed)
        dated = any(map(_is_time, entries))
        whole = (
            calendar.years("monitoring_times", entries)
            if dated
            else _checks.vector("monitoring_times", listed)
        )
        _calendar.refuse_serials("monitoring_times", whole)
        times, gone = _future(whole, past), whole[whole <= 0]
        if table is not None and not _containers.counts(table.labels):
            calendar = calendar._replace(named=dict(zip(table.labels, whole, strict=True)))
            _warn_if_out_of_step(table.labels, given)
        _check_dimension(len(times), assets, dimension)
        if isinstance(t_final, _checks.Default):
            maturity = float(times.max(initial=0)) if dated else _kept_default(times, maturity)

    if maturity < 0 or (maturity == 0 and len(times)):
        _checks.refuse("t_final", t_final, "after today", "It is the day of payment.")
    if times.max(initial=0) > maturity * (1 + 1e-12):  # a sum of steps may overshoot
        fix = f"They count from today, in years. For these, t_final must be at least {times[-1]:g}."
        _checks.refuse("monitoring_times", times, f"no later than t_final={maturity:g}", fix)
    if maturity > _LONGEST_USUAL and not _is_time(t_final):
        _checks.warn(
            f"t_final={maturity:g} means {maturity:g} years. For {maturity:g} days, pass "
            f"{maturity:g} / 365, or dates with a valuation_date.",
            ParameterWarning,
        )
    return Schedule(times, maturity, calendar, gone)


def _warn_if_out_of_step(labels: list[Any], given: dict[str, Any]) -> None:
    """Catch times from a table that was sorted, next to a column from before it was sorted."""
    for name in _BY_FIXING:
        axes = _labels.all_keys(given[name])
        if any(_containers.counts(axis) and set(axis) == set(labels) for axis in axes):
            _checks.warn(
                f"monitoring_times has the labels {_checks.show(labels)}, and {name} has the same "
                f"ones as 0, 1, 2, ..., which mean by position. So {name} is read with the "
                "earliest time first, and not matched by label. Sort both alike, or pass lists.",
                ParameterWarning,
            )


def _is_time(value: Any) -> bool:
    """Whether it says what unit it is in."""
    return _calendar.is_date(value) or _calendar.is_duration(value)


def _entries(value: Any) -> list[Any]:
    """The entries that could be dates: none, for an array of numbers."""
    if getattr(getattr(value, "dtype", None), "kind", "O") in "iuf":
        return []
    if isinstance(value, Mapping | Set):
        _checks.refuse("monitoring_times", value, "a list, in order of time")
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
