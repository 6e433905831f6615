"""The figures of several filters for one problem."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from synth.arrays import Floats
from synth.errors import InputError, suggest
from synth.loop.spec import bound_points
from synth.presentation.plots import style
from synth.presentation.plots.bounds import draw_bound, draw_curve, shade
from synth.presentation.plots.filters import draw_phases, filter_grid
from synth.presentation.plots.lettering import drawable, shortened
from synth.results.analysis import AnalysisData
from synth.results.comparison import ComparisonData, TradeOff
from synth.results.design import ResultData

KINDS = ("tradeoff", "sigma2", "gain", "trigger")

_WHY_UNAVAILABLE = {
    "tradeoff": "The trade-off was not traced; compare with tradeoff=True, or plot 'sigma2'.",
    "gain": "Only triggers are compared, so there is no F to draw; plot 'trigger'.",
    "trigger": "No trigger was shaped; compare with shape='trigger', or plot 'gain'.",
}
_MARKERS = "os^vDPX"
_LONGEST_LABEL = 22


def plot_comparison(
    comparison: ComparisonData, analyses: Iterable[AnalysisData], kind: str, ax: Any = None
) -> Axes:
    """Draw one of the `KINDS`. Only "sigma2" reads `analyses`, which has one for each design."""
    if kind not in KINDS:
        raise InputError(f"Unknown kind of plot '{kind}'. {suggest(str(kind), KINDS)}")
    if kind not in available_kinds(comparison):
        raise InputError(_WHY_UNAVAILABLE[kind])
    [axes] = style.panels(ax, 1)
    if kind == "tradeoff" and comparison.tradeoff is not None:
        handles = _draw_tradeoff(comparison, comparison.tradeoff, axes)
    elif kind == "sigma2":
        handles = _draw_sigma2(comparison, list(analyses), axes)
    elif kind == "trigger":
        handles = _draw_triggers(comparison, axes)
    else:
        handles = _draw_gain(comparison, axes)
    style.legend(axes, handles)
    return axes


def available_kinds(comparison: ComparisonData) -> list[str]:
    present = {
        "tradeoff": comparison.tradeoff is not None,
        "gain": any(map(_has_filter, comparison.designs)),
        "trigger": _has_triggers(comparison),
    }
    return [kind for kind in KINDS if present.get(kind, True)]


def _has_filter(design: ResultData) -> bool:
    """Whether F is part of the design. Without a trigger it is, even if F = 1."""
    return design.trigger is None or design.filter.poles.size > 0


def _has_triggers(comparison: ComparisonData) -> bool:
    return any(design.trigger for design in comparison.designs)


def _styled_designs(comparison: ComparisonData) -> Iterator[tuple[str, ResultData, dict[str, Any]]]:
    """Each design with its label and its line style, which is the same in every figure.

    A label that cannot be shown in full names its row of the table.
    """
    for index, label in enumerate(comparison.labels):
        if len(label) > _LONGEST_LABEL or not drawable(label):
            label = f"{shortened(label, _LONGEST_LABEL - 8)} (row {index + 1})"
        yield label, comparison.designs[index], style.line_style(index)


def _draw_tradeoff(comparison: ComparisonData, tradeoff: TradeOff, axes: Axes) -> list[Artist]:
    handles: list[Artist] = []
    gains = list(tradeoff.noise_gain)
    for index, (label, design, line) in enumerate(_styled_designs(comparison)):
        if (name := comparison.labels[index]) not in tradeoff.sigma2:
            gains.append(design.noise_gain)
            line |= {"marker": "*", "markersize": 11, "linestyle": "", "zorder": 3}
            noise_gain, sigma2 = np.array([design.noise_gain]), np.array([design.sigma2_peak])
        else:
            line |= {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 4}
            noise_gain, sigma2 = tradeoff.noise_gain, tradeoff.sigma2[name]
        handles += axes.plot(noise_gain, 100 * sigma2, label=label, **line)
    limit = 100 * tradeoff.limit
    label = "limit for F alone" if _has_triggers(comparison) else "limit"
    handles += axes.plot(tradeoff.noise_gain, limit, color=style.BLACK, zorder=1.9, label=label)

    bounds = 100 * bound_points(comparison.problem.spec)[:, 1]
    label = "bound" if bounds.min() == bounds.max() else "least bound"
    handles.append(axes.axhline(bounds.min(), color=style.BLACK, ls=":", lw=1, label=label))
    levels = np.concatenate([line.get_ydata() for line in axes.get_lines()])
    levels = levels[np.isfinite(levels) & (levels > 0)]
    style.logarithmic_y(axes, levels.min() / 2, levels.max() * 1.5)
    shade(axes, tradeoff.noise_gain, limit, axes.get_ylim()[0])

    axes.set_xlim(min(gains) / 1.06, max(gains) * 1.06)
    axes.set_xscale("log")
    if max(gains) < 30 * min(gains):
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    style.label_axes(axes, "Noise gain", "Least peak σ₂ (%)")
    return handles


def _draw_sigma2(
    comparison: ComparisonData, analyses: list[AnalysisData], axes: Axes
) -> list[Artist]:
    first = analyses[0]
    hz, sigma2 = _worst_sigma2(first, first.sigma2_unfiltered, first.sigma2_simulated_unfiltered)
    label = "as given" if _has_triggers(comparison) else "without F"
    handles = [draw_curve(axes, hz, 100 * sigma2, label, color=style.GREY, linewidth=0.8)]
    curves = [(hz, sigma2)]
    for analysis, (label, _, line) in zip(analyses, _styled_designs(comparison), strict=True):
        hz, sigma2 = _worst_sigma2(analysis, analysis.sigma2, analysis.sigma2_simulated)
        handles.append(draw_curve(axes, hz, 100 * sigma2, label, **line))
        curves.append((hz, sigma2))
    return [*handles, *draw_bound(axes, comparison.problem.spec, curves, logarithmic=True)]


def _worst_sigma2(
    analysis: AnalysisData, formula: Floats, simulated: Floats
) -> tuple[Floats, Floats]:
    """Frequencies, and the higher σ₂ of the methods by which the bound must hold."""
    if analysis.problem.design["harmonics"] == "simulated" and not analysis.not_simulated:
        return analysis.frequency_hz, simulated
    return analysis.frequency_hz, np.fmax(formula, simulated)


def _draw_gain(comparison: ComparisonData, axes: Axes) -> list[Artist]:
    filters = [design.filter for design in comparison.designs]
    hz = filter_grid(filters, comparison.problem.spec.band)
    handles: list[Artist] = []
    for label, design, line in _styled_designs(comparison):
        if _has_filter(design):
            handles += axes.plot(hz, style.decibels(design.filter.at(hz)), label=label, **line)
    style.frequency_axes(axes, "|F| (dB)")
    return handles


def _draw_triggers(comparison: ComparisonData, axes: Axes) -> list[Artist]:
    designs = _styled_designs(comparison)
    shaped = [(label, design.trigger, line) for label, design, line in designs if design.trigger]
    return draw_phases(comparison.problem.loop, shaped, comparison.problem.spec.band, axes)
