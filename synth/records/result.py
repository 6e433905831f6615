"""A filter with the verifier's findings on it."""

from dataclasses import dataclass
from enum import StrEnum

from synth.model.block import Block
from synth.model.margins import Margins
from synth.records.problem import Problem
from synth.verification.verdict import Requirement


class Status(StrEnum):
    """`NOT_MET` says that this filter falls short; `INFEASIBLE`, that every filter does."""

    MET = "met"
    NOT_MET = "not_met"
    INFEASIBLE = "infeasible"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ResultRecord:
    status: Status
    family: str
    filter: Block
    sigma2_peak: float
    sigma2_peak_hz: float
    worst_plant: str
    sigma2_formula: float | None
    sigma2_simulated: float | None
    noise_gain: float
    jump_gain: float
    objective: str | None
    limit: float | None
    requirements: tuple[Requirement, ...]
    advice: tuple[str, ...]
    warnings: tuple[str, ...]
    not_simulated: tuple[str, ...]
    formula_in_doubt_hz: tuple[tuple[float, float], ...]
    margins: tuple[Margins, ...]
    problem: Problem

    @property
    def met(self) -> bool:
        return self.status is Status.MET

    @property
    def order(self) -> int:
        return self.filter.poles.size

    @property
    def distance_to_limit(self) -> float | None:
        """By what fraction the objective lies above its limit."""
        achieved = self.noise_gain if self.objective == "noise" else self.sigma2_peak
        return achieved / self.limit - 1 if self.limit else None
