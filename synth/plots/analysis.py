"""The figures of one loop, without and with its filter."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from synth.errors import InputError, suggest
from synth.harmonics.steady import SteadyState
from synth.plots import style
from synth.plots.bounds import draw_bound, draw_curve, shade
from synth.plots.filters import draw_bode
from synth.plots.harmonics import draw_open_loop, draw_sensitivity
from synth.plots.steady import draw_spectrum, draw_waveform

if TYPE_CHECKING:
    from synth import Analysis

KINDS = ("sigma2", "psi", "filter", "open_loop", "sensitivity", "waveform", "spectrum")


def plot_analysis(analysis: Analysis, kind: str, ax: Any = None) -> Any:
    """Draw one of the `KINDS`, on `ax` or on new axes. "filter" takes and returns a pair."""
    if obstacle := _obstacle(analysis, kind):
        raise InputError(obstacle)
    if kind == "filter" and analysis.filter is not None:
        pair = style.two_axes(ax)
        draw_bode(analysis.filter, analysis.problem.spec.band, *pair)
        return pair
    axes = style.one_axes(ax)
    match kind:
        case "sigma2":
            _draw_sigma2(analysis, axes)
        case "psi":
            _draw_psi(analysis, axes)
        case "open_loop":
            draw_open_loop(analysis, axes)
        case "sensitivity":
            draw_sensitivity(analysis, axes)
        case "waveform":
            draw_waveform(_steady(analysis), axes)
        case "spectrum":
            draw_spectrum(_steady(analysis), axes)
    return axes


def available_kinds(analysis: Analysis) -> list[str]:
    return [kind for kind in KINDS if not _obstacle(analysis, kind)]


def _obstacle(analysis: Analysis, kind: str) -> str | None:
    """Why this kind cannot be drawn, and the cure."""
    if kind not in KINDS:
        return f"Unknown kind of plot '{kind}'. {suggest(str(kind), KINDS)}"
    if kind == "filter" and analysis.filter is None:
        return "There is no filter to draw; give one to analyze, or plot 'sigma2'."
    if kind not in ("waveform", "spectrum") or _steady(analysis):
        return None
    if analysis.problem.design["harmonics"] == "hosidf":
        return f"The {kind} comes from the simulation; run again with harmonics='both'."
    return f"There is no {kind}, since no steady state was found; the warnings say why."


def _steady(analysis: Analysis) -> dict[str, SteadyState]:
    return {label: state for label, state in analysis.at_worst.items() if state.periods}


def _draw_sigma2(analysis: Analysis, axes: Axes) -> None:
    hz, curves, handles = analysis.frequency_hz, [], []
    unfiltered = analysis.sigma2_unfiltered, analysis.sigma2_simulated_unfiltered
    filtered = analysis.sigma2, analysis.sigma2_simulated
    loops = [("without F", style.WITHOUT_FILTER, style.ORANGE, *unfiltered)]
    if analysis.filter is not None:
        loops.append(("with F", style.WITH_FILTER, style.SKY, *filtered))
    for label, look, paler, formula, simulated in loops:
        methods = [("formula", formula, look)]
        if analysis.steady_states:
            dashed = {"color": paler, "linestyle": (0, (2.5, 1)), "linewidth": 1.5}
            methods = [("formula", formula, dashed), ("simulated", simulated, look)]
        for method, sigma2, line in methods:
            handles.append(draw_curve(axes, hz, 100 * sigma2, f"{label}, {method}", **line))
            curves.append((hz, sigma2))
    added = draw_bound(axes, analysis.problem.spec, curves)
    # In this order the legend's two columns are the loop without F and the loop with it.
    style.legend(axes, [*handles[:2], *added[:1], *handles[2:], *added[1:]], columns=3)


def _draw_psi(analysis: Analysis, axes: Axes) -> None:
    hz = analysis.frequency_hz
    psi, side = style.decibels(analysis.psi), style.decibels(analysis.psi_side)
    edge = draw_curve(axes, hz, psi, "Ψ", color=style.BLACK, linewidth=1)
    if analysis.filter is None:
        draw_curve(axes, hz, side, "without F", **style.WITHOUT_FILTER)
    else:
        draw_curve(axes, hz, side, "|F|·max|F⁻¹|", **style.WITH_FILTER)
    # Ψ grows without limit where there are no harmonics; what counts is where it comes near.
    top = max(side.max(), min(psi.min(), side.max() + 60)) + 20
    axes.set_ylim(min(psi.min(), side.min()) - 4, top)
    shade(axes, np.asarray(edge.get_xdata()), np.minimum(edge.get_ydata(), top), top)
    style.frequency_axes(axes, "Magnitude (dB)")
    style.span_frequencies(axes, hz)
    style.legend(axes)
