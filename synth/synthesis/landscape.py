"""The objective and the inequalities as functions of ln|F|² at the nodes, with gradients.

There are thousands of rows and a solver wants dozens. So neighbouring rows form a block, and the
solver sees each block's maximum. Every row is thereby enforced at every step, and a peak that
slides along the frequency axis keeps its identity, which the quasi-Newton update needs.
"""

from dataclasses import dataclass, field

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
    per_bound,
    psi_rows,
    rho_rows,
)
from synth.synthesis.table import Table

_BLOCK_WIDTH, _GAIN_BLOCKS = 0.3, 10

Slope = tuple[Floats, Floats]
"""Values, and their derivatives by the parameters with a row for each value."""


@dataclass(frozen=True)
class Backoff:
    """How far inside each limit the search stays, as a logarithm, so that the verifier agrees."""

    by_name: dict[str, float] = field(
        default_factory=lambda: {
            "sigma2_formula": 4e-4,
            "sigma2_simulated": 1e-2,
            "noise_gain": 5e-5,
            "jump_gain": 2e-4,
            "gain_range_db": 4e-4,
        }
    )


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
        self._block = np.arange(first.size)

    def ratios(self, y: Floats) -> tuple[Floats, Floats, Indices | None]:
        """Every row's ratio and denominator, and the node that each column stands for."""
        columns = None
        if self.uses_highest:
            reverse = y[::-1]
            record = np.where(reverse >= np.maximum.accumulate(reverse), np.arange(y.size), 0)
            columns = np.concatenate(
                [np.arange(y.size), y.size - 1 - np.maximum.accumulate(record)[::-1]]
            )
        bottom = np.maximum(self.bottom @ y, 1e-300)
        return self.top @ (y if columns is None else y[columns]) / bottom, bottom, columns

    def slope(self, y: Floats, dy: Floats, pinned: Indices) -> Slope:
        ratios, bottom, columns = self.ratios(y)
        highest = self.members[self._block, ratios[self.members].argmax(axis=1)]
        rows = np.concatenate([highest, pinned])
        ratios, bottom = np.maximum(ratios[rows], 1e-100), bottom[rows, None]
        of_top = self.top[rows] @ (dy if columns is None else dy[columns])
        of_bottom = np.einsum("rk,rkp->rp", self.share[rows], dy[self.index[rows]])
        return np.log(ratios), (of_top / ratios[:, None] - of_bottom) / bottom

    def contenders(self, y: Floats, most: int = 60) -> Indices:
        """Rows near the top. A solver that sees them singly can settle a tie within a block."""
        ratios = self.ratios(y)[0]
        near = np.flatnonzero(ratios > 0.97 * ratios.max())
        return near[np.argsort(-ratios[near], kind="stable")[:most]]


class Landscape:
    """One goal on one table."""

    def __init__(self, table: Table, goal: Goal, room: Room, backoff: Backoff) -> None:
        self.goal, self.room, spec, margin = goal, room, goal.spec, backoff.by_name
        step = np.clip(spec.min_damping / 4, 0.003, 0.0125)
        top = max(room.highest_hz, spec.band[1], spec.noise_bandwidth or 0)
        self.nodes = nodes = Nodes(log_grid(room.lowest_hz / 3, 5 * top, step), points=4)
        rho, bound = [], []
        for source in table.sources:
            rho.append(rows := rho_rows(source.lines, nodes, simulated=bool(source.simulator)))
            if goal.constraint == "psi" and not source.simulator:
                rows = psi_rows(rows.hz, rows.unfiltered, nodes)
            name = "sigma2_simulated" if source.simulator else "sigma2_formula"
            bound.append(rows.scaled(np.full(rows.hz.size, np.exp(margin[name]))))
        self.aims_at_bound = goal.objective == "bound" or goal.peak_is_bound
        floor = 0.0 if self.aims_at_bound else 1.0
        rows = able_to_lead(per_bound(Ratios.stacked(bound), spec), spec, floor)
        self.bound, self.peak_hz = _Blocks(rows, nodes), float(rows.hz[rows.unfiltered.argmax()])
        self.peak = None
        if goal.objective == "sigma2" and not self.aims_at_bound:
            self.peak = _Blocks(able_to_lead(Ratios.stacked(rho), spec), nodes)
        self._noise, self._band = noise_weights(spec, table.pre, nodes)
        self.noise_max = np.log(spec.noise_gain_max) - margin["noise_gain"]
        self.jump_max = 2 * (np.log(spec.jump_gain_max) - margin["jump_gain"])
        self.range_max = spec.gain_range_db * np.log(10) / 10 - 2 * margin["gain_range_db"]
        in_band = np.flatnonzero((nodes.hz > spec.band[0]) & (nodes.hz < spec.band[1]))
        self._band_ends = nodes.sampler(np.array(spec.band)).toarray()
        self._band_blocks = _even_blocks(
            in_band if in_band.size else nodes.stencil(np.array(spec.band))[0][0], _GAIN_BLOCKS // 2
        )
        self._all_blocks = _even_blocks(np.arange(nodes.size), _GAIN_BLOCKS)

    def noise(self, y: Floats, dx: Floats) -> Slope:
        """ln of the noise gain."""
        noisy, band = self._noise / y, self._band * y
        noise_mean, band_mean = noisy.sum(), band.sum()
        value = np.log(max(noise_mean * band_mean, 1e-300)) / 2
        return np.array([value]), ((noisy / noise_mean - band / band_mean) @ dx / 2)[None]

    def jump(self, x: Floats, dx: Floats) -> Slope:
        """ln of the jump gain squared, in each part of the band."""
        at = _highest(self._band_blocks, x)
        values = np.concatenate([x[at], self._band_ends @ x])
        return values - x[-1], np.concatenate([dx[at], self._band_ends @ dx]) - dx[-1]

    def extremes(self, x: Floats) -> tuple[Indices, Indices]:
        """The nodes of the highest and of the lowest gain in each part of the axis."""
        return _highest(self._all_blocks, x), _highest(self._all_blocks, -x)


def _even_blocks(members: Indices, count: int) -> Indices:
    width = -(-members.size // count)
    return members[np.minimum(np.arange(count * width), members.size - 1)].reshape(count, width)


def _highest(blocks: Indices, values: Floats) -> Indices:
    return blocks[np.arange(len(blocks)), values[blocks].argmax(axis=1)]
