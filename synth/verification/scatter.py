"""How far a goal figure moves with another record of the signals, or another level of noise."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from synth.loop.goal import TuningGoal
from synth.loop.scenario import Scenario
from synth.remarks import Remark, warning
from synth.runtime.threads import parallel_map
from synth.simulation.draws import Stream, quantile
from synth.simulation.figures import scenario_figure
from synth.simulation.scenario_runs import ScenarioRuns
from synth.verification.verdict import Verdict
from synth.wording import Kind

_RECORDS, _NOISE_FACTORS = 5, (0.5, 2.0)
# Of 200 draws, these lie about two standard deviations to each side of the ninth decile.
_AROUND_NINTH_DECILE = 0.86, 0.94


def scatter_of(verdicts: Iterable[Verdict], goal: TuningGoal) -> float:
    """The share by which the goals of these controllers can differ by chance: two deviations."""
    return math.hypot(*(_scatter(verdict, goal) for verdict in verdicts))


def about_other_noise(linear: Verdict, reset: Verdict, goal: TuningGoal) -> Iterator[Remark]:
    """A warning if the reset controller falls behind with half or twice the sensor's noise."""
    if reset.evidence.given.sampling.sensor.is_perfect:
        yield warning(Kind.LEAD_WITHOUT_NOISE)
        return
    scenario = goal.scenario_among(reset.evidence.spec.scenarios)
    for factor in _NOISE_FACTORS:
        figures = [_goal_again(verdict, goal, scenario, factor) for verdict in (linear, reset)]
        if figures[0] < figures[1]:
            texts = [scenario_figure(goal.figure, figure) for figure in figures]
            yield warning(
                Kind.LEAD_NEEDS_THIS_NOISE, factor=factor, linear=texts[0], reset=texts[1]
            )


def _worst_runs(verdict: Verdict, goal: TuningGoal) -> ScenarioRuns:
    every = verdict.evidence.runs(goal.scenario_among(verdict.evidence.spec.scenarios))
    return max(every, key=lambda runs: goal.worst_in([runs.findings]))


def _goal_again(
    verdict: Verdict, goal: TuningGoal, scenario: Scenario, noise_factor: float
) -> float:
    """The goal on its worst plant, under this `scenario` and with so many times the noise."""
    runs, sampling = _worst_runs(verdict, goal), verdict.evidence.given.sampling
    sensor = replace(sampling.sensor, noise=noise_factor * sampling.sensor.noise)
    sampling = replace(sampling, sensor=sensor)
    filter = verdict.evidence.filters.filter.block
    linear = (runs.linear.linear or runs.linear.case) if runs.linear else None
    again = ScenarioRuns(runs.case, scenario, filter, None, linear, sampling)
    return goal.worst_in([again.findings])


def _scatter(verdict: Verdict, goal: TuningGoal) -> float:
    runs = _worst_runs(verdict, goal)
    scenario = runs.scenario
    if not 0 < (figure := goal.worst_in([runs.findings])) < math.inf:
        return 0.0
    if scenario.kind == "random":
        records = (replace(scenario, seed=scenario.seed + 1 + number) for number in range(_RECORDS))
        values = [figure, *parallel_map(lambda each: _goal_again(verdict, goal, each, 1), records)]
        return 2 * float(np.std(values, ddof=1)) / figure if np.isfinite(values).all() else 0.0
    drawn = runs.design.drawn(runs.design.sensor_draws(Stream.VERIFIER)).values(goal.figure)
    low, high = (quantile(drawn, share) for share in _AROUND_NINTH_DECILE)
    return (min(high, 2 * figure) - low) / 2 / figure
