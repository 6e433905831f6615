"""A designer for each place in the loop that can be shaped."""

from synth.model.block import Block
from synth.scoring.around import AroundElement
from synth.scoring.table import Table, table_of
from synth.scoring.trigger import InTrigger
from synth.synthesis.designer import Designer, Progress, silently
from synth.synthesis.fits import LimitFits, PhaseFits
from synth.synthesis.goal import Goal
from synth.synthesis.limit import Limit, solve_limit
from synth.verification.given import GivenLoop


class FilterDesigner(Designer):
    """Of F, on the `table` of the loop as given or of the loop with a designed `trigger`."""

    def __init__(
        self, given: GivenLoop, table: Table, goal: Goal, seed: int, trigger: Block | None = None
    ) -> None:
        self.table, place = table, AroundElement(given, table, trigger)
        limit = solve_limit(table, goal)
        fits = LimitFits(limit, goal.spec, place.worst_hz(goal.terms))
        super().__init__(place, goal, limit, fits, seed)

    @classmethod
    def of(
        cls,
        given: GivenLoop,
        goal: Goal,
        seed: int,
        progress: Progress = silently,
        trigger: Block | None = None,
    ) -> "FilterDesigner":
        progress("Evaluating the loop", 0.05)
        cases = [one.case.with_trigger(trigger) for one in given.cases]
        table = table_of(cases, goal.spec, goal.terms.harmonics)
        progress("Solving for the limit", 0.35)
        return cls(given, table, goal, seed, trigger)

    def towards(self, goal: Goal) -> "FilterDesigner":
        """The designer that other options would give, without evaluating the loop again."""
        table = self.table.simulated() if goal.terms.harmonics == "simulated" else self.table
        return FilterDesigner(self.place.given, table, goal, self.seed)


class TriggerDesigner(Designer):
    """Of a factor on C_s. Ψ does not apply to it, and it has no convex limit."""

    def __init__(self, given: GivenLoop, goal: Goal, seed: int) -> None:
        goal, place = goal.under(by_psi=False), InTrigger.of(given, goal.terms)
        crossover_hz = given.cases[0].margins.crossover_hz or place.worst_hz(goal.terms)
        super().__init__(place, goal, Limit(), PhaseFits(place.cases[0].band, crossover_hz), seed)
