"""Choosing the form of the integrand that each derivative takes differences of.

The planner judges every form by its differences at provisional steps. A cut removes a jump, which
the step would divide, but it costs several evaluations. So the uncut forms compete too, and the
derivatives need not all take the same form.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from .._input._checks import Flags
from .._problem._quotient import Entry
from .._problem._traits import Findings
from .._smoothing import (
    Budget,
    Facts,
    Judged,
    Pilot,
    Plan,
    Sampled,
    Trial,
    as_given,
    compete,
    costs,
    decide,
    gather,
    integral,
    ranked,
)
from .builder import OutOfRange
from .family import Family
from .outputs import Move
from .sample import Sample
from .scan import scans_of
from .stencils import Stencil, Step, difference, longer, magnification

_MOST_JUDGED = 8  # derivatives: any others take the form that suits those best
_SCALE_POINTS = 2**8  # on which the integrand as given shows each number's scale
_FEW_POINTS = 2**5  # the same under a small `pilot_size`
_BELOW_LIMIT = 2  # levels: a provisional step is a seventh of the longest usable one
_RETREATS = (0, -2, -4)  # levels: shorter steps are tried if a move is out of range or loses a cut
# A form that leaves a jump needs an extrapolated difference, with twice the evaluations. Its long
# step may also miss what a short one would see. This factor on its work stands for both.
_LONG_STEP_WORK = 3
_WORTH_ANOTHER = 4  # a derivative gets a form of its own if the common one costs so much more


class Group(NamedTuple):
    """A form, and the places of the entries that take it."""

    plan: Plan
    findings: Findings  # of the form's own values. Its `unreachable` leaves out the cuts' errors.
    places: list[int]


def choose_forms(
    family: Family, entries: Sequence[Entry], budget: Budget
) -> tuple[list[Group], Pilot]:
    if family.view.traits.smooth:  # there is nothing left to remove
        pilot = Pilot(family.sources, budget)
        family.start_from(pilot.space, None)
        plan = as_given(family.sources, budget)
        sizes = np.abs(plan.form(pilot.points(_FEW_POINTS)))
        findings = Findings(True, sizes.mean(axis=1), sizes.max(axis=1), np.zeros(len(sizes)))
        return [Group(plan, findings, list(range(len(entries))))], pilot
    facts = gather(family.sources, (), budget)
    family.start_from(facts.pilot.space, facts.surfaces and facts.surfaces.planes)
    judged = sorted(
        set(np.linspace(0, len(entries) - 1, _MOST_JUDGED).round().astype(int).tolist())
    )
    goal = _Goal(family, facts, [entries[place] for place in judged])
    trials = compete(facts, goal)
    groups: list[Group] = []
    for members in _by_best_form(facts, trials, goal):
        with budget.share(1 / (1 + (len(members) < len(judged) and not groups))):
            plan = decide(facts, goal, trials, goal.rows(members))
        groups.append(Group(plan, _own_findings(plan), [judged[k] for k in members]))
    groups[0].places.extend(place for place in range(len(entries)) if place not in judged)
    return groups, facts.pilot


def _own_findings(plan: Plan) -> Findings:
    findings = cast("Findings", plan.findings)  # `decide` always gives them
    in_slivers = findings.scale * plan.form.sliver * np.all(findings.smooth)
    return findings._replace(unreachable=(findings.unreachable - in_slivers).clip(min=0))


def _by_best_form(facts: Facts, trials: list[Trial], goal: "_Goal") -> list[list[int]]:
    """The goal's entries in groups. Each takes the first form that is not far behind its best."""
    winners, groups = [ranked(facts, trials)[0]], [list[int]()]
    for k in range(len(goal.entries)):
        best = ranked(facts, trials, goal.rows([k]))[0]
        own, *others = costs([best, *winners], goal.rows([k]))
        good = (j for j, cost in enumerate(others) if not cost > _WORTH_ANOTHER * own)
        if (group := next(good, len(groups))) == len(groups):
            winners.append(best)
            groups.append([])
        groups[group].append(k)
    return [group for group in groups if group]


class _Goal:
    """The rows by which the planner judges a form: each entry's difference, for each output."""

    def __init__(self, family: Family, facts: Facts, entries: Sequence[Entry]) -> None:
        self._family, self.entries = family, entries
        v = facts.pilot.points(facts.pilot.afford(_SCALE_POINTS, _FEW_POINTS))
        sample = Sample(family, facts.plain, np.zeros(family.view.outputs), v)
        places = sorted({place for entry in entries for place in entry})
        self._steps = {place: _provisional_step(sample, place) for place in places}

    def rows(self, members: Sequence[int]) -> Flags:
        """Which rows belong to these of its entries."""
        return np.repeat(np.isin(range(len(self.entries)), members), self._family.view.outputs)

    def __call__(self, sampled: Sampled) -> Judged:
        sample = Sample(self._family, sampled.form, sampled.mean_size, sampled.v, sampled.values)
        own = integral(sampled)
        values, rough, unseen, bias, moves = [], [], [], [], set[Move]()
        for entry in self.entries:
            stencil = self._stencil(sample, entry)
            values.append(sample.of(stencil or {(): 0}))
            bias.append(0 if stencil else math.inf)
            jumps = bool(entry) and (sampled.leaves_jump or sample.misses_jump(stencil))
            rough.append(jumps or bool(own.rough))
            by_jump = jumps * sampled.mean_size * magnification(stencil) / 2
            unseen.append(by_jump if entry else np.broadcast_to(own.unseen, by_jump.shape))
            moves.update(stencil)
        outputs = self._family.view.outputs
        return Judged(
            np.vstack(values),
            sampled.fastest,
            np.repeat(rough, outputs),
            np.concatenate(unseen),
            np.repeat(bias, outputs),
            max(1, len(moves)) * (_LONG_STEP_WORK if sampled.leaves_jump else 1),
        )

    def _stencil(self, sample: Sample, entry: Entry) -> Stencil:
        """The first that loses no cut, or else the longest that works. It is empty if none does."""
        working: Stencil = {}
        for levels in _RETREATS:
            stencil = difference(entry, longer(self._steps, levels))
            try:
                if not sample.misses_jump(stencil):
                    return stencil
                sample.of(stencil)
            except OutOfRange:
                continue
            working = working or stencil
        return working


def _provisional_step(sample: Sample, place: int) -> Step:
    scan = scans_of(sample, place)[-1]
    return scan.step.longer(min(scan.usable(order).highest for order in (1, 2)) - _BELOW_LIMIT)
