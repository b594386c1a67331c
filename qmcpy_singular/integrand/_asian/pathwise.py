"""The paper's estimators: g and its indicator on price paths of shape (dates x assets, n)."""

from typing import Any

import numpy as np
from qmcpy.util import ParameterError

from ... import _kernels
from ..._input._checks import Floats
from .contract import Sum
from .formulas import Formulas, Moments
from .market import remaining, steps

_REMEDY = "Pass preintegrate=True."


class Pathwise:
    def __init__(self, formulas: Formulas) -> None:
        self.formulas, self.contract = formulas, formulas.contract
        contract, market = self.contract, self.contract.market
        if contract.digital and formulas.outputs != [("price", 0)]:
            raise ParameterError(
                "payoff='DIGITAL' has Greeks only with preintegrate=True: its pathwise "
                "derivatives are zero. Pass preintegrate=True, or ask for the price alone."
            )
        self._medians = market.medians.reshape(-1, 1)
        self.stretches = _stretches(formulas)
        self._evenly = np.allclose(self.stretches, self.stretches[:, :1], rtol=1e-9, atol=0)
        # From the first step of y to each gamma's likelihood-ratio score.
        self.scores = _scores(formulas) if len(formulas.gammas) else None
        # For each gamma: spot x the terms' derivative in it, and that one's derivative as all the
        # asset's future fixings grow by one factor.
        payoff = contract.payoff
        by_spot = payoff.signs * payoff.spot_powers[formulas.gammas]
        self.rows = np.vstack(
            [formulas.rows, by_spot, by_spot * payoff.project(np.ones(len(self._medians)))]
        )
        self._speeds = _boundary_speeds(formulas)

    def level(self, paths: Floats) -> Floats:
        """Positive exactly where the first strike is exercised."""
        total = self._sums(self.contract.indicator, self.contract.indicator.signs[None], paths)[0]
        level = self.contract.sign * (total - self.contract.gaps[0])
        return np.where(level == 0, -1e-300, level)

    def __call__(self, paths: Floats) -> tuple[Floats, Floats]:
        """g (outputs, strikes, n), and the indicator (strikes, n), which is NaN if the path is."""
        contract, payoff = self.contract, self.contract.payoff
        sums = self._sums(payoff, self.rows, paths)
        level = sums[0]
        if contract.indicator is not payoff:
            level = self._sums(contract.indicator, contract.indicator.signs[None], paths)[0]
        exercised = np.sign(contract.sign * (level - contract.gaps[:, None])).clip(min=0)
        scores = scored = None
        if self.scores is not None:
            assets = contract.market.assets
            scores = self.scores @ (np.log(paths[:assets]) - self._medians[:assets])
            scored = scores * sums[len(self.formulas.rows) :][: len(scores)]
        return self.factor(sums, self._noise(paths), scores, scored), exercised

    def factor(self, sums: Floats, noise: Any, scores: Any, scored: Any) -> Floats:
        """g from `rows` @ terms, the noise, and gamma's scores alone and times their row's sum."""
        formulas, contract = self.formulas, self.contract
        if contract.digital:
            return np.full((1, len(contract.strikes), sums.shape[1]), contract.market.discount)
        linear, flux = sums[: len(formulas.rows)], 0.0
        if scores is not None:
            by_spot, bend = np.split(sums[len(linear) :], 2)
            today = contract.payoff.today[formulas.gammas, None]
            flux = scored + today * scores - bend
            if contract.market.assets > 1 and today.any():
                # Today's price moves the boundary too. For one asset the speed has that in it.
                flux += today * scores + today**2 / np.where(today, by_spot, 1) * (scores + 1)
        by_strike = [
            formulas.vanilla(strike, Moments(1.0, linear, noise, speed * flux))
            for strike, speed in zip(contract.strikes, self._speeds, strict=True)
        ]
        return np.stack(by_strike, axis=1)

    def _terms(self, total: Sum, paths: Floats) -> Floats:
        return np.exp(total.offsets[:, None] + total.project(np.log(paths) - self._medians))

    def _sums(self, total: Sum, rows: Floats, paths: Floats) -> Floats:
        if total.powers is None:
            return _kernels.matmul(rows * np.exp(total.offsets - self._medians[:, 0]), paths)
        return rows @ self._terms(total, paths)

    def _noise(self, paths: Floats) -> Floats | None:
        """The payoff's derivative as each step of y is stretched."""
        if not len(self.stretches):
            return None
        payoff, stretches = self.contract.payoff, self.stretches
        rows = stretches.reshape(len(stretches), -1)
        if payoff.powers is None:
            amounts = payoff.signs * np.exp(payoff.offsets - self._medians[:, 0])
            if self._evenly:  # whole paths stretch
                return _kernels.log_sums(paths, self._medians[:, 0], rows * amounts)
            exposures = amounts[:, None] * paths
        else:
            exposures = payoff.exposures(payoff.signs[:, None] * self._terms(payoff, paths))
        dates, shocks = stretches.shape[1], np.log(paths) - self._medians
        products = steps(shocks.reshape(dates, -1)) * remaining(exposures.reshape(dates, -1))
        return _kernels.matmul(rows, products.reshape(paths.shape))


def _stretches(formulas: Formulas) -> Floats:
    """(noisy outputs, dates, assets): the relative change of each step of y."""
    market, changes = formulas.contract.market, formulas.variance_steps
    still = market.deviations**2 <= 1e-12 * market.variances
    vega = any(name == "vega" for name, _ in formulas.outputs)
    if still.any() and (vega or changes[:, still].any()):
        raise ParameterError(
            "volatility adds no variance up to one of the fixings, so the paths hold no noise "
            f"there for a pathwise vega or theta to stretch. {_REMEDY}"
        )
    return changes / np.where(still, 1, 2 * market.deviations**2)


def _scores(formulas: Formulas) -> Floats:
    """Rows of the inverse covariance of the first step."""
    contract, market = formulas.contract, formulas.contract.market
    first = market.deviations[0]
    if not first.all() or np.linalg.eigvalsh(market.correlation)[0] < 1e-8:
        raise ParameterError(
            "the paper's gamma needs a density for the first fixings, which a singular "
            f"correlation or a volatility of 0 does not give. {_REMEDY}"
        )
    signs = (
        contract.payoff.signs.reshape(-1, market.assets) if market.assets > 1 else np.zeros((1, 1))
    )
    one_way = np.abs(signs.sum(axis=0)) == np.abs(signs).sum(axis=0)
    if contract.payoff.today.any() and not one_way.all():
        raise ParameterError(
            "the paper's gamma has no form for a basket's floating strike with today's prices in "
            f"the average. {_REMEDY}"
        )
    return np.linalg.inv(market.correlation * np.outer(first, first))[formulas.gammas]


def _boundary_speeds(formulas: Formulas) -> Floats:
    """For each strike: how much faster the spot moves the boundary than a factor on all future
    fixings does. For one asset that is the same all along the boundary."""
    contract, indicator = formulas.contract, formulas.contract.indicator
    if contract.market.assets > 1:
        return 1.0 * (contract.decided == 0)
    if indicator.powers is None:
        by_spot, by_path = indicator.today[0] + contract.gaps, contract.gaps
    else:  # on the boundary the terms are equal in size
        by_spot = indicator.signs @ indicator.spot_powers[0]
        by_path = indicator.signs @ indicator.powers.sum(axis=1)
    moves = (contract.decided == 0) & (np.abs(by_path) > 1e-12)
    return np.where(moves, by_spot / np.where(moves, by_path, 1), 0)
