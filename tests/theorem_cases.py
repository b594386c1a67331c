"""Every case of He's theorem and its corollary, for the tests and the table in the docs."""

import itertools
import math

import numpy as np
from scipy import integrate

import qmcpy_singular as qs

# column: (A, g as a function of u_1). The logarithm is the corollary's arbitrarily small growth.
FACTORS = {
    "A = 0": (0, np.exp),
    "A -> 0": (0, lambda x: -np.log(x)),
    "A = 0.2": (0.2, lambda x: x**-0.2),
    "A = 0.4": (0.4, lambda x: x**-0.4),
}
CUT = 1 / math.sqrt(2)  # irrational, so that no base resolves it exactly
SIZES = {2: 2**14, 3: 3**9}


def below_plane(k):
    """The set u_1 + ... + u_k < k CUT, and the share of it at each u_1 (Irwin and Hall's law)."""

    def share(x):
        room = k * CUT - x
        terms = ((-1) ** j * math.comb(k - 1, j) * max(room - j, 0) ** (k - 1) for j in range(k))
        return sum(terms) / math.factorial(k - 1)

    return lambda u: k * CUT - u[:, :k].sum(axis=1), share


def prism():
    h, share = below_plane(2)
    return lambda u: np.minimum(h(u), CUT - u[:, 2]), lambda x: CUT * share(x)


def slab():
    return lambda u: CUT - u[:, 0], lambda x: 1.0 * (x < CUT)


def box():
    return lambda u: (CUT - u).min(axis=1), lambda x: CUT * (x < CUT)


# name: (d, d_u, h, the share of the set at each u_1)
SETS = {
    "general, d=2": (2, 2, *below_plane(2)),
    "general, d=3": (3, 3, *below_plane(3)),
    "general, d=8": (8, 8, *below_plane(8)),
    "partly axis-parallel, d=3": (3, 2, *prism()),
    "axis-parallel slab, d=2": (2, 1, *slab()),
    "axis-parallel box, d=2": (2, 1, *box()),
}
# Faure's sequence needs a base of at least d.
CASES = [
    (name, factor, base)
    for name, factor, base in itertools.product(SETS, FACTORS, SIZES)
    if base == 2 or SETS[name][0] <= base
]


def study(name, factor, base, replications):
    d, d_u, h, share = SETS[name]
    growth, g = FACTORS[factor]
    kinks = [CUT, d_u * CUT % 1]
    exact = integrate.quad(lambda x: g(x) * share(x), 0, 1, points=kinks, epsabs=1e-11, limit=200)[
        0
    ]
    sampler = (
        qs.OwenSobol(d, replications, 1) if base == 2 else qs.OwenFaure(d, replications, 1, base=3)
    )
    f = qs.SingularIntegrand(
        sampler, lambda u: g(u[:, 0]), h, growth=growth, irregular_dimension=d_u
    )
    return qs.convergence_study(f, SIZES[base], exact)
