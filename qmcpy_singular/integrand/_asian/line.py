"""Expectations along z, in closed form, given the rest x of the noise.

A term is then c exp(slope z), whose mean beyond a crossing is c exp(slope^2 / 2) Phi(slope - z*).
What a change of the variances adds comes from Gaussian integration by parts: it is the density of
the sum at the strike, times a quadratic form in the terms there. So it needs no path's noise.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from qmcpy.util import ParameterError

from ... import _kernels
from ..._input._checks import Floats
from .contract import Sum
from .crossings import Crossing
from .formulas import Formulas, Moments
from .market import remaining, steps


class Terms(NamedTuple):
    """The sizes c of the two sums' terms at z = 0, one column a sample."""

    payoff: Floats
    indicator: Floats


class Line:
    def __init__(self, formulas: Formulas, a: Floats) -> None:
        self.formulas, self.contract = formulas, formulas.contract
        payoff, indicator = self.contract.payoff, self.contract.indicator
        self._a, self.slopes, self.indicator_slopes = a, payoff.project(a), indicator.project(a)
        # Integrating by parts also differentiates each term itself, which cancels its drift.
        halves = formulas.variance_steps / 2
        self._rows = formulas.rows.copy()
        if formulas.noisy:
            if payoff.powers is None:
                own = np.cumsum(halves, axis=1).reshape(len(halves), -1)
            else:
                own = halves[..., 0] @ remaining(payoff.powers.T) ** 2
            self._rows[np.add(formulas.noisy, 1)] += own * payoff.signs
        self._rows[np.abs(self._rows) < 1e-13 * np.abs(formulas.rows)] = 0
        self.tail_rows = self._rows * np.exp(self.slopes**2 / 2)
        self._form_rows = _form_rows(formulas)

    @functools.cached_property
    def mean_terms(self) -> Terms:
        """The terms averaged over x, as a single column."""
        market = self.contract.market
        sums = self.contract.payoff, self.contract.indicator
        return Terms._make(
            np.exp(s.offsets + (s.variances(market) - s.project(self._a) ** 2) / 2)[:, None]
            for s in sums
        )

    def whole(self) -> tuple[float, Floats]:
        """The moments `one` and `linear` with no indicator at all, averaged over x."""
        return 1.0, self.tail_rows @ self.mean_terms.payoff

    def outputs(
        self, strike: float, terms: Terms, crossings: list[Crossing], whole: Any = None
    ) -> Floats:
        """(outputs, n). With `whole`, the region is reckoned as everything less its complement."""
        contract = self.contract
        side = contract.sign if whole is None else -contract.sign
        one: Any = 0.0
        linear: Any = 0.0
        edges = []
        for z, way in crossings:
            one = one + way * _kernels.ndtr(-side * z)
            if not contract.digital:
                linear = linear + way * _kernels.tail_sums(
                    terms.payoff, side * self.slopes, side * z, self.tail_rows
                )
            edges.append(self._edge(terms, z, way))
        edge = edges[0] if len(edges) == 1 else Moments._make(map(sum, zip(*edges, strict=True)))
        if whole is not None:
            one, linear = whole[0] - one, whole[1] - linear
        if contract.digital:
            return self.formulas.with_price(one, edge)
        moments = Moments(one, linear, contract.sign * edge.noise, contract.sign * edge.flux)
        return self.formulas.vanilla(strike, moments)

    def _edge(self, terms: Terms, z: Floats, way: Any) -> Moments:
        """The moments on the boundary, times the density of the sum at the strike.

        A digital is minus the vanilla's derivative in the strike. So the moments over the region
        become these, and those that lie on the boundary already are differentiated along z.
        """
        formulas, contract, indicator = self.formulas, self.contract, self.contract.indicator
        if not (formulas.noisy or len(formulas.gammas) or contract.digital):
            return Moments(0.0, np.zeros(1), 0.0, 0.0)
        slopes, gammas = self.indicator_slopes, formulas.gammas
        with np.errstate(all="ignore"):  # at the ends of the line, where the density is 0
            own = self._at(indicator, slopes, terms.indicator, z)
            other = own
            if contract.payoff is not indicator:
                other = self._at(contract.payoff, self.slopes, terms.payoff, z)
            density = np.abs(way) * np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
            weight = np.where((density > 0) & (own.slope != 0), density / np.abs(own.slope), 0)
            noise, flux = self._form(other.exposures, own.exposures), other.by_spot * own.by_spot
            linear = np.zeros(1)
            if contract.digital:
                moving = self._at(indicator, slopes, slopes[:, None] * terms.indicator, z)
                turn = z + moving.slope / own.slope
                change = self._form(moving.exposures, own.exposures) + self._form(
                    own.exposures, moving.exposures
                )
                noise = (turn * noise - change) / own.slope
                by_spot = moving.by_spot - indicator.today[gammas, None]
                flux = (turn * flux - 2 * own.by_spot * by_spot) / own.slope
                linear = _kernels.exponential_sums(terms.payoff, slopes, z, self._rows)
            return Moments(
                weight, *(np.where(weight > 0, weight * m, 0) for m in (linear, noise, flux))
            )

    def _at(self, total: Sum, slopes: Floats, values: Floats, z: Floats) -> "_Point":
        gammas, assets = self.formulas.gammas, self.contract.market.assets
        rows = total.signs * np.vstack([slopes, total.spot_powers[gammas]])
        exposures = None
        if not self.formulas.noisy:
            sums = _kernels.exponential_sums(values, slopes, z, rows)
        elif total.powers is None:
            sums, exposures = _kernels.remaining_sums(values, slopes, z, rows, total.signs, assets)
        else:
            grown = values * np.exp(np.outer(slopes, z))
            sums, exposures = (
                rows @ grown,
                _kernels.matmul(remaining(total.powers.T) * total.signs, grown),
            )
        return _Point(sums[0], sums[1:] + total.today[gammas, None], exposures)

    def _form(self, left: Floats | None, right: Floats | None) -> Any:
        """The covariance of left @ (the derivative of y's steps) with right @ (y's steps)."""
        if left is None or right is None:
            return 0.0
        market = self.contract.market
        if market.assets > 1:
            by_date = right.reshape(-1, market.assets, right.shape[1])
            mixing = market.correlation * market.deviations[:, None]
            right = _kernels.stacked_matmul(mixing, by_date).reshape(left.shape)
        return _kernels.product_sums(left, right, self._form_rows)


class _Point(NamedTuple):
    """A sum at one z."""

    slope: Floats
    by_spot: Floats  # spot x its derivative in each spot whose gamma is wanted
    exposures: Floats | None  # its derivative in each step of y


def _form_rows(formulas: Formulas) -> Floats:
    """For one asset, half the change of each step's variance. For more, that of its deviation."""
    market, changes = formulas.contract.market, formulas.variance_steps
    if market.assets == 1:
        return changes[..., 0] / 2
    still = market.deviations**2 <= 1e-12 * market.variances
    if changes[:, still].any():
        raise ParameterError(
            "volatility adds no variance between two fixings, where a shift of its curve would "
            "change the covariances infinitely fast. Raise the later quote, or leave out vega."
        )
    rows = changes / np.where(still, 1, 2 * market.deviations)
    # From a volatility of 0, a step's deviation grows like the root of its length.
    for row, k in zip(rows, formulas.noisy, strict=True):
        name, asset = formulas.outputs[k]
        if name == "vega":
            row[:, asset] = np.where(
                still[:, asset], np.sqrt(steps(market.times[:, 0])), row[:, asset]
            )
    return rows.reshape(len(rows), market.variances.size)
