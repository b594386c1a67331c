"""Which family of lines to preintegrate along."""

from .._growth import NOT_INTEGRABLE
from .._traits import Boundary
from . import line_families
from .choose_damping import powers_for
from .contest import (
    DAMPING,
    EXACT_ENOUGH,
    PREINTEGRATION,
    SHORT_TRIAL,
    SINGULAR,
    Candidate,
    Contest,
    rate_under,
)
from .damping import Damped


def best_lines(contest: Contest, boundary: Boundary) -> Candidate | None:
    """The best by trial. Lines that keep the faces are judged as they would do once damped."""
    pilot, growth, contenders = contest.pilot, boundary.growth.max(), []
    faces, multiple = boundary.exponents > SINGULAR, 1
    if not faces.any():  # but there may be a logarithm
        faces, multiple = boundary.exponents > -SINGULAR / 2, 2
    damp = DAMPING in contest.allowed and 0 < faces.sum() <= 8 and growth < NOT_INTEGRABLE
    n = SHORT_TRIAL if damp or pilot.d < 3 else 2 * SHORT_TRIAL
    for lines in line_families.families(pilot, contest.survey, growth > 2 * SINGULAR):
        form = line_families.with_scan(pilot, lines, contest.survey.graded)
        if form is None:
            continue
        cost = 1.5 * form.scan_size + (12 if form.graded else 36)
        trials = [pilot.trial(form, n, rate_under(growth, 2 * SINGULAR), cost)]
        if damp and lines.keeps_faces:
            powers = powers_for(boundary.exponents, faces, multiple)
            trials.append(
                pilot.trial(Damped(form, powers, pilot.cube.reach.clip(min=2.0**-44)), n, cost=cost)
            )
        score = min(map(contest.score, trials))
        contenders.append((score, Candidate(form, trials[0], {PREINTEGRATION: lines.name}, form)))
        if score < EXACT_ENOUGH or pilot.budget.spent > pilot.budget.limit / 2:
            break
    return min(contenders, key=lambda pair: pair[0])[1] if contenders else None
