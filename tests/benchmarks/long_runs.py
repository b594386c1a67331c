"""Two cores, peak memory, and the first call. Linux only."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import qmcpy_singular as qs
from tests.benchmarks.timing import banner, duration, race, table
from tests.reference import greeks

CHILD = """
import time
import qmcpy_singular as qs
from tests.reference import greeks
def megabytes(field):
    return next(int(l.split()[1]) for l in open("/proc/self/status") if l.startswith(field)) / 1024
if {warm}:
    qs.CubQMCSingular(greeks(3, preintegrate=True)).integrate()
imports, start = megabytes("VmRSS"), time.perf_counter()
option = greeks({d}, preintegrate={preintegrate})
built = time.perf_counter()
qs.CubQMCSingular(option, 1e9, n_init={n} // 16).integrate()
print(built - start, time.perf_counter() - built, imports, megabytes("VmHWM"))
"""


def in_child(d, n, preintegrate=True, warm=True, **environment):
    """Seconds to build and to sample, and megabytes after the imports and at the peak."""
    code = CHILD.format(d=d, n=n, preintegrate=preintegrate, warm=warm)
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment)
    return [float(word) for word in output.split()]


def two_cores(preintegrate):
    option, results = greeks(64, preintegrate=preintegrate), set()

    def run(executor):
        solution, _ = qs.CubQMCSingular(option, 1e9, n_init=2**17, executor=executor).integrate()
        results.add(solution.tobytes())

    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(2, spawn) as processes:
        one, *two = race(*(lambda e=e: run(e) for e in (None, threads, processes)), seconds=25)
    gains = (f"{one / t:.2f}" for t in two)
    return "preintegrated" if preintegrate else "paper", duration(one), *gains, len(results) == 1


def memory(d):
    (*_, imports, small), (*_, large) = (in_child(d, 2**m, False) for m in (20, 24))
    return d, *(f"{size:.0f} MB" for size in (imports, small, large)), f"{large / small:.2f}"


def first_call():
    with tempfile.TemporaryDirectory() as cache:
        for label in ("first ever", "first in a later process"):
            yield label, duration(sum(in_child(64, 2**12, warm=False, NUMBA_CACHE_DIR=cache)[:2]))
    yield "later in that process", duration(sum(in_child(64, 2**12)[:2]))


if __name__ == "__main__":
    banner()
    header = ["Greeks, d=64, 2^21 samples", "one core", "two threads", "two processes", "same bits"]
    table(header, map(two_cores, (False, True)))
    table(
        ["d", "with numba loaded", "peak at 2^20", "peak at 2^24", "ratio"], map(memory, (16, 256))
    )
    table(["Greeks, d=64, 4,096 samples", "time"], first_call())
