"""Black-Scholes dynamics of some assets on curves, at the fixing dates.

Arrays have a row for each date and a column for each asset. Flattened, they are in that order too.
"""

import functools
import math
from collections.abc import Set
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from qmcpy.util import DimensionError, ParameterError, ParameterWarning

from ..._input import _checks, _containers, _labels
from ..._input._calendar import Calendar
from ..._input._checks import SINGLE_PRECISION, Floats

_MAX_DEVIATION = 30  # of the last log-price; its exponential leaves double precision soon after
_MAX_GROWTH = 100  # of rate x time, likewise
_INSTANT = 1e-8  # years: a function's value there stands for its limit at today


class Curve(NamedTuple):
    """Quotes from today to each time."""

    quotes: Floats  # at the fixing dates
    first: Any  # for the next instant
    last: Any  # up to the payment
    flat: bool  # it was given as a number for each asset


@dataclass(frozen=True, eq=False)
class Market:
    """log S = `medians` + y, where y has independent Gaussian steps from date to date."""

    spots: Floats
    times: Floats  # (dates, 1)
    maturity: float
    volatility: Curve
    rate: Curve
    dividend_yield: Curve
    correlation: Floats

    @property
    def assets(self) -> int:
        return len(self.spots)

    @property
    def flat(self) -> bool:
        return self.volatility.flat and self.rate.flat and self.dividend_yield.flat

    @property
    def discount(self) -> float:
        return math.exp(-self.rate.last[0] * self.maturity)

    @functools.cached_property
    def variances(self) -> Floats:
        return self.volatility.quotes**2 * self.times

    @functools.cached_property
    def deviations(self) -> Floats:
        """Of each step of y."""
        return np.sqrt(steps(self.variances).clip(min=0))

    @functools.cached_property
    def growths(self) -> Floats:
        """log(forward / spot)."""
        return (self.rate.quotes - self.dividend_yield.quotes) * self.times

    @functools.cached_property
    def medians(self) -> Floats:
        return np.log(self.spots) + self.growths - self.variances / 2


def steps(values: Floats) -> Floats:
    """The change from each date to the next, starting from 0 today."""
    changes = values.copy()
    changes[1:] -= values[:-1]
    return changes


def remaining(values: Floats) -> Floats:
    """The sum over each date and all later ones."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def check_curve(name: str, value: Any, times: Floats, maturity: float, calendar: Calendar) -> Curve:
    """One asset's curve: a number, a value for each future fixing, or a function of time."""
    if callable(value):
        at = [_quote(name, value, t) for t in (*times, maturity or times[-1])]
        quotes, last = np.array(at[:-1]), at[-1]
        try:
            first = _quote(name, value, _INSTANT)
        except Exception:  # an interpolation that starts at its first pillar
            first = quotes[0]
    else:
        fix = "To interpolate, pass a function: lambda t: np.interp(t, pillars, quotes)."
        value = _containers.flat(value)
        values = _checks.array(name, calendar.at_times(name, value, times, fix))
        if values.shape not in ((), times.shape):
            raise DimensionError(
                f"{name} must be a number, a function of time, or one value for each of the "
                f"{len(times)} future fixings, got shape {values.shape}."
            )
        quotes = np.full(len(times), values)
        first, last = quotes[0], quotes[-1]
        if maturity > times[-1] and len(_labels.keys(value) or ()) > len(times):
            # It has pillars beyond the fixings, so the last fixing's quote cannot stand in.
            last = _checks.real(name, calendar.at_times(name, value, np.array([maturity]), fix)[0])
    flat = not callable(value) and not np.iterable(value)
    return Curve(quotes[:, None], np.array([first]), np.array([last]), flat)


def _quote(name: str, function: Any, t: float) -> float:
    value = function(float(t))
    return _checks.real(
        f"{name}({t:g})", np.squeeze(value) if isinstance(value, np.ndarray) else value
    )


def check_curves(
    name: str, value: Any, times: Floats, maturity: float, calendar: Calendar, assets: int
) -> Curve:
    """A basket's curves: one for all assets, or a sequence with one for each."""
    single = callable(value) or isinstance(value, str) or not np.iterable(value)
    if isinstance(value, Set):
        _checks.refuse(name, value, "a number or a list", "A set has no order.")
    entries = [value] if single else list(value)
    if len(entries) not in (1, assets):
        raise DimensionError(
            f"{name} must have one entry for each of the {assets} assets, or one for all, got "
            f"{len(entries)}. An entry may be a number, a function, or a value for each fixing."
        )
    curves = [check_curve(name, entry, times, maturity, calendar) for entry in entries]
    quotes, first, last, flat = zip(*curves * (assets // len(curves)), strict=True)
    return Curve(np.hstack(quotes), np.hstack(first), np.hstack(last), all(flat))


def check_correlation(value: Any, assets: int) -> Floats:
    matrix = _checks.array("correlation", value)
    if matrix.shape not in ((), (assets, assets)):
        raise DimensionError(
            f"correlation must be one number or a {assets} x {assets} matrix, with a row for each "
            f"asset, got shape {matrix.shape}."
        )
    if np.abs(matrix).max() > 1 + SINGLE_PRECISION:
        fix = "Give 50% as 0.5, and divide a covariance by the two volatilities."
        _checks.refuse("correlation", value, "between -1 and 1", fix)
    fix = "Raise its negative eigenvalues to 0, and scale the diagonal back to 1."
    if not matrix.ndim:
        matrix = np.where(np.eye(assets), 1.0, matrix)
        fix = f"One number for {assets} assets must be at least {-1 / max(1, assets - 1):.6g}."
    if max(np.abs(matrix - matrix.T).max(), np.abs(np.diag(matrix) - 1).max()) > SINGLE_PRECISION:
        _checks.refuse(
            "correlation", value, "symmetric, with ones on its diagonal", "Fill in both triangles."
        )
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -SINGLE_PRECISION * assets / 2:
        fix = f"Its least eigenvalue is {least:.3g}. {fix}"
        _checks.refuse("correlation", value, "positive semidefinite", fix)
    matrix = (matrix + matrix.T) / 2
    if least < -1e-10 or np.abs(np.diag(matrix) - 1).max() > 1e-10:  # mend what rounding did
        variances, axes = np.linalg.eigh(matrix)
        root = axes * np.sqrt(variances.clip(min=0))
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        matrix = root @ root.T
    return matrix


def check_market(market: Market) -> None:
    """Catch what no market can quote, and percentages given for fractions."""
    sigma, times = market.volatility.quotes, market.times[:, 0]
    if (sigma < 0).any():
        _checks.refuse("volatility", float(sigma.min()), "at least 0")
    years = max(market.maturity, 1e-9)
    for name, curve, usual, most in (
        ("volatility", market.volatility, 5, _MAX_DEVIATION / math.sqrt(years)),
        ("interest_rate", market.rate, 1, _MAX_GROWTH / years),
        ("dividend_yield", market.dividend_yield, 1, _MAX_GROWTH / years),
    ):
        value = float(curve.quotes.flat[np.abs(curve.quotes).argmax()])
        if abs(value) > most:
            fix = "Prices would overflow. Give 20% as 0.20, and t_final in years."
            _checks.refuse(name, value, f"at most {most:.3g} in size at t_final={years:g}", fix)
        if abs(value) >= usual:
            _checks.warn(
                f"{name}={value:g} means {100 * value:g}% a year. {value / 100:.2f} was probably "
                f"meant, for {value:g}%.",
                ParameterWarning,
            )
    falls = steps(market.variances) < -1e-12 * market.variances
    if falls.any():
        j, asset = np.argwhere(falls)[0]
        least = math.sqrt(market.variances[j - 1, asset] / times[j])
        raise ParameterError(
            f"volatility{f'[{asset}]' * (market.assets > 1)} must give a total variance, "
            f"volatility^2 x time, that never falls. After {sigma[j - 1, asset]:g} at time "
            f"{times[j - 1]:g} it must be at least {least:.6g} at time {times[j]:g}, got "
            f"{sigma[j, asset]:g}. Quotes are implied volatilities from today, not forward ones."
        )
