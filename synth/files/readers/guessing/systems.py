"""Linear systems, from the fields of a struct or the private properties of a MATLAB object.

An `frd` keeps its frequencies in rad/TimeUnit, whatever its FrequencyUnit: that property only
says how MATLAB shows them. Objects from before it had a TimeUnit keep them in `FreqUnits` instead.
Delays are kept apart from the rest, in TimeUnit or, with a sample time, in samples.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from synth.errors import InputError
from synth.files.readers.contents import Column, Label, StoredModel, StoredResponse
from synth.files.readers.guessing.units import HZ_PER_UNIT

Fields = Mapping[str, Any]

_SECONDS = {
    "nanoseconds": 1e-9, "microseconds": 1e-6, "milliseconds": 1e-3,
    "seconds": 1.0, "minutes": 60.0, "hours": 3600.0,
}  # fmt: skip
_FORMS = {
    "num den": "tf", "numerator denominator": "tf",
    "z p k": "zpk", "zeros poles gain": "zpk", "a b c d": "ss",
}  # fmt: skip
_SAMPLE_TIMES = ("ts", "tsam", "dt", "sampletime", "sample_time")
_DELAYS = {"inputdelay": (1, -1), "outputdelay": (-1, 1), "iodelay": None, "delay": None}
_SAMPLE_RATES = ("fs", "samplerate", "sample_rate")
_UNCLEAR_DELAYS = ("td", "tdelay", "deadtime", "dead_time", "timedelay", "time_delay")
_MAX_STATES = 500
# Of the new and the previous sample: forward Euler, backward Euler and the trapezoidal rule.
_INTEGRATION_WEIGHTS = {"F": (0.0, 1.0), "B": (1.0, 0.0), "T": (0.5, 0.5)}


def responses_in_frd(name: str, fields: Fields) -> Iterator[StoredResponse]:
    """Yield the response of an `frd` object from each input to each output."""
    seconds = _time_unit(name, fields)
    stored = np.ravel(fields["Frequency"]).astype(float)
    old_unit = char_text(fields.get("FreqUnits"))
    hz = stored * HZ_PER_UNIT["Hz" if old_unit == "Hz" else "rad/s"] / seconds
    shown_unit = old_unit or char_text(fields.get("FrequencyUnit_"))
    unit = "Hz" if shown_unit == "cycles/TimeUnit" else shown_unit
    unit = unit if unit in HZ_PER_UNIT else "rad/s"
    # As MATLAB shows them, so that frequency_unit corrects an object made with the wrong unit.
    frequency = Column(f"{name}.Frequency", hz / HZ_PER_UNIT[unit], Label("frequency", unit))
    if not stored.size:
        return
    response = np.asarray(fields["Response"], complex)
    response = response.reshape(*response.shape[:2], stored.size)
    delays = _delays(fields, response.shape[:2]) * seconds * (abs(_sample_time(fields)) or 1)
    for channel, delay in np.ndenumerate(delays):
        title = _channel_name(name, channel, delays.size)
        values = response[channel] * np.exp(-2j * np.pi * hz * delay)
        notes = (f"Included the delay of {delay:g} s that {name} declares.",) if delay else ()
        yield StoredResponse(
            title, frequency, (Column(title, values, Label("complex")),), notes=notes
        )


def models_in(name: str, fields: Fields, outer: Fields) -> tuple[list[StoredModel], list[str]]:
    """The channels of the models that some of the fields make up, and the names of those fields.

    `outer` holds the variables and fields outside the struct.
    """
    models: list[StoredModel] = []
    taken: list[str] = []
    for words, form in _FORMS.items():
        for spelling in dict.fromkeys((words, words.upper(), words.title())):
            keys = spelling.split()
            if not all(key in fields for key in keys):
                continue
            title = name or ",".join(keys)
            try:
                channels = _channels(form, [fields[key] for key in keys], fields)
                delays = _delays(fields, channels.shape)
                sample_time, seconds = _sample_time(fields), _time_unit(title, fields)
            except (ValueError, TypeError, IndexError):
                continue  # Other things by the same names.
            fault = _fault(name, fields, keys, sample_time) or _ambiguity(name, form, fields, outer)
            taken += keys
            for channel, delay in np.ndenumerate(delays):
                shown = _channel_name(title, channel, delays.size)
                parts = tuple(channels[channel])
                models.append(StoredModel(shown, form, parts, sample_time, delay, seconds, fault))
    return models, taken


def pid_as_polynomials(fields: Fields) -> dict[str, Any]:
    """The fields of a `tf` that equals a `pid` or `pidstd` object. Empty if any gain is missing.

    It is Kp + Ki·I + Kd/(Tf + D). I and D are 1/s or, with a sample time, the integrators that
    `IFormula` and `DFormula` name.
    """
    is_standard = "Ti" in fields
    keys = ("Kp", "Ti", "Td", "N") if is_standard else ("Kp", "Ki", "Kd", "Tf")
    if not all(np.size(fields.get(key, ())) == 1 for key in keys):
        return {}
    kp, ki, kd, tf = (float(_numbers(fields[key]).item()) for key in keys)
    if is_standard:
        ki, kd, tf = kp / ki, kp * kd, kd / tf
    sample_time = _sample_time(fields)

    def integrator(formula: str) -> tuple[np.ndarray, np.ndarray]:
        if not sample_time:
            return np.array([1.0]), np.array([1.0, 0.0])
        weights = _INTEGRATION_WEIGHTS[char_text(fields.get(formula))[:1] or "F"]
        return abs(sample_time) * np.array(weights), np.array([1.0, -1.0])

    (i_num, i_den), (d_num, d_den) = integrator("IFormula"), integrator("DFormula")
    terms = [(ki, i_num, i_den), (kd, d_den, np.polyadd(tf * d_den, d_num))]
    num, den = np.array([kp]), np.array([1.0])
    # A term without gain is left out, so that its pole is too.
    for gain, above, below in (term for term in terms if term[0]):
        num = np.polyadd(np.polymul(num, below), gain * np.polymul(above, den))
        den = np.polymul(den, below)
    return {"num": num, "den": den, "Ts": sample_time, "TimeUnit_": fields.get("TimeUnit_")}


def unreadable(name: str, kind: str) -> StoredModel:
    """A model of which only the name and class are known."""
    fault = f"synth cannot read this {kind} object. {how_to_save(name)}"
    return StoredModel(name, kind, fault=fault)


def how_to_save(name: str) -> str:
    """The message that tells how to save a model in a form that synth can read."""
    return (
        f"In MATLAB, run: [m.z, m.p, m.k, m.Ts] = zpkdata({name}); "
        f"m.delay = totaldelay(zpk({name})); save('model.mat', 'm')"
    )


def _channels(form: str, values: list[Any], fields: Fields) -> np.ndarray:
    """The parts of the model from each input to each output."""
    if form == "ss":
        a, b, c, d = (_numbers(value).astype(float, casting="same_kind") for value in values)
        if np.size(e := fields.get("e", fields.get("E", ()))):
            e = _numbers(e)
            if not np.linalg.cond(e / abs(e).max(axis=1, keepdims=True)) < 1e12:
                raise ValueError("The descriptor matrix is singular.")
            a, b = np.linalg.solve(e, a), np.linalg.solve(e, b)
        b, c = (b, c) if a.size else (np.zeros((0, d.shape[1])), np.zeros((len(d), 0)))
        d = np.broadcast_to(d, (len(c), b.shape[1]))
        if a.shape != (len(b), c.shape[1]) or len(b) != c.shape[1]:
            raise ValueError("The matrices do not fit.")
        channels = np.empty(d.shape, object)
        for i, j in np.ndindex(d.shape):
            channels[i, j] = a, b[:, j], c[i], float(d[i, j])
        return channels
    first, second = np.broadcast_arrays(_cells(values[0]), _cells(values[1]))
    channels = np.empty(first.shape, object)
    for index in np.ndindex(first.shape):
        channels[index] = first[index], second[index]
        if form == "zpk":
            channels[index] += (_numbers(values[2]).reshape(first.shape)[index].real,)
        else:
            channels[index] = tuple(c.astype(float, casting="same_kind") for c in channels[index])
            if _transform_variable(fields).endswith("^-1"):
                size = max(c.size for c in channels[index])
                channels[index] = tuple(np.pad(c, (0, size - c.size)) for c in channels[index])
        if any(abs(np.sum(x.imag)) > 1e-6 * np.sum(abs(x)) for x in channels[index]):
            raise ValueError("The model is not real.")
    return channels


def _numbers(value: Any) -> np.ndarray:
    value = value.toarray() if hasattr(value, "toarray") else value
    if (names := getattr(getattr(value, "dtype", None), "names", None)) == ("poly",):
        value = np.asarray(value)[names[0]].item()  # Octave's polynomial.
    array = np.array(value, ndmin=2)
    if array.dtype.kind not in "iufc" or array.ndim > 2 or max(array.shape) > _MAX_STATES:
        raise ValueError("These are not the numbers of a model.")
    return array.astype(np.result_type(array, float))


def _cells(value: Any) -> np.ndarray:
    """A vector for each channel, from a cell array or from a vector alone."""
    is_cell = getattr(value, "dtype", None) == np.dtype(object)
    cells = np.empty(np.atleast_2d(value).shape if is_cell else (1, 1), object)
    for index in np.ndindex(cells.shape):
        vector = _numbers(np.atleast_2d(value)[index] if is_cell else value)
        cells[index] = vector.reshape(max(vector.shape) if vector.size else 0)
    return cells


def _fault(name: str, fields: Fields, keys: list[str], sample_time: float) -> str:
    """The reason why a model cannot be used, or "" if there is none."""
    lower = {key.lower(): value for key, value in fields.items()}
    if np.any(lower.get("internaldelay", 0)):
        return (
            "It has delays inside it. In MATLAB, save its response, frd(sys, w), or a model with "
            "the delays approximated, pade(sys, 4)."
        )
    if sample_time < 0 or (not sample_time and _transform_variable(fields).startswith(("z", "q"))):
        return "It is discrete but has no sample time; set its Ts."
    others = lower.keys() - {*map(str.lower, keys), *_SAMPLE_TIMES, *_DELAYS, "e"}
    if not name and others and (sample_time or np.any(lower.get("delay", 0))):
        return (
            "The file's sample time or delay may belong to it, or to its other variables. Save "
            "the model in a file or a struct of its own."
        )
    return ""


def _ambiguity(name: str, form: str, fields: Fields, outer: Fields) -> str:
    """A message about a saved number that may or may not belong to the model, or "" if none."""
    stem = f"{name}." if name else ""
    lower = {key.lower() for key in fields}
    if not lower & {*_SAMPLE_TIMES} and not _transform_variable(fields):
        for key in _scalar_fields({**outer, **fields}, _SAMPLE_TIMES + _SAMPLE_RATES):
            period = f"1/{key}" if key.lower() in _SAMPLE_RATES else key
            period = period.replace(key, stem + key) if key in fields else period
            return (
                f"It has no Ts of its own, but {key} is saved with it. Set {stem}Ts = {period} if "
                f"it is discrete, in powers of z, or {stem}Ts = 0 if it is continuous."
            )
    for key in _scalar_fields(fields, () if lower & _DELAYS.keys() else _UNCLEAR_DELAYS):
        return (
            f"{stem}{key} may be its delay. If so, rename it {stem}delay, in seconds or, with Ts, "
            f"in samples; if not, set {stem}delay = 0."
        )
    # Among a file's own variables, or beside zeros and poles, a k has another meaning.
    if name and form == "tf" and not lower & {"p", "poles"}:
        for key in _scalar_fields(fields, ("k", "gain"), neutral=1):
            return f"{stem}{key} may be a gain. Remove it, after multiplying the numerator if so."
    return ""


def _scalar_fields(fields: Fields, names: tuple[str, ...], neutral: float = 0) -> Iterator[str]:
    """The keys among `names` whose fields hold one number, other than `neutral`."""
    for key in (key for key in fields if key.lower() in names):
        value = np.asarray(fields[key])
        if value.dtype.kind in "iuf" and value.size == 1 and value.item() != neutral:
            yield key


def _transform_variable(fields: Fields) -> str:
    return char_text(fields.get("Variable", fields.get("variable")))


def _channel_name(name: str, channel: tuple[int, ...], count: int) -> str:
    output, input_ = channel[0] + 1, channel[1] + 1
    if name.endswith(")") and "(:,:," in name:
        return re.sub(r"\(:,:,(\d+\))$", rf"({output},{input_},\1", name)
    return name if count == 1 else f"{name}({output},{input_})"


def _delays(fields: Fields, shape: tuple[int, ...]) -> np.ndarray:
    """The whole delay from each input to each output."""
    total = np.zeros(shape)
    for key, value in fields.items():
        if key.lower() in _DELAYS and np.size(value):
            total += np.reshape(_numbers(value), _DELAYS[key.lower()] or _numbers(value).shape)
    return total


def _sample_time(fields: Fields) -> float:
    given = [value for key, value in fields.items() if key.lower() in _SAMPLE_TIMES]
    sample_time = float(_numbers(given[0]).item()) if given and np.size(given[0]) else 0.0
    return 0.0 if sample_time == -2 else sample_time  # Octave's mark of a plain gain.


def _time_unit(name: str, fields: Fields) -> float:
    unit = char_text(fields.get("TimeUnit_", fields.get("TimeUnit"))) or "seconds"
    if unit not in _SECONDS:
        raise InputError(f"{name} counts time in {unit}; apply chgTimeUnit(sys, 'seconds').")
    return _SECONDS[unit]


def char_text(value: Any) -> str:
    """The text of a char property. At its default it is an empty numeric array."""
    return "".join(item for item in np.ravel(value).tolist() if isinstance(item, str))


def fields_of(value: Any) -> dict[str, Any]:
    """The fields of an object or a single struct. Empty for any other value."""
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        return {name: np.asarray(value)[name].item() for name in value.dtype.names}
    properties = getattr(value, "properties", None)
    return dict(properties) if isinstance(properties, Mapping) else {}
