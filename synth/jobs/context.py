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
from synth.linear.block import Block
from synth.loop.loop import Loop
from synth.loop.problem import Problem
from synth.loop.spec import Spec, room_for
from synth.runtime.progress import part
from synth.runtime.threads import lazy
from synth.search.cures import Cures, FilterCures
from synth.search.designer import Design
from synth.search.goal import Goal
from synth.search.limit import Limit
from synth.search.places import FilterDesigner, TriggerDesigner
from synth.search.structures import Structures
from synth.verification.checks import Status
from synth.verification.evidence import Terms
from synth.verification.given import GivenLoop


class DesignContext:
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
        self,
        shape: Shaping,
        structures: Structures,
        asked: Mapping[str, Any],
        *,
        seek_cures: bool = True,
    ) -> Result:
        """`asked` joins the options on record. Cures are sought only if `seek_cures`."""
        shaped = {"filter": self._filter, "trigger": self._trigger, "both": self._both}[shape]
        with part(0.7):
            design, cures = shaped(structures, seek_cures)
        limit = cures.designer.limit if shape == "filter" else Limit()
        asked = {**asked, **self.problem.design, "parameters": structures.parameters}
        problem = replace(
            self.problem, design=asked | ({"shape": shape} if shape != "filter" else {})
        )

        verdict, remarks = design.final_verdict, []
        if not verdict.met:
            remarks = advice.shortfall(design, cures, limit)
            if seek_cures and not design.verdict.met:
                with part(0.25, "Trying cures"):
                    remarks += self._cures(shape, structures, design, cures)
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

    def _filter(self, structures: Structures, seek_cures: bool) -> tuple[Design, Cures]:
        designer = self.filter_designer()
        design, cures = designer.met(structures), FilterCures(designer, structures, None)
        if design is None and seek_cures and designer.limit.infeasible:
            design = cures.closest(None)
        if design is None:
            design = designer.closest(structures)
            cures = (
                FilterCures(designer, structures, design) if cures.fails_in_simulation else cures
            )
            design = (cures.closest(design) if seek_cures else None) or design
        return design, cures

    def _trigger_designer(self) -> TriggerDesigner:
        with part(0.1, "Evaluating the loop"):
            return TriggerDesigner(self.given, self.goal, self.seed)

    def _trigger(self, structures: Structures, seek_cures: bool) -> tuple[Design, Cures]:
        designer, structures = self._trigger_designer(), structures.for_trigger
        design, cures = designer.design(structures), Cures(designer, structures)
        return (cures.closest(design) if seek_cures else None) or design, cures

    def _both(self, structures: Structures, seek_cures: bool) -> tuple[Design, Cures]:
        """The trigger, and then F on the shaped loop; or either alone, if that is no worse."""
        with part(1 / 3):
            trigger_alone = self._trigger(structures, seek_cures)
        with part(1 / 3):
            found = [self._filter(structures, False), trigger_alone]
        if (factor := trigger_alone[0].verdict.evidence.trigger_factor.block).roots.size:
            # A trigger that makes the loop diverge raises this, and is not met alone either.
            with part(1 / 3), suppress(LoopError):
                designer = FilterDesigner.of(self.given, self.goal, self.seed, factor)
                together = designer.design(structures)
                if together.filters.filter.block.roots.size:
                    found.append((together, Cures(designer, structures)))
        design, cures = min(found, key=lambda pair: pair[0].standing(self.goal))
        return design, Cures(cures.designer, cures.structures)

    def _cures(
        self, shape: Shaping, structures: Structures, design: Design, cures: Cures
    ) -> list[str]:
        """The changes with which a new design meets everything. Each is tried as a user would."""
        if advice.is_cured_by_simulation(design, cures):
            return []

        def works(cure: advice.Cure) -> bool:
            options = {**self.problem.design, **cure.options}
            changed = DesignContext(self.problem.loop, cure.spec or self.problem.spec, options)
            with part(0.2):
                return changed._meets(cure.shape or shape, cure.structures or structures)

        proposed = advice.proposed_cures(design, cures)
        if other := self._other_shape(shape, structures):
            proposed.append([other])
        found = (next(filter(works, alternatives), None) for alternatives in proposed)
        return advice.offered([cure for cure in found if cure], design, cures)

    def _meets(self, shape: Shaping, structures: Structures) -> bool:
        """Whether `result` would be met, without the search for the closest design if it is not."""
        design: Design | None
        try:
            if shape == "filter":
                design = self.filter_designer().met(structures)
            elif shape == "trigger":
                design = self._trigger_designer().met(structures.for_trigger)
            else:
                design, _ = self._both(structures, seek_cures=False)
            return design is not None and design.final_verdict.met
        except LoopError:  # as where the loop as given diverges, which only a trigger can mend
            return False

    def _other_shape(self, shape: Shaping, structures: Structures) -> advice.Cure | None:
        """The other place, unless a quick look shows that it is not worth a design."""
        if shape == "trigger":
            return replace(advice.USE_FILTER, structures=structures.low_orders)
        if shape == "both":
            return None
        suspect_hz = self.filter_designer().place.suspect_hz(Block(), self.goal.terms)
        order = structures.for_trigger.choices[0][1]
        hopeless = self._trigger_designer().is_far_from_bound(order, suspect_hz)
        return None if hopeless else advice.USE_TRIGGER
