"""The three controllers of a tuning in one plot: their goal, error, open loops and scenarios."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from synth.linear.measured import Measured
from synth.loop.goal import TuningGoal
from synth.loop.loop import cases
from synth.loop.problem import Problem
from synth.loop.stability import without_resets
from synth.presentation.plots import style
from synth.presentation.plots.errors import draw_error_curves
from synth.presentation.plots.lettering import shortened
from synth.presentation.plots.loops import LoopCurve, draw_nyquist_curves, draw_open_loops
from synth.presentation.plots.scenarios import draw_traces
from synth.presentation.text.tunings import status_word
from synth.results.tuning import TuningData
from synth.simulation.figures import FIGURE_NAMES, scenario_figure
from synth.simulation.scenarios import worst_plant

_LINES = {"given": style.LINEAR, "linear": style.WITHOUT_FILTER, "reset": style.WITH_FILTER}
_PAST_LAST_MODE = 2  # times its frequency
_LONGEST_NAME = 20

Plot = tuple[Callable[[Any], None], int]
"""A function that draws on axes, and how many it needs. One is given alone, not in a list."""


def controller_plots(tuning: TuningData) -> dict[str, Plot]:
    return {
        "errors": (partial(_draw_errors, tuning), 2),
        "goal": (partial(_draw_goal, tuning), 1),
        "bode": (partial(_draw_bode, tuning), 2),
        "nyquist": (partial(_draw_nyquist, tuning), 1),
    }


def scenario_plots(tuning: TuningData) -> dict[str, Plot]:
    names = [scenario.name for scenario in tuning.problem.spec.scenarios]
    return {name: (partial(_draw_scenario, tuning, name), 3) for name in names}


def tuning_plots(tuning: TuningData) -> dict[str, Plot]:
    """All plots by kind. A scenario keeps its name, unless that is "errors"."""
    of_scenarios = scenario_plots(tuning)
    plots = {
        f"{kind} plot" if kind in of_scenarios and kind != "errors" else kind: plot
        for kind, plot in controller_plots(tuning).items()
    }
    return plots | {
        f"{name} in time" if name in plots else name: plot for name, plot in of_scenarios.items()
    }


def _draw_goal(tuning: TuningData, axes: Axes) -> None:
    """A bar for the goal of each controller, and a line at the limit for linear controllers."""
    goal = TuningGoal.of(tuning.goal, tuning.problem.spec.scenarios)
    values = {each: each.goal for each in tuning.controllers if each.goal is not None}
    per_cent = 100 / next((value for value in values.values() if 0 < value < np.inf), 1.0)
    for row, (controller, value) in enumerate(values.items()):
        length = per_cent * value if value < np.inf else 0
        colour = _LINES[controller.name]["color"]
        axes.barh(row, length, 0.45, color=colour, alpha=1 if controller.met else 0.35, zorder=2)
        status = "" if controller.met else f", {status_word(controller)}"
        text = scenario_figure(goal.figure, value) + status
        axes.text(1, row - 0.27, text, va="bottom", size="small")
    if limit := tuning.linear_limit:
        label = f"limit for linear controllers: {scenario_figure(goal.figure, limit)}"
        axes.axvspan(0, per_cent * limit, color=style.GREY, alpha=0.14, linewidth=0)
        axes.axvline(per_cent * limit, color=style.BLACK, linewidth=1, label=label, zorder=3)
        style.legend(axes)
    axes.set_yticks(range(len(values)), [controller.name for controller in values])
    axes.set(xlim=(0, None), ylim=(len(values) - 0.5, -0.65))
    scenario = shortened(goal.scenario, _LONGEST_NAME)
    style.label_axes(axes, f"{FIGURE_NAMES[goal.figure]} in '{scenario}' (% of given)", "")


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
