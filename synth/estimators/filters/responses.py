"""What a function sees of a candidate in a filter's search."""

from collections.abc import Mapping

import numpy as np

from synth.arrays import Complexes, Floats
from synth.choices import Harmonics
from synth.controller.biquads import Tustin
from synth.estimators.filters.evaluation import Neighbour
from synth.estimators.filters.place import RhoEstimate, Scoring
from synth.estimators.nodes import NoiseWeights
from synth.loop.functions import Responses
from synth.loop.harmonics.lines import sigma2_of
from synth.loop.stability import without_resets
from synth.runtime.threads import lazy

# A function whose frequencies depend on the candidate asks for new ones at each step.
_MOST_CACHED = 2000


class ResponseTables:
    """The parts of the responses that are the same for all candidates, found on first use."""

    def __init__(self, scoring: Scoring) -> None:
        self.scoring = scoring
        self._rho: dict[tuple[bytes, Harmonics], list[RhoEstimate]] = {}

    def rho_at(self, hz: Floats, harmonics: Harmonics) -> list[RhoEstimate]:
        if (key := (hz.tobytes(), harmonics)) not in self._rho:
            if len(self._rho) == _MOST_CACHED:
                self._rho.clear()
            self._rho[key] = self.scoring.place.rho_at(hz, harmonics, self.scoring.nodes)
        return self._rho[key]

    @lazy
    def noise(self) -> NoiseWeights:
        scoring, place = self.scoring, self.scoring.place
        pre = place.given.loop.pre
        return NoiseWeights(scoring.terms.spec, pre, scoring.nodes, place.trigger_factor)


class EstimatedResponses(Responses):
    """The responses at a `neighbour` of a candidate. With a `rule`, the gain is the sampled F's."""

    def __init__(
        self, tables: ResponseTables, neighbour: Neighbour, rule: Tustin | None = None
    ) -> None:
        super().__init__(tables.scoring.terms.harmonics)
        self._tables, self._neighbour, self._rule = tables, neighbour, rule
        self._place, self._evaluation = tables.scoring.place, neighbour.evaluation

    def _gain(self, hz: Floats) -> Floats:
        if not self._place.has_inverse:  # the candidate is in the trigger, and F is 1
            return np.ones(hz.size)
        if rule := self._rule:
            hz = rule.continuous_hz(np.minimum(hz, rule.nyquist * (1 - 1e-9)))
        evaluation = self._evaluation
        log_power = evaluation.once(
            ("gain", hz.tobytes()), lambda: evaluation.space.log_gain(evaluation.point, hz)
        )
        return np.exp(self._neighbour.moved(*log_power) / 2)

    def _sigma2(self, hz: Floats, harmonics: Harmonics) -> Floats:
        rho = np.max([each(self._neighbour) for each in self._tables.rho_at(hz, harmonics)], axis=0)
        return np.where(np.isfinite(rho), sigma2_of(rho), np.inf)

    def _noise_gain(self) -> float:
        return float(self._tables.noise.noise_gain(1 / self._neighbour.inverse_power))

    def _parameters(self) -> Mapping[str, float]:
        point = self._evaluation.point + self._neighbour.step
        return self._place.all_parameters(self._evaluation.space.parameters(point))

    def _open_loops(self, hz: Floats) -> Complexes:
        return np.array([without_resets(each.case)(hz) for each in self._place.given.cases])
