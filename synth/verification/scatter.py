"""How far a goal figure moves from one record of the noise, or of a random signal, to another."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from synth.loop.goal import TuningGoal
from synth.simulation.draws import Stream, quantile
from synth.simulation.scenario_runs import ScenarioRuns
from synth.verification.verdict import Verdict

_RECORDS = 5
# Of 200 draws, these lie about two standard deviations to each side of the ninth decile.
_AROUND_NINTH_DECILE = 0.86, 0.94


def scatter_of(verdicts: Iterable[Verdict], goal: TuningGoal) -> float:
    """The share by which the goals of these controllers can differ by chance: two deviations."""
    return math.hypot(*(_scatter(verdict, goal) for verdict in verdicts))


def _scatter(verdict: Verdict, goal: TuningGoal) -> float:
    evidence = verdict.evidence
    scenario = goal.scenario_among(evidence.spec.scenarios)
    runs = max(evidence.runs(scenario), key=lambda each: goal.worst_in([each.findings]))
    if not 0 < (figure := goal.worst_in([runs.findings])) < math.inf:
        return 0.0
    if scenario.kind == "random":
        records = (replace(scenario, seed=scenario.seed + 1 + number) for number in range(_RECORDS))
        filter = evidence.filters.filter.block
        others = (ScenarioRuns(runs.case, each, filter, sampling=runs.sampling) for each in records)
        values = [figure, *(goal.worst_in([each.findings]) for each in others)]
        return 2 * float(np.std(values, ddof=1)) / figure if np.isfinite(values).all() else 0.0
    drawn = runs.design.drawn(runs.design.sensor_draws(Stream.VERIFIER)).values(goal.figure)
    low, high = (quantile(drawn, share) for share in _AROUND_NINTH_DECILE)
    return (min(high, 2 * figure) - low) / 2 / figure
