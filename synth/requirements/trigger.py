"""The limits that keep a trigger filter from making the first harmonic or the true loop worse."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.linear.grids import merged, peaks
from synth.loop.constraint import Constraint
from synth.loop.scenario import Allowance
from synth.requirements.requirement import Requirement
from synth.simulation.event_loop.steady import slow_oscillation_hz
from synth.verification.checks import Check
from synth.verification.evidence import CaseEvidence, Evidence, Terms


class _AgainstGiven(Requirement):
    """A comparison with the loop as given, made on each plant if a trigger is shaped."""

    needs_trigger = True
    factor = 1.0
    """The limit as a factor on the figure of the loop as given, unless it has a `key`."""

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        for found in evidence.cases:
            yield from self._measure(found, evidence)

    def constraints(self, terms: Terms) -> Iterable[Constraint]:
        if self.key:
            return super().constraints(terms)
        side = "at_least" if self.is_minimum(self.name) else "at_most"
        limit: dict[str, Any] = {side: Allowance(self.factor, relative=True)}
        return [Constraint(self.name, self.name, **limit)]

    @abstractmethod
    def _measure(self, found: CaseEvidence, evidence: Evidence) -> Iterator[Check]: ...

    def failure(self, missed: Check, where: str) -> str:
        achieved = self.format_value(self.name, missed.achieved)
        asked = self.format_value(self.name, missed.asked)
        return (
            f"With this trigger the {self.label} is {achieved}{where}; the loop as given allows "
            f"no {'less' if missed.at_least else 'more'} than {asked}."
        )


class PhaseMargin(_AgainstGiven):
    """The describing function's phase margin, at the crossover nearest to the critical point."""

    name, label, unit = "phase_margin", "phase margin", "°"

    def is_minimum(self, check_name: str) -> bool:
        return True

    def _measure(self, found: CaseEvidence, evidence: Evidence) -> Iterator[Check]:
        given, shaped = found.given.margins.phase_margin_deg, found.margins.phase_margin_deg
        if given is not None:
            hz = found.margins.crossover_hz
            yield Check(self.name, abs(given), abs(shaped or 0), hz, found.name, at_least=True)


class SensitivityPeak(_AgainstGiven):
    name, label = "sensitivity_peak", "peak of |S₁|"

    def _measure(self, found: CaseEvidence, evidence: Evidence) -> Iterator[Check]:
        asked, achieved = found.given.margins.sensitivity_peak, found.margins.sensitivity_peak
        yield Check(self.name, asked, achieved, found.margins.sensitivity_peak_hz, found.name)


class SensitivityLoss(_AgainstGiven):
    """The limit on how much |S₁| may rise at any frequency."""

    name, label, key, unit = "sensitivity_loss_db", "rise of |S₁|", "sensitivity_loss_db", " dB"
    loosest = 20.0

    def _measure(self, found: CaseEvidence, evidence: Evidence) -> Iterator[Check]:
        given = found.given.case

        def rise_db(hz: Floats) -> Floats:
            return 20 * np.log10(abs((1 + given.open_loop(hz)) / (1 + found.case.open_loop(hz))))

        grid = merged(*given.span, given.grid, found.case.grid)
        curve = found.curve(*peaks(rise_db, grid, rise_db(grid)))
        yield curve.against(self.name, np.full(curve.hz.size, self.limit(evidence.spec)))

    failure = Requirement.failure


class ErrorPeak(_AgainstGiven):
    """The true peak of |e| over the band, which is infinite where there is no steady state.

    The formula's margins can be kept while the true loop gets worse. This check detects that.
    """

    name, label = "error_peak", "true peak of |e|"
    factor = 1.02

    def _measure(self, found: CaseEvidence, evidence: Evidence) -> Iterator[Check]:
        if evidence.terms.harmonics == "hosidf":
            return
        asked = self.factor * found.given.error_peak
        if oscillating := next(filter(slow_oscillation_hz, found.states), None):
            yield Check(self.name, asked, math.inf, oscillating.frequency_hz, found.name)
        elif found in evidence.simulated:
            yield found.error_peaks.against(self.name, np.full(found.error_peaks.hz.size, asked))
        else:
            yield Check(self.name, asked, math.inf, plant=found.name)

    def format_value(self, check_name: str, value: float) -> str:
        return super().format_value(check_name, value) if math.isfinite(value) else "none"

    def failure(self, missed: Check, where: str) -> str:
        if math.isfinite(missed.achieved):
            return super().failure(missed, where)
        if missed.hz:
            return f"With this trigger the true loop has no steady state{where}."
        return (
            f"The true loop cannot be simulated{where}, and a trigger that is good by the formula "
            "alone may be bad on the machine. --harmonics hosidf judges by the formula regardless."
        )
