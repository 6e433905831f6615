"""σ_t and σ_d: how near the formula's own trigger is to resetting more than twice a period.

The definitions are those of Hosseini's reset-control-toolbox (arXiv 2606.21431). Both look at the
trigger q, summed over the formula's harmonics, within a half period between two extremes of its
first harmonic q₁. F only scales and shifts the trigger, so it changes neither.
"""

import numpy as np

from synth.arrays import Complexes, Floats
from synth.loop.harmonics.spectrum import JumpSpectrum

# The least number of samples in a period of the input, and in one of the highest harmonic.
_MIN_SAMPLES, _OVERSAMPLING = 4096, 8


def formula_extra_resets(
    spectrum: JumpSpectrum, input_hz: Floats, cut: int | None = None
) -> Floats:
    """σ_t and σ_d as two rows, with the sum converged or `cut` after that harmonic."""
    case, found = spectrum.case, []
    last = np.broadcast_to(cut or spectrum.last_harmonic(input_hz), input_hz.shape)
    for hz, highest in zip(input_hz, last, strict=True):
        odd = np.arange(1, highest + 1, 2)
        to_trigger = case.pre.at(odd * hz) * case.trigger.at(odd * hz)
        found.append(extra_resets(case.sensitivity(hz, odd) * to_trigger))
    return np.reshape(found, (-1, 2)).T


def extra_resets(harmonics: Complexes) -> tuple[float, float]:
    """σ_t and σ_d of q = Im Σ harmonics[k] · exp(j(2k + 1)ωt).

    σ_t is the time from the first to the last zero crossing of q and q₁, in half periods.
    σ_d is 1 − d, where d is the least distance from zero at which q turns back, over max|q|. If q
    does cross zero again, σ_d is 1 + the depth of that extra lobe. So σ_d > 1 means extra resets.
    """
    if not (np.isfinite(harmonics).all() and harmonics[0]):
        return np.nan, np.nan
    time, q = _rising_half(harmonics)
    index = np.flatnonzero(np.diff(q[1:-1] > 0)) + 1
    crossings = time[index] + (time[1] - time[0]) * q[index] / (q[index] - q[index + 1])
    first, last = crossings.min(initial=0), crossings.max(initial=0)

    turns = np.flatnonzero(np.diff(np.diff(q) > 0)) + 1
    level, is_minimum = q[turns] / abs(q).max(), q[turns + 1] > q[turns]
    if crossings.size <= 1:
        turns_back = (level > 0) == is_minimum
        return float(last - first), float(1 - abs(level[turns_back]).min(initial=1))
    passed_through = is_minimum & (level < 0) & (time[turns] > first) & (time[turns] < last)
    return float(last - first), float(1 + abs(level[passed_through]).max(initial=0))


def _rising_half(harmonics: Complexes) -> tuple[Floats, Floats]:
    """Time in half periods and q, from a sample before q₁'s trough to one after its crest."""
    odd = 1 + 2 * np.arange(harmonics.size)
    samples = 2 ** int(np.ceil(np.log2(max(_OVERSAMPLING * odd[-1], _MIN_SAMPLES))))
    phasors = np.zeros(odd[-1] + 1, complex)
    phasors[odd] = -1j * harmonics * np.exp(-1j * odd * np.angle(harmonics[0]))
    steps = np.arange(-samples // 4 - 1, samples // 4 + 2)
    return 2 * steps / samples, np.fft.irfft(phasors, samples)[steps]
