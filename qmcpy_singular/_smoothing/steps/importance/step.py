"""Whether to sample a mixture, and whether to preintegrate within it."""

import numpy as np

from ...._problem._growth import NOT_INTEGRABLE
from ...contest import FAR_SHARE, RARE, SHORT_TRIAL, Candidate, Contest, Mass
from ...form import IMPORTANCE, PREINTEGRATION
from ...trial import Trial, run_trial
from ..lines.form import COARSE, Preintegrated
from .mixture import MixtureLines, Reweighted
from .search import Importance, MixtureSearch

_CONCENTRATED = 0.05  # a form whose mass lies on a smaller share of the points wants importance
_LEAST_GAIN = 2  # over a rival: trials are about that uncertain, and it has no branch to miss
_LEAST_EVENING = 1.2  # of the values' standard deviation
_AGREEMENT = 0.3  # relative: a rival whose mean is further from the mixture's has missed mass
_UNEVEN = 200  # the greatest weighted value over the mean: more than a branch's own component gives
_UNSAMPLED = 1e-4  # a box at the boundary that is smaller than this holds no point of a trial
_POLE = 0.01  # of the mass: if more is beyond a float's reach, a steep rise is a pole and no peak
_SCAN_SIZE = 5  # a component lies on one branch, so its line seldom has more than one root
# Where branches meet, a few lines have values that a short trial does not show. These factors
# cover them on the events of tests/rare_events.py, with one branch and with several.
_UNSEEN_ONE, _UNSEEN_SEVERAL = 1.5, 3
_REL_TOL = 5e-3  # at which rare events are compared: most are asked to 1%, and few beyond 0.1%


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
    deep = False
    if boundary:
        small = boundary.volumes * (boundary.volumes < _UNSAMPLED)
        deep = bool((boundary.steps @ small > size).any())
    return best.trial.concentration < _CONCENTRATED or deep or best.hides_something


def has_seen(rival: Candidate, mass: Mass) -> bool:
    """Another form competes only if its trial has seen the mass that the mixture found."""
    return np.allclose(rival.trial.mean_size, mass.mean_size, rtol=_AGREEMENT, atol=0)


def enter(contest: Contest, rival: Candidate) -> Candidate | None:
    """Search for the mass, and make a mixture on it the best form unless `rival` does as well."""
    pilot, boundary = contest.pilot, contest.plain.boundary
    search, found = _search(contest)
    if found is None:
        if not contest.survey.values.any():
            contest.caveat = f"the pilot found no point of the set: {search.blind_spot}"
        return None
    mass = found.mass
    steep = boundary is not None and boundary.growth.max() >= NOT_INTEGRABLE
    if steep and (found.unreachable > _POLE * mass.mean_size).any():
        return None
    form = Reweighted(pilot.normals, found.mixture, found.branches)
    # The mixture stands as the plan even if the budget ends before its trial.
    untried = Trial(mass.mean_size[:, None], np.full_like(mass.mean_size, np.nan), 0, False)
    contest.best = Candidate(form, untried, found.unreachable, mass=mass)
    trial = run_trial(pilot, form, 2 * SHORT_TRIAL, min(contest.fastest, 1))
    contest.best = contest.best._replace(trial=trial)
    if PREINTEGRATION in contest.allowed and contest.has_jump:
        _cut(contest, found)
    mixed = contest.best
    agrees = has_seen(rival, mass)
    gain = contest.score(rival.trial) / contest.score(mixed.trial)
    # A forecast is uncertain. A mixture that has found something also evens the values out.
    spreads = [
        (c.trial.values.std(axis=1) / mass.mean_size.clip(min=1e-300)).max() for c in (rival, mixed)
    ]
    idle = spreads[0] < _LEAST_EVENING * spreads[1] and not rival.form.cuts
    better = (
        gain < _LEAST_GAIN or idle or not mass.confirmed or contest.wants_cuts
    ) and not contest.forced
    if agrees and better and rival.trial.concentration > RARE and not rival.hides_something:
        contest.best = rival
    return mixed


def _search(contest: Contest) -> tuple[MixtureSearch, Importance | None]:
    """Within plain sampling's reach, and again beyond it if that is where the mass may be."""
    known = contest.surfaces and contest.surfaces.sample.z
    search, reach = MixtureSearch(contest.pilot, contest.survey, known), contest.pilot.space.reach
    found = search.run()
    if reach.why or not contest.may_go_far:
        return search, found
    if found is None and not contest.survey.values.any():
        reach.extend("it found no point of the set nearer in")
    elif found and (found.unreachable > FAR_SHARE * found.mass.mean_size).any():
        reach.extend("the event is so rare that part of its mass lies out there")
    else:
        return search, found
    search = MixtureSearch(contest.pilot, contest.survey, known)
    return search, search.run() or found


def _cut(contest: Contest, found: Importance) -> None:
    pilot, mixed, graded, mass = contest.pilot, contest.best, contest.survey.graded, found.mass
    lines = MixtureLines(Reweighted(pilot.normals, found.lined, found.branches))
    form = Preintegrated(lines, _SCAN_SIZE, COARSE if graded else COARSE / 4, graded)
    trial = run_trial(pilot, form, SHORT_TRIAL // 2 if graded else SHORT_TRIAL // 4, 1)
    scale = np.maximum(found.lined_scale, np.abs(trial.values).max(axis=1))
    scale *= _UNSEEN_ONE if found.branches == 1 else _UNSEEN_SEVERAL
    mass = mass._replace(scale=scale, greatest=np.maximum(mass.greatest, scale))
    cut = mixed._replace(form=form, trial=trial, mass=mass)
    pays = contest.need(cut, scale, _REL_TOL) < contest.need(mixed, found.mass.scale, _REL_TOL)
    # Uneven weights have a tail that a trial does not show, and lines take most of it away.
    uneven = (found.mass.greatest > _UNEVEN * mass.mean_size).any()
    if pays or uneven or contest.forced or contest.wants_cuts:
        contest.best = cut
