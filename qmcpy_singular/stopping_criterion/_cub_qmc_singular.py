"""The stopping criterion: its options, and the loop that samples until they are met."""

import contextlib
import math
import time
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qmcpy import AbstractDiscreteDistribution, AbstractStoppingCriterion

from .. import _checks
from ..integrand._growth import regularity_of
from ..integrand._protocol import check_integrand, output_names, traits
from ..regularity import Regularity, _declared
from . import _fingerprint, _warnings, _work
from ._data import SingularData, history_of, rows_of
from ._goal import Combination, Tolerance
from ._ledger import Ledger, Stage
from ._progress import Progress, check_progress
from ._source import Source
from ._verdict import Verdict

_N_INIT = 2**8
_N_INIT_TAME = 2**6  # where no rare event can be hiding


class CubQMCSingular(AbstractStoppingCriterion):
    """Integrate to a tolerance that allows for jumps and boundary singularities.

    It takes replications of a scrambled net, and multiplies their length by the net's base until
    the error estimate is within tolerance. The estimate carries the spread seen at the last few
    lengths forward at the rate of He's theorem. The theorem has no constant, so this is a
    calibrated estimate and not a proof.

    Args:
        integrand: Any qmcpy integrand on `OwenSobol`, `OwenFaure` or one of qmcpy's scrambled
            digital nets. A sampler made without `replications` is given 16.
        abs_tol: The absolute tolerance: a number, or one for each output, in order or, for
            `AsianGreeks`, in a dict by name.
        rel_tol: The relative tolerance, likewise.
        alpha: The chance of a false claim that is allowed for each output.
        n_init: The points in each replication to start with, rounded up to a power of the base.
            By default 256, or 64 for a preintegrated option, or what `n_limit` allows.
        n_limit: The most samples to take, over all replications.
        error_fun: "EITHER" or "BOTH" of the tolerances, or a function of (value, abs_tol, rel_tol)
            that gives the error allowed.
        growth: Overrides the integrand's; see `Regularity`. If neither declares one,
            `estimate_growth` finds it.
        irregular_dimension: Overrides the integrand's. If neither declares one, it is d.
        bound: "CONFIDENCE" holds a 1 - alpha interval to the tolerance. "EXPECTED" holds the mean
            absolute error to it, and the bounds are then the solution plus and minus that.
        executor: Any `concurrent.futures.Executor`. The result has the same bits with or without.
        progress: Whether to show a tqdm bar. By default one appears after two seconds in a
            terminal or notebook, if tqdm is installed.

    Attributes:
        data: The latest run's data. After Ctrl-C or an exception it holds the work done so far,
            for `integrate(resume=criterion.data)`.

    Examples:
        >>> from qmcpy_singular import OwenSobol, SingularIntegrand
        >>> step = SingularIntegrand(
        ...     OwenSobol(1, seed=7), lambda u: 1.0, lambda u: u[..., 0] - 0.4999, growth=0
        ... )
        >>> solution, data = CubQMCSingular(step, abs_tol=2e-5).integrate()
        >>> print(f"{solution:.4f} from {data.n_total} samples")
        0.5001 from 524288 samples
    """

    @_checks.spelling
    def __init__(
        self,
        integrand: Any,
        abs_tol: ArrayLike = 1e-2,
        rel_tol: ArrayLike = 0.0,
        *,
        alpha: float = 0.01,
        n_init: int | None = None,
        n_limit: int = 2**30,
        error_fun: str | Callable[..., Any] = "EITHER",
        growth: ArrayLike | None = None,
        irregular_dimension: int | None = None,
        bound: str = "CONFIDENCE",
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> None:
        check_integrand(integrand)
        self.parameters = ["abs_tol", "rel_tol", "alpha", "n_init", "n_limit", "bound"]
        self.integrand = integrand
        self.true_measure = integrand.true_measure
        self.discrete_distrib = integrand.discrete_distrib
        super().__init__([AbstractDiscreteDistribution], allow_vectorized_integrals=True)
        self._source = source = Source(self.discrete_distrib)
        self._combination = Combination(integrand)
        self._traits = traits(integrand)
        self.abs_tol, self.rel_tol, self.error_fun = abs_tol, rel_tol, error_fun
        self.set_tolerance()
        self.alpha = _checks.fraction("alpha", alpha)
        self.bound = _checks.choice("bound", bound, ("CONFIDENCE", "EXPECTED"))
        _declared(integrand.d, 0 if growth is None else growth, irregular_dimension)
        self.growth, self.irregular_dimension = growth, irregular_dimension
        fix = f"It counts the samples of all {source.replications} replications."
        self.n_limit = _checks.count("n_limit", n_limit, source.replications * source.base, fix=fix)
        if n_init is None:
            usual = _N_INIT_TAME if self._traits.exact_if_constant else _N_INIT
            first = min(source.level_covering(usual), self._last_level)
        else:
            fix = f"It counts one of {source.replications} replications, within n_limit={n_limit}."
            longest = source.base**self._last_level
            first = source.level_covering(_checks.count("n_init", n_init, 1, longest, fix))
        self.n_init = source.base**first
        _work.check_executor(executor, integrand, source)
        self.executor = executor
        self.progress = check_progress(progress)
        self.data: SingularData | None = None

    @_checks.spelling
    def set_tolerance(
        self,
        abs_tol: ArrayLike | None = None,
        rel_tol: ArrayLike | None = None,
        rmse_tol: None = None,
    ) -> None:
        """Change either tolerance for the next `integrate`. None leaves one as it is."""
        if rmse_tol is not None:
            _checks.refuse("rmse_tol", rmse_tol, "None", "Use abs_tol with bound='EXPECTED'.")
        self._tolerance = Tolerance(
            self.integrand,
            self.abs_tol if abs_tol is None else abs_tol,
            self.rel_tol if rel_tol is None else rel_tol,
            self.error_fun,
        )
        self.abs_tol, self.rel_tol = self._tolerance.abs_tol, self._tolerance.rel_tol

    @_checks.spelling
    def integrate(self, resume: Any = None) -> tuple[Any, Any]:
        """Sample until the tolerance is met, or warn with `MaxSamplesWarning` that it was not.

        Args:
            resume: The `data` of an earlier run on the same problem, in memory or loaded from a
                file. At the same or a tighter tolerance the result has the bits of a fresh run.

        Returns:
            `(solution, data)`. `data` has qmcpy's `solution`, `comb_bound_low`, `comb_bound_high`,
            `comb_bound_diff`, `comb_flags` (whether the tolerance is met), `n_total`, `n`, `n_rep`
            and `time_integrate`, and its `save` and `load`. It adds `rate` (the theorem's),
            `regularity` (what that came from), `observed_rate`, `expected_error` (the mean
            absolute error), `n_predicted` (the samples that the tolerance needs) and
            `output_names`.
        """
        started = time.perf_counter()
        self.set_tolerance()  # qmcpy's users also assign to abs_tol
        data = self._fresh_data() if resume is None else self._resumed_data(resume)
        provenance = self._capture_resume_provenance(resume)
        log = self._make_trace_logger()
        verdict = self._judge(data)
        if resume is not None:
            data.iteration_history = history_of(rows_of(resume.iteration_history))
            data._iter_count = getattr(resume, "_iter_count", None)
            self._set_elapsed_time(data, 0.0, provenance)
            log.resume(data)
        progress = Progress(self.progress)
        try:
            while stage := self._next_stage(data, verdict):
                self._run(stage, data, verdict, progress)
                verdict = self._judge(data)
                self._set_elapsed_time(data, time.perf_counter() - started, provenance)
                log.iteration(data)
        except BaseException as error:
            verdict = self._judge(data)
            if hasattr(error, "add_note"):
                error.add_note("To go on from here: criterion.integrate(resume=criterion.data)")
            raise
        finally:
            progress.close()
            data.observed_rate = verdict.observed[0].reshape(self.integrand.d_indv)[()]
            data.n_predicted = verdict.n_predicted
            self._finalize_integration_data(data, time.perf_counter() - started, provenance)
            data.discrete_distrib = self.discrete_distrib
            data.iteration_history = log.history
            log.finalize()
            self.data = data
        self._warn(data, verdict)
        return data.solution, data

    @property
    def _last_level(self) -> int:
        source = self._source
        return min(source.max_level, source.level_within(self.n_limit // source.replications))

    def _describe(self) -> dict[str, Any]:
        return _fingerprint.describe(self.integrand, self._source)

    def _new_data(self, regularity: Regularity) -> SingularData:
        data = SingularData()
        data.regularity, data.rate = regularity, regularity.rate
        data.output_names = output_names(self.integrand, self.integrand.d_comb)
        data._probes = _fingerprint.probe(self.integrand)
        return data

    def _fresh_data(self) -> SingularData:
        data = self._new_data(regularity_of(self.integrand, self.growth, self.irregular_dimension))
        levels = np.zeros(math.prod(self.integrand.d_indv), dtype=np.int64)
        data._ledger = Ledger(_fingerprint.background(data._probes), levels, {}, None)
        return data

    def _resumed_data(self, resume: Any) -> SingularData:
        if not isinstance(resume, SingularData):
            fix = "To read a file, use qmcpy.util.data.Data.load(path)."
            _checks.refuse("resume", resume, "the data of a CubQMCSingular run", fix)
        self._source.require_stateless("resume")
        _fingerprint.require_same_settings(resume.problem_settings(), self._describe())
        known = resume.regularity.growth
        data = self._new_data(
            regularity_of(self.integrand, self.growth, self.irregular_dimension, known)
        )
        _fingerprint.require_same_values(resume._probes, data._probes)
        data._ledger = resume._ledger
        return data

    def _judge(self, data: SingularData) -> Verdict:
        """Weigh the work so far, and write what it shows into `data`."""
        verdict = Verdict(
            data._ledger,
            self._source,
            data.regularity,
            self._combination,
            self._tolerance,
            self._combination.alphas(self.alpha),
            self._traits.exact_if_constant,
            self.bound,
        )
        data.solution, data.comb_flags = verdict.solution[()], verdict.met[()]
        data.comb_bound_low, data.comb_bound_high = verdict.low[()], verdict.high[()]
        data.comb_bound_diff = data.comb_bound_high - data.comb_bound_low
        data.expected_error = verdict.expected_error[()]
        data.solution_indv = verdict.sampled.mean.reshape(self.integrand.d_indv)[()]
        data.n = verdict.n.reshape(self.integrand.d_indv)[()]
        data.n_rep = data.n // self._source.replications
        data.n_total = int(verdict.n.max())
        return verdict

    def _next_stage(self, data: SingularData, verdict: Verdict) -> Stage | None:
        """The unfinished stage if there is one, else one for the outputs furthest behind."""
        ledger, first = data._ledger, self._source.level_within(self.n_init)
        wanted = (verdict.wanted | (ledger.levels < first)) & (ledger.levels < self._last_level)
        if not wanted.any():
            return None
        if ledger.stage and ledger.stage.level <= self._last_level:
            return ledger.stage
        # Outputs that come anyway are kept, so that resuming never goes back for them. Those that
        # are shared stay in step, or a resumed run could judge them at other levels.
        if not (self._traits.skips_outputs and self._combination.separable):
            wanted = np.ones_like(wanted)
        current = int(ledger.levels[wanted].min())
        unit_level = _work.unit_level(self._source, len(wanted), current or first)
        level = current + 1 if current else first
        return ledger.begin(level, unit_level, wanted & (ledger.levels == current))

    def _run(self, stage: Stage, data: SingularData, verdict: Verdict, progress: Progress) -> None:
        source, base = self._source, self._source.base
        background = data._ledger.background
        task = _work.Task(self.integrand, source, stage.outputs, background, stage.unit_level)
        starts = range(stage.position(base), base**stage.level, base**stage.unit_level)

        def total() -> float:
            predicted = verdict.n_predicted if verdict.n_predicted < math.inf else 0
            longest = source.replications * base**self._last_level
            return min(max(predicted, source.replications * starts.stop), longest)

        with contextlib.closing(_work.run(task, starts, self.executor)) as blocks:
            for start, block in zip(starts, blocks, strict=True):
                data._ledger = data._ledger.add(stage, block, base)
                stage = data._ledger.stage or stage
                progress.show(source.replications * (start + starts.step), total)

    def _warn(self, data: SingularData, verdict: Verdict) -> None:
        ended = self._last_level == self._source.max_level
        limit = "the end of the sampler's sequence" if ended else f"n_limit={self.n_limit:,}"
        _warnings.warn_if_blind(verdict, data.output_names, self.alpha, self._traits.remedy)
        _warnings.warn_if_short(verdict, data.output_names, limit, self._traits.remedy)
        if not self._traits.proven:
            _warnings.warn_if_slow(verdict, self.integrand.d)
