"""What may make a design succeed that fell short. A new design then shows whether it does."""

import math
from dataclasses import replace
from typing import NamedTuple

from synth.linear.block import normalised
from synth.loop.spec import Spec, bound_points
from synth.requirements import REQUIREMENTS, requirement_of
from synth.requirements.estimates.inequalities import bound_scale
from synth.requirements.requirement import Requirement
from synth.requirements.scenarios import ScenarioLimits
from synth.runtime.threads import lazy
from synth.search.designer import Design, Designer
from synth.search.families.builtin import FREEFORM
from synth.search.goal import Goal
from synth.search.multistart import polished
from synth.search.places import FilterDesigner
from synth.search.scorer import Scorer
from synth.search.structures import Structure, Structures
from synth.verification.checks import tightest
from synth.verification.evidence import Evidence

# A limit is in the way where the closest design uses this much of it.
_BINDING = 0.98
# The next search will differ from this one, so a cure goes a little further than was needed.
_SPARE_BOUND, _SPARE_LIMIT, _SPARE_SCENARIO = 1.005, 1.02, 1.05
_HIGHEST_TRIED_ORDER = 6
_TRUE, _NEARLY_MET = "sigma2_simulated", 1.5


class Loosened(NamedTuple):
    """A specification that can be met, and the design that meets it, judged by the original."""

    spec: Spec
    design: Design


class Cures:
    """By other limits, in any place."""

    def __init__(self, designer: Designer, structures: Structures) -> None:
        self.designer, self.goal, self.structures = designer, designer.goal, structures

    def bound_scale(self, design: Design) -> float | None:
        """The factor on the bound that this family and order can meet, if a `Spec` can hold it."""
        nearest, spec = design.nearest, self.goal.spec
        if not (nearest and nearest.within_limits and nearest.bound_excess > 0):
            return None
        scale = bound_scale(spec, math.exp(nearest.bound_excess))
        if design.misses_only_the_bound:
            true = (one.utilisation for one in design.verdict.failed if one.name != "psi")
            scale = max([scale, *true])
        elif self.designer.place.changes_resets:  # the estimates alone are no promise there
            return None
        scale *= _SPARE_BOUND
        return scale if scale * bound_points(spec)[:, 1].max() <= 1 else None

    def looser_limits(self, design: Design) -> dict[Requirement, float]:
        """Each limit that alone stands in the way, and the value at which it does not."""
        names = set(self.designer.limit.binding)
        if not self.designer.limit.infeasible:
            names = {one.name for one in design.verdict.checks if one.utilisation > _BINDING}
        suspects = (one for one in REQUIREMENTS if one.name in names and one.loosest)
        return {one: value for one in suspects if (value := self._needed(one))}

    def _needed(self, requirement: Requirement) -> float | None:
        designer, structures = self.designer, self.structures.low_orders
        lifted = self.goal.under(spec=requirement.lifted(self.goal.spec))
        goal = replace(lifted, objective=requirement.name)
        best = designer.satisfying(goal, structures.choices[-1], structures.parameters)
        if not best:
            return None
        filters = designer.place.filters(normalised(best.block))
        checks = requirement.measure(Evidence.of(designer.place.given, filters, goal.terms))
        needed = _SPARE_LIMIT * max(check.achieved for check in checks)
        return needed if needed < requirement.limit(goal.spec) else None

    @lazy
    def nearest_scenarios(self) -> Loosened | None:
        """The least common factor on the scenarios' limits with which all else is met.

        Settling time is not continuous, so the factor is found by halving its range.
        """
        designer, goal, held = self.designer, self.goal, self.structures.parameters
        structure, limits, place = (
            self.structures.low_orders.choices[-1],
            ScenarioLimits(),
            designer.place,
        )
        free = replace(goal, waived=(limits.name,))
        if not (
            limits.needs_simulation(goal.spec)
            and (start := designer.satisfying(free, structure, held))
        ):
            return None
        evidence = Evidence.of(place.given, place.filters(start.block), goal.terms)
        missed = [
            check
            for check in tightest(limits.measure_candidate(evidence, goal.reserve))
            if not check.met
        ]
        low, high = (
            1.0,
            _SPARE_SCENARIO * max((check.utilisation for check in missed), default=math.inf),
        )
        if math.isinf(high):
            return None

        def at(factor: float) -> Goal:
            return goal.under(spec=limits.loosened(goal.spec, missed, factor))

        starts = [start, designer.best(replace(goal, objective=limits.name), structure, held)]
        while high / low > _SPARE_SCENARIO:
            middle = math.sqrt(low * high)
            scorer = Scorer(place, replace(at(middle), objective=limits.name))
            found = min((polished(scorer, one) for one in starts), key=lambda one: one.rank)
            low, high, starts = (low, middle, [found]) if found.feasible else (middle, high, starts)
        looser = at(high * _SPARE_SCENARIO)
        design = designer.refined(
            structure[0].name, looser, polished(Scorer(place, looser), starts[0])
        )
        if not design.verdict.met:
            return None
        return Loosened(looser.spec, design.under(goal))

    def closest(self, closest: Design | None) -> Design | None:
        """A better one than `closest`, the nearest approach to the bound, where there is any."""
        missed = closest.verdict.failed if closest else []
        if closest and any(check.scenario for check in missed) and self.nearest_scenarios:
            return self.nearest_scenarios.design
        return None

    @lazy
    def design_by_simulation(self) -> Design | None:
        """The design that is met if only the simulated σ₂ counts, where that makes a difference."""
        return None

    @lazy
    def is_met_without_psi(self) -> bool:
        """Whether σ₂ itself can be met where Ψ cannot."""
        return False

    def freer_structure(self) -> Structure | None:
        """The least free-form order that will do, where the user asked for something narrower."""
        family, order = self.structures.choices[-1]
        if self.designer.limit.infeasible or (
            self.structures.is_automatic and len(self.structures.choices) > 2
        ):
            return None
        for states in range(order + 1 if family is FREEFORM else 1, _HIGHEST_TRIED_ORDER + 1):
            if self.designer.satisfying(self.goal, (FREEFORM, states), {}):
                return FREEFORM, states
        return None


class FilterCures(Cures):
    """And by other forms of the bound, which only F has."""

    designer: FilterDesigner

    def __init__(
        self, designer: FilterDesigner, structures: Structures, closest: Design | None
    ) -> None:
        """Without the `closest` design, the formula's part is judged from the unfiltered loop."""
        super().__init__(designer, structures)
        limit, loads = designer.limit, designer.table.utilisations(designer.goal.spec)
        true_checks = [c for c in closest.verdict.checks if c.name == _TRUE] if closest else []
        is_near = any(check.utilisation < _NEARLY_MET for check in true_checks)
        formula_is_worse = loads.get("sigma2_formula", 0) > loads.get(_TRUE, 0)
        # Searching under another bound is dear, and futile where the true loop is what objects.
        is_proven = limit.infeasible and not limit.formula_binds
        self.fails_in_simulation = is_proven or not (formula_is_worse or is_near)

    @lazy
    def _by_simulation(self) -> FilterDesigner | None:
        is_simulated = any(source.simulator for source in self.designer.table.sources)
        if self.goal.terms.harmonics != "both" or not is_simulated or self.fails_in_simulation:
            return None
        return self.designer.towards(self.goal.under(harmonics="simulated"))

    @lazy
    def design_by_simulation(self) -> Design | None:
        found = self._by_simulation and self._by_simulation.met(self.structures)
        return found.under(self.goal) if found else None

    @lazy
    def is_met_without_psi(self) -> bool:
        has_formula = any(not source.simulator for source in self.designer.table.sources)
        if not (self.goal.terms.by_psi and has_formula) or self.fails_in_simulation:
            return False
        if self.designer.table.is_out_of_range(self.goal.spec):
            return False
        designer, structures = (
            self.designer.towards(self.goal.under(by_psi=False)),
            self.structures.low_orders,
        )
        return not designer.limit.infeasible and any(
            designer.satisfying(designer.goal, structure, structures.parameters)
            for structure in structures.choices
        )

    def closest(self, closest: Design | None) -> Design | None:
        """Where only the formula objects, the design that is right on the machine is closest."""
        misses_bound = closest is None or any(
            requirement_of(check.name).name == "bound" for check in closest.verdict.failed
        )
        true = self.design_by_simulation if misses_bound and not self.is_met_without_psi else None
        return true or super().closest(closest)
