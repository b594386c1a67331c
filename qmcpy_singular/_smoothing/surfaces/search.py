"""From an integrand's margins to the surfaces across which something happens."""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from ... import _kernels
from ..._input._checks import Flags, Floats
from ..pilot import Pilot, Survey
from . import gates, planes, rare
from .gates import Gates
from .planes import Planes
from .probe import Edges, Probe, Sample, unit

MOST_CURVED = 64
MOST_KINKS = 8  # curved ones. With more, cutting them all costs more than it gains
_WIDTHS, _WIDE_POINTS = (2.0, 3.0), 256  # of the points that cross the rarer surfaces
_FEW_HITS = 32  # with fewer, the set is sought through its margins
_EDGES, _LEAST_EDGES, _MOST_EDGES = 512, 8, 32  # over all margins, and for each
_MOST_RETESTED, _RETESTS = 16, 96  # margins at which nothing has happened so far, and their points
_GRADIENTS = 32  # of the curved surfaces, from which a direction is chosen
_BUDGET_SHARE, _LEAST_BUDGET = 0.4, 10_000  # of `pilot_size`; under less there is no search


class Curved(NamedTuple):
    """Surfaces that have to be found again on every line."""

    keys: Any
    graded: Flags
    jumps: Flags
    poles: Floats

    def take(self, rows: Any) -> "Curved":
        return Curved._make(field[rows] for field in self)


class Surfaces(NamedTuple):
    gates: Gates
    curved: Curved
    normals: Floats  # unit vectors across them, as a guide to directions
    of_jumps: Flags  # which of those belong to jumps, and not to kinks
    sample: Sample
    graded: Flags  # by margin
    idle: int  # how many more there are across which nothing happens
    uncut: int  # how many more matter, but are beyond the limits
    complete: bool  # nothing suggests a jump that is not among them
    has_level: bool  # margin 0 is the set's level, since h has no other

    @property
    def planes(self) -> Planes:
        return self.gates.planes

    @property
    def size(self) -> int:
        return self.planes.size + len(self.curved.keys)

    @property
    def has_jump(self) -> bool:
        return bool(self.gates.jumps.any() or self.curved.jumps.any())

    @property
    def pole(self) -> float:
        return max(self.gates.pole, float(self.curved.poles.max(initial=0)))

    @property
    def only_level(self) -> bool:
        """Whether they say no more than the set's own level does."""
        keys = np.r_[self.planes.keys, self.curved.keys]
        return not len(keys) or (self.has_level and keys.tolist() == [0])

    def cells(self, probe: Probe, z: Floats) -> Floats:
        """For each point, a number that changes wherever a surface is crossed."""
        sides = self.planes.heights(z) >= 0
        if len(self.curved.keys):
            sides = np.vstack([sides, probe.margins(z, self.curved.keys) >= 0])
        return planes.cell_numbers(sides)

    def __str__(self) -> str:
        counts = {
            "flat": self.planes.size,
            "curved": len(self.curved.keys),
            "more beyond the limit": self.uncut,
            "more without effect": self.idle,
        }
        return ", ".join(f"{count} {kind}" for kind, count in counts.items() if count)


def find(pilot: Pilot, survey: Survey) -> Surfaces | None:
    """None if there is nothing to be known beyond the set's own level.

    A surface is only a hint, so whatever goes wrong in the search for them costs only those hints.
    """
    space, budget = pilot.space, pilot.budget
    if budget.limit < _LEAST_BUDGET or not (space.view.function or space.sources.declared):
        return None
    points = space.view.chart.supported(space.reach.inside(survey.u))
    space.use(space.sources.examined(points, budget))
    if space.sources.count == 1 and not survey.graded:
        return None
    with contextlib.suppress(Exception), budget.share(_BUDGET_SHARE):
        return _search(pilot, Probe(space, pilot.random), survey)
    return None


def _search(pilot: Pilot, probe: Probe, survey: Survey) -> Surfaces | None:
    sample, graded = _sample(pilot, probe, survey)
    crossed = (sample.margins >= 0).any(axis=1) & (sample.margins < 0).any(axis=1)
    flat = Planes.none(pilot.d)
    if (crossed & graded).any():
        flat = planes.whole_planes(probe, sample, np.flatnonzero(crossed & graded))
    rest = np.setdiff1d(np.flatnonzero(crossed), flat.keys)
    curved, edges, idle = _active(probe, sample, rest, graded, flat)

    too_many = (~curved.jumps).sum() > MOST_KINKS
    uncut = int(too_many * (~curved.jumps).sum())
    curved = curved.take(curved.jumps | (not too_many))
    if curved.graded.any():
        found = planes.facets(probe, sample, curved.keys[curved.graded])
        flat, curved = flat.joined(found), curved.take(~np.isin(curved.keys, found.keys))
    beyond = max(0, len(curved.keys) - MOST_CURVED)
    curved = curved.take(np.argsort(curved.keys[:MOST_CURVED]))
    active = gates.find(probe, sample, flat.distinct())
    complete = not (beyond or active.uncut or probe.space.sources.opaque)
    kinds = [_normals(pilot, probe, sample, curved.take(curved.jumps == k), edges) for k in (1, 0)]
    normals = np.vstack([active.planes.normals, *kinds])
    of_jumps = np.r_[active.jumps, np.repeat([True, False], list(map(len, kinds)))]
    counts = idle + active.idle, uncut + beyond + active.uncut
    return Surfaces(
        active,
        curved,
        normals,
        of_jumps,
        sample,
        graded,
        *counts,
        complete,
        probe.space.sources.counts[0] == 1,
    )


def _sample(pilot: Pilot, probe: Probe, survey: Survey) -> tuple[Sample, Flags]:
    """The survey with wider points, and which margins say how far their surfaces are."""
    wide = [pilot.normals.within(width * pilot.normal_points(_WIDE_POINTS)) for width in _WIDTHS]
    z = _kernels.ndtri(survey.u)
    usual = Sample(z, probe.margins(z, np.arange(probe.space.sources.count)), survey.values)
    sample = usual.joined(probe.sample(np.vstack(wide)))
    steps = np.diff(np.sort(sample.margins, axis=1), axis=1)
    graded = (steps > 0).sum(axis=1) > np.maximum((steps >= 0).sum(axis=1) / 8, 1)
    if graded.any() and np.count_nonzero(survey.values.any(axis=0)) < _FEW_HITS:
        found = rare.hits(probe, sample, np.flatnonzero(graded))
        sample = sample.joined(found) if found else sample
    return sample, graded


def _active(
    probe: Probe, sample: Sample, keys: Any, graded: Flags, flat: Planes
) -> tuple[Curved, Edges, int]:
    """Those of `keys` that matter, the most active first; points of them; and how many do not.

    A margin is also dropped if wherever it matters another changes sign too. Graded ones are the
    cheaper to solve, so they come first.
    """
    edges = Edges(keys[:0], sample.z[:0], sample.z[:0])
    jumps, poles, idle = np.empty(0, dtype=bool), np.empty(0), keys
    first = int(np.clip(_EDGES // max(1, len(keys)), _LEAST_EDGES, _MOST_EDGES))
    for count in (first, _RETESTS):
        for kind in (True, False):
            if len(chosen := idle[graded[idle] == kind]):
                new = probe.true_edges(sample, chosen, count, kind)
                if flat.size and len(
                    new.keys
                ):  # a margin that is just those planes again needs no test
                    elsewhere = ~probe.flips(new, np.unique(flat.keys)).any(axis=0)
                    keys = np.setdiff1d(keys, np.setdiff1d(chosen, new.keys[elsewhere]))
                    new = new.take(np.isin(new.keys, keys))
                if not len(new.keys):
                    continue
                breaks = probe.breaks(new.z, new.across)
                edges = edges.joined(new.take(breaks.active))
                jumps = np.r_[jumps, breaks.jumps[breaks.active]]
                poles = np.r_[poles, breaks.poles[breaks.active]]
        idle = np.setdiff1d(keys, edges.keys)
        if len(idle) > _MOST_RETESTED:
            break
    active, counts = np.unique(edges.keys, return_counts=True)
    kept = []
    if len(active):
        every = np.union1d(active, flat.keys)
        flips = probe.flips(edges, every)
        explained: Any = flips[np.isin(every, flat.keys)].any(axis=0)
        for key in active[np.lexsort((-counts, ~graded[active]))]:
            if not explained[edges.keys == key].all():
                kept.append(key)
                explained |= flips[np.searchsorted(every, key)]
    own = edges.keys == np.array(kept, dtype=np.int64)[:, None]
    exponents = np.array([np.median(poles[row]) for row in own])
    keys = np.array(kept, dtype=np.int64)
    return Curved(keys, graded[keys], (own & jumps).any(axis=1), exponents), edges, len(idle)


def _normals(pilot: Pilot, probe: Probe, sample: Sample, curved: Curved, edges: Edges) -> Floats:
    """Of the curved surfaces. One without gradients gets the way between its two sides."""
    rows = [sample.z[:0]]
    for key in curved.keys[~curved.graded]:
        sides = (sample.margins[key] >= 0, sample.margins[key] < 0)
        rows.append(np.subtract(*(sample.z[side].mean(axis=0) for side in sides))[None])
    chosen = np.flatnonzero(np.isin(edges.keys, curved.keys[curved.graded]))
    if len(chosen) and pilot.space.sources.count > 1:
        count = pilot.afford(int(np.clip(4 * pilot.d, 8, _GRADIENTS)), 2)
        some = edges.take(probe.random.permutation(chosen)[:count])
        rows.append(probe.gradients(some.z, some.keys))
    normals = unit(np.vstack(rows))
    return normals[np.isfinite(normals).all(axis=1)]
