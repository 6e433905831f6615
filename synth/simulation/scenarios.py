"""The findings of a scenario on a plant, and the scenarios that are always run."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from synth.loop.case import Case
from synth.loop.scenario import DEFAULT_BAND, UNIT_STEP, Scenario
from synth.remarks import Remark
from synth.simulation.draws import Spread
from synth.simulation.figures import Figures, Role, Trace
from synth.simulation.outcome import Outcome
from synth.simulation.runnable import error_scale

_UNIT_LOAD = Scenario(name="load step", input="disturbance")
_POSSIBLE_BANDS = 1e-100, 1e100


@dataclass(frozen=True, kw_only=True)
class ScenarioFindings(Figures):
    """One scenario on one plant. The figures, as in `Figures`, are those of the design.

    Attributes
    ----------
    name, plant : str
    given, linear : Figures
        Of the loop as given, and under the `linear` controller (None if there is none).
    spread : tuple of Spread
        The settling time and each figure with a limit, under the standard draws. Each has
        `figure`, `median`, `ninth_decile`, the `given` loop's ninth decile, and `holds`.
    doubts : tuple of str
        Why the figures may be wrong or are missing, each with its remedy.
    traces : mapping
        Short traces for plots, under "design", "given" and "linear". They are not saved.
    """

    scenario: Scenario = field(repr=False)
    plant: str
    given: Figures
    linear: Figures | None = None
    spread: tuple[Spread, ...] = ()
    doubts: tuple[str, ...] = ()
    remarks: tuple[Remark, ...] = field(default=(), compare=False, repr=False)
    traces: Mapping[Role, Trace] = field(default_factory=dict, compare=False, repr=False)

    @property
    def name(self) -> str:
        return self.scenario.name

    @property
    def design(self) -> Figures:
        return Figures(**{item.name: getattr(self, item.name) for item in fields(Figures)})


def limits_in(found: ScenarioFindings) -> dict[str, float]:
    """The limits on these findings, in each figure's own unit."""
    return limits_against(
        found.scenario, vars(found.given), vars(found.linear) if found.linear else None
    )


def with_step(scenarios: Sequence[Scenario]) -> tuple[Scenario, ...]:
    """`scenarios`, and the unit step after them unless they have a step of the reference."""
    if any(is_reference_step(scenario) for scenario in scenarios):
        return tuple(scenarios)
    taken = {scenario.name for scenario in scenarios}
    names = itertools.chain(["step"], (f"step {number}" for number in itertools.count(2)))
    return *scenarios, replace(UNIT_STEP, name=next(name for name in names if name not in taken))


def is_reference_step(scenario: Scenario) -> bool:
    return scenario.kind == "step" and scenario.input == "reference"


def limits_against(
    scenario: Scenario, given: Mapping[str, Any], linear: Mapping[str, Any] | None
) -> dict[str, float]:
    """The scenario's limits in each figure's own unit, from the figures that they refer to.

    `linear` is None where that is not a second controller, but the loop as given.
    """
    limits = {}
    for name, limit in scenario.limits.items():
        figure = (linear if limit.on_linear and linear else given)[name]
        limits[name] = limit.against(math.inf if figure is None else figure)
    return limits


def load_step(case: Case) -> Scenario:
    """The unit step of a load at the plant's input, which every reset loop is tried with.

    A loop that follows a step of the reference can oscillate forever under a constant load, as
    where its trigger blocks a constant, or where only a reset state can hold the load. The band is
    a share of the error that the load causes, so that units do not matter.
    """
    band = np.clip(DEFAULT_BAND * error_scale(case, _UNIT_LOAD), *_POSSIBLE_BANDS)
    return replace(_UNIT_LOAD, within=float(f"{band:.0e}"))


def is_load_step(scenario: Scenario) -> bool:
    return scenario.kind == "step" and scenario.input == "disturbance"


def by_scenario(findings: Sequence[ScenarioFindings]) -> list[list[ScenarioFindings]]:
    groups: dict[str, list[ScenarioFindings]] = {}
    for result in findings:
        groups.setdefault(result.name, []).append(result)
    return list(groups.values())


def worst_plant(
    group: Sequence[ScenarioFindings], controller: Role = "design", figure: str = ""
) -> ScenarioFindings:
    """One scenario's findings on the plant where `figure`, by default the main one, is worst."""

    def rank(findings: ScenarioFindings) -> float:
        figures = getattr(findings, controller)
        # A plant that could not be run counts as the worst.
        if figures.finding is Outcome.NOT_RUN:
            return np.inf
        return getattr(figures, figure or findings.scenario.main_figure) or 0.0

    return max(group, key=rank)
