"""Integrands with known integrals, for the coverage tests and the coverage benchmark."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gamma, ndtr, ndtri

import qmcpy_singular as qs
from tests.reference import BASE, CONTRACTS, computed


class Problem(NamedTuple):
    """g(u) 1{h(u) >= 0} on the unit cube."""

    name: str
    d: int
    g: Callable
    h: Callable | None
    exact: float
    abs_tol: float
    growth: float | None = None  # None leaves it to be estimated
    irregular_dimension: int | None = None

    def integrand(self, sampler):
        return qs.SingularIntegrand(
            sampler,
            self.g,
            self.h,
            growth=self.growth,
            irregular_dimension=self.irregular_dimension,
        )


def one(u):
    return np.ones(len(u))


def power(a):
    return lambda u: u[:, 0] ** -a


def triangle(u):
    return 1 - u[:, 0] - u[:, 1]


def normal(u):
    """One standard normal made from all the coordinates."""
    return ndtri(u).sum(axis=1) / math.sqrt(u.shape[1])


def above(level):
    return lambda u: normal(u) - level


def power_on_triangle(a, abs_tol, *declared):
    exact = 1 / (1 - a) - 1 / (2 - a)
    return Problem(f"u1^-{a} 1{{u1+u2<1}}", 2, power(a), triangle, exact, abs_tol, *declared)


def lognormal_tail(d, sigma, level, abs_tol, *declared):
    exact = math.exp(sigma**2 / 2) * ndtr(sigma - level)
    name = f"exp({sigma} z) 1{{z>{level}}}, d={d}"
    g = lambda u: np.exp(sigma * normal(u))  # noqa: E731
    return Problem(name, d, g, above(level), exact, abs_tol, *declared)


def step(at, abs_tol, *declared):
    return Problem(f"1{{u1>{at:.6g}}}", 1, one, lambda u: u[:, 0] - at, 1 - at, abs_tol, *declared)


# The five on which qmcpy's criteria make false claims, with their regularity declared.
HEADLINE = [
    step(0.4999, 2e-5, 0, 1),
    Problem(
        "1000 1{z>3.8}, d=2", 2, lambda u: 1000 * one(u), above(3.8), 1000 * ndtr(-3.8), 1e-2, 0, 2
    ),
    power_on_triangle(0.4, 5e-3, 0.4, 2),
    power_on_triangle(0.6, 5e-2, 0.6, 2),
    lognormal_tail(4, 1, 1, 5e-3, 0, 4),
]
# The median sample count that each may take: twice that of the rule's prototype.
HEADLINE_BUDGETS = [2**20, 2**22, 2**18, 2**20, 2**18]

# Nothing is declared for these. Each is aimed at one way in which a rule can be fooled.
WIDER = [
    step(63 / 64 - 4e-4, 3e-4),  # a low variance, and replications that agree by chance
    step(1 - 3e-5, 2e-5),  # a handful of hits
    power_on_triangle(0.25, 2e-3),
    power_on_triangle(0.5, 3e-2),
    power_on_triangle(0.75, 1.5),
    Problem("(1-u1)^-0.5, d=1", 1, lambda u: (1 - u[:, 0]) ** -0.5, None, 2, 2e-2),
    Problem("u1^-0.85, d=1", 1, power(0.85), None, 1 / 0.15, 4),
    Problem("(u1 u2 u3)^-0.3", 3, lambda u: u.prod(axis=1) ** -0.3, None, 0.7**-3, 2e-2),
    Problem("(u1 u2 u3)^-0.6", 3, lambda u: u.prod(axis=1) ** -0.6, None, 0.4**-3, 2),
    Problem("sum of u^-0.5, d=10", 10, lambda u: (u**-0.5).sum(axis=1), None, 20, 0.2),
    Problem("(u1+u2)^-1.2", 2, lambda u: u.sum(axis=1) ** -1.2, None, (2 - 2**0.8) / 0.16, 1e-1),
    Problem("log(u1)^2 1{u1+u2<1}", 2, lambda u: np.log(u[:, 0]) ** 2, triangle, 1.75, 5e-3),
    Problem(
        "ball, d=6",
        6,
        one,
        lambda u: 0.25 - ((u - 0.5) ** 2).sum(axis=1),
        math.pi**3 / gamma(4) / 2**6,
        1e-3,
    ),
    Problem("simplex, d=7", 7, one, lambda u: 1 - u.sum(axis=1), 1 / 5040, 5e-5),
    Problem("box, d=3", 3, one, lambda u: (0.2501 - u).min(axis=1), 0.2501**3, 2e-5),
    Problem(
        "(z-4)+, d=3",  # a few hits of very uneven size
        3,
        lambda u: normal(u) - 4,
        above(4),
        math.exp(-8) / math.sqrt(2 * math.pi) - 4 * ndtr(-4),
        4e-6,
    ),
    lognormal_tail(8, 2, 0, 5e-1),
    lognormal_tail(2, 1, 3, 2e-3),
]

# Tails heavier than the last steps of a walk to the boundary show.
HEAVY = [
    Problem(
        "clip(u1, 1e-10)^-0.7 1{u1+u2<1}",
        2,
        lambda u: np.clip(u[:, 0], 1e-10, 1) ** -0.7,
        triangle,
        1 / 0.3 - 1 / 1.3 - 1e-3 * (1 / 0.3 - 1),
        0.2,
    ),
    Problem(
        "1 / |x-y|^2, d=6",
        6,
        lambda u: 1 / ((u[:, :3] - u[:, 3:]) ** 2).sum(axis=1),
        None,
        5.633715,  # as the integral over t > 0 of (E exp(-t (x - y)^2))^3, by quadrature
        0.5,
    ),
]


class Asian(NamedTuple):
    """The six outputs of an option, each with a tolerance of its own."""

    name: str
    changes: dict
    preintegrate: bool
    abs_tol: np.ndarray
    d: int = 12

    @property
    def standard_error(self):
        """Four of these cover the rounding of the reference's ninth digit."""
        return 2e-9 * np.abs(self.exact)

    @property
    def exact(self):
        return np.array(computed(self.d, **self.changes))

    def integrand(self, sampler):
        return qs.AsianGreeks(sampler, **BASE | self.changes, preintegrate=self.preintegrate)


FAR = {"strike_price": 170}  # exercised on one path in 30,000
FAR_VALUES = np.array(computed(12, **FAR))
# The reference values have nine digits, which limits how tight a tolerance can be checked.
ASIANS = [
    Asian("Greeks at the money", {}, False, np.array([1e-3, 5e-4, 5e-4, 2e-2, 1e-3, 1e-2]), 16),
    Asian("Greeks, K=170", FAR, False, 0.9 * FAR_VALUES),
    Asian("preintegrated, at the money", {}, True, np.array([2, 1, 1, 10, 4, 40]) * 1e-6, 16),
    Asian("preintegrated, K=170", FAR, True, 1e-4 * FAR_VALUES),
    Asian("preintegrated digital", {"payoff": "DIGITAL"}, True, np.full(6, 1e-6)),
]


class Traded(NamedTuple):
    """The price of a contract of contracts.json, to at least ten of its own standard errors."""

    name: str
    abs_tol: float
    preintegrate: bool = True

    @property
    def d(self):
        return CONTRACTS[self.name].d

    @property
    def exact(self):
        return CONTRACTS[self.name].price

    @property
    def standard_error(self):
        return CONTRACTS[self.name].standard_error

    def integrand(self, sampler):
        return CONTRACTS[self.name].integrand(sampler, preintegrate=self.preintegrate)


TRADED = [
    Traded("basket-1", 1e-3),
    Traded("basket-7", 1e-2),
    Traded("basket-9", 3e-5),
    Traded("spread-6", 2e-6),
    Traded("spread-9", 1e-3),
    Traded("asian_basket-3", 1e-3),
    Traded("floating_strike_asian-7", 3e-4),
    Traded("term_structure_asian-8", 3e-4),
    Traded("spread-3", 3e-3, preintegrate=False),
    Traded("floating_strike_asian-3", 2e-3, preintegrate=False),
]

# The rows of the coverage benchmark.
BENCHMARK = HEADLINE + WIDER + HEAVY + ASIANS + TRADED
