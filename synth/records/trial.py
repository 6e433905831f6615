"""A test run of a loop's controllers, side by side under the same signals."""

from collections.abc import Mapping
from dataclasses import dataclass

from synth.machine.runs import Run
from synth.model.case import Input
from synth.model.loop import Loop


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TrialRecord:
    loop: Loop
    runs: Mapping[str, Run]
    input: Input
    frequency: float
    amplitude: float
    sample_rate: float
    noise: float
    quantum: float
    periods: int
    warnings: tuple[str, ...]
