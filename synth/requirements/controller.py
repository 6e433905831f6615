"""The limits on the whole controller, by which a tuned one is held to the user's linear one."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from synth.loop.constraint import Constraint
from synth.requirements.requirement import Requirement, Rule
from synth.runtime.threads import parallel_step
from synth.verification.checks import Check
from synth.verification.controller_figures import ControllerFigures
from synth.verification.evidence import Evidence, Terms
from synth.verification.load_step import allowed_error, load_step_errors


class ControllerLimit(Requirement):
    """A limit on a figure's highest value on each plant: a number, or a factor on `linear`'s."""

    key: str
    needs_resets = False

    def __init__(self, name: str, label: str) -> None:
        self.name, self.label, self.key = name, label, f"{name}_max"

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        if not (limit := evidence.spec.controller_limits.get(self.key)):
            return
        pairs = evidence.controllers
        found = parallel_step(lambda pair: pair[0].curves(self.name), pairs)
        for curves, (_, linear) in zip(found, pairs, strict=True):
            references = linear.curves(self.name) if limit.relative else curves
            for curve, reference in zip(curves, references, strict=True):
                asked = limit.against(float(reference.values.max()))
                check = curve.against(self.name, np.full(curve.hz.size, asked))
                yield replace(check, hz=check.hz or None)

    def constraints(self, terms: Terms) -> Iterator[Constraint]:
        if limit := terms.spec.controller_limits.get(self.key):
            yield Constraint(self.name, self.name, at_most=limit)

    def format_value(self, check_name: str, value: float) -> str:
        return super().format_value(check_name, value) if math.isfinite(value) else "none"

    def failure(self, missed: Check, where: str) -> str:
        if math.isfinite(missed.achieved):
            return super().failure(missed, where)
        return f"There is no {self.label}{where}: the sampled loop is unstable, or cannot be run."


class LoadStep(ControllerLimit):
    """A limit on |e| at every time after a load step. The check is at the time that is tightest.

    An optimiser that knows only one force cancels the plant's modes with slow closed-loop poles.
    Friction then excites those, and the machine settles later than under the user's controller.
    """

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        if not (limit := evidence.spec.controller_limits.get(self.key)):
            return

        def check(pair: tuple[ControllerFigures, ControllerFigures]) -> Check:
            error, of_linear = load_step_errors(*pair)
            allowed = allowed_error(limit, of_linear)
            with np.errstate(invalid="ignore"):  # infinite over infinite is NaN, and the tightest
                tight = (abs(error) / allowed).argmax()
            asked, achieved = float(allowed[tight]), float(abs(error[tight]))
            return Check(self.name, asked, achieved, plant=pair[0].case.name)

        yield from parallel_step(check, evidence.controllers)


class Recovers(Rule):
    """The rule that the loop comes to rest after saturation if the user's own controller does.

    That is `linear`, or else the loop as given. It applies where the actuator has limits, or the
    whole controller is judged.
    """

    name, label = "recovers", "recovery from saturation"

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        sampling = evidence.given.sampling
        if sampling.is_assumed or not (sampling.limits or evidence.spec.controller_limits):
            return
        pairs = evidence.controllers
        parallel_step(
            lambda pair: pair[0].saturation.failures, pairs, "Running steps into saturation"
        )
        for design, own in pairs:
            failures = design.saturation.failures
            if failures and own.saturation.steps:
                worse = (step for step in failures if own.saturation.recovers(step))
                if step := next(worse, None):
                    yield Check(self.name, step.overdrive, math.inf, plant=design.case.name)

    def format_limit(self, check: Check) -> str:
        return f"at {check.asked:g}x the limit"

    def failure(self, missed: Check, where: str) -> str:
        return (
            f"After a step that asks {missed.asked:g} times the actuator's limit, the loop does "
            f"not come to rest{where}, although it does under your own controller. Retune it with "
            "more phase margin below the crossover."
        )
