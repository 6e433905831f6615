"""Checks of achieved figures against their limits, and the worst over frequencies and plants."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats

# A root may be placed exactly on a limit.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Check:
    """One figure against its limit, at the `hz`, `plant` and `scenario` where that is tightest.

    For Ψ, `achieved` is the largest ratio of |F|·max|F⁻¹| to Ψ. A check `is_discrete` if it
    is of a design as it will be exported.
    """

    name: str
    asked: float
    achieved: float
    hz: float | None = None
    plant: str | None = None
    scenario: str | None = None
    at_least: bool = False
    is_discrete: bool = field(default=False, compare=False, repr=False)

    @property
    def utilisation(self) -> float:
        """The share of the limit that is used. The requirement is met up to 1."""
        used = self.asked if self.at_least else self.achieved
        allowed = self.achieved if self.at_least else self.asked
        if not math.isfinite(self.achieved):
            return math.inf
        if allowed > 0:
            return used / allowed
        return 1.0 if used <= allowed else math.inf

    load = utilisation  # its released name

    @property
    def excess(self) -> float:
        """How far the figure is beyond its limit, in its own unit. Negative where it is within."""
        return self.asked - self.achieved if self.at_least else self.achieved - self.asked

    @property
    def met(self) -> bool:
        return bool(self.utilisation <= 1 + _ROUNDING)


@dataclass(frozen=True)
class Peak:
    """The highest σ₂ in the band, where it is and on which plant."""

    sigma2: float
    hz: float
    plant: str


class Curve(NamedTuple):
    """A figure on one plant, at frequencies that include its maxima. It is never NaN."""

    plant: str
    hz: Floats
    values: Floats

    @property
    def peak(self) -> Peak:
        top = self.values.argmax()
        return Peak(float(self.values[top]), float(self.hz[top]), self.plant)

    def against(self, name: str, limits: Floats) -> Check:
        """The check at the frequency where the values are highest relative to `limits`."""
        with np.errstate(invalid="ignore"):  # infinite against infinite is NaN, and the tightest
            tight = (self.values / limits).argmax()
        asked, achieved, hz = (float(column[tight]) for column in (limits, self.values, self.hz))
        return Check(name, asked, achieved, hz, self.plant)


def tightest(checks: Iterable[Check]) -> list[Check]:
    """The check with the highest utilisation for each name and scenario."""
    kept: dict[tuple[str, str | None], Check] = {}
    for check in checks:
        key = check.name, check.scenario
        if key not in kept or check.utilisation > kept[key].utilisation:
            kept[key] = check
    return list(kept.values())


def highest_peak(peaks: Iterable[Peak | None]) -> Peak | None:
    return max(filter(None, peaks), key=lambda peak: peak.sigma2, default=None)


class Status(StrEnum):
    """The overall result. `NOT_MET`: this filter fails. `INFEASIBLE`: every filter fails."""

    MET = "met"
    NOT_MET = "not_met"
    INFEASIBLE = "infeasible"
