"""Proposing preintegration along lines."""

from collections.abc import Iterator, Sequence

from ...facts import Facts
from ...form import PREINTEGRATION
from ...surfaces.search import Surfaces
from ...trial import Proposal, Trial, worth_cutting
from .. import damping
from . import proposals
from .avoiding import avoiding
from .families import Lines


def propose(facts: Facts, trials: Sequence[Trial]) -> Iterator[Proposal]:
    has_surfaces = facts.has_jump or (facts.surfaces and facts.surfaces.size)
    if not (facts.allows(PREINTEGRATION) and has_surfaces and worth_cutting(facts, trials[0])):
        return
    for lines, surfaces in _families(facts):
        form = proposals.with_scan(facts.pilot, proposals.cutting(lines, facts.survey, surfaces))
        if form is None:
            continue
        proposal, pole = Proposal(form, facts.growth), surfaces.pole if surfaces else 0.0
        yield proposal
        # Such lines keep the integrand's singularities at faces, where damping can remove them.
        if form.keeps_faces or (pole and lines.own_axis is not None):
            exponents = facts.boundary(facts.plain).exponents.copy()
            if pole:  # the faces of a line's own coordinate lead to its cuts
                exponents[lines.own_axis] = exponents[lines.own_axis].clip(min=pole)
            yield from damping.first_guess(facts, proposal, exponents)


def _families(facts: Facts) -> Iterator[tuple[Lines, Surfaces | None]]:
    """Families of lines, each with what it is to cut. None stands for the set's own boundary."""
    every = facts.surfaces
    if every and (fewer := avoiding(facts.pilot.aside(), every)):
        parallel = [
            lines for lines in proposals.families(facts, fewer) if lines.heading is not None
        ]
        yield from ((lines, fewer) for lines in parallel)
    surfaces = None if every is None or every.only_level else every
    yield from ((lines, surfaces) for lines in proposals.families(facts, surfaces))
