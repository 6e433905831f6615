"""Large steps on the exported C, closed around each plant by a loop that is written in C too."""

import ctypes
import tempfile
from pathlib import Path

import numpy as np
from tools import WRAPPER, library

import synth
from synth.loop.loop import cases
from synth.loop.margins import margins
from synth.simulation.rig.sampling import Sampling

PERIODS = 300  # of the crossover
# These differ from the verifier's.
OVERDRIVES = 1.5, 4, 7, 14, 25, 40, 60, 85, 100
CLOSED_LOOP = """
void close_loop(int order, double *A, double *B, double *C, int lag, double size, int samples,
                double *error, double *actuator)
{
    double x[64] = {0}, next[64];
    axis_controller_clear(&state);
    for (int k = 0; k < samples; ++k) {
        error[k] = size;
        for (int i = 0; i < order; ++i) error[k] -= C[i] * x[i];
        actuator[k] = axis_controller_step(&state, error[k]);
        for (int i = 0; i < order; ++i) {
            next[i] = k < lag ? 0 : B[i] * actuator[k - lag];
            for (int j = 0; j < order; ++j) next[i] += A[i * order + j] * x[j];
        }
        for (int i = 0; i < order; ++i) x[i] = next[i];
    }
}
"""


def step_response(code, plant, size, samples):
    A, B, C = (np.ascontiguousarray(matrix) for matrix in plant[:3])
    error, actuator = np.empty((2, samples))
    inputs = B.size, A.ctypes, B.ctypes, C.ctypes, plant.lag, ctypes.c_double(size), samples
    code.close_loop(*inputs, error.ctypes, actuator.ctypes)
    return error, actuator


def slowest_recovery(result):
    """The longest time to 1 % after any of the steps, in periods of the crossover."""
    export, loop = synth.export(result, controller=True, limits=1e6), result.problem.loop
    sampling = Sampling.of(loop, margins(cases(loop)[0]))
    samples, times = round(PERIODS * sampling.samples_a_period), []
    with tempfile.TemporaryDirectory() as folder:
        code = library(export, Path(folder), "-O2", wrapper=WRAPPER + CLOSED_LOOP)
        for case in cases(loop):
            plant = sampling.loop(case, ["given"]).rigs["given"].held_plant
            demand = abs(step_response(code, plant, 1e-12, samples)[1]) / 1e-12
            for overdrive in OVERDRIVES:
                size = 1e6 * min(overdrive / demand.max(), 0.95 / demand[-1])
                is_inside = abs(step_response(code, plant, size, samples)[0]) < 0.01 * size
                times.append(np.flatnonzero(~is_inside)[-1] / sampling.samples_a_period)
    return max(times)
