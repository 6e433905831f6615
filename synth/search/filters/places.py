"""A designer for each place in the loop that can be shaped."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from synth.arrays import Floats
from synth.estimators.filters.around import AroundElement
from synth.estimators.filters.table import table_of
from synth.estimators.filters.trigger import InTrigger
from synth.families.builtin import FREEFORM
from synth.families.family import Tunable
from synth.families.space import space_of
from synth.linear.block import Block
from synth.optimisers.slsqp import descend
from synth.runtime.progress import progress_step
from synth.search.filters.designer import Designer, misses_only_the_bound
from synth.search.filters.goal import FilterCandidate, Goal, block_of
from synth.search.filters.limit import Limit, solve_limit
from synth.search.filters.starts import LimitFits, PhaseFits
from synth.search.filters.structures import Structures
from synth.search.refine import Design
from synth.simulation.event_loop.steady import Simulator
from synth.simulation.event_loop.survey import columns
from synth.verification.given import GivenLoop

_FAR_ABOVE = 3  # times the bound; a full search improves on a quick one by only tens of per cent
_FAR_ABOVE_BY_FORMULA = 2.0  # ln ρ over its bound; more states may remove a smaller excess
_QUICK_STEPS, _QUICK_POINTS = 25, 30


class FilterDesigner(Designer):
    """The designer of F. The table of its place may be of the loop with a designed trigger."""

    place: AroundElement

    def __init__(self, place: AroundElement, goal: Goal, seed: int) -> None:
        self.table = table = place.table
        limit = solve_limit(table, goal.without_functions, trigger_factor=place.trigger_factor)
        fits = LimitFits(limit, goal.spec, place.worst_hz(goal.spec, goal.reserve))
        super().__init__(place, goal, limit, fits, seed)

    @classmethod
    def of(
        cls,
        given: GivenLoop,
        goal: Goal,
        seed: int,
        factor: Block | None = None,
        factor_parameters: Mapping[str, float] | None = None,
    ) -> "FilterDesigner":
        """The designer for the loop as given, or with a `factor` on its trigger."""
        trigger = None if factor is None else given.loop.trigger * factor
        cases = [given_case.case.with_trigger(trigger) for given_case in given.cases]
        with progress_step("Evaluating the loop"):
            table = table_of(cases, goal.spec, goal.terms.harmonics)
        with progress_step("Solving for the limit"):
            return cls(AroundElement(given, table, factor, factor_parameters or {}), goal, seed)

    def with_goal(self, goal: Goal) -> "FilterDesigner":
        """The designer that other options would give, without evaluating the loop again."""
        table = self.table.simulated() if goal.terms.harmonics == "simulated" else self.table
        return FilterDesigner(replace(self.place, table=table), goal, self.seed)


class TriggerDesigner(Designer):
    """The designer of a factor on C_s. Ψ does not apply to it, and it has no convex limit.

    The formula alone can lead to a design whose true loop is bad. So a design that fails is kept,
    and later searches start again with estimates that its simulation has corrected.
    """

    def __init__(self, given: GivenLoop, goal: Goal, seed: int) -> None:
        place = InTrigger.of(given, goal.terms)
        goal = goal.under(by_psi=False)
        margins = given.cases[0].margins
        crossover_hz = margins.crossover_hz or place.worst_hz(goal.spec, goal.reserve)
        super().__init__(place, goal, Limit(), PhaseFits(place.cases[0].band, crossover_hz), seed)
        self._failed: list[Design] = []

    def refined(self, family: Tunable, goal: Goal, candidate: FilterCandidate) -> Design:
        design = super().refined(family, goal, candidate)
        if not design.verdict.met and (evidence := design.verdict.evidence).simulated:
            self._failed.append(self.goal.rechecked(design))
            self.place = self.place.corrected(evidence.trigger_factor.block, evidence)
            self._searches.clear()
        return design

    def closest(self, structures: Structures) -> Design:
        def key(design: Design) -> tuple[bool, tuple[int, float]]:
            return not misses_only_the_bound(design), design.rank

        return min([super().closest(structures), *self._failed], key=key)

    def is_far_from_bound(self, order: int, likely_peak_hz: Floats) -> bool:
        """Whether a quick search leaves σ₂ far too high, by formula or in a short simulation."""
        goal, place = self.goal.smooth, self.place
        assert goal.terms.room is not None
        estimator = goal.estimator(place, coarse=True)
        space = space_of(FREEFORM, order, goal.terms.room, {})
        runs = (descend(estimator, space, start, _QUICK_STEPS) for start in self.fits(space))
        best = min(runs, key=lambda run: run.penalised)
        if not best.soft_excess < _FAR_ABOVE_BY_FORMULA:
            return True
        if goal.terms.harmonics == "hosidf":
            return False
        hz = np.append(likely_peak_hz, np.geomspace(*goal.spec.band, _QUICK_POINTS))
        first = place.evidence(block_of(best), goal.terms).cases[0]
        if not isinstance(first.simulator, Simulator):
            return True
        return bool(np.any(columns(first.simulator(hz))[1] > _FAR_ABOVE * goal.spec.bound(hz)))
