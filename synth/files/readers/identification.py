"""A plant's frequency response from a log of its input and output, with remarks on its quality."""

from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError
from synth.files.reader_options import FrfOptions, spell
from synth.files.readers.record import Log, RecordReading
from synth.linear import estimation
from synth.linear.estimation import (
    LEAST_LINES,
    LEAST_PERIODS,
    LEAST_SEGMENTS,
    Experiment,
    ResponseEstimate,
)
from synth.linear.values import rounded_up
from synth.loop.record import Record, first_uneven_step

_LEAST_SAMPLES, _LEAST_POINTS, _MOST_LISTED = 300, 3, 5
_WHOLE_SAMPLES = 0.02  # how far a period may be from a whole number of them
_NOT_REPEATING = 0.25  # of `changes_by_lag`
_ONE_BAND = 1.1  # weak bands that lie within this factor of each other are named as one


@dataclass(frozen=True, eq=False)
class Identified:
    """An `estimate`, and how it was made.

    `signals` are the input, the output and any injected signal. `method` is a sentence.
    """

    estimate: ResponseEstimate
    signals: dict[str, RecordReading]
    method: str
    sample_rate: float
    resolution: float
    period: float | None
    notes: list[str]
    warnings: list[str]


def identify(log: Log, options: FrfOptions) -> Identified:
    """The response from the log's `input` to its `output`."""
    roles = ("input", "output", *(["injected"] if options.injected is not None else []))
    signals = {role: log.read(getattr(options, role), role) for role in roles}
    experiment = _experiment(signals, options)
    notes = [note for each in signals.values() for note in each.origin.notes]
    warnings = [doubt for each in signals.values() for doubt in each.origin.doubts]
    rate, repeats_after = experiment.rate, estimation.period_of(experiment.excitation)
    length = None if options.resolution else repeats_after
    if options.period:
        length = _period_in_samples(experiment, options.period, repeats_after)
    if length:
        estimate, period = estimation.by_periods(experiment, length), length / rate
        method = (
            f"the {estimate.hz.size:,} excited line{'s' * (estimate.hz.size != 1)} in "
            f"{estimate.averages:g} periods of {period:.6g} s, after a first one that is left out"
        )
    else:
        length = _segment_in_samples(experiment, options.resolution)
        estimate, period = estimation.by_segments(experiment, length), None
        method = (
            f"{estimate.averages:.0f} averages at a resolution of {rate / length:.4g} Hz"
            f"{'' if options.resolution else ', the default for this length'}"
        )
        if repeats_after:
            warnings.append(
                f"The excitation repeats every {repeats_after / rate:.6g} s, and may have no power "
                "between its lines. Remove resolution, so that whole periods are averaged."
            )
    if period is None and options.injected is None:
        notes.append(
            "This takes the loop as open. If a controller was running, the estimate is biased: "
            f"name the signal that was injected, with {spell('injected', 'NAME')}."
        )
    _require_usable(estimate, signals, method)
    warnings += _weak_warnings(estimate)
    warnings += _resolution_warnings(estimate, experiment, length)
    notes, warnings = list(dict.fromkeys(notes)), list(dict.fromkeys(warnings))
    return Identified(estimate, signals, method, rate, rate / length, period, notes, warnings)


def _experiment(signals: dict[str, RecordReading], options: FrfOptions) -> Experiment:
    """The samples of the signals, which must vary, and lie evenly at the same times."""
    u, y = signals["input"], signals["output"]
    if y.chosen in (each.chosen for role, each in signals.items() if role != "output"):
        raise InputError(f"'{y.origin.column}' is the output and an input too; name two signals.")
    # One signal may end a sample before the others.
    count = min(each.record.value.size for each in signals.values())
    if count < _LEAST_SAMPLES:
        raise InputError(
            f"The log has {count} samples, and an estimate needs at least {_LEAST_SAMPLES}. "
            "Log for longer, while noise, a chirp or a multisine excites the plant."
        )
    times = u.record.time_s[:count]
    rate = (count - 1) / times[-1]
    for each in signals.values():
        name, record = each.origin.column, each.record
        if each.clock.doubts:  # all frequencies would be wrong
            raise InputError(each.clock.doubts[0])
        if abs(record.time_s[:count] - times + (each.start - u.start)).max() > 0.01 / rate:
            raise InputError(
                f"'{name}' and '{u.origin.column}' are not sampled at the same times. Log them "
                "together, at one rate."
            )
        if not np.ptp(record.value[:count]):
            raise InputError(f"'{name}' is constant. Name another signal, or log the test again.")
    _require_even(u.record, options)
    values = {role: each.record.value[:count] for role, each in signals.items()}
    return Experiment(
        values.get("injected", values["input"]), values["input"], values["output"], rate
    )


def _require_even(record: Record, options: FrfOptions) -> None:
    if (index := first_uneven_step(record)) is None:
        return
    steps = np.diff(record.time_s)
    at = record.time_s[index] + (options.start or 0)
    raise InputError(
        f"The samples are {np.median(steps):.4g} s apart, but {steps[index]:.4g} s after "
        f"{at:.6g} s, and an estimate needs even steps. Take a piece without gaps, with start and "
        "stop, or log at a fixed rate. If only the time stamps are uneven, give the true rate as "
        "sample_rate."
    )


def _period_in_samples(experiment: Experiment, period: float, found: int | None) -> int:
    """The length of the user's `period`, checked. `found` is the one that the excitation shows."""
    rate, samples, length = experiment.rate, experiment.input.size, round(period * experiment.rate)
    cure = "Give the period in seconds, or remove period."
    if found:
        cure = f"The excitation repeats every {found / rate:.10g} s; give that, or remove period."
    if not 2 * LEAST_LINES <= length <= samples // LEAST_PERIODS:
        raise InputError(
            f"period is {period:g} s, or {length:,} of the log's {samples:,} samples. A period "
            f"needs {2 * LEAST_LINES} samples, and the log {LEAST_PERIODS} periods. {cure}"
        )
    # The rate may be a little off if it comes from rounded times.
    if abs(period * rate - length) > _WHOLE_SAMPLES and length != found:
        raise InputError(f"period is {period * rate:.6g} samples, and must be whole. {cure}")
    if estimation.changes_by_lag(experiment.excitation[length:])[length] > _NOT_REPEATING:
        raise InputError(
            f"The excitation does not repeat after {period:g} s. {cure} If it runs in a part of "
            "the log only, take that part with start and stop."
        )
    return length


def _segment_in_samples(experiment: Experiment, resolution: float | None) -> int:
    rate, samples = experiment.rate, experiment.input.size
    shortest, longest = 2 * LEAST_LINES, samples // LEAST_SEGMENTS
    if resolution is None:
        return max(round(rate / estimation.default_resolution(samples, rate)), shortest)
    if not shortest <= (length := round(min(rate / resolution, samples))) <= longest:
        raise InputError(
            f"resolution is {resolution:g} Hz, and this log of {samples / rate:.4g} s allows "
            f"{rounded_up(rate / longest, 2):g} to {rate / shortest:.4g} Hz. Give one of those, "
            "or log for longer."
        )
    return length


def _require_usable(
    estimate: ResponseEstimate, signals: dict[str, RecordReading], method: str
) -> None:
    if estimate.hz.size < _LEAST_POINTS:
        raise InputError(
            f"The log gives only {method}. Excite the plant with noise, a chirp or a multisine; if "
            "there is noise beside that sine, give a resolution."
        )
    if np.sum(~estimate.is_weak) < _LEAST_POINTS:
        excitation = signals.get("injected", signals["input"]).origin.column
        raise InputError(
            f"'{excitation}' is too weak at every frequency, or is not what moves "
            f"'{signals['output'].origin.column}': the median coherence is "
            f"{np.median(estimate.coherence):.2f}. Check the names. Excite the plant with noise, a "
            "chirp or a multisine, more strongly or for longer."
        )


def _weak_warnings(estimate: ResponseEstimate) -> list[str]:
    hz, strong = estimate.hz, estimate.hz[~estimate.is_weak]
    bands: list[list[float]] = []
    # Each run of weak points gives a band, which ends at the strong points on either side.
    for first, end in np.flatnonzero(np.diff(estimate.is_weak, prepend=0, append=0)).reshape(-1, 2):
        low, high = hz[first - 1] if first else 0, hz[end] if end < hz.size else np.inf
        if bands and low < _ONE_BAND * bands[-1][1]:
            low = bands.pop()[0]
        bands.append([low, high])
    if not bands:
        return []
    places = [_band(low, high) for low, high in bands]
    left_out = ""
    if estimate.is_weak[0] or estimate.is_weak[-1]:
        left_out = f" Only {strong[0]:.4g} to {strong[-1]:.4g} Hz is kept."
    return [
        f"The input is too weak {_listed(places)}.{left_out} If the loop depends on those "
        "frequencies, excite them more strongly, or for longer."
    ]


def _band(low: float, high: float) -> str:
    if high == np.inf:
        return f"above {low:.4g} Hz" if low else "at most frequencies"
    return f"from {low:.4g} to {high:.4g} Hz" if low else f"below {high:.4g} Hz"


def _resolution_warnings(
    estimate: ResponseEstimate, experiment: Experiment, length: int
) -> list[str]:
    peaks: Floats = estimate.unresolved_hz
    if not peaks.size:
        return []
    resolution = experiment.rate / length
    cure = "Log for longer, and give a finer resolution."
    if 2 * length <= experiment.input.size // LEAST_SEGMENTS:
        cure = f"Try {spell('resolution', resolution / 2)} or less, which may need a longer log."
    return [
        f"A resonance is narrower than the resolution of {resolution:.4g} Hz, near "
        f"{_listed([f'{hz:.4g} Hz' for hz in peaks])}: its true peak is higher than the "
        f"estimate. {cure}"
    ]


def _listed(places: list[str]) -> str:
    if (more := len(places) - _MOST_LISTED) > 0:
        places = [*places[:_MOST_LISTED], f"at {more} more"]
    return " and ".join(filter(None, [", ".join(places[:-1]), places[-1]]))
