"""The classical plots of a loop with one plant: Bode, Nyquist and the sensitivity."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from synth.arrays import Complexes, Floats
from synth.linear.grids import merged
from synth.loop.case import Case
from synth.loop.crossings import OpenLoop
from synth.loop.loop import cases, linear_cases
from synth.loop.margins import LinearMargins, Margins, margins, peak_in_decibels
from synth.loop.stability import is_stable, without_resets
from synth.presentation.plots import style
from synth.presentation.plots.bounds import draw_curve
from synth.presentation.plots.lettering import shortened, write_literally
from synth.presentation.text.tables import stage_labels

if TYPE_CHECKING:
    from synth import Analysis

# A phase that runs further than this, as a delay's does, is folded into one turn about −180°.
_WIDEST_PHASE_DEG = 450
_NYQUIST_WINDOW = {"xlim": (-3, 1.5), "ylim": (-2, 1.5)}
_ARROW_RADIUS = 1.4
_USUAL_SENSITIVITY_PEAK = 2
# A trigger moves |S₁| by a decibel or so, which shows only from close by.
_LOWEST_WITH_TRIGGER_DB = -10
_LONGEST_NAME = 50


class _Curve(NamedTuple):
    label: str
    case: Case
    open_loop: OpenLoop
    margins: Margins | LinearMargins
    look: dict[str, Any]


def draw_bode(analysis: Analysis, magnitude: Axes, phase: Axes) -> None:
    curves = _curves(analysis)
    hz = _grid(analysis, curves)
    magnitude.axhline(0, color=style.GREY, linewidth=0.8)
    phase.axhline(-180, color=style.GREY, linewidth=0.8)
    for label, _, open_loop, found, look in curves:
        response = open_loop(hz)
        if found.crossover_hz is not None and found.phase_margin_deg is not None:
            label += f": {found.phase_margin_deg:.1f}° at {found.crossover_hz:.4g} Hz"
            dot = {"marker": "o", "markersize": 4, "color": look["color"], "zorder": 3}
            magnitude.plot(found.crossover_hz, 0, **dot)
            phase.plot(found.crossover_hz, found.phase_margin_deg - 180, **dot)
        magnitude.plot(hz, style.decibels(response), label=label, **look)
        phase.plot(hz, _phase(hz, response, found.crossover_hz or hz[0]), **look)
    style.bode_axes(magnitude, phase)
    name_plant(analysis, curves[0].case.name, magnitude)
    style.legend(magnitude, columns=2)


def draw_nyquist(analysis: Analysis, axes: Axes) -> None:
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 100))
    axes.plot(circle.real, circle.imag, color=style.GREY, linewidth=0.6)
    near = circle / _USUAL_SENSITIVITY_PEAK - 1
    axes.fill(near.real, near.imag, color=style.GREY, alpha=0.14, linewidth=0, label="|S| > 6 dB")
    axes.plot(-1, 0, "+", color=style.BLACK, zorder=3)
    curves = _curves(analysis)
    for label, case, open_loop, _, look in curves:
        loop = open_loop(case.grid)
        axes.plot(loop.real, loop.imag, label=label, **look)
        _mark_direction(axes, loop, look["color"])
    axes.set(aspect="equal", **_NYQUIST_WINDOW)
    style.label_axes(axes, "Real part (arrows point from 0 Hz up)", "Imaginary part")
    name_plant(analysis, curves[0].case.name, axes)
    shade, *lines = axes.get_legend_handles_labels()[0]
    style.legend(axes, [*lines, shade], columns=2)


def draw_closed_loop(analysis: Analysis, axes: Axes) -> None:
    curves = _curves(analysis)[: 2 if analysis.trigger else None]
    hz = _grid(analysis, curves)
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    for label, _, open_loop, found, look in curves:
        label += f": {peak_in_decibels(found.sensitivity_peak)}"
        axes.plot(hz, -style.decibels(1 + open_loop(hz)), label=label, **look)
    if np.isfinite(true := analysis.pseudo_sensitivity_simulated).any():
        label = "true peak of |e|" + ", worst plant" * (len(analysis.margins) > 1)
        look = {"color": style.BLACK, "linewidth": 0.9}
        draw_curve(axes, analysis.frequency_hz, style.decibels(true), label, **look)
    style.frequency_axes(axes, "Sensitivity (dB)")
    if analysis.trigger:
        before, after = (1 + one.open_loop(hz) for one in curves)
        axes.plot(
            hz, style.decibels(before / after), "--", color=style.PURPLE, label="rise of |S₁|"
        )
        top = 20 * np.log10(max(one.margins.sensitivity_peak for one in curves)) + 2
        axes.set_ylim(_LOWEST_WITH_TRIGGER_DB, np.nanmax([top, *style.decibels(true) + 1]))
    name_plant(analysis, curves[0].case.name, axes)
    style.legend(axes, columns=2)


def _shown(analysis: Analysis) -> int:
    """The first plant with which the loop is unstable, or else the first of all."""
    loops = cases(analysis.problem.loop) if analysis.refusal else ()
    return next((index for index, case in enumerate(loops) if not is_stable(case)), 0)


def name_plant(analysis: Analysis, name: str, axes: Axes) -> None:
    """Say which plant is shown, if there are several."""
    if len(analysis.margins) > 1:
        name = shortened(name, _LONGEST_NAME)
        corner: dict[str, Any] = {"ha": "right", "va": "top", "transform": axes.transAxes}
        write_literally(axes.text(0.98, 0.97, name, size="small", **corner))


def _curves(analysis: Analysis) -> list[_Curve]:
    loop, index = analysis.problem.loop, _shown(analysis)
    given, found = cases(loop)[index], analysis.margins[index]
    case = given.with_trigger(analysis.trigger)
    label = "describing function" if case.resets else "loop"
    curves = []
    if analysis.trigger:
        before, label = stage_labels(None, analysis.trigger)
        on_top = style.WITHOUT_FILTER | {"zorder": 2.1}
        curves.append(_Curve(before, given, given.open_loop, margins(given), on_top))
    curves.append(_Curve(label, case, case.open_loop, found, style.WITH_FILTER))
    if case.resets and found.without_resets:
        look = {"color": style.GREEN, "linestyle": "-.", "linewidth": 1.2}
        base = without_resets(case)
        curves.append(_Curve("without resets", case, base, found.without_resets, look))
    if analysis.linear_margins:
        linear, its = linear_cases(loop)[index], analysis.linear_margins[index]
        curves.append(_Curve("linear", linear, without_resets(linear), its, style.LINEAR))
    return curves


def _grid(analysis: Analysis, curves: list[_Curve]) -> Floats:
    """The band, widened where a crossover lies outside it."""
    crossovers = np.array([hz for one in curves if (hz := one.margins.crossover_hz)])
    low, high = analysis.band
    low, high = (crossovers / 2).min(initial=low), (crossovers * 2).max(initial=high)
    grids = [one.case.grid for one in curves]
    return merged(low, high, np.geomspace(low, high, 100), *grids)


def _phase(hz: Floats, response: Complexes, anchor_hz: float) -> Floats:
    """In degrees, between −360 and 0 at `anchor_hz`."""
    phase = np.degrees(np.unwrap(np.angle(response)))
    phase -= 360 * np.ceil(np.interp(anchor_hz, hz, phase) / 360)
    if np.ptp(phase) <= _WIDEST_PHASE_DEG:
        return phase
    folded = -(-phase % 360)
    return np.where(abs(np.diff(folded, prepend=folded[0])) > 180, np.nan, folded)


def _mark_direction(axes: Axes, loop: Complexes, colour: str) -> None:
    """An arrowhead where the curve first comes into the window, along a chord that noise spares."""
    outer, tip, inner = (
        np.flatnonzero((abs(loop[:-1]) >= radius) & (abs(loop[1:]) < radius))[:1] + 1
        for radius in _ARROW_RADIUS * np.array([1.15, 1, 0.85])
    )
    if outer.size and tip.size and inner.size:
        heading = np.angle(loop[inner[0]] - loop[outer[0] - 1], deg=True)
        axes.plot(loop[tip].real, loop[tip].imag, marker=(3, 0, heading - 90), color=colour)
