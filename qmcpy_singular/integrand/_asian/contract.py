"""The market, the contract and its averages, as frozen values that are checked once."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from qmcpy.util import ParameterWarning

from ... import _checks
from ..._checks import Floats
from ...true_measure._paths import check_times

_MEANS = ("ARITHMETIC", "GEOMETRIC")
# The share of today's price and of the last fixing, where every other fixing has a share of 1.
_RULES = {"RIGHT": (0.0, 1.0), "TRAPEZOIDAL": (0.5, 0.5), "INCLUSIVE": (1.0, 1.0)}
_MAX_DEVIATION = 30  # of the last log-price; its exponential leaves double precision soon after
_MAX_GROWTH = 100  # of rate x time, likewise


@dataclass(frozen=True)
class Market:
    """Black-Scholes dynamics: log S(t) = log spot + omega t + y(t), with y = volatility x W."""

    spot: float
    rate: float
    volatility: float
    dividend_yield: float

    @property
    def omega(self) -> float:
        return self.rate - self.dividend_yield - self.volatility**2 / 2


@dataclass(frozen=True, eq=False)
class Average:
    """Either mean, written as floor + the sum over i of exp(offsets[i] + project(y)[i]).

    The arithmetic mean has one such term for each future fixing, and the geometric mean has a
    single one. That form lets every formula be written once for both.
    """

    geometric: bool
    weights: Floats  # of the future fixings
    offsets: Floats
    times: Floats  # of the terms: the derivative of their logarithms in the rate
    floor: float  # what past fixings and today's price contribute
    today: float  # the part of `floor` that moves with the spot
    spot_power: float  # each term is proportional to this power of the spot
    path_power: float  # and to this power of a factor on all future fixings

    def project(self, y: Floats) -> Floats:
        """From one row for each fixing to one row for each term."""
        return self.weights[None] @ y if self.geometric else y


@dataclass(frozen=True, eq=False)
class Contract:
    """Pays sign x (mean - strike), or 1 if digital, when sign x (indicator - strike) > 0."""

    market: Market
    strike: float
    maturity: float
    sign: float
    digital: bool
    times: Floats
    mean: Average
    indicator: Average

    @property
    def discount(self) -> float:
        return math.exp(-self.market.rate * self.maturity)

    @property
    def gap(self) -> float:
        """What the indicator's terms must add up to for it to meet the strike."""
        return self.strike - self.indicator.floor

    @property
    def decided(self) -> bool:
        """Whether the average ends above the strike whatever happens."""
        return self.gap <= 0


def check_terms(d: int, given: dict[str, Any]) -> dict[str, Any]:
    """The keywords that describe a contract on `d` future fixings, in clean form."""
    positives = ("start_price", "strike_price", "volatility", "t_final")
    terms: dict[str, Any] = {name: _checks.positive(name, given[name]) for name in positives}
    for name in ("interest_rate", "dividend_yield"):
        terms[name] = _checks.real(name, given[name])
    for name, options in (
        ("call_put", ("CALL", "PUT")),
        ("payoff", ("VANILLA", "DIGITAL")),
        ("asian_mean", _MEANS),
        ("asian_mean_quadrature_rule", tuple(_RULES)),
    ):
        terms[name] = _checks.choice(name, given[name], options)
    indicator = terms["asian_mean"] if given["indicator_mean"] is None else given["indicator_mean"]
    terms["indicator_mean"] = _checks.choice("indicator_mean", indicator, _MEANS)
    terms["monitoring_times"] = check_times(given["monitoring_times"], terms["t_final"], d)
    past = given["past_fixings"]
    terms["past_fixings"] = _checks.vector("past_fixings", () if past is None else past)
    if (terms["past_fixings"] <= 0).any():
        _checks.refuse("past_fixings", past, "prices greater than 0")
    _check_scales(terms)
    return terms


def _check_scales(terms: dict[str, Any]) -> None:
    """Catch percentages given for fractions, and days for years."""
    years = terms["t_final"]
    for name, usual, most in (
        ("volatility", 5, _MAX_DEVIATION / math.sqrt(years)),
        ("interest_rate", 1, _MAX_GROWTH / years),
        ("dividend_yield", 1, _MAX_GROWTH / years),
    ):
        value = terms[name]
        if abs(value) > most:
            fix = "Prices would overflow. Give 20% as 0.20, and t_final in years."
            _checks.refuse(name, value, f"at most {most:.3g} in size at t_final={years:g}", fix)
        if abs(value) >= usual:
            _checks.warn(
                f"{name}={value:g} means {100 * value:g}% a year. {value / 100:.2f} was probably "
                f"meant, for {value:g}%.",
                ParameterWarning,
            )


def make_contract(terms: dict[str, Any]) -> Contract:
    market = Market(
        terms["start_price"], terms["interest_rate"], terms["volatility"], terms["dividend_yield"]
    )
    averages = {
        name: _average(name == "GEOMETRIC", market, terms)
        for name in (terms["asian_mean"], terms["indicator_mean"])
    }
    digital = terms["payoff"] == "DIGITAL"
    return Contract(
        market,
        strike=terms["strike_price"],
        maturity=terms["t_final"],
        sign=1.0 if terms["call_put"] == "CALL" else -1.0,
        digital=digital,
        times=terms["monitoring_times"],
        mean=averages[terms["indicator_mean" if digital else "asian_mean"]],
        indicator=averages[terms["indicator_mean"]],
    )


def _average(geometric: bool, market: Market, terms: dict[str, Any]) -> Average:
    times, past = terms["monitoring_times"], terms["past_fixings"]
    today, last = _RULES[terms["asian_mean_quadrature_rule"]]
    shares = np.ones(len(times))
    shares[-1] = last
    total = len(past) + today + float(shares.sum())
    weights = shares / total
    logs = math.log(market.spot) + market.omega * times
    if not geometric:
        floor = (math.fsum(past) + today * market.spot) / total
        offsets = np.log(weights) + logs
        return Average(False, weights, offsets, times, floor, today * market.spot / total, 1, 1)
    known = (np.log(past).sum() + today * math.log(market.spot)) / total
    row, future = weights[None], float(weights.sum())
    return Average(
        True, weights, known + row @ logs, row @ times, 0, 0, future + today / total, future
    )
