"""The price and its five Greeks (He, Examples 1 to 6), written once.

Each output is linear in a few moments of the average's terms. Fed one path's values, these are
the paper's estimators without their indicator. Fed expectations over the exercise region, they
are the preintegrated estimators or the closed form. Fed low-variation extensions, they are g_eps.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Floats
from .contract import Contract

OUTPUTS = ("price", "delta", "gamma", "rho", "theta", "vega")
NEED_SHOCKS = frozenset({"theta", "vega"})


class Moments(NamedTuple):
    """Numbers, or one value a sample. A moment that no wanted output needs may be NaN."""

    one: Any  # 1
    total: Any  # the sum of the terms
    timed: Any  # the sum of term x time
    shocked: Any  # the sum of term x project(y)
    flux: Any  # see `path_flux`


def path_flux(contract: Contract, total: Any, first_shock: Any, total_first_shock: Any) -> Any:
    """The paper's likelihood-ratio weight for gamma, given y(t_1) and total x y(t_1).

    On the exercise region its mean is the rate at which spot x delta's estimator flows across the
    boundary as every future fixing grows by one factor.
    """
    mean = contract.mean
    scored = mean.today * first_shock + mean.spot_power * total_first_shock
    variance = contract.market.volatility**2 * contract.times[0]
    return scored / variance - mean.spot_power * mean.path_power * total


def spot_moment(contract: Contract, one: Any, total: Any) -> Any:
    """spot x the derivative of the mean in the spot."""
    return contract.mean.today * one + contract.mean.spot_power * total


def vanilla(contract: Contract, names: Sequence[str], m: Moments) -> Floats:
    """The outputs of sign x (mean - strike), of shape (len(names), n)."""
    scale = contract.sign * contract.discount
    price = scale * (m.total + (contract.mean.floor - contract.strike) * m.one)
    gamma = None
    if "gamma" in names:
        bend = (contract.mean.spot_power - 1) * spot_moment(contract, m.one, m.total)
        gamma = scale / contract.market.spot**2 * (_boundary_speed(contract) * m.flux + bend)
    return outputs(contract, names, m, price, gamma)


def _boundary_speed(contract: Contract) -> float:
    """How much faster the spot moves the boundary than a factor on the future fixings does."""
    if contract.decided:
        return 0.0
    indicator = contract.indicator
    return (indicator.today / contract.gap + indicator.spot_power) / indicator.path_power


def outputs(contract: Contract, names: Sequence[str], m: Moments, price: Any, gamma: Any) -> Floats:
    """Add the first-order Greeks: the mean's derivative, then the discount factor's."""
    market, maturity = contract.market, contract.maturity
    scale, sigma = contract.sign * contract.discount, market.volatility
    formulas = {
        "price": lambda: price,
        "delta": lambda: scale / market.spot * spot_moment(contract, m.one, m.total),
        "gamma": lambda: gamma,
        "rho": lambda: scale * m.timed - maturity * price,
        "theta": lambda: (
            scale / maturity * (market.omega * m.timed + m.shocked / 2) - market.rate * price
        ),
        "vega": lambda: scale * (m.shocked / sigma - sigma * m.timed),
    }
    return np.array([formulas[name]() for name in names])
