"""The runs of a simulation, and its settings."""

from collections.abc import Mapping
from dataclasses import dataclass

from synth.controller.controller import Limits
from synth.loop.loop import Loop
from synth.loop.scenario import Scenario
from synth.simulation.figures import Run
from synth.simulation.rig.sines import SineResponse


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TrialData:
    """Controllers side by side under the same signal and the same noise. Print it for a summary.

    Attributes
    ----------
    runs : mapping
        The runs by label: "linear" for a linear controller, "without F" for the loop as given,
        "with F", "with C_s" or "with F and C_s" for the design. Each has a `finding`, `rms_error`,
        `actuator_peak`, `reset_times`, and the waveforms `error` and `actuator` over `time`.
        Under a sine it adds `sigma2`, `resets_per_period` and `cumulative_power` over
        `spectrum_hz`; under a scenario, `settling_time`, `overshoot` and `peak_error`.
    loop, scenario, input, frequency, amplitude, sample_rate, noise, quantum, periods, limits
        The settings as they were used, or None.
    settling_samples : int
        How many samples ran, from rest, before the first of the waveforms.
    warnings : tuple of str
    """

    loop: Loop
    runs: Mapping[str, SineResponse | Run]
    scenario: Scenario | None
    input: str
    frequency: float | None
    amplitude: float
    sample_rate: float
    noise: float
    quantum: float
    periods: int | None
    settling_samples: int
    limits: Limits | None
    warnings: tuple[str, ...]
