"""Reducing thousands of rows to the few dozen that a solver can handle.

Neighbouring rows form a group, and the solver sees each group's maximum. Every row is thereby
enforced at every step, and a peak that slides along the frequency axis keeps its identity, which
the quasi-Newton update needs.
"""

import numpy as np

from synth.arrays import Floats, Indices
from synth.estimators.filters.evaluation import Evaluation
from synth.estimators.filters.inequalities import PSI, Ratios
from synth.estimators.nodes import Nodes
from synth.optimisers.rows import Rows

GROUP_WIDTH = 0.3  # in ln f
_GAIN_GROUPS = 10
# Rows within this share of the top, and this many at most, stay separate in a refinement.
_TIE, _MAX_TIED = 0.97, 60
_NEIGHBOURS, _PARABOLA = np.array([-1, 0, 1]), np.array([[0, 1, 0], [-0.5, 0, 0.5], [0.5, -1, 0.5]])


def grouped(cell: Indices) -> Indices:
    """The indices of each value in the sorted `cell`, a row each, padded with the last index."""
    _, first, count = np.unique(cell, return_index=True, return_counts=True)
    return first[:, None] + np.minimum(np.arange(count.max()), count[:, None] - 1)


def highest_of(groups: Indices, values: Floats) -> Indices:
    """The index of the highest of `values` in each group."""
    return groups[np.arange(len(groups)), values.take(groups).argmax(axis=1)]


class RatioGroups:
    """A source of rows: the logarithm of each group's highest ratio."""

    def __init__(self, rows: Ratios, nodes: Nodes) -> None:
        cell = rows.kind * 10_000 + np.floor(np.log(rows.hz) / GROUP_WIDTH).astype(int)
        order = np.argsort(cell, kind="stable")
        rows = rows.only(order)
        self.top, self.uses_highest = rows.top, bool((rows.kind >= PSI).any())
        if not self.uses_highest:
            self.top.resize((rows.hz.size, nodes.size))
        self.bottom = nodes.sampler(rows.hz)
        self.index, self.share = nodes.stencil(rows.hz)
        self.members = grouped(cell[order])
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

    def __call__(self, evaluation: Evaluation) -> Rows:
        y, dx = evaluation.inverse_power, evaluation.log_power_slopes
        ratios, bottom, columns = self._ratios(y)
        rows = highest_of(self.members, ratios)
        if start := evaluation.polish_start:
            rows = np.append(rows, start.once(self, lambda: self._tied(start.inverse_power)))
        ratios, bottom = np.maximum(ratios[rows], 1e-100), bottom[rows]

        def slopes() -> Floats:
            # Indexing the sparse `top` would cost more than the rest, so this gathers its rows.
            starts, lengths = self.top.indptr[rows], self._lengths[rows]
            offsets = lengths.cumsum() - lengths
            entries = np.arange(offsets[-1] + lengths[-1]) + (starts - offsets).repeat(lengths)
            nodes = self.top.indices[entries]
            nodes = nodes if columns is None else columns[nodes]
            terms = dx.T.take(nodes, axis=1) * (self.top.data[entries] * y.take(nodes))
            top_slopes = np.add.reduceat(terms, offsets, axis=1) / ratios
            nodes = self.index[rows]
            bottom_slopes = (dx.T.take(nodes, axis=1) * (self.share[rows] * y[nodes])).sum(axis=2)
            return ((bottom_slopes - top_slopes) / bottom).T

        return Rows(np.log(ratios), slopes)

    def _tied(self, y: Floats) -> Indices:
        """The rows near the maximum. Kept separate, they let a solver resolve ties in a group."""
        ratios = self._ratios(y)[0]
        near = np.flatnonzero(ratios > _TIE * ratios.max())
        return near[np.argsort(-ratios[near], kind="stable")[:_MAX_TIED]]


class GainPeaks:
    """The highest ±ln|F/F(∞)|² in each part of the axis, or of `span`, for each of the `signs`."""

    def __init__(
        self, nodes: Nodes, signs: tuple[int, ...], span: tuple[float, float] | None = None
    ) -> None:
        first, last = np.searchsorted(nodes.hz, span) if span else (0, nodes.size - 1)
        groups = first + grouped(np.arange(last + 1 - first) // -(-nodes.size // _GAIN_GROUPS))
        self.groups = np.vstack([groups + nodes.size * (sign < 0) for sign in signs])
        self.signs = np.repeat(np.array(signs, float), len(groups))

    def __call__(self, evaluation: Evaluation) -> tuple[Floats, Floats]:
        x, dx = evaluation.log_power, evaluation.log_power_slopes
        at = highest_of(self.groups, np.concatenate([x, -x])) % x.size
        around = np.minimum(np.maximum(at[:, None] + _NEIGHBOURS, 0), x.size - 1)
        before, middle, after = self.signs * x[around].T
        # A parabola finds the top between the nodes, where an optimiser could hide a peak.
        is_top = (middle >= before) & (middle >= after)
        shift = is_top * (after - before) / (2 * np.maximum(2 * middle - before - after, 1e-9))
        weights = self.signs[:, None] * (shift[:, None] ** np.arange(3) @ _PARABOLA)
        heights = (weights * x[around]).sum(axis=1)
        return heights, np.einsum("rk,rkp->rp", weights, dx[around] - dx[-1])
