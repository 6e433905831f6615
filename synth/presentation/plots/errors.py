"""The true error of several controllers over frequency, without noise and with it."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from synth.presentation.plots import style
from synth.presentation.plots.scenarios import LineStyle
from synth.simulation.rig.error_curves import NOISE_SHARE, ErrorCurve


def draw_error_curves(
    curves: Mapping[str, tuple[ErrorCurve, LineStyle]], upper: Axes, lower: Axes
) -> None:
    """Draw each controller's RMS error over that of the sine. The noise is in the `lower` axes."""
    for label, (curve, line_style) in curves.items():
        if not np.isfinite([curve.without_noise, curve.with_noise]).all():
            label += " (diverges in the gaps)"
        upper.plot(curve.hz, style.decibels(curve.without_noise), label=label, **line_style)
        lower.plot(curve.hz, style.decibels(curve.with_noise), **line_style)
    style.frequency_axes(upper, "No noise (dB)", x="")
    style.frequency_axes(lower, f"{100 * NOISE_SHARE:g} % noise (dB)")
    style.legend(upper)
