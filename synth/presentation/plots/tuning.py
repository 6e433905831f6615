"""The three controllers of a tuning in one plot: their true error, and each scenario."""

from collections.abc import Callable, Sequence
from functools import partial

from matplotlib.axes import Axes

from synth.presentation.plots import style
from synth.presentation.plots.errors import draw_error_curves
from synth.presentation.plots.scenarios import draw_traces
from synth.results.tuning import TuningData
from synth.simulation.scenarios import worst_plant

_LINES = {"given": style.LINEAR, "linear": style.WITHOUT_FILTER, "reset": style.WITH_FILTER}

Plot = tuple[Callable[[Sequence[Axes]], None], int]
"""A function that draws on axes, and how many it needs."""


def tuning_plots(tuning: TuningData) -> dict[str, Plot]:
    """The plots by kind: "errors", and the name of each scenario."""
    plots: dict[str, Plot] = {"errors": (partial(_draw_errors, tuning), 2)}
    for scenario in tuning.problem.spec.scenarios:
        kind = f"{scenario.name} in time" if scenario.name in plots else scenario.name
        plots[kind] = partial(_draw_scenario, tuning, scenario.name), 3
    return plots


def _draw_errors(tuning: TuningData, axes: Sequence[Axes]) -> None:
    curves = {name: (curve, _LINES[name]) for name, curve in tuning._error_curves.items()}
    draw_error_curves(curves, *axes)


def _draw_scenario(tuning: TuningData, name: str, axes: Sequence[Axes]) -> None:
    """Each controller on the plant where it is worst."""
    curves = {}
    for controller in tuning.controllers:
        if controller.result:
            worst = worst_plant([run for run in controller.result.scenarios if run.name == name])
            if trace := worst.traces.get("design"):
                curves[controller.name] = trace, _LINES[controller.name]
    draw_traces(worst.scenario, curves, axes)
