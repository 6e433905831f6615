"""The roots of a state-space model, checked against the response of its own matrices.

How many zeros a model has cannot be read off its matrices with a fixed threshold: those of a
motion stage span thirty decades. So each plausible count is tried and compared with the response.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Complexes, Floats
from synth.errors import InputError
from synth.linear.block import Block, damping
from synth.linear.grids import log_grid

# The relative error of a coefficient that has been through a few conversions.
_ROUNDING = 20 * np.finfo(float).eps
# Relative errors of the response, beyond rounding: one that counts as none, and the most accepted.
_EXACT, _TOLERABLE = 1e-7, 1e-4
# A response that rounding could move by more than this share proves little.
_MAX_UNCERTAINTY = 0.05
# In rad/s. Machines lie well inside, whatever the model's poles are.
_ALWAYS_CHECKED = (1e-3, 1e8)
_MAX_INTEGRATORS = 4
_MAX_POLES_SAMPLED = 30


def from_state_space(
    a: ArrayLike, b: ArrayLike, c: ArrayLike, d: float, *, origin: float = 0.0
) -> Block:
    """C((origin + s)I − A)⁻¹B + D, or an error if no roots can be found that have its response."""
    model = _Model(np.array(a, float), np.array(b, float), np.array(c, float), d, origin)
    if not all(np.isfinite(part).all() for part in (model.a, model.b, model.c, d)):
        raise InputError("The state-space matrices are not finite; check them.")
    if not (model.b.any() and model.c.any()):
        return Block(gain=d)
    with np.errstate(all="ignore"):
        return _matching_block(model.balanced())


@dataclass(frozen=True, eq=False)
class _Model:
    a: Floats
    b: Floats
    c: Floats
    d: float
    origin: float

    @property
    def shifted(self) -> Floats:
        return self.a - self.origin * np.eye(self.b.size)

    def balanced(self) -> "_Model":
        """The same model with its states scaled so that A, B and C together are balanced."""
        from scipy.linalg.lapack import dgebal

        a, b, c = self.a, self.b, self.c
        size = abs(np.linalg.eigvals(self.shifted)).max() or 1.0
        for _ in range(4):
            whole = np.pad(a - np.diag(np.diag(a)), (0, 1))
            whole[:-1, -1], whole[-1, :-1] = b * size / abs(b).max(), c * size / abs(c).max()
            scale = dgebal(whole, scale=1, permute=0)[3][:-1]
            a, b, c = a * scale / scale[:, None], b / scale, c * scale
        return _Model(a, b, c, self.d, self.origin)

    def response(self, s: Complexes) -> tuple[Complexes, Floats]:
        """The value at each `s`, and how far rounding of the matrices could move it."""
        values, uncertainties = [], []
        for point in s:
            matrix = point * np.eye(self.b.size) - self.shifted
            try:
                state, costate = np.linalg.solve(matrix, self.b), np.linalg.solve(matrix.T, self.c)
            except np.linalg.LinAlgError:
                state = costate = np.full(self.b.size, np.nan)
            correction = costate @ (self.b - matrix @ state)
            values.append(self.c @ state + correction + self.d)
            terms = abs(costate) @ (abs(matrix) + abs(self.a)) @ abs(state) + abs(self.d)
            uncertainties.append(_ROUNDING * terms + abs(correction))
        return np.array(values), np.array(uncertainties)

    def max_relative_degree(self) -> int:
        """The index of the first Markov parameter (D, CB, CAB, …) that rounding cannot explain."""
        if self.d:
            return 0
        a, size = self.shifted, abs(self.shifted).max() or 1.0
        state, bound = self.b, abs(self.b)
        for degree in range(1, self.b.size):
            if abs(self.c @ state) > 500 * _ROUNDING * (abs(self.c) @ bound):
                return degree
            state, bound = a @ state / size, abs(a) @ bound / size
        return self.b.size

    def zeros(self, relative_degree: int) -> Iterator[Complexes]:
        """The zeros for this relative degree, by two methods that fail on different models."""
        from scipy.linalg import eigvals

        a, b, c, d = self.shifted, self.b, self.c, self.d
        for _ in range(relative_degree):
            # Rotate the input onto the first state, which then drives the others, one order down.
            order = np.argsort(-abs(b), kind="stable")
            rotation, _ = np.linalg.qr(b[order, None], mode="complete")
            a, c = rotation.T @ a[np.ix_(order, order)] @ rotation, c[order] @ rotation
            a, b, c, d = a[1:, 1:], a[1:, 0], c[1:], c[0]
        if np.isfinite(inverse := a - np.outer(b, c) / d).all():
            yield np.linalg.eigvals(inverse) + 0j
        size = abs(self.shifted).max() or 1.0
        b_scale, c_scale = size / abs(self.b).max(), size / abs(self.c).max()
        pencil = np.pad(self.shifted, (0, 1))
        pencil[:-1, -1] = b_scale * self.b
        pencil[-1] = c_scale * np.append(self.c, b_scale * self.d)
        if np.isfinite(pencil).all():
            found = eigvals(pencil, np.diag([1.0] * self.b.size + [0]))
            yield found[np.argsort(abs(found))][: self.b.size - relative_degree]


class _Reference:
    """A model's response where rounding leaves it meaningful, to test candidate roots against."""

    def __init__(self, model: _Model, poles: Complexes) -> None:
        corners = np.unique(abs(poles[poles != 0]))
        ends = np.concatenate([_ALWAYS_CHECKED, corners[:1] / 100, corners[-1:] * 100])
        sampled = corners[:: 1 + corners.size // _MAX_POLES_SAMPLED]
        # Beside the axis, where an undamped root is no singularity.
        s = np.concatenate([sampled, log_grid(ends.min(), ends.max(), 0.5)]) * (0.01 + 1j)
        values, uncertainties = model.response(s)
        self.is_zero = not values.any()
        known = np.isfinite(values) & (uncertainties < abs(values))
        self.s, self.values = s[known], values[known]
        self.relative_uncertainties = (uncertainties / abs(values))[known]
        reliable = uncertainties < _MAX_UNCERTAINTY * abs(values)
        # Integrators that rounding has split look like slow resonances, and are never reliable.
        modes = poles[(abs(damping(poles)) < 0.3) & (abs(poles) > 1e-3 * abs(poles).max())]
        self.is_inconclusive = (
            reliable[: sampled.size].sum() < sampled.size // 3
            or not reliable[: sampled.size][np.isin(sampled, abs(modes))].all()
            or not reliable.any()
        )

    def fit(self, zeros: Complexes, poles: Complexes) -> tuple[float, Block | None]:
        """The largest relative error beyond rounding with these roots, and the block."""
        try:
            ratios = self.values / Block(zeros, poles)(self.s)
            block = Block(zeros, poles, ratios[self.relative_uncertainties.argmin()].real)
        except InputError:
            return np.inf, None
        errors = abs(np.log(ratios / block.gain)) - self.relative_uncertainties
        return float(np.nan_to_num(errors, nan=np.inf).max()), block


def _matching_block(model: _Model) -> Block:
    poles = np.linalg.eigvals(model.shifted) + 0j
    reference = _Reference(model, poles)
    if reference.is_zero:
        return Block(gain=0)
    least_error, best = np.inf, None
    degrees = range(0 if reference.is_inconclusive else model.max_relative_degree() + 1)
    for zeros in (zeros for degree in reversed(degrees) for zeros in model.zeros(degree)):
        error, block = reference.fit(zeros, poles)
        if error < least_error / 2:
            least_error, best = error, block
        if least_error < _EXACT:
            break
    if best is None or least_error > _TOLERABLE:
        raise InputError(
            "The state-space matrices are too ill-conditioned to give zeros and poles with their "
            "response. Give the model in modal form, or as zeros and poles with synth.Block."
        )
    return _with_exact_integrators(best, reference, max(2 * least_error, _EXACT))


def _with_exact_integrators(block: Block, reference: _Reference, allowed: float) -> Block:
    """`block` with the roots put back at the origin that rounding may have moved off it."""
    for side in ("poles", "zeros"):
        roots = {"zeros": block.zeros, "poles": block.poles}
        slowest_first = roots[side][np.argsort(abs(roots[side]))]
        for count in range(min(_MAX_INTEGRATORS, slowest_first.size), 0, -1):
            roots[side] = np.concatenate([np.zeros(count), slowest_first[count:]])
            error, moved = reference.fit(**roots)
            if moved is not None and error < allowed:
                block = moved
                break
    return block
