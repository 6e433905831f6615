"""The paper's experiment in software: sampled controllers under a sine, noise and an encoder."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from synth.errors import InputError, positive
from synth.jobs.arguments import as_count, as_filter, as_trigger, require_choice
from synth.machine import bench
from synth.machine.biquads import Tustin, as_rule
from synth.machine.controller import (
    Controller,
    Limits,
    as_limits,
    linear_controller,
    reset_controller,
)
from synth.machine.rig import Rig
from synth.machine.runs import Run, run_of
from synth.model.block import Block
from synth.model.case import Input
from synth.model.convert import as_block
from synth.model.loop import Loop, cases, linear_cases
from synth.model.threads import one_thread
from synth.report.machine import trial_view
from synth.report.terminal import as_text


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Trial:
    """Controllers side by side under the same sine and the same noise. Print it for a summary.

    Attributes
    ----------
    runs : mapping
        By label: "linear" if one was given, "without F" for the loop as given, and "with F",
        "with C_s" or "with F and C_s" for the design. Each
        has a `finding`; the figures `rms_error`, `sigma2`, `resets_per_period`, `actuator_peak`;
        the waveforms `error` and `actuator` over `time`; `reset_times`; and `cumulative_power`
        over `spectrum_hz`.
    loop, input, frequency, amplitude, sample_rate, noise, quantum, periods, limits
        As they were used.
    settling_samples : int
        How many samples ran, from rest, before the first of the waveforms.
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
    settling_samples: int
    limits: Limits | None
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
    trigger: Any = None,
    limits: ArrayLike | None = None,
    prewarp: float | None = None,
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
        A whole linear controller, from error to actuator, to run beside the others. By default
        the loop's `linear`.
    add_hold : bool
        A hold delays by half a sample. By default the plant's delay is taken to include that, as
        a measured one does; with `add_hold` it comes on top.
    periods : int, optional
        How many are measured after settling. By default 4 to 100, by their length.
    seed : int
        Of the noise.
    trigger : block or Result, optional
        A C_s in place of the loop's. By default that of a Result given as `filter`.
    limits : float or (float, float), optional
        Of the actuator: ±x, or the lowest and the highest. Integrators do not wind up beyond them.
    prewarp : float, optional
        In Hz, for `filter` and `trigger`, as in `export`.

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
    as_count("seed", seed)
    frequency, amplitude = positive("frequency", frequency), _size("amplitude", amplitude)
    noise = _size("noise", noise) if noise else 0.0
    quantum = _size("quantum", quantum) if quantum else 0.0
    case, ends = cases(loop)[0], as_limits(limits)
    crossover = bench.crossover_hz(case)
    given_rate = loop.sample_rate if sample_rate is None else sample_rate
    rate, warnings = _sample_rate(given_rate, crossover, frequency)
    periods, rule = _periods(periods, frequency, rate), as_rule(rate, prewarp)

    block, shaping = Block() if filter is None else as_filter(filter), as_trigger(filter, trigger)
    controllers = _controllers(loop, linear, block, shaping, rule, crossover, ends)
    with one_thread():
        (plant,) = bench.mount([case], rate, add_hold)
        rigs = {label: Rig(one, plant.model) for label, one in controllers.items()}
        transient = plant.transient(rigs.values(), block)
        schedule = bench.schedule_for(frequency, rate, periods, transient)
        sensor = noise * np.random.default_rng(seed).standard_normal(schedule.samples)
        signals = replace(plant.sine(schedule, input, amplitude), noise=sensor, quantum=quantum)
        runs = {label: run_of(rig.run(signals), schedule) for label, rig in rigs.items()}
    if transient > 3 * schedule.settling:
        warnings.append(
            f"The slowest transient lasts about {transient / rate:.3g} s and the run allows "
            f"{schedule.settling / rate:.3g} s for it, so some may remain; a lower sample rate "
            "allows more."
        )
    return Trial(
        loop=copy.deepcopy(loop),
        runs=runs,
        input=input,
        frequency=frequency,
        amplitude=amplitude,
        sample_rate=rate,
        noise=noise,
        quantum=quantum,
        periods=periods,
        settling_samples=schedule.settling,
        limits=ends,
        warnings=(*warnings, *plant.warnings, *_about_runs(rigs, runs)),
    )


def _controllers(
    loop: Loop,
    linear: Any,
    filter: Block,
    trigger: Block | None,
    rule: Tustin,
    crossover: float,
    limits: Limits | None,
) -> dict[str, Controller]:
    """By the labels of their runs."""
    case, found = cases(loop)[0], {}
    if linear is None and linear_cases(loop):
        linear = loop.linear
    if linear is not None:
        block = as_block(linear, "linear")
        found["linear"] = linear_controller(block, rule.sample_rate, crossover, limits)
    as_given = "linear" if loop.reset is None and linear is None else "without F"
    found[as_given] = reset_controller(case, rule, crossover, limits)
    if designed := ["F"] * bool(filter.roots.size) + ["C_s"] * (trigger is not None):
        if loop.reset is None:
            raise InputError(
                f"The loop has no reset element, so {designed[0]} would change nothing; add one, "
                "or run the loop without a filter and a trigger."
            )
        label = f"with {' and '.join(designed)}"
        found[label] = reset_controller(case, rule, crossover, limits, filter, trigger)
    return found


def _size(name: str, value: float) -> float:
    if not 1e-30 <= positive(name, value) <= 1e30:
        raise InputError(f"{name} is {value:g}; give 1e-30 to 1e30, in other units if need be.")
    return float(value)


def _sample_rate(
    given: float | None, crossover: float, frequency: float
) -> tuple[float, list[str]]:
    if given is None:
        rate = float(f"{100 * max(frequency, crossover):.0e}")
        return rate, [f"No sample rate was given, so {rate:g} Hz is assumed; give your own."]
    if (rate := positive("sample_rate", given)) < bench.SAMPLES_A_PERIOD * frequency:
        raise InputError(
            f"frequency is {frequency:g} Hz; give one clearly below the Nyquist frequency, "
            f"{rate / 2:g} Hz, or raise the sample rate."
        )
    return rate, []


def _periods(given: int | None, frequency: float, sample_rate: float) -> int:
    periods = bench.usual_periods(frequency, sample_rate) if given is None else given
    as_count("periods", periods)
    if periods < 2:
        raise InputError(f"periods is {periods}; give 2 or more.")
    if periods > bench.LONGEST_WINDOW * frequency / sample_rate:
        raise InputError(
            f"{periods} periods of {frequency:g} Hz at {sample_rate:g} Hz are over the limit of "
            f"{bench.LONGEST_WINDOW:,} samples; lower the sample rate or the periods."
        )
    return int(periods)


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
