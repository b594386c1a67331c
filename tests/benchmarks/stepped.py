"""`Smoothed` on models that are stepped by hand, beside each model's own Monte Carlo.

`python -m tests.benchmarks.stepped [SEEDS] [TABLE ...] [MODEL ...]` prints the named tables for the
named models, by default all of them over five seeds. The tables are efficiency, tolerance, normals
and boxes. Every time is CPU time.
"""

import functools
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
import qmcpy as qp
from scipy import stats

import qmcpy_singular as qs
from tests.benchmarks.timing import banner, duration, table
from tests.stepped_models import BY_NAME, MODELS

SAMPLES = 2**18
REPLICATIONS = 16
SAMPLE_LIMIT = 2**22  # a run that stops here short of its tolerance is extrapolated
QUANTILE = stats.norm.ppf(0.995)  # Monte Carlo's interval is at 99%, as the criterion's is
BATCH = 2**13  # paths in each call of Monte Carlo, few enough to be kind to the cache
BOX_REL_TOL = 1e-5


class Run(NamedTuple):
    half_width: float
    seconds: float

    @property
    def efficiency(self):
        return 1 / (self.half_width**2 * self.seconds)


def timed(function, *arguments, **options):
    start = time.process_time()
    result = function(*arguments, **options)
    return result, time.process_time() - start


def geometric_mean(ratios):
    return f"{stats.gmean(ratios):.3g}"


@functools.cache
def monte_carlo(model):
    """The model on NumPy's generator, at `SAMPLES` paths."""
    random = np.random.default_rng(0)

    def batch():
        return model.function(random.standard_normal((BATCH, model.d)))

    values, seconds = zip(*(timed(batch) for _ in range(SAMPLES // BATCH)), strict=True)
    return Run(QUANTILE * np.std(values) / SAMPLES**0.5, np.median(seconds) * len(seconds))


@functools.cache
def planned(model, seed):
    """The smoothed model, and the time that its pilot took."""
    return timed(qs.Smoothed, model.integrand(qs.OwenSobol(model.d, seed=seed)))


def at_fixed_size(integrand):
    """A run of `SAMPLES` samples, which no tolerance ends early."""

    def integrate():
        return qs.CubQMCSingular(integrand, 1e-300, n_limit=SAMPLES).integrate()[1]

    data, seconds = timed(integrate)
    return Run(float(data.comb_bound_high - data.comb_bound_low) / 2, seconds)


def steps_taken(model, seeds):
    """The initials of the steps, for each different plan among the seeds."""
    plans = ("".join(step[0] for step in planned(model, seed)[0].steps) for seed in seeds)
    return ", ".join(dict.fromkeys(plan or "none" for plan in plans))


def efficiency_rows(models, seeds):
    medians = []
    for model in models:
        own = monte_carlo(model)
        smoothed, plain = [], []
        for seed in seeds:
            smoothed.append(at_fixed_size(planned(model, seed)[0]).efficiency)
            unsmoothed = model.integrand(qs.OwenSobol(model.d, seed=seed))
            plain.append(at_fixed_size(unsmoothed).efficiency)
        medians.append(np.median([smoothed, plain], axis=1) / own.efficiency)
        yield (
            f"`{model.name}`",
            steps_taken(model, seeds),
            *(f"{median:.3g}" for median in medians[-1]),
            f"{np.divide(smoothed, plain).min():.3g}",
            duration(max(planned(model, seed)[1] for seed in seeds)),
            duration(1 + own.seconds * 2**20 / SAMPLES),
        )
    yield "geometric mean", "", *map(geometric_mean, np.transpose(medians)), "", "", ""


def efficiency(models, seeds):
    """1 / (half-width^2 x time) over Monte Carlo's, without the pilot: the median of the seeds."""
    header = [
        "model",
        "steps",
        "efficiency over Monte Carlo",
        "the same without Smoothed",
        "least gain from Smoothed",
        "longest pilot",
        "1 s + 2^20 paths",
    ]
    table(header, efficiency_rows(models, seeds))


def to_tolerance(integrand, **tolerance):
    def integrate():
        return qs.CubQMCSingular(integrand, **tolerance, n_limit=SAMPLE_LIMIT).integrate()[1]

    data, seconds = timed(integrate)
    return data, seconds * data.n_predicted / data.n_total


def tolerance_rows(models, seeds):
    gains = []
    for model in models:
        runs = [to_tolerance(planned(model, seed)[0], abs_tol=model.abs_tol) for seed in seeds]
        pilots = [planned(model, seed)[1] for seed in seeds]
        ours = np.median(np.add(pilots, [seconds for _, seconds in runs]))
        own = monte_carlo(model)
        theirs = own.seconds * (own.half_width / model.abs_tol) ** 2
        gains.append(theirs / ours)
        about = "" if all(data.comb_flags for data, _ in runs) else "~"
        yield (
            f"`{model.name}`",
            f"{model.abs_tol:g}",
            f"2^{np.median([np.log2(data.n_total) for data, _ in runs]):g}",
            f"{max(abs(data.solution - model.exact) for data, _ in runs) / model.abs_tol:.2f}",
            about + duration(ours),
            f"~{duration(theirs)}",
            f"{gains[-1]:.3g}",
        )
    yield "geometric mean", "", "", "", "", "", geometric_mean(gains)


def tolerance(models, seeds):
    """The time to each model's tolerance, with the pilot in it. Monte Carlo's is extrapolated."""
    header = [
        "model",
        "abs_tol",
        "n",
        "worst error over abs_tol",
        "time with the pilot",
        "Monte Carlo",
        "times sooner",
    ]
    table(header, tolerance_rows(models, seeds))


def normal_cost(d, seeds):
    """A whole run on a function that costs next to nothing, so the criterion's work is included."""
    samples = 2 ** round(np.log2(2**25 / d))

    def ours(seed):
        f = qp.CustomFun(qp.Gaussian(qs.OwenSobol(d, seed=seed)), lambda z: z[..., 0] + z[..., -1])
        options = {"growth": 0, "n_init": samples // REPLICATIONS, "n_limit": samples}
        qs.CubQMCSingular(f, 1e-300, **options).integrate()

    def theirs(seed):
        random = np.random.default_rng(seed)
        for _ in range(samples // BATCH):
            random.standard_normal((BATCH, d))

    seconds = np.median([[timed(draw, seed)[1] for draw in (ours, theirs)] for seed in seeds], 0)
    costs = (f"{1e9 * t / (samples * d):.1f} ns" for t in seconds)
    return d, *costs, f"{seconds[0] / seconds[1]:.2f}"


def normals(models, seeds):
    """The cost of one normal, beside one from NumPy's generator."""
    rows = (normal_cost(d, seeds) for d in (12, 52, 252))
    table(["d", "a normal", "from NumPy's generator", "ratio"], rows)


def unequal_box(d):
    """A random correlation matrix with three common factors, and random limits."""
    random = np.random.default_rng(d)
    loadings = random.standard_normal((d, 3))
    covariance = loadings @ loadings.T + np.diag(random.uniform(1, 4, d))
    scale = np.sqrt(np.diag(covariance))
    low, high = random.uniform(-2, -0.5, d), random.uniform(0.5, 2, d)
    return covariance / np.outer(scale, scale), low, high


def against_scipy(d, seeds):
    correlation, low, high = unequal_box(d)

    def inside(x):
        return ((x > low) & (x < high)).all(axis=-1)

    def by_scipy(seed, abs_tol):
        law = stats.multivariate_normal(cov=correlation, seed=seed, maxpts=10**9, abseps=abs_tol)
        return law.cdf(high, lower_limit=low)

    # SciPy stops on its absolute tolerance alone, so it is told the size of the answer.
    abs_tol = BOX_REL_TOL * by_scipy(0, 1e-4)
    results = []
    for seed in seeds:
        measure = qp.Gaussian(qs.OwenSobol(d, seed=seed), covariance=correlation)
        smoothed, pilot = timed(qs.Smoothed, qp.CustomFun(measure, inside))
        data, seconds = to_tolerance(smoothed, abs_tol=0, rel_tol=BOX_REL_TOL)
        value, theirs = timed(by_scipy, seed, abs_tol)
        results.append((pilot, pilot + seconds, theirs, abs(data.solution / value - 1)))
    pilot, ours, theirs, difference = np.median(results, axis=0)
    return d, *map(duration, (pilot, ours, theirs)), f"{ours / theirs:.2f}", f"{difference:.0e}"


def boxes(models, seeds):
    """Normal boxes with unequal correlations and limits, beside `multivariate_normal.cdf`."""
    header = ["d", "pilot", "time with the pilot", "SciPy", "ratio", "relative difference"]
    table(header, (against_scipy(d, seeds) for d in (8, 10, 12)))


TABLES = {function.__name__: function for function in (efficiency, tolerance, normals, boxes)}


def main(words):
    unknown = [word for word in words if not (word.isdigit() or word in TABLES | BY_NAME)]
    if unknown:
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(TABLES | BY_NAME)}.")
    seeds = range(next((int(word) for word in words if word.isdigit()), 5))
    models = [BY_NAME[word] for word in words if word in BY_NAME] or MODELS
    banner()
    warnings.simplefilter("ignore")
    # Whatever is loaded or compiled at first use should not count against the first row.
    step = qp.CustomFun(qp.Gaussian(qs.OwenSobol(3, seed=0)), lambda z: 1.0 * (z.sum(axis=1) > 1))
    for integrand in (step, qs.Smoothed(step)):
        qs.CubQMCSingular(integrand, 1e-3).integrate()
    for name in [word for word in words if word in TABLES] or TABLES:
        TABLES[name](models, seeds)


if __name__ == "__main__":
    main(sys.argv[1:])
