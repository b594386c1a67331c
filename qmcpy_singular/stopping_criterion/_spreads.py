"""How the blocks' means spread at each level of a tally, and how fast that falls."""

import math

import numpy as np

from .._input._checks import Floats
from ._tally import Tally

_FITTED_SPAN = 2**7  # the observed rate is fitted over this range of block sizes,
_LEAST_FITTED = 2**4  # from blocks of at least this many points


def spreads(tally: Tally, base: int) -> Floats:
    """The standard deviation of the means of the blocks of level k, for k = 0, ..., level.

    It estimates the error of one net of base^k points. The result has a row for each output.
    """
    replications, level = tally.means.shape[1], tally.level
    top = np.hypot.reduce(tally.means - tally.means.mean(axis=1, keepdims=True), axis=1)
    # Each level's sum of squares is its own plus `base` times that of the level above.
    copies = np.sqrt(float(base) ** np.arange(level + 1))
    weighted = np.column_stack([tally.norms, top]) * copies
    norms = np.hypot.accumulate(weighted[:, ::-1], axis=1)[:, ::-1] / copies
    return norms / np.sqrt(replications * copies[::-1] ** 2 - 1)


def observed_rates(tally: Tally, base: int) -> tuple[Floats, Floats]:
    """How fast the typical deviation falls over the last levels, with its standard error.

    The typical deviation is the squared mean of the deviations' square roots. Their squares would
    never show a rate below 1/2, and their absolute values let one outlier flatten the whole fit.
    The rate is the slope of a weighted least-squares line through its logarithm, y, against the
    logarithm of the blocks' length, x.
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
        # Adding x turns each level's sum into its mean, up to a constant.
        y = 2 * (np.log(tally.roots[:, -count:]) + x)
        y -= (y * weights).sum(axis=1, keepdims=True)
        slopes = (y * x * weights).sum(axis=1) / (weights @ x**2)
        residuals = ((y - slopes[:, None] * x) ** 2 * weights).sum(axis=1)
        errors = np.sqrt(residuals / (count - 2) / (weights @ x**2))
    return np.where(tally.constant, np.nan, np.maximum(-slopes, 0)), errors
