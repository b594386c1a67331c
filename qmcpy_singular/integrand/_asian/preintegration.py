"""The outputs with z integrated out: smooth functions of the other normals, with no jump."""

from collections.abc import Sequence

import numpy as np

from ... import _kernels
from ..._checks import Floats
from ...discrete_distribution import OwenSobol
from ...true_measure._generators import brownian_generator
from . import control, formulas, line
from .contract import Contract

# Past this variance of x, exp(x) has a tail that samples do not reach. Then only bounded
# quantities are sampled: no control variate, and a call is a put plus a forward.
_HEAVY_VARIANCE = 1.0
_PILOT = 256
_PILOT_SEED = 20170211  # none that a user is likely to sample with
# What the control variate leaves lives mostly in the tails of the leading normal. Sampling that
# one wider, with the matching weight, makes the remainder vanish at the faces of the cube.
# Cholesky's construction has no leading normal.
_WIDENING = 1.1


def residual_matrix(contract: Contract, decomp_type: str, a: Floats) -> Floats:
    """The (d, d - 1) matrix that makes x, as near to the chosen construction as it can be.

    One reflection turns the construction's first column into -a. Under OT it changes no other.
    """
    weights = contract.indicator.weights
    matrix = (
        contract.market.volatility
        * brownian_generator(contract.times, decomp_type, weights).matrix()
    )
    unit = weights @ matrix / (weights @ a)
    return matrix[:, 1:] - np.outer(matrix[:, 0] + a, unit[1:] / (1 + unit[0]))


def _pilot(d: int, widening: float) -> Floats:
    """Fixed points that are standard normal once they have been widened."""
    normals = _kernels.ndtri(OwenSobol(d, seed=_PILOT_SEED)(_PILOT))
    normals[:, 0] /= widening
    return normals


class Preintegrated:
    """Maps standard normals to the outputs, for a contract without a closed form."""

    def __init__(self, contract: Contract, names: Sequence[str], decomp_type: str) -> None:
        self._contract, self._names = contract, names
        self._a = a = line.direction(contract)
        self._widening = 1.0 if decomp_type == "Cholesky" else _WIDENING
        self._matrix = np.asfortranarray(residual_matrix(contract, decomp_type, a))
        self._matrix[:, 0] *= self._widening
        self._ceiling = line.root_ceiling(contract, a)
        centre = line.mean_terms(contract, contract.indicator, a)
        self._start = line.find_root(centre, contract.gap, self._ceiling, self._ceiling).z[0]
        heavy = (contract.market.volatility**2 * contract.times - a**2).max() > _HEAVY_VARIANCE
        by_parity = heavy and contract.sign > 0 and not contract.mean.geometric
        self._mean_terms = line.mean_terms(contract, contract.mean, a)
        self._whole = line.whole_moments(self._mean_terms) if by_parity else None

        self._features = control.Features(centre, self._start, contract.sign)
        terms = self._terms(_pilot(len(a) - 1, self._widening))
        features, values = self._features(terms), self._outputs(terms)
        self._coefficients = control.fit(features, values) * (not heavy)
        self._level = np.median(values - self._coefficients @ features, axis=1, keepdims=True)

    def __call__(self, normals: Floats) -> Floats:
        """From shape (n, d) to (outputs, n). The last normal is not needed."""
        first, widening = normals[:, 0], self._widening
        terms = self._terms(normals[:, :-1])
        values = self._outputs(terms)
        values -= _kernels.matmul(self._coefficients, self._features(terms)) + self._level
        values *= widening * np.exp((1 - widening**2) / 2 * first**2)
        return values + self._level

    def _terms(self, normals: Floats) -> line.Terms:
        x = _kernels.matmul(self._matrix, normals.T)
        values = x + self._contract.indicator.offsets[:, None]
        np.exp(values, out=values)
        x *= values
        return line.Terms(self._a, self._contract.times, values, x)

    def _outputs(self, terms: line.Terms) -> Floats:
        contract = self._contract
        root = line.find_root(terms, contract.gap, self._start, self._ceiling)
        if contract.digital:
            return line.digital(contract, self._names, terms, root)
        if contract.mean.geometric:
            fixed = self._mean_terms
            values = np.repeat(fixed.values, len(root.z), axis=1)
            terms = fixed._replace(values=values, shocked=np.zeros_like(values))
        if self._whole is None:
            moments = line.side_moments(contract, terms, root, contract.sign)
        else:
            below = line.side_moments(contract, terms, root, -1.0)
            moments = formulas.Moments(*(x - y for x, y in zip(self._whole, below, strict=True)))
        return formulas.vanilla(contract, self._names, moments)
