"""What finite precision does to the sections, found by rounding them and running them."""

import math
from dataclasses import dataclass

import numpy as np

from synth.machine.biquads import Tustin, inverted, is_stable, response
from synth.model.block import Block

_SPOILING_ERROR = 0.01
_FEWEST_SAMPLES, _MOST_SAMPLES = 20_000, 400_000


@dataclass(frozen=True)
class SinglePrecision:
    """Relative errors of F and F⁻¹ in 32-bit floats; both infinite if either turns unstable.

    Attributes
    ----------
    response_error : float
        The most that rounding the coefficients changes the response, at any frequency.
    round_off : float
        The RMS error of the arithmetic over the RMS output, for the worst of some test sines.
    """

    response_error: float
    round_off: float

    @property
    def stable(self) -> bool:
        return math.isfinite(self.response_error)

    @property
    def adequate(self) -> bool:
        return max(self.response_error, self.round_off) <= _SPOILING_ERROR


def response_error(filter: Block, rule: Tustin, precision: type[np.floating]) -> float:
    """The largest relative error of F or F⁻¹ with coefficients of this precision."""
    sos, hz = rule.sections(filter), rule.grid(filter)
    exact = filter.at(rule.continuous_hz(hz))
    errors = []
    for rows, wanted in ((sos, exact), (inverted(sos), 1 / exact)):
        if not is_stable(rounded := rows.astype(precision)):
            return math.inf
        errors.append(abs(response(rounded, rule.sample_rate, hz) / wanted - 1).max())
    return float(max(errors))


def single_precision(filter: Block, rule: Tustin, band: tuple[float, float]) -> SinglePrecision:
    """The test sines lie at the ends of the band and at each corner of F within it."""
    from scipy.signal import sosfilt

    error = response_error(filter, rule, np.float32)
    if math.isinf(error):
        return SinglePrecision(error, error)
    corners = rule.discrete_hz(abs(filter.roots) / (2 * np.pi))
    sos, round_off = rule.sections(filter), 0.0
    for hz in np.unique(np.clip([*band, *corners], *band)):
        count = np.clip(20 * rule.sample_rate / hz, _FEWEST_SAMPLES, _MOST_SAMPLES)
        sine = np.cos(2 * np.pi * hz / rule.sample_rate * np.arange(count)).astype(np.float32)
        for rows in (sos.astype(np.float32), inverted(sos).astype(np.float32)):
            exact = sosfilt(rows.astype(float), sine.astype(float))
            off = np.linalg.norm(sosfilt(rows, sine) - exact) / np.linalg.norm(exact)
            round_off = max(round_off, float(off))
    return SinglePrecision(error, round_off)
