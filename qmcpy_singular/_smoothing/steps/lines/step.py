"""Which family of lines to preintegrate along."""

from ...contest import EXACT_ENOUGH, SHORT_TRIAL, SINGULAR, Candidate, Contest, rate_under
from ...form import PREINTEGRATION
from ...surfaces.search import Surfaces
from ...trial import run_trial
from .. import damping
from . import proposals, variants
from .families import Lines

# The values that a line takes: for each point of its scan, and then for its root and its pieces.
_SCAN_COST, _GRADED_COST, _BOOLEAN_COST = 1.5, 12, 36


def _proposals(
    contest: Contest, surfaces: Surfaces | None, singular: bool
) -> list[tuple[Lines, Surfaces | None]]:
    """Families of lines, each with what it is to cut; None for the set's own boundary."""

    def families(chosen: Surfaces | None) -> list[tuple[Lines, Surfaces | None]]:
        found = proposals.families(contest.pilot, contest.survey, singular, chosen)
        return [
            (lines, chosen) for lines in found if chosen is surfaces or lines.heading is not None
        ]

    if contest.surfaces is None:
        return families(surfaces)
    aside = variants.avoiding(contest.pilot.aside(), contest.surfaces)
    choices = [x for x in (variants.without_kinks(aside or contest.surfaces), aside) if x]
    # Other lines may touch a jump without crossing it, where a derivative has a heavy tail.
    usual = [] if aside and contest.wants_cuts else families(surfaces)
    return [pair for chosen in choices for pair in families(chosen)] + usual


def enter(contest: Contest, base: Candidate) -> Candidate | None:
    """The best by trial. Lines that keep the faces are judged as they would do once damped."""
    pilot, boundary, contenders = contest.pilot, contest.probed(base), []
    growth, survey = boundary.growth.max(), contest.survey
    surfaces = None if contest.surfaces is None or contest.surfaces.only_level else contest.surfaces
    pole = surfaces.pole if surfaces else 0.0
    for lines, chosen in _proposals(contest, surfaces, growth > 2 * SINGULAR):
        form = proposals.with_scan(pilot, proposals.cutting(lines, survey, chosen))
        if form is None:
            continue
        exponents = boundary.exponents.copy()
        bends = pole > 0 and lines.own_axis is not None
        if bends:  # the faces of a line's own coordinate lead to its cuts
            exponents[lines.own_axis] = exponents[lines.own_axis].clip(min=pole)
        damped = damping.preview(contest, form, boundary._replace(exponents=exponents))
        n = SHORT_TRIAL if damped or pilot.d < 3 else 2 * SHORT_TRIAL
        cost = _SCAN_COST * form.scan_size + (_GRADED_COST if form.graded else _BOOLEAN_COST)
        if chosen:
            n = n if form.scans else contest.cheap_trial
            cost = _SCAN_COST * form.scan_size + _GRADED_COST * len(form.keys) + chosen.planes.size
        trials = [run_trial(pilot, form, n, rate_under(max(growth, pole), 2 * SINGULAR), cost)]
        if damped and (form.keeps_faces or bends):
            trials.append(run_trial(pilot, damped, n, cost=cost))
        score = min(map(contest.score, trials))
        contenders.append((score, Candidate(form, trials[0])))
        if score < EXACT_ENOUGH or pilot.budget.spent > pilot.budget.limit / 2:
            break
    if not contenders:
        return None
    contest.finalists += [candidate for _, candidate in contenders]
    best = min(contenders, key=lambda pair: pair[0])[1]
    contest.consider(best, PREINTEGRATION)
    return best
