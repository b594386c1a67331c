"""Drawing points nearer to the faces at which an integrand blows up, with the matching weight."""

from dataclasses import dataclass

import numpy as np

from ..._checks import Flags, Floats
from .space import DEPTHS, Form


@dataclass(frozen=True, eq=False)
class Damped:
    """A form in the variables v, where u = 1 - (1 - v^p)^q in each coordinate.

    The weight is that of the u which is actually evaluated, after rounding and after keeping
    `reach` away from the faces. A power then stays level, rather than noisy, in the last floats.
    """

    form: Form
    powers: Floats  # (d, 2): p and q
    reach: Floats  # (d, 2)

    def __call__(self, v: Floats, wanted: Flags | None = None) -> Floats:
        u, weights = v.copy(), np.ones(len(v))
        for j in np.flatnonzero((self.powers != 1).any(axis=1)):
            (p, q), (low, high) = self.powers[j], self.reach[j]
            x = v[:, j] ** p
            if q == 1:
                u[:, j] = x = np.maximum(x, low)
            else:
                with np.errstate(divide="ignore"):
                    u[:, j] = np.clip(-np.expm1(q * np.log1p(-x)), low, 1 - high)
                log_rest = np.log1p(-u[:, j]) / q  # of 1 - x
                weights *= q * np.exp((q - 1) * log_rest)
                x = -np.expm1(log_rest)
            if p != 1:
                weights *= p * x ** (1 - 1 / p)
        return self.form(u, wanted) * weights


def face_limits(
    form: Form, exponents: Floats, faces: Flags, reach: Floats, anchors: Floats
) -> tuple[Floats, Floats | float]:
    """How near to each of `faces` the form stays finite, and a bound on the mass beyond that.

    That mass is distance x value / (1 - A) for a power. The bound is three times as much, since
    damping extends the last value over it, at up to twice the power that would level it.
    """
    reach = reach.copy()
    beyond: Floats | float = 0.0
    for j, end in np.argwhere(faces):
        for depth in DEPTHS[reach[j, end] <= DEPTHS]:
            u = anchors.copy()
            u[:, j] = abs(end - depth)
            sizes = np.abs(form(u, None)).mean(axis=1)
            reach[j, end] = depth
            if np.isfinite(sizes).all():
                break
        beyond = beyond + 3 * reach[j, end] * sizes / (1 - min(max(exponents[j, end], 0), 0.99))
    return reach, beyond
