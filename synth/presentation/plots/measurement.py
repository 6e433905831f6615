"""The Bode plot of a measured response, and the plot of a recorded signal."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from synth.arrays import Complexes, Floats
from synth.linear.measured import Measured, nonzero_points
from synth.linear.quality import clean_points
from synth.loop.record import Record
from synth.presentation.plots import style
from synth.presentation.plots.lettering import set_literal_text, shortened

# Beyond this many, the marks of single points merge into a band.
_MOST_MARKED_POINTS = 1000


def plot_measurement(measured: Measured, ax: Sequence[Axes] | None = None) -> tuple[Axes, Axes]:
    """Draw magnitude and phase against frequency in Hz.

    Parameters
    ----------
    measured : Measured
        The response. Its points are marked, so that a coarse grid shows. Noise at the ends is grey.
    ax : pair of Axes, optional
        Where to draw the magnitude and the phase. By default, in a new figure.

    Returns
    -------
    pair of Axes
    """
    magnitude, phase = style.panels(ax, 2)
    hz, response = nonzero_points(measured)
    marker = "." if hz.size <= _MOST_MARKED_POINTS else ""
    clean = clean_points(hz, response)
    for axes, values in ((magnitude, style.decibels(response)), (phase, _phase(response, clean))):
        axes.plot(
            hz[clean], values[clean], color=style.BLUE, marker=marker, markersize=3, linewidth=1
        )
        for noise in (slice(clean.start), slice(clean.stop, None)):
            if hz[noise].size:
                axes.plot(hz[noise], values[noise], ".", color=style.GREY, markersize=1.5)
    style.bode_axes(magnitude, phase)
    set_literal_text(magnitude.set_title(shortened(measured.name, 50)))
    return magnitude, phase


def _phase(response: Complexes, clean: slice) -> Floats:
    """The phase in degrees, unwrapped where `clean`. Noise stays within 180° of the clean ends."""
    phase = np.angle(response)
    if phase[clean].size:
        phase[clean] = np.unwrap(phase[clean])
        for noise, edge in (
            (slice(clean.start), clean.start),
            (slice(clean.stop, None), clean.stop - 1),
        ):
            phase[noise] = phase[edge] + np.angle(response[noise] / response[edge])
    return np.degrees(phase)


def plot_record(record: Record, title: str, unit: str | None, axes: Axes) -> None:
    """Draw a recorded signal against time. Its points are marked, so that a coarse log shows."""
    marker = "." if record.value.size <= _MOST_MARKED_POINTS else ""
    axes.plot(*record, color=style.BLUE, marker=marker, markersize=3, linewidth=1)
    style.label_axes(axes, "Time (s)", "Value")
    if unit:
        set_literal_text(axes.set_ylabel(f"Value ({shortened(unit, 20)})"))
    set_literal_text(axes.set_title(shortened(title, 70)))
