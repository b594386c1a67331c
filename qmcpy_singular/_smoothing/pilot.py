"""The pilot's means: its random numbers, its budget, and trials of a form on a small net."""

import copy
from typing import Any, NamedTuple

import numpy as np

from .. import _kernels, _qmcpy
from .._input._checks import Floats
from ..discrete_distribution import OwenSobol
from .space.budget import Budget
from .space.coordinates import Space
from .space.margins import Sources

_SPAWN_KEY = 0x50494C4F54  # far beyond any that `spawn` hands out
_SURVEY = 2**10
_LAVISH = 4  # a `pilot_size` must be this many times the usual cost before more is spent


class Pilot:
    def __init__(self, sources: Sources, size: int | None, budget: Budget) -> None:
        view = sources.view
        self.view, self.d, self.size, self.budget = view, view.d, size, budget
        self.space = Space(sources, self.budget)
        self.cube, self.normals = self.space.cube, self.space.normals
        seed = _qmcpy.seed_of(view.sampler)
        own = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, _SPAWN_KEY))
        self.random = np.random.default_rng(own)
        self._net = OwenSobol(self.d, seed=int(self.random.integers(2**62)))
        self._drawn = 0
        self._usual_cost = 1.0

    def aside(self) -> "Pilot":
        """A twin with random numbers of its own, for a search that is to leave no other trace."""
        twin = copy.copy(self)
        twin.random = self.random.spawn(1)[0]
        twin._net = OwenSobol(self.d, seed=int(twin.random.integers(2**62)))
        return twin

    def plan_for(self, usual_cost: float) -> None:
        """Set how many values the work ahead takes when nothing holds it back."""
        self._usual_cost = usual_cost + self.budget.spent

    def afford(self, usual: int, least: int, most: float = 1) -> int:
        """`usual`, cut to fit a tight budget, or up to `most` times that under a lavish one."""
        if self.size is None:
            return usual
        effort = self.size / self._usual_cost
        return max(
            least, int(usual * (effort if effort < 1 else min(max(1, effort / _LAVISH), most)))
        )

    def points(self, n: int) -> Floats:
        """A fresh scrambled net of `n` points, rounded down to a power of two."""
        n = 1 << (n.bit_length() - 1)
        start = -(-self._drawn // n) * n
        self._drawn = start + n
        return self._net(n_min=start, n_max=start + n)

    def normal_points(self, n: int) -> Floats:
        return _kernels.ndtri(self.points(n))

    def survey(self) -> "Survey":
        u = self.points(min(_SURVEY, max(8, (self.size or 8 * _SURVEY) // 8)))
        return Survey(u, *self.cube.values(u))


class Survey(NamedTuple):
    """The integrand as it is given, on a small net."""

    u: Floats
    values: Floats
    levels: Floats

    @property
    def graded(self) -> bool:
        return len(np.unique(self.levels)) > 2

    @property
    def inside(self) -> Any:
        return self.levels >= 0
