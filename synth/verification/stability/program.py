"""The search for P, by a semidefinite program.

A loop's modes differ in speed by many decades, and in its own states the solver fails. So the
program is stated in the states of a balanced realisation, where P is near the identity. Each
inequality is scaled too, so that a slow mode needs to fall only slowly.

P ≻ 0 is left out, which saves a third of the work. If the loop is stable, it follows from the other
two inequalities. The check includes it.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Floats
from synth.optimisers.semidefinite import feasible_point, symmetric_basis
from synth.runtime.quiet import ignoring_warnings
from synth.runtime.threads import stop_if_cancelled
from synth.verification.stability.conditions import (
    LEAST_MARGIN,
    HybridLoop,
    Inequality,
    Lyapunov,
    Method,
)

# The cost of a multiplier is small against that of P.
_MULTIPLIER_UNIT = 100.0
_SCALING_ROUNDS = 4
_SINGULAR = 1e-14


def lyapunov_function(loop: HybridLoop) -> Lyapunov | None:
    """A function that has passed the check, for a loop that is stable without resets; else None."""
    attempts = [loop]
    if loop.method == "continuous" and loop.dwell:
        # It holds for every dwell, and a very short one leaves the first attempt no margin.
        attempts.append(replace(loop, dwell=0.0))
    for attempt in attempts:
        stop_if_cancelled()
        found = _candidate(_balanced(attempt))
        if found and found.margin >= LEAST_MARGIN:
            return found
    return None


def _balanced(loop: HybridLoop) -> HybridLoop:
    """The loop with states of about equal size."""
    from scipy.linalg import matrix_balance

    sizes = matrix_balance(loop.A0, permute=False, separate=True)[1][0]
    if loop.method == "sampled":  # nothing depends on the previous trigger, so it is not balanced
        sizes[-1] = _nearest_power_of_two(np.linalg.norm(loop.A0[-1] * sizes))
    loop = loop.scaled(1 / sizes)
    # That leaves the middle of a long delay far from its ends, which the Gramians show.
    for _ in range(_SCALING_ROUNDS):
        reached, seen = (np.linalg.norm(factor, axis=1) for factor in _gramian_factors(loop))
        loop = loop.scaled(_nearest_power_of_two(np.sqrt(seen / reached)))
    return loop


def _candidate(loop: HybridLoop) -> Lyapunov | None:
    """The solver's answer, in states that give P a diagonal near 1. It is not checked."""
    from scipy.linalg import null_space

    T, inverse = _coordinates(loop)
    basis = symmetric_basis(len(T))
    if (zeros := np.triu(loop.zeros_of_P)).any():
        entries = (inverse.T @ basis @ inverse)[:, zeros]
        basis = np.tensordot(null_space((entries / np.linalg.norm(entries, axis=0)).T).T, basis, 1)

    stacks, units = [], np.zeros(2)
    without_resets = replace(loop, A1=loop.A1_without_reset).inequalities()
    for index, inequality in enumerate(loop.inequalities()):
        if inequality.states.any():
            by_P, region = _scaled_terms(inequality, without_resets[index].G, basis, T, inverse)
            by_multiplier = np.zeros((2, *region.shape))
            units[index] = _MULTIPLIER_UNIT / (np.linalg.norm(region, 2) or np.inf)
            by_multiplier[index] = units[index] * region
            stacks.append(np.concatenate([by_P, by_multiplier]))
    if (x := feasible_point(stacks, nonnegative=2)) is None:
        return None

    P = inverse.T @ np.tensordot(x[:-2], basis, 1) @ inverse
    P = np.where(loop.zeros_of_P, 0, (P + P.T) / 2)
    if not np.all(P.diagonal() > 0):
        return None
    factors = _nearest_power_of_two(np.sqrt(P.diagonal()))
    a, b = (x[-2:] * units / factors[-1] ** 2).tolist()  # M grows with the last state's square
    return Lyapunov(loop.scaled(factors), P / factors / factors[:, None], a, b)


def _scaled_terms(
    inequality: Inequality, linear_G: Floats, basis: Floats, T: Floats, inverse: Floats
) -> tuple[Floats, Floats]:
    """The inequality's matrix for each P of the `basis`, and its region, in the states T⁻¹x.

    Each direction is scaled by how far it moves, under G or under `linear_G`, which has no reset.
    """
    G, identity = inverse @ inequality.G @ T, np.eye(len(T))
    # The matrix is the symmetric part of leftᵀ · P · right, and `right` is small for a slow mode.
    left, right = (2 * identity, G) if inequality.is_rate else (G + identity, G - identity)
    motion = np.vstack([right, right + inverse @ (linear_G - inequality.G) @ T])
    directions = np.linalg.qr(inverse[:, inequality.states])[0]
    _, speeds, rotation = np.linalg.svd(motion @ directions, full_matrices=False)
    directions = directions @ rotation.T / np.sqrt(np.maximum(speeds, _SINGULAR * speeds[0]))
    products = (left @ directions).T @ basis @ (right @ directions)
    region = (T @ directions).T @ inequality.region @ (T @ directions)
    return (products + products.swapaxes(1, 2)) / 2, region


def _coordinates(loop: HybridLoop) -> tuple[Floats, Floats]:
    """T and its inverse, such that x = T z and both Gramians are equal in the states z."""
    reached, seen = _gramian_factors(loop)
    left, hankel, right = np.linalg.svd(seen.T @ reached)
    return reached @ right.T / np.sqrt(hankel), (seen @ left / np.sqrt(hankel)).T


def _gramian_factors(loop: HybridLoop) -> tuple[Floats, Floats]:
    return _gramian_factor(loop.A0, loop.method), _gramian_factor(loop.A0.T, loop.method)


def _gramian_factor(A: Floats, method: Method) -> Floats:
    """R such that RRᵀ is the controllability Gramian, with an input on every state."""
    from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

    with ignoring_warnings():  # about its accuracy; a rough answer will do
        if method == "sampled":
            gramian = solve_discrete_lyapunov(A, np.eye(len(A)), method="bilinear")
        else:
            gramian = solve_continuous_lyapunov(A, -np.eye(len(A)))
    values, vectors = np.linalg.eigh(gramian)
    return vectors * np.sqrt(np.maximum(values, _SINGULAR * abs(values).max()))


def _nearest_power_of_two(values: ArrayLike) -> Floats:
    return 2.0 ** np.round(np.log2(values))
