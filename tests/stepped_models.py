"""Models stepped by hand on independent normals, in the styles that public pricers use.

Each function takes normals of shape (paths, dimension) and has its parameters as keywords, with the
values to use as defaults. The styles are what is being tested, so do not tidy them.
"""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import qmcpy as qp
from scipy import stats

RATE = 0.03


def _paths(z, spot, vol, years):
    n, steps = z.shape
    dt = years / steps
    s = np.zeros((n, steps + 1))
    s[:, 0] = spot
    for k in range(steps):
        s[:, k + 1] = s[:, k] * np.exp((RATE - vol**2 / 2) * dt + vol * math.sqrt(dt) * z[:, k])
    return s[:, 1:]


def _note(s, years):
    value, alive = np.zeros(len(s)), np.ones(len(s), dtype=bool)
    for k in range(s.shape[1]):
        t = years * (k + 1) / s.shape[1]
        called = alive & (s[:, k] >= 100)
        value[called] = (100 + 8 * t) * math.exp(-RATE * t)
        alive &= ~called
    value[alive] = np.where(s[alive, -1] >= 70, 100, s[alive, -1]) * math.exp(-RATE * years)
    return value


def _heston(z, spot, vol):
    n, steps = len(z), z.shape[1] // 2
    z, dt = z.reshape(n, steps, 2), 1 / steps
    s, v = np.empty((n, steps + 1)), np.full(n, vol**2)
    s[:, 0] = spot
    for k in range(steps):
        floored = np.maximum(v, 0)
        shock = np.sqrt(floored * dt)
        s[:, k + 1] = s[:, k] * np.exp((RATE - floored / 2) * dt + shock * z[:, k, 0])
        v = (
            v
            + 2 * (0.04 - floored) * dt
            + 0.4 * shock * (-0.7 * z[:, k, 0] + 0.51**0.5 * z[:, k, 1])
        )
    return s[:, 1:]


# Their jumps lie on planes in the normals, but the comparisons are made on plain arrays.


def autocallable(z, spot=100.0, vol=0.25):
    return _note(_paths(z, spot, vol, 3), 3)


def down_and_out(z, spot=100.0, vol=0.25):
    s = _paths(z, spot, vol, 1)
    return math.exp(-RATE) * np.maximum(s[:, -1] - 100, 0) * (s.min(axis=1) > 85)


def double_no_touch(z, spot=100.0, vol=0.15):
    """Dates come first, and the fixings are picked by an index array."""
    dt = 0.25 / z.shape[1]
    s = spot * np.exp(np.cumsum((RATE - vol**2 / 2) * dt + vol * dt**0.5 * z.T, axis=0))
    fixings = s[np.arange(1, z.shape[1], 2)]
    return 10.0 * ((fixings > 92) & (fixings < 110)).all(axis=0)


def one_path_at_a_time(z, spot=100.0, vol=0.2):
    dt, values = 1 / z.shape[1], []
    for row in z.tolist():
        s = spot
        for x in row:
            s *= math.exp((RATE - vol**2 / 2) * dt + vol * math.sqrt(dt) * x)
            if s > 130:
                values.append(2.0)
                break
        else:
            values.append(max(s - 100, 0))
    return math.exp(-RATE) * np.array(values)


# Kinks, curved jumps, or too many planes to be worth cutting.


def heston_call(z, spot=100.0, vol=0.2):
    return math.exp(-RATE) * np.maximum(_heston(z, spot, vol)[:, -1] - 100, 0)


def heston_up_and_out(z, spot=100.0, vol=0.2):
    s = _heston(z, spot, vol)
    return math.exp(-RATE) * np.maximum(s[:, -1] - 100, 0) * (s.max(axis=1) < 125)


def lookback(z, spot=100.0, vol=0.25):
    return math.exp(-RATE) * np.maximum(_paths(z, spot, vol, 1).max(axis=1) - 105, 0)


def cliquet(z, vol=0.2):
    returns = np.expm1((RATE - vol**2 / 2) / 12 + vol * z / 12**0.5)
    return 100 * returns.clip(-0.03, 0.04).sum(axis=1).clip(0)


def worst_of(z, spot=100.0, vol=0.2):
    z = z.reshape(len(z), -1, 3) @ np.linalg.cholesky(0.5 + 0.5 * np.eye(3)).T
    assets = [
        _paths(z[..., j], *own, 3) for j, own in enumerate([(spot, vol), (100, 0.25), (100, 0.3)])
    ]
    return _note(np.min(assets, axis=0), 3)


def accumulator(z, spot=100.0, vol=0.2):
    s = spot * np.exp(np.cumsum(vol * z / 243**0.5, axis=1))
    out = s >= 107
    last = np.where(out.any(axis=1), out.argmax(axis=1), z.shape[1] - 1)
    shares = ((np.arange(z.shape[1]) <= last[:, None]) * (1 + (s < 95))).sum(axis=1)
    return shares * (s[np.arange(len(s)), last] - 95)


def floored_bond(z, rate=0.05, vol=0.5):
    dt, area = 5 / z.shape[1], 0
    for column in z.T:
        floored = np.maximum(rate, 0)
        area = area + floored * dt
        rate = rate + 0.1 * (0.1 - floored) * dt + vol * np.sqrt(floored * dt) * column
    return 100 * np.exp(-area)


def withdrawal_guarantee(z, spot=100.0, vol=0.2):
    account, cost = np.full(len(z), spot), np.zeros(len(z))
    for k in range(z.shape[1]):
        account *= np.exp((RATE - 0.01 - vol**2 / 2) / 4 + vol / 2 * z[:, k])
        cost += math.exp(-RATE * (k + 1) / 4) * np.maximum(2.5 - account, 0)
        account = np.maximum(account - 2.5, 0)
    return cost


def tranche(z, correlation=0.3):
    latent = correlation**0.5 * z[:, -1:] + (1 - correlation) ** 0.5 * z[:, :-1]
    loss = 0.6 * (stats.norm.cdf(latent) < 0.05).mean(axis=1)
    return 100 * np.clip(loss - 0.03, 0, 0.04) / 0.04


def daily_asian(z, spot=100.0, vol=0.25):
    return math.exp(-RATE) * np.maximum(_paths(z, spot, vol, 1).mean(axis=1) - 100, 0)


def heston_call_in_full(
    z, spot=100.0, vol=0.2, reversion=2.0, long_variance=0.04, vol_of_variance=0.4, correlation=-0.7
):
    """`heston_call` with all its parameters as keywords. The variance starts at vol^2."""
    n, steps = len(z), z.shape[1] // 2
    z, dt = z.reshape(n, steps, 2), 1 / steps
    s, v = np.empty((n, steps + 1)), np.full(n, vol**2)
    s[:, 0] = spot
    for k in range(steps):
        floored = np.maximum(v, 0)
        shock = np.sqrt(floored * dt)
        s[:, k + 1] = s[:, k] * np.exp((RATE - floored / 2) * dt + shock * z[:, k, 0])
        mixed = correlation * z[:, k, 0] + (1 - correlation**2) ** 0.5 * z[:, k, 1]
        v = v + reversion * (long_variance - floored) * dt + vol_of_variance * shock * mixed
    return math.exp(-RATE) * np.maximum(s[:, -1] - 100, 0)


def _defaults(function):
    _, *keywords = inspect.signature(function).parameters.values()
    return {keyword.name: keyword.default for keyword in keywords}


HESTON_PARAMETERS = _defaults(heston_call_in_full)


class Reference(NamedTuple):
    """A value from `stepped_references`. For quadrature, the error is that of a coarser grid."""

    exact: float
    standard_error: float


class Model(NamedTuple):
    """A model, with its mean at the default parameters and the standard error of that figure.

    A good method meets `abs_tol` in about 2^16 samples, or 2^17 where nothing helps much.
    """

    name: str
    d: int
    function: Callable
    exact: float
    standard_error: float
    abs_tol: float

    @property
    def parameter(self):
        """The name of the first keyword."""
        return next(iter(_defaults(self.function)))

    @property
    def at(self):
        """The default of the first keyword."""
        return _defaults(self.function)[self.parameter]

    @property
    def first(self):
        """The `Reference` for the mean's first derivative in the first keyword."""
        return DERIVATIVES[self.name][0]

    @property
    def second(self):
        """The same for its second derivative."""
        return DERIVATIVES[self.name][1]

    def integrand(self, sampler, **parameters):
        return qp.CustomFun(qp.Gaussian(sampler), partial(self.function, **parameters))


MODELS = [
    Model("autocallable", 12, autocallable, 96.648415380, 2e-8, 0.005),
    Model("down_and_out", 52, down_and_out, 10.492329340, 1e-8, 0.01),
    Model("double_no_touch", 32, double_no_touch, 6.297040402, 1e-8, 0.002),
    Model("one_path_at_a_time", 10, one_path_at_a_time, 4.426325904, 1e-8, 0.002),
    Model("heston_call", 64, heston_call, 9.10469191, 8e-7, 0.025),
    Model("heston_up_and_out", 64, heston_up_and_out, 4.77144, 8e-4, 0.04),
    Model("lookback", 52, lookback, 16.336005078, 1e-8, 0.025),
    Model("cliquet", 12, cliquet, 6.229733011, 1e-8, 0.015),
    Model("worst_of", 36, worst_of, 86.7024, 3e-3, 0.12),
    Model("accumulator", 42, accumulator, 99.146819620, 1e-8, 0.5),
    Model("floored_bond", 60, floored_bond, 81.406834, 2e-5, 0.1),
    Model("withdrawal_guarantee", 40, withdrawal_guarantee, 8.728418638, 1e-8, 0.004),
    Model("tranche", 26, tranche, 21.830523091, 1e-8, 0.15),
    Model("daily_asian", 252, daily_asian, 6.420246201, 1e-8, 0.008),
]
BY_NAME = {model.name: model for model in MODELS}

# The first and the second derivative of each mean, in the model's first keyword.
DERIVATIVES = {
    "autocallable": (Reference(0.404401995, 1e-8), Reference(-0.024118797, 1e-8)),
    "down_and_out": (Reference(0.674629289, 1e-8), Reference(0.008666901, 1e-8)),
    "double_no_touch": (Reference(0.049096234, 2e-8), Reference(-0.154288930, 1e-8)),
    "one_path_at_a_time": (Reference(0.130911758, 1e-8), Reference(-0.009857750, 1e-8)),
    "heston_call": (Reference(0.673166962, 4e-8), Reference(0.018864552, 1e-8)),
    "heston_up_and_out": (Reference(0.04509, 3e-4), Reference(-0.037401, 6e-5)),
    "lookback": (Reference(0.960273333, 1e-8), Reference(0.031232909, 1e-8)),
    "cliquet": (Reference(4.282726264, 1e-8), Reference(-67.94737967, 8e-7)),
    "worst_of": (Reference(0.298953, 7e-5), Reference(-0.0244677, 9e-6)),
    "accumulator": (Reference(22.18004888, 1e-6), Reference(-7.08037070, 2e-7)),
    "floored_bond": (Reference(-191.09372, 2e-4), Reference(467.7181, 2e-3)),
    "withdrawal_guarantee": (Reference(-0.286334219, 4e-8), Reference(0.008926756, 1e-8)),
    "tranche": (Reference(-13.203300659, 1e-8), Reference(-24.44597567, 2e-7)),
    "daily_asian": (Reference(0.556133210, 1e-8), Reference(0.026753626, 1e-8)),
}

HESTON_IN_FULL = BY_NAME["heston_call"]._replace(function=heston_call_in_full)
# Its first derivative in each keyword.
HESTON_SENSITIVITIES = {
    "spot": Reference(0.673166962, 4e-8),
    "vol": Reference(16.24059080, 6e-7),
    "reversion": Reference(0.139459611, 5e-8),
    "long_variance": Reference(55.3083965, 3e-6),
    "vol_of_variance": Reference(-1.5305505, 7e-6),
    "correlation": Reference(0.0869674, 4e-6),
}
