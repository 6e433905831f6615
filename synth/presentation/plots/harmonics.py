"""Plots of the harmonics: by the formula over frequency, and simulated under one sine."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from synth.arrays import Complexes, Floats
from synth.linear.grids import around_roots, merged
from synth.loop.case import Case
from synth.loop.loop import cases, linear_cases
from synth.presentation.plots import style
from synth.presentation.plots.bounds import draw_curve
from synth.presentation.text.tables import stage_labels
from synth.results.analysis import AnalysisData
from synth.simulation.event_loop.steady import SteadyState

_HIGHER_HARMONICS = {3: ("₃", style.VERMILION, 1.6), 5: ("₅", style.GREEN, 0.9)}
# Harmonics further below the first do not matter, so the axis ends there.
_RANGE_BELOW_FIRST_DB = 50
_FEWEST_PERIODS, _MOST_PERIODS = 2, 40


def draw_open_loop(analysis: AnalysisData, axes: Axes) -> None:
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    _draw_harmonics(analysis, axes, "L", Case.open_loop)
    style.legend(axes, columns=2 if analysis.filter or analysis.trigger else 3)


def draw_sensitivity(analysis: AnalysisData, axes: Axes) -> None:
    _draw_harmonics(analysis, axes, "S", Case.sensitivity)
    for method, values, dashes in (
        ("formula", analysis.pseudo_sensitivity, ":"),
        ("simulated", analysis.pseudo_sensitivity_simulated, "-"),
    ):
        if np.isfinite(values).any():
            line_style = {"color": style.BLACK, "linestyle": dashes, "linewidth": 0.9}
            label = f"peak |e|, {method}"
            draw_curve(axes, analysis.frequency_hz, style.decibels(values), label, **line_style)
    axes.set_ylim(top=axes.dataLim.y1 + 5)
    style.legend(axes, columns=3)


def _draw_harmonics(
    analysis: AnalysisData,
    axes: Axes,
    symbol: str,
    harmonic: Callable[[Case, Floats, int], Complexes],
) -> None:
    given = cases(analysis.problem.loop)[0]
    low, high = analysis.band
    filter, trigger = analysis.filter, analysis.trigger
    designed = given.with_trigger(trigger)
    grids = [given.grid, *(around_roots(block.roots) for block in (filter, trigger) if block)]
    loops = [("", given, "-")]
    if filter or trigger:
        before, after = stage_labels(filter, trigger)
        designed = designed.with_filter(filter) if filter else designed
        loops = [(f" {before}", given, "--"), (f" {after}", designed, "-")]

    def draw(loop: Case, n: int, label: str, **line_style: Any) -> Floats:
        # The n-th harmonic meets each resonance at 1/n of its frequency.
        hz = merged(low, high, np.geomspace(low, high, 100), *grids, *(grid / n for grid in grids))
        level = style.decibels(harmonic(loop, hz, n))
        axes.plot(hz, level, label=label, **line_style)
        return level

    if not trigger:
        first = draw(given, 1, f"{symbol}₁", color=style.BLUE, linewidth=2.2)
    for suffix, loop, dashes in loops:
        if trigger:  # unlike F, it changes the first harmonic too
            first = draw(loop, 1, f"{symbol}₁{suffix}", color=style.BLUE, linestyle=dashes)
        for n, (subscript, colour, width) in _HIGHER_HARMONICS.items():
            label = f"{symbol}{subscript}{suffix}"
            draw(loop, n, label, color=colour, linestyle=dashes, linewidth=width)
    for linear in linear_cases(analysis.problem.loop)[:1]:
        grids.append(linear.grid)
        draw(linear, 1, f"{symbol} linear", **style.LINEAR)
    style.frequency_axes(axes, "Magnitude (dB)")
    axes.set_ylim(bottom=max(axes.get_ylim()[0], float(np.nanmin(first)) - _RANGE_BELOW_FIRST_DB))


def steady_states_at_worst(analysis: AnalysisData) -> dict[str, SteadyState]:
    return {label: state for label, state in analysis.at_worst.items() if state.periods}


def draw_waveform(analysis: AnalysisData, axes: Axes) -> None:
    """Draw the error in each steady state, and the first harmonic and resets of the last."""
    states = steady_states_at_worst(analysis)
    periods = max(map(_periods_to_show, states.values()))
    for label, state in states.items():
        time, error, first = state.waveform()
        shown_ms, index = _repeated(state, time, periods)
        axes.plot(shown_ms, error[index], label=label, **_line_style(label))
    axes.plot(shown_ms, first[index], ":", color=style.BLACK, linewidth=1, label="first harmonic")
    reset_ms, _ = _repeated(state, state.reset_times, periods)
    at_bottom: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": style.BLUE}
    label = f"resets {label}" if len(states) > 1 else "resets"
    axes.plot(reset_ms, np.full(reset_ms.size, 0.03), "|", label=label, **at_bottom)
    axes.margins(x=0, y=0.1)
    style.label_axes(axes, f"Time (ms), {_sine_text(state)}", "Error / reference amplitude")
    style.legend(axes, columns=2 if len(states) > 1 else 3)


def draw_spectrum(analysis: AnalysisData, axes: Axes) -> None:
    """Draw the cumulative power relative to the first harmonic's. It ends at (1 + σ₂)²."""
    ends = []
    for label, state in steady_states_at_worst(analysis).items():
        hz = state.line_hz[1:]
        power = np.cumsum(abs(state.phasors[1:] / state.phasors[state.periods]) ** 2)
        start = min(hz[0], hz[np.argmax(power > 0.002)] / 2)
        axes.step(
            np.append(start, hz),
            np.append(0, power),
            where="post",
            label=f"{label}: σ₂ = {100 * state.sigma2:.3g} %",
            **_line_style(label),
        )
        growing = hz[(power > 0.002) & (power[-1] - power >= 0.002 * (power[-1] - 1))]
        ends += [growing.min(initial=state.frequency_hz) / 2, 2 * growing.max(initial=hz[0])]
    axes.axhline(1, color=style.BLACK, linestyle=":", linewidth=1)
    style.frequency_axes(
        axes, "Cumulative power / first harmonic's", f"{style.FREQUENCY}, {_sine_text(state)}"
    )
    axes.set_xlim(min(ends), max(*ends, 10 * state.frequency_hz))
    axes.set_ylim(bottom=0)
    style.legend(axes)


def _periods_to_show(state: SteadyState) -> float:
    """How many input periods are needed to see the strongest other line, which may be slow."""
    others = abs(state.phasors)
    others[[0, state.periods]] = 0
    line = others.argmax()
    return float(np.clip(state.periods / line if line else 0, _FEWEST_PERIODS, _MOST_PERIODS))


def _repeated(state: SteadyState, time: Floats, periods: float) -> tuple[Floats, np.ndarray]:
    """The instants `time` repeated over `periods` input periods, in ms, and their indices."""
    window = state.periods / state.frequency_hz
    continued = np.add.outer(window * np.arange(periods / state.periods), time).ravel()
    shown = np.flatnonzero(continued <= periods / state.frequency_hz)
    return 1e3 * continued[shown], shown % max(time.size, 1)


def _line_style(label: str) -> dict[str, Any]:
    return style.WITH_FILTER if label.startswith("with ") else style.WITHOUT_FILTER


def _sine_text(state: SteadyState) -> str:
    return f"under a sine of {state.frequency_hz:.4g} Hz"
