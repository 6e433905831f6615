"""The design loop: search on the estimates, verify the result, and correct the estimates."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from synth.linear.block import Block, normalised
from synth.requirements import REQUIREMENTS, judge, requirement_of
from synth.requirements.estimates.place import NO_RESERVE, Place, Reserve
from synth.runtime.progress import progress_share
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
from synth.verification.checks import Check, highest_peak
from synth.verification.evidence import Evidence
from synth.verification.filters import Filters
from synth.verification.given import GivenLoop
from synth.verification.verdict import Verdict

_MAX_ROUNDS = 8
_MAX_SIMULATION_MISSES = 4  # choices that fail only where a simulation is needed; each is slower
_MAX_SOFT_EXCESS = 1.0  # ln ρ over its bound, above which the formula gives no way to reduce it
_MAX_STALLED_ROUNDS = 4
# How far the verifier's peak may exceed the expected one before another round is worth its time.
_FORMULA_FACTOR, _SIMULATED_FACTOR = 1.002, 1.03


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
        evidence = self.verdict.evidence
        return judge(evidence.under(replace(evidence.terms, sines_on_rig=True)))

    def under(self, goal: Goal) -> "Design":
        """The same filters, checked against another goal."""
        return replace(self, verdict=goal.assess(self.verdict.evidence))

    @property
    def misses_only_the_bound(self) -> bool:
        return all(requirement_of(check.name).name == "bound" for check in self.verdict.failed)

    @property
    def diverges_on_rig(self) -> bool:
        failed = self.verdict.failed
        return any(c.name == "sigma2_sampled" and math.isinf(c.achieved) for c in failed)

    def rank(self, goal: Goal) -> tuple[int, float]:
        """A sort key, lowest best: the number of failed checks, then worst miss or objective."""
        if failed := self.verdict.failed:
            return len(failed), max(check.utilisation for check in failed)
        if goal.objective == "noise":
            return 0, self.verdict.achieved("noise_gain")
        return 0, self.verdict.peak.sigma2


class Designer:
    """The design procedure for one place and goal. Related goals share its cached searches."""

    def __init__(self, place: Place, goal: Goal, limit: Limit, fits: Fits, seed: int) -> None:
        self.place, self.goal, self.limit, self.fits, self.seed = place, goal, limit, fits, seed
        self._searches: dict[tuple[Goal, str], Search] = {}

    def design(self, structures: Structures) -> Design:
        """The best block of the first structure that meets the goal, or else the closest."""
        return self.met(structures) or self.closest(structures)

    def met(self, structures: Structures, *, in_draws: bool = True) -> Design | None:
        """A design that meets the goal, if possible with a margin for noisy data.

        With `in_draws` it is one that holds in the standard draws too, if there is such a design.
        """
        goal = self.goal
        if self.place.peak(Block()) == 0:
            return self.unfiltered(goal)
        if self.limit.infeasible:
            return None
        reserve = Reserve(
            for_noise=any(case.uncertainty for case in self.place.given.cases),
            for_draws=in_draws and _without_simulation(goal) != goal,
        )
        reserves = dict.fromkeys([reserve, replace(reserve, for_draws=False), NO_RESERVE])
        for reserve in reserves:
            choices = structures if reserve == NO_RESERVE else structures.low_orders
            for design in self._designs(replace(goal, reserve=reserve), choices):
                if design.verdict.met:
                    return design.under(goal)
                if design.diverges_on_rig and not self.place.changes_resets:
                    return None
        return None

    @progress_share(0.2, "Looking for the closest design")
    def closest(self, structures: Structures) -> Design:
        """The closest design if `met` finds none. This second search may still meet the goal."""
        goal, held = self.goal, structures.parameters
        is_slow = self.limit.infeasible or _without_simulation(goal) != goal
        structure = (structures.low_orders if is_slow else structures).choices[-1]
        refined = partial(self.refined, structure[0].name)
        if goal.peak_is_bound:
            best = self.best(goal, structure, held)
            return replace(refined(goal, best), nearest=best)
        approach = replace(goal, objective="bound")
        nearest = self.best(approach, structure, held)
        design = None
        # The goal's own optimum can only be of use if some block meets the bound at any noise gain.
        unattainable = self.limit.infeasible and self.limit.value is None
        best = nearest if unattainable else self.best(goal, structure, held)
        if nearest.feasible and not best.meets(goal):  # the search for `best` missed this basin
            again = polished(self.search(goal, held).fine, nearest)
            design = refined(goal, again if again.meets(goal) else nearest)
        elif best.feasible:
            design = refined(goal, best)
        if design is None or any(check.name != "noise_gain" for check in design.verdict.failed):
            design = refined(approach, nearest)
        return replace(design, nearest=nearest)

    @property
    def minimises_beyond_bound(self) -> bool:
        """Whether the goal is the least σ₂, although the bound is met without a block."""
        spec, reserve = self.goal.spec, self.goal.reserve
        return self.goal.objective == "sigma2" and self.place.meets_bound_unfiltered(spec, reserve)

    def unfiltered(self, goal: Goal) -> Design:
        return Design("none", goal.assess(self._evidence(self.place, goal, Block())))

    def _designs(self, goal: Goal, structures: Structures) -> Iterator[Design]:
        """The designs that meet the goal by the estimates, simplest first."""
        wants_a_block = goal.objective == "sigma2" and not structures.is_automatic
        if not wants_a_block and self.place.meets_bound_unfiltered(goal.spec, goal.reserve):
            yield self.unfiltered(goal)
        simulation_misses = 0
        for step, (family, order) in enumerate(structures.choices):
            # Most designs end on one of the first choices.
            with progress_share(0.2 * 0.6**step, f"Trying {family.name}, order {order}"):
                candidate = self.satisfying(goal, (family, order), structures.parameters)
                design = self.refined(family.name, goal, candidate) if candidate else None
            if design:
                yield design
            elif self.satisfying(_without_simulation(goal), (family, order), structures.parameters):
                simulation_misses += 1
            if simulation_misses == _MAX_SIMULATION_MISSES:
                return

    def search(self, goal: Goal, parameters: Parameters) -> Search:
        if (key := (goal, repr(parameters))) not in self._searches:
            if (smooth := _without_simulation(goal)) == goal:
                self._searches[key] = Search(self.place, goal, self.fits, self.seed, parameters)
            else:
                smooth_search = self.search(smooth, parameters)
                self._searches[key] = NonsmoothSearch(self.place, goal, smooth_search)
        return self._searches[key]

    def best(self, goal: Goal, structure: Structure, parameters: Parameters) -> Candidate:
        """The best candidate. Rows that need a simulation join the search only if they fail."""
        cheap = self.search(_without_simulation(goal), parameters).best(*structure)
        if _without_simulation(goal) == goal:
            return cheap
        search = self.search(goal, parameters)
        scored = assess(search.fine, cheap.space, cheap.values)
        # A nearest approach to the bound may miss the bound, but must meet everything else.
        is_acceptable = (
            scored.meets_hard_constraints if goal.minimized == "bound" else scored.feasible
        )
        return scored if is_acceptable else search.best(*structure)

    def satisfying(
        self, goal: Goal, structure: Structure, parameters: Parameters
    ) -> Candidate | None:
        """The best candidate, if by the estimates it meets everything."""
        for stage in dict.fromkeys([_without_simulation(goal), goal]):
            if not (candidate := self.best(stage, structure, parameters)).meets(stage):
                return None
        return candidate

    def refined(self, family: str, goal: Goal, candidate: Candidate) -> Design:
        """The best design from verifying and optimising in turn, until the two agree."""
        place, backoff = self.place, first_backoff()
        earlier: list[Evidence] = []
        block = normalised(candidate.block)
        evidence = self._evidence(place, goal, block)
        for stage in _stages(goal, place.given):
            rounds: list[tuple[Design, Candidate]] = []
            for rounds_left in reversed(range(_MAX_ROUNDS)):
                verdict = stage.assess(evidence)
                rounds.append((Design(family, verdict), candidate))
                best = min(reversed(rounds), key=lambda pair: pair[0].rank(goal))
                failed = verdict.failed
                missed = [check for check in failed if _predicted_met(check, goal, candidate)]
                if rounds_left == 0 or best not in rounds[-_MAX_STALLED_ROUNDS:]:
                    break
                if not _is_worse_than_estimated(verdict, missed, goal, place, block):
                    break
                place = place.corrected(block, verdict.evidence)
                earlier.append(verdict.evidence)
                for check in missed:
                    requirement_of(check.name).back_off(backoff, check)
                candidate = polished(Scorer(place, goal, backoff, earlier), candidate)
                if place.changes_resets and candidate.soft_excess > _MAX_SOFT_EXCESS:
                    break
                block = normalised(candidate.block)
                evidence = self._evidence(place, goal, block)
            design = best[0]
            if stage.terms.harmonics == goal.terms.harmonics:
                if not design.verdict.met:  # the rig would only add to what fails
                    break
                evidence, candidate = design.verdict.evidence, best[1]
                block = normalised(candidate.block)
        return design

    @staticmethod
    def _evidence(place: Place, goal: Goal, block: Block) -> Evidence:
        likely_peak_hz = place.likely_peak_hz(block, goal.terms)
        return Evidence.of(place.given, place.filters(block), goal.terms, likely_peak_hz)


def _stages(goal: Goal, given: GivenLoop) -> list[Goal]:
    """The goal under ever more of its terms, so that a block that fails is found out early."""
    methods = cheapest_first(goal.terms.harmonics)
    stages = [goal.under(harmonics=method, sines_on_rig=False) for method in methods]
    return stages if given.sampling.is_assumed else [*stages, goal]


def _without_simulation(goal: Goal) -> Goal:
    """The goal without requirements that need a simulation. Noise replaces such an objective."""
    names = {req.name for req in REQUIREMENTS if req.needs_simulation(goal.spec)}
    objective = "noise" if goal.objective in names else goal.objective
    waived = tuple(sorted({*goal.waived, *names}))
    reserve = replace(goal.reserve, for_draws=False)
    return replace(goal, objective=objective, waived=waived, reserve=reserve)


def _predicted_met(check: Check, goal: Goal, candidate: Candidate) -> bool:
    """Whether the estimates said that this check would be met."""
    requirement = requirement_of(check.name)
    if not requirement.soft:
        return candidate.meets_hard_constraints and requirement.name != goal.minimized
    is_limit = goal.minimized == "bound" and requirement.name != "bound"
    return candidate.meets_hard_constraints if is_limit else candidate.feasible


def _is_worse_than_estimated(
    verdict: Verdict, missed: list[Check], goal: Goal, place: Place, block: Block
) -> bool:
    """Whether the verifier found the block worse than the estimates did, by enough to matter."""
    if not math.isfinite(verdict.peak.sigma2):
        return place.changes_resets
    if missed or goal.objective != "sigma2":
        return bool(missed)
    expected = place.peak(block)
    true_peak = highest_peak([verdict.simulated_peak, verdict.sampled_peak])
    peaks = (verdict.formula_peak, _FORMULA_FACTOR), (true_peak, _SIMULATED_FACTOR)
    return any(peak and peak.sigma2 > allowance * expected for peak, allowance in peaks)
