"""One scenario's limits on one plant as rows, from a run for each candidate and each parameter.

Where the trigger just grazes zero, one reset more or less changes the whole tail. An optimiser is
drawn to the edge of such a cliff, so the rows also look a little to either side in the loop's gain.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from synth.arrays import Floats, Indices
from synth.loop.case import Case
from synth.loop.scenario import Scenario
from synth.requirements.estimates.evaluation import Evaluation, Rows
from synth.requirements.estimates.fast_transient import FastTransient
from synth.requirements.estimates.groups import grouped, highest_of
from synth.requirements.estimates.place import Place
from synth.simulation.figures import Trace, figures_of, rms_window
from synth.simulation.runnable import with_model
from synth.simulation.stepper.stepper import respond

# The run lasts this many times the longest time of interest. A tail that is inside the band for so
# long and then leaves it is rare, and the verifier would see it.
_HORIZON = 2.0
_TAIL_GROUPS = 8
_NUDGE = 1e-5  # of a parameter's logarithm, for the slopes
_OUT_OF_REACH = -0.7  # a logarithm: rows at half their limit do not steer a short step
# The gain's share by which a design stays away from a cliff, the rise that counts as one, and how
# near a candidate must be to its limits for that to be worth two more runs.
_SIDESTEP, _CLIFF, _NEAR = 0.003, 0.05, 0.15
# What sampling may do, for each radian that the crossover turns in a sample: to the gain in effect,
# to the tail, to its timing and to the other figures. About the most seen on the sampled rig.
_SAMPLED_GAIN, _SAMPLED_TAIL, _SAMPLED_TIME, _SAMPLED_OTHERS = 0.3, 3.0, 0.5, 0.3
_FAILED_RUN = 20.0  # as a logarithm: worse than any run that ends


class ScenarioRows:
    """`limits` are in each figure's own unit, and `coarseness` is the sampling's, in radians.

    Raises `CannotSimulate` as `FastTransient` does.
    """

    def __init__(
        self,
        place: Place,
        case: Case,
        scenario: Scenario,
        limits: Mapping[str, float],
        backoff: Mapping[str, float],
        coarseness: float,
    ) -> None:
        self.place = place
        self.limits = {name: one for name, one in limits.items() if name != "settling_time"}
        settled = limits.get("settling_time")
        self.rms_until, horizon = _windows(case, scenario)
        horizon = max(horizon, _HORIZON * (settled or 0))
        sidestep = _SIDESTEP + _SAMPLED_GAIN * coarseness
        self.rehearsal, *self.beside = (
            _rehearsal(case, scenario, horizon, 1 + step) for step in (0, -sidestep, sidestep)
        )
        self.band, self.tail = scenario.within, None
        if settled is not None:
            time = self.rehearsal.time
            first = max(
                int(time.searchsorted(settled * math.exp(-_SAMPLED_TIME * coarseness))) - 1, 0
            )
            parts = np.arange(time.size - first) * _TAIL_GROUPS // (time.size - first)
            self.tail = first + grouped(parts)
        tails = [] if self.tail is None else [backoff["settling_time"]] * len(self.tail)
        others = [backoff[name] for name in self.limits]
        # Half of a back-off is slack: the rows have kinks, on which a descent does not end exactly.
        self.slack = np.array(tails + others) / 2
        sampled = np.repeat([_SAMPLED_TAIL, _SAMPLED_OTHERS], [len(tails), len(others)])
        self.margin = 2 * self.slack + sampled * coarseness
        # The other figures are wanted also of a run that has not settled by its end.
        self.scenario = replace(scenario, within=1e100) if scenario.settles else scenario

    def __call__(self, evaluation: Evaluation) -> Rows:
        """Settling is "|e| ≤ within from the limit on", which unlike its time is continuous."""
        trace = self._run(self.rehearsal, evaluation, evaluation.values)
        own = self._log_loads(trace, tops := self._tops(trace))
        values = own + self.margin

        def slopes() -> Floats:
            if values.max() < _OUT_OF_REACH:
                return np.zeros((values.size, evaluation.values.size))
            nudged = evaluation.values * np.exp(_NUDGE * np.eye(evaluation.values.size))
            runs = (self._run(self.rehearsal, evaluation, one) for one in nudged)
            return (np.array([self._log_loads(run, tops) for run in runs]) - own).T / _NUDGE

        for rehearsal in self.beside if _OUT_OF_REACH < values.max() < _NEAR else ():
            run = self._run(rehearsal, evaluation, evaluation.values)
            # Its own grid may differ a little from the one that the groups are of.
            run = replace(
                run, time=trace.time, deviation=np.interp(trace.time, run.time, run.deviation)
            )
            loads = self._log_loads(run, self._tops(run))
            values = np.maximum(values, loads + 2 * self.slack - _CLIFF)
        return Rows(values, slopes, slack=self.slack)

    def _tops(self, trace: Trace) -> Indices:
        return (
            np.empty(0, int) if self.tail is None else highest_of(self.tail, abs(trace.deviation))
        )

    def _run(self, rehearsal: FastTransient, evaluation: Evaluation, values: Floats) -> Trace:
        block = evaluation.once(values.tobytes(), lambda: evaluation.family.build(values))
        with_actuator = "actuator_peak" in self.limits
        return rehearsal.run(*self.place.parts(block), actuator=with_actuator)

    def _log_loads(self, trace: Trace, tops: Indices) -> Floats:
        loads = list(abs(trace.deviation[tops]) / (self.band or 1))
        if self.limits:
            figures = figures_of(self.scenario, trace, self.rms_until)
            loads += [(getattr(figures, name) or 0) / one for name, one in self.limits.items()]
        return np.clip(np.log(np.array(loads) + 1e-300), -_FAILED_RUN, _FAILED_RUN)


@lru_cache(64)
def _windows(case: Case, scenario: Scenario) -> tuple[float | None, float]:
    """Up to when the RMS error counts, and how long a run must be, by the loop as given."""
    trace = respond(case, scenario)
    if not scenario.settles:
        return None, float(trace.time[-1])
    return (window := rms_window(scenario, trace)), _HORIZON * window


@lru_cache(64)
def _rehearsal(case: Case, scenario: Scenario, horizon: float, gain: float) -> FastTransient:
    model = with_model(case, fitted_for=case)
    return FastTransient(replace(model, offset=model.offset * gain), scenario, horizon)
