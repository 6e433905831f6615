"""A scenario in time: the error with its band, |e| on a log scale, and the actuator."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from synth.arrays import Floats
from synth.loop.scenario import Scenario
from synth.presentation.plots import style
from synth.presentation.plots.lettering import shortened
from synth.simulation.figures import Trace, settling_time
from synth.simulation.scenarios import Controller, ScenarioFindings
from synth.simulation.signals import rest_time

Look = Mapping[str, Any]

# The time axis goes this much beyond the last settling time.
_BEYOND = 1.4
_LONGEST_NAME = 30
# The log axis ends this far below the band or the peak, and no axis follows a runaway further.
_BELOW_BAND, _BELOW_PEAK, _ABOVE_THE_REST = 0.03, 1e-3, 3


def draw_scenario(
    findings: ScenarioFindings,
    axes: Sequence[Axes],
    labels: tuple[str, str] = ("without F", "with F"),
) -> None:
    """The three controllers on three axes. `labels` are for the loop as given and the design."""
    looks: dict[Controller, tuple[str, Look]] = {
        "given": (labels[0], style.WITHOUT_FILTER),
        "linear": ("linear", style.LINEAR),
        "design": (labels[1], style.WITH_FILTER),
    }
    traces = findings.traces
    if traces.get("design") is traces.get("given"):
        del looks["design"]
        looks["given"] = "as given", style.WITH_FILTER
    curves = {label: (traces[one], look) for one, (label, look) in looks.items() if one in traces}
    draw_traces(findings.scenario, curves, axes)


def draw_traces(
    scenario: Scenario, curves: Mapping[str, tuple[Trace, Look]], axes: Sequence[Axes]
) -> None:
    """Each labelled trace in its look: e, its distance from the final value, and the actuator."""
    error, tail, effort = axes
    traces = [trace for trace, _ in curves.values()]
    start, end = _time_span(scenario, traces)
    per_second, unit = (1, "s") if end >= 2 else (1e3, "ms") if end >= 2e-3 else (1e6, "µs")
    handles: list[Artist] = []
    for label, (trace, look) in curves.items():
        shown = trace[: int(trace.time.searchsorted(end)) + 1]
        time = per_second * shown.time
        named = f"{label}: {trace.finding}" if trace.finding else label
        handles += error.plot(time, shown.error, label=named, **look)
        tail.plot(time, abs(shown.deviation), **look)
        if shown.actuator is not None:
            effort.plot(time, shown.actuator, **look)

    sound = [trace for trace in traces if not trace.finding] or traces
    peak = max((float(abs(trace.deviation).max()) for trace in sound), default=0) or 1
    floor = _BELOW_BAND * min(scenario.within, peak) if scenario.within else _BELOW_PEAK * peak
    style.logarithmic_y(tail, floor, 2 * max(peak, scenario.within or 0))
    if len(sound) < len(traces):
        _keep_in_sight(error, [trace.error for trace in sound])
        _keep_in_sight(effort, [trace.actuator for trace in sound if trace.actuator is not None])
    if band := scenario.within:
        shade: dict[str, Any] = {"color": style.GREEN, "alpha": 0.25, "linewidth": 0.8}
        for final in {trace.final_error for trace in sound}:
            error.axhspan(final - band, final + band, **shade)
        handles.append(tail.axhspan(floor, band, label=f"within {band:.3g}", **shade))

    offset = any(trace.final_error for trace in traces)
    style.label_axes(error, "", "Error e")
    style.label_axes(tail, "", "|e − final value|" if offset else "|e|")
    style.label_axes(
        effort, f"Time ({unit}), {shortened(scenario.name, _LONGEST_NAME)}", "Actuator"
    )
    for panel in axes:
        panel.set_xlim(per_second * start, per_second * end)
    style.legend(error, handles)


def _time_span(scenario: Scenario, traces: Sequence[Trace]) -> tuple[float, float]:
    """Until a while after all have settled; a steady state as it was given."""
    sound = [trace for trace in traces if not trace.finding] or traces
    if not sound:
        return 0, 1
    longest = max(float(trace.time[-1]) for trace in sound) or 1
    if not scenario.settles:
        return max(0.0, min(float(trace.time[0]) for trace in sound)), longest
    times = [rest_time(scenario), *(settling_time(scenario, trace) for trace in sound)]
    return 0, min(_BEYOND * max(times), longest) or longest


def _keep_in_sight(axes: Axes, curves: Sequence[Floats]) -> None:
    if curves and (reach := _ABOVE_THE_REST * max(float(abs(one).max()) for one in curves)):
        low, high = np.clip(axes.get_ylim(), -reach, reach)
        axes.set_ylim(low, high)
