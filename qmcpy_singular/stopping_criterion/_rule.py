"""From a tally to an error estimate. docs/criterion.md gives the rule in words."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._checks import Flags, Floats
from ..regularity import Regularity
from ._tally import Tally

_EXPECTED_OVER_SCALE = math.sqrt(2 / math.pi)  # E|Z|
_FITTED_SPAN = 2**6  # the observed rate is fitted over this range of block sizes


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
    tally: Tally, base: int, regularity: Regularity, alphas: Floats, trusted: bool
) -> Estimate:
    """`trusted` says that no rare event can be hiding."""
    replications, level = tally.means.shape[1], tally.level
    n, growth = base**level, regularity.max_growth
    constant = tally.low == tally.high
    mean = np.where(constant, tally.low, tally.means.mean(axis=1))
    e = spreads(tally, base)

    # The last levels, carried forward at the theorem's rate. No decay beats 1 / n.
    back = np.arange(min(level, 2 if base == 2 else 1) + 1)
    carried = e[:, level - back] * float(base) ** (-regularity.rate * back)
    spread = np.maximum(carried.max(axis=1), e[:, 0] / n)
    quantile = -special.stdtrit(replications - 1, alphas / 2)
    half_width = quantile * spread / replications ** min(0.5, 1 - growth)

    # Spreads cannot see what has not been drawn. A set that N points all miss may have volume
    # log(2 / alpha) / N, with values as far out as any seen. If only a few values stand out from
    # the background, the farthest of them may itself be unusually near.
    reach = np.maximum(tally.high - mean, mean - tally.low)
    luck = 1 if trusted else alphas ** (-1 / np.maximum(tally.hits, 1))
    beyond = max(1, TAIL * growth / (1 - growth))
    unseen = UNSEEN * np.log(2 / alphas) * luck * beyond * reach / (replications * n)
    rounding = 4 * np.finfo(float).eps * (np.abs(mean) + e[:, 0])
    half_width = np.where(constant, 0, np.maximum(np.maximum(half_width, unseen), rounding))
    expected_error = _EXPECTED_OVER_SCALE * half_width / quantile
    return Estimate(mean, half_width, expected_error, constant & (not trusted))


TAIL = 0.5
UNSEEN = 1.0


def observed_rates(tally: Tally, base: int) -> tuple[Floats, Floats]:
    """How fast the mean absolute deviation falls over the last levels, with its standard error.

    Absolute deviations, as in the theorem: a sample's squares never show a rate below 1/2.
    """
    count = min(tally.level, max(3, 1 + round(math.log(_FITTED_SPAN, base))))
    if count < 2:
        return np.full((2, len(tally.means)), np.nan)  # type: ignore[return-value]
    x = (np.arange(count) - (count - 1) / 2) * math.log(base)
    with np.errstate(divide="ignore", invalid="ignore"):
        y = np.log(tally.sizes[:, -count:]) + x  # each level has `base` times fewer blocks
        y -= y.mean(axis=1, keepdims=True)
        slopes = (y * x).sum(axis=1) / (x @ x)
        residuals = ((y - slopes[:, None] * x) ** 2).sum(axis=1)
        errors = np.sqrt(residuals / (count - 2) / (x @ x))
    return np.where(tally.low == tally.high, np.nan, -slopes), errors
