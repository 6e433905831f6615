"""The limits that keep a trigger filter from making the first harmonic or the true loop worse."""

import math
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from synth.arrays import Floats
from synth.linear.grids import merged, peaks
from synth.requirements.estimates.evaluation import Evaluation, Rows, RowSource, stacked
from synth.requirements.estimates.place import Scoring
from synth.requirements.estimates.trigger import InTrigger, TriggerCase
from synth.requirements.gains import NEPERS_PER_DB
from synth.requirements.requirement import OVERCORRECTION, Requirement
from synth.simulation.event_loop.steady import slow_oscillation_hz
from synth.verification.checks import Check
from synth.verification.evidence import CaseEvidence, Evidence

_ERROR_PEAK_ALLOWED = 1.02


class _AgainstGiven(Requirement):
    """A comparison with the loop as given, made on each plant if a trigger is shaped."""

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        if evidence.filters.trigger is not None:
            for found in evidence.cases:
                yield from self._measure(found, evidence)

    def rows(self, scoring: Scoring) -> RowSource | None:
        if not isinstance(place := scoring.place, InTrigger):
            return None
        sources = [rows for case in place.cases if (rows := self._rows(case, scoring))]
        if not sources:
            return None
        return lambda evaluation: stacked([rows(evaluation) for rows in sources])

    @abstractmethod
    def _measure(self, found: CaseEvidence, evidence: Evidence) -> Iterator[Check]: ...

    @abstractmethod
    def _rows(self, case: TriggerCase, scoring: Scoring) -> RowSource | None: ...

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
    backoff = 1e-3

    def is_minimum(self, check_name: str) -> bool:
        return True

    def _measure(self, found: CaseEvidence, evidence: Evidence) -> Iterator[Check]:
        given, shaped = found.given.margins.phase_margin_deg, found.margins.phase_margin_deg
        if given is not None:
            hz = found.margins.crossover_hz
            yield Check(self.name, abs(given), abs(shaped or 0), hz, found.name, at_least=True)

    def _rows(self, case: TriggerCase, scoring: Scoring) -> RowSource | None:
        if not (given := case.given.margins.phase_margin_deg):
            return None
        law, least = case.everywhere, math.radians(abs(given))

        def rows(evaluation: Evaluation) -> Rows:
            phase, phase_slopes = law.phase(evaluation)
            loop, slope = law.open_loop(phase)
            # With ln(−L), the real part is the level and the imaginary part the margin.
            log_loop = np.log(-loop)
            if not (before := np.flatnonzero(np.diff(log_loop.real > 0))).size:
                return Rows(np.ones(1), np.zeros((1, evaluation.values.size)))
            first = before[abs(log_loop.imag[before]).argmin()]
            pair = [first, first + 1]
            low, high = log_loop[pair]
            end_slopes = (slope / loop)[pair, None] * phase_slopes[pair]
            share = low.real / (low.real - high.real)
            margin = low.imag + share * (high.imag - low.imag)
            log_slope = (1 - share) * end_slopes[0] + share * end_slopes[1]
            margin_slope = log_slope.imag - log_slope.real * (high - low).imag / (high - low).real
            value = 1 - abs(margin) / least + scoring.backoff[self.name]
            return Rows(np.array([value]), -np.sign(margin) * margin_slope[None] / least)

        return rows


class SensitivityPeak(_AgainstGiven):
    name, label = "sensitivity_peak", "peak of |S₁|"
    backoff = 5e-4

    def _measure(self, found: CaseEvidence, evidence: Evidence) -> Iterator[Check]:
        asked, achieved = found.given.margins.sensitivity_peak, found.margins.sensitivity_peak
        yield Check(self.name, asked, achieved, found.margins.sensitivity_peak_hz, found.name)

    def _rows(self, case: TriggerCase, scoring: Scoring) -> RowSource:
        limit = math.log(case.given.margins.sensitivity_peak) - scoring.backoff[self.name]
        return _sensitivity_rows(case, np.full(1, limit))


class SensitivityLoss(_AgainstGiven):
    """The limit on how much |S₁| may rise at any frequency."""

    name, label, key, unit = "sensitivity_loss_db", "rise of |S₁|", "sensitivity_loss_db", " dB"
    backoff, loosest = 5e-4, 20.0

    def _measure(self, found: CaseEvidence, evidence: Evidence) -> Iterator[Check]:
        given = found.given.case

        def rise_db(hz: Floats) -> Floats:
            return 20 * np.log10(abs((1 + given.open_loop(hz)) / (1 + found.case.open_loop(hz))))

        grid = merged(*given.span, given.grid, found.case.grid)
        curve = found.curve(*peaks(rise_db, grid, rise_db(grid)))
        yield curve.against(self.name, np.full(curve.hz.size, self.limit(evidence.spec)))

    def _rows(self, case: TriggerCase, scoring: Scoring) -> RowSource:
        given = case.everywhere.log_sensitivity(0 * case.everywhere.hz)[0]
        allowed = self.limit(scoring.terms.spec) * NEPERS_PER_DB - scoring.backoff[self.name]
        return _sensitivity_rows(case, given + allowed)

    def back_off(self, backoff: dict[str, float], missed: Check) -> None:
        backoff[self.name] += OVERCORRECTION * (missed.achieved - missed.asked) * NEPERS_PER_DB

    failure = Requirement.failure


def _sensitivity_rows(case: TriggerCase, log_limit: Floats) -> RowSource:
    law = case.everywhere

    def rows(evaluation: Evaluation) -> Rows:
        level, slope = law.log_sensitivity(law.phase(evaluation)[0])
        return law.rows(evaluation, level - log_limit, slope)

    return rows


class ErrorPeak(_AgainstGiven):
    """The true peak of |e| over the band, which is infinite where there is no steady state.

    The formula's margins can be kept while the true loop gets worse. This check detects that.
    """

    name, label = "error_peak", "true peak of |e|"
    backoff, soft = 3e-3, True

    def _measure(self, found: CaseEvidence, evidence: Evidence) -> Iterator[Check]:
        if evidence.terms.harmonics == "hosidf":
            return
        asked = _ERROR_PEAK_ALLOWED * found.given.error_peak
        if oscillating := next(filter(slow_oscillation_hz, found.states), None):
            yield Check(self.name, asked, math.inf, oscillating.frequency_hz, found.name)
        elif found in evidence.simulated:
            yield found.error_peaks.against(self.name, np.full(found.error_peaks.hz.size, asked))
        else:
            yield Check(self.name, asked, math.inf, plant=found.name)

    def _rows(self, case: TriggerCase, scoring: Scoring) -> RowSource | None:
        assert isinstance(scoring.place, InTrigger)
        correction, max_phase = case.correction, scoring.place.max_phase

        def rows(evaluation: Evaluation) -> Rows:
            parts = []
            if correction:
                limit = np.log(_ERROR_PEAK_ALLOWED * case.given.error_peak)
                level, slope = correction.log_peak(correction.law.phase(evaluation)[0])
                excess = level - limit + scoring.backoff[self.name]
                parts.append(correction.law.rows(evaluation, excess, slope))
            if max_phase:
                phase = case.band.phase(evaluation)[0]
                excess = abs(phase) / max_phase - 1
                parts.append(case.band.rows(evaluation, excess, np.sign(phase) / max_phase))
            return stacked(parts)

        return rows if correction or max_phase else None

    def back_off(self, backoff: dict[str, float], missed: Check) -> None:
        backoff[self.name] *= 1.5  # the new correction removes most of the miss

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
