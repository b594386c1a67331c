"""Drawing points nearer to the faces at which an integrand blows up, with the matching weight."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._input._checks import Flags, Floats
from ..._problem._growth import NOT_INTEGRABLE
from ..._problem._traits import Boundary
from ..contest import (
    EXACT_ENOUGH,
    FAST_RATE,
    LONG_TRIAL,
    SHORT_TRIAL,
    SINGULAR,
    Candidate,
    Contest,
    rate_under,
)
from ..form import DAMPING, Form
from ..pilot import Pilot
from ..space.coordinates import weigh
from ..space.reach import DEPTHS
from ..surfaces.moving import MovedSpace
from ..trial import BEST_RATE, run_trial

_MULTIPLES = (0.7, 1.0, 1.35, 2.0)  # of the power 1 / (1 - A), which levels a pure power
_MILD = 0.35  # the exponent that a logarithm or a root is damped as, having no power that levels it
_ROUGH = -0.75  # an exponent above which a face's slope blows up, as for a square root
_MOST_ROUGH_COORDINATES = 3  # each one that is damped adds variance through its weight
_GAUSSIAN_SINGULAR = 2.5 * SINGULAR  # there every face is a little singular, and few of them matter
_MOST_PREVIEWED_FACES = 8  # with more, the right powers matter too much for one guess to tell
# A brief trial earns a long one if its error is within these factors of the best brief trial's,
# and of the best form's. Brief trials are that uncertain.
_BEHIND_RIVALS, _BEHIND_BEST = 10, 3


@dataclass(frozen=True, eq=False)
class Damped(Form):
    """A form in the variables v, where u = 1 - (1 - v^p)^q in each coordinate.

    The weight is that of the u which is actually evaluated, after rounding and after keeping
    `reach` away from the faces. A power then stays level, rather than noisy, in the last floats.
    """

    form: Form
    powers: Floats  # (d, 2): p and q
    reach: Floats  # (d, 2)

    def __call__(self, v: Floats, wanted: Flags | None = None) -> Floats:
        u, weights = v.copy(), np.ones(len(v))
        for j in np.flatnonzero((self.powers != 1).any(axis=1)):
            (p, q), (low, high) = self.powers[j], self.reach[j]
            x = v[:, j] ** p
            if q == 1:
                u[:, j] = x = np.maximum(x, low)
            else:
                with np.errstate(divide="ignore"):
                    u[:, j] = np.clip(-np.expm1(q * np.log1p(-x)), low, 1 - high)
                log_rest = np.log1p(-u[:, j]) / q  # of 1 - x
                weights *= q * np.exp((q - 1) * log_rest)
                x = -np.expm1(log_rest)
            if p != 1:
                weights *= p * x ** (1 - 1 / p)
        with np.errstate(all="ignore"):  # rounding may hit the pole
            return weigh(self.form(u, wanted), weights, wanted)

    def on(self, space: MovedSpace) -> Form:
        return replace(self, form=self.form.on(space))

    @property
    def overhead(self) -> float:
        return self.form.overhead

    @property
    def notes(self) -> Mapping[str, str]:
        faces = int(np.count_nonzero(self.powers != 1))
        note = f"{faces} face{'s' * (faces > 1)}, powers up to {self.powers.max():.3g}"
        return {**self.form.notes, DAMPING: note}

    @property
    def keeps_faces(self) -> bool:
        return self.form.keeps_faces

    @property
    def noise(self) -> float:
        return self.form.noise

    @property
    def sliver(self) -> float:
        return self.form.sliver

    def sharpened(self) -> Form:
        return replace(self, form=self.form.sharpened())

    def overlooks(self, pilot: Pilot) -> bool:
        return not self.form.complete or self.form.overlooks(pilot)


def _face_limits(
    form: Form, exponents: Floats, faces: Flags, reach: Floats, anchors: Floats
) -> tuple[Floats, Floats | float]:
    """How near to each of `faces` the form stays finite, and a bound on the mass beyond that.

    That mass is distance x value / (1 - A) for a power. The bound is three times as much, since
    damping extends the last value over it, at up to twice the power that would level it.
    """
    reach = reach.copy()
    beyond: Floats | float = 0.0
    for j, end in np.argwhere(faces):
        for depth in DEPTHS[reach[j, end] <= DEPTHS]:
            u = anchors.copy()
            u[:, j] = abs(end - depth)
            sizes = np.abs(form(u, None)).mean(axis=1)
            reach[j, end] = depth
            if np.isfinite(sizes).all():
                break
        beyond = beyond + 3 * reach[j, end] * sizes / (1 - min(max(exponents[j, end], 0), 0.99))
    return reach, beyond


def enter(contest: Contest, base: Candidate) -> None:
    """Try several powers on `base` briefly, and the best two at length."""
    pilot, exponents, cuts = contest.pilot, _exponents(contest, base), base.form.cuts
    exact = contest.score(base.trial) < EXACT_ENOUGH and not contest.forced
    singular, rough = _faces(contest, base, exponents)
    if exact or exponents.max() >= NOT_INTEGRABLE or not rough.any():
        return
    anchors = pilot.points(4 if cuts else 16)
    reach, beyond = _face_limits(base.form, exponents, rough, pilot.space.reach.faces, anchors)
    # A derivative in an exponent brings a logarithm, so levelling the power is not enough for it.
    least = 2 * contest.wants_cuts
    options = [_powers(exponents, singular, m) for m in _MULTIPLES[least:]]
    if (rough != singular).any():
        options += [_powers(exponents, rough, m) for m in _MULTIPLES[max(1, least) :]]
    options = [powers for powers in options if (powers != 1).any()]

    def tried(powers: Floats, n: int) -> Candidate:
        form = Damped(base.form, powers, reach)
        left = (1 - powers * (1 - exponents.clip(min=-1))).max()  # the growth that remains
        fastest = min(rate_under(left), BEST_RATE if cuts else contest.fastest)
        trial = run_trial(pilot, form, n, fastest, base.trial.cost)
        return base._replace(form=form, trial=trial, unreachable=beyond, boundary=None)

    short, long = (SHORT_TRIAL, LONG_TRIAL // 2) if cuts else (4 * SHORT_TRIAL, LONG_TRIAL)
    scores = [contest.score(tried(powers, short).trial) for powers in options]
    for k in np.argsort(scores, kind="stable")[:2]:
        bar = min(_BEHIND_RIVALS * min(scores), _BEHIND_BEST * contest.score(contest.best.trial))
        if contest.forced or scores[k] < bar:
            contest.consider(tried(options[k], long), DAMPING)


def preview(contest: Contest, form: Form, boundary: Boundary) -> Form | None:
    """`form` under one guess at the powers, for another step to judge how it would do if damped."""
    faces, multiple = boundary.exponents > SINGULAR, 1
    if not faces.any():  # but there may be a logarithm
        faces, multiple = boundary.exponents > -SINGULAR / 2, 2
    applies = 0 < faces.sum() <= _MOST_PREVIEWED_FACES and boundary.growth.max() < NOT_INTEGRABLE
    if not (DAMPING in contest.allowed and applies):
        return None
    reach = contest.pilot.space.reach.faces.clip(min=DEPTHS[-1])
    return Damped(form, _powers(boundary.exponents, faces, multiple), reach)


def _powers(exponents: Floats, faces: Flags, multiple: float) -> Floats:
    levelling = 1 / (1 - np.where(exponents > SINGULAR, exponents, _MILD))
    return np.where(faces, (multiple * levelling).clip(min=1).round(6), 1)


def _exponents(contest: Contest, base: Candidate) -> Floats:
    exponents, first = contest.probed(base).exponents, contest.plain.boundary
    if not (first and base.form.cuts and base.form.keeps_faces):
        return exponents
    # With its more numerous walks, the first probe may have met a singular part that this missed.
    return np.where(
        (exponents == -np.inf) & (first.exponents > SINGULAR), first.exponents, exponents
    )


def _faces(contest: Contest, base: Candidate, exponents: Floats) -> tuple[Flags, Flags]:
    """The faces that blow up, and those together with a few whose slope does."""
    singular = exponents > (_GAUSSIAN_SINGULAR if contest.pilot.normals.gaussian else SINGULAR)
    rough = (exponents > _ROUGH) & ~singular
    rough[np.flatnonzero(rough.any(axis=1))[_MOST_ROUGH_COORDINATES:]] = False
    # While many dimensions hold the rate below 1, a slope that blows up costs nothing.
    fast = contest.pilot.d <= 3 or base.trial.rate > FAST_RATE
    return singular, singular | (rough & (contest.forced or singular.any() or fast))
