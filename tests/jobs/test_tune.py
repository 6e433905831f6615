"""Whole tunings: the verdict, the files, the C, and Ctrl-C."""

import html
import json
import re
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import tools
from cases import SMALL_TUNING, short_tune
from fresh import Fresh, shares_of_limits
from printed import commands_in
from recovery import slowest_recovery
from scipy import signal
from tools import library, needs_compiler, needs_octave

import synth
from synth.families.controllers import ControllerSpace
from synth.jobs.tune import verified_controller
from synth.jobs.tuning_problem import TuningProblem
from synth.loop.factor import Factor
from synth.loop.spec import Room
from synth.optimisers.evolution import Evolution
from synth.presentation.page import tuning_page
from synth.runtime import progress
from synth.search.controllers.refinement import ControllerRefinement, tuned_design


@pytest.fixture(scope="module")
def reports():
    return []


@pytest.fixture(scope="module")
def tuning(reports):
    return short_tune(synth.load_problem(SMALL_TUNING), progress=lambda *told: reports.append(told))


def test_both_beat_the_given_one_and_keep_their_limits_under_fresh_signals(tuning):
    for name in ("linear", "reset"):
        controller = getattr(tuning, name)
        assert controller.met
        assert controller.goal < 0.8 * tuning.given.goal
        assert Fresh(tuning, name).goal(tuning.goal) == pytest.approx(controller.goal, rel=0.05)
        assert max(shares_of_limits(tuning, name, sines=40).values()) <= 1


def test_the_progress_rises_in_small_steps_to_the_end(tuning, reports):
    activities, shares = zip(*reports, strict=True)
    assert 0 <= np.diff(shares).min() <= np.diff(shares).max() < 0.25
    assert shares[-1] == 1
    assert {"Searching for the reset controller", "Verifying the linear controller"} <= {
        *activities
    }


@pytest.mark.parametrize(
    ("linear", "reset", "status", "best", "words"),
    [
        (
            0.5,
            0.4,
            "met",
            "reset",
            "Resets pay here.*20 % below the tuned linear.*60 % below the given",
        ),
        (0.5, 0.49, "met", "linear", "Resets do not pay here.*2 % below that, a tie"),
        (0.5, 0.6, "met", "linear", "Resets do not pay here.* 20 % above that\\."),
        (0.5, 1.1, "met", "linear", "Resets do not pay here.* 120 % above that\\."),
        (0.5, 0.1, "not_met", "linear", "The reset controller is not met"),
        (0.99, 0.98, "met", "given", "the given controller is best"),
    ],
)
def test_a_lead_within_the_scatter_goes_to_the_simpler_controller(
    tuning, linear, reset, status, best, words
):
    changed = replace(
        tuning,
        scatter=0.03,
        linear=replace(tuning.linear, goal=linear * tuning.given.goal),
        reset=replace(tuning.reset, goal=reset * tuning.given.goal, status=status),
    )
    assert (changed.best, changed.met) == (best, True)
    assert re.search(words, " ".join(repr(changed).split("\n\n")[1].split()))


@pytest.mark.parametrize("name", ["linear", "reset"])
def test_each_problem_file_verifies_as_its_result(tuning, name, run, tmp_path):
    tuning.save(tmp_path)
    text, controller = (tmp_path / name / "problem.toml").read_text("utf-8"), getattr(tuning, name)
    assert f"fd=33.33, ft=300) * lowpass(900) * {controller.factor.expression}" in text
    status, found, _ = run("verify", tmp_path / name / "problem.toml", "--json")
    saved = json.loads((tmp_path / name / "result.json").read_text("utf-8"))
    assert (status, saved["status"]) == (0, "met")
    for content in (found, saved):
        assert content["scenarios"][0]["rms_error"] == pytest.approx(controller.goal, rel=0.01)


@needs_compiler
def test_the_exported_c_of_each_has_its_goal_and_as_many_states(tuning, tmp_path):
    """The plant's delay of one sample is half the hold's, so it is sampled twice as fast here."""
    rate, samples, rng = 5000, 40_000, np.random.default_rng(5)
    A, B, C, *_ = signal.cont2discrete(signal.tf2ss([8836], [1, 8.737, 7376]), 0.5 / rate)
    hz = np.fft.rfftfreq(20_000, 1 / rate)
    density = np.where((hz >= 1) & (hz <= 300), (10 / np.maximum(hz, 10)) ** 4, 0)
    lines = np.sqrt(2 * density * hz[1]) * np.exp(2j * np.pi * rng.random(hz.size))
    force, noise = np.tile(np.fft.irfft(lines) * 10_000, 2), rng.normal(0, 0.019, samples)
    tuning.save(tmp_path)
    states = []
    for name in ("linear", "reset"):
        export = synth.export(synth.load_result(tmp_path / name), controller=True)
        loaded, state, held, position = library(export, tmp_path), np.zeros(2), 0.0, []
        assert (loaded.met(), loaded.check()) == (1, 0)
        loaded.clear()
        for disturbance, error in zip(force, noise, strict=True):
            position.append(C[0] @ state)
            state = A @ state + B[:, 0] * held
            held = loaded.step(-position[-1] - error) + disturbance
            state = A @ state + B[:, 0] * held
        assert np.std(position[20_000:]) == pytest.approx(getattr(tuning, name).goal, rel=0.05)
        states.append(export.controller.in_use.sum() - 2 * export.result.order)
    assert states == [3 + 4, 3 + 4]


@needs_octave
@needs_compiler
def test_the_linear_one_takes_over_and_runs_alike_in_c_and_in_octave(tuning, tmp_path):
    export = synth.export(tuning.linear.result, controller=True)
    loaded = library(export, tmp_path)
    loaded.start(0.0, 7.0)
    in_c = [loaded.step(error) for error in [0.0, *np.sin(np.arange(1, 41))]]
    export.save(tmp_path / "axis_controller.m")
    code = (
        "u = axis_controller(0, true, 7); "
        "for e = sin(1:40); u(end + 1) = axis_controller(e); end; printf('%.17g ', u)"
    )
    printed = tools.run(tools.OCTAVE, "--norc", "--quiet", "--eval", code, folder=tmp_path).stdout
    assert in_c[0] == pytest.approx(7)
    assert list(map(float, printed.split())) == pytest.approx(in_c, rel=1e-9)


@needs_compiler
@pytest.mark.parametrize("name", ["linear", "reset"])
def test_the_exported_c_of_each_recovers_from_saturation(tuning, name):
    assert slowest_recovery(getattr(tuning, name).result) < 30


def test_the_page_and_the_plots_show_all_three(tuning, tmp_path):
    tuning.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count("<img") == 3
    for text in (page, tuning._repr_html_()):
        assert "<b>" not in text
        assert "actuator peak" in html.unescape(text)
    upper, lower = tuning.plot()
    assert [line.get_label() for line in upper.lines] == ["given", "linear", "reset"]
    hz, decibels = upper.lines[0].get_data()
    assert decibels == pytest.approx(
        20 * np.log10(abs(tuning.problem.loop.sensitivity(hz))), abs=0.2
    )
    plt.close(lower.figure)
    with pytest.raises(synth.InputError, match="Did you mean 'floor'"):
        tuning.plot("flor")


def interrupt_at(activity, monkeypatch):
    """Press Ctrl-C when the work has gone a little way into this activity."""
    report, started = progress.report, []

    def pressed():
        job = (part := progress._current.get()) and part.job
        if job and job.activity == activity and job.thread == progress.threading.get_ident():
            started.append(job.finished)
            if job.finished > started[0]:
                monkeypatch.setattr(progress, "report", report)
                raise KeyboardInterrupt
        report()

    monkeypatch.setattr(progress, "report", pressed)


def test_ctrl_c_keeps_the_best_so_far_as_unverified(tuning, run, tmp_path, monkeypatch):
    tuning.save(tmp_path)
    older = (tmp_path / "reset" / "problem.toml").read_bytes()
    monkeypatch.setattr(synth, "tune", short_tune)
    interrupt_at("Searching for the linear controller again", monkeypatch)
    status, found, _ = run("tune", SMALL_TUNING, "-o", tmp_path, "--json")
    assert (status, found["interrupted"], found["goal"]) == (130, True, "floor:rms_error")
    assert [found[name]["status"] for name in ("given", "linear", "reset")] == [
        "met",
        "met",
        "unverified",
    ]
    assert found["reset"]["goal"] < 0.8 * found["given"]["goal"] == 0.8 * tuning.given.goal
    unverified = tmp_path / "reset" / "unverified.toml"
    assert "UNVERIFIED" in unverified.read_text("utf-8")
    assert synth.load_problem(unverified).loop.reset.gamma[0] == found["reset"]["cglp"]["gamma"]
    assert (tmp_path / "reset" / "problem.toml").read_bytes() == older
    assert "Stopped before the end" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.long
def test_the_same_seed_gives_the_same_on_one_core(small, monkeypatch):
    def stopped_after_linear(cores, seed):
        monkeypatch.setenv("OMP_NUM_THREADS", cores)

        def stop(activity, share):
            if activity == "Searching for the reset controller":
                raise KeyboardInterrupt

        tuning = short_tune(
            small, seed=seed, progress=lambda *told: stop(*told) if told[1] < 1 else None
        )
        assert (tuning.reset.goal, tuning.reset.status) == (None, "unverified")
        assert "UNVERIFIED" in repr(tuning)
        return tuning.linear.factor

    assert (
        stopped_after_linear("1", 4) == stopped_after_linear("2", 4) != stopped_after_linear("2", 5)
    )


@pytest.mark.long
def test_limits_that_nothing_keeps_are_not_met(run, tmp_path, monkeypatch):
    monkeypatch.setattr(synth, "tune", short_tune)
    path = tmp_path / "hard.toml"
    path.write_text(
        SMALL_TUNING.read_text("utf-8").replace("within = 1", "within = 1\npeak_error_max = 50")
    )
    status, out, _ = run("tune", path, "--goal", "step:rms_error")
    assert status == 1
    assert "NOT MET No controller keeps all limits" in " ".join(out.split())


def test_the_command_does_not_overwrite_its_problem(tuning, run, tmp_path):
    tuning.save(tmp_path)
    status, _, error = run("tune", tmp_path / "reset" / "problem.toml", "-o", tmp_path)
    assert status == 2
    assert "another folder" in error


@pytest.mark.long
def test_a_controller_with_f_keeps_its_bound_and_goes_into_the_files(tuning, small, run, tmp_path):
    """How much F gains in a short search depends on the processor, so this one has no rival."""
    task = TuningProblem(small.loop, replace(small.spec, band=(3, 60), sigma2_max=0.02), "floor")
    given = tuned_design(task.given, Factor(), task.goal).verdict
    refinement = ControllerRefinement(given.evidence, task.goal, None, with_resets=True)
    space = ControllerSpace(100, 5000, Room(2, 1250, 0.1), with_resets=True, with_filter=True)
    start = space.point(0.9, (27, 0.6, 15, 0.3), (60, 200, 90, 0.4, 0.0014), (30, 0.4, 30, 0.5))
    search = Evolution(refinement.estimator, space, start, 0.15, np.random.default_rng(0), id)
    search.advance(8)
    problem = synth.Problem(task.loop, task.spec, tuning.problem.design)
    reset = verified_controller("reset", refinement.run([search]), problem, [])
    tuning = replace(tuning, problem=problem, reset=reset)

    assert (reset.met, reset.result.order) == (True, 2)
    assert shares_of_limits(tuning, "reset", sines=40)["sigma2"] <= 1
    tuning.save(tmp_path)
    assert synth.load_result(tmp_path / "reset").order == 2
    status, found, _ = run("verify", tmp_path / "reset" / "problem.toml", "--json")
    assert status == 0
    assert found["scenarios"][0]["rms_error"] == pytest.approx(reset.goal, rel=0.01)


@pytest.mark.long
def test_f_is_searched_for_only_under_a_tight_bound(small, tuning, reports):
    told, spec = {}, replace(small.spec, band=(3, 60), sigma2_max=0.0001)
    assert short_tune(small.loop, spec, goal="floor", progress=told.__setitem__).reset.met
    assert "Searching for a reset controller with F" in told.keys() - dict(reports).keys()


@pytest.mark.long
def test_with_an_encoder_the_better_crossing_rule_is_taken(small, tmp_path):
    small.loop.sensor = synth.Sensor(noise=0.019, quantum=0.08)
    tuning = short_tune(small)
    tuning.save(tmp_path)
    loop = synth.load_problem(tmp_path / "reset" / "problem.toml").loop
    assert tuning.reset.met
    assert (loop.reset.crossing, 'crossing = "sign"' in " ".join(repr(tuning).split())) == (
        "sign",
        True,
    )
    loop.reset.crossing = "touch"
    touching = synth.simulate(loop, scenario=small.spec.scenarios[0]).runs["without F"]
    assert tuning.reset.goal < touching.rms_error


def test_the_command_runs_again_but_keeps_a_problem_that_was_edited(
    tuning, run, tmp_path, monkeypatch
):
    tunings = []
    monkeypatch.setattr(synth, "tune", lambda problem: tunings.append(problem) or tuning)
    monkeypatch.setattr(type(tuning), "report", lambda self, path: path.write_text("a report"))
    arguments, problem = ("tune", SMALL_TUNING, "-o", tmp_path), tmp_path / "reset" / "problem.toml"
    assert [run(*arguments)[0] for _ in range(2)] == [0, 0]
    edited = problem.read_text("utf-8") + "# Tried on the machine.\n"
    problem.write_text(edited, "utf-8")
    status, _, error = run(*arguments)
    assert (status, len(tunings), problem.read_text("utf-8")) == (2, 2, edited)
    assert "problem.toml was changed since" in error
    assert (run(*arguments, "--force")[0], "Tried" in problem.read_text("utf-8")) == (0, False)


@pytest.mark.long
def test_the_commands_in_the_report_run(tuning, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tuning.save(tmp_path)
    commands = commands_in(tuning_page(tuning))
    assert [(words[0], run(*words)[0]) for words in commands] == [("export", 0), ("verify", 0)]
