"""One problem under one set of options, from which any number of results are made."""

from collections.abc import Mapping
from typing import Any

from synth.choices import Constraint, Harmonics, Objective
from synth.jobs.arguments import as_count, require_choice
from synth.loop.loop import Loop
from synth.loop.problem import Problem
from synth.loop.spec import Spec, room_for
from synth.runtime.progress import part
from synth.runtime.threads import lazy
from synth.search.goal import Goal
from synth.search.places import FilterDesigner, TriggerDesigner
from synth.verification.evidence import Terms
from synth.verification.given import GivenLoop


class DesignContext:
    """The checked options, and the work that designs share.

    `options` has minimize, constraint, harmonics and seed, as `design` takes them.
    """

    def __init__(self, loop: Loop, spec: Spec, options: Mapping[str, Any]) -> None:
        require_choice("minimize", options["minimize"], Objective)
        require_choice("constraint", options["constraint"], Constraint)
        require_choice("harmonics", options["harmonics"], Harmonics)
        self.seed = as_count("seed", options["seed"])
        self.problem = Problem(loop, spec, {**options, "seed": self.seed})
        self.room = room_for(spec, loop.sample_rate)
        by_psi = options["constraint"] == "psi"
        terms = Terms(spec, options["harmonics"], by_psi, self.room)
        self.goal = Goal(terms, options["minimize"])
        self._filter_designer: FilterDesigner | None = None

    @lazy
    def given(self) -> GivenLoop:
        return GivenLoop(self.problem.loop, self.problem.spec)

    def filter_designer(self) -> FilterDesigner:
        if self._filter_designer is None:
            self._filter_designer = FilterDesigner.of(self.given, self.goal, self.seed)
        return self._filter_designer

    def trigger_designer(self) -> TriggerDesigner:
        """A new designer of trigger filters. It is not shared, as it learns from failed designs."""
        with part(0.1, "Evaluating the loop"):
            return TriggerDesigner(self.given, self.goal, self.seed)
