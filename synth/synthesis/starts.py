"""Filters from which a descent is worth starting."""

import numpy as np

from synth.arrays import Floats
from synth.model.block import Block
from synth.model.rational import PoleBasis, minimum_phase, real_least_squares, relocate


def fitted(hz: Floats, log_gain: Floats, order: int, span: tuple[float, float]) -> Block:
    """A minimum-phase filter of this order whose ln|F|² is near `log_gain` over `span`."""
    log_hz = np.linspace(np.log(span[0] / 5), np.log(span[1] * 5), 120)
    level = np.interp(np.clip(log_hz, *np.log(span)), np.log(hz), log_gain) / 2
    target = np.exp(level - level.mean() + 1j * minimum_phase(log_hz, level, (0, 0)))
    s, weights = 2j * np.pi * np.exp(log_hz), 1 / abs(target)
    basis = PoleBasis.of(-2 * np.pi * np.geomspace(*span, order + 2)[1:-1] + 0j)
    for _ in range(4):
        basis = relocate(basis, s, target[:, None], weights, biproper=True)
    columns = np.column_stack([basis.columns(s), np.ones(s.size)])
    coefficients = real_least_squares(columns * weights[:, None], target * weights)
    zeros = basis.zeros(coefficients[:-1], coefficients[-1] or 1e-9)
    return Block(PoleBasis.of(zeros).poles, basis.poles)


def grown(filter: Block, states: int, hz: float, rng: np.random.Generator) -> Block:
    """`filter` with one or two more states near `hz`, in a section that does little as yet."""
    damping = np.exp(rng.uniform(np.log(0.15), np.log(0.5)))
    directions = [-1] if states == 1 else -damping + np.array([1j, -1j]) * np.sqrt(1 - damping**2)
    zeros, poles = np.outer(2 * np.pi * hz * np.exp(rng.normal(0, 0.02, 2)), directions)
    return Block(np.append(filter.zeros, zeros), np.append(filter.poles, poles))


def without_cancelling_pairs(filter: Block) -> Block:
    """`filter` less each zero and pole that together change its gain by under 0.2 %."""
    zeros, poles = filter.zeros.tolist(), filter.poles.tolist()
    for zero in filter.zeros.tolist():
        alike = [pole for pole in poles if np.sign(pole.imag) == np.sign(zero.imag)]
        twin = min(alike, key=lambda pole: abs(pole - zero), default=None)
        if twin is not None and abs(twin - zero) < 2e-3 * abs(zero.real):
            zeros.remove(zero)
            poles.remove(twin)
    return Block(zeros, poles)
