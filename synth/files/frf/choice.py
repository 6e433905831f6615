"""Picking one of the responses, columns or models in a file."""

import re

from synth.errors import InputError
from synth.files.frf.options import spell

_MOST_LISTED = 40


def choose(names: dict[int, str], wanted: int | str | None, option: str) -> int:
    """The number of the only entry, or of the one that `wanted` gives by number, name or words."""
    matches = list(names) if wanted is None else _matches(names, wanted)
    if len(matches) == 1:
        return matches[0]
    if wanted is None:
        problem = f"The file holds {len(matches)} {option}s:"
    elif matches:
        problem = f"'{wanted}' fits {len(matches)} {option}s:"
    else:
        problem = f"There is no {option} {wanted!r}. The file holds:"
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
