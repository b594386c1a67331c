"""The public Asian integrands."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from ..._input import _checks
from .assets import Basket
from .base import AsianIntegrand, check_outputs
from .formulas import OUTPUTS


class AsianGreeks(AsianIntegrand):
    """The price and Greeks of an Asian option under Black-Scholes, from the same paths.

    Every output is a plain derivative of the discounted price: vega and rho are for a change of
    1.00, not 1%. Theta is +dV/dT with all fixing dates scaled along with `t_final`, as in He's
    paper. A trader's is the output "calendar_theta".

    Args:
        sampler: A discrete distribution, whose dimension is the number of future fixings.
        outputs: Some of "price", "delta", "gamma", "rho", "theta", "vega" and "calendar_theta", in
            the order wanted. By default all but the last.

    Keyword Args:
        start_price: Today's price of the asset. Default 30.
        strike_price: Default 35. A list is priced on shared paths, and is the result's last axis.
        interest_rate: Continuously compounded, as a fraction a year. Default 0. It may be a curve
            of zero rates: one for each future fixing, or a function of a time in years.
        volatility: As a fraction, or a curve of implied volatilities from today. Default 0.5.
        t_final: The payment date, in years or as a date. Default 1, or the last of
            `monitoring_times` if those are dates.
        call_put: "CALL" (default) or "PUT".
        decomp_type: The path construction: "OT" (default), "PCA", "Cholesky" or "BrownianBridge".
        asian_mean: "ARITHMETIC" (default) or "GEOMETRIC".
        asian_mean_quadrature_rule: "RIGHT" (default) averages the fixings. "INCLUSIVE" counts
            today's price as one more. "TRAPEZOIDAL" counts it and the last fixing as half each.
        indicator_mean: The mean that decides the exercise. By default `asian_mean`. If they
            differ, the outputs are the paper's g times this indicator, not the price's derivatives.
        payoff: "VANILLA" (default), or "DIGITAL", which pays 1.
        dividend_yield: A number or a curve. Discounting stays at `interest_rate`. Default 0.
        monitoring_times: The fixing dates, increasing, up to `t_final`. Any that are not after
            today must match `past_fixings` in number. By default evenly spaced future ones.
        past_fixings: Prices already fixed, each weighted like a future fixing.
        preintegrate: False (default) gives the paper's estimators, which jump. True integrates
            the jump out and subtracts a control variate: the same integrals, far sooner.
        strike_type: "FIXED" (default), or "FLOATING", whose call pays the last fixing less
            `strike_multiplier` times the average, if that is positive.
        strike_multiplier: Default 1.
        fixing_weights: The shares of the past and then the future fixings, in place of equal
            ones. Only their ratios matter, and zero is allowed.
        valuation_date: Today, as a `datetime`, NumPy or pandas date, or an ISO string. With it,
            `monitoring_times` and `t_final` may be such dates. A time of day is ignored.
        day_count: "ACT/365" (default) or "ACT/360".

    Examples:
        >>> from qmcpy_singular import CubQMCSingular, OwenSobol
        >>> option = AsianGreeks(
        ...     OwenSobol(16, seed=7), ("price", "delta"), start_price=100, strike_price=100,
        ...     interest_rate=0.05, volatility=0.2, preintegrate=True,
        ... )
        >>> solution, data = CubQMCSingular(option, abs_tol=1e-5).integrate()
        >>> solution.round(4)
        array([6.0579, 0.5926])
    """

    _scalar = False

    @_checks.forwarding(AsianIntegrand.__init__)
    def __init__(
        self, sampler: Any, outputs: str | Iterable[str] = OUTPUTS, **contract: Any
    ) -> None:
        self.outputs = self._names = check_outputs(outputs)
        super().__init__(sampler, **contract)
        self.parameters.insert(0, "outputs")


class AsianBasket(AsianIntegrand):
    """An option on the time average of a weighted sum of assets. One fixing makes it European.

    The other keywords are those of `AsianGreeks`, but the mean must be arithmetic. If `weights` is
    a dict or a pandas Series, whatever else is labelled by asset is aligned with it.

    Args:
        sampler: A discrete distribution, whose dimension is assets x future fixings.
        outputs: As for `AsianGreeks`. The result is flat, in this order. Delta, gamma and vega
            have an entry for each asset, named like "delta[0]", and labelled like "delta[AAPL]".
        weights: The amount of each asset, of either sign.
        start_price: One for each asset, or one for all.
        volatility: Likewise, as is `dividend_yield`. Each may be a number or a curve.
        correlation: A matrix, which may be singular, or one number for all pairs.
        strike_price: Of either sign, or a list. It is needed unless the strike is floating.
        preintegrate: True by default. False gives the paper's estimators, on prices ordered by
            date and then by asset.

    Keyword Args:
        past_fixings: The weighted sum at each past date, or a row of the assets' prices for each.

    Attributes:
        assets: Their labels, in the order of `weights`, or None.

    Examples:
        >>> from qmcpy_singular import CubQMCSingular, OwenSobol
        >>> spread = AsianBasket(
        ...     OwenSobol(2, seed=7), weights=[1, -1], start_price=[100, 96], volatility=[0.2, 0.1],
        ...     correlation=0.5, strike_price=0.4, interest_rate=0.1, dividend_yield=0.05,
        ... )
        >>> CubQMCSingular(spread, abs_tol=1e-7).integrate()[0].round(5)
        array([8.31246])
    """

    _scalar = False

    @_checks.forwarding(AsianIntegrand.__init__)
    def __init__(
        self,
        sampler: Any,
        outputs: str | Iterable[str] = ("price",),
        *,
        weights: ArrayLike,
        start_price: ArrayLike,
        volatility: Any,
        correlation: ArrayLike,
        strike_price: Any = None,
        preintegrate: bool = True,
        **contract: Any,
    ) -> None:
        self.outputs = self._names = check_outputs(outputs)
        self._basket = Basket(weights, correlation)
        contract |= {"start_price": start_price, "volatility": volatility}
        super().__init__(sampler, strike_price=strike_price, preintegrate=preintegrate, **contract)
        self.parameters.insert(0, "outputs")


class AsianPrice(AsianIntegrand):
    """An Asian option's discounted payoff. It takes the keywords of `AsianGreeks`.

    Examples:
        >>> from qmcpy_singular import OwenSobol
        >>> option = AsianPrice(
        ...     OwenSobol(10), start_price=100, strike_price=100, interest_rate=0.06,
        ...     dividend_yield=0.03, volatility=0.2, asian_mean="geometric",
        ... )
        >>> round(option.get_exact_value(), 8)
        5.34256066
    """

    _names = ("price",)


class AsianDelta(AsianIntegrand):
    """The price's derivative in `start_price`. It takes the keywords of `AsianGreeks`."""

    _names = ("delta",)


class AsianGamma(AsianIntegrand):
    """The price's second derivative in `start_price`. It takes the keywords of `AsianGreeks`."""

    _names = ("gamma",)


class AsianRho(AsianIntegrand):
    """The price's derivative in `interest_rate`. It takes the keywords of `AsianGreeks`."""

    _names = ("rho",)


class AsianTheta(AsianIntegrand):
    """+dV/dT, with the fixing dates scaled along. It takes the keywords of `AsianGreeks`."""

    _names = ("theta",)


class AsianVega(AsianIntegrand):
    """The price's derivative in `volatility`. It takes the keywords of `AsianGreeks`."""

    _names = ("vega",)
