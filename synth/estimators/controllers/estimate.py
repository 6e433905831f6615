"""The base class of the estimates of whole controllers."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from synth.arrays import Floats
from synth.estimators.controllers.model import CaseModel
from synth.families.factor_batch import AS_GIVEN, FactorBatch


@dataclass(frozen=True, eq=False)
class Estimated:
    """The figures of one candidate, and the frequencies or pieces at which they are worst."""

    figures: Mapping[str, float]
    worst_at: Floats = field(default_factory=lambda: np.empty(0))


class Estimate(ABC):
    """Some figures of the loop around one plant, in two degrees of precision.

    `survey` spends a whole batch, or several, on one candidate. `compare` gives each candidate one
    run of a batch, under the same short signal, so it tells only how they differ.
    """

    def __init__(self, model: CaseModel) -> None:
        self.model = model

    @abstractmethod
    def compare(
        self,
        candidates: FactorBatch,
        names: Collection[str],
        known: Estimated,
        rng: np.random.Generator,
    ) -> Mapping[str, Floats]:
        """The figures with these `names`, of candidates near one whose survey is `known`."""

    @abstractmethod
    def survey(self, candidate: FactorBatch, names: Collection[str], also_hz: Floats) -> Estimated:
        """The figures with these `names`. Any sines include those of `also_hz`."""

    def needs_runs(self, candidates: FactorBatch) -> bool:
        return True

    def covers(self, candidate: FactorBatch, hz: float) -> bool:
        """Whether this estimate is made for sines near `hz` in particular."""
        return False

    def as_given(self, name: str) -> float:
        """The figure of the user's controller."""
        return self.survey(AS_GIVEN, [name], np.empty(0)).figures[name]


class Formula(Estimate):
    """One figure that follows from the frequency response, so a comparison is a survey too."""

    @abstractmethod
    def values(self, candidates: FactorBatch) -> Floats:
        """The figure of each candidate."""

    def compare(
        self,
        candidates: FactorBatch,
        names: Collection[str],
        known: Estimated,
        rng: np.random.Generator,
    ) -> Mapping[str, Floats]:
        return dict.fromkeys(names, self.values(candidates))

    def survey(self, candidate: FactorBatch, names: Collection[str], also_hz: Floats) -> Estimated:
        return Estimated(dict.fromkeys(names, float(self.values(candidate)[0])))

    def needs_runs(self, candidates: FactorBatch) -> bool:
        return False
