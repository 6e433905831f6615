"""The paper's experiment in software: sampled controllers under a signal, noise and an encoder."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from synth.controller.biquads import as_rule
from synth.controller.controller import as_limits
from synth.errors import InputError, finite, positive, suggest
from synth.jobs.arguments import as_count, as_filter, as_trigger, require_choice
from synth.jobs.result import Result
from synth.linear.block import Block, BlockLike
from synth.linear.convert import as_block
from synth.loop.case import Case, Input
from synth.loop.loop import Loop, cases, linear_cases
from synth.loop.margins import Margins, margins
from synth.loop.problem import Problem, require_linear_for_errors
from synth.loop.scenario import Scenario
from synth.loop.sensor import Sensor
from synth.presentation.text.terminal import as_text
from synth.presentation.text.trials import trial_view
from synth.remarks import Remark, by_level, warning
from synth.results.trial import TrialData
from synth.runtime.progress import progress_share
from synth.runtime.threads import one_blas_thread
from synth.simulation.draws import Draw
from synth.simulation.figures import Role, Run
from synth.simulation.limitations import about_signal
from synth.simulation.rig import sines
from synth.simulation.rig.sampling import Sampling, assumed_rate
from synth.simulation.rig.sines import SineResponse
from synth.simulation.scenarios import with_step
from synth.simulation.signals import listed_hz
from synth.verification import sampling_remarks
from synth.wording import Kind

_ASSUMED_SAMPLES_A_SINE = 100  # at least, where no sample rate is given


class Trial(TrialData):
    __doc__ = TrialData.__doc__

    def __repr__(self) -> str:
        return as_text(trial_view(self))

    def plot(self, kind: str = "error", ax: Any = None) -> Any:
        """Draw "error", "actuator", and "spectrum" or a scenario's "tail"; returns the axes."""
        from synth.presentation.plots.trial import plot_trial

        return plot_trial(self, kind, ax)


def simulate(
    loop: Loop | Problem | Result,
    filter: Any = None,
    *,
    frequency: float | None = None,
    scenario: Scenario | str | None = None,
    amplitude: float = 1.0,
    sample_rate: float | None = None,
    input: Input = "reference",
    noise: float | None = None,
    quantum: float | None = None,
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
    loop : Loop, Problem or Result
    filter : expression, Block, python-control system or Result, optional
        The filter F. By default that of a Result given as `loop`.
    frequency : float, optional
        The frequency of the input sine, in Hz.
    scenario : Scenario or str, optional
        The signal to run instead of a sine: a scenario, its name in the problem, or ``"step"``.
    amplitude : float
        The sine's amplitude in the units of `input`, or a factor on a scenario's signal and band.
    sample_rate : float, optional
        The sample rate in Hz. By default that of the loop, or else 200 times the crossover.
    input : {"reference", "disturbance"}
        Where the sine enters the loop. A disturbance acts at the plant's input.
    noise, quantum : float, optional
        The RMS of the sensor's white noise and the encoder's step, in the units of y. By default
        those of the loop's `sensor`.
    linear : block, optional
        A whole linear controller, from error to actuator, to run beside the others. By default
        the loop's `linear`.
    add_hold : bool
        A hold delays by half a sample. By default the plant's delay is taken to include that, as
        a measured one does; with `add_hold` it comes on top.
    periods : int, optional
        The number of periods measured after settling. By default 4 to 100, by their length.
    seed : int
        The seed for the sensor noise.
    trigger : block or Result, optional
        A C_s in place of the loop's. By default that of a Result given as `filter`.
    limits : float or (float, float), optional
        The actuator's limits: ±x, or (lowest, highest). Slow states do not wind up beyond them.
    prewarp : float, optional
        The prewarp frequency in Hz for `filter` and `trigger`, as in `export`.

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
    filter = loop if filter is None and isinstance(loop, Result) else filter
    loop, known = _loop_and_scenarios(loop, filter)
    require_choice("input", input, Input)
    amplitude = _checked_amplitude(amplitude, may_be_negative=scenario is not None)
    sensor = Sensor(
        noise=loop.sensor.noise if noise is None else noise,
        quantum=loop.sensor.quantum if quantum is None else quantum,
    )
    seed = as_count("seed", seed)
    if scenario is None and frequency is None:
        raise InputError("Give the frequency of a sine in Hz, or a scenario.")
    if scenario is not None and (frequency, periods, input) != (None, None, "reference"):
        raise InputError("A scenario has its own signal; leave out frequency, periods and input.")
    frequency = None if frequency is None else positive("frequency", frequency)
    scenario = None if scenario is None else _scenario(scenario, known, amplitude)
    as_given = margins(cases(loop)[0])
    given_rate = loop.sample_rate if sample_rate is None else sample_rate
    rate = _sample_rate(given_rate, as_given, frequency or 0.0)
    linear_case = _linear_case(loop, linear)
    block = Block() if filter is None else as_filter(filter)
    trigger = as_trigger(filter, trigger)
    limits = as_limits(limits)
    sampling = Sampling(
        as_rule(rate, prewarp), as_given.crossover_hz or 0.0, sensor, limits, add_hold
    )
    if scenario:
        require_linear_for_errors(loop, [scenario])
        sampling = sampling.in_scenario(scenario)
    draw = Draw(sampling.sensor, seed)
    if frequency:
        periods = _periods(periods, frequency, rate)

    runs: dict[Role, Run] | dict[Role, SineResponse] = {}
    with one_blas_thread():
        with progress_share(0.3, "Setting up the rig"):
            labels = _labels(loop, linear_case, block, trigger)
            sampled = sampling.loop(cases(loop)[0], labels, block, trigger, linear_case)
            transient, settling_samples = sampled.transient(labels), 0
        with progress_share(0.6, "Running"):
            if scenario:
                runs = sampled.run_scenario(scenario, draw)
            elif frequency and periods:
                schedule = sines.schedule_for(frequency, rate, periods, transient)
                runs = sampled.run_sine(schedule, input, amplitude, draw)
                settling_samples = schedule.settling
        outcomes = {labels[role]: (sampled.rigs[role], run.finding) for role, run in runs.items()}
        remarks = [
            *_about_settings(loop, scenario, rate, is_assumed=given_rate is None),
            *(about_signal(scenario, sensor, sampling.crossover_hz) if scenario else ()),
            *sampling_remarks.about_set_up(sampled.plant, transient, rate),
            *sampling_remarks.about_limits(limits),
            *sampling_remarks.about_outcomes(outcomes, limits),
        ]
    return Trial(
        loop=copy.deepcopy(loop),
        runs={labels[role]: run for role, run in runs.items()},
        scenario=scenario,
        input=scenario.input if scenario else input,
        frequency=frequency,
        amplitude=scenario.amplitude if scenario else amplitude,
        sample_rate=rate,
        noise=sensor.noise,
        quantum=sensor.quantum,
        periods=periods,
        settling_samples=settling_samples,
        limits=limits,
        warnings=by_level(remarks)["warnings"],
    )


def _linear_case(loop: Loop, linear: BlockLike | None) -> Case | None:
    """The first plant under `linear`, or else under the loop's own second controller."""
    if linear is None:
        return next(iter(linear_cases(loop)), None)
    return cases(loop)[0].with_linear_controller(as_block(linear, "linear"))


def _labels(
    loop: Loop, linear: Case | None, filter: Block, trigger: Block | None
) -> dict[Role, str]:
    """The controllers to run, and the key of each in `Trial.runs`."""
    designed = [name for name, is_used in (("F", filter.roots.size), ("C_s", trigger)) if is_used]
    if designed and loop.reset is None:
        raise InputError(
            f"The loop has no reset element, so {designed[0]} would change nothing; add one, or "
            "run the loop without a filter and a trigger."
        )
    labels: dict[Role, str] = {"linear": "linear"} if linear else {}
    labels["given"] = "without F" if loop.reset or linear else "linear"
    if designed:
        labels["design"] = f"with {' and '.join(designed)}"
    return labels


def _about_settings(
    loop: Loop, scenario: Scenario | None, rate: float, *, is_assumed: bool
) -> Iterator[Remark]:
    if is_assumed:
        yield warning(Kind.RATE_ASSUMED, rate=rate)
    yield from sampling_remarks.about_resampled_blocks(loop, rate)
    if scenario and (fastest := listed_hz(scenario).max(initial=0)) > 1.001 * rate / 2:
        yield warning(Kind.SIGNAL_ALIASED, hz=fastest, nyquist=rate / 2)
    if (count := len(cases(loop))) > 1:
        yield warning(Kind.OTHER_PLANTS_NOT_RUN, count=count)


def _loop_and_scenarios(subject: object, filter: object) -> tuple[Loop, Sequence[Scenario]]:
    """The loop of `subject`, and the scenarios of the first argument that has a problem."""
    given = (item.problem if isinstance(item, Result) else item for item in (subject, filter))
    problem = next((item for item in given if isinstance(item, Problem)), None)
    loop = problem.loop if problem and isinstance(subject, Problem | Result) else subject
    if not isinstance(loop, Loop):
        raise InputError("Give a synth.Loop, a synth.Problem or a synth.Result.")
    return loop, problem.spec.scenarios if problem and problem.spec else ()


def _scenario(given: object, known: Sequence[Scenario], factor: float) -> Scenario:
    """`given`, or the one of that name, with its signal and its band times `factor`."""
    if not isinstance(given, Scenario):
        by_name = {scenario.name: scenario for scenario in with_step(known)}
        if not isinstance(given, str) or given not in by_name:
            raise InputError(f"There is no scenario '{given}'. {suggest(str(given), by_name)}")
        given = by_name[given]
    within = abs(factor) * given.within if given.within else given.within
    return replace(given, amplitude=factor * given.amplitude, within=within)


def _checked_amplitude(value: float, *, may_be_negative: bool) -> float:
    size = abs(finite("amplitude", value)) if may_be_negative else value
    if not 1e-30 <= positive("amplitude", size) <= 1e30:
        raise InputError(f"amplitude is {value:g}; give 1e-30 to 1e30, in other units if need be.")
    return float(value)


def _sample_rate(given: float | None, as_given: Margins, frequency: float) -> float:
    if given is None:
        return assumed_rate(as_given, _ASSUMED_SAMPLES_A_SINE * frequency)
    if (rate := positive("sample_rate", given)) < sines.MIN_SAMPLES_PER_PERIOD * frequency:
        raise InputError(
            f"frequency is {frequency:g} Hz; give one clearly below the Nyquist frequency, "
            f"{rate / 2:g} Hz, or raise the sample rate."
        )
    return rate


def _periods(given: int | None, frequency: float, sample_rate: float) -> int:
    periods = sines.usual_periods(frequency, sample_rate) if given is None else given
    periods = as_count("periods", periods)
    if periods < 2:
        raise InputError(f"periods is {periods}; give 2 or more.")
    if periods > sines.LONGEST_WINDOW * frequency / sample_rate:
        raise InputError(
            f"{periods} periods of {frequency:g} Hz at {sample_rate:g} Hz are over the limit of "
            f"{sines.LONGEST_WINDOW:,} samples; lower the sample rate or the periods."
        )
    return periods
