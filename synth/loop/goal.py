"""The goal of a tuning: one figure of one scenario."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from synth.errors import InputError, suggest
from synth.loop.scenario import LIMIT_KEYS, Scenario

_EXAMPLE = '"move:settling_time"'


@dataclass(frozen=True)
class TuningGoal:
    """The `figure` that is to be as low as possible in the `scenario` of this name."""

    scenario: str
    figure: str

    @classmethod
    def of(cls, text: object, scenarios: Sequence[Scenario]) -> "TuningGoal":
        """The goal that "scenario:figure" names. A scenario alone stands for its main figure."""
        if not isinstance(text, str):
            raise InputError(f"goal is {text!r}; give a scenario and a figure, as in {_EXAMPLE}.")
        by_name = {scenario.name: scenario for scenario in scenarios}
        if text.strip() in by_name:
            return cls(text.strip(), by_name[text.strip()].main_figure)
        name, _, figure = (part.strip() for part in text.rpartition(":"))
        if not name:
            name, figure = figure, ""
        if name not in by_name:
            hint = suggest(name, by_name) if by_name else "Add it as a [[scenario]]."
            raise InputError(
                f"goal names the scenario '{name}', and the problem has none of that name; write "
                f"a scenario and a figure, as in {_EXAMPLE}. {hint}"
            )
        if figure not in (figures := by_name[name].figures):
            cause = f"does not apply to '{name}'" if figure in LIMIT_KEYS else "is unknown"
            hint = f"Write '{name}:' and one of {', '.join(figures)}."
            raise InputError(f"goal has the figure '{figure}', which {cause}. {hint}")
        return cls(name, figure)

    def scenario_among(self, scenarios: Sequence[Scenario]) -> Scenario:
        return next(scenario for scenario in scenarios if scenario.name == self.scenario)

    def worst_in(self, findings: Iterable[object]) -> float:
        """The highest figure in the findings on several plants; infinite if one has none."""
        values = (getattr(found, self.figure) for found in findings)
        return max(math.inf if value is None else value for value in values)

    def __str__(self) -> str:
        return f"{self.scenario}:{self.figure}"
