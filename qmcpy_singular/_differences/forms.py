"""Which form of the integrand to take differences of."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._problem._quotient import Entry
from .._problem._traits import Findings
from .._smoothing import planning, smoothness
from .._smoothing.contest import Contest
from .._smoothing.form import Plain
from .._smoothing.pilot import Pilot
from .._smoothing.space.budget import Budget, Exhausted
from .family import Family

_PLAN_SHARE = 0.4  # of `pilot_size`, for the plan itself


class Chosen(NamedTuple):
    plan: planning.Plan
    findings: Findings
    pilot: Pilot
    cost: float  # of a point


def choose_form(family: Family, entries: Sequence[Entry], budget: Budget) -> Chosen:
    if family.view.traits.smooth:  # there is nothing left to remove
        pilot = Pilot(family.sources, None, budget)
        family.settle(pilot.space, None)
        base = planning.Plan(Plain(pilot.space), {})
        sizes = np.abs(base.form(pilot.points(32)))
        findings = Findings(True, sizes.mean(axis=1), sizes.max(axis=1), 0 * sizes[:, 0])
        return Chosen(base, findings, pilot, 1.0)
    with budget.share(_PLAN_SHARE):
        contest = planning.run_contest(family.sources, None, budget, wants_cuts=True)
        _prefer_smooth(contest)
    family.settle(contest.pilot.space, contest.surfaces and contest.surfaces.planes)
    cost = max(contest.best.trial.cost, 1)
    return Chosen(planning.summary(contest), planning.findings_of(contest), contest.pilot, cost)


def _prefer_smooth(contest: Contest) -> None:
    """A jump that costs a price little is divided by the step here, so a form without any wins."""
    ranked = sorted(contest.finalists, key=lambda c: (not c.form.complete, contest.score(c.trial)))
    rivals = [c for c in ranked if c.trial is not contest.best.trial][:3]
    best = contest.best
    if rivals and rivals[0].form.complete and not best.form.complete:
        best = rivals[0]
    with contextlib.suppress(Exhausted):
        for rival in [] if contest.smooth else rivals:
            contest.best = rival
            contest.smooth = smoothness.certify(contest)
            if contest.smooth:
                return
    contest.best = best
