"""From a tally to an error estimate. docs/criterion.md gives the rule in words."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._checks import Flags, Floats
from ..regularity import Regularity
from ._tally import Tally

_MEAN_ABS_NORMAL = math.sqrt(2 / math.pi)
_MOST_FACTORS = 4
_TAIL_MARGIN = 1.3  # calibrated on products of powers, for the chance in `typical` itself
_FITTED_SPAN = 2**7  # the observed rate is fitted over this range of block sizes,
_LEAST_FITTED = 2**4  # from blocks of at least this many points


class Estimate(NamedTuple):
    """One value for each output."""

    mean: Floats
    half_width: Floats  # of the confidence interval
    expected_error: Floats
    blind: Flags  # every value was the same, and that proves nothing


def spreads(tally: Tally, base: int) -> Floats:
    """e_k for k = 0, ..., level: the spread of the level-k blocks' means about the overall mean."""
    replications, level = tally.means.shape[1], tally.level
    top = np.hypot.reduce(tally.means - tally.means.mean(axis=1, keepdims=True), axis=1)
    # Each level's sum of squares is its own plus `base` times that of the level above.
    copies = np.sqrt(float(base) ** np.arange(level + 1))
    weighted = np.column_stack([tally.norms, top]) * copies
    norms = np.hypot.accumulate(weighted[:, ::-1], axis=1)[:, ::-1] / copies
    return norms / np.sqrt(replications * copies[::-1] ** 2 - 1)


def estimate(
    tally: Tally, base: int, dimension: int, regularity: Regularity, alphas: Floats, trusted: bool
) -> Estimate:
    """`trusted` says that no rare event can be hiding."""
    replications, level = tally.means.shape[1], tally.level
    n, growth = base**level, regularity.max_growth
    constant = tally.constant
    mean = np.where(constant, tally.low[:, 0], tally.means.mean(axis=1))
    e = spreads(tally, base)

    # The last levels, carried forward at the theorem's rate. No decay beats 1 / n.
    back = np.arange(min(level, 2 if base == 2 else 1) + 1)
    carried = e[:, level - back] * float(base) ** (-regularity.rate * back)
    spread = np.maximum(carried.max(axis=1), e[:, 0] / n)
    scale = spread / replications ** min(0.5, 1 - growth) * ~constant

    # Spreads cannot see what has not been drawn. A set that N points all miss may have volume
    # log(2 / alpha) / N, with values as far out as any seen. If only a few values stand out from
    # the background, the farthest of them may itself be unusually near.
    reaches = np.maximum(tally.high - mean[:, None], mean[:, None] - tally.low)
    luck = 1 if trusted else alphas ** (-1 / np.maximum(tally.hits, 1))
    missed = np.log(2 / alphas)
    unseen = luck * reaches.max(axis=1) / (replications * n)
    typical = np.sort(reaches, axis=1)[:, replications // 2]
    volumes = missed / (replications * n)
    tail = _TAIL_MARGIN * typical * _tail_mass(regularity, dimension, volumes, n)

    rounding = 4 * np.finfo(float).eps * (np.abs(mean) + e[:, 0]) * ~constant
    quantile = -special.stdtrit(replications - 1, alphas / 2)
    half_width = np.maximum.reduce([quantile * scale, missed * unseen, tail, rounding])
    expected_error = np.maximum.reduce([_MEAN_ABS_NORMAL * scale, unseen / 2, tail / 2, rounding])
    return Estimate(mean, half_width, expected_error, constant & (not trusted))


def _tail_mass(regularity: Regularity, dimension: int, volumes: Floats, n: int) -> Floats:
    """A singularity's mass on its worst sets of these `volumes`, above its value at their edge.

    The unit is the greatest of n values. The model is (u_1 ... u_k)^-A, whose logarithm has a gamma
    law, with k the number of coordinates that share the worst growth. A sum of powers looks the
    same at the faces and has a lighter tail, so k is capped.
    """
    a = regularity.max_growth
    if not a:
        return np.zeros_like(volumes)
    k = min(((np.broadcast_to(regularity.growth, dimension) / a) ** 2).sum(), _MOST_FACTORS)
    edge, greatest = (special.gammainccinv(k, np.minimum(v, 1)) for v in (volumes, 1 / n))
    mass = (1 - a) ** -k * special.gammaincc(k, (1 - a) * edge)
    return (mass - special.gammaincc(k, edge) * np.exp(a * edge)) * np.exp(-a * greatest)


def observed_rates(tally: Tally, base: int) -> tuple[Floats, Floats]:
    """How fast the typical deviation falls over the last levels, with its standard error.

    It is the squared mean of the deviations' square roots. Their squares would never show a rate
    below 1/2, and their absolute values let one outlier flatten the whole fit.
    """
    most = max(3, 1 + round(math.log(_FITTED_SPAN, base)))
    count = min(tally.level, most, max(3, tally.level - round(math.log(_LEAST_FITTED, base))))
    if count < 2:
        return np.full(len(tally.means), np.nan), np.full(len(tally.means), np.nan)
    x = np.arange(count) * math.log(base)
    weights = np.exp(-x / 2)  # each level has `base` times fewer blocks than the last
    weights /= weights.sum()
    x -= weights @ x
    with np.errstate(divide="ignore", invalid="ignore"):
        y = 2 * (np.log(tally.roots[:, -count:]) + x)
        y -= (y * weights).sum(axis=1, keepdims=True)
        slopes = (y * x * weights).sum(axis=1) / (weights @ x**2)
        residuals = ((y - slopes[:, None] * x) ** 2 * weights).sum(axis=1)
        errors = np.sqrt(residuals / (count - 2) / (weights @ x**2))
    return np.where(tally.constant, np.nan, np.maximum(-slopes, 0)), errors
