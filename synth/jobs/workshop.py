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
from synth.model.progress import part
from synth.model.room import room_for
from synth.model.spec import Spec
from synth.model.threads import lazy
from synth.records.problem import Problem
from synth.records.status import Status
from synth.synthesis.cures import Cures, FilterCures
from synth.synthesis.designer import Design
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

    def filter_designer(self) -> FilterDesigner:
        if self._of_filter is None:
            self._of_filter = FilterDesigner.of(self.given, self.goal, self.seed)
        return self._of_filter

    def result(
        self, shape: Shaping, ladder: Ladder, asked: Mapping[str, Any], *, thorough: bool = True
    ) -> Result:
        """`asked` joins the options on record. Cures are sought only if `thorough`."""
        shaped = {"filter": self._filter, "trigger": self._trigger, "both": self._both}[shape]
        with part(0.7):
            design, cures = shaped(ladder, thorough)
        limit = cures.designer.limit if shape == "filter" else Limit()
        asked = {**asked, **self.problem.design, "parameters": ladder.parameters}
        problem = replace(
            self.problem, design=asked | ({"shape": shape} if shape != "filter" else {})
        )

        verdict, remarks = design.final_verdict, []
        if not verdict.met:
            remarks = advice.shortfall(design, cures, limit)
            if thorough and not design.verdict.met:
                with part(0.25, "Trying cures"):
                    remarks += self._cures(shape, ladder, design, cures)
        elif design.family == "none":
            remarks = ["No filter needed: the loop meets the bound as it is."]
        elif shape == "filter" and cures.designer.wants_more_than_the_bound:
            remarks = ["No filter needed for the bound: this one lowers σ₂ further."]
        remarks += advice.about_corners(verdict.evidence.tuned, problem)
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

    def _filter(self, ladder: Ladder, thorough: bool) -> tuple[Design, Cures]:
        designer = self.filter_designer()
        design, cures = designer.met(ladder), FilterCures(designer, ladder, None)
        if design is None and thorough and designer.limit.infeasible:
            design = cures.closest(None)
        if design is None:
            design = designer.closest(ladder)
            cures = FilterCures(designer, ladder, design) if cures.truth_objects else cures
            design = (cures.closest(design) if thorough else None) or design
        return design, cures

    def _trigger_designer(self) -> TriggerDesigner:
        with part(0.1, "Evaluating the loop"):
            return TriggerDesigner(self.given, self.goal, self.seed)

    def _trigger(self, ladder: Ladder, thorough: bool) -> tuple[Design, Cures]:
        designer, ladder = self._trigger_designer(), ladder.for_trigger
        design, cures = designer.design(ladder), Cures(designer, ladder)
        return (cures.closest(design) if thorough else None) or design, cures

    def _both(self, ladder: Ladder, thorough: bool) -> tuple[Design, Cures]:
        """The trigger, and then F on the shaped loop; or either alone, if that is no worse."""
        with part(1 / 3):
            trigger_alone = self._trigger(ladder, thorough)
        with part(1 / 3):
            found = [self._filter(ladder, False), trigger_alone]
        if (factor := trigger_alone[0].verdict.evidence.trigger_factor.block).roots.size:
            # A trigger that makes the loop diverge raises this, and is not met alone either.
            with part(1 / 3), suppress(LoopError):
                designer = FilterDesigner.of(self.given, self.goal, self.seed, factor)
                together = designer.design(ladder)
                if together.filters.filter.block.roots.size:
                    found.append((together, Cures(designer, ladder)))
        design, cures = min(found, key=lambda pair: pair[0].standing(self.goal))
        return design, Cures(cures.designer, cures.ladder)

    def _cures(self, shape: Shaping, ladder: Ladder, design: Design, cures: Cures) -> list[str]:
        """The changes with which a new design meets everything. Each is tried as a user would."""
        if advice.is_cured_by_simulation(design, cures):
            return []

        def works(cure: advice.Cure) -> bool:
            options = {**self.problem.design, **cure.options}
            changed = Workshop(self.problem.loop, cure.spec or self.problem.spec, options)
            with part(0.2):
                return changed._meets(cure.shape or shape, cure.ladder or ladder)

        proposed = advice.proposed_cures(design, cures)
        if other := self._other_shape(shape, ladder):
            proposed.append([other])
        found = (next(filter(works, alternatives), None) for alternatives in proposed)
        return advice.offered([cure for cure in found if cure], design, cures)

    def _meets(self, shape: Shaping, ladder: Ladder) -> bool:
        """Whether `result` would be met, without the search for the closest design if it is not."""
        design: Design | None
        try:
            if shape == "filter":
                design = self.filter_designer().met(ladder)
            elif shape == "trigger":
                design = self._trigger_designer().met(ladder.for_trigger)
            else:
                design, _ = self._both(ladder, thorough=False)
            return design is not None and design.final_verdict.met
        except LoopError:  # as where the loop as given diverges, which only a trigger can mend
            return False

    def _other_shape(self, shape: Shaping, ladder: Ladder) -> advice.Cure | None:
        """The other place, unless a quick look shows that it is not worth a design."""
        if shape == "trigger":
            return replace(advice.USE_FILTER, ladder=ladder.modest)
        if shape == "both":
            return None
        suspect_hz = self.filter_designer().place.suspect_hz(Block(), self.goal.terms)
        order = ladder.for_trigger.rungs[0][1]
        hopeless = self._trigger_designer().is_hopeless(order, suspect_hz)
        return None if hopeless else advice.USE_TRIGGER
