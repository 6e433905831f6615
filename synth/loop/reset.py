"""Reset elements and their higher-order sinusoidal-input describing functions."""

from functools import lru_cache
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Complexes, Floats
from synth.errors import InputError, finite, positive
from synth.linear.block import Block, BlockLike
from synth.linear.convert import as_block
from synth.linear.roots import from_state_space
from synth.linear.sections import leadlag

MAX_STATES = 20
# Enough for full precision at a norm of 1/4.
_TAYLOR_TERMS = 12
# An unstable state that grows more than this between two resets would overflow.
_MAX_LOG_GROWTH = 200
_PARTS = ("A", "B", "C", "D", "gamma", "post", "dwell", "crossing")
_MAX_DWELL = 1000.0  # seconds

Crossing = Literal["touch", "sign"]
CROSSINGS: tuple[Crossing, ...] = get_args(Crossing)


class Reset:
    """ẋ = Ax + Bu, y = Cx + Du, with x ← diag(gamma)·x whenever the trigger crosses zero.

    Parameters
    ----------
    A, B, C, D : array_like
        The base-linear system, in rad/s.
    gamma : float or array_like
        One value for all states, one each, or the paper's diagonal matrix A_ρ. Each is from −1 to
        1, and a state with 1 is not reset.
    post : block, optional
        A linear part that belongs to the element and joins the loop's `post`, as a CgLp's lead.
    dwell : float
        The least time between two resets, in seconds. A zero crossing that comes sooner after a
        reset is ignored, not put off.
    crossing : {"touch", "sign"}
        When a sampled element resets: as soon as its trigger reaches zero, or only when the
        trigger takes the sign opposite to its last one. They differ where an encoder makes the
        trigger exactly zero. Every function that makes an element takes this and `dwell` too.

    Examples
    --------
    >>> round(float(np.angle(clegg().harmonic(10), deg=True)), 2)
    -38.15
    """

    A: Floats
    B: Floats
    C: Floats
    D: float
    gamma: Floats
    post: Block
    dwell: float
    crossing: Crossing

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike = 0.0,
        gamma: ArrayLike = 0.0,
        *,
        post: BlockLike | None = None,
        dwell: float = 0.0,
        crossing: Crossing = "touch",
    ) -> None:
        vars(self).update(_checked(A, B, C, D, gamma, post, dwell, crossing))

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "base_linear":
            raise InputError("base_linear follows from A, B, C and D; assign those.")
        changed = _checked(**_parts(self) | {name: value}) if name in _PARTS else {name: value}
        vars(self)[name] = changed[name]

    def __repr__(self) -> str:
        dwell = f", dwell={self.dwell}" if self.dwell else ""
        crossing = "" if self.crossing == "touch" else f", crossing={self.crossing!r}"
        return (
            f"Reset(A={self.A.tolist()}, B={self.B.tolist()}, C={self.C.tolist()}, "
            f"D={self.D}, gamma={self.gamma.tolist()}{dwell}{crossing})"
        )

    @property
    def base_linear(self) -> Block:
        """The element without its resets."""
        return _base_linear(self.A.tobytes(), self.B.tobytes(), self.C.tobytes(), self.D)

    def harmonic(
        self, frequency_hz: ArrayLike, n: ArrayLike = 1, trigger_phase: ArrayLike = 0.0
    ) -> Complexes:
        """H_n, the n-th harmonic of the output under a unit sine; the arguments broadcast.

        H_n = C(jnωI − A)⁻¹(2jω/π) δ e^{jnφ}, plus the base-linear response for n = 1 and zero
        for even n, where ±δ are the state's jumps and φ is `trigger_phase` in radians.
        """
        hz, n, phase = np.asarray(frequency_hz, float), np.asarray(n), np.asarray(trigger_phase)
        to_output = resolvent(self.A.T, self.C, 2j * np.pi * n * hz)
        by_jumps = np.sum(to_output * jump(self, hz, phase), axis=-1) * 4j * hz
        return (n % 2) * by_jumps * np.exp(1j * n * phase) + (n == 1) * self.base_linear.at(hz)


def snapshot(reset: Reset, **changes: Any) -> Reset:
    """A copy with these `changes`. It is checked anew, since arrays can be changed in place."""
    return Reset(**_parts(reset) | changes)


def without_linear_states(reset: Reset) -> tuple[Reset, Block]:
    """The element without the states that are not coupled to a reset state, and their response.

    Such states are a linear path beside it, as the PI of a PI+CI. They are taken out only if
    they do not decay, since they would then break Assumption 1 to no purpose.
    """
    coupled = (reset.A != 0) | (reset.A.T != 0)
    affected = reset.gamma != 1
    for _ in reset.gamma:
        affected = affected | (coupled @ affected)
    kept, linear = ((reset.A[np.ix_(k, k)], reset.B[k], reset.C[k]) for k in (affected, ~affected))
    if not affected.any() or np.all(np.linalg.eigvals(linear[0]).real < 0):
        return reset, Block(gain=0)
    A, B, C = kept
    element = snapshot(reset, A=A, B=B, C=C, gamma=reset.gamma[affected])
    return element, from_state_space(*linear, 0.0)


def cglp_corners(reset: Reset) -> dict[str, float]:
    """`ff` and the reset corner `fr` in Hz if the element is a CgLp, and else nothing."""
    lead = reset.post
    if (reset.gamma.size, lead.zeros.size, lead.poles.size) != (1, 1, 1):
        return {}
    fl, ff, fr = (-float(root.real) / (2 * np.pi) for root in (*lead.roots, reset.A[0, 0]))
    return {"ff": ff, "fr": fr} if 0 < fl < ff and np.isclose(reset.D * (ff - fl), fl) else {}


def resolvent(matrix: Floats, vector: Floats, s: Complexes) -> Complexes:
    """(sI − matrix)⁻¹ vector at each `s`, with the states along a new last axis."""
    if vector.size == 1:
        return vector / (s[..., None] - matrix[0])
    from scipy.linalg import schur

    triangle, unitary = schur(matrix, output="complex")
    right = unitary.conj().T @ vector
    solution = np.zeros((*s.shape, vector.size), complex)
    for row in reversed(range(vector.size)):
        solution[..., row] = (right[row] + solution @ triangle[row]) / (s - triangle[row, row])
    return solution @ unitary.T


def flow(reset: Reset, durations: Floats) -> Floats:
    """e^{At} for each duration."""
    if reset.gamma.size == 1:
        return np.exp(reset.A * durations[..., None, None])
    from scipy.linalg.lapack import dgebal

    # Scaling and squaring for the whole stack at once, where SciPy's expm loops over it in Python.
    balanced, _, _, scale, _ = dgebal(reset.A, scale=1, permute=0)
    sizes = np.linalg.norm(balanced, np.inf) * abs(durations)
    halvings = np.ceil(np.log2(np.maximum(4 * sizes, 1)))[..., None, None]
    exponents = balanced * (durations[..., None, None] / 2**halvings)
    # e^X − I, in which slow modes keep their digits beside fast ones.
    growth = np.zeros(exponents.shape)
    for term in range(_TAYLOR_TERMS, 0, -1):
        growth = (exponents + exponents @ growth) / term
    for done in range(int(halvings[np.isfinite(halvings)].max(initial=0))):
        growth = np.where(halvings > done, 2 * growth + growth @ growth, growth)
    return (np.eye(scale.size) + growth) * scale[:, None] / scale


def jump(reset: Reset, hz: Floats, trigger_phase: Floats) -> Floats:
    """The state's jump δ = (I + E)(I + A_ρE)⁻¹(A_ρ − I) Im[(jωI − A)⁻¹B e^{−jφ}]; E = e^{Aπ/ω}."""
    durations = 0.5 / hz
    if (growth := np.linalg.eigvals(reset.A).real.max()) > 0:
        durations = np.minimum(durations, _MAX_LOG_GROWTH / growth)
    identity = np.eye(reset.gamma.size)
    half_period = flow(reset, durations)
    state = resolvent(reset.A, reset.B, 2j * np.pi * hz) * np.exp(-1j * trigger_phase)[..., None]
    first_jump = ((reset.gamma - 1) * state.imag)[..., None]
    settled = np.linalg.solve(identity + reset.gamma[:, None] * half_period, first_jump)
    return ((identity + half_period) @ settled)[..., 0]


def pass_through() -> Reset:
    """The placeholder for the reset element in a linear loop: y = u, with one unused state."""
    return Reset(-1, 0, 0, 1, gamma=1)


def clegg(*, gamma: float = 0.0, dwell: float = 0.0, crossing: Crossing = "touch") -> Reset:
    """The Clegg integrator, 1/s with resets."""
    return Reset(0, 1, 1, 0, gamma, dwell=dwell, crossing=crossing)


def fore(
    *, fr: float, gamma: float = 0.0, dwell: float = 0.0, crossing: Crossing = "touch"
) -> Reset:
    """The first-order reset element, 1/(1 + s/ωr), with its corner `fr` in Hz."""
    omega = 2 * np.pi * positive("fr", fr)
    return Reset(-omega, omega, 1, 0, gamma, dwell=dwell, crossing=crossing)


def sore(
    *,
    fr: float,
    damping: float = 1.0,
    gamma: ArrayLike = 0.0,
    dwell: float = 0.0,
    crossing: Crossing = "touch",
) -> Reset:
    """The second-order reset element, ωr²/(s² + 2ζωr s + ωr²), with `fr` in Hz."""
    omega = 2 * np.pi * positive("fr", fr)
    dynamics = np.array([[0, 1], [-omega * omega, -2 * positive("damping", damping) * omega]])
    return Reset(dynamics, [0, omega * omega], [1, 0], 0, gamma, dwell=dwell, crossing=crossing)


def cglp(
    *,
    fl: float,
    ff: float | None = None,
    gamma: float = 0.0,
    phase: float | None = None,
    at: float | None = None,
    fr: float | None = None,
    dwell: float = 0.0,
    crossing: Crossing = "touch",
) -> Reset:
    """The constant-in-gain, lead-in-phase element of the paper's Definition 1.

    Parameters
    ----------
    fl, ff : float
        Where the lead starts and ends, in Hz.
    gamma : float
        The share of the state that a reset keeps.
    phase, at : float
        Instead of `ff`: the phase in degrees that the element must add at `at` Hz.
    fr : float, optional
        The reset corner in Hz. By default the one that keeps the gain constant.
    dwell : float
        The least time between two resets, in seconds.
    crossing : {"touch", "sign"}
        When the sampled element resets, as in `Reset`.

    Examples
    --------
    >>> lead = cglp(fl=80, phase=15, at=100).post
    >>> round(float(abs(lead.poles[0])) / (2 * np.pi), 1)
    353.6
    """
    positive("fl", fl)
    gamma = float(_vector("gamma", gamma, 1)[0])
    if not -1 < gamma <= 1:
        raise InputError(f"gamma is {gamma}; a CgLp needs it above -1 and at most 1.")
    if ff is None and phase is not None and at is not None:
        ff = _lead_end(fl, gamma, fr, positive("phase", phase), positive("at", at))
    elif ff is None or phase is not None or at is not None:
        raise InputError("A CgLp needs either ff, or both phase and at; give one of the two.")
    if positive("ff", ff) <= fl:
        raise InputError(f"ff is {ff:g} Hz; a CgLp needs it above fl, {fl:g} Hz.")
    corner = 2 * np.pi * fl / np.hypot(1, 4 * (1 - gamma) / (np.pi * (1 + gamma)))
    if fr is not None:
        corner = 2 * np.pi * positive("fr", fr)
    lead = (1 - fl / ff) * leadlag(fl, ff)
    return Reset(
        -corner, 1, corner, fl / (ff - fl), gamma, post=lead, dwell=dwell, crossing=crossing
    )


def _lead_end(fl: float, gamma: float, fr: float | None, phase: float, at: float) -> float:
    """The lowest ff with which a CgLp adds `phase`."""
    from scipy.optimize import brentq

    def added_phase(log_ratio: float) -> float:
        element = cglp(fl=fl, ff=fl * np.exp(log_ratio), gamma=gamma, fr=fr)
        return float(np.angle(element.harmonic(at) * element.post.at(at), deg=True))

    log_ratios = np.geomspace(1e-9, 20, 60)
    phases = np.array([added_phase(log_ratio) for log_ratio in log_ratios])
    if phases.max() < phase:
        raise InputError(
            f"A CgLp with fl = {fl:g} Hz and gamma = {gamma:g} adds at most {phases.max():.1f}° "
            f"at {at:g} Hz, not {phase:g}°; lower fl or gamma, or ask for less phase."
        )
    enough = int(np.argmax(phases[1:] >= phase)) + 1
    target = max(phase, phases[0])
    return fl * np.exp(brentq(lambda x: added_phase(x) - target, *log_ratios[[enough - 1, enough]]))


def _parts(reset: Reset) -> dict[str, Any]:
    return {name: getattr(reset, name) for name in _PARTS}


def _checked(
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    D: ArrayLike,
    gamma: ArrayLike,
    post: BlockLike | None,
    dwell: float,
    crossing: Crossing,
) -> dict[str, Any]:
    A, gamma = np.atleast_2d(_finite("A", A)), _finite("gamma", gamma)
    states = A.shape[0]
    if A.shape != (states, states) or not 0 < states <= MAX_STATES:
        raise InputError(
            f"A has shape {A.shape}; give a square matrix of 1 to {MAX_STATES} states."
        )
    B, C, D = _vector("B", B, states), _vector("C", C, states), float(_vector("D", D, 1)[0])
    if gamma.shape == A.shape:
        if np.any(gamma != np.diag(np.diag(gamma))):
            raise InputError(
                "gamma is a matrix with entries off its diagonal; give a diagonal one, in the "
                "coordinates in which each state is reset by itself."
            )
        gamma = gamma.diagonal().copy()
    gamma = _vector("gamma", gamma.repeat(states) if gamma.size == 1 else gamma, states)
    if np.any(abs(gamma) > 1):
        raise InputError(f"gamma is {gamma.tolist()}; give values from -1 to 1.")
    post = Block() if post is None else as_block(post, "post")
    if post.gain == 0:
        raise InputError("post is zero, which opens the loop; give a non-zero block.")
    if not 0 <= (dwell := finite("dwell", dwell)) <= _MAX_DWELL:
        raise InputError(f"dwell is {dwell:g}; give a time from 0 to {_MAX_DWELL:g}, in seconds.")
    if not isinstance(crossing, str) or crossing not in CROSSINGS:
        raise InputError(f'crossing is {str(crossing)[:40]!r}; give "touch" or "sign".')
    return dict(zip(_PARTS, (A, B, C, D, gamma, post, dwell, crossing), strict=True))


@lru_cache(maxsize=64)
def _base_linear(a: bytes, b: bytes, c: bytes, d: float) -> Block:
    """C(sI − A)⁻¹B + D, cached by the matrices' bytes so that it follows a change to them."""
    A, B, C = (np.frombuffer(matrix) for matrix in (a, b, c))
    return from_state_space(A.reshape(B.size, B.size), B, C, d)


def _finite(name: str, value: ArrayLike) -> Floats:
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold real numbers, in rows of equal length.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} is not finite; give finite numbers.")
    return array


def _vector(name: str, value: ArrayLike, size: int) -> Floats:
    vector = _finite(name, value).ravel()
    if vector.size != size:
        raise InputError(f"{name} has {vector.size} entries; give {size}.")
    return vector
