"""Tables of text, the same in the terminal and on the page."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from synth.linear.block import Block


@dataclass(frozen=True)
class TextTable:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def percent(fraction: float | None) -> str:
    if fraction is None or math.isnan(fraction):
        return "–"
    return f"{100 * fraction:.4g} %" if math.isfinite(fraction) else "no steady state"


def stage_labels(filter: Block | None, trigger: Block | None) -> tuple[str, str]:
    """The labels of the loop as given and of the loop with the designed `filter` and `trigger`."""
    if trigger is None:
        return "without F", "with F"
    return "as given", "with F and C_s" if filter else "with C_s"
