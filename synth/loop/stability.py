"""Whether a loop is stable, where it crosses 0 dB and −180°, and the paper's Assumption 1."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from synth.arrays import Complexes, Flags, Floats
from synth.errors import LoopError
from synth.linear.block import damping
from synth.linear.grids import log_grid
from synth.linear.measured import Measured
from synth.loop.case import Case
from synth.loop.reset import Reset, flow

# Nearer than this to the critical point, a closed-loop pole is on the imaginary axis.
MIN_CRITICAL_DISTANCE = 1e-6
# A gain that stabilises the loop is sought among so many ranges, and this far from the given one.
_MAX_GAINS_TRIED, _MAX_GAIN_CHANGE_DB = 4, 60
_UNDAMPED = 1e-9
OpenLoop = Callable[[Floats], Complexes]
# Further from 0 dB than this, a pass through −180° is an undamped root or rounding.
_MAX_MARGIN_DB = 120


def require_usable(case: Case) -> None:
    """Raise `LoopError` unless the reset element converges and the base-linear loop is stable."""
    require_valid_element(case)
    require_stable(case)


def require_valid_element(case: Case) -> None:
    """Raise `LoopError` unless the element and its trigger filter have a describing function."""
    _require_convergent(case.reset)
    if np.any(case.trigger.poles.real > 0):
        raise LoopError("The trigger filter is unstable; move its poles into the left half-plane.")


def require_stable(case: Case) -> None:
    """Raise `LoopError`, with a remedy, unless the base-linear loop is shown to be stable."""
    require_rolling_off(case)
    if is_stable(case):
        return
    count = unstable_pole_count(case)
    if count < 0:
        raise LoopError(
            f"The Nyquist count of the base-linear loop with {case.name} is {count}, so the loop "
            "is unstable or the measurement is not what it seems. Check the sign of its phase, "
            "and set unstable_poles if the plant has poles in the right half-plane."
        )
    subject = "base-linear loop (the loop without resets)" if case.resets else "loop"
    poles = f"{count} in the right half-plane" if count else "on the imaginary axis"
    consequence = (
        "The formula for σ₂ does not hold then, and no filter can help. " if case.resets else ""
    )
    raise LoopError(
        f"The {subject} is unstable with {case.name} (closed-loop poles: {poles}). "
        f"{consequence}{_remedy(case, count)}"
    )


def without_resets(case: Case) -> OpenLoop:
    """L_bl as a function of frequencies in Hz."""
    return lambda hz: case.base_linear(2j * np.pi * hz)


def is_stable(case: Case) -> bool:
    """Whether the base-linear loop is stable."""
    distance = abs(1 + without_resets(case)(case.grid)).min()
    is_marginal = not distance > MIN_CRITICAL_DISTANCE or _cancelled_on_axis(case) is not None
    return not is_marginal and unstable_pole_count(case) == 0


def _cancelled_on_axis(case: Case) -> float | None:
    """The frequency in Hz of an undamped pole or zero of the plant that the controller cancels.

    L does not show such a root, and it stays a pole of the closed loop.
    """
    if isinstance(plant := case.plant, Measured):
        return None
    origin = 2 * np.pi * case.span[0]
    undamped = plant.roots[(abs(damping(plant.roots)) < _UNDAMPED) & (plant.roots.imag > origin)]
    for root, offset in [(0j, origin), *((root, 1e-5 * abs(root)) for root in undamped)]:
        s = root + offset * np.array([1, 0.1])
        with np.errstate(all="ignore"):
            # Ten times nearer to it, a pole gives ten times the gain, and a zero a tenth.
            orders = [np.diff(np.log10(abs(part(s))))[0] for part in (plant, case.controller)]
        if np.prod(np.round(orders)) < 0:
            return float(root.imag / (2 * np.pi))
    return None


def crossover_at_fault(case: Case) -> float | None:
    """The crossover that takes an unstable loop round the critical point, in Hz, if one does.

    L can encircle −1 only within a stretch where |L| > 1. Each stretch between two crossovers
    accounts for its own turns, and the stretch from 0 Hz for the rest of the count.
    """
    hz = case.grid
    open_loop = without_resets(case)
    loop = open_loop(hz)
    cross_hz = crossovers(hz, loop)
    if not cross_hz.size:
        return None
    phases = phase_margins(open_loop(cross_hz))
    count = unstable_pole_count(case)
    from_zero = int(abs(loop[0]) > 1)
    # At a crossover 1 + L is in the right half-plane, so its phase there counts whole turns.
    unwrapped = np.interp(cross_hz, hz, np.unwrap(np.angle(1 + loop)))
    winding = unwrapped - np.angle(1 + open_loop(cross_hz))
    turns = np.round(np.diff(winding) / (2 * np.pi))[from_zero::2]
    if from_zero and count + 2 * turns.sum() > 0:
        return float(cross_hz[0])
    starts = from_zero + 2 * np.flatnonzero(turns < 0)
    candidates = np.union1d(starts, starts + 1) if starts.size else np.arange(cross_hz.size)
    return float(cross_hz[candidates[abs(phases[candidates]).argmin()]])


def _remedy(case: Case, count: int) -> str:
    """Advice on how to stabilise a loop that has `count` unstable poles."""
    if not count and (cancelled_hz := _cancelled_on_axis(case)) is not None:
        return (
            f"The controller cancels an undamped pole or zero of the plant at {cancelled_hz:.4g} "
            "Hz, so the feedback cannot move it: take that root out of the controller, or give it "
            "some damping."
        )
    if not count and abs(1 + without_resets(case)(case.grid[:1])[0]) <= MIN_CRITICAL_DISTANCE:
        return f"Its gain at 0 Hz is exactly −1.{_gain_advice(case)}"
    hz = crossover_at_fault(case)
    by_gain = _gain_advice(case)
    if count % 2:
        crossing = f" It crosses over at {hz:.4g} Hz." if hz else ""
        return (
            "An odd count points to positive feedback, or to too little gain for an unstable "
            f"plant: check the signs of plant and controller.{crossing}{by_gain}"
        )
    if hz is None:
        return f"Its gain never crosses 0 dB; check the units of plant and controller.{by_gain}"
    open_loop = without_resets(case)
    margin = phase_margins(open_loop(np.array([hz])))[0]
    phase = f", with a phase margin of {margin:.1f}°" if margin < 0 else ""
    later = hz > crossovers(case.grid, open_loop(case.grid))[0]
    notch = ", or notch the resonance that lifts the gain" if later else ""
    return f"The crossover at fault is at {hz:.4g} Hz{phase}: add phase lead there{notch}.{by_gain}"


def _gain_advice(case: Case) -> str:
    if (factor := _stabilising_factor(case)) is None:
        return ""
    advice = f" It is stable with {factor:g} times the loop gain"
    if not case.gain_is_solved:
        return f"{advice}."
    if (moved := crossovers(case.grid, factor * case.open_loop(case.grid))).size:
        return f"{advice}, which is crossover = {moved[0]:.4g}."
    return f"{advice}, which has no crossover; leave that key out, and put the gain in post."


def _stabilising_factor(case: Case) -> float | None:
    """A factor on the gain with which the loop is stable. The count changes at each gain margin."""
    open_loop = without_resets(case)
    edges = np.sort(gain_margins(open_loop, case.grid, open_loop(case.grid)))
    lower, upper = np.append(-np.inf, edges), np.append(edges, np.inf)
    # 6 dB into each range from its nearer end, or its middle if it is narrow.
    inward = np.minimum(6, (upper - lower) / 2)
    changes = np.where(lower > 0, lower + inward, upper - inward)[(lower > 0) | (upper < 0)]
    changes = changes[abs(changes) < _MAX_GAIN_CHANGE_DB]
    for change in changes[np.argsort(abs(changes))][:_MAX_GAINS_TRIED]:
        factor = float(f"{10 ** (change / 20):.2g}")
        scaled = replace(case, post=case.post * factor, unfiltered=None)
        if abs(open_loop(_last_known_hz(case))) * factor < 1 and is_stable(scaled):
            return factor
    return None


def _last_known_hz(case: Case) -> Floats:
    return case.plant.frequency_hz[-1:] if isinstance(case.plant, Measured) else case.grid[-1:]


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
    """Check Assumption 1: A_ρ e^{Aδ} has its eigenvalues inside the unit circle for all δ > 0."""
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


def require_rolling_off(case: Case) -> None:
    """Raise `LoopError` unless the loop gain falls below 1 at high frequency."""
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
    to_error = np.linalg.norm(case.jump_to_error(top.imag / (2 * np.pi)), axis=1)
    if gain[1] >= 1 or gain[1] > 2 * gain[0] or to_error[1] > to_error[0] / 2:
        raise LoopError(
            f"The loop with {case.name} does not roll off at high frequency, so it is unstable "
            "with the least delay, or its harmonics have no finite sum. Add a low-pass to post."
        )


def crossovers(hz: Floats, loop: Complexes) -> Floats:
    """The frequencies at which |L| passes 1, for `loop` sampled at `hz`."""
    level = np.log(np.maximum(abs(loop), 1e-300))
    return _zeros(hz, level, np.diff(level > 0))


def phase_margins(loop: Complexes) -> Floats:
    """The angle from −1 to each value of `loop`, in degrees from −180 to 180."""
    return np.angle(-loop, deg=True)


def gain_margins(open_loop: OpenLoop, hz: Floats, loop: Complexes) -> Floats:
    """Each change of gain, in dB, that puts L on the critical point."""
    phase = np.angle(-loop)
    on_axis = open_loop(_zeros(hz, phase, np.diff(phase > 0) & (abs(np.diff(phase)) < np.pi)))
    # A finite, negative gain at 0 Hz lies on the axis too, as around an unstable plant.
    static = open_loop(hz[:1] / 1000)
    if abs(static[0] - loop[0]) < 0.1 * abs(loop[0]):
        on_axis = np.append(static, on_axis)
    changes = -20 * np.log10(abs(on_axis[on_axis.real < 0]))
    return changes[abs(changes) < _MAX_MARGIN_DB]


def _zeros(hz: Floats, values: Floats, passes: Flags) -> Floats:
    """The zero of `values` in each interval that `passes` flags, interpolated in log-frequency."""
    before = np.flatnonzero(passes)
    share = values[before] / (values[before] - values[before + 1])
    return hz[before] * (hz[before + 1] / hz[before]) ** share
