"""Mathematical symbols in ASCII, for where an encoding lacks them: a pipe on Windows, or C."""

import codecs
import re
import sys
import unicodedata

SPELL_OUT = "synth_spell_out"
"""The name of a codec error handler that writes what the encoding lacks in ASCII."""

_SIGNS = {
    "≤": "<=", "≥": ">=", "≈": "~", "≠": "!=", "±": "+/-", "×": "x", "·": "*", "√": "sqrt",
    "∞": "inf", "°": " deg", "µ": "u", "→": "->", "←": "<-", "‖": "||", "⟨": "<", "⟩": ">",
    "▼": "v", "▲": "^",
    **dict.fromkeys("−–—─━", "-"), **dict.fromkeys("‘’", "'"), **dict.fromkeys("“”", '"'),
}  # fmt: skip
_POWER = re.compile("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")


def spell_out(text: str, encoding: str = "ascii", *, unknown: str | None = None) -> str:
    """`text` with each symbol that `encoding` lacks spelt out.

    Other characters, such as Chinese, stay unless `unknown` is given to replace them.

    >>> spell_out("σ₂ ≤ 15 % with F⁻¹, Ψ and 85 µs", "cp1252")
    'sigma2 <= 15 % with 1/F, Psi and 85 µs'
    """
    if _encodable(text, encoding):
        return text
    if not _encodable("⁻", encoding):
        text = text.replace("F⁻¹", "1/F")
    text = _POWER.sub(lambda power: _power(power[0], encoding), text)
    return "".join(c if _encodable(c, encoding) else _spelling(c, unknown) for c in text)


def legible(text: str) -> str:
    """`text` as standard output can show it. Call it before a layout counts the characters."""
    return spell_out(text, getattr(sys.stdout, "encoding", None) or "utf-8", unknown="?")


def _encodable(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return False
    return True


def _power(superscript: str, encoding: str) -> str:
    if _encodable(superscript, encoding):
        return superscript
    return "^" + unicodedata.normalize("NFKC", superscript)


def _spelling(symbol: str, unknown: str | None) -> str:
    if symbol in _SIGNS:
        return _SIGNS[symbol]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(symbol, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    # Subscripts, superscripts and accented letters have a plain form.
    plain = unicodedata.normalize("NFKD", symbol).replace("−", "-").encode("ascii", "ignore")
    return plain.decode() or (symbol if unknown is None else unknown)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return spell_out(error.object[error.start : error.end], unknown="?"), error.end


codecs.register_error(SPELL_OUT, _spell_out)
