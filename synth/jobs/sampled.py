"""A design at one sample rate, and the verdict on it in that form."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.controller.biquads import Tustin
from synth.controller.cascades import UNIT
from synth.controller.controller import Controller, Limits, reset_controller, trigger_cascade
from synth.errors import SynthError
from synth.linear.block import Block
from synth.requirements import judge
from synth.runtime.progress import part
from synth.runtime.threads import lazy
from synth.simulation.event_loop.survey import cheapest_first
from synth.verification.checks import Check, Peak
from synth.verification.discrete_filter import DiscreteFilter
from synth.verification.evidence import Evidence, Terms
from synth.verification.filters import Filters
from synth.verification.given import GivenLoop
from synth.verification.rig_checks import RigVerdict
from synth.verification.verdict import Verdict


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledDesign:
    """The designed filters by `rule`, or with `whole` all of the controller.

    The verifier judges the discrete filters in the continuous loop, simulating `tight_hz` besides
    its own frequencies. For the whole controller, what the rig can measure replaces that.
    """

    given: GivenLoop
    terms: Terms
    filter: Block
    trigger: Block | None
    tight_hz: Floats
    rule: Tustin
    whole: bool = False
    limits: Limits | None = None
    add_hold: bool = False

    @lazy
    def discrete(self) -> DiscreteFilter:
        return DiscreteFilter(self.filter, rule=self.rule)

    @property
    def sos_trigger(self) -> Floats | None:
        if self.trigger is None:
            return None
        sections = trigger_cascade(self.given.cases[0].case.trigger, self.trigger, self.rule)
        return np.array([one.direct_form for one in sections or [UNIT]])

    @lazy
    def controller(self) -> Controller:
        return self._controller(self.filter, self.trigger)

    def _controller(self, filter: Block | None, trigger: Block | None) -> Controller:
        first = self.given.cases[0]
        crossover = first.margins.crossover_hz or 0.0
        return reset_controller(first.case, self.rule, crossover, self.limits, filter, trigger)

    @lazy
    def evidence(self) -> Evidence:
        filters = Filters(self.discrete, self.trigger)
        return Evidence.of(self.given, filters, self.terms, self.tight_hz)

    @lazy
    def rig_verdict(self) -> RigVerdict:
        return RigVerdict(
            self.controller, self._controller(None, None), self.evidence, self.add_hold
        )

    @lazy
    def verdict(self) -> Verdict:
        return judge(self.evidence)

    @lazy
    def checks(self) -> list[Check]:
        if not self.whole:
            return list(self.verdict.checks)
        with part(0.05, "Setting up the rig"):
            rig_verdict = self.rig_verdict
        with part(0.1):
            checks = self.verdict.checks
        rest = [one for one in checks if not (one.scenario or one.name.startswith("sigma2"))]
        with part(0.85):
            return rig_verdict.checks + rest

    @property
    def failed(self) -> list[Check]:
        return [check for check in self.checks if not check.met]

    @property
    def peak(self) -> Peak:
        return self.rig_verdict.peak if self.whole else self.verdict.peak

    def would_meet(self, **changes: Any) -> bool:
        """Whether it is met with these fields changed. Not if it is then refused."""
        try:
            with part(0.25):  # up to four other settings are tried
                return self._meets_as(replace(self, **changes))
        except SynthError:
            return False

    def _meets_as(self, other: "SampledDesign") -> bool:
        if other.whole:
            missed_hz = [one.hz for one in self.rig_verdict.checks if one.hz and not one.met]
            return not (any(map(other.rig_verdict.fails_at, missed_hz)) or other.failed)
        stages = (
            replace(self.terms, harmonics=one) for one in cheapest_first(self.terms.harmonics)
        )
        return all(judge(other.evidence.under(terms)).met for terms in stages)
