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

# In inches. Narrow, so that the lettering is still legible when the figure is as wide as a phone.
_WIDTH, _HEIGHT, _HEIGHT_OF_THREE = 4.4, 3.7, 5.2
_EDGE, _RIGHT, _BOTTOM, _BETWEEN = 0.06, 0.2, 0.5, 0.16
_AXIS_LABEL, _DIGIT, _BESIDE_TICK = 0.38, 0.088, 0.09
_MAJOR_POINTS, _MINOR_POINTS = 3.5, 2
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


class _Ticks(NamedTuple):
    major: list[float]
    minor: list[float]
    labels: dict[float, str]


def as_svg(draw: Callable[[Any], object], panels: int = 1) -> bytes:
    """What `draw` puts on the axes that it is given: the same bytes whatever the user's style."""
    with matplotlib.style.context(["default", {"svg.hashsalt": "synth"}]):
        file = io.BytesIO()
        laid_out(draw, panels).savefig(file, format="svg", metadata=_NO_METADATA)
    return file.getvalue()


def laid_out(draw: Callable[[Any], object], panels: int) -> Figure:
    """The finished figure: so many panels above each other, with one horizontal axis."""
    height = _HEIGHT if panels < 3 else _HEIGHT_OF_THREE
    figure = Figure(figsize=(_WIDTH, height))
    FigureCanvasAgg(figure)
    # A legend takes as many columns as fit the axes, so these start at their usual width.
    figure.subplots_adjust(left=0.16, right=0.96)
    draw(figure.subplots(panels, sharex=True))

    across = _ticks(figure.axes[-1].xaxis)
    up = {axes: _ticks(axes.yaxis) for axes in figure.axes}
    digits = max(len(label) for ticks in up.values() for label in ["", *ticks.labels.values()])
    left = _AXIS_LABEL + _DIGIT * digits
    top = _EDGE + _place_legend(figure.axes[0], left)
    each = (height - top - _BOTTOM + _BETWEEN) / panels
    for row, axes in enumerate(reversed(figure.axes)):
        box = np.array([left, _BOTTOM + row * each, _WIDTH - left - _RIGHT, each - _BETWEEN])
        axes.set_position(tuple(box / [_WIDTH, height, _WIDTH, height]))
        axes.set_title("", y=1)  # or it would measure the axis to find its place
        axes.apply_aspect()
        _draw_axis(axes, axes.xaxis, across._replace(labels={}) if row else across, _BOTTOM)
        _draw_axis(axes, axes.yaxis, up[axes], left)
    return figure


def _place_legend(axes: Axes, left: float) -> float:
    """Move it over the margin if it would run off the right edge. Returns the height it needs."""
    if (legend := axes.get_legend()) is None:
        return 0
    width, height = np.divide(legend.get_window_extent().size, axes.figure.dpi)
    overhang = max(left + width + _EDGE - _WIDTH, 0)
    legend.set_bbox_to_anchor((-overhang / (_WIDTH - left - _RIGHT), 1))
    return float(height + _EDGE)


def _ticks(axis: Axis) -> _Ticks:
    scale = axis.get_transform().transform
    low, high = scale(np.sort(axis.get_view_interval()))
    major, minor = (
        [one for one in places if abs(2 * scale([one])[0] - low - high) <= (high - low) * 1.000001]
        for places in (axis.get_majorticklocs(), axis.get_minorticklocs())
    )
    formatter: Formatter = axis.get_major_formatter()
    formatter.set_locs(major)
    if formatter.get_offset():  # it would stand where the legend is
        formatter = StrMethodFormatter("{x:g}")
    labels = [*formatter.format_ticks(major), *axis.get_minor_formatter().format_ticks(minor)]
    written = {place: text for place, text in zip(major + minor, labels, strict=True) if text}
    return _Ticks(major, minor, written)


def _draw_axis(axes: Axes, axis: Axis, ticks: _Ticks, margin: float) -> None:
    """In place of Matplotlib's own: grid, ticks, their labels, and its name at the `margin`."""
    axis.set_visible(False)
    horizontal = axis is axes.xaxis
    transform = axes.get_xaxis_transform() if horizontal else axes.get_yaxis_transform()
    inch = axes.figure.dpi / (axes.bbox.height if horizontal else axes.bbox.width)

    def xy(along: Any, out: Any) -> tuple[Any, Any]:
        return (along, out) if horizontal else (out, along)

    grid = xy(np.repeat(ticks.major, 3), np.tile([0, 1, np.nan], len(ticks.major)))
    axes.add_artist(Line2D(*grid, transform=transform, zorder=0.5, **style.GRID))
    for places, size in ((ticks.major, _MAJOR_POINTS), (ticks.minor, _MINOR_POINTS)):
        if places:
            marks = Line2D(*xy(places, np.zeros(len(places))), linestyle="", color=style.BLACK)
            marks.set(marker=TICKDOWN if horizontal else TICKLEFT, markersize=size)
            axes.add_artist(marks).set(markeredgewidth=0.7, transform=transform, clip_on=False)
    aligned: dict[str, Any] = {"ha": "center", "va": "top"}
    if not horizontal:
        aligned = {"ha": "right", "va": "center_baseline"}
    for place, text in ticks.labels.items():
        axes.text(*xy(place, -_BESIDE_TICK * inch), text, transform=transform, **aligned)
    name = axis.label
    name.set(position=xy(0.5, (_EDGE - margin) * inch), transform=axes.transAxes, clip_on=False)
    name.set_verticalalignment("bottom" if horizontal else "top")
    axes.add_artist(name)
