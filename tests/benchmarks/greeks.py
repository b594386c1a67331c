"""`Derivatives` beside bumping with common points, and beside the built-in Greeks.

`python -m tests.benchmarks.greeks [SEEDS] [TABLE ...] [MODEL ...]` prints the named tables, by
default all of them over five seeds. The tables are stepped, heston, pilots, exotics, built_in,
narrow and earlier. The last two are of coverage. Every time is CPU time, but for built_in.
"""

import functools
import inspect
import sys
import warnings

import numpy as np
from qmcpy.util import ParameterError

import qmcpy_singular as qs
from tests import greek_problems as known
from tests.benchmarks.stepped import BATCH, QUANTILE, Run, geometric_mean, monte_carlo, timed
from tests.benchmarks.timing import banner, duration, race, table
from tests.reference import BASE
from tests.stepped_models import (
    BY_NAME,
    HESTON_IN_FULL,
    HESTON_PARAMETERS,
    HESTON_SENSITIVITIES,
    MODELS,
)

SAMPLES = 2**16
BUMPS = (0.08, 0.04, 0.02, 0.01, 0.005, 0.002)  # of the spot


def outside(data, exact, standard_error):
    """By output. A reference that is itself an estimate gets four of its standard errors."""
    beyond = np.maximum(data.comb_bound_low - exact, exact - data.comb_bound_high)
    return beyond > 4 * np.asarray(standard_error)


def one_percent_bumps(model, at, order):
    """A `Run` for each parameter, on common normals from NumPy. Each is charged the whole time."""
    random = np.random.default_rng(0)

    def batch():
        z, rows = random.standard_normal((BATCH, model.d)), []
        for name, value in at.items():
            h = abs(value) / 100
            up, down = (model.function(z, **{name: value + move}) for move in (h, -h))
            first = (up - down) / (2 * h)
            rows.append(first if order == 1 else (up + down - 2 * model.function(z)) / h**2)
        return rows

    values, seconds = zip(*(timed(batch) for _ in range(SAMPLES // BATCH)), strict=True)
    half_widths = QUANTILE * np.hstack(values).std(axis=1) / SAMPLES**0.5
    return Run(half_widths, np.median(seconds) * len(seconds))


def at_fixed_size(model, at, outputs, seed):
    """The integrand, its data and its `Run` on `SAMPLES` samples, without the pilot."""
    f = qs.Derivatives(qs.OwenSobol(model.d, seed=seed), model.integrand, at=at, outputs=outputs)
    criterion = qs.CubQMCSingular(f, 1e-300, n_init=SAMPLES // 16, n_limit=SAMPLES)
    (_, data), seconds = timed(criterion.integrate)
    return f, data, Run(data.comb_bound_diff / 2, seconds)


def initials(f):
    return "+".join("".join(step[0] for step in form.steps) or "none" for form in f._plan.forms)


def stepped_rows(models, seeds):
    medians = []
    for model in models:
        name, at = model.parameter, {model.parameter: model.at}
        for order, output, reference in [(1, name, model.first), (2, (name, name), model.second)]:
            theirs = one_percent_bumps(model, at, order).efficiency
            runs = [at_fixed_size(model, at, [output], seed) for seed in seeds]
            gains = [run.efficiency / theirs for *_, run in runs]
            ratios = [
                run.half_width / abs(data.solution - reference.exact) for _, data, run in runs
            ]
            medians.append(np.median(gains))
            yield (
                f"`{model.name}`",
                order,
                ", ".join(dict.fromkeys(initials(f) for f, *_ in runs)),
                f"{medians[-1]:.3g}",
                f"{np.min(gains):.3g}",
                sum(outside(data, *reference).item() for _, data, _ in runs),
                f"{np.median(ratios):.2g}",
            )
    yield "geometric mean", "", "", geometric_mean(medians), "", "", ""


def stepped(models, seeds):
    """1 / (half-width^2 x time) over that of a 1% central bump, whose bias is not counted."""
    header = ["model", "derivative", "steps", "efficiency over bumping", "in the worst seed"]
    table([*header, "outside the bounds", "bound over error"], stepped_rows(models, seeds))


def heston(models, seeds):
    """All six sensitivities of the Heston call, asked together."""
    at, references = HESTON_PARAMETERS, np.array(list(HESTON_SENSITIVITIES.values())).T
    theirs = one_percent_bumps(HESTON_IN_FULL, at, 1).efficiency
    runs = [at_fixed_size(HESTON_IN_FULL, at, list(at), seed) for seed in seeds]
    gains = np.array([run.efficiency / theirs for *_, run in runs])
    columns = (
        [f"{gain:.3g}" for gain in np.median(gains, axis=0)],
        [f"{gain:.3g}" for gain in gains.min(axis=0)],
        sum(outside(data, *references) for _, data, _ in runs),
    )
    header = ["parameter", "efficiency over bumping", "in the worst seed", "outside the bounds"]
    table(header, zip(at, *columns, strict=True))


def pilot_row(model, seeds):
    _, *keywords = inspect.signature(model.function).parameters.values()
    at = {keyword.name: keyword.default for keyword in keywords}
    outputs = ["value", *at, (model.parameter, model.parameter)]
    plan = functools.partial(qs.Derivatives, build=model.integrand, at=at, outputs=outputs)
    seconds = np.median([timed(plan, qs.OwenSobol(model.d, seed=seed))[1] for seed in seeds])
    allowed = 2 * (1 + 4 * monte_carlo(model).seconds)
    return f"`{model.name}`", len(at), duration(seconds), duration(allowed)


def pilots(models, seeds):
    """For the value, every first derivative, and the second in the first parameter."""
    header = ["model", "parameters", "pilot", "2 x (1 s + 2^20 paths)"]
    table(header, (pilot_row(model, seeds) for model in models))


def coverage_row(row, seeds):
    """False claims and bound over error are those of the worst output."""
    runs, limit = [], 2**19 if row.d == 2 else 2**18
    for seed in seeds:
        try:
            f = row.integrand(qs.OwenSobol(row.d, seed=seed))
        except ParameterError:
            continue
        runs.append(qs.CubQMCSingular(f, row.abs_tol, n_limit=limit).integrate()[1])
    if not runs:
        return row.name, len(seeds), "", "", "", "", ""
    errors = np.abs([data.solution - row.exact for data in runs])
    met = np.array([data.comb_flags for data in runs])
    false = met & (errors > row.abs_tol + 4 * np.asarray(row.standard_error))
    missed = sum(outside(data, row.exact, row.standard_error) for data in runs)
    with np.errstate(divide="ignore"):
        ratios = np.median([data.comb_bound_diff / 2 for data in runs] / errors, axis=0)
    return (
        row.name,
        len(seeds) - len(runs),
        met.all(axis=1).sum(),
        false.sum(axis=0).max(),
        missed.max(),
        f"2^{np.median([np.log2(data.n_total) for data in runs]):g}",
        f"{ratios.max():.2g}",
    )


def coverage(rows, seeds):
    header = ["refused", "met", "false claims", "outside the bounds", "n", "bound over error"]
    table([f"of {len(seeds)} seeds", *header], (coverage_row(row, seeds) for row in rows))


def narrow(models, seeds):
    coverage(known.NARROW + known.EDGES + known.TIGHT + known.UNDER_A_JUMP, seeds)


def earlier(models, seeds):
    coverage(known.ROWS + known.FOOLING, seeds)


def ours(row, seed):
    """The time with the pilot's, and the data."""

    def integrate():
        f = row.integrand(qs.OwenSobol(row.d, seed=seed))
        return qs.CubQMCSingular(f, row.abs_tol).integrate()[1]

    return timed(integrate)[::-1]


def bumped(row, n, seed, bumps):
    """Delta and gamma at each bump, from the payoff's means on one net."""
    sampler, spot = qs.OwenSobol(row.d, seed=seed), row.at["spot"]
    u = sampler(n)

    def price(move):
        return row.build(sampler, **row.at | {"spot": spot * (1 + move)}).f(u).mean()

    middle = price(0)
    pairs = [(price(bump), price(-bump), bump * spot) for bump in bumps]
    return [((up - down) / (2 * h), (up - 2 * middle + down) / h**2) for up, down, h in pairs]


def against_bumping(row, seeds):
    """Root mean square errors. Bumping gets one net in our time, and its best bumps."""
    asked = ("spot", ("spot", "spot"))
    places = [row.outputs.index(output) for output in asked]
    row = row._replace(outputs=asked, exact=row.exact[places], abs_tol=row.abs_tol[places])
    seconds, runs = zip(*(ours(row, seed) for seed in seeds), strict=True)
    own = np.sqrt(np.mean([(data.solution - row.exact) ** 2 for data in runs], axis=0))
    each = min(timed(bumped, row, 2**15, 0, BUMPS[:1])[1] for _ in range(3))
    n = 2 ** round(np.log2(np.median(seconds) / each * 2**15))
    errors = np.array([bumped(row, n, seed, BUMPS) for seed in seeds]) - row.exact
    theirs = np.sqrt((errors**2).mean(axis=0)).min(axis=0)
    # What the rounding of n gave it or took, at the rate of a jump.
    theirs *= np.sqrt(each * n / 2**15 / np.median(seconds))
    cells = (f"{a:.0e}, {b:.0e}, {b / a:.3g}" for a, b in zip(own, theirs, strict=True))
    return row.name, duration(np.median(seconds)), *cells


def exotics(models, seeds):
    rows = [*known.ROWS[:6], known.HESTON._replace(abs_tol=5 * known.HESTON.abs_tol)]
    header = ["problem", "time", "delta: ours, bumped, ratio", "gamma: ours, bumped, ratio"]
    table(header, (against_bumping(row, seeds) for row in rows))


def against_built_in():
    def by_formula():
        outputs = ("price", "delta", "gamma", "vega")
        option = qs.AsianGreeks(qs.OwenSobol(16, seed=0), outputs, **BASE, preintegrate=True)
        qs.CubQMCSingular(option, known.CALL.abs_tol).integrate()

    own, theirs = race(lambda: ours(known.CALL, 0), by_formula, rounds=3)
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


def built_in(models, seeds):
    against_built_in()
    table(["a basket's abs_tol", "time", "over nine prices"], map(against_prices, (1e-4, 1e-7)))


TABLES = {f.__name__: f for f in (stepped, heston, pilots, exotics, built_in, narrow, earlier)}


def main(words):
    unknown = [word for word in words if not (word.isdigit() or word in TABLES | BY_NAME)]
    if unknown:
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(TABLES | BY_NAME)}.")
    seeds = range(next((int(word) for word in words if word.isdigit()), 5))
    models = [BY_NAME[word] for word in words if word in BY_NAME] or MODELS
    banner()
    warnings.simplefilter("ignore")
    ours(known.ROWS[2], 0)  # whatever loads at first use
    for name in [word for word in words if word in TABLES] or TABLES:
        TABLES[name](models, seeds)


if __name__ == "__main__":
    main(sys.argv[1:])
