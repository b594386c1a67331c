"""Evaluating a stage: cut into units, run here or on an executor, returned as tallies in order."""

import itertools
import pickle
from collections import deque
from collections.abc import Generator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._checks import Flags, Floats
from ..integrand._protocol import evaluate, require_finite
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


def sample(integrand: Any, source: Source, start: int, size: int, outputs: Flags) -> Floats:
    """The values (outputs, replications, size) from index `start`, and 0 where not asked for."""
    values = np.empty((len(outputs), source.replications, size))
    for replications, span, u in source.blocks(start, size):
        block = evaluate(integrand, u, outputs)
        if not outputs.all():
            block = np.where(outputs[:, None], block, 0)
        fix = "It must be finite on the open cube. Put what is undefined outside an indicator."
        require_finite(u, block, fix)
        target = values[:, replications, span]
        target[:] = block.reshape(target.shape)
    return values


class Task(NamedTuple):
    """All that a worker needs to make its own points and send back only sums."""

    integrand: Any
    source: Source
    outputs: Flags
    background: Floats
    level: int

    def unit(self, start: int) -> Tally:
        base = self.source.base
        values = sample(self.integrand, self.source, start, base**self.level, self.outputs)
        return tally(values, self.background, base, self.level)


def _job(task: Task, starts: range) -> list[Tally]:
    return [task.unit(start) for start in starts]


def run(task: Task, starts: range, executor: Executor | None) -> Generator[Tally, None, None]:
    """The tally of each unit. Closing this cancels what has not begun."""
    if executor is None:
        yield from map(task.unit, starts)
        return
    coordinates = starts.step * task.source.replications * max(task.source.d, 8)
    each = max(1, min(_JOB_COORDINATES // coordinates, len(starts) // _UNITS_A_STAGE))
    jobs = (starts[i : i + each] for i in range(0, len(starts), each))
    pending: deque[Future[list[Tally]]] = deque()
    try:
        while True:
            for job in itertools.islice(jobs, _JOBS_IN_FLIGHT - len(pending)):
                pending.append(executor.submit(_job, task, job))
            if not pending:
                return
            yield from pending[0].result()
            pending.popleft()
    finally:
        for future in pending:
            future.cancel()


def check_executor(executor: Any, integrand: Any, source: Source) -> None:
    if executor is None:
        return
    if not isinstance(executor, Executor):
        fix = "Pass ThreadPoolExecutor(n), or client.get_executor() for Dask."
        _checks.refuse("executor", executor, "a concurrent.futures.Executor", fix)
    source.require_stateless("executor")
    if type(executor) is ProcessPoolExecutor:
        try:
            pickle.dumps(integrand)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            fix = f"Pickling it failed ({error}). Define g at the top of a module, or use threads."
            _checks.refuse("executor", executor, "able to receive the integrand", fix)
