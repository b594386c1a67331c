"""The integrand at moved parameters, seen through the plan that was made at `at`."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from qmcpy import AbstractIntegrand
from qmcpy.util import ParameterError

from .._input import _checks
from .._problem import _probes
from .._problem._view import View, view_of
from .._smoothing.form import Form
from .._smoothing.space.budget import Budget, Exhausted
from .._smoothing.space.coordinates import Space
from .._smoothing.space.margins import Sources, sources_of
from .._smoothing.surfaces.moving import MovedSpace
from .._smoothing.surfaces.planes import Planes
from ..true_measure._chart import AlignedChart
from .outputs import Move, Parameters

_FIRST_CALL = 16  # points, on which a moved integrand must be finite


class OutOfRange(ParameterError):
    """`build` or its integrand fails at these parameters."""


class _Mismatch(ParameterError):
    """`build` has given an integrand that cannot be compared with the one at `at`."""


class Family:
    """It builds each moved integrand once."""

    def __init__(
        self, sampler: Any, build: Callable[..., Any], parameters: Parameters, surfaces: Any
    ) -> None:
        self._sampler, self._build, self._surfaces = sampler, build, surfaces
        self.parameters = parameters
        self._spaces: dict[Move, MovedSpace | OutOfRange] = {}
        self.view = view = self._built(())
        self.view = self._aligned(view)
        self.sources = self._sources(self.view, ())
        self.settle(Space(self.sources, Budget()), None)
        if not (view.traits.quotient or _is_its_own_result(view)):
            raise ParameterError(
                f"build must return an integrand whose results are its own means, but a "
                f"{type(view.integrand).__name__} combines them through bound_fun. Take the "
                "derivatives of the means, and combine those."
            )

    def settle(self, base: Space, planes: Planes | None) -> None:
        """Take the space in which the plan was made, and the planes that it found."""
        self._base, self._planes = base, planes

    def _built(self, move: Move) -> View:
        integrand = self._build(self._sampler, **self.parameters.moved(move))
        if not isinstance(integrand, AbstractIntegrand):
            fix = "Wrap a payoff in qmcpy.CustomFun(measure, payoff)."
            _checks.refuse("the value of build", integrand, "a qmcpy integrand", fix)
        view = view_of(integrand)
        view = view.original or view  # a plan of its own would differ between the parameters
        if view.sampler is not getattr(self._sampler, "discrete_distrib", self._sampler):
            raise _Mismatch(
                "build must make its integrand on the sampler that it is given, but it has used "
                "another. Differences need the same points at every value of the parameters."
            )
        if view.audited:
            raise _Mismatch("build must not return Derivatives. Ask for a pair of names instead.")
        return view

    def _aligned(self, view: View) -> View:
        own, like = view.function and view.chart.gaussian, self.view.chart.gaussian
        if not (own and like):
            return view
        return view.through(AlignedChart(view.integrand.true_measure, own, like))

    def _sources(self, view: View, move: Move) -> Sources:
        surfaces = self._surfaces
        if callable(surfaces):
            surfaces = functools.partial(surfaces, **self.parameters.moved(move))
        return sources_of(view, surfaces)

    def _space(self, move: Move) -> MovedSpace:
        where = self.parameters.describe(move)
        # The user has seen any warning at `at`, and one about a trial step would only puzzle.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                view = self._built(move)
                kinds = [(v.d, v.shape, bool(v.split), bool(v.function)) for v in (view, self.view)]
                if kinds[0] != kinds[1]:
                    raise _Mismatch(
                        f"build must keep the integrand's dimension, outputs and kind, but at "
                        f"{where} they differ from those at `at`."
                    )
                view = self._aligned(view)
                declared = self._sources(view, move).declared
                sources = dataclasses.replace(self._base.sources, view=view, declared=declared)
                space = MovedSpace(sources, self._base, self._planes)
                finite = np.isfinite(space.plain(_probes.probe_points(view.d)[:_FIRST_CALL].copy()))
            except (_Mismatch, Exhausted):
                raise
            except Exception as error:
                raise OutOfRange(
                    f"at {where} it raised {type(error).__name__} ({error})"
                ) from error
        if not finite.all():
            raise OutOfRange(f"at {where} its integrand is not finite")
        return space

    def form(self, base: Form, move: Move) -> tuple[Form, bool]:
        """The plan at these parameters, and whether a cut was lost on the way."""
        if not move:
            return base, False
        if move not in self._spaces:
            try:
                self._spaces[move] = self._space(move)
            except OutOfRange as error:
                self._spaces[move] = error
        if isinstance(space := self._spaces[move], OutOfRange):
            raise space
        return base.on(space), space.lost


def _is_its_own_result(view: View) -> bool:
    if view.shape != view.combined_shape:
        return False
    means = 0.3 + np.arange(view.outputs, dtype=float).reshape(view.shape)
    return np.array_equal(view.integrand.bound_fun(means, means + 1), (means, means + 1))
