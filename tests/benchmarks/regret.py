"""What the pilot's choice costs, over that of the best steps in hindsight.

Takes the seed of the suite (see tests/known_integrals.py), and "all" to print every row.
"""

import functools
import itertools
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import qmcpy as qp
from qmcpy.util import ParameterError

import qmcpy_singular as qs
from tests.benchmarks.timing import banner, table
from tests.known_integrals import HARD, REL_TOL, suite

STEPS = ("DAMPING", "PREINTEGRATION", "IMPORTANCE")
FORCED = [steps for k in (1, 2, 3) for steps in itertools.combinations(STEPS, k)]
FORCED += [("ROTATION",), ("ROTATION", "PREINTEGRATION")]
N_LIMIT = 2**19
SMOOTH = ("oscillatory", "product peak", "corner peak", "Gaussian")


@functools.cache
def problems(seed):
    return suite(seed) + HARD


def cost(problem, steps, seed):
    """All values of g and h, those of the run alone, whether it is met, whether falsely, and how.

    A run that ends unmet is charged for the samples that it predicts.
    """
    try:
        f = qs.Smoothed(problem.integrand(qs.OwenSobol(problem.d, seed=seed)), steps=steps)
    except ParameterError:
        return np.inf, np.inf, False, False, "refused"
    solution, data = qs.CubQMCSingular(f, 0, REL_TOL, n_limit=N_LIMIT).integrate()
    pilot = sum(f._plan.values.values())
    run = (data.g_values + data.h_values - pilot) * data.n_predicted / data.n_total
    false = data.comb_flags and abs(solution - problem.exact) > problem.abs_tol
    return pilot + run, run, bool(data.comb_flags), false, "".join(step[0] for step in f.steps)


def peer(problem, seed):
    f = problem.integrand(qp.DigitalNetB2(problem.d, seed=seed))
    solution, data = qp.CubQMCNetG(f, 0, REL_TOL, n_limit=N_LIMIT).integrate()
    right = abs(solution - problem.exact) <= problem.abs_tol
    return data.n_total, bool(data.comb_flags and right), bool(data.comb_flags and not right)


def row(seed, index):
    problem = problems(seed)[index]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        best = min((cost(problem, steps, index) for steps in FORCED), key=lambda run: run[0])
        return problem.name, cost(problem, "AUTO", index), best, peer(problem, index)


def summary(name, rows):
    _, own, best, theirs = zip(*rows, strict=True)
    regrets = np.array([a[0] / b[0] for a, b in zip(own, best, strict=True)])
    ratios = np.array([[a[0] / b[0], a[1] / b[0]] for a, b in zip(own, theirs, strict=True)])
    return (
        name,
        len(rows),
        f"{np.median(regrets):.2g}, {regrets.max():.2g}",
        f"{np.mean(regrets <= 2):.0%}",
        f"{sum(a[2] for a in own)} ({sum(a[3] for a in own)})",
        f"{sum(b[1] + b[2] for b in theirs)} ({sum(b[2] for b in theirs)})",
        "{:.2g}, {:.2g}".format(*np.median(ratios, axis=0)),
    )


def family(name):
    if name.startswith("Genz"):
        return "Genz, smooth" if any(kind in name for kind in SMOOTH) else "Genz, not smooth"
    first = name.split()[0].strip(",")
    return first if first in ("box", "Watson", "Selberg", "Dirichlet") else "reliability"


if __name__ == "__main__":
    banner()
    seed = int(sys.argv[1]) if len(sys.argv) > 1 else 5
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(functools.partial(row, seed), range(len(problems(seed)))))
    table(
        ["integral", "AUTO", "values", "best steps", "values", "CubQMCNetG"],
        (
            (name, a[4] or "none", f"{a[0]:.2g} ({a[1]:.2g})", b[4] or "none", f"{b[0]:.2g}", c[0])
            for name, a, b, c in rows
            if a[0] > 2 * b[0] or "all" in sys.argv
        ),
    )
    groups = {family(row[0]): [] for row in rows}
    for each in rows:
        groups[family(each[0])].append(each)
    header = ["family", "integrals", "regret: median, worst", "at most 2", "met (falsely)"]
    header += ["CubQMCNetG met (falsely)", "values over its: with the pilot, without"]
    table(header, (summary(*group) for group in [*groups.items(), ("all", rows)]))
