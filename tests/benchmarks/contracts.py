"""Baskets, floating strikes and ladders. It needs `pip install QuantLib pyfeng statsmodels`."""

import time
import tracemalloc
from importlib.metadata import version

import numpy as np
import pyfeng
import QuantLib as ql

import qmcpy_singular as qs
from tests.benchmarks.timing import banner, duration, race, table
from tests.reference import BASE, CONTRACTS, greeks

PATIENCE = 3  # seconds; a peer that needs longer for one price is reported where it got to
TODAY, DAYS = ql.Date(1, 1, 2026), ql.Actual360()  # so that a year divides into even steps
ql.Settings.instance().evaluationDate = TODAY


def ours(contract, abs_tol, seed=7):
    option = contract.integrand(qs.OwenSobol(contract.d, seed=seed))
    return float(np.squeeze(qs.CubQMCSingular(option, abs_tol).integrate()[0]))


def as_european(terms):
    """The peers know no Asian baskets, so each asset at each date becomes an asset of its own."""
    times, years, rate = (
        np.array(terms["monitoring_times"]),
        terms["t_final"],
        terms["interest_rate"],
    )
    growths = np.exp(np.outer(times, rate - np.array(terms["dividend_yield"])))
    forwards = (growths * terms["start_price"] * terms["weights"] / len(times)).ravel()
    sigmas = np.outer(np.sqrt(times / years), terms["volatility"]).ravel()
    in_time = np.minimum.outer(times, times) / np.sqrt(np.outer(times, times))
    return forwards * np.exp(-rate * years), sigmas, np.kron(in_time, terms["correlation"])


def process(spot, rate, dividend_yield, sigma):
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        *(
            ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, DAYS))
            for r in (dividend_yield, rate)
        ),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), sigma, DAYS)),
    )


def quantlib_basket(engine):
    def price(terms, setting):
        spots, sigmas, correlation = as_european(terms)
        processes = [
            process(s, terms["interest_rate"], 0, v) for s, v in zip(spots, sigmas, strict=True)
        ]
        payoff = ql.AverageBasketPayoff(
            ql.PlainVanillaPayoff(ql.Option.Call, terms["strike_price"]), ql.Array(len(spots), 1)
        )
        option = ql.BasketOption(payoff, ql.EuropeanExercise(TODAY + round(360 * terms["t_final"])))
        option.setPricingEngine(engine(processes, ql.Matrix(correlation.tolist()), setting))
        return option.NPV()

    return price


def sobol_engine(processes, correlation, n):
    array = ql.StochasticProcessArray(processes, correlation)
    return ql.MCEuropeanBasketEngine(array, "ld", timeSteps=1, requiredSamples=n, seed=1)


def pyfeng_basket(kind):
    def price(terms, setting):
        spots, sigmas, correlation = as_european(terms)
        model = kind(
            sigmas,
            cor_m=correlation,
            intr=terms["interest_rate"],
            weight=np.ones(len(spots)),
            **setting,
        )
        return float(model.price(terms["strike_price"], spots, terms["t_final"]))

    return price


def quantlib_floating(terms, n):
    dates = [TODAY + round(360 * t) for t in terms["monitoring_times"]]
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 0)
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 0, 0, dates, payoff, ql.EuropeanExercise(dates[-1])
    )
    market = (
        terms[name] for name in ("start_price", "interest_rate", "dividend_yield", "volatility")
    )
    option.setPricingEngine(
        ql.MCDiscreteArithmeticASEngine(
            process(*market), "ld", brownianBridge=True, requiredSamples=n, seed=1
        )
    )
    return option.NPV()


SAMPLES = [2**m - 1 for m in range(10, 28)]
CHOI = quantlib_basket(
    lambda processes, rho, fineness: ql.ChoiBasketEngine(processes, rho, fineness, 2**22)
)
BASKET_PEERS = {
    "QuantLib, Sobol'": (quantlib_basket(sobol_engine), SAMPLES),
    "QuantLib, Choi": (CHOI, range(1, 40)),
    "PyFENG, Choi": (
        pyfeng_basket(pyfeng.BsmBasketChoi2018),
        [{"lam": lam} for lam in range(1, 40)],
    ),
    "PyFENG, Ju's expansion": (pyfeng_basket(pyfeng.BsmBasketJu2002), [{}]),
}
SOBOL = {"QuantLib, Sobol'": BASKET_PEERS["QuantLib, Sobol'"]}
FLOATING = {"QuantLib, Sobol'": (quantlib_floating, SAMPLES)}
# (contract, our tolerance, that of our reference price, the peers, the error that they must reach)
# None for the last is the error that we actually make, which is well inside a 99% bound.
RACES = [
    ("asian_basket-3", 4e-4, 5e-6, BASKET_PEERS, None),
    ("asian_basket-3", 4e-4, 5e-6, SOBOL, 4e-4),
    ("floating_strike_asian-3", 1e-5, 1e-7, FLOATING, 1e-5),
    ("basket-1", 1e-5, None, {"QuantLib, Choi": (CHOI, range(1, 40))}, 1e-8),
]


def races(name, own_tol, reference_tol, peers, abs_tol):
    """A peer gets its cheapest setting that is within tolerance, chosen with hindsight."""
    contract = CONTRACTS[name]
    exact = ours(contract, reference_tol) if reference_tol else contract.price
    (mine,) = race(lambda: ours(contract, own_tol), seconds=1, rounds=2)
    own_error = np.sqrt(np.mean([(ours(contract, own_tol, s) - exact) ** 2 for s in range(16)]))
    own, abs_tol = f"{duration(mine)}, {own_error:.0e}", abs_tol or own_error
    for label, (price, settings) in peers.items():
        for setting in settings:
            start = time.perf_counter()
            error = abs(price(contract.keywords, setting) - exact)
            seconds = time.perf_counter() - start
            if error <= abs_tol or seconds > PATIENCE * (3 if "Sobol" in label else 1):
                break
        yield (
            name,
            f"{own_tol:.0e}",
            own,
            f"{label}, to {abs_tol:.0e}",
            f"{duration(seconds)}, {error:.0e}",
            f"{seconds / mine:.3g}",
        )


def large(outputs):
    spread = np.linspace(0, 1, 10)
    market = {
        "start_price": 80 + 40 * spread,
        "volatility": 0.15 + 0.2 * spread,
        "correlation": 0.5,
    }
    return qs.AsianBasket(
        qs.OwenSobol(2520, seed=7),
        outputs,
        weights=[0.1] * 10,
        **market,
        strike_price=100,
        interest_rate=0.05,
    )


def costs():
    def solve(option, abs_tol):
        return qs.CubQMCSingular(option, abs_tol).integrate()[1]

    outputs = ["price", "delta", "vega"]
    (seconds,) = race(lambda: solve(large(outputs), 1e-3), seconds=1, rounds=2)
    tracemalloc.start()
    n = solve(large(outputs), 1e-3).n_total
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    yield (
        "10 assets x 252 dates, price, deltas and vegas to 1e-3",
        f"{duration(seconds)}, n={n:,}, {peak:.0f} MB",
    )

    first_order = [*outputs, "rho", "theta", "calendar_theta"]
    small = CONTRACTS["asian_basket-3"]
    options = [
        large(outputs),
        greeks(252, outputs=outputs, preintegrate=True),
        large(first_order),
        large("price"),
        *(small.integrand(qs.OwenSobol(25, seed=7), outputs=o) for o in (first_order, "price")),
    ]
    t = race(*(lambda f=f: f(2**12) for f in options))
    yield "its sample over that of one asset", f"{t[0] / t[1]:.1f}"
    yield "a sample with all first-order Greeks over the price's: 10 x 252", f"{t[2] / t[3]:.2f}"
    yield "the same for 5 x 5", f"{t[4] / t[5]:.2f}"

    strikes = np.linspace(80, 120, 21)
    for d, abs_tol in ((12, 1e-4), (64, 1e-4), (64, 1e-7)):

        def price(strike, d=d, abs_tol=abs_tol):
            terms = BASE | {"strike_price": strike, "preintegrate": True}
            return solve(qs.AsianPrice(qs.OwenSobol(d, seed=7), **terms), abs_tol)

        ladder, loop = race(
            lambda price=price: price(strikes),
            lambda price=price: list(map(price, strikes)),
            seconds=1.5,
        )
        yield (
            f"21 strikes over a loop, d={d}, to {abs_tol:g}",
            f"{ladder / loop:.2f} ({duration(ladder)})",
        )


if __name__ == "__main__":
    banner()
    print(f"QuantLib {ql.__version__}, PyFENG {version('pyfeng')}")
    table(["what", "measured"], costs())
    header = ["contract", "to", "our time, RMSE", "peer", "its time, error", "times sooner"]
    table(header, (row for entry in RACES for row in races(*entry)))
