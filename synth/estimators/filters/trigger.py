"""The place in the trigger. No filter law holds here, so simulations correct the formula.

Once the verifier has simulated a candidate, its true figures are the estimate for that candidate,
and the formula says only how they change from there to the next candidate.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Floats
from synth.choices import Harmonics
from synth.estimators.filters.evaluation import Evaluation, RowSource
from synth.estimators.filters.phase import PhaseLaw, Slope
from synth.estimators.filters.place import Place, Reserve, RhoEstimate, Scoring
from synth.estimators.nodes import Nodes
from synth.linear.block import Block
from synth.linear.grids import merged
from synth.loop.harmonics.formula import resolving_grid
from synth.loop.harmonics.lines import rho_of, sigma2_of
from synth.loop.spec import Spec
from synth.optimisers.rows import Rows, stacked
from synth.verification.checks import Curve
from synth.verification.evidence import CaseEvidence, Evidence, Terms
from synth.verification.given import GivenCase, GivenLoop

_STEP = 0.01  # in ln f
_MAX_POINTS = 1500  # of the first harmonic; the verifier has all of a long measurement
# Where the formula's ρ is under this share of its peak, its relative changes mean little.
_RHO_FLOOR = 0.05
# After a candidate without a steady state, the phase is limited to this share of its largest.
_PHASE_REDUCTION = 0.7
_NO_FILTER = Block()


class RhoCorrection:
    """The formula's ρ for one case, corrected to match the `sigma2` that `block` has in truth."""

    def __init__(self, given: GivenCase, sigma2: Curve, block: Block) -> None:
        self.law = PhaseLaw(given.spectrum, sigma2.hz)
        rho = self.law.rho(np.angle(block.at(sigma2.hz)))[0]
        self._floor = _RHO_FLOOR * rho.max()
        self._rho_offset = np.log((rho_of(sigma2.values) + 1e-300) / (rho + self._floor))

    def log_rho(self, phase: Floats) -> Slope:
        rho, slope = self.law.rho(phase)
        return np.log(rho + self._floor) + self._rho_offset, slope / (rho + self._floor)

    def rho(self, phase: Floats) -> Slope:
        level, slope = self.log_rho(phase)
        return np.exp(level), np.exp(level) * slope


class SimulationCorrection(RhoCorrection):
    """The formula's ρ and peak |e| for one case, corrected to match a simulation with `block`."""

    def __init__(self, found: CaseEvidence, block: Block) -> None:
        super().__init__(found.given, found.simulated, block)
        self._found, self._block, hz = found, block, self.law.hz
        peak = np.interp(hz, *found.error_peaks[1:])
        self._peak_offset = np.log(peak) - self.law.log_error_peak(np.angle(block.at(hz)))[0]

    def at(self, hz: Floats) -> RhoCorrection:
        """The same correction of ρ at other frequencies, which are simulated for it."""
        found = self._found
        sigma2 = found.curve(hz, found.sigma2_at(hz, "simulated"))
        return RhoCorrection(found.given, sigma2, self._block)

    def log_peak(self, phase: Floats) -> Slope:
        level, slope = self.law.log_error_peak(phase)
        return level + self._peak_offset, slope


@dataclass(frozen=True, eq=False)
class TriggerCase:
    """One case's formula in the `band`, first harmonic `everywhere`, and latest corrections."""

    given: GivenCase
    band: PhaseLaw
    everywhere: PhaseLaw
    correction: SimulationCorrection | None = None
    on_rig: RhoCorrection | None = None

    @classmethod
    def of(cls, given: GivenCase) -> "TriggerCase":
        spectrum, grid = given.spectrum, given.case.grid
        band = resolving_grid(spectrum, given.spec, _STEP)
        thinned = grid[:: 1 + grid.size // _MAX_POINTS]
        peak_hz = np.array([given.margins.sensitivity_peak_hz])
        everywhere = merged(grid[0], grid[-1], thinned, peak_hz)
        return cls(given, PhaseLaw(spectrum, band), PhaseLaw(spectrum, everywhere))

    def corrected(self, block: Block, index: int, evidence: Evidence) -> "TriggerCase":
        band, correction, on_rig = self.band, self.correction, self.on_rig
        found = evidence.cases[index]
        if found in evidence.by_formula:
            band = PhaseLaw(band.spectrum, np.union1d(band.hz, found.formula.hz))
        if found in evidence.simulated and np.isfinite(found.error_peaks.values).all():
            correction = SimulationCorrection(found, block)
        sampled = evidence.on_rig[index].sampled if evidence.on_rig else None
        if sampled and np.isfinite(sampled.values).all():
            on_rig = RhoCorrection(self.given, sampled, block)
        return replace(self, band=band, correction=correction, on_rig=on_rig)

    def log_rho(self, phase: Floats) -> Slope:
        rho, slope = self.band.rho(phase)
        return np.log(rho), slope / rho


@dataclass(frozen=True, eq=False)
class InTrigger(Place):
    """A factor on the trigger filter. `max_phase`, if set, limits the size of its phase."""

    given: GivenLoop
    cases: tuple[TriggerCase, ...]
    formula_counts: bool
    max_phase: float | None = None
    has_inverse, changes_resets = False, True

    @classmethod
    def of(cls, given: GivenLoop, terms: Terms) -> "InTrigger":
        return cls(given, tuple(map(TriggerCase.of, given.cases)), terms.harmonics != "simulated")

    def parts(self, block: Block) -> tuple[Block, Block | None]:
        return _NO_FILTER, block if block.roots.size else None

    def _estimates(self) -> Iterator[tuple[str, GivenCase, PhaseLaw, TriggerCase | RhoCorrection]]:
        for case in self.cases:
            if self.formula_counts or not case.correction:
                yield "sigma2_formula", case.given, case.band, case
            if case.correction:
                yield "sigma2_simulated", case.given, case.correction.law, case.correction
            if case.on_rig:
                yield "sigma2_sampled", case.given, case.on_rig.law, case.on_rig

    def _rho_rows(self, allowed: list[Floats]) -> RowSource:
        estimates = list(zip(self._estimates(), allowed, strict=True))

        def rows(evaluation: Evaluation) -> Rows:
            parts = []
            for (_, _, law, estimate), log_allowed in estimates:
                log_rho, slope = estimate.log_rho(law.phase(evaluation)[0])
                parts.append(law.rows(evaluation, log_rho - log_allowed, slope))
            return stacked(parts)

        return rows

    def bound_rows(self, scoring: Scoring, share: float) -> RowSource:
        allowed: list[Floats] = []
        for method, given, law, _ in self._estimates():
            bound = scoring.reserve.bound(scoring.terms.spec, given, law.hz)
            allowed.append(np.log(rho_of(share * bound)) - scoring.backoff[method])
        return self._rho_rows(allowed)

    def peak_rows(self, scoring: Scoring) -> RowSource:
        return self._rho_rows([0 * law.hz for _, _, law, _ in self._estimates()])

    def rho_at(self, hz: Floats, harmonics: Harmonics, nodes: Nodes) -> list[RhoEstimate]:
        estimates = []
        for case in self.cases:
            correction = None if harmonics == "hosidf" else case.correction
            if harmonics != "simulated" or not correction:
                law = PhaseLaw(case.given.spectrum, hz)
                estimates.append(_by_phase(law, law.rho))
            if correction:
                corrected = correction.at(hz)
                estimates.append(_by_phase(corrected.law, corrected.rho))
        return estimates

    def peak(self, block: Block) -> float:
        highest = max(
            estimate.log_rho(np.angle(block.at(law.hz)))[0].max()
            for _, _, law, estimate in self._estimates()
        )
        return float(sigma2_of(np.exp(highest))) if highest > np.log(1e-290) else 0.0

    def _worst(self, spec: Spec, reserve: Reserve) -> tuple[float, float]:
        """The highest ratio of the formula's ρ to the allowed ρ without a block, and its Hz."""
        found = []
        for case in self.cases:
            hz = case.band.hz
            allowed = rho_of(reserve.bound(spec, case.given, hz))
            utilisations = case.band.rho(np.zeros(hz.size))[0] / allowed
            found.append((float(utilisations.max()), float(hz[utilisations.argmax()])))
        return max(found)

    def meets_bound_unfiltered(self, spec: Spec, reserve: Reserve) -> bool:
        """Whether the formula meets the bound. True if it does not count: the verifier decides."""
        return not self.formula_counts or self._worst(spec, reserve)[0] <= 1

    def worst_hz(self, spec: Spec, reserve: Reserve) -> float:
        return self._worst(spec, reserve)[1]

    def likely_peak_hz(self, block: Block, terms: Terms) -> Floats:
        """The worst frequency of each corrected case. The true σ₂'s narrow peaks move little."""
        worst = []
        for correction in (case.correction for case in self.cases if case.correction):
            log_rho = correction.log_rho(np.angle(block.at(correction.law.hz)))[0]
            worst.append(correction.law.hz[log_rho.argmax()])
        return np.array(worst)

    def corrected(self, block: Block, evidence: Evidence) -> "InTrigger":
        cases = tuple(case.corrected(block, n, evidence) for n, case in enumerate(self.cases))
        max_phase = self.max_phase
        curves = [found.error_peaks for found in evidence.simulated]
        curves += [found.sampled for found in evidence.on_rig]
        if any(np.isinf(curve.values).any() for curve in curves):
            max_phase = _PHASE_REDUCTION * float(abs(np.angle(block.at(cases[0].band.hz))).max())
        return replace(self, cases=cases, max_phase=max_phase)


def _by_phase(law: PhaseLaw, rho_for: Callable[[Floats], Slope]) -> RhoEstimate:
    def rho(evaluation: Evaluation) -> tuple[Floats, Floats]:
        phase, phase_slopes = law.phase(evaluation)
        values, by_phase = rho_for(phase)
        return values, by_phase[:, None] * phase_slopes

    return rho
