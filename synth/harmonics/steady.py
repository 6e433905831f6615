"""The true steady state of the hybrid loop under a sine.

Given the reset instants and jumps, every spectral line of the error follows in closed form from
the loop's own frequency response: E(ν) · (1/T) Σ_k Δ_k e^{−j2πνt_k}.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.arrays import Complexes, Floats
from synth.errors import InputError
from synth.harmonics.events import Outcome, Resets, settle
from synth.harmonics.impulse import reset_response
from synth.harmonics.lines import Lines, sigma2_of
from synth.harmonics.spectrum import JumpSpectrum
from synth.model.reset import resolvent

_MOST_LINES = 16_000


@dataclass(frozen=True, eq=False)
class SteadyState:
    """The hybrid loop's response to the reference r = sin(2π · frequency_hz · t).

    Attributes
    ----------
    finding : str
        Whether the response repeats with the input's period, does not, or has no steady state
        because it diverges or chatters. Then there are no lines, and σ₂ is infinite.
    periods : int
        Of the input, in the window that the lines describe.
    line_hz, phasors : ndarray
        The error is Re Σ phasor · exp(j2π · line_hz · t), from 0 Hz upward.
    reset_times : ndarray
        In seconds, within the window.
    """

    frequency_hz: float
    periods: int
    phasors: Complexes
    reset_times: Floats
    _outcome: Outcome
    _lines: Lines

    @property
    def finding(self) -> str:
        return self._outcome.value

    @property
    def periodic(self) -> bool:
        """Whether the response repeats with the input's period: the paper's Assumption 2."""
        return self._outcome is Outcome.PERIODIC

    @property
    def diverges(self) -> bool:
        return self._outcome is Outcome.DIVERGES

    @property
    def line_hz(self) -> Floats:
        return np.arange(self.phasors.size) * self.frequency_hz / max(self.periods, 1)

    @property
    def resets_per_period(self) -> float:
        return self.reset_times.size / self.periods if self.periods else np.inf

    @cached_property
    def sigma2(self) -> float:
        """The true σ₂. As in the paper it counts the harmonics of e and not its mean."""
        return float(sigma2_of(self._lines.rho())[0]) if self.periods else np.inf

    @property
    def pseudo_sensitivity(self) -> float:
        """The peak of |e|."""
        return float(abs(self.waveform()[1]).max()) if self.periods else np.inf

    def sigma(self, p: float) -> float:
        """The paper's σ_p = ‖e‖_p / ‖e₁‖_p − 1, about the mean, for p from 1 to infinity."""
        if not p >= 1:
            raise InputError(f"p is {p}; a norm needs p of at least 1.")
        if not self.periods:
            return np.inf
        _, error, first = self.waveform()
        norms = []
        for size in (abs(error - self.phasors[0].real), abs(first)):
            mean = 1 if np.isinf(p) else np.mean((size / size.max()) ** p) ** (1 / p)
            norms.append(size.max() * mean)
        return float(norms[0] / norms[1] - 1)

    def waveform(self) -> tuple[Floats, Floats, Floats]:
        """Time in seconds, the error, and the error's first harmonic, over the window."""
        if not self.periods:
            raise InputError(f"There is no steady waveform: the response {self.finding}.")
        samples = 2 ** int(np.ceil(np.log2(max(4 * self.phasors.size, 2048))))
        time = np.arange(samples) * self.periods / (self.frequency_hz * samples)
        error = np.fft.irfft(self.phasors, samples) * samples / 2 + self.phasors[0].real / 2
        first = self.phasors[self.periods] * np.exp(2j * np.pi * self.frequency_hz * time)
        return time, error, first.real


def simulated_lines(states: list[SteadyState]) -> Lines:
    """The table of those `states` that have a steady state."""
    return Lines.stacked([state._lines for state in states if state.periods])


def reweighted(state: SteadyState, change: Callable[[Lines], Lines]) -> SteadyState:
    """The state with the σ₂ that its lines give after `change`."""
    return replace(state, _lines=change(state._lines))


class Simulator:
    """Steady states of one loop. Raises `CannotSimulate` where the method does not apply."""

    def __init__(self, spectrum: JumpSpectrum) -> None:
        self.spectrum = spectrum
        self.response = reset_response(spectrum.case)

    def __call__(self, input_hz: Floats) -> list[SteadyState]:
        batches = [input_hz[start : start + 1000] for start in range(0, input_hz.size, 1000)]
        return [state for batch in batches for state in self._steady_states(batch)]

    def _steady_states(self, input_hz: Floats) -> list[SteadyState]:
        case, s = self.spectrum.case, 2j * np.pi * input_hz
        trigger = case.trigger(s)
        linear_state = resolvent(case.reset.A, case.reset.B, s) / trigger[:, None]
        windows = settle(self.response, case.reset.gamma, input_hz, linear_state)
        linear_error = 1 / (trigger * case.pre(s))
        reference = linear_error * (1 + case.base_linear(s))
        last = self.spectrum.last_harmonic(input_hz)
        rows = zip(input_hz.tolist(), windows, last, linear_error, reference, strict=True)
        return [self._steady_state(*row) for row in rows]

    def _steady_state(
        self, hz: float, resets: Resets, last: int, linear_error: complex, reference: complex
    ) -> SteadyState:
        periods = resets.periods
        if not periods:
            nothing = np.empty(0)
            return SteadyState(hz, 0, nothing + 0j, nothing, resets.outcome, Lines.stacked([]))
        duration, count = periods / hz, min(last * periods, _MOST_LINES)
        line_hz = np.maximum(np.arange(count + 1), 1e-7) / duration
        train = _fourier_sums(resets.times / duration, resets.jumps, count + 1) * 2 / duration
        phasors = np.einsum("ki,ki->k", self.spectrum.case.jump_to_error(line_hz), train)
        phasors[0] = phasors[0].real / 2
        phasors[periods] += linear_error

        weight = abs(phasors / phasors[periods]) ** 2
        weight[[0, periods]] = 0
        start = np.array([(count + 0.5) / duration])
        tail_hz, tail = self.spectrum.tail(start, (resets.jumps.T @ resets.jumps)[None])
        weight = np.append(weight, tail * 4 / duration / abs(phasors[periods]) ** 2)
        lines = Lines.of_row(hz, np.append(line_hz, tail_hz), weight)

        # From a trigger of cos ωt to a reference of sin ωt: a scale and a shift in time.
        shift = -np.angle(1j * reference) / (2 * np.pi * hz)
        phasors *= np.exp(2j * np.pi * np.arange(count + 1) * shift / duration) / abs(reference)
        times = np.sort((resets.times - shift) % duration)
        return SteadyState(hz, periods, phasors, times, resets.outcome, lines)


def _fourier_sums(fractions: Floats, jumps: Floats, count: int) -> Complexes:
    """Σ_k jumps[k] · exp(−j2π n fractions[k]) for n below `count`.

    Splitting n into a coarse and a fine part makes this a matrix product, with only 2√count
    exponentials for each reset.
    """
    side = int(np.ceil(np.sqrt(count)))
    fine = np.exp(-2j * np.pi * np.outer(fractions, np.arange(side)))
    coarse = np.exp(-2j * np.pi * np.outer(side * np.arange(side), fractions))
    return np.stack([((coarse * column) @ fine).ravel()[:count] for column in jumps.T], axis=1)
