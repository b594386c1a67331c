"""Choosing the steps: candidates are tried on a small net, and judged by error for equal work."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._problem import _growth, _meter
from .._problem._traits import Boundary, Findings
from . import smoothness
from .contest import FAST_RATE, LONG_TRIAL, RARE, Contest, rate_under
from .form import DAMPING, IMPORTANCE, PREINTEGRATION, STEPS, Form, Plain
from .pilot import Pilot
from .space.budget import Budget, Exhausted
from .space.coordinates import Space
from .space.margins import Sources
from .space.reach import BeyondReach
from .steps import damping
from .steps.importance import step as importance
from .steps.lines import step as lines
from .steps.sequential import step as sequential
from .trial import WORK, run_trial

# The values that cutting and damping take on tests/smoothing_problems.py, by which a smaller
# `pilot_size` is shared out.
_USUAL_COST, _COST_A_DIMENSION, _COSTLY_DIMENSIONS = 170_000, 4_000, 50
# Under a lesser growth, all but 1e-11 of the mass is within plain sampling's reach.
_FAR_GROWTH = 0.3
_PLAIN_COST = 8  # of a point that is taken for a plain one, in a trial's units
# A further search is made when the best form needs so much work for three digits, which is many
# times what that search takes: for a mixture, for cuts at planes, and for cuts that are scanned.
_WORTH_A_SEARCH, _WORTH_PLANES, _WORTH_SCANS = 4e5, 8e5, 3e6
_CUTTABLE = 1e-3  # on a rarer set, a piece that cuts have missed would matter and never be hit
_FIRST_LOOK = 2**12  # a quarter of this, or of `pilot_size`, may go to seeing what kind h is
_GROWS = "it grows so fast towards the boundary that the mass out there matters"


class Plan(NamedTuple):
    form: Form
    values: dict[str, int]  # of g and h that the pilot took
    notes: tuple[tuple[str, str], ...] = ()  # each step, and how it is done
    findings: Findings | None = None
    boundary: Boundary | None = None
    gain: float = 1.0  # in error for equal work
    signature: str = ""  # differs between plans
    caveat: str = ""
    effort: float = 1.0  # as in `Traits`
    surfaces: str = ""  # those that were found

    @property
    def description(self) -> str:
        return "; ".join(f"{step} ({note})" for step, note in self.notes)


def make_plan(sources: Sources, steps: tuple[str, ...] | None, pilot_size: int | None) -> Plan:
    """With `steps`, each of them is taken wherever it applies. With None, only those that pay."""
    with piloting(pilot_size) as budget:
        with contextlib.suppress(Exhausted):
            return summary(run_contest(sources, steps, budget))
        caveat = "the pilot was too small to see anything"
        return Plan(Plain(Space(sources, budget)), budget.values, caveat=caveat)


@contextlib.contextmanager
def piloting(pilot_size: int | None) -> Iterator[Budget]:
    """Count the values that a block of planning takes, and hold it to so many."""
    budget = Budget(pilot_size)
    # The pilot goes to extremes, where overflow is to be expected.
    with _meter.metered(budget.counts), np.errstate(all="ignore"):
        try:
            yield budget
        finally:
            budget.lift()


def run_contest(
    sources: Sources, steps: tuple[str, ...] | None, budget: Budget, wants_cuts: bool = False
) -> Contest:
    size = int(budget.limit) if budget.limit < math.inf else None
    sources.view.estimator((size or _FIRST_LOOK) // 4)  # the first look at h, within the budget
    contest = Contest(Pilot(sources, size, budget), steps, wants_cuts)
    try:
        contest.smooth = _hold(contest)
    except BeyondReach as error:
        if contest.pilot.space.reach.why != _GROWS:
            raise
        # What lies beyond is then a small part of the integral, and the bounds hold it.
        contest = Contest(Pilot(sources, size, budget), steps, wants_cuts)
        contest.may_go_far = False
        contest.caveat = f"it raised {type(error.__cause__).__name__} far out, as it grows"
        contest.smooth = _hold(contest)
    return contest


def _hold(contest: Contest) -> bool:
    """Leave the winner in `contest.best`, and say whether it was found smooth."""
    rare, may_search = importance.is_rare(contest), IMPORTANCE in contest.allowed
    if rare and not (contest.forced and may_search):
        with contextlib.suppress(Exhausted):
            sequential.enter(contest, rare)
        if contest.best.mass:
            with contextlib.suppress(Exhausted):
                return smoothness.certify(contest)
            return False
        if contest.surfaces and not contest.surfaces.only_level:
            # Cuts may leave no jump at all, so it is enough that they can be judged.
            rare = contest.survey.values.any(axis=0).mean() < RARE
    search_first = may_search and (rare or contest.forced)
    if not search_first:
        with contextlib.suppress(Exhausted):
            _remove_jump_and_growth(contest)
    slow = not search_first and contest.need(contest.best) > _WORTH_A_SEARCH
    if search_first or (may_search and (slow or importance.is_concentrated(contest.best))):
        with contextlib.suppress(Exhausted):
            mixed = importance.enter(contest, contest.best)
            if mixed and contest.forced and DAMPING in contest.allowed:
                damping.enter(contest, mixed)
    if search_first and not contest.forced and _cuts_do_better(contest):
        return True
    if contest.best.mass:
        return False
    if contest.plain.boundary and contest.pilot.view.traits.growth is None:
        _growth.require_integrable(contest.plain.boundary)
    with contextlib.suppress(Exhausted):
        return not rare and smoothness.certify(contest)
    return False


def _cuts_do_better(contest: Contest) -> bool:
    """Where the mixture is slow, and the event not too rare, take cuts that leave no jump."""
    mixed, mass = contest.best, contest.best.mass
    if not mass or (mass.mean_size < _CUTTABLE * mass.typical).any():
        return False
    need = contest.need(mixed, mass.scale)
    surfaces = contest.surfaces
    flat = surfaces and surfaces.planes.size and not len(surfaces.curved.keys)
    if need < (_WORTH_PLANES if flat else _WORTH_SCANS):
        return False
    with contextlib.suppress(Exhausted):
        _remove_jump_and_growth(contest)
        cut = contest.best
        agrees = importance.has_seen(cut, mass)
        if agrees and 2 * contest.need(cut) < need and smoothness.certify(contest):
            return True
    contest.best = mixed
    return False


def _remove_jump_and_growth(contest: Contest) -> None:
    pilot, plain = contest.pilot, contest.plain
    pilot.plan_for(_USUAL_COST + _COST_A_DIMENSION * min(pilot.d, _COSTLY_DIMENSIONS))
    boundary = contest.probed(plain)
    if boundary.growth.max() > _FAR_GROWTH and contest.may_go_far:
        pilot.space.reach.extend(_GROWS)
    trial = run_trial(
        pilot, plain.form, LONG_TRIAL, min(contest.fastest, rate_under(boundary.growth.max()))
    )
    contest.plain = contest.best = plain = plain._replace(trial=trial, boundary=boundary)
    sequential.enter(contest, rare=False)
    cut = PREINTEGRATION in contest.allowed and contest.has_cuts and lines.enter(contest, plain)
    contest.play_off()
    if DAMPING not in contest.allowed:
        return
    was_taken = cut and contest.best.form is cut.form
    cut = contest.best if was_taken else cut
    if cut:
        damping.enter(contest, cut)
    # Cuts that did not pay by themselves, and are still slow, may lose to damping alone.
    if not (was_taken or (contest.best.form.cuts and contest.best.trial.rate >= FAST_RATE)):
        damping.enter(contest, plain)


def summary(contest: Contest) -> Plan:
    best, mass, smooth = contest.best, contest.best.mass, contest.smooth
    boundary = best.boundary or (None if mass else contest.plain.boundary)
    unconfirmed = "the pilot could not confirm that it found every branch"
    return Plan(
        best.form,
        contest.pilot.budget.values,
        tuple((step, best.form.notes[step]) for step in STEPS if step in best.form.notes),
        findings_of(contest) if best.form.notes or smooth else None,
        _growth.without_wide_corners(boundary) if smooth and boundary else boundary,
        _gain(contest),
        " ".join(f"{size:.5g}" for size in best.trial.mean_size[:4]),
        unconfirmed if mass and not mass.confirmed else contest.caveat,
        max(1, best.trial.cost / _PLAIN_COST),
        str(contest.surfaces or ""),
    )


def findings_of(contest: Contest) -> Findings:
    best, sizes, smooth = contest.best, np.abs(contest.survey.values), contest.smooth
    unreachable = np.zeros(len(sizes)) + best.unreachable
    greatest = np.abs(best.trial.values).max(axis=1)
    if mass := best.mass:
        return Findings(
            smooth,
            mass.scale,
            np.maximum(greatest, mass.greatest),
            unreachable,
            mass.typical,
            mass.bounded,
        )
    # The integrand's usual size on its set, or its mean if a singularity makes that greater.
    usual = sizes.sum(axis=1) / max(1, np.count_nonzero(contest.survey.inside))
    scale = np.maximum(usual, best.trial.mean_size)
    if best.form.cuts and not smooth and DAMPING not in best.form.notes:
        # A piece that the cuts miss brings the integrand's own values, wherever it may lie.
        scale = np.maximum(scale, np.ptp(contest.survey.values, axis=1))
    greatest = np.maximum(greatest, scale)
    if best.boundary and best.boundary.growth.any():
        greatest = np.maximum(greatest, best.boundary.steps.max(axis=1))
    if smooth:
        unreachable += scale * best.form.sliver
    return Findings(smooth, scale, greatest, unreachable, scale)


def _gain(contest: Contest) -> float:
    best, plain = contest.best, contest.plain.trial
    if best.mass and plain.concentration < RARE:
        # The survey saw too little of the event to forecast. Plain sampling would count hits.
        plain = plain._replace(
            error=np.sqrt(best.mass.typical * best.mass.mean_size * plain.cost / WORK)
        )
    gain = contest.score(plain) / contest.score(best.trial) if best.form.notes else 1.0
    return gain if 0 < gain < math.inf else math.nan
