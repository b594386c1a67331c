"""Rare events with known probabilities: public reliability benchmarks, and many-branched sets."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import qmcpy as qp
from scipy import special, stats

import qmcpy_singular as qs


class Event(NamedTuple):
    """The event h(z) >= 0, for independent standard normals z."""

    name: str
    d: int
    h: Callable
    exact: float

    def integrand(self, sampler):
        return qs.SingularIntegrand(qp.Gaussian(sampler), lambda z: 1.0, self.h)


def lognormals(z, means, variations):
    """Columns with these means and coefficients of variation."""
    sigmas = np.sqrt(np.log1p(np.square(variations)))
    return (np.multiply(means, np.exp(sigmas * (z - sigmas / 2)))).T


def across(z):
    """The two coordinates turned by 45 degrees."""
    return (z[:, 0] + z[:, 1]) / math.sqrt(2), (z[:, 0] - z[:, 1]) / math.sqrt(2)


def _rp8(z):
    x = lognormals(z, [120] * 4 + [50, 40], [0.1] * 4 + [0.2] * 2)
    return 5 * (x[4] + x[5]) - x[0] - 2 * (x[1] + x[2]) - x[3]


def _rp53(z):
    x, y = z[:, 0] + 1.5, z[:, 1] + 2.5
    return (x * x + 4) * (y - 1) / 20 - np.sin(5 * x / 2) - 2


def _rp55(z):
    gap = np.abs(np.subtract(*special.erf(z.T / math.sqrt(2))))
    return np.maximum(gap / math.sqrt(2) - 0.6 * gap**4 - 0.2, gap - 5 / math.sqrt(2) + 2.2)


def _rp60(z):
    *strengths, load = lognormals(z, [2200, 2100, 2300, 2000, 1200], [0.1] * 4 + [0.4])
    pair = np.minimum(strengths[1], strengths[2])
    both = np.minimum(
        load / 2 - np.minimum(pair, strengths[3]), load - np.maximum(pair, strengths[3])
    )
    return np.maximum(load - strengths[0], both)


def _rp77(z):
    x, y, w = 10 + z[:, 0] / 2, z[:, 1], 4 + z[:, 2]
    return y + np.where(w > 5, -w, w - x)


def _four_branch(z):
    s, t = across(z)
    return np.maximum(np.abs(s) - 3 - 0.2 * t**2, math.sqrt(2) * (np.abs(t) - 3.5))


def _beam(z):
    return (750 + 50 * z[:, 1]) / np.pi - lognormals(z[:, :1], [300], [0.1])[0]


# The RPrepo set (Rozsas and Slobbe, TNO, 2019), with the limit states of otbenchmark 0.2.1. The
# probabilities come from closed forms or quadrature, and are good to 1e-6 of their size.
RELIABILITY = [
    Event("RP8", 6, _rp8, 7.8979371e-04),
    Event("RP22", 2, lambda z: across(z)[0] - 0.2 * across(z)[1] ** 2 - 2.5, 4.2073055e-03),
    Event(
        "RP25",
        2,
        lambda z: np.minimum(8 * z[:, 1] - z[:, 0] ** 2 - 16, z @ [16, -1] - 32),
        4.1485663e-05,
    ),
    Event("RP31", 2, lambda z: z[:, 1] - 256 * z[:, 0] ** 4 - 2, 3.2266812e-03),
    Event("RP53", 2, _rp53, 3.1320486e-02),
    Event("RP54", 20, lambda z: special.log_ndtr(-z).sum(axis=1) + 8.951, 9.9060307e-04),
    Event("RP55", 2, _rp55, 5.6001443e-01),
    Event("RP60", 5, _rp60, 4.4839700e-02),
    Event(
        "RP63", 100, lambda z: 4.5 + z[:, 0] - np.square(z[:, 1:]).sum(axis=1) / 10, 3.7694361e-04
    ),
    Event("RP75", 2, lambda z: z.prod(axis=1) - 3, 9.8192987e-03),
    Event("RP77", 3, _rp77, 2.6908440e-07),
    Event("RP107", 10, lambda z: z.sum(axis=1) - 5 * math.sqrt(10), 2.8665157e-07),
    Event("RP111", 2, lambda z: np.abs(z.prod(axis=1)) - 12.5, 8.0350860e-07),
    Event("four-branch", 2, _four_branch, 2.2227951e-03),
    Event("R-S", 2, lambda z: z @ [-1, 1] - 2, 7.8649604e-02),
    Event("axial-beam", 2, _beam, 2.9198195e-02),
]

STYLES = ("even", "scaled", "plateaus", "boolean")


def branched(d, branches, style, seed):
    """A union of half-spaces, the likeliest up to 50 times as likely as the rarest.

    "scaled" multiplies their levels by factors from 1e-3 to 1e3. "plateaus" holds every second
    one flat outside its set. "boolean" gives the set alone.
    """
    random = np.random.default_rng([d, branches, seed])
    chances = 10 ** -(random.uniform(3, 8) + np.r_[0, random.uniform(0, 1.7, branches - 1)])
    betas = stats.norm.isf(chances)
    basis = np.linalg.qr(random.normal(size=(d, d)))[0]
    if branches <= d:  # at right angles, and so independent
        normals, exact = basis[:branches], -np.expm1(np.log1p(-chances).sum())
    else:  # in one plane, where the radius beyond the boundary has a closed form
        angles = 2 * np.pi * (np.arange(branches) + random.uniform(0, 0.6, branches)) / branches
        normals = np.column_stack([np.cos(angles), np.sin(angles)]) @ basis[:2]
        cosines = np.cos(np.linspace(0, 2 * np.pi, 2**14, endpoint=False)[:, None] - angles)
        exact = np.exp(-((betas / cosines.clip(min=1e-3)).min(axis=1) ** 2) / 2).mean()
    scales = 10 ** random.uniform(-3, 3, branches) if style == "scaled" else 1

    def h(z):
        levels = (z @ normals.T - betas) * scales
        if style == "plateaus":
            levels[:, ::2] = np.where(levels[:, ::2] < 0, -9, levels[:, ::2])
        return levels.max(axis=1) >= 0 if style == "boolean" else levels.max(axis=1)

    return Event(f"{branches} branches, d={d}, {style}", d, h, exact)


SHAPES = [(2, 2), (2, 8), (6, 2), (6, 5), (12, 8), (20, 3), (20, 8)]
