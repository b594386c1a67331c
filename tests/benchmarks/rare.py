"""Rare events to 1%, beside OpenTURNS if it is installed. Takes the number of seeds."""

import functools
import importlib.util
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import qmcpy_singular as qs
from tests.benchmarks.timing import banner, table
from tests.rare_events import RELIABILITY, SHAPES, STYLES, branched

LIMIT = 2**23
PEER_SEEDS = 10


def ours(event, seed):
    """The estimate, whether 1% was claimed, and the values of h."""
    f = qs.Smoothed(event.integrand(qs.OwenSobol(event.d, seed=seed)))
    solution, data = qs.CubQMCSingular(f, 0, 0.01, n_limit=LIMIT).integrate()
    return solution, data.comb_flags, data.h_values


def openturns(event, seed):
    """FORM, then importance sampling at its design point until 1% is a 99% half-width."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    calls = []

    def h(z):
        calls.append(len(z))
        return event.h(np.array(z))[:, None]

    output = ot.CompositeRandomVector(
        ot.PythonFunction(event.d, 1, func_sample=h), ot.RandomVector(ot.Normal(event.d))
    )
    failure, solver = ot.ThresholdEvent(output, ot.GreaterOrEqual(), 0), ot.Cobyla()
    solver.setMaximumCallsNumber(20_000)
    solver.setMaximumConstraintError(1e-2)  # by default it rejects good design points
    solver.setStartingPoint(np.full(event.d, 0.1) + 0.01 * np.arange(event.d))
    try:
        form = ot.FORM(solver, failure)
        form.run()
    except Exception:  # its search found no design point
        return np.nan, False, sum(calls)
    sampling = ot.PostAnalyticalImportanceSampling(form.getResult())
    sampling.setBlockSize(2**12)
    sampling.setMaximumOuterSampling(2**9)
    sampling.setMaximumCoefficientOfVariation(0.01 / 2.576)
    sampling.run()
    result = sampling.getResult()
    return (
        result.getProbabilityEstimate(),
        0 < result.getCoefficientOfVariation() <= 0.01 / 2.576,
        sum(calls),
    )


def run(method, which, seed):
    event = RELIABILITY[which] if isinstance(which, int) else branched(*which, seed)
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        estimate, claimed, values = method(event, seed)
    return abs(estimate / event.exact - 1), claimed, values, time.perf_counter() - start


def share(event, seeds):
    """A run in 100 dimensions takes as long as a hundred others, so it gets fewer seeds."""
    return seeds if event.d < 100 else max(1, seeds // 10)


def cells(pool, method, kinds, seeds):
    runs = [
        r
        for which in kinds
        for r in pool.map(functools.partial(run, method, which), range(seeds), chunksize=2)
    ]
    errors, claimed, values, seconds = map(np.array, zip(*runs, strict=True))
    worst = f"{errors[claimed].max():.1%}" if claimed.any() else ""
    false = np.mean(claimed & (errors > 0.01))
    return (
        f"{claimed.mean():.0%}",
        f"{false:.1%}",
        worst,
        f"{np.median(values):.1e}",
        f"{np.median(seconds):.2f} s",
    )


if __name__ == "__main__":
    banner()
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    peer = importlib.util.find_spec("openturns") is not None
    columns = ["met", "false", "worst claim", "values of h", "time"]
    with ProcessPoolExecutor() as pool:
        table(
            ["event", "probability", *columns, *(f"OpenTURNS: {name}" for name in columns * peer)],
            (
                (
                    event.name,
                    f"{event.exact:.1e}",
                    *cells(pool, ours, [k], share(event, seeds)),
                    *(
                        cells(pool, openturns, [k], share(event, min(seeds, PEER_SEEDS)))
                        if peer
                        else ()
                    ),
                )
                for k, event in enumerate(RELIABILITY)
            ),
        )
        table(
            [f"branches, in d = 2 to 20, {len(SHAPES) * seeds // 2} sets each", *columns],
            (
                (style, *cells(pool, ours, [(*s, style) for s in SHAPES], max(1, seeds // 2)))
                for style in STYLES
            ),
        )
