"""Wins and losses: the figures in which another controller is better or worse than the design.

A difference within 2 %, or within the uncertainty of a random signal, is neither. Nor is one that
the sensor cannot show. With several plants each figure is the worst.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from synth.loop.scenario import Scenario
from synth.loop.sensor import Sensor
from synth.presentation.text.tables import BETTER, WORSE
from synth.simulation.draws import Spread
from synth.simulation.figures import Figures, Role, resolution, scenario_figure
from synth.simulation.scenarios import ScenarioFindings, by_scenario, worst_plant

_NOTABLE_RATIO = 1.02

Findings = Sequence[ScenarioFindings]


@dataclass(frozen=True)
class Rivals:
    """Controllers in the same scenarios, to be compared with the one that is labelled `own`.

    Each label has its findings, and its role in those.
    """

    by_label: Mapping[str, tuple[Findings, Role]]
    own: str
    sensor: Sensor

    def scenarios(self) -> list["ScenarioRivals"]:
        groups = zip(*(by_scenario(found) for found, _ in self.by_label.values()), strict=True)
        return [
            ScenarioRivals(self, dict(zip(self.by_label, each, strict=True))) for each in groups
        ]

    @property
    def others(self) -> list[str]:
        """The labels besides `own`."""
        return [label for label in self.by_label if label != self.own]

    @property
    def has_several_plants(self) -> bool:
        return any(len(group) > 1 for group in by_scenario(self.by_label[self.own][0]))

    @property
    def legend(self) -> str:
        return f"{BETTER} marks what beats '{self.own}', {WORSE} what is worse."


@dataclass(frozen=True)
class ScenarioRivals:
    """The `rivals` in one scenario. `groups` has the findings of each on all plants."""

    rivals: Rivals
    groups: Mapping[str, Findings]

    @property
    def scenario(self) -> Scenario:
        return self.groups[self.rivals.own][0].scenario

    def worst_plant(self, label: str, name: str = "") -> ScenarioFindings:
        return worst_plant(self.groups[label], self.rivals.by_label[label][1], name)

    def figures(self, label: str, name: str = "") -> Figures:
        """Those of this controller, on the plant where the figure `name` is worst."""
        return getattr(self.worst_plant(label, name), self.rivals.by_label[label][1])

    def value(self, label: str, name: str) -> float | None:
        return getattr(self.figures(label, name), name)

    def mark(self, label: str, name: str, ratio: float = _NOTABLE_RATIO) -> str:
        """`BETTER` or `WORSE` for this controller's figure, or nothing within this `ratio`."""
        both = self.figures(label, name), self.figures(self.rivals.own, name)
        scatter = math.hypot(*(getattr(each, f"{name}_uncertainty", 0) or 0 for each in both))
        return self._mark(name, getattr(both[0], name), getattr(both[1], name), ratio, scatter)

    def _mark(
        self, name: str, rival: float | None, own: float | None, ratio: float, scatter: float = 0.0
    ) -> str:
        if rival is None or own is None:
            return ""
        low, high = sorted((rival, own))
        is_same_text = scenario_figure(name, low) == scenario_figure(name, high)
        low = max(low, resolution(self.scenario, name, self.rivals.sensor))
        if is_same_text or high <= max(ratio * low, low + scatter):
            return ""
        return BETTER if rival < own else WORSE

    def spreads(self) -> list[Spread]:
        """Each figure under the standard draws, on the plant where it is worst."""
        worst: dict[str, Spread] = {}

        def rank(spread: Spread) -> tuple[float, float]:
            return -(spread.share_met or 0), spread.ninth_decile

        for on_plant in self.groups[self.rivals.own]:
            for spread in on_plant.spread:
                # Where the noise fills the band, there is no settling time to spread.
                if getattr(on_plant, spread.figure) != math.inf:
                    worst[spread.figure] = max(worst.get(spread.figure, spread), spread, key=rank)
        return list(worst.values())

    def ninth_decile(self, label: str, name: str) -> float | None:
        """This controller's figure under the standard draws, if it was run in those."""
        findings, role = self.rivals.by_label[label]
        if findings is not self.rivals.by_label[self.rivals.own][0]:  # it has draws of its own
            spreads = [each for found in self.groups[label] for each in found.spread]
            return max((each.ninth_decile for each in spreads if each.figure == name), default=None)
        spread = next((each for each in self.spreads() if each.figure == name), None)
        return getattr(spread, "ninth_decile" if role == "design" else role, None)

    def mark_with_noise(self, label: str, name: str) -> str:
        deciles = self.ninth_decile(label, name), self.ninth_decile(self.rivals.own, name)
        return self._mark(name, *deciles, _NOTABLE_RATIO)
