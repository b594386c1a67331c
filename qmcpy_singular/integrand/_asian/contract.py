"""Every contract as one object: a signed sum of lognormals, held against strikes."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._input._checks import Floats
from .market import Market, remaining


@dataclass(frozen=True, eq=False)
class Sum:
    """constant + the sum over k of signs[k] exp(offsets[k] + project(y)[k]).

    An arithmetic mean has a term for each asset at each future fixing. A geometric mean is a
    single term, whose `powers` are the fixings' shares. A floating strike adds the last fixing
    with the opposite sign. That form lets every formula be written once.
    """

    signs: Floats  # 1 or -1, or 0 for a fixing that does not count
    offsets: Floats
    powers: Floats | None  # (terms, dates) of one asset; None if each term is one fixing
    constant: float  # what past fixings and today's prices contribute
    today: Floats  # (assets,): the part of `constant` that moves with each spot
    spot_powers: Floats  # (assets, terms): each term is proportional to these powers of the spots

    def project(self, y: Floats) -> Floats:
        """From a row for each fixing to a row for each term."""
        return y if self.powers is None else self.powers @ y

    def exposures(self, terms: Floats) -> Floats:
        """The transpose: from signed terms to the sum's derivative in each log-fixing."""
        return terms if self.powers is None else self.powers.T @ terms

    def variances(self, market: Market) -> Floats:
        """Of each term's logarithm."""
        if self.powers is None:
            return market.variances.ravel()
        return market.deviations[:, 0] ** 2 @ remaining(self.powers.T) ** 2


@dataclass(frozen=True, eq=False)
class Contract:
    """Pays sign x (payoff - strike), or 1 if digital, when sign x (indicator - strike) > 0."""

    market: Market
    strikes: Floats
    sign: float
    digital: bool
    payoff: Sum
    indicator: Sum

    @property
    def gaps(self) -> Floats:
        """What the indicator's terms must add up to for it to meet each strike."""
        return self.strikes - self.indicator.constant

    @functools.cached_property
    def decided(self) -> Floats:
        """For each strike: 1 or -1 if the indicator surely ends above or below it, else 0."""
        signs, gaps = self.indicator.signs, self.gaps
        above = (signs >= 0).all() & ((gaps < 0) | ((gaps == 0) & signs.any()))
        below = (signs <= 0).all() & ((gaps > 0) | ((gaps == 0) & signs.any()))
        # A sum that equals its strike whatever happens is exercised by neither a call nor a put.
        return np.where(above, 1.0, np.where(below, -1.0, -self.sign * (not signs.any())))

    @functools.cached_property
    def plane(self) -> Floats | None:
        """Weights w for which w @ y alone decides the exercise, if there are any."""
        indicator = self.indicator
        counted = np.count_nonzero(indicator.signs)
        ratio = counted == 2 and not (
            indicator.signs.sum() or self.gaps.any() or indicator.today.any()
        )
        return indicator.exposures(indicator.signs) if counted == 1 or ratio else None


class Shares(NamedTuple):
    """How much each price counts in the average. They add up to 1."""

    past: Floats
    today: float
    future: Floats


def arithmetic(market: Market, weights: Floats, shares: Shares, past: Floats) -> Sum:
    """Of the assets' weighted sum, whose `past` values are given. Shares may have either sign."""
    amounts = np.outer(shares.future, weights).ravel()
    offsets = np.log(np.where(amounts, np.abs(amounts), 1)) + market.medians.ravel()
    today = shares.today * weights * market.spots
    constant = math.fsum([*(shares.past * past), *today])
    owners = np.tile(np.eye(market.assets), len(shares.future))
    return Sum(np.sign(amounts), offsets, None, constant, today, owners)


def geometric(
    market: Market, shares: Shares, past: Floats, factor: float, last: Shares | None
) -> Sum:
    """factor x the geometric mean of one asset, plus the `last` fixing under a floating strike."""
    means = [shares] if last is None else [shares, last]
    powers = np.array([mean.future for mean in means])
    known = [mean.past @ np.log(past) + mean.today * math.log(market.spots[0]) for mean in means]
    offsets = known + powers @ market.medians[:, 0] + np.log([abs(factor), 1])[: len(means)]
    signs = np.sign([factor, 1.0])[: len(means)]
    spot_powers = powers.sum(axis=1) + [mean.today for mean in means]
    return Sum(signs, offsets, powers, 0.0, np.zeros(1), spot_powers[None])
