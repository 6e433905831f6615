"""The result of a design or a verification, with what a user can do with it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from synth.errors import InputError
from synth.files.results import read_result, result_to_json
from synth.files.writing import write_json, write_text
from synth.jobs.analysis import Analysis, analysis_for
from synth.jobs.crossing_advice import about_other_crossing
from synth.loop.constraint import Constraint
from synth.loop.functions import not_saved
from synth.loop.problem import Problem
from synth.presentation.text.summary import result_view
from synth.presentation.text.terminal import as_text
from synth.remarks import Remark, by_level, doubt, warning
from synth.results.design import ResultData, as_judged
from synth.runtime.progress import progress_share
from synth.simulation.scenarios import ScenarioFindings
from synth.verification.checks import Status
from synth.verification.verdict import Verdict
from synth.wording import Kind


class Result(ResultData):
    __doc__ = ResultData.__doc__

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


def analysis_of(result: Result, scenarios: Sequence[ScenarioFindings]) -> Analysis:
    """The curves of a result. Its `scenarios` are used again if they still have their traces."""
    problem, filter = result.problem, result.filter if result.order else None
    harmonics = problem.design.get("harmonics", "both")
    analysis = analysis_for(problem.loop, problem.spec, filter, result.trigger, harmonics)
    has_traces = any(run.traces for run in scenarios)
    known = tuple(scenarios) if has_traces else ()
    return replace(analysis, _known_scenarios=known, _optimum=result.optimum)


def load_result(path: str | PathLike[str]) -> Result:
    """A result from its JSON file, or from the folder that holds it as result.json."""
    if not isinstance(path, str | PathLike):
        raise InputError(
            f"path is a {type(path).__name__}; give the name of a result.json, or of its folder."
        )
    result = Result(**read_result(Path(path)), _source=Path(path))
    options = result.problem.design
    figures = ["the objective"] if options.get("minimize") is not_saved else []
    figures += _names_without_function(options.get("subject_to", ()))
    if not figures:
        return result
    remarks = *result.remarks, warning(Kind.FUNCTIONS_NOT_SAVED, figures=", ".join(figures))
    return replace(result, remarks=remarks, **by_level(remarks))


def about_not_judged(subject_to: Sequence[Constraint]) -> list[Remark]:
    """A doubt on a new verdict, if it leaves out constraints whose functions were not saved."""
    names = _names_without_function(subject_to)
    return [doubt(Kind.CONSTRAINTS_NOT_JUDGED, names=", ".join(names))] if names else []


def _names_without_function(subject_to: Sequence[Constraint]) -> list[str]:
    return [f"'{each.name}'" for each in subject_to if each.figure is not_saved]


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
        parameters=dict(filters.parameters),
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
        stability=verdict.stability,
        scenarios=verdict.scenarios,
        problem=problem,
        _worst_sines=tuple(case.swept.worst for case in verdict.evidence.on_rig),
    )
