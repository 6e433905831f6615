"""A second method for the hybrid loop: state space, a Padé delay, and solve_ivp with events.

It shares nothing with synth's simulator but the blocks' roots, and it starts from rest.
"""

import numpy as np
from scipy import integrate, linalg, signal, special

from synth.linear.block import Block


def state_space(block, pade_order=2):
    zeros, poles, gain = block.zeros, block.poles, block.gain
    if block.delay:
        k = np.arange(pade_order, -1, -1)
        factors = special.comb(pade_order, k) * special.factorial(2 * pade_order - k)
        roots = np.roots(factors) / block.delay
        zeros = np.append(zeros, -roots)
        poles = np.append(poles, roots)
        gain *= (-1) ** pade_order
    if poles.size == 0:
        return np.zeros((0, 0)), np.zeros(0), np.zeros(0), gain
    a, b, c, d = signal.tf2ss(np.poly(zeros).real, np.poly(poles).real)
    a, (scale, _) = linalg.matrix_balance(a, permute=False, separate=True)
    return a, b[:, 0] / scale, gain * c[0] * scale, gain * d[0, 0]


def closed_loop(case):
    """ẋ = Ax with the states (sin, cos, ...); also the rows of e and of the trigger, and γ."""
    reset = case.reset
    parts = [
        state_space(case.plant * case.offset * case.post),
        state_space(case.pre),
        state_space(case.parallel if case.parallel.gain else Block(gain=0)),
        state_space(case.trigger),
        (reset.A, reset.B, reset.C, reset.D),
    ]
    ends = np.cumsum([2, *(len(part[0]) for part in parts)])
    matrix = linalg.block_diag(np.zeros((2, 2)), *(part[0] for part in parts))

    def through(index, source):
        _, b, c, d = parts[index]
        own = slice(ends[index], ends[index + 1])
        matrix[own] += np.outer(b, source)
        output = d * source
        output[own] += c
        return output

    error = np.eye(ends[-1])[0] - through(0, np.zeros(ends[-1]))
    inner = through(1, error)
    through(0, through(2, inner) + through(4, inner))
    return matrix, error, through(3, inner), np.append(np.ones(ends[-2]), reset.gamma)


def steady_state(case, hz, settle=0.6, periods=1, rtol=1e-7, max_step=2e-4):
    """σ₂, resets a period and the peak of |e|, over `periods` that follow `settle` seconds."""
    matrix, error, trigger, gamma = closed_loop(case)
    matrix[0, 1], matrix[1, 0] = 2 * np.pi * hz, -2 * np.pi * hz
    start = (np.ceil(settle * hz) + 0.123) / hz
    end = start + periods / hz
    samples = np.linspace(start, end, periods * 1024, endpoint=False)

    def crossing(_, state):
        return trigger @ state

    crossing.terminal, crossing.direction = True, -np.sign(case.pre.gain * case.trigger.gain)
    time, state, errors, resets = 0.0, np.eye(len(matrix))[1], [], 0
    while time < end:
        run = integrate.solve_ivp(
            lambda _, x: matrix @ x,
            (time, end),
            state,
            method="LSODA",
            events=crossing,
            max_step=max_step,
            t_eval=samples[samples >= time],
            rtol=rtol,
            atol=1e-3 * rtol / (1 + abs(error)),
        )
        errors += list(error @ run.y) if len(run.t) else []
        if run.status != 1:
            break
        time, state = run.t_events[0][0], gamma * run.y_events[0][0]
        crossing.direction *= -1
        resets += time >= start
    lines = abs(np.fft.rfft(errors))
    return np.linalg.norm(lines[1:]) / lines[periods] - 1, resets / periods, np.abs(errors).max()
