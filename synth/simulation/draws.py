"""Sets of draws, which repeat a run with other noise and gain, and how a figure spreads in them.

A linear loop's figures move a little when the gain or the noise does. A reset loop's can jump,
since one reset more or less leaves another tail, and an optimiser finds the places where the ideal
loop is lucky.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from synth.arrays import Floats
from synth.loop.scenario import Scenario, has_default_band
from synth.loop.sensor import PERFECT_SENSOR, Sensor
from synth.simulation.figures import narrowed_band

GAIN_SPREAD = 0.03
_NOISE_SHARE = 0.1  # of the scenario's band
NINE_IN_TEN = 0.9


@dataclass(frozen=True)
class Draw:
    """What differs from run to run: the sensor, its noise's seed, and a factor on the plant."""

    sensor: Sensor = PERFECT_SENSOR
    seed: int | tuple[int, int] = 0
    gain: float = 1.0

    def noise_source(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


NOMINAL = Draw()


class Stream(IntEnum):
    """Who uses a set of draws. Each has its own random numbers, so the verifier's are unseen."""

    VERIFIER = 1
    SEARCH = 2


@dataclass(frozen=True)
class Draws:
    """At most `count` runs with this sensor, and with the plant's gain within ±`gain_spread`."""

    sensor: Sensor
    gain_spread: float
    stream: Stream
    count: int

    def each(self, count: int) -> list[Draw]:
        """So many draws, with one gain from each equal part of the range."""
        shares = (np.arange(count) + np.random.default_rng(self.stream).random(count)) / count
        gains = 1 + self.gain_spread * (2 * shares - 1)
        return [
            Draw(self.sensor, (int(self.stream), number), gain)
            for number, gain in enumerate(gains.tolist())
        ]


def standard_sensor(scenario: Scenario, stated: Sensor, peak_error: float) -> Sensor:
    """The sensor of the standard draws: the one that is stated, or noise of a tenth of the band.

    Sines and random signals have no band, and get no noise. `peak_error` is that as given.
    """
    if not stated.is_perfect or scenario.within is None:
        return stated
    band = scenario.within
    if scenario.input == "disturbance" and has_default_band(scenario):  # it is in the wrong units
        band = narrowed_band(band, peak_error)
    return Sensor(noise=float(np.clip(_NOISE_SHARE * band, 1e-30, 1e30)))


def quantile(values: Floats, share: float) -> float:
    """The least of `values` that this `share` of them do not exceed."""
    return float(np.sort(values)[math.ceil(round(share * values.size, 9)) - 1])


@dataclass(frozen=True, kw_only=True)
class Spread:
    """One figure of a design under the standard draws.

    Attributes
    ----------
    figure : str
        Its name, such as "settling_time".
    draws : int
    first_decile, median, ninth_decile : float
        Infinite where the loop fails in that many draws.
    given, linear : float
        The ninth decile of the loop as given, and under the `linear` controller (or None).
    limit, share_met : float or None
        The figure's limit, where a factor is on `given` or `linear`, and the share of the draws
        that keep it.
    """

    figure: str
    draws: int
    first_decile: float
    median: float
    ninth_decile: float
    given: float
    linear: float | None = None
    limit: float | None = None
    share_met: float | None = None

    @property
    def holds(self) -> bool:
        """Whether the limit, if there is one, is kept in nine draws of ten."""
        return self.share_met is None or self.share_met >= NINE_IN_TEN


def spread_of(
    scenario: Scenario, figure: str, design: Floats, given: Floats, linear: Floats | None
) -> Spread:
    """The spread of `figure`, from its value in each draw of each controller."""
    given_decile, limit, share_met = quantile(given, NINE_IN_TEN), None, None
    linear_decile = None if linear is None else quantile(linear, NINE_IN_TEN)
    if allowed := scenario.limits.get(figure):
        limit = allowed.against(given_decile)
        if allowed.on_linear and linear_decile is not None:
            limit = allowed.against(linear_decile)
        share_met = float(np.mean(np.isfinite(design) & (design <= limit)))
    return Spread(
        figure=figure,
        draws=design.size,
        first_decile=quantile(design, 0.1),
        median=quantile(design, 0.5),
        ninth_decile=quantile(design, NINE_IN_TEN),
        given=given_decile,
        linear=linear_decile,
        limit=limit,
        share_met=share_met,
    )
