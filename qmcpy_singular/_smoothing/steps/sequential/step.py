"""Whether to condition in sequence, in which order, and from which normals."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from .... import _kernels
from ...._input._checks import Floats
from ...contest import BOUNDED, FAR_SHARE, SHORT_TRIAL, Candidate, Contest, Mass
from ...form import PREINTEGRATION
from ...surfaces.search import Surfaces
from ...trial import run_trial
from ..importance.particles import Search
from . import stairs as ladder
from .form import LIVE, Sequential

_EXIT_POINTS = 32  # at which each exit is evaluated, to see whether it is constant
_LEAST_SHARE = 0.02  # effective share of the points, for a rare set's weights to be even enough
_PLANE_LEVER = 10  # a rare set's probability changes by up to so many times its planes' error


def enter(contest: Contest, rare: bool) -> None:
    """Offer the best by trial. On a `rare` set it is the plan, if that is just the live region."""
    surfaces, pilot = contest.surfaces, contest.pilot
    if surfaces is None or surfaces.pole:
        return
    if rare and (surfaces.idle or len(surfaces.curved.keys) or not surfaces.complete):
        return
    forms = [form for form in _forms(contest, surfaces) if not (rare and form.exits.any())]
    n = contest.cheap_trial
    tried = [
        Candidate(form, run_trial(pilot, form, n, contest.fastest_for(form))) for form in forms
    ]
    if rare:
        _on_rare_set(contest, tried)
        return
    contest.finalists += tried
    best = min(tried, key=lambda candidate: contest.score(candidate.trial), default=None)
    if best:
        contest.consider(best, PREINTEGRATION)


def _forms(contest: Contest, surfaces: Surfaces) -> Iterator[Sequential]:
    """By date and fed by principal components, as suits paths; and narrowest first, for boxes."""
    pilot, gates, sample = contest.pilot, surfaces.gates, surfaces.sample
    if gates.planes.size < 2:
        return
    by_date = ladder.leaders(gates, ladder.dates(pilot.normals, gates.planes))
    if len(by_date) < 2:
        return
    for leaders in (by_date, ladder.leaders(gates, None)):
        stairs, cut = ladder.build(gates, leaders)
        complete = surfaces.complete and not (
            gates.jumps[~cut].any() or surfaces.curved.jumps.any()
        )
        feed = None
        if leaders is by_date:
            rows = stairs.planes.normals @ stairs.frame.axes
            feed = np.asfortranarray(np.linalg.svd(rows, full_matrices=False)[2].T)
        exits = np.empty((2 * stairs.depth, pilot.view.outputs))
        form = Sequential(pilot.normals, stairs, exits, feed, None, complete)
        v = pilot.points(pilot.afford(_EXIT_POINTS if stairs.depth < 64 else 8, 4))
        form = form.with_exits(v, (sample.z, sample.values))
        yield form
        if not form.exits.any() and (means := ladder.tilt(stairs)) is not None:
            yield replace(form, tilt=means)


def _on_rare_set(contest: Contest, tried: list[Candidate]) -> None:
    """The points as they came would never hit another branch, so wide ones must find none."""
    pilot = contest.pilot
    even = [candidate for candidate in tried if candidate.trial.concentration > _LEAST_SHARE]
    if not even:
        return

    def relative_error(candidate: Candidate) -> float:
        return float(np.nanmax(candidate.trial.error / candidate.trial.mean_size))

    best = min(even, key=relative_error)
    form, size = cast(Sequential, best.form), best.trial.mean_size
    wide = Search(pilot, contest.survey).wide_hits(2).z
    heights = form.stairs.planes.heights(wide)[: form.stairs.gates]
    if (heights < 0).any() or best.trial.missed_jumps:
        return
    typical, bounded, lost = _live_sizes(form, pilot.points(pilot.afford(SHORT_TRIAL, 32)))
    if (lost > FAR_SHARE * size).any():  # importance sampling goes there
        return
    greatest = np.abs(best.trial.values).max(axis=1)
    unreachable = lost + _PLANE_LEVER * size * form.stairs.planes.errors.sum()
    mass = Mass(size, typical, greatest, greatest, bounded, True)
    contest.best = best._replace(unreachable=unreachable, mass=mass)
    contest.finalists.append(contest.best)


def _live_sizes(form: Sequential, v: Floats) -> tuple[Floats, bool, Floats]:
    """The integrand's size in the live region, whether it hardly varies, and its far mass."""
    sizes, lost = [], []
    for exit_, weights, points in form.pieces(v):
        if exit_ == LIVE and points is not None:
            values = np.nan_to_num(np.abs(form.normals.values(points)[0]), posinf=0)
            sizes.append(values)
            far = weights * form.normals.coarseness(points)
            lost.append(3 * _kernels.matmul(values, far[:, None])[:, 0])
    table = np.hstack(sizes)
    typical = table.max(axis=1)
    return (
        typical,
        bool((typical <= BOUNDED * np.median(table, axis=1)).all()),
        np.sum(lost, axis=0) / len(v),
    )
