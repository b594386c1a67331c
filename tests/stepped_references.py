"""Makes the reference values in `stepped_models`, with NumPy and SciPy alone.

`python -m tests.stepped_references [MODEL ...]` prints each model's mean, and its first and second
derivative in its first parameter, beside plain Monte Carlo on the model itself. All of them take
a few minutes. The values are those of the models as they are stepped, not of their limits in
continuous time.

Twelve models reduce to Markov chains or integrals in one variable, and are done by quadrature.
Their error is given as the change from a coarser grid with twice the finite-difference step, which
is usually more than the true error. The other two use SciPy's Sobol' points, with one normal
integrated in closed form so that what is left is smooth in the spot.
"""

import functools
import itertools
import math
import sys

import numpy as np
from scipy import special, stats

from tests import stepped_models as models
from tests.stepped_models import RATE

RELATIVE_STEP = 1e-3  # of a parameter, in five-point differences
STENCIL = np.arange(-2, 3)
# Each row gives one of the value, the first derivative and the second, for a step of 1.
DIFFERENCES = np.array([[0, 0, 12, 0, 0], [1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) / 12
SOBOL_REPLICATIONS, SOBOL_POINTS, BATCH = 32, 2**19, 2**12
CHECK_PATHS, CHECK_BUMP = 2**18, 0.01


def gauss_legendre(breaks, width, level):
    """Nodes and weights on panels no wider than `width`, none of which straddles a break."""
    x, w = special.roots_legendre(8 + 4 * level)
    pieces = (
        np.linspace(low, high, math.ceil((high - low) / width), endpoint=False)
        for low, high in itertools.pairwise(breaks)
    )
    edges = np.concatenate([*pieces, breaks[-1:]])
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + x)).ravel(), (half * w).ravel()


def density(x):
    return np.exp(-x * x / 2) / math.sqrt(2 * math.pi)


def call(log_mean, sd, strike):
    """The mean of max(exp(X) - strike, 0), for a normal X."""
    above = (log_mean - np.log(strike)) / sd
    return np.exp(log_mean + sd**2 / 2) * special.ndtr(above + sd) - strike * special.ndtr(above)


class Walk:
    """Normal steps of a log price, on quadrature nodes. A law is a probability for each node.

    `levels` are the lowest price, those at which a payoff jumps or kinks, and the highest price.
    What steps outside them is lost, as at a knock-out.
    """

    def __init__(self, levels, vol, dt, level, rate=RATE):
        self.drift, self.sd = (rate - vol**2 / 2) * dt, vol * math.sqrt(dt)
        self.nodes, self.weights = gauss_legendre(np.log(levels), 3 * self.sd, level)
        self.prices = np.exp(self.nodes)

    def step_from(self, prices):
        """The law one step after each of these prices, in the last axis."""
        standardized = (self.nodes - np.log(prices)[..., None] - self.drift) / self.sd
        # The clip keeps out subnormal numbers, which are slow.
        return density(standardized.clip(-12, 12)) * self.weights / self.sd

    def law(self, spot, steps):
        law, transition = self.step_from(spot), self.step_from(self.prices)
        for _ in range(steps - 1):
            law = law @ transition
        return law


def autocallable(level, spot):
    walk = Walk([1, 70, 100], 0.25, 0.25, level)
    value, alive = 0, 1
    for k in range(1, 13):
        law = walk.law(spot, k)
        value += (alive - law.sum()) * (100 + 2 * k) * math.exp(-RATE * k / 4)
        alive = law.sum()
    return value + math.exp(-3 * RATE) * law @ np.where(walk.prices >= 70, 100, walk.prices)


def down_and_out(level, spot):
    walk = Walk([85, 100, 1000], 0.25, 1 / 52, level)
    return math.exp(-RATE) * walk.law(spot, 52) @ np.maximum(walk.prices - 100, 0)


def double_no_touch(level, spot):
    return 10 * Walk([92, 110], 0.15, 0.25 / 16, level).law(spot, 16).sum()


def one_path_at_a_time(level, spot):
    walk = Walk([15, 100, 130], 0.2, 0.1, level)
    law = walk.law(spot, 10)
    return math.exp(-RATE) * (2 * (1 - law.sum()) + law @ np.maximum(walk.prices - 100, 0))


def lookback(level, spot):
    """The highest price is the first, times a walk of 51 steps that is floored at 1 (Lindley)."""
    walk = Walk([1, 10], 0.25, 1 / 52, level)
    states = np.append(1, walk.prices)
    floored = special.ndtr(-(np.log(states) + walk.drift) / walk.sd)
    transition = np.column_stack([floored, walk.step_from(states)])
    law = np.linalg.matrix_power(transition, 51)[0]
    return math.exp(-RATE) * law @ call(np.log(spot * states) + walk.drift, walk.sd, 105)


def accumulator(level, spot):
    walk = Walk([45, 95, 107, 125], 0.2, 1 / 243, level, rate=0.2**2 / 2)
    out, bought = walk.prices >= 107, 1 + (walk.prices < 95)
    transition = walk.step_from(walk.prices) * ~out[:, None]
    law = walk.step_from(spot)
    shares, value = law * bought, 0  # the mean number held, times the probability of each node
    for _ in range(41):
        value += shares @ (out * (walk.prices - 95))
        law = law @ transition
        shares = shares @ transition + law * bought
    return value + shares @ (walk.prices - 95)


def withdrawal_guarantee(level, spot):
    """The nodes are the account just before a withdrawal. What falls below them is exhausted."""
    walk = Walk([2.5, 3, 5, 20_000], 0.2, 0.25, level, rate=RATE - 0.01)
    accounts = np.append(spot, walk.prices - 2.5)
    transition = np.column_stack([np.zeros(len(accounts)), walk.step_from(accounts)])
    log_mean = np.log(accounts) + walk.drift
    withdrawn = np.exp(log_mean + walk.sd**2 / 2) - call(log_mean, walk.sd, 2.5)
    law, cost = np.eye(len(accounts))[0], 0
    for k in range(1, 41):
        cost += math.exp(-RATE * k / 4) * (2.5 - law @ withdrawn)
        law = law @ transition
    return cost


@functools.cache
def sum_of_later_prices(level):
    """The law of R1 + R1 R2 + ... = R1 (1 + R2 (1 + ...)), for 251 daily gross returns R."""
    walk = Walk([0.85, 1500], 0.25, 1 / 252, level)
    law, transition = walk.step_from(1.0), walk.step_from(1 + walk.prices)
    for _ in range(250):
        law = law @ transition
    return walk, law


def daily_asian(level, spot):
    walk, law = sum_of_later_prices(level)
    log_mean = np.log(spot * (1 + walk.prices) / 252) + walk.drift
    return math.exp(-RATE) * law @ call(log_mean, walk.sd, 100)


def tranche(level, correlation):
    """Given the common factor, the number of defaults is binomial."""
    factor, weights = gauss_legendre([-9, 9], 1, level)
    threshold = (special.ndtri(0.05) - correlation**0.5 * factor) / (1 - correlation) ** 0.5
    defaults = np.arange(26)
    law = stats.binom.pmf(defaults, 25, special.ndtr(threshold)[:, None])
    payoff = 100 * np.clip(0.6 * defaults / 25 - 0.03, 0, 0.04) / 0.04
    return (weights * density(factor)) @ law @ payoff


def extrapolated(on_grid):
    """Remove the error of linear interpolation, which falls as the square of the grid's spacing."""

    def value(level, **parameters):
        coarse, fine = (on_grid(2 ** (level + k), **parameters) for k in (0, 1))
        return (4 * fine - coarse) / 3

    return value


def interpolation_weights(grid, excess):
    """Weights that give the mean of a linear interpolant, which is constant beyond the grid.

    `excess` is the mean of max(X - x, 0) at each x of the grid, in the last axis.
    """
    return np.diff(np.diff(excess) / np.diff(grid), prepend=-1, append=0)


@extrapolated
def cliquet(refinement, vol):
    """Twelve convolutions of the law of a clipped return, on a lattice that holds both limits."""
    grid = np.linspace(-0.03, 0.04, 140 * refinement + 1)
    excess = call((RATE - vol**2 / 2) / 12, vol / 12**0.5, 1 + grid)
    law = functools.reduce(np.convolve, 12 * [interpolation_weights(grid, excess)])
    return 100 * law @ np.linspace(-0.36, 0.48, len(law)).clip(0)


class SquareRootChain:
    """Euler steps of dx = reversion (mean - x+) dt + vol sqrt(x+) dW, where x+ is max(x, 0).

    A negative x climbs by the same amount at each step. So the grid below 0 repeats with that
    period, and is finest just above each multiple of it, where the value changes fastest.
    """

    def __init__(self, reversion, mean, vol, dt, steps, highest, refinement):
        self.reversion, self.mean, self.vol, self.dt, self.steps = reversion, mean, vol, dt, steps
        climb, self.period = reversion * mean * dt, 8 * refinement
        cell = np.linspace(0, 1, self.period, endpoint=False) ** 2
        repeated = climb * (np.arange(-steps, 1)[:, None] + cell).ravel()
        rest = np.linspace(climb**0.5, highest**0.5, 200 * refinement + 1) ** 2
        self.grid = np.concatenate([repeated, rest])
        self.last_floored = steps * self.period  # the index of 0

    def step_from(self, x):
        x = np.asarray(x)[..., None]
        sd = self.vol * np.sqrt(x * self.dt)
        gap = (x + self.reversion * (self.mean - x) * self.dt - self.grid) / sd
        excess = sd * (gap * special.ndtr(gap) + density(gap.clip(-12, 12)))
        return interpolation_weights(self.grid, excess)

    def transform(self, start, of_area, of_end):
        """The mean of exp(of_area * sum(x+ dt) + of_end * final x), for each pair of factors."""
        positive = self.grid[self.last_floored + 1 :]
        transition = self.step_from(positive)
        discount = np.exp(np.outer(positive * self.dt, of_area))
        value = np.exp(np.outer(self.grid, of_end))
        for _ in range(self.steps - 1):
            climbed = value[self.period : self.period + self.last_floored + 1]
            # Real and imaginary parts are multiplied as real columns, which halves the work.
            stepped = (transition @ value.view(float)).view(value.dtype)
            value = np.concatenate([climbed, discount * stepped])
        return np.exp(start * self.dt * of_area) * (self.step_from(start) @ value)


@extrapolated
def floored_bond(refinement, rate):
    chain = SquareRootChain(0.1, 0.1, 0.5, 5 / 60, 60, 8, refinement)
    return 100 * chain.transform(rate, np.array([-1.0]), np.array([0.0]))[0]


# Lewis's formula integrates over these frequencies. Its weight has poles at i / 2 and -i / 2.
FREQUENCIES, FREQUENCY_WEIGHTS = gauss_legendre([0, 0.7, 2.5, 8, 20, 45, 100], 100, level=1)


@functools.cache
def heston_moments(refinement, vol, reversion, long_variance, vol_of_variance, correlation):
    """The mean of (final price / forward)^(1/2 + iu), at each frequency u.

    The variance's shocks add up to a linear function of its final value and its area. Given those
    two, the log price is normal, so only the variance needs a grid.
    """
    chain = SquareRootChain(reversion, long_variance, vol_of_variance, 1 / 32, 32, 1, refinement)
    power, slope = 0.5 + 1j * FREQUENCIES, correlation / vol_of_variance
    of_area = power * (slope * reversion - 0.5) + power**2 * (1 - correlation**2) / 2
    constant = np.exp(-power * slope * (vol**2 + reversion * long_variance))
    return constant * chain.transform(vol**2, of_area, power * slope)


@extrapolated
def heston_call(refinement, **parameters):
    parameters = models.HESTON_PARAMETERS | parameters
    spot, strike = parameters.pop("spot"), 100 * math.exp(-RATE)
    moments = heston_moments(refinement, **parameters)
    waves = (np.exp(1j * FREQUENCIES * math.log(spot / strike)) * moments).real
    integral = FREQUENCY_WEIGHTS @ (waves / (FREQUENCIES**2 + 0.25))
    return spot - math.sqrt(spot * strike) / math.pi * integral


def heston_up_and_out(z, spots):
    """The part of the first price shock that the variance does not share scales the whole path."""
    shared = z[:, :1] * [-0.7, 0.51**0.5]
    s = models._heston(np.column_stack([shared, z[:, 1:-1]]), 1.0, 0.2)
    sd, final = 0.2 * (0.51 / 32) ** 0.5, np.outer(spots, s[:, -1])
    knocked_out = np.log(125 / np.outer(spots, s.max(axis=1))) / sd
    in_the_money = np.minimum(np.log(100 / final) / sd, knocked_out)
    asset = special.ndtr(knocked_out - sd) - special.ndtr(in_the_money - sd)
    cash = special.ndtr(knocked_out) - special.ndtr(in_the_money)
    return math.exp(-RATE) * (final * math.exp(sd**2 / 2) * asset - 100 * cash)


def worst_of(z, spots):
    """The part of the first asset's first shock that the others do not share scales its path."""
    z = np.column_stack([z[:, :2], np.zeros(len(z)), z[:, 2:-1]]).reshape(len(z), 12, 3)
    z = z @ np.linalg.cholesky(0.5 + 0.5 * np.eye(3)).T  # the first asset comes last here
    others = np.minimum(
        models._paths(z[..., 0], 100, 0.25, 3), models._paths(z[..., 1], 100, 0.3, 3)
    )
    first, sd = models._paths(z[..., 2], 1.0, 0.2, 3), 0.1 * (2 / 3) ** 0.5
    # The note is still alive after a date if that normal is below the date's threshold.
    thresholds = np.where(others >= 100, np.log(100 / first) / sd, np.inf)
    thresholds = np.minimum.accumulate(thresholds, axis=1) - np.log(spots)[:, None, None] / sd
    alive, times = special.ndtr(thresholds), np.arange(1, 13) / 4
    called = -np.diff(alive, prepend=1) @ ((100 + 8 * times) * np.exp(-RATE * times))
    final, cap = np.outer(spots, first[:, -1]), np.minimum(others[:, -1], 70)
    below_cap = np.minimum(np.log(cap / final) / sd, thresholds[..., -1])
    in_first = final * math.exp(sd**2 / 2) * special.ndtr(below_cap - sd)
    otherwise = np.where(cap >= 70, 100, cap) * (alive[..., -1] - special.ndtr(below_cap))
    return called + math.exp(-3 * RATE) * (in_first + otherwise)


def differences(values, step):
    return DIFFERENCES @ values / step ** np.arange(3)


def by_quadrature(function, parameter, at):
    """The value and two derivatives, and the error of each."""
    results = []
    for level, step in enumerate(RELATIVE_STEP * at * np.array([2, 1])):
        values = [function(level, **{parameter: x}) for x in at + step * STENCIL]
        results.append(differences(values, step))
    coarse, fine = results
    return fine, abs(fine - coarse)


def by_sobol(function, d, at):
    """The value and two derivatives, and the standard error of each."""
    step, results = RELATIVE_STEP * at, []
    for seed in range(SOBOL_REPLICATIONS):
        sobol = stats.qmc.Sobol(d, seed=seed)
        # SciPy's points are multiples of 2^-30, so half of that centres them and keeps out 0.
        batches = (sobol.random(BATCH) + 2**-31 for _ in range(SOBOL_POINTS // BATCH))
        means = [function(special.ndtri(u), at + step * STENCIL).mean(axis=1) for u in batches]
        results.append(differences(np.mean(means, axis=0), step))
    return np.mean(results, axis=0), stats.sem(results)


def by_bumping(function, d, parameter, at):
    """The same from the model itself, by plain Monte Carlo. The bump leaves a small bias."""
    random, bump, samples = np.random.default_rng(0), CHECK_BUMP * at, []
    for _ in range(CHECK_PATHS // BATCH):
        z = random.standard_normal((BATCH, d))
        down, middle, up = (function(z, **{parameter: at + k * bump}) for k in (-1, 0, 1))
        samples.append([middle, (up - down) / (2 * bump), (up - 2 * middle + down) / bump**2])
    samples = np.concatenate(samples, axis=1)
    return samples.mean(axis=1), stats.sem(samples, axis=1)


def report(title, reference, check):
    print(title)
    orders = ("value", "first", "second")
    for order, exact, error, sampled, noise in zip(orders, *reference, *check, strict=True):
        print(
            f"    {order:6} {exact:16.12g} +- {error:.1e}    Monte Carlo {sampled:10.6g} "
            f"+- {noise:.1e}, off by {(sampled - exact) / noise:+.1f} standard errors",
            flush=True,
        )


def main(names):
    for name in names or [*models.BY_NAME, "heston_sensitivities"]:
        if name == "heston_sensitivities":
            for parameter, at in models.HESTON_PARAMETERS.items():
                check = by_bumping(models.heston_call_in_full, 64, parameter, at)
                report(
                    f"heston_call, {parameter}", by_quadrature(heston_call, parameter, at), check
                )
            continue
        model, function = models.BY_NAME[name], globals()[name]
        if function in (heston_up_and_out, worst_of):
            reference = by_sobol(function, model.d, model.at)
        else:
            reference = by_quadrature(function, model.parameter, model.at)
        report(name, reference, by_bumping(model.function, model.d, model.parameter, model.at))


if __name__ == "__main__":
    main(sys.argv[1:])
