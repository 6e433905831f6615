"""Tables of text, the same in the terminal and on the page."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from synth.linear.block import Block

BETTER, WORSE = "▼", "▲"
"""The marks on a rival's figure. Every figure is better when it is lower."""

_NUMBER, _UNIT = r"(?<![\w.])[-+−±]?\d[\d.,e+–-]*", r"(?:%|Hz|dB|[mµ]?s)(?!\w)"
UNBROKEN = re.compile(rf"((?:[≤≥=] )?{_NUMBER}(?: {_UNIT})?(?: [{BETTER}{WORSE}])?)")
"""A number with its sign of a limit, its unit and its mark, which must stay on one line."""


@dataclass(frozen=True)
class TextTable:
    """A table with a `note` below it.

    A brief summary may leave out rows of a table that has `priorities`, the lowest first.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    priorities: Sequence[float] = ()

    def without_empty_columns(self) -> "TextTable":
        columns = zip(*self.rows, strict=True)
        used = [k for k, column in enumerate(columns) if set(column) - {"", "–"}]
        rows = [[row[k] for k in used] for row in self.rows]
        return replace(self, header=[self.header[k] for k in used], rows=rows)

    @property
    def failures(self) -> int:
        return sum(row[-1] == "not met" for row in self.rows)

    def shortened(self, count: int) -> "TextTable":
        """The table with its `count` most important rows. The note says what is left out."""
        if count >= len(self.rows):
            return self
        order = sorted(range(len(self.rows)), key=lambda row: -self.priorities[row])
        while count > 1 and not self.rows[order[count]][0]:  # it continues the row above it
            count -= 1
        statuses = [self.rows[row][-1] for row in order[count:]]
        rest = f"And {len(statuses)} more"
        if failed := statuses.count("not met"):
            rest += f", {failed} of them not met"
        elif set(statuses) == {"met"}:
            rest += ", all met"
        rows = [self.rows[row] for row in sorted(order[:count])]
        return TextTable(self.title, self.header, rows, f"{rest}. {self.note}".strip())


def marked(text: str, mark: str) -> str:
    return f"{text} {mark}" if mark else text


def short_plant_name(name: str, all_names: Sequence[str]) -> str:
    """The name for a table. Where all are corners of one plant, only the corner is named."""
    first = all_names[0]
    if not all(each.startswith(f"{first}, ") for each in all_names[1:]):
        return name
    return "nominal" if name == first else name.removeprefix(f"{first}, ")


def percent(fraction: float | None) -> str:
    if fraction is None or math.isnan(fraction):
        return "–"
    return f"{100 * fraction:.4g} %" if math.isfinite(fraction) else "no steady state"


def stage_labels(filter: Block | None, trigger: Block | None) -> tuple[str, str]:
    """The labels of the loop as given and of the loop with the designed `filter` and `trigger`."""
    if trigger is None:
        return "without F", "with F"
    return "as given", "with F and C_s" if filter else "with C_s"
