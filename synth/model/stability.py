"""Whether σ₂ means anything for a loop: the paper's Assumption 1, and stability."""

from typing import Literal

import numpy as np

from synth.arrays import Complexes
from synth.errors import LoopError
from synth.model.block import Block, damping
from synth.model.case import Case
from synth.model.grids import log_grid
from synth.model.measured import Measured
from synth.model.reset import Reset, flow

StabilityTest = Literal["passed", "not decided", "not applicable"]


def require_usable(case: Case) -> None:
    """Raise `LoopError` unless the reset element converges and the base-linear loop is stable."""
    _require_convergent(case.reset)
    if np.any(case.trigger.poles.real > 0):
        raise LoopError("The trigger filter is unstable; move its poles into the left half-plane.")
    _require_rolling_off(case)
    distance = abs(1 + case.base_linear(2j * np.pi * case.grid))
    count = unstable_pole_count(case)
    if count == 0 and distance.min() > 1e-6:
        return
    critical_hz = case.grid[distance.argmin()]
    if count < 0:
        raise LoopError(
            f"The Nyquist count of the base-linear loop with {case.name} is {count}, so the loop "
            "is unstable or the measurement is not what it seems. Check the sign of its phase, "
            "and set unstable_poles if the plant has poles in the right half-plane."
        )
    if count % 2:
        cure = "An odd count points to positive feedback: check the signs of plant and controller."
    else:
        cure = (
            f"It is nearest to the critical point at {critical_hz:.4g} Hz: add phase lead there, "
            "or reduce the gain or the delay."
        )
    poles = f"{count} in the right half-plane" if count else "on the imaginary axis"
    raise LoopError(
        f"The base-linear loop (the loop without resets) is unstable with {case.name} "
        f"(closed-loop poles: {poles}). σ₂ means nothing then, and no filter can help. {cure}"
    )


def unstable_pole_count(case: Case) -> int:
    """The base-linear closed loop's poles in the right half-plane, by the argument principle.

    The contour leaves the real axis on a small arc, so integrators need not be counted.
    """
    radius = 2 * np.pi * case.span[0]
    arc = radius * np.exp(0.5j * np.pi * np.linspace(0, 1, 50, endpoint=False))
    difference = 1 + case.base_linear(np.concatenate([arc, 2j * np.pi * case.grid]))
    phase = np.unwrap(np.angle(difference))
    # Beyond the grid |L| < 1, so 1 + L returns to the positive real axis without a turn.
    half_turns = (phase[-1] - np.angle(difference[-1]) - phase[0]) / np.pi
    open_loop = sum(_count_unstable(block.poles, radius) for block in case.blocks)
    if isinstance(case.plant, Measured):
        open_loop += case.plant.unstable_poles
    return open_loop - round(half_turns)


def _count_unstable(poles: Complexes, radius: float) -> int:
    return int(np.sum((damping(poles) < -1e-10) & (abs(poles) > radius)))


def _require_convergent(reset: Reset) -> None:
    """Assumption 1: every eigenvalue of A_ρ e^{Aδ} lies inside the unit circle, for all δ > 0."""
    eigenvalues = np.linalg.eigvals(reset.A) + 0j
    rates = abs(eigenvalues[eigenvalues != 0]) if eigenvalues.any() else np.ones(1)
    longest = 50 / max(rates.min(), eigenvalues.real.max())
    durations = log_grid(1e-4 / rates.max(), longest, 0.02)
    radius = abs(np.linalg.eigvals(reset.gamma[:, None] * flow(reset, durations))).max(axis=1)
    if radius.max() >= 1:
        raise LoopError(
            "The reset element breaks the paper's Assumption 1: with resets "
            f"{durations[np.argmax(radius >= 1)]:.3g} s apart its state does not converge. "
            "Make A stable and bring gamma nearer to 0."
        )


def _require_rolling_off(case: Case) -> None:
    if isinstance(case.plant, Measured):
        last = case.plant.frequency_hz[-1]
        high = float(abs(case.base_linear(2j * np.pi * last)))
        if high >= 1:
            raise LoopError(
                f"The loop gain with {case.name} is still {high:.3g} at {last:g} Hz, where the "
                "measurement ends, so stability cannot be checked. Check the units of plant and "
                "controller, or measure past the crossover."
            )
    top = 2j * np.pi * case.span[1] * np.array([1, 10])
    gain = abs(case.base_linear(top))
    kernel = np.linalg.norm(case.jump_to_error(top.imag / (2 * np.pi)), axis=1)
    if gain[1] >= 1 or gain[1] > 2 * gain[0] or kernel[1] > kernel[0] / 2:
        raise LoopError(
            f"The loop with {case.name} does not roll off at high frequency, so it is unstable "
            "with the least delay, or its harmonics have no finite sum. Add a low-pass to post."
        )


def reset_stability_test(case: Case) -> StabilityTest:
    """The sufficient test of Hosseini and HosseinNia (arXiv 2502.09309) for the loop with resets.

    It needs a stable base-linear loop. Not passing it proves nothing.
    """
    reset = case.reset
    if not (
        reset.gamma.size == 1
        and reset.A[0, 0] < 0
        and reset.B[0] * reset.C[0] > 0
        and abs(reset.gamma[0]) < 1
    ):
        return "not applicable"
    hz = case.grid
    if isinstance(case.plant, Measured):
        hz = case.plant.frequency_hz
    angle = stability_angle(case, hz)
    low, high = angle.min(), angle.max()
    inside = (low > -90 and high < 180) or (low > 0 and high < 270)
    return "passed" if inside and high - low < 180 else "not decided"


def stability_angle(case: Case, hz: np.ndarray) -> np.ndarray:
    """θ = atan2(Re M₁*M₃, Re M₁*M₂) in degrees, from −90 up to 270."""
    s = 2j * np.pi * hz
    linear = case.pre(s) * case.forward(s)
    dynamic = Block(poles=case.reset.A[0], gain=case.reset.B[0] * case.reset.C[0])(s)
    m1 = 1 + case.base_linear(s)
    m2 = linear * case.trigger(s) * dynamic
    m3 = (1 + linear * (case.parallel(s) + case.reset.D)) * dynamic
    return (np.degrees(np.arctan2((m1.conj() * m3).real, (m1.conj() * m2).real)) + 90) % 360 - 90
