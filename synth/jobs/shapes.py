"""Which designers a design uses, with one class for each value of `shape`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from synth.choices import BoundForm, Harmonics, Shaping
from synth.errors import LoopError
from synth.jobs import advice
from synth.jobs.arguments import (
    as_constraints,
    as_count,
    as_objective,
    require_choice,
    with_constraints,
)
from synth.jobs.cures import Cure
from synth.linear.block import Block
from synth.loop.loop import Loop
from synth.loop.problem import Problem
from synth.loop.spec import Spec, room_for
from synth.results.optimum import Optimum
from synth.runtime.progress import progress_share
from synth.runtime.threads import lazy
from synth.search.filters.goal import Goal
from synth.search.filters.limit import Limit
from synth.search.filters.places import FilterDesigner, TriggerDesigner
from synth.search.filters.relaxations import FilterRelaxations, Relaxations
from synth.search.filters.structures import Structures
from synth.search.refine import Design
from synth.verification.checks import Status
from synth.verification.evidence import Terms
from synth.verification.given import GivenLoop


class DesignContext:
    """The checked options, and the work that designs share.

    `options` has minimize, constraint, harmonics, seed and any subject_to, as `design` takes them.
    """

    def __init__(self, loop: Loop, spec: Spec, options: Mapping[str, Any]) -> None:
        objective, function = as_objective(options["minimize"])
        subject_to = as_constraints(options.get("subject_to"))
        require_choice("constraint", options["constraint"], BoundForm)
        require_choice("harmonics", options["harmonics"], Harmonics)
        self.seed = as_count("seed", options["seed"])
        self.problem = Problem(
            loop, spec, with_constraints({**options, "seed": self.seed}, subject_to)
        )
        self.room = room_for(spec, loop.sample_rate)
        by_psi = options["constraint"] == "psi"
        terms = Terms(spec, options["harmonics"], by_psi, self.room, subject_to=subject_to)
        self.goal = Goal(terms, objective, function=function)

    @lazy
    def given(self) -> GivenLoop:
        return GivenLoop(self.problem.loop, self.problem.spec)

    @lazy
    def filter_designer(self) -> FilterDesigner:
        return FilterDesigner.of(self.given, self.goal, self.seed)

    @property
    def optimum(self) -> Optimum:
        """The best F of any order. Empty if unknown, as it is for an objective of the user's."""
        return Optimum() if self.goal.function else optimum_of(self.filter_designer.limit)

    def trigger_designer(self) -> TriggerDesigner:
        """A new designer of trigger filters. It is not shared, as it learns from failed designs."""
        with progress_share(0.1, "Evaluating the loop"):
            return TriggerDesigner(self.given, self.goal, self.seed)


def optimum_of(limit: Limit) -> Optimum:
    """The value and the curve of the convex limit, if it has a value."""
    if limit.value is None or limit.hz is None or limit.gain is None:
        return Optimum()
    status = Status.INFEASIBLE if limit.infeasible else Status.MET
    return Optimum(limit.hz, limit.gain, limit.value, status)


@dataclass(frozen=True, eq=False)
class Shape(ABC):
    """A design task: the problem in `context`, and the families and orders to try."""

    context: DesignContext
    structures: Structures
    recorded_options: ClassVar[Mapping[str, str]] = {}

    @abstractmethod
    def design(self, seek_cures: bool) -> tuple[Design, Relaxations]:
        """The design that is met or else the closest, and the search for what would cure it."""

    @abstractmethod
    def met_design(self, in_draws: bool) -> Design | None:
        """The result of `design` if that is met. The search for the closest may be skipped.

        Without `in_draws`, the search for one that holds in the standard draws may be too.
        """

    def other_shape(self) -> Cure | None:
        """The change to another shape, if that is worth trying."""
        return None

    @property
    def limit(self) -> Limit:
        """The convex limit, which can show that no design of this shape is met."""
        return Limit()

    def best_possible(self, design: Design) -> Optimum:
        """The least value of the objective that any design like this one can have, if known."""
        return Optimum()

    def advice_if_met(self, design: Design) -> list[str]:
        return [advice.NO_FILTER_NEEDED] if design.family == "none" else []

    def is_met_after(self, cure: Cure) -> bool:
        """Whether a new design meets the specification after the user makes this change."""
        problem = self.context.problem
        options = {**problem.design, **cure.options}
        context = DesignContext(cure.loop or problem.loop, cure.spec or problem.spec, options)
        shape = SHAPES[cure.shape] if cure.shape else type(self)
        # A design for the draws falls back on the nominal one, so that one decides if it is met.
        changed = shape(context, cure.structures or self.structures)
        design = changed.met_design(cure.must_hold_in_draws)
        return design is not None and cure.is_confirmed_by(design.final_verdict)


class FilterShape(Shape):
    """F before the reset element, and F⁻¹ after it."""

    def design(self, seek_cures: bool) -> tuple[Design, Relaxations]:
        designer = self.context.filter_designer
        design = designer.first_met(self.structures)
        relaxations = FilterRelaxations(designer, self.structures, None)
        if design is None and seek_cures and designer.limit.infeasible:
            design = relaxations.closest(None)
        if design is None:
            design = designer.closest(self.structures)
            if relaxations.fails_in_simulation:  # the closest design may show otherwise
                relaxations = FilterRelaxations(designer, self.structures, design)
            if seek_cures:
                design = relaxations.closest(design) or design
        return design, relaxations

    def met_design(self, in_draws: bool) -> Design | None:
        return self.context.filter_designer.first_met(self.structures, in_draws=in_draws)

    def other_shape(self) -> Cure | None:
        place, terms = self.context.filter_designer.place, self.context.goal.terms
        likely_peak_hz = place.likely_peak_hz(Block(), terms)
        _, order = self.structures.for_trigger.choices[0]
        is_far = self.context.trigger_designer().is_far_from_bound(order, likely_peak_hz)
        return None if is_far else advice.USE_TRIGGER

    @property
    def limit(self) -> Limit:
        return self.context.filter_designer.limit

    def best_possible(self, design: Design) -> Optimum:
        return self.context.optimum

    def advice_if_met(self, design: Design) -> list[str]:
        goal, place = self.context.goal, self.context.filter_designer.place
        lowers_sigma2 = design.family != "none" and goal.objective == "sigma2"
        if lowers_sigma2 and place.meets_bound_unfiltered(goal.spec, goal.reserve):
            return [advice.FILTER_NOT_NEEDED_FOR_BOUND]
        return super().advice_if_met(design)


class TriggerShape(Shape):
    """A factor on the trigger filter."""

    recorded_options: ClassVar = {"shape": "trigger"}

    def design(self, seek_cures: bool) -> tuple[Design, Relaxations]:
        designer, structures = self.context.trigger_designer(), self.structures.for_trigger
        design, relaxations = designer.design(structures), Relaxations(designer, structures)
        if seek_cures:
            design = relaxations.closest(design) or design
        return design, relaxations

    def met_design(self, in_draws: bool) -> Design | None:
        designer = self.context.trigger_designer()
        return designer.first_met(self.structures.for_trigger, in_draws=in_draws)

    def other_shape(self) -> Cure | None:
        return replace(advice.USE_FILTER, structures=self.structures.low_orders)


class BothShapes(Shape):
    """The trigger, and then F on the loop with it; or either alone, if that is no worse."""

    recorded_options: ClassVar = {"shape": "both"}

    def design(self, seek_cures: bool) -> tuple[Design, Relaxations]:
        context, structures = self.context, self.structures
        with progress_share(1 / 3):
            trigger_alone = TriggerShape(context, structures).design(seek_cures)
        with progress_share(1 / 3):
            found = [FilterShape(context, structures).design(seek_cures=False), trigger_alone]
        factor = trigger_alone[0].verdict.evidence.trigger_factor.block
        if factor.roots.size:
            # A trigger that makes the loop diverge raises this, and is not met alone either.
            with progress_share(1 / 3), suppress(LoopError):
                parameters = trigger_alone[0].filters.parameters
                designer = FilterDesigner.of(
                    context.given, context.goal, context.seed, factor, parameters
                )
                together = designer.design(structures)
                if together.filters.filter.block.roots.size:
                    found.append((together, Relaxations(designer, structures)))
        design, relaxations = min(found, key=lambda pair: pair[0].rank)
        return design, Relaxations(relaxations.designer, relaxations.structures)

    def met_design(self, in_draws: bool) -> Design | None:
        return self.design(seek_cures=False)[0]

    def best_possible(self, design: Design) -> Optimum:
        return Optimum() if design.filters.trigger else self.context.optimum


SHAPES: dict[Shaping, type[Shape]] = {
    "filter": FilterShape,
    "trigger": TriggerShape,
    "both": BothShapes,
}
