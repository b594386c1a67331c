"""Coordinates in which each knock-out involves only the first few, and their order."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ...._input._checks import Flags, Floats, Indices
from ...frame import Frame
from ...space.coordinates import Normals
from ...surfaces.knock_outs import NO_STAGE, ActivePlanes
from ...surfaces.planes import PARALLEL, Planes, are_parallel

_LATER = 1e-6  # of two coordinates that a plane follows alike, the later one is its date
_MOST_TILTED = 64  # levels; the search for a tilt takes time that grows as their cube


class Stairs(NamedTuple):
    """Row r cuts coordinate levels[r] at starts[r] - slopes[r] @ x, which has only earlier ones.

    Knock-outs come first, by level, and within one the lower bounds first. The other rows are
    planes that are cut on the last level without ending anything.
    """

    planes: Planes  # by row
    leaders: Indices  # the row whose normal gives each level its axis
    levels: Indices
    knock_outs: int
    frame: Frame
    starts: Floats
    slopes: Floats
    lower: Flags  # the live side is above the cut
    loss: float  # the greatest part of a normal that later coordinates have, and that is left out

    @property
    def depth(self) -> int:
        return len(self.leaders)

    def through(self, planes: Planes) -> "Stairs":
        """The same steps through these planes, which have moved a little."""
        frame = Frame(planes.normals[self.leaders].T, like=self.frame)
        return _stairs(planes, self.leaders, self.levels, self.knock_outs, frame)


def _stairs(
    planes: Planes, leaders: Indices, levels: Indices, knock_outs: int, frame: Frame
) -> Stairs:
    rows = planes.normals @ frame.axes
    rows[np.arange(len(leaders)) > levels[:, None]] = 0
    loss = float(np.linalg.norm(planes.normals - rows @ frame.axes.T, axis=1).max())
    own = rows[np.arange(planes.size), levels]
    slopes = rows / own[:, None] * (np.arange(len(leaders)) < levels[:, None])
    return Stairs(
        planes, leaders, levels, knock_outs, frame, planes.offsets / own, slopes, own > 0, loss
    )


def build(flat: ActivePlanes, leaders: Indices) -> tuple[Stairs, Flags]:
    """The stairs whose axes follow the planes `leaders`, and which planes they cut."""
    planes, stages = flat.planes, flat.stages
    frame, last = Frame(planes.normals[leaders].T), len(leaders) - 1
    rows = planes.normals @ frame.axes
    spanned = np.linalg.norm(planes.normals - rows @ frame.axes.T, axis=1) < PARALLEL
    levels = last - (np.abs(rows[:, ::-1]) > PARALLEL).argmax(axis=1)
    # A knock-out that falls on a level before those of an earlier stage ends nothing there.
    in_turn = stages <= np.r_[stages[leaders], NO_STAGE][levels + 1]
    is_knock_out = spanned & in_turn & (stages < NO_STAGE)
    cut = is_knock_out | (spanned & (levels == last))
    upper = rows[np.arange(planes.size), levels] < 0
    order = np.lexsort((upper, levels, ~is_knock_out, ~cut))[: cut.sum()]
    places = np.empty(planes.size, dtype=np.int64)
    places[order] = np.arange(len(order))
    stairs = _stairs(
        planes.take(order), places[leaders], levels[order], int(is_knock_out.sum()), frame
    )
    return stairs, cut


def dates(normals: Normals, planes: Planes) -> Floats:
    """For each plane, the measure's coordinate that follows it most closely."""
    closeness = np.abs(normals.embed(planes.normals)) / normals.reach.deviations
    return (closeness * (1 + _LATER * np.arange(closeness.shape[1]))).argmax(axis=1).astype(float)


def leading_planes(flat: ActivePlanes, ranks: Floats | None) -> Indices:
    """A plane for each level, stage by stage, and within one by `ranks`.

    With None, the next is the one that leaves the least room given the earlier ones, as Genz has
    it. If one more level serves every plane that is no knock-out, it comes last.
    """
    planes, stages, chosen = flat.planes, flat.stages, []
    rests, heights = planes.normals.copy(), -planes.offsets
    cosines = planes.normals @ planes.normals.T
    parallel = are_parallel(cosines) & (stages[:, None] == stages)
    while (left := (lengths := np.linalg.norm(rests, axis=1)) > PARALLEL).any():
        stage = stages[left].min()
        room = heights / lengths.clip(min=PARALLEL)
        if ranks is None:
            costs = special.ndtr(room) - (parallel & (cosines < 0)) @ special.ndtr(-room)
        k = int(
            np.where(left & (stages == stage), costs if ranks is None else ranks, np.inf).argmin()
        )
        axis = rests[k] / lengths[k]
        shares = rests @ axis
        rests -= np.outer(shares, axis)
        if stage == NO_STAGE and np.linalg.norm(rests, axis=1).max() > PARALLEL:
            break
        chosen.append(k)
        high = room[parallel[k] & (cosines[k] < 0)].min(initial=np.inf)
        heights = heights + shares * np.nan_to_num(np.subtract(*_pressures(-room[k], high)))
    return np.array(chosen, dtype=np.int64)


def _pressures(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The normal density at each end of an interval, over the interval's probability."""
    near, far = np.where(low > -high, [-low, -high], [high, low])
    top = special.log_ndtr(near)
    log_mass = top + np.log1p(-np.exp(special.log_ndtr(far) - top)) + np.log(2 * np.pi) / 2
    return np.exp(-(low**2) / 2 - log_mass), np.exp(-(high**2) / 2 - log_mass)


def tilt(stairs: Stairs) -> Floats | None:
    """The means from which to draw each level so that the greatest weight is least.

    That is the saddle point of the weight's logarithm: Botev's minimax tilting.
    """
    depth, knock_outs = stairs.depth, slice(stairs.knock_outs)
    levels, lower, slopes = (
        stairs.levels[knock_outs],
        stairs.lower[knock_outs],
        stairs.slopes[knock_outs],
    )

    def gradient(unknowns: Floats) -> Floats:
        x, means = unknowns.reshape(2, depth)
        cuts = stairs.starts[knock_outs] - slopes @ x
        low, high = np.full(depth, -np.inf), np.full(depth, np.inf)
        np.maximum.at(low, levels[lower], cuts[lower])
        np.minimum.at(high, levels[~lower], cuts[~lower])
        up, down = _pressures(low - means, high - means)
        forces = np.where(
            lower, up[levels] * (cuts == low[levels]), -down[levels] * (cuts == high[levels])
        )
        return np.r_[means + up - down - x, forces @ slopes - means]

    if depth > _MOST_TILTED:
        return None
    found = optimize.root(gradient, np.zeros(2 * depth), tol=1e-4)
    # Rounded, so that the plan is the same where a library's last bits are not.
    return found.x[depth:].round(3) if np.abs(found.fun).max() < 1e-2 else None
