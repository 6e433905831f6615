"""The base class of the estimates of whole controllers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from synth.arrays import Floats
from synth.estimators.controllers.model import CaseModel
from synth.families.factor_batch import AS_GIVEN, FactorBatch
from synth.runtime.threads import lazy

_POINTS_IN_A_BAND, _WINDOWS = 6, 24


@dataclass(frozen=True, eq=False)
class Estimated:
    """The figure of one candidate, and the frequencies or pieces at which it is worst."""

    value: Floats | float
    worst_at: Floats = field(default_factory=lambda: np.empty(0))


class Estimate(ABC):
    """A figure of the loop around one plant. Several from the same runs lie along a first axis.

    `survey` spends a whole batch, or several, on one candidate. `compare` gives each candidate one
    run of a batch, under the same short signal, so it tells only how they differ. `rows` is
    for the gradient search, whose candidates are linear.
    """

    is_for_resets = False
    """Whether the figure says nothing of a linear candidate."""
    has_exact_rows = True
    """Whether a gradient search on `rows` is enough to find the best of what `survey` gives."""

    def __init__(self, model: CaseModel) -> None:
        self.model = model

    @abstractmethod
    def compare(self, candidates: FactorBatch, known: Estimated, rng: Generator) -> Floats:
        """The figure of each candidate. They lie near the first, whose survey is `known`."""

    @abstractmethod
    def survey(self, candidate: FactorBatch, also_hz: Floats) -> Estimated:
        """The figure of one candidate. Any sines include those of `also_hz`."""

    def rows(self, candidates: FactorBatch) -> list[Floats]:
        """For each figure, smooth values by row and candidate, of which it is the highest."""
        raise NotImplementedError

    def needs_runs(self, candidates: FactorBatch) -> bool:
        return True

    def covers(self, candidate: FactorBatch, hz: float) -> bool:
        """Whether this estimate is made for sines near `hz` in particular."""
        return False

    @lazy
    def as_given(self) -> Floats:
        """The figures of the user's controller."""
        return np.atleast_1d(self.survey(AS_GIVEN, np.empty(0)).value)


class Formula(Estimate):
    """A figure that follows from the frequency response, so a comparison is a survey too."""

    @abstractmethod
    def values(self, candidates: FactorBatch) -> Floats:
        """The values by candidate and perhaps by frequency. The figure is the highest."""

    def compare(self, candidates: FactorBatch, known: Estimated, rng: Generator) -> Floats:
        return self.values(candidates).reshape(candidates.gain.size, -1).max(axis=1)

    def rows(self, candidates: FactorBatch) -> list[Floats]:
        return [rows_in_frequency(self.values(candidates).reshape(candidates.gain.size, -1))]

    def survey(self, candidate: FactorBatch, also_hz: Floats) -> Estimated:
        return Estimated(self.values(candidate).max())

    def needs_runs(self, candidates: FactorBatch) -> bool:
        return False


def rows_in_frequency(values: Floats) -> Floats:
    """The maxima, by band and candidate, of `values` by candidate and frequency."""
    return np.maximum.reduceat(values.T, np.arange(0, values.shape[1], _POINTS_IN_A_BAND))


def rows_in_time(values: Floats, *, both_signs: bool = True) -> Floats:
    """The maxima of `values` by sample and run, in windows that get longer with time."""
    starts = np.unique((len(values) * (np.arange(_WINDOWS) / _WINDOWS) ** 2).astype(int))
    highest = np.maximum.reduceat(values, starts)
    return np.vstack([highest, -np.minimum.reduceat(values, starts)]) if both_signs else highest
