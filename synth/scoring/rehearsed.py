"""One scenario's limits on one plant as rows, from a run for each candidate and each parameter."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from synth.arrays import Floats
from synth.model.case import Case
from synth.model.scenario import Scenario
from synth.scoring.groups import grouped, highest_of
from synth.scoring.place import Place
from synth.scoring.probe import Probe, Rows
from synth.transients.figures import Trace, figures_of, rms_window
from synth.transients.rehearsal import Rehearsal
from synth.transients.stepper import respond

# The run lasts this many times the longest time of interest. A tail that is inside the band for so
# long and then leaves it is rare, and the verifier would see it.
_HORIZON = 2.5
_TAIL_GROUPS = 8
_NUDGE = 1e-5  # of a parameter's logarithm, for the slopes
_OUT_OF_REACH = -0.7  # a logarithm: rows at half their limit do not steer a short step
_FAILED_RUN = 20.0  # as a logarithm: worse than any run that ends


class Rehearsed:
    """`limits` are in each figure's own unit. Raises `CannotSimulate` as `Rehearsal` does."""

    def __init__(
        self,
        place: Place,
        case: Case,
        scenario: Scenario,
        limits: Mapping[str, float],
        backoff: Mapping[str, float],
    ) -> None:
        self.place, self.backoff = place, backoff
        self.limits = {name: one for name, one in limits.items() if name != "settling_time"}
        settled = limits.get("settling_time")
        self.rms_until, horizon = _windows(case, scenario)
        horizon = max(horizon, _HORIZON * (settled or 0))
        self.rehearsal = _rehearsal(case, scenario, horizon)
        self.band, self.tail = scenario.within, None
        if settled is not None:
            time = self.rehearsal.time
            first = max(int(time.searchsorted(settled)) - 1, 0)
            parts = np.arange(time.size - first) * _TAIL_GROUPS // (time.size - first)
            self.tail = first + grouped(parts)
        # The other figures are wanted also of a run that has not settled by its end.
        self.scenario = replace(scenario, within=1e100) if scenario.settles else scenario

    def __call__(self, probe: Probe) -> Rows:
        """Settling is "|e| ≤ within from the limit on", which unlike its time is continuous."""
        trace = self._run(probe, probe.values)
        tops = (
            np.empty(0, int) if self.tail is None else highest_of(self.tail, abs(trace.deviation))
        )
        values = self._log_loads(trace, tops)

        def slopes() -> Floats:
            if values.max() < _OUT_OF_REACH:
                return np.zeros((values.size, probe.values.size))
            nudged = probe.values * np.exp(_NUDGE * np.eye(probe.values.size))
            moved = np.array([self._log_loads(self._run(probe, one), tops) for one in nudged])
            return (moved - values).T / _NUDGE

        names = ["settling_time"] * tops.size + list(self.limits)
        backoff = np.array([self.backoff[name] for name in names])
        # Half of it is slack: the rows have kinks, on which a descent does not end exactly.
        return Rows(values + backoff, slopes, slack=backoff / 2)

    def _run(self, probe: Probe, values: Floats) -> Trace:
        block = probe.once(values.tobytes(), lambda: probe.family.build(values))
        with_actuator = "actuator_peak" in self.limits
        return self.rehearsal.run(*self.place.parts(block), actuator=with_actuator)

    def _log_loads(self, trace: Trace, tops: np.ndarray) -> Floats:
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


_rehearsal = lru_cache(64)(Rehearsal)
