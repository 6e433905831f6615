"""The driver: search on the estimates, let the verifier look, and correct what they missed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from synth.linear.block import Block, normalised
from synth.requirements import REQUIREMENTS, judge, requirement_of
from synth.requirements.estimates.place import Place, Reserve
from synth.runtime.progress import part
from synth.runtime.threads import lazy
from synth.search.descent import Candidate, assess
from synth.search.families.space import Parameters
from synth.search.goal import Goal
from synth.search.limit import Limit
from synth.search.multistart import Search, polished
from synth.search.nonsmooth import NonsmoothSearch
from synth.search.scorer import Scorer, first_backoff
from synth.search.starts import Fits
from synth.search.structures import Structure, Structures
from synth.simulation.event_loop.survey import cheapest_first
from synth.verification.checks import Check
from synth.verification.evidence import Evidence
from synth.verification.filters import Filters
from synth.verification.verdict import Verdict

_MOST_ROUNDS = 8
_MOST_COSTLY_MISSES = 4  # choices that meet all but the costly requirements; each takes longer
_BEYOND_CORRECTION = 1.0  # ln ρ over its bound, where the formula knows no way down
_PATIENCE = 4  # rounds without a better design
# How far the verifier's peak may exceed the expected one before another round is worth its time.
_FORMULA_SURPRISE, _SIMULATED_SURPRISE = 1.002, 1.03


@dataclass(frozen=True, eq=False)
class Design:
    """Verified filters. If they fall short, `nearest` is the nearest approach to the bound."""

    family: str
    verdict: Verdict
    nearest: Candidate | None = None

    @property
    def filters(self) -> Filters:
        return self.verdict.evidence.filters

    @lazy
    def final_verdict(self) -> Verdict:
        """The verifier's verdict, which also has the checks that no filter can change."""
        return judge(self.verdict.evidence)

    def under(self, goal: Goal) -> "Design":
        """The same filters, checked against another goal."""
        return replace(self, verdict=goal.assess(self.verdict.evidence))

    @property
    def misses_only_the_bound(self) -> bool:
        return all(requirement_of(one.name).name == "bound" for one in self.verdict.failed)

    def rank(self, goal: Goal) -> tuple[int, float]:
        """Lower is better: how many checks fail, then the objective or else the worst miss."""
        if failed := self.verdict.failed:
            return len(failed), max(check.utilisation for check in failed)
        if goal.objective == "noise":
            return 0, self.verdict.achieved("noise_gain")
        return 0, self.verdict.peak.sigma2


class Designer:
    """One place and one goal, for any number of families. Related goals share its searches."""

    def __init__(self, place: Place, goal: Goal, limit: Limit, fits: Fits, seed: int) -> None:
        self.place, self.goal, self.limit, self.fits, self.seed = place, goal, limit, fits, seed
        self._searches: dict[tuple[Goal, str], Search] = {}

    def design(self, structures: Structures) -> Design:
        """The best block of the first structure that meets the goal, or else the closest."""
        return self.met(structures) or self.closest(structures)

    def met(self, structures: Structures) -> Design | None:
        """With room in hand for noisy data and for sampling if it can be had, and else without."""
        goal = self.goal
        if self.place.peak(Block()) == 0:
            return self.unfiltered(goal)
        attempts = [] if self.limit.infeasible else [(goal, structures)]
        given = self.place.given
        # Sampling moves transients far more than it does σ₂, so they decide if it is allowed for.
        coarseness = given.coarseness if _without_costly(goal) != goal else 0.0
        if attempts and (coarseness or any(case.uncertainty for case in given.cases)):
            reserve = Reserve(for_noise=True, coarseness=coarseness)
            attempts.insert(0, (replace(goal, reserve=reserve), structures.low_orders))
        for attempt, choices in attempts:
            for design in self._designs(attempt, choices):
                if design.verdict.met:
                    return design.under(goal)
        return None

    @part(0.2, "Looking for the closest design")
    def closest(self, structures: Structures) -> Design:
        """For when `met` finds nothing. This second search may still meet the goal."""
        goal, held = self.goal, structures.parameters
        is_dear = self.limit.infeasible or _without_costly(goal) != goal
        structure = (structures.low_orders if is_dear else structures).choices[-1]
        refined = partial(self.refined, structure[0].name)
        if goal.peak_is_bound:
            return replace(refined(goal, best := self.best(goal, structure, held)), nearest=best)
        approach = replace(goal, objective="bound")
        nearest, design = self.best(approach, structure, held), None
        # The goal's own optimum can only be of use if some block meets the bound at any noise gain.
        hopeless = self.limit.infeasible and self.limit.value is None
        best = nearest if hopeless else self.best(goal, structure, held)
        if nearest.feasible and not best.meets(goal):  # the first missed this basin
            again = polished(self.search(goal, held).fine, nearest)
            design = refined(goal, again if again.meets(goal) else nearest)
        elif best.feasible:
            design = refined(goal, best)
        if design is None or any(one.name != "noise_gain" for one in design.verdict.failed):
            design = refined(approach, nearest)
        return replace(design, nearest=nearest)

    @property
    def wants_more_than_the_bound(self) -> bool:
        goal = self.goal
        return goal.objective == "sigma2" and self.place.meets_bound_as_it_is(
            goal.spec, goal.reserve
        )

    def unfiltered(self, goal: Goal) -> Design:
        return Design("none", goal.assess(self._evidence(self.place, goal, Block())))

    def _designs(self, goal: Goal, structures: Structures) -> Iterator[Design]:
        """Each that the estimates say will do, simplest first."""
        wants_a_block = goal.objective == "sigma2" and not structures.is_automatic
        if not wants_a_block and self.place.meets_bound_as_it_is(goal.spec, goal.reserve):
            yield self.unfiltered(goal)
        costly_misses = 0
        for step, (family, order) in enumerate(structures.choices):
            # Most designs end on one of the first choices.
            with part(0.2 * 0.6**step, f"Trying {family.name}, order {order}"):
                candidate = self.satisfying(goal, (family, order), structures.parameters)
                design = candidate and self.refined(family.name, goal, candidate)
            if design:
                yield design
            elif self.satisfying(_without_costly(goal), (family, order), structures.parameters):
                costly_misses += 1
            if costly_misses == _MOST_COSTLY_MISSES:
                return

    def search(self, goal: Goal, parameters: Parameters) -> Search:
        if (key := (goal, repr(parameters))) not in self._searches:
            if (smooth := _without_costly(goal)) == goal:
                self._searches[key] = Search(self.place, goal, self.fits, self.seed, parameters)
            else:
                self._searches[key] = NonsmoothSearch(
                    self.place, goal, self.search(smooth, parameters)
                )
        return self._searches[key]

    def best(self, goal: Goal, structure: Structure, parameters: Parameters) -> Candidate:
        """Requirements that are costly to score are searched under only if they are missed."""
        cheap = self.search(_without_costly(goal), parameters).best(*structure)
        if _without_costly(goal) == goal:
            return cheap
        search = self.search(goal, parameters)
        scored = assess(search.fine, cheap.space, cheap.values)
        # A nearest approach to the bound may miss that, as long as it keeps all else.
        stands = scored.within_limits if goal.minimized == "bound" else scored.feasible
        return scored if stands else search.best(*structure)

    def satisfying(
        self, goal: Goal, structure: Structure, parameters: Parameters
    ) -> Candidate | None:
        """The best candidate, if by the estimates it meets everything."""
        for stage in dict.fromkeys([_without_costly(goal), goal]):
            if not (candidate := self.best(stage, structure, parameters)).meets(stage):
                return None
        return candidate

    def refined(self, family: str, goal: Goal, candidate: Candidate) -> Design:
        """Alternate between verifier and optimiser until the estimates hide nothing of note."""
        place, backoff = self.place, first_backoff()
        evidence = self._evidence(place, goal, block := normalised(candidate.block))
        for harmonics in cheapest_first(goal.terms.harmonics):
            stage, designs = goal.under(harmonics=harmonics), []
            for rounds_left in reversed(range(_MOST_ROUNDS)):
                designs.append(Design(family, verdict := stage.assess(evidence)))
                best = min(reversed(designs), key=lambda design: design.rank(goal))
                missed = [one for one in verdict.failed if _was_promised(one, goal, candidate)]
                going_on = rounds_left and best in designs[-_PATIENCE:]
                if not (going_on and _is_surprise(verdict, missed, goal, place, block)):
                    break
                place = place.corrected(block, verdict.evidence)
                for check in missed:
                    requirement_of(check.name).back_off(backoff, check)
                candidate = polished(Scorer(place, goal, backoff), candidate)
                if place.changes_resets and candidate.bound_excess > _BEYOND_CORRECTION:
                    break
                evidence = self._evidence(place, goal, block := normalised(candidate.block))
        return best

    @staticmethod
    def _evidence(place: Place, goal: Goal, block: Block) -> Evidence:
        suspect_hz = place.suspect_hz(block, goal.terms)
        return Evidence.of(place.given, place.filters(block), goal.terms, suspect_hz)


def _without_costly(goal: Goal) -> Goal:
    """Where one of those is the objective, the noise gain stands in for it."""
    costly = {one.name for one in REQUIREMENTS if one.needs_simulation(goal.spec)}
    objective = "noise" if goal.objective in costly else goal.objective
    return replace(goal, objective=objective, waived=tuple(sorted({*goal.waived, *costly})))


def _was_promised(check: Check, goal: Goal, candidate: Candidate) -> bool:
    """Whether the estimates said that this check would be met."""
    requirement = requirement_of(check.name)
    if not requirement.elastic:
        return candidate.within_limits and requirement.name != goal.minimized
    is_limit = goal.minimized == "bound" and requirement.name != "bound"
    return candidate.within_limits if is_limit else candidate.feasible


def _is_surprise(
    verdict: Verdict, missed: list[Check], goal: Goal, place: Place, block: Block
) -> bool:
    """Whether the verifier found the block worse than the estimates did, by enough to matter."""
    if not math.isfinite(verdict.peak.sigma2):
        return place.changes_resets
    if missed or goal.objective != "sigma2":
        return bool(missed)
    expected = place.peak(block)
    peaks = (verdict.formula_peak, _FORMULA_SURPRISE), (verdict.simulated_peak, _SIMULATED_SURPRISE)
    return any(peak and peak.sigma2 > allowance * expected for peak, allowance in peaks)
