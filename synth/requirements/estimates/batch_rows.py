"""One scenario's limits on one plant as rows, from a batch of sampled runs for each candidate."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from synth.arrays import Floats, Indices
from synth.linear.block import Block
from synth.loop.scenario import Scenario
from synth.requirements.estimates.batch import SampledBatch, slowed
from synth.requirements.estimates.evaluation import Evaluation, Rows
from synth.requirements.estimates.place import Place
from synth.requirements.estimates.scenario_rows import (
    FAILED_RUN,
    HORIZON,
    INACTIVE,
    TAIL_GROUPS,
    divisors,
)
from synth.simulation.controller_runs import ControllerRuns
from synth.simulation.draws import Draw
from synth.simulation.signals import final_value, rest_time

# A row is the mean of its worst few runs. Its slope is the mean of more, and is taken over a long
# step, since each run jumps a little whenever a reset moves by one sample.
_WORST_RUNS, _RUNS_IN_A_SLOPE = 2, 6
_DIFF_STEP = 0.01  # in a parameter's logarithm
_MOST_TAILS = 10  # a run ends within so many times the tail of the loop as given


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
        self.place, self.scenario = place, given.scenario
        settling_limit = limits.get("settling_time")
        self.batch = batch = _batch(given, draws, settling_limit)
        self.limits = divisors(limits)
        rms_until = given.nominal_on_rig.rms_until or np.inf
        self._in_rms = batch.is_judged & (batch.time <= rms_until)
        self._in_tail = np.zeros(batch.time.shape, bool)
        if settling_limit is not None:
            # The sample before the limit counts too, as the error is interpolated.
            step = batch.time[1, 0] - batch.time[0, 0]
            self._in_tail = batch.is_judged & (batch.time > settling_limit - step)
        tail = np.flatnonzero(self._in_tail.any(axis=1))
        self._first_in_tail = tail[0] if tail.size else len(batch.time)
        self._groups = np.unique(np.arange(TAIL_GROUPS) * tail.size // TAIL_GROUPS)[: tail.size]
        if batch.is_in_pieces:
            # Pieces give only the change from the loop as given, whose whole figures are known.
            error, actuator = batch.run(Block())
            for name in self.limits:
                in_pieces = self._figure(name, error, actuator).max()
                self.limits[name] *= (
                    in_pieces / as_given[name] if in_pieces and as_given[name] else 1
                )
        names = ["settling_time"] * self._groups.size + list(self.limits)
        # Half of a back-off is slack, as in `ScenarioRows`.
        self.slack = np.array([backoff[name] for name in names]) / 2

    def __call__(self, evaluation: Evaluation) -> Rows:
        ratios = self._log_ratios(evaluation, evaluation.values)
        worst = np.argsort(-ratios, axis=1, kind="stable")[:, :_RUNS_IN_A_SLOPE]
        values = _mean_of(ratios, worst[:, :_WORST_RUNS]) + 2 * self.slack

        def slopes() -> Floats:
            if values.max(initial=-np.inf) < INACTIVE:
                return np.zeros((values.size, evaluation.values.size))
            perturbed = evaluation.values * np.exp(_DIFF_STEP * np.eye(evaluation.values.size))
            changes = (self._log_ratios(evaluation, point) - ratios for point in perturbed)
            return np.array([_mean_of(change, worst) for change in changes]).T / _DIFF_STEP

        return Rows(values, slopes, slack=self.slack)

    def _log_ratios(self, evaluation: Evaluation, values: Floats) -> Floats:
        """For each run, ln of each tail peak over the band and of each figure over its limit."""
        block = evaluation.once(values.tobytes(), lambda: evaluation.family.build(values))
        error, actuator = self.batch.run(*self.place.parts(block))
        ratios: list[Floats] = [np.empty((0, error.shape[1]))]
        if self._groups.size:
            tail = slice(self._first_in_tail, None)
            deviation = abs(error[tail] - self.batch.final_error)
            if self.batch.is_in_pieces:
                deviation *= self._in_tail[tail]
            ratios.append(np.maximum.reduceat(deviation, self._groups) / self.scenario.within)
        for name, limit in self.limits.items():
            ratios.append(self._figure(name, error, actuator)[None] / limit)
        logarithms = np.nan_to_num(np.log(np.concatenate(ratios) + 1e-300), nan=FAILED_RUN)
        return np.clip(logarithms, -FAILED_RUN, FAILED_RUN)

    def _figure(self, name: str, error: Floats, actuator: Floats) -> Floats:
        """The figure in each run. Runs that are pieces of one signal all get that of the whole."""
        batch, over = self.batch, None if self.batch.is_in_pieces else 0
        if name == "rms_error":
            squares = np.sum(error**2 * self._in_rms, axis=over)
            figure = np.sqrt(squares / np.maximum(self._in_rms.sum(axis=over), 1))
        elif name == "overshoot":
            target = final_value(self.scenario)
            final_position = np.where(
                target == batch.final_error, target, target - batch.final_error
            )
            beyond = (batch.reference - error - (target - batch.final_error)) / final_position
            figure = np.max(beyond * batch.is_judged, axis=over, initial=0)
        else:
            values = error if name == "peak_error" else actuator
            figure = np.max(abs(values) * batch.is_judged, axis=over)
        return np.broadcast_to(figure, error.shape[1])


def _mean_of(values: Floats, columns: Indices) -> Floats:
    return np.take_along_axis(values, columns, axis=1).mean(axis=1)


@lru_cache(64)
def _batch(
    given: ControllerRuns, draws: tuple[Draw, ...], settling_limit: float | None
) -> SampledBatch:
    assert given.sampling is not None
    sampling = slowed(given.sampling, given.case)
    nominal = given.nominal_on_rig
    horizon = _horizon(given.scenario, nominal.duration, nominal.rms_until, settling_limit or 0)
    return SampledBatch(
        given.case, given.scenario, sampling, draws, horizon, nominal.trace, settling_limit
    )


def _horizon(
    scenario: Scenario, duration: float, rms_until: float | None, settling_limit: float
) -> float:
    """The length of a run in seconds. That of the loop as given had this `duration`."""
    if rms_until is None:  # a steady state
        return duration
    rest = rest_time(scenario)
    # Long after the loop as given has come to rest, any design has too.
    settled = min(max(rms_until, settling_limit), rest + _MOST_TAILS * (duration - rest))
    return max(rest + HORIZON * (settled - rest), min(duration, HORIZON * rest))
