"""Trials of a form on a small net."""

import math
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._input._checks import Floats
from .._problem import _meter
from .form import Form
from .pilot import Pilot

WORK = 2**16  # forms are compared by their error after this much work in one replication
_USUAL_COST = 24  # of a point on a line
_LEAST_TRIAL = 2**7
_POINT_COST = 3  # of making and summing a point, in values of h
_LINE_COST = 1.5  # of a value of h on a line, with the root finding around it
BEST_RATE = 1.5  # of a scrambled net, on a smooth function
_FITTED_LEVELS = 7  # a trial's rate is fitted over so many doublings of the block length
# The criterion's allowance for an unseen set is log(2 / alpha) scale / (16 n), and its interval
# is t spread / 4. At alpha = 0.01 the two are equal for a spread of this many times scale / n.
_UNSEEN_SPREAD = 0.45
_HEAVY_TAIL = 0.3  # a growth beyond this holds the rate back, and the criterion will see it too
_TAIL_SHARE, _LEAST_TAIL = 64, 16  # a tail is judged on one value in so many, and so many at least


class Trial(NamedTuple):
    """How a form did on a small net."""

    values: Floats  # (outputs, n)
    error: Floats  # by output, forecast for `WORK`
    cost: float  # of a point
    missed_jumps: bool
    rate: float = 0.0  # at which the error falls, for the slowest output

    @property
    def mean_size(self) -> Floats:
        return np.abs(self.values).mean(axis=1)

    @property
    def concentration(self) -> float:
        """The worst output's effective share of the points: a set's volume, if f is 0 or 1."""
        sizes = np.abs(self.values) / np.abs(self.values).max(axis=1, keepdims=True).clip(
            min=1e-300
        )
        sizes = sizes[sizes.any(axis=1)]  # an output that is always 0 has no say
        shares = sizes.mean(axis=1) ** 2 / (sizes**2).mean(axis=1)
        return float(shares.min()) if len(shares) else 0.0


def run_trial(
    pilot: Pilot, form: Form, n: int, fastest: float = BEST_RATE, cost: float = 0
) -> Trial:
    """`fastest` caps the rate that is believed, for a form known to keep a jump or a spike.

    A form whose points are expected to `cost` much gets fewer than `n`.
    """
    n = max(_LEAST_TRIAL, int(n * _USUAL_COST / max(cost, _USUAL_COST)))
    v = pilot.points(pilot.afford(n, 32))
    with _meter.metered() as meter:
        values = _kernels.blockwise(lambda rows: form(rows, None), v, (pilot.view.outputs,))
    calls = (meter[_meter.G_VALUES] + meter[_meter.H_VALUES]) / len(v)
    return judge(values, calls, fastest, _meter.MISSED_JUMPS in meter, form.overhead)


def allowance(scale: Floats, cost: float, work: float) -> Floats:
    """The error in one replication that widens the bounds as much as an unseen set of `scale`."""
    return _UNSEEN_SPREAD * scale * cost / work


def judge(
    values: Floats, calls: float, fastest: float, missed_jumps: bool = False, overhead: float = 0
) -> Trial:
    """Fit a power law to the spread of the blocks' means, and carry it forward to equal work."""
    cost = _POINT_COST + overhead + calls * (_LINE_COST if calls > 2.5 else 1)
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
    caps = np.minimum(fastest, np.where(tails > _HEAVY_TAIL, (1 - tails).clip(min=0.2), BEST_RATE))
    rates = (-(weights * x) @ logs / (weights @ x**2)).clip(np.minimum(0.5, caps), caps)
    if values.shape[1] < _LEAST_TRIAL:  # too short to show a rate
        rates = np.full_like(rates, min(fastest, 1))
    error = unit * 2 ** (weights @ logs - rates * (math.log2(WORK / cost) - middle))
    # With a jump or a spike the criterion will allow for an unseen set, however well the net did.
    error = np.maximum(error, (caps < 1) * allowance(unit, cost, WORK))
    return Trial(
        values,
        np.where(np.isfinite(values).all(axis=1), error, np.inf),
        cost,
        missed_jumps,
        float(rates.min()),
    )


def _tail_growth(values: Floats) -> Floats:
    """By output, Hill's estimate less its standard error. A pole anywhere shows in it."""
    k = max(_LEAST_TAIL, values.shape[1] // _TAIL_SHARE)
    if values.shape[1] < _TAIL_SHARE * k // 2:
        return np.zeros(len(values))
    sizes = np.sort(np.abs(values - np.median(values, axis=1, keepdims=True)), axis=1)[:, -k - 1 :]
    # What is nearly constant has no tail to speak of: those values are rounding, or a rare set.
    usable = sizes[:, 0] > 1e-3 * np.abs(values).mean(axis=1)
    logs = np.log(sizes.clip(min=1e-300))
    return np.nan_to_num(usable * (logs[:, 1:] - logs[:, :1]).mean(axis=1) * (1 - k**-0.5))
