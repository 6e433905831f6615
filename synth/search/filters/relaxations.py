"""How far to relax a failed problem, by the estimates: a looser limit, or a higher order."""

import math
from dataclasses import replace
from typing import NamedTuple

from synth.estimators.filters.inequalities import bound_scale
from synth.estimators.filters.scenarios import checks_with_margin
from synth.families.builtin import FREEFORM
from synth.loop.spec import Spec, bound_points
from synth.optimisers.slsqp import polished
from synth.requirements import REQUIREMENTS, requirement_of
from synth.requirements.requirement import Requirement
from synth.requirements.scenarios import ScenarioLimits
from synth.runtime.threads import lazy
from synth.search.filters.designer import Designer, misses_only_the_bound
from synth.search.filters.goal import Goal, block_of
from synth.search.filters.places import FilterDesigner
from synth.search.filters.structures import Structure, Structures
from synth.search.refine import Design
from synth.verification.checks import tightest

# A limit counts as binding where the closest design uses this share of it.
BINDING = 0.98
# The next search will differ from this one, so a cure goes a little further than was needed.
_BOUND_MARGIN, _LIMIT_MARGIN, _SCENARIO_MARGIN = 1.005, 1.02, 1.05
_HIGHEST_TRIED_ORDER = 6
_NEARLY_MET = 1.5  # the utilisation of the bound in simulation
_SIMULATED = "sigma2_simulated"


class Loosened(NamedTuple):
    """A specification that can be met, and the design that meets it, judged by the original."""

    spec: Spec
    design: Design


class Relaxations:
    """The relaxations that apply in any place: looser limits, or a family with more freedom."""

    def __init__(self, designer: Designer, structures: Structures) -> None:
        self.designer, self.goal, self.structures = designer, designer.goal, structures

    def bound_scale(self, design: Design) -> float | None:
        """The factor on the bound that this family and order can meet, if a `Spec` can hold it."""
        nearest, spec = design.nearest, self.goal.spec
        if not (nearest and nearest.meets_hard_constraints and nearest.soft_excess > 0):
            return None
        scale = bound_scale(spec, math.exp(nearest.soft_excess))
        if misses_only_the_bound(design):
            misses = (check.utilisation for check in design.verdict.failed if check.name != "psi")
            scale = max([scale, *misses])
        elif self.designer.place.changes_resets:  # the estimates alone are not reliable there
            return None
        scale *= _BOUND_MARGIN
        return scale if scale * bound_points(spec)[:, 1].max() <= 1 else None

    def looser_limits(self, design: Design) -> dict[Requirement, float]:
        """Each limit that alone prevents a design, and the value that would allow one."""
        names = set(self.designer.limit.binding)
        if not self.designer.limit.infeasible:
            names = {check.name for check in design.verdict.checks if check.utilisation > BINDING}
        binding = (req for req in REQUIREMENTS if req.name in names and req.loosest)
        return {req: value for req in binding if (value := self._needed_limit(req))}

    def _needed_limit(self, requirement: Requirement) -> float | None:
        designer, structures = self.designer, self.structures.low_orders
        lifted = requirement.with_limit(self.goal.spec, requirement.loosest or 0)
        goal = replace(self.goal.under(spec=lifted), objective=requirement.name)
        best = designer.feasible_best(goal, structures.choices[-1], structures.parameters)
        if not best:
            return None
        checks = requirement.measure(designer.place.evidence(block_of(best), goal.terms))
        needed = _LIMIT_MARGIN * max(check.achieved for check in checks)
        return needed if needed < requirement.limit(goal.spec) else None

    @lazy
    def nearest_scenarios(self) -> Loosened | None:
        """The least common factor on the scenarios' limits with which all else is met.

        Settling time is not continuous, so the factor is found by bisection.
        """
        designer, goal, held = self.designer, self.goal, self.structures.parameters
        structure = self.structures.low_orders.choices[-1]
        limits = ScenarioLimits()
        place = designer.place
        if not (scenarios := [scenario for scenario in goal.spec.scenarios if scenario.limits]):
            return None
        start = designer.feasible_best(goal.smooth, structure, held)
        if not start:
            return None
        evidence = place.evidence(block_of(start), goal.terms)
        checks = tightest(checks_with_margin(evidence, scenarios, goal.reserve))
        missed = [check for check in checks if not check.met]
        low = 1.0
        high = _SCENARIO_MARGIN * max((check.utilisation for check in missed), default=math.inf)
        if math.isinf(high):
            return None

        def loosened_by(factor: float) -> Goal:
            return goal.under(spec=limits.loosened(goal.spec, missed, factor))

        starts = [start, designer.best(replace(goal, objective=limits.name), structure, held)]
        while high / low > _SCENARIO_MARGIN:
            middle = math.sqrt(low * high)
            estimator = replace(loosened_by(middle), objective=limits.name).estimator(place)
            found = min((polished(estimator, start) for start in starts), key=lambda run: run.rank)
            if found.feasible:
                high = middle
                starts = [found]
            else:
                low = middle
        looser = loosened_by(high * _SCENARIO_MARGIN)
        candidate = polished(looser.estimator(place), starts[0])
        design = designer.refined(structure[0], looser, candidate)
        if not design.verdict.met:
            return None
        return Loosened(looser.spec, goal.rechecked(design))

    def closest(self, closest: Design | None) -> Design | None:
        """A better design to offer than `closest`, the nearest approach to the bound, or None."""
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

    def structure_with_more_freedom(self) -> Structure | None:
        """The lowest free-form order that meets the goal, if the user chose less freedom."""
        family, order = self.structures.choices[-1]
        if self.designer.reads_parameters(self.structures):
            return None
        if self.designer.limit.infeasible or (
            self.structures.is_automatic and len(self.structures.choices) > 2
        ):
            return None
        for states in range(order + 1 if family is FREEFORM else 1, _HIGHEST_TRIED_ORDER + 1):
            if self.designer.feasible_best(self.goal, (FREEFORM, states), {}):
                return FREEFORM, states
        return None


class FilterRelaxations(Relaxations):
    """The relaxations for F, which also include other forms of the bound."""

    designer: FilterDesigner

    def __init__(
        self, designer: FilterDesigner, structures: Structures, closest: Design | None
    ) -> None:
        """Decide if the bound also fails in simulation; from the table if `closest` is None."""
        super().__init__(designer, structures)
        utilisations = designer.table.utilisations(designer.goal.spec)
        checks = closest.verdict.checks if closest else ()
        simulated = (check for check in checks if check.name == _SIMULATED)
        is_near = any(check.utilisation < _NEARLY_MET for check in simulated)
        formula_is_worse = utilisations.get("sigma2_formula", 0) > utilisations.get(_SIMULATED, 0)
        # Searching under another bound is slow, and useless if the bound fails in simulation.
        is_proven = designer.limit.infeasible and not designer.limit.formula_binds
        self.fails_in_simulation = is_proven or not (formula_is_worse or is_near)

    @lazy
    def _simulation_designer(self) -> FilterDesigner | None:
        is_simulated = any(source.simulator for source in self.designer.table.sources)
        if self.goal.terms.harmonics != "both" or not is_simulated or self.fails_in_simulation:
            return None
        return self.designer.with_goal(self.goal.under(harmonics="simulated"))

    @lazy
    def design_by_simulation(self) -> Design | None:
        designer = self._simulation_designer
        found = designer.first_met(self.structures, in_draws=False) if designer else None
        return self.goal.rechecked(found) if found else None

    @lazy
    def is_met_without_psi(self) -> bool:
        has_formula = any(not source.simulator for source in self.designer.table.sources)
        if not (self.goal.terms.by_psi and has_formula) or self.fails_in_simulation:
            return False
        if self.designer.table.is_out_of_range(self.goal.spec):
            return False
        designer = self.designer.with_goal(self.goal.under(by_psi=False))
        structures = self.structures.low_orders
        return not designer.limit.infeasible and any(
            designer.feasible_best(designer.goal, structure, structures.parameters)
            for structure in structures.choices
        )

    def closest(self, closest: Design | None) -> Design | None:
        """A better design to offer. If only the formula fails, the one that passes simulation."""
        misses_bound = closest is None or any(
            requirement_of(check.name).name == "bound" for check in closest.verdict.failed
        )
        if misses_bound and not self.is_met_without_psi and self.design_by_simulation:
            return self.design_by_simulation
        return super().closest(closest)
