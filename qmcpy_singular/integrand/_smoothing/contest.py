"""The forms that compete to be the plan, and the best of them so far."""

from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from .._growth import probe_boundary
from .._traits import Boundary
from .._view import require_finite
from .mixture_search import Importance
from .pilot import Pilot, Trial, judge
from .preintegration import Preintegrated
from .space import Form

DAMPING, PREINTEGRATION, IMPORTANCE = STEPS = ("DAMPING", "PREINTEGRATION", "IMPORTANCE")
SHORT_TRIAL, LONG_TRIAL = 2**9, 2**12
SINGULAR = 0.1  # an exponent above which a face counts as blowing up
EXACT_ENOUGH = 1e-7  # a form with this relative error needs no rival
RARE = 0.01  # a set that is hit less often gives lines nothing to be chosen on
_WORTHWHILE = 1.4  # the gain that a further step must promise


class Candidate(NamedTuple):
    form: Form
    trial: Trial
    notes: dict[str, str]  # for each of its steps, how it is done
    lines: Preintegrated | None = None
    unreachable: Floats | float = 0.0
    boundary: Boundary | None = None  # of this form, if probed
    found: Importance | None = None

    @property
    def hides_something(self) -> bool:
        """Whether walks to the boundary met values that neither the trial nor a growth explains."""
        if self.boundary is None or self.boundary.growth.any():
            return False
        seen = np.abs(self.trial.values).max(axis=1)
        return bool((self.boundary.steps.max(axis=1) > 4 * seen).any())


class Contest:
    """The pilot may run out of budget at any call, so `best` is always fit to be the plan."""

    def __init__(self, pilot: Pilot, steps: tuple[str, ...] | None) -> None:
        self.pilot, view = pilot, pilot.view
        self.allowed, self.forced = steps or STEPS, steps is not None
        self.survey = survey = pilot.survey()
        fix = "It must be finite on the open cube. Put what is undefined outside an indicator."
        require_finite(survey.u, survey.values, fix)
        self.has_jump = bool(view.split) or not survey.inside.all()
        # The rate that is believed of a form which keeps the jump. That cuts n^(1 - 1/d) cells.
        self.fastest = min(0.75, 0.53 + 0.5 / pilot.d) if self.has_jump else 1.5
        calls = 1 + bool(view.split) * survey.inside.mean()
        self.plain = Candidate(view.values, judge(survey.values, calls, self.fastest), {})
        self.best = self.plain
        self.caveat = ""

    def score(self, trial: Trial) -> float:
        """The outputs' typical error, each relative to its size."""
        sizes = (self.best.found or self.plain.trial).mean_size
        errors = np.nan_to_num(trial.error[sizes > 0] / sizes[sizes > 0], nan=np.inf)
        return float(np.exp(np.log(errors.clip(min=1e-13)).mean())) if len(errors) else np.inf

    def consider(self, candidate: Candidate, step: str) -> None:
        """Take a candidate that brings `step`, if that pays or was asked for."""
        margin = 1.0 if step in self.best.notes else 0.0 if self.forced else _WORTHWHILE
        if self.score(candidate.trial) * margin < self.score(self.best.trial):
            self.best = candidate

    def probed(self, candidate: Candidate) -> Boundary:
        """The candidate's boundary. Points on lines cost more, so they get fewer walks."""
        if candidate.boundary:
            return candidate.boundary
        pilot, d, lines = self.pilot, self.pilot.d, candidate.lines
        anchors = pilot.afford(int(np.clip((24 if lines else 96) // d, 4, 32)), 2)
        corners = d <= (2 if lines else 6) and pilot.afford(4, 1) > 1
        # Far out along a rotated normal, some u is among the last floats below 1.
        coarse = lines and not (lines.lines.keeps_faces or pilot.normals.gaussian)
        noise = 1e-2 if coarse else 1e-9 if lines else 1e-11
        boundary = probe_boundary(
            lambda u: candidate.form(u, None), d, pilot.view.outputs, anchors, corners, noise
        )
        if self.best is candidate:
            self.best = candidate._replace(boundary=boundary)
        return boundary


def rate_under(growth: float, negligible: float = SINGULAR) -> float:
    """The fastest rate that a singularity allows. A short net seldom shows how slow that is."""
    return max(1 - growth, 0.05) if growth > negligible else 1.5
