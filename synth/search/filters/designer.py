"""The design procedure for a block: try families and orders, simplest first, until one is met.

For each, a search finds the best candidate by the estimates, and `refine` has it verified.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from synth.estimators.filters.place import NO_RESERVE, Place, Reserve
from synth.families.family import Tunable
from synth.families.space import Parameters
from synth.linear.block import Block
from synth.optimisers.slsqp import polished, scored
from synth.requirements import requirement_of
from synth.runtime.progress import progress_step
from synth.search.filters.goal import FilterCandidate, Goal
from synth.search.filters.limit import Limit
from synth.search.filters.nonsmooth import NonsmoothSearch
from synth.search.filters.refinement import FilterRefinement
from synth.search.filters.smooth import SmoothSearch
from synth.search.filters.starts import Fits
from synth.search.filters.structures import Structure, Structures
from synth.search.refine import Design

_MAX_SIMULATION_MISSES = 4  # choices that fail only where a simulation is needed; each is slower


class Designer:
    """The designer for one place and goal. Related goals share its cached searches."""

    def __init__(self, place: Place, goal: Goal, limit: Limit, fits: Fits, seed: int) -> None:
        self.place, self.goal, self.limit, self.fits, self.seed = place, goal, limit, fits, seed
        self._searches: dict[tuple[Goal, str], SmoothSearch] = {}

    def design(self, structures: Structures) -> Design:
        """The best block of the first structure that meets the goal, or else the closest."""
        return self.first_met(structures) or self.closest(structures)

    def first_met(self, structures: Structures, *, in_draws: bool = True) -> Design | None:
        """The design of the first structure that is met, if possible with a margin for noisy data.

        With `in_draws` it is one that holds in the standard draws too, if there is such a design.
        """
        goal = self.goal
        if self.place.peak(Block()) == 0:
            return self._unfiltered(goal)
        if self.limit.infeasible:
            return None
        reserve = Reserve(
            for_noise=any(case.uncertainty for case in self.place.given.cases),
            for_draws=in_draws and goal.smooth != goal,
        )
        for kept in dict.fromkeys([reserve, replace(reserve, for_draws=False), NO_RESERVE]):
            choices = structures if kept == NO_RESERVE else structures.low_orders
            for design in self._verified_designs(replace(goal, reserve=kept), choices):
                if design.verdict.met:
                    return goal.rechecked(design)
                if _diverges_on_rig(design) and not self.place.changes_resets:
                    return None
        return None

    def _verified_designs(self, goal: Goal, structures: Structures) -> Iterator[Design]:
        """The designs that meet the goal by the estimates, simplest first, with their verdicts."""
        is_needed = not self.place.meets_bound_unfiltered(goal.spec, goal.reserve)
        if not (is_needed or self._wants_a_block(goal, structures)):
            yield self._unfiltered(goal)
        held, simulation_misses = structures.parameters, 0
        for family, order in structures.choices:
            with progress_step(f"Trying {family.name}, order {order}"):
                candidate = self.feasible_best(goal, (family, order), held)
                design = self.refined(family, goal, candidate) if candidate else None
            if design:
                yield design
            elif self.feasible_best(goal.smooth, (family, order), held):
                simulation_misses += 1
            if simulation_misses == _MAX_SIMULATION_MISSES:
                return

    def _wants_a_block(self, goal: Goal, structures: Structures) -> bool:
        """Whether the user asks for a block even where the bound needs none."""
        if goal.objective == "function" or self.reads_parameters(structures):
            return True
        return goal.objective == "sigma2" and not structures.is_automatic

    def reads_parameters(self, structures: Structures) -> bool:
        """Whether a function of the user's needs the parameters of the family."""
        if not self.goal.has_functions:
            return False
        search = self._search(self.goal.smooth, structures.parameters)
        return search.coarse.reads_parameters(search.space(*structures.choices[0]))

    def feasible_best(
        self, goal: Goal, structure: Structure, held: Parameters
    ) -> FilterCandidate | None:
        """The best candidate, if by the estimates it meets everything."""
        if not goal.smooth.is_met_by(self._search(goal.smooth, held).best(*structure)):
            return None
        candidate = self.best(goal, structure, held)
        return candidate if goal.is_met_by(candidate) else None

    def best(self, goal: Goal, structure: Structure, held: Parameters) -> FilterCandidate:
        """The best candidate. The scenarios join the search only if it fails on them."""
        smooth = self._search(goal.smooth, held).best(*structure)
        if goal.smooth == goal:
            return smooth
        search = self._search(goal, held)
        found = scored(search.fine, smooth.space, smooth.point)
        # A nearest approach to the bound may miss the bound, but must meet everything else.
        is_acceptable = (
            found.meets_hard_constraints if goal.minimized == "bound" else found.feasible
        )
        return found if is_acceptable else search.best(*structure)

    def refined(self, family: Tunable, goal: Goal, candidate: FilterCandidate) -> Design:
        """The best design from verifying and optimising in turn. It may still fail."""
        return FilterRefinement(self.place, goal, candidate, family, self.seed).run()

    @progress_step("Looking for the closest design")
    def closest(self, structures: Structures) -> Design:
        """The closest design if `first_met` finds none. This second search may still be met."""
        goal, held = self.goal, structures.parameters
        is_slow = self.limit.infeasible or goal.smooth != goal
        structure = (structures.low_orders if is_slow else structures).choices[-1]
        refined = partial(self.refined, structure[0])
        if goal.peak_is_bound:
            best = self.best(goal, structure, held)
            return replace(refined(goal, best), nearest=best)
        approach = replace(goal, objective="bound")
        nearest = self.best(approach, structure, held)
        design = None
        # The goal's own optimum can only be of use if some block meets the bound at any noise gain.
        unattainable = self.limit.infeasible and self.limit.value is None
        best = nearest if unattainable else self.best(goal, structure, held)
        if nearest.feasible and not goal.is_met_by(best):  # the search for `best` missed this basin
            again = polished(self._search(goal, held).fine, nearest)
            design = refined(goal, again if goal.is_met_by(again) else nearest)
        elif best.feasible:
            design = refined(goal, best)
        if design is None or any(check.name != "noise_gain" for check in design.verdict.failed):
            design = refined(approach, nearest)
        return replace(design, objective=goal.objective_in(design.verdict), nearest=nearest)

    def _unfiltered(self, goal: Goal) -> Design:
        return goal.design_from(self.place.evidence(Block(), goal.terms), "none")

    def _search(self, goal: Goal, held: Parameters) -> SmoothSearch:
        if (key := (goal, repr(held))) not in self._searches:
            if goal.smooth == goal:
                self._searches[key] = SmoothSearch(self.place, goal, self.fits, self.seed, held)
            else:
                self._searches[key] = NonsmoothSearch(
                    self.place, goal, self._search(goal.smooth, held)
                )
        return self._searches[key]


def misses_only_the_bound(design: Design) -> bool:
    return all(requirement_of(check.name).name == "bound" for check in design.verdict.failed)


def _diverges_on_rig(design: Design) -> bool:
    failed = design.verdict.failed
    return any(check.name == "sigma2_sampled" and math.isinf(check.achieved) for check in failed)
