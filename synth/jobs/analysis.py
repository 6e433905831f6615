"""A look at a loop: its margins, its harmonics over frequency, and its scenarios."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Floats
from synth.choices import Harmonics
from synth.errors import InputError, LoopError
from synth.files.analyses import analysis_to_json
from synth.files.writing import write_json, write_text
from synth.jobs.arguments import as_count, as_filter, as_trigger, or_problem, require_choice
from synth.jobs.curves import sweep, without_curves
from synth.jobs.result import Result
from synth.linear.block import Block, cautions_about
from synth.linear.convert import as_block
from synth.loop.case import Case
from synth.loop.harmonics.extra_resets import formula_extra_resets
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.loop.loop import Loop, cases, linear_cases
from synth.loop.margins import Margins, band_around, margins
from synth.loop.problem import Problem
from synth.loop.spec import Spec, with_noise_bandwidth
from synth.loop.stability import require_sound_element, require_stable
from synth.presentation.text.loops import analysis_view
from synth.presentation.text.terminal import as_text
from synth.runtime.progress import part
from synth.runtime.threads import lazy, one_blas_thread, parallel_map
from synth.simulation.event_loop.steady import SteadyState
from synth.simulation.scenarios import (
    ScenarioFindings,
    load_step_findings,
    scenario_doubts,
    scenario_findings,
    with_step,
)
from synth.verification.loop_remarks import about_load_step

_MOST_HARMONICS = 20_001


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Analysis:
    """Margins, and arrays over `frequency_hz` with the worst of the plants. Print it for a summary.

    Attributes
    ----------
    filter, trigger : Block or None
        F and C_s, as given to `analyze`. All figures but the unfiltered have them built in.
    band : (float, float)
        In Hz: the specification's, or the one that was picked for want of it.
    sigma2, pseudo_sensitivity : ndarray
        σ₂ and the peak of |e| under a unit sine, by the paper's formula.
    sigma2_simulated, pseudo_sensitivity_simulated, resets_per_period : ndarray
        Of the true steady state. NaN where not simulated, infinite where there is none.
    sigma2_unfiltered, sigma2_simulated_unfiltered : ndarray
        Of the loop as given, without `filter` and `trigger`.
    psi, psi_side : ndarray
        Ψ for the specification's bound (NaN without one), and |F|·max|F⁻¹|, to stay below it.
    steady_states : tuple of SteadyState
        One for each frequency, of the plant with the highest σ₂ there; empty if not simulated.
    at_worst : mapping of SteadyState
        Where the true σ₂ of the loop as given is highest: "without F" and, if there is one,
        "with F". With a trigger they are "as given" and "with C_s" or "with F and C_s".
    linear_margins : tuple
        Those under the loop's `linear` controller, if it has one besides its own.
    refusal : str or None
        The message of the `LoopError` that carries this analysis. The arrays are then empty.
    margins, formula_in_doubt_hz, not_simulated, warnings, notes
        As in `Result`.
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
    _known_scenarios: tuple[ScenarioFindings, ...] = ()

    @lazy
    def scenarios(self) -> tuple[ScenarioFindings, ...]:
        """The problem's scenarios and a step, on each plant. They are run on first use."""
        if self._known_scenarios:
            return self._known_scenarios
        loop, spec = self.problem.loop, self.problem.spec
        listed = with_step(spec.scenarios if spec else ())
        with one_blas_thread(), part(0.15, "Running the scenarios"):
            return scenario_findings(
                cases(loop), listed, self.filter, self.trigger, linear_cases(loop)
            )

    @lazy
    def doubts(self) -> tuple[str, ...]:
        """On the `scenarios`, and on the load step that every reset loop is tried with."""
        found = scenario_doubts(self.scenarios)
        if self.problem.loop.reset is None:
            return found
        with one_blas_thread(), part(0.1, "Running the load step"):
            loads = load_step_findings(cases(self.problem.loop), self.filter, self.trigger)
        return *found, *map(str, about_load_step(loads, self.scenarios))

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

        with one_blas_thread(), part(0.15, "Looking for extra resets"):
            found = parallel_map(on_one_plant, shaped, share=1)
        return np.max(found, axis=0)

    def __repr__(self) -> str:
        return as_text(analysis_view(self))

    def plot(self, kind: str = "sigma2", ax: Any = None) -> Any:
        """Draw one figure, on `ax` or on new axes, and return the axes.

        The kinds are "bode", "nyquist", "sensitivity", "sigma2", "psi", "filter", "trigger",
        "closed_loop", "open_loop", "resets", "waveform", "spectrum", and "scenario" or a scenario's
        name. A figure of several panels takes and returns as many axes. A loop that has no σ₂,
        being linear or unstable, shows "bode" in its place.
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


@or_problem
def analyze(
    loop: Loop,
    spec: Spec | None = None,
    filter: Any = None,
    *,
    trigger: Any = None,
    at: ArrayLike | None = None,
    harmonics: Harmonics = "both",
    max_harmonic: int | None = None,
) -> Analysis:
    """The margins, σ₂, Ψ, the peak of |e| and the scenarios of a loop. It judges nothing.

    Parameters
    ----------
    loop : Loop
        It needs no reset element. A `Problem` may stand for the loop and the specification.
    spec : Spec, optional
        Without one, the band is picked around the crossover.
    filter : expression, Block, python-control system or Result, optional
        A result brings its trigger too.
    trigger : expression, Block, python-control system or Result, optional
        The whole C_s, in place of the loop's own.
    at : array_like, optional
        Frequencies in Hz. By default a grid over the band that has a point on each peak.
    harmonics : {"both", "hosidf", "simulated"}
        ``"hosidf"`` leaves the simulation of sines out. The formula is always evaluated.
    max_harmonic : int, optional
        Cut the formula's sum there, to compare with tools that do. By default it is converged.

    Raises
    ------
    InputError, LoopError
        For an unstable loop the error's ``analysis`` has the margins, scenarios and plots.

    Examples
    --------
    >>> import synth
    >>> analysis = synth.analyze(synth.example("spider"), at=[27.6])
    >>> analysis.sigma2.round(3), analysis.sigma2_simulated.round(3), analysis.resets_per_period
    (array([0.563]), array([0.115]), array([4.]))
    """
    require_choice("harmonics", harmonics, Harmonics)
    if max_harmonic is not None:
        max_harmonic = as_count("max_harmonic", max_harmonic)
        if not 3 <= max_harmonic <= _MOST_HARMONICS:
            raise InputError(f"max_harmonic is {max_harmonic}; give 3 to {_MOST_HARMONICS}.")
    problem = _problem(loop, spec, harmonics)
    trigger = as_trigger(filter, trigger)
    # A result that shapes the trigger alone has 1 for a filter.
    unused = filter is None or (isinstance(filter, Result) and trigger and not filter.order)
    stated = filter if unused or isinstance(filter, Result) else as_block(filter, "filter")
    block = None if unused else as_filter(stated)
    if problem.loop.reset is None and (block or trigger):
        role = "filter" if block else "trigger"
        raise InputError(f"A {role} needs a reset element; add one, or leave the {role} out.")
    with one_blas_thread(), part(0.6, "Evaluating the loop"):
        hz = None if at is None else _frequencies(at)
        with part(0.1):
            bare = _margins_alone(problem, block, trigger, max_harmonic)
        questions = *problem.loop.cautions, *cautions_about(stated), *cautions_about(trigger)
        return sweep(_if_stable(replace(bare, warnings=questions)), hz)


def analysis_of(result: Result, scenarios: Sequence[ScenarioFindings]) -> Analysis:
    """The curves of a result. Its `scenarios` serve if they still have their traces."""
    filter = result.filter if result.order else None
    analysis = analyze(result.problem, filter=filter, trigger=result.trigger)
    usable = any(one.traces for one in scenarios)
    return replace(analysis, _known_scenarios=tuple(scenarios) if usable else ())


def _problem(loop: object, spec: object, harmonics: Harmonics) -> Problem:
    if not (isinstance(loop, Loop) and isinstance(spec, Spec | None)):
        raise InputError(
            "Give a synth.Problem, or a synth.Loop with or without a synth.Spec. "
            "A filter goes after these, or as filter=."
        )
    complete: Any = spec and with_noise_bandwidth(spec, loop.sample_rate)
    return Problem(copy.deepcopy(loop), complete, {"harmonics": harmonics})


def _frequencies(at: ArrayLike) -> Floats:
    try:
        hz = np.array(at, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"at is {at!r}; give frequencies in Hz, as numbers.") from None
    if hz.size == 0 or not np.all((hz > 1e-9) & (hz < 1e12)):
        raise InputError("at must hold frequencies in Hz, from 1e-9 to 1e12.")
    return hz


def _margins_alone(
    problem: Problem, filter: Block | None, trigger: Block | None, max_harmonic: int | None
) -> Analysis:
    shaped = [case.with_trigger(trigger) for case in cases(problem.loop)]
    for case in shaped:
        require_sound_element(case)
    found = tuple(map(margins, shaped))
    return Analysis(
        problem=problem,
        filter=filter,
        trigger=trigger,
        band=problem.spec.band if problem.spec else band_around(shaped, found),
        max_harmonic=max_harmonic,
        margins=found,
        linear_margins=tuple(map(margins, linear_cases(problem.loop))),
        **without_curves(),
    )


def _if_stable(bare: Analysis) -> Analysis:
    try:
        for case in cases(bare.problem.loop):
            require_stable(case)
    except LoopError as error:
        refused = RefusedLoop(str(error))
        refused.analysis = replace(bare, refusal=str(error))
        raise refused from None
    return bare
