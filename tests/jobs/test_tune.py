"""Whole tunings: the verdict, the files, the C, and Ctrl-C."""

import copy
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
from looking import figures
from printed import commands_in, on_terminal
from recovery import slowest_recovery
from scipy import signal
from tools import library, needs_compiler, needs_octave

import synth
from synth.families.controllers import ControllerSpace, FactorParts
from synth.files.results import tuning_to_json
from synth.jobs.tune import verified_controller
from synth.jobs.tuning_problem import TuningProblem
from synth.loop.factor import Factor
from synth.loop.spec import Room
from synth.optimisers.evolution import Evolution
from synth.presentation.page import tuning_page
from synth.presentation.text.tunings import brief_tuning_view, limits_table
from synth.remarks import by_level, note
from synth.runtime import progress
from synth.search.controllers.refinement import ControllerRefinement, tuned_design
from synth.wording import Kind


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


def first_lines(tuning):
    return " ".join(repr(tuning).split("\n\n")[1].split())


@pytest.mark.parametrize(
    ("linear", "reset", "limit", "best", "lead", "words"),
    [
        (0.5, 0.3, 0.4, "reset", "beyond_linear", "every linear controller.* is 25 % below that"),
        (0.5, 0.39, 0.4, "reset", "at_this_order", "at order 4: they beat the best.*might reach"),
        (
            0.5,
            0.4,
            None,
            "reset",
            "at_this_order",
            "20 % below the tuned.*60 % below.*not known: X",
        ),
        (0.5, 0.49, 0.4, "linear", "none", "Resets do not pay here.*2 % below that, a tie"),
        (0.5, 0.6, 0.4, "linear", "none", r"Resets do not pay here.* 20 % above that\."),
        (0.5, 1.1, 0.4, "linear", "none", r"Resets do not pay here.* 120 % above that\."),
        (0.99, 0.98, 0.4, "given", "none", "the given controller is best"),
    ],
)
def test_a_lead_within_the_scatter_goes_to_the_simpler_controller(
    tuning, linear, reset, limit, best, lead, words
):
    changed = replace(
        tuning,
        scatter=0.03,
        linear=replace(tuning.linear, goal=linear * tuning.given.goal),
        reset=replace(tuning.reset, goal=reset * tuning.given.goal),
        linear_limit=limit and limit * tuning.given.goal,
        _why_no_limit="X",
    )
    assert (changed.best, changed.lead, changed.met) == (best, lead, True)
    assert re.search(words, first_lines(changed))


def test_a_controller_that_is_not_met_has_no_lead_and_is_no_rival(tuning):
    def with_failed(*names):
        failed = {name: replace(getattr(tuning, name), status="not_met") for name in names}
        return replace(tuning, linear_limit=tuning.given.goal / 100, **failed)

    without_reset = replace(with_failed("reset"), linear_limit=tuning.given.goal)
    assert (without_reset.best, without_reset.lead) == ("linear", "none")
    assert "The reset controller is not met" in first_lines(without_reset)
    assert with_failed("given", "linear", "reset").lead == "none"
    assert "only they keep all limits" in first_lines(with_failed("given", "linear"))
    assert "the tuned linear controller's" not in first_lines(with_failed("given", "linear"))


def with_overshoots(tuning, given, linear, reset):
    """The tuning with these overshoots in its step of 100, and with them as its goal."""
    controllers = {}
    for each, overshoot in zip(tuning.controllers, (given, linear, reset), strict=True):
        floor, step = tuning.given.result.scenarios
        result = replace(each.result, scenarios=(floor, replace(step, overshoot=overshoot)))
        controllers[each.name] = replace(each, goal=overshoot, result=result)
    return replace(tuning, goal="step:overshoot", linear_limit=0.0, **controllers)


def test_overshoots_that_the_sensor_cannot_show_are_a_tie(tuning):
    hidden, shown = (with_overshoots(tuning, 0.5, 6 * size, 2 * size) for size in (1e-5, 1e-3))
    assert (hidden.best, shown.best) == ("linear", "reset")
    assert "too small for the sensor to show" in first_lines(hidden)
    assert "0.002 % ▼" not in repr(hidden)
    assert "0.002 %" in repr(hidden)
    assert "0.6 % ▲" in repr(shown)


@pytest.mark.parametrize(("overshoot", "is_named"), [(0.27, True), (0.045, False)])
def test_a_figure_that_gets_much_worse_is_in_the_first_lines(tuning, overshoot, is_named):
    changed = with_overshoots(tuning, 0.04, overshoot, overshoot)
    controllers = {
        each.name: replace(each, result=getattr(changed, each.name).result)
        for each in tuning.controllers
    }
    lines = first_lines(replace(tuning, **controllers))
    assert ("given controller is much better on: overshoot in 'step'" in lines) == is_named
    assert ("much better" in lines) == is_named


def test_the_limit_is_below_the_linear_controller_and_both_are_in_the_json(tuning):
    content = tuning_to_json(tuning)
    assert 0.7 * tuning.linear.goal < content["linear_limit"] < tuning.linear.goal
    assert (content["order"], content["lead"]) == (4, tuning.lead)


@pytest.mark.parametrize("order", [2, 5, "6", None])
def test_another_order_is_refused(small, order):
    with pytest.raises(synth.InputError, match="give 4, 6 or 8"):
        synth.tune(small, order=order)


def test_the_order_of_a_problems_filter_is_not_that_of_its_tuning(small, monkeypatch):
    monkeypatch.setattr("synth.jobs.tune.tune_within", lambda *arguments: arguments[4])
    problem = replace(small, design={"order": 2})
    assert (synth.tune(problem), synth.tune(problem, order=8)) == (6, 8)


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


def test_the_brief_summary_has_the_best_controller_and_what_it_loses(tuning):
    changed = with_overshoots(tuning, 0.04, 0.3, 0.27)
    results = {each.name: each.result for each in changed.controllers}
    kept = {
        each.name: replace(each, goal=goal, result=results[each.name])
        for each, goal in zip(tuning.controllers, (3.0, 2.0, 1.0), strict=True)
    }
    assumptions = ("No goal was given, so it is X. To state another, write Y.",)
    lines = on_terminal(brief_tuning_view(replace(tuning, assumptions=assumptions, **kept)))
    text = " ".join(" ".join(lines).split())
    assert len(lines) <= 38
    assert "overshoot in 'step' 27 % 4 % ▼ 30 % ▲" in text
    assert tuning.reset.factor.expression in text
    assert tuning.linear.factor.expression not in text
    assert "No goal was given, so it is X." in text


def test_the_folder_of_a_tuning_is_no_result_and_the_message_names_those_in_it(tuning, tmp_path):
    tuning.save(tmp_path)
    with pytest.raises(synth.InputError, match=r"holds a tuning; give .*linear or .*reset\."):
        synth.load_result(tmp_path)


def test_an_export_warns_that_the_rate_of_its_tuning_was_assumed(tuning):
    assumed = note(Kind.TUNED_AT_ASSUMED_RATE, rate=9100)
    result = replace(tuning.linear.result, remarks=(assumed,), **by_level([assumed]))
    assert assumed.text in synth.export(result, controller=True).warnings


def test_a_limit_is_shown_in_its_unit_and_as_a_share(tuning):
    (check,) = (each for each in tuning.reset.result.requirements if each.name == "settling_time")
    *_, cell = next(row for row in limits_table(tuning).rows if row[0].startswith("settling"))
    shown = re.fullmatch(r"(\S+) ms of (\S+) ms \((\d+) %\)", cell).groups()
    expected = [1e3 * check.achieved, 1e3 * check.asked, 100 * check.achieved / check.asked]
    assert [*map(float, shown)] == pytest.approx(expected, rel=0.01)


def test_the_bars_of_the_goal_are_shares_of_the_given_controllers(tuning):
    axes = replace(tuning, linear_limit=tuning.given.goal / 4).plot("goal")
    shares = [100 * each.goal / tuning.given.goal for each in tuning.controllers]
    assert [bars[0].get_width() for bars in axes.containers] == pytest.approx(shares)
    assert axes.lines[0].get_xdata() == pytest.approx([25, 25])
    plt.close(axes.figure)


@needs_compiler
@pytest.mark.parametrize("name", ["linear", "reset"])
def test_the_exported_c_of_each_recovers_from_saturation(tuning, name):
    assert slowest_recovery(getattr(tuning, name).result) < 30


def test_the_page_and_the_plots_show_all_three(tuning, tmp_path):
    tuning.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert figures(page) == ["goal", "errors", "bode", "nyquist"]
    assert page.count("<img") == 6
    assert page.index("<img") < page.index("<table")
    assert "reset: without resets" in page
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
    gain, phase = tuning.plot("bode")
    lines = {line.get_label().split(":")[0]: line.get_data() for line in gain.lines}
    for each in tuning.controllers:
        hz, decibels = lines[each.name]
        assert decibels == pytest.approx(20 * np.log10(abs(each.problem.loop.open_loop(hz))))
    plt.close(phase.figure)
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
    interrupt_at("Searching for the reset controller", monkeypatch)
    status, found, err = run("tune", SMALL_TUNING, "--order", 4, "-o", tmp_path, "--json")
    assert re.findall(r"(\w+).result.json is from an earlier tuning", err) == ["reset"]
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
    def factors(cores, seed):
        monkeypatch.setenv("OMP_NUM_THREADS", cores)
        tuning = short_tune(small, seed=seed)
        return tuning.linear.factor, tuning.reset.factor

    on_one, on_two, other_seed = factors("1", 4), factors("2", 4), factors("2", 5)
    assert on_one == on_two != other_seed


@pytest.mark.long
def test_ctrl_c_before_the_reset_search_keeps_the_linear_controller(small):
    def stop(activity, share):
        if activity == "Searching for the reset controller" and share < 1:
            raise KeyboardInterrupt

    tuning = short_tune(small, progress=stop)
    assert (tuning.linear.met, tuning.reset.goal, tuning.lead) == (True, None, "none")
    assert "UNVERIFIED" in repr(tuning)


@pytest.mark.long
def test_limits_that_nothing_keeps_are_not_met(run, tmp_path, monkeypatch):
    monkeypatch.setattr(synth, "tune", short_tune)
    path = tmp_path / "hard.toml"
    path.write_text(
        SMALL_TUNING.read_text("utf-8").replace("within = 1", "within = 1\npeak_error_max = 50")
    )
    status, out, _ = run("tune", path, "--order", 4, "--goal", "step:rms_error")
    assert status == 1
    assert "NOT MET No controller keeps all limits" in " ".join(out.split())


def test_the_bode_plot_reaches_past_the_plants_last_mode(tuning):
    loop = copy.deepcopy(tuning.problem.loop)
    loop.plant = loop.plants[0] * synth.Block([], [-100 + 12_000j, -100 - 12_000j], 12_000**2)
    gain, _ = replace(tuning, problem=replace(tuning.problem, loop=loop)).plot("bode")
    assert gain.get_xlim()[1] > 1.5 * 12_000 / (2 * np.pi) > tuning.problem.spec.band[1]
    plt.close(gain.figure)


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
    start = space.point(
        FactorParts(0.9, ((27, 0.6, 15, 0.3),), (60, 200, 90, 0.4, 0.0014), (30, 0.4, 30, 0.5))
    )
    search = Evolution(
        refinement.estimator, space, start, np.full(start.size, 0.15), np.random.default_rng(0), id
    )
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
    monkeypatch.setattr(synth, "tune", lambda problem, order: tunings.append(problem) or tuning)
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
