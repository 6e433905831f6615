"""The exported controller in C, Octave and python-control, closed around a plant of SciPy's."""

import json
from dataclasses import replace

import control
import numpy as np
import pytest
from cases import PAPERS_NOTCH, spider_with
from scipy import signal
from tools import OCTAVE, library, needs_compiler, needs_octave, run

import synth
from synth.controller.biquads import Tustin
from synth.controller.controller import as_limits, reset_controller
from synth.controller.vector import vector_for
from synth.linear.convert import as_block
from synth.loop.loop import cases
from synth.loop.margins import margins
from synth.loop.scenario import Scenario
from synth.simulation.rig.rig import Rig, Signals

RATE, HZ = 10_000, 43.7
PLANT = [8836], [1, 8.737, 7376]
MOVE = Scenario(signal=([0, 0.01, 0.02], [0, 1, -0.5]))
MOVED = np.interp(np.arange(500) / RATE, *MOVE.record)
PID = "pid(14, 18, 33, 300) * lowpass(900)"
ELEMENTS = {
    "cglp": {"reset": synth.cglp(fl=80, ff=350)},
    "fore": {"reset": synth.fore(fr=300, gamma=-0.3), "post": PID},
    "sore": {"reset": synth.sore(fr=700, damping=0.6, gamma=[0.2, 1]), "post": PID},
    "clegg": {"reset": synth.clegg(), "parallel": 0.02, "post": "700 * leadlag(33, 300)"},
    "matrices": {
        "reset": synth.Reset(
            [[-90, 20, 0], [-30, -400, 50], [0, 10, -900]],
            [50, 80, 30],
            [1, 0.5, -1],
            0.9,
            [0, 0.5, 1],
        ),
        "post": PID,
    },
}
EXTRAS = {
    "bare": ({}, {}),
    "trigger": ({}, {"trigger": "leadlag(100, 130) * exp(-133e-6*s)"}),
    "everything": (
        {
            "pre": "1 + 20/s",
            "parallel": "0.02 * leadlag(50, 60) * exp(-1e-4*s)",
            "trigger": "lowpass(3e3)",
        },
        {"limits": (-12, 11), "prewarp": 27.5},
    ),
}


def exported(judged, element, extra, **signal):
    """`judged` with this loop's controller, which spares the verdict's runs; and the test run."""
    parts, settings = EXTRAS[extra]
    loop = spider_with(plant=control.tf(*PLANT), **ELEMENTS[element] | parts)
    case, trigger = cases(loop)[0], settings.get("trigger")
    controller = reset_controller(
        case,
        Tustin(RATE, settings.get("prewarp")),
        margins(case).crossover_hz,
        as_limits(settings.get("limits")),
        judged.result.filter,
        trigger and as_block(trigger, "trigger"),
    )
    settings = settings | (signal or {"frequency": HZ, "periods": 4})
    trial = synth.simulate(loop, PAPERS_NOTCH, sample_rate=RATE, add_hold=True, **settings)
    return replace(judged, controller=controller, test_vector=vector_for(controller)), trial


def held_plant():
    A, B, C, *_ = signal.cont2discrete(signal.tf2ss(*PLANT), 1 / RATE)
    return A, B[:, 0], C[0]


def reference_of(trial):
    run = list(trial.runs.values())[-1]
    return np.sin(2 * np.pi * HZ / RATE * np.arange(-trial.settling_samples, run.error.size))


def closed(step, reference):
    (A, B, C), state, rows = held_plant(), np.zeros(2), []
    for wanted in reference:
        rows.append((error := wanted - C @ state, actuator := step(error)))
        state = A @ state + B * actuator
    return np.array(rows).T


def assert_reproduces(trial, error, actuator):
    run = list(trial.runs.values())[-1]
    assert run.resets_per_period > 1
    assert abs(error[trial.settling_samples :] - run.error).max() < 1e-9
    assert abs(actuator[trial.settling_samples :] - run.actuator).max() < 1e-9


def assert_starts_alike(trial, error, actuator):
    """For the ports that are too slow to wait for a steady state."""
    run = list(trial.runs.values())[-1]
    assert np.count_nonzero(run.reset_times < MOVED.size / RATE) > 2
    assert abs(error - run.error[: MOVED.size]).max() < 1e-9
    assert abs(actuator - run.actuator[: MOVED.size]).max() < 1e-9


@needs_compiler
@pytest.mark.parametrize("extra", EXTRAS)
@pytest.mark.parametrize("element", ELEMENTS)
def test_the_c_reproduces_the_test_run(judged, element, extra, tmp_path):
    export, trial = exported(judged, element, extra)
    double = library(export, tmp_path)
    error, actuator = closed(double.step, reference_of(trial))
    assert_reproduces(trial, error, actuator)
    assert trial.limits in (None, (actuator.min(), actuator.max()))
    single = library(export, tmp_path, "-DAXIS_SINGLE_PRECISION")
    assert double.check() == single.check() == 0
    # The rig's single precision is the C's, to the bit.
    expected = export.controller.run(error[:1000], np.float32)
    assert [single.step(one) for one in error[:1000]] == expected.tolist()


@needs_octave
def test_the_matlab_function_reproduces_the_test_run(judged, tmp_path):
    program, trials = "", []
    (A, B, C) = (json.dumps(one.tolist()).replace("], [", "; ") for one in held_plant())
    pairs = zip(ELEMENTS, ["everything", "trigger", "bare", "bare", "trigger"], strict=True)
    for element, extra in pairs:
        export, trial = exported(judged, element, extra, scenario=MOVE)
        export.save(tmp_path / f"{element}_controller.m")
        export.save(tmp_path / f"{element}_test_vector.csv")
        trials.append((element, export, trial))
        np.savetxt(tmp_path / f"{element}.in", MOVED)
        program += f"""
            x = [0; 0]; out = [];
            for r = load('{element}.in')'
                e = r - {C} * x; u = {element}_controller(e); x = {A} * x + {B}' * u;
                out(end + 1, :) = [e, u];
            end
            dlmwrite('{element}.out', out, 'precision', 17);
            clear {element}_controller; vector = csvread('{element}_test_vector.csv', 1, 0);
            u = arrayfun(@{element}_controller, single(vector(:, 1)));
            printf('%s %g\\n', class(u), max(abs(u - vector(:, 2))));
        """
    (tmp_path / "program.m").write_text(program)
    lines = run(OCTAVE, "--norc", "--quiet", "program.m", folder=tmp_path).stdout.splitlines()
    for (element, export, trial), line in zip(trials, lines, strict=True):
        assert_starts_alike(trial, *np.loadtxt(tmp_path / f"{element}.out", delimiter=",").T)
        assert line.split()[0] == "single"
        assert 0 < float(line.split()[1]) < export.test_vector.single_tolerance


def through_python_control(export, reference):
    A, B, C = held_plant()
    plant = control.ss(A, B[:, None], C[None], 0, 1 / RATE, inputs="u", outputs="y")
    junction = control.summing_junction(["r", "-y"], "e", dt=1 / RATE)
    loop = control.interconnect(
        [plant, export.to_control(), junction], inputs="r", outputs=["e", "u"]
    )
    return control.input_output_response(loop, np.arange(reference.size) / RATE, reference).outputs


def test_the_python_control_system_reproduces_the_test_run(judged):
    export, trial = exported(judged, "cglp", "everything", scenario=MOVE)
    system = export.to_control()
    assert (type(system), system.dt) == (control.NonlinearIOSystem, 1 / RATE)
    assert_starts_alike(trial, *through_python_control(export, MOVED))


@needs_compiler
def test_the_export_itself_is_the_controller_that_simulate_runs(notched, tmp_path):
    loop = spider_with(plant=control.tf(*PLANT))
    result = synth.verify(loop, replace(notched.problem.spec, band=(40, 40.1)), notched)
    result = replace(result, trigger=as_block("leadlag(100, 130)", "trigger"))
    settings = {"limits": 12, "prewarp": 200, "add_hold": True}
    export = synth.export(result, RATE, controller=True, **settings)
    trial = synth.simulate(loop, result, frequency=HZ, sample_rate=RATE, periods=4, **settings)
    assert_reproduces(trial, *closed(library(export, tmp_path).step, reference_of(trial)))


@needs_compiler
def test_the_check_finds_a_wrong_port_and_survives_an_optimiser(judged, tmp_path):
    fast = library(judged, tmp_path, "-O2", "-ffp-contract=fast", "-DAXIS_SINGLE_PRECISION")
    assert (fast.check(), fast.met()) == (0, 1)
    element = judged.controller.element
    slip = replace(judged.controller, element=replace(element, gamma=element.gamma + 0.05))
    assert (
        library(replace(judged, controller=slip), tmp_path, "-DAXIS_SINGLE_PRECISION").check() > 0
    )


@needs_compiler
def test_limits_can_be_set_when_compiling(judged, tmp_path):
    own = library(judged, tmp_path, "-DAXIS_ACTUATOR_MIN=-2", "-DAXIS_ACTUATOR_MAX=3.5")
    error = np.repeat([1.0, -1, 0.01], 200)
    expected = replace(judged.controller, limits=(-2, 3.5)).run(error)
    assert [own.step(one) for one in error] == pytest.approx(expected, abs=1e-12)


@needs_compiler
@pytest.mark.parametrize("extra", ["bare", "everything"])
def test_the_check_holds_under_other_limits_and_still_finds_a_wrong_port(judged, extra, tmp_path):
    export, limits = (
        with_dwell(judged, 0, extra),
        ("-DAXIS_ACTUATOR_MIN=-2", "-DAXIS_ACTUATOR_MAX=3"),
    )
    assert library(export, tmp_path, *limits).check() == 0
    assert library(miscounted(export, 30), tmp_path, *limits).check() > 0


def test_an_export_of_the_filters_has_no_system(notched):
    with pytest.raises(synth.InputError, match="controller=True"):
        synth.export(notched, RATE).to_control()


def with_dwell(judged, dwell, extra="bare"):
    """`judged` with the controller of a CgLp with this dwell."""
    parts, settings = EXTRAS[extra]
    loop = spider_with(
        plant=control.tf(*PLANT), reset=synth.cglp(fl=80, ff=350, dwell=dwell), **parts
    )
    trigger = as_block(settings["trigger"], "trigger") if "trigger" in settings else None
    limits = as_limits(settings.get("limits"))
    controller = reset_controller(
        cases(loop)[0], Tustin(RATE), 100, limits, judged.result.filter, trigger
    )
    return replace(judged, controller=controller, test_vector=vector_for(controller))


def miscounted(export, dwell_samples):
    element = replace(export.controller.element, dwell_samples=dwell_samples)
    return replace(export, controller=replace(export.controller, element=element))


@pytest.fixture(scope="module")
def noisy(judged):
    """An export with a dwell, a noisy reference, and the rig's error and actuator under it."""
    export = with_dwell(judged, 1.2e-3)
    reference = MOVED + 0.1 * np.random.default_rng(5).standard_normal(MOVED.size)
    run, without = (
        Rig(one.controller, as_block(control.tf(*PLANT), "plant")).run(Signals(reference=reference))
        for one in (export, miscounted(export, 0))
    )
    assert 10 < run.crossings.size < without.crossings.size / 2
    assert np.diff(np.ceil(run.crossings)).min() == 12
    return export, reference, np.array([run.error, run.actuator])


# A corrupt sample, which does not count towards the dwell, between crossings at every sample.
ALTERNATING = np.insert((-1.0) ** np.arange(40), 5, np.nan)


@needs_compiler
def test_the_c_reproduces_the_rig_under_noise_with_a_dwell(noisy, tmp_path):
    export, reference, expected = noisy
    double = library(export, tmp_path)
    np.testing.assert_allclose(closed(double.step, reference), expected, rtol=0, atol=1e-9)
    single = library(export, tmp_path, "-DAXIS_SINGLE_PRECISION")
    assert double.check() == single.check() == 0
    in_single = export.controller.run(expected[0], np.float32)
    assert [single.step(one) for one in expected[0]] == in_single.tolist()

    # Each run ends within a dwell, which a start and a clear must end.
    for start in (None, (0.5, 2), None):
        double.start(*start) if start else double.clear()
        outputs = export.controller.run(ALTERNATING, start=start)
        assert [double.step(one) for one in ALTERNATING] == pytest.approx(outputs, abs=1e-9)


@needs_octave
def test_the_matlab_function_reproduces_the_rig_under_noise_with_a_dwell(noisy, tmp_path):
    export, reference, expected = noisy
    export.save(tmp_path / "axis_controller.m")
    np.savetxt(tmp_path / "reference", reference)
    np.savetxt(tmp_path / "alternating", ALTERNATING)
    (A, B, C) = (json.dumps(one.tolist()).replace("], [", "; ") for one in held_plant())
    (tmp_path / "program.m").write_text(f"""
        x = [0; 0]; out = [];
        for r = load('reference')'
            e = r - {C} * x; u = axis_controller(e); x = {A} * x + {B}' * u;
            out(:, end + 1) = [e; u];
        end
        dlmwrite('closed', out, 'precision', 17);
        clear axis_controller; e = single(load('alternating'));
        cleared = arrayfun(@axis_controller, e);
        started = [axis_controller(e(1), true, 2); arrayfun(@axis_controller, e(2:end))];
        dlmwrite('open', double([cleared, started]'), 'precision', 17);
    """)
    run(OCTAVE, "--norc", "--quiet", "program.m", folder=tmp_path)
    found = np.loadtxt(tmp_path / "closed", delimiter=",")
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)
    outputs = [export.controller.run(ALTERNATING, start=start) for start in (None, (1, 2))]
    np.testing.assert_allclose(np.loadtxt(tmp_path / "open", delimiter=","), outputs, atol=1e-3)


def test_the_python_control_system_reproduces_the_rig_under_noise_with_a_dwell(noisy):
    export, reference, expected = noisy
    found = through_python_control(export, reference[:200])
    np.testing.assert_allclose(found, expected[:, :200], rtol=0, atol=1e-9)


@pytest.mark.parametrize("extra", EXTRAS)
@pytest.mark.parametrize("samples", [2, 5, 20, 300])
def test_the_test_vector_finds_a_wrong_dwell(judged, samples, extra):
    export = with_dwell(judged, samples / RATE, extra)
    vector = export.test_vector
    assert vector.error.size < 200 + samples

    def passes(dwell_samples):
        outputs = miscounted(export, dwell_samples).controller.run(vector.error, np.float32)
        return abs(outputs - vector.actuator).max() <= vector.single_tolerance

    assert passes(samples)
    assert not any(map(passes, (0, 10**6)))
    if extra == "bare":  # its trigger can cross zero at every sample
        assert not any(map(passes, (samples - 1, samples + 1)))


@needs_compiler
def test_the_check_in_c_finds_a_port_without_the_dwell(noisy, tmp_path):
    assert library(miscounted(noisy[0], 0), tmp_path).check() > 0
    assert "dwell" not in (tmp_path / "axis.h").read_text().lower()


def test_the_json_has_the_dwell(noisy, tmp_path):
    noisy[0].save(tmp_path / "axis.json")
    content = json.loads((tmp_path / "axis.json").read_text())
    assert content["controller"]["element"]["dwell_samples"] == 12


@needs_compiler
def test_a_bare_reset_element_compiles(tmp_path):
    loop = synth.Loop(plant="100 / (s + 10)", reset=synth.fore(fr=30))
    result = synth.verify(loop, synth.Spec(band=(10, 10.1), sigma2_max=0.5), 1)
    assert library(synth.export(result, 2000, controller=True), tmp_path).check() == 0
