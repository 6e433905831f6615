"""The description of the sampled controller, against SciPy and closed forms."""

from dataclasses import replace

import control
import numpy as np
import pytest
from cases import INTEGRATORS, MASS, spider_with
from scipy import signal

import synth
from synth.controller.biquads import Tustin
from synth.controller.cascades import cascade, response
from synth.controller.controller import linear_controller, reset_controller, trigger_cascade
from synth.linear.convert import as_block
from synth.loop.loop import cases
from synth.simulation.rig.rig import Rig, Signals
from synth.simulation.rig.sampled_loop import SampledPlant


def any_roots(rng, count):
    pairs = rng.integers(count // 2 + 1)
    upper = 10 ** rng.uniform(0, 4.5, pairs) * np.exp(1j * rng.uniform(1.6, 3.1, pairs))
    real = -(10 ** rng.uniform(-1, 5, count - 2 * pairs)) * (rng.random(count - 2 * pairs) > 0.2)
    return [*upper, *upper.conj(), *real]


def test_any_block_runs_as_scipys_bilinear_transform():
    rng, hz = np.random.default_rng(0), np.geomspace(0.5, 9000, 40)
    for _ in range(300):
        order = rng.integers(9)
        zeros = any_roots(rng, max(order - rng.choice([0, 0, 1, 2, 3]), 0))
        block = synth.Block(zeros, any_roots(rng, order), -(10 ** rng.uniform(-9, 9)))
        digital = signal.bilinear_zpk(block.zeros, block.poles, block.gain, 20_000)
        expected = signal.freqz_zpk(*digital, hz, fs=20_000)[1]
        sections = cascade(block, Tustin(20_000), "post")
        rows, delta = np.array([one.row for one in sections]), np.expm1(1j * np.pi * hz / 1e4)
        assert response(rows, delta) == pytest.approx(expected, rel=1e-9, abs=0)
        direct = signal.freqz_sos([one.direct_form for one in sections], hz, fs=20_000)[1]
        assert direct == pytest.approx(expected, rel=1e-5, abs=0)


def test_the_kernel_filters_as_scipy_does():
    block = as_block("pid(14, 17, 33, 300) * notch(900, 5, 1) / (1 + s/3e3 + s^2/2e7)", "post")
    sos = signal.zpk2sos(*signal.bilinear_zpk(block.zeros, block.poles, block.gain, 1e4))
    error = np.random.default_rng(0).normal(size=500)
    found = linear_controller(block, 1e4, 100).run(error)
    assert found == pytest.approx(signal.sosfilt(sos, error), abs=1e-9)


def test_single_precision_keeps_integrating_an_error_too_small_for_the_sum():
    """A plain sum in 32 bits stalls where a change is under 6e-8 of the state."""
    controller = linear_controller(as_block("10 / s", "post"), 50_000, 100)
    error = np.append(1e4, np.full(20_000, 1e-4))
    output = controller.run(error, np.float32)
    assert output[-1] - output[1] == pytest.approx(10 * 1e-4 * 20_000 / 50_000, rel=2e-3)


def test_prewarp_moves_only_the_designed_filters(spider):
    case, filter = cases(spider.loop)[0], as_block("notch(400, 8, 2)", "filter")
    plain, warped = (
        reset_controller(case, Tustin(5000, hz), 100, filter=filter).stages for hz in (None, 400)
    )
    rows = [{role: [one.row.tolist() for one in s[role]] for role in s} for s in (plain, warped)]
    assert [role for role in plain if rows[0][role] != rows[1][role]] == ["F", "1/F"]


@pytest.mark.parametrize("parts", INTEGRATORS.values(), ids=INTEGRATORS)
def test_an_integrator_does_not_wind_up_while_the_actuator_is_overpowered(parts):
    """However long the error has been held, the output leaves its limit as soon as that ends."""
    case = cases(spider_with(**{"plant": MASS} | parts))[0]
    controller = reset_controller(case, Tustin(1e4), 100, (-2, 3))
    sign = np.sign(controller.run(np.ones(50))[-1])
    for push in (1, -1):
        releases = []
        for held in (500, 5000):
            output = controller.run(np.append(np.full(held, push), np.full(300, -0.02 * push)))
            assert output[held - 1] == (3 if sign * push > 0 else -2)
            releases.append(output[held:])
        assert releases[0] == pytest.approx(releases[1], abs=1e-3)
        assert -2 < releases[1][-1] < 3


def test_limits_that_are_not_reached_change_nothing_and_reached_ones_are_survived(spider):
    case = cases(spider.loop)[0]
    plant, step = SampledPlant.of(case, 0.5e-4).model, Signals(reference=np.full(4000, 1.0))
    free, wide, tight = (
        Rig(reset_controller(case, Tustin(1e4), 100, limits), plant).run(step)
        for limits in (None, (-1e3, 1e3), (-3, 3))
    )
    assert (free.actuator == wide.actuator).all()
    assert abs(tight.actuator).max() == 3 < abs(free.actuator).max() / 10
    assert abs(tight.error[-1000:]).max() < 1e-3
    winding_up = replace(reset_controller(case, Tustin(1e4), 100, (-3, 3)), winding=np.zeros(9))
    assert -Rig(winding_up, plant).run(step).error.min() > 2 * -tight.error.min()


@pytest.mark.parametrize(
    "limits", [0, -1, (1, 1), (2, -2), (1, 2, 3), "10", np.inf, np.nan, [], 1j]
)
def test_unusable_limits_are_refused(spider, limits):
    with pytest.raises(synth.InputError, match="give one finite number"):
        synth.simulate(spider.loop, frequency=28, sample_rate=1e4, limits=limits)


@pytest.mark.parametrize("prewarp", [None, 900])
def test_a_controller_in_discrete_time_runs_as_it_was_given(prewarp):
    """A PID with a notch, a moving average and a sample of delay."""
    top = np.convolve(np.convolve([30, -58.5, 28.52], [1, -1.6, 0.98]), [0.5, 0.5])
    bottom = np.convolve(np.convolve([1, -1.7, 0.7], [1, -1.3, 0.6]), [1, 0, 0])
    given, lead = control.tf(top, bottom, 1e-4), control.tf([1, -0.9], [1, -0.7], 1e-4)
    loop = spider_with(post=given, reset=synth.Reset(-1, 1, 0, 1), trigger=lead)
    controller = reset_controller(cases(loop)[0], Tustin(1e4, prewarp), 100)
    error = np.random.default_rng(0).normal(size=300)
    expected = signal.lfilter(np.append(0, top), bottom, error)
    assert controller.run(error) == pytest.approx(expected, abs=1e-9)
    designed = loop.trigger * as_block("leadlag(100, 130)", "trigger")
    own = trigger_cascade(loop.trigger, designed, Tustin(1e4, prewarp))[:-1]
    assert [one.direct_form for one in own] == [pytest.approx([1, -0.9, 0, 1, -0.7, 0])]
    trial = synth.simulate(loop, frequency=50, sample_rate=2e4, periods=2)
    assert "post was given in discrete time at 10000 Hz" in trial.warnings[0]
