"""Picking one of the responses in a file."""

import re

from synth.errors import InputError
from synth.files.frf.contents import Candidate
from synth.files.frf.guards import MAX_RESPONSES
from synth.files.frf.options import spell

_MOST_LISTED = 40


def numbered(candidates: list[Candidate]) -> dict[int, Candidate]:
    """The responses by the numbers that the user chooses them with."""
    if len(candidates) > MAX_RESPONSES:
        raise InputError(
            f"The file is over the limit of {MAX_RESPONSES:,} responses; export those you need."
        )
    return {c.number or number: c for number, c in enumerate(candidates, 1)}


def choose(candidates: dict[int, Candidate], wanted: int | str | None) -> int:
    """The number of the only response, or of the one with the wanted number, name or words."""
    matches = list(candidates) if wanted is None else _matches(candidates, wanted)
    if len(matches) == 1:
        return matches[0]
    if wanted is None:
        problem = f"The file holds {len(matches)} responses:"
    elif matches:
        problem = f"'{wanted}' fits {len(matches)} responses:"
    else:
        problem = f"There is no response {wanted!r}. The file holds:"
    offered = matches or list(candidates)
    lines = [f"  {number}: {candidates[number].name}" for number in offered[:_MOST_LISTED]]
    if len(offered) > _MOST_LISTED:
        lines.append(f"  and {len(offered) - _MOST_LISTED} more, up to number {offered[-1]}")
    cure = f"Choose one by its number or name: add {spell('response', offered[0])}."
    raise InputError("\n".join([problem, *lines, cure]))


def _matches(candidates: dict[int, Candidate], wanted: int | str) -> list[int]:
    text = _plain(str(wanted))
    if re.fullmatch(r"-?[0-9]{1,9}", text):
        return [int(text)] if int(text) in candidates else []
    names = {number: _plain(candidate.name) for number, candidate in candidates.items()}
    whole_words = re.compile(rf"(?<![^\W_]){re.escape(text)}(?![^\W_])")
    # MATLAB tells H from h, so the very spelling comes first.
    return (
        [number for number, candidate in candidates.items() if candidate.name == wanted]
        or [number for number, name in names.items() if name == text]
        or [number for number, name in names.items() if whole_words.search(name)]
    )


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())
