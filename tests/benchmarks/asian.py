"""Asian options beside qmcpy's, and their accuracy for a given n."""

import tracemalloc

import numpy as np
import qmcpy as qp

import qmcpy_singular as qs
from tests.benchmarks.timing import banner, duration, race, table
from tests.reference import BASE, OUTPUTS, greeks


def to_tolerance(d, abs_tol, **changes):
    terms = BASE | changes
    data = {}

    def ours():
        option = qs.AsianPrice(qs.OwenSobol(d, seed=7), **terms, preintegrate=True)
        data["ours"] = qs.CubQMCSingular(option, abs_tol).integrate()[1].n_total

    def theirs():
        option = qp.FinancialOption(
            qp.DigitalNetB2(d, seed=7), **terms, asian_mean_quadrature_rule="RIGHT"
        )
        data["theirs"] = qp.CubQMCNetG(option, abs_tol).integrate()[1].n_total

    times = race(ours, theirs)
    cells = [
        f"{duration(t)}, n=2^{int(np.log2(n))}" for t, n in zip(times, data.values(), strict=True)
    ]
    return label_of(d, abs_tol, changes), *cells, f"{times[1] / times[0]:,.0f}"


HARD = [
    (12, 1e-6, {}),
    (64, 1e-6, {}),
    (60, 1e-4, {"volatility": 0.5, "t_final": 5}),
    (30, 1e-4, {"volatility": 0.25, "t_final": 30, "strike_price": 238}),
    (252, 1e-4, {}),
    (2520, 1e-4, {}),
    (64, 1e-2, {"preintegrate": False}),
    (12, 1e-4, {"asian_mean": "GEOMETRIC"}),
]


def label_of(d, abs_tol, changes):
    return ", ".join([f"d={d}", *(f"{k}={v}" for k, v in changes.items()), f"to {abs_tol:g}"])


def with_greeks(d, abs_tol, changes):
    def solve():
        option = qs.AsianGreeks(qs.OwenSobol(d, seed=7), **BASE | {"preintegrate": True} | changes)
        return qs.CubQMCSingular(option, abs_tol).integrate()[1].n_total

    (seconds,) = race(solve, seconds=1, rounds=3)
    tracemalloc.start()
    n = solve()
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return label_of(d, abs_tol, changes), duration(seconds), f"2^{np.log2(n):g}", f"{peak:.0f} MB"


def for_each_sample(n=2**16):
    net = qs.OwenSobol(64, seed=7)
    options = {
        "qmcpy's FinancialOption": qp.FinancialOption(
            qp.DigitalNetB2(64, seed=7), **BASE, asian_mean_quadrature_rule="RIGHT"
        ),
        "the paper's price": qs.AsianPrice(net, **BASE),
        "the paper's price and Greeks": qs.AsianGreeks(net, **BASE),
        "preintegrated price": qs.AsianPrice(net, **BASE, preintegrate=True),
        "preintegrated price and Greeks": qs.AsianGreeks(net, **BASE, preintegrate=True),
    }
    times = race(*(lambda option=option: option(n) for option in options.values()), seconds=6)
    for i, (name, t) in enumerate(zip(options, times, strict=True)):
        ratio = f"{t / times[i - 1]:.2f}" if "Greeks" in name else ""
        yield name, f"{1e9 * t / n:,.0f} ns", f"{times[0] / t:.1f}", ratio


def accuracy():
    for preintegrate in (False, True):
        for decomp_type in ("Cholesky", "BrownianBridge", "PCA", "OT"):
            option = greeks(64, replications=64, decomp_type=decomp_type, preintegrate=preintegrate)
            rates = qs.convergence_study(option, 2**14).observed_rate
            nets = (
                greeks(64, seed, decomp_type=decomp_type, preintegrate=preintegrate)
                for seed in range(64)
            )
            errors = np.std([f(2**14).mean(axis=-1) for f in nets], axis=0, ddof=1)
            cells = (f"{error:.0e} ({rate:.2f})" for error, rate in zip(errors, rates, strict=True))
            yield f"{'preintegrated' if preintegrate else 'paper'}, {decomp_type}", *cells


def truncation():
    option = greeks(16)
    tamed = qs.EpsilonTruncated(option, excluded_volume=0.01)
    plain, extended = race(lambda: option(2**14), lambda: tamed(2**14))
    print(f"\nf_eps, d=16, 1% excluded, 2^14 points: {duration(extended)} (f: {duration(plain)})")


if __name__ == "__main__":
    banner()
    cases = [
        (64, 1e-4, {}),
        (12, 1e-4, {}),
        (64, 1e-3, {"strike_price": 120, "volatility": 0.5}),
    ]
    table(
        ["price", "ours", "qmcpy", "times faster"],
        (to_tolerance(d, tol, **changes) for d, tol, changes in cases),
    )
    table(
        [
            "d=64, points included",
            "a sample",
            "times faster than qmcpy",
            "cost over the price alone",
        ],
        for_each_sample(),
    )
    table(
        ["price and five Greeks", "time", "n", "peak memory"], (with_greeks(*row) for row in HARD)
    )
    table(["RMSE at d=64, n=2^14 (exponent)", *OUTPUTS], accuracy())
    truncation()
