"""Evaluating a stage: cut into units, run here or on an executor, returned as tallies in order."""

import itertools
import uuid
from collections import Counter, deque
from collections.abc import Generator, Iterable
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple

import numpy as np

from .. import _kernels
from .._input._checks import Flags, Floats
from .._problem import _meter
from .._problem._view import View, require_finite
from ._executors import received
from ._source import Source
from ._tally import Tally, tally

# The units decide the order of the sums, so they must not depend on the executor.
_UNIT_COORDINATES = 2**21
_UNIT_VALUES = 2**18
_LEAST_UNIT_POINTS = 2**12
_UNITS_A_STAGE = 8
# Units travel to an executor in jobs, which only share out the cost of the journey.
_JOB_COORDINATES = 2**23
_JOBS_IN_FLIGHT = 128


def unit_level(source: Source, outputs: int, span: int) -> int:
    """The level of the units that cover blocks of level `span`."""
    replications = source.replications
    most = min(_UNIT_COORDINATES / source.d, _UNIT_VALUES / outputs) / replications
    wanted = max(source.base**span / _UNITS_A_STAGE, _LEAST_UNIT_POINTS / replications)
    return min(span, source.level_within(min(most, wanted)))


def sample(view: View, source: Source, start: int, size: int, outputs: Flags) -> Floats:
    """The values (outputs, replications, size) from index `start`, and 0 where not asked for."""
    values = np.empty((len(outputs), source.replications, size))
    for replications, span, u in source.blocks(start, size):
        block = view.values(u, outputs)
        if not outputs.all():
            block = np.where(outputs[:, None], block, 0)
        fix = "It must be finite on the open cube. Put what is undefined outside an indicator."
        require_finite(u, block, fix)
        target = values[:, replications, span]
        target[:] = block.reshape(target.shape)
    return values


Result = tuple[Tally, Counter[str]]  # a unit's sums, and what its meter counted


class Task(NamedTuple):
    """What a stage asks of each of its units."""

    outputs: Flags
    background: Floats
    level: int
    size: float  # of the whole stage, in coordinates of plain points


def _job(parcel: Any, task: Task, starts: Iterable[int], attempt: str = "") -> list[Result]:
    """`attempt` makes each submission unique, or an executor that caches might replay an error."""
    problem, results = received(parcel), []
    base = problem.source.base
    for start in starts:
        with _meter.metered() as counts, _kernels.job(task.size):
            values = sample(problem.view, problem.source, start, base**task.level, task.outputs)
        results.append((tally(values, task.background, base, task.level), counts))
    return results


def run(
    parcel: Any, source: Source, task: Task, starts: range, executor: Executor | None
) -> Generator[Result, None, None]:
    """The result of each unit. Closing this cancels what has not begun."""
    if executor is None:
        for start in starts:
            yield from _job(parcel, task, [start])
        return
    coordinates = starts.step * source.replications * max(source.d, 8)
    each = max(1, min(_JOB_COORDINATES // coordinates, len(starts) // _UNITS_A_STAGE))
    jobs = (starts[i : i + each] for i in range(0, len(starts), each))
    pending: deque[Future[list[Result]]] = deque()
    try:
        while True:
            for job in itertools.islice(jobs, _JOBS_IN_FLIGHT - len(pending)):
                pending.append(executor.submit(_job, parcel, task, job, uuid.uuid4().hex))
            if not pending:
                return
            yield from pending[0].result()
            pending.popleft()
    finally:
        for future in pending:
            future.cancel()
