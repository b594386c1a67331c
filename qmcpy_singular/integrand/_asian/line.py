"""Expectations along the one normal z that drives the geometric mean, in closed form.

Write y = a z + x with x independent of z. Given x, a term of either average is c exp(slope z),
which increases with z, so the option is exercised on one side of a single root.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import _kernels
from ..._checks import Floats
from . import formulas
from .contract import Average, Contract
from .formulas import Moments

_FAR = 40.0  # the normal density and tail are both 0 in double precision from here on
_ROOT_TOLERANCE = 1e-11  # on the logarithm of the average
_MAX_STEPS = 100


class Terms(NamedTuple):
    """An average's terms at z = 0, one column a sample."""

    slopes: Floats
    times: Floats
    values: Floats  # c
    shocked: Floats  # c x project(x)


class Root(NamedTuple):
    z: Floats
    total: Floats  # the sum of the indicator's terms there
    slope: Floats  # and its derivative in z


def direction(contract: Contract) -> Floats:
    """a: the first column of the orthogonal transformation, found without forming a matrix."""
    weights, times = contract.indicator.weights, contract.times
    later = np.cumsum(weights[::-1])[::-1]
    covariances = np.cumsum(later * np.diff(times, prepend=0))
    return contract.market.volatility * covariances / math.sqrt(weights @ covariances)


def mean_terms(contract: Contract, average: Average, a: Floats) -> Terms:
    """The terms averaged over x. The geometric mean does not depend on x."""
    slopes = average.project(a)
    variances = 0 if average.geometric else contract.market.volatility**2 * average.times - a**2
    values = np.exp(average.offsets + variances / 2)
    return Terms(slopes, average.times, values[:, None], (variances * values)[:, None])


def root_ceiling(contract: Contract, a: Floats) -> float:
    """Where the geometric mean of the indicator's terms meets the strike, whatever x is.

    By the inequality of the means the root is no higher, and for a single term this is the root.
    """
    if contract.decided:
        return -_FAR
    indicator = contract.indicator
    shares = np.ones(1) if indicator.geometric else indicator.weights / indicator.weights.sum()
    shortfall = math.log(contract.gap) - shares @ (indicator.offsets - np.log(shares))
    return float(np.clip(shortfall / (shares @ indicator.project(a)), -_FAR, _FAR + a.max()))


def find_root(terms: Terms, gap: float, start: float, ceiling: float) -> Root:
    """Newton's method on the logarithm of the sum.

    That is convex in z, so every step after the first comes down towards the root.
    """
    z = np.full(terms.values.shape[1], start)
    weights = np.array([np.ones_like(terms.slopes), terms.slopes])
    total, slope = _kernels.matmul(weights * np.exp(start * terms.slopes), terms.values)
    for _ in range(_MAX_STEPS):
        rate = slope / total
        step = np.clip(z - np.log(total / gap) / rate, -_FAR, ceiling) - z
        z += step
        if not (np.abs(step * rate) > _ROOT_TOLERANCE).any():
            return Root(z, total, slope)
        total, slope = _kernels.exponential_sums(terms.values, terms.slopes, z, weights)
    raise ArithmeticError(f"the exercise boundary was not found in {_MAX_STEPS} Newton steps")


def at(terms: Terms, z: Floats) -> Root:
    weights = np.array([np.ones_like(terms.slopes), terms.slopes])
    return Root(z, *_kernels.exponential_sums(terms.values, terms.slopes, z, weights))


def _density(z: Floats) -> Floats:
    return np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """top / bottom, and 0 where the root is so far out that both have underflowed."""
    return top / np.maximum(bottom, 1e-300)


def side_moments(contract: Contract, mean: Terms, root: Root, side: float) -> Moments:
    """The moments' expectations over z, on the `side` (1 or -1) of the root."""
    slopes, density = mean.slopes, side * _density(root.z)
    edge = root if contract.mean is contract.indicator else at(mean, root.z)
    # E exp(s z) 1{z > root} = exp(s^2 / 2) Phi(s - root), and its derivative in s weighs by z.
    chances = _kernels.ndtr(np.subtract.outer(side * np.append(slopes, 0), side * root.z))
    growth = np.exp(slopes**2 / 2)
    rows = growth * np.array([np.ones_like(slopes), mean.times, slopes**2])
    total, timed, tilted = _kernels.matmul(rows, chances[:-1] * mean.values)
    chances[:-1] *= mean.shocked
    shocked = _kernels.matmul(rows[:1], chances[:-1])[0] + tilted + density * edge.slope
    speed = contract.indicator.path_power * _ratio(root.total, root.slope)
    flux = density * speed * formulas.spot_moment(contract, 1.0, edge.total)
    return Moments(chances[-1], total, timed, shocked, flux)


def whole_moments(mean: Terms) -> Moments:
    """The moments' expectations with no indicator at all, from `mean_terms`."""
    total = np.exp(mean.slopes**2 / 2) * mean.values[:, 0]
    shocked = np.exp(mean.slopes**2 / 2) @ mean.shocked[:, 0] + mean.slopes**2 @ total
    return Moments(1.0, total.sum(), mean.times @ total, shocked, 0.0)


def digital(contract: Contract, names: Sequence[str], terms: Terms, root: Root) -> Floats:
    """The outputs of Phi(-sign x root). A parameter moves the root by -(its derivative) / slope."""
    z, slopes, spot = root.z, terms.slopes, contract.market.spot
    rows = np.array([terms.times, slopes**2])
    timed, curve = _kernels.exponential_sums(terms.values, slopes, z, rows)
    shocked = _kernels.exponential_sums(terms.shocked, slopes, z, np.ones((1, len(slopes))))[0]
    density = _density(z)
    weight = _ratio(density, root.slope)
    moments = Moments(
        weight, weight * root.total, weight * timed, weight * (shocked + z * root.slope), np.nan
    )
    price = contract.discount * _kernels.ndtr(-contract.sign * z)
    fall = _ratio((density > 0) * formulas.spot_moment(contract, 1.0, root.total), root.slope)
    bend = fall * (z + _ratio(curve, root.slope)) - contract.mean.spot_power - 1
    gamma = contract.sign * contract.discount / spot**2 * density * fall * bend
    return formulas.outputs(contract, names, moments, price, gamma)


def has_closed_form(contract: Contract) -> bool:
    """Whether the root is the same for every x."""
    return contract.decided or len(contract.indicator.offsets) == 1


def closed_form(contract: Contract, names: Sequence[str]) -> Floats:
    """The exact outputs. With a fixed root they are linear in the terms, so x averages out."""
    a = direction(contract)
    indicator = mean_terms(contract, contract.indicator, a)
    root = at(indicator, np.array([root_ceiling(contract, a)]))
    if contract.digital:
        return digital(contract, names, indicator, root)[:, 0]
    moments = side_moments(contract, mean_terms(contract, contract.mean, a), root, contract.sign)
    return formulas.vanilla(contract, names, moments)[:, 0]
