"""A remark is what should be known beside a result: a doubt, a warning or a note."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, TypedDict

from synth.wording import Kind

# Results of versions 0.1 and 0.2 have only sentences. An export needs to know these kinds.
_KINDS_IN_OLD_RESULTS = {
    "Hz the hold delays by": Kind.HOLD_MISSING,
    "lies above the Nyquist frequency of": Kind.CORNER_ABOVE_NYQUIST,
    "The margin without resets is thin": Kind.THIN_MARGIN_WITHOUT_RESETS,
}


class Level(StrEnum):
    """A doubt undermines the verdict, a warning deserves attention, and a note is good to know."""

    DOUBT = "doubt"
    WARNING = "warning"
    NOTE = "note"


@dataclass(frozen=True)
class Remark:
    """One remark. `brief` is its `text` for the terminal, without long lists.

    `plant` names the plant or plants that it concerns, and is None if it concerns all.
    """

    kind: Kind
    level: Level
    text: str
    brief: str
    plant: str | None = None
    scenario: str | None = None

    @property
    def is_minor(self) -> bool:
        """Whether a short summary leaves it out: a note, unless on a record."""
        on_signal = Kind.RECORD, Kind.LOG_BY_SPECTRUM, Kind.ON_RECORD
        return self.level is Level.NOTE and self.kind not in on_signal

    def sentence(self, *, brief: bool = False) -> str:
        """The text as the user sees it, with the plant in front."""
        text = self.brief if brief else self.text
        return f"With {self.plant}: {text}" if self.plant else text


def remark(kind: Kind, level: Level, **facts: Any) -> Remark:
    """The remark of this kind. `facts` fill in its sentence."""
    text, brief = kind.sentence(facts), kind.sentence(facts, brief=True)
    return Remark(kind, level, text, brief, scenario=facts.get("scenario"))


def doubt(kind: Kind, **facts: Any) -> Remark:
    return remark(kind, Level.DOUBT, **facts)


def warning(kind: Kind, **facts: Any) -> Remark:
    return remark(kind, Level.WARNING, **facts)


def note(kind: Kind, **facts: Any) -> Remark:
    return remark(kind, Level.NOTE, **facts)


def quoted(texts: Iterable[str], level: Level) -> list[Remark]:
    """Remarks from the sentences that came with a block or a measurement."""
    return [remark(Kind.QUOTED, level, text=text) for text in texts]


def merged_over_plants(remarks: Iterable[Remark], plant_count: int) -> list[Remark]:
    """Each distinct remark once, naming the plants that it concerns unless it concerns all."""
    plants: dict[Remark, list[str]] = {}
    for each in remarks:
        plants.setdefault(replace(each, plant=None), []).append(str(each.plant))
    return [
        common if len(names) == plant_count else replace(common, plant="; ".join(names))
        for common, names in plants.items()
    ]


def first_of_each_kind(groups: Iterable[Sequence[Remark]]) -> list[Remark]:
    """The remarks of several plants or designs, leaving out kinds that an earlier one has."""
    kept: list[Remark] = []
    for group in groups:
        seen = {(each.kind, each.scenario, each.plant) for each in kept}
        kept += [each for each in group if (each.kind, each.scenario, each.plant) not in seen]
    return kept


def sentences(remarks: Iterable[Remark], *levels: Level, brief: bool = False) -> tuple[str, ...]:
    """The distinct sentences of the remarks at these levels."""
    chosen = (each.sentence(brief=brief) for each in remarks if each.level in levels)
    return tuple(dict.fromkeys(chosen))


class SentencesByLevel(TypedDict):
    """The form in which results offer their remarks. The doubts are among the warnings too."""

    doubts: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def by_level(remarks: Sequence[Remark]) -> SentencesByLevel:
    return {
        "doubts": sentences(remarks, Level.DOUBT),
        "warnings": sentences(remarks, Level.DOUBT, Level.WARNING),
        "notes": sentences(remarks, Level.NOTE),
    }


def from_sentences(
    known: Iterable[Remark], doubts: Sequence[str], warnings: Sequence[str], notes: Sequence[str]
) -> tuple[Remark, ...]:
    """The inverse of `by_level`. A sentence of no `known` remark gets a new one."""
    by_sentence = {(each.sentence(), each.level): each for each in known}
    levels = dict.fromkeys(warnings, Level.WARNING) | dict.fromkeys(doubts, Level.DOUBT)
    wanted = [*levels.items(), *((text, Level.NOTE) for text in notes)]
    return tuple(by_sentence.get(key) or _from_old_sentence(*key) for key in wanted)


def _from_old_sentence(text: str, level: Level) -> Remark:
    kinds = (kind for words, kind in _KINDS_IN_OLD_RESULTS.items() if words in text)
    return Remark(next(kinds, Kind.QUOTED), level, text, text)
