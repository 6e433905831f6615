"""One scenario's limits on one plant as rows, from a batch of sampled runs for each candidate."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from synth.arrays import Floats, Indices
from synth.controller.biquads import Tustin, inverted
from synth.estimators.filters.continuous_rows import FAILED_RUN, INACTIVE, TAIL_GROUPS, divisors
from synth.estimators.filters.evaluation import Evaluation
from synth.estimators.filters.place import Place
from synth.estimators.sampled.batch import Additions, BatchLoop, Inputs
from synth.estimators.sampled.pieces import FOR_FILTERS
from synth.estimators.sampled.scenario import BatchResponse, ScenarioBatch, of_all_runs
from synth.linear.block import Block
from synth.optimisers.rows import Rows
from synth.simulation.controller_runs import ControllerRuns
from synth.simulation.draws import Draw

# A row is the mean of its worst few runs. Its slope is the mean of more, and is taken over a long
# step, since each run jumps a little whenever a reset moves by one sample.
_WORST_RUNS, _RUNS_IN_A_SLOPE = 2, 6
_DIFF_STEP = 0.01  # in a parameter's logarithm


class BatchRows:
    """A source of rows for `limits` under these `draws`, from the runs of the loop as `given`.

    The limits, and `as_given`, the figures on which they were set, are in each figure's own unit.
    """

    def __init__(
        self,
        place: Place,
        given: ControllerRuns,
        draws: tuple[Draw, ...],
        limits: Mapping[str, float],
        as_given: Mapping[str, float],
        backoff: Mapping[str, float],
    ) -> None:
        self.place, self.limits = place, divisors(limits)
        self.batch, self._inputs = batch_of_draws(
            given, draws, limits.get("settling_time", math.inf)
        )
        response, self._groups = self.batch.run(Additions(), self._inputs), np.empty(0, int)
        if "settling_time" in limits:
            self._groups = np.unique(np.arange(TAIL_GROUPS) * len(response.tail()) // TAIL_GROUPS)
        if not self.batch.pieces.is_whole:
            # Pieces give only the change from the loop as given, whose whole figures are known.
            for name in self.limits:
                if as_given[name] and (in_pieces := self._figure(name, response).max()):
                    self.limits[name] *= in_pieces / as_given[name]
        names = ["settling_time"] * self._groups.size + list(self.limits)
        # Half of a back-off is slack, as in `ContinuousRows`.
        self.slack = np.array([backoff[name] for name in names]) / 2

    def __call__(self, evaluation: Evaluation) -> Rows:
        ratios = self._log_ratios(evaluation.block())
        worst = np.argsort(-ratios, axis=1, kind="stable")[:, :_RUNS_IN_A_SLOPE]
        values = _mean_of(ratios, worst[:, :_WORST_RUNS]) + 2 * self.slack

        def slopes() -> Floats:
            if values.max(initial=-np.inf) < INACTIVE:
                return np.zeros((values.size, evaluation.point.size))
            steps = _DIFF_STEP * np.eye(evaluation.point.size)
            changes = (self._log_ratios(evaluation.block(step)) - ratios for step in steps)
            return np.array([_mean_of(change, worst) for change in changes]).T / _DIFF_STEP

        return Rows(values, slopes, slack=self.slack)

    def _log_ratios(self, block: Block) -> Floats:
        """For each run, ln of each tail peak over the band and of each figure over its limit."""
        additions = filter_additions(self.batch.loop.sampling.rule, *self.place.parts(block))
        response = self.batch.run(additions, self._inputs)
        ratios = [self._figure(name, response)[None] / limit for name, limit in self.limits.items()]
        if self._groups.size:
            ratios.insert(0, np.maximum.reduceat(response.tail(), self._groups))
        logarithms = np.nan_to_num(np.log(np.concatenate(ratios) + 1e-300), nan=FAILED_RUN)
        return np.clip(logarithms, -FAILED_RUN, FAILED_RUN)

    def _figure(self, name: str, response: BatchResponse) -> Floats:
        """The figure in each run. Runs that are pieces of one signal all get that of the whole."""
        figure = response.figure(name)
        is_whole = self.batch.pieces.is_whole
        return figure if is_whole else np.full(figure.size, of_all_runs(name, figure))


def _mean_of(values: Floats, columns: Indices) -> Floats:
    return np.take_along_axis(values, columns, axis=1).mean(axis=1)


@lru_cache(64)
def batch_of_draws(
    given: ControllerRuns, draws: tuple[Draw, ...], settling_limit: float
) -> tuple[ScenarioBatch, Inputs]:
    """The batch, and its inputs with the gain and the noise of a draw in each run."""
    assert given.sampling is not None
    loop, gains = BatchLoop(given.case, given.sampling), np.array([draw.gain for draw in draws])
    nominal, sensor = given.nominal_on_rig, draws[0].sensor
    batch = ScenarioBatch(loop, given.scenario, nominal, settling_limit, FOR_FILTERS, gains)
    noise = [draw.noise_source().standard_normal(batch.pieces.samples) for draw in draws]
    inputs = replace(
        batch.inputs, noise=sensor.noise * np.column_stack(noise), quantum=sensor.quantum
    )
    return batch, inputs


@lru_cache(16)  # the batches of all scenarios and plants ask for the same blocks
def filter_additions(rule: Tustin, filter: Block, factor: Block | None) -> Additions:
    """F and F⁻¹ around the reset element, and a `factor` on its trigger."""
    sos, trigger = (
        rule.sections(block) if block and block.roots.size else np.empty((0, 6))
        for block in (filter, factor)
    )
    return Additions(sos[..., None], trigger[..., None], inverted(sos)[..., None])
