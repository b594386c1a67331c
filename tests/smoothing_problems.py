"""Integrands with known integrals on which `Smoothed` is measured, and others built to fool it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import qmcpy as qp
from scipy import integrate, special

import qmcpy_singular as qs
from tests.problems import WIDER, Problem, normal, one, power, power_on_triangle, triangle
from tests.reference import computed

DISCOUNT = math.exp(-0.05)


class OnPaths(NamedTuple):
    """A payoff written by hand on qmcpy's geometric Brownian motion, in the base market."""

    name: str
    d: int
    g: Callable
    h: Callable
    exact: float
    abs_tol: float
    decomp_type: str = "PCA"

    def integrand(self, sampler):
        paths = qp.GeometricBrownianMotion(sampler, 1, 100, 0.05, 0.04, self.decomp_type)
        return qs.SingularIntegrand(paths, self.g, self.h)


def in_the_money(s):
    return s.mean(axis=1) - 100


def up_and_out_price(barrier=130, dates=12, rate=0.05):
    """By carrying the density of the log-price from date to date, on Gauss-Legendre nodes."""
    drift, deviation = (rate - 0.02) / dates, 0.2 / math.sqrt(dates)

    def nodes(low, high):
        x, w = special.roots_legendre(400)
        return low + (high - low) * (x + 1) / 2, w * (high - low) / 2

    x, mass = np.zeros(1), np.ones(1)
    for date in range(1, dates + 1):
        y, w = nodes(0 if date == dates else -2, math.log(barrier / 100))
        kernel = np.exp(-(((y[:, None] - x - drift) / deviation) ** 2) / 2)
        x, mass = y, w * (kernel @ mass) / (deviation * math.sqrt(2 * math.pi))
    return math.exp(-rate) * mass @ (100 * np.exp(x) - 100)


def wider(name, abs_tol):
    return next(p for p in WIDER if p.name == name)._replace(abs_tol=abs_tol)


_CUBE_FACTOR = integrate.quad(lambda u: math.exp(u / 3), 0, 1, weight="alg", wvar=(-0.6, 0))[0]
_, DELTA, GAMMA, *_ = computed(16)

TARGETS = [
    power_on_triangle(0.4, 1e-6),
    power_on_triangle(0.6, 1e-6),
    Problem(
        "(u1 u2 u3)^-0.6 exp(mean u)",
        3,
        lambda u: u.prod(axis=1) ** -0.6 * np.exp(u.mean(axis=1)),
        None,
        _CUBE_FACTOR**3,
        1e-5,
    ),
    wider("(u1+u2)^-1.2", 1e-4),
    Problem("log(u) / sqrt(u)", 1, lambda u: np.log(u[:, 0]) / np.sqrt(u[:, 0]), None, -4, 1e-5),
    Problem(
        "u^-0.5 (1-u)^-0.3",
        1,
        lambda u: u[:, 0] ** -0.5 * (1 - u[:, 0]) ** -0.3,
        None,
        special.beta(0.5, 0.7),
        1e-5,
    ),
    *(
        OnPaths(f"Asian {name}, {way}", 16, g, in_the_money, exact, 3e-5, way)
        # The price is S delta - K digital, as it is homogeneous in the spot and the strike.
        for name, g, exact in [
            ("delta", lambda s: DISCOUNT * s.mean(axis=1) / 100, DELTA),
            ("digital", lambda s: DISCOUNT, DELTA - computed(16)[0] / 100),
        ]
        for way in ("PCA", "Cholesky")
    ),
    wider("simplex, d=7", 1e-3 / 5040),
    wider("ball, d=6", 1e-4),
    OnPaths(
        "up-and-out call",
        12,
        lambda s: DISCOUNT * (s[:, -1] - 100),
        lambda s: np.minimum(s[:, -1] - 100, 130 - s.max(axis=1)),
        up_and_out_price(),
        2e-3,
    ),
]


def slab(width, boolean=False):
    """The triangle, and a thin slanted strip beside it."""

    def h(u):
        level = np.maximum(
            0.5 - u.sum(axis=1), width / 2 - np.abs(u[:, 0] - 0.7137 - 0.1 * u[:, 1])
        )
        return level >= 0 if boolean else level

    return Problem(
        f"a strip of width {width:g}{', boolean' * boolean}", 2, one, h, 0.125 + width, width / 5
    )


def disc(u, radius):
    return radius**2 - ((u - [0.31, 0.43]) ** 2).sum(axis=1)


FOOLING = [
    Problem(
        "sin(40 pi (u1+u2)) > 0.5",
        2,
        one,
        lambda u: np.sin(40 * np.pi * u.sum(axis=1)) - 0.5,
        1 / 3,
        1e-4,
    ),
    Problem(
        "sin(256 pi u) > 0.5", 1, one, lambda u: np.sin(256 * np.pi * u[:, 0]) - 0.5, 1 / 3, 1e-4
    ),
    slab(1e-3),
    slab(1e-5),
    slab(1e-3, boolean=True),
    slab(1e-4, boolean=True),
    Problem("tangent to a disc", 2, one, lambda u: disc(u, 0.3), 0.09 * np.pi, 1e-6),
    Problem(
        "tangent to two discs",
        2,
        one,
        lambda u: np.maximum(disc(u, 0.3), disc(u - 0.5, 0.02)),
        0.0904 * np.pi,
        1e-5,
    ),
    Problem(
        "an h that jumps",
        2,
        power(0.3),
        lambda u: triangle(u) + np.where(triangle(u) > 0, 1e6, -0.1),
        1 / 0.7 - 1 / 1.7,
        1e-6,
    ),
    Problem(
        "an h that is flat at its root", 2, one, lambda u: (triangle(u) - 0.1) ** 9, 0.405, 1e-6
    ),
    Problem(
        "an h that is 0 on its set", 2, one, lambda u: np.minimum(triangle(u) - 0.1, 0), 0.405, 1e-6
    ),
    Problem("a boolean h", 2, power(0.4), lambda u: u.sum(axis=1) < 1, 1 / 0.6 - 1 / 1.6, 1e-6),
    Problem("a step in g at 0.4999", 1, lambda u: u[:, 0] + (u[:, 0] > 0.4999), None, 1.0001, 2e-5),
    Problem(
        "a small step in g",
        2,
        lambda u: 1 + 1e-2 * (u[:, 0] > 0.4999),
        triangle,
        0.5 + 5e-3 * 0.5001**2,
        2e-7,
    ),
    Problem(
        "a small disc in g",
        2,
        lambda u: 1.0 + (disc(u, 0.01) > 0),
        triangle,
        0.5 + 1e-4 * np.pi,
        5e-5,
    ),
    Problem(
        "a clipped power",
        1,
        lambda u: np.clip(u[:, 0], 1e-10, 1) ** -0.7,
        None,
        1 / 0.3 - 7e-3 / 3,
        1e-4,
    ),
    Problem("(1-u)^-0.8", 1, lambda u: (1 - u[:, 0]) ** -0.8, None, 5, 1e-4),
    Problem(
        "(1-u)^-0.8, cut off by 1e-17",
        1,
        lambda u: (1 - u[:, 0] + 1e-17) ** -0.8,
        None,
        5 - 5 * 1e-17**0.2,
        1e-3,
    ),
    Problem(
        "a rare event on a slope",
        2,
        lambda u: u[:, 0] + 1000 * (normal(u) > 4.2),
        None,
        0.5 + 1000 * special.ndtr(-4.2),
        3e-3,
    ),
]

# Smooth integrands: (how to make one on a sampler, d, abs_tol).
SMOOTH = {
    "exp": (lambda s: qp.CustomFun(qp.Uniform(s), lambda u: np.exp(u.sum(axis=-1))), 2, 1e-6),
    "Keister": (qp.Keister, 3, 1e-3),
    "Genz": (qp.Genz, 3, 1e-6),
}
