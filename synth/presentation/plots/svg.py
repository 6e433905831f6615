"""Figures as SVG for a web page, made without pyplot or a display.

A page has ten or more, and Matplotlib spends three quarters of its time on layout and on ticks,
each of which is five artists. So the layout is worked out here from the legend and the tick labels,
and each axis is drawn as a few lines and its labels, at the places that Matplotlib chose.
"""

import io
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN, TICKLEFT
from matplotlib.ticker import Formatter, StrMethodFormatter

from synth.presentation.plots import style

# In inches. Narrow, so that the text is still legible when the figure is as wide as a phone.
_WIDTH, _HEIGHT, _HEIGHT_THREE_PANELS = 4.4, 3.7, 5.2
_EDGE, _RIGHT, _BOTTOM, _PANEL_GAP = 0.06, 0.2, 0.5, 0.16
_AXIS_LABEL, _DIGIT, _TICK_LABEL_GAP = 0.38, 0.088, 0.09
_MAJOR_POINTS, _MINOR_POINTS = 3.5, 2
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


class _Ticks(NamedTuple):
    major: list[float]
    minor: list[float]
    labels: dict[float, str]


def as_svg(draw: Callable[[Any], object], panels: int = 1) -> bytes:
    """The SVG of what `draw` plots on new axes. The user's Matplotlib style has no effect."""
    with matplotlib.style.context(["default", {"svg.hashsalt": "synth"}]):
        file = io.BytesIO()
        build_figure(draw, panels).savefig(file, format="svg", metadata=_NO_METADATA)
    return file.getvalue()


def build_figure(draw: Callable[[Any], object], panels: int) -> Figure:
    """The finished figure: `panels` axes above each other, sharing one horizontal axis."""
    height = _HEIGHT if panels < 3 else _HEIGHT_THREE_PANELS
    figure = Figure(figsize=(_WIDTH, height))
    FigureCanvasAgg(figure)
    # A legend takes as many columns as fit the axes, so these start at their usual width.
    figure.subplots_adjust(left=0.16, right=0.96)
    draw(figure.subplots(panels, sharex=True))

    x_ticks = _ticks(figure.axes[-1].xaxis)
    y_ticks = {axes: _ticks(axes.yaxis) for axes in figure.axes}
    digits = max(len(label) for ticks in y_ticks.values() for label in ["", *ticks.labels.values()])
    left = _AXIS_LABEL + _DIGIT * digits
    top = _EDGE + _place_legend(figure.axes[0], left)
    row_height = (height - top - _BOTTOM + _PANEL_GAP) / panels
    for row, axes in enumerate(reversed(figure.axes)):
        box = np.array(
            [left, _BOTTOM + row * row_height, _WIDTH - left - _RIGHT, row_height - _PANEL_GAP]
        )
        axes.set_position(tuple(box / [_WIDTH, height, _WIDTH, height]))
        axes.set_title("", y=1)  # or it would measure the axis to find its place
        axes.apply_aspect()
        _draw_axis(axes, axes.xaxis, x_ticks._replace(labels={}) if row else x_ticks, _BOTTOM)
        _draw_axis(axes, axes.yaxis, y_ticks[axes], left)
    return figure


def _place_legend(axes: Axes, left: float) -> float:
    """Move the legend left if it would pass the right edge, and return the height it needs."""
    if (legend := axes.get_legend()) is None:
        return 0
    width, height = np.divide(legend.get_window_extent().size, axes.figure.dpi)
    overhang = max(left + width + _EDGE - _WIDTH, 0)
    legend.set_bbox_to_anchor((-overhang / (_WIDTH - left - _RIGHT), 1))
    return float(height + _EDGE)


def _ticks(axis: Axis) -> _Ticks:
    """The visible ticks that Matplotlib chose for `axis`, with their labels."""
    scale = axis.get_transform().transform
    low, high = scale(np.sort(axis.get_view_interval()))
    major, minor = (
        [x for x in values if abs(2 * scale([x])[0] - low - high) <= (high - low) * 1.000001]
        for values in (axis.get_majorticklocs(), axis.get_minorticklocs())
    )
    formatter: Formatter = axis.get_major_formatter()
    formatter.set_locs(major)
    if formatter.get_offset():  # an offset would overlap the legend
        formatter = StrMethodFormatter("{x:g}")
    labels = [*formatter.format_ticks(major), *axis.get_minor_formatter().format_ticks(minor)]
    labelled = {x: text for x, text in zip(major + minor, labels, strict=True) if text}
    return _Ticks(major, minor, labelled)


def _draw_axis(axes: Axes, axis: Axis, ticks: _Ticks, margin: float) -> None:
    """Replace Matplotlib's axis by a grid, ticks, tick labels, and its label at the `margin`."""
    axis.set_visible(False)
    horizontal = axis is axes.xaxis
    transform = axes.get_xaxis_transform() if horizontal else axes.get_yaxis_transform()
    inch = axes.figure.dpi / (axes.bbox.height if horizontal else axes.bbox.width)

    def xy(along: Any, across: Any) -> tuple[Any, Any]:
        return (along, across) if horizontal else (across, along)

    grid = xy(np.repeat(ticks.major, 3), np.tile([0, 1, np.nan], len(ticks.major)))
    axes.add_artist(Line2D(*grid, transform=transform, zorder=0.5, **style.GRID))
    for values, size in ((ticks.major, _MAJOR_POINTS), (ticks.minor, _MINOR_POINTS)):
        if values:
            marks = Line2D(*xy(values, np.zeros(len(values))), linestyle="", color=style.BLACK)
            marks.set(marker=TICKDOWN if horizontal else TICKLEFT, markersize=size)
            axes.add_artist(marks).set(markeredgewidth=0.7, transform=transform, clip_on=False)
    aligned: dict[str, Any] = {"ha": "center", "va": "top"}
    if not horizontal:
        aligned = {"ha": "right", "va": "center_baseline"}
    for value, text in ticks.labels.items():
        axes.text(*xy(value, -_TICK_LABEL_GAP * inch), text, transform=transform, **aligned)
    label = axis.label
    label.set(position=xy(0.5, (_EDGE - margin) * inch), transform=axes.transAxes, clip_on=False)
    label.set_verticalalignment("bottom" if horizontal else "top")
    axes.add_artist(label)
