"""Payoffs and sets in plain NumPy, each in several spellings, with values from elsewhere.

The prices and Greeks of `EXOTICS` come from backward quadrature, independent of this package, and
are good to about six digits. The two down-and-out prices agree with those of Fusai, Abrahams and
Sgarra (2006), as quoted in the tests of qosi-org/spxa.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import qmcpy as qp
from scipy import special, stats

import qmcpy_singular as qs
from tests.reference import computed


def paths(sampler, spot=100, vol=0.2, rate=0.05, years=1, decomp_type="PCA"):
    return qp.GeometricBrownianMotion(sampler, years, spot, rate, vol**2, decomp_type)


class Exotic(NamedTuple):
    """Under Black and Scholes, with equal steps. Today is no monitoring date."""

    name: str
    d: int
    years: float
    spot: float
    vol: float
    rate: float
    spellings: tuple[Callable, ...]  # of the prices, the dates and their discount factors
    values: tuple[float, ...]  # price, delta, gamma and vega
    tolerances: tuple[float, ...]

    @property
    def exact(self):
        return self.values[0]

    @property
    def abs_tol(self):
        return self.tolerances[0]

    def integrand(self, sampler, spot=None, vol=None, spelling=0):
        t = self.years * np.arange(1, self.d + 1) / self.d
        payoff = functools.partial(self.spellings[spelling], t=t, df=np.exp(-self.rate * t))
        market = spot or self.spot, vol or self.vol, self.rate, self.years
        return qp.CustomFun(paths(sampler, *market), payoff)

    def greeks(self, sampler, spelling=0):
        return qs.Derivatives(
            sampler,
            functools.partial(self.integrand, spelling=spelling),
            at={"spot": self.spot, "vol": self.vol},
            outputs=("value", "spot", ("spot", "spot"), "vol"),
        )


def up_by_max(s, t, df):
    return df[-1] * np.maximum(s[..., -1] - 100, 0) * (s.max(axis=-1) < 130)


def up_by_all(s, t, df):
    return np.where((np.log(s) < np.log(130)).all(axis=1), df[-1] * (s[:, -1] - 100).clip(0), 0)


def up_by_running_max(s, t, df):
    highest = s[:, 0]
    for k in range(1, len(t)):
        highest = np.maximum(highest, s[:, k])
    payoff = df[-1] * (s[:, -1] - 100)
    payoff[(highest >= 130) | (payoff < 0)] = 0
    return payoff


def down_by_min(s, t, df):
    return df[-1] * np.maximum(s[..., -1] - 100, 0) * (s.min(axis=-1) > 95)


def down_by_any(s, t, df):
    payoff, alive = np.zeros(len(s)), ~(s <= 95).any(axis=1)
    payoff[alive] = df[-1] * np.maximum(s[alive, -1] - 100, 0)
    return payoff


def down_by_loop(s, t, df):
    alive = np.ones(len(s), dtype=bool)
    for price in s.T:
        alive &= price > 95
    return df[-1] * alive * np.where(s[:, -1] > 100, s[:, -1] - 100, 0)


def autocall_by_loop(s, t, df):
    value, alive = 0.0, np.ones(len(s), dtype=bool)
    for k in range(len(t)):
        called = alive & (s[:, k] >= 100)
        value = value + called * (100 + 8 * t[k]) * df[k]
        alive &= ~called
    return value + alive * df[-1] * np.where(s[:, -1] >= 70, 100, s[:, -1])


def autocall_by_argmax(s, t, df):
    hit = s >= 100
    final = df[-1] * np.where(s[:, -1] >= 70, 100, s[:, -1])
    return np.where(hit.any(axis=1), ((100 + 8 * t) * df)[hit.argmax(axis=1)], final)


def autocall_by_cumsum(s, t, df):
    hit = np.log(s / 100) >= 0
    count = np.cumsum(hit, axis=1)
    final = s[:, -1] + (100 - s[:, -1]) * (s[:, -1] >= 70)
    return (hit & (count == 1)) @ ((100 + 8 * t) * df) + (count[:, -1] == 0) * df[-1] * final


def autocall_by_masks(s, t, df):
    value, alive = np.zeros(len(s)), np.arange(len(s))
    for k in range(len(t)):
        called = s[alive, k] >= 100
        value[alive[called]] = (100 + 8 * t[k]) * df[k]
        alive = alive[~called]
    last = s[alive, -1]
    value[alive] = df[-1] * np.where(last < 70, last, 100)
    return value


def autocall_backwards(s, t, df):
    value = df[-1] * np.where(s[:, -1] >= 70, 100, s[:, -1])
    for k in reversed(range(len(t))):
        value = np.where(s[:, k] < 100, value, (100 + 8 * t[k]) * df[k])
    return value


def phoenix_by_loop(s, t, df):
    value, alive = np.zeros(len(s)), np.ones(len(s), dtype=bool)
    for k in range(len(t)):
        value += alive * df[k] * (3 * (s[:, k] >= 80) + 100 * (s[:, k] >= 100))
        alive &= s[:, k] < 100
    return value + alive * df[-1] * np.where(s[:, -1] >= 65, 100, s[:, -1])


def phoenix_by_running_max(s, t, df):
    ended = np.maximum.accumulate(s, axis=1) >= 100
    alive = np.hstack([np.ones((len(s), 1), dtype=bool), ~ended[:, :-1]])
    final = ~ended[:, -1] * df[-1] * np.where(s[:, -1] >= 65, 100, s[:, -1])
    return (alive * (3 * (s >= 80) + 100 * ended)) @ df + final


UP, DOWN = (up_by_max, up_by_all, up_by_running_max), (down_by_min, down_by_any, down_by_loop)
AUTOCALL = (
    autocall_by_loop,
    autocall_by_argmax,
    autocall_by_cumsum,
    autocall_by_masks,
    autocall_backwards,
)
# fmt: off
EXOTICS = [
    Exotic("up-and-out", 12, 1, 100, 0.2, 0.05, UP,
           (4.260264, 0.08402886, -0.01280728, -24.10133), (5e-3, 2e-3, 3e-4, 0.15)),
    Exotic("near the barrier", 12, 1, 96, 0.25, 0.05, DOWN,
           (5.36007, 0.7456729, 0.04029527, 16.70609), (5e-3, 7e-4, 2e-4, 0.03)),
    Exotic("autocallable", 12, 3, 100, 0.25, 0.03, AUTOCALL,
           (96.64842, 0.404402, -0.0241188, -35.73723), (4e-3, 4e-4, 4e-5, 0.07)),
    Exotic("phoenix", 6, 3, 100, 0.3, 0.02, (phoenix_by_loop, phoenix_by_running_max),
           (93.8884, 0.4213754, -0.01670014, -54.94688), (1e-2, 2e-3, 1.5e-3, 0.15)),
    Exotic("down-and-out, 25 dates", 25, 0.5, 100, 0.2, 0.1, DOWN,
           (6.631558, 0.9291158, -0.01277241, 7.668731), (1e-2, 2e-3, 1e-3, 0.15)),
    Exotic("down-and-out, 125 dates", 125, 0.5, 100, 0.2, 0.1, DOWN,
           (6.168637, 0.9896348, -0.02077625, 3.406751), (1e-2, 1e-2, 5e-3, 0.5)),
]
# fmt: on


class Plain(NamedTuple):
    """One function on a measure, with no h."""

    name: str
    d: int
    measure: Callable
    g: Callable
    exact: Any
    abs_tol: Any
    standard_error: float = 0.0  # of `exact`

    def integrand(self, sampler):
        return qp.CustomFun(self.measure(sampler), self.g, dimension_indv=np.shape(self.exact))


def above(level, t):
    """The chance that the base market's price is above a level at the times `t`."""
    return special.ndtr((np.log(100 / level) + 0.03 * t) / (0.2 * np.sqrt(t)))


def equicorrelated(d, rho):
    return functools.partial(qp.Gaussian, covariance=rho + (1 - rho) * np.eye(d))


def given_factor(rho, chance):
    """The mean over their common factor of `chance`, which gets each normal's law given that."""
    x, w = special.roots_legendre(400)
    law = stats.norm(math.sqrt(rho) * 12 * x, math.sqrt(1 - rho))
    return float(12 * w @ (stats.norm.pdf(12 * x) * chance(law)))


def box(d, rho, low, high, rel_tol, spelling=0):
    spellings = (
        lambda x: ((x > low) & (x < high)).all(axis=-1),
        lambda x: (x.min(axis=1) >= low) * (x.max(axis=1) <= high),
        lambda x: 1.0 - np.any((x < low) | (x > high), axis=1),
    )
    exact = given_factor(rho, lambda law: (law.sf(low) - law.sf(high)) ** d)
    name = f"normals in ({low}, {high}), d={d}, correlation {rho}"
    return Plain(name, d, equicorrelated(d, rho), spellings[spelling], exact, rel_tol * exact)


_TENTHS, _THRESHOLDS = np.arange(1, 11) / 10, np.array([1, 1.5, 2, 2.5, 3])
# The price is S delta - K digital, as it is homogeneous in the spot and the strike.
ASIAN_DIGITAL = computed(16)[1] - computed(16)[0] / 100
ACCRUAL = Plain(
    "range accrual",
    10,
    paths,
    lambda s: ((s > 90) & (s < 110)).mean(axis=1),
    float((above(90, _TENTHS) - above(110, _TENTHS)).mean()),
    2e-5,
)
ASIAN_STEP = Plain(
    "a step in the Asian average",
    16,
    paths,
    lambda s: np.where(s.mean(axis=1) > 100, 2, 1),
    1 + ASIAN_DIGITAL * math.exp(0.05),
    2e-5,
)
THRESHOLDS = Plain(
    "five thresholds of one sum",
    4,
    qp.Uniform,
    lambda u: u.sum(axis=1) > _THRESHOLDS[:, None],
    # The law of Irwin and Hall.
    1 - sum((-1) ** k * math.comb(4, k) * (_THRESHOLDS - k).clip(0) ** 4 for k in range(4)) / 24,
    2e-5,
)
BOX = box(10, 0.4, -1, 1.5, 1e-5)
ORDER = Plain(
    "u1 < ... < u8", 8, qp.Uniform, lambda u: (np.diff(u) > 0).all(axis=1), 1 / 40320, 5e-3 / 40320
)
THREE_OF_TEN = Plain(
    "3 of 10 normals above 3.5",
    10,
    equicorrelated(10, 0.3),
    lambda x: (x > 3.5).sum(axis=1) >= 3,
    given_factor(0.3, lambda law: stats.binom.sf(2, 10, law.sf(3.5))),
    4e-8,
)
POLE = Plain(
    "abs(u1 - u2)^-0.5", 2, qp.Uniform, lambda u: abs(u[:, 0] - u[:, 1]) ** -0.5, 8 / 3, 1e-4
)
SETS = [ACCRUAL, ASIAN_STEP, THRESHOLDS, BOX, ORDER, THREE_OF_TEN, POLE]
BOXES = [
    BOX,
    box(10, 0.5, 0, np.inf, 1e-5),
    box(30, 0.4, -2, 2, 1e-4),
    box(30, 0.5, 0, np.inf, 1e-4),
    box(10, 0.4, 2.5, np.inf, 1e-4),
    box(30, 0.4, 1.5, 4, 1e-3),
]


def three_assets(sampler):
    """Logarithms of the prices over their spots, date by date, at 6 half-yearly dates."""
    t, vols = np.arange(1, 7) / 2, np.array([0.2, 0.25, 0.3])
    covariance = np.kron(np.minimum.outer(t, t), (0.5 + 0.5 * np.eye(3)) * np.outer(vols, vols))
    return qp.Gaussian(sampler, np.kron(t, 0.03 - vols**2 / 2), covariance)


def worst_of(x):
    t = np.arange(1, 7) / 2
    return autocall_by_argmax(100 * np.exp(x).reshape(-1, 6, 3).min(axis=2), t, np.exp(-0.03 * t))


def cliquet(s):
    returns = s / np.hstack([np.full((len(s), 1), 100), s[:, :-1]]) - 1
    return 100 * np.maximum(np.clip(returns, -0.03, 0.04).sum(axis=1), 0.02)


# Their values are from 2^25 points of qmcpy's DigitalNetB2, in 16 replications.
UNFAVOURABLE = [
    Plain("worst-of autocallable", 18, three_assets, worst_of, 84.4225, 3e-2, 1.6e-3),
    Plain(
        "lookback", 12, paths, lambda s: np.maximum(s.max(axis=1) - 100, 0), 16.56188, 3e-3, 1.1e-4
    ),
    Plain("cliquet", 12, paths, cliquet, 7.55565, 5e-3, 1.6e-4),
]
