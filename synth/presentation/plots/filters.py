"""Plots of F, of the trigger's phase, and of how near the trigger is to extra resets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from synth.arrays import Complexes, Floats
from synth.linear.block import Block
from synth.linear.grids import around_roots, log_grid, merged
from synth.loop.loop import Loop, cases
from synth.loop.reset import resolvent
from synth.presentation.plots import style
from synth.presentation.plots.bounds import draw_curve, shade
from synth.results.analysis import AnalysisData


def filter_grid(filters: Sequence[Block], band: tuple[float, float]) -> Floats:
    """Frequencies in Hz that cover the band and show every corner of these filters."""
    roots = np.concatenate([filter.roots for filter in filters])
    corners = abs(roots) / (2 * np.pi)
    low, high = min([band[0], *corners / 3]), max([band[1], *corners * 3])
    return merged(low, high, log_grid(low, high, 0.01), around_roots(roots))


def draw_filter(analysis: AnalysisData, magnitude: Axes, phase: Axes) -> None:
    """Draw the magnitude and the phase of F and F⁻¹, and the magnitude behind any limit."""
    assert analysis.filter is not None
    hz = filter_grid([analysis.filter], analysis.band)
    response = analysis.filter.at(hz)
    for label, values, line_style in (
        ("F", response, {"color": style.BLUE, "linewidth": 1.8}),
        ("F⁻¹", 1 / response, {"color": style.GREEN, "linestyle": "--"}),
    ):
        magnitude.plot(hz, style.decibels(values), label=label, **line_style)
        phase.plot(hz, np.degrees(np.unwrap(np.angle(values))), label=label, **line_style)
    if optimum := analysis._optimum:
        gain = np.interp(np.log(hz), np.log(optimum.hz), style.decibels(optimum.gain))
        magnitude.plot(hz, gain, label="optimum", color=style.BLACK, linewidth=0.9)
    style.bode_axes(magnitude, phase)
    style.legend(magnitude)


def draw_trigger(analysis: AnalysisData, axes: Axes) -> None:
    designed = [("C_s", analysis.trigger, style.WITH_FILTER)] if analysis.trigger else []
    handles = draw_phases(analysis.problem.loop, designed, analysis.band, axes)
    if crossover := analysis.margins[0].crossover_hz:
        line = axes.axvline(crossover, color=style.GREY, linestyle=":", lw=1, label="crossover")
        handles.append(line)
    style.legend(axes, handles)


def draw_phases(
    loop: Loop,
    triggers: Sequence[tuple[str, Block, dict[str, Any]]],
    band: tuple[float, float],
    axes: Axes,
) -> list[Artist]:
    """Draw the phases of the reset states and the triggers, and return the legend entries.

    Where C_s has the phase of a state, that state is zero at each reset and does not jump.
    """
    reset = cases(loop)[0].reset
    line: dict[str, Any] = {"color": style.GREY, "linewidth": 1}
    triggers = [("C_s as given", loop.trigger, line), *triggers]
    hz = filter_grid([block for _, block, _ in triggers], band)
    states = resolvent(reset.A, reset.B, 2j * np.pi * hz)
    reset_states = np.flatnonzero(reset.gamma != 1)
    handles: list[Artist] = []
    for dashes, index in enumerate(reset_states, 1):
        label = f"reset state {index + 1}" if reset_states.size > 1 else "reset state"
        line = style.line_style(dashes) | {"color": style.BLACK, "linewidth": 1}
        handles += axes.plot(hz, _phase(states[:, index]), label=label, **line)
    for label, block, line in triggers:
        handles += axes.plot(hz, _phase(block.at(hz)), label=label, **line)
    style.frequency_axes(axes, "Phase (deg)")
    style.degrees(axes)
    return handles


def draw_resets(analysis: AnalysisData, indicators: Axes, count: Axes) -> None:
    """Draw σ_d and σ_t, which indicate extra resets, and the simulated resets per period."""
    hz = analysis.frequency_hz
    draw_curve(indicators, hz, analysis.sigma_d, "σ_d", **style.WITH_FILTER)
    draw_curve(indicators, hz, analysis.sigma_t, "σ_t", **style.WITHOUT_FILTER)
    top = 1.1 * np.nanmax([*analysis.sigma_d, 1.1])
    indicators.set_ylim(0, top)
    shade(indicators, np.sort(hz), np.ones(hz.size), top).set_label("σ_d > 1: extra resets")
    draw_curve(count, hz, analysis.resets_per_period, "", color=style.BLACK, linewidth=1)
    if not analysis.steady_states:
        count.text(0.5, 0.5, "not simulated", ha="center", transform=count.transAxes)
    count.set_ylim(0, max(4.5, count.get_ylim()[1]))
    count.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 4, 10], integer=True))
    for axes in (indicators, count):
        style.span_frequencies(axes, hz)
    style.frequency_axes(indicators, "By formula", x="")
    style.frequency_axes(count, "True resets a period")
    style.legend(indicators)


def _phase(response: Complexes) -> Floats:
    """The phase in degrees, starting within 90° of 0, since a sign moves no zero crossing."""
    phase = np.degrees(np.unwrap(np.angle(response)))
    return phase - 180 * np.trunc(phase[0] / 180 + np.sign(phase[0]) * 0.49)
