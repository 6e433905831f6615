"""`synth.certify`, its command, and what the verdicts of other jobs say of stability."""

import json
import threading
import time
from dataclasses import replace

import clarabel
import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import HARD_PROBLEMS, ROOT, SPIDER, STAND_IN, sampled, spider_with
from generated import diverges
from printed import commands_in, words

import synth
from synth.files.results import result_to_json
from synth.runtime.progress import reporting
from synth.verification.stability import proofs

NARROW = synth.Spec(band=(40, 40.1), sigma2_max=1)
# Generated. It passes the frequency test, and diverges at its sample rate.
TOO_SLOW_A_RATE = {
    "plant": "exp(-83e-6*s) / (s^2 + 35.7*s + 127352)",
    "post": "1.0517e11 * (s + 402.3) * (s + 607.8) / s / (s + 4705) / (s + 13527)",
    "trigger": "1.0175e7 / (s^2 + 1316*s + 1.0175e7)",
    "reset": synth.fore(fr=924, gamma=-0.87, dwell=9.6e-4),
    "sample_rate": 4768,
}


def verified(loop, **options):
    return synth.verify(loop, NARROW, 1, harmonics="hosidf", **options)


@pytest.fixture
def no_program(monkeypatch):
    monkeypatch.setattr(proofs, "lyapunov_function", lambda loop: pytest.fail("it was solved"))


def test_it_takes_a_loop_a_problem_a_result_and_an_export(spider, notched, judged):
    found = [synth.certify(each) for each in (spider.loop, spider, notched, judged)]
    assert [(each.proved, each.method, each.sample_rate) for each in found] == [
        *[(True, "continuous", None)] * 3,
        (True, "sampled", 10_000),
    ]
    assert np.array_equal(found[0].plants[0].P, found[2].plants[0].P)
    assert np.array_equal(found[3].plants[0].P, synth.certify(notched, 10_000).plants[0].P)


def test_a_result_brings_its_trigger():
    loop = synth.load_problem(HARD_PROBLEMS / "diverges_with_resets.toml").loop
    washout, loop.trigger = loop.trigger, 1
    assert synth.certify(loop).proved
    result = verified(loop, trigger=washout)
    assert (synth.certify(result).status, result.stability.status) == ("not decided",) * 2


def test_one_corner_without_a_proof_is_named():
    certificate = synth.certify(spider_with(tolerance={"gain": 0.4}, sample_rate=10_000))
    assert [each.proved for each in certificate.plants] == [True, False, True]
    assert (certificate.proved, certificate.left_out) == (False, ())
    assert "with 1 of the 3 plants (plant, gain -40 %). Without its" in certificate.statement


def test_it_names_what_stands_for_the_delay_and_for_a_measurement(spider):
    assert "Padé's all-pass of order 2 stands for 85 µs" in words(synth.certify(spider))
    assert "Padé" not in words(synth.certify(spider, 10_000))
    loop = spider_with(plant=sampled(STAND_IN, np.geomspace(1, 4000, 400)), sample_rate=10_000)
    loop.sensor = {"quantum": 1e-3}
    certificate = synth.certify(loop)
    order = certificate.plants[0].model.order
    assert certificate.plants[0].states.count("plant") == order + 1
    for part in (f"order {order}", "outside 1 to 4000 Hz", "encoder", "Saturation", "limit cycle"):
        assert part in words(certificate)
    assert f"a fitted model of order {order}" in verified(loop).stability.text


@pytest.mark.parametrize("rate", [None, 1000])
@pytest.mark.parametrize(
    ("parts", "status", "reason"),
    [
        ({"plant": "1/s", "reset": synth.clegg()}, "not decided", "Without its resets"),
        ({"plant": "1/(s + 1)", "linear": "3 + 1/s"}, "proved", ""),
        ({"plant": "1/(s - 1)", "linear": 0.5}, "not decided", "does not decay"),
        ({"plant": "1/(s + 1)^3", "reset": synth.fore(fr=1), "pre": "s + 1"}, "not tried", "pre"),
        (
            {"plant": "1/(s + 1)", "reset": synth.fore(fr=1), "trigger": "1/(s - 1)"},
            "not decided",
            "does not decay",
        ),
    ],
)
def test_loops_of_other_kinds(parts, status, reason, rate):
    certificate = synth.certify(synth.Loop(**parts), rate)
    assert certificate.status == status
    assert reason in certificate.statement


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"subject": "problem.toml"}, "load_problem"),
        ({"sample_rate": -1}, "sample_rate"),
        ({"prewarp": 100}, "give a sample rate"),
        ({"add_hold": True}, "give a sample rate"),
        ({"sample_rate": 1000, "prewarp": 600}, "below Nyquist"),
        ({"max_states": 1000}, "give 1 to 100"),
        ({"max_states": 2.5}, "whole number"),
    ],
)
def test_bad_arguments(spider, arguments, message):
    with pytest.raises(synth.InputError, match=message):
        synth.certify(**{"subject": spider} | arguments)


def test_a_loop_without_states():
    assert "no states" in synth.certify(synth.Loop(plant=0.5, linear=1)).statement


def test_an_export_takes_no_other_settings(judged):
    with pytest.raises(synth.InputError, match="its own sample rate"):
        synth.certify(judged, 5000)


def test_the_frequency_test_settles_a_continuous_loop(spider, no_program):
    result = verified(spider.loop)
    assert (result.stability.status, result.margins[0].stability_test) == ("not tried", "passed")
    assert "The continuous loop passes the frequency test" in words(result)


def test_the_frequency_test_does_not_settle_a_sampled_loop():
    loop = synth.Loop(**TOO_SLOW_A_RATE)
    analysis = synth.analyze(loop, at=[40], harmonics="hosidf")
    assert diverges(loop)
    assert analysis.margins[0].stability_test == "passed"
    assert analysis.stability.status == "not decided"
    assert "leaves out the sampling" in analysis.stability.text


def test_every_verdict_shows_the_proof(tmp_path):
    problem = synth.example("shaped_pci")
    result = verified(problem.loop)
    export = synth.export(result, 20_000, controller=True)
    analysis = synth.analyze(problem, at=[40], harmonics="hosidf")
    for record, rate in ((result, 10_000), (analysis, 10_000), (export, 20_000)):
        assert (record.stability.proved, record.stability.method) == (True, "sampled")
        assert f"Stability is proved for the sampled loop at {rate} Hz" in words(record)
        record.save(path := tmp_path / "saved.json")
        assert json.loads(path.read_text("utf-8"))["stability"]["status"] == "proved"
    export.save(path := tmp_path / "controller.h")
    assert "Stability is proved" in path.read_text("utf-8")
    assert "Stability is proved" in result._repr_html_()
    result.save(path := tmp_path / "result.json")
    assert synth.load_result(path).stability == result.stability


def test_a_comparison_says_it_once():
    loop = spider_with(sample_rate=10_000)
    spec = replace(NARROW, sigma2_max=0.01)
    found = synth.compare(loop, spec, families=["notch", "leadlag"], orders=[2], harmonics="hosidf")
    assert words(found).count("Stability is proved") == 1


def test_an_older_file_has_its_frequency_test_and_a_damaged_one_is_refused(notched, tmp_path):
    old = synth.load_result(ROOT / "tests" / "release" / "0.3.0" / "result-met.json")
    assert old.stability is None
    assert "The continuous loop passes the frequency test" in words(old)
    notched.save(path := tmp_path / "result.json")
    status = result_to_json(notched)["stability"]["status"]
    path.write_text(path.read_text("utf-8").replace(f'"{status}"', '"sure"'), "utf-8")
    with pytest.raises(synth.InputError, match="damaged"):
        synth.load_result(path)


@pytest.mark.parametrize(
    ("changes", "states", "flags"),
    [
        ({"sample_rate": 250_000}, 29, ["--sample-rate", "250000"]),
        ({"sample_rate": 500_000}, 50, ["--sample-rate", "500000", "--max-states", "50"]),
        ({"sample_rate": 200_000, "tolerance": {"gain": 0.01, "delay": 1e-7}}, 25, None),
    ],
)
def test_a_large_loop_is_not_tried_and_says_how_to_ask(changes, states, flags, no_program):
    stability = synth.analyze(spider_with(**changes), at=[40], harmonics="hosidf").stability
    assert stability.status == "not tried"
    assert f"It has {states} states" in stability.text
    assert "passes the frequency test" in stability.text
    assert flags is None or commands_in(stability.text) == [["certify", *flags]]


def test_the_command_that_is_offered_gives_the_proof(run):
    status, out, _ = run("certify", SPIDER, "--sample-rate", 1e5, "--max-states", 10, "--json")
    assert (status, out["status"], out["plants"][0]["P"]) == (1, "not tried", None)
    (command,) = commands_in(out["statement"])
    assert run(*command, SPIDER)[0] == 0


def test_a_loop_that_is_too_large_for_the_program_gets_no_command(spider, no_program):
    statement = synth.certify(spider, 2e6).statement
    assert "cannot take more than 100" in statement
    assert not commands_in(statement)


def test_the_file_alone_is_a_proof_and_replaces_no_file_of_the_user(run, tmp_path):
    command = "certify", HARD_PROBLEMS / "dwell_not_decided.toml", "-o", tmp_path
    for _ in range(2):
        assert run(*command, "--plot", tmp_path / "theta.png")[0] == 0
    saved = tmp_path / "certificate.json"
    (plant,) = json.loads(saved.read_text("utf-8"))["plants"]
    A0, M, P = (np.array(plant[key]) for key in ("A0", "M", "P"))
    assert np.linalg.eigvalsh(A0.T @ P @ A0 - P + plant["a"] * M).max() < 0
    saved.write_text("mine")
    assert (run(*command)[0], saved.read_text()) == (2, "mine")


def test_the_command_without_a_proof_or_without_an_angle(run, tmp_path):
    status, out, _ = run("certify", HARD_PROBLEMS / "diverges_with_resets.toml")
    assert (status, "NOT DECIDED" in out) == (1, True)
    plot = tmp_path / "theta.png"
    status, out, error = run("certify", ROOT / "problems" / "shaped_pci.toml", "--plot", plot)
    assert (status, "PROVED" in out, plot.exists()) == (0, True, False)
    assert "no θ to draw" in error


def test_the_angle_as_an_array_and_a_plot():
    problem, hz = synth.example("mass_delay"), np.geomspace(0.1, 2000, 2000)
    analysis = synth.analyze(problem, at=hz, harmonics="hosidf")
    assert (analysis.theta_deg.min(), analysis.theta_deg.max()) == pytest.approx(
        (7.5, 178.3), abs=0.1
    )
    certificate = synth.certify(problem)
    (test,) = certificate.frequency_tests
    np.testing.assert_allclose(np.interp(hz, test.hz, test.theta_deg), analysis.theta_deg, atol=1)
    for axes in (certificate.plot(), analysis.plot("theta")):
        assert np.array_equal(axes.lines[0].get_ydata(), test.theta_deg)
        plt.close(axes.figure)
    two_states = synth.analyze(synth.example("sore"), at=[40], harmonics="hosidf")
    assert np.isnan(two_states.theta_deg).all()
    with pytest.raises(synth.InputError, match="single stable reset state"):
        two_states.plot("theta")


def test_ctrl_c_stops_the_solver(spider, monkeypatch):
    solver_type, statuses, has_started = clarabel.DefaultSolver, [], threading.Event()

    class SlowSolver:
        def __init__(self, *arguments):
            self.solver = solver_type(*arguments)

        def set_termination_callback(self, should_stop):
            def after_a_long_iteration(info):
                has_started.set()
                for _ in range(1000):
                    if should_stop(info):
                        return True
                    time.sleep(0.01)
                return False

            self.solver.set_termination_callback(after_a_long_iteration)

        def solve(self):
            statuses.append((solution := self.solver.solve()).status)
            return solution

    def interrupt(activity, share):
        if has_started.is_set():
            raise KeyboardInterrupt

    monkeypatch.setattr(clarabel, "DefaultSolver", SlowSolver)
    with pytest.raises(KeyboardInterrupt), reporting(interrupt):
        synth.certify(spider)
    assert statuses == [clarabel.SolverStatus.CallbackTerminated]
