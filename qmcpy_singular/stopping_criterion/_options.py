"""The criterion's options, checked together.

That happens again at each run, since qmcpy's users also assign to them.
"""

from concurrent.futures import Executor
from typing import Any, NamedTuple

from .._input import _checks
from .._problem._progress import check_progress
from .._problem._view import View
from ..regularity import _declared
from ._executors import check_executor
from ._goal import Tolerance
from ._source import Source


class Options(NamedTuple):
    tolerance: Tolerance
    alpha: float
    bound: str
    smooth: bool | None
    n_limit: int
    first_level: int
    last_level: int
    executor: Executor | None
    progress: bool | None


def check_options(given: Any, n_init: object, view: View, source: Source) -> Options:
    """From the attributes of the criterion `given`. The integrand fills an `n_init` of None."""
    tolerance = Tolerance(view, given.abs_tol, given.rel_tol, given.error_fun)
    alpha = _checks.fraction("alpha", given.alpha)
    bound = _checks.choice("bound", given.bound, ("CONFIDENCE", "EXPECTED"))
    smooth = None if given.smooth is None else _checks.flag("smooth", given.smooth)
    _declared(view.d, 0 if given.growth is None else given.growth, given.irregular_dimension)
    fix = f"It counts the samples of all {source.replications} replications."
    n_limit = _checks.count("n_limit", given.n_limit, source.replications * source.base, fix=fix)
    last = min(source.max_level, source.level_within(n_limit // source.replications))
    if n_init is None:
        first = min(source.level_covering(view.traits.first_length), last)
    else:
        fix = f"It counts one of {source.replications} replications, within n_limit={n_limit}."
        first = source.level_covering(_checks.count("n_init", n_init, 1, source.base**last, fix))
    check_executor(given.executor, view, source)
    progress = check_progress(given.progress)
    return Options(tolerance, alpha, bound, smooth, n_limit, first, last, given.executor, progress)
