from dataclasses import replace

import numpy as np
import pytest
from cases import HARD_PROBLEMS, PAPERS_NOTCH, STAND_IN, sampled, spider_with
from generated import any_loop
from integrator import closed_loop

import synth
from synth.loop.frequency_test import frequency_test, stability_angle
from synth.loop.loop import cases
from synth.loop.margins import margins
from synth.loop.stability import (
    require_usable,
    unstable_pole_count,
)

HZ = np.geomspace(1, 5000, 2000)


@pytest.mark.parametrize("seed", range(40))
def test_the_nyquist_count_equals_the_count_of_unstable_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    loop, crossover = any_loop(rng)
    gain = rng.choice([1, 1, -1, 0.05, 4])
    case = replace(cases(loop)[0], offset=synth.Block(gain=gain))
    expected = np.sum(np.linalg.eigvals(closed_loop(case)[0][2:, 2:]).real > 0)
    assert unstable_pole_count(case) == expected
    hz = crossover * np.geomspace(0.01, 50, 3000)
    assert unstable_pole_count(replace(case, plant=sampled(case.plant, hz))) == expected


@pytest.mark.parametrize("measured", [False, True])
@pytest.mark.parametrize(
    ("plant", "cure"),
    [(STAND_IN.replace("85e-6", "320e-6"), "add phase lead"), (f"-{STAND_IN}", "check the signs")],
)
def test_spider_with_more_delay_or_the_wrong_sign_is_refused(spider, plant, cure, measured):
    loop = spider_with(plant=sampled(plant, HZ) if measured else plant)
    with pytest.raises(synth.LoopError, match=f"unstable.*{cure}"):
        synth.design(loop, spider.spec)


@pytest.mark.parametrize("lowest_hz", [0.1, 5, 8, 10, 12, 13.7, 15, 30])
def test_the_count_does_not_hinge_on_where_the_data_begin(lowest_hz):
    hz = np.geomspace(lowest_hz, 3000, 1500)
    for sign, expected in ((1, 0), (-1, 1)):
        case = cases(spider_with(plant=sampled(f"{sign} * {STAND_IN}", hz)))[0]
        assert unstable_pole_count(case) == expected


@pytest.mark.parametrize("name", ["mirror_measured", "stage_measured"])
def test_real_measurements_are_stable_with_the_right_sign_only(shared, name):
    case = cases(synth.load_problem(shared / "problems" / f"{name}.toml").loop)[0]
    assert unstable_pole_count(case) == 0
    assert unstable_pole_count(replace(case, offset=synth.Block(gain=-1))) == 1


def test_an_unstable_plant_counts_as_a_model_and_must_be_declared_as_data():
    plant = "8836/(s^2 - 5000)"
    data = sampled(plant, HZ)
    declared = synth.Measured(HZ, data.response, unstable_poles=1)
    counts = [
        unstable_pole_count(cases(spider_with(plant=one))[0]) for one in (plant, declared, data)
    ]
    assert counts[:2] == [0, 0]
    assert counts[2] != 0


@pytest.mark.parametrize(
    ("loop", "cause"),
    [
        (spider_with(plant=f"{STAND_IN} / (s - 1)", pre="s - 1"), "unstable"),
        (spider_with(reset=synth.Reset(5, 1, 1, 0, 0.5)), "Assumption 1"),
        (spider_with(reset=synth.clegg(gamma=1)), "Assumption 1"),
        (spider_with(plant="s"), "roll off"),
        (spider_with(plant=sampled(STAND_IN, HZ[HZ < 50])), "measure past the crossover"),
        (spider_with(trigger="1/(s - 1)"), "trigger filter is unstable"),
        (synth.Loop(plant="1/s", reset=synth.clegg()), "imaginary axis"),
    ],
)
def test_other_unusable_loops_say_why(loop, cause):
    with pytest.raises(synth.LoopError, match=cause):
        require_usable(cases(loop)[0])


def test_the_unstable_corner_is_named(spider):
    loop = spider_with(tolerance=synth.Tolerance(delay=250e-6))
    with pytest.raises(synth.LoopError, match=r"delay \+250 µs"):
        synth.design(loop, spider.spec)


def test_margins_of_a_linear_loop_equal_python_controls():
    import control

    loop = spider_with(
        plant="8836/(s^2 + 8.737*s + 7376)", reset=synth.cglp(fl=80, ff=350, gamma=1)
    )
    case = cases(loop)[0]
    open_loop = (case.plant * case.post * case.reset.base_linear).to_control()
    _, phase_margin, distance, _, crossover, _ = control.stability_margins(open_loop)
    found = margins(case)
    assert found.phase_margin_deg == pytest.approx(phase_margin, abs=0.01)
    assert found.crossover_hz == pytest.approx(crossover / (2 * np.pi), rel=1e-4)
    assert found.sensitivity_peak == pytest.approx(1 / distance, rel=1e-5)


def test_the_reset_stability_test():
    case = cases(synth.example("mass_delay").loop)[0]
    angle = stability_angle(case, np.geomspace(0.1, 2000, 20_000))
    assert (angle.min(), angle.max()) == pytest.approx((7.5, 178.3), abs=0.06)
    assert margins(case).stability_test == "passed"
    assert margins(cases(synth.example("sore").loop)[0]).stability_test == "not applicable"
    assert margins(cases(spider_with(trigger="lowpass(5)^2"))[0]).stability_test == "not decided"


def test_a_triggers_resonance_does_not_fall_between_the_points_of_the_test():
    (case,) = cases(synth.load_problem(HARD_PROBLEMS / "resonant_trigger.toml").loop)
    assert np.ptp(stability_angle(case, np.geomspace(1e-2, 1e6, 2_000_000))) > 180
    assert frequency_test(case).outcome == "not decided"
    hz = np.geomspace(1, 20_000, 700)
    measured = replace(case, plant=synth.Measured(hz, case.plant.at(hz)))
    assert np.ptp(stability_angle(measured, np.geomspace(1, 20_000, 500_000))) > 180
    assert frequency_test(measured).outcome == "not decided"


@pytest.mark.parametrize(
    ("plant", "controller", "poles"),
    [
        ("1/(s - 1)", "1", "on the imaginary axis"),
        ("1e6/(s^2 - 1e6)", "(1 + s/100) / (1 + s/1e5)", "on the imaginary axis"),
        ("1/(s + 1)^3", "8", "on the imaginary axis"),
        ("1/(s - 1)", "0.9999", "1 in the right half-plane"),
        ("1/(s + 1)", "-1.001", "1 in the right half-plane"),
        ("1/s", "s/(s + 1)", "cancels an undamped pole or zero of the plant at 0 Hz"),
        ("s/(s + 1)^2", "1 + 1/s", "cancels an undamped pole or zero of the plant at 0 Hz"),
        ("1/(s^2 + 100)", "(s^2 + 100)/(s + 10)^2", "cancels .* at 1.592 Hz"),
    ],
)
def test_a_pole_on_the_axis_or_just_beyond_it_is_not_stable(plant, controller, poles):
    with pytest.raises(synth.LoopError, match=poles):
        synth.analyze(synth.Loop(plant=plant, linear=controller))


@pytest.mark.parametrize(
    ("plant", "gain"), [("1/(s - 1)", 1.0001), ("1/(s + 1)", -0.999), ("1/(s + 1)^3", 7.99)]
)
def test_a_pole_just_inside_the_axis_is_stable(plant, gain):
    assert "(stable)" in repr(synth.analyze(synth.Loop(plant=plant, linear=gain)))


def test_the_command_refuses_a_pole_at_zero_and_still_shows_the_margins(run):
    status, out, error = run("analyze", HARD_PROBLEMS / "marginal.toml")
    assert (status, "unbounded" in out, "on the imaginary axis" in error) == (2, True, True)


@pytest.mark.parametrize("top", [500, 1000])
def test_a_loop_that_sampling_makes_unstable_fails_whatever_its_band(top):
    problem = synth.load_problem(HARD_PROBLEMS / "unstable_sampled.toml")
    loop, spec = problem.loop, replace(problem.spec, band=(100, top))
    result = synth.verify(loop, spec, PAPERS_NOTCH, harmonics="hosidf")
    assert [check.name for check in result.requirements if not check.met] == ["sigma2_sampled"]
    assert "sampled loop is unstable" in result.advice[0]
    assert result.analysis.refusal is None  # so that its report has the curves
    with pytest.raises(synth.LoopError, match="Sampled at 1500 Hz"):
        synth.analyze(loop, spec)
    loop.sample_rate = 5000
    assert synth.verify(
        loop, replace(spec, band=(100, 6 * top)), PAPERS_NOTCH, harmonics="hosidf"
    ).met
