"""A scenario's signal as a search runs it: whole if it is short, and else a piece in each run.

A piece can start in two ways. Filters leave the linear loop as it is, so their runs go on from the
state that the loop as given has there. A tuned controller has other states, so its runs start at
rest, and the signal rises smoothly from zero.
"""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats, Indices
from synth.estimators.sampled.batch import BATCH_SIZE, BatchLoop
from synth.loop.scenario import Scenario
from synth.simulation.controller_runs import Response
from synth.simulation.figures import Trace
from synth.simulation.rig.sampling import Sampling
from synth.simulation.signals import repeat_time, rest_time, signal_at, signal_time

# All in periods of the crossover.
_LONG_SIGNAL, _RISE, _SHORTEST_TAIL, _USUAL_TAIL = 60, 5, 2, 20
# A piece that starts at rest takes a random record whose seed is this much above the scenario's.
_OTHER_SEEDS = 1000


class Cutting(NamedTuple):
    """A piece warms up and is then judged, each for so many periods of the crossover.

    After a signal has come to rest, a run lasts up to `tails` times as long as settling may take.
    """

    warm_up: int
    judged: int
    tails: int
    starts_at_rest: bool


FOR_FILTERS = Cutting(15, 10, 2, starts_at_rest=False)
FOR_CONTROLLERS = Cutting(10, 25, 3, starts_at_rest=True)


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each piece has so many `samples` of `signal`, from its own one of `first_samples` on.

    It is judged from its sample `first_judged` on. `starts` are the pieces' times in the scenario,
    and `offsets` the values that were subtracted from them.
    """

    signal: Floats
    samples: int
    first_samples: Indices = field(default_factory=lambda: np.zeros(1, np.int64))
    first_judged: int = 0
    starts: Floats = field(default_factory=lambda: np.zeros(1))
    offsets: Floats = field(default_factory=lambda: np.zeros(BATCH_SIZE))

    @property
    def is_whole(self) -> bool:
        return self.starts.size == 1


def signal_periods(scenario: Scenario, sampling: Sampling) -> float:
    """For how many periods of the crossover a run has to follow the signal."""
    return signal_time(scenario) * sampling.sample_rate / sampling.samples_a_period


def pieces_of(
    loop: BatchLoop, scenario: Scenario, given: Response, settling_limit: float, cutting: Cutting
) -> Pieces:
    """What is run of `scenario`. `given` is the response of the loop as given."""
    rate, period = loop.rate, loop.period
    length = cutting.judged * period / rate
    if scenario.settles:
        horizon = _horizon(scenario, given, settling_limit, period / rate, cutting.tails)
        if signal_periods(scenario, loop.sampling) <= _LONG_SIGNAL:
            signal = signal_at(scenario, np.arange(math.ceil(horizon * rate) + 1) / rate)
            return Pieces(signal, signal.size)
        numbers = _numbers_of_pieces(scenario, given.trace, settling_limit, length, horizon)
        starts = numbers * length - cutting.warm_up * period / rate
    else:
        starts = np.arange(BATCH_SIZE) * max(length, repeat_time(scenario) / BATCH_SIZE)
    samples, first_judged = map(loop.samples, (cutting.warm_up + cutting.judged, cutting.warm_up))
    if cutting.starts_at_rest:
        signal, offsets = _rising(scenario, tuple(starts.tolist()), samples, rate, period)
        return Pieces(
            signal, samples, samples * np.arange(BATCH_SIZE), first_judged, starts, offsets
        )
    if not scenario.settles:  # the loop as given has its steady state by then
        starts += max(given.duration - repeat_time(scenario), 0)
    # The signal has zeros in front, during which its first piece warms up.
    first_samples = np.rint(starts * rate).astype(np.int64).clip(-first_judged) + first_judged
    signal = signal_at(scenario, np.arange(first_samples.max() + samples) / rate)
    starts = (first_samples - first_judged) / rate
    return Pieces(np.pad(signal, (first_judged, 0)), samples, first_samples, first_judged, starts)


@lru_cache(16)  # all plants get the same pieces of a steady signal
def _rising(
    scenario: Scenario, starts: tuple[float, ...], samples: int, rate: float, period: float
) -> tuple[Floats, Floats]:
    """The pieces end to end, each rising from zero, and the values that were subtracted."""
    rows = []
    for start in starts:
        record, time = scenario, start + np.arange(samples) / rate
        if scenario.kind == "random":
            seed = scenario.seed + _OTHER_SEEDS + int(start / repeat_time(scenario))
            record = replace(scenario, seed=seed)
        rows.append(np.where(time < 0, 0, signal_at(record, np.maximum(time, 0))))
    signal = np.array(rows)
    # A move may be far larger than its error, so each piece goes on from where it starts.
    has_offsets = scenario.settles and scenario.input != "error"
    offsets = signal[:, 0] if has_offsets else np.zeros(len(signal))
    rise = signal_at(Scenario(signal="move", duration=_RISE), np.arange(samples) / period)
    return ((signal - offsets[:, None]) * rise).ravel(), offsets


def _horizon(
    scenario: Scenario, given: Response, settling_limit: float, period_s: float, tails: int
) -> float:
    """How long a run lasts, in seconds: well past the time by which it has to settle."""
    rest, window = rest_time(scenario), given.rms_until or 0.0
    settled = window if math.isinf(settling_limit) else min(settling_limit, 3 * given.duration)
    tail = max(settled - rest, _SHORTEST_TAIL * period_s)
    return max(window, rest + tail + min((tails - 1) * tail, max(tail / 3, _USUAL_TAIL * period_s)))


def _numbers_of_pieces(
    scenario: Scenario, given: Trace, settling_limit: float, length: float, horizon: float
) -> Indices:
    """The number of a piece of this `length` in seconds for each run. Some come more than once.

    They include those where the response as given is largest, and several of those that follow the
    `settling_limit`. The others are spread evenly.
    """
    chosen, few = [], BATCH_SIZE // 8
    for values in (given.error, given.actuator):
        if values is not None:
            largest_first = (given.time[np.argsort(-abs(values))] // length).clip(0).tolist()
            chosen += list(dict.fromkeys(largest_first))[:few]
    if math.isfinite(settling_limit):
        chosen += [settling_limit // length + later for later in (0, 0, 0, 1)] * few
    evenly = np.linspace(0, rest_time(scenario) // length + 1, BATCH_SIZE - len(chosen)).round()
    return np.minimum([*chosen, *evenly], horizon // length).astype(np.int64)
