"""The outputs with z integrated out: smooth functions of the other normals, with no jump."""

import functools
from typing import Any, NamedTuple

import numpy as np
from qmcpy.util import ParameterError, ParameterWarning

from ... import _kernels
from ..._input import _checks
from ..._input._checks import Flags, Floats
from ...discrete_distribution import OwenSobol
from ...true_measure._generators import Dense
from . import direction, shocks
from .control import Control, fit
from .crossings import Crossing, Solver
from .formulas import Formulas
from .line import Line, Terms

# Past this variance of x, exp(x) has a tail that samples do not reach. Then only bounded
# quantities are sampled: no control variate, and a call is a put plus a forward.
_HEAVY_VARIANCE = 1.0
_PILOT = 256
_PILOT_SEED = 20170211  # none that a user is likely to sample with
_DENSE = 96  # up to this dimension one product with a matrix is the fastest way to x
# What the control variate leaves lives mostly in the tails of the leading normals. Sampling those
# wider, with the matching weight, makes the remainder vanish at the faces of the cube.
_WIDENED = 8


class _Strike(NamedTuple):
    """What sampling one strike needs."""

    solver: Solver
    start: float  # the crossing of the mean terms
    control: Control | None = None
    level: Any = 0.0  # about which the widening's weight is applied


class Preintegrated:
    """Maps standard normals to the outputs."""

    def __init__(self, formulas: Formulas, decomp_type: str) -> None:
        self._contract = contract = formulas.contract
        market, indicator = contract.market, contract.indicator
        self._base, self._decomp_type = shocks.base_generator(market, decomp_type), decomp_type
        self._direction = along = direction.choose(contract, self._base)
        self._line = line = Line(formulas, along.slopes)
        self._centre = line.mean_terms
        self._solvers = [
            Solver(indicator.signs, line.indicator_slopes, gap) for gap in contract.gaps
        ]
        variances = indicator.variances(market)[indicator.signs != 0]
        left = (variances - line.indicator_slopes[indicator.signs != 0] ** 2).max(initial=0)
        # With a fixed crossing the outputs are linear in the terms, so x averages out.
        self._fixed = (
            (contract.decided != 0)
            | (contract.plane is not None)
            | (left <= 1e-14 * variances.max(initial=0))
        )
        self.is_exact, self.is_random = bool(self._fixed.all()), along.unit is not None
        self._left = max(left, 0.0)  # the greatest variance of a term's x
        self._heavy = bool(left > _HEAVY_VARIANCE)
        one_sign = bool((indicator.signs >= 0).all())
        by_parity = (
            self._heavy and one_sign and contract.sign > 0 and contract.payoff.powers is None
        )
        self._whole = line.whole() if by_parity else None
        # Where two crossings merge, the density of the sum has a spike. And with signs of both
        # kinds a heavy tail cannot be bounded by parity.
        self.is_smooth = self.is_exact or (along.crosses_once and (one_sign or not self._heavy))
        self.crosses_once = self.is_exact or along.crosses_once
        self._exact = {k: self._closed_form(k) for k in np.flatnonzero(self._fixed).tolist()}
        self._strikes: dict[int, _Strike] = {}

    def _closed_form(self, k: int) -> Floats:
        contract, solver, centre = self._contract, self._solvers[k], self._centre
        side = contract.decided[k]
        if not side and not self.is_random:
            excess = contract.indicator.signs @ centre.indicator[:, 0] - contract.gaps[k]
            side = np.sign(excess) * (abs(excess) > 1e-13 * centre.indicator.sum())
            if not side and len(self._line.formulas.outputs) > 1:
                _checks.warn(
                    "volatility is 0 and the average ends exactly at the strike, where the price "
                    "has a kink. The Greeks are the means of those on its two sides.",
                    ParameterWarning,
                )
        if side or not self.is_random:
            crossings = [Crossing(np.array([solver.ends[int(side < 0)] if side else 0.0]), 1.0)]
        else:
            crossings = self._crossings(_Strike(solver, 0.0), centre.indicator)
        return self._line.outputs(contract.strikes[k], centre, crossings)

    def exact(self) -> Floats:
        """(outputs, strikes), if `is_exact`."""
        return np.hstack(list(self._exact.values()))

    def prepare(self) -> None:
        """Build the generator of x, and fit the controls."""
        if self.is_exact:
            return
        contract, columns = self._contract, self._base.columns
        sizes: Any = np.abs(contract.indicator.signs) * self._centre.indicator[:, 0]
        sizes = np.sqrt(sizes / sizes.max()) if contract.indicator.powers is None else 1.0
        self._generator = shocks.rotated(
            self._base, contract.market, self._decomp_type, self._direction.unit, sizes
        )
        matrix = self._generator.matrix(columns if columns <= _DENSE else 1 + _WIDENED)[:, 1:]
        self._widenings = np.ones(0)
        if self._decomp_type != "Cholesky":  # which has no leading normals
            leading = matrix[:, :_WIDENED] * np.reshape(sizes, (-1, 1))
            self._widenings = _widenings(np.linalg.norm(leading, axis=0), self._left)
        matrix[:, : len(self._widenings)] *= self._widenings
        self._dense = Dense(matrix) if columns <= _DENSE else None

        terms, weights = self._terms(_pilot_normals(columns))
        for k in np.flatnonzero(~self._fixed).tolist():
            start = 0.0
            if self.crosses_once:
                start = float(self._solvers[k].only(self._centre.indicator, 0.0)[0])
            self._strikes[k] = self._fitted(k, _Strike(self._solvers[k], start), terms, weights)

    def _fitted(self, k: int, strike: _Strike, terms: Terms, weights: Floats) -> _Strike:
        contract, line = self._contract, self._line
        crossings = self._crossings(strike, terms.indicator)
        values = line.outputs(contract.strikes[k], terms, crossings, self._whole)
        if not self.crosses_once:
            _check_merging(line.formulas, crossings)
        if self.crosses_once and not self._heavy and contract.indicator.powers is None:
            control = fit(line, strike.start, terms.indicator, values, weights)
            values -= control(terms.indicator)
            strike = strike._replace(control=control)
        return strike._replace(level=values @ (weights**2 / (weights @ weights))[:, None])

    def __call__(self, normals: Floats, wanted: Flags) -> Floats:
        """From shape (n, d) to (outputs, strikes, n), for the `wanted` strikes.

        The last normal is not needed.
        """
        contract = self._contract
        result = np.zeros((len(self._line.formulas.outputs), len(contract.strikes), len(normals)))
        for k, values in self._exact.items():
            result[:, k] = values
        if self.is_exact:
            return result
        terms, weights = self._terms(normals)
        for k, strike in self._strikes.items():
            if wanted[k]:
                crossings = self._crossings(strike, terms.indicator)
                values = self._line.outputs(contract.strikes[k], terms, crossings, self._whole)
                if strike.control:
                    values -= strike.control(terms.indicator)
                result[:, k] = (values - strike.level) * weights + strike.level
        return result

    def _crossings(self, strike: _Strike, values: Floats) -> list[Crossing]:
        if self._direction.crosses_once:
            return [Crossing(strike.solver.only(values, strike.start), 1.0)]
        return strike.solver.every(values, self._contract.sign if self._whole is None else -1.0)

    def _terms(self, normals: Floats) -> tuple[Terms, Floats]:
        """The terms at z = 0, and the weight of the widening."""
        contract, widenings = self._contract, self._widenings
        leading = normals[:, : len(widenings)].T
        weights = widenings.prod() * np.exp((1 - widenings**2) / 2 @ leading**2)
        if self._dense:
            x = self._dense(normals[:, :-1].T)
        else:
            z = _kernels.shifted_columns(normals)
            z[1 : 1 + len(widenings)] *= widenings[:, None]
            x = self._generator(z)
        sums = contract.payoff, contract.indicator
        if sums[0] is sums[1]:
            values = _kernels.exponentials(sums[0].project(x), sums[0].offsets)
            return Terms(values, values), weights
        return Terms._make(np.exp(s.project(x) + s.offsets[:, None]) for s in sums), weights


def _widenings(lengths: Floats, variance: float) -> Floats:
    """For normals that generate noise of these lengths, in terms with this greatest variance.

    The constants were tuned on the contracts of the tests. Each weight adds variance of its own,
    so the sum of their squares is capped.
    """
    most = 0.15 if variance > _HEAVY_VARIANCE else min(0.25 + 0.8 * np.sqrt(variance), 0.75)
    extra = most * (lengths / lengths.max(initial=1e-300)) ** 1.6
    return 1 + extra / max(1, np.linalg.norm(extra))


@functools.lru_cache(maxsize=2)
def _pilot_normals(d: int) -> Floats:
    return _kernels.ndtri(OwenSobol(d, seed=_PILOT_SEED)(_PILOT))


def _check_merging(formulas: Formulas, crossings: list[Crossing]) -> None:
    """Where two crossings merge, a digital's second derivatives have a pole that has no mean."""
    if not (formulas.contract.digital and (formulas.noisy or len(formulas.gammas))):
        return
    near = sum(np.abs(way) * (np.abs(z) < 6.5) for z, way in crossings[1:])
    if np.max(near) > 1 or not np.min(near):
        raise ParameterError(
            "outputs must leave out gamma, vega and the thetas for this digital: under its "
            "correlation the sum turns back near the strike, and their estimators have no mean. "
            "Take differences of the price, or use a correlation further from 1 and -1."
        )
