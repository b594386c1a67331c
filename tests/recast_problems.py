"""Conditional means, and integrands with control variates, with values from elsewhere."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import qmcpy as qp
from scipy import special, stats

import qmcpy_singular as qs
from tests.reference import BASE


class Case(NamedTuple):
    name: str
    d: int
    integrand: Callable
    exact: float
    abs_tol: float
    controls: Callable = lambda sampler: {}  # the criterion's keywords


def beyond(sampler, level):
    """The mean of a normal, given that it is beyond a level."""
    return qs.SingularIntegrand(
        qp.Gaussian(sampler), lambda z: z[:, 0], lambda z: z[:, 0] - level, conditional=True
    )


def hazard(level):
    return stats.norm.pdf(level) / special.ndtr(-level)


def price(sampler, **terms):
    return qs.AsianPrice(sampler, **BASE, decomp_type="Cholesky", **terms)


def geometric(sampler):
    control = price(sampler, asian_mean="GEOMETRIC")
    return {"control_variates": control, "control_variate_means": control.get_exact_value()}


def half(sampler, level=0.5):
    return qp.CustomFun(qp.Uniform(sampler), lambda u: u.sum(axis=1) < 2 * level)


# The value is the preintegrated estimator's, to 1e-7.
GEOMETRIC = Case("Asian price, geometric control", 12, price, 6.156041, 3e-3, geometric)
SHORTFALL = Case(
    "a normal given that it is beyond 4, smoothed",
    1,
    lambda sampler: qs.Smoothed(beyond(sampler, 4)),
    hazard(4),
    2e-3,
)
RECAST = [
    GEOMETRIC,
    Case(
        "a control that is off on a mass of 2e-4",
        2,
        lambda sampler: half(sampler, 0.4999),
        2 * 0.4999**2,
        1e-4,
        lambda sampler: {"control_variates": half(sampler), "control_variate_means": 0.5},
    ),
    Case("a normal given that it is beyond 2", 2, lambda s: beyond(s, 2), hazard(2), 5e-3),
    Case(
        "a chance of 1e-3, given a half-plane",
        2,
        lambda sampler: qs.SingularIntegrand(
            qp.Gaussian(sampler), lambda z: z[:, 1] > 3.1, lambda z: z[:, 0], conditional=True
        ),
        special.ndtr(-3.1),
        2e-4,
    ),
    SHORTFALL,
    Case(
        "the slope of that in the level",
        1,
        lambda sampler: qs.Derivatives(sampler, beyond, at={"level": 4}, outputs="level"),
        np.array([hazard(4) * (hazard(4) - 4)]),
        0.1,
    ),
]
