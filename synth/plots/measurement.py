"""The Bode plot of a measured response."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from synth.model.measured import Measured, nonzero_points
from synth.plots import style
from synth.plots.lettering import shortened, write_literally

# Beyond this many, the marks of single points merge into a band.
_MOST_MARKED_POINTS = 1000


def plot_measurement(measured: Measured, ax: Sequence[Axes] | None = None) -> tuple[Axes, Axes]:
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
    magnitude, phase = style.two_axes(ax)
    hz, response = nonzero_points(measured)
    marker = "." if hz.size <= _MOST_MARKED_POINTS else ""
    for axes, values in (
        (magnitude, style.decibels(response)),
        (phase, np.degrees(np.unwrap(np.angle(response)))),
    ):
        axes.plot(hz, values, color=style.BLUE, marker=marker, markersize=3, linewidth=1)
    style.bode_axes(magnitude, phase)
    write_literally(magnitude.set_title(shortened(measured.name, 50)))
    return magnitude, phase
