"""The forms that compete to be the plan, and the best of them so far.

A step is a module with a `Form`, and a function `enter(contest, base)` that searches for a good
one on top of the candidate `base` and offers it to the contest.
"""

from typing import NamedTuple

import numpy as np

from .._input._checks import Floats
from .._problem._growth import probe_boundary
from .._problem._traits import Boundary
from .._problem._view import require_finite
from .form import PREINTEGRATION, STEPS, Form, Plain
from .pilot import Pilot
from .surfaces import search
from .trial import BEST_RATE, WORK, Trial, allowance, judge, run_trial

SHORT_TRIAL, LONG_TRIAL = 2**9, 2**12
_TRIAL_COORDINATES = 2**16  # of a trial that finds no roots: some 5 ms
SINGULAR = 0.1  # an exponent above which a face counts as blowing up
EXACT_ENOUGH = 1e-7  # a form with this relative error needs no rival
RARE = 0.01  # a set that is hit less often gives lines nothing to be chosen on
BOUNDED = 4  # an integrand that stays within this factor of its median is as good as a probability
FAR_SHARE = 1e-4  # of a rare set's mass: less is left beyond reach, and added to the bounds
FAST_RATE = 0.9  # a form whose error falls this fast is held back by no jump or spike
# A replication's error over the tolerance that the criterion then meets, and their number.
_ERROR_PER_TOLERANCE, _REPLICATIONS = 1.3, 16
_WORTHWHILE = 1.4  # the gain that a further step must promise
_CLOSE, _PLAYERS = 3, 3  # forms within this factor of the best are tried again, so many at most
_HIDDEN = 4  # values at the boundary this many times a trial's greatest are mass that it missed
# Walks towards each face. Their number times d is about this, since each walk costs 22 d points.
_PLAIN_WALKS, _CUT_WALKS = 96, 24
_PLAIN_CORNERS, _CUT_CORNERS = 6, 2  # the most dimensions in which edges are walked into as well
# A jump crosses n^(1 - 1/d) of a net's cells, which gives the rate 1/2 + 1/(2d). Trials on
# tests/problems.py run a little above that, and nothing above the rate for d = 2 is believed.
_JUMP_RATE_BONUS, _FASTEST_JUMP_RATE = 0.03, 0.75


class Mass(NamedTuple):
    """What a search has learned of an integrand too rare for the survey. Arrays are by output."""

    mean_size: Floats
    typical: Floats  # size of the integrand where its mass is
    greatest: Floats  # weighted size, at any point that the pilot saw
    scale: Floats  # the size that a branch which is still missing could bring
    bounded: bool  # the integrand hardly varies on its set, as for a probability
    confirmed: bool  # fresh wide points showed no branch that the form lacks


class Candidate(NamedTuple):
    form: Form
    trial: Trial
    unreachable: Floats | float = 0.0  # a bound on the mass that the form leaves out
    boundary: Boundary | None = None  # of this form, if probed
    mass: Mass | None = None

    @property
    def hides_something(self) -> bool:
        """Whether walks to the boundary met values that neither the trial nor a growth explains."""
        if self.boundary is None or self.boundary.growth.any():
            return False
        seen = np.abs(self.trial.values).max(axis=1)
        return bool((self.boundary.steps.max(axis=1) > _HIDDEN * seen).any())


class Contest:
    """The pilot may run out of budget at any call, so `best` is always fit to be the plan."""

    def __init__(self, pilot: Pilot, steps: tuple[str, ...] | None, wants_cuts: bool) -> None:
        self.wants_cuts = wants_cuts  # even where they do not pay for the integral itself
        self.pilot, view = pilot, pilot.view
        self.allowed, self.forced = steps or STEPS, steps is not None
        self.survey = survey = pilot.survey()
        fix = "It must be finite on the open cube. Put what is undefined outside an indicator."
        require_finite(survey.u, survey.values, fix)
        self.surfaces = surfaces = (
            search.find(pilot.aside(), survey) if PREINTEGRATION in self.allowed else None
        )
        self.has_jump = bool(view.split) or not survey.inside.all()
        self.has_cuts = self.has_jump or bool(surfaces and surfaces.size)
        if surfaces and not surfaces.only_level:
            self.has_jump = bool(view.split) or surfaces.has_jump
        # The fastest rate that is believed of a form without cuts.
        jump_rate = min(_FASTEST_JUMP_RATE, 0.5 + _JUMP_RATE_BONUS + 0.5 / pilot.d)
        self.fastest = jump_rate if self.has_jump else BEST_RATE
        if surfaces:
            self.fastest = min(self.fastest, rate_under(surfaces.pole))
        calls = 1 + bool(view.split) * survey.inside.mean()
        self.plain = Candidate(Plain(pilot.space), judge(survey.values, calls, self.fastest))
        self.best = self.plain
        self.finalists: list[Candidate] = []  # forms with cuts, for derivatives to choose among
        self.smooth = False  # the best form has been found so
        self.caveat = ""
        self.may_go_far = True  # beyond plain sampling's reach

    @property
    def cheap_trial(self) -> int:
        """The length of trial for a form that finds no roots."""
        return int(np.clip(_TRIAL_COORDINATES // self.pilot.d, SHORT_TRIAL, LONG_TRIAL))

    def score(self, trial: Trial) -> float:
        """The outputs' typical error, each relative to its size."""
        sizes = (self.best.mass or self.plain.trial).mean_size
        errors = np.nan_to_num(trial.error[sizes > 0] / sizes[sizes > 0], nan=np.inf)
        return float(np.exp(np.log(errors.clip(min=1e-13)).mean())) if len(errors) else np.inf

    def need(
        self, candidate: Candidate, scale: Floats | float = 0.0, rel_tol: float = 1e-3
    ) -> float:
        """The work that `rel_tol` would take, if an unseen set of `scale` is allowed for."""
        trial = candidate.trial
        sizes = (candidate.mass or trial).mean_size
        goals = np.where(sizes > 0, _ERROR_PER_TOLERANCE * rel_tol * sizes, np.inf)
        by_spread = WORK * (trial.error / goals) ** (1 / max(trial.rate, 0.2))
        return _REPLICATIONS * float(
            np.maximum(by_spread, allowance(np.asarray(scale), trial.cost, 1) / goals).max()
        )

    def consider(self, candidate: Candidate, step: str) -> None:
        """Take a candidate that brings `step`, if that pays or was asked for."""
        asked = self.forced or (self.wants_cuts and step == PREINTEGRATION)
        margin = 1.0 if step in self.best.form.notes else 0.0 if asked else _WORTHWHILE
        if self.score(candidate.trial) * margin < self.score(self.best.trial):
            self.best = candidate

    def fastest_for(self, form: Form) -> float:
        """The rate that a form's trial may be credited with."""
        return BEST_RATE if form.complete else self.fastest

    def play_off(self) -> None:
        """Try the leading cheap forms again at twice the length. One trial is often twofold off."""
        bar = _CLOSE * self.score(self.best.trial)
        close = [c for c in self.finalists if c.form.only_averages and self.score(c.trial) < bar]
        if len(close) < 2 or not any(c is self.best for c in close):
            return
        pooled = []
        for first in sorted(close, key=lambda c: self.score(c.trial))[:_PLAYERS]:
            fastest = self.fastest_for(first.form)
            again = run_trial(self.pilot, first.form, 2 * first.trial.values.shape[1], fastest)
            error = np.cbrt(first.trial.error) * np.cbrt(again.error) ** 2
            missed = first.trial.missed_jumps or again.missed_jumps
            pooled.append(first._replace(trial=again._replace(error=error, missed_jumps=missed)))
        newer = {id(c.form): c for c in pooled}
        self.finalists = [newer.get(id(c.form), c) for c in self.finalists]
        self.best = min(pooled, key=lambda c: self.score(c.trial))

    def probed(self, candidate: Candidate) -> Boundary:
        """The candidate's boundary. The points of a form with cuts cost more, so it gets fewer."""
        if candidate.boundary:
            return candidate.boundary
        pilot, d, form = self.pilot, self.pilot.d, candidate.form
        walks = (_CUT_WALKS if form.cuts else _PLAIN_WALKS) // d
        anchors = pilot.afford(int(np.clip(walks, 4, 32)), 2)
        corners = d <= (_CUT_CORNERS if form.cuts else _PLAIN_CORNERS) and pilot.afford(4, 1) > 1
        # Only the integrand as given can be blamed for an infinity, and at the point named.
        strict = not form.notes and pilot.view.traits.growth is None

        def values(u: Floats) -> Floats:
            return form(u if form.notes else pilot.space.reach.inside(u))

        outputs = pilot.view.outputs
        boundary = probe_boundary(values, d, outputs, anchors, corners, form.noise, strict)
        if form.only_averages and (most := self._most_growth(candidate)) is not None:
            # Any more is noise, which builds up over many planes.
            growth, exponents = (x.clip(max=most) for x in (boundary.growth, boundary.exponents))
            boundary = boundary._replace(growth=growth, exponents=exponents)
        if self.best is candidate:
            self.best = candidate._replace(boundary=boundary)
        return boundary

    def _most_growth(self, candidate: Candidate) -> float | None:
        """The integrand's own, in whichever direction of the normals that is greatest."""
        if candidate.mass:
            return 0.0 if candidate.mass.bounded else None
        return self.plain.boundary and float(np.linalg.norm(self.plain.boundary.growth))


def rate_under(growth: float, negligible: float = SINGULAR) -> float:
    """The fastest rate that a singularity allows. A short net seldom shows how slow that is."""
    return max(1 - growth, 0.05) if growth > negligible else BEST_RATE
