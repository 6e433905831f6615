"""A loop's harmonics over frequency, with or without a filter."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Floats
from synth.choices import Harmonics
from synth.errors import InputError
from synth.harmonics.formula import (
    formula_pseudo_sensitivity,
    formula_rho,
    psi,
    resolving_grid,
)
from synth.harmonics.impulse import CannotSimulate
from synth.harmonics.lines import sigma2_of
from synth.harmonics.spectrum import JumpSpectrum
from synth.harmonics.steady import Simulator, SteadyState, simulated_lines
from synth.harmonics.survey import columns, survey, within_a_tenth_of_the_peak
from synth.jobs.arguments import as_filter, complete_spec, require_choice, require_count
from synth.model.block import Block
from synth.model.grids import log_grid, merged, peaks
from synth.model.loop import Loop, cases
from synth.model.margins import Margins, margins
from synth.model.spec import Spec
from synth.model.stability import require_usable
from synth.model.threads import one_thread
from synth.records.problem import Problem
from synth.report.loops import analysis_view
from synth.report.terminal import as_text
from synth.verification import cautions
from synth.verification.filters import psi_side

_MOST_HARMONICS = 20_001


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Analysis:
    """Arrays over `frequency_hz`, each the worst over the plants. Print it for a summary.

    Attributes
    ----------
    sigma2, pseudo_sensitivity : ndarray
        σ₂ and the peak of |e| under a unit sine, by the paper's formula, with the filter built in.
    sigma2_simulated, pseudo_sensitivity_simulated, resets_per_period : ndarray
        Of the true steady state. NaN where not simulated, infinite where there is none.
    sigma2_unfiltered, sigma2_simulated_unfiltered : ndarray
        Without the filter.
    psi, psi_side : ndarray
        Ψ for the specification's bound, and |F|·max|F⁻¹|, which is to stay below it.
    steady_states : tuple of SteadyState
        One for each frequency, of the plant with the highest σ₂ there; empty if not simulated.
    at_worst : mapping of SteadyState
        "without F" and, if there is one, "with F", where the unfiltered true σ₂ is highest.
    margins, formula_in_doubt_hz, not_simulated, warnings
        As in `Result`.
    """

    problem: Problem
    filter: Block | None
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
    steady_states: tuple[SteadyState, ...]
    at_worst: Mapping[str, SteadyState]
    margins: tuple[Margins, ...]
    formula_in_doubt_hz: tuple[tuple[float, float], ...]
    not_simulated: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return as_text(analysis_view(self))

    def plot(self, kind: str = "sigma2", ax: Any = None) -> Any:
        """Draw one figure, on `ax` or on new axes, and return the axes.

        The kinds are "sigma2", "psi", "filter", "open_loop", "sensitivity", "waveform" and
        "spectrum". The Bode plot "filter" takes and returns a pair of axes.
        """
        from synth.plots.analysis import plot_analysis

        return plot_analysis(self, kind, ax)

    def _repr_html_(self) -> str:
        from synth.report.page import analysis_fragment

        return analysis_fragment(self)


def analyze(
    loop: Loop,
    spec: Spec,
    filter: Any = None,
    *,
    at: ArrayLike | None = None,
    harmonics: Harmonics = "both",
    max_harmonic: int | None = None,
) -> Analysis:
    """σ₂, Ψ, the pseudo-sensitivity and the margins of a loop. It judges nothing.

    Parameters
    ----------
    filter : expression, Block, python-control system or Result, optional
    at : array_like, optional
        Frequencies in Hz. By default a grid over the band that has a point on each peak.
    harmonics : {"both", "hosidf", "simulated"}
        ``"hosidf"`` leaves the simulation out. The formula is always evaluated.
    max_harmonic : int, optional
        Cut the formula's sum there, to compare with tools that do. By default it is converged.

    Examples
    --------
    >>> import synth
    >>> problem = synth.example("spider")
    >>> analysis = synth.analyze(problem.loop, problem.spec, at=[27.6])
    >>> analysis.sigma2.round(3), analysis.sigma2_simulated.round(3), analysis.resets_per_period
    (array([0.563]), array([0.115]), array([4.]))
    """
    require_choice("harmonics", harmonics, Harmonics)
    if max_harmonic is not None:
        require_count("max_harmonic", max_harmonic)
        if not 3 <= max_harmonic <= _MOST_HARMONICS:
            raise InputError(f"max_harmonic is {max_harmonic}; give 3 to {_MOST_HARMONICS}.")
    problem = Problem(loop, complete_spec(loop, spec), {"harmonics": harmonics})
    block = None if filter is None else as_filter(filter)
    with one_thread():
        return _analysis(problem, block, None if at is None else _frequencies(at), max_harmonic)


def _frequencies(at: ArrayLike) -> Floats:
    try:
        hz = np.array(at, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"at is {at!r}; give frequencies in Hz, as numbers.") from None
    if hz.size == 0 or not np.all((hz > 1e-9) & (hz < 1e12)):
        raise InputError("at must hold frequencies in Hz, from 1e-9 to 1e12.")
    return hz


def _analysis(
    problem: Problem, filter: Block | None, at: Floats | None, max_harmonic: int | None
) -> Analysis:
    spec, block, loops = problem.spec, filter or Block(), cases(problem.loop)
    for case in loops:
        require_usable(case)
    plain = [JumpSpectrum(case) for case in loops]
    filtered = [JumpSpectrum(case.with_filter(block)) for case in loops] if filter else plain
    found = [margins(case) for case in loops]
    warnings = [
        (one.plant, text)
        for one, spectrum in zip(found, filtered, strict=True)
        for text in (*cautions.about_margins(one), *cautions.about_data(spectrum, spec))
    ]
    hz = _default_grid([*plain, *filtered], spec) if at is None else at

    runs: list[list[SteadyState]] = []
    in_doubt: cautions.Bands = ()
    not_simulated = []
    for spectrum in filtered if problem.design["harmonics"] != "hosidf" else []:
        try:
            simulator = Simulator(spectrum)
        except CannotSimulate as reason:
            not_simulated.append(spectrum.case.name)
            warnings.append((spectrum.case.name, cautions.not_simulated(reason)))
            continue
        if at is None and not runs:
            runs.append(survey(simulator, hz, within_a_tenth_of_the_peak))
            hz = columns(runs[0])[0]
        else:
            runs.append(simulator(hz))
        rising = sorted(runs[-1], key=lambda state: state.frequency_hz)
        in_doubt += cautions.bands(np.sort(hz), cautions.formula_in_doubt(spectrum, rising))
        texts = cautions.about_simulation(simulator, rising, spec)
        warnings += [(spectrum.case.name, text) for text in texts]

    def worst(values: list[Any]) -> Floats:
        return np.max(values, axis=0) if values else np.full(hz.size, np.nan)

    states = [max(at_hz, key=lambda state: state.sigma2) for at_hz in zip(*runs, strict=True)]
    unfiltered = [_without(block, run) for run in runs]
    at_worst = {}
    if runs and np.isfinite(unfiltered).any():
        finite = np.where(np.isfinite(unfiltered), unfiltered, -1)
        run, row = np.unravel_index(finite.argmax(), finite.shape)
        at_worst["without F"] = runs[run][row]
        if filter:
            simulated = [one for one in plain if one.case.name not in not_simulated]
            at_worst["without F"] = Simulator(simulated[run])(hz[[row]])[0]
            at_worst["with F"] = runs[run][row]
    rho = unfiltered_rho = worst([formula_rho(one, hz, max_harmonic) for one in plain])
    if filter:
        rho = worst([formula_rho(one, hz, max_harmonic) for one in filtered])
    return Analysis(
        problem=problem,
        filter=filter,
        frequency_hz=hz,
        sigma2=sigma2_of(rho),
        sigma2_unfiltered=sigma2_of(unfiltered_rho),
        psi=psi(spec, hz, unfiltered_rho),
        psi_side=psi_side(block)(hz),
        pseudo_sensitivity=worst(
            [formula_pseudo_sensitivity(one, hz, max_harmonic) for one in filtered]
        ),
        sigma2_simulated=worst([columns(run)[1] for run in runs]),
        sigma2_simulated_unfiltered=worst(unfiltered),
        pseudo_sensitivity_simulated=worst(
            [[one.pseudo_sensitivity for one in run] for run in runs]
        ),
        resets_per_period=worst([columns(states)[2]] if states else []),
        steady_states=tuple(states),
        at_worst=at_worst,
        margins=tuple(found),
        formula_in_doubt_hz=cautions.joined(in_doubt),
        not_simulated=tuple(not_simulated),
        warnings=cautions.by_plant(warnings, len(loops)),
    )


def _default_grid(spectra: list[JumpSpectrum], spec: Spec) -> Floats:
    grids = [log_grid(*spec.band, 0.02)]
    for spectrum in dict.fromkeys(spectra):
        fine = resolving_grid(spectrum, spec, 0.005)
        rho = partial(formula_rho, spectrum)
        grids.append(peaks(rho, fine, rho(fine), most=1 + 10 // len(spectra))[0])
    return merged(*spec.band, *grids)


def _without(filter: Block, states: list[SteadyState]) -> Floats:
    """σ₂ with the filter taken out again, by the filter law, which is exact."""
    sigma2 = np.full(len(states), np.inf)
    steady = np.array([state.periods > 0 for state in states])
    sigma2[steady] = sigma2_of(simulated_lines(states).rho((1 / filter).at))
    return sigma2
