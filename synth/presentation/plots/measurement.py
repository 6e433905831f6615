"""The Bode plot of a measured response, and the plot of a recorded signal."""

from collections.abc import Sequence
from typing import Any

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
_LARGEST_SHOWN = 0.9  # of the uncertainty; at 1 the band would have no lower edge


def plot_measurement(measured: Measured, ax: Sequence[Axes] | None = None) -> tuple[Axes, Axes]:
    """Draw magnitude and phase against frequency in Hz.

    Parameters
    ----------
    measured : Measured
        The response. Its points are marked, so that a coarse grid shows. Noise at the ends is grey,
        and any uncertainty is a band.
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
    if measured.uncertainty is not None:
        error = np.interp(hz, measured.frequency_hz, measured.uncertainty).clip(max=_LARGEST_SHOWN)
        turn, centre = np.degrees(np.arcsin(error)), _phase(response, clean)
        low, high = (style.decibels(response * (1 + side * error)) for side in (-1, 1))
        band: dict[str, Any] = {"color": style.BLUE, "alpha": 0.25, "linewidth": 0}
        magnitude.fill_between(hz, low, high, label="Uncertainty", **band)
        phase.fill_between(hz, centre - turn, centre + turn, **band)
        magnitude.legend(frameon=False)
    style.bode_axes(magnitude, phase)
    set_literal_text(magnitude.set_title(shortened(measured.name, 50)))
    return magnitude, phase


def plot_coherence(measured: Measured, axes: Axes) -> None:
    """Draw the coherence of a measurement that has one."""
    assert measured.coherence is not None
    axes.plot(measured.frequency_hz, measured.coherence, color=style.BLUE, linewidth=1)
    style.frequency_axes(axes, "Coherence")
    axes.set_ylim(0, 1.05)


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
