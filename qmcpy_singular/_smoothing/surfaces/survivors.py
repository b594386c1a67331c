"""Finding a point that takes a traced function all the way through its code.

A loop with `if not alive.any(): break` makes its later comparisons only if some point of the batch
is still alive. If such points are rare, the trace ends early. So one survivor is sought, generation
by generation, and it is then added to every traced batch.
"""

import numpy as np

from ... import _kernels
from ..._input._checks import Floats
from ..._problem._calls import Guarded
from ..space import tracing
from .probe import Probe

_GENERATIONS, _CHILDREN = 8, 512  # One generation usually gets through several more dates.
_NEAREST_CHILD = 0.03  # Children lie between this and 1 standard deviation from where they start.


def find(
    probe: Probe, code: Guarded | None, tracer: tracing.Tracer | None, in_set: bool
) -> Floats | None:
    """(1, d): the measure's point on which `code` makes most comparisons, if that can vary.

    With `in_set`, only points of the integrand's set are tried.
    """
    if not (code and tracer and tracer.size and tracer.may_branch):
        return None
    space, random = probe.space, probe.random

    def points(z: Floats) -> Floats:
        return space.view.chart.supported(space.reach.inside(_kernels.ndtr(z)))

    def depth(z: Floats) -> int:
        t = points(z)
        space.budget.require(len(t))
        return tracing.comparisons(code, t) if len(t) else 0

    parent, deepest = np.zeros((1, probe.d)), 0
    for _ in range(_GENERATIONS):
        # Some children start nearer to the origin, since the median path often lives the longest.
        shrinkage = 1 - random.random((_CHILDREN, 1)) ** 4
        spreads = _NEAREST_CHILD ** random.random((_CHILDREN, 1))
        z = shrinkage * parent + spreads * random.normal(size=(_CHILDREN, probe.d))
        if in_set:
            z = z[(probe.margins(z, np.arange(space.sources.counts.own)) >= 0).all(axis=0)]
        if (reached := depth(z)) <= deepest:
            break
        while len(z) > 1:
            first, second = np.array_split(z, 2)
            z = first if depth(first) >= reached else second
        parent, deepest = z, reached
    return points(parent) if deepest else None
