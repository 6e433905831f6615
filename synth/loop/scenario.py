"""Scenarios: input signals other than one sine, and the limits on the response to each."""

import numbers
import re
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from synth.errors import InputError, finite, positive, suggest
from synth.linear.values import Points, fraction, from_decibels, number, rising_points
from synth.loop.error_log import LoggedSpectrum, ending_at_zero, runs_in_time, spectrum_of
from synth.loop.record import (
    MAX_SECONDS,
    Origin,
    Record,
    checked_record,
    too_long_to_run,
    white_noise_in,
)

SignalName = Literal["step", "move", "sines", "random"]
ScenarioInput = Literal["reference", "disturbance", "noise", "error"]

LIMIT_KEYS = {
    "settling_time": "settling_max",
    "overshoot": "overshoot_max",
    "peak_error": "peak_error_max",
    "rms_error": "rms_error_max",
    "actuator_peak": "actuator_peak_max",
}
"""Each figure of a scenario, and the key that limits it."""

MAX_SINES = 100
DEFAULT_BAND = 0.001
_BAND_OVER_NOISE = 6
_GAIN_KEYS = "sine_error_max", "base_sensitivity_max"
_SIGNAL_OF_KEY = {"duration": "move", "sines": "sines", "psd": "random"}
_EXAMPLES = {
    "duration": "0.02 (in seconds)",
    "sines": "[[10, 1], [28, 0.2]] (Hz, amplitude)",
    "psd": "[[1, 1e-6], [100, 1e-8]] (Hz, density)",
}


@dataclass(frozen=True)
class Allowance:
    """A limit: `value` in the figure's own unit or, if `relative`, as a factor.

    A factor is on the figure of the loop as given, or `on_linear` on that of `linear`.

    >>> allowance("settling_max", "1.25x").against(0.04)
    0.05
    """

    value: float
    relative: bool = False
    on_linear: bool = field(default=False, repr=False)

    def against(self, figure: float) -> float:
        """The limit in the figure's unit, where the loop that it refers to has this `figure`."""
        return self.value * figure if self.relative else self.value

    @property
    def stated(self) -> float | str:
        """The limit as a file or an argument gives it."""
        return str(self) if self.relative else self.value

    def __str__(self) -> str:
        return f"{self.value:.15g}" + (
            "x linear" if self.on_linear else "x" if self.relative else ""
        )


def allowance(key: str, given: float | str | Allowance) -> Allowance:
    """The limit that `given` states: a number, or a factor such as "1.25x" or "0.9x linear"."""
    if isinstance(given, Allowance):
        given = str(given)
    if key in _GAIN_KEYS:
        given = from_decibels(given)
    factor = (
        re.fullmatch(r"(.+)[x×]\s*(linear)?\s*", given, re.I) if isinstance(given, str) else None
    )
    read = fraction if key == "overshoot_max" and not factor else number
    try:
        value = positive(key, read(factor[1] if factor else given))
    except InputError:
        unit = {"settling_max": "seconds", "overshoot_max": "a fraction"}.get(key, "a number")
        on_given = (
            'the loop as given, such as "1.25x", or on ' if key in LIMIT_KEYS.values() else ""
        )
        in_decibels = 'a gain such as "6 dB", ' if key in _GAIN_KEYS else ""
        raise InputError(
            f"{key} is {str(given)[:40]}; give {unit} above zero, without a unit, {in_decibels}"
            f'or a factor on {on_given}linear, such as "1.1x linear".'
        ) from None
    if key == "overshoot_max" and not factor and value >= 2:
        raise InputError(
            f"{key} is {value:g}, which is {100 * value:g} %; give a fraction, "
            f"such as {value / 100:g} for {value:g} %."
        )
    return Allowance(value, relative=bool(factor), on_linear=bool(factor and factor[2]))


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A signal that enters the loop at rest, and the limits on the response.

    Parameters
    ----------
    name : str
        By default the signal's name, followed by the input if that is not the reference.
    signal : {"step", "move", "sines", "random"} or (time_s, value)
        A move is 10x³ − 15x⁴ + 6x⁵ with x = t/duration. A record has at most a million points
        and 1000 s, and its last value is held.
    input : {"reference", "disturbance", "noise", "error"}
        A disturbance enters at the plant's input, and noise at the sensor. With ``"error"``, the
        signal is the error that the loop's `linear` controller has on the machine. Such a record
        becomes a random signal with its spectrum, unless it is a short transient or has a `within`
        or a `settling_max`.
    amplitude : float
        A factor on the signal, of whichever kind.
    duration : float
        The length of a move, in seconds.
    sines : sequence of (Hz, amplitude)
    psd : sequence of (Hz, density)
        The spectrum of a random signal: one-sided, in its unit squared per Hz.
    within : float, optional
        The settling band in the units of y. By default 0.001 of the signal's peak.
    seed : int
        The seed of a random signal.
    settling_max, overshoot_max, peak_error_max, rms_error_max, actuator_peak_max : float or str
        A number in the figure's own unit (seconds; a fraction; that of y; that of the actuator),
        a factor on the loop as given, such as ``"1.25x"``, or one on the loop's `linear`
        controller, such as ``"0.9x linear"``.

    Examples
    --------
    >>> move = Scenario(signal="move", duration=0.02, amplitude=5, settling_max="1.25x")
    >>> move.name, move.within, move.limits
    ('move', 0.005, {'settling_time': Allowance(value=1.25, relative=True)})
    """

    name: str = ""
    signal: SignalName | tuple[ArrayLike, ArrayLike] = "step"
    input: ScenarioInput = "reference"
    amplitude: float = 1.0
    duration: float | None = None
    sines: ArrayLike | None = None
    psd: ArrayLike | None = None
    within: float | None = None
    seed: int = 0
    settling_max: float | str | None = None
    overshoot_max: float | str | None = None
    peak_error_max: float | str | None = None
    rms_error_max: float | str | None = None
    actuator_peak_max: float | str | None = None

    def __post_init__(self) -> None:
        self._set("signal", _signal(self.signal))
        if not isinstance(self.input, str) or self.input not in get_args(ScenarioInput):
            hint = suggest(str(self.input), get_args(ScenarioInput))
            raise InputError(f"input '{self.input}' is unknown. {hint}")
        if not isinstance(self.name, str):
            raise InputError(f"name is {self.name}; give a text.")
        default_name = self.kind if self.input == "reference" else f"{self.kind} {self.input}"
        if self.input == "error":
            default_name = "logged error"
            self._take_as_error()
        if self.record and (reason := too_long_to_run(self.record)):
            raise InputError(f"signal {reason}")
        self._set("name", self.name.strip() or default_name)
        self._set("amplitude", finite("amplitude", self.amplitude))
        if self.amplitude == 0:
            raise InputError("amplitude is 0, so nothing would move; give the signal's size.")
        self._check_signal_keys()
        self._check_limits()

    @property
    def kind(self) -> str:
        """The signal's name, or "record"."""
        return self.signal if isinstance(self.signal, str) else "record"

    @property
    def record(self) -> Record | None:
        """The signal, before `amplitude`, if it is a record."""
        return self.signal if isinstance(self.signal, Record) else None

    @property
    def settles(self) -> bool:
        """Whether the signal comes to rest."""
        return self.kind not in ("sines", "random")

    @property
    def figures(self) -> tuple[str, ...]:
        """The names of the figures that apply."""
        return tuple(figure for figure in LIMIT_KEYS if not self._why_not(figure))

    @property
    def main_figure(self) -> str:
        return "settling_time" if self.settles and self.input != "error" else "rms_error"

    @property
    def limits(self) -> dict[str, Allowance]:
        """The limits that are set, by the name of their figure."""
        given = ((figure, key, getattr(self, key)) for figure, key in LIMIT_KEYS.items())
        return {figure: allowance(key, value) for figure, key, value in given if value is not None}

    @property
    def refers_to_linear(self) -> bool:
        """Whether a limit is a factor on the `linear` controller's figure."""
        return any(limit.on_linear for limit in self.limits.values())

    def _set(self, key: str, value: object) -> None:
        object.__setattr__(self, key, value)

    def _take_as_error(self) -> None:
        if self.kind in ("step", "move"):
            raise InputError(
                f'input = "error" needs the error that linear has, and a {self.kind} is none; give '
                'a record, such as signal = { file = "log.csv" }, or a random signal or sines.'
            )
        if (log := self.record) is None or self.psd is not None:
            return
        has_band = self.within is not None or self.settling_max is not None
        if has_band or runs_in_time(log):
            self._set("signal", ending_at_zero(log))
        else:
            self._set("signal", "random")
            self._set("psd", spectrum_of(log))

    def _why_not(self, figure: str) -> str:
        """The reason why `figure` does not apply, or "" if it does."""
        if figure in ("settling_time", "overshoot") and not self.settles:
            return f'signal = "{self.kind}" never comes to rest'
        if figure == "overshoot" and self.input != "reference":
            return "only a reference has an overshoot"
        if figure == "overshoot" and self.record and self.record.value[-1] == 0:
            return "the record ends at zero"
        return ""

    def _check_signal_keys(self) -> None:
        for key, kind in _SIGNAL_OF_KEY.items():
            if self.kind != kind and getattr(self, key) is not None:
                raise InputError(f'{key} is only for signal = "{kind}"; set that, or leave it out.')
            if self.kind == kind and getattr(self, key) is None:
                raise InputError(f'signal "{kind}" needs {key}; add {key} = {_EXAMPLES[key]}.')
        if not isinstance(self.seed, numbers.Integral) or self.seed < 0:
            raise InputError(f"seed is {self.seed}; give a whole number, 0 or more.")
        if self.seed and self.kind != "random":
            raise InputError('seed is only for signal = "random"; leave it out.')
        self._set("seed", int(self.seed))
        if self.duration is not None:
            self._set("duration", positive("duration", self.duration))
            if self.duration > MAX_SECONDS:
                raise InputError(
                    f"duration is {self.duration:g} s and the limit is {MAX_SECONDS:g} s; "
                    "give times in seconds, or take a shorter piece."
                )
        if self.sines is not None:
            self._set("sines", _sines(self.sines))
        if self.psd is not None and not isinstance(self.psd, LoggedSpectrum):
            psd = rising_points("psd", self.psd)
            self._set("psd", psd)
            if len(psd) < 2:
                raise InputError(f"psd has one point; give both ends, as in {_EXAMPLES['psd']}.")

    def _check_limits(self) -> None:
        if self.settles:
            within = _default_band(self) if self.within is None else self.within
            self._set("within", positive("within", within))
        elif self.within is not None:
            cause = self._why_not("settling_time")
            raise InputError(f"within does not apply, since {cause}; leave it out.")
        for figure, limit in self.limits.items():
            if cause := self._why_not(figure):
                raise InputError(
                    f"{LIMIT_KEYS[figure]} does not apply, since {cause}; "
                    "use peak_error_max or rms_error_max."
                )
            self._set(LIMIT_KEYS[figure], limit.stated)


def origin_of(scenario: Scenario) -> Origin | None:
    """Where the scenario's record, or the log behind its spectrum, came from."""
    return getattr(scenario.record or scenario.psd, "origin", None)


def has_default_band(scenario: Scenario) -> bool:
    return scenario.within == _default_band(scenario)


def _default_band(scenario: Scenario) -> float:
    """The default settling band: a share of the signal's peak, and above a logged error's noise."""
    record, size = scenario.record, abs(scenario.amplitude)
    peak = float(abs(record.value).max()) if record else 1.0
    band = DEFAULT_BAND * (size * peak)
    if record and scenario.input == "error":
        return max(band, _BAND_OVER_NOISE * size * white_noise_in(record))
    return band


def is_unit_step(scenario: Scenario) -> bool:
    """Whether `scenario` equals `UNIT_STEP`, apart from its name and its limits."""
    keys = ("kind", "input", "amplitude", "within")
    return all(getattr(scenario, key) == getattr(UNIT_STEP, key) for key in keys)


def _signal(given: object) -> str | Record:
    if not isinstance(given, str):
        return _record(given)
    if given not in get_args(SignalName):
        raise InputError(f"signal '{given}' is unknown. {suggest(given, get_args(SignalName))}")
    return given


def _record(given: object) -> Record:
    try:
        columns = np.array(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        columns = np.empty(0)
    if columns.ndim != 2 or len(columns) != 2:
        raise InputError(
            f"signal must be one of {', '.join(get_args(SignalName))}, "
            "or a pair of real arrays of equal length, (time_s, value)."
        )
    record = checked_record(columns[0], columns[1], getattr(given, "origin", None))
    if not record.value.any():
        raise InputError("signal is zero throughout, so nothing would move; check its columns.")
    return record


def _sines(given: ArrayLike) -> Points:
    rows = np.asarray(given, object)
    if rows.ndim != 2 or rows.shape[1] != 2 or not 0 < len(rows) <= MAX_SINES:
        raise InputError(f"sines must be 1 to {MAX_SINES} pairs, as in {_EXAMPLES['sines']}.")
    sines = tuple((positive("sines", hz), finite("sines", size)) for hz, size in rows)
    if len(dict(sines)) < len(sines) or not all(size for _, size in sines):
        raise InputError("sines must have each frequency once, with an amplitude other than zero.")
    return sines


UNIT_STEP = Scenario()
"""The scenario that is reported for a problem that has none."""
