"""One problem under one set of options, from which any number of results are made."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from synth.choices import Constraint, Harmonics, Objective, Shaping
from synth.errors import LoopError
from synth.jobs import advice
from synth.jobs.arguments import as_count, require_choice
from synth.jobs.result import Result, result_of
from synth.model.block import Block
from synth.model.loop import Loop
from synth.model.room import room_for
from synth.model.spec import Spec
from synth.model.threads import lazy
from synth.records.problem import Problem
from synth.records.status import Status
from synth.requirements import judge
from synth.synthesis.cures import Cures, FilterCures
from synth.synthesis.designer import Design, Progress, silently
from synth.synthesis.goal import Goal
from synth.synthesis.ladder import Ladder
from synth.synthesis.limit import Limit
from synth.synthesis.places import FilterDesigner, TriggerDesigner
from synth.verification.evidence import Terms
from synth.verification.given import GivenLoop


class Workshop:
    """`options` has minimize, constraint, harmonics and seed, as `design` takes them."""

    def __init__(self, loop: Loop, spec: Spec, options: Mapping[str, Any]) -> None:
        require_choice("minimize", options["minimize"], Objective)
        require_choice("constraint", options["constraint"], Constraint)
        require_choice("harmonics", options["harmonics"], Harmonics)
        self.seed = as_count("seed", options["seed"])
        self.problem = Problem(loop, spec, {**options, "seed": self.seed})
        self.room = room_for(spec, loop.sample_rate)
        by_psi = options["constraint"] == "psi"
        terms = Terms(spec, options["harmonics"], by_psi, self.room, is_final=False)
        self.goal = Goal(terms, options["minimize"])
        self._of_filter: FilterDesigner | None = None

    @lazy
    def given(self) -> GivenLoop:
        return GivenLoop(self.problem.loop, self.problem.spec)

    def filter_designer(self, progress: Progress = silently) -> FilterDesigner:
        if self._of_filter is None:
            self._of_filter = FilterDesigner.of(self.given, self.goal, self.seed, progress)
        return self._of_filter

    def result(
        self,
        shape: Shaping,
        ladder: Ladder,
        asked: Mapping[str, Any],
        progress: Progress = silently,
        *,
        thorough: bool = True,
    ) -> Result:
        """`asked` joins the options on record. Unless `thorough`, dear cures are not sought."""
        shaped = {"filter": self._filter, "trigger": self._trigger, "both": self._both}[shape]
        design, cures = shaped(ladder, progress, thorough)
        limit = cures.designer.limit if shape == "filter" else Limit()
        asked = {**asked, **self.problem.design, "parameters": ladder.parameters}
        problem = replace(
            self.problem, design=asked | ({"shape": shape} if shape != "filter" else {})
        )

        evidence = design.verdict.evidence
        verdict = judge(evidence.under(replace(evidence.terms, is_final=True)))
        remarks = advice.failures(verdict)
        if not design.verdict.met:
            remarks = advice.shortfall(design, remarks, cures, limit, thorough=thorough)
            if (
                thorough
                and not cures.is_by_simulation(design)
                and (other := self._other_shape(shape, ladder))
            ):
                remarks.append(advice.OTHER_SHAPE[other])
        elif verdict.met and design.family == "none":
            remarks = ["No filter needed: the loop meets the bound as it is."]
        elif verdict.met and shape == "filter" and cures.designer.wants_more_than_the_bound:
            remarks = ["No filter needed for the bound: this one lowers σ₂ further."]
        remarks += advice.about_corners(evidence.tuned, problem)
        if limit.failed:
            remarks.append(
                "The limit is unknown, since the convex solver failed; the design stands."
            )
        failed = Status.INFEASIBLE if limit.infeasible else Status.NOT_MET
        status = Status.MET if verdict.met else failed
        result = result_of(problem, verdict, status, remarks, design.family)
        if shape == "both" and result.trigger is None:
            # Only now, since what no F can meet is not thereby infeasible with a trigger.
            limit = self.filter_designer().limit
        return replace(result, objective=self.goal.objective, limit=limit.value)

    def _filter(self, ladder: Ladder, progress: Progress, thorough: bool) -> tuple[Design, Cures]:
        designer = self.filter_designer(progress)
        design, cures = designer.met(ladder, progress), FilterCures(designer, ladder, None)
        if design is None and thorough and designer.limit.infeasible:
            design = cures.closest(None)
        if design is None:
            design = designer.closest(ladder, progress)
            cures = FilterCures(designer, ladder, design) if cures.truth_objects else cures
            design = (cures.closest(design) if thorough else None) or design
        return design, cures

    def _trigger(self, ladder: Ladder, progress: Progress, thorough: bool) -> tuple[Design, Cures]:
        progress("Evaluating the loop", 0.05)
        designer, ladder = TriggerDesigner(self.given, self.goal, self.seed), ladder.for_trigger
        design, cures = designer.design(ladder, progress), Cures(designer, ladder)
        return (cures.closest(design) if thorough else None) or design, cures

    def _both(self, ladder: Ladder, progress: Progress, thorough: bool) -> tuple[Design, Cures]:
        """The trigger, and then F on the shaped loop; or either alone, if that is no worse."""
        trigger_alone = self._trigger(ladder, _part(progress, 0), thorough)
        found = [self._filter(ladder, _part(progress, 1), False), trigger_alone]
        if (factor := trigger_alone[0].verdict.evidence.trigger_factor.block).roots.size:
            last = _part(progress, 2)
            with suppress(LoopError):  # this trigger makes the loop diverge, and is not met alone
                designer = FilterDesigner.of(self.given, self.goal, self.seed, last, factor)
                together = designer.design(ladder, last)
                if together.filters.filter.block.roots.size:
                    found.append((together, Cures(designer, ladder)))
        design, cures = min(found, key=lambda pair: pair[0].standing(self.goal))
        return design, Cures(cures.designer, cures.ladder)

    def _other_shape(self, shape: Shaping, ladder: Ladder) -> Shaping | None:
        """The other place, if the same options would meet the specification there."""
        if shape == "trigger":
            with suppress(LoopError):  # the loop as given diverges, which only a trigger can mend
                return "filter" if self.filter_designer().met(ladder.modest) else None
        if shape != "filter":
            return None
        designer, ladder = TriggerDesigner(self.given, self.goal, self.seed), ladder.for_trigger
        suspect_hz = self.filter_designer().place.suspect_hz(Block(), self.goal.terms)
        hopeless = designer.is_hopeless(ladder.rungs[0][1], suspect_hz)
        return "trigger" if not hopeless and designer.met(ladder) else None


def _part(progress: Progress, number: int) -> Progress:
    """Of the three designs that shape both places."""
    return lambda doing, done: progress(doing, (number + done) / 3)
