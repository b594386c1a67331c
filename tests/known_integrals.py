"""Families of integrals with closed forms, with parameters drawn from a seed.

They are for measuring how well the pilot chooses. Each seed gives other members.
"""

import itertools
import math

import numpy as np
import qmcpy as qp
from scipy import integrate, special, stats

from tests.payoffs import Plain, equicorrelated, given_factor
from tests.problems import Problem, one

REL_TOL = 1e-3


def _problem(name, d, g, h, exact):
    return Problem(f"{name}, d={d}", d, g, h, float(exact), REL_TOL * abs(float(exact)))


def genz(random, d):
    """Genz's six families. The first four are smooth."""
    w, unit = random.uniform(0.1, 0.9, d), random.uniform(0.2, 1, d)
    unit /= unit.sum()
    a = 6 * unit
    exact = (np.exp(2j * np.pi * w[0]) * np.prod((np.exp(1j * a) - 1) / (1j * a))).real
    yield _problem("Genz oscillatory", d, lambda u: np.cos(2 * np.pi * w[0] + u @ a), None, exact)
    b = 3 * math.sqrt(d) * unit * 2
    exact = np.prod(b * (np.arctan(b * (1 - w)) + np.arctan(b * w)))
    yield _problem(
        "Genz product peak", d, lambda u: (1 / (b**-2 + (u - w) ** 2)).prod(axis=1), None, exact
    )
    c = 1.85 * unit
    corners = np.array(list(itertools.product((0, 1), repeat=d)))
    exact = ((-1) ** corners.sum(axis=1) / (1 + corners @ c)).sum() / math.factorial(d) / c.prod()
    yield _problem("Genz corner peak", d, lambda u: (1 + u @ c) ** -(d + 1), None, exact)
    e = 7 * unit
    exact = np.prod(math.sqrt(math.pi) / (2 * e) * (special.erf(e * (1 - w)) + special.erf(e * w)))
    yield _problem("Genz Gaussian", d, lambda u: np.exp(-((u - w) ** 2) @ e**2), None, exact)
    f = 12 * unit
    exact = np.prod((2 - np.exp(-f * w) - np.exp(-f * (1 - w))) / f)
    yield _problem("Genz continuous", d, lambda u: np.exp(-np.abs(u - w) @ f), None, exact)
    k, ends = 4.3 * unit, np.r_[w[:2], np.ones(d - 2)]
    yield _problem(
        "Genz discontinuous",
        d,
        lambda u: np.exp(u @ k) * (u[:, 0] < w[0]) * (u[:, 1] < w[1]),
        None,
        np.prod(np.expm1(k * ends) / k),
    )


def box(d, s):
    """The mean of |u|^s, as an integral over the Gaussians whose mixture it is."""

    def gaussian(t):
        return (math.sqrt(math.pi) * special.erf(t) / (2 * t)) ** d

    def part(t):
        return t ** (-s - 1) * (gaussian(t) - (s > 0))

    total = integrate.quad(part, 0, 1)[0] + integrate.quad(part, 1, np.inf)[0]
    exact = 2 * total / special.gamma(-s / 2)
    return _problem(f"box, |u|^{s:g}", d, lambda u: (u * u).sum(axis=1) ** (s / 2), None, exact)


def watson(d):
    exact = integrate.quad(lambda t: special.i0e(t) ** d, 0, np.inf)[0]
    return _problem("Watson", d, lambda u: 1 / (d - np.cos(np.pi * u).sum(axis=1)), None, exact)


def selberg(d, a, b, c):
    j, (first, second) = np.arange(d), np.triu_indices(d, 1)
    tops = special.gamma([a + j * c, b + j * c, 1 + (j + 1) * c]).prod()
    exact = tops / (special.gamma(a + b + (d + j - 1) * c) * special.gamma(1 + c)).prod()

    def g(u):
        gaps = np.abs(u[:, first] - u[:, second]) ** (2 * c)
        return (u ** (a - 1) * (1 - u) ** (b - 1)).prod(axis=1) * gaps.prod(axis=1)

    return _problem(f"Selberg ({a:.2g}, {b:.2g}, {c:.2g})", d, g, None, exact)


def dirichlet(a):
    exact = special.gamma(a).prod() / special.gamma(1 + a.sum())
    name = f"Dirichlet, powers {a.min() - 1:.2g} to {a.max() - 1:.2g}"
    return _problem(
        name, len(a), lambda u: (u ** (a - 1)).prod(axis=1), lambda u: 1 - u.sum(axis=1), exact
    )


class _OnNormals(Problem):
    def integrand(self, sampler):
        return super().integrand(qp.Gaussian(sampler))


def reliability(random, d):
    def event(name, h, exact):
        return _OnNormals(*_problem(name, d, one, h, exact))

    beta, way = random.uniform(2, 4), random.normal(size=d)
    way /= np.linalg.norm(way)
    yield event(f"linear, beta {beta:.2g}", lambda z: z @ way - beta, special.ndtr(-beta))
    bend, level = random.uniform(0.05, 0.2), random.uniform(2, 3)
    rest = stats.chi2(d - 1)
    exact = rest.expect(lambda q: special.ndtr(bend * (q - d + 1) - level))
    yield event(
        "parabolic", lambda z: z[:, 0] - level + bend * ((z[:, 1:] ** 2).sum(axis=1) - d + 1), exact
    )
    top = random.uniform(2.5, 3.5)
    yield event("series system", lambda z: z.max(axis=1) - top, 1 - special.ndtr(top) ** d)
    low = random.uniform(0.5, 1.5)
    exact = given_factor(0.5, lambda law: law.sf(low) ** d)
    measure = equicorrelated(d, 0.5)
    yield Plain(
        f"parallel system, d={d}", d, measure, lambda x: x.min(axis=1) > low, exact, REL_TOL * exact
    )


def suite(seed):
    """66 integrals."""
    random = np.random.default_rng(seed)
    problems = [problem for d in (2, 3, 5, 8) for problem in genz(random, d)]
    for d in (2, 3, 4, 6, 10):
        problems += [
            box(d, round(s, 1)) for s in (-d * random.uniform(0.15, 0.5), random.uniform(0.3, 1.5))
        ]
    problems += [watson(d) for d in (3, 4, 5)]
    for d, (least, most) in itertools.product((2, 3, 4), [(0.1, 0.5), (0.6, 1.2)]):
        problems.append(selberg(d, *random.uniform(0.5, 2, 2), random.uniform(least, most)))
    problems.append(selberg(2, *random.uniform(1, 2, 2), -random.uniform(0.1, 0.25)))
    for d, (least, most) in itertools.product((2, 3, 4, 5, 6), [(0.45, 0.8), (0.8, 2)]):
        problems.append(dirichlet(random.uniform(least, most, d)))
    return problems + [problem for d in (2, 4, 8) for problem in reliability(random, d)]


# On these two, steps that look good on a short trial never meet the tolerance.
HARD = [dirichlet(np.full(5, 0.5)), box(10, -4)]
