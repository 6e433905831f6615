"""Reasons to doubt a figure, in plain words."""

import numpy as np

from synth.arrays import Flags, Floats
from synth.harmonics.formula import formula_lines, formula_rho
from synth.harmonics.impulse import NOISY_MISFIT
from synth.harmonics.lines import sigma2_of
from synth.harmonics.spectrum import JumpSpectrum
from synth.harmonics.steady import Simulator, SteadyState
from synth.harmonics.survey import columns
from synth.model.grids import log_grid
from synth.model.margins import Margins
from synth.model.measured import Measured
from synth.model.quality import data_warnings
from synth.model.spec import Spec

Bands = tuple[tuple[float, float], ...]

_SMALL_SHARE, _COARSE_TURN, _FORMULA_ERROR = 0.05, 0.5, 0.1


def by_plant(warnings: list[tuple[str, str]], plant_count: int) -> tuple[str, ...]:
    """Each distinct warning once, led by the plants that it concerns unless it concerns all."""
    plants: dict[str, list[str]] = {}
    for plant, text in warnings:
        plants.setdefault(text, []).append(plant)
    return tuple(
        text if len(names) == plant_count else f"With {'; '.join(names)}: {text}"
        for text, names in plants.items()
    )


def not_simulated(reason: Exception) -> str:
    return (
        f"NOT SIMULATED: {reason}. σ₂ is by the formula alone, which assumes two resets a period "
        "and can be too low."
    )


def about_margins(margins: Margins) -> list[str]:
    crossovers = margins.crossovers_hz
    if not crossovers:
        return ["The loop gain never crosses 0 dB; check the units of plant and controller."]
    if len(crossovers) == 1:
        return []
    listed = ", ".join(f"{hz:.4g}" for hz in crossovers[:6]) + ", …" * (len(crossovers) > 6)
    return [
        f"The loop gain crosses 0 dB {len(crossovers)} times ({listed} Hz); "
        "the crossover with the least phase margin is shown."
    ]


def about_data(spectrum: JumpSpectrum, spec: Spec) -> list[str]:
    plant = spectrum.case.plant
    if not isinstance(plant, Measured):
        return []
    found = [*plant.notes, *data_warnings(plant)]
    first, last = plant.frequency_hz[[0, -1]]
    if spec.band[0] < first * (1 - 1e-9) or spec.band[1] > last * (1 + 1e-9):
        found.append(
            f"The band ({spec.band[0]:g} to {spec.band[1]:g} Hz) reaches outside the data "
            f"({first:.4g} to {last:.4g} Hz), where the plant is extrapolated; narrow the band."
        )
    far_below = spectrum.case.span[0]
    gain = abs(spectrum.case.base_linear(2j * np.pi * np.array([far_below, first])))
    if gain[0] > 1 > gain[1]:
        found.append(
            f"The loop gain passes 0 dB below the first point, {first:.4g} Hz, so the stability "
            "check rests on extrapolation there; measure to a lower frequency."
        )
    lines = formula_lines(spectrum, log_grid(*spec.band, 0.05))
    if (beyond := lines.share_above(last) > _SMALL_SHARE).any():
        found.append(
            f"From {lines.input_hz[beyond][0]:.3g} Hz, more than {100 * _SMALL_SHARE:g} % of σ₂ "
            f"comes from harmonics beyond the end of the data ({last:.4g} Hz), where the plant "
            f"is extrapolated. σ₂ is up to {100 * sigma2_of(lines.rho()[beyond].max()):.2g} % "
            "there; measure further if that matters."
        )
    return found


def about_simulation(simulator: Simulator, states: list[SteadyState], spec: Spec) -> list[str]:
    found = []
    case, misfit = simulator.spectrum.case, simulator.response.misfit
    if isinstance(case.plant, Measured):
        if misfit > NOISY_MISFIT:
            found.append(
                f"The data are noisy or not causal: the impulse responses used to simulate are "
                f"{100 * misfit:.0f} % away from them. The simulated σ₂ is uncertain by about "
                "that share; leave that much margin, or average more."
            )
        hz = case.plant.frequency_hz
        difference = 1 + case.base_linear(2j * np.pi * hz)
        turn = abs(np.angle(difference[1:] / difference[:-1])) * (abs(difference[1:]) < 2)
        if turn.max() > _COARSE_TURN:
            found.append(
                f"The data are too coarse near {hz[turn.argmax()]:.4g} Hz to resolve the closed "
                "loop's resonance, so σ₂ is not to be trusted; measure more finely there."
            )
    hz = columns(states)[0]
    for finding in dict.fromkeys(state.finding for state in states if not state.periodic):
        affected = np.array([state.finding == finding for state in states])
        consequence = "It has no σ₂ there."
        if states[affected.argmax()].periods:
            consequence = "The paper's Assumption 2 fails there; σ₂ is taken from a long window."
            consequence += _about_slow_oscillation(
                [one for one in states if one.finding == finding]
            )
        found.append(f"At {in_words(bands(hz, affected))} the response {finding}. {consequence}")
    with_mean = np.array([_sigma2_with_mean(state) for state in states])
    excess = with_mean / np.maximum(spec.bound(hz), np.nan_to_num(columns(states)[1]))
    if excess.max() > 1.03:
        found.append(
            f"At {hz[excess.argmax()]:.4g} Hz the error also has a mean, which σ₂ does not count; "
            f"with it the RMS error is {100 * with_mean[excess.argmax()]:.3g} % above the "
            "first harmonic's."
        )
    return found


def _about_slow_oscillation(states: list[SteadyState]) -> str:
    worst = max(states, key=lambda state: state.sigma2)
    sizes = abs(worst.phasors / worst.phasors[worst.periods])
    sizes[[0, worst.periods]] = 0
    if sizes.argmax() > worst.periods / 2:
        return ""
    return (
        f" Under a sine of {worst.frequency_hz:.4g} Hz the loop keeps up a slow oscillation of "
        f"its own, near {worst.line_hz[sizes.argmax()]:.3g} Hz."
    )


def _sigma2_with_mean(state: SteadyState) -> float:
    if not state.periods:
        return 0.0
    mean = abs(state.phasors[0] / state.phasors[state.periods])
    return float(np.sqrt((1 + state.sigma2) ** 2 + 2 * mean**2) - 1)


def formula_in_doubt(spectrum: JumpSpectrum, states: list[SteadyState]) -> Flags:
    """Where the loop does not reset twice a period, or the formula is over 10 % off the truth."""
    hz, true, resets = columns(states)
    formula = sigma2_of(formula_rho(spectrum, hz))
    off = abs(formula - true) > _FORMULA_ERROR * true + 1e-6
    return off | (resets != 2) & (true > 0) | [not state.periodic for state in states]


def bands(hz: Floats, flagged: Flags) -> Bands:
    """The runs of `flagged` among rising frequencies, as (first, last) in Hz."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], flagged, [False]])))
    return tuple((float(hz[first]), float(hz[end - 1])) for first, end in edges.reshape(-1, 2))


def joined(runs: Bands, gap: float = 1.05) -> Bands:
    """`runs` in order, with those that overlap or nearly touch made one."""
    result: list[tuple[float, float]] = []
    for first, last in sorted(runs):
        if result and first <= result[-1][1] * gap:
            first, last = result[-1][0], max(last, result.pop()[1])
        result.append((first, last))
    return tuple(result)


def in_words(runs: Bands) -> str:
    texts = [dict.fromkeys(f"{hz:.4g}" for hz in run) for run in joined(runs)]
    return ", ".join(" to ".join(ends) for ends in texts) + " Hz"
