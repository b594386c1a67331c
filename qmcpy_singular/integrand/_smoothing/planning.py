"""Choosing the steps: candidates are tried on a small net, and judged by error for equal work."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from .. import _growth, _meter
from .._traits import Boundary, Findings
from .._view import View
from . import choose_importance, smoothness
from .choose_damping import damp
from .choose_lines import best_lines
from .contest import (
    DAMPING,
    IMPORTANCE,
    LONG_TRIAL,
    PREINTEGRATION,
    RARE,
    STEPS,
    Contest,
    rate_under,
)
from .lines import END_MASS
from .pilot import WORK, Exhausted, Pilot
from .space import Form


class Plan(NamedTuple):
    form: Form
    values: dict[str, int]  # of g and h that the pilot took
    notes: tuple[tuple[str, str], ...] = ()  # each step, and how it is done
    findings: Findings | None = None
    boundary: Boundary | None = None
    gain: float = 1.0  # in error for equal work
    signature: str = ""  # differs between plans
    caveat: str = ""


def make_plan(view: View, steps: tuple[str, ...] | None, pilot_size: int | None) -> Plan:
    """With `steps`, each of them is taken wherever it applies. With None, only those that pay."""
    pilot = Pilot(view, pilot_size)
    # The pilot goes to extremes, where overflow is to be expected.
    with _meter.metered(pilot.budget), np.errstate(all="ignore"):
        try:
            view.estimator((pilot_size or 2**12) // 4)  # the first look at h, within the budget
            contest = Contest(pilot, steps)
        except Exhausted:
            return Plan(view.values, pilot.values, caveat="the pilot was too small to see anything")
        return _summary(contest, _hold(contest))


def _hold(contest: Contest) -> bool:
    """Leave the winner in `contest.best`, and say whether it was found smooth."""
    rare, may_search = choose_importance.is_rare(contest), IMPORTANCE in contest.allowed
    search_first = may_search and (rare or contest.forced)
    if not search_first:
        with contextlib.suppress(Exhausted):
            _remove_jump_and_growth(contest)
    if search_first or (may_search and choose_importance.is_concentrated(contest.best)):
        with contextlib.suppress(Exhausted):
            choose_importance.find_mass(contest)
    if contest.best.found:
        return False
    if contest.plain.boundary and contest.pilot.view.traits.growth is None:
        _growth.require_integrable(contest.plain.boundary)
    with contextlib.suppress(Exhausted):
        return not rare and smoothness.certify(contest)
    return False


def _remove_jump_and_growth(contest: Contest) -> None:
    pilot, plain = contest.pilot, contest.plain
    pilot.plan_for(170_000 + 4_000 * min(pilot.d, 50))
    boundary = contest.probed(plain)
    trial = pilot.trial(
        plain.form, LONG_TRIAL, min(contest.fastest, rate_under(boundary.growth.max()))
    )
    contest.plain = contest.best = plain = plain._replace(trial=trial, boundary=boundary)
    cut = PREINTEGRATION in contest.allowed and contest.has_jump and best_lines(contest, boundary)
    if cut:
        contest.consider(cut, PREINTEGRATION)
    if DAMPING not in contest.allowed:
        return
    was_taken = contest.best is cut
    if cut:
        damp(contest, cut)
    # Lines that did not pay by themselves, and are still slow, may lose to damping alone.
    if not (was_taken or (contest.best.lines and contest.best.trial.rate >= 0.9)):
        damp(contest, plain)


def _summary(contest: Contest, smooth: bool) -> Plan:
    best, found = contest.best, contest.best.found
    boundary = best.boundary or (None if found else contest.plain.boundary)
    unconfirmed = "the pilot could not confirm that it found every branch"
    return Plan(
        best.form,
        contest.pilot.values,
        tuple((step, best.notes[step]) for step in STEPS if step in best.notes),
        _findings(contest, smooth) if best.notes or smooth else None,
        _growth.without_wide_corners(boundary) if smooth and boundary else boundary,
        _gain(contest),
        " ".join(f"{size:.5g}" for size in best.trial.mean_size[:4]),
        unconfirmed if found and not found.confirmed else contest.caveat,
    )


def _findings(contest: Contest, smooth: bool) -> Findings:
    best, sizes = contest.best, np.abs(contest.survey.values)
    unreachable = np.zeros(len(sizes)) + best.unreachable
    greatest = np.abs(best.trial.values).max(axis=1)
    if found := best.found:
        return Findings(
            False,
            found.scale,
            np.maximum(greatest, found.greatest),
            unreachable,
            found.typical,
            found.bounded,
        )
    # The integrand's usual size on its set, or its mean if a singularity makes that greater.
    usual = sizes.sum(axis=1) / max(1, np.count_nonzero(contest.survey.inside))
    scale = np.maximum(usual, best.trial.mean_size)
    greatest = np.maximum(greatest, scale)
    if best.boundary and best.boundary.growth.any():
        greatest = np.maximum(greatest, best.boundary.steps.max(axis=1))
    if smooth and best.lines:  # the slivers at the roots and beyond the scan
        unreachable += scale * 2 * (best.lines.tolerance + END_MASS)
    return Findings(smooth, scale, greatest, unreachable, scale)


def _gain(contest: Contest) -> float:
    best, plain = contest.best, contest.plain.trial
    if best.found and plain.concentration < RARE:
        # The survey saw too little of the event to forecast. Plain sampling would count hits.
        plain = plain._replace(
            error=np.sqrt(best.found.typical * best.found.mean_size * plain.cost / WORK)
        )
    gain = contest.score(plain) / contest.score(best.trial) if best.notes else 1.0
    return gain if 0 < gain < math.inf else math.nan
