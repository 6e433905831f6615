"""The frequencies at which a search knows |F|, and the noise gain from its values there."""

from typing import Literal

import numpy as np
from scipy import sparse

from synth.arrays import Floats, Indices
from synth.linear.block import Block
from synth.loop.spec import Spec, band_mean, noise_mean


class Nodes:
    """Frequencies at which a function y is known. The two ends stand for 0 Hz and infinity."""

    def __init__(self, inner_hz: Floats, points: Literal[2, 4]) -> None:
        self.hz = np.concatenate([inner_hz[:1] * 1e-5, inner_hz, inner_hz[-1:] * 1e5])
        self.size = self.hz.size
        self._log_hz, self._points = np.log(self.hz), points

    def stencil(self, hz: Floats) -> tuple[Indices, Floats]:
        """The nodes and Lagrange weights that interpolate in ln f, for each frequency."""
        inner, points = self._log_hz[1:-1], self._points
        at = np.clip(np.log(hz), inner[0], inner[-1])
        first = np.clip(np.searchsorted(inner, at) - points // 2, 0, inner.size - points)
        near = [inner[first + k] for k in range(points)]
        weights = np.ones((points, hz.size))
        for own in range(points):
            for other in set(range(points)) - {own}:
                weights[own] *= (at - near[other]) / (near[own] - near[other])
        return 1 + first[:, None] + np.arange(points), weights.T

    def spread(self, row: Indices, hz: Floats, weight: Floats, rows: int) -> sparse.csr_array:
        """The matrix that maps y to Σ weight · y(hz) over each row."""
        index, share = self.stencil(hz)
        cells = (row[:, None] * self.size + index).ravel()
        dense = np.bincount(cells, (share * weight[:, None]).ravel(), rows * self.size)
        return sparse.csr_array(dense.reshape(rows, self.size))

    def sampler(self, hz: Floats) -> sparse.csr_array:
        """The matrix that maps y to y(hz)."""
        index, share = self.stencil(hz)
        starts = np.arange(0, index.size + 1, index.shape[1])
        return sparse.csr_array((share.ravel(), index.ravel(), starts), (hz.size, self.size))


class NoiseWeights:
    """The weights of the noise gain's two means, for F times a `factor` on the trigger."""

    def __init__(self, spec: Spec, pre: Block, nodes: Nodes, factor: Block) -> None:
        means = noise_mean(spec, pre, nodes.hz), band_mean(spec, nodes.hz)
        on_noise, on_band = (weights @ nodes.sampler(hz) for hz, weights in means)
        power = abs(factor.at(nodes.hz)) ** 2
        self.on_noise, self.on_band = on_noise * power, on_band / power

    def noise_gain(self, power: Floats) -> Floats:
        """The noise gain from |F|² at the nodes, which lie along the last axis."""
        return np.sqrt(np.maximum((power @ self.on_noise) * (1 / power @ self.on_band), 1e-300))

    def log_slopes(self, power: Floats) -> Floats:
        """The derivatives of ln(noise gain) by ln|F|² at each node."""
        noise, band = self.on_noise * power, self.on_band / power
        return (noise / noise.sum() - band / band.sum()) / 2
