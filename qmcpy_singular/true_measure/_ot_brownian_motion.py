"""Stand-ins for qmcpy's two Brownian motions that line a weighted average up with u_1."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._input import _calendar, _checks, _labels
from .._input._checks import Floats
from ._linear import check_sampler
from ._paths import BrownianPaths, GeometricPaths, check_times


class _OTPaths(BrownianPaths):
    """The checks and the spawning that the two motions share."""

    _settled = BrownianPaths._settled | {"t", "weights", "monitoring_times"}
    _not_kept = BrownianPaths._not_kept | {"t_final"}

    def __init__(
        self,
        sampler: Any,
        t_final: float,
        initial_value: float,
        drift: float,
        diffusion: float,
        weights: ArrayLike | None,
        monitoring_times: ArrayLike | None,
    ) -> None:
        check_sampler(sampler)
        d = sampler.d
        self.t = _checks.positive("t_final", t_final)
        times = check_times(monitoring_times, self.t, d)
        self.monitoring_times = None if monitoring_times is None else times
        self._any_dimension = weights is None and monitoring_times is None
        weights = _by_time(weights, times)
        self.weights = (
            np.full(d, 1 / d) if weights is None else _checks.vector("weights", weights, d)
        )
        drift, diffusion = _checks.real("drift", drift), _checks.positive("diffusion", diffusion)
        super().__init__(sampler, times, initial_value, drift, diffusion, "OT", self.weights)
        self.parameters.append("weights")

    def _spawn(self, sampler: Any, dimension: int) -> Any:
        if dimension == self.d or not self._any_dimension:
            return super()._spawn(sampler, dimension)
        kind: Any = type(self)
        return kind(sampler, self.t, self.initial_value, self.drift, self.diffusion)


class OTBrownianMotion(_OTPaths):
    """Brownian motion in which `weights @ path` depends on the first coordinate alone.

    The generating matrix is `.a`, as in qmcpy. Beyond 512 dates it is formed only on request.

    Args:
        sampler: A discrete distribution, or a true measure to importance-sample from.
        t_final: The end time.
        initial_value: The value at time 0.
        drift: The mean change in a unit of time.
        diffusion: The variance gained in a unit of time.
        weights: One for each date. By default 1/d each.
        monitoring_times: Increasing dates in (0, t_final]. By default evenly spaced.

    Examples:
        >>> from qmcpy_singular import OwenSobol
        >>> OTBrownianMotion(OwenSobol(4, seed=7)).threshold(0)
        0.5
    """

    @_checks.spelling
    def __init__(
        self,
        sampler: Any,
        t_final: float = 1,
        initial_value: float = 0,
        drift: float = 0,
        diffusion: float = 1,
        *,
        weights: ArrayLike | None = None,
        monitoring_times: ArrayLike | None = None,
    ) -> None:
        start = _checks.real("initial_value", initial_value)
        super().__init__(sampler, t_final, start, drift, diffusion, weights, monitoring_times)

    def threshold(self, level: float) -> float:
        """The paper's kappa: `weights @ path > level` exactly when u_1 > kappa."""
        return self._kappa(self.weights, _checks.real("level", level))


class OTGeometricBrownianMotion(_OTPaths, GeometricPaths):
    """Geometric Brownian motion whose weighted geometric mean depends on u_1 alone.

    The generating matrix `.a`, `.mean` and `.covariance` are those of the logarithm. The path's
    own moments are `.mean_gbm` and `.covariance_gbm`, as in qmcpy.

    Args:
        sampler: A discrete distribution, or a true measure to importance-sample from.
        t_final: The end time.
        initial_value: The value at time 0, above 0.
        drift: The growth rate of the mean.
        diffusion: The square of the volatility.
        weights: One for each date, by default equal. With a positive sum they define a mean, and
            only their ratios matter. With a sum of zero, as for a floating strike, they define the
            product of the prices to those powers, which then takes the mean's place.
        monitoring_times: Increasing dates in (0, t_final]. By default evenly spaced.

    Examples:
        >>> from qmcpy_singular import OwenSobol
        >>> paths = OTGeometricBrownianMotion(OwenSobol(12, seed=7), 1, 100, 0.05, 0.2**2)
        >>> round(paths.threshold(100), 4)  # the geometric mean ends below 100 this often
        0.4473
    """

    @_checks.spelling
    def __init__(
        self,
        sampler: Any,
        t_final: float = 1,
        initial_value: float = 1,
        drift: float = 0,
        diffusion: float = 1,
        *,
        weights: ArrayLike | None = None,
        monitoring_times: ArrayLike | None = None,
    ) -> None:
        start = _checks.positive("initial_value", initial_value)
        super().__init__(sampler, t_final, start, drift, diffusion, weights, monitoring_times)
        if _total(self.weights) < 0:
            _checks.refuse("weights", weights, "numbers with a sum of at least 0", "Negate them.")

    def threshold(self, level: float) -> float:
        """The paper's kappa: the weighted geometric mean exceeds `level` just when u_1 > kappa."""
        level = _checks.positive("level", level)
        return self._kappa(self.weights / (_total(self.weights) or 1), np.log(level))


def _by_time(weights: Any, times: Floats) -> Any:
    """In the order of the times, if they are labelled by time. Dates can only be sorted here."""
    weights = _labels.plain(weights)
    if any(map(_calendar.is_date, _labels.keys(weights) or ())):
        return _calendar.in_time_order("weights", weights)
    return _calendar.Calendar().at_times("weights", weights, times, "Or pass a list.")


def _total(weights: Floats) -> float:
    """Their sum, and exactly 0 where only rounding keeps it from that."""
    total = float(weights.sum())
    return total if abs(total) > 1e-12 * np.abs(weights).sum() else 0.0
