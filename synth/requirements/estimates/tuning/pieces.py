"""A scenario's signal as the search runs it: whole if it is short, and else in pieces."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from synth.arrays import Floats
from synth.loop.scenario import Scenario
from synth.requirements.estimates.batch import BATCH_SIZE, is_in_pieces, numbers_of_pieces
from synth.requirements.estimates.tuning.model import CaseModel
from synth.simulation.controller_runs import Response
from synth.simulation.signals import repeat_time, rest_time, signal_at

# In periods of the crossover: a piece rises smoothly from zero, waits, and is then judged.
_RISE, _WAIT, _PIECE = 5, 5, 25
_SHORTEST_TAIL, _USUAL_TAIL = 2, 20
# The search's random records have the seeds from this much above the scenario's own.
_OTHER_SEEDS = 1000


@dataclass(frozen=True, eq=False)
class Pieces:
    """The `signal`, by piece and sample. Each piece is judged from the sample `first_judged` on.

    `starts` are their times in the scenario, and `offsets` the values that were subtracted.
    """

    signal: Floats
    starts: Floats
    offsets: Floats
    first_judged: int = 0

    @property
    def is_whole(self) -> bool:
        return self.starts.size == 1


def pieces_of(
    model: CaseModel, scenario: Scenario, given: Response, settling_limit: float | None
) -> Pieces:
    """What is run of `scenario`. `given` is the response under the user's controller."""
    rate, period = model.rate, model.period
    if not scenario.settles:
        return _steady_pieces(scenario, rate, period)
    horizon = _horizon(scenario, given, settling_limit, period / rate)
    if not is_in_pieces(scenario, model.sampling):
        signal = signal_at(scenario, np.arange(math.ceil(horizon * rate) + 1) / rate)
        return Pieces(signal[None], np.zeros(1), np.zeros(1))
    length = _PIECE * period / rate
    numbers = numbers_of_pieces(scenario, given.trace, settling_limit, length, horizon, BATCH_SIZE)
    starts = numbers * length - (_RISE + _WAIT) * period / rate
    time = starts[:, None] + _time_in_a_piece(rate, period)
    signal = np.where(time < 0, 0, signal_at(scenario, np.maximum(time, 0)))
    # A move may be far larger than its error, so each piece goes on from where it starts.
    return _rising(signal - signal[:, :1], starts, signal[:, 0], period)


@lru_cache(16)  # all plants get the same
def _steady_pieces(scenario: Scenario, rate: float, period: float) -> Pieces:
    repeat = repeat_time(scenario)
    starts = np.arange(BATCH_SIZE) * max(_PIECE * period / rate, repeat / BATCH_SIZE)
    rows = []
    for start in starts.tolist():
        if scenario.kind == "random":
            record = replace(scenario, seed=scenario.seed + _OTHER_SEEDS + int(start / repeat))
        else:
            record = scenario
        rows.append(signal_at(record, start + _time_in_a_piece(rate, period)))
    return _rising(np.array(rows), starts, np.zeros(BATCH_SIZE), period)


def _time_in_a_piece(rate: float, period: float) -> Floats:
    return np.arange(math.ceil((_RISE + _WAIT + _PIECE) * period)) / rate


def _rising(signal: Floats, starts: Floats, offsets: Floats, period: float) -> Pieces:
    rise = signal_at(Scenario(signal="move", duration=_RISE), np.arange(signal.shape[1]) / period)
    return Pieces(signal * rise, starts, offsets, math.ceil((_RISE + _WAIT) * period))


def _horizon(
    scenario: Scenario, given: Response, settling_limit: float | None, period_s: float
) -> float:
    """How long a run lasts, in seconds: well past the time by which it has to settle."""
    rest, window = rest_time(scenario), given.rms_until or 0.0
    settled = window if settling_limit is None else min(settling_limit, 3 * given.duration)
    tail = max(settled - rest, _SHORTEST_TAIL * period_s)
    return max(window, rest + tail + min(2 * tail, max(tail / 3, _USUAL_TAIL * period_s)))
