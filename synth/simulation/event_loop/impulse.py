"""The closed base-linear loop's response to a reset, fitted to its frequency response.

Between resets the loop is linear, so a reset adds one impulse response to the trigger and to the
reset state. Their spectra are known exactly, delay included, or are measured. Vector fitting turns
them into sums of decaying exponentials, which are causal by construction and cheap to advance in
time. The fit's residual shows how far a measurement is from any causal system.

A model's fit is refused above a misfit of 1 %. A measurement's has its extrapolated ends weighted
lightly, and is refused above 50 %.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from synth.arrays import Complexes, Floats
from synth.linear.measured import Measured
from synth.linear.rational import PoleBasis, real_least_squares, relocate
from synth.loop.case import Case
from synth.loop.reset import resolvent
from synth.simulation.outcome import CannotSimulate

NOISY_MISFIT = 0.02

_ORDERS = (12, 20, 30, 44, 64)
_MODEL_MISFIT, _DATA_MISFIT, _WORST_MISFIT = 2e-5, 2e-3, 0.5
_MAX_SAMPLES = 700


@dataclass(frozen=True, eq=False)
class ResetResponse:
    """The responses of the trigger and the reset state to a jump of that state, as sums of modes.

    A jump Δ adds Re Σ_m trigger[m]·Δ e^{p_m t} to the trigger, and likewise to the state.
    `others` are the residues of any further responses that were fitted on the same poles.
    `peak_hz` is where the trigger's response has most energy, `scan_step` the time step at which to
    look for its zero crossings, and `misfit` the fit's relative error.
    """

    poles: Complexes
    trigger: Complexes
    state: Complexes
    others: Complexes
    peak_hz: float
    scan_step: float
    misfit: float

    @property
    def residues(self) -> Complexes:
        """The residues as [state that jumps, signal, mode]. Signal 0 is the trigger."""
        return np.concatenate([self.trigger[:, None, :], self.state], axis=1).T.copy()


def reset_response(
    case: Case, others: Callable[[Floats], Complexes] | None = None
) -> ResetResponse:
    """Fit the responses with as few modes as give the accuracy that the plant allows.

    `others(hz)` are more spectra of the closed loop to fit, a column each.
    """
    # F cancels in these responses. On the unfiltered grid it cannot change a noisy fit either.
    plain = case.unfiltered or case
    hz = plain.grid[(plain.grid > 10 * plain.span[0]) & (plain.grid < plain.span[1] / 10)]
    states = case.reset.gamma.size
    responses = _responses(case, hz)
    if others:
        responses = np.hstack([responses, others(hz)])
    trigger_size = np.linalg.norm(responses[:, :states], axis=1)
    scan_step = _scan_step(case, hz, trigger_size)
    peak_hz = float(hz[(trigger_size**2 * hz).argmax()])
    # The responses fall with frequency, but their fast part decides the next reset instant.
    emphasis = np.sqrt(1 + hz / peak_hz)
    # Each response is scaled to a peak of 1, not counting an integrator's rise at low frequencies.
    scale = (abs(responses) * emphasis[:, None])[hz > peak_hz / 30].max(axis=0) + 1e-300
    responses = responses / scale
    weights = emphasis / np.maximum(1, abs(responses).max(axis=1))
    if isinstance(case.plant, Measured):
        weights = _weighted_for_data(weights, case.plant, hz, responses[:, :states])
    chosen = _choose_samples(hz, responses * weights[:, None])
    onset = np.concatenate([np.zeros(states), np.eye(states).ravel()])
    onset /= scale[: onset.size]
    basis, coefficients, misfit = _fit(case, hz[chosen], responses[chosen], weights[chosen], onset)
    if misfit > (_WORST_MISFIT if isinstance(case.plant, Measured) else 0.01):
        raise CannotSimulate(
            f"the closed-loop response is {100 * misfit:.0f} % away from the nearest causal "
            f"one of up to {_ORDERS[-1]} modes"
        )
    poles, residues = basis.modes(coefficients * scale)
    # With a plant model of low order, some modes have negligible residues.
    kept = abs(residues / scale).max(axis=1) > 1e-10 * np.minimum(-poles.real, peak_hz)
    poles, residues = poles[kept], residues[kept]
    trigger, state, rest = np.split(residues, [states, onset.size], axis=1)
    state = state.reshape(-1, states, states)
    return ResetResponse(poles, trigger, state, rest, peak_hz, scan_step, misfit)


def _weighted_for_data(weights: Floats, plant: Measured, hz: Floats, trigger: Complexes) -> Floats:
    """`weights`, lowered outside the measured range and where the `trigger`'s response is large.

    Noise grows with the response, so the peak must not outweigh the modes beside it.
    """
    first, last = plant.frequency_hz[[0, -1]]
    size = np.maximum.accumulate(np.linalg.norm(trigger[::-1], axis=1))[::-1]
    return weights * np.where((hz < first) | (hz > last), 0.05, 1) / np.sqrt(size + 0.02)


def _responses(case: Case, hz: Floats) -> Complexes:
    """The frequency responses from each state's jump to the trigger, then to each state."""
    s, reset = 2j * np.pi * hz, case.reset
    to_input = case.pre(s)[:, None] * case.jump_to_error(hz)
    free = np.stack([resolvent(reset.A, unit, s) for unit in np.eye(reset.gamma.size)], axis=-1)
    to_state = free + (free @ reset.B)[:, :, None] * to_input[:, None, :]
    return np.hstack([case.trigger(s)[:, None] * to_input, to_state.reshape(hz.size, -1)])


def _scan_step(case: Case, hz: Floats, trigger_size: Floats) -> float:
    """A time step that resolves what a reset does to the trigger."""
    far = case.span[1] * np.array([1.0, 10.0])
    near, beyond = np.linalg.norm(_responses(case, far)[:, : case.reset.gamma.size], axis=1)
    if beyond > near / 30:
        raise CannotSimulate(
            "the trigger jumps at each reset, since nothing between the reset element's output "
            "and its trigger rolls off"
        )
    content = trigger_size * hz
    fastest = hz[content >= 0.02 * content.max()][-1]
    return float(1 / max(8 * fastest, 80 * hz[content.argmax()]))


def _choose_samples(hz: Floats, responses: Complexes) -> np.ndarray:
    """Indices of samples, spread half over log frequency and half along the responses' curves."""
    length = np.linalg.norm(np.diff(responses, axis=0), axis=1) ** 0.75
    progress = np.cumsum(length) / length.sum() + np.log(hz[1:] / hz[0]) / np.log(hz[-1] / hz[0])
    count = min(_MAX_SAMPLES, hz.size // 3)
    return np.unique(np.searchsorted(progress, np.linspace(0, 2, count, endpoint=False)))


def _fit(
    case: Case, hz: Floats, responses: Complexes, weights: Floats, onset: Floats
) -> tuple[PoleBasis, Floats, float]:
    """The poles, coefficients and relative error of the best fit. `onset` is the value at t = 0."""
    s, weighted = 2j * np.pi * hz, responses * weights[:, None]
    measured = isinstance(case.plant, Measured)
    # The poles are common to all responses, so a few principal components are enough to find them.
    components = np.linalg.svd(np.vstack([weighted.real, weighted.imag]), full_matrices=False)[2]
    own, others = np.split(weighted, [onset.size], axis=1)
    components = components[: 4 if others.size else 2]
    relevant = hz[abs(weighted).max(axis=1) > 0.01]
    best: tuple[PoleBasis, Floats, float] | None = None
    for order in _ORDERS:
        starts = 2 * np.pi * np.quantile(relevant, np.linspace(0.05, 1, order // 2))
        basis = PoleBasis.of(starts * (-0.05 + 1j))
        for _ in range(6):
            basis = relocate(basis, s, responses @ components.T, weights, biproper=False)
            if isinstance(case.plant, Measured):
                basis = basis.resolved_by(case.plant.frequency_hz)
        columns = basis.columns(s) * weights[:, None]
        # The state must jump by exactly Δ and the trigger not at all.
        penalty = 1e3 / abs(s[abs(weighted[:, 0]).argmax()])
        coefficients = real_least_squares(
            np.vstack([columns, penalty * basis.onset]), np.vstack([own, penalty * onset])
        )
        if others.size:
            coefficients = np.hstack([coefficients, real_least_squares(columns, others)])
        residual = np.linalg.norm(columns @ coefficients - weighted, axis=0)
        misfit = float(np.max(residual / (np.linalg.norm(weighted, axis=0) + 1e-300)))
        # More modes that gain little would be fitting noise.
        stalled = best is not None and order >= 30 and misfit > 0.75 * best[2]
        if not best or misfit < best[2]:
            best = basis, coefficients, misfit
        if misfit < _MODEL_MISFIT or (measured and (stalled or misfit < _DATA_MISFIT)):
            break
    assert best is not None
    return best
