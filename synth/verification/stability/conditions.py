"""The conditions under which V = xᵀPx proves a loop with resets stable, and their check.

The loop without inputs follows A0 between resets, and A1 at one. V must fall along A0, and from a
reset to the end of the dwell that follows it. docs/stability.md has the argument.

Nothing here depends on how P was found: a solver's "solved" proves nothing.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from synth.arrays import Flags, Floats

Method = Literal["sampled", "continuous"]

# An eigenvalue counts only if it is this many times further from zero than rounding can move it.
LEAST_MARGIN = 10.0


class Inequality(NamedTuple):
    """A matrix that must be negative definite, on the `states` that are flagged.

    It is GᵀP + PG if `is_rate`, and else GᵀPG − P. A multiplier of 0 or more times `region` is
    added to it: V then has to fall only where xᵀ · region · x ≥ 0.
    """

    G: Floats
    states: Flags
    region: Floats
    is_rate: bool = False

    def matrix(self, P: Floats, multiplier: float) -> Floats:
        G = self.G
        change = G.T @ P + P @ G if self.is_rate else G.T @ P @ G - P
        return (change + multiplier * self.region)[np.ix_(self.states, self.states)]

    def rounding(self, P: Floats, multiplier: float) -> float:
        """How far rounding can move an eigenvalue of `matrix`."""
        G, P = abs(self.G), abs(P)
        terms = G.T @ P + P @ G if self.is_rate else G.T @ P @ G + P
        return _rounding(terms + multiplier * abs(self.region))


@dataclass(frozen=True, eq=False)
class HybridLoop:
    """The loop without inputs. `states` names the part that each state belongs to.

    Sampled, the next state is A0 x, or A1 x in a sample with a reset. The last state is the
    previous trigger, and the `dwell` is in samples, at least 1. In continuous time ẋ = A0 x, and a
    reset gives A1 x with a diagonal A1. The last state is the trigger, and the dwell is in seconds.

    x is `scale` times the states of controller and plant. Its powers of two cause no rounding.
    """

    method: Method
    A0: Floats
    A1: Floats
    dwell: float
    states: tuple[str, ...]
    scale: Floats

    @property
    def A1_without_reset(self) -> Floats:
        return self.A0 if self.method == "sampled" else np.eye(len(self.states))

    @property
    def M(self) -> Floats:
        """If sampled, xᵀMx is the previous trigger times the present one. Else M is zero."""
        product = np.zeros(self.A0.shape)
        if self.method == "sampled":
            product[-1] = self.A0[-1]
        return (product + product.T) / 2

    @property
    def has_instant_reset(self) -> bool:
        """Whether no time passes in the second inequality, so that V cannot fall in every state."""
        return self.method == "continuous" and not self.dwell

    @property
    def zeros_of_P(self) -> Flags:
        """The entries of P that must be exactly zero, as in the H_β condition.

        An instant reset adds (γᵢγⱼ − 1) Pᵢⱼ xᵢxⱼ to V. If |γᵢ| is 1, there is no term in xᵢ² to
        outweigh that. The trigger is zero then, so its entries are free.
        """
        gamma = self.A1.diagonal()
        keeps_size = abs(gamma) == 1
        zeros = (keeps_size | keeps_size[:, None]) & (np.outer(gamma, gamma) != 1)
        zeros[-1] = zeros[:, -1] = False
        return zeros & self.has_instant_reset

    def inequalities(self, split: float = 0.0) -> tuple[Inequality, Inequality]:
        """The inequality between resets, and the one over a reset and its dwell.

        The dwell is passed in two parts, of which the first is the share `split`. That changes
        nothing but the rounding errors.
        """
        every = np.ones(len(self.states), bool)
        if self.method == "sampled":
            wait = int(self.dwell) - 1
            first = int(split * wait)
            powers = [np.linalg.matrix_power(self.A0, count) for count in (first, wait - first)]
            over_reset = Inequality(powers[1] @ (powers[0] @ self.A1), every, -self.M)
            return Inequality(self.A0, every, self.M), over_reset

        from scipy.linalg import expm

        flows = [expm(self.A0 * self.dwell * share) for share in (split, 1 - split)]
        states = abs(self.A1.diagonal()) < 1 if self.has_instant_reset else every.copy()
        states[-1] = False  # the trigger is zero at a reset
        over_reset = Inequality(flows[1] @ (flows[0] @ self.A1), states, self.M)
        return Inequality(self.A0, every, self.M, is_rate=True), over_reset

    def scaled(self, factors: Floats) -> "HybridLoop":
        """The same loop with its states multiplied by `factors`, which are powers of two."""
        A0, A1 = (matrix * factors[:, None] / factors for matrix in (self.A0, self.A1))
        return replace(self, A0=A0, A1=A1, scale=self.scale * factors)


class Lyapunov(NamedTuple):
    """V = xᵀPx for this `loop`, and the multipliers of its two inequalities."""

    loop: HybridLoop
    P: Floats
    a: float
    b: float

    @property
    def margin(self) -> float:
        """The least ratio of an eigenvalue to its rounding error; negative for a wrong sign.

        V is a proof if this is at least `LEAST_MARGIN`.
        """
        loop, P, a, b = self
        is_well_formed = np.isfinite(P).all() and np.array_equal(P, P.T) and min(a, b) >= 0
        if not is_well_formed or P[loop.zeros_of_P].any():
            return 0.0
        margins = [np.linalg.eigvalsh(P)[0] / _rounding(abs(P))]
        twice = zip(loop.inequalities(), loop.inequalities(split=0.4), (a, b), strict=True)
        for inequality, again, multiplier in twice:
            if inequality.states.any():
                matrix = inequality.matrix(P, multiplier)
                error_in_dwell = np.linalg.norm(matrix - again.matrix(P, multiplier), 2)
                error = inequality.rounding(P, multiplier) + error_in_dwell
                margins.append(-np.linalg.eigvalsh(matrix)[-1] / error)
        return float(np.min(margins))


def _rounding(terms: Floats) -> float:
    """The usual bound on the error of matrix products, whose `terms` are added without signs."""
    return float(len(terms) * np.finfo(float).eps * np.linalg.norm(terms, 2))
