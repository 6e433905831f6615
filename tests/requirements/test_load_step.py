"""The limit on the error after a load step, against SciPy's step response."""

import numpy as np
import pytest
from scipy import signal

import synth
from synth.linear.expression import parse

PLANT, PID = "8836 / (s^2 + 8.737*s + 7376)", "pid(14.79, 17.86, 33.33, 300) * lowpass(900)"
CANCELS_THE_MODE = "3 * lowpass(13.7, 0.1) / lowpass(27, 0.45)"


def check_of(factor, limit):
    loop = synth.Loop(plant=PLANT, linear=PID, post=f"{PID} * {factor}", sample_rate=50_000)
    loop.delay = 1e-5
    result = synth.verify(loop, synth.Spec(load_step_max=limit))
    (check,) = (each for each in result.requirements if each.name == "load_step")
    assert result.met == check.met
    return check


def continuous_error(factor):
    plant = parse(PLANT)
    closed = plant / (1 + plant * parse(f"{PID} * {factor}"))
    system = signal.ZerosPolesGain(closed.zeros, closed.poles, closed.gain)
    return abs(signal.step(system, T=np.linspace(0, 1, 10_001))[1])


@pytest.mark.parametrize(
    ("factor", "is_met"), [("1", True), ("1.2", True), (CANCELS_THE_MODE, False)]
)
def test_a_factor_is_on_the_largest_error_that_linear_has_from_each_time_on(factor, is_met):
    later = np.maximum.accumulate(continuous_error("1")[::-1])[::-1]
    share = np.max(continuous_error(factor) / np.maximum(1.3 * later, 1.3 / 350 * later[0]))
    check = check_of(factor, "1.3x linear")
    assert (check.met, check.utilisation) == (is_met, pytest.approx(share, rel=0.03))


def test_a_number_is_on_the_peak():
    peak = continuous_error(CANCELS_THE_MODE).max()
    assert check_of(CANCELS_THE_MODE, 1.02 * peak).met
    assert check_of(CANCELS_THE_MODE, 0.98 * peak).achieved == pytest.approx(peak, rel=0.01)
