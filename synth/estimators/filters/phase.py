"""The formula's results as functions of a trigger filter's phase, its only effect.

The jump is linear in cos φ and sin φ. So with ψ added to the trigger's phase,

    ρ = Re(α + β e^{2jψ})       L₁ = a + b e^{2jψ}       e/|S₁| = u cos ψ + v sin ψ

at each frequency, with time in the waveforms u and v counted from a reset. The loop is evaluated
once for all the candidates.
"""

import numpy as np

from synth.arrays import Complexes, Floats
from synth.estimators.filters.evaluation import Evaluation
from synth.estimators.filters.groups import GROUP_WIDTH, grouped, highest_of
from synth.loop.harmonics.formula import formula_rho
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.optimisers.rows import Rows
from synth.runtime.threads import lazy

Slope = tuple[Floats, Floats]
"""Values at each frequency, and their derivatives by the phase there."""

# Relative to the mean ρ over all phases. It keeps ρ positive where the jump vanishes.
_MIN_RHO = 1e-10
# Enough for a waveform near the crossover, which is where |e| peaks.
_HARMONICS, _HALF_PERIOD = np.arange(3, 42, 2), np.linspace(0, np.pi, 96, endpoint=False)


class PhaseLaw:
    """ρ, L₁ and the error of one case as functions of ψ, at increasing frequencies `hz`."""

    def __init__(self, spectrum: JumpSpectrum, hz: Floats) -> None:
        self.spectrum, self.hz = spectrum, hz
        self._groups = grouped(np.floor(np.log(hz) / GROUP_WIDTH).astype(int))

    @lazy
    def _rho_coefficients(self) -> tuple[Floats, Complexes]:
        turns = np.arange(3) * np.pi / 3
        rho = np.array([formula_rho(self.spectrum, self.hz, turn=turn) for turn in turns])
        return rho.mean(axis=0) * (1 + _MIN_RHO) + 1e-300, np.exp(-2j * turns) @ rho * 2 / 3

    @lazy
    def _loop_coefficients(self) -> tuple[Complexes, Complexes]:
        case, hz = self.spectrum.case, self.hz
        phase = np.angle(case.trigger.at(hz))
        now, turned = (case.reset.harmonic(hz, 1, phase + turn) for turn in (0, np.pi / 2))
        varying = (now - turned) / 2 * case.pre.at(hz) * case.forward(2j * np.pi * hz)
        return case.open_loop(hz) - varying, varying

    @lazy
    def _waveforms(self) -> list[Floats]:
        case, hz, n = self.spectrum.case, self.hz[:, None], _HARMONICS
        pre, s = case.pre.at(hz), 2j * np.pi * n * hz
        closed = -case.forward(s) / (1 + case.base_linear(s)) * abs(pre)
        waveforms = []
        for turn in (0, np.pi / 2):
            element = case.reset.harmonic(hz, n, np.angle(case.trigger.at(hz)) + turn)
            lines = closed * element * np.exp(1j * n * (np.angle(pre) - turn))
            higher = lines @ np.exp(1j * np.outer(n, _HALF_PERIOD))
            waveforms.append(np.sin(_HALF_PERIOD - turn) + higher.imag)
        return waveforms

    @property
    def phase_of_least_rho(self) -> Floats:
        """The ψ of least ρ. With one state, it takes the trigger to that state's phase."""
        doubled = np.unwrap(-np.angle(-self._rho_coefficients[1]))
        # Half a turn changes nothing, and a state lags its input.
        return doubled / 2 - np.pi * (doubled[0] > np.pi / 2)

    def phase(self, evaluation: Evaluation) -> tuple[Floats, Floats]:
        """The candidate's ψ at `hz`, and its derivatives by its point."""
        return evaluation.once(self, lambda: evaluation.space.phase(evaluation.point, self.hz))

    def rho(self, phase: Floats) -> Slope:
        mean, varying = self._rho_coefficients
        turned = varying * np.exp(2j * phase)
        return mean + turned.real, -2 * turned.imag

    def open_loop(self, phase: Floats) -> tuple[Complexes, Complexes]:
        fixed, varying = self._loop_coefficients
        turned = varying * np.exp(2j * phase)
        return fixed + turned, 2j * turned

    def log_sensitivity(self, phase: Floats) -> Slope:
        loop, slope = self.open_loop(phase)
        return -np.log(abs(1 + loop)), -(slope / (1 + loop)).real

    def log_error_peak(self, phase: Floats) -> Slope:
        (u, v), cosine, sine = self._waveforms, np.cos(phase), np.sin(phase)
        top = np.arange(phase.size), abs(u * cosine[:, None] + v * sine[:, None]).argmax(axis=1)
        peak, by_phase = u[top] * cosine + v[top] * sine, v[top] * cosine - u[top] * sine
        level, slope = self.log_sensitivity(phase)
        return level + np.log(abs(peak)), slope + by_phase / peak

    def rows(self, evaluation: Evaluation, values: Floats, by_phase: Floats) -> Rows:
        """The highest of `values` in each group of frequencies."""
        top = highest_of(self._groups, values)
        return Rows(values[top], by_phase[top, None] * self.phase(evaluation)[1][top])
