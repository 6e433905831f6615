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
from synth.runtime.progress import progress_share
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
    """The designed filters discretised by `rule`, or the whole controller if `whole` is set.

    The verifier judges the discrete filters in the continuous loop, at its own frequencies and at
    `critical_hz`. For the whole controller, the rig's checks replace those of σ₂ and the scenarios.
    """

    given: GivenLoop
    terms: Terms
    filter: Block
    trigger: Block | None
    critical_hz: Floats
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
        return np.array([section.direct_form for section in sections or [UNIT]])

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
        return Evidence.of(self.given, filters, self.terms, self.critical_hz)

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
        with progress_share(0.05, "Setting up the rig"):
            rig_verdict = self.rig_verdict
        with progress_share(0.1):
            checks = self.verdict.checks
        rest = [c for c in checks if not (c.scenario or c.name.startswith("sigma2"))]
        with progress_share(0.85):
            return rig_verdict.checks + rest

    @property
    def failed(self) -> list[Check]:
        return [check for check in self.checks if not check.met]

    @property
    def peak(self) -> Peak:
        return self.rig_verdict.peak if self.whole else self.verdict.peak

    def would_meet(self, **changes: Any) -> bool:
        """Whether the specification is met with these fields changed. False if that is refused."""
        try:
            with progress_share(0.25):  # up to four other settings are tried
                return self._is_met_by(replace(self, **changes))
        except SynthError:
            return False

    def _is_met_by(self, other: "SampledDesign") -> bool:
        if other.whole:
            missed_hz = [c.hz for c in self.rig_verdict.checks if c.hz and not c.met]
            return not (any(map(other.rig_verdict.fails_at, missed_hz)) or other.failed)
        methods = cheapest_first(self.terms.harmonics)
        stages = (replace(self.terms, harmonics=method) for method in methods)
        return all(judge(other.evidence.under(terms)).met for terms in stages)
