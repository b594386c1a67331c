"""Evaluating a stage, in this process or on an executor.

The stage is cut into units, which are blocks of points. Each unit is reduced to a tally where it is
evaluated, so the values are never all held at once, and the tallies come back in order.
"""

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
from ._executors import load_problem
from ._source import Source
from ._tally import Tally, tally

# The size of the units decides the order of the sums, so it must not depend on the executor.
_UNIT_COORDINATES = 2**21  # at most, which keeps a unit short enough to interrupt
_UNIT_VALUES = 2**18  # at most, which bounds the memory
_LEAST_UNIT_POINTS = 2**12  # with fewer, the time would go to Python's overhead
_UNITS_A_STAGE = 8  # if those limits allow it, so that several workers have something to do
# A job is several units that are submitted together, since each submission takes time. That has no
# effect on the result.
_JOB_COORDINATES = 2**23
_JOBS_IN_FLIGHT = 128


def unit_level(source: Source, outputs: int, span: int) -> int:
    """The level of the units into which a stage cuts its blocks of level `span`."""
    replications = source.replications
    most = min(_UNIT_COORDINATES / source.d, _UNIT_VALUES / outputs) / replications
    wanted = max(source.base**span / _UNITS_A_STAGE, _LEAST_UNIT_POINTS / replications)
    return min(span, source.level_within(min(most, wanted)))


def sample(view: View, source: Source, start: int, size: int, outputs: Flags) -> Floats:
    """The values (outputs, replications, size) from index `start`, and 0 where not asked for."""
    values = np.empty((len(outputs), source.replications, size))
    for replications, indices, u in source.batches(start, size):
        block = view.values(u, outputs)
        if not outputs.all():
            block = np.where(outputs[:, None], block, 0)
        fix = "It must be finite on the open cube. Put what is undefined outside an indicator."
        require_finite(u, block, fix)
        target = values[:, replications, indices]
        target[:] = block.reshape(target.shape)
    return values


class Result(NamedTuple):
    """What comes back from one unit."""

    tally: Tally
    counts: Counter[str]  # of the events in `_meter`, such as values of g


class Task(NamedTuple):
    """What a stage asks of each of its units."""

    outputs: Flags
    background: Floats  # see `Ledger`
    level: int  # of a unit
    size: float  # the work of the whole stage, which decides whether numba's kernels are used


def _job(handle: Any, task: Task, starts: Iterable[int], attempt: str = "") -> list[Result]:
    """Evaluate the units that begin at the indices `starts`.

    `attempt` makes each submission unique. Otherwise an executor that caches might replay an error.
    """
    problem, results = load_problem(handle), []
    base = problem.source.base
    for start in starts:
        with _meter.metered() as counts, _kernels.job(task.size):
            values = sample(problem.view, problem.source, start, base**task.level, task.outputs)
        results.append(Result(tally(values, task.background, base, task.level), counts))
    return results


def run(
    handle: Any, source: Source, task: Task, starts: range, executor: Executor | None
) -> Generator[Result, None, None]:
    """The result of each unit, in order. Closing the generator cancels what has not begun."""
    if executor is None:
        for start in starts:
            yield from _job(handle, task, [start])
        return
    coordinates = starts.step * source.replications * max(source.d, 8)
    units_a_job = max(1, min(_JOB_COORDINATES // coordinates, len(starts) // _UNITS_A_STAGE))
    jobs = (starts[i : i + units_a_job] for i in range(0, len(starts), units_a_job))
    pending: deque[Future[list[Result]]] = deque()
    try:
        while True:
            for job in itertools.islice(jobs, _JOBS_IN_FLIGHT - len(pending)):
                pending.append(executor.submit(_job, handle, task, job, uuid.uuid4().hex))
            if not pending:
                return
            yield from pending[0].result()
            pending.popleft()
    finally:
        for future in pending:
            future.cancel()
