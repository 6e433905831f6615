"""The limits on how the true loop follows steps, moves and other signals."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from synth.loop.scenario import LIMIT_KEYS, Scenario
from synth.loop.spec import Spec
from synth.requirements.estimates.evaluation import RowSource, stacked
from synth.requirements.estimates.place import Reserve, Scoring
from synth.requirements.estimates.scenario_rows import ScenarioRows
from synth.requirements.requirement import OVERCORRECTION, Requirement
from synth.simulation.figures import Figures, scenario_figure
from synth.simulation.outcome import CannotSimulate, Outcome
from synth.simulation.scenarios import ScenarioFindings, with_step
from synth.verification.checks import Check
from synth.verification.evidence import Evidence

# At the optimum a lobe touches the settling band. This share of the band allows for a finer step.
_SETTLING_BACKOFF, _OTHER_BACKOFF = 0.03, 0.004
# Settling jumps by a whole lobe, so its miss does not show how far the lobe left the band.
_SETTLING_GROWTH = 2.0


class ScenarioLimits(Requirement):
    """The limits on the scenarios' figures. They are not convex: the reset instants depend on F."""

    name = "scenarios"
    soft = True

    @property
    def labels(self) -> Mapping[str, str]:
        return {
            "settling_time": "settling time",
            "overshoot": "overshoot",
            "peak_error": "peak error",
            "rms_error": "RMS error",
            "actuator_peak": "actuator peak",
        }

    def needs_simulation(self, spec: Spec) -> bool:
        return any(scenario.limits for scenario in spec.scenarios)

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        for found in _runs_with_limits(evidence):
            yield from _checks(found)

    def measure_candidate(self, evidence: Evidence, reserve: Reserve) -> Iterator[Check]:
        for found in _runs_with_limits(evidence):
            if not _fails_as_given(found.given):
                yield from _checks(found)

    def rows(self, scoring: Scoring) -> RowSource | None:
        place, backoff, angle_per_sample = (
            scoring.place,
            scoring.backoff,
            scoring.reserve.angle_per_sample,
        )
        sources = []
        for scenario in scoring.terms.spec.scenarios:
            if not scenario.limits:
                continue
            runs = list(zip(place.given.cases, place.given.findings(scenario), strict=True))
            if scoring.coarse:  # the first plant, and the one that is nearest to instability
                least_robust = max(runs, key=lambda run: run[0].margins.sensitivity_peak)
                runs = [run for run in runs if run is runs[0] or run is least_robust]
            for given, found in runs:
                asked = _limits(scenario, found.given).items()
                limits = {name: limit for name, limit in asked if 0 <= limit < math.inf}
                if limits and not _fails_as_given(found.given):
                    with suppress(CannotSimulate):  # the verifier still judges it
                        sources.append(
                            ScenarioRows(
                                place, given.case, scenario, limits, backoff, angle_per_sample
                            )
                        )
        if not sources:
            return None
        return lambda evaluation: stacked([rows(evaluation) for rows in sources])

    def first_backoff(self) -> dict[str, float]:
        return dict.fromkeys(self.labels, _OTHER_BACKOFF) | {"settling_time": _SETTLING_BACKOFF}

    def back_off(self, backoff: dict[str, float], missed: Check) -> None:
        if missed.name == "settling_time":
            backoff[missed.name] *= _SETTLING_GROWTH
        else:  # twice, since half of a back-off is slack
            backoff[missed.name] += 2 * OVERCORRECTION * math.log(min(missed.utilisation, 2))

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


class Settles(Requirement):
    """The rule that every scenario comes to rest, with or without limits. Listed if it fails."""

    name, label = "settles", "coming to rest"

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        for scenario in with_step(evidence.spec.scenarios):
            for found in evidence.findings(scenario):
                if found.finding.never_rests:
                    yield Check(self.name, math.inf, math.inf, None, found.plant, scenario.name)

    def measure_candidate(self, evidence: Evidence, reserve: Reserve) -> Iterable[Check]:
        return ()

    def format_value(self, check_name: str, value: float) -> str:
        return "–"

    def failure(self, missed: Check, where: str) -> str:
        return (
            f"The loop does not come to rest{where}. No F changes that, since F cancels once the "
            "input is over; the controller itself has to be retuned."
        )


def _runs_with_limits(evidence: Evidence) -> Iterator[ScenarioFindings]:
    for scenario in evidence.spec.scenarios:
        if scenario.limits:
            yield from evidence.findings(scenario)


def _checks(found: ScenarioFindings) -> Iterator[Check]:
    for name, asked in _limits(found.scenario, found.given).items():
        achieved = getattr(found, name)
        achieved = math.inf if achieved is None else achieved
        yield Check(name, asked, achieved, None, found.plant, found.name)


def _limits(scenario: Scenario, given: Figures) -> dict[str, float]:
    figures = {name: getattr(given, name) for name in scenario.limits}
    return {
        name: limit.against(math.inf if figures[name] is None else figures[name])
        for name, limit in scenario.limits.items()
    }


def _fails_as_given(given: Figures) -> bool:
    """Whether the loop as given cannot be run or does not settle. No search can change that."""
    return given.finding.bad or given.finding is Outcome.NOT_RUN
