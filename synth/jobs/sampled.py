"""A design at one sample rate, and the verdict on it in that form."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Floats
from synth.controller.biquads import Tustin
from synth.controller.cascades import UNIT, cascade, direct_rows
from synth.controller.controller import Controller, trigger_cascade
from synth.errors import InputError
from synth.jobs.cures import Cure
from synth.linear.block import Block
from synth.requirements import judge
from synth.requirements.bound import SIGMA2_CHECKS
from synth.requirements.scenarios import ScenarioLimits, Settles
from synth.runtime.progress import progress_share
from synth.runtime.threads import lazy, parallel_step
from synth.simulation.event_loop.survey import cheapest_first
from synth.simulation.rig.precision import SinglePrecision, controller_in_single
from synth.simulation.rig.sampling import Sampling
from synth.simulation.rig.sweep import WorstSines
from synth.verification.checks import Check, Peak
from synth.verification.discrete_filter import DiscreteFilter
from synth.verification.evidence import CaseEvidence, Evidence, Terms
from synth.verification.filters import Filters
from synth.verification.given import GivenLoop
from synth.verification.verdict import Verdict


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledDesign:
    """The designed filters discretised as `sampling` says, or the whole controller if `whole`.

    The verifier judges the discrete filters in the continuous loop, at its own frequencies and at
    `critical_hz`. For the whole controller, σ₂ on the rig replaces that. At the problem's own
    settings this is the evidence that `design` and `verify` have judged, and the worst of their
    sines on the rig are `known`.
    """

    given: GivenLoop
    terms: Terms
    filter: Block
    trigger: Block | None
    parameters: Mapping[str, float]
    critical_hz: Floats
    sampling: Sampling
    whole: bool = False
    known: Sequence[WorstSines] = ()

    @property
    def rule(self) -> Tustin:
        return self.sampling.rule

    @lazy
    def discrete(self) -> DiscreteFilter:
        return DiscreteFilter(self.filter, rule=self.rule)

    @property
    def sos_trigger(self) -> Floats | None:
        """The whole C_s if it was designed, or if it is a part of the whole controller."""
        sections = trigger_cascade(self.given.cases[0].case.trigger, self.trigger, self.rule)
        if self.trigger is None and not (self.whole and sections):
            return None
        return direct_rows(sections or (UNIT,))

    @lazy
    def controller_rows(self) -> dict[str, Floats | None]:
        """The whole controller's other parts as ordinary biquads, by their names in `Export`."""
        if not self.whole:
            return dict.fromkeys(("sos_pre", "sos_post", "sos_parallel", "sos_element"))
        stages, element = self.controller.stages, None
        if self.given.loop.reset is not None:
            base_linear = self.given.cases[0].case.reset.base_linear
            element = cascade(base_linear, Tustin(self.rule.sample_rate), "reset") or (UNIT,)
        return {
            "sos_pre": direct_rows(stages["pre"] or (UNIT,)),
            "sos_post": direct_rows(stages["post"]),
            "sos_parallel": direct_rows(stages["parallel"]) if stages["parallel"] else None,
            "sos_element": direct_rows(element) if element else None,
        }

    @lazy
    def controller(self) -> Controller:
        return self.sampling.controller(self.given.cases[0].case, self.filter, self.trigger)

    @lazy
    def evidence(self) -> Evidence:
        given, also_hz = self.given, self.critical_hz
        if self.rule == given.sampling.rule and not given.sampling.is_assumed:
            also_hz = np.empty(0)  # the result was judged at these already
        if self.whole or not given.sampling.is_assumed:
            given = given.with_sampling(self.sampling)
        terms = replace(self.terms, sines_on_rig=self.whole)
        filters = Filters(self.discrete, self.trigger, self.parameters)
        return Evidence.of(given, filters, terms, also_hz, self.known)

    @lazy
    def verdict(self) -> Verdict:
        if self.whole:
            self._require_runnable()
        return judge(self.evidence)

    def _require_runnable(self) -> None:
        if reason := self.evidence.rig_refusal:
            raise InputError(reason)
        for scenario in self.terms.spec.scenarios:
            for runs in self.evidence.runs(scenario) if scenario.limits else ():
                if refusal := runs.design.rig_refusal:
                    rate = self.rule.sample_rate
                    raise InputError(f"'{scenario.name}' cannot be run at {rate:g} Hz: {refusal}.")

    @lazy
    def checks(self) -> list[Check]:
        checks = self.verdict.checks
        if not self.whole:
            return list(checks)
        # An export of the whole controller has one check of σ₂, under its released name.
        on_rig = [replace(c, name="sigma2_simulated") for c in checks if c.name == "sigma2_sampled"]
        return on_rig + [check for check in checks if check.name not in SIGMA2_CHECKS]

    @property
    def failed(self) -> list[Check]:
        return [check for check in self.checks if not check.met]

    @property
    def peak(self) -> Peak:
        return self.verdict.sampled_peak or self.verdict.peak

    @property
    def unstable(self) -> list[str]:
        """The plants with which the sampled loop is unstable without its resets."""
        on_rig = self.evidence.on_rig
        return [case.name for case in on_rig if not case.sweep.rig.stable_without_resets]

    @lazy
    def single_precision(self) -> SinglePrecision:
        """The errors of the whole controller in 32-bit floats, and whether it is still met."""
        with progress_share(0.4):
            found = controller_in_single(self.evidence.on_rig[0].sweep, self.terms.spec.band)
        if self.failed or not found.adequate:
            return found
        single = replace(self, sampling=replace(self.sampling, precision=np.float32)).evidence
        sines = [
            (case, hz)
            for case, in_double in zip(single.cases, self.evidence.on_rig, strict=True)
            for hz in in_double.swept.worst.hz
        ]
        misses = parallel_step(lambda sine: _fails_at(*sine), sines)
        checks = (*ScenarioLimits().measure(single), *Settles().measure(single))
        return replace(found, keeps_verdict=not any(misses) and all(c.met for c in checks))

    def is_met_after(self, cure: Cure) -> bool:
        """Whether the same design meets the specification with the settings of this `cure`."""
        other = replace(self, sampling=cure.sampling or self.sampling)
        if other.whole:
            # One sine is far quicker than the whole verdict.
            missed_hz = [c.hz for c in self.failed if c.hz and c.name in SIGMA2_CHECKS]
            sines = itertools.product(other.evidence.cases, missed_hz)
            return not (any(_fails_at(*sine) for sine in sines) or other.failed)
        methods = cheapest_first(self.terms.harmonics)
        stages = (replace(other.evidence.terms, harmonics=method) for method in methods)
        return all(judge(other.evidence.under(terms)).met for terms in stages)


def _fails_at(case: CaseEvidence, hz: float) -> bool:
    """Whether σ₂ on the rig is above its bound under this one sine."""
    return not case.sweep.sigma2(hz) <= case.spec.bound(hz)
