"""Payoffs and sets in plain NumPy under `Smoothed`, beside plain sampling and other libraries.

Times include the pilot. The last table needs QuantLib.
"""

import importlib.util
import time
import warnings

import numpy as np
import qmcpy as qp
from scipy import stats

import qmcpy_singular as qs
from tests import payoffs
from tests.benchmarks.timing import banner, duration, table

SEEDS = 5
PLAIN_LIMIT = 2**20


def solve(make, abs_tol, seed, smoothed=True, n_limit=2**24):
    """The seconds, extrapolated if the run is cut short; those of the pilot; and the data."""
    start = time.perf_counter()
    f = qs.Smoothed(make(seed)) if smoothed else make(seed)
    planned = time.perf_counter()
    data = qs.CubQMCSingular(f, abs_tol, n_limit=n_limit).integrate()[1]
    sampling = (time.perf_counter() - planned) * data.n_predicted / data.n_total
    return planned - start + sampling, planned - start, data


def typical(make, abs_tol, seeds=SEEDS, **options):
    runs = sorted((solve(make, abs_tol, s, **options) for s in range(seeds)), key=lambda r: r[0])
    return runs[len(runs) // 2]


def on_net(problem):
    return lambda seed: problem.integrand(qs.OwenSobol(problem.d, seed=seed))


def against_plain(name, make, abs_tol):
    own, pilot, data = typical(make, abs_tol)
    plain, _, theirs = typical(make, abs_tol, 1, smoothed=False, n_limit=PLAIN_LIMIT)
    guess = "" if np.all(theirs.comb_flags) else "~"
    cells = f"{abs_tol:.2g}", f"2^{np.log2(data.n_total):g}", duration(own), duration(pilot)
    return name, *cells, guess + duration(plain), f"{guess}{plain / own:.3g}"


def option(kind, d, sampler=qs.OwenSobol, **terms):
    market = {"volatility": 0.2, "start_price": 100, "strike_price": 100, "interest_rate": 0.05}
    return lambda seed: qp.FinancialOption(sampler(d, seed=seed), kind, **market | terms)


OPTIONS = {
    "digital": ("DIGITAL", 1e-5, {}),
    "up-and-out": ("BARRIER", 1e-3, {"barrier_in_out": "OUT", "barrier_price": 130}),
    "up-and-in": ("BARRIER", 1e-3, {"barrier_in_out": "IN", "barrier_price": 130}),
    "Asian": ("ASIAN", 1e-4, {}),
}


def against_qmcpy(name):
    kind, abs_tol, terms = OPTIONS[name]
    start = time.perf_counter()
    f = option(kind, 12, qp.DigitalNetB2, **terms)(1)
    data = qp.CubQMCNetG(f, abs_tol, n_limit=2**22).integrate()[1]
    theirs = duration(time.perf_counter() - start) + ("" if data.comb_flags else ", unmet")
    return *against_plain(name, option(kind, 12, **terms), abs_tol), theirs


BOXES = [
    (10, 0.4, -1, 1.5, 1e-5),
    (10, 0.5, 0, np.inf, 1e-5),
    (30, 0.4, -2, 2, 1e-4),
    (30, 0.5, 0, np.inf, 1e-4),
    (10, 0.4, 2.5, np.inf, 1e-4),
]


def against_scipy(d, rho, low, high, rel_tol):
    box = payoffs.box(d, rho, low, high, rel_tol)
    own, _, data = typical(on_net(box), box.abs_tol, 3)
    start = time.perf_counter()
    value = stats.multivariate_normal.cdf(
        np.full(d, high),
        cov=rho + (1 - rho) * np.eye(d),
        lower_limit=np.full(d, low),
        abseps=box.abs_tol,
        releps=0,
    )
    theirs = time.perf_counter() - start
    errors = [f"{abs(x / box.exact - 1):.0e}" for x in (data.solution, value)]
    cells = (f"{duration(t)}, {error}" for t, error in zip((own, theirs), errors, strict=True))
    return box.name, f"{box.exact:.2g}", f"{rel_tol:g}", *cells


def by_dates(d):
    exotic = payoffs.EXOTICS[4]._replace(d=d)
    own, pilot, data = typical(on_net(exotic), 1e-2, 3)
    each = 1e6 * (own - pilot) / data.n_total
    return d, duration(pilot), f"2^{np.log2(data.n_total):g}", f"{each:.2g} µs", duration(own)


def against_quantlib(exotic, barrier, up, samples=2**19):
    """Its Sobol' engine with a bridge, biased so that it checks the barrier at the dates alone."""
    import QuantLib as ql

    today, days = ql.Date(2, 1, 2026), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(exotic.spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, exotic.rate, days)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), exotic.vol, days)
        ),
    )
    contract = ql.BarrierOption(
        ql.Barrier.UpOut if up else ql.Barrier.DownOut,
        barrier,
        0,
        ql.PlainVanillaPayoff(ql.Option.Call, 100),
        ql.EuropeanExercise(today + round(360 * exotic.years)),
    )
    options = {"brownianBridge": True, "requiredSamples": samples, "isBiased": True, "seed": 1}
    contract.setPricingEngine(ql.MCBarrierEngine(process, "ld", timeSteps=exotic.d, **options))
    start = time.perf_counter()
    error = abs(contract.NPV() - exotic.exact)
    theirs = time.perf_counter() - start
    own, _, data = typical(on_net(exotic), exotic.abs_tol)
    own_error = abs(data.solution - exotic.exact)
    return exotic.name, f"{duration(own)}, {own_error:.0e}", f"{duration(theirs)}, {error:.0e}"


if __name__ == "__main__":
    banner()
    warnings.simplefilter("ignore")
    for smoothed in (False, True):  # whatever loads at first use
        solve(on_net(payoffs.EXOTICS[2]), 1e-3, 0, smoothed, 2**20)
    header = ["abs_tol", "n", "time", "of it the pilot", "plain", "times sooner"]
    problems = payoffs.EXOTICS + payoffs.SETS + payoffs.UNFAVOURABLE
    table(["integrand", *header], (against_plain(p.name, on_net(p), p.abs_tol) for p in problems))
    table(["FinancialOption", *header, "CubQMCNetG"], map(against_qmcpy, OPTIONS))
    header = ["box", "probability", "rel_tol", "our time, error", "SciPy's"]
    table(header, (against_scipy(*box) for box in BOXES))
    table(["dates", "pilot", "n", "a sample", "time"], map(by_dates, (25, 80, 250)))
    if importlib.util.find_spec("QuantLib"):
        up, near, *_ = payoffs.EXOTICS
        cases = [(up, 130, True), (near, 95, False), (payoffs.EXOTICS[4], 95, False)]
        table(["barrier", "our time, error", "QuantLib's"], (against_quantlib(*c) for c in cases))
