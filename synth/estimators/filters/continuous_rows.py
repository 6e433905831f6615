"""One scenario's limits in the continuous loop as rows, from a run for each parameter's change.

Where the trigger just grazes zero, one reset more or less changes the whole tail. An optimiser
often stops next to such a discontinuity, so the rows also cover slightly different loop gains.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from synth.arrays import Floats, Indices
from synth.estimators.filters.evaluation import Evaluation
from synth.estimators.filters.fast_transient import FastTransient
from synth.estimators.filters.groups import grouped, highest_of
from synth.estimators.filters.place import Place
from synth.linear.block import Block
from synth.loop.case import Case
from synth.loop.scenario import Scenario
from synth.optimisers.rows import Rows
from synth.simulation.figures import Trace, figures_of, rms_window
from synth.simulation.runnable import with_model
from synth.simulation.stepper.stepper import respond

# The run lasts this many times the longest time of interest. A tail that is inside the band for so
# long and then leaves it is rare, and the verifier would see it.
_HORIZON = 2.0
TAIL_GROUPS = 8
_DIFF_STEP = 1e-5  # in a parameter's logarithm, for finite differences
INACTIVE = -0.7  # a logarithm: rows at half their limit do not affect a short step
# The relative change of gain that must not reach a discontinuity, the rise that counts as one, and
# how near a candidate must be to its limits for this to be worth two more runs.
GAIN_STEP, _DISCONTINUITY, _NEAR = 0.003, 0.05, 0.15
FAILED_RUN = 20.0  # as a logarithm: worse than any run that ends
_LEAST_LIMIT = 1e-30


def divisors(limits: Mapping[str, float]) -> dict[str, float]:
    """The limits that rows divide a figure by: all but that on settling, and none of them zero.

    A limit is zero where it is a factor on a figure of zero, such as no overshoot.
    """
    return {
        name: max(limit, _LEAST_LIMIT) for name, limit in limits.items() if name != "settling_time"
    }


class ContinuousRows:
    """A source of rows for the `limits` of one scenario, which are in each figure's own unit.

    Raises `CannotSimulate` as `FastTransient` does.
    """

    def __init__(
        self,
        place: Place,
        case: Case,
        scenario: Scenario,
        limits: Mapping[str, float],
        backoff: Mapping[str, float],
        rms_until: float | None,
    ) -> None:
        self.place = place
        self.limits = divisors(limits)
        settling_limit = limits.get("settling_time")
        self.rms_until = rms_until
        horizon = max(_horizon(case, scenario), _HORIZON * (settling_limit or 0), rms_until or 0)
        self.nominal, *self.off_nominal = (
            _transient(case, scenario, horizon, 1 + step) for step in (0, -GAIN_STEP, GAIN_STEP)
        )
        self.band = scenario.within
        self.tail = None
        if settling_limit is not None:
            time = self.nominal.time
            first = max(int(time.searchsorted(settling_limit)) - 1, 0)
            parts = np.arange(time.size - first) * TAIL_GROUPS // (time.size - first)
            self.tail = first + grouped(parts)
        tails = [] if self.tail is None else [backoff["settling_time"]] * len(self.tail)
        others = [backoff[name] for name in self.limits]
        # Half of a back-off is slack: the rows have kinks, on which a descent does not end exactly.
        self.slack = np.array(tails + others) / 2
        # The other figures are wanted also of a run that has not settled by its end.
        self.scenario = replace(scenario, within=1e100) if scenario.settles else scenario

    def __call__(self, evaluation: Evaluation) -> Rows:
        """The rows. Settling is written as "|e| ≤ within after the limit", which is continuous."""
        trace = self._run(self.nominal, evaluation.block())
        peaks = self._tail_peaks(trace)
        base = self._log_ratios(trace, peaks)
        values = base + 2 * self.slack

        def slopes() -> Floats:
            if values.max() < INACTIVE:
                return np.zeros((values.size, evaluation.point.size))
            steps = _DIFF_STEP * np.eye(evaluation.point.size)
            runs = (self._run(self.nominal, evaluation.block(step)) for step in steps)
            return (np.array([self._log_ratios(run, peaks) for run in runs]) - base).T / _DIFF_STEP

        is_near_limit = INACTIVE < values.max() < _NEAR
        for transient in self.off_nominal if is_near_limit else ():
            run = self._run(transient, evaluation.block())
            # Its own grid may differ a little from the one that the groups refer to.
            deviation = np.interp(trace.time, run.time, run.deviation)
            run = replace(run, time=trace.time, deviation=deviation)
            ratios = self._log_ratios(run, self._tail_peaks(run))
            values = np.maximum(values, ratios + 2 * self.slack - _DISCONTINUITY)
        return Rows(values, slopes, slack=self.slack)

    def _tail_peaks(self, trace: Trace) -> Indices:
        """The index of the largest deviation in each part of the tail."""
        if self.tail is None:
            return np.empty(0, int)
        return highest_of(self.tail, abs(trace.deviation))

    def _run(self, transient: FastTransient, block: Block) -> Trace:
        with_actuator = "actuator_peak" in self.limits
        return transient.run(*self.place.parts(block), actuator=with_actuator)

    def _log_ratios(self, trace: Trace, peaks: Indices) -> Floats:
        """The logarithm of each tail peak over the band, then of each figure over its limit."""
        ratios = list(abs(trace.deviation[peaks]) / (self.band or 1))
        if self.limits:
            figures = figures_of(self.scenario, trace, self.rms_until)
            ratios += [(getattr(figures, name) or 0) / limit for name, limit in self.limits.items()]
        return np.clip(np.log(np.array(ratios) + 1e-300), -FAILED_RUN, FAILED_RUN)


@lru_cache(64)
def _horizon(case: Case, scenario: Scenario) -> float:
    """The length of a run in seconds, from the response of the loop as given."""
    trace = respond(case, scenario)
    return _HORIZON * rms_window(scenario, trace) if scenario.settles else float(trace.time[-1])


@lru_cache(64)
def _transient(case: Case, scenario: Scenario, horizon: float, gain: float) -> FastTransient:
    model = with_model(case, fitted_for=case)
    return FastTransient(replace(model, offset=model.offset * gain), scenario, horizon)
