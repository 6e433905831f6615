"""When the loop resets: the trigger's phase, and how near it comes to extra resets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from synth.arrays import Complexes, Floats
from synth.linear.block import Block
from synth.loop.loop import Loop, cases
from synth.loop.reset import resolvent
from synth.presentation.plots import style
from synth.presentation.plots.bounds import draw_curve, shade
from synth.presentation.plots.filters import filter_grid

if TYPE_CHECKING:
    from synth import Analysis


def draw_trigger(analysis: Analysis, axes: Axes) -> None:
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
    """Where C_s has the phase of the reset state, that is zero at each reset and does not jump."""
    reset = cases(loop)[0].reset
    look: dict[str, Any] = {"color": style.GREY, "linewidth": 1}
    triggers = [("C_s as given", loop.trigger, look), *triggers]
    hz = filter_grid([block for _, block, _ in triggers], band)
    states = resolvent(reset.A, reset.B, 2j * np.pi * hz)
    reset_states = np.flatnonzero(reset.gamma != 1)
    handles: list[Artist] = []
    for dashes, index in enumerate(reset_states, 1):
        label = "reset state" + f" {index + 1}" * (reset_states.size > 1)
        look = style.line_style(dashes) | {"color": style.BLACK, "linewidth": 1}
        handles += axes.plot(hz, _phase(states[:, index]), label=label, **look)
    for label, block, look in triggers:
        handles += axes.plot(hz, _phase(block.at(hz)), label=label, **look)
    style.frequency_axes(axes, "Phase (deg)")
    style.degrees(axes)
    return handles


def draw_resets(analysis: Analysis, nearness: Axes, count: Axes) -> None:
    hz = analysis.frequency_hz
    draw_curve(nearness, hz, analysis.sigma_d, "σ_d", **style.WITH_FILTER)
    draw_curve(nearness, hz, analysis.sigma_t, "σ_t", **style.WITHOUT_FILTER)
    top = 1.1 * np.nanmax([*analysis.sigma_d, 1.1])
    nearness.set_ylim(0, top)
    shade(nearness, np.sort(hz), np.ones(hz.size), top).set_label("σ_d > 1: extra resets")
    draw_curve(count, hz, analysis.resets_per_period, "", color=style.BLACK, linewidth=1)
    if not analysis.steady_states:
        count.text(0.5, 0.5, "not simulated", ha="center", transform=count.transAxes)
    count.set_ylim(0, max(4.5, count.get_ylim()[1]))
    count.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 4, 10], integer=True))
    for axes in (nearness, count):
        style.span_frequencies(axes, hz)
    style.frequency_axes(nearness, "By formula", x="")
    style.frequency_axes(count, "True resets a period")
    style.legend(nearness)


def _phase(response: Complexes) -> Floats:
    """In degrees, starting within a quarter turn of 0: a sign does not move a zero crossing."""
    phase = np.degrees(np.unwrap(np.angle(response)))
    return phase - 180 * np.trunc(phase[0] / 180 + np.sign(phase[0]) * 0.49)
