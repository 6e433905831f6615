"""The responses of the sampled loop under a linear controller of any order, as affine functions.

With the user's S₀ and T₀ = 1 − S₀, a controller that keeps the user's integrators and gives a
stable loop has S = S₀(1 − T₀Q) with a stable Q. It acts as the user's controller with one more
reference: Q times the error that the sensor would show without Q. Q is a weighted sum of basis
functions, so each response here is a matrix. Its first column is the response as given, and the
others are those of the functions. After Boyd, Barratt and Norman, Proc. IEEE 78(3), 1990.
"""

from collections.abc import Iterator

import numpy as np

from synth.arrays import Complexes, Floats, Indices
from synth.linear.block import Block, damping
from synth.linear.discrete import unwarped
from synth.simulation.rig.rig import Rig, Signals

_LOWEST_POLE = 1 / 60  # of the crossover
# A root with less damping gets a pair of poles of its own, which real poles come near only slowly.
_SHARP, _LEAST_DAMPING = 0.2, 1e-3


class YoulaLoop:
    """The loop of `rig`, whose controller is `linear`, with a basis of so many `real_poles`.

    The basis is a chain of all-pass sections, so its functions are nearly orthogonal. It also has
    poles at the controller's notches and at the plant's sharp roots, so that Q can undo those.
    """

    def __init__(self, rig: Rig, linear: Block, crossover_hz: float, real_poles: int) -> None:
        self.rig, self._linear, rate = rig, linear, rig.sample_rate
        corners = np.pi * np.geomspace(_LOWEST_POLE * crossover_hz, rate / 2, real_poles) / rate
        notches, modes = _sharp(linear.zeros), _sharp(rig.plant.roots)
        pairs = np.append((2 * rate + notches) / (2 * rate - notches), np.exp(modes / rate))
        self._denominators = [
            *(np.array([1, (corner - 1) / (corner + 1)]) for corner in corners),
            *(np.poly([root, root.conjugate()]).real for root in pairs),
        ]

    def sensitivity(self, hz: Floats) -> Complexes:
        """S by frequency."""
        as_given = 1 / (1 + self.rig.open_loop(hz))
        return _affine(as_given, -(as_given * (1 - as_given))[:, None] * self._basis(hz))

    def complementary(self, hz: Floats) -> Complexes:
        """T = 1 − S by frequency."""
        sensitivity = self.sensitivity(hz)
        return _affine(1 - sensitivity[:, 0], -sensitivity[:, 1:])

    def to_actuator(self, hz: Floats) -> Complexes:
        """C·S by frequency."""
        sensitivity = 1 / (1 + self.rig.open_loop(hz))
        as_given = self._controller(hz) * sensitivity
        return _affine(as_given, (as_given * sensitivity)[:, None] * self._basis(hz))

    def plant_gain(self, hz: Floats) -> Floats:
        """The size of the sampled plant's response."""
        return abs(self.rig.open_loop(hz) / self._controller(hz))

    def in_time(self, signals: Signals, samples: Indices, *, of_actuator: bool = False) -> Floats:
        """The error or the actuator at these `samples`, under `signals` and a perfect sensor."""
        as_given = self.rig.run(signals)
        sensed = as_given.error - signals.noise
        added = self.rig.run(Signals(reference=sensed))
        own, change = as_given.error, added.error - sensed
        if of_actuator:
            own, change = as_given.actuator, added.actuator
        columns = [column[samples] for column in self._filtered(change)]
        return _affine(own[samples], np.transpose(columns))

    def _controller(self, hz: Floats) -> Complexes:
        return self._linear.at(unwarped(hz, self.rig.sample_rate))

    def _basis(self, hz: Floats) -> Complexes:
        """The functions' responses, by frequency and function."""
        delay = np.exp(-2j * np.pi * hz / self.rig.sample_rate)
        passed = np.ones(hz.size, complex)
        columns = [passed]
        for den in self._denominators:
            filtered = passed / np.polyval(den[::-1], delay)
            columns += [_gain(den) * filtered * delay**lag for lag in range(1, den.size)]
            passed = filtered * np.polyval(den, delay)
        return np.transpose(columns)

    def _filtered(self, signal: Floats) -> Iterator[Floats]:
        """The response of each function to `signal`."""
        yield signal
        for den in self._denominators:
            for lag in range(1, den.size):
                yield _through(_gain(den) * np.eye(den.size)[lag], den, signal)
            signal = _through(den[::-1], den, signal)


def _through(num: Floats, den: Floats, signal: Floats) -> Floats:
    """The response to `signal` of a section of first or second order, in powers of 1/z."""
    from synth.controller.kernel import run_rows

    row, response = np.zeros((1, 6)), signal.copy()
    row[0, : num.size], row[0, 3 : 3 + den.size] = num, den
    run_rows(row, np.zeros((1, 2)), response)
    return response


def _sharp(roots: Complexes) -> Complexes:
    """One of each pair with little damping, moved into the left half-plane."""
    sharp = roots[(roots.imag > 0) & (abs(damping(roots)) < _SHARP)]
    return -np.maximum(abs(sharp.real), _LEAST_DAMPING * sharp.imag) + 1j * sharp.imag


def _gain(denominator: Floats) -> float:
    """A factor that gives one over `denominator` about the same energy for any poles."""
    return float(np.sqrt(abs(denominator.sum()) * (1 - denominator[-1])))


def _affine(as_given: np.ndarray, changes: np.ndarray) -> np.ndarray:
    return np.column_stack([as_given, changes])
