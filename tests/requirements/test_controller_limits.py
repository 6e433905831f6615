"""The limits on a whole controller and against the linear one, as `verify` judges them."""

from dataclasses import replace

import control
import numpy as np
import pytest
from cases import HARD_PROBLEMS, PAPERS_NOTCH, sampled, spider_with

import synth
from synth.loop.loop import cases
from synth.loop.margins import margins
from synth.simulation.rig.rig import Signals
from synth.simulation.rig.sampling import Sampling

PLANT, RATE = control.tf(8836, [1, 8.737, 7376]), 10_000
PID = "pid(14.79, 17.86, 33.33, 300) * lowpass(900)"
SPEC = synth.Spec(band=(3, 1000), sigma2_max=0.15)


def checks(loop, **limits):
    result = synth.verify(loop, replace(SPEC, **limits))
    return {check.name: check for check in result.requirements}


def test_a_linear_loops_figures_are_those_of_python_control():
    loop = synth.Loop(
        plant=PLANT, delay=0.5 / RATE, post=f"1.2 * {PID}", linear=PID, sample_rate=RATE
    )
    found = checks(loop, sine_error_max="1x linear", actuator_noise_max=1e3, base_sensitivity_max=3)
    hz = np.linspace(0.01, RATE / 2, 100_000, endpoint=False)
    z, plant = np.exp(2j * np.pi * hz / RATE), control.c2d(PLANT, 1 / RATE)
    controller = control.c2d(loop.linear.to_control(), 1 / RATE, "tustin")(z)
    sensitivity = {gain: abs(1 / (1 + gain * controller * plant(z))) for gain in (1, 1.2)}
    assert found["sine_error"].asked == pytest.approx(sensitivity[1].max(), rel=1e-4)
    assert found["sine_error"].achieved == pytest.approx(sensitivity[1.2].max(), rel=1e-4)
    assert not found["sine_error"].met
    noise = np.sqrt(np.mean((1.2 * abs(controller) * sensitivity[1.2]) ** 2))
    assert found["actuator_noise"].achieved == pytest.approx(noise, rel=0.01)
    assert found["base_sensitivity"].achieved == pytest.approx(sensitivity[1.2].max(), rel=0.01)


def test_a_narrow_peak_below_the_dwells_frequency_is_found():
    """The peak is 0.4 % wide, at 168 Hz. On a grid of 4 % this loop keeps the limit."""
    problem = synth.example("spider_tune")
    loop = problem.loop
    loop.tolerance = None
    loop.plant = 1.05 * loop.plants[0]
    loop.post = (
        loop.linear * "3.045 * lowpass(15.01, 0.241) / lowpass(33.66, 0.639) * leadlag(51.23, 418)"
    )
    loop.reset = synth.Reset(-585.7, 1, 585.7, 0.1397, 0.478, dwell=0.0029)
    spec = replace(SPEC, band=(100, 200), sine_error_max="1x linear")
    result = synth.verify(loop, spec, harmonics="hosidf")
    (check,) = (check for check in result.requirements if check.name == "sine_error")
    assert not check.met
    assert 0.85 < 2 * 0.0029 * check.hz < 1


def test_a_peak_just_above_one_over_the_dwell_is_found():
    problem = synth.load_problem(HARD_PROBLEMS / "peak_at_dwell.toml")
    spec = replace(problem.spec, band=(100, 101), actuator_noise_max=None)
    result = synth.verify(problem.loop, spec, harmonics="hosidf")
    (check,) = (check for check in result.requirements if check.name == "sine_error")
    assert not result.met
    assert 1.7 < check.achieved < 1.9
    assert 1595 < check.hz < 1625


@pytest.mark.parametrize("rate", [5200, pytest.param(40_000, marks=pytest.mark.long)])
def test_a_peak_near_nyquist_is_found_without_a_dwell(rate):
    """Under such a sine the loop keeps up a slow oscillation. Near its crossover |e| is 1.65."""
    loop = synth.Loop(
        plant="exp(-6.9e-4*s) / (s^2 + 3.57*s + 1275)",
        post="pid(64890, 3.637, 7.162, 111.8) * lowpass(219) "
        "* lowpass(1.801, 0.7113) / lowpass(6.846, 2.232)",
        reset=synth.cglp(fl=20.06, ff=184.5, fr=47.32, gamma=-0.4612),
        sample_rate=rate,
    )
    result = synth.verify(
        loop, replace(SPEC, band=(30, 31), sine_error_max=1.8), harmonics="hosidf"
    )
    (check,) = (check for check in result.requirements if not check.met)
    rig = Sampling.of(loop, margins(cases(loop)[0])).loop(cases(loop)[0], ["given"]).rigs["given"]
    sine = np.sin(2 * np.pi * (0.5 - 17 / rate) * np.arange(10 * rate))
    peak = abs(rig.run(Signals(reference=sine)).error[5 * rate :]).max()
    assert 1.8 < peak < 1.03 * check.achieved


def test_a_loop_that_leans_on_noisy_points_or_on_the_end_of_the_data_fails():
    hz = np.geomspace(1, 2000, 400)
    clean = sampled("8836 * exp(-1e-4*s) / (s^2 + 8.737*s + 7376)", hz).response
    noise = np.random.default_rng(0).normal(0, 0.1, (400, 2)) @ [1, 1j]
    plants = {
        "clean": synth.Measured(hz, clean),
        "noisy far below": synth.Measured(hz, clean * (1 + noise * (hz < 5))),
        "noisy at the crossover": synth.Measured(hz, clean * (1 + noise * (abs(hz - 120) < 50))),
        "short": synth.Measured(hz[hz < 250], clean[hz < 250]),
    }
    loops = {name: synth.Loop(plant=plant, linear=PID) for name, plant in plants.items()}
    met = [
        name for name in loops if checks(loops[name], data_reliance_max=0.1)["data_reliance"].met
    ]
    assert met == ["clean", "noisy far below"]


def test_a_scenarios_limit_is_a_factor_on_the_linear_controllers_figure():
    step = synth.Scenario(settling_max="0.9x linear", overshoot_max="2x")
    loop, spec = spider_with(linear=PID), replace(SPEC, scenarios=[step])
    result = synth.verify(loop, spec, PAPERS_NOTCH, harmonics="hosidf")
    asked, (found,) = {check.name: check.asked for check in result.requirements}, result.scenarios
    assert asked["settling_time"] == pytest.approx(0.9 * found.linear.settling_time)
    assert asked["overshoot"] == pytest.approx(2 * found.given.overshoot)
    with pytest.raises(synth.InputError, match="the loop has no linear controller"):
        synth.verify(spider_with(), spec, PAPERS_NOTCH)


@pytest.mark.parametrize("rate", [None, 10_000])
def test_the_linear_controllers_figures_do_not_change_with_the_reset_controller(rate):
    spec = replace(SPEC, scenarios=[synth.Scenario(signal="move", duration=0.01)])

    def linear_figures(fl):
        loop = spider_with(linear=PID, reset=synth.cglp(fl=fl, ff=350), sample_rate=rate)
        return [
            run.linear for run in synth.analyze(loop, spec, at=[10], harmonics="hosidf").scenarios
        ]

    assert linear_figures(80) == linear_figures(130)
