"""Tolerances on the plants, and the corner cases that they give for each plant."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from synth.errors import InputError, finite, naming, positive
from synth.linear.block import Block
from synth.linear.convert import Plant
from synth.linear.measured import Measured, stretched
from synth.linear.values import fraction


@dataclass(frozen=True, kw_only=True)
class Tolerance:
    """How far each plant may deviate, either way. A bound must hold at every corner.

    Parameters
    ----------
    gain : float
        A fraction, also as text such as ``"5 %"``.
    delay : float
        In seconds.
    frequency : float
        The fraction by which the resonances and anti-resonances move, all together. The
        low-frequency asymptote and the delay stay.
    """

    gain: float = 0.0
    delay: float = 0.0
    frequency: float = 0.0

    def __post_init__(self) -> None:
        for name in ("gain", "frequency"):
            with naming(name):
                share = fraction(getattr(self, name))
            if not 0 <= share < 1:
                raise InputError(
                    f"{name} is {share:g}; give a fraction below 1, such as 0.05 for 5 %."
                )
            object.__setattr__(self, name, share)
        object.__setattr__(self, "delay", as_delay(self.delay))


class Corner(NamedTuple):
    """A tolerance corner: a plant, the gain and delay to add to it, and a suffix for its name."""

    label: str
    plant: Plant
    gain: float
    delay: float


def as_delay(seconds: float | None) -> float:
    return positive("delay", seconds) if seconds is not None and finite("delay", seconds) else 0.0


def corners(plant: Plant, tolerance: Tolerance, other_delay: float) -> list[Corner]:
    """The plant as given, and then its corners. The rest of the loop has `other_delay` seconds."""
    gain, delay, drift = tolerance.gain, tolerance.delay, tolerance.frequency
    shortening = delay
    if isinstance(plant, Block):
        # A model cannot lose more delay than the loop has, nor move modes that it does not have.
        shortening = min(delay, plant.delay + other_delay)
        if not plant.roots.any():
            drift = 0.0
    drifted = {shift: _drifted(plant, 1 + shift) if shift else plant for shift in (-drift, drift)}
    found = {"": Corner("", plant, 1.0, 0.0)}
    for gain_change, delay_change, shift in itertools.product(
        (-gain, gain), (-shortening, delay), drifted
    ):
        label = f", gain {100 * gain_change:+g} %" if gain_change else ""
        label += f", delay {1e6 * delay_change:+g} µs" if delay_change else ""
        label += f", frequency {100 * shift:+g} %" if shift else ""
        found[label] = Corner(label, drifted[shift], 1 + gain_change, delay_change)
    return list(found.values())


def _drifted(plant: Plant, factor: float) -> Plant:
    """The plant stretched along the frequency axis: a rule that applies to measured data too."""
    if isinstance(plant, Measured):
        return stretched(plant, factor)
    # Integrators that rounding has moved off the origin are part of the asymptote.
    tiny = 1e-7 * abs(plant.roots).max()
    zeros, poles = (np.where(abs(roots) > tiny, factor, 1) for roots in (plant.zeros, plant.poles))
    gain = plant.gain * poles.prod() / zeros.prod()
    return Block(plant.zeros * zeros, plant.poles * poles, gain, plant.delay)
