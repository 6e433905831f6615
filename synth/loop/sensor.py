"""The machine's position sensor."""

import math
from dataclasses import dataclass

from synth.errors import InputError, finite

_SMALLEST, _LARGEST = 1e-30, 1e30
_DITHER = 0.3  # in steps of the encoder


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """What the sensor adds to y in each sample. Both figures are in the units of y.

    Parameters
    ----------
    noise : float
        The RMS of white noise.
    quantum : float
        The encoder's step. The reading, noise included, is rounded to a multiple of it.
    """

    noise: float = 0.0
    quantum: float = 0.0
    is_stated = True  # not a field; it is False for `NO_SENSOR` alone

    def __post_init__(self) -> None:
        for name in ("noise", "quantum"):
            value = finite(name, getattr(self, name))
            if value and not _SMALLEST <= value <= _LARGEST:
                raise InputError(
                    f"{name} is {value:g}; give 0, or 1e-30 to 1e30 in the units of y."
                )
            object.__setattr__(self, name, value)

    @property
    def is_perfect(self) -> bool:
        return not (self.noise or self.quantum)

    @property
    def is_dithered(self) -> bool:
        """Whether there is so much noise that any rounding acts as more white noise."""
        return self.noise >= _DITHER * self.quantum


def noise_with_rounding(sensor: Sensor) -> float:
    """The RMS of the sensor's noise, with that of its rounding."""
    return math.hypot(sensor.noise, sensor.quantum / math.sqrt(12))


PERFECT_SENSOR = Sensor()
NO_SENSOR = Sensor()
"""That of a loop which states none. It is perfect too, but a tuning assumes noise in its place."""
object.__setattr__(NO_SENSOR, "is_stated", False)
