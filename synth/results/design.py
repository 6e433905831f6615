"""The findings of a design or a verification."""

import copy
import shlex
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from synth.linear.block import Block
from synth.loop.margins import Margins
from synth.loop.problem import Problem
from synth.remarks import Remark, from_sentences
from synth.requirements.gains import NoisePath
from synth.results.optimum import Optimum
from synth.simulation.rig.sweep import WorstSines
from synth.simulation.scenarios import ScenarioFindings, by_scenario, is_reference_step, worst_plant
from synth.verification.checks import Check, Status
from synth.verification.filters import ContinuousFilter
from synth.verification.stability.summary import Stability

_IN_ROW = (
    "family", "order", "status", "met", "objective", "objective_value", "limit",
    "distance_to_limit", "sigma2_peak", "sigma2_peak_hz", "sigma2_formula", "sigma2_simulated",
    "noise_gain", "jump_gain", "settling_time",
)  # fmt: skip


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ResultData:
    """A filter and the verifier's findings on it. Print it for a summary.

    Attributes
    ----------
    status : Status
        ``"met"``, ``"not_met"`` or ``"infeasible"``; `met` is true for the first.
    filter : Block
        F, with F(0) = 1. It has `order` states, none where no filter is needed.
    trigger : Block or None
        The whole C_s if one was designed or verified. `problem.loop.trigger` stays as it was given,
        and `trigger_factor` is their ratio.
    family : str
        Its family's name, ``"given"`` for the user's own, or ``"none"``.
    parameters : dict
        The family's parameters by name, at the order that the filter has. With both F and a
        trigger, the names of the trigger's begin with ``trigger_``.
    sigma2_peak, sigma2_peak_hz, worst_plant
        The highest σ₂ over the band, the plants and the methods in use, and where it is.
    sigma2_formula, sigma2_simulated : float or None
        The peak by each method that was used.
    noise_gain, jump_gain : float
    noise_gain_peak, noise_gain_peak_hz : float
        The noise gain under the worst sine, and its frequency. `noise_gain` is the band's mean.
    objective, objective_value
        What was minimised, ``"noise"``, ``"sigma2"`` or ``"function"``, and its verified value.
    limit, distance_to_limit
        The least that a filter of any order can reach (to the resolution of a grid; None if
        unknown, as for a function), and the fraction by which this filter lies above that.
    optimum : Optimum
        The curve behind `limit`: |F| as `gain`, at the frequencies `hz`. Both are empty where
        there is no limit.
    requirements : tuple
        Each check has `name`, `asked`, `achieved`, `met`, and for the bound `hz` and `plant`.
    advice : tuple of str
        Why the specification is missed, and what would meet it.
    doubts, warnings, notes : tuple of str
        What undermines the verdict; all that deserves attention, the doubts included; and what is
        merely good to know.
    remarks : tuple
        The same remarks as records, each with its `level`, `plant`, `scenario` and `text`.
    not_simulated : tuple of str
        The plants that could not be simulated, and were judged by the formula alone.
    formula_in_doubt_hz : tuple of (float, float)
        The bands in which the simulation contradicts the formula or its assumptions.
    margins : tuple
        Crossover, phase margin, peak sensitivity and the frequency test, for each plant.
    stability : record or None
        The `status`, `method` and `text` of the proof that the loop with its resets is stable. None
        without resets, and in a file of version 0.3 or earlier.
    scenarios : tuple
        The findings for each scenario (always including a step) and plant: `name`, `plant`,
        `finding`, five figures such as `settling_time`, and the same for `given` and `linear`.
    problem : Problem
        Its loop may be changed for another job. Files and plots keep the loop that was judged.
    """

    status: Status
    family: str
    filter: Block
    trigger: Block | None = None
    parameters: dict[str, float] = field(default_factory=dict)
    sigma2_peak: float
    sigma2_peak_hz: float
    worst_plant: str
    sigma2_formula: float | None
    sigma2_simulated: float | None
    noise_gain: float
    jump_gain: float
    objective: str | None
    objective_value: float | None = None
    limit: float | None
    optimum: Optimum = field(default_factory=Optimum)
    requirements: tuple[Check, ...]
    advice: tuple[str, ...]
    doubts: tuple[str, ...] = ()
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    remarks: tuple[Remark, ...] = ()
    not_simulated: tuple[str, ...]
    formula_in_doubt_hz: tuple[tuple[float, float], ...]
    margins: tuple[Margins, ...]
    stability: Stability | None = None
    scenarios: tuple[ScenarioFindings, ...] = ()
    problem: Problem
    _worst_sines: tuple[WorstSines, ...] = ()
    _source: Path | None = None

    def __post_init__(self) -> None:
        vars(self)["remarks"] = from_sentences(self.remarks, self.doubts, self.warnings, self.notes)
        # A loop can be changed in place, and the verdict holds only for this one.
        problem = self.problem
        vars(self)["_judged"] = replace(
            problem, loop=copy.deepcopy(problem.loop), design=dict(problem.design)
        )

    @property
    def met(self) -> bool:
        return self.status is Status.MET

    @property
    def order(self) -> int:
        return self.filter.poles.size

    @property
    def distance_to_limit(self) -> float | None:
        """The fraction by which the objective lies above its limit."""
        achieved = self.noise_gain if self.objective == "noise" else self.sigma2_peak
        return achieved / self.limit - 1 if self.limit else None

    @property
    def settling_time(self) -> float | None:
        """The settling time of the first reference step in `scenarios`, on its slowest plant."""
        steps = [run for run in self.scenarios if is_reference_step(run.scenario)]
        return worst_plant(by_scenario(steps)[0]).settling_time if steps else None

    @property
    def trigger_factor(self) -> Block:
        """The designed C_s divided by the loop's own."""
        return Block() if self.trigger is None else self.trigger / self.problem.loop.trigger

    def row(self) -> dict[str, Any]:
        """The main figures as a flat dictionary of numbers and texts, such as pandas takes.

        It ends with the achieved value of each further requirement, and with each parameter. If a
        name of yours is taken, " (constraint)" or " (parameter)" is added to it.
        """
        return self._row_after({})

    def _row_after(self, first: dict[str, Any]) -> dict[str, Any]:
        row = (
            first | {name: getattr(self, name) for name in _IN_ROW} | {"status": self.status.value}
        )
        own = {each.name for each in self.problem.design.get("subject_to", ())}
        for check in self.requirements:
            name = f"{check.scenario}: {check.name}" if check.scenario else check.name
            is_taken = name in own and name in row
            row.setdefault(f"{name} (constraint)" if is_taken else name, check.achieved)
        for name, value in self.parameters.items():
            row[f"{name} (parameter)" if name in row else name] = value
        return row

    @property
    def _file_in_commands(self) -> str:
        """How a message's command names this result: as it was read, or by its usual name."""
        return shlex.quote(str(self._source or "result.json"))

    @cached_property
    def _worst_noise(self) -> tuple[float, float]:
        path = NoisePath(ContinuousFilter(self.filter), ContinuousFilter(self.trigger_factor))
        return path.worst(self.problem.spec, self.problem.loop.pre)

    @property
    def noise_gain_peak(self) -> float:
        return self._worst_noise[0]

    @property
    def noise_gain_peak_hz(self) -> float:
        return self._worst_noise[1]


AnyResult = TypeVar("AnyResult", bound=ResultData)


def as_judged(result: AnyResult) -> AnyResult:
    """`result` without any change that was made to its problem since."""
    return replace(result, problem=vars(result)["_judged"])
