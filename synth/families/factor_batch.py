"""The factors by which candidates differ from the user's linear controller, as arrays."""

from dataclasses import dataclass

import numpy as np

from synth.arrays import Complexes, Floats
from synth.loop.reset import Crossing


@dataclass(frozen=True, eq=False)
class FactorBatch:
    """A gain, biquads, and perhaps a CgLp with F around it. The last axis is the candidate.

    A biquad, as F is one too, has four rows: the frequency in Hz and the damping of its zeros, and
    those of its poles. `cglp` has the rows fl, ff, fr, gamma and dwell, as `synth.cglp` takes them.
    All but the gain are 1 at 0 Hz. The candidates share one `crossing` rule.
    """

    gain: Floats
    biquads: tuple[Floats, ...] = ()
    cglp: Floats | None = None
    filter: Floats | None = None
    crossing: Crossing = "touch"

    def without_resets(self, hz: Floats) -> Complexes:
        """The response, by candidate and frequency."""
        response: Complexes = np.outer(self.gain, np.ones(hz.size)) + 0j
        for biquad in self.biquads:
            response *= _biquad_response(biquad, hz)
        if self.cglp is not None:
            fl, ff, fr = self.cglp[:3, :, None]
            element = (1 - fl / ff) / (1 + 1j * (hz / fr)) + fl / ff
            response *= element * (1 + 1j * (hz / fl)) / (1 + 1j * (hz / ff))
        return response

    def filter_gain(self, hz: Floats) -> Floats:
        """|F|, by candidate and frequency."""
        if self.filter is None:
            return np.ones((self.gain.size, hz.size))
        return abs(_biquad_response(self.filter, hz))

    def sections(self, rate: float) -> tuple[list[Floats], list[Floats]]:
        """SciPy's rows by Tustin's rule: those before the reset element, and those after it."""
        before, after = [], [_biquad_section(biquad, rate) for biquad in self.biquads]
        gain = self.gain
        if self.filter is not None:
            before.append(_biquad_section(self.filter, rate))
            after.append(_biquad_section(np.roll(self.filter, 2, axis=0), rate))
        if self.cglp is not None:
            fl, ff = self.cglp[:2]
            after.append(_section(_first_order(fl, rate), _first_order(ff, rate)))
            gain = gain * (1 - fl / ff)
        if not after:
            after.append(np.outer([1.0, 0, 0, 1, 0, 0], np.ones(gain.size)))
        after[0][:3] *= gain
        return before, after

    def element(self, rate: float) -> tuple[Floats, Floats, Floats]:
        """The reset element as the batch takes it: its matrix, its D, and its wait in samples."""
        if self.cglp is None:
            return np.empty((0, 3, self.gain.size)), np.ones(1), np.zeros(1)
        fl, ff, fr, gamma, dwell = self.cglp
        corner = 2 * np.pi * fr
        drive = 1 / (2 * rate + corner)
        matrix = np.array([[-2 * corner * drive, drive, corner, gamma]])
        return matrix, fl / (ff - fl), np.maximum(np.rint(dwell * rate) - 1, 0)


AS_GIVEN = FactorBatch(np.ones(1))
"""The one candidate that is the user's controller itself."""


def _biquad_response(biquad: Floats, hz: Floats) -> Complexes:
    """The response of each candidate's biquad, by candidate and frequency."""
    corners, dampings = biquad[::2], biquad[1::2]
    coefficients = np.stack([np.ones(corners.shape), 2j * dampings / corners, -(corners**-2.0)], -1)
    num, den = coefficients @ np.array([np.ones(hz.size), hz, hz * hz], complex)
    return num / den


def _biquad_section(biquad: Floats, rate: float) -> Floats:
    return _section(_second_order(biquad[:2], rate), _second_order(biquad[2:], rate))


def _section(num: Floats, den: Floats) -> Floats:
    return np.concatenate([num, den]) / den[0]


def _first_order(hz: Floats, rate: float) -> Floats:
    ratio = rate / (np.pi * hz)
    return np.array([1 + ratio, 1 - ratio, 0 * ratio])


def _second_order(roots: Floats, rate: float) -> Floats:
    hz, damping = roots
    ratio = rate / (np.pi * hz)
    ends, middle = 1 + ratio**2, 2 * damping * ratio
    return np.array([ends + middle, 2 - 2 * ratio**2, ends - middle])
