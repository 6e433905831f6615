"""The result of a design or a verification, with what a user can do with it."""

import copy
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from synth.errors import InputError
from synth.files.results import read_result, result_to_json
from synth.files.writing import write_json, write_text
from synth.jobs.analysis import Analysis, analysis_for
from synth.jobs.crossing_advice import about_other_crossing
from synth.linear.block import Block
from synth.loop.margins import Margins
from synth.loop.problem import Problem
from synth.presentation.text.summary import result_view
from synth.presentation.text.terminal import as_text
from synth.remarks import Remark, by_level, from_sentences
from synth.requirements.gains import NoisePath
from synth.runtime.progress import progress_share
from synth.simulation.rig.sweep import WorstSines
from synth.simulation.scenarios import ScenarioFindings, by_scenario, is_reference_step, worst_plant
from synth.verification.checks import Check, Status
from synth.verification.filters import ContinuousFilter
from synth.verification.verdict import Verdict


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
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
    sigma2_peak, sigma2_peak_hz, worst_plant
        The highest σ₂ over the band, the plants and the methods in use, and where it is.
    sigma2_formula, sigma2_simulated : float or None
        The peak by each method that was used.
    noise_gain, jump_gain : float
    noise_gain_peak, noise_gain_peak_hz : float
        The noise gain under the worst sine, and its frequency. `noise_gain` is the band's mean.
    objective, limit, distance_to_limit
        What was minimised, the least that a filter of any order can reach (to the resolution of
        a grid; None if unknown), and the fraction by which this filter lies above that.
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
        Crossover, phase margin, peak sensitivity and the stability test, for each plant.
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
    sigma2_peak: float
    sigma2_peak_hz: float
    worst_plant: str
    sigma2_formula: float | None
    sigma2_simulated: float | None
    noise_gain: float
    jump_gain: float
    objective: str | None
    limit: float | None
    requirements: tuple[Check, ...]
    advice: tuple[str, ...]
    doubts: tuple[str, ...] = ()
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    remarks: tuple[Remark, ...] = ()
    not_simulated: tuple[str, ...]
    formula_in_doubt_hz: tuple[tuple[float, float], ...]
    margins: tuple[Margins, ...]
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

    def __repr__(self) -> str:
        return as_text(result_view(self))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result and its problem as JSON, for `synth.load_result`."""
        write_json(Path(path), result_to_json(as_judged(self)))

    @cached_property
    def analysis(self) -> Analysis:
        """The curves over frequency, with and without the design, computed on first use."""
        return analysis_of(as_judged(self), self.scenarios)

    def plot(self, kind: str = "sigma2", ax: Any = None) -> Any:
        """Draw one figure of the `analysis`, on `ax` or on new axes, and return the axes."""
        return self.analysis.plot(kind, ax)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained web page: the verdict, the filter, warnings and plots."""
        from synth.presentation.page import result_page

        with progress_share(0.4):
            analysis = self.analysis
        with progress_share(0.6):
            write_text(Path(path), result_page(as_judged(self), analysis))

    def _repr_html_(self) -> str:
        from synth.presentation.page import result_fragment

        return result_fragment(self)


def as_judged(result: Result) -> Result:
    """`result` without any change that was made to its problem since."""
    return replace(result, problem=vars(result)["_judged"])


def analysis_of(result: Result, scenarios: Sequence[ScenarioFindings]) -> Analysis:
    """The curves of a result. Its `scenarios` are used again if they still have their traces."""
    problem, filter = result.problem, result.filter if result.order else None
    harmonics = problem.design.get("harmonics", "both")
    analysis = analysis_for(problem.loop, problem.spec, filter, result.trigger, harmonics)
    has_traces = any(run.traces for run in scenarios)
    return replace(analysis, _known_scenarios=tuple(scenarios) if has_traces else ())


def load_result(path: str | PathLike[str]) -> Result:
    """A result from its JSON file, or from the folder that holds it as result.json."""
    if not isinstance(path, str | PathLike):
        raise InputError(
            f"path is a {type(path).__name__}; give the name of a result.json, or of its folder."
        )
    return Result(**read_result(Path(path)), _source=Path(path))


def result_of(
    problem: Problem,
    verdict: Verdict,
    advice: Sequence[str],
    family: str,
    remarks: Sequence[Remark] = (),
) -> Result:
    """The result with this verdict. `remarks` are any besides the verdict's own."""
    filters = verdict.evidence.filters
    remarks = *remarks, *verdict.remarks, *about_other_crossing(verdict)
    formula, simulated = verdict.formula_peak, verdict.simulated_peak
    return Result(
        status=Status.MET if verdict.met else Status.NOT_MET,
        family=family,
        filter=filters.filter.block,
        trigger=filters.trigger,
        sigma2_peak=verdict.peak.sigma2,
        sigma2_peak_hz=verdict.peak.hz,
        worst_plant=verdict.peak.plant,
        sigma2_formula=formula.sigma2 if formula else None,
        sigma2_simulated=simulated.sigma2 if simulated else None,
        noise_gain=verdict.filter_cost("noise_gain"),
        jump_gain=verdict.filter_cost("jump_gain"),
        objective=None,
        limit=None,
        requirements=verdict.checks,
        advice=tuple(advice),
        remarks=remarks,
        **by_level(remarks),
        not_simulated=verdict.not_simulated,
        formula_in_doubt_hz=verdict.formula_in_doubt_hz,
        margins=verdict.margins,
        scenarios=verdict.scenarios,
        problem=problem,
        _worst_sines=tuple(case.swept.worst for case in verdict.evidence.on_rig),
    )
