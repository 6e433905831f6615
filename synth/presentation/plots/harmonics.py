"""The first, third and fifth harmonics of the open and the closed loop, with the first plant."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from synth.arrays import Complexes, Floats
from synth.linear.grids import around_roots, merged
from synth.loop.case import Case
from synth.loop.loop import cases
from synth.presentation.plots import style
from synth.presentation.plots.bounds import draw_curve
from synth.presentation.text.tables import stage_labels

if TYPE_CHECKING:
    from synth import Analysis

_HIGHER_HARMONICS = {3: ("₃", style.VERMILION, 1.6), 5: ("₅", style.GREEN, 0.9)}
# Harmonics further below the first do not matter, so the axis ends there.
_RANGE_BELOW_FIRST_DB = 50


def draw_open_loop(analysis: Analysis, axes: Axes) -> None:
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    _draw_harmonics(analysis, axes, "L", Case.open_loop)
    style.legend(axes, columns=2 if analysis.filter or analysis.trigger else 3)


def draw_sensitivity(analysis: Analysis, axes: Axes) -> None:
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
    analysis: Analysis,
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
    style.frequency_axes(axes, "Magnitude (dB)")
    axes.set_ylim(bottom=max(axes.get_ylim()[0], float(np.nanmin(first)) - _RANGE_BELOW_FIRST_DB))
