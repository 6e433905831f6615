"""The classical plots of a loop with one plant: Bode, Nyquist and the sensitivity."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from synth.arrays import Complexes, Floats
from synth.linear.grids import merged
from synth.loop.case import Case
from synth.loop.loop import cases, linear_cases
from synth.loop.margins import LinearMargins, Margins, margins, peak_in_decibels
from synth.loop.stability import OpenLoop, is_stable, without_resets
from synth.presentation.plots import style
from synth.presentation.plots.bounds import draw_curve
from synth.presentation.plots.lettering import set_literal_text, shortened
from synth.presentation.text.tables import stage_labels
from synth.results.analysis import AnalysisData

# A phase with a wider span, as with a delay, is wrapped to between −360° and 0°.
_MAX_PHASE_SPAN_DEG = 450
_NYQUIST_WINDOW = {"xlim": (-3, 1.5), "ylim": (-2, 1.5)}
_ARROW_RADIUS = 1.4
_USUAL_SENSITIVITY_PEAK = 2
# A trigger changes |S₁| by about 1 dB, which is visible only on a short axis.
_LOWEST_WITH_TRIGGER_DB, _LOWEST_DB = -10, -100
_LONGEST_NAME = 50


class LoopCurve(NamedTuple):
    label: str
    case: Case
    open_loop: OpenLoop
    margins: Margins | LinearMargins
    line_style: dict[str, Any]


def draw_bode(analysis: AnalysisData, magnitude: Axes, phase: Axes) -> None:
    curves = _curves(analysis)
    draw_open_loops(curves, analysis.band, magnitude, phase)
    name_plant(analysis, curves[0].case.name, magnitude)


def draw_nyquist(analysis: AnalysisData, axes: Axes) -> None:
    curves = _curves(analysis)
    draw_nyquist_curves(curves, axes)
    name_plant(analysis, curves[0].case.name, axes)


def draw_open_loops(
    curves: list[LoopCurve], band: tuple[float, float], magnitude: Axes, phase: Axes
) -> None:
    hz = _grid(band, curves)
    magnitude.axhline(0, color=style.GREY, linewidth=0.8)
    phase.axhline(-180, color=style.GREY, linewidth=0.8)
    for label, _, open_loop, loop_margins, line_style in curves:
        response = open_loop(hz)
        if loop_margins.crossover_hz is not None and loop_margins.phase_margin_deg is not None:
            label += f": {loop_margins.phase_margin_deg:.1f}° at {loop_margins.crossover_hz:.4g} Hz"
            dot = {"marker": "o", "markersize": 4, "color": line_style["color"], "zorder": 3}
            magnitude.plot(loop_margins.crossover_hz, 0, **dot)
            phase.plot(loop_margins.crossover_hz, loop_margins.phase_margin_deg - 180, **dot)
        magnitude.plot(hz, style.decibels(response), label=label, **line_style)
        phase.plot(hz, _phase(hz, response, loop_margins.crossover_hz or hz[0]), **line_style)
    style.bode_axes(magnitude, phase)
    style.legend(magnitude, columns=2)


def draw_nyquist_curves(curves: list[LoopCurve], axes: Axes) -> None:
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 100))
    axes.plot(circle.real, circle.imag, color=style.GREY, linewidth=0.6)
    disk = circle / _USUAL_SENSITIVITY_PEAK - 1
    axes.fill(disk.real, disk.imag, color=style.GREY, alpha=0.14, linewidth=0, label="|S| > 6 dB")
    axes.plot(-1, 0, "+", color=style.BLACK, zorder=3)
    for label, case, open_loop, _, line_style in curves:
        loop = open_loop(case.grid)
        axes.plot(loop.real, loop.imag, label=label, **line_style)
        _mark_direction(axes, loop, line_style["color"])
    axes.set(aspect="equal", **_NYQUIST_WINDOW)
    style.label_axes(axes, "Real part (arrows point from 0 Hz up)", "Imaginary part")
    shade, *lines = axes.get_legend_handles_labels()[0]
    style.legend(axes, [*lines, shade], columns=2)


def draw_closed_loop(analysis: AnalysisData, axes: Axes) -> None:
    curves = _curves(analysis)[: 2 if analysis.trigger else None]
    hz = _grid(analysis.band, curves)
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    for label, _, open_loop, loop_margins, line_style in curves:
        label += f": {peak_in_decibels(loop_margins.sensitivity_peak)}"
        axes.plot(hz, -style.decibels(1 + open_loop(hz)), label=label, **line_style)
    if np.isfinite(true_peak := analysis.pseudo_sensitivity_simulated).any():
        label = "true peak of |e|, worst plant" if len(analysis.margins) > 1 else "true peak of |e|"
        line_style = {"color": style.BLACK, "linewidth": 0.9}
        draw_curve(axes, analysis.frequency_hz, style.decibels(true_peak), label, **line_style)
    style.frequency_axes(axes, "Sensitivity (dB)")
    if analysis.trigger:
        before, after = (1 + curve.open_loop(hz) for curve in curves)
        axes.plot(
            hz, style.decibels(before / after), "--", color=style.PURPLE, label="rise of |S₁|"
        )
        top = 20 * np.log10(max(curve.margins.sensitivity_peak for curve in curves)) + 2
        axes.set_ylim(_LOWEST_WITH_TRIGGER_DB, np.nanmax([top, *style.decibels(true_peak) + 1]))
    elif axes.get_ylim()[0] < _LOWEST_DB:
        axes.set_ylim(_LOWEST_DB, axes.dataLim.y1 + 5)
    name_plant(analysis, curves[0].case.name, axes, at_top=False)
    style.legend(axes, columns=2)


def _shown_plant(analysis: AnalysisData) -> int:
    """The index of the first plant with which the loop is unstable, or else 0."""
    loops = cases(analysis.problem.loop) if analysis.refusal else ()
    return next((index for index, case in enumerate(loops) if not is_stable(case)), 0)


def name_plant(analysis: AnalysisData, name: str, axes: Axes, *, at_top: bool = True) -> None:
    """Say which plant is shown, if there are several."""
    if len(analysis.margins) > 1:
        name = shortened(name, _LONGEST_NAME)
        height, side = (0.97, "top") if at_top else (0.03, "bottom")
        corner: dict[str, Any] = {"ha": "right", "va": side, "transform": axes.transAxes}
        set_literal_text(axes.text(0.98, height, name, size="small", **corner))


def _curves(analysis: AnalysisData) -> list[LoopCurve]:
    loop = analysis.problem.loop
    index = _shown_plant(analysis)
    given, loop_margins = cases(loop)[index], analysis.margins[index]
    case = given.with_trigger(analysis.trigger)
    label = "describing function" if case.resets else "loop"
    curves = []
    if analysis.trigger:
        before, label = stage_labels(None, analysis.trigger)
        on_top = style.WITHOUT_FILTER | {"zorder": 2.1}
        curves.append(LoopCurve(before, given, given.open_loop, margins(given), on_top))
    curves.append(LoopCurve(label, case, case.open_loop, loop_margins, style.WITH_FILTER))
    if case.resets and loop_margins.without_resets:
        base = without_resets(case)
        curves.append(
            LoopCurve(
                "without resets", case, base, loop_margins.without_resets, style.WITHOUT_RESETS
            )
        )
    if analysis.linear_margins:
        linear, linear_margins = linear_cases(loop)[index], analysis.linear_margins[index]
        open_loop = without_resets(linear)
        curves.append(LoopCurve("linear", linear, open_loop, linear_margins, style.LINEAR))
    return curves


def _grid(band: tuple[float, float], curves: list[LoopCurve]) -> Floats:
    """Frequencies over the band, which is widened where a crossover lies outside it."""
    crossovers = np.array([hz for curve in curves if (hz := curve.margins.crossover_hz)])
    low, high = band
    low, high = (crossovers / 2).min(initial=low), (crossovers * 2).max(initial=high)
    grids = [curve.case.grid for curve in curves]
    return merged(low, high, np.geomspace(low, high, 100), *grids)


def _phase(hz: Floats, response: Complexes, reference_hz: float) -> Floats:
    """The phase in degrees, shifted to lie between −360 and 0 at `reference_hz`."""
    phase = np.degrees(np.unwrap(np.angle(response)))
    phase -= 360 * np.ceil(np.interp(reference_hz, hz, phase) / 360)
    if np.ptp(phase) <= _MAX_PHASE_SPAN_DEG:
        return phase
    wrapped = -(-phase % 360)
    return np.where(abs(np.diff(wrapped, prepend=wrapped[0])) > 180, np.nan, wrapped)


def _mark_direction(axes: Axes, loop: Complexes, colour: str) -> None:
    """Draw an arrowhead where the curve enters the plot, along a chord to be robust to noise."""
    outer, tip, inner = (
        np.flatnonzero((abs(loop[:-1]) >= radius) & (abs(loop[1:]) < radius))[:1] + 1
        for radius in _ARROW_RADIUS * np.array([1.15, 1, 0.85])
    )
    if outer.size and tip.size and inner.size:
        direction = np.angle(loop[inner[0]] - loop[outer[0] - 1], deg=True)
        axes.plot(loop[tip].real, loop[tip].imag, marker=(3, 0, direction - 90), color=colour)
