"""Derivatives with values from elsewhere, and some that are built to fool `Derivatives`."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import qmcpy as qp
from scipy import integrate, special, stats

import qmcpy_singular as qs
from tests.payoffs import ASIAN_DIGITAL, EXOTICS, paths
from tests.reference import computed
from tests.surface_foolers import hidden_step

ndtr, pdf = special.ndtr, stats.norm.pdf
DISCOUNT = math.exp(-0.05)


class Greeks(NamedTuple):
    name: str
    d: int
    build: Callable
    at: dict
    outputs: tuple
    exact: Any
    abs_tol: Any
    standard_error: Any = 0.0  # of `exact`

    def integrand(self, sampler):
        return qs.Derivatives(sampler, self.build, at=self.at, outputs=self.outputs)


def of_exotic(exotic, outputs=4):
    at, asked = {"spot": exotic.spot, "vol": exotic.vol}, ("value", "spot", ("spot", "spot"), "vol")
    known = (np.array(x[:outputs]) for x in (exotic.values, exotic.tolerances))
    return Greeks(exotic.name, exotic.d, exotic.integrand, at, asked[:outputs], *known)


def digital_asian(sampler, spot):
    return qp.CustomFun(paths(sampler, spot), lambda s: DISCOUNT * (s.mean(axis=-1) > 100))


def asian_call(sampler, spot, vol):
    return qp.CustomFun(
        paths(sampler, spot, vol), lambda s: DISCOUNT * np.maximum(s.mean(axis=-1) - 100, 0)
    )


def failure(sampler, mean, spread, threshold):
    """A load, less a strength, beyond a threshold."""
    inputs = qp.Gaussian(sampler, [mean, 10, 0], [spread**2, 0.36, 0.64])
    return qp.CustomFun(inputs, lambda x: x[:, 0] - x[:, 1] + x[:, 2] > threshold)


def papers(sampler, s, a):
    return qs.SingularIntegrand(sampler, lambda u: u[:, 0] ** -a, lambda u: s - u.sum(axis=1))


def heston_digital(sampler, spot, steps=8):
    """Euler steps in the logarithm, with the variance truncated at 0."""

    def payoff(z):
        x, variance, dt = np.log(spot), 0.04, 1 / steps
        for k in range(steps):
            root = np.sqrt(np.maximum(variance, 0) * dt)
            x = x + 0.05 * dt - root**2 / 2 + root * (-0.6 * z[:, k] + 0.8 * z[:, steps + k])
            variance = variance + 2 * (0.04 * dt - root**2) + 0.3 * root * z[:, k]
        return DISCOUNT * (x > np.log(100))

    return qp.CustomFun(qp.Gaussian(sampler), payoff)


def heston_by_conditioning(z, steps=8):
    """Delta and gamma given the variance's normals `z`, under which the logarithm is normal."""
    mean, spread, variance, dt = 0.0, 0.0, np.full(len(z), 0.04), 1 / steps
    for k in range(steps):
        root = np.sqrt(np.maximum(variance, 0) * dt)
        mean, spread = (
            mean + 0.05 * dt - root**2 / 2 - 0.6 * root * z[:, k],
            spread + 0.64 * root**2,
        )
        variance = variance + 2 * (0.04 * dt - root**2) + 0.3 * root * z[:, k]
    score = mean / np.sqrt(spread)
    slope = DISCOUNT * pdf(score) / np.sqrt(spread)
    return np.array([slope / 100, -slope * (score / np.sqrt(spread) + 1) / 100**2])


_BETA, _SPREAD = 4.526, math.sqrt(1.25)
_DENSITY = pdf(_BETA) / _SPREAD
_FAILURE = np.array([ndtr(-_BETA), _DENSITY, _DENSITY * _BETA * 0.5 / _SPREAD, -_DENSITY])
_VOLUME = 0.8**1.6 / (0.6 * 1.6)
_SECOND = ("spot", ("spot", "spot"))
DIGITAL = Greeks(
    "digital Asian",
    16,
    digital_asian,
    {"spot": 100},
    ("value", *_SECOND),
    np.array([ASIAN_DIGITAL, 0.03103483, -0.00064220]),  # quoted, from another implementation
    np.array([1e-4, 1e-6, 1e-6]),
)
CALL = Greeks(
    "Asian call",
    16,
    asian_call,
    {"spot": 100, "vol": 0.2},
    ("value", *_SECOND, "vol"),
    np.array(computed(16))[[0, 1, 2, 5]],
    np.array([1e-3, 1e-4, 1e-5, 1e-2]),
)
FAILURE = Greeks(
    "a failure probability of 3e-6",
    3,
    failure,
    {"mean": 4, "spread": 0.5, "threshold": _BETA * _SPREAD - 6},
    ("value", "mean", "spread", "threshold"),
    _FAILURE,
    np.abs(_FAILURE) / 100,
)
PAPERS = Greeks(
    "u1^-a on u1 + u2 < s",
    2,
    papers,
    {"s": 0.8, "a": 0.4},
    ("value", "s", "a"),
    _VOLUME * np.array([1, 1.6 / 0.8, 1 / 0.6 + 1 / 1.6 - math.log(0.8)]),
    1e-4,
)
HESTON = Greeks(
    "Heston digital",
    16,
    heston_digital,
    {"spot": 100},
    _SECOND,
    np.array(
        [0.01782504, -0.00068016]
    ),  # `heston_by_conditioning` on 2^24 points of SciPy's Sobol', in 16 scrambles
    np.array([2e-5, 5e-6]),
    np.array([1.1e-7, 2e-8]),
)
ROWS = [
    *map(of_exotic, EXOTICS[:4]),
    of_exotic(EXOTICS[4], 3),
    DIGITAL,
    CALL,
    FAILURE,
    PAPERS,
    HESTON,
]


def tail(sampler, mean=0.0, spread=1.0, level=0.0):
    return qp.CustomFun(qp.Gaussian(sampler), lambda z: mean + spread * z[:, 0] > level)


def _of_tail(name, scale, at):
    """In the first of `at`, which is the mean. Its deviation is `scale`."""
    score = (at["mean"] - at["level"]) / scale
    exact = pdf(score) * np.array([1 / scale, -score / scale**2])
    build = functools.partial(tail, spread=scale)
    return Greeks(name, 2, build, at, ("mean", ("mean", "mean")), exact, np.abs(exact) / 1000)


def barrier_today(sampler, spot):
    """A digital that is knocked out today or at maturity."""
    return qp.CustomFun(paths(sampler, spot), lambda s: (spot > 95) * (s[:, -1] > 95))


def both_above(sampler, rho):
    if abs(rho) > 1:
        raise ValueError("a correlation is at most 1")
    rest = math.sqrt(1 - rho * rho)
    return qp.CustomFun(
        qp.Gaussian(sampler), lambda z: (z[:, 0] > 1) * (1 + (rho * z[:, 0] + rest * z[:, 1]) ** 3)
    )


def exchangeable(sampler, rho):
    """Its eigenvalues are equal at 0, and their order changes there."""
    normals = qp.Gaussian(sampler, covariance=rho + (1 - rho) * np.eye(3))
    return qp.CustomFun(normals, lambda x: (x > 0).all(axis=1))


def hidden(sampler, level):
    return qp.CustomFun(
        qp.Gaussian(sampler), lambda z: 1 + (z[:, 0] > level) + hidden_step(z[:, 1], 2 * level) / 4
    )


def hidden_kink(sampler, strike):
    return qp.CustomFun(
        qp.Gaussian(sampler),
        lambda z: (z[:, 0] > strike) + np.maximum(np.asarray(z[:, 1]) - 2 * strike, 0),
    )


def counts(sampler, chance, level):
    return qp.CustomFun(qp.SciPyWrapper(sampler, stats.geom(chance)), lambda k: k[:, 0] > level)


_HAIR = (math.log(95.001 / 95) + 0.03) / 0.2
_HAIR_DELTA = pdf(_HAIR) / (0.2 * 95.001)
FOOLING = [
    Greeks(
        "a spot a hair from its barrier",
        1,
        barrier_today,
        {"spot": 95.001},
        _SECOND,
        _HAIR_DELTA * np.array([1, -(_HAIR / 0.2 + 1) / 95.001]),
        np.array([1e-4, 1e-2]),
    ),
    _of_tail("a parameter of 1e-6, on that scale", 1e-6, {"mean": 1e-6, "level": 5e-7}),
    _of_tail("a parameter of 1e-6, on a scale of 1", 1, {"mean": 1e-6, "level": 0.5}),
    _of_tail("a parameter of 1e6, on that scale", 1e6, {"mean": 1e6, "level": 5e5}),
    _of_tail("a parameter of 1e6, on a scale of 100", 100, {"mean": 1e6, "level": 1e6 + 50}),
    _of_tail("a parameter of 0, on a scale of 1e-4", 1e-4, {"mean": 0, "level": 5e-5}),
    # Given z, the cube has the mean rho^3 z^3 + 3 rho (1 - rho^2) z.
    Greeks("a correlation of 1", 2, both_above, {"rho": 1}, ("rho",), [3 * pdf(1)], 1e-2),
    Greeks("factors that flip", 3, exchangeable, {"rho": 0}, ("rho",), [3 / (4 * math.pi)], 1e-4),
    Greeks(
        "a derivative of 0",
        2,
        tail,
        {"mean": 0, "spread": 2},
        ("spread", ("mean", "mean")),
        np.zeros(2),
        1e-5,
    ),
    Greeks(
        "an untraced jump",
        2,
        hidden,
        {"level": 1},
        ("level", ("level", "level")),
        np.array([-pdf(1) - pdf(2) / 2, pdf(1) + 2 * pdf(2)]),
        np.array([2e-3, 3e-2]),
    ),
    Greeks(
        "an untraced kink",
        2,
        hidden_kink,
        {"strike": 1.4},
        ("strike", ("strike", "strike")),
        np.array([-pdf(1.4) - 2 * ndtr(-2.8), 1.4 * pdf(1.4) + 4 * pdf(2.8)]),
        np.array([3e-4, 5e-3]),
    ),
    Greeks(
        "a discrete measure",
        1,
        counts,
        {"chance": 0.3, "level": 2.01},
        ("chance", "level"),
        np.array([-2 * 0.7, 0]),
        np.array([1e-3, 2e-2]),
    ),
]


# Integrals with a feature that is far narrower than the parameter's size suggests.


def on_normal(function):
    """A `build` for a function of one standard normal and one parameter, x."""
    return lambda sampler, x: qp.CustomFun(qp.Gaussian(sampler), lambda z: function(z[:, 0], x))


def on_cube(function):
    return lambda sampler, x: qp.CustomFun(qp.Uniform(sampler), lambda u: function(u, x))


def _in_x(name, d, build, x, order, exact, rel_tol):
    output = "x" if order == 1 else ("x", "x")
    return Greeks(name, d, build, {"x": x}, (output,), np.array([exact]), rel_tol * abs(exact))


def _biweight(r, c=4.685):
    return r * (1 - (r / c) ** 2) ** 2 * (np.abs(r) < c)


def _biweight_slope():
    """By Stein's identity, the mean of psi' is that of z psi."""
    return integrate.quad(lambda z: z * _biweight(z) * pdf(z), -4.685, 4.685)[0]


def pressure(sampler, x):
    readings = qp.Gaussian(sampler, 101325, 50**2)
    return qp.CustomFun(readings, lambda p: _biweight((p[:, 0] - x) / 50))


def knock_out(sampler, spot=100, strike=100, low=0, high=np.inf, rebate=0):
    def payoff(s):
        alive = (s.min(axis=1) > low) & (s.max(axis=1) < high)
        return DISCOUNT * np.where(alive, np.maximum(s[:, -1] - strike, 0), rebate)

    return qp.CustomFun(paths(sampler, spot), payoff)


def _surviving_density(s, spot=100, low=20, high=500):
    """The discounted density of the last of four prices, on paths that stayed in the corridor."""
    nodes, weights = special.roots_legendre(200)
    half = math.log(high / low) / 2
    x, mass, grid = np.log([spot]), np.array([DISCOUNT]), math.log(low) + half * (nodes + 1)
    for _ in range(3):
        x, mass = grid, half * weights * (pdf(grid[:, None] - x, 0.03 / 4, 0.1) @ mass)
    return pdf(np.log(s)[..., None] - x, 0.03 / 4, 0.1) @ mass / s


def _knock_out_mean(function, spot=100, low=20, high=500):
    nodes, weights = special.roots_legendre(200)
    s = low + (high - low) * (nodes + 1) / 2
    return (high - low) / 2 * weights @ (function(s) * _surviving_density(s, spot, low, high))


def _barrier_curvature():
    prices = [_knock_out_mean(lambda s: s - 89.9, low=90 + h) for h in (-0.01, 0, 0.01)]
    return np.diff(prices, 2)[0] / 0.01**2


def between(sampler, x):
    return qp.CustomFun(paths(sampler), lambda s: (s[:, -1] > 100) & (s[:, -1] < x))


def three_above(sampler, a, b):
    correlations = np.array([[1, a, b], [a, 1, 0], [b, 0, 1]])
    factor = np.linalg.cholesky(correlations)
    return qp.CustomFun(
        qp.Gaussian(sampler), lambda z: (z @ factor.T > 0).all(axis=1) * (1 + a * b)
    )


_TERMINAL = stats.lognorm(0.2, scale=100 * math.exp(0.03))
_ORTHANT, _ORTHANT_SLOPE = 1 / 8 + math.asin(0.69) / (2 * math.pi), (1 - 0.69**2) ** -0.5
NARROW = [
    _in_x(
        "a yearly cycle at 2026.1",
        1,
        on_normal(lambda z, x: 420 + (2.4 + 0.2 * z) * (x - 2024) + 3 * np.sin(2 * np.pi * x)),
        2026.1,
        1,
        2.4 + 6 * np.pi * np.cos(0.2 * np.pi),
        1e-4,
    ),
    _in_x("a biweight at 101325", 1, pressure, 101325, 1, -_biweight_slope() / 50, 1e-3),
    _in_x(
        "a strike 0.25 from a barrier",
        4,
        lambda sampler, x: knock_out(sampler, strike=x, low=90),
        90.25,
        2,
        _surviving_density(np.array(90.25), low=90),
        1e-2,
    ),
    _in_x(
        "a barrier 0.1 from a strike",
        4,
        lambda sampler, x: knock_out(sampler, strike=89.9, low=x),
        90,
        2,
        _barrier_curvature(),
        1e-2,
    ),
    _in_x("a corridor of 0.05", 1, between, 100.05, 1, _TERMINAL.pdf(100.05), 1e-2),
    Greeks(
        "two correlations near their limit",
        3,
        three_above,
        {"a": 0.69, "b": 0.69},
        (("a", "b"),),
        np.array([_ORTHANT + 0.69 * _ORTHANT_SLOPE / (2 * math.pi)]),
        5e-3,
    ),
]


def steep_power(sampler, x):
    return qp.CustomFun(qp.Lebesgue(qp.Uniform(sampler, 0, x)), lambda t: t[:, 0] ** -0.95)


# These may end unmet or be refused, since the next derivative does not exist or is enormous.
EDGES = [
    _in_x("the peak of a triangle", 2, on_cube(lambda u, x: u.sum(axis=1) <= x), 1, 1, 1, 1e-4),
    _in_x(
        "the peak of u1 + u2^2", 2, on_cube(lambda u, x: u[:, 0] + u[:, 1] ** 2 <= x), 1, 1, 1, 1e-4
    ),
    _in_x("t^-0.95 up to 5e-4", 1, steep_power, 5e-4, 1, 5e-4**-0.95, 1e-2),
]


def _under_a_jump(name, feature, slope):
    def build(sampler, x):
        return qp.CustomFun(
            qp.Gaussian(sampler), lambda z: ((np.asarray(z) ** 2).sum(axis=1) < x) + feature(x)
        )

    return _in_x(name, 12, build, 10, 1, stats.chi2.pdf(10, 12) + slope, 3e-2)


# A curved jump that cannot be traced calls for a long step, which would pass over these features.
UNDER_A_JUMP = [
    _under_a_jump("a bend under a jump", lambda x: np.tanh(20 * (x - 10)) / 500, 0.04),
    _under_a_jump("a kink under a jump", lambda x: abs(x - 10.1) / 50, -0.02),
    _under_a_jump("a cycle under a jump", lambda x: np.sin(1000 * x) / 1e5, np.cos(1e4) / 100),
]


# Derivatives whose bounds were once far wider than their errors.


def shortfall(sampler, x):
    normal = qp.Gaussian(sampler, covariance=x**2)
    return qs.SingularIntegrand(
        normal, lambda t: t[:, 0], lambda t: t[:, 0] - 3.7, conditional=True
    )


def far_call(sampler, spot, vol):
    return qp.CustomFun(
        paths(sampler, spot, vol), lambda s: DISCOUNT * np.maximum(s[:, -1] - 250, 0)
    )


def _rebate_delta():
    alive = [_knock_out_mean(np.ones_like, spot=100 + h, high=130) for h in (-0.01, 0.01)]
    return -np.diff(alive)[0] / 0.02


_HAZARD = pdf(3.7) / ndtr(-3.7)
_D1 = (math.log(100 / 250) + 0.07) / 0.2
_FAR = np.array([ndtr(_D1), pdf(_D1) / 20, 100 * pdf(_D1)])
_MARKET = {"spot": 100, "vol": 0.2}
TIGHT = [
    _in_x("a mean beyond 3.7", 1, shortfall, 1, 1, _HAZARD * (1 - 3.7 * (_HAZARD - 3.7)), 1e-2),
    Greeks(
        "a rebate of 0",
        4,
        lambda sampler, rebate, spot: knock_out(sampler, spot, high=130, rebate=rebate),
        {"rebate": 0, "spot": 100},
        (("rebate", "spot"),),
        np.array([_rebate_delta()]),
        _rebate_delta() / 100,
    ),
    Greeks("a far call's gamma", 1, far_call, _MARKET, _SECOND[1:], _FAR[1:2], _FAR[1:2] / 100),
    Greeks("it with delta and vega", 1, far_call, _MARKET, (*_SECOND, "vol"), _FAR, _FAR / 100),
    Greeks(
        "u1^-0.3 on u1 + u2 < s",
        2,
        functools.partial(papers, a=0.3),
        {"s": 0.8},
        ("s", ("s", "s")),
        np.array([0.8**0.7 / 0.7, 0.8**-0.3]),
        np.array([1e-4, 1e-3]),
    ),
]
