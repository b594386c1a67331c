"""The first calls of a fresh process: with an empty numba cache, with a full one, and without."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.timing import banner, duration, table

README = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
JOBS = {
    "the README's examples": "\n".join(re.findall(r"```python\n(.*?)```", README, re.S)),
    "a price and five Greeks, d=64, 2^19 samples": (
        "option = qs.AsianGreeks(qs.OwenSobol(64, seed=7), preintegrate=True)\n"
        "qs.CubQMCSingular(option, n_init=2**15).integrate()"
    ),
}
TIMED = """
import time, qmcpy_singular as qs
started = time.perf_counter()
{}
print(time.perf_counter() - started)
"""


def seconds(code, **environment):
    command = [sys.executable, "-c", TIMED.format(code)]
    return float(subprocess.check_output(command, env=os.environ | environment).split()[-1])


def row(name):
    with tempfile.TemporaryDirectory() as cache:
        times = [seconds(JOBS[name], NUMBA_CACHE_DIR=cache) for _ in range(2)]
    return name, *map(duration, [*times, seconds(JOBS[name], QMCPY_SINGULAR_NUMBA="0")])


if __name__ == "__main__":
    banner()
    table(["job, after the imports", "empty cache", "full cache", "no numba"], map(row, JOBS))
