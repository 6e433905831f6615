"""Causal models from samples of a frequency response: minimum phase, and vector fitting."""

from dataclasses import dataclass

import numpy as np

from synth.arrays import Complexes, Floats


def minimum_phase(log_hz: Floats, log_magnitude: Floats, end_slopes: tuple[float, float]) -> Floats:
    """The phase that Bode's gain-phase relation gives a magnitude sampled evenly in ln f.

    φ(u) = (1/π) ∫ M'(v) ln coth(|u − v|/2) dv, with M' equal to `end_slopes` outside the samples.
    """
    step = log_hz[1] - log_hz[0]
    half_width = int(8 / step)
    slopes = np.pad(np.diff(log_magnitude) / step, half_width, constant_values=end_slopes)
    kernel = -np.log(np.tanh(abs(np.arange(-half_width, half_width) + 0.5) * step / 2))
    size = slopes.size + kernel.size
    smoothed = np.fft.irfft(np.fft.rfft(slopes, size) * np.fft.rfft(kernel, size), size)
    return np.pi / 2 * smoothed[kernel.size - 1 : slopes.size] / kernel.sum()


@dataclass(frozen=True)
class PoleBasis:
    """Real-coefficient partial fractions on stable poles, one of each conjugate pair listed."""

    real: Floats
    pairs: Complexes

    @classmethod
    def of(cls, roots: Complexes) -> "PoleBasis":
        """The basis on `roots`, with unstable ones mirrored into the left half-plane."""
        stable = -np.maximum(abs(roots.real), 1e-9 * abs(roots)) + 1j * roots.imag
        return cls(stable[stable.imag == 0].real, stable[stable.imag > 0])

    @property
    def poles(self) -> Complexes:
        return np.concatenate([self.real, self.pairs, self.pairs.conj()])

    def resolved_by(self, hz: Floats) -> "PoleBasis":
        """The basis with each mode damped enough for a measurement at `hz` to resolve it."""
        spacing = np.interp(self.pairs.imag / (2 * np.pi), hz[1:], np.diff(hz))
        decay = np.minimum(self.pairs.real, -np.pi * spacing / 2)
        return PoleBasis(self.real, decay + 1j * self.pairs.imag)

    def columns(self, s: Complexes) -> Complexes:
        """Each basis function at each `s`."""
        upper, lower = 1 / (s[:, None] - self.pairs), 1 / (s[:, None] - self.pairs.conj())
        return np.hstack([1 / (s[:, None] - self.real), upper + lower, 1j * (upper - lower)])

    def modes(self, coefficients: Floats) -> tuple[Complexes, Complexes]:
        """Poles p and residues r for which the impulse response is Re Σ r e^{pt}."""
        single, cosine, sine = np.split(coefficients, np.cumsum([self.real.size, self.pairs.size]))
        residues = np.concatenate([single, 2 * (cosine + 1j * sine)])
        return np.concatenate([self.real, self.pairs]), residues

    def zeros(self, coefficients: Floats, constant: float) -> Complexes:
        """The zeros of `constant` + Σ coefficient · basis function."""
        return np.linalg.eigvals(self.dynamics - np.outer(self.onset, coefficients) / constant) + 0j

    @property
    def dynamics(self) -> Floats:
        """The real A for which (sI − A)⁻¹ · onset is the basis functions."""
        state = np.diag(np.concatenate([self.real, self.pairs.real, self.pairs.real]))
        cosine = self.real.size + np.arange(self.pairs.size)
        sine = cosine + self.pairs.size
        state[cosine, sine], state[sine, cosine] = self.pairs.imag, -self.pairs.imag
        return state

    @property
    def onset(self) -> Floats:
        """Each basis function's impulse response at t = 0⁺."""
        return np.repeat([1.0, 2.0, 0.0], [self.real.size, self.pairs.size, self.pairs.size])


def real_least_squares(matrix: Complexes, target: Complexes) -> Floats:
    """The real x that minimises |matrix · x − target|, whatever the scale of the columns."""
    stacked = np.vstack([matrix.real, matrix.imag])
    scale = np.linalg.norm(stacked, axis=0) + 1e-300
    right = np.concatenate([target.real, target.imag])
    return (np.linalg.lstsq(stacked / scale, right, rcond=1e-13)[0].T / scale).T


def relocate(
    basis: PoleBasis, s: Complexes, responses: Complexes, weights: Floats, *, biproper: bool
) -> PoleBasis:
    """Better common poles for the columns of `responses`: one step of vector fitting.

    The method is Gustavsen and Semlyen's, in its relaxed form: fit σ·H and σ = d + Σ c/(s − p) on
    the same poles by linear least squares, with σ's mean fixed. The zeros of σ are the new poles.
    """
    columns = np.column_stack([basis.columns(s), np.ones(s.size)])
    model = columns if biproper else columns[:, :-1]
    reduced = []
    for response in responses.T:
        system = weights[:, None] * np.hstack([model, -response[:, None] * columns])
        # Elimination of this response's own residues leaves equations in σ alone.
        triangle = np.asarray(np.linalg.qr(np.vstack([system.real, system.imag]), mode="r"))
        reduced.append(triangle[model.shape[1] :, model.shape[1] :])
    size = np.linalg.norm(weights[:, None] * responses)
    equations = np.vstack([*reduced, size * columns.real.mean(axis=0)]) + 0j
    sigma = real_least_squares(equations, np.append(np.zeros(len(equations) - 1), size + 0j))
    return PoleBasis.of(basis.zeros(sigma[:-1], sigma[-1] if abs(sigma[-1]) > 1e-8 else 1e-8))
