"""Plain functions built to fool the search for surfaces, and the rotation.

Each exact value is a closed form, a sum or a one-dimensional quadrature.
"""

import math

import numpy as np
import qmcpy as qp
from scipy import integrate, special

from tests.payoffs import Plain

ndtr = special.ndtr


def _nearly_flat(bend):
    def chance(y):
        return ndtr(0.5 + bend * y * y) * math.exp(-y * y / 2) / math.sqrt(2 * math.pi)

    return Plain(
        f"a plane bent by {bend:g}",
        3,
        qp.Gaussian,
        lambda z: (z[:, 0] < 0.5 + bend * z[:, 1] ** 2) & (z[:, 2] < 1),
        integrate.quad(chance, -12, 12, epsabs=1e-13)[0] * ndtr(1),
        max(bend / 10, 1e-7),
    )


def hidden_step(x, level):
    """A comparison that tracing cannot see, as one in compiled code would be."""
    return np.asarray(x) > level


def _nearly_flat_untraced(bend):
    """Both the surface and its bend are oblique to the axes."""

    def step(z):
        across, along = z.sum(axis=1) / 2, (z[:, 0] - z[:, 1]) / math.sqrt(2)
        return 1.0 + hidden_step(across - bend * along**2, 0.5)

    def chance(y):
        return ndtr(-0.5 - bend * y * y) * math.exp(-y * y / 2) / math.sqrt(2 * math.pi)

    exact = 1 + integrate.quad(chance, -12, 12, epsabs=1e-14)[0]
    # Taking the surface for its tangent plane would be wrong by a third of the bend, and would
    # seem to meet this tolerance. An honest run seldom does.
    return Plain(f"an untraced plane bent by {bend:g}", 4, qp.Gaussian, step, exact, bend / 10)


def _rounded_call(tick):
    """A call on a price that is quoted in whole ticks. Each tick above the strike is a digital."""

    def call(z):
        price = np.asarray(100 * np.exp(0.1 * z.sum(axis=1)))
        return np.maximum(tick * np.floor(price / tick) - 100, 0)

    levels = 100 + tick * np.arange(1, 900 / tick)
    exact = tick * ndtr(np.log(100 / levels) / 0.2).sum()
    return Plain(f"a price rounded down to {tick:g}", 4, qp.Gaussian, call, exact, 1e-2)


def _rare_direction(name, effect, mean_effect, abs_tol):
    """A smooth function of one direction, and another direction that counts on one point in 700."""

    def function(z):
        usual, rare = z[:, :8].sum(axis=1) / 8**0.5, z[:, 8:].sum(axis=1) / 8**0.5
        return np.exp(usual / 2) + effect(np.asarray(usual), rare)

    return Plain(name, 16, qp.Gaussian, function, math.exp(1 / 8) + mean_effect, abs_tol)


def edits(z):
    z[:, 0] -= 1
    z *= z > 0
    return (z[:, 0] > 0) * (z[:, 1] > 0.5)


def skips(z):
    """Which comparisons it makes depends on the batch."""
    value = 1.0 * (z[:, 0] > 0)
    if (z[:, 1] > 3).any():
        value = value + (z[:, 1] > 3)
    return value * (z[:, 2] > -1)


_BINS = np.array([-1.0, 0.3, 2.0])
FOOLERS = [
    _nearly_flat(1e-3),
    _nearly_flat(1e-6),
    Plain(
        "a facet with a mass of 1e-4",
        4,
        qp.Gaussian,
        lambda z: (z - [0, 0.5, 1, 3.7]).max(axis=1) < 0,
        float(ndtr([0, 0.5, 1, 3.7]).prod()),
        1e-5,
    ),
    Plain(
        "a dead side that is not",
        3,
        qp.Gaussian,
        lambda z: (z[:, :2] > 0).all(axis=1) + 1.0 * ((z[:, 0] < -1) & (z[:, 2] > 3)),
        0.25 + ndtr(-1) * ndtr(-3),
        5e-5,
    ),
    Plain(
        "a dead side that is not, untraced",
        3,
        qp.Gaussian,
        lambda z: (z[:, :2] > 0).all(axis=1) + 1.0 * (z[:, 0] < 0) * hidden_step(z[:, 2], 3.3),
        0.25 + ndtr(-3.3) / 2,
        1e-4,
    ),
    Plain(
        "a rare box, and a rarer one untraced",
        3,
        qp.Gaussian,
        lambda z: (z > 2).all(axis=1) | hidden_step(-z[:, 0], 4.6),
        ndtr(-2) ** 3 + ndtr(-4.6),
        1e-7,
    ),
    Plain(
        "an untraced jump beside a traced one",
        2,
        qp.Gaussian,
        lambda z: 1 + (z[:, 0] > 0.3) + 0.1 * hidden_step(z[:, 0] + z[:, 1], 1),
        1 + ndtr(-0.3) + 0.1 * ndtr(-(0.5**0.5)),
        1e-4,
    ),
    Plain(
        "floor",
        2,
        qp.Uniform,
        lambda u: np.floor(3.0001 * u[:, 0]) * (u[:, 1] < 0.3),
        0.3 * (3 - 6 / 3.0001),
        1e-5,
    ),
    Plain(
        "searchsorted",
        2,
        qp.Gaussian,
        lambda z: np.searchsorted(_BINS, z.sum(axis=1)) + _BINS.searchsorted(z[:, 0]),
        float((ndtr(-_BINS / math.sqrt(2)) + ndtr(-_BINS)).sum()),
        3e-4,
    ),
    Plain("it edits its argument", 2, qp.Gaussian, edits, ndtr(-1) * ndtr(-0.5), 1e-5),
    Plain("its comparisons vary", 3, qp.Gaussian, skips, (0.5 + ndtr(-3)) * ndtr(1), 1e-4),
    Plain(
        "it draws random numbers",
        1,
        qp.Gaussian,
        lambda z: z[:, 0] + np.random.default_rng().normal(size=len(z)) > 1,
        ndtr(-(0.5**0.5)),
        5e-3,
    ),
    Plain(
        "a wedge",
        3,
        lambda sampler: qp.Lebesgue(qp.Uniform(sampler, 0, 2)),
        lambda t: np.exp(-t.sum(axis=1)) * (np.minimum(t[:, 0] - t[:, 1], t[:, 1] - t[:, 2]) > 0),
        (1 - math.exp(-2)) ** 3 / 6,
        1e-3,
    ),
    _nearly_flat_untraced(1e-3),
    _nearly_flat_untraced(1e-6),
    _nearly_flat_untraced(1e-8),
    _rounded_call(5),
    _rounded_call(0.01),
    _rare_direction(
        "a direction that matters beyond a rare jump",
        lambda usual, rare: 5 * (usual < -3) * rare**2,
        5 * ndtr(-3),
        1e-3,
    ),
    _rare_direction(
        "a direction that matters beyond a rare kink",
        lambda usual, rare: 20 * np.maximum(-3 - usual, 0) * rare**2,
        20 * (math.exp(-4.5) / math.sqrt(2 * math.pi) - 3 * ndtr(-3)),
        3e-3,
    ),
]
