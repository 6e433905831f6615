"""The driver: search on the table, let the verifier look, and give the table what it missed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from synth.choices import Harmonics
from synth.families.builtin import FAMILIES
from synth.families.family import Family, Room
from synth.harmonics.survey import cheapest_first
from synth.model.block import Block, normalised
from synth.model.case import Case
from synth.synthesis.descent import Candidate
from synth.synthesis.goal import Goal
from synth.synthesis.landscape import BACKOFF, Landscape
from synth.synthesis.limit import solve_limit
from synth.synthesis.search import Search, polished
from synth.synthesis.shape import Parameters
from synth.synthesis.table import Table, table_of
from synth.verification.verdict import BOUNDS, Verdict, judge

Progress = Callable[[str, float], None]
"""Called with what is being done and the share of the work that is finished."""

_MOST_ROUNDS = 8
_AUTO_TOP_ORDER, _HOPELESS_ORDER = 8, 4


@dataclass(frozen=True, eq=False)
class Design:
    """A verified filter.

    If it falls short, `nearest` is the family's nearest approach to the bound within all limits,
    and `met_without_psi` says whether σ₂ itself can be met where Ψ cannot.
    """

    family: str
    filter: Block
    verdict: Verdict
    nearest: Candidate | None = None
    met_without_psi: bool = False


class Designer:
    """One problem and one goal, for any number of families."""

    def __init__(
        self,
        cases: Sequence[Case],
        goal: Goal,
        room: Room,
        harmonics: Harmonics,
        seed: int,
        progress: Progress,
    ) -> None:
        self.cases, self.goal, self.room = tuple(cases), goal, room
        self.harmonics, self.seed = harmonics, seed
        progress("Evaluating the loop", 0.05)
        self.table = table_of(cases, goal.spec, harmonics)
        progress("Solving for the limit", 0.35)
        self.limit = solve_limit(self.table, goal)

    def unfiltered(self, *, only_if_linear: bool = False) -> Design | None:
        """No filter at all, if that meets the specification, or if there are no harmonics."""
        if self.table.peak(Block()) == 0:
            return Design("none", Block(), self._judge(Block(), self.table, self.harmonics))
        if only_if_linear or not self.table.meets_unfiltered(self.goal.spec):
            return None
        verdict = self._judge(Block(), self.table, self.harmonics)
        return Design("none", Block(), verdict) if verdict.met else None

    def simplest(self, order: int | None, progress: Progress) -> Design:
        """A notch if one meets the specification, else free-form of the least order that does."""
        notch, freeform = FAMILIES["notch"], FAMILIES["freeform"]
        ladder = [(notch, 2), *((freeform, rung) for rung in range(1, _AUTO_TOP_ORDER + 1))]
        if order is not None:
            ladder = [(family, order) for family in (notch, freeform) if order in family.orders]
        elif self.limit.infeasible:
            ladder = [(freeform, _HOPELESS_ORDER)]
        search = self._search(self.goal, {})
        for rung, (family, states) in enumerate(ladder[:-1]):
            progress(f"Trying {family.name}, order {states}", 0.5 + 0.4 * rung / len(ladder))
            if self._satisfies(candidate := search.best(family, states)):
                design = self._refined(family, self.goal, candidate)
                if design.verdict.met:
                    return design
        return self.design(*ladder[-1], {}, progress, search)

    def design(
        self,
        family: Family,
        order: int,
        parameters: Parameters,
        progress: Progress,
        search: Search | None = None,
    ) -> Design:
        """The best filter of this family and order, or the closest if none meets the goal."""
        progress(f"Searching {family.name}, order {order}", 0.6)
        search = search or self._search(self.goal, parameters)
        best = search.best(family, order)
        progress("Verifying", 0.8)
        if self.goal.peak_is_bound:
            return replace(self._refined(family, self.goal, best), nearest=best)
        design = self._refined(family, self.goal, best) if best.feasible else None
        if design and design.verdict.met:
            return design

        progress("Looking for the closest design", 0.9)
        approach = replace(self.goal, objective="bound")
        nearest = self._search(approach, parameters).best(family, order)
        if nearest.feasible and not self._satisfies(best):  # the first search missed this basin
            again = polished(search.fine, nearest)
            design = self._refined(family, self.goal, again if self._satisfies(again) else nearest)
        if design is None or any(one.name != "noise_gain" for one in design.verdict.failed):
            design = self._refined(family, approach, nearest)
        if design.verdict.met:
            return design
        without_psi = self._met_without_psi(family, order, parameters)
        return replace(design, nearest=nearest, met_without_psi=without_psi)

    def _search(self, goal: Goal, parameters: Parameters) -> Search:
        return Search(self.table, goal, self.room, self.limit, self.seed, parameters)

    def _satisfies(self, candidate: Candidate) -> bool:
        """Whether it meets everything on the table, the objective's own limit included."""
        noise_max = math.log(self.goal.spec.noise_gain_max)
        return candidate.feasible and (
            self.goal.objective != "noise" or candidate.objective <= noise_max
        )

    def _met_without_psi(self, family: Family, order: int, parameters: Parameters) -> bool:
        if self.goal.constraint != "psi" or all(one.simulator for one in self.table.sources):
            return False
        relaxed = Goal(self.goal.spec, "bound", "sigma2")
        if self.limit.infeasible:
            limit = solve_limit(self.table, replace(relaxed, objective="noise"))
            return limit.value is not None and limit.value <= relaxed.spec.noise_gain_max
        return self._search(relaxed, parameters).best(family, order).feasible

    def _judge(self, filter: Block, table: Table, harmonics: Harmonics) -> Verdict:
        spec, by_psi = self.goal.spec, self.goal.constraint == "psi"
        worst_hz = () if harmonics == "hosidf" else table.worst_simulated_hz(filter, spec)
        return judge(
            self.cases, spec, filter, harmonics, require_psi=by_psi, also_simulate_hz=worst_hz
        )

    def _refined(self, family: Family, goal: Goal, candidate: Candidate) -> Design:
        """Alternate between verifier and optimiser until the table hides nothing that matters."""
        table, backoff = self.table, dict(BACKOFF)
        for harmonics in cheapest_first(self.harmonics):
            for rounds_left in reversed(range(_MOST_ROUNDS)):
                filter = normalised(candidate.filter)
                verdict = self._judge(filter, table, harmonics)
                if not (rounds_left and _surprised(verdict, goal, candidate, table)):
                    break
                table = table.with_rows(verdict.leads)
                _back_off(backoff, verdict, candidate)
                candidate = polished(Landscape(table, goal, self.room, backoff), candidate)
        return Design(family.name, filter, verdict)


def _surprised(verdict: Verdict, goal: Goal, candidate: Candidate, table: Table) -> bool:
    """Whether the verifier found the filter worse than the table did, by enough to matter."""
    if not math.isfinite(verdict.peak.sigma2):
        return False
    for requirement in verdict.failed:
        is_objective = requirement.name == "noise_gain" and goal.objective == "noise"
        promised = candidate.feasible if requirement.name in BOUNDS else candidate.within_limits
        if promised and not is_objective:
            return True
    if goal.objective != "sigma2":
        return False
    expected = table.peak(candidate.filter)
    peaks = (verdict.formula_peak, 1.002), (verdict.simulated_peak, 1.03)
    return any(peak and peak.sigma2 > allowance * expected for peak, allowance in peaks)


def _back_off(backoff: dict[str, float], verdict: Verdict, candidate: Candidate) -> None:
    """Stay further from each limit that the table said was met and was not."""
    for requirement in verdict.failed:
        name = "sigma2_formula" if requirement.name == "psi" else requirement.name
        if name in BOUNDS:
            # The new rows do most of the work here.
            backoff[name] *= 1.6 if candidate.feasible else 1
        elif name == "gain_range_db":
            backoff[name] += 1.2 * (requirement.achieved - requirement.asked) * math.log(10) / 20
        elif name in backoff:
            backoff[name] += 1.2 * math.log(requirement.load)
