"""MATLAB's `frd` and `idfrd` objects, from the private properties that a MAT-file holds.

The object keeps its frequencies in rad/TimeUnit, whatever its FrequencyUnit: that property only
says how MATLAB shows them. Objects from before it had a TimeUnit keep them in `FreqUnits` instead.
Delays are kept apart from the response, in TimeUnit or, with a sample time, in samples.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from synth.errors import InputError
from synth.files.frf.contents import Column, Label, StoredResponse
from synth.files.frf.guessing.units import HZ_PER_UNIT

_SECONDS = {
    "nanoseconds": 1e-9,
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
}


def is_frd(value: Any) -> bool:
    """Whether mat-io read `value` from an object that holds a frequency response."""
    return hasattr(value, "properties") and value.classname in ("frd", "idfrd")


def responses_in_frd(name: str, model: Any) -> Iterator[StoredResponse]:
    """A response for each output and input, of each model in an array of models."""
    properties = model.properties
    time_unit = _text(properties.get("TimeUnit_")) or "seconds"
    if time_unit not in _SECONDS:
        raise InputError(f"{name} counts time in {time_unit}; apply chgTimeUnit(sys, 'seconds').")
    seconds = _SECONDS[time_unit]
    members = np.ravel(properties["Data_"], order="F")
    for member, data in enumerate((member.properties for member in members), 1):
        stored = np.ravel(data["Frequency"]).astype(float)
        old_unit = _text(data.get("FreqUnits"))
        hz = stored * HZ_PER_UNIT["Hz" if old_unit == "Hz" else "rad/s"] / seconds
        shown_unit = old_unit or _text(properties.get("FrequencyUnit_"))
        unit = "Hz" if shown_unit == "cycles/TimeUnit" else shown_unit
        unit = unit if unit in HZ_PER_UNIT else "rad/s"
        # As MATLAB shows them, so that frequency_unit corrects an object made with the wrong unit.
        frequency = Column(f"{name}.Frequency", hz / HZ_PER_UNIT[unit], Label("frequency", unit))
        if not stored.size:
            continue
        response = np.asarray(data["Response"], complex)
        response = response.reshape(*response.shape[:2], stored.size)
        delays = _delays(data, response.shape[:2]) * seconds
        for output, input_ in np.ndindex(response.shape[:2]):
            subscripts = [output + 1, input_ + 1, *[member] * (members.size > 1)]
            is_alone = members.size * delays.size == 1
            title = name if is_alone else f"{name}({','.join(map(str, subscripts))})"
            delay = delays[output, input_]
            values = response[output, input_] * np.exp(-2j * np.pi * hz * delay)
            notes = (f"Included the delay of {delay:g} s that {name} declares.",) if delay else ()
            yield StoredResponse(
                title, frequency, (Column(title, values, Label("complex")),), notes=notes
            )


def _delays(data: dict[str, Any], shape: tuple[int, ...]) -> np.ndarray:
    """The whole delay from each input to each output, in TimeUnit."""
    total = np.zeros(shape)
    delay = data.get("Delay")
    if delay is None or not np.size(delay):
        return total
    for kind, layout in (("Input", (1, -1)), ("Output", (-1, 1)), ("IO", shape)):
        total += np.reshape(delay[kind].item(), layout)
    return total * (abs(float(np.ravel(data.get("Ts", 0))[0])) or 1)


def _text(value: Any) -> str:
    """A char property, which is an empty number where it was left at its default."""
    return "".join(item for item in np.ravel(value).tolist() if isinstance(item, str))
