"""A price to 1e-5 beside QuantLib's engines. It needs `pip install QuantLib`."""

import time

import QuantLib as ql

import qmcpy_singular as qs
from tests.benchmarks.timing import banner, duration, race, table
from tests.reference import BASE

TOLERANCE = 1e-5
PATIENCE = 10  # seconds; a peer that needs longer for one price is reported where it got to


def ours(d, abs_tol=TOLERANCE):
    option = qs.AsianPrice(qs.OwenSobol(d, seed=7), **BASE, preintegrate=True)
    return qs.CubQMCSingular(option, abs_tol).integrate()[0]


def theirs(d, engine):
    today, days = ql.Date(1, 1, 2026), ql.Actual360()  # so that a year divides into even steps
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(BASE["start_price"])),
        ql.YieldTermStructureHandle(ql.FlatForward(today, BASE["interest_rate"], days)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), BASE["volatility"], days)
        ),
    )
    dates = [today + 360 * j // d for j in range(1, d + 1)]
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, BASE["strike_price"])
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 0, 0, dates, payoff, ql.EuropeanExercise(dates[-1])
    )
    option.setPricingEngine(engine(process))
    return option.NPV()


def monte_carlo(n):
    options = {"brownianBridge": True, "controlVariate": True, "requiredSamples": n, "seed": 1}
    return lambda process: ql.MCDiscreteArithmeticAPEngine(process, "ld", **options)


def choi(fineness):
    return lambda process: ql.ChoiAsianEngine(process, fineness, 2**24)


ENGINES = {
    "MCDiscreteArithmeticAPEngine, samples": (monte_carlo, [2**m - 1 for m in range(10, 28)]),
    "ChoiAsianEngine, lambda": (choi, range(1, 60)),
}


def rows(d):
    """A peer gets its cheapest setting that is within tolerance, chosen with hindsight."""
    exact = ours(d, TOLERANCE / 100)
    for name, (engine, settings) in ENGINES.items():
        for setting in settings:
            start = time.perf_counter()
            error = abs(theirs(d, engine(setting)) - exact)
            if error <= TOLERANCE or time.perf_counter() - start > PATIENCE:
                break
        chosen = engine(setting)
        mine, peer = race(lambda: ours(d), lambda chosen=chosen: theirs(d, chosen))
        cells = f"{duration(mine)}, {abs(ours(d) - exact):.0e}", f"{duration(peer)}, {error:.0e}"
        yield d, f"{name}={setting:,}", *cells, f"{peer / mine:,.1f}"


if __name__ == "__main__":
    banner()
    print(f"QuantLib {ql.__version__}")
    header = ["d", "QuantLib's engine", "our time, error", "its time, error", "times faster"]
    table(header, (row for d in (12, 60) for row in rows(d)))
