"""The waveforms and the cumulative spectrum of a test run."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from synth.errors import InputError, suggest
from synth.machine.runs import Run
from synth.plots import style

if TYPE_CHECKING:
    from synth import Trial

_PERIODS_SHOWN = 3
_LOOKS: dict[str, dict[str, Any]] = {
    "linear": {"color": style.GREY, "linestyle": "--", "linewidth": 1.0},
    "without F": style.WITHOUT_FILTER | {"zorder": 2.1},
}


def plot_trial(trial: Trial, kind: str, ax: Axes | None) -> Axes:
    if kind not in _KINDS:
        raise InputError(f"Unknown plot '{kind}'. {suggest(str(kind), _KINDS)}")
    axes = style.one_axes(ax)
    _KINDS[kind](trial, axes)
    style.legend(axes)
    return axes


def overview(trial: Trial) -> Figure:
    """Every kind of plot, one above the other."""
    figure = Figure(figsize=(7, 8), layout="constrained")
    for draw, axes in zip(_KINDS.values(), figure.subplots(len(_KINDS)), strict=True):
        draw(trial, axes)
    figure.align_ylabels()
    style.legend(figure.axes[0])
    return figure


def _curves(trial: Trial) -> Iterator[tuple[Run, dict[str, Any]]]:
    for label, run in trial.runs.items():
        look = _LOOKS.get(label, style.WITH_FILTER)
        yield run, look | {"label": label + " (diverges)" * (run.finding == "diverges")}


def _waveform(trial: Trial, axes: Axes, signal: str, name: str, drawstyle: str) -> None:
    end = min(_PERIODS_SHOWN, trial.periods) / trial.frequency
    for run, look in _curves(trial):
        shown = run.time <= end
        axes.plot(1e3 * run.time[shown], getattr(run, signal)[shown], drawstyle=drawstyle, **look)
    axes.set_xlim(0, 1e3 * end)
    style.label_axes(axes, "Time (ms)", name)


def _error(trial: Trial, axes: Axes) -> None:
    _waveform(trial, axes, "error", "Error", "default")


def _actuator(trial: Trial, axes: Axes) -> None:
    _waveform(trial, axes, "actuator", "Actuator input", "steps-post")


def _spectrum(trial: Trial, axes: Axes) -> None:
    for run, look in _curves(trial):
        axes.plot(run.spectrum_hz[1:], run.cumulative_power[1:], drawstyle="steps-post", **look)
    axes.set_xlim(trial.frequency / 2, min(trial.sample_rate / 2, 1000 * trial.frequency))
    axes.set_ylim(bottom=0)
    style.frequency_axes(axes, "Cumulative error power")


_KINDS: dict[str, Callable[[Trial, Axes], None]] = {
    "error": _error,
    "actuator": _actuator,
    "spectrum": _spectrum,
}
