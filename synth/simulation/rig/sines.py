"""A run of the rig under one sine: how long it lasts, and the figures of its last periods."""

import math
from dataclasses import dataclass

import numpy as np

from synth.arrays import Complexes, Floats
from synth.loop.harmonics.lines import Lines, sigma2_of
from synth.runtime.threads import lazy
from synth.simulation.figures import rms_of
from synth.simulation.outcome import Outcome
from synth.simulation.rig.rig import Recording

# In samples: the window that is measured, and the wait before it.
USUAL_WINDOW, LONGEST_WINDOW, MOST_SETTLING = 100_000, 2_000_000, 1_000_000
MIN_SAMPLES_PER_PERIOD = 2.01  # the fewest: at 2, a sine cannot be told from its alias
TRANSIENT_TIME_CONSTANTS = 14  # the transient decays to 1e-6 in this time
_STEADY_WITHIN = 0.05


@dataclass(frozen=True)
class Schedule:
    """The timing of a run: `settling` samples that are not counted, then `periods` that are."""

    frequency: float
    sample_rate: float
    settling: int
    periods: int

    @property
    def samples(self) -> int:
        return self.settling + round(self.periods * self.sample_rate / self.frequency)

    @lazy
    def phasor(self) -> Complexes:
        """e^{jωt} at each sample, with t = 0 at the first that is counted."""
        # As a product of two short tables, which is several times quicker than a sine of each.
        step, width = 2 * np.pi * self.frequency / self.sample_rate, math.isqrt(self.samples) + 1
        starts = np.arange(0, self.samples, width) - self.settling
        table = np.outer(np.exp(1j * step * starts), np.exp(1j * step * np.arange(width)))
        return table.ravel()[: self.samples]


def usual_periods(frequency: float, sample_rate: float, window: int = USUAL_WINDOW) -> int:
    """4 to 100 periods, in about `window` samples; even, so that the halves can be compared."""
    return 2 * int(np.clip(window * frequency / sample_rate / 2, 2, 50))


def schedule_for(
    frequency: float, sample_rate: float, periods: int, transient: float, waits: int = 2
) -> Schedule:
    """A schedule that settles for `waits` times the `transient`. Two leave no visible transient."""
    settling = min(max(waits * transient, periods / 2 * sample_rate / frequency), MOST_SETTLING)
    return Schedule(frequency, sample_rate, math.ceil(settling), periods)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SineResponse:
    """One controller's response. If it diverges, the figures are infinite and the arrays empty.

    Attributes
    ----------
    finding : {"steady", "unsteady", "diverges"}
        Unsteady where the RMS error differs by over 5 % between the halves of the window.
    rms_error, sigma2 : float
        Of the true error r − y, not the sensor's. σ₂ counts all but its mean and first harmonic.
    resets_per_period, actuator_peak : float
    time, error, actuator : ndarray
        At each sample of the window; time is in seconds from its start.
    reset_times : ndarray
        When the trigger crossed zero, interpolated. The reset came at the next sample.
    spectrum_hz, cumulative_power : ndarray
        The error's mean square up to each frequency. It ends at `rms_error` squared.
    """

    finding: Outcome
    rms_error: float
    sigma2: float
    resets_per_period: float
    actuator_peak: float
    time: Floats
    error: Floats
    actuator: Floats
    reset_times: Floats
    spectrum_hz: Floats
    cumulative_power: Floats

    def __repr__(self) -> str:
        return (
            f"<SineResponse: {self.finding}, RMS error {self.rms_error:.4g}, σ₂ {self.sigma2:.4g}>"
        )


def sine_response(recording: Recording, schedule: Schedule) -> SineResponse:
    if recording.error.size < schedule.samples:
        return _diverged()
    start, rate = schedule.settling, schedule.sample_rate
    error, actuator = recording.error[start:], recording.actuator[start:]
    crossings = recording.crossings[recording.crossings >= start] - start
    power = abs(np.fft.rfft(error) / error.size) ** 2
    power[1 : (error.size + 1) // 2] *= 2
    return SineResponse(
        finding=Outcome.STEADY if is_steady(recording, schedule) else Outcome.UNSTEADY,
        rms_error=rms_of(error),
        sigma2=sigma2_in(recording, schedule),
        resets_per_period=crossings.size / schedule.periods,
        actuator_peak=float(abs(actuator).max()),
        time=np.arange(error.size) / rate,
        error=error,
        actuator=actuator,
        reset_times=crossings / rate,
        spectrum_hz=np.fft.rfftfreq(error.size, 1 / rate),
        cumulative_power=np.cumsum(power),
    )


def is_steady(recording: Recording, schedule: Schedule) -> bool:
    early, late = map(rms_of, np.array_split(recording.error[schedule.settling :], 2))
    return math.isclose(early, late, rel_tol=_STEADY_WITHIN)


def sigma2_in(recording: Recording, schedule: Schedule) -> float:
    """σ₂ in the counted periods."""
    rest = _without_first_harmonic(recording, schedule)
    return float(sigma2_of(rest @ rest / rest.size))


def lines_in(recording: Recording, schedule: Schedule) -> Lines:
    """The error's other spectral lines in the counted periods, as a table of one row."""
    rest = _without_first_harmonic(recording, schedule)
    hz = np.fft.rfftfreq(rest.size, 1 / schedule.sample_rate)[1:]
    weight = 2 * abs(np.fft.rfft(rest)[1:] / rest.size) ** 2
    return Lines(np.array([schedule.frequency]), np.zeros(hz.size, int), hz, weight).thinned()


def _without_first_harmonic(recording: Recording, schedule: Schedule) -> Floats:
    """The error less its mean and first harmonic, in units of the first harmonic's RMS.

    They are found by least squares, as a period is rarely a whole number of samples.
    """
    error, phasor = recording.error[schedule.settling :], schedule.phasor[schedule.settling :]
    basis = np.array([phasor.real, phasor.imag, np.ones(phasor.size)])
    weights = np.linalg.lstsq(basis @ basis.T, basis @ error)[0]
    return (error - weights @ basis) / (np.hypot(*weights[:2]) / np.sqrt(2))


def _diverged() -> SineResponse:
    empty = np.empty(0)
    return SineResponse(
        finding=Outcome.DIVERGES,
        rms_error=math.inf,
        sigma2=math.inf,
        resets_per_period=math.inf,
        actuator_peak=math.inf,
        time=empty,
        error=empty,
        actuator=empty,
        reset_times=empty,
        spectrum_hz=empty,
        cumulative_power=empty,
    )
