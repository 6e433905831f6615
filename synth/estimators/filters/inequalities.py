"""The specification as inequalities on y = 1/|F|² at a set of nodes.

σ₂, Ψ, jump gain and gain range are all linear in y, and noise gain is convex in it. The search
and the convex limit share these rows; they differ in the nodes and in how y is interpolated.

Ψ has a row for each odd harmonic up to 29; for the rest, the highest 1/|F| above 31ω is used.
Simulated lines always enter through σ₂ itself, and never through Ψ.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from synth.arrays import Floats, Indices
from synth.estimators.nodes import Nodes
from synth.loop.harmonics.lines import Lines, rho_of, sigma2_of
from synth.loop.spec import Spec, bound_points

# Ψ has a row for each of these harmonics. Beyond them they lie so close that the highest y above
# stands for them all, n → ∞ included.
_PSI_HARMONICS = np.arange(3, 33, 2)

# The kinds of row. Ψ has several, for the low and the high harmonics.
FORMULA, SIMULATED, PSI = range(3)


@dataclass(frozen=True, eq=False)
class Ratios:
    """Rows (top @ [y, ŷ]) / y(hz), where ŷ is the highest y at or above each node.

    Rows of one `kind` that are near in `hz` are nearly the same function of the filter.
    """

    top: sparse.csr_array
    hz: Floats
    kind: Indices

    @classmethod
    def stacked(cls, parts: list["Ratios"]) -> "Ratios":
        top = sparse.vstack([part.top for part in parts], format="csr")
        hz = np.concatenate([part.hz for part in parts])
        return cls(top, hz, np.concatenate([part.kind for part in parts]))

    def scaled(self, factors: Floats) -> "Ratios":
        top = self.top.copy()
        top.data *= factors.repeat(np.diff(top.indptr))
        return Ratios(top, self.hz, self.kind)

    def only(self, rows: Indices) -> "Ratios":
        return Ratios(self.top[rows], self.hz[rows], self.kind[rows])

    @property
    def unfiltered(self) -> Floats:
        return self.top.sum(axis=1)

    @property
    def is_simulated(self) -> bool:
        return bool(np.all(self.kind == SIMULATED))


def rho_rows(lines: Lines, nodes: Nodes, *, simulated: bool) -> Ratios:
    """Rows whose value is ρ."""
    rows = lines.input_hz.size
    top = nodes.spread(lines.row, lines.hz, lines.weight, rows)
    top.resize((rows, 2 * nodes.size))
    return Ratios(top, lines.input_hz, np.full(rows, SIMULATED if simulated else FORMULA))


def psi_rows(hz: Floats, unfiltered_rho: Floats, nodes: Nodes) -> Ratios:
    """Rows of ρ·|F(f)/F(nf)|², with the unfiltered ρ, for each harmonic n.

    Divided by the ρ that the bound allows, they are (|F(f)/F(nf)| / Ψ)².
    """
    parts = []
    for n in _PSI_HARMONICS:
        top = nodes.sampler(n * hz)
        top.resize((hz.size, 2 * nodes.size))
        if n == _PSI_HARMONICS[-1]:
            top.indices += nodes.size
        kind = PSI + np.searchsorted([3, 9, 29], n)
        parts.append(Ratios(top, hz, np.full(hz.size, kind)).scaled(unfiltered_rho))
    return Ratios.stacked(parts)


def per_bound(rows: Ratios, spec: Spec) -> Ratios:
    """`rows` over the ρ that the bound allows. A search's `bound_rows` also keep a margin."""
    return rows.scaled(1 / rho_of(spec.bound(rows.hz)))


def bound_scale(spec: Spec, highest_row: float) -> float:
    """The factor on the σ₂ bound that would bring `highest_row`, from `per_bound`, down to 1."""
    bounds = bound_points(spec)[:, 1]
    return float(np.max(sigma2_of(rho_of(bounds) * highest_row) / bounds))


def possibly_highest(rows: Ratios, spec: Spec, floor: float = 0.0) -> Ratios:
    """The rows that a filter within the gain range could make the highest, and above `floor`."""
    gain_range, unfiltered = 10 ** (spec.gain_range_db / 10), rows.unfiltered
    needed = min(max(unfiltered.max() / gain_range, floor) / gain_range, unfiltered.max())
    return rows.only(np.flatnonzero(unfiltered >= needed))


def nearest_nodes(hz: Floats, nodes: Nodes) -> Indices:
    return np.searchsorted(np.sqrt(nodes.hz[1:] * nodes.hz[:-1]), hz)


def highest_near_each_node(rows: Ratios, nodes: Nodes) -> Ratios:
    cell = nearest_nodes(rows.hz, nodes)
    order = np.lexsort((-rows.unfiltered, cell))
    return rows.only(order[np.diff(cell[order], prepend=-1) > 0])
