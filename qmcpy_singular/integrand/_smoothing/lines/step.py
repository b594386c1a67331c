"""Which family of lines to preintegrate along."""

from .. import damping
from ..contest import EXACT_ENOUGH, SHORT_TRIAL, SINGULAR, Candidate, Contest, rate_under
from ..form import PREINTEGRATION
from . import proposals

# The values that a line takes: for each point of its scan, and then for its root and its pieces.
_SCAN_COST, _GRADED_COST, _BOOLEAN_COST = 1.5, 12, 36


def enter(contest: Contest, base: Candidate) -> Candidate | None:
    """The best by trial. Lines that keep the faces are judged as they would do once damped."""
    pilot, boundary, contenders = contest.pilot, contest.probed(base), []
    growth = boundary.growth.max()
    for lines in proposals.families(pilot, contest.survey, growth > 2 * SINGULAR):
        form = proposals.with_scan(pilot, lines, contest.survey.graded)
        if form is None:
            continue
        damped = damping.preview(contest, form, boundary)
        n = SHORT_TRIAL if damped or pilot.d < 3 else 2 * SHORT_TRIAL
        cost = _SCAN_COST * form.scan_size + (_GRADED_COST if form.graded else _BOOLEAN_COST)
        trials = [pilot.trial(form, n, rate_under(growth, 2 * SINGULAR), cost)]
        if damped and form.keeps_faces:
            trials.append(pilot.trial(damped, n, cost=cost))
        score = min(map(contest.score, trials))
        contenders.append((score, Candidate(form, trials[0])))
        if score < EXACT_ENOUGH or pilot.budget.spent > pilot.budget.limit / 2:
            break
    if not contenders:
        return None
    best = min(contenders, key=lambda pair: pair[0])[1]
    contest.consider(best, PREINTEGRATION)
    return best
