"""Dates as people type them, and the traps in the defaults."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from qmcpy.util import DimensionError, ParameterError, ParameterWarning

import qmcpy_singular as qs

NET = qs.OwenSobol(2, seed=1)
ISO = ["2025-12-31", "2026-01-15", "2026-02-27", "2026-03-31"]
DATED = {"valuation_date": "2026-01-15", "past_fixings": [31, 29], "interest_rate": 0.05}


@pytest.mark.parametrize(
    "dates",
    [
        ISO,
        [day + "T23:30:00Z" for day in ISO],
        [datetime.date.fromisoformat(day) for day in ISO],
        [datetime.datetime.fromisoformat(day + " 16:45") for day in ISO],
        np.array(ISO),
        np.array(ISO, dtype="datetime64[D]"),
        np.array(ISO, dtype="datetime64[ns]") + np.timedelta64(20, "h"),
        pd.DatetimeIndex(ISO),
        pd.Series(pd.DatetimeIndex(ISO, tz="Asia/Tokyo"), index=[9, 8, 7, 6]),
    ],
    ids=lambda dates: f"{type(dates).__name__}-{type(next(iter(dates))).__name__}",
)
@pytest.mark.parametrize(("day_count", "year"), [("ACT/365", 365), ("act/360", 360)])
def test_any_spelling_of_the_dates(dates, day_count, year):
    times, today = np.array([43, 75]) / year, list(dates)[1]
    terms = DATED | {"valuation_date": today, "day_count": day_count}
    expected = qs.AsianGreeks(NET, **DATED, monitoring_times=times, t_final=times[-1])(8)
    for payment in ({}, {"t_final": list(dates)[-1]}):
        assert_array_equal(
            qs.AsianGreeks(NET, **terms, **payment, monitoring_times=dates)(8), expected
        )


@pytest.mark.parametrize(
    ("terms", "remedy"),
    [
        ({"monitoring_times": [0, 0.5, 1]}, "past_fixings must have 1, got 0.*INCLUSIVE"),
        ({"monitoring_times": ISO[2:]}, "need a valuation_date"),
        (DATED | {"monitoring_times": ["02/03/2026", "03/04/2026"]}, "YYYY-MM-DD.*ambiguous"),
        (DATED | {"monitoring_times": [0.1, "2026-03-31"]}, "all in years, or all dates"),
        (DATED | {"monitoring_times": ISO[1:]}, "past_fixings must have 1, got 2"),
        (
            DATED | {"monitoring_times": [*ISO, "2026-04-30"]},
            r"must be 3, got 2. Use OwenSobol\(3\)",
        ),
        (DATED | {"monitoring_times": ISO, "t_final": "2026-03-01"}, "at least 0.205"),
        ({"volatility": [0.4, 0.2]}, "at least 0.282843 at time 1"),
    ],
)
def test_an_error_names_the_remedy_and_the_number(terms, remedy):
    with pytest.raises((ParameterError, DimensionError), match=remedy):
        qs.AsianPrice(NET, **terms)


def test_fixings_that_end_well_before_the_default_payment():
    with pytest.warns(ParameterWarning, match=r"default t_final=1.*Pass t_final=0.25"):
        assert qs.AsianPrice(NET, monitoring_times=[0.1, 0.25]).t_final == 1
    qs.AsianPrice(NET, monitoring_times=[0.1, 0.25], t_final=1)


def test_a_t_final_that_looks_like_days():
    with pytest.warns(ParameterWarning, match="90 / 365"):
        qs.AsianPrice(NET, t_final=90, volatility=0.2)
