"""Anti-windup, and the verdict on a controller that does not recover from saturation."""

from dataclasses import replace

import numpy as np
import pytest
from cases import HARD_PROBLEMS, PAPERS_NOTCH
from scipy import signal
from tools import OCTAVE, library, needs_compiler, needs_octave, run

import synth
from synth.controller import windup
from synth.controller.biquads import Tustin
from synth.controller.controller import linear_controller, reset_controller
from synth.controller.vector import vector_for
from synth.linear.expression import parse
from synth.loop.loop import cases

RATE, CROSSOVER = 5000, 57
PID = "pid(kp=53000, fi=5, fd=15, ft=150) * lowpass(500) * 0.8905"
LAG = "lowpass(3.742, 0.2773) / lowpass(3.759, 1.941)"


def runs_away(**changes):
    problem = synth.load_problem(HARD_PROBLEMS / "runs_away.toml")
    for name, value in changes.items():
        setattr(problem.loop, name, value)
    return replace(problem, spec=replace(problem.spec, band=(40, 41)))


@pytest.fixture(scope="module")
def export():
    return synth.export(synth.verify(runs_away()), controller=True, limits=20)


def error_after_step(step, size, seconds=1.0):
    """SciPy's samples of the plant of runs_away.toml, behind the hold and one more sample."""
    plant = runs_away().loop.plants[0]
    A, B, C, _ = signal.zpk2ss(plant.zeros, plant.poles, plant.gain)
    A, B, C, *_ = signal.cont2discrete((A, B, C, 0), 1 / RATE)
    state, previous, errors = np.zeros(len(A)), 0.0, []
    for _ in range(round(seconds * RATE)):
        errors.append(size - C[0] @ state)
        state, previous = A @ state + B[:, 0] * previous, step(errors[-1])
    return np.array(errors)


@needs_compiler
@pytest.mark.parametrize("flags", [(), ("-DAXIS_SINGLE_PRECISION",)], ids=["double", "single"])
def test_the_c_settles_as_soon_as_a_prototype_of_the_conditioning_technique(
    export, flags, tmp_path
):
    code = library(export, tmp_path, *flags)
    assert (export.met, export.doubts, code.check()) == (True, (), 0)
    for size, seconds in ((1e-3, 0.133), (2e-3, 0.2), (-6e-3, 0.223)):
        code.clear()
        outside = abs(error_after_step(code.step, size)) > 0.01 * abs(size)
        assert 0.02 < np.flatnonzero(outside)[-1] / RATE < seconds


@needs_compiler
def test_limits_that_are_defined_in_c_alone_have_the_anti_windup_too(export, tmp_path):
    controller = replace(export.controller, limits=None)
    unlimited = replace(export, controller=controller, test_vector=vector_for(controller))
    code = library(unlimited, tmp_path, "-DAXIS_ACTUATOR_MIN=-20", "-DAXIS_ACTUATOR_MAX=20")
    assert abs(error_after_step(code.step, 1e-3)[-1000:]).max() < 1e-6


@needs_octave
def test_matlab_and_python_control_saturate_as_the_kernel_does(export, tmp_path):
    export.save(tmp_path / "axis_controller.m")
    vector = export.test_vector
    np.savetxt(tmp_path / "error", vector.error)
    program = "printf('%.17g ', arrayfun(@axis_controller, load('error')))"
    printed = run(OCTAVE, "--norc", "--quiet", "--eval", program, folder=tmp_path).stdout
    system, by_control = export.to_control(), []
    state = np.zeros(system.nstates)
    for error in vector.error:
        by_control.append(system.output(0, state, [error])[0])
        state = system.dynamics(0, state, [error])
    for outputs in (np.array(printed.split(), float), by_control):
        assert outputs == pytest.approx(vector.actuator, abs=vector.double_tolerance)
    held_alone = replace(export.controller, _slow=synth.Block()).run(vector.error)
    assert abs(held_alone - vector.actuator).max() > 100 * vector.single_tolerance


def test_a_last_section_is_conditioned_by_the_rule_of_hanus():
    """Its input is changed to that which would have given the clipped output."""
    block = parse("5 * lowpass(4, 0.2) / lowpass(12, 0.6)")
    b, a = signal.bilinear(block.gain * np.poly(block.zeros), np.poly(block.poles), RATE)
    error, state, expected = 4 * np.sin(np.arange(3000) / 200), np.zeros(2), []
    for value in error:
        unclipped = b[0] * value + state[0]
        expected.append(np.clip(unclipped, -3, 2))
        state = signal.lfilter(b, a, [value + (expected[-1] - unclipped) / b[0]], zi=state)[1]
    assert linear_controller(block, RATE, 50, (-3, 2)).run(error) == pytest.approx(
        expected, abs=1e-6
    )


PLACES = {
    "post": {},
    "pre": {"pre": LAG, "post": PID},
    "parallel": {"reset": synth.fore(fr=900), "parallel": f"{LAG} - 1", "post": PID},
    "unstable": {"post": f"{PID} * (s + 60) / (s - 50)"},
}


@pytest.mark.parametrize("rate", [RATE, 2e6])
@pytest.mark.parametrize("filter", ["1", PAPERS_NOTCH])
@pytest.mark.parametrize("parts", PLACES.values(), ids=PLACES)
def test_slow_poles_are_moved_wherever_they_are_and_no_others(parts, filter, rate):
    case = cases(runs_away(**parts).loop)[0]
    controller = reset_controller(case, Tustin(rate), CROSSOVER, (-1, 1), parse(filter))
    system, is_free = controller.without_resets(), (controller.winding == 0)[controller.in_use]
    growth = (system.A - np.eye(system.order))[np.ix_(is_free, is_free)]
    feedback = np.outer(controller.conditioning[controller.in_use], system.C)
    before, after = (
        2 * rate * delta / (2 + delta)  # back from Tustin's rule
        for delta in map(np.linalg.eigvals, (growth, growth - feedback[np.ix_(is_free, is_free)]))
    )
    slow = controller._slow
    assert before.real.max() > -7 > after.real.max()
    wanted = np.append(before, slow.zeros)
    assert np.poly(np.append(after, slow.poles)) == pytest.approx(np.poly(wanted), rel=1e-4)


@pytest.mark.parametrize("parts", [PLACES["post"], PLACES["pre"]], ids=["post", "pre"])
def test_the_rig_recovers_from_a_hundred_times_the_limit(parts):
    loop = runs_away(**parts, sensor=None).loop
    unit = synth.simulate(loop, scenario="step").runs["without F"]
    size = 100 / unit.actuator_peak
    limited = synth.simulate(loop, scenario="step", amplitude=size, limits=1).runs["without F"]
    assert (limited.finding, limited.actuator_peak) == ("settles", 1)


@pytest.mark.parametrize("more", ["1", "notch(31, 10, 1)", "leadlag(10, 30)"])
def test_a_pid_with_a_notch_or_a_lead_only_has_its_integrator_held(more):
    controller = linear_controller(parse(f"{PID} * {more}"), RATE, CROSSOVER, (-1, 1))
    assert (np.count_nonzero(controller.winding), controller.conditioning.any()) == (1, False)


def test_within_the_limits_the_output_is_the_same_to_the_bit(export):
    error = 1e-6 * np.random.default_rng(0).standard_normal(2000)
    unlimited = replace(export.controller, limits=None)
    assert export.controller.run(error).tolist() == unlimited.run(error).tolist()


@pytest.fixture
def integrator_held_alone(monkeypatch):
    monkeypatch.setattr(windup, "slow_part", lambda *_: synth.Block())


@pytest.mark.usefixtures("integrator_held_alone")
def test_a_controller_that_does_not_recover_where_linear_does_is_not_met(tmp_path):
    problem = runs_away()
    whole = synth.verify(problem)  # as `tune` judges it, without being told a limit
    whole.save(tmp_path / "result.json")
    (failed,) = (check for check in synth.load_result(tmp_path).requirements if not check.met)
    assert (whole.met, failed.name) == (False, "recovers")
    assert 3 < failed.asked <= 100
    assert "It fails on: recovery from saturation" in " ".join(repr(whole).split())

    alone = synth.verify(problem.loop, replace(problem.spec, base_sensitivity_max=None), 1)
    export = synth.export(alone, controller=True, limits=20)
    assert (alone.met, export.met) == (True, False)
    assert "does not come to rest, although it does under your own" in export.advice[0]
    assert "'synth simulate result.json --scenario step" in " ".join(export.warnings)
