"""Generated logs of a stage under its PID. They come from SciPy's filters, and not from the rig."""

import numpy as np
from scipy import signal

from synth.linear.expression import parse
from synth.loop.loop import Loop, as_given, cases
from synth.loop.margins import margins
from synth.loop.sensor import Sensor
from synth.simulation.draws import Draw
from synth.simulation.rig.rig import Signals
from synth.simulation.rig.sampling import Sampling

RATE, NOISE = 5000, 2e-9
PLANT = "0.5 / 986.96 * lowpass(5, 0.3) * lowpass(620, 0.02) / lowpass(560, 0.02) * exp(-3e-4*s)"
"""2 kg on a damped flexure, with a mode."""
PID = "pid(kp=5.3e4, fi=5, fd=15, ft=150) * lowpass(500)"


class SampledLoop:
    """A plant behind a hold and one sample of delay, under a controller by Tustin's rule.

    The plant's own delay is not used: these two make 1.5 samples, which is that of `PLANT`.
    """

    def __init__(self, plant, controller, rate=RATE):
        self.rate = rate
        # In samples, and with unit gains, the matrices are well scaled.
        matrices = signal.zpk2ss(plant.zeros / rate, plant.poles / rate, 1)
        A, B, C, _, _ = signal.cont2discrete(matrices, 1)
        C = C * plant.gain / rate**plant.relative_degree
        self.A = np.block([[A, B], [np.zeros((1, len(A) + 1))]])
        self.B, self.C = np.eye(len(A) + 1)[:, -1:], np.append(C, 0)[None]
        roots = signal.bilinear_zpk(controller.zeros, controller.poles, controller.gain, rate)
        self.controller = signal.zpk2ss(*roots)

    def plant_at(self, hz):
        z = np.exp(2j * np.pi * np.asarray(hz) / self.rate)[:, None, None]
        return (self.C @ np.linalg.solve(z * np.eye(len(self.A)) - self.A, self.B)).ravel()

    def run(self, force, noise, reference=0.0):
        """The controller's output and the sensed position, with `force` at the plant's input."""
        a, b, c, d = self.controller
        A = np.block([[self.A - self.B @ d @ self.C, self.B @ c], [-b @ self.C, a]])
        B = np.block([[self.B, self.B @ d], [np.zeros_like(b), b]])
        C = np.block([[-d @ self.C, c], [self.C, np.zeros_like(c)]])
        inputs = np.array([force, reference - noise])
        poles, modes = np.linalg.eig(A)
        driven = np.linalg.solve(modes, B) @ inputs
        states = [signal.lfilter([0, 1], [1, -p], x) for p, x in zip(poles, driven, strict=True)]
        actuator, position = (C @ modes @ np.array(states)).real
        return actuator + d.item() * inputs[1], position + noise


def stage_loop(controller=PID):
    return SampledLoop(parse(PLANT), parse(controller))


def floor_force(rng, samples):
    """A random force of about 1 mN that is flat up to 5 Hz, and falls as 1/f² above that."""
    return signal.sosfilt(signal.butter(2, 5, fs=RATE, output="sos"), rng.normal(0, 0.02, samples))


def excited(loop, injected, rng, noise=NOISE):
    """The plant's input and its sensed output, while the floor's force acts too."""
    force = injected + floor_force(rng, injected.size)
    actuator, position = loop.run(force, rng.normal(0, noise, injected.size))
    return actuator + injected, position


def error_at_standstill(loop, rng, seconds, noise=NOISE):
    samples = round((seconds + 1) * RATE)
    return -loop.run(floor_force(rng, samples), rng.normal(0, noise, samples))[1][RATE:]


def true_error_rms(loop, filter):
    """The RMS of a log of 100 s under this controller, with the true plant and force."""
    loop = Loop(**as_given(loop) | {"plant": PLANT})
    case = cases(loop)[0]
    rig = Sampling.of(loop, margins(case)).loop(case, ["design"], filter).rigs["design"]
    force = floor_force(np.random.default_rng(7), 101 * RATE)
    error = rig.run(Signals(force=force), Draw(Sensor(noise=NOISE))).error[RATE:]
    return np.hypot(np.sqrt(np.mean(error**2)), NOISE)


def multisine(rng, lines, period=2500, periods=10):
    """Sines in random phases at these multiples of one over the `period`, in samples."""
    spectrum = np.zeros(period // 2 + 1, complex)
    spectrum[lines] = np.exp(2j * np.pi * rng.random(len(lines)))
    one = np.fft.irfft(spectrum, period)
    return np.tile(one / one.std(), periods)


_SECONDS = np.arange(12 * RATE) / RATE
_BELOW_300_HZ = signal.butter(8, 300, fs=RATE, output="sos")
EXCITATIONS = {
    "noise": lambda rng: rng.normal(0, 1, _SECONDS.size),
    "weak noise": lambda rng: rng.normal(0, 0.02, _SECONDS.size),
    "noise below 300 Hz": lambda rng: signal.sosfilt(
        _BELOW_300_HZ, rng.normal(0, 1, _SECONDS.size)
    ),
    "linear chirp": lambda rng: 0.3 * signal.chirp(_SECONDS, 1, 12, 1000),
    "logarithmic chirp": lambda rng: 0.3 * signal.chirp(_SECONDS, 1, 12, 1000, "log"),
    "multisine": lambda rng: multisine(rng, np.arange(1, 500)),
}


def noise_test():
    """The columns of generated_noise_test.csv: 12 s with a random ±8 N injected."""
    rng = np.random.default_rng(0)
    injected = rng.choice([-8.0, 8.0], 12 * RATE)
    return np.column_stack([injected, *excited(stage_loop(), injected, rng)])


def standstill():
    """The columns of generated_standstill.csv: 4 s of the error."""
    error = error_at_standstill(stage_loop(), np.random.default_rng(1), 4)
    return np.column_stack([np.arange(error.size) / RATE, error])
