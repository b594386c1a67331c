"""The state of a run. It is immutable, so an interrupt always finds it whole."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._input._checks import Flags, Floats
from ._tally import Tally, choose, merge


class Stage(NamedTuple):
    """The step under way, which takes some outputs up to `level`."""

    level: int
    unit_level: int  # of the blocks in which it is evaluated
    outputs: Flags
    stack: tuple[Tally, ...]  # the finished blocks that are not merged yet, the largest first

    def position(self, base: int) -> int:
        """How many points of each replication are done."""
        return sum(base**block.level for block in self.stack)


class Ledger(NamedTuple):
    """All that a run has done so far.

    An output that has met its tolerance stops early if the integrand can skip it, so each output
    has a level of its own.
    """

    background: Floats  # the value that each output takes nearly everywhere, if there is one
    levels: NDArray[np.int64]  # 0 before the first stage is over
    tallies: dict[int, Tally]  # by level; an output's rows count only in the tally of its level
    stage: Stage | None
    counts: dict[str, int]  # of the events in `_meter`, such as values of g

    def begin(self, level: int, unit_level: int, outputs: Flags) -> Stage:
        """A stage for `outputs`, which are all at one level."""
        current = int(self.levels[outputs][0])
        stack = (self.tallies[current],) if current else ()
        return Stage(level, unit_level, outputs, stack)

    def add(self, stage: Stage, block: Tally, base: int) -> "Ledger":
        """The ledger with the stage's next block in it, and the stage ended if that was its last.

        Whenever `base` blocks of one level are finished, they are merged into their parent. The
        sums thus come in one fixed order, so a resumed run has the same bits as a fresh one.
        """
        stack = (*stage.stack, block)
        while len(stack) >= base and stack[-base].level == stack[-1].level:
            stack = (*stack[:-base], merge(stack[-base:]))
        if stack[0].level < stage.level:
            return self._replace(stage=stage._replace(stack=stack))
        levels = np.where(stage.outputs, stage.level, self.levels)
        tallies = {level: old for level, old in self.tallies.items() if level in levels}
        ahead = tallies.get(stage.level)  # for other outputs, which reached this level before
        tallies[stage.level] = choose(stage.outputs, stack[0], ahead) if ahead else stack[0]
        return self._replace(levels=levels, tallies=tallies, stage=None)

    def counting(self, events: Mapping[str, int]) -> "Ledger":
        """The ledger with these events added to its counts."""
        return self._replace(counts=dict(Counter(self.counts) + Counter(events)))

    def to_plain(self) -> dict[str, Any]:
        """Built-in types and arrays only, so that a checkpoint does not depend on these classes."""
        plain = self._asdict()
        plain["tallies"] = {level: block._asdict() for level, block in self.tallies.items()}
        if self.stage:
            stack = [block._asdict() for block in self.stage.stack]
            plain["stage"] = {**self.stage._asdict(), "stack": stack}
        return plain

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Ledger":
        tallies = {level: Tally(**block) for level, block in plain["tallies"].items()}
        if stage := plain["stage"]:
            stage = Stage(**{**stage, "stack": tuple(Tally(**block) for block in stage["stack"])})
        return cls(plain["background"], plain["levels"], tallies, stage, plain["counts"])
