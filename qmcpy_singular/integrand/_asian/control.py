"""A control variate for the preintegrated outputs.

If the root did not move, every output would be linear in the terms c_j and in c_j x_j, whose
means are known. The root's own displacement is, to first order, one more such sum. Regressing on
a few of these sums leaves a remainder of second order in that displacement, which is small
because x leaves the geometric mean alone.
"""

import numpy as np

from ... import _kernels
from ..._checks import Floats
from .line import Terms

# In variance, on held-out points. QMC removes much of the same variance, and far from the money a
# gain below about 50 turns into a small loss.
_LEAST_GAIN = 64


class Features:
    """Sums of the terms, less their means."""

    def __init__(self, centre: Terms, root: float, side: float) -> None:
        """Expand about the mean terms `centre`, whose root is `root`."""
        slopes, times = centre.slopes, centre.times
        edge = np.exp(slopes * root)
        inside = np.exp(slopes**2 / 2) * _kernels.ndtr(side * (slopes - root))
        factors = (np.ones_like(slopes), slopes, slopes**2, times)
        self._rows = np.array([row * factor for row in (edge, inside) for factor in factors])
        self._shock_rows = np.array([edge, inside])
        self._means = self._sums(centre)

    def _sums(self, terms: Terms) -> Floats:
        plain = _kernels.matmul(self._rows, terms.values)
        return np.concatenate([plain, _kernels.matmul(self._shock_rows, terms.shocked)])

    def __call__(self, terms: Terms) -> Floats:
        return self._sums(terms) - self._means


def fit(features: Floats, values: Floats) -> Floats:
    """Coefficients (outputs, features) from the first half of a pilot sample.

    An output gets zeros unless they cut its variance clearly on the second half.
    """
    half = features.shape[1] // 2
    (x, x_sizes), (y, y_sizes) = _standardised(features, half), _standardised(values, half)
    gram = x[:, :half] @ x[:, :half].T
    ridge = 1e-8 * half * np.eye(len(gram))  # the features are nearly collinear
    coefficients = np.linalg.solve(gram + ridge, x[:, :half] @ y[:, :half].T).T
    left = (y - coefficients @ x)[:, half:].var(axis=1)
    helps = left * _LEAST_GAIN < y[:, half:].var(axis=1)
    return helps[:, None] * coefficients * y_sizes / x_sizes.T


def _standardised(rows: Floats, half: int) -> tuple[Floats, Floats]:
    """Rows centred on their first half and scaled to [-1, 1], and the scales."""
    centred = rows - rows[:, :half].mean(axis=1, keepdims=True)
    sizes = np.abs(centred).max(axis=1, keepdims=True)
    sizes[sizes < 1e-150] = 1  # such a row then counts for nothing, and no ratio overflows
    return centred / sizes, sizes
