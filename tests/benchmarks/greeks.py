"""`Derivatives` beside bumping with common points, and beside the built-in Greeks."""

import time
import warnings

import numpy as np

import qmcpy_singular as qs
from tests import greek_problems as known
from tests.benchmarks.timing import banner, duration, race, table
from tests.reference import BASE

SEEDS = 8
BUMPS = (0.08, 0.04, 0.02, 0.01, 0.005, 0.002)  # of the spot


def ours(row, seed):
    start = time.perf_counter()
    data = qs.CubQMCSingular(
        row.integrand(qs.OwenSobol(row.d, seed=seed)), row.abs_tol
    ).integrate()[1]
    return time.perf_counter() - start, data


def to_tolerance(row):
    seconds, data = sorted((ours(row, seed) for seed in range(3)), key=lambda run: run[0])[1]
    worst = np.max(np.abs(data.solution - row.exact) / row.abs_tol)
    return (
        row.name,
        len(row.outputs),
        f"2^{np.log2(data.n_total):g}",
        duration(seconds),
        f"{worst:.2f}",
    )


def bumped(row, n, seed, bumps):
    """Delta and gamma at each bump, from the payoff's means on one net."""
    sampler, spot = qs.OwenSobol(row.d, seed=seed), row.at["spot"]
    u = sampler(n)

    def price(move):
        return row.build(sampler, **row.at | {"spot": spot * (1 + move)}).f(u).mean()

    middle = price(0)
    pairs = [(price(bump), price(-bump), bump * spot) for bump in bumps]
    return [((up - down) / (2 * h), (up - 2 * middle + down) / h**2) for up, down, h in pairs]


def against_bumping(row):
    """Root mean square errors. Bumping gets one net in our time, and its best bumps."""
    asked = ("spot", ("spot", "spot"))
    places = [row.outputs.index(output) for output in asked]
    row = row._replace(outputs=asked, exact=row.exact[places], abs_tol=row.abs_tol[places])
    seconds, runs = zip(*(ours(row, seed) for seed in range(SEEDS)), strict=True)
    own = np.sqrt(np.mean([(data.solution - row.exact) ** 2 for data in runs], axis=0))
    (each,) = race(lambda: bumped(row, 2**15, 0, BUMPS[:1]), seconds=0, rounds=2)
    n = 2 ** round(np.log2(np.median(seconds) / each * 2**15))
    errors = np.array([bumped(row, n, seed, BUMPS) for seed in range(SEEDS)]) - row.exact
    theirs = np.sqrt((errors**2).mean(axis=0)).min(axis=0)
    # What the rounding of n gave it or took, at the rate of a jump.
    theirs *= np.sqrt(each * n / 2**15 / np.median(seconds))
    cells = (f"{a:.0e}, {b:.0e}, {b / a:.3g}" for a, b in zip(own, theirs, strict=True))
    return row.name, duration(np.median(seconds)), *cells


def against_built_in():
    def built_in():
        outputs = ("price", "delta", "gamma", "vega")
        option = qs.AsianGreeks(qs.OwenSobol(16, seed=0), outputs, **BASE, preintegrate=True)
        qs.CubQMCSingular(option, known.CALL.abs_tol).integrate()

    own, theirs = race(lambda: ours(known.CALL, 0), built_in, rounds=3)
    print(f"\nThe Asian call by hand takes {own / theirs:.0f} times as long as AsianGreeks.")


def basket(sampler, spots, rho):
    terms = {"weights": [0.5, 0.3, 0.2], "volatility": [0.2, 0.3, 0.5], "strike_price": 69}
    return qs.AsianBasket(sampler, start_price=spots, correlation=rho, **terms)


def against_prices(abs_tol):
    """Central differences in four numbers need nine prices, each on as many samples."""
    at, samples = {"spots": [100, 50, 20], "rho": 0.4}, []

    def derivatives():
        f = qs.Derivatives(qs.OwenSobol(12, seed=1), basket, at=at)
        samples.append(qs.CubQMCSingular(f, abs_tol).integrate()[1].n)

    def price():
        n = int(np.median(samples[0])) // 16
        qs.CubQMCSingular(basket(qs.OwenSobol(12, seed=1), **at), abs_tol, n_init=n).integrate()

    own, one = race(derivatives, price, seconds=1)
    return f"{abs_tol:g}", duration(own), f"{own / (9 * one):.1f}"


if __name__ == "__main__":
    banner()
    warnings.simplefilter("ignore")
    ours(known.ROWS[2], 0)  # whatever loads at first use
    header = ["problem", "outputs", "n", "time", "worst error over its tolerance"]
    table(header, map(to_tolerance, known.ROWS))
    header = ["problem", "time", "delta: ours, bumped, ratio", "gamma: ours, bumped, ratio"]
    table(
        header,
        map(
            against_bumping,
            [*known.ROWS[:6], known.HESTON._replace(abs_tol=5 * known.HESTON.abs_tol)],
        ),
    )
    against_built_in()
    table(["a basket's abs_tol", "time", "over nine prices"], map(against_prices, (1e-4, 1e-7)))
