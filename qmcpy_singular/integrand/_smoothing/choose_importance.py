"""Whether to sample a mixture, and whether to preintegrate within it."""

import numpy as np

from ..._checks import Floats
from .._growth import NOT_INTEGRABLE
from .choose_damping import damp
from .contest import DAMPING, IMPORTANCE, PREINTEGRATION, RARE, SHORT_TRIAL, Candidate, Contest
from .line_families import COARSE
from .mixture import MixtureLines, Reweighted
from .mixture_search import Importance, MixtureSearch
from .pilot import WORK, Trial, allowance
from .preintegration import Preintegrated

_CONCENTRATED = 0.05  # a form whose mass lies on a smaller share of the points wants importance
_LEAST_GAIN = 2  # over a rival: a mixture's densities take time that counting values overlooks


def is_rare(contest: Contest) -> bool:
    """Whether the survey hit the set too seldom to begin with anything but importance."""
    values = contest.survey.values
    hits = values[:, values.any(axis=0)]
    probability = (hits == hits[:, :1]).all()  # so there is no growth to damp
    seldom = hits.shape[1] < values.shape[1] * (_CONCENTRATED if probability else RARE)
    return seldom and (IMPORTANCE in contest.allowed or hits.shape[1] < 2)


def is_concentrated(best: Candidate) -> bool:
    """Whether a form has its mass on few points, or in a box too small to hit."""
    size, boundary = best.trial.mean_size, best.boundary
    deep = (
        boundary and (boundary.steps @ (boundary.volumes * (boundary.volumes < 1e-4)) > size).any()
    )
    return best.trial.concentration < _CONCENTRATED or bool(deep) or best.hides_something


def find_mass(contest: Contest) -> None:
    pilot, rival, boundary = contest.pilot, contest.best, contest.plain.boundary
    search = MixtureSearch(pilot, contest.survey)
    found = search.run()
    if found is None:
        if not contest.survey.values.any():
            contest.caveat = f"the pilot found no point of the set: {search.blind_spot}"
        return
    steep = boundary is not None and boundary.growth.max() >= NOT_INTEGRABLE
    if steep and (found.unreachable > found.mean_size / 100).any():
        return  # not a narrow peak, but a pole
    form = Reweighted(pilot.normals, found.mixture)
    notes = {IMPORTANCE: f"{found.branches} branch{'es' * (found.branches > 1)}"}
    untried = Trial(found.mean_size[:, None], np.full_like(found.mean_size, np.nan), 0, False)
    contest.best = Candidate(form, untried, notes, None, found.unreachable, None, found)
    contest.best = contest.best._replace(
        trial=pilot.trial(form, 2 * SHORT_TRIAL, min(contest.fastest, 1))
    )
    if PREINTEGRATION in contest.allowed and contest.has_jump:
        _cut(contest, found)
    if contest.forced:
        if DAMPING in contest.allowed:
            damp(contest, contest.best)
        return
    # Another form competes only if its trial has seen the mass that the mixture found.
    agrees = np.allclose(rival.trial.mean_size, found.mean_size, rtol=0.3, atol=0)
    gain = contest.score(rival.trial) / contest.score(contest.best.trial)
    better = gain < _LEAST_GAIN or not found.confirmed
    if agrees and better and rival.trial.concentration > RARE and not rival.hides_something:
        contest.best = rival


def _cut(contest: Contest, found: Importance) -> None:
    pilot, mixed, graded = contest.pilot, contest.best, contest.survey.graded
    lines = MixtureLines(Reweighted(pilot.normals, found.lined))
    form = Preintegrated(lines, 5, COARSE if graded else COARSE / 4, graded)
    trial = pilot.trial(form, SHORT_TRIAL // 2 if graded else SHORT_TRIAL // 4, 1)
    # Where branches meet, a few lines have values that a short trial does not show.
    scale = np.maximum(found.lined_scale, np.abs(trial.values).max(axis=1))
    scale *= 1.5 if found.branches == 1 else 3
    ratios = _at_less_work(trial, scale) / _at_less_work(mixed.trial, found.scale)
    if contest.forced or np.log(ratios[found.mean_size > 0]).mean() < 0:
        notes = mixed.notes | {PREINTEGRATION: lines.name}
        found = found._replace(scale=scale, greatest=np.maximum(found.greatest, scale))
        contest.best = mixed._replace(form=form, trial=trial, notes=notes, lines=form, found=found)


def _at_less_work(trial: Trial, scale: Floats) -> Floats:
    """The error after an eighth of the usual work, or what the allowance amounts to if more.

    Few ask for a rare event to more than three digits.
    """
    return np.maximum(trial.error * 8**trial.rate, allowance(scale, trial.cost, WORK / 8))
