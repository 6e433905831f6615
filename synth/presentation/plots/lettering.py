"""The user's text in a figure: never parsed as mathtext, and in fonts that have its characters."""

from functools import cache

from matplotlib import font_manager
from matplotlib.text import Text

_MISSING_GLYPH = "□"


def set_literal_text(text: Text) -> None:
    """Show `text` as it is written, with a box for a character that no installed font has."""
    families = list(text.get_fontfamily())
    shown = []
    for character in text.get_text():
        if character.isascii() or not character.isprintable():
            shown.append(character if character.isprintable() else " ")
            continue
        if _family_with(character) is None:
            character = _MISSING_GLYPH
        if (family := _family_with(character)) and family not in families:
            families.append(family)
        shown.append(character)
    text.set(text="".join(shown), fontfamily=families, parse_math=False, usetex=False)


def drawable(text: str) -> bool:
    """Whether the installed fonts have every character of `text`."""
    return all(character.isascii() or _family_with(character) for character in text)


def shortened(text: str, length: int) -> str:
    """`text` without its middle if it is too long: similar names differ at either end."""
    if len(text) <= length:
        return text
    return f"{text[: length // 2]}…{text[-((length - 1) // 2) :]}"


@cache
def _family_with(character: str) -> str | None:
    """An installed font that has `character`: Matplotlib's own if it does."""
    regular = {
        font.name: font.fname
        for font in font_manager.fontManager.ttflist
        # The "Last Resort" font has only a placeholder for each character.
        if (font.style, font.weight) == ("normal", 400) and not font.name.startswith("Last Resort")
    }
    for name in sorted(regular, key=lambda name: (name != "DejaVu Sans", name)):
        try:
            if font_manager.get_font(regular[name]).get_char_index(ord(character)):
                return name
        except (OSError, RuntimeError):  # removed or damaged since Matplotlib listed it
            continue
    return None
