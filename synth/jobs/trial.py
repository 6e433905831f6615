"""The paper's experiment in software: sampled controllers under a sine, noise and an encoder."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from synth.errors import InputError, positive
from synth.jobs.arguments import as_filter, require_choice, require_count
from synth.machine.controller import linear_controller, reset_controller
from synth.machine.rig import Rig, Signals
from synth.machine.runs import Run, Schedule, run_of
from synth.model.block import Block
from synth.model.case import Case, Input
from synth.model.convert import as_block
from synth.model.fitting import fitted_plant
from synth.model.loop import Loop, cases
from synth.model.margins import margins
from synth.model.threads import one_thread
from synth.report.machine import trial_view
from synth.report.terminal import as_text

_MOST_SETTLING, _USUAL_WINDOW, _LONGEST_WINDOW = 1_000_000, 100_000, 2_000_000
_TIME_CONSTANTS = 14
_NOTABLE_MISFIT = 0.01


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Trial:
    """Controllers side by side under the same sine and the same noise. Print it for a summary.

    Attributes
    ----------
    runs : mapping
        By label: "linear" if one was given, "without F", and "with F" if there is a filter. Each
        has a `finding`; the figures `rms_error`, `sigma2`, `resets_per_period`, `actuator_peak`;
        the waveforms `error` and `actuator` over `time`; `reset_times`; and `cumulative_power`
        over `spectrum_hz`.
    loop, input, frequency, amplitude, sample_rate, noise, quantum, periods
        As they were used.
    warnings : tuple of str
    """

    loop: Loop
    runs: Mapping[str, Run]
    input: Input
    frequency: float
    amplitude: float
    sample_rate: float
    noise: float
    quantum: float
    periods: int
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return as_text(trial_view(self))

    def plot(self, kind: str = "error", ax: Any = None) -> Any:
        """Draw "error", "actuator" or "spectrum", on `ax` or on new axes, and return the axes."""
        from synth.plots.trial import plot_trial

        return plot_trial(self, kind, ax)


def simulate(
    loop: Loop,
    filter: Any = None,
    *,
    frequency: float,
    amplitude: float = 1.0,
    sample_rate: float | None = None,
    input: Input = "reference",
    noise: float = 0.0,
    quantum: float = 0.0,
    linear: Any = None,
    add_hold: bool = False,
    periods: int | None = None,
    seed: int = 0,
) -> Trial:
    """Run the sampled controller around the loop's first plant, without and with a filter.

    Parameters
    ----------
    filter : expression, Block, python-control system or Result, optional
    frequency, amplitude : float
        Of the sine, in Hz and in the units of its `input`.
    sample_rate : float, optional
        In Hz. By default the loop's, or else about 100 times the crossover.
    input : {"reference", "disturbance"}
        A disturbance acts at the plant's input.
    noise, quantum : float
        The RMS of the sensor's white noise and the encoder's step, in the units of y.
    linear : block, optional
        A whole linear controller, from error to actuator, to run beside the others.
    add_hold : bool
        A hold delays by half a sample. By default the plant's delay is taken to include that, as
        a measured one does; with `add_hold` it comes on top.
    periods : int, optional
        How many are measured after settling. By default 4 to 100, by their length.
    seed : int
        Of the noise.

    Raises
    ------
    InputError, LoopError
        A run that diverges is no error: see its `finding`.

    Examples
    --------
    >>> import synth
    >>> loop = synth.example("spider").loop
    >>> run = synth.simulate(loop, frequency=50, sample_rate=20_000).runs["without F"]
    >>> run.finding, run.resets_per_period
    ('steady', 2.0)
    """
    if not isinstance(loop, Loop):
        raise InputError("Give a synth.Loop, such as problem.loop.")
    require_choice("input", input, Input)
    require_count("seed", seed)
    frequency, amplitude = positive("frequency", frequency), _size("amplitude", amplitude)
    noise = _size("noise", noise) if noise else 0.0
    quantum = _size("quantum", quantum) if quantum else 0.0
    case, given_rate = cases(loop)[0], loop.sample_rate if sample_rate is None else sample_rate
    rate, warnings = _sample_rate(given_rate, case, frequency)
    periods = _periods(periods, frequency, rate)

    controllers = {"without F": reset_controller(case, rate)}
    if linear is not None:
        controllers = {"linear": linear_controller(as_block(linear, "linear"), rate)} | controllers
    block = Block() if filter is None else as_filter(filter)
    if block.roots.size:
        controllers["with F"] = reset_controller(case.with_filter(block), rate)
    with one_thread():
        plant, about_plant = _plant(case, 0.0 if add_hold else 0.5 / rate)
        rigs = {label: Rig(one, plant, rate) for label, one in controllers.items()}
        slowest = _TIME_CONSTANTS * _time_constant(rigs, case, block, rate)
        settling = min(max(slowest, periods / 2 * rate / frequency), _MOST_SETTLING)
        schedule = Schedule(frequency, rate, math.ceil(settling), periods)
        sensor = noise * np.random.default_rng(seed).standard_normal(schedule.samples)
        sine = amplitude * np.exp(1j * schedule.phase)
        if input == "reference":
            signals = Signals(sine.imag, 0 * sensor, sensor, quantum)
        else:
            signals = Signals(0 * sensor, (_passed(case, frequency) * sine).imag, sensor, quantum)
        runs = {label: run_of(rig.run(signals), schedule) for label, rig in rigs.items()}
    if slowest > 3 * settling:
        warnings.append(
            f"The slowest transient lasts about {slowest / rate:.3g} s and the run allows "
            f"{settling / rate:.3g} s for it, so some may remain; a lower sample rate allows more."
        )
    return Trial(
        loop=loop,
        runs=runs,
        input=input,
        frequency=frequency,
        amplitude=amplitude,
        sample_rate=rate,
        noise=noise,
        quantum=quantum,
        periods=periods,
        warnings=(*warnings, *about_plant, *_about_runs(rigs, runs)),
    )


def _size(name: str, value: float) -> float:
    if not 1e-30 <= positive(name, value) <= 1e30:
        raise InputError(f"{name} is {value:g}; give 1e-30 to 1e30, in other units if need be.")
    return float(value)


def _sample_rate(given: float | None, case: Case, frequency: float) -> tuple[float, list[str]]:
    if given is None:
        rate = float(f"{100 * max(frequency, margins(case).crossover_hz or 0):.0e}")
        return rate, [f"No sample rate was given, so {rate:g} Hz is assumed; give your own."]
    if (rate := positive("sample_rate", given)) <= 2.01 * frequency:
        raise InputError(
            f"frequency is {frequency:g} Hz; give one clearly below the Nyquist frequency, "
            f"{rate / 2:g} Hz, or raise the sample rate."
        )
    return rate, []


def _periods(given: int | None, frequency: float, sample_rate: float) -> int:
    """By default an even number, so that the halves of the window can be compared."""
    length = sample_rate / frequency
    periods = 2 * int(np.clip(_USUAL_WINDOW / length / 2, 2, 50)) if given is None else given
    require_count("periods", periods)
    if periods < 2:
        raise InputError(f"periods is {periods}; give 2 or more.")
    if periods > _LONGEST_WINDOW / length:
        raise InputError(
            f"{periods} periods of {frequency:g} Hz at {sample_rate:g} Hz are over the limit of "
            f"{_LONGEST_WINDOW:,} samples; lower the sample rate or the periods."
        )
    return int(periods)


def _plant(case: Case, hold: float) -> tuple[Block, list[str]]:
    """The first plant as a model, less the `hold` seconds of its delay that the rig supplies."""
    if isinstance(case.plant, Block):
        plant = case.plant * case.offset
        lacking = hold - plant.delay - case.pre.delay - case.post.delay
        warning = (
            f"The hold delays by half a sample, which is {1e6 * lacking:.4g} µs more than the "
            "loop's whole delay. The run has that much more lag than the design."
        )
        return plant * Block(delay=-hold), [warning] * (lacking > 1e-9 * hold)
    advance = max(hold - case.offset.delay, 0.0)
    model, misfit = fitted_plant(case, advance)
    warning = (
        f"The run uses a model of {model.poles.size} poles fitted to the data, and "
        f"{100 * misfit:.2g} % away from them; its figures are uncertain by a few times that share."
    )
    return model * case.offset * Block(delay=advance - hold), [warning] * (misfit > _NOTABLE_MISFIT)


def _time_constant(rigs: Mapping[str, Rig], case: Case, filter: Block, rate: float) -> float:
    """In samples. A fitted mode that is slower than the data can tell is noise, and is weak."""
    slowest = max(rig.time_constant for rig in rigs.values())
    if isinstance(case.plant, Block):
        return slowest
    decay = abs(filter.roots.real).min(initial=2 * np.pi * case.plant.frequency_hz[0])
    return min(slowest, rate / decay)


def _passed(case: Case, frequency: float) -> complex:
    """The plant is linear, so a sine at its input adds a sine to y, exactly."""
    with np.errstate(all="ignore"):
        gain = complex(case.plant.at(frequency) * case.offset.at(frequency))
    if not 0 < abs(gain) < math.inf:
        raise InputError(
            f"The plant has an undamped root at {frequency:g} Hz; give another frequency."
        )
    return gain


def _about_runs(rigs: Mapping[str, Rig], runs: Mapping[str, Run]) -> list[str]:
    found = []
    for label, run in runs.items():
        if not rigs[label].stable_without_resets:
            outcome = "diverges" if run.finding == "diverges" else "is not to be trusted"
            found.append(
                f"The run '{label}' {outcome}: the sampled linear loop is unstable. "
                "Raise the sample rate, or add phase lead."
            )
        elif run.finding == "diverges":
            found.append(
                f"The run '{label}' diverges, although the loop is stable without resets. "
                "Retune the controller, for example with gamma nearer to 1."
            )
        elif run.finding == "unsteady":
            found.append(
                f"In the run '{label}' the RMS error changes by over 5 % within the window; "
                "measure more periods."
            )
    return found
