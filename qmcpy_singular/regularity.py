"""The hypotheses and the conclusion of He's theorem (arXiv 1702.03361, Theorem 3.4)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._input import _checks

__all__ = ["Regularity"]


@dataclass(frozen=True, init=False)
class Regularity:
    """How badly g(u) 1{u in Omega} behaves, and the error rate that follows.

    Args:
        growth: The greatest A_i, or one A_i a coordinate, where g grows no faster than
            min(u_i, 1 - u_i)^-A_i towards the faces. 0 means "arbitrarily small", as for a
            bounded or lognormal g. It must be below 1.
        irregular_dimension: d_u, the number of coordinates in which the boundary of Omega is not
            parallel to the axes: 1 for a box, and 0 where there is no jump. By default every
            coordinate is, and if `growth` does not say how many those are, the rate is the one
            that holds in any dimension.

    Examples:
        >>> Regularity(growth=0.25, irregular_dimension=2).rate
        0.5
        >>> Regularity(growth=[0.25, 0.0], irregular_dimension=0).rate
        0.75
    """

    growth: float | tuple[float, ...]
    irregular_dimension: int | None

    @_checks.spelling
    def __init__(self, growth: ArrayLike = 0.0, irregular_dimension: int | None = None) -> None:
        exponents = _checks.vector("growth", growth)
        if not exponents.size or exponents.min() < 0 or exponents.max() >= 1:
            fix = "For u^-0.4 pass 0.4. From 1 on, the integral need not exist."
            _checks.refuse("growth", growth, "at least 0 and below 1", fix)
        listed = np.ndim(growth) > 0
        if irregular_dimension is not None:
            most = len(exponents) if listed else np.inf
            irregular_dimension = _checks.count("irregular_dimension", irregular_dimension, 0, most)
        elif listed:
            irregular_dimension = len(exponents)
        values = exponents.tolist()
        object.__setattr__(self, "growth", tuple(values) if listed else values[0])
        object.__setattr__(self, "irregular_dimension", irregular_dimension)

    @property
    def max_growth(self) -> float:
        """The greatest A_i."""
        return float(np.max(self.growth))

    @property
    def rate(self) -> float:
        """The expected error falls as n^-rate: (1 - max A_i) (1/2 + 1 / (4 d_u - 2)).

        Without a jump it is 1 - max A_i.
        """
        return (1 - self.max_growth) * (1 + self._jump_gain) / 2

    def log_power(self, dimension: int) -> float:
        """The power of log n in the theorem's bound: (1 - max A_i) d / (2 d_u - 1).

        It is for information only. At d = 16 and d_u = 1 it makes the bound grow until n = e^16,
        so nothing is calibrated with it. Without a jump this gives the power for d_u = 1.
        """
        return (1 - self.max_growth) * _checks.count("dimension", dimension, 1) * self._jump_gain

    @property
    def _jump_gain(self) -> float:
        """1 / (2 d_u - 1)."""
        if self.irregular_dimension is None:
            return 0.0
        return 1 / max(1, 2 * self.irregular_dimension - 1)


def _declared(dimension: int, growth: ArrayLike, irregular_dimension: int | None) -> Regularity:
    """A regularity that fits an integrand of `dimension`, with d_u = d unless it is given."""
    if _checks.array("growth", growth).ndim:
        growth = _checks.vector("growth", growth, dimension)
    d_u = dimension if irregular_dimension is None else irregular_dimension
    return Regularity(growth, _checks.count("irregular_dimension", d_u, 0, dimension))
