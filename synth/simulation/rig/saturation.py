"""Whether a controller comes to rest after steps that drive its actuator into the limits.

Sampled reset loops scale: twice the step with twice the limits gives twice the response. So the
answer depends only on the overdrive, which is the actuator's peak without limits over the limit.
The runs have a perfect sensor, whose noise would not scale.
"""

from dataclasses import dataclass, replace
from typing import TypeGuard

import numpy as np

from synth.controller.controller import Limits
from synth.linear.block import Block
from synth.loop.case import Case
from synth.loop.scenario import Scenario
from synth.runtime.threads import lazy
from synth.simulation.figures import Run
from synth.simulation.outcome import Outcome
from synth.simulation.rig.sampling import Sampling

OVERDRIVES = (2, 3, 5, 10, 20, 30, 50, 70, 100)
_MOST_AT_REST = 0.9  # the share of a limit that the actuator may need to hold the final value
_ANY_LIMITS = -1.0, 1.0


def is_on_both_sides_of_zero(limits: Limits | None) -> TypeGuard[Limits]:
    return limits is not None and limits[0] < 0 < limits[1]


@dataclass(frozen=True)
class LargeStep:
    """A step of the reference of this `size`, which asks `overdrive` times the limit."""

    size: float
    overdrive: float


@dataclass(frozen=True, eq=False)
class SaturationRuns:
    """The controller of `case` with F and the whole C_s, under large steps.

    Where `sampling` has no limits on both sides of zero, they are ±1.
    """

    case: Case
    sampling: Sampling
    filter: Block | None = None
    trigger: Block | None = None

    @property
    def limits(self) -> Limits:
        limits = self.sampling.limits
        return limits if is_on_both_sides_of_zero(limits) else _ANY_LIMITS

    @lazy
    def steps(self) -> list[LargeStep]:
        """The steps to try, by rising overdrive; none if the loop fails without limits too.

        A step whose final value is out of the actuator's reach is made smaller.
        """
        if self.sampling.refusal(self.case, self.filter, self.trigger):
            return []
        unit = self._run(1.0, None)
        if unit.finding is not Outcome.SETTLES or unit.actuator is None or not unit.actuator.any():
            return []
        lowest, highest = self.limits
        found = {}
        for sign in (1,) if lowest == -highest else (1, -1):
            shares = np.maximum(sign * unit.actuator / highest, sign * unit.actuator / lowest)
            peak, at_rest = float(shares.max()), float(shares[-1])
            reach = _MOST_AT_REST * peak / at_rest if at_rest else np.inf
            for overdrive in np.minimum(OVERDRIVES, reach).tolist():
                size = sign * float(f"{overdrive / peak:.3g}")
                found[size] = LargeStep(size, float(f"{overdrive:.3g}"))
        steps = (step for step in found.values() if step.overdrive > 1)
        return sorted(steps, key=lambda step: step.overdrive)

    @lazy
    def failures(self) -> list[LargeStep]:
        """Those of the `steps` after which the loop does not come to rest."""
        return [step for step in self.steps if not self.recovers(step)]

    def recovers(self, step: LargeStep) -> bool:
        return not self._run(step.size, self.limits).finding.bad

    def _run(self, size: float, limits: Limits | None) -> Run:
        sampling = replace(self.sampling, limits=limits)
        loop = sampling.loop(self.case, ["design"], self.filter, self.trigger)
        return loop.run_scenario(Scenario(amplitude=size))["design"]
