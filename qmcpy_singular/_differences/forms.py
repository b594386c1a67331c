"""Which form of the integrand to take differences of."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._problem._quotient import Entry
from .._problem._traits import Findings
from .._smoothing import (
    Budget,
    Judged,
    Pilot,
    Plan,
    Sampled,
    as_given,
    compete,
    decide,
    gather,
    integral,
)
from .family import Family

_JUMP_PENALTY = 1000  # a jump that costs a price little is divided by the step here
_PLAN_SHARE = 0.4  # of `pilot_size`, for the plan itself


class Chosen(NamedTuple):
    plan: Plan
    findings: Findings
    pilot: Pilot
    cost: float  # of a point


def choose_form(family: Family, entries: Sequence[Entry], budget: Budget) -> Chosen:
    if family.view.traits.smooth:  # there is nothing left to remove
        pilot = Pilot(family.sources, budget)
        family.settle(pilot.space, None)
        base = as_given(family.sources, budget)
        sizes = np.abs(base.form(pilot.points(32)))
        findings = Findings(True, sizes.mean(axis=1), sizes.max(axis=1), 0 * sizes[:, 0])
        return Chosen(base, findings, pilot, 1.0)
    with budget.share(_PLAN_SHARE):
        facts = gather(family.sources, (), budget)
        plan = decide(facts, _without_jumps, compete(facts, _without_jumps))
    family.settle(facts.pilot.space, facts.surfaces and facts.surfaces.planes)
    return Chosen(plan, plan.findings, facts.pilot, 8 * plan.effort)  # type: ignore[arg-type]


def _without_jumps(sampled: Sampled) -> Judged:
    penalty = _JUMP_PENALTY * (sampled.leaves_jump or not sampled.form.cuts)
    return integral(sampled)._replace(
        rough=penalty > 0, unseen=penalty * np.ptp(sampled.values, axis=1)
    )
