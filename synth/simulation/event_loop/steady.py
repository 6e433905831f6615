"""The true steady state of the hybrid loop under a sine.

Given the reset instants and jumps, every spectral line of the error follows in closed form from
the loop's own frequency response: E(ν) · (1/T) Σ_k Δ_k e^{−j2πνt_k}.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Complexes, Floats
from synth.errors import InputError
from synth.loop.harmonics.lines import Lines, sigma2_of
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.loop.margins import Margins
from synth.runtime.threads import lazy, parallel_step
from synth.simulation.event_loop.impulse import reset_response
from synth.simulation.event_loop.patterns import Resets, steady_resets, sustains_oscillation
from synth.simulation.outcome import Outcome

_MAX_LINES = 16_000
# Frequencies that share one round of array operations, and one thread.
_BATCH = 48
# The inputs at which to look for a second steady state, relative to the loop's natural frequency.
_IMPULSE_TEST_RATIOS = np.array([1 / 59, 1 / 17, 1 / 5.3])


@dataclass(frozen=True, eq=False)
class SteadyState:
    """The hybrid loop's response to the reference r = sin(2π · frequency_hz · t).

    Attributes
    ----------
    finding : str
        Whether the response repeats with the input's period, does not, or has no steady state
        because it diverges or chatters. Then there are no lines, and σ₂ is infinite.
    periods : int
        The number of input periods in the window that the lines describe.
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
    _dwell: float = 0.0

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

    @lazy
    def sigma2(self) -> float:
        """The true σ₂. As in the paper it counts the harmonics of e and not its mean."""
        return float(sigma2_of(self._lines.weight.sum())) if self.periods else np.inf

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


def slow_oscillation_hz(state: SteadyState) -> float | None:
    """The frequency of a non-repeating response's largest line, if far below the input's.

    Above 1/(2 · dwell) there is none: the skipped resets always cause lines below the input's.
    """
    from synth.simulation.event_loop.kernel import LONGEST_CYCLE

    if state.periods <= LONGEST_CYCLE or 2 * state._dwell * state.frequency_hz >= 1:
        return None
    sizes = abs(state.phasors)
    sizes[[0, state.periods]] = 0
    return float(state.line_hz[sizes.argmax()]) if sizes.argmax() <= state.periods / 2 else None


def simulated_lines(states: list[SteadyState]) -> Lines:
    """The table of lines of those `states` that have a steady state."""
    return Lines.stacked([state._lines for state in states if state.periods])


def reweighted(state: SteadyState, change: Callable[[Lines], Lines]) -> SteadyState:
    """The state with the σ₂ that its lines give after `change`."""
    return replace(state, _lines=change(state._lines))


class Simulator:
    """Steady states of one loop. Raises `CannotSimulate` where the method does not apply."""

    def __init__(self, spectrum: JumpSpectrum) -> None:
        self.spectrum = spectrum
        self.response = reset_response(spectrum.case)
        self._cache: dict[float, SteadyState] = {}

    def __call__(self, input_hz: Floats) -> list[SteadyState]:
        new = np.setdiff1d(input_hz, list(self._cache))
        # Neighbouring frequencies are equally hard, so each batch takes from the whole range.
        count = -(-new.size // _BATCH)
        batches = (new[k::count] for k in range(count))
        for states in parallel_step(self._steady_states, batches):
            self._cache.update((state.frequency_hz, state) for state in states)
        return [self._cache[hz] for hz in input_hz.tolist()]

    @lazy
    def _sustains_oscillation(self) -> bool:
        input_hz = self.response.peak_hz * _IMPULSE_TEST_RATIOS
        reset = self.spectrum.case.reset
        return sustains_oscillation(self.response, reset, input_hz, self._linear_state(input_hz))

    def _linear_state(self, input_hz: Floats) -> Complexes:
        """The phasor of the reset state in the base-linear loop whose trigger is cos ωt."""
        case, s = self.spectrum.case, 2j * np.pi * input_hz
        reset = case.reset
        # Solved one by one, so that not even rounding depends on the rest of the batch.
        state = np.linalg.solve(s[:, None, None] * np.eye(reset.B.size) - reset.A, reset.B)
        return state / case.trigger(s)[:, None]

    def _steady_states(self, input_hz: Floats) -> list[SteadyState]:
        reset, state = self.spectrum.case.reset, self._linear_state(input_hz)
        patterns = steady_resets(self.response, reset, input_hz, state, self._sustains_oscillation)
        steady = np.array([resets.periods > 0 for resets in patterns])
        states = [
            SteadyState(hz, 0, np.empty(0, complex), np.empty(0), resets.outcome, Lines.stacked([]))
            for hz, resets in zip(input_hz.tolist(), patterns, strict=True)
            if not resets.periods
        ]
        if steady.any():
            settled = [resets for resets in patterns if resets.periods]
            states += self._with_lines(input_hz[steady], settled)
        return states

    def _with_lines(self, input_hz: Floats, patterns: list[Resets]) -> list[SteadyState]:
        """The steady states with these resets. The lines of all lie end to end in one array."""
        from synth.simulation.event_loop.fourier import fourier_sums

        case, s = self.spectrum.case, 2j * np.pi * input_hz
        periods = np.array([resets.periods for resets in patterns])
        duration = periods / input_hz
        most = np.maximum(_MAX_LINES, 2 * periods)  # a long dwell must not cut off the input's line
        counts = 1 + np.minimum(self.spectrum.last_harmonic(input_hz) * periods, most)
        ends = np.cumsum(counts)
        means, firsts = ends - counts, ends - counts + periods  # 0 Hz and first harmonic
        row = np.arange(input_hz.size).repeat(counts)
        number = np.arange(row.size) - means[row]

        train = np.concatenate(
            [
                fourier_sums(resets.times / window, resets.jumps * (2 / window), count)
                for resets, window, count in zip(patterns, duration, counts.tolist(), strict=True)
            ]
        )
        line_hz = np.maximum(number, 1e-7) / duration[row]
        phasors = np.einsum("ki,ki->k", case.jump_to_error(line_hz), train)
        linear_error = 1 / (case.trigger(s) * case.pre(s))
        phasors[means] = phasors[means].real / 2
        phasors[firsts] += linear_error

        power = phasors.real**2 + phasors.imag**2
        first_power = power[firsts]
        power[means] = power[firsts] = 0
        products = np.array([resets.jumps.T @ resets.jumps for resets in patterns])
        tail_hz, tail = self.spectrum.tail((counts - 0.5) / duration, products)
        places = ends.repeat(tail.shape[1])
        row = np.insert(row, places, row[places - 1])
        weight = np.insert(power, places, (tail * 4 / duration[:, None]).ravel()) / first_power[row]
        lines = Lines(input_hz, row, np.insert(line_hz, places, tail_hz.ravel()), weight).thinned()

        # From a trigger of cos ωt to a reference of sin ωt: a scale and a shift in time.
        reference = linear_error * (1 + case.base_linear(s))
        shift = -np.angle(1j * reference) / (2 * np.pi * input_hz)
        phasors *= np.exp(2j * np.pi * number * (shift / duration).repeat(counts))
        return [
            SteadyState(
                float(input_hz[k]),
                resets.periods,
                phasors[means[k] : ends[k]] / abs(reference[k]),
                np.sort((resets.times - shift[k]) % duration[k]),
                resets.outcome,
                own,
                case.reset.dwell,
            )
            for k, (resets, own) in enumerate(zip(patterns, lines.rows(), strict=True))
        ]


def with_error_peak(margins: Margins, states: Sequence[SteadyState]) -> Margins:
    """`margins` with the highest |e| among the steady `states`; unchanged if any diverges."""
    if any(state.diverges for state in states):
        return margins
    # The sum of the lines' magnitudes bounds the peak, so most waveforms need not be computed.
    bounds = [(abs(state.phasors).sum(), state) for state in states if state.periods]
    peak, hz = 0.0, None
    for bound, state in sorted(bounds, key=lambda pair: -pair[0]):
        if bound <= peak:
            break
        if (height := state.pseudo_sensitivity) > peak:
            peak, hz = height, state.frequency_hz
    return margins if hz is None else replace(margins, error_peak=peak, error_peak_hz=hz)
