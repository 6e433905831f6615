"""What the name of a column or an array says about the numbers in it."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from synth.files.reader_options import Derivative
from synth.files.readers.contents import ColumnRole, Label

LOG_HZ = "log10(Hz)"
#: The names under which synth saves a measurement's coherence and uncertainty.
QUALITY_COLUMNS = {"coherence": "coherence", "uncertainty": "relative_uncertainty"}
_MAX_NAME_LENGTH = 200


def _words(pattern: str) -> re.Pattern[str]:
    """A pattern that matches any of the space-separated alternatives as a whole word."""
    return re.compile(rf"(?<![^\W\d])(?:{'|'.join(pattern.split())})(?![^\W\d])", re.IGNORECASE)


_FREQUENCY_UNITS = {
    "rad/s": _words(r"rad(?:ian)?s?[\s/·*]+(?:per\s)?s(?:ec(?:ond)?)?(?:\^?[-−]1)? radps radsec"),
    "kHz": _words("khz kilohertz"),
    "mHz": _words("(?-i:mHz)"),
    "MHz": _words("(?-i:M)hz megahertz"),
    "GHz": _words("ghz"),
    "Hz": _words("hz hertz cps гц"),
    "rpm": _words("rpm cpm 1/min"),
}
_TIME_UNITS = {
    "ms": _words(r"ms msecs? millis millise[ck]\w*"),
    "µs": _words(r"[μu]s [μu]secs? micros mi[ck]rose[ck]\w*"),
    "ns": _words(r"ns nsecs? nanose[ck]\w*"),
    "min": _words("mins? minutes?"),
    "s": _words(r"s secs? seconds? se[ck][ou]nd\w* 秒"),
}
_PHASE_UNITS = {"deg": _words("degs? degrees? degres? grad"), "rad": _words("rads? radians?")}
_DECIBEL = _words(r"db[mvu]?(?:\sref?\b[^)\]]*)? decibels? log\s?mag\w* 20\W*log\s?(?:10)? дб")
_PHYSICAL_UNIT = r"[nμumk]?(?:m|v|a|n|g|nm|rad|deg|counts?|eu)"
_LINEAR = _words(rf"lin linear abs ratio times (?<=[(\[])(?:x|-|1|{_PHYSICAL_UNIT})(?=[)\]])")
_RATIO_UNIT = _words(rf"{_PHYSICAL_UNIT}(?:/|\sper\s)(?:s|\(|{_PHYSICAL_UNIT}\b)[^\s)\]]*")
_VOLTS = _words(r"m?v(?:pp|pk|p|rms) volts? (?<=[(\[])m?v(?=[)\]])")
_REFERENCE = _words("ref reference input drive source stimulus excitation generator awg")
_NEGATED = _words(r"lag attenuation loss ^[-−]\s?\w+")
_UNCONVERTED_UNITS = {
    "magnitude": _words(r"(?<=[(\[])% percent log ln np nepers?"),
    "phase": _words("cycles? turns? revs? mrad mdeg gon pi π"),
}

_COHERENCE = _words(r"coh cohe?ren\w* kohae?renz")

_NAMED_ROLES: dict[ColumnRole, re.Pattern[str]] = {
    "skip": _words(
        r"skip std stdev sigma var(?!\s?\d) variance uncertainty margin delay snr thd psd squared"
    ),
    "real": _words("re [hgyz]?real realteil reell?e? reh [hz]re 实部"),
    "imag": _words(r"im [hgyz]?imag imagin\w* imh zim 虚部"),
    "phase": _words(r"phases? phasen\w+ pha phs z?phz ph fase phi φ arg 相位 位相 фаза"),
    "magnitude": _words(
        r"mag magn magnitudes? amp ampl amplitud\w* abs zmod modul\w* betrag 幅值 振幅"
    ),
    "frequency": _words(r"(?:fre[qc]\w*)(?!\w|\s(?:resp|func)) frq omega ω 频率 周波数 частота"),
}
# These count only where no word above and no unit says otherwise, as in "Gain (deg)".
_HINTED_ROLES: dict[ColumnRole, re.Pattern[str]] = {
    "phase": _words("angle ang theta θ winkel"),
    "magnitude": _words("gain verstarkung"),
    "frequency": _words(r"^[fw](?![(/]\s?[a-z](?:\W|$)) ^(?:ff|ww|wout|fvec|wvec|fr|om)$"),
    "time": _words(
        r"time timestamp zeit temps tiempo tijd 时间 時間 время ^t(?:out)?(?=$|\s?[(\[/])"
    ),
    "complex": _words("complex"),
}
_ANGULAR = _words(r"^w\w* omega om ω angular circular kreis\w*")
_OTHER_SCALE = re.compile(r"[(\[/]\s*[^\s)\]]|norm|mhz|\brad|order|log|\bin\b", re.IGNORECASE)
_COUNTED = _words("samples? ticks? counts? steps? index cycles? h hours? days? ps")
# A number that may be a factor on the unit, as in "x10 ms", "(0.1 Hz)" or "time_100us".
_MULTIPLIER = re.compile(
    r"[x×*]\s?10|10\s?\^|\de[-+]?\d|1000|(?:[(\[/]\s*[\d.,/]+\s?|\s[\d.,]+|0\s)(?:[mμunk]?s|k?hz)",
    re.IGNORECASE,
)
# A time that is counted in steps of a stated length, as in "[100us]".
_TICKS = re.compile(r"[(\[][x×*]?\s?(\d*[.,]?\d*[1-9]\d*)\s?([mμun]?s(?:ec)?)[)\]]", re.IGNORECASE)
_FILLER = _words("in part of unwrapped wrapped shift")
_SENSORS: dict[Derivative, re.Pattern[str]] = {
    "acceleration": _words(r"acc accel\w* inertance m?m/s(?:\^?2|\ufffd|/s) g/[nva]"),
    "velocity": _words(r"vel velocity mobility [mμu]?m/s"),
}
_FORCE_OVER_MOTION = _words(
    r"stiffness steifigkeit mechanical\simpedance (?:apparent|dynamic)\smass "
    r"(?<!/)(?:k?n|n\W?[ms]|lbf?|force|torque)/\(?(?:[nμumc]?m|in|g|rad|disp\w*|pos\w*|vel\w*|acc\w*)"
)


@lru_cache(maxsize=4096)
def parse_label(name: str) -> Label:
    """Read a name such as `CH2 Phase (°)`, `mag_dB` or `omega`.

    Examples
    --------
    >>> label = parse_label("Trace 2: Gain: Phase (°)")
    >>> label.role, label.unit, label.channel
    ('phase', 'deg', 'trace 2')
    """
    text = spaced(name[:_MAX_NAME_LENGTH])
    role = _role(text)
    ticks = _TICKS.search(text) if role == "time" else None
    if ticks:
        text = text.replace(ticks[0], f"({ticks[2]})")
    unit, rest = _unit(role, text)
    without_units = _RATIO_UNIT.sub(" ", rest)
    channel = without_units
    for words in (*_NAMED_ROLES.values(), *_HINTED_ROLES.values(), _COHERENCE, _FILLER):
        channel = words.sub(" ", channel)
    customary_unit = None
    if role == "frequency" and not _OTHER_SCALE.search(text):
        customary_unit = "rad/s" if _ANGULAR.search(text) else "Hz"
    elif role == "time" and not _OTHER_SCALE.search(text) and not _COUNTED.search(text):
        customary_unit = "s"
    if _MULTIPLIER.search(text):
        customary_unit = None
    return Label(
        role=role,
        unit=unit,
        customary_unit=customary_unit,
        channel=" ".join(re.findall(r"[^\W\d]+|\d+", channel.lower())),
        is_unit=unit is not None and not re.search(r"\w", without_units),
        is_drive_level=bool(_REFERENCE.search(rest) or _VOLTS.search(text)),
        fault=_label_fault(role, unit, text),
        is_coherence=bool(_COHERENCE.search(text)),
        multiple=float(ticks[1].replace(",", ".")) if ticks else 1.0,
    )


def units_in(text: str, role: ColumnRole = "frequency") -> set[str]:
    """The units of frequency or time that a text names on their own, so not in `Stop: 5 kHz`."""
    text = spaced(text)
    # In lower case it could be either, and so is a reason to ask.
    text = re.sub(r"\bmhz\b", "mHz MHz", text) if not re.search(r"\d ?mhz", text) else text
    return {
        unit
        for unit, words in (_TIME_UNITS if role == "time" else _FREQUENCY_UNITS).items()
        for match in words.finditer(text)
        if not re.search(r"\d[ ,;\t]?$", text[max(0, match.start() - 2) : match.start()])
    }


def sensor_in(text: str) -> Derivative | None:
    """The derivative of position that a name or a unit indicates."""
    text = spaced(text)
    return next((sensor for sensor, words in _SENSORS.items() if words.search(text)), None)


def is_force_over_motion(text: str) -> bool:
    """Whether a name or a unit indicates a stiffness or similar, the inverse of a plant."""
    return _FORCE_OVER_MOTION.search(spaced(text)) is not None


def spaced(name: str) -> str:
    """The name with spaces between its words, however they were joined, and without accents."""
    text = re.sub("[°º˚]", " deg ", name).replace("∠", " phase ")
    text = re.sub(r"\|([^|]*)\|", r" magnitude \1 ", text)
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = text.replace("_", " ")
    text = re.sub(
        r"(?<=[a-z])(?!(?<=d)B|(?<=[km])Hz|(?<=\b[mun])S(?:ec\w*)?\b)(?=[A-Z])", " ", text
    )
    text = re.sub(
        r"\b(f|freq|frequency|mag|magnitude|gain|amp|ph|phase)(k?hz|db|deg|rad)\b",
        r"\1 \2",
        text,
        flags=re.IGNORECASE,
    )
    return re.sub(r"(?<=[(\[/]) +| +(?=[)\]/])", "", " ".join(text.split()))


def _role(text: str) -> ColumnRole | None:
    if _NAMED_ROLES["skip"].search(text) or _COHERENCE.search(text):
        return "skip"
    if _DECIBEL.search(text):
        return "magnitude"
    named = [role for role, words in _NAMED_ROLES.items() if words.search(text)]
    by_unit = _role_of_unit(text)
    if named:
        return by_unit if by_unit in named else named[0]
    hinted = (role for role, words in _HINTED_ROLES.items() if words.search(text))
    return by_unit or next(hinted, None)


def _label_fault(role: ColumnRole | None, unit: str | None, text: str) -> str:
    if _NEGATED.search(text):
        return (
            "may have the opposite of the usual sign, in which lag and loss are negative. "
            "Correct the sign if so, and name the column Phase, Gain or Imag."
        )
    if role in _UNCONVERTED_UNITS and unit != "dB" and _UNCONVERTED_UNITS[role].search(text):
        return "is on a scale that synth does not convert. Export it as linear, dB, deg or rad."
    return ""


def _role_of_unit(text: str) -> ColumnRole | None:
    for words in _FREQUENCY_UNITS.values():
        if match := words.search(text):
            # Neither rad/s/A nor V/√Hz is a frequency, but "f/Hz" is.
            is_ratio = re.match(r"\)?/", text[match.end() :]) or "√" in text
            return None if is_ratio else "frequency"
    if _RATIO_UNIT.search(text):
        return None
    if any(
        words.fullmatch(re.sub(r"^[tx]\W+|.*[(\[]|[)\]]", "", text))
        for words in _TIME_UNITS.values()
    ):
        return "time"
    if any(words.search(text) for words in _PHASE_UNITS.values()):
        return "phase"
    return "magnitude" if _LINEAR.fullmatch(text) else None


def _unit(role: ColumnRole | None, text: str) -> tuple[str | None, str]:
    """The unit that `text` states for this role, and the text without it."""
    units: Iterable[tuple[str, re.Pattern[str]]] = ()
    if role == "frequency" and not _MULTIPLIER.search(text):
        units = _FREQUENCY_UNITS.items()
    elif role == "time" and not _MULTIPLIER.search(text):
        units = _TIME_UNITS.items()
    elif role == "phase":
        units = _PHASE_UNITS.items()
    elif role == "magnitude":
        units = ("dB", _DECIBEL), ("linear", _RATIO_UNIT), ("linear", _VOLTS), ("linear", _LINEAR)
    for unit, words in units:
        if words.search(text):
            is_logarithm = unit == "Hz" and re.search(r"log\s?(10)?\s?\(", text, re.IGNORECASE)
            return LOG_HZ if is_logarithm else unit, words.sub(" ", text)
    return None, text
