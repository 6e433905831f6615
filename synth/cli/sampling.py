"""The flags that say how the controller is sampled, which `export` and `simulate` share."""

from typing import Annotated

import typer

from synth.cli import common

SampleRate = Annotated[
    float | None,
    typer.Option(metavar="HZ", help="Of the controller.", show_default="the problem's"),
]
Prewarp = Annotated[
    float | None, typer.Option(metavar="HZ", help="Make the designed filters exact here.")
]
Limits = Annotated[
    str | None,
    typer.Option(metavar="X|LOW:HIGH", help="The actuator's limits, with anti-windup; X is ±X."),
]
AddHold = Annotated[
    bool, typer.Option("--add-hold", help="The plant's delay lacks the hold's half sample.")
]


def limits_from(text: str | None) -> list[float] | None:
    return None if text is None else common.numbers("--limits", text, ":")
