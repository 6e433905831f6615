"""The limits on how the true loop follows steps, moves and other signals."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from synth.loop.scenario import LIMIT_KEYS, Scenario
from synth.loop.spec import Spec
from synth.requirements.estimates.evaluation import RowSource, stacked
from synth.requirements.estimates.place import Reserve, Scoring
from synth.requirements.estimates.tuning.estimate import Row
from synth.requirements.estimates.tuning.model import CaseModel
from synth.requirements.estimates.tuning.scenarios import LEAST_OVERSHOOT, TAIL, scenario_estimate
from synth.requirements.requirement import OVERCORRECTION, Requirement
from synth.requirements.scenario_search import (
    can_be_searched_on,
    checks_in_draws,
    coarse_rows,
    draws_to_hold,
    fine_rows,
    needs_batches,
)
from synth.runtime.threads import parallel_map
from synth.simulation.figures import FIGURE_NAMES, scenario_figure
from synth.simulation.scenario_runs import ScenarioRuns
from synth.simulation.scenarios import ScenarioFindings, limits_in, with_step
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
    needs_resets = False

    @property
    def labels(self) -> Mapping[str, str]:
        return FIGURE_NAMES

    def needs_simulation(self, spec: Spec) -> bool:
        return any(scenario.limits for scenario in spec.scenarios)

    def needs_batches(self, scoring: Scoring) -> bool:
        scenarios = _with_limits(scoring.terms.spec)
        on_first_plant = (scoring.place.given.runs(each)[0] for each in scenarios)
        return any(needs_batches(scoring, runs) for runs in on_first_plant)

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        for scenario in _with_limits(evidence.spec):
            for found in evidence.findings(scenario):
                yield from _checks(found)

    def measure_candidate(self, evidence: Evidence, reserve: Reserve) -> Iterator[Check]:
        """The checks with a margin, in other draws than those of the verifier."""

        def checks(runs: ScenarioRuns) -> list[Check]:
            if not can_be_searched_on(runs):
                return []
            found = [] if runs.has_sensor else list(_checks(runs.findings))
            for draws in draws_to_hold(runs, reserve):
                found += checks_in_draws(runs, draws)
            return found

        every = (runs for each in _with_limits(evidence.spec) for runs in evidence.runs(each))
        return itertools.chain.from_iterable(parallel_map(checks, every))

    def rows(self, scoring: Scoring) -> RowSource | None:
        given = scoring.place.given
        sources: list[RowSource] = []
        peaks = [case.margins.sensitivity_peak for case in given.cases]
        # A coarse scorer has only the first plant, and the one that is nearest to instability.
        wanted = {0, peaks.index(max(peaks))} if scoring.coarse else range(len(peaks))
        for scenario in _with_limits(scoring.terms.spec):
            for index, runs in enumerate(given.runs(scenario)):
                if index in wanted and can_be_searched_on(runs):
                    earlier = [found.runs(scenario)[index] for found in scoring.earlier]
                    if scoring.coarse:
                        sources += coarse_rows(scoring, runs)
                    else:
                        sources += fine_rows(scoring, runs, earlier)
        if not sources:
            return None
        return lambda evaluation: stacked([rows(evaluation) for rows in sources])

    def tuning_rows(self, given: Evidence, models: Sequence[CaseModel]) -> Iterator[Row]:
        for scenario, model in itertools.product(_with_limits(given.spec), models):
            runs = next(runs for runs in given.runs(scenario) if runs.case is model.case)
            estimate = scenario_estimate(model, runs)
            for check in _checks(runs.findings):
                name, limit = check.name, check.asked
                if name == "settling_time":
                    yield Row(estimate, TAIL, 1.0, name, scenario.name, weight=1)
                    continue
                if name == "overshoot":  # a factor on no overshoot is a limit of 0
                    limit = max(limit, 2 * LEAST_OVERSHOOT)
                elif 0 < check.utilisation < math.inf:
                    limit = estimate.as_given(name) / check.utilisation
                yield Row(estimate, name, limit, name, scenario.name)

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
    needs_resets = False

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        for scenario in with_step(evidence.spec.scenarios):
            for found in evidence.findings(scenario):
                if found.finding.never_rests:
                    yield Check(self.name, math.inf, math.inf, None, found.plant, scenario.name)

    def measure_candidate(self, evidence: Evidence, reserve: Reserve) -> Iterable[Check]:
        return ()

    def format_value(self, check_name: str, value: float) -> str:
        return "–"

    def format_limit(self, check: Check) -> str:
        return "yes"

    def failure(self, missed: Check, where: str) -> str:
        return (
            f"The loop does not come to rest{where}. No F changes that, since F cancels once the "
            "input is over; the controller itself has to be retuned."
        )


def _with_limits(spec: Spec) -> list[Scenario]:
    return [scenario for scenario in spec.scenarios if scenario.limits]


def _checks(found: ScenarioFindings) -> Iterator[Check]:
    for name, asked in limits_in(found).items():
        achieved = getattr(found, name)
        achieved = math.inf if achieved is None else achieved
        yield Check(name, asked, achieved, None, found.plant, found.name)
