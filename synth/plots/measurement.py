"""The Bode plot of a measured response."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from synth.model.measured import Measured

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond this many, the marks of single points merge into a band.
_MOST_MARKED_POINTS = 1000


def plot_measurement(measured: Measured, ax: "Sequence[Axes] | None" = None) -> "tuple[Axes, Axes]":
    """Draw magnitude and phase against frequency in Hz.

    Parameters
    ----------
    measured : Measured
        The response. Its points are marked, so that a coarse grid shows.
    ax : pair of Axes, optional
        Where to draw the magnitude and the phase. By default, in a new figure.

    Returns
    -------
    pair of Axes
    """
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(2, sharex=True, layout="constrained")
    magnitude_axes, phase_axes = ax
    hz = measured.frequency_hz
    marker = "." if hz.size <= _MOST_MARKED_POINTS else ""
    for axes, values, quantity in (
        (magnitude_axes, 20 * np.log10(abs(measured.response)), "Magnitude (dB)"),
        (phase_axes, np.degrees(np.unwrap(np.angle(measured.response))), "Phase (deg)"),
    ):
        axes.semilogx(hz, values, marker=marker, markersize=3, linewidth=1)
        axes.set_ylabel(quantity)
        axes.grid(which="both", alpha=0.3)
    phase_axes.locator_params(axis="y", steps=[1, 1.8, 3, 3.6, 4.5, 9, 10], nbins=7)
    phase_axes.set_xlabel("Frequency (Hz)")
    magnitude_axes.set_title(measured.name, parse_math=False)
    return magnitude_axes, phase_axes
