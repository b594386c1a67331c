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


class Model(NamedTuple):
    """A model, with its mean at the default parameters and the standard error of that figure."""

    name: str
    d: int
    function: Callable
    exact: float
    standard_error: float
    abs_tol: float

    @property
    def parameter(self):
        """The name of the first keyword."""
        return list(inspect.signature(self.function).parameters)[1]

    @property
    def at(self):
        """The default of the first keyword."""
        return inspect.signature(self.function).parameters[self.parameter].default

    def integrand(self, sampler, **parameters):
        return qp.CustomFun(qp.Gaussian(sampler), partial(self.function, **parameters))


MODELS = [
    Model("autocallable", 12, autocallable, 96.667, 0.017, 2e-3),
    Model("down_and_out", 52, down_and_out, 10.493, 0.013, 2e-2),
    Model("double_no_touch", 32, double_no_touch, 6.315, 0.017, 1e-2),
    Model("one_path_at_a_time", 10, one_path_at_a_time, 4.418, 0.029, 1e-3),
    Model("heston_call", 64, heston_call, 9.1005, 0.007, 2e-2),
    Model("heston_up_and_out", 64, heston_up_and_out, 4.764, 0.012, 5e-2),
    Model("lookback", 52, lookback, 16.322, 0.009, 2e-2),
    Model("cliquet", 12, cliquet, 6.2311, 0.004, 1e-2),
    Model("worst_of", 36, worst_of, 86.666, 0.042, 0.15),
    Model("accumulator", 42, accumulator, 98.91, 0.44, 1.0),
    Model("floored_bond", 60, floored_bond, 81.457, 0.043, 0.1),
    Model("withdrawal_guarantee", 40, withdrawal_guarantee, 8.728, 0.011, 5e-3),
    Model("tranche", 26, tranche, 21.875, 0.055, 0.2),
    Model("daily_asian", 252, daily_asian, 6.4201, 0.005, 5e-3),
]
BY_NAME = {model.name: model for model in MODELS}
