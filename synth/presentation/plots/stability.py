"""The angle θ of the frequency test."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from synth.errors import InputError
from synth.loop.frequency_test import ALLOWED_RANGES, MAX_SPREAD, FrequencyTest
from synth.presentation.plots import style
from synth.presentation.plots.bounds import shade
from synth.presentation.plots.lettering import set_literal_text, shortened
from synth.results.certificate import CertificateData

NOT_APPLICABLE = (
    "There is no θ to draw: the frequency test needs a single stable reset state, and a loop that "
    "is stable without its resets."
)
_LOWEST, _HIGHEST = -90, 270
_WRAP = 180  # a step of more degrees than this leaves the plot at one edge and returns at the other


def plot_angle(tests: Sequence[FrequencyTest], ax: Any = None) -> Axes:
    if not any(test.hz.size for test in tests):
        raise InputError(NOT_APPLICABLE)
    (axes,) = style.panels(ax, 1)
    draw_angle(tests, axes)
    return axes


def overview(certificate: CertificateData) -> Figure:
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    plot_angle(certificate.frequency_tests, figure.subplots())
    set_literal_text(figure.suptitle(shortened(certificate.name, 70)))
    return figure


def draw_angle(tests: Sequence[FrequencyTest], axes: Axes) -> None:
    """Draw θ of each plant, and shade all but the 180° that suit the worst of them best."""
    tests = [test for test in tests if test.hz.size]
    worst = max(tests, key=lambda test: (test.outcome != "passed", np.ptp(test.theta_deg)))
    others = [_curve(axes, test, color=style.SKY, linewidth=0.7) for test in tests if test != worst]
    curve = _curve(axes, worst, color=style.BLUE, linewidth=1.5)
    name = f", {shortened(worst.plant, 30)}" if others else ""
    curve.set_label(f"θ{name}: {worst.outcome}")
    if others:
        others[0].set_label("other plants")

    centre = (worst.theta_deg.min() + worst.theta_deg.max()) / 2
    starts = (
        np.clip(centre - MAX_SPREAD / 2, low, high - MAX_SPREAD) for low, high in ALLOWED_RANGES
    )
    start = min(starts, key=lambda each: abs(each + MAX_SPREAD / 2 - centre))
    ends = worst.hz[[0, -1]]
    shade(axes, ends, np.full(2, start), _LOWEST)
    outside = shade(axes, ends, np.full(2, start + MAX_SPREAD), _HIGHEST)
    outside.set_label(f"outside the best {MAX_SPREAD}°")
    style.frequency_axes(axes, "θ of the continuous loop (deg)")
    axes.set_ylim(_LOWEST, _HIGHEST)
    axes.set_yticks(range(_LOWEST, _HIGHEST + 1, 90))
    style.span_frequencies(axes, ends)
    style.legend(axes, [curve, *others[:1], outside])


def _curve(axes: Axes, test: FrequencyTest, **line: Any) -> Any:
    wraps = np.flatnonzero(abs(np.diff(test.theta_deg)) > _WRAP) + 1
    hz, angle = (np.insert(values, wraps, np.nan) for values in (test.hz, test.theta_deg))
    return axes.plot(hz, angle, **line)[0]
