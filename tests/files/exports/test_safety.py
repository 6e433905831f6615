"""What the exported code does with bad samples, at rest, at a takeover and under odd options."""

import re
from dataclasses import replace

import control
import numpy as np
import pytest
from cases import INTEGRATORS, LEAD, MASS, PAPERS_NOTCH, ROOT, spider_with
from tools import COMPILER, OCTAVE, WRAPPER, library, needs_compiler, needs_octave, run

import synth
from synth.controller.biquads import Tustin
from synth.controller.controller import reset_controller
from synth.controller.vector import vector_for
from synth.files.exports.sources import name_clash_warning
from synth.linear.convert import as_block
from synth.loop.loop import cases

RATE = 10_000
SINGLE = "-DAXIS_SINGLE_PRECISION"
BUILDS = [(), (SINGLE,), ("-O3", "-ffast-math"), ("-O3", "-ffast-math", SINGLE)]
BAD = [np.nan, np.inf, -np.inf, 1e308, -3e38, 1e20]
CLEAN = 0.1 * np.sin(np.arange(1, 61) / 3)
# Each bad sample comes after ten good ones, and the first of all is bad too.
SPOILT = np.insert(CLEAN, np.arange(0, 60, 10), BAD)
IS_BAD = ~np.isin(SPOILT, CLEAN)
# With the loop open, this controller's state doubles every few samples.
UNSTABLE = {"post": "(s + 100) / (s - 5000)"}


def with_controller(export, limits, **parts):
    """`export` with another controller, which spares the verdict's runs."""
    case, notch = cases(spider_with(**parts))[0], as_block(PAPERS_NOTCH, "filter")
    controller = reset_controller(case, Tustin(RATE), 100, limits, notch)
    if parts == UNSTABLE:  # with limits, anti-windup would keep its state from overflowing
        controller = replace(controller, _slow=synth.Block())
    return replace(export, controller=controller, test_vector=vector_for(controller))


def assert_bad_samples_are_left_out(controller, outputs, tolerance):
    """The good samples give what they give alone, and at a bad one the last output is held."""
    expected = np.append(np.clip(0, *controller.limits or (None, 0)), controller.run(CLEAN))
    assert outputs == pytest.approx(expected[np.cumsum(~IS_BAD)], abs=tolerance)


@pytest.mark.parametrize("limits", [None, (-2, 3), (1, 9)])
def test_python_leaves_out_bad_samples_and_tells_which(judged, limits):
    export = with_controller(judged, limits)
    assert_bad_samples_are_left_out(export.controller, export.controller.run(SPOILT), 0)
    assert export.controller.faults(SPOILT).tolist() == IS_BAD.tolist()

    system, outputs = export.to_control(), []
    state = np.zeros(system.nstates)
    for error in SPOILT:
        outputs.append(system.output(0, state, [error])[0])
        state = system.dynamics(0, state, [error])
    assert_bad_samples_are_left_out(export.controller, outputs, 1e-12)
    assert state[system.find_state("faults")] == len(BAD)


@needs_compiler
@pytest.mark.parametrize("flags", BUILDS, ids=" ".join)
@pytest.mark.parametrize("limits", [None, (1, 9)])
def test_c_leaves_out_bad_samples_and_counts_them(judged, limits, flags, tmp_path):
    export = with_controller(judged, limits)
    code = library(export, tmp_path, *flags)
    assert_bad_samples_are_left_out(export.controller, [*map(code.step, SPOILT)], 1e-4)
    assert (code.faults(), code.check()) == (len(BAD), 0)
    code.clear()
    assert code.faults() == 0


def test_a_sample_that_would_saturate_the_actuator_for_seconds_is_a_fault_but_a_large_step_is_not(
    judged,
):
    controller = with_controller(judged, (-10, 10)).controller
    assert controller.faults([1e6, 1e12]).tolist() == [False, True]


@needs_compiler
@pytest.mark.parametrize("flags", BUILDS, ids=" ".join)
@pytest.mark.parametrize("limits", [None, (1, 9)])
def test_an_overflow_inside_starts_the_controller_afresh(judged, limits, flags, tmp_path):
    export = with_controller(judged, limits, **UNSTABLE)
    error, precision = np.ones(3000), np.float32 if SINGLE in flags else np.float64
    first = np.flatnonzero(export.controller.faults(error, precision))[0]
    code = library(export, tmp_path, *flags)
    for outputs in (np.array([*map(code.step, error)]), export.controller.run(error, precision)):
        assert np.isfinite(outputs).all()
        assert limits is None or 1 <= outputs.min() <= outputs.max() <= 9
        assert outputs[first + 1 : first + 20] == pytest.approx(outputs[:19], rel=1e-4)
    assert code.faults() == error.size // (first + 1)


@needs_octave
def test_matlab_survives_bad_samples_and_an_overflow_and_takes_over(judged, tmp_path):
    sound, unstable = (with_controller(judged, (1, 9), **parts) for parts in ({}, UNSTABLE))
    sound.save(tmp_path / "sound_controller.m")
    unstable.save(tmp_path / "unstable_controller.m")
    np.savetxt(tmp_path / "spoilt", SPOILT)
    program = """
        [u, faults] = arrayfun(@sound_controller, load('spoilt'));
        printf('%.17g ', u, faults(end)); printf('\\n');
        [u, faults] = arrayfun(@unstable_controller, ones(400, 1, 'single'));
        printf('%.17g ', min(u), max(u), sum(isfinite(u)), faults(end)); printf('\\n');
        [u, faults] = sound_controller(0.01, true, 5);
        printf('%.17g ', u, sound_controller(0.02), sound_controller(-0.01, false, 0), faults);
    """
    printed = run(OCTAVE, "--norc", "--quiet", "--eval", program, folder=tmp_path).stdout
    spoilt, overflowed, started = (np.array(line.split(), float) for line in printed.splitlines())
    assert_bad_samples_are_left_out(sound.controller, spoilt[:-1], 1e-9)
    assert spoilt[-1] == len(BAD)
    assert overflowed.tolist() == [1, 9, 400, 2]
    expected = sound.controller.run([0.01, 0.02, -0.01], start=(0.01, 5))
    assert started == pytest.approx([5, *expected[1:], 0])


FILTER = """
#include "axis.h"
static axis_state state;
void start(void) { axis_clear(&state); }
double step(double x) { return (double)axis_inverse_step(&state, (axis_real)x); }
int faults(void) { return (int)state.faults; }
int is_zero(void) { return state.z[0][0] == 0 && state.z[0][1] == 0; }
"""


@needs_compiler
@pytest.mark.parametrize("flags", BUILDS, ids=" ".join)
def test_the_filters_alone_are_guarded_too(notched, flags, tmp_path):
    code = library(synth.export(notched, RATE), tmp_path, *flags, wrapper=FILTER)
    clean = [*map(code.step, CLEAN)]
    code.start(0, 0)
    spoilt = [*map(code.step, [*CLEAN[:30], np.nan, np.inf, *CLEAN[30:]])]
    assert spoilt == [*clean[:30], clean[29], clean[29], *clean[30:]]
    largest = np.finfo(np.float32 if SINGLE in flags else float).max
    assert (code.step(largest), code.faults()) == (0, 3)
    assert [*map(code.step, CLEAN)] == clean
    for _ in range(400_000):
        code.step(0)
    assert code.is_zero()


SUBNORMAL = """
#include <math.h>
int subnormal_after(int samples) {
    int count = 0;
    axis_controller_step(&state, 1);
    for (int k = 0; k < samples; ++k) axis_controller_step(&state, 0);
    for (int i = 0; i < AXIS_CONTROLLER_STATES; ++i)
        count += (fpclassify(state.x[i]) == FP_SUBNORMAL)
            + (fpclassify(state.carry[i]) == FP_SUBNORMAL);
    return count;
}
"""


@needs_compiler
@pytest.mark.parametrize("flags", BUILDS[:2], ids=" ".join)
def test_no_state_stays_subnormal_at_rest(judged, flags, tmp_path):
    code = library(judged, tmp_path, *flags, "-Wno-conversion", wrapper=WRAPPER + SUBNORMAL)
    assert code.subnormal_after(1_000_000) == 0


@pytest.mark.skipif("gcc" not in (COMPILER or ""), reason="the option is gcc's")
@pytest.mark.parametrize("flags", BUILDS[:2], ids=" ".join)
def test_constants_keep_their_digits_where_the_compiler_would_make_them_floats(
    judged, flags, tmp_path
):
    export = with_controller(judged, (-2.1, 3.3))
    plain = library(export, tmp_path, *flags)
    odd = library(export, tmp_path, *flags, "-fsingle-precision-constant")
    assert odd.check() == 0
    assert [*map(odd.step, 3 * CLEAN)] == [*map(plain.step, 3 * CLEAN)]


@needs_compiler
def test_the_check_says_when_a_double_is_only_a_float(judged, tmp_path):
    code = library(judged, tmp_path, "-Ddouble=float", "-w")
    assert code.check() == -1


HOLDERS = INTEGRATORS | {"beside a Clegg": {"reset": synth.Reset(0, 1, 20), "parallel": "1 + 40/s"}}


@pytest.mark.parametrize("name", HOLDERS)
def test_a_started_controller_holds_the_output_and_only_its_integrators_move_it(judged, name):
    controller = with_controller(judged, None, **{"plant": MASS} | HOLDERS[name]).controller
    leak = np.exp(-0.5 * (name == "leaky") * np.arange(2000) / RATE)
    assert controller.run(np.zeros(2000), start=(0, 5)) == pytest.approx(5 * leak, rel=1e-3)
    moved = controller.run(np.full(50, 0.01), start=(0.01, 5)) - 5
    assert moved[0] == pytest.approx(0, abs=1e-9)
    # The integrators start a ramp, where a cleared controller meets the error as a step.
    assert abs(np.diff(moved)).max() < 0.1 * abs(controller.run([0.01])[0])


def test_a_start_is_the_state_of_a_controller_that_has_run_for_long(judged):
    """Also without an integrator, where the output is the error times the gain at 0 Hz."""
    for post in (LEAD, f"{LEAD} * (1 + 60/s)"):
        controller = with_controller(judged, None, post=post).controller
        long = controller.run(np.append(np.full(30_000, 0.01), -CLEAN))[29_999:]
        started = controller.run(np.append(0.01, -CLEAN), start=(0.01, long[0]))
        assert started == pytest.approx(long, abs=1e-7)


@needs_compiler
@pytest.mark.parametrize(("flags", "tolerance"), [((), 1e-10), ((SINGLE,), 1e-4)])
def test_c_and_python_control_start_alike(judged, flags, tolerance, tmp_path):
    export, error = with_controller(judged, (1, 9)), np.append(0.02, CLEAN)
    code = library(export, tmp_path, *flags)
    code.step(np.nan)
    code.start(0.02, 5)
    outputs = [*map(code.step, error)]
    assert (outputs[0], code.faults()) == (pytest.approx(5, abs=tolerance), 0)
    at_rest, time = export.controller.initial_state(0.02, 5), np.arange(error.size) / RATE
    response = control.input_output_response(export.to_control(), time, error, at_rest)
    assert outputs == pytest.approx(response.outputs, abs=tolerance)

    code.start(0, 20)  # beyond the limit, which must not wind the integrator up
    assert code.step(0) == pytest.approx(9, abs=tolerance)
    assert code.step(-0.01) < 8.9
    code.start(np.nan, np.inf)
    assert (code.step(0), code.faults()) == (1, 2)


@pytest.mark.parametrize(("limits", "size"), [((1, 9), 5), ((-9, -1), -5)])
def test_limits_may_exclude_zero(spider, limits, size):
    step = synth.Scenario(amplitude=size)
    result = synth.verify(spider.loop, replace(spider.spec, band=(40, 40.1), scenarios=[step]), 1)
    export = synth.export(result, RATE, controller=True, limits=limits)
    assert export.met
    assert all(words in " ".join(export.warnings) for words in ("exclude zero", "limits of ±1"))
    assert (export.test_vector.actuator.min(), export.test_vector.actuator.max()) == limits
    found = synth.simulate(result, scenario="step", sample_rate=RATE, limits=limits)
    actuator = found.runs["without F"].actuator
    assert limits[0] <= actuator.min() <= actuator.max() <= limits[1]
    assert actuator[-1] == pytest.approx(size * 7376 / 8836, rel=1e-3)


def test_a_name_that_hides_a_function_of_matlab_is_told_and_the_manual_has_none(
    run, notched, tmp_path
):
    notched.save(tmp_path / "result.json")
    flags = "export", tmp_path, "--sample-rate", RATE, "-o", tmp_path, "--name"
    (better,) = re.findall(r"axis.m hides .* --name (\w+)\.", run(*flags, "axis")[2])
    assert "Warning" not in run(*flags, better)[2]
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md"), *(ROOT / "notebooks").iterdir()]
    text = " ".join(page.read_text("utf-8") for page in pages if page.is_file())
    assert not any(map(name_clash_warning, re.findall(r"--name (\w+)", text)))
