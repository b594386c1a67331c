"""Choosing the steps: each candidate is tried on a small net, and judged by error for equal work."""

import contextlib
import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ..._checks import Flags, Floats
from .. import _growth, _meter
from .._traits import Boundary, Findings
from .._view import View, require_finite
from . import importance, line_choice, smoothness
from .damping import Damped, face_limits
from .lines import END_MASS
from .mixture import MixtureLines, Reweighted
from .pilot import WORK, Exhausted, Pilot, Trial, judge
from .preintegration import Preintegrated
from .space import Form

DAMPING, PREINTEGRATION, IMPORTANCE = STEPS = ("DAMPING", "PREINTEGRATION", "IMPORTANCE")

_RARE = 0.01  # a set hit less often than this gives lines nothing to be chosen on
_CONCENTRATED = 0.05  # a form whose mass lies on a smaller share of the points wants importance
_EXACT_ENOUGH = 1e-7  # a form with this relative error needs no rival
_WORTHWHILE = 1.4  # the gain that a further step must promise
_SHORT_TRIAL, _LONG_TRIAL = 2**9, 2**12
_MULTIPLES = (0.7, 1.0, 1.35, 2.0)  # of the power 1 / (1 - A), which levels a pure power
_SINGULAR, _ROUGH = 0.1, -0.75  # exponents above which a face blows up, or its slope does
_MOST_ROUGH_COORDINATES = 3


class Candidate(NamedTuple):
    form: Form
    trial: Trial
    notes: dict[str, str]  # for each of its steps, how it is done
    lines: Preintegrated | None = None
    unreachable: Floats | float = 0.0
    boundary: Boundary | None = None  # of this form, if probed
    found: importance.Importance | None = None


class Plan(NamedTuple):
    form: Form
    notes: dict[str, str]
    findings: Findings | None
    boundary: Boundary | None
    gain: float  # in error for equal work
    signature: str  # differs between plans
    values: dict[str, int]  # of g and h that the pilot took
    caveat: str


def make_plan(view: View, steps: tuple[str, ...] | None, pilot_size: int | None) -> Plan:
    """With `steps`, each of them is taken wherever it applies. With None, only those that pay."""
    pilot = Pilot(view, pilot_size)
    # The pilot goes to extremes, where overflow is to be expected.
    with _meter.metered(pilot.budget), np.errstate(all="ignore"):
        try:
            view.estimator((pilot_size or 2**12) // 4)
            planner = _Planner(pilot, steps)
        except Exhausted:
            caveat = "pilot_size was too small to look at the integrand"
            return Plan(view.values, {}, None, None, 1.0, "", _values(pilot), caveat)
        return planner.plan()


def _values(pilot: Pilot) -> dict[str, int]:
    return {name: pilot.budget[name] for name in (_meter.G_VALUES, _meter.H_VALUES)}


class _Planner:
    def __init__(self, pilot: Pilot, steps: tuple[str, ...] | None) -> None:
        self._pilot, self._view = pilot, pilot.view
        self._allowed, self._forced = steps or STEPS, steps is not None
        self._survey = survey = pilot.survey()
        fix = "It must be finite on the open cube. Put what is undefined outside an indicator."
        require_finite(survey.u, survey.values, fix)
        self._has_jump = bool(self._view.split) or not survey.inside.all()
        # What a general jump allows: it cuts n^(1 - 1/d) of a net's cells.
        self._fastest = min(0.75, 0.53 + 0.5 / pilot.d) if self._has_jump else 1.5
        calls = 1 + bool(self._view.split) * survey.inside.mean()
        trial = judge(survey.values, calls, self._fastest)
        self._plain = self._best = Candidate(self._view.values, trial, {})
        self._caveat = ""

    def plan(self) -> Plan:
        hits = self._survey.values[:, self._survey.values.any(axis=0)]
        probability = (hits == hits[:, :1]).all()  # there is no growth to damp
        rare = hits.shape[1] < len(self._survey.u) * (_CONCENTRATED if probability else _RARE)
        rare &= IMPORTANCE in self._allowed or hits.shape[1] < 2
        if not (IMPORTANCE in self._allowed and (rare or self._forced)):
            self._pilot.plan_for(60_000 + 4_000 * min(self._pilot.d, 50))
            with contextlib.suppress(Exhausted):
                self._smooth()
        if IMPORTANCE in self._allowed and (self._forced or rare or self._is_concentrated()):
            with contextlib.suppress(Exhausted):
                self._find_mass()
        if self._best.found is None and self._plain.boundary and self._view.traits.growth is None:
            _growth.require_integrable(self._plain.boundary)
        smooth = False
        if self._best.found is None and not rare:
            with contextlib.suppress(Exhausted):
                smooth = self._certify()
        return self._summary(smooth)

    def _score(self, candidate: Candidate) -> float:
        """The outputs' typical error, each relative to its size."""
        sizes = (
            self._plain.trial.mean_size if self._best.found is None else self._best.found.mean_size
        )
        errors = np.nan_to_num(candidate.trial.error[sizes > 0] / sizes[sizes > 0], nan=np.inf)
        return float(np.exp(np.log(errors.clip(min=1e-13)).mean())) if len(errors) else np.inf

    def _consider(self, candidate: Candidate, step: str) -> None:
        margin = 1.0 if step in self._best.notes else 0.0 if self._forced else _WORTHWHILE
        if self._score(candidate) * margin < self._score(self._best):
            self._best = candidate

    def _probe(self, form: Form, cheap: bool) -> Boundary:
        pilot, d = self._pilot, self._pilot.d
        anchors = pilot.afford(int(np.clip((96 if cheap else 24) // d, 4, 32)), 2)
        corners = d <= (6 if cheap else 2) and pilot.afford(4, 1) > 1
        return _growth.probe_boundary(
            lambda u: form(u, None), d, self._view.outputs, anchors, corners
        )

    def _smooth(self) -> None:
        """Remove the jump, and then whatever growth the result has."""
        boundary = self._probe(self._view.values, cheap=True)
        # A short net seldom shows how slowly a singularity converges.
        fastest = min(self._fastest, _rate_under(boundary.growth.max()))
        trial = self._pilot.trial(self._view.values, _LONG_TRIAL, fastest)
        self._plain = self._best = self._plain._replace(trial=trial, boundary=boundary)
        bases = [self._plain]
        if (
            PREINTEGRATION in self._allowed
            and self._has_jump
            and (base := self._choose_lines(boundary))
        ):
            self._consider(base, PREINTEGRATION)
            bases = [base] if self._best is base else [base, self._plain]
        if DAMPING in self._allowed:
            for base in bases:
                if base is bases[0] or not self._best.lines or self._best.trial.rate < 0.9:
                    self._damp(base)

    def _choose_lines(self, boundary: Boundary) -> Candidate | None:
        """The best family. Lines that keep the faces are judged as they would do once damped."""
        pilot, contenders = self._pilot, []
        growth = boundary.growth.max()
        singular = boundary.exponents > _SINGULAR
        damp = DAMPING in self._allowed and singular.any() and growth < 0.98
        reach = pilot.cube.reach.clip(min=2.0**-44)
        for lines in line_choice.families(pilot, self._survey):
            form = line_choice.with_scan(pilot, lines, self._survey.graded)
            if form is None:
                continue
            cost = 1.5 * form.scan_size + (12 if form.graded else 36)
            n = _SHORT_TRIAL if damp or pilot.d < 3 else 2 * _SHORT_TRIAL
            trial = rival = pilot.trial(form, n, _rate_under(growth, 2 * _SINGULAR), cost)
            if damp and lines.keeps_faces:
                powers = _powers(boundary.exponents, singular, 1)
                rival = pilot.trial(Damped(form, powers, reach), n, cost=cost)
            candidate = Candidate(form, trial, {PREINTEGRATION: lines.name}, form)
            score = min(self._score(candidate), self._score(candidate._replace(trial=rival)))
            contenders.append((score, candidate))
            if score < _EXACT_ENOUGH or pilot.budget.spent > pilot.budget.limit / 2:
                break
        return min(contenders, key=lambda pair: pair[0])[1] if contenders else None

    def _damp(self, base: Candidate) -> None:
        pilot, cheap = self._pilot, base.lines is None
        boundary = base.boundary or self._probe(base.form, cheap)
        if self._best is base:
            self._best = base._replace(boundary=boundary)
        exponents = boundary.exponents
        if base.lines and base.lines.lines.keeps_faces and self._plain.boundary:
            # With more anchors, the first probe may have met a singular part that this one missed.
            first = self._plain.boundary.exponents
            exponents = np.where((exponents == -np.inf) & (first > _SINGULAR), first, exponents)
        if exponents.max() >= 0.98 or (self._score(base) < _EXACT_ENOUGH and not self._forced):
            return
        singular, rough = exponents > _SINGULAR, exponents > _ROUGH
        if pilot.normals.gaussian:  # where every face is a little singular, and few of them matter
            singular = exponents > 2.5 * _SINGULAR
        rough[np.flatnonzero((rough & ~singular).any(axis=1))[_MOST_ROUGH_COORDINATES:]] = False
        # While something else holds the rate below 1, a slope that blows up costs nothing.
        rough = singular | (rough & (base.trial.rate > 0.9 or self._forced or singular.any()))
        if not rough.any():
            return
        reach, beyond = face_limits(
            base.form, exponents, rough, pilot.cube.reach, pilot.points(4 if base.lines else 16)
        )
        options = [_powers(exponents, singular, m) for m in _MULTIPLES if singular.any()]
        if (rough != singular).any():
            options += [_powers(exponents, rough, m) for m in _MULTIPLES[1:]]

        def tried(powers: Floats, n: int) -> Candidate:
            form = Damped(base.form, powers, reach)
            faces = int(np.count_nonzero(powers != 1))
            notes = base.notes | {
                DAMPING: f"{faces} face{'s' * (faces > 1)}, powers up to {powers.max():.3g}"
            }
            # Too low a power leaves a singularity, whose slow rate a short net does not show.
            left = (1 - powers * (1 - exponents.clip(min=-1))).max()
            trial = pilot.trial(
                form,
                n,
                min(_rate_under(left), 1.5 if base.lines else self._fastest),
                base.trial.cost,
            )
            return base._replace(
                form=form, trial=trial, notes=notes, unreachable=beyond, boundary=None
            )

        short = [
            (self._score(tried(p, _SHORT_TRIAL * (4 if cheap else 1))), k)
            for k, p in enumerate(options)
            if (p != 1).any()
        ]
        short.sort()
        for score, k in short[:2]:
            if self._forced or score < min(10 * short[0][0], 3 * self._score(self._best)):
                self._consider(tried(options[k], _LONG_TRIAL * (2 if cheap else 1) // 2), DAMPING)

    def _is_concentrated(self) -> bool:
        """Whether the best form so far has its mass on few points, or in a box too small to hit."""
        best, deep = self._best, 0.0
        if boundary := best.boundary:
            deep = boundary.steps @ (boundary.volumes * (boundary.volumes < 1e-4))
        return best.trial.concentration < _CONCENTRATED or bool((deep > best.trial.mean_size).any())

    def _find_mass(self) -> None:
        pilot, rival = self._pilot, self._best
        planner = importance.Planner(pilot, self._survey)
        found = planner.plan()
        if found is None:
            if not self._survey.values.any():
                self._caveat = f"the pilot found no point of the set: {planner.blind_spot}"
            return
        steep = self._plain.boundary is not None and self._plain.boundary.growth.max() >= 0.98
        if steep and (found.unreachable > found.mean_size / 100).any():
            return  # not a narrow peak, but a pole
        form = Reweighted(pilot.normals, found.mixture)
        notes = {IMPORTANCE: f"{found.branches} branch{'es' * (found.branches > 1)}"}
        untried = Trial(found.mean_size[:, None], np.full_like(found.mean_size, np.nan), 0, False)
        self._best = mixed = Candidate(form, untried, notes, None, found.unreachable, None, found)
        self._best = mixed = mixed._replace(
            trial=pilot.trial(form, 2 * _SHORT_TRIAL, min(self._fastest, 1))
        )
        if PREINTEGRATION in self._allowed and self._has_jump:
            self._cut_mixture(found, mixed)
        # Another form competes only if its trial has seen the mass that the mixture found.
        agrees = np.allclose(rival.trial.mean_size, found.mean_size, rtol=0.3, atol=0)
        sound = agrees and rival.trial.concentration > _RARE and not self._forced
        if sound and (self._score(rival) < self._score(self._best) or not found.confirmed):
            self._best = rival
        if DAMPING in self._allowed and self._forced:
            self._damp(self._best)

    def _cut_mixture(self, found: importance.Importance, mixed: Candidate) -> None:
        graded = self._survey.graded
        lines = MixtureLines(Reweighted(self._pilot.normals, found.lined))
        form = Preintegrated(
            lines, 5, line_choice.COARSE if graded else line_choice.COARSE / 4, graded
        )
        trial = self._pilot.trial(form, _SHORT_TRIAL // 2 if graded else _SHORT_TRIAL // 4, 1)
        # Where branches meet, a few lines have values that a short trial does not show.
        scale = np.maximum(found.lined_scale, np.abs(trial.values).max(axis=1))
        scale *= 1.5 if found.branches == 1 else 3
        # Few ask for a rare event to more than three digits, so the forms are compared at less
        # work than usual, and with the allowance for an unseen set, which falls like 1 / n.
        errors = [_at_less_work(t, s) for t, s in ((trial, scale), (mixed.trial, found.scale))]
        if self._forced or np.log(errors[0] / errors[1])[found.mean_size > 0].mean() < 0:
            notes = mixed.notes | {PREINTEGRATION: lines.name}
            found = found._replace(scale=scale, greatest=np.maximum(found.greatest, scale))
            self._best = mixed._replace(
                form=form, trial=trial, notes=notes, lines=form, found=found
            )

    def _certify(self) -> bool:
        """Probe the chosen form's boundary, and say whether no jump or spike could be found."""
        pilot, best = self._pilot, self._best
        if best.boundary is None:
            self._best = best = best._replace(boundary=self._probe(best.form, best.lines is None))
        if (self._has_jump and not best.lines) or best.trial.missed_jumps:
            return False
        if not (best.notes or np.ptp(best.trial.values, axis=1).all()):
            return False  # a constant may be a rare event's background
        if not smoothness.light_tailed(best.trial):
            return False
        if not best.lines:
            return not smoothness.form_jumps(pilot, best.form, 512)
        exact = dataclasses.replace(
            best.lines, tolerance=min(best.lines.tolerance, line_choice.FINE)
        )
        form = (
            dataclasses.replace(best.form, form=exact) if isinstance(best.form, Damped) else exact
        )
        with _meter.metered() as meter:
            rough = (
                not smoothness.scan_suffices(pilot, exact)
                or smoothness.form_jumps(pilot, form, 32)
                or smoothness.factor_jumps(pilot)
            )
        if rough or _meter.MISSED_JUMPS in meter:
            return False
        self._best = best._replace(form=form, lines=exact)
        return True

    def _summary(self, smooth: bool) -> Plan:
        best, survey = self._best, self._survey
        unreachable = np.zeros(self._view.outputs) + best.unreachable
        greatest = np.abs(best.trial.values).max(axis=1)
        if found := best.found:
            greatest, scale = np.maximum(greatest, found.greatest), found.scale
            self._caveat = (
                "" if found.confirmed else "the pilot could not confirm that it found every branch"
            )
        else:
            # The integrand's usual size on its set, or its mean if a singularity makes that greater.
            scale = np.abs(survey.values).sum(axis=1) / max(1, np.count_nonzero(survey.inside))
            scale = np.maximum(
                np.minimum(scale, np.abs(survey.values).max(axis=1)), best.trial.mean_size
            )
            greatest = np.maximum(greatest, scale)
            if best.boundary is not None and best.boundary.growth.max() > 0:
                greatest = np.maximum(greatest, best.boundary.steps.max(axis=1))
        if smooth and best.lines:
            unreachable += scale * (2 * best.lines.tolerance + 2 * END_MASS)
        findings = Findings(smooth, scale, greatest, unreachable, bool(found and found.bounded))
        signature = (
            " ".join(f"{size:.5g}" for size in best.trial.mean_size[:4]) if best.notes else ""
        )
        notes = {step: best.notes[step] for step in STEPS if step in best.notes}
        boundary = best.boundary or (None if found else self._plain.boundary)
        if smooth and boundary:
            boundary = _growth.without_wide_corners(boundary)
        return Plan(
            best.form,
            notes,
            findings if best.notes or smooth else None,
            boundary,
            self._gain(),
            signature,
            _values(self._pilot),
            self._caveat,
        )

    def _gain(self) -> float:
        best, plain = self._best, self._plain
        if best.found and plain.trial.concentration < _RARE:
            # The survey saw too little of the event to forecast. Plain sampling would count hits.
            mass = best.found.mean_size
            sizes = np.nan_to_num(best.found.typical * mass)
            plain = plain._replace(
                trial=plain.trial._replace(error=np.sqrt(sizes * plain.trial.cost / WORK))
            )
        gain = self._score(plain) / self._score(best) if best.notes else 1.0
        return gain if 0 < gain < math.inf else math.nan


def _at_less_work(trial: Trial, scale: Floats) -> Floats:
    """The error after an eighth of the usual work, or what the allowance amounts to if more."""
    return np.maximum(trial.error * 8**trial.rate, 0.45 * scale * trial.cost / (WORK / 8))


def _rate_under(growth: float, negligible: float = _SINGULAR) -> float:
    """The fastest rate that a singularity allows."""
    return max(1 - growth, 0.05) if growth > negligible else 1.5


def _powers(exponents: Floats, faces: Flags, multiple: float) -> Floats:
    """A logarithm or a root has no power that levels it, so it counts as a mild singularity."""
    levelling = 1 / (1 - np.where(exponents > _SINGULAR, exponents, 0.35))
    return np.where(faces, (multiple * levelling).clip(min=1).round(6), 1)
