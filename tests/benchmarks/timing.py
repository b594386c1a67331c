"""Timing that stands up to a noisy machine, and the tables that the benchmarks print."""

import os
import platform
import time

import numpy as np
import qmcpy
import scipy

from qmcpy_singular import _kernels


def race(*contestants, seconds=3.0, rounds=4):
    """Each one's median time. They take turns, after a warm-up, so that noise hits all alike."""
    times = [[] for _ in contestants]
    start = time.perf_counter()
    while len(times[0]) < rounds or time.perf_counter() - start < seconds:
        for contestant, record in zip(contestants, times, strict=True):
            repeats = max(1, min(5, int(0.05 / record[-1]))) if record else 1
            for _ in range(repeats):
                before = time.perf_counter()
                contestant()
                record.append(time.perf_counter() - before)
    return [float(np.median(record[1:])) for record in times]


def duration(seconds):
    return f"{seconds:.2f} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def table(header, rows):
    """Print Markdown, each row as soon as it is ready."""
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def vector_instructions():
    """The processor's widest, and the one that numba was told to build for, if any."""
    features = np._core._multiarray_umath.__cpu_features__
    widest = next((name for name in ("AVX512F", "AVX2", "ASIMD") if features.get(name)), "SSE")
    target = os.environ.get("NUMBA_CPU_NAME")
    return widest + (f", numba building for {target}" if target else "")


def banner():
    kernels = "NumPy" if _kernels.backend() is _kernels._numpy else "numba"
    print(
        f"Python {platform.python_version()}, qmcpy {qmcpy.__version__}, NumPy {np.__version__}, "
        f"SciPy {scipy.__version__}, {kernels} kernels, {platform.machine()}, "
        f"{vector_instructions()}"
    )
