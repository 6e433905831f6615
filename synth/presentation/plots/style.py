"""The style that all figures share. It is set on each artist, never on Matplotlib's defaults."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from synth.errors import InputError
from synth.files.writing import write_bytes
from synth.presentation.plots.lettering import set_literal_text

# Okabe and Ito's palette, which stays distinct under each common kind of colour blindness.
BLUE, VERMILION, GREEN, PURPLE = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
ORANGE, SKY, BLACK, GREY = "#e69f00", "#56b4e9", "#000000", "#6e6e6e"

_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, GREY)
_DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (6, 1, 1, 1, 1, 1)))
_LEGEND: dict[str, Any] = {
    "loc": "lower left",
    "bbox_to_anchor": (0, 1),
    "frameon": False,
    "fontsize": "small",
    "borderaxespad": 0.2,
    "borderpad": 0.2,
    "columnspacing": 1.2,
    "handlelength": 2.4,
    "handletextpad": 0.5,
    "labelspacing": 0.3,
}
_FILE_TYPES = (".png", ".pdf", ".svg")

FREQUENCY = "Frequency (Hz)"
GRID: dict[str, Any] = {"color": GREY, "alpha": 0.25, "linewidth": 0.6}
WITHOUT_FILTER: dict[str, Any] = {"color": VERMILION, "linewidth": 1.0}
WITH_FILTER: dict[str, Any] = {"color": BLUE, "linewidth": 1.8}
WITHOUT_RESETS: dict[str, Any] = {"color": GREEN, "linestyle": "-.", "linewidth": 1.2}
LINEAR: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 1.0}


def line_style(index: int) -> dict[str, Any]:
    """Colour and dashes of the `index`-th curve, which differ in greyscale print too."""
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def panels(ax: Axes | Sequence[Axes] | None, count: int) -> list[Axes]:
    """The user's axes, or `count` axes above each other in a new pyplot figure."""
    given = _new_axes(count) if ax is None else np.ravel(np.array(ax, object)).tolist()
    if len(given) == count and all(isinstance(axes, Axes) for axes in given):
        return given
    if count == 1:
        raise InputError("This figure has one panel; give one Matplotlib Axes as ax.")
    raise InputError(f"This figure has {count} panels; give as many Axes, from subplots({count}).")


def _new_axes(rows: int) -> list[Axes]:
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(6.4, 3.2 + 0.8 * rows), layout="constrained")
    return list(figure.subplots(rows, sharex=True, squeeze=False).flat)


def label_axes(axes: Axes, x: str, y: str) -> None:
    """Label both axes, and draw a light grid under the curves."""
    set_literal_text(axes.set_xlabel(x))
    set_literal_text(axes.set_ylabel(y))
    axes.set_axisbelow(True)
    axes.grid(**GRID)


def frequency_axes(axes: Axes, y: str, x: str = FREQUENCY) -> None:
    """Label `axes`, with a logarithmic axis in Hz that ends where the data end."""
    axes.set_xscale("log")
    axes.set_xmargin(0)
    plain_numbers(axes.xaxis)
    label_axes(axes, x, y)


def bode_axes(magnitude: Axes, phase: Axes) -> None:
    frequency_axes(magnitude, "Magnitude (dB)", x="")
    frequency_axes(phase, "Phase (deg)")
    magnitude.locator_params(axis="y", steps=[1, 2, 4, 5, 10], nbins=6)
    degrees(phase)


def degrees(axes: Axes) -> None:
    """Put the vertical axis's ticks at multiples of 15°, 45°, 90° and the like."""
    axes.locator_params(axis="y", steps=[1, 1.5, 3, 4.5, 9, 10], nbins=6)


def span_frequencies(axes: Axes, hz: np.ndarray) -> None:
    """Show just these frequencies, or an octave to either side if there is only one."""
    factor = 2 if hz.min() == hz.max() else 1
    axes.set_xlim(hz.min() / factor, hz.max() * factor)


def logarithmic_y(axes: Axes, low: float, high: float) -> None:
    # The limits come first, or Matplotlib warns about curves without a positive value.
    axes.set_ylim(low, high)
    axes.set_yscale("log")
    plain_numbers(axes.yaxis)


def plain_numbers(axis: Axis) -> None:
    """Write 0.1, 1, 10 along a logarithmic axis, and not powers of ten."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(_PlainLogFormatter(minor_thresholds=(1, 0.4)))


class _PlainLogFormatter(LogFormatter):
    """Plain numbers for the minor ticks that Matplotlib labels, as it does on a short axis."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def legend(axes: Axes, handles: Sequence[Artist] | None = None, columns: int = 4) -> None:
    """Draw a legend above the axes, where it hides no curve, in as many of the `columns` as fit.

    Labels are shown exactly as written. Pass the `handles` if a label is the user's, since
    Matplotlib skips those that start with ``_``.
    """
    handles = axes.get_legend_handles_labels()[0] if handles is None else handles
    for count in range(min(columns, len(handles)), 0, -1):
        box = axes.legend(handles, [""] * len(handles), ncols=count, **_LEGEND)
        for text, handle in zip(box.get_texts(), handles, strict=True):
            text.set_text(str(handle.get_label()))
            set_literal_text(text)
        if box.get_window_extent().width <= 1.08 * axes.bbox.width:
            break


def decibels(response: np.ndarray) -> np.ndarray:
    """20 log₁₀|response|, with a gap in the curve where it is zero or not finite."""
    size = abs(response)
    return 20 * np.log10(np.where(np.isfinite(size) & (size > 0), size, np.nan))


def require_plot_name(path: Path) -> None:
    if path.suffix.lower() not in _FILE_TYPES:
        raise InputError(f"Cannot save a plot as {path.name}; end its name in .png, .pdf or .svg.")


def save_figure(figure: Figure, path: Path) -> None:
    """Write `figure` in the format that the name of `path` ends in."""
    require_plot_name(path)
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=150)
    write_bytes(path, content.getvalue())
