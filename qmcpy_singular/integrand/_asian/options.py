"""The public Asian integrands."""

import math
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from qmcpy import AbstractIntegrand, AbstractTrueMeasure
from qmcpy.util import ParameterError, ParameterWarning

from ... import _checks, _kernels
from ..._checks import Flags, Floats
from ...true_measure import OTGeometricBrownianMotion
from ...true_measure._generators import DECOMPOSITIONS
from ...true_measure._linear import check_sampler
from ...true_measure._paths import GeometricPaths
from ...true_measure._standard import StandardNormal
from .._singular import SingularIntegrand
from .._traits import Traits
from .._view import Split, View
from . import line, pathwise
from .contract import check_terms, make_contract
from .extension import product_scheme
from .formulas import OUTPUTS
from .preintegration import Preintegrated

_WILD_DEVIATION = 2.0  # of the last log-price; past it a call's value sits in paths seldom drawn


class AsianIntegrand(SingularIntegrand):
    """One contract's outputs. `AsianGreeks` documents the keywords."""

    _names: tuple[str, ...]
    _scalar: ClassVar[bool] = True
    _level = None  # the indicator comes with g, from the same sums

    @_checks.spelling
    def __init__(
        self,
        sampler: Any,
        *,
        start_price: float = 30,
        strike_price: float = 35,
        interest_rate: float = 0,
        volatility: float = 0.5,
        t_final: float = 1,
        call_put: str = "CALL",
        decomp_type: str = "OT",
        asian_mean: str = "ARITHMETIC",
        asian_mean_quadrature_rule: str = "RIGHT",
        indicator_mean: str | None = None,
        payoff: str = "VANILLA",
        dividend_yield: float = 0,
        monitoring_times: ArrayLike | None = None,
        past_fixings: ArrayLike | None = None,
        preintegrate: bool = False,
    ) -> None:
        given = dict(locals())  # the keywords by name, for `check_terms`
        if isinstance(sampler, AbstractTrueMeasure):
            fix = "The option builds its own paths: pass OwenSobol(d), and choose decomp_type."
            _checks.refuse("sampler", sampler, "a discrete distribution", fix)
        check_sampler(sampler)
        d = sampler.d
        is_bridge = isinstance(decomp_type, str) and decomp_type.upper() == "BRIDGE"  # as in qmcpy
        self.decomp_type = _checks.choice(
            "decomp_type", "BrownianBridge" if is_bridge else decomp_type, DECOMPOSITIONS
        )
        self.preintegrate = _checks.flag("preintegrate", preintegrate)
        terms = check_terms(d, given)
        self.__dict__.update(terms)
        self.parameters = [*terms, "decomp_type", "preintegrate"]
        self._contract = make_contract(terms)
        self.sampler = sampler
        if self.preintegrate:
            self._prepare_preintegration()
        else:
            self._prepare_paths()
        shape = () if self._scalar else (len(self._names),)
        AbstractIntegrand.__init__(self, shape, shape, parallel=False)

    def __setattr__(self, name: str, value: Any) -> None:
        """The terms are compiled into the integrand, so a new value would be silently ignored."""
        if name in self.__dict__.get("parameters", ()):
            raise AttributeError(f"{name} cannot be changed. Make a new {type(self).__name__}.")
        super().__setattr__(name, value)

    def _prepare_preintegration(self) -> None:
        contract, names = self._contract, self._names
        self.true_measure = StandardNormal(self.sampler)
        self._traits = Traits(
            names, 0.0, 0, first_length=64, exact_if_constant=True, skips_outputs=False, proven=True
        )
        self._preintegrated: Preintegrated | Floats = (
            line.closed_form(contract, names)
            if line.has_closed_form(contract)
            else Preintegrated(contract, names, self.decomp_type)
        )

    def _prepare_paths(self) -> None:
        contract, market, d = self._contract, self._contract.market, self.sampler.d
        if contract.digital and self._names != ("price",):
            raise ParameterError(
                "payoff='DIGITAL' has Greeks only with preintegrate=True: its pathwise "
                "derivatives are zero. Pass preintegrate=True, or ask for the price alone."
            )
        deviation = market.volatility * math.sqrt(contract.times[-1])
        if deviation > _WILD_DEVIATION and contract.sign > 0 and not contract.digital:
            _checks.warn(
                f"volatility x sqrt(time) is {deviation:.3g}, so much of this call's value lies in "
                "paths too rare to sample, and error bars may miss it. Pass preintegrate=True.",
                ParameterWarning,
            )
        times, weights = contract.times, contract.indicator.weights
        motion = market.spot, market.rate - market.dividend_yield, market.volatility**2
        self.true_measure = (
            OTGeometricBrownianMotion(
                self.sampler, contract.maturity, *motion, weights=weights, monitoring_times=times
            )
            if self.decomp_type == "OT"
            else GeometricPaths(self.sampler, times, *motion, self.decomp_type, weights)
        )
        aligned = contract.indicator.geometric and self.decomp_type == "OT"
        d_u = 0 if contract.decided else 1 if aligned else d
        self._traits = Traits(
            self._names,
            0.0,
            d_u,
            exact_if_constant=contract.decided,
            skips_outputs=False,
            proven=True,
            remedy="pass preintegrate=True, which removes the jump",
        )

    def get_exact_value(self) -> Any:
        """The outputs in closed form: a float, or an array for `AsianGreeks`.

        There is one when the indicator's mean is geometric, when one fixing is left, and when
        past fixings have decided the exercise.
        """
        if not line.has_closed_form(self._contract):
            raise ParameterError(
                "get_exact_value needs asian_mean='GEOMETRIC' or indicator_mean='GEOMETRIC', got "
                "indicator_mean='ARITHMETIC', which has no closed form. Use CubQMCSingular."
            )
        values = line.closed_form(self._contract, self._names)
        return float(values[0]) if self._scalar else values

    def f(self, x: Floats, *args: Any, **kwargs: Any) -> Floats:
        """The integrand at points `x` of shape (..., d) of the unit cube."""
        whole = super().f
        x = _checks.points("x", x, self.d)
        return _kernels.blockwise(lambda u: whole(u, *args, **kwargs), x, self.d_indv)

    def g(self, t: Floats, compute_flags: Flags | None = None) -> Floats:
        """The outputs on price paths `t` of shape (..., d), or on normals if preintegrated."""
        t = _checks.points("t", t, self.d)
        values, indicator = self._factors(t.reshape(-1, self.d))
        return (values * indicator).reshape(self.d_indv + t.shape[:-1])

    def _factors(self, t: Floats) -> tuple[Floats, Floats]:
        if not self.preintegrate:
            return pathwise.estimators(self._contract, self._names, t.T)
        if isinstance(self._preintegrated, Preintegrated):
            return self._preintegrated(t), np.ones(len(t))
        return np.repeat(self._preintegrated[:, None], len(t), axis=1), np.ones(len(t))

    def _smooth(self, t: Floats, compute_flags: Flags | None = None) -> Floats:
        return self._factors(t)[0].reshape(*self.d_indv, len(t))

    def _indicator(self, t: Floats) -> Floats:
        return self._factors(t)[1]

    def _make_view(self) -> View:
        if self.preintegrate:
            return View(self, self._traits, self.g)
        split = Split(self._smooth, self._levels)
        return View(self, self._traits, self.g, split, extension=self._scheme)

    def _levels(self, t: Floats) -> Floats:
        return self._indicator(t) - 0.5

    def _scheme(self) -> Any:
        return product_scheme(self._contract, self._names, self.true_measure.a)

    def _spawn(self, level: int, sampler: Any) -> "AsianIntegrand":
        return type(self)(sampler, **{name: getattr(self, name) for name in self.parameters})


class AsianGreeks(AsianIntegrand):
    """The price and Greeks of an Asian option under Black-Scholes, from the same paths.

    Every output is a plain derivative of the discounted price: vega and rho are for a change of
    1.00, not 1%. Theta is +dV/dT with all fixing dates scaled along with `t_final`, as in He's
    paper. That is not a trader's calendar theta.

    Args:
        sampler: A discrete distribution, whose dimension is the number of future fixings.
        outputs: Some of "price", "delta", "gamma", "rho", "theta" and "vega", in the order wanted.

    Keyword Args:
        start_price: Today's price of the asset. Default 30.
        strike_price: Default 35.
        interest_rate: Continuously compounded, as a fraction a year. Default 0.
        volatility: As a fraction. Default 0.5.
        t_final: The payment date, in years. Default 1.
        call_put: "CALL" (default) or "PUT".
        decomp_type: The path construction: "OT" (default), "PCA", "Cholesky" or "BrownianBridge".
        asian_mean: "ARITHMETIC" (default) or "GEOMETRIC".
        asian_mean_quadrature_rule: "RIGHT" (default) averages the fixings. "INCLUSIVE" counts
            today's price as one more. "TRAPEZOIDAL" counts it and the last fixing as half each.
        indicator_mean: The mean that decides the exercise. By default `asian_mean`. If they
            differ, the outputs are the paper's g times this indicator, not the price's derivatives.
        payoff: "VANILLA" (default), or "DIGITAL", which pays 1.
        dividend_yield: Continuous. Discounting stays at `interest_rate`. Default 0.
        monitoring_times: The future fixing dates, increasing, in (0, t_final]. By default evenly
            spaced up to `t_final`.
        past_fixings: Prices already fixed, each weighted like a future fixing.
        preintegrate: False (default) gives the paper's estimators, which jump. True integrates
            the jump out and subtracts a control variate: the same integrals, far sooner.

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
        single = isinstance(outputs, str) or not np.iterable(outputs)
        listed = [outputs] if single else outputs
        self.outputs = self._names = tuple(_checks.choice("outputs", n, OUTPUTS) for n in listed)
        ordered = not isinstance(outputs, set | frozenset)
        if not (self.outputs and ordered and len(set(self.outputs)) == len(self.outputs)):
            _checks.refuse("outputs", outputs, "one or more distinct names, in a list or tuple")
        super().__init__(sampler, **contract)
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
