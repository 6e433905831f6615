"""Curves of σ₂ against their bound, with the forbidden side shaded."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from synth.arrays import Floats
from synth.linear.grids import log_grid, merged
from synth.loop.spec import Spec, bound_points
from synth.presentation.plots import style

# On a linear axis, a bound or a peak this many times below the top cannot be read.
_WIDEST_LINEAR_RANGE = 25
_MOST_MARKED_POINTS = 30


def draw_curve(axes: Axes, hz: Floats, values: Floats, label: str, **line: Any) -> Line2D:
    """Plot values against unsorted Hz, with markers if they are few and gaps if not finite."""
    order = np.argsort(hz)
    marker = "o" if hz.size <= _MOST_MARKED_POINTS else ""
    shown = np.where(np.isfinite(values), values, np.nan)
    return axes.plot(hz[order], shown[order], label=label, marker=marker, markersize=4, **line)[0]


def shade(axes: Axes, x: Floats, edge: Floats, far_edge: float) -> Artist:
    """Shade a forbidden or unreachable region, from `edge` to `far_edge`."""
    return axes.fill_between(x, edge, far_edge, color=style.GREY, alpha=0.14, linewidth=0)


def draw_bound(
    axes: Axes,
    spec: Spec | None,
    curves: Sequence[tuple[Floats, Floats]],
    logarithmic: bool = False,
) -> list[Artist]:
    """Draw the bound and scale the axes to the (Hz, σ₂) `curves`. Return new legend entries."""
    hz, sigma2 = (np.concatenate(column) for column in zip(*curves, strict=True))
    band: Floats = np.empty(0)
    bound = band
    if spec is not None and spec.sigma2_max is not None:
        band = merged(*spec.band, log_grid(*spec.band, 0.05), bound_points(spec)[:, 0])
        bound = 100 * spec.bound(band)
    peaks = [100 * values[np.isfinite(values)].max(initial=0) for _, values in curves]
    levels = np.array([*filter(None, peaks), *bound] or [1])
    least_bound = bound.min() if bound.size else levels.max()

    style.frequency_axes(axes, "σ₂ (%)")
    if logarithmic or levels.max() > _WIDEST_LINEAR_RANGE * levels.min():
        style.logarithmic_y(axes, max(levels.min(), least_bound / 1000) / 20, 2 * levels.max())
    else:
        axes.set_ylim(0, max(1.06 * levels.max(), 1.2 * bound.max(initial=0)))
    added: list[Artist] = []
    if bound.size:
        added += axes.plot(band, bound, color=style.BLACK, linewidth=1, label="bound")
        shade(axes, band, bound, axes.get_ylim()[1])
    if (unsteady := np.unique(hz[np.isinf(sigma2)])).size:
        added += axes.plot(
            unsteady,
            np.full(unsteady.size, 0.97),
            "x",
            color=style.BLACK,
            markersize=5,
            transform=axes.get_xaxis_transform(),
            label="no steady state",
        )
    style.span_frequencies(axes, hz)
    return added
