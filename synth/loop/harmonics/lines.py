"""The table of spectral lines: all that a filter's effect on σ₂ depends on.

A row is one input frequency f. Its lines are the error's other frequencies ν, each with weight
w = |E(ν)|²/|E(f)|². For any filter, ρ(f) = Σ w |F(f)|²/|F(ν)|² and σ₂ = √(1 + ρ) − 1.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats, Indices

# The width in ln f within which lines are merged, and the share of a row's ρ that is dropped.
_RESOLUTION, _NEGLIGIBLE = 0.003, 1e-11


@dataclass(frozen=True, eq=False)
class Lines:
    """A table with a row for each `input_hz`. Line k is in `row[k]`, at `hz[k]`, of `weight[k]`."""

    input_hz: Floats
    row: Indices
    hz: Floats
    weight: Floats

    @classmethod
    def stacked(cls, tables: Sequence["Lines"]) -> "Lines":
        """The rows of all `tables`, in their order."""
        tables = [cls(np.empty(0), np.empty(0, int), np.empty(0), np.empty(0)), *tables]
        first_rows = np.cumsum([0, *(table.input_hz.size for table in tables)])
        return cls(
            np.concatenate([table.input_hz for table in tables]),
            np.concatenate([t.row + first for t, first in zip(tables, first_rows, strict=False)]),
            np.concatenate([table.hz for table in tables]),
            np.concatenate([table.weight for table in tables]),
        )

    def thinned(self) -> "Lines":
        """A smaller table: no negligible lines, and lines merged that no usable filter separates.

        The lines must be in order of row and frequency.
        """
        keep = self.weight > _NEGLIGIBLE * self.rho()[self.row]
        row, hz, weight = self.row[keep], self.hz[keep], self.weight[keep]
        new_bin = np.diff(np.floor(np.log(hz) / _RESOLUTION), prepend=-np.inf) != 0
        starts = np.flatnonzero(new_bin | (np.diff(row, prepend=-1) != 0))
        total = np.add.reduceat(weight, starts)
        mean_hz = np.add.reduceat(weight * hz, starts) / total
        return Lines(self.input_hz, row[starts], mean_hz, total)

    def rows(self) -> list["Lines"]:
        """A table for each row. The lines must be in order of row."""
        ends = np.searchsorted(self.row, np.arange(self.input_hz.size + 1)).tolist()
        return [
            Lines(self.input_hz[k : k + 1], np.zeros(b - a, int), self.hz[a:b], self.weight[a:b])
            for k, (a, b) in enumerate(itertools.pairwise(ends))
        ]

    def rho(self, response: Callable[[Floats], np.ndarray] | None = None) -> Floats:
        """ρ of each row, under the filter with this frequency `response` or under none."""
        if response is None:
            return self._by_row(self.weight)
        passed = self._by_row(self.weight / abs(response(self.hz)) ** 2)
        return passed * abs(response(self.input_hz)) ** 2

    def share_above(self, hz: float) -> Floats:
        """The share of each row's ρ that comes from lines above `hz`."""
        return self._by_row(self.weight * (self.hz > hz)) / np.maximum(self.rho(), 1e-300)

    def _by_row(self, terms: Floats) -> Floats:
        return np.bincount(self.row, terms, self.input_hz.size).astype(float)


def sigma2_of(rho: Floats) -> Floats:
    """√(1 + ρ) − 1, without cancellation at small ρ."""
    return rho / (np.sqrt(1 + rho) + 1)


def rho_of(sigma2: Floats) -> Floats:
    """The inverse of `sigma2_of`."""
    return sigma2 * (sigma2 + 2)
