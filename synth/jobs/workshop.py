"""One problem under one set of options, from which any number of results are made."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from synth.choices import Constraint, Harmonics, Objective
from synth.jobs import advice
from synth.jobs.arguments import as_count, require_choice
from synth.jobs.result import Result, result_of
from synth.model.loop import Loop
from synth.model.room import room_for
from synth.model.spec import Spec
from synth.model.threads import lazy
from synth.records.problem import Problem
from synth.records.status import Status
from synth.synthesis.cures import Cures, FilterCures
from synth.synthesis.designer import Design, Designer, Progress, silently
from synth.synthesis.goal import Goal
from synth.synthesis.ladder import Ladder
from synth.synthesis.places import FilterDesigner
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
        terms = Terms(spec, options["harmonics"], options["constraint"] == "psi", self.room)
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
        ladder: Ladder,
        asked: Mapping[str, Any],
        progress: Progress = silently,
        *,
        thorough: bool = True,
    ) -> Result:
        """`asked` joins the options on record. Unless `thorough`, dear cures are not sought."""
        designer = self.filter_designer(progress)
        cures = FilterCures(designer, ladder)
        design = designer.met(ladder, progress)
        if design is None and thorough and designer.limit.infeasible:
            design = cures.closest(None)
        if design is None:
            design = designer.closest(ladder, progress)
            design = (cures.closest(design) if thorough else None) or design
        asked = {**asked, **self.problem.design, "parameters": ladder.parameters}
        return self._result(design, designer, cures, asked, thorough)

    def _result(
        self,
        design: Design,
        designer: Designer,
        cures: Cures,
        asked: Mapping[str, Any],
        thorough: bool,
    ) -> Result:
        limit, verdict = designer.limit, design.verdict
        problem = replace(self.problem, design=asked)
        status, remarks = Status.MET, []
        if not verdict.met:
            status = Status.INFEASIBLE if limit.infeasible else Status.NOT_MET
            remarks = advice.shortfall(design, designer, cures, thorough=thorough)
        elif design.family == "none":
            remarks = ["No filter needed: the loop meets the bound as it is."]
        elif self.goal.objective == "sigma2" and designer.place.meets_bound_as_it_is(
            self.goal.terms
        ):
            remarks = ["No filter needed for the bound: this one lowers σ₂ further."]
        remarks += advice.about_corners(verdict.evidence.tuned, problem)
        if limit.failed:
            remarks.append(
                "The limit is unknown, since the convex solver failed; the design stands."
            )
        result = result_of(problem, verdict, status, remarks, design.family)
        return replace(result, objective=self.goal.objective, limit=limit.value)
