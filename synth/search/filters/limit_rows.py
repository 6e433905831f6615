"""The nodes and the rows that the convex limit shares with the program that users solve.

The nodes lie closer where σ₂ is high and curved, and are doubled at the ends of the band and of the
noise, where the optimum steps.
"""

from dataclasses import replace

import numpy as np

from synth.arrays import Flags, Floats
from synth.estimators.filters.inequalities import (
    Ratios,
    highest_near_each_node,
    per_bound,
    possibly_highest,
    psi_rows,
    rho_rows,
)
from synth.estimators.filters.table import Table
from synth.estimators.nodes import Nodes, NoiseWeights
from synth.linear.block import Block
from synth.linear.grids import bisected, local_maxima, log_grid, merged
from synth.loop.harmonics.formula import formula_lines
from synth.loop.spec import Spec
from synth.search.filters.goal import Goal


class LimitRows:
    """The specification on y = 1/|F|² at the `nodes`, of which the last stands for infinity.

    `rho` has the rows of each plant and method, at most one near each node. `bound` has those of
    the bound or of Ψ, which may be at most 1. `noise` and `band` are the noise gain's weights.
    """

    def __init__(self, table: Table, goal: Goal, density: int, trigger_factor: Block) -> None:
        self.spec = spec = goal.spec
        self.constraints = goal.constraints
        self.nodes = nodes = _nodes(table, spec, density)
        self.in_band = (nodes.hz >= spec.band[0]) & (nodes.hz <= spec.band[1])
        self.is_out_of_range = table.is_out_of_range(spec)
        self.rho: list[Ratios] = []
        bound = []
        for source in table.sources:
            if source.simulator:
                rows = highest_near_each_node(rho_rows(source.lines, nodes, simulated=True), nodes)
            else:
                lines = formula_lines(source.spectrum, nodes.hz[self.in_band])
                rows = rho_rows(lines, nodes, simulated=False)
            rows = _sparser(rows)
            self.rho.append(rows)
            by_psi = goal.terms.by_psi and not source.simulator
            bound.append(psi_rows(rows.hz, rows.unfiltered, nodes) if by_psi else rows)
        self.bound = possibly_highest(per_bound(Ratios.stacked(bound), spec), spec)
        weights = NoiseWeights(spec, table.pre, nodes, trigger_factor)
        self.noise, self.band = weights.on_noise, weights.on_band

    @property
    def possibly_binding(self) -> Ratios:
        """The rows of `bound` that a filter within the gain range could take above 1."""
        return possibly_highest(self.bound, self.spec, floor=1.0)

    def flat_below_band(self, values: Floats) -> Floats:
        """A curve with its value at the band's low end at all lower nodes too.

        Often nothing depends on those nodes, and a solver leaves arbitrary values there.
        """
        first = int(self.in_band.argmax())
        return np.append(np.full(first, values[first]), values[first:])


def _nodes(table: Table, spec: Spec, density: int) -> Nodes:
    """An even grid, finer where σ₂ is high and curved and at the harmonics that cause it."""
    assert spec.noise_bandwidth is not None
    curves = []
    for lines in (source.lines for source in table.sources):
        order = np.argsort(lines.input_hz)
        curves.append((lines.input_hz[order], np.log(lines.rho()[order] + 1e-300)))

    def level(hz: Floats) -> Floats:
        return np.max([np.interp(hz, *curve) for curve in curves], axis=0)

    def curved(hz: Floats, values: Floats) -> Flags:
        middle = level(np.sqrt(hz[1:] * hz[:-1]))
        curvature = abs(middle - (values[1:] + values[:-1]) / 2)
        return curvature * np.exp((middle - values.max()) / 2) > 0.004

    # The step divides ln 3, so that a node's third harmonic is a node too.
    step = np.log(3) / 20
    low, high = spec.band
    top = 3 * max(3 * high, spec.noise_bandwidth)
    even = high * np.exp(-step * np.arange(np.log(high / low) / step + 2))[::-1]
    refined, _ = bisected(level, even, curved, rounds=2)
    harmonics = 3 * np.setdiff1d(refined, even)
    outside = [log_grid(low / 30, even[0], 6 * step), high * np.exp(2 * step * np.arange(200))]
    # The optimum steps where the band or the noise ends.
    edges = np.outer([low, high, 3 * high, spec.noise_bandwidth], [0.998, 1, 1.002]).ravel()
    rows = np.unique(np.concatenate([hz for hz, _ in curves]))
    gain_peaks = rows[local_maxima(level(rows), 16)]
    hz = merged(low / 30, top, refined, harmonics, gain_peaks, *outside, edges)
    index = np.arange((hz.size - 1) * density + 1) / density
    finer = np.exp(np.interp(index, np.arange(hz.size), np.log(hz)))
    finer[::density] = hz
    return Nodes(finer, points=2)


def _sparser(rows: Ratios) -> Ratios:
    """The rows without their weakest lines. Dropping those can only lower the limit."""
    top = rows.top.copy()
    top.data[top.data < 1e-5 * rows.unfiltered.repeat(np.diff(top.indptr))] = 0
    top.eliminate_zeros()
    return replace(rows, top=top)
