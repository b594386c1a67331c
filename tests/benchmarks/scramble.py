"""The scrambles beside qmcpy's and SciPy's."""

import tracemalloc

import qmcpy as qp
from scipy.stats import qmc

import qmcpy_singular as qs
from tests.benchmarks.timing import banner, duration, race, table


def against_linear(d, m):
    n = 2**m
    ours, theirs = qs.OwenSobol(d, seed=1), qp.DigitalNetB2(d, seed=1)
    scipys = qmc.Sobol(d, seed=1)
    times = race(lambda: ours(n), lambda: theirs(n), lambda: scipys.reset().random(n))
    tracemalloc.start()
    output = ours(n).nbytes
    spare = tracemalloc.get_traced_memory()[1] - output
    tracemalloc.stop()
    each = [f"{1e9 * t / (n * d):.1f} ns" for t in times]
    return f"{d}, 2^{m}", *each, f"{times[0] / times[1]:.2f}", f"{spare / 2**20:.1f} MB"


def against_nested(label, ours, theirs, d, n):
    times = race(lambda: ours(d, seed=1)(n), lambda: theirs(d, seed=1, randomize="NUS")(n))
    return label, *map(duration, times), f"{times[1] / times[0]:,.0f}"


if __name__ == "__main__":
    banner()
    table(
        ["d, n", "OwenSobol", "DigitalNetB2", "SciPy", "ours / qmcpy's", "working memory"],
        (against_linear(*size) for size in ((32, 16), (32, 20), (256, 14))),
    )
    table(
        ["sampler", "ours", 'qmcpy\'s "NUS"', "times faster"],
        [
            against_nested("Sobol', d=8, n=2^12", qs.OwenSobol, qp.DigitalNetB2, 8, 2**12),
            against_nested("Faure, d=5, n=5^4", qs.OwenFaure, qp.Faure, 5, 5**4),
        ],
    )
    net = qs.OwenSobol(32, seed=1)
    near, far = race(lambda: net(16), lambda: net(n_min=2**30, n_max=2**30 + 16), seconds=1)
    print(f"\n16 points at index 2^30 take {far / near:.2f} times as long as at index 0.")
