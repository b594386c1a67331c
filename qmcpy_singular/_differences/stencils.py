"""Difference formulas, each with an audit: what it differs by from the one of an order less.

The formula is the more exact of the two, so the audit's mean bounds its bias.
"""

import collections
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._input._checks import Floats
from .._problem._quotient import Entry
from .outputs import Move

Stencil = dict[Move, Floats]  # each point's weight in the estimate, and in its audit


class Step(NamedTuple):
    size: float
    side: int  # 1 or -1 at the edge of a range, where only that side can be had, and else 0

    @property
    def nodes(self) -> Floats:
        """Five multiples of the size, in equal steps."""
        return np.arange(5.0) * self.side if self.side else np.arange(-2.0, 3.0)


def weights(nodes: Floats, order: int) -> Floats:
    """(2, 5): of the estimate and of its audit, for a step of 1."""

    def exact_on(used: Any) -> Floats:
        powers = np.vander(nodes[used], increasing=True).T
        found = np.zeros(len(nodes))
        found[used] = np.linalg.solve(powers, math.factorial(order) * np.eye(len(used))[order])
        return (found * 12).round() / 12  # they are all twelfths

    nearest = np.argsort(np.abs(nodes), kind="stable")
    fine = exact_on(nearest)
    return np.array([fine, fine - exact_on(nearest[: order + 2 if nodes[0] == 0 else 3])])


def stencil(entry: Entry, steps: Mapping[int, Step]) -> Stencil:
    """A mixed derivative is the second along the diagonal, less those along the two axes."""
    if not entry:
        return {(): np.array([1.0, 0.0])}
    numbers = sorted(set(entry))
    one_sided = any(steps[k].side for k in numbers)
    nodes = Step(1, int(one_sided)).nodes
    units = {k: steps[k].size * (steps[k].side or 1) for k in numbers}
    lines = (
        [(numbers, 1.0)] if len(numbers) == 1 else [(numbers, 0.5), *(([k], -0.5) for k in numbers)]
    )
    found: Stencil = collections.defaultdict(lambda: np.zeros(2))
    for line, share in lines:
        for node, weight in zip(nodes.tolist(), weights(nodes, len(entry)).T, strict=True):
            move = tuple((k, node * units[k]) for k in line if node)
            found[move] = found[move] + weight * share / math.prod(units[k] for k in entry)
    return {move: weight for move, weight in found.items() if weight.any()}
