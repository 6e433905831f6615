"""The table of spectral lines: all that a filter's effect on σ₂ depends on.

A row is one input frequency f. Its lines are the error's other frequencies ν, each with weight
w = |E(ν)|²/|E(f)|². For any filter, ρ(f) = Σ w |F(f)|²/|F(ν)|² and σ₂ = √(1 + ρ) − 1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats, Indices

_RESOLUTION = 0.003


@dataclass(frozen=True, eq=False)
class Lines:
    """Rows at `input_hz`; line k belongs to row `row[k]`, lies at `hz[k]` and has `weight[k]`."""

    input_hz: Floats
    row: Indices
    hz: Floats
    weight: Floats

    @classmethod
    def of_row(cls, input_hz: float, hz: Floats, weight: Floats) -> "Lines":
        """One row. Lines closer than any usable filter can tell apart become one."""
        matters = weight > 1e-11 * weight.sum()
        hz, weight = hz[matters], weight[matters]
        starts = np.flatnonzero(np.diff(np.floor(np.log(hz) / _RESOLUTION), prepend=-np.inf))
        total = np.add.reduceat(weight, starts)
        centres = np.add.reduceat(weight * hz, starts) / total
        return cls(np.array([input_hz]), np.zeros(total.size, int), centres, total)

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
    return sigma2 * (sigma2 + 2)
