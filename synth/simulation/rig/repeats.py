"""One scenario on one rig, repeated under a set of draws.

Noise never lets the error come to rest, so these runs cannot wait for that. They take their length
from the run with a perfect sensor.

A draw lasts three times as long after its signal as that run needs to come within a quarter of the
band, and must spend the last third within the band. One that does not is repeated at four times the
length.
"""

import math
import threading
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from synth.arrays import Floats
from synth.runtime.threads import lazy, parallel_map
from synth.simulation.draws import NINE_IN_TEN, Draw, Draws, quantile
from synth.simulation.figures import Figures, Trace, settling_time
from synth.simulation.outcome import Outcome
from synth.simulation.rig.rig import Recorder, Recording
from synth.simulation.rig.scenarios import RigSimulation, figures_on_rig, is_from_sensor, signals_of
from synth.simulation.runnable import final_errors
from synth.simulation.signals import repeat_time, rest_time

# Long runs get fewer draws, so that all of them together have about this many samples.
_SAMPLE_BUDGET, _FEWEST_DRAWS = 4_000_000, 10
# The tail is the time that the nominal run needs to come within this share of the band, and at
# least this many periods of the crossover.
_QUIET_SHARE, _LEAST_TAIL_PERIODS = 0.25, 3
# A run lasts so many tails after its signal, and has settled if its last tail is within the band.
# One that has not is repeated with a tail that is this many times as long.
_TAILS, _LONGER_TAIL = 3, 4
_LEAST_NOISY_WINDOW = 200_000  # samples, for sines and random signals
# Short runs go to the kernel in groups of about so many samples, so that threads seldom wait.
_SAMPLES_IN_A_GROUP = 50_000
# Their figures are mostly Python, and threads that compute those together slow each other down.
_one_group_at_a_time = threading.Lock()


@dataclass(frozen=True, eq=False)
class Drawn:
    """The `figures` in each of the `draws`, and the `trace` of the first.

    `swing` is how far the error still moves at the end in nine draws of ten, where it should rest.
    """

    draws: list[Draw]
    figures: list[Figures]
    trace: Trace
    swing: float

    def values(self, figure: str) -> Floats:
        return np.array([getattr(draw, figure) for draw in self.figures])

    @property
    def outcome(self) -> Outcome:
        """The usual failure if more than one draw in ten fails, and else the usual outcome."""
        outcomes = [draw.finding for draw in self.figures]
        good = outcomes.count(Outcome.SETTLES) + outcomes.count(Outcome.STEADY)
        if good < round(NINE_IN_TEN * len(outcomes), 9):
            outcomes = [each for each in outcomes if each not in (Outcome.SETTLES, Outcome.STEADY)]
        return max(outcomes, key=outcomes.count)


class Repeats:
    """The draws of a `nominal` run that has ended with this `trace`.

    RMS errors count until `rms_until`. One period of the crossover has `samples_a_period`.
    """

    def __init__(
        self, nominal: RigSimulation, trace: Trace, rms_until: float | None, samples_a_period: float
    ) -> None:
        self.rig, self.case, self.scenario = nominal.rig, nominal.case, nominal.scenario
        self.start, self.rms_until = nominal.start, rms_until
        rate, scenario = self.rig.sample_rate, self.scenario
        if scenario.within is None:
            self._lead_in = math.ceil(nominal.transient)
            self._judged = trace.time.size - self._lead_in
        else:
            quiet = settling_time(replace(scenario, within=_QUIET_SHARE * scenario.within), trace)
            self._lead_in = math.ceil(rest_time(scenario) * rate)
            tail = min(quiet * rate, trace.time.size) - self._lead_in
            self._judged = math.ceil(max(tail, _LEAST_TAIL_PERIODS * samples_a_period))

    def under(self, draws: Draws) -> Drawn:
        if self.scenario.settles:
            return self._settling_draws(draws)
        window = self._judged if draws.sensor.is_perfect else max(self._judged, _LEAST_NOISY_WINDOW)
        period = repeat_time(self.scenario)
        seconds = period * max(round(window / self.rig.sample_rate / period), 1)
        samples = self._lead_in + math.ceil(seconds * self.rig.sample_rate)
        judged_from = self.start + (samples - 1) / self.rig.sample_rate - seconds
        return self._run(self._draws(draws, samples), samples, judged_from)

    def _settling_draws(self, draws: Draws) -> Drawn:
        samples, last_tail = self._length(self._judged)
        each = self._draws(draws, samples)
        drawn = self._run(each, samples, last_tail)
        assert self.scenario.within is not None
        late = [k for k, draw in enumerate(drawn.figures) if draw.finding is Outcome.NEVER_SETTLES]
        figures = list(drawn.figures)
        if self.scenario.within < drawn.swing and is_from_sensor(drawn.swing, draws.sensor):
            for index in late:
                figures[index] = replace(figures[index], finding=Outcome.NOISE_FILLS_BAND)
        elif late:
            again = self._run([each[k] for k in late], *self._length(_LONGER_TAIL * self._judged))
            for index, found in zip(late, again.figures, strict=True):
                figures[index] = found
        return replace(drawn, figures=figures)

    def _length(self, tail: int) -> tuple[int, float]:
        """The samples of a run with this `tail`, and the time at which its last tail starts."""
        rate = self.rig.sample_rate
        samples = max(self._lead_in + _TAILS * tail, math.ceil((self.rms_until or 0) * rate) + 1)
        return samples, self.start + (samples - tail) / rate

    @staticmethod
    def _draws(draws: Draws, samples: int) -> list[Draw]:
        count = min(max(_SAMPLE_BUDGET // samples, _FEWEST_DRAWS), draws.count)
        if not (draws.sensor.noise or draws.gain_spread):  # every run would be the same
            count = 1
        return draws.each(count)

    def _run(self, draws: list[Draw], samples: int, judged_from: float) -> Drawn:
        """Runs of so many `samples`. From `judged_from` on, the loop should rest or be steady."""
        time = self.start + np.arange(samples) / self.rig.sample_rate
        signals = signals_of(self.case, self.scenario, self.rig.sample_rate, range(samples))

        def run_group(group: list[Draw]) -> list[tuple[Figures, float, Trace | None]]:
            found = []
            recordings = Recorder(self.rig, group).extend(signals)
            finals = self._final_error([draw.gain for draw in group]).tolist()
            with _one_group_at_a_time if len(group) > 1 else nullcontext():
                for draw, recording, final in zip(group, recordings, finals, strict=True):
                    trace, swing = self._trace(recording, final, time, judged_from)
                    figures = figures_on_rig(self.scenario, trace, self.rms_until)
                    found.append((figures, swing, trace if draw is draws[0] else None))
            return found

        size = max(_SAMPLES_IN_A_GROUP // samples, 1)
        groups = [draws[first : first + size] for first in range(0, len(draws), size)]
        figures, swings, (trace, *_) = zip(*chain(*parallel_map(run_group, groups)), strict=True)
        return Drawn(draws, list(figures), trace, quantile(np.array(swings), NINE_IN_TEN))

    def _trace(
        self, recording: Recording, final: float, time: Floats, judged_from: float
    ) -> tuple[Trace, float]:
        """The response in one draw, and the peak of its deviation from `judged_from` on."""
        deviation = recording.error - final
        trace = Trace(time[: deviation.size], deviation, recording.actuator, final, judged_from)
        if deviation.size < time.size:
            return replace(trace, finding=Outcome.DIVERGES), math.inf
        swing = float(abs(deviation[time.searchsorted(judged_from) :]).max())
        if swing > (self.scenario.within or math.inf):
            return replace(trace, finding=Outcome.NEVER_SETTLES), swing
        return trace, swing

    @lazy
    def _final_error(self) -> np.poly1d:
        return final_errors(self.case, self.scenario)
