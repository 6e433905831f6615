"""The sample time or rate among the settings that a program saves with its data."""

import math
import re

from synth.files.reader_options import SECONDS
from synth.files.readers.contents import Variable
from synth.files.readers.guessing.labels import units_in

_INTERVAL_KEYS = (
    r"sampl(?:e|ing)[ _]?(?:time|interval|period)|(?:time[ _]?|x[ _]?)?increment|t[ _]?inc|dt"
    r"|delta[ _]?[tx]|time[ _]?(?:step|interval)"
)
_RATE_KEYS = r"sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|fs"
_RATE_UNIT = r"([kmg]?)(?:hz|sa?/s|sps)"
_SETTING = re.compile(
    rf"""(?<![^\W_])(?:(?P<interval>{_INTERVAL_KEYS})|{_RATE_KEYS})
    [ ]?(?:[(\[](?P<key_unit>[^)\]\n]{{1,20}})[)\]])?
    (?:[ ]is)?(?P<separator>["'\t\ ,;:=]+)
    (?P<number>\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)
    (?:[ ]?(?P<unit>[^\W\d]+(?:/s)?)|["\t,;]+(?P<next_cell>[mµμun]?s|{_RATE_UNIT}))?
    (?=$|["\t,;]|[ ](?!\d))""",
    re.IGNORECASE | re.VERBOSE | re.MULTILINE,
)
# The case of a unit is ignored, so m is mega: no logger samples at millihertz.
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_RATE_NAMES = re.compile(r"fs|sampl(e|ing)_?(rate|freq\w*)", re.IGNORECASE)
_INTERVAL_NAMES = re.compile(r"ts|dt|t_?interval|sampl(e|ing)_?(time|period)", re.IGNORECASE)


def is_setting(line: str) -> bool:
    """Whether a line begins with a sample time or rate and its value, and so names no columns."""
    return _SETTING.match(line.lstrip("#%!*/;\"' \t")) is not None


def intervals_in(text: str) -> list[float]:
    """The seconds from one sample to the next, by each setting whose number and unit are clear."""
    return [seconds for setting in _SETTING.finditer(text) if (seconds := _seconds(setting))]


def _seconds(setting: re.Match[str]) -> float | None:
    number, unit = setting["number"], setting["unit"] or setting["key_unit"] or setting["next_cell"]
    # The comma may separate cells, or thousands.
    if "," in number and ("," in setting["separator"] or re.fullmatch(r"[1-9]\d*,\d{3}", number)):
        return None
    value = float(number.replace(",", "."))
    if not 0 < value < math.inf:
        return None
    if not setting["interval"]:
        rate_unit = re.fullmatch(_RATE_UNIT, (unit or "hz").lower())
        return 1 / (value * _PREFIXES[rate_unit[1]]) if rate_unit else None
    if not unit:
        return value if value < 1 else None  # A PLC's "1" is a millisecond.
    units = units_in(unit, "time")
    return value * SECONDS[units.pop()] if len(units) == 1 else None


def saved_rate(variables: list[Variable]) -> tuple[str, float] | None:
    """The name and the rate in Hz of a variable such as fs or Ts. It may be the controller's."""
    for variable in variables:
        values, name = variable.values, variable.path[-1]
        if values.size == 1 and values.dtype.kind in "iuf" and 0 < values.item() < math.inf:
            if _RATE_NAMES.fullmatch(name):
                return variable.name, float(values.item())
            if _INTERVAL_NAMES.fullmatch(name):
                return variable.name, 1 / values.item()
    return None
