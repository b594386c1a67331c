"""All of an integrand's margins under one numbering, wherever each comes from."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._input import _checks
from ..._input._checks import Floats
from ..._problem import _meter
from ..._problem._level import Margins, least
from ..._problem._view import View
from .budget import Budget
from .tracing import Tracer, trace

# The number of points to trace on: a prime, which no other axis is likely to have as its length.
_TRACED_POINTS = (509, 503, 251, 127, 61, 31, 17, 13, 7)


@dataclass(frozen=True, eq=False)
class Sources:
    """The margins are h's own, then the declared ones, then those traced in h and in g.

    An integrand without an h has in its place one margin, of 1 where it is not zero and else -1.
    """

    view: View
    declared: Margins | None = None
    automatic: bool = False
    counts: tuple[int, ...] = (1, 0, 0, 0)
    in_h: Tracer | None = None
    in_g: Tracer | None = None

    @property
    def count(self) -> int:
        return sum(self.counts)

    @property
    def opaque(self) -> bool:
        return any(tracer.opaque for tracer in (self.in_h, self.in_g) if tracer)

    @property
    def groups(self) -> Any:
        """For each margin, a number that those of one operation share."""
        slots = [slot for tracer in (self.in_h, self.in_g) if tracer for slot in tracer.slots]
        widths = [*self.counts[:2], *(slot.width for slot in slots)]
        return np.repeat(np.arange(len(widths)), widths)

    def examined(self, t: Floats, budget: Budget) -> "Sources":
        """The same, numbered by calls at the measure's points `t`."""
        view, split = self.view, self.view.split

        def traced(code: Any, t: Floats) -> Tracer | None:
            n = next((n for n in _TRACED_POINTS if n <= len(t) and n != view.d), 0)
            if not (self.automatic and code and code.takes_batches and n):
                return None
            budget.require(2 * n)
            return trace(code, t[:n])

        budget.require(len(t) * (bool(split) + bool(self.declared)))
        own = view.margins_at(t, None)
        declared = len(self.declared.margins(t)) if self.declared else 0
        in_h, in_g = traced(split and split.code, t), traced(view.code, t[least(own) >= 0])
        counts = (len(own), declared, *(tracer.size if tracer else 0 for tracer in (in_h, in_g)))
        return replace(self, counts=counts, in_h=in_h, in_g=in_g)

    def margins(self, t: Floats, weights: Floats | None, keys: Any, budget: Budget) -> Floats:
        """(len(keys), n) for increasing `keys`. Only the functions that give them are called."""
        ends = np.cumsum((0, *self.counts))
        own, declared, in_h, in_g = (
            keys[(start <= keys) & (keys < stop)] - start
            for start, stop in itertools.pairwise(ends)
        )
        view, split, parts = self.view, self.view.split, []
        known = None if weights is None else weights != 0

        def add(function: Any, rows: Any, count: int) -> None:
            """Users' functions are not called where the measure has no mass, nor g outside h."""
            budget.require(len(t))
            if rows is None or rows.all():
                parts.append(function(t))
                return
            parts.append(np.full((count, len(t)), np.nan))
            parts[-1][:, rows] = function(t[rows])

        levels = None
        if split and (len(own) or len(in_g)):
            budget.require(len(t))
            levels = view.margins_at(t, weights)
            parts.append(levels[own])
        elif len(own) and view.function:
            budget.require(len(t))
            values = view.weighted(view.function, t, weights, None)
            parts.append(np.where(values.any(axis=0), 1.0, -1.0)[None])
        elif len(own):  # only its own `f` gives its values, and that does not take `t`
            parts.append(np.ones((1, len(t))))
        if len(declared) and (function := self.declared):
            add(lambda t: function.margins(t)[declared], known, len(declared))
        if len(in_h) and (h := self.in_h) and split and (h_code := split.code):
            add(lambda t: h.margins(h_code, t, in_h), known, len(in_h))
        if len(in_g) and (g := self.in_g) and (g_code := view.code):
            inside = known if levels is None else least(levels) >= 0
            add(lambda t: g.margins(g_code, t, in_g), inside, len(in_g))
        parts = [part for part in parts if len(part)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def check_surfaces(surfaces: Any) -> Any:
    if surfaces is None or callable(surfaces):
        return surfaces
    if not (isinstance(surfaces, str) and surfaces.upper() == "AUTO"):
        fix = "One function may return several margins, as a list of arrays."
        _checks.refuse("surfaces", surfaces, "'AUTO', None or a function of the points", fix)
    return "AUTO"


def sources_of(view: View, surfaces: Any) -> Sources:
    """From the argument `surfaces`, once it is checked."""
    if callable(surfaces):
        if view.d != view.integrand.true_measure.d:
            name = type(view.integrand).__name__
            _checks.refuse(
                "surfaces", surfaces, f"None for {name}, which takes several points at once"
            )
        return Sources(view, Margins("surfaces", surfaces, _meter.H_VALUES))
    return Sources(view, automatic=surfaces is not None)
