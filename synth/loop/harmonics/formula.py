"""The paper's harmonics: two resets a period, at the zeros of the trigger's first harmonic."""

from collections.abc import Iterator

import numpy as np

from synth.arrays import Floats
from synth.linear.grids import around_roots, log_grid, merged
from synth.loop.harmonics.lines import Lines, rho_of
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.loop.reset import jump
from synth.loop.spec import Spec, bound_points


def formula_lines(
    spectrum: JumpSpectrum, input_hz: Floats, cut: int | None = None, *, turn: float = 0.0
) -> Lines:
    """Lines at each odd harmonic n, of weight |S_n/S₁|² = |4f · C_pre(f) · E(nf) δ|².

    The sum is converged, unless it is `cut` after that harmonic. `turn` is added to the phase of
    the trigger filter, in radians.
    """
    case = spectrum.case
    jumps = jump(case.reset, input_hz, np.angle(case.trigger.at(input_hz)) + turn)
    jumps = jumps * (4 * input_hz * abs(case.pre.at(input_hz)))[:, None]
    last = np.full(input_hz.size, cut) if cut else spectrum.last_harmonic(input_hz)
    counts, rows = (last - 1) // 2, np.arange(input_hz.size)
    row = rows.repeat(counts)
    hz = (3 + 2 * (np.arange(row.size) - (np.cumsum(counts) - counts)[row])) * input_hz[row]
    weight = abs(np.einsum("ki,ki->k", case.jump_to_error(hz), jumps[row])) ** 2
    if cut:
        return Lines(input_hz, row, hz, weight)
    tail_hz, tail = spectrum.tail((last + 1) * input_hz, jumps[:, :, None] * jumps[:, None, :])
    return Lines(
        input_hz,
        np.concatenate([row, rows.repeat(tail.shape[1])]),
        np.concatenate([hz, tail_hz.ravel()]),
        np.concatenate([weight, (tail / (2 * input_hz[:, None])).ravel()]),
    )


def formula_batches(
    spectrum: JumpSpectrum, input_hz: Floats, cut: int | None = None, *, turn: float = 0.0
) -> Iterator[Lines]:
    """The result of `formula_lines` in batches of rows, so that memory use stays small."""
    for batch in np.array_split(input_hz, 1 + input_hz.size // 500):
        yield formula_lines(spectrum, batch, cut, turn=turn)


def formula_rho(
    spectrum: JumpSpectrum, input_hz: Floats, cut: int | None = None, *, turn: float = 0.0
) -> Floats:
    """ρ at each input frequency, from the lines of `formula_lines`."""
    batches = formula_batches(spectrum, input_hz, cut, turn=turn)
    return np.concatenate([lines.rho() for lines in batches])


def psi(spec: Spec, input_hz: Floats, unfiltered_rho: Floats) -> Floats:
    """Ψ of the paper's Theorem 1: σ₂ meets its bound wherever |F(f)| max|F⁻¹(nf)| ≤ Ψ(f)."""
    return np.sqrt(rho_of(spec.bound(input_hz)) / np.maximum(unfiltered_rho, 1e-300))


def resolving_grid(spectrum: JumpSpectrum, spec: Spec, step: float) -> Floats:
    """Input frequencies at most `step` apart in ln f, and one on each predictable peak."""
    case, resonances = spectrum.case, spectrum.resonances_hz
    return merged(
        *spec.band,
        log_grid(*spec.band, step),
        np.outer(resonances[:3], 1 / np.arange(3, 60, 2)).ravel(),
        np.outer(resonances[3:], 1 / np.arange(3, 12, 2)).ravel(),
        around_roots(np.concatenate([case.pre.roots, case.trigger.roots])),
        bound_points(spec)[:, 0],
    )


def formula_pseudo_sensitivity(
    spectrum: JumpSpectrum, input_hz: Floats, cut: int | None = None
) -> Floats:
    """The peak of |e| under a unit sine, with the sum converged or `cut`."""
    peak = np.empty(input_hz.size)
    last = np.broadcast_to(cut or spectrum.last_harmonic(input_hz), input_hz.shape)
    sizes = 2 ** np.ceil(np.log2(last + 1)).astype(int)
    for size in np.unique(sizes):
        odd = np.arange(1, (cut or size) + 1, 2)
        chosen = np.flatnonzero(sizes == size)
        for rows in np.array_split(chosen, 1 + chosen.size * size // 50_000):
            phasors = np.zeros((rows.size, size + 1), complex)
            phasors[:, odd] = spectrum.case.sensitivity(input_hz[rows, None], odd)
            samples = max(8 * size, 2048)
            peak[rows] = abs(np.fft.irfft(-1j * phasors, samples)).max(axis=1) * samples / 2
    return peak
