"""The figures of one loop, as given and with its filter or trigger."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from synth.errors import InputError, suggest
from synth.loop.frequency_test import frequency_test
from synth.presentation.plots import style
from synth.presentation.plots.bounds import draw_bound, draw_curve, shade
from synth.presentation.plots.errors import draw_error_curves
from synth.presentation.plots.filters import draw_filter, draw_resets, draw_trigger
from synth.presentation.plots.harmonics import (
    draw_open_loop,
    draw_sensitivity,
    draw_spectrum,
    draw_waveform,
    steady_states_at_worst,
)
from synth.presentation.plots.lettering import set_literal_text, shortened
from synth.presentation.plots.loops import draw_bode, draw_closed_loop, draw_nyquist, name_plant
from synth.presentation.plots.scenarios import controller_styles, draw_scenario
from synth.presentation.plots.stability import NOT_APPLICABLE, draw_angle
from synth.presentation.text.tables import stage_labels
from synth.results.analysis import AnalysisData
from synth.runtime.threads import one_blas_thread
from synth.simulation.scenarios import ScenarioFindings, by_scenario, worst_plant

# The kind of plot that is drawn instead if the loop has no harmonics.
_WITHOUT_HARMONICS = {"sigma2": "bode", "open_loop": "bode", "sensitivity": "closed_loop"}
_IN_OVERVIEW = ("bode", "nyquist", "closed_loop", "sigma2", "resets")


class PlotKind(NamedTuple):
    """A kind of plot. `draw` takes the analysis and an Axes for each panel.

    Each of the `checks` returns the reason why the plot cannot be drawn, or None.
    """

    draw: Callable[..., None]
    panels: int = 1
    checks: tuple[Callable[[AnalysisData], str | None], ...] = ()


def plot_analysis(analysis: AnalysisData, kind: str, ax: Any = None) -> Any:
    """Draw one of the `KINDS` or a scenario, on `ax` or on new axes, and return them."""
    if kind in _WITHOUT_HARMONICS and _why_unavailable(analysis, KINDS[kind]):
        kind = _WITHOUT_HARMONICS[kind]
    chosen = KINDS.get(kind) or _scenario_by_name(analysis, kind)
    if reason := _why_unavailable(analysis, chosen):
        raise InputError(reason)
    axes = style.panels(ax, chosen.panels)
    with one_blas_thread():
        chosen.draw(analysis, *axes)
    return axes[0] if len(axes) == 1 else tuple(axes)


def available_kinds(analysis: AnalysisData) -> list[str]:
    return [name for name, kind in KINDS.items() if not _why_unavailable(analysis, kind)]


def scenario_kinds(analysis: AnalysisData) -> dict[str, PlotKind]:
    """A plot for each scenario that could be run, by name. It shows the worst plant."""

    def draw(worst: ScenarioFindings, analysis: AnalysisData, *axes: Axes) -> None:
        draw_scenario(worst, axes, stage_labels(analysis.filter, analysis.trigger))
        name_plant(analysis, worst.plant, axes[0])

    ran = [findings for findings in analysis.scenarios if findings.traces]
    return {
        group[0].name: PlotKind(partial(draw, worst_plant(group)), 3) for group in by_scenario(ran)
    }


def overview(analysis: AnalysisData) -> Figure:
    """The main plots and the first scenario, in one figure."""
    kinds = [KINDS[name] for name in _IN_OVERVIEW if not _why_unavailable(analysis, KINDS[name])]
    kinds += list(scenario_kinds(analysis).values())[:1]
    rows = 1 if len(kinds) <= 3 else 2
    columns = -(-len(kinds) // rows)
    figure = Figure(figsize=(4.8 * columns, 4.5 * rows), layout="constrained")
    cells = figure.subfigures(rows, columns, squeeze=False).flat
    for kind, cell in zip(kinds, cells, strict=False):
        with one_blas_thread():
            kind.draw(analysis, *cell.subplots(kind.panels, sharex=True, squeeze=False).flat)
    set_literal_text(figure.suptitle(shortened(analysis.problem.loop.name, 80)))
    return figure


def _scenario_by_name(analysis: AnalysisData, name: str) -> PlotKind:
    """The plot of the scenario with this name. The name "scenario" means the first."""
    listed = [findings.name for findings in analysis.scenarios]
    if name not in (*listed, "scenario"):
        hint = suggest(str(name), [*KINDS, "scenario", *dict.fromkeys(listed)])
        raise InputError(f"Unknown kind of plot '{name}'. {hint}")
    name = name if name in listed else listed[0]
    if kind := scenario_kinds(analysis).get(name):
        return kind
    raise InputError(analysis.scenarios[listed.index(name)].doubts[0])


def _why_unavailable(analysis: AnalysisData, kind: PlotKind) -> str | None:
    """Why this kind cannot be drawn and what to do about it; None if it can be drawn."""
    return next(filter(None, (check(analysis) for check in kind.checks)), None)


def _no_harmonics(analysis: AnalysisData) -> str | None:
    if analysis.problem.loop.reset is None:
        return "This plot needs a reset element, and the loop has none; plot 'bode' or 'nyquist'."
    if analysis.refusal is not None:
        return "This plot needs a stable loop; plot 'bode', 'nyquist' or 'scenario'."
    return None


def _no_sigma2(analysis: AnalysisData) -> str | None:
    """A loop that only its resets stabilise has no formula, but may have a simulated σ₂."""
    return None if analysis.refusal and analysis.frequency_hz.size else _no_harmonics(analysis)


def _no_theta(analysis: AnalysisData) -> str | None:
    applies = any(found.stability_test != "not applicable" for found in analysis.margins)
    return None if applies else NOT_APPLICABLE


def _no_filter(analysis: AnalysisData) -> str | None:
    if analysis.filter is None:
        return "There is no filter to draw; give one to analyze, or plot 'sigma2'."
    return None


def _no_psi(analysis: AnalysisData) -> str | None:
    if analysis.trigger and not analysis.filter:
        return "Ψ is a condition on F, and only the trigger is shaped; plot 'trigger'."
    if np.isnan(analysis.psi).all():
        return "Ψ follows from the bound on σ₂; give a specification with sigma2_max."
    return None


def _no_steady_state(analysis: AnalysisData) -> str | None:
    if steady_states_at_worst(analysis):
        return None
    if analysis.problem.design["harmonics"] == "hosidf":
        return "This plot comes from the simulation; run again with harmonics='both'."
    return "This plot needs a steady state, and none was found; the warnings say why."


def _no_error_curves(analysis: AnalysisData) -> str | None:
    if not analysis.linear_margins:
        return "This plot needs a second controller; give one as linear under [loop]."
    if analysis.refusal is not None:
        return "This plot needs a stable loop; plot 'bode', 'nyquist' or 'scenario'."
    curves = analysis._error_curves
    return f"This plot needs the sampled rig. {curves}" if isinstance(curves, str) else None


def _draw_sigma2(analysis: AnalysisData, axes: Axes) -> None:
    hz = analysis.frequency_hz
    curves, handles = [], []
    unfiltered = analysis.sigma2_unfiltered, analysis.sigma2_simulated_unfiltered
    filtered = analysis.sigma2, analysis.sigma2_simulated
    before, after = stage_labels(analysis.filter, analysis.trigger)
    loops = [(before, style.WITHOUT_FILTER, style.ORANGE, *unfiltered)]
    if analysis.filter or analysis.trigger:
        loops.append((after, style.WITH_FILTER, style.SKY, *filtered))
    for label, line_style, pale_colour, formula, simulated in loops:
        methods = [("formula", formula, line_style)]
        if analysis.steady_states:
            dashed = {"color": pale_colour, "linestyle": (0, (2.5, 1)), "linewidth": 1.5}
            methods = [("formula", formula, dashed), ("simulated", simulated, line_style)]
        elif analysis.refusal:
            methods = [("simulated", simulated, line_style)]
        for method, sigma2, line in methods:
            handles.append(draw_curve(axes, hz, 100 * sigma2, f"{label}, {method}", **line))
            curves.append((hz, sigma2))
    added = draw_bound(axes, analysis.problem.spec, curves)
    # In this order the legend's two columns are the loop without F and the loop with it.
    style.legend(axes, [*handles[:2], *added[:1], *handles[2:], *added[1:]], columns=3)


def _draw_psi(analysis: AnalysisData, axes: Axes) -> None:
    hz = analysis.frequency_hz
    psi, side = style.decibels(analysis.psi), style.decibels(analysis.psi_side)
    psi_line = draw_curve(axes, hz, psi, "Ψ", color=style.BLACK, linewidth=1)
    if analysis.filter is None:
        draw_curve(axes, hz, side, "without F", **style.WITHOUT_FILTER)
    else:
        draw_curve(axes, hz, side, "|F|·max|F⁻¹|", **style.WITH_FILTER)
    # Ψ is unbounded where there are no harmonics, so show only the part near the other curve.
    top = max(side.max(), min(psi.min(), side.max() + 60)) + 20
    axes.set_ylim(min(psi.min(), side.min()) - 4, top)
    shade(axes, np.asarray(psi_line.get_xdata()), np.minimum(psi_line.get_ydata(), top), top)
    style.frequency_axes(axes, "Magnitude (dB)")
    style.span_frequencies(axes, hz)
    style.legend(axes)


def _draw_against_linear(analysis: AnalysisData, upper: Axes, lower: Axes) -> None:
    curves = analysis._error_curves
    assert not isinstance(curves, str)
    labels = stage_labels(analysis.filter, analysis.trigger)
    styles = controller_styles(labels, has_design="design" in curves)
    labelled = {label: (curves[role], line) for role, (label, line) in styles.items()}
    draw_error_curves(labelled, upper, lower)


def _draw_theta(analysis: AnalysisData, axes: Axes) -> None:
    draw_angle([frequency_test(case) for case in analysis._shaped_cases], axes)


KINDS = {
    "bode": PlotKind(draw_bode, 2),
    "nyquist": PlotKind(draw_nyquist),
    "sigma2": PlotKind(_draw_sigma2, 1, (_no_sigma2,)),
    "psi": PlotKind(_draw_psi, 1, (_no_harmonics, _no_psi)),
    "filter": PlotKind(draw_filter, 2, (_no_filter,)),
    "trigger": PlotKind(draw_trigger, 1, (_no_harmonics,)),
    "closed_loop": PlotKind(draw_closed_loop),
    "resets": PlotKind(draw_resets, 2, (_no_harmonics,)),
    "open_loop": PlotKind(draw_open_loop, 1, (_no_harmonics,)),
    "sensitivity": PlotKind(draw_sensitivity, 1, (_no_harmonics,)),
    "waveform": PlotKind(draw_waveform, 1, (_no_harmonics, _no_steady_state)),
    "spectrum": PlotKind(draw_spectrum, 1, (_no_harmonics, _no_steady_state)),
    "against_linear": PlotKind(_draw_against_linear, 2, (_no_error_curves,)),
    "theta": PlotKind(_draw_theta, 1, (_no_theta,)),
}
