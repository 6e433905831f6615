"""Frequency responses of filters."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from synth.arrays import Floats
from synth.linear.block import Block
from synth.linear.grids import around_roots, log_grid, merged
from synth.presentation.plots import style


def filter_grid(filters: Sequence[Block], band: tuple[float, float]) -> Floats:
    """Frequencies in Hz that cover the band and show every corner of these filters."""
    roots = np.concatenate([filter.roots for filter in filters])
    corners = abs(roots) / (2 * np.pi)
    low, high = min([band[0], *corners / 3]), max([band[1], *corners * 3])
    return merged(low, high, log_grid(low, high, 0.01), around_roots(roots))


def draw_filter(filter: Block, band: tuple[float, float], magnitude: Axes, phase: Axes) -> None:
    """Draw the magnitude and the phase of F and F⁻¹."""
    hz = filter_grid([filter], band)
    response = filter.at(hz)
    for label, values, line_style in (
        ("F", response, {"color": style.BLUE, "linewidth": 1.8}),
        ("F⁻¹", 1 / response, {"color": style.GREEN, "linestyle": "--"}),
    ):
        magnitude.plot(hz, style.decibels(values), label=label, **line_style)
        phase.plot(hz, np.degrees(np.unwrap(np.angle(values))), label=label, **line_style)
    style.bode_axes(magnitude, phase)
    style.legend(magnitude)
