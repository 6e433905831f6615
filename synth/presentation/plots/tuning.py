"""The three controllers of a tuning in one plot: their error, open loops and scenarios."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from synth.linear.measured import Measured
from synth.loop.loop import cases
from synth.loop.problem import Problem
from synth.loop.stability import without_resets
from synth.presentation.plots import style
from synth.presentation.plots.errors import draw_error_curves
from synth.presentation.plots.loops import LoopCurve, draw_nyquist_curves, draw_open_loops
from synth.presentation.plots.scenarios import draw_traces
from synth.results.tuning import TuningData
from synth.simulation.scenarios import worst_plant

_LINES = {"given": style.LINEAR, "linear": style.WITHOUT_FILTER, "reset": style.WITH_FILTER}
_PAST_LAST_MODE = 2  # times its frequency

Plot = tuple[Callable[[Any], None], int]
"""A function that draws on axes, and how many it needs. One is given alone, not in a list."""


def tuning_plots(tuning: TuningData) -> dict[str, Plot]:
    """The plots by kind: "errors", "bode", "nyquist", and the name of each scenario."""
    plots: dict[str, Plot] = {"errors": (partial(_draw_errors, tuning), 2)}
    names = [scenario.name for scenario in tuning.problem.spec.scenarios]
    for kind, draw, panels in (("bode", _draw_bode, 2), ("nyquist", _draw_nyquist, 1)):
        plots[f"{kind} plot" if kind in names else kind] = partial(draw, tuning), panels
    for name in names:
        kind = f"{name} in time" if name in plots else name
        plots[kind] = partial(_draw_scenario, tuning, name), 3
    return plots


def _draw_bode(tuning: TuningData, axes: Sequence[Axes]) -> None:
    draw_open_loops(_open_loops(tuning), _band_with_modes(tuning.problem), *axes)


def _draw_nyquist(tuning: TuningData, axes: Axes) -> None:
    draw_nyquist_curves(_open_loops(tuning), axes)


def _open_loops(tuning: TuningData) -> list[LoopCurve]:
    """Those of the verified controllers, with the first plant. F does not change them."""
    curves = []
    for name, result in ((each.name, each.result) for each in tuning.controllers if each.result):
        case, margins = cases(result.problem.loop)[0], result.margins[0]
        curves.append(LoopCurve(name, case, case.open_loop, margins, _LINES[name]))
        if case.resets and (base := margins.without_resets):
            line = style.WITHOUT_RESETS
            curves.append(LoopCurve("without resets", case, without_resets(case), base, line))
    return curves


def _band_with_modes(problem: Problem) -> tuple[float, float]:
    """The band of the bound, widened to the end of a measurement or past a model's last mode."""
    (low, high), plant = problem.spec.band, problem.loop.plants[0]
    if isinstance(plant, Measured):
        first, last = plant.frequency_hz[[0, -1]].tolist()
        return max(low, first), last
    modes_hz = abs(plant.roots[plant.roots.imag != 0]) / (2 * np.pi)
    return low, float((_PAST_LAST_MODE * modes_hz).max(initial=high))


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
