"""Hard contracts, long schedules and the scramble, beside an earlier commit. It needs git."""

import importlib
import io
import subprocess
import sys
import tarfile
import tempfile
import tracemalloc

import qmcpy as qp

import qmcpy_singular as qs
from tests.benchmarks.timing import banner, duration, race, table
from tests.reference import BASE

COMMIT = "3615715"
CONTRACTS = [
    (12, 1e-6, {}),
    (64, 1e-6, {}),
    (60, 1e-4, {"volatility": 0.5, "t_final": 5}),
    (30, 1e-4, {"volatility": 0.25, "t_final": 30, "strike_price": 238}),
    (64, 1e-4, {}),
    (252, 1e-4, {}),
    (2520, 1e-4, {}),
    (64, 1e-2, {"preintegrate": False}),
    (12, 1e-4, {"asian_mean": "GEOMETRIC"}),
]


def import_commit(folder):
    """The package as it was, under another name."""
    command = ["git", "archive", "--prefix=released/", f"{COMMIT}:qmcpy_singular"]
    with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(command))) as archive:
        archive.extractall(folder, filter="data")
    sys.path.append(folder)
    return importlib.import_module("released")


def contract(old, d, abs_tol, changes):
    samples = {}

    def solve(package):
        option = package.AsianGreeks(
            package.OwenSobol(d, seed=7), **BASE | {"preintegrate": True} | changes
        )
        samples[package] = package.CubQMCSingular(option, abs_tol).integrate()[1].n_total

    times = race(lambda: solve(qs), lambda: solve(old), seconds=2, rounds=2)
    tracemalloc.start()
    solve(qs)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    label = ", ".join([f"d={d}", *(f"{k}={v}" for k, v in changes.items()), f"to {abs_tol:g}"])
    cells = [
        f"{duration(t)}, 2^{samples[p].bit_length() - 1}"
        for t, p in zip(times, (qs, old), strict=True)
    ]
    return label, *cells, f"{times[1] / times[0]:.1f}", f"{peak:.0f} MB"


def scramble(old, d, m):
    nets = [kind(d, seed=1) for kind in (qs.OwenSobol, old.OwenSobol, qp.DigitalNetB2)]
    assert (nets[0](2**m) == nets[1](2**m)).all()
    *ours, linear = race(*(lambda net=net: net(2**m) for net in nets))
    return f"{d}, 2^{m}", *(f"{t / linear:.2f}" for t in ours)


if __name__ == "__main__":
    banner()
    with tempfile.TemporaryDirectory() as folder:
        old = import_commit(folder)
        header = ["price and five Greeks", "now", COMMIT, "times sooner", "peak memory now"]
        table(header, (contract(old, *row) for row in CONTRACTS))
        sizes = ((32, 16), (32, 20), (256, 14))
        table(
            ["d, n: time over qmcpy's linear scramble", "now", COMMIT],
            (scramble(old, *s) for s in sizes),
        )
