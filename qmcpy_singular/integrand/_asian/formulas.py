"""The price and its Greeks (He, Examples 1 to 6), written once.

Each output is linear in a few moments of the payoff's terms. Fed one path's values, these are the
paper's estimators without their indicator. Fed expectations over the exercise region, they are the
preintegrated estimators or the closed form. Fed low-variation extensions, they are g_eps.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._input._checks import Floats
from .contract import Contract
from .market import Market, steps

OUTPUTS = ("price", "delta", "gamma", "rho", "theta", "vega")
ALL_OUTPUTS = (*OUTPUTS, "calendar_theta")
BY_ASSET = ("delta", "gamma", "vega")


class Moments(NamedTuple):
    """One column a sample."""

    one: Any  # of 1
    linear: Floats  # of `Formulas.rows` @ terms
    noise: Any  # for each of `Formulas.variance_steps`: of the sum's derivative through y
    flux: Any  # for each of `Formulas.gammas`: see there


class _Move(NamedTuple):
    """The derivatives of the market's quantities in one parameter."""

    growths: Any  # of log(forward / spot)
    variances: Any
    discount: float  # of its logarithm


def _move(name: str, market: Market, asset: Floats) -> _Move:
    """`asset` is 1 for the asset whose volatility moves, and 0 for the others."""
    rate, sigma, years = market.rate, market.volatility, market.maturity or 1.0
    if name == "rho":
        return _Move(market.times, 0.0, -market.maturity)
    if name == "vega":
        return _Move(0.0, 2 * sigma.quotes * market.times * asset, 0.0)
    if name == "theta":  # every date stretches with the maturity, and keeps its quotes
        return _Move(market.growths / years, market.variances / years, -rate.last[0])
    # Calendar theta: the first instant drops out of every forward, variance and discount.
    return _Move(market.dividend_yield.first - rate.first, -(sigma.first**2), rate.first[0])


class Formulas:
    """The outputs `names` of a contract. Delta, gamma and vega have one for each asset."""

    def __init__(self, contract: Contract, names: Sequence[str]) -> None:
        self.contract, market, payoff = contract, contract.market, contract.payoff
        self.outputs = [(n, a) for n in names for a in range(market.assets if n in BY_ASSET else 1)]
        zeros, one_asset = np.zeros_like(market.variances), np.eye(market.assets)
        # Row 0 is the price's, which every output may need through the discount factor.
        rows = np.ones((1 + len(self.outputs), len(payoff.signs)))
        self._constants, self._discounts = np.zeros((2, len(self.outputs), 1))
        variance_steps, self.noisy, self._curved, gammas = [], [], [], []
        for k, (name, asset) in enumerate(self.outputs):
            powers, spot = payoff.spot_powers[asset], market.spots[asset]
            if name == "price":
                rows[k + 1], self._discounts[k] = 0, 1
            elif name == "delta":
                rows[k + 1], self._constants[k] = powers / spot, payoff.today[asset] / spot
            elif name == "gamma":
                rows[k + 1] = powers * (powers - 1) / spot**2
                self._curved.append(k)
                gammas.append(asset)
            else:
                move = _move(name, market, one_asset[asset])
                rows[k + 1] = payoff.project((zeros + move.growths - move.variances / 2).ravel())
                self._discounts[k] = move.discount
                if name != "rho":
                    variance_steps.append(steps(zeros + move.variances))
                    self.noisy.append(k)
        self.rows = rows * payoff.signs
        # (noisy outputs, dates, assets): the derivatives of the variances of y's steps.
        self.variance_steps = np.reshape(variance_steps, (-1, *zeros.shape))
        # The assets whose gamma is wanted. A gamma's flux is the rate at which spot x delta's
        # estimator flows across the boundary of the exercise region as that spot's logarithm grows.
        self.gammas = np.array(gammas, dtype=int)

    def vanilla(self, strike: float, m: Moments) -> Floats:
        """The outputs of sign x (payoff - strike), of shape (outputs, n)."""
        contract = self.contract
        price = contract.sign * (m.linear[0] + (contract.payoff.constant - strike) * m.one)
        return self.with_price(price, m)

    def with_price(self, price: Any, m: Moments) -> Floats:
        """The outputs from the undiscounted price: the payoff's derivative, then the discount's."""
        contract = self.contract
        values = (
            m.linear[1:] + self._constants * m.one if self._constants.any() else m.linear[1:].copy()
        )
        if self.noisy:
            values[self.noisy] += m.noise
        if self._curved:
            values[self._curved] += m.flux / contract.market.spots[self.gammas, None] ** 2
        values *= contract.sign * contract.market.discount
        values += contract.market.discount * self._discounts * price
        return values
