"""The waveforms and the cumulative spectrum of a test run."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from synth.errors import InputError, suggest
from synth.presentation.plots import style
from synth.presentation.plots.scenarios import draw_traces
from synth.results.trial import TrialData
from synth.simulation.controller_runs import for_plots
from synth.simulation.figures import Run
from synth.simulation.rig.sines import SineResponse

_PERIODS_SHOWN = 3
_SCENARIO_KINDS = ("error", "tail", "actuator")
_LINE_STYLES: dict[str, dict[str, Any]] = {
    "linear": style.LINEAR,
    "without F": style.WITHOUT_FILTER | {"zorder": 2.1},
}


def plot_trial(trial: TrialData, kind: str, ax: Axes | None) -> Axes:
    kinds = _SCENARIO_KINDS if trial.scenario else tuple(_KINDS)
    if kind not in kinds:
        raise InputError(f"Unknown plot '{kind}'. {suggest(str(kind), kinds)}")
    [axes] = style.panels(ax, 1)
    if not trial.scenario:
        _KINDS[kind](trial, axes)
        style.legend(axes)
        return axes
    panels = [axes if name == kind else Figure().subplots() for name in kinds]
    _draw_scenario(trial, panels)
    style.label_axes(axes, panels[-1].get_xlabel(), axes.get_ylabel())
    style.legend(axes, panels[0].lines)
    return axes


def overview(trial: TrialData) -> Figure:
    """A figure with every kind of plot, one above the other."""
    figure = Figure(figsize=(7, 8), layout="constrained")
    panels = list(figure.subplots(3))
    if trial.scenario:
        _draw_scenario(trial, panels)
    else:
        for draw, axes in zip(_KINDS.values(), panels, strict=True):
            draw(trial, axes)
        style.legend(panels[0])
    figure.align_ylabels()
    return figure


def _draw_scenario(trial: TrialData, panels: list[Axes]) -> None:
    assert trial.scenario
    curves = {
        label: (for_plots(trial.scenario, run.trace), _LINE_STYLES.get(label, style.WITH_FILTER))
        for label, run in trial.runs.items()
        if isinstance(run, Run)
    }
    draw_traces(trial.scenario, curves, panels)


def _curves(trial: TrialData) -> Iterator[tuple[SineResponse, dict[str, Any]]]:
    for label, run in trial.runs.items():
        assert isinstance(run, SineResponse)
        kwargs = _LINE_STYLES.get(label, style.WITH_FILTER)
        suffix = " (diverges)" if run.finding == "diverges" else ""
        yield run, kwargs | {"label": label + suffix}


def _draw_waveform(trial: TrialData, axes: Axes, signal: str, name: str, drawstyle: str) -> None:
    assert trial.frequency
    end = min(_PERIODS_SHOWN, trial.periods or 0) / trial.frequency
    for run, kwargs in _curves(trial):
        shown = run.time <= end
        axes.plot(1e3 * run.time[shown], getattr(run, signal)[shown], drawstyle=drawstyle, **kwargs)
    axes.set_xlim(0, 1e3 * end)
    style.label_axes(axes, "Time (ms)", name)


def _draw_spectrum(trial: TrialData, axes: Axes) -> None:
    for run, kwargs in _curves(trial):
        axes.plot(run.spectrum_hz[1:], run.cumulative_power[1:], drawstyle="steps-post", **kwargs)
    assert trial.frequency
    axes.set_xlim(trial.frequency / 2, min(trial.sample_rate / 2, 1000 * trial.frequency))
    axes.set_ylim(bottom=0)
    style.frequency_axes(axes, "Cumulative error power")


_KINDS: dict[str, Callable[[TrialData, Axes], None]] = {
    "error": partial(_draw_waveform, signal="error", name="Error", drawstyle="default"),
    "actuator": partial(
        _draw_waveform, signal="actuator", name="Actuator input", drawstyle="steps-post"
    ),
    "spectrum": _draw_spectrum,
}
