"""What a function sees of a candidate in a filter's search."""

from collections.abc import Mapping

import numpy as np

from synth.arrays import Complexes, Floats
from synth.choices import Harmonics
from synth.controller.biquads import Tustin
from synth.estimators.filters.evaluation import Evaluation
from synth.estimators.filters.place import RhoEstimate, Scoring
from synth.estimators.nodes import NoiseWeights
from synth.loop.functions import Responses
from synth.loop.harmonics.lines import sigma2_of
from synth.loop.stability import without_resets
from synth.runtime.threads import lazy

# A function whose frequencies depend on the candidate asks for new ones at each step. The
# cache is cleared when it has more than so many sets of them, and so many frequencies in all.
_MOST_SETS, _MOST_FREQUENCIES = 32, 4000


class ResponseTables:
    """The parts of the responses that are the same for all candidates, found on first use."""

    def __init__(self, scoring: Scoring) -> None:
        self.scoring = scoring
        self._rho: dict[tuple[bytes, Harmonics], list[RhoEstimate]] = {}
        self._frequencies = 0

    def rho_at(self, hz: Floats, harmonics: Harmonics) -> list[RhoEstimate]:
        if (key := (hz.tobytes(), harmonics)) not in self._rho:
            if len(self._rho) > _MOST_SETS and self._frequencies > _MOST_FREQUENCIES:
                self._rho, self._frequencies = {}, 0
            self._frequencies += hz.size
            self._rho[key] = self.scoring.place.rho_at(hz, harmonics, self.scoring.nodes)
        return self._rho[key]

    @lazy
    def noise(self) -> NoiseWeights:
        scoring, place = self.scoring, self.scoring.place
        pre = place.given.loop.pre
        return NoiseWeights(scoring.terms.spec, pre, scoring.nodes, place.trigger_factor)


class EstimatedResponses(Responses):
    """The responses at a small `step` from a candidate, to first order in their slopes.

    A function's finite differences then need no new evaluation of the filter. With a `rule`, the
    gain is that of the sampled F.
    """

    def __init__(
        self,
        tables: ResponseTables,
        evaluation: Evaluation,
        step: Floats,
        rule: Tustin | None = None,
    ) -> None:
        super().__init__(tables.scoring.terms.harmonics)
        self._tables, self._place = tables, tables.scoring.place
        self._evaluation, self._step, self._rule = evaluation, step, rule

    def _gain(self, hz: Floats) -> Floats:
        if not self._place.has_inverse:  # the candidate is in the trigger, and F is 1
            return np.ones(hz.size)
        if rule := self._rule:
            hz = rule.continuous_hz(np.minimum(hz, rule.nyquist * (1 - 1e-9)))
        evaluation = self._evaluation
        log_power, slopes = evaluation.once(
            ("gain", hz.tobytes()), lambda: evaluation.space.log_gain(evaluation.point, hz)
        )
        return np.exp((log_power + slopes @ self._step) / 2)

    def _sigma2(self, hz: Floats, harmonics: Harmonics) -> Floats:
        def on_worst_plant() -> tuple[Floats, Floats]:
            found = [estimate(self._evaluation) for estimate in self._tables.rho_at(hz, harmonics)]
            rho, slopes = (np.array(part) for part in zip(*found, strict=True))
            worst = rho.argmax(axis=0), np.arange(hz.size)
            sigma2 = np.where(np.isfinite(rho[worst]), sigma2_of(rho[worst]), np.inf)
            # The derivatives of ln σ₂, so that no step can make it negative.
            return sigma2, np.nan_to_num(slopes[worst] / (2 * sigma2 * (1 + sigma2))[:, None])

        sigma2, log_slopes = self._evaluation.once((harmonics, hz.tobytes()), on_worst_plant)
        return sigma2 * np.exp(log_slopes @ self._step)

    def _noise_gain(self) -> float:
        evaluation = self._evaluation
        power = np.exp(evaluation.log_power + evaluation.log_power_slopes @ self._step)
        return float(self._tables.noise.noise_gain(power))

    def _parameters(self) -> Mapping[str, float]:
        own = self._evaluation.space.parameters(self._evaluation.point + self._step)
        return self._place.all_parameters(own)

    def _open_loops(self, hz: Floats) -> Complexes:
        return np.array([without_resets(each.case)(hz) for each in self._place.given.cases])
