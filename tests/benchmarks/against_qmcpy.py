"""What a user of qmcpy pays for swapping in our criterion and our points, on smooth integrands.

These are the cases that we lose. docs/from-qmcpy.md has the tables.
"""

import time

import numpy as np
import qmcpy as qp

import qmcpy_singular as qs

from .timing import banner, duration, race, table

SEEDS = (1, 2, 3)
# name: (dimension, the integrand on a sampler, abs_tol)
DEMOS = {
    "`Keister`": (3, qp.Keister, 1e-3),
    "`BoxIntegral`": (3, qp.BoxIntegral, 1e-5),
    "`Genz`, oscillatory": (3, qp.Genz, 1e-6),
    "`Genz`, corner peak": (3, lambda sampler: qp.Genz(sampler, "CORNER PEAK"), 1e-6),
    "`Ishigami`": (3, qp.Ishigami, 1e-4),
    "`Linear0`": (4, qp.Linear0, 1e-6),
    "`Sin1d`": (1, qp.Sin1d, 1e-5),
}


def netg(d, make, abs_tol, seed):
    return qp.CubQMCNetG(make(qp.DigitalNetB2(d, seed=seed)), abs_tol=abs_tol)


def default(d, make, abs_tol, seed):
    return qs.CubQMCSingular(make(qs.OwenSobol(d, seed=seed)), abs_tol)


def promised(d, make, abs_tol, seed):
    return qs.CubQMCSingular(make(qs.OwenSobol(d, seed=seed)), abs_tol, smooth=True)


def smoothed(d, make, abs_tol, seed):
    return qs.CubQMCSingular(qs.Smoothed(make(qs.OwenSobol(d, seed=seed))), abs_tol)


def measure(criterion, demo):
    """The median samples and processor time, with the construction and any pilot in the time."""
    samples, seconds = [], []
    for seed in SEEDS:
        started = time.process_time()
        samples.append(criterion(*demo, seed).integrate()[1].n_total)
        seconds.append(time.process_time() - started)
    return np.median(samples), np.median(seconds)


def criteria():
    for name, demo in DEMOS.items():
        n, seconds = measure(netg, demo)
        cells = [f"2^{np.log2(n):.0f}, {duration(seconds)}"]
        for criterion in (default, promised, smoothed):
            ours, seconds = measure(criterion, demo)
            cells.append(f"x{ours / n:,g}, {duration(seconds)}")
        yield f"{name}, d={demo[0]}", f"{demo[2]:.0e}".replace("e-0", "e-"), *cells


def points():
    """This comes first, since small draws run on NumPy only until a large job has loaded numba."""
    for d, m in ((4, 8), (32, 10), (32, 14), (32, 18)):
        ours, theirs = qs.OwenSobol(d, seed=1), qp.DigitalNetB2(d, seed=1)
        times = race(lambda s=ours, n=2**m: s(n), lambda s=theirs, n=2**m: s(n), seconds=0.5)
        yield f"{d}, 2^{m}", *map(duration, times), f"{times[0] / times[1]:.2g}"


if __name__ == "__main__":
    table(["d, n", "`OwenSobol`", "`DigitalNetB2`", "ratio"], points())
    columns = ["`CubQMCNetG`", "ours", "`smooth=True`", "`Smoothed`"]
    table(["integrand", "abs_tol", *columns], criteria())
    print()
    banner()
