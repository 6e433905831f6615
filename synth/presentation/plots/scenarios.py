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
from synth.simulation.figures import Role, Trace, settling_time
from synth.simulation.scenarios import ScenarioFindings
from synth.simulation.signals import rest_time

LineStyle = Mapping[str, Any]

# The time axis ends at this multiple of the longest settling time.
_TIME_AXIS_FACTOR = 1.4
_LONGEST_NAME = 30
# The log axis starts at this fraction of the band or, without a band, of the peak.
_BELOW_BAND, _BELOW_PEAK = 0.03, 1e-3
# If a run fails, the linear axes end at this multiple of the other runs' peak.
_ABOVE_VALID = 3


def draw_scenario(
    findings: ScenarioFindings,
    axes: Sequence[Axes],
    labels: tuple[str, str] = ("without F", "with F"),
) -> None:
    """Draw each controller's run on three axes. `labels` name the loop as given and the design."""
    traces = findings.traces
    styles = controller_styles(labels, has_design=traces.get("design") is not traces.get("given"))
    curves = {label: (traces[key], line) for key, (label, line) in styles.items() if key in traces}
    draw_traces(findings.scenario, curves, axes)


def controller_styles(
    labels: tuple[str, str], *, has_design: bool
) -> dict[Role, tuple[str, LineStyle]]:
    """The label and the line of each controller. `labels` name the loop as given and the design."""
    if not has_design:
        return {"given": ("as given", style.WITH_FILTER), "linear": ("linear", style.LINEAR)}
    return {
        "given": (labels[0], style.WITHOUT_FILTER),
        "linear": ("linear", style.LINEAR),
        "design": (labels[1], style.WITH_FILTER),
    }


def draw_traces(
    scenario: Scenario, curves: Mapping[str, tuple[Trace, LineStyle]], axes: Sequence[Axes]
) -> None:
    """Draw e, its distance from the final value, and the actuator signal of each trace."""
    error, deviation, actuator = axes
    traces = [trace for trace, _ in curves.values()]
    valid = [trace for trace in traces if not trace.finding] or traces
    start, end = _time_span(scenario, valid)
    per_second, unit = (1, "s") if end >= 2 else (1e3, "ms") if end >= 2e-3 else (1e6, "µs")
    handles: list[Artist] = []
    for label, (trace, line_style) in curves.items():
        shown = trace[: int(trace.time.searchsorted(end)) + 1]
        time = per_second * shown.time
        legend_label = f"{label}: {trace.finding}" if trace.finding else label
        handles += error.plot(time, shown.error, label=legend_label, **line_style)
        deviation.plot(time, abs(shown.deviation), **line_style)
        if shown.actuator is not None:
            actuator.plot(time, shown.actuator, **line_style)

    peak = max((float(abs(trace.deviation).max()) for trace in valid), default=0) or 1
    floor = _BELOW_BAND * min(scenario.within, peak) if scenario.within else _BELOW_PEAK * peak
    style.logarithmic_y(deviation, floor, 2 * max(peak, scenario.within or 0))
    if len(valid) < len(traces):
        _limit_y_range(error, [trace.error for trace in valid])
        _limit_y_range(actuator, [trace.actuator for trace in valid if trace.actuator is not None])
    if band := scenario.within:
        shade: dict[str, Any] = {"color": style.GREEN, "alpha": 0.25, "linewidth": 0.8}
        for final in {trace.final_error for trace in valid}:
            error.axhspan(final - band, final + band, **shade)
        handles.append(deviation.axhspan(floor, band, label=f"within {band:.3g}", **shade))

    offset = any(trace.final_error for trace in traces)
    style.label_axes(error, "", "Error e")
    style.label_axes(deviation, "", "|e − final value|" if offset else "|e|")
    style.label_axes(
        actuator, f"Time ({unit}), {shortened(scenario.name, _LONGEST_NAME)}", "Actuator"
    )
    for panel in axes:
        panel.set_xlim(per_second * start, per_second * end)
    error.yaxis.set_major_formatter("{x:g}")  # a common factor would stand where the legend is
    style.legend(error, handles)


def _time_span(scenario: Scenario, valid: Sequence[Trace]) -> tuple[float, float]:
    """The range of the time axis: until after all traces settle, or all of a steady state."""
    if not valid:
        return 0, 1
    longest = max(float(trace.time[-1]) for trace in valid) or 1
    if not scenario.settles:
        return max(0.0, min(float(trace.time[0]) for trace in valid)), longest
    times = [rest_time(scenario), *(settling_time(scenario, trace) for trace in valid)]
    return 0, min(_TIME_AXIS_FACTOR * max(times), longest) or longest


def _limit_y_range(axes: Axes, curves: Sequence[Floats]) -> None:
    """Cut the vertical axis so that a failed run does not hide these `curves`."""
    if curves and (limit := _ABOVE_VALID * max(float(abs(curve).max()) for curve in curves)):
        low, high = np.clip(axes.get_ylim(), -limit, limit)
        axes.set_ylim(low, high)
