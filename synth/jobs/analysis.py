"""The analysis of a loop: its margins, its harmonics over frequency, and its scenarios."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from synth.arrays import Floats
from synth.choices import Harmonics
from synth.errors import LoopError
from synth.files.results import analysis_to_json
from synth.files.writing import write_json, write_text
from synth.jobs.curves import curves_and_remarks, nan_curves
from synth.jobs.unstable_curves import unstable_curves
from synth.linear.block import Block
from synth.loop.case import Case
from synth.loop.loop import Loop, cases, linear_cases
from synth.loop.margins import band_around, margins
from synth.loop.problem import Problem, require_linear_for_spec
from synth.loop.spec import Spec, with_noise_bandwidth
from synth.loop.stability import require_stable, require_valid_element
from synth.presentation.text.loops import analysis_view
from synth.presentation.text.terminal import as_text
from synth.remarks import Remark, by_level
from synth.results.analysis import AnalysisData
from synth.runtime.progress import progress_share
from synth.runtime.threads import one_blas_thread
from synth.simulation.rig.sampling import Sampling
from synth.verification.loop_remarks import about_input
from synth.verification.machine_remarks import unstable_when_sampled


class Analysis(AnalysisData):
    __doc__ = AnalysisData.__doc__

    def __repr__(self) -> str:
        return as_text(analysis_view(self))

    def plot(self, kind: str = "sigma2", ax: Any = None) -> Any:
        """Draw one figure, on `ax` or on new axes, and return the axes.

        The kinds are "bode", "nyquist", "sensitivity", "sigma2", "psi", "filter", "trigger",
        "closed_loop", "open_loop", "resets", "waveform", "spectrum", "against_linear", "theta", and
        "scenario" or a scenario's name. A figure of several panels takes and returns as many axes.
        A loop that has no σ₂, being linear or diverging, shows "bode" in its place.
        """
        from synth.presentation.plots.analysis import plot_analysis

        return plot_analysis(self, kind, ax)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the figures as JSON."""
        write_json(Path(path), analysis_to_json(self))

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained web page with the tables and every plot."""
        from synth.presentation.page import analysis_page

        write_text(Path(path), analysis_page(self))

    def _repr_html_(self) -> str:
        from synth.presentation.page import analysis_fragment

        return analysis_fragment(self)


class RefusedLoop(LoopError):
    """A loop that is not shown to be stable, with the `analysis` of its margins and scenarios."""

    analysis: Analysis


def analysis_for(
    loop: Loop,
    spec: Spec | None,
    filter: Block | None,
    trigger: Block | None,
    harmonics: Harmonics,
    at: Floats | None = None,
    max_harmonic: int | None = None,
    remarks: Sequence[Remark] = (),
    *,
    must_be_stable_sampled: bool = False,
) -> Analysis:
    """The analysis for checked arguments. `remarks` are on how the filters were stated."""
    require_linear_for_spec(loop, spec)
    loop = copy.deepcopy(loop)
    with one_blas_thread(), progress_share(0.6, "Evaluating the loop"):
        shaped = [case.with_trigger(trigger) for case in cases(loop)]
        for case in shaped:
            require_valid_element(case)
        with progress_share(0.1):
            plant_margins = tuple(map(margins, shaped))
            linear_margins = tuple(map(margins, linear_cases(loop)))
        band = spec.band if spec and spec.band else band_around(shaped, plant_margins)
        if spec:
            spec = with_noise_bandwidth(replace(spec, band=band), loop.sample_rate)
        problem = Problem(loop, spec, {"harmonics": harmonics})
        analysis = Analysis(
            problem=problem,
            filter=filter,
            trigger=trigger,
            band=band,
            max_harmonic=max_harmonic,
            margins=plant_margins,
            linear_margins=linear_margins,
            **nan_curves(),
        )
        try:
            for case in cases(loop):
                require_stable(case)
            if must_be_stable_sampled:
                _require_stable_when_sampled(analysis._sampling, cases(loop))
        except LoopError as error:
            curves: dict[str, Any] = {}
            notes: list[Remark] = []
            if shaped[0].resets and harmonics != "hosidf":
                sampling = analysis._sampling
                curves, notes = unstable_curves(cases(loop), sampling, filter, trigger, band, at)
            refused = RefusedLoop(str(error))
            analysis = replace(analysis, refusal=str(error), **curves)
            refused.analysis = _with_remarks(analysis, [*remarks, *about_input(loop), *notes])
            raise refused from None
        curves, loop_remarks = curves_and_remarks(
            problem, filter, trigger, band, plant_margins, at, max_harmonic
        )
        return _with_remarks(replace(analysis, **curves), [*remarks, *loop_remarks])


def _require_stable_when_sampled(sampling: Sampling, plants: Sequence[Case]) -> None:
    if unstable := unstable_when_sampled(sampling, plants):
        subject = "loop without resets" if unstable[0].resets else "loop"
        raise LoopError(
            f"Sampled at {sampling.sample_rate:g} Hz, the {subject} is unstable with "
            f"{unstable[0].name}, although it is stable in continuous time and without the "
            "hold. It needs a higher sample_rate, or more phase margin."
        )


def _with_remarks(analysis: Analysis, remarks: Sequence[Remark]) -> Analysis:
    texts = by_level(remarks)
    return replace(
        analysis, warnings=texts["warnings"], notes=texts["notes"], _loop_remarks=remarks
    )
