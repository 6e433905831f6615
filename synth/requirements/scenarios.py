"""The limits on how the true loop follows steps, moves and other signals."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from synth.loop.constraint import Constraint
from synth.loop.scenario import LIMIT_KEYS
from synth.loop.spec import Spec
from synth.requirements.requirement import Requirement, Rule
from synth.simulation.figures import FIGURE_NAMES, scenario_figure
from synth.simulation.scenarios import ScenarioFindings, limits_in, with_step
from synth.verification.checks import Check
from synth.verification.evidence import Evidence, Terms


class ScenarioLimits(Requirement):
    name = "scenarios"
    needs_resets = False

    @property
    def labels(self) -> Mapping[str, str]:
        return FIGURE_NAMES

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        for scenario in evidence.spec.scenarios:
            for found in evidence.findings(scenario) if scenario.limits else ():
                yield from scenario_checks(found)

    def constraints(self, terms: Terms) -> Iterator[Constraint]:
        for scenario in terms.spec.scenarios:
            for figure, limit in scenario.limits.items():
                yield Constraint(self.name, figure, at_most=limit, scenario=scenario)

    def format_value(self, check_name: str, value: float) -> str:
        return scenario_figure(check_name, value)

    def failure(self, missed: Check, where: str) -> str:
        if math.isfinite(missed.achieved):
            return super().failure(missed, where)
        why = "the scenario's finding says why"
        if missed.name == "actuator_peak":
            why += ", unless post has more zeros than poles and needs a lowpass"
        return f"There is no {self.labels[missed.name]}{where}; {why}."

    @staticmethod
    def loosened(spec: Spec, missed: Iterable[Check], factor: float) -> Spec:
        """A copy of `spec` with the limits of these checks multiplied by `factor`."""
        scenarios = {scenario.name: scenario for scenario in spec.scenarios}
        for check in missed:
            scenario = scenarios[check.scenario or ""]
            limit = scenario.limits[check.name]
            looser = replace(limit, value=float(f"{factor * limit.value:.3g}"))
            change: dict[str, Any] = {LIMIT_KEYS[check.name]: looser}
            scenarios[scenario.name] = replace(scenario, **change)
        return replace(spec, scenarios=tuple(scenarios.values()))


class Settles(Rule):
    """The rule that every scenario comes to rest, with or without limits."""

    name, label = "settles", "coming to rest"

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        for scenario in with_step(evidence.spec.scenarios):
            for found in evidence.findings(scenario):
                if found.finding.never_rests:
                    yield Check(self.name, math.inf, math.inf, None, found.plant, scenario.name)

    def format_limit(self, check: Check) -> str:
        return "yes"

    def failure(self, missed: Check, where: str) -> str:
        return (
            f"The loop does not come to rest{where}. No F changes that, since F cancels once the "
            "input is over; the controller itself has to be retuned."
        )


def scenario_checks(found: ScenarioFindings) -> Iterator[Check]:
    """The check of each limit of the scenario, on the plant of these findings."""
    for name, asked in limits_in(found).items():
        achieved = getattr(found, name)
        achieved = math.inf if achieved is None else achieved
        yield Check(name, asked, achieved, None, found.plant, found.name)
