"""Which faces to damp, and how strongly."""

import numpy as np

from ..._checks import Flags, Floats
from .._growth import NOT_INTEGRABLE
from .contest import (
    DAMPING,
    EXACT_ENOUGH,
    LONG_TRIAL,
    SHORT_TRIAL,
    SINGULAR,
    Candidate,
    Contest,
    rate_under,
)
from .damping import Damped, face_limits

_MULTIPLES = (0.7, 1.0, 1.35, 2.0)  # of the power 1 / (1 - A), which levels a pure power
_ROUGH = -0.75  # an exponent above which a face's slope blows up, as for a square root
_MOST_ROUGH_COORDINATES = 3


def powers_for(exponents: Floats, faces: Flags, multiple: float) -> Floats:
    """A logarithm or a root has no power that levels it, so it counts as a mild singularity."""
    levelling = 1 / (1 - np.where(exponents > SINGULAR, exponents, 0.35))
    return np.where(faces, (multiple * levelling).clip(min=1).round(6), 1)


def damp(contest: Contest, base: Candidate) -> None:
    """Try several powers on `base` briefly, and the best two at length."""
    pilot, exponents = contest.pilot, _exponents(contest, base)
    exact = contest.score(base.trial) < EXACT_ENOUGH and not contest.forced
    singular, rough = _faces(contest, base, exponents)
    if exact or exponents.max() >= NOT_INTEGRABLE or not rough.any():
        return
    anchors = pilot.points(4 if base.lines else 16)
    reach, beyond = face_limits(base.form, exponents, rough, pilot.cube.reach, anchors)
    options = [powers_for(exponents, singular, m) for m in _MULTIPLES]
    if (rough != singular).any():
        options += [powers_for(exponents, rough, m) for m in _MULTIPLES[1:]]
    options = [powers for powers in options if (powers != 1).any()]

    def tried(powers: Floats, n: int) -> Candidate:
        form, faces = Damped(base.form, powers, reach), int(np.count_nonzero(powers != 1))
        note = f"{faces} face{'s' * (faces > 1)}, powers up to {powers.max():.3g}"
        left = (1 - powers * (1 - exponents.clip(min=-1))).max()  # the growth that remains
        fastest = min(rate_under(left), 1.5 if base.lines else contest.fastest)
        trial = pilot.trial(form, n, fastest, base.trial.cost)
        return base._replace(
            form=form,
            trial=trial,
            notes=base.notes | {DAMPING: note},
            unreachable=beyond,
            boundary=None,
        )

    short, long = (SHORT_TRIAL, LONG_TRIAL // 2) if base.lines else (4 * SHORT_TRIAL, LONG_TRIAL)
    scores = [contest.score(tried(powers, short).trial) for powers in options]
    for k in np.argsort(scores, kind="stable")[:2]:
        if contest.forced or scores[k] < min(
            10 * min(scores), 3 * contest.score(contest.best.trial)
        ):
            contest.consider(tried(options[k], long), DAMPING)


def _exponents(contest: Contest, base: Candidate) -> Floats:
    exponents, first = contest.probed(base).exponents, contest.plain.boundary
    if not (first and base.lines and base.lines.lines.keeps_faces):
        return exponents
    # With its more numerous walks, the first probe may have met a singular part that this missed.
    return np.where(
        (exponents == -np.inf) & (first.exponents > SINGULAR), first.exponents, exponents
    )


def _faces(contest: Contest, base: Candidate, exponents: Floats) -> tuple[Flags, Flags]:
    """The faces that blow up, and those together with a few whose slope does."""
    # On a Gaussian every face is a little singular, and few of them matter.
    singular = exponents > SINGULAR * (2.5 if contest.pilot.normals.gaussian else 1)
    rough = (exponents > _ROUGH) & ~singular
    rough[np.flatnonzero(rough.any(axis=1))[_MOST_ROUGH_COORDINATES:]] = False
    # While many dimensions hold the rate below 1, a slope that blows up costs nothing.
    matters = contest.forced or singular.any() or contest.pilot.d <= 3 or base.trial.rate > 0.9
    return singular, singular | (rough & matters)
