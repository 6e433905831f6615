"""The limits on the whole controller, by which a tuned one is held to the user's linear one."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from synth.linear.measured import Measured
from synth.requirements.estimates.place import Reserve
from synth.requirements.estimates.tuning.estimate import Estimate, Row
from synth.requirements.estimates.tuning.formulas import (
    BaseSensitivityEstimate,
    DataRelianceEstimate,
)
from synth.requirements.estimates.tuning.model import CaseModel
from synth.requirements.estimates.tuning.noise import ActuatorNoiseEstimate
from synth.requirements.estimates.tuning.sines import (
    AliasErrorEstimate,
    SineErrorEstimate,
    SkippingErrorEstimate,
)
from synth.requirements.requirement import Requirement
from synth.runtime.progress import progress_share
from synth.runtime.threads import parallel_map
from synth.verification.checks import Check, Curve
from synth.verification.controller_figures import ControllerFigures
from synth.verification.evidence import Evidence


class ControllerLimit(Requirement):
    """A limit on a figure's highest value on each plant: a number, or a factor on `linear`'s."""

    key: str
    estimate: Callable[[CaseModel], Estimate]
    needs_resets = False
    share_of_progress = 0.01

    @abstractmethod
    def curves(self, controller: ControllerFigures) -> Sequence[Curve]:
        """The figure, by each method that has to keep the limit."""

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        if not (limit := evidence.spec.controller_limits.get(self.key)):
            return
        pairs = evidence.controllers
        with progress_share(self.share_of_progress):
            found = parallel_map(lambda pair: self.curves(pair[0]), pairs, share=1)
        for curves, (_, linear) in zip(found, pairs, strict=True):
            references = self.curves(linear) if limit.relative else curves
            for curve, reference in zip(curves, references, strict=True):
                asked = limit.against(float(reference.values.max()))
                check = curve.against(self.name, np.full(curve.hz.size, asked))
                yield replace(check, hz=check.hz or None)

    def measure_candidate(self, evidence: Evidence, reserve: Reserve) -> Iterable[Check]:
        return ()  # the search for a filter has no rows for these

    def tuning_rows(self, given: Evidence, models: Sequence[CaseModel]) -> Iterator[Row]:
        checks = list(self.measure(given))
        for model in models:
            if used := [check.utilisation for check in checks if check.plant == model.name]:
                # A factor on the same estimate of the user's controller, so that a bias cancels.
                estimate = self.estimate(model)
                yield Row(estimate, self.name, estimate.as_given(self.name) / max(used), self.name)

    def format_value(self, check_name: str, value: float) -> str:
        return super().format_value(check_name, value) if math.isfinite(value) else "none"

    def failure(self, missed: Check, where: str) -> str:
        if math.isfinite(missed.achieved):
            return super().failure(missed, where)
        return f"There is no {self.label}{where}: the sampled loop is unstable, or cannot be run."


class SineError(ControllerLimit):
    name, label, key = "sine_error", "peak |e| under a sine", "sine_error_max"
    estimate = SineErrorEstimate
    share_of_progress = 0.25

    def curves(self, controller: ControllerFigures) -> Sequence[Curve]:
        if isinstance(controller.case.plant, Measured):
            return controller.sine_error, controller.sine_error_on_data
        return (controller.sine_error,)

    def tuning_rows(self, given: Evidence, models: Sequence[CaseModel]) -> Iterator[Row]:
        for row in super().tuning_rows(given, models):
            yield row
            model = row.estimate.model
            yield replace(row, estimate=SkippingErrorEstimate(model), figure="skipping")
            yield replace(row, estimate=AliasErrorEstimate(model), figure="aliasing")


class ActuatorNoise(ControllerLimit):
    name, label, key = "actuator_noise", "actuator's noise", "actuator_noise_max"
    estimate = ActuatorNoiseEstimate

    def curves(self, controller: ControllerFigures) -> Sequence[Curve]:
        return (controller.actuator_noise,)


class BaseSensitivity(ControllerLimit):
    name, label, key = "base_sensitivity", "peak |S| without resets", "base_sensitivity_max"
    estimate = BaseSensitivityEstimate

    def curves(self, controller: ControllerFigures) -> Sequence[Curve]:
        return (controller.base_sensitivity,)


class DataReliance(ControllerLimit):
    """Keeps the loop from depending on noisy points of a measurement, or on what lies beyond it."""

    name, label, key = "data_reliance", "reliance on uncertain data", "data_reliance_max"
    estimate = DataRelianceEstimate

    def curves(self, controller: ControllerFigures) -> Sequence[Curve]:
        return (controller.data_reliance,) if isinstance(controller.case.plant, Measured) else ()


class Recovers(Requirement):
    """The rule that the loop comes to rest after saturation if the user's own controller does.

    That is `linear`, or else the loop as given. It applies where the actuator has limits, or the
    whole controller is judged, and is listed if it fails.
    """

    name, label = "recovers", "recovery from saturation"
    needs_resets = False

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        sampling = evidence.given.sampling
        if sampling.is_assumed or not (sampling.limits or evidence.spec.controller_limits):
            return
        pairs = evidence.controllers
        with progress_share(0.05, "Running steps into saturation"):
            parallel_map(lambda pair: pair[0].saturation.failures, pairs, share=1)
        for design, own in pairs:
            failures = design.saturation.failures
            if failures and own.saturation.steps:
                worse = (step for step in failures if own.saturation.recovers(step))
                if step := next(worse, None):
                    yield Check(self.name, step.overdrive, math.inf, plant=design.case.name)

    def measure_candidate(self, evidence: Evidence, reserve: Reserve) -> Iterable[Check]:
        return ()

    def format_value(self, check_name: str, value: float) -> str:
        return "–"

    def format_limit(self, check: Check) -> str:
        return f"at {check.asked:g}x the limit"

    def failure(self, missed: Check, where: str) -> str:
        return (
            f"After a step that asks {missed.asked:g} times the actuator's limit, the loop does "
            f"not come to rest{where}, although it does under your own controller. Retune it with "
            "more phase margin below the crossover."
        )
