"""The Fourier series of a train of jumps at non-uniform instants.

A long window has a thousand resets and ten thousand lines. So each jump is spread over a uniform
grid as a Gaussian, whose spectrum is divided out after the FFT (Dutt and Rokhlin).
"""

import math

import numpy as np

from synth.arrays import Complexes, Floats
from synth.runtime.compiling import compiled

# With this many grid points for each line, and to each side of a jump, the error is near 1e-12.
_POINTS_PER_LINE, _HALF_WIDTH = 4, 12
_SHARPNESS = 0.75 * math.pi / _HALF_WIDTH


def fourier_sums(fractions: Floats, jumps: Floats, count: int) -> Complexes:
    """Σ_k jumps[k] · exp(−j2π n fractions[k]) for n below `count`."""
    size = 1 << (_POINTS_PER_LINE * count - 1).bit_length()
    grid = np.zeros((size, jumps.shape[1]))
    _add_gaussians(fractions, jumps, grid)
    scale = np.exp((np.arange(count) * (math.pi / size)) ** 2 / _SHARPNESS)
    return np.fft.rfft(grid, axis=0)[:count] * (scale * math.sqrt(_SHARPNESS / math.pi))[:, None]


@compiled
def _add_gaussians(fractions: Floats, jumps: Floats, grid: Floats) -> None:
    size = grid.shape[0]
    for k in range(fractions.size):
        centre = fractions[k] * size
        for point in range(int(centre) - _HALF_WIDTH + 1, int(centre) + _HALF_WIDTH + 1):
            weight = math.exp(-_SHARPNESS * (point - centre) * (point - centre))
            for state in range(jumps.shape[1]):
                grid[point % size, state] += weight * jumps[k, state]
