"""Getting a problem to an executor's workers once, rather than with every job."""

import contextlib
import functools
import pickle
import tempfile
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from .._input import _checks
from .._problem._view import View
from ._source import Source


class Problem:
    """All that a worker needs to make its own points and values."""

    def __init__(self, view: View, source: Source) -> None:
        self.view, self.source = view, source


class _OnDisk(NamedTuple):
    """A problem that each process of a pool reads once."""

    path: str


@functools.lru_cache(maxsize=1)
def _read(path: str) -> Problem:
    return pickle.loads(Path(path).read_bytes())


def load_problem(handle: Problem | _OnDisk) -> Problem:
    """On a worker, the problem for a handle that `sent_to_workers` gave."""
    return _read(handle.path) if isinstance(handle, _OnDisk) else handle


@contextlib.contextmanager
def sent_to_workers(problem: Problem, executor: Executor | None) -> Iterator[Any]:
    """A handle to pass to each job of one run, in place of a problem that may be large.

    It is a file for a pool of processes, a future for Dask, and otherwise the problem itself. Each
    run makes a new one, so a worker never uses the problem of an earlier run.
    """
    if type(executor) is ProcessPoolExecutor:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            path = Path(folder, uuid.uuid4().hex)
            path.write_bytes(pickle.dumps(problem))
            yield _OnDisk(str(path))
    elif client := _dask_client(executor):
        # As a task's result it is passed among the workers, and made again if they are lost.
        # Scattered data would not be.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = client.submit(load_problem, problem, pure=False)
        try:
            yield future
        finally:
            future.release()
    else:
        yield problem


def _dask_client(executor: Executor | None) -> Any:
    from_dask = any(kind.__module__.startswith("distributed.") for kind in type(executor).__mro__)
    return getattr(executor, "_client", None) if from_dask else None


def check_executor(executor: Any, view: View, source: Source) -> None:
    if executor is None:
        return
    if not isinstance(executor, Executor):
        fix = "Pass ThreadPoolExecutor(n), or client.get_executor() for Dask."
        _checks.refuse("executor", executor, "a concurrent.futures.Executor", fix)
    source.require_stateless("executor")
    if type(executor) is ProcessPoolExecutor:
        try:
            pickle.dumps(view)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            fix = f"Pickling it failed ({error}). Define g at the top of a module, or use threads."
            _checks.refuse("executor", executor, "able to receive the integrand", fix)
