"""A move of the stage in problems/stage.toml with LuGre friction, under the exported C.

The stage moves 1 mm in 50 ms. Its feedforward is 2 % too low or too high. The plant is the model
from which the measurement was generated, and friction is a force at its input.
"""

import ctypes
import itertools
import tempfile
from pathlib import Path

import numpy as np
from generated import STAGE
from scipy import signal
from tools import WRAPPER, library

import synth

RATE, SUBSTEPS, SAMPLES = 5000, 20, 5000
DISTANCE, DURATION, BAND = 1e-3, 0.05, 1e-7
MASS, DAMPER, SPRING = 2.0, 2 * np.pi, 2 * (2 * np.pi * 5) ** 2
# The Coulomb friction in N, how far the contact bends before it slides, and the feedforward's gain.
SETTINGS = list(itertools.product((0.05, 0.15, 0.5), (1e-6, 1e-5), (0.98, 1.02)))
CLOSED_LOOP = """
void move(int samples, int substeps, double step, double *A, double *B, double *C, double *velocity,
          double coulomb, double bending, double *reference, double *feedforward, double *error)
{
    double x[4] = {0}, next[4], bent = 0, held = 0;
    axis_controller_clear(&state);
    for (int k = 0; k < samples; ++k) {
        error[k] = reference[k];
        for (int i = 0; i < 4; ++i) error[k] -= C[i] * x[i];
        double actuator = axis_controller_step(&state, error[k]) + feedforward[k];
        for (int n = 0; n < substeps; ++n) {
            double v = 0;
            for (int i = 0; i < 4; ++i) v += velocity[i] * x[i];
            double most = bending * (1 + 0.5 / (1 + v * v / 1e-6));
            bent = (bent + step * v) / (1 + step * (v < 0 ? -v : v) / most);
            for (int i = 0; i < 4; ++i) {
                next[i] = B[i] * (held - coulomb * bent / bending);
                for (int j = 0; j < 4; ++j) next[i] += A[4 * i + j] * x[j];
            }
            for (int i = 0; i < 4; ++i) x[i] = next[i];
        }
        held = actuator;
    }
}
"""


def settling_times(source):
    """For each setting, the seconds from the move's end until the error stays within 100 nm."""
    plant, step = signal.ZerosPolesGain(STAGE.zeros, STAGE.poles, STAGE.gain).to_ss(), 1 / RATE
    A, B, *_ = signal.cont2discrete((plant.A, plant.B, plant.C, plant.D), step / SUBSTEPS)
    matrices = [np.ascontiguousarray(each) for each in (A, B, plant.C, plant.C @ plant.A)]
    move = np.polynomial.Polynomial([0, 0, 0, 10, -15, 6]) * DISTANCE
    time = np.arange(SAMPLES) * step
    now, ahead = (np.minimum(at / DURATION, 1) for at in (time, time + STAGE.delay))
    force = sum(
        gain * move.deriv(order)(ahead) / DURATION**order
        for order, gain in enumerate((SPRING, DAMPER, MASS))
    )
    reference, error, times = move(now), np.empty(SAMPLES), []
    with tempfile.TemporaryDirectory() as folder:
        export = synth.export(source, controller=True)
        code = library(export, Path(folder), "-O2", wrapper=WRAPPER + CLOSED_LOOP)
        for coulomb, bending, gain in SETTINGS:
            feedforward = gain * force
            code.move(
                *(SAMPLES, SUBSTEPS, ctypes.c_double(step / SUBSTEPS)),
                *(matrix.ctypes for matrix in matrices),
                *map(ctypes.c_double, (coulomb, bending)),
                *(reference.ctypes, feedforward.ctypes, error.ctypes),
            )
            times.append(time[abs(error) > BAND].max(initial=DURATION) - DURATION)
    return np.array(times)
