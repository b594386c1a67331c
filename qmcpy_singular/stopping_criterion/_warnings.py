"""What a finished run has to warn of."""

import math

import numpy as np
from qmcpy.util import CubatureWarning, MaxSamplesWarning, ParameterWarning

from .._input import _checks
from .._input._checks import Flags
from ..regularity import Regularity
from ._goal import Tolerance
from ._verdict import Verdict

_DENSE_HITS = 2**12  # with fewer, an event is still rare and its error has not begun to fall
_FIND_IT = "integrate Smoothed(integrand), which searches for a rare event"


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
            f"infinite. Raise n_init to look further, or {remedy or _FIND_IT}.",
            MaxSamplesWarning,
        )


def warn_if_short(
    verdict: Verdict, names: tuple[str, ...], limit: str, remedy: str | None, hint: str
) -> None:
    short = ~verdict.met & ~verdict.blind & ~verdict.out_of_reach
    if not short.any():
        return
    n = verdict.n_predicted
    need = f"About {n:.2g} samples would do it." if n < math.inf else "The need cannot be told yet."
    _checks.warn(
        f"Stopped at {verdict.n.max():,} samples by {limit}, short of the tolerance for "
        f"{_listed(names, short)}; the bounds show what was reached. {need} Raise n_limit and pass "
        f"resume=data, loosen the tolerance, or {remedy or _usual_remedy(verdict.regularity)}."
        + (f" {hint}" if hint else ""),
        MaxSamplesWarning,
    )


def _usual_remedy(regularity: Regularity) -> str:
    if regularity.max_growth > 0.05:
        return "integrate Smoothed(integrand), which damps the singularity"
    if regularity.irregular_dimension != 0:
        return "integrate Smoothed(integrand), which removes a jump and finds a rare event"
    return "integrate Smoothed(integrand), or pass smooth=True if no jump or spike can hide in it"


def warn_if_out_of_reach(verdict: Verdict, names: tuple[str, ...]) -> None:
    if verdict.out_of_reach.any():
        _checks.warn(
            f"The tolerance for {_listed(names, verdict.out_of_reach)} is below the mass that may "
            "lie nearer to a face or a jump than floats can resolve, or far out where the "
            "integrand is not finite; or, for a derivative, below the bias of its step. No sample "
            "can meet it, and the bounds allow for that. "
            "Loosen the tolerance, or move a singularity or a rare event at u = 1 to u = 0, where "
            "floats are finer.",
            MaxSamplesWarning,
        )


def warn_if_surprised(verdict: Verdict) -> None:
    if verdict.sampled.surprised.any() and not verdict.met.all():
        _checks.warn(
            "The samples contradict the plan of Smoothed: they hold values far greater than any "
            "that its pilot saw, so it has overlooked part of the integrand. Try a larger "
            "pilot_size, or an h whose size shows how far each branch of the set is.",
            CubatureWarning,
        )


def warn_if_overruled(verdict: Verdict, tolerance: Tolerance) -> None:
    if tolerance.overruled(verdict.solution):
        _checks.warn(
            f"rel_tol={_checks.show(tolerance.rel_tol)} was overruled by the default abs_tol="
            f"{tolerance.abs_tol}, since meeting either is enough. To hold the relative error, "
            "pass abs_tol=0.",
            ParameterWarning,
        )


def warn_if_slow(verdict: Verdict, dimension: int, remedy: str | None) -> None:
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
            "growth or irregular_dimension, and look for a singularity inside the cube. For a "
            f"faster run, {remedy or 'integrate Smoothed(integrand)'}.",
            CubatureWarning,
        )
