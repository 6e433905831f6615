"""What a filter costs, from its roots. Every cost is free of the filter's scale."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError
from synth.model.block import Block, damping
from synth.model.grids import around_roots, highest, log_grid, merged, peaks
from synth.model.spec import Spec, band_mean, noise_mean


@dataclass(frozen=True)
class Costs:
    noise_gain: float
    jump_gain: float
    gain_range_db: float
    min_damping: float


def require_invertible(filter: Block) -> None:
    """Raise `InputError` unless both F and F⁻¹ can run in a controller."""
    if filter.gain == 0 or filter.delay or filter.relative_degree:
        raise InputError(
            "The filter must be non-zero, free of delay and biproper (as many zeros as poles), "
            "since its inverse runs too."
        )
    for name, roots in (("pole", filter.poles), ("zero", filter.zeros)):
        if np.any(roots.real >= 0):
            raise InputError(
                f"The filter has a {name} at {roots[roots.real.argmax()]:.4g} rad/s, so "
                f"{'F' if name == 'pole' else 'F⁻¹'} is not stable; "
                "move every pole and zero into the left half-plane."
            )


def costs(filter: Block, spec: Spec, pre: Block) -> Costs:
    """Noise gain √(⟨|F|²⟩_noise ⟨|F|⁻²⟩_band), max_band|F|/|F(∞)|, max|F|/min|F| and least ζ."""
    if filter.roots.size == 0:
        return Costs(1.0, 1.0, 0.0, 1.0)

    def gain(hz: Floats) -> Floats:
        return abs(filter.at(hz))

    everywhere = _whole_axis(filter)
    noise_hz, noise_weights = noise_mean(spec, pre, everywhere)
    band_hz, band_weights = band_mean(spec, everywhere)
    spread = highest(gain, everywhere) * highest(lambda hz: 1 / gain(hz), everywhere)
    noise = noise_weights @ gain(noise_hz) ** 2
    signal = band_weights @ gain(band_hz) ** -2
    return Costs(
        float(np.sqrt(noise * signal)),
        highest(gain, band_hz) / abs(filter.gain),
        float(20 * np.log10(spread)),
        float(damping(filter.roots).min()),
    )


def psi_side(filter: Block) -> Callable[[Floats], Floats]:
    """The function |F(f)| · max |F⁻¹(nf)| over odd n ≥ 3, which the paper keeps below Ψ.

    The maximum is at n = 3, at n → ∞, or at an odd n next to one of the peaks of |F⁻¹|.
    """
    grid = _whole_axis(filter)
    peak_hz, _ = peaks(lambda hz: 1 / abs(filter.at(hz)), grid, 1 / abs(filter.at(grid)))

    def side(hz: Floats) -> Floats:
        below = np.maximum(2 * np.floor((peak_hz / hz[:, None] - 1) / 2) + 1, 3)
        n = np.hstack([np.full((hz.size, 1), 3), below, below + 2])
        lowest = np.minimum(abs(filter.at(n * hz[:, None])).min(axis=1), abs(filter.gain))
        return abs(filter.at(hz)) / lowest

    return side


def _whole_axis(filter: Block) -> Floats:
    corners = abs(filter.roots) / (2 * np.pi) if filter.roots.size else np.ones(1)
    ends = corners.min() * 1e-5, corners.max() * 1e5
    return merged(*ends, log_grid(*ends, 0.05), around_roots(filter.roots))
