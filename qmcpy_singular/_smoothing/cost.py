"""The one measure by which forms are compared: the work that `CubQMCSingular` would need.

Work is counted and never timed, so that a seed always gives the same plan. Its unit is the making
of one coordinate of a normal point, which takes some 8 ns.

The tolerance is not known while planning. So each form is given the same work, the half-width that
the criterion would then report is forecast, and the cost is the square of that: the work to any
tolerance near there is about proportional to it.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._input._checks import Flags, Floats

# Beyond its d coordinates, a point costs so much in sums, and a value of the user's function so
# much in checks. That function is taken to cost a unit for each coordinate, as a stepped model
# does. A call costs the third amount, however few its points.
_POINT_WORK, _VALUE_WORK, _CALL_WORK = 5, 3, 8_000

BEST_RATE = 1.5  # at which a scrambled net's error falls, on a smooth function
_MONTE_CARLO_RATE = 0.5
_FITTED_LEVELS = 7  # a trial's rate is fitted over so many doublings of the block length
_LEAST_FITTED = 2**7  # a shorter trial shows no rate
_HEAVY_TAIL = 0.3  # a growth beyond this holds the rate back, and the criterion will see it too
_TAIL_SHARE = 64  # a tail is judged on one value in so many

# The criterion's defaults, as in `stopping_criterion._rule`: its replications, Student's quantile
# for them at 99%, and log(2 / alpha), the number of points that an unseen set may hold on average.
_REPLICATIONS, _QUANTILE, _UNSEEN_POINTS = 16, 2.95, 5.3


class Judged(NamedTuple):
    """The values by which a form is to be judged. Arrays have an entry for each row."""

    values: Floats  # (rows, n), on a net
    fastest: Floats | float  # the rate that may be believed, given a jump or a spike that is left
    rough: Flags | bool  # the criterion will not believe the row smooth
    unseen: Floats | float = 0.0  # if so, it allows for a set with these values, or those seen
    bias: Floats | float = 0.0  # it adds this to the half-width, whatever the sample's size
    evaluations: float = 1.0  # of the form, for each point


class Forecast(NamedTuple):
    """By row, what the criterion would report after the reference work."""

    half_width: Floats
    rate: Floats  # at which that falls
    samples: float  # that the reference work buys


def point_work(d: int, values: float = 1, calls: float = 0, overhead: float = 0) -> float:
    """For one sample that takes so many `values`, in so many `calls` for each block of samples."""
    each_call = _CALL_WORK / _kernels.block_length(d)
    return d + _POINT_WORK + overhead + values * (d + _VALUE_WORK) + calls * each_call


def forecast(judged: Judged, samples: float) -> Forecast:
    """The half-width after so many samples, by the two terms of the rule that usually decide."""
    values = judged.values
    spread, rate = _spread_and_rate(values, judged.fastest, samples / _REPLICATIONS)
    rough = judged.rough | ~light_tailed(values)
    # Of a rough integrand the rule believes no faster fall than about Monte Carlo's, and it looks
    # two doublings back.
    caution = np.where(rough, 4 ** (rate - _MONTE_CARLO_RATE).clip(min=0), 1)
    sampling = _QUANTILE * caution * spread / math.sqrt(_REPLICATIONS)
    farthest = np.abs(values - values.mean(axis=1, keepdims=True)).max(axis=1)
    unseen = rough * _UNSEEN_POINTS * np.maximum(farthest, judged.unseen) / samples
    half_width = np.nan_to_num(np.maximum(sampling, unseen) + judged.bias, nan=np.inf)
    return Forecast(half_width, np.where(unseen > sampling, 1, rate), samples)


def cost(half_width: Floats, sizes: Floats) -> float:
    """The square of the typical relative half-width, over the rows that have a size."""
    relative = half_width[sizes > 0] / sizes[sizes > 0]
    # Below this all forms are exact, up to rounding.
    return float(np.exp(2 * np.log(relative.clip(min=1e-12)).mean())) if len(relative) else np.inf


def _spread_and_rate(values: Floats, fastest: Floats | float, n: float) -> tuple[Floats, Floats]:
    """Fit a power law to the spread of the means of a net's blocks, and carry it to `n` points."""
    top = values.shape[1].bit_length() - 1
    levels = np.arange(max(0, top - _FITTED_LEVELS), max(2, top - 1))
    unit = np.abs(values).max(axis=1).clip(min=1e-300)
    blocks = ((values / unit[:, None]).reshape(len(values), -1, 2**k).mean(axis=2) for k in levels)
    logs = np.log2(np.array([means.std(axis=1, ddof=1) for means in blocks]).clip(min=1e-15))
    weights = 2.0 ** (-levels / 2)  # longer blocks are fewer, but nearer to the lengths that matter
    weights /= weights.sum()
    middle = weights @ levels
    x = levels - middle
    tails = _tail_growth(values)
    caps = np.minimum(fastest, np.where(tails > _HEAVY_TAIL, rate_under(tails), BEST_RATE))
    rates = (-(weights * x) @ logs / (weights @ x**2)).clip(
        np.minimum(_MONTE_CARLO_RATE, caps), caps
    )
    if values.shape[1] < _LEAST_FITTED:
        rates = np.minimum(caps, 1)
    return unit * 2 ** (weights @ logs - rates * (math.log2(n) - middle)), rates


def rate_under(growth: Floats | float) -> Floats:
    """The fastest rate that a singularity allows. A short net seldom shows how slow that is."""
    return np.maximum(1 - np.asarray(growth), 0.1)


def _tail_growth(values: Floats) -> Floats:
    """By row, Hill's estimate less its standard error. A pole anywhere shows in it."""
    k = values.shape[1] // _TAIL_SHARE
    if k < 8:
        return np.zeros(len(values))
    k = max(k, 16)
    sizes = np.sort(np.abs(values - np.median(values, axis=1, keepdims=True)), axis=1)[:, -k - 1 :]
    # What is nearly constant has no tail to speak of: those values are rounding, or a rare set.
    usable = sizes[:, 0] > 1e-3 * np.abs(values).mean(axis=1)
    logs = np.log(sizes.clip(min=1e-300))
    return np.nan_to_num(usable * (logs[:, 1:] - logs[:, :1]).mean(axis=1) * (1 - k**-0.5))


_HEAVY_RATIO = 6  # a lognormal with a deviation of 1 stays just under it on 4,096 points


def light_tailed(values: Floats) -> Flags:
    """By row, whether no value lies many times further out than one in `_TAIL_SHARE` does."""
    deviations = np.sort(np.abs(values - values.mean(axis=1, keepdims=True)), axis=1)
    usual = deviations[:, -1 - deviations.shape[1] // _TAIL_SHARE]
    return deviations[:, -1] <= _HEAVY_RATIO * usual + np.abs(values).mean(axis=1)
