"""Run each as `python -m tests.benchmarks.NAME`. Peers share the run, and BLAS has one thread."""

import os

for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
