"""The options with which a user says how to read a measurement file, and what to pick from it."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Literal, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StrictInt,
    ValidationError,
    field_validator,
)

from synth.errors import InputError, positive, suggest
from synth.linear.values import number

FrequencyUnit = Literal["Hz", "mHz", "kHz", "MHz", "GHz", "rad/s", "rpm"]
MagnitudeUnit = Literal["linear", "dB"]
PhaseUnit = Literal["deg", "rad"]
Derivative = Literal["velocity", "acceleration"]

# Not "mhz", which could be millihertz or megahertz.
_SPELLINGS = {
    "hz": "Hz",
    "khz": "kHz",
    "rad/sec": "rad/s",
    "db": "dB",
    "abs": "linear",
    "degrees": "deg",
    "radians": "rad",
}
_MOST_LISTED = 40
SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "us": 1e-6, "ns": 1e-9, "min": 60.0}
_Options = TypeVar("_Options", bound=BaseModel)


def _name_or_number(column: object) -> object:
    if isinstance(column, bool) or not isinstance(column, int | str | None):
        raise InputError("Give the name of a column in quotes, or its number from 1.")
    return column


def _time_unit(unit: object) -> object:
    if unit is not None and str(unit) not in SECONDS:
        raise InputError(f"The unit {unit!r} is unknown. {suggest(str(unit), SECONDS)}")
    return unit


def _above_zero(value: object) -> float | None:
    return None if value is None else positive("It", number(value))


def _seconds(value: object) -> float | None:
    if value is None:
        return None
    if not 0 <= (seconds := number(value)) < math.inf:
        raise InputError("Give the seconds from the record's first sample.")
    return seconds


def _offset(offset: object) -> object:
    if offset is None or str(offset).strip().lower() == "first":
        return offset and "first"
    try:
        return number(offset)
    except InputError:
        raise InputError('Give "first", or the number to subtract.') from None


_NameOrNumber = Annotated[int | str | None, BeforeValidator(_name_or_number)]
_AboveZero = Annotated[float | None, BeforeValidator(_above_zero)]


class LogOptions(BaseModel):
    """How to find the time in a log, and which piece of it to take."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    time: _NameOrNumber = None
    time_unit: Annotated[str | None, BeforeValidator(_time_unit)] = None
    sample_rate: _AboveZero = None
    start: Annotated[float | None, BeforeValidator(_seconds)] = None
    stop: _AboveZero = None


class RecordOptions(LogOptions):
    """How to read a recorded signal. A file that explains itself needs none of these."""

    column: _NameOrNumber = None
    offset: Annotated[float | Literal["first"] | None, BeforeValidator(_offset)] = None


class FrfOptions(LogOptions):
    """How to read a measurement file. A file that explains itself needs none of these.

    `read_frf` describes each option.
    """

    response: StrictInt | str | None = None
    columns: tuple[str, ...] | None = None
    frequency_unit: FrequencyUnit | None = None
    magnitude_unit: MagnitudeUnit | None = None
    phase_unit: PhaseUnit | None = None
    convert_from: Derivative | None = None
    min_frequency: float | None = Field(default=None, ge=0, allow_inf_nan=False)
    max_frequency: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    invert: StrictBool | None = None
    input: _NameOrNumber = None
    output: _NameOrNumber = None
    injected: _NameOrNumber = None
    resolution: _AboveZero = None
    period: _AboveZero = None

    @field_validator("columns", mode="before")
    @classmethod
    def _split_at_commas(cls, columns: object) -> object:
        return (
            [name.strip() for name in columns.split(",")] if isinstance(columns, str) else columns
        )

    @field_validator("frequency_unit", "magnitude_unit", "phase_unit", mode="before")
    @classmethod
    def _standard_spelling(cls, unit: object) -> object:
        return _SPELLINGS.get(unit.lower(), unit) if isinstance(unit, str) else unit


def checked_options(kind: type[_Options], values: Mapping[str, object]) -> _Options:
    """The options among a function's arguments, validated. A wrong one raises `InputError`."""
    try:
        return kind.model_validate({name: values[name] for name in kind.model_fields})
    except ValidationError as error:
        fault = error.errors()[0]
        option = str(fault["loc"][0])
        advice = fault["msg"].replace("Input should", "; it should").replace("Value error,", ".")
        ending = "" if advice.endswith((".", "?")) else "."
        raise InputError(f"The option {option} is {values[option]!r}{advice}{ending}") from None


def spell(option: str, value: str | float) -> str:
    """An option as it is typed in a problem file and, if it is a flag, on the command line.

    Examples
    --------
    >>> spell("phase_unit", "deg")
    'phase_unit = "deg" (for synth frf, --phase-unit deg)'
    """
    flag = option.replace("_", "-")
    if isinstance(value, bool):
        in_file, flag = str(value).lower(), flag if value else f"no-{flag}"
    else:
        in_file = f'"{value}"' if isinstance(value, str) else f"{value:.10g}"
        flag = f"{flag} {value}"
    setting = f"{option} = {in_file}"
    is_for_frf = option in FrfOptions.model_fields and option not in LogOptions.model_fields
    return f"{setting} (for synth frf, --{flag})" if is_for_frf else setting


def as_flags(message: str) -> str:
    """A message on a log, with its options written as the flags of `synth record` and `synth frf`.

    Examples
    --------
    >>> as_flags('Add time_unit = "ms", or sample_rate = 1000.')
    'Add --time-unit "ms", or --sample-rate 1000.'
    """
    keys = "|".join(RecordOptions.model_fields)
    return re.sub(rf"(?<= )({keys}) = ", lambda key: f"--{key[1].replace('_', '-')} ", message)


def choose(names: dict[int, str], wanted: int | str | None, option: str, noun: str = "") -> int:
    """The number of the only entry, or of the one that `wanted` gives by number, name or words.

    The error calls the entries by `noun`, or else by the name of the option.
    """
    noun = noun or option
    matches = list(names) if wanted is None else _matches(names, wanted)
    if len(matches) == 1:
        return matches[0]
    if wanted is None:
        problem = f"The file holds {len(matches)} {noun}s:"
    elif matches:
        problem = f"'{wanted}' fits {len(matches)} {noun}s:"
    else:
        problem = f"There is no {noun} {wanted!r}. The file holds:"
    offered = matches or list(names)
    lines = [f"  {number}: {names[number]}" for number in offered[:_MOST_LISTED]]
    if len(offered) > _MOST_LISTED:
        lines.append(f"  and {len(offered) - _MOST_LISTED} more, up to number {offered[-1]}")
    advice = f"Choose one by its number or name: add {spell(option, offered[0])}."
    raise InputError("\n".join([problem, *lines, advice]))


def _matches(names: dict[int, str], wanted: int | str) -> list[int]:
    text = _normalised(str(wanted))
    if re.fullmatch(r"-?[0-9]{1,9}", text):
        return [int(text)] if int(text) in names else []
    whole_words = re.compile(rf"(?<![^\W_]){re.escape(text)}(?![^\W_])")
    # MATLAB names are case-sensitive, so an exact match comes first.
    return (
        [number for number, name in names.items() if name == wanted]
        or [number for number, name in names.items() if _normalised(name) == text]
        or [number for number, name in names.items() if whole_words.search(_normalised(name))]
    )


def _normalised(name: str) -> str:
    return " ".join(name.casefold().split())
