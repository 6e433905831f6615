"""Compiled kernels of the fast transient, which evaluate modes on a time grid."""

import cmath

from synth.arrays import Complexes, Floats
from synth.runtime.compiling import compiled

# Keeps a mode that has died out from becoming a subnormal number, which is slow.
_TINY = 1e-200


@compiled
def add_modes(
    poles: Complexes, times: Floats, added: Complexes, step: float, work: Complexes, signal: Floats
) -> None:
    """Add Re Σ added[k] · exp(poles · (t − times[k])) to `signal`, for t from times[k] on.

    `added` is overwritten with the total amplitudes at each of the `times`. `work` has two rows.
    """
    decays, terms = work[0], work[1]
    for mode in range(poles.size):
        decays[mode] = cmath.exp(poles[mode] * step)
    sample = 0
    for k in range(times.size):
        end = times[k + 1] if k + 1 < times.size else signal.size * step
        for mode in range(poles.size):
            if k:
                added[k, mode] += added[k - 1, mode] * cmath.exp(
                    poles[mode] * (times[k] - times[k - 1])
                )
            terms[mode] = added[k, mode] * cmath.exp(poles[mode] * (sample * step - times[k]))
        while sample * step < end and sample < signal.size:
            total = 0.0
            for mode in range(poles.size):
                total += terms[mode].real
                terms[mode] = terms[mode] * decays[mode] + _TINY
            signal[sample] += total
            sample += 1


@compiled
def add_filtered(decays: Complexes, weights: Complexes, samples: Floats, filtered: Floats) -> None:
    """Add to `filtered` the modes that `samples` drive, by the `weights` of the four nearest."""
    last = samples.shape[1] - 1
    for row in range(samples.shape[0]):
        x = samples[row]
        for mode in range(decays.size):
            # At either end the cubic through the four outermost samples goes on.
            state, a, w = 0j, 4 * (x[0] + x[2]) - 6 * x[1] - x[3], weights[mode]
            for k in range(last):
                b, c = x[k], x[k + 1]
                d = x[k + 2] if k + 1 < last else 4 * (c + a) - 6 * b - x[k - 2]
                state = state * decays[mode] + (w[0] * a + w[1] * b + w[2] * c + w[3] * d + _TINY)
                filtered[row, k + 1] += state.real
                a = b
