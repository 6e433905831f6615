"""The figures of the loop as given, computed once and compared with those of every filter."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from synth.errors import LoopError
from synth.linear.block import Block
from synth.linear.measured import Measured
from synth.loop.case import Case
from synth.loop.loop import Loop, cases, linear_cases
from synth.loop.margins import Margins, margins
from synth.loop.scenario import Scenario
from synth.loop.spec import Spec
from synth.loop.stability import require_usable
from synth.runtime.threads import lazy
from synth.simulation.controller_runs import ControllerRuns
from synth.simulation.event_loop.impulse import NOISY_MISFIT, ResetResponse, reset_response
from synth.simulation.outcome import CannotSimulate
from synth.simulation.rig.sampling import Sampling
from synth.simulation.scenario_runs import ScenarioRuns, scenario_runs
from synth.verification.scans import error_peaks, independent_survey
from synth.verification.sigma2 import Sigma2Curves


class GivenCase(Sigma2Curves):
    def __init__(self, case: Case, spec: Spec) -> None:
        require_usable(case)
        super().__init__(case)
        self.spec = spec

    @lazy
    def margins(self) -> Margins:
        return margins(self.case)

    @lazy
    def uncertainty(self) -> float:
        return noise_uncertainty(self.case)

    @lazy
    def error_peak(self) -> float:
        """The true peak of |e| over the steady states of the band; infinite if unknown."""
        if isinstance(simulator := self.simulator, CannotSimulate):
            return math.inf
        also_hz = np.array([self.margins.sensitivity_peak_hz])
        states = independent_survey(simulator, self.spec, also_hz)
        heights = error_peaks(simulator, [state for state in states if state.periods] or states)[1]
        return float(max(heights[np.isfinite(heights)], default=math.inf))


class GivenLoop:
    """The loop as given on all plants and corners. Raises `LoopError` if σ₂ is invalid on any.

    If the loop with its `linear` controller alone is known, as `under_linear`, its runs are shared.
    """

    def __init__(self, loop: Loop, spec: Spec, under_linear: "GivenLoop | None" = None) -> None:
        self.loop, self.spec, self._under_linear = loop, spec, under_linear
        try:
            self.unfiltered = cases(loop)
            self.cases = tuple(GivenCase(case, spec) for case in self.unfiltered)
        except LoopError as error:  # a block that was mistyped is the likeliest cause
            raise LoopError(" ".join([str(error), *loop.cautions])) from None
        self.linear = under_linear.unfiltered if under_linear else linear_cases(loop)

    @lazy
    def sampling(self) -> Sampling:
        return Sampling.of(self.loop, self.cases[0].margins)

    def with_sampling(self, sampling: Sampling) -> "GivenLoop":
        """The same loop on a machine with other settings. It keeps the figures found."""
        other = copy.copy(self)
        vars(other).update(sampling=sampling, _under_linear=None)
        return other

    def runs(
        self, scenario: Scenario, filter: Block | None = None, trigger: Block | None = None
    ) -> tuple[ScenarioRuns, ...]:
        """The runs on each case for these filters, the loop as given and the linear loop."""
        sampling = self.sampling
        if scenario not in self.spec.scenarios:
            # The step that is always added has an arbitrary size, so the actuator has no limits.
            sampling = replace(sampling, limits=None)
        linear: Sequence[Case | ControllerRuns] = self.linear
        if self._under_linear:
            linear = [runs.given for runs in self._under_linear.runs(scenario)]
        return scenario_runs(self.unfiltered, scenario, filter, trigger, linear, sampling)


def noise_uncertainty(case: Case, response: ResetResponse | None = None) -> float:
    """The share by which noise in a measurement leaves σ₂ uncertain; 0 where it is slight.

    `response` is that of `case`, if it has been fitted already.
    """
    if not isinstance(case.plant, Measured):
        return 0.0
    try:
        misfit = (response or reset_response(case)).misfit
    except CannotSimulate:
        return 0.0  # nothing is known of the noise then
    return misfit if misfit > NOISY_MISFIT else 0.0
