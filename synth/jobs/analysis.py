"""The analysis of a loop: its margins, its harmonics over frequency, and its scenarios."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.choices import Harmonics
from synth.errors import InputError, LoopError
from synth.files.results import analysis_to_json
from synth.files.writing import write_json, write_text
from synth.jobs.curves import curves_and_remarks, nan_curves
from synth.linear.block import Block
from synth.loop.case import Case
from synth.loop.harmonics.extra_resets import formula_extra_resets
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.loop.loop import Loop, cases, linear_cases
from synth.loop.margins import Margins, band_around, margins
from synth.loop.problem import Problem, require_linear_for_limits
from synth.loop.spec import Spec, with_noise_bandwidth
from synth.loop.stability import require_stable, require_valid_element
from synth.presentation.text.loops import analysis_view
from synth.presentation.text.terminal import as_text
from synth.remarks import Level, Remark, by_level, from_sentences, sentences
from synth.runtime.progress import progress_share
from synth.runtime.threads import lazy, one_blas_thread, parallel_step
from synth.simulation.event_loop.steady import SteadyState
from synth.simulation.figures import Role
from synth.simulation.rig.error_curves import ErrorCurve, error_curves
from synth.simulation.rig.sampling import Sampling
from synth.simulation.scenario_runs import load_step_findings, scenario_findings
from synth.simulation.scenarios import ScenarioFindings, with_step
from synth.verification.loop_remarks import about_input, about_load_step, about_scenarios
from synth.verification.machine_remarks import about_machine, unstable_when_sampled


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Analysis:
    """Margins, and arrays over `frequency_hz` with the worst of the plants. Print it for a summary.

    Attributes
    ----------
    filter, trigger : Block or None
        F and C_s, as given to `analyze`. All figures but the unfiltered have them built in.
    band : (float, float)
        The band in Hz: that of the specification, or an automatic one if there is none.
    sigma2, pseudo_sensitivity : ndarray
        σ₂ and the peak of |e| under a unit sine, by the paper's formula.
    sigma2_simulated, pseudo_sensitivity_simulated, resets_per_period : ndarray
        The figures of the true steady state. NaN where not simulated, infinite where there is none.
    sigma2_unfiltered, sigma2_simulated_unfiltered : ndarray
        σ₂ of the loop as given, without `filter` and `trigger`.
    psi, psi_side : ndarray
        Ψ for the specification's bound (NaN without one), and |F|·max|F⁻¹|, which must be below Ψ.
    steady_states : tuple of SteadyState
        The steady state of the plant with the highest σ₂, per frequency. Empty unless simulated.
    at_worst : mapping of SteadyState
        The steady states where the true σ₂ of the loop as given is highest: "without F" and, if
        F is given, "with F". With a trigger: "as given" and "with C_s" or "with F and C_s".
    linear_margins : tuple
        The margins with the loop's `linear` controller, if it has one besides its own.
    refusal : str or None
        The message of the `LoopError` that carries this analysis. The arrays are then empty.
    margins, formula_in_doubt_hz, not_simulated, warnings, notes
        As in `Result`. What only the scenarios show is in `remarks` and `doubts`.
    """

    problem: Problem
    filter: Block | None
    trigger: Block | None
    band: tuple[float, float]
    max_harmonic: int | None
    frequency_hz: Floats
    sigma2: Floats
    sigma2_unfiltered: Floats
    psi: Floats
    psi_side: Floats
    pseudo_sensitivity: Floats
    sigma2_simulated: Floats
    sigma2_simulated_unfiltered: Floats
    pseudo_sensitivity_simulated: Floats
    resets_per_period: Floats
    steady_states: tuple[SteadyState, ...] = ()
    at_worst: Mapping[str, SteadyState] = field(default_factory=dict)
    margins: tuple[Margins, ...]
    linear_margins: tuple[Margins, ...]
    formula_in_doubt_hz: tuple[tuple[float, float], ...] = ()
    not_simulated: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    refusal: str | None = None
    _loop_remarks: Sequence[Remark] = ()
    _known_scenarios: tuple[ScenarioFindings, ...] = ()

    @lazy
    def scenarios(self) -> tuple[ScenarioFindings, ...]:
        """The problem's scenarios and a step, on each plant. They are run on first use."""
        if self._known_scenarios:
            return self._known_scenarios
        loop, spec = self.problem.loop, self.problem.spec
        listed = with_step(spec.scenarios if spec else ())
        with one_blas_thread(), progress_share(0.15, "Running the scenarios"):
            return scenario_findings(
                cases(loop), listed, self.filter, self.trigger, linear_cases(loop), self._sampling
            )

    @lazy
    def _sampling(self) -> Sampling:
        loop = self.problem.loop
        return Sampling.of(loop, margins(cases(loop)[0]) if self.trigger else self.margins[0])

    @lazy
    def _error_curves(self) -> Mapping[Role, ErrorCurve] | str:
        """The true error of each controller with the first plant, or why the rig cannot tell."""
        loop, sampling = self.problem.loop, self._sampling
        case, linear = cases(loop)[0], next(iter(linear_cases(loop)), None)
        roles: list[Role] = ["given", "design"] if self.filter or self.trigger else ["given"]
        if linear:
            roles.append("linear")
        if refusal := sampling.refusal(case, self.filter, self.trigger):
            return refusal
        try:
            with one_blas_thread():
                sampled = sampling.loop(case, roles, self.filter, self.trigger, linear)
                return error_curves(sampled, sampling.samples_a_period)
        except InputError as error:  # the rig cannot run the linear controller
            return str(error)

    @lazy
    def remarks(self) -> tuple[Remark, ...]:
        """All remarks, as in `Result`. The scenarios and the load step are run on first use."""
        loop, doubts = self.problem.loop, sentences(self._loop_remarks, Level.DOUBT)
        found = [*from_sentences(self._loop_remarks, doubts, self.warnings, self.notes)]
        found += about_scenarios(self.scenarios, self.problem.spec)
        if loop.reset is not None:
            with one_blas_thread(), progress_share(0.1, "Running the load step"):
                load_steps = load_step_findings(cases(loop), self.filter, self.trigger)
            found += about_load_step(load_steps, self.scenarios)
        if loop.reset is not None and not self.refusal:
            with one_blas_thread():
                spec = self.problem.spec
                found += about_machine(self._sampling, cases(loop), spec, self.filter, self.trigger)
        return tuple(found)

    @property
    def doubts(self) -> tuple[str, ...]:
        """The doubts that `synth.verify` has on the same loop and filters."""
        return sentences(self.remarks, Level.DOUBT)

    @property
    def sigma_t(self) -> Floats:
        """The share of a half period over which the formula's trigger spreads its zeros."""
        return self._extra_resets[0]

    @property
    def sigma_d(self) -> Floats:
        """How near the formula's trigger comes to extra resets: above 1 it has them."""
        return self._extra_resets[1]

    @lazy
    def _extra_resets(self) -> Floats:
        if self.problem.loop.reset is None:
            return np.full((2, self.frequency_hz.size), np.nan)
        shaped = (case.with_trigger(self.trigger) for case in cases(self.problem.loop))

        def on_one_plant(case: Case) -> Floats:
            return formula_extra_resets(JumpSpectrum(case), self.frequency_hz, self.max_harmonic)

        with one_blas_thread(), progress_share(0.15, "Looking for extra resets"):
            found = parallel_step(on_one_plant, shaped)
        return np.max(found, axis=0)

    def __repr__(self) -> str:
        return as_text(analysis_view(self))

    def plot(self, kind: str = "sigma2", ax: Any = None) -> Any:
        """Draw one figure, on `ax` or on new axes, and return the axes.

        The kinds are "bode", "nyquist", "sensitivity", "sigma2", "psi", "filter", "trigger",
        "closed_loop", "open_loop", "resets", "waveform", "spectrum", "against_linear", and
        "scenario" or a scenario's name. A figure of several panels takes and returns as many axes.
        A loop that has no σ₂, being linear or unstable, shows "bode" in its place.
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
    require_linear_for_limits(loop, spec)
    full_spec: Any = None if spec is None else with_noise_bandwidth(spec, loop.sample_rate)
    problem = Problem(copy.deepcopy(loop), full_spec, {"harmonics": harmonics})
    with one_blas_thread(), progress_share(0.6, "Evaluating the loop"):
        shaped = [case.with_trigger(trigger) for case in cases(problem.loop)]
        for case in shaped:
            require_valid_element(case)
        with progress_share(0.1):
            plant_margins = tuple(map(margins, shaped))
            linear_margins = tuple(map(margins, linear_cases(problem.loop)))
        band = spec.band if spec else band_around(shaped, plant_margins)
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
            for case in cases(problem.loop):
                require_stable(case)
            if must_be_stable_sampled:
                _require_stable_when_sampled(analysis._sampling, cases(problem.loop))
        except LoopError as error:
            refused = RefusedLoop(str(error))
            remarks = [*remarks, *about_input(loop)]
            refused.analysis = _with_remarks(replace(analysis, refusal=str(error)), remarks)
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
