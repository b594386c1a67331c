"""From the keywords as people type them to a frozen `Contract`."""

from typing import Any

import numpy as np
from qmcpy.util import DimensionError, ParameterError, ParameterWarning

from ..._input import _calendar, _checks, _containers, _labels
from ..._input._checks import Floats
from .assets import Basket, align
from .contract import Contract, Shares, Sum, arithmetic, geometric
from .market import Curve, Market, check_correlation, check_curve, check_curves, check_market
from .schedule import DAYS_A_YEAR, Schedule, check_schedule

_MEANS = ("ARITHMETIC", "GEOMETRIC")
# The share of today's price and of the last fixing, where every other fixing has a share of 1.
_RULES = {"RIGHT": (0.0, 1.0), "TRAPEZOIDAL": (0.5, 0.5), "INCLUSIVE": (1.0, 1.0)}
_CHOICES = {
    "call_put": ("CALL", "PUT"),
    "payoff": ("VANILLA", "DIGITAL"),
    "asian_mean": _MEANS,
    "asian_mean_quadrature_rule": tuple(_RULES),
    "strike_type": ("FIXED", "FLOATING"),
    "day_count": tuple(DAYS_A_YEAR),
}


def check_terms(
    dimension: int, given: dict[str, Any], basket: Basket | None
) -> tuple[dict[str, Any], Contract]:
    """The keywords in clean form, and the contract that they describe."""
    if basket:
        given, basket = align(given, basket)
    terms: dict[str, Any] = {
        name: _checks.choice(name, given[name], _CHOICES[name]) for name in _CHOICES
    }
    indicator = terms["asian_mean"] if given["indicator_mean"] is None else given["indicator_mean"]
    terms["indicator_mean"] = _checks.choice("indicator_mean", indicator, _MEANS)
    weights = np.ones(1) if basket is None else _check_weights(basket.weights, terms)
    fixed = () if given["past_fixings"] is None else given["past_fixings"]
    fixed = fixed if basket else _containers.flat(fixed)
    count = len(_labels.entries(fixed)) if np.iterable(_containers.read(fixed) or fixed) else 1
    schedule = check_schedule(given | terms, dimension, len(weights), count)
    terms["past_fixings"] = past = _check_past(_past_in_order(fixed, schedule), weights, basket)
    market = _market(given, schedule, len(weights), basket)
    terms |= _check_strike(given, terms, basket)
    shares = _shares(
        _fixing_weights(given["fixing_weights"], schedule, len(past)),
        terms["asian_mean_quadrature_rule"],
        len(past),
        len(schedule.times),
    )

    sums = {
        name: _sum(name, market, weights, shares, terms, len(schedule.times))
        for name in (terms["asian_mean"], terms["indicator_mean"])
    }
    digital, floating = terms["payoff"] == "DIGITAL", terms["strike_type"] == "FLOATING"
    contract = Contract(
        market,
        strikes=np.zeros(1) if floating else np.atleast_1d(terms["strike_price"]),
        sign=1.0 if terms["call_put"] == "CALL" else -1.0,
        digital=digital,
        payoff=sums[terms["indicator_mean" if digital else "asian_mean"]],
        indicator=sums[terms["indicator_mean"]],
    )
    described = {
        "start_price": market.spots if basket else float(market.spots[0]),
        "volatility": _as_given(market.volatility, basket),
        "interest_rate": _as_given(market.rate, None),
        "dividend_yield": _as_given(market.dividend_yield, basket),
        "t_final": schedule.maturity,
        "monitoring_times": schedule.times,
        "valuation_date": schedule.calendar.today and schedule.calendar.today.isoformat(),
        "fixing_weights": None
        if given["fixing_weights"] is None
        else np.r_[shares.past, shares.future[: len(schedule.times)]],
    }
    own: dict[str, Any] = {}
    if basket:
        own = {"weights": weights, "correlation": market.correlation, "assets": basket.labels}
    return own | described | terms, contract


def _as_given(curve: Curve, basket: Basket | None) -> Any:
    by_asset = curve.quotes[0] if curve.flat else curve.quotes.T
    return by_asset if basket else float(by_asset[0]) if curve.flat else by_asset[0]


def _check_weights(value: Any, terms: dict[str, Any]) -> Floats:
    weights = _checks.vector("weights", value)
    if not weights.any():
        _checks.refuse("weights", value, "a number for each asset, not all zero")
    for name in ("asian_mean", "indicator_mean"):
        if terms[name] == "GEOMETRIC":
            fix = "A weighted sum may be negative, and its geometric mean is no sum of lognormals."
            _checks.refuse(name, terms[name], "'ARITHMETIC' for a basket", fix)
    return weights


def _check_past(value: Any, weights: Floats, basket: Basket | None) -> Floats:
    """The past fixings, which for a basket are values of its weighted sum."""
    past = np.atleast_1d(_checks.array("past_fixings", value))
    if basket and past.ndim == 1:
        return past
    if past.shape[1:] != ((len(weights),) if basket else ()):
        rows = f", or a row of {len(weights)} prices for each date" * bool(basket)
        raise DimensionError(
            f"past_fixings must be a value for each date{rows}, got shape {past.shape}."
        )
    if (past <= 0).any():
        _checks.refuse("past_fixings", value, "prices greater than 0")
    return past @ weights if basket else past


def _past_in_order(value: Any, schedule: Schedule) -> Any:
    """Oldest first. Dates must be past, and the ones that `monitoring_times` has, if it has any."""
    table, calendar = _containers.read(value), schedule.calendar
    if table is None or (_containers.counts(table.labels) and table.kind != "keys"):
        return value if table is None else table.values
    level = _calendar.varying_level(table.labels)
    dated = _calendar.are_times(level) and all(map(_calendar.is_date, level))
    if dated and calendar.today and calendar.label_times("past_fixings", level).max() > 0:
        wanted = f"dated no later than valuation_date={calendar.today}"
        _checks.refuse("past_fixings", str(max(level, key=str)), wanted)
    if _calendar.are_times(level) and not dated:  # they may count from the start of the contract
        return _calendar.in_time_order("past_fixings", table)
    fix = "Those are the dates of monitoring_times up to today."
    return calendar.in_order("past_fixings", table, schedule.gone, fix)


def _fixing_weights(value: Any, schedule: Schedule, past: int) -> Any:
    """In order of time, and held against the fixing times that are known."""
    times = np.r_[schedule.gone, schedule.times]
    fix = f"Those are the fixing times; {past} past fixings come first." * bool(past)
    return schedule.calendar.in_order("fixing_weights", value, times, fix)


def _market(
    given: dict[str, Any], schedule: Schedule, assets: int, basket: Basket | None
) -> Market:
    # With no fixing left, one date that counts for nothing keeps every array in shape.
    maturity, calendar = schedule.maturity, schedule.calendar
    times = schedule.times if len(schedule.times) else np.array([maturity or 1.0])

    def curves(name: str) -> Curve:
        if not basket:
            return check_curve(name, given[name], times, maturity, calendar)
        curve = check_curves(name, given[name], times, maturity, calendar, assets)
        if name in basket.unlabelled and len(times) == assets > 1:
            _warn_if_by_date(name, curve)
        return curve

    if basket:
        spots = _checks.vector("start_price", given["start_price"])
        if len(spots) not in (1, assets):
            raise DimensionError(
                f"start_price must have one entry for each of the {assets} weights, or one for "
                f"all, got {len(spots)}."
            )
        if (spots <= 0).any():
            _checks.refuse("start_price", spots, "greater than 0", "A short position is a weight.")
    else:
        spots = np.array([_checks.positive("start_price", given["start_price"])])
    market = Market(
        np.broadcast_to(spots, assets).copy(),
        times[:, None],
        maturity,
        curves("volatility"),
        check_curve("interest_rate", given["interest_rate"], times, maturity, calendar),
        curves("dividend_yield"),
        check_correlation(basket.correlation, assets) if basket else np.ones((1, 1)),
    )
    check_market(market)
    return market


def _warn_if_by_date(name: str, curve: Curve) -> None:
    """With as many dates as assets, the other reading of a list is the transpose."""
    if curve.flat and not np.array_equal(curve.quotes, curve.quotes.T):
        _checks.warn(
            f"{name} could be by asset or by date, since there are {len(curve.quotes)} of each. It "
            f"is read by asset. To confirm, label it like weights, as a dict or a Series. For one "
            f"curve that all assets share, pass [{name}].",
            ParameterWarning,
        )


def _check_strike(
    given: dict[str, Any], terms: dict[str, Any], basket: Basket | None
) -> dict[str, Any]:
    value, multiplier = (
        _containers.flat(given["strike_price"]),
        _checks.positive("strike_multiplier", given["strike_multiplier"]),
    )
    if terms["strike_type"] == "FLOATING":
        if not (value is None or isinstance(value, _checks.Default)):
            fix = "Its strike is strike_multiplier x the average."
            _checks.refuse("strike_price", value, "left out for strike_type='FLOATING'", fix)
        return {"strike_price": None, "strike_multiplier": multiplier}
    if multiplier != 1:
        fix = "It scales a floating strike: pass strike_type='FLOATING', or use strike_price."
        _checks.refuse("strike_multiplier", multiplier, "1 for a fixed strike", fix)
    if basket and value is None:
        raise ParameterError("strike_price must be given, unless strike_type='FLOATING'.")
    strikes = _checks.vector("strike_price", value, order="as a ladder of separate options")
    if not len(strikes) or (not basket and (strikes < 0).any()):
        _checks.refuse(
            "strike_price", value, "one or more numbers" + " of at least 0" * (not basket)
        )
    return {
        "strike_price": strikes if np.iterable(value) else float(strikes[0]),
        "strike_multiplier": 1.0,
    }


def _shares(value: Any, rule: str, past: int, future: int) -> Shares:
    today, last = _RULES[rule]
    if value is None:
        shares = np.ones(past + future)
        shares[-1] = last
    else:
        if rule != "RIGHT":
            fix = "To count today's price, list it in past_fixings and give it a weight."
            _checks.refuse(
                "asian_mean_quadrature_rule",
                rule,
                "'RIGHT' with fixing_weights, which replace it",
                fix,
            )
        shares = _checks.vector("fixing_weights", value)
        if len(shares) != past + future:
            raise DimensionError(
                f"fixing_weights must have {past + future} entries, for the {past} past and then "
                f"the {future} future fixings, got {len(shares)}."
            )
        if (shares < 0).any() or not shares.any():
            _checks.refuse("fixing_weights", value, "at least 0, and not all zero")
    total = today + shares.sum()
    return Shares(
        shares[:past] / total, today / total, shares[past:] / total if future else np.zeros(1)
    )


def _sum(
    mean: str, market: Market, weights: Floats, shares: Shares, terms: dict[str, Any], future: int
) -> Sum:
    """The average, or the last fixing less a multiple of it."""
    past, factor, last = terms["past_fixings"], 1.0, None
    if terms["strike_type"] == "FLOATING":
        factor, last = -terms["strike_multiplier"], Shares(0 * shares.past, 0.0, 0 * shares.future)
        (last.future if future else last.past)[-1] = 1
    if mean == "GEOMETRIC":
        return geometric(market, shares, past, factor, last)
    if last is not None:
        shares = Shares(
            last.past + factor * shares.past,
            factor * shares.today,
            last.future + factor * shares.future,
        )
    return arithmetic(market, weights, shares, past)
