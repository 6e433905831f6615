"""The objective and the inequalities as functions of ln|F|² at the nodes, with gradients.

There are thousands of rows and a solver wants dozens. So neighbouring rows form a block, and the
solver sees each block's maximum. Every row is thereby enforced at every step, and a peak that
slides along the frequency axis keeps its identity, which the quasi-Newton update needs.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from synth.arrays import Floats, Indices
from synth.families.family import Room
from synth.model.grids import log_grid
from synth.model.spec import Spec
from synth.synthesis.goal import Goal
from synth.synthesis.inequalities import (
    Nodes,
    Ratios,
    able_to_lead,
    noise_weights,
    one_a_cell,
    per_bound,
    psi_rows,
    rho_rows,
)
from synth.synthesis.table import Table

_BLOCK_WIDTH, _GAIN_BLOCKS = 0.3, 10
_NEIGHBOURS, _PARABOLA = np.array([-1, 0, 1]), np.array([[0, 1, 0], [-0.5, 0, 0.5], [0.5, -1, 0.5]])

Slope = tuple[Floats, Floats]
"""Values, and their derivatives by the parameters with a row for each value."""


# How far inside each limit the search stays, as a logarithm of ρ or of a gain, so that the
# verifier agrees with it. The simulated σ₂ is jagged between any grid's points.
BACKOFF: Mapping[str, float] = {
    "sigma2_formula": 1e-3,
    "sigma2_simulated": 1e-2,
    "noise_gain": 5e-5,
    "jump_gain": 2e-4,
    "gain_range_db": 4e-4,
}


def room_for(spec: Spec, sample_rate: float | None) -> Room:
    """From well below the band to well above the noise; with a sample rate, to a quarter of it."""
    assert spec.noise_bandwidth is not None
    highest = sample_rate / 4 if sample_rate else 10 * max(spec.band[1], spec.noise_bandwidth)
    # Rounding must not take a root that sits on the damping limit past it.
    return Room(min(spec.band[0], highest) / 10, highest, min(spec.min_damping * (1 + 1e-9), 1))


class _Blocks:
    """Rows in blocks of neighbours, and the logarithm of each block's highest row."""

    def __init__(self, rows: Ratios, nodes: Nodes) -> None:
        cell = rows.kind * 10_000 + np.floor(np.log(rows.hz) / _BLOCK_WIDTH).astype(int)
        order = np.argsort(cell, kind="stable")
        rows = rows.only(order)
        self.top, self.uses_highest = rows.top, bool((rows.kind > 1).any())
        if not self.uses_highest:
            self.top.resize((rows.hz.size, nodes.size))
        self.bottom = nodes.sampler(rows.hz)
        self.index, self.share = nodes.stencil(rows.hz)
        _, first, count = np.unique(cell[order], return_index=True, return_counts=True)
        self.members = first[:, None] + np.minimum(np.arange(count.max()), count[:, None] - 1)
        self._lengths = np.diff(self.top.indptr)

    def _ratios(self, y: Floats) -> tuple[Floats, Floats, Indices | None]:
        """Every row's ratio and denominator, and the node that each column stands for."""
        bottom = np.maximum(self.bottom @ y, 1e-300)
        if not self.uses_highest:
            return self.top @ y / bottom, bottom, None
        own = np.arange(y.size)
        is_highest = y >= np.maximum.accumulate(y[::-1])[::-1]
        highest = np.minimum.accumulate(np.where(is_highest, own, own[-1])[::-1])[::-1]
        columns = np.concatenate([own, highest])
        return self.top @ y[columns] / bottom, bottom, columns

    def slope(self, y: Floats, dx: Floats, pinned: Indices) -> Slope:
        """For each block's highest row, then for the `pinned` rows."""
        ratios, bottom, columns = self._ratios(y)
        rows = np.concatenate([_highest(self.members, ratios), pinned])
        ratios, bottom = np.maximum(ratios[rows], 1e-100), bottom[rows]
        # The rows of `top` are gathered by hand: indexing a sparse matrix costs more than the rest.
        starts, lengths = self.top.indptr[rows], self._lengths[rows]
        offsets = lengths.cumsum() - lengths
        entries = np.arange(offsets[-1] + lengths[-1]) + (starts - offsets).repeat(lengths)
        nodes = self.top.indices[entries]
        nodes = nodes if columns is None else columns[nodes]
        terms = dx.T.take(nodes, axis=1) * (self.top.data[entries] * y.take(nodes))
        of_top = np.add.reduceat(terms, offsets, axis=1) / ratios
        nodes = self.index[rows]
        of_bottom = (dx.T.take(nodes, axis=1) * (self.share[rows] * y[nodes])).sum(axis=2)
        return np.log(ratios), ((of_bottom - of_top) / bottom).T

    def contenders(self, y: Floats, most: int = 60) -> Indices:
        """Rows near the top. A solver that sees them singly can settle a tie within a block."""
        ratios = self._ratios(y)[0]
        near = np.flatnonzero(ratios > 0.97 * ratios.max())
        return near[np.argsort(-ratios[near], kind="stable")[:most]]


class Landscape:
    """One goal on one table. A `rough` one is good to about a per cent, and quicker to explore."""

    def __init__(
        self,
        table: Table,
        goal: Goal,
        room: Room,
        backoff: Mapping[str, float] = BACKOFF,
        *,
        rough: bool = False,
    ) -> None:
        self.goal, self.room, spec = goal, room, goal.spec
        step = np.clip(spec.min_damping / 4, 0.003, 0.0125) * (3 if rough else 1)
        top = max(room.highest_hz, spec.band[1], spec.noise_bandwidth or 0)
        edges = room.lowest_hz / 3, *spec.band, 5 * top
        grids = (log_grid(low, high, step) for low, high in itertools.pairwise(edges))
        self.nodes = nodes = Nodes(np.unique(np.concatenate(list(grids))), points=4)
        rho, bound = [], []
        for source in table.sources:
            rows = rho_rows(source.lines, nodes, simulated=bool(source.simulator))
            rho.append(rows := one_a_cell(rows, nodes) if rough else rows)
            if goal.constraint == "psi" and not source.simulator:
                rows = psi_rows(rows.hz, rows.unfiltered, nodes)
            name = "sigma2_simulated" if source.simulator else "sigma2_formula"
            bound.append(rows.scaled(np.full(rows.hz.size, np.exp(backoff[name]))))
        self.aims_at_bound = goal.objective == "bound" or goal.peak_is_bound
        floor = 0.0 if self.aims_at_bound else 1.0
        rows = able_to_lead(per_bound(Ratios.stacked(bound), spec), spec, floor)
        self.bound, self.peak_hz = _Blocks(rows, nodes), float(rows.hz[rows.unfiltered.argmax()])
        self.peak = None
        if goal.objective == "sigma2" and not self.aims_at_bound:
            self.peak = _Blocks(able_to_lead(Ratios.stacked(rho), spec), nodes)
        self._noise, self._band = noise_weights(spec, table.pre, nodes)
        self.noise_max = np.log(spec.noise_gain_max) - backoff["noise_gain"]
        jump_max = 2 * (np.log(spec.jump_gain_max) - backoff["jump_gain"])
        range_max = spec.gain_range_db * np.log(10) / 10 - 2 * backoff["gain_range_db"]
        first, last = np.searchsorted(nodes.hz, spec.band)
        whole = np.arange(nodes.size)
        width = -(-nodes.size // _GAIN_BLOCKS)
        parts = [
            _split(span, width) for span in (whole, whole + nodes.size, whole[first : last + 1])
        ]
        self._gain_blocks, counts = np.vstack(parts), [len(part) for part in parts]
        self._gain_signs = np.repeat([1.0, -1.0, 1.0], counts)
        self._gain_limits = np.repeat([range_max, 0, jump_max], counts)
        self.floor_factors = np.repeat([-1, 1, 0], counts)

    def noise(self, y: Floats, dx: Floats) -> Slope:
        """ln of the noise gain."""
        noisy, band = self._noise / y, self._band * y
        noise_mean, band_mean = noisy.sum(), band.sum()
        value = np.log(max(noise_mean * band_mean, 1e-300)) / 2
        return np.array([value]), ((noisy / noise_mean - band / band_mean) @ dx / 2)[None]

    def gain(self, x: Floats, dx: Floats) -> Slope:
        """With x = ln|F/F(∞)|², in each part of the axis: the rows of gain range and jump gain.

        They are x − range, −x, and in the band x − jump. The first two are at most zero once
        `floor_factors` times a floor under x is added.
        """
        at = _highest(self._gain_blocks, np.concatenate([x, -x])) % x.size
        around = np.minimum(np.maximum(at[:, None] + _NEIGHBOURS, 0), x.size - 1)
        before, middle, after = self._gain_signs * x[around].T
        # A parabola finds the top between the nodes, where an optimiser would else hide a peak.
        is_top = (middle >= before) & (middle >= after)
        shift = is_top * (after - before) / (2 * np.maximum(2 * middle - before - after, 1e-9))
        weights = self._gain_signs[:, None] * (shift[:, None] ** np.arange(3) @ _PARABOLA)
        values = (weights * x[around]).sum(axis=1) - self._gain_limits
        return values, np.einsum("rk,rkp->rp", weights, dx[around] - dx[-1])


def _split(members: Indices, width: int) -> Indices:
    """`members` in rows of `width`, with the last repeated to fill its row."""
    return np.pad(members, (0, -members.size % width), mode="edge").reshape(-1, width)


def _highest(blocks: Indices, values: Floats) -> Indices:
    return blocks[np.arange(len(blocks)), values.take(blocks).argmax(axis=1)]
