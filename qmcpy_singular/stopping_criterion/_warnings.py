"""What a finished run has to warn of."""

import math

import numpy as np
from qmcpy.util import CubatureWarning, MaxSamplesWarning

from .. import _checks
from .._checks import Flags
from ..regularity import Regularity
from ._verdict import Verdict

_DENSE_HITS = 2**12  # with fewer, an event is still rare and its error has not begun to fall


def _listed(names: tuple[str, ...], mask: Flags) -> str:
    chosen = [name for name, marked in zip(names, np.ravel(mask), strict=True) if marked]
    return ", ".join(chosen[:6]) + (f" and {len(chosen) - 6} more" if len(chosen) > 6 else "")


def warn_if_blind(
    verdict: Verdict, names: tuple[str, ...], alpha: float, remedy: str | None
) -> None:
    if verdict.blind.any():
        n = int(verdict.n[verdict.sampled.blind].min())
        _checks.warn(
            f"All {n:,} values behind {_listed(names, verdict.blind)} were the same, which is no "
            f"evidence of convergence: an event with probability up to {-math.log(alpha) / n:.1e} "
            "could have been missed, whatever its size. comb_flags is False and the bounds are "
            f"infinite. Raise n_init to look further, or {remedy or 'use importance sampling'}.",
            MaxSamplesWarning,
        )


def warn_if_short(verdict: Verdict, names: tuple[str, ...], limit: str, remedy: str | None) -> None:
    short = ~verdict.met & ~verdict.blind
    if not short.any():
        return
    n = verdict.n_predicted
    need = f"About {n:.2g} samples would do it." if n < math.inf else "The need cannot be told yet."
    _checks.warn(
        f"Stopped at {verdict.n.max():,} samples by {limit}, short of the tolerance for "
        f"{_listed(names, short)}; the bounds show what was reached. {need} Raise n_limit and pass "
        f"resume=data, loosen the tolerance, or {remedy or _usual_remedy(verdict.regularity)}.",
        MaxSamplesWarning,
    )


def _usual_remedy(regularity: Regularity) -> str:
    if regularity.max_growth > 0.2:
        return "tame the singularity by a change of variables or importance sampling"
    if (regularity.irregular_dimension or 0) > 1:
        return "line any jump up with an axis (OTGaussian) and declare irregular_dimension"
    return "spread the work with executor="


def warn_if_slow(verdict: Verdict, dimension: int) -> None:
    rates, errors = verdict.observed
    declared = verdict.regularity
    # A smooth integrand in many dimensions is slow to reach its rate, so it gets more room.
    share = 0.65 if declared.irregular_dimension == 0 and dimension > 2 else 0.85
    slow = rates + 3 * errors < min(share * declared.rate, declared.rate - 0.12)
    # No fall at all marks a jump that the net has yet to resolve, which the rule allows for.
    slow &= (rates > 0.05) & (verdict.hits >= _DENSE_HITS)
    if slow.any():
        _checks.warn(
            f"The error falls like n^-{rates[slow].min():.2f}, clearly slower than the "
            f"n^-{declared.rate:.2f} of growth={declared.max_growth:.2g} and irregular_dimension="
            f"{declared.irregular_dimension}. The bounds may be too narrow. Declare a larger "
            "growth or irregular_dimension, and look for a singularity inside the cube.",
            CubatureWarning,
        )
