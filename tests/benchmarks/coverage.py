"""How often each criterion claims a tolerance that it has not met. Takes the number of seeds."""

import functools
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import qmcpy as qp

import qmcpy_singular as qs
from tests.benchmarks.timing import banner, table
from tests.problems import ASIANS, HEADLINE, WIDER

PROBLEMS = HEADLINE + WIDER + ASIANS
OURS = "CubQMCSingular"
CRITERIA = {
    OURS: (qs.CubQMCSingular, qs.OwenSobol, 16, 2**24),
    # qmcpy keeps every point, which limits how far it can go, and on how many seeds.
    "CubQMCNetG": (qp.CubQMCNetG, qp.DigitalNetB2, None, 2**22),
    "CubQMCRepStudentT": (qp.CubQMCRepStudentT, qp.DigitalNetB2, 16, 2**22),
}


def run(index, name, seed):
    """Whether each output's claim was false, whether all were claimed, and the samples taken."""
    problem, (criterion, sampler, replications, n_limit) = PROBLEMS[index], CRITERIA[name]
    integrand = problem.integrand(sampler(problem.d, replications, seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solution, data = criterion(integrand, abs_tol=problem.abs_tol, n_limit=n_limit).integrate()
    false = data.comb_flags & (abs(solution - problem.exact) > problem.abs_tol)
    return false, np.all(data.comb_flags), data.n_total


def row(index, seeds, executor):
    cells = []
    for name in CRITERIA:
        runs = executor.map(
            functools.partial(run, index, name),
            range(seeds if name == OURS else min(seeds, 200)),
            chunksize=10,
        )
        false, finished, n = zip(*runs, strict=True)
        cells.append(f"{np.mean(false, axis=0).max():.1%}")
        if name == OURS:
            cells += [f"{np.mean(finished):.0%}", f"2^{np.median(np.log2(n)):g}"]
    tolerance = np.ravel(PROBLEMS[index].abs_tol)[0]
    return f"`{PROBLEMS[index].name}`", f"{tolerance:g}", *cells


if __name__ == "__main__":
    banner()
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    _, *peers = CRITERIA
    with ProcessPoolExecutor() as pool:
        rows = (row(index, seeds, pool) for index in range(len(PROBLEMS)))
        table(["integrand", "abs_tol", OURS, "finished", "median n", *peers], rows)
