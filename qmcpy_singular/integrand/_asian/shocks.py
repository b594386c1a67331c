"""The generator of a market's Gaussian noise y, and the measure of its price paths."""

from typing import Any

import numpy as np

from ... import _kernels
from ..._input._checks import Floats
from ...true_measure import OTGeometricBrownianMotion
from ...true_measure._generators import Bridge, Generator, Rotated, Steps, unit_direction
from ...true_measure._linear import LinearGaussian
from ...true_measure._matrices import principal_components
from ...true_measure._paths import GeometricPaths
from .contract import Contract
from .market import Market, remaining, steps

_LEADING = 32, 160  # normals that become principal components: for one asset, and at most


class Correlated(Generator):
    """Several assets from independent Brownian motions, without the Kronecker product."""

    def __init__(self, market: Market, motion: Generator) -> None:
        self._motion, self._assets = motion, market.assets
        self.columns = motion.columns * market.assets
        self.factor = principal_components(market.correlation)
        self._mixing, self._speeds = self.factor, None
        speeds = market.deviations / np.sqrt(steps(market.times))
        if market.volatility.flat:
            self._mixing = speeds[0, :, None] * self.factor
        else:
            self._speeds = speeds[..., None]

    def __call__(self, z: Floats) -> Floats:
        dates = self._motion.columns
        motions = self._motion(z.reshape(dates, -1)).reshape(dates, self._assets, -1)
        y = _kernels.stacked_matmul(self._mixing, motions)
        if self._speeds is not None:
            y = np.cumsum(self._speeds * steps(y), axis=0)
        return y.reshape(z.shape)

    def rise(self, profile: Floats) -> float:
        """The sum over the dates of the one motion that these normals generate."""
        return float(self._motion(profile[:, None]).sum())

    def transposed(self, v: Floats) -> Floats:
        w = v.reshape(self._motion.columns, self._assets, -1)
        if self._speeds is not None:
            w = steps((self._speeds * remaining(w))[::-1])[::-1]
        return self._motion.transposed((self._mixing.T @ w).reshape(len(w), -1)).reshape(v.shape)


def base_generator(market: Market, decomp_type: str) -> Generator:
    """Step by step for Cholesky, and otherwise coarse to fine."""
    kind = Steps if decomp_type == "Cholesky" else Bridge
    if market.assets == 1:
        return kind(market.variances[:, 0])
    return Correlated(market, kind(market.times[:, 0]))


def rotated(
    base: Generator,
    market: Market,
    decomp_type: str,
    direction: Floats | None,
    sizes: Floats | float = 1.0,
) -> Generator:
    """With `direction` as its first normal, and then principal components if the type has them."""
    leading = min(_LEADING[0] + 14 * (market.assets - 1), _LEADING[1])
    return Rotated(base, direction, leading if decomp_type in ("OT", "PCA") else 1, sizes)


class _Lognormal(LinearGaussian):
    """Price paths on curves or of several assets, by date and then by asset."""

    _exponential = True

    def __init__(self, sampler: Any, mean: Floats, generator: Generator, decomp_type: str) -> None:
        self.parameters = []
        super().__init__(sampler, mean, generator, decomp_type)

    @property
    def range(self) -> Floats:
        return np.array([[0, np.inf]])


def path_measure(contract: Contract, sampler: Any, decomp_type: str) -> LinearGaussian:
    """Under OT, the first coordinate drives the geometric twin of the indicator's sum."""
    market, indicator = contract.market, contract.indicator
    # Each fixing's amount at today's prices, or exactly the plane that decides the exercise.
    amounts = indicator.signs
    if indicator.powers is None:
        amounts = amounts * np.exp(indicator.offsets - market.medians.ravel())
        amounts *= np.tile(market.spots / market.spots[0], len(market.times))
    weights = indicator.exposures(amounts)
    if contract.plane is not None and np.count_nonzero(amounts) > 1:
        weights = contract.plane
    if market.assets == 1 and market.flat and (weights >= 0).all() and weights.any():
        times, rate = market.times[:, 0], market.rate.last[0] - market.dividend_yield.last[0]
        motion = float(market.spots[0]), float(rate), float(market.volatility.last[0]) ** 2
        if decomp_type != "OT":
            return GeometricPaths(sampler, times, *motion, decomp_type, weights)
        return OTGeometricBrownianMotion(
            sampler, market.maturity, *motion, weights=weights, monitoring_times=times
        )
    generator = base_generator(market, decomp_type)
    if decomp_type in ("OT", "PCA"):
        direction = unit_direction(generator, weights) if decomp_type == "OT" else None
        generator = rotated(generator, market, decomp_type, direction)
    return _Lognormal(sampler, market.medians.ravel(), generator, decomp_type)
