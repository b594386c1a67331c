"""Notes that are printed with the data of a run. Nothing is wrong, so they are no warnings."""

from typing import Any

import numpy as np

from .._input._checks import Flags
from .._problem._view import View
from ._verdict import Verdict

_LONG_RUN = 2**17  # samples; a shorter run has little to gain, and its observed rate is uncertain
_LEAST_GAIN = 2  # in the width of the bounds
# A jump makes the error fall like n^-(1/2 + 1/(2d)), and a kink in many dimensions seldom beats
# this rate. One that is clearly faster than both suggests a smooth integrand.
_ROUGH_RATE = 0.8


def looks_smooth(view: View, verdict: Verdict) -> bool:
    """Whether a long run has shown a smooth integrand's rate, which the rule did not believe."""
    return view.split is None and bool(_faster_than_assumed(view, verdict).any())


def _faster_than_assumed(view: View, verdict: Verdict) -> Flags:
    rates, errors = verdict.observed
    fast = rates - 2 * errors > max(_ROUGH_RATE, 1 / 2 + 1 / (2 * view.d))
    return fast & (verdict.n >= _LONG_RUN) & ~verdict.sampled.smooth


def about_smoothness(view: View, verdict: Verdict, if_promised: Verdict) -> str:
    """`if_promised` is the verdict on the same samples under `smooth=True`."""
    outputs = _faster_than_assumed(view, verdict)
    with np.errstate(all="ignore"):
        gain = (verdict.sampled.half_width / if_promised.sampled.half_width)[outputs].max()
    if not gain >= _LEAST_GAIN:
        return ""
    rates, _ = verdict.observed
    rate = rates[outputs].min()
    or_smoothed = (
        "" if view.original or view.traits.findings else ", or integrate Smoothed(integrand)"
    )
    return (
        f"The error falls like n^-{rate:.1f}, as a smooth integrand's does, but the bounds still "
        f"allow for a jump that no point has hit, which makes them up to {gain:,.0f} times as "
        f"wide. If no jump, spike or rare event can hide in it, pass smooth=True{or_smoothed}."
    )


def about_levels(integrand: Any) -> str:
    if not integrand.multilevel:
        return ""
    return (
        "This is one level of a multilevel integrand, and the outputs are its coarse and its fine "
        "value. For the limit over all levels, use one of qmcpy's multilevel criteria."
    )
