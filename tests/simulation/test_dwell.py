"""The least time between two resets: outside values, closed forms, and the three simulators."""

from dataclasses import replace

import numpy as np
import pytest
from cases import PAPERS_NOTCH, SPIDER, spider_with

import synth
from synth.controller.biquads import Tustin
from synth.controller.controller import reset_controller
from synth.estimators.filters.fast_transient import FastTransient
from synth.linear.block import Block
from synth.linear.expression import parse
from synth.loop.harmonics.lines import sigma2_of
from synth.loop.loop import cases
from synth.loop.scenario import UNIT_STEP, Scenario
from synth.presentation.text.settings import settings
from synth.simulation.event_loop.steady import simulated_lines
from synth.simulation.rig.rig import Rig, Signals
from synth.simulation.signals import signal_at
from synth.simulation.stepper.stepper import respond

ANY_SPEC = synth.Spec(band=(1, 1000), sigma2_max=0.15)
MOVE = Scenario(signal="move", duration=0.02)
FORCE = Scenario(input="disturbance")
LATE = Scenario(signal=([0, 0.01003, 0.012, 0.02], [0, 0, -1, -1]))

# Spider with 100 µs of delay at 20 kHz under a unit sine of 40 Hz, by an independent simulator.
# The RMS error of the linear PID, the reset controller, and that with a dwell of 2 ms, by noise.
RMS_ERRORS = {
    0: (0.236, 0.217, 0.216),
    0.03: (0.237, 0.228, 0.228),
    0.1: (0.237, 0.274, 0.261),
    0.3: (0.245, 0.457, 0.407),
}


def spider(dwell, **changes):
    return spider_with(reset=synth.cglp(fl=80, ff=350, dwell=dwell), **changes)


def example(name, dwell):
    loop = synth.example(name).loop
    loop.reset.dwell = dwell
    return loop


def states(loop, hz, filter=None):
    return synth.analyze(loop, ANY_SPEC, filter, at=hz).steady_states


def stepped(loop, scenario, time, filter="1"):
    trace = respond(cases(loop)[0].with_filter(parse(filter)), scenario, at_least=time[-1])
    return np.interp(time, trace.time, trace.deviation)


def estimated(loop, scenario, time, filter="1"):
    trace = FastTransient(cases(loop)[0], scenario, time[-1]).run(parse(filter))
    assert trace.finding is None
    return np.interp(time, trace.time, trace.deviation)


def on_the_rig(loop, scenario, time, filter="1", rate=2e6):
    (case,) = cases(loop)
    samples = np.arange(int(time[-1] * rate) + 2) / rate
    name = "force" if scenario.input == "disturbance" else "reference"
    rig = Rig(reset_controller(case, Tustin(rate), 100, filter=parse(filter)), case.plant)
    recording = rig.run(Signals(**{name: signal_at(scenario, samples)}))
    return np.interp(time, samples, recording.error)


@pytest.mark.parametrize("noise", RMS_ERRORS)
def test_the_rms_errors_under_noise_are_matched(noise):
    given = {
        "plant": "8836 * exp(-100e-6*s) / (s^2 + 8.737*s + 7376)",
        "linear": synth.example("spider_moves").loop.linear,
    }
    options = {"frequency": 40, "sample_rate": 20_000, "noise": noise, "periods": 600, "seed": 1}
    without, within = (synth.simulate(spider(dwell, **given), **options) for dwell in (0, 2e-3))
    runs = without.runs["linear"], without.runs["without F"], within.runs["without F"]
    assert [run.rms_error for run in runs] == pytest.approx(RMS_ERRORS[noise], rel=0.05)
    assert np.diff(runs[2].reset_times).min() > 2e-3 - 1 / 20_000


@pytest.mark.parametrize(
    ("scenario", "filter", "dwell"),
    [
        (UNIT_STEP, "1", 8e-3),
        (UNIT_STEP, PAPERS_NOTCH, 8e-3),
        (MOVE, "1", 0.015),
        # The trigger leaves zero slowly or late, which must not count as the first reset.
        (MOVE, "1", 1),
        (FORCE, "1", 1),
        (LATE, "1", 1),
    ],
    ids=["step", "step with F", "move", "move, one reset", "force, one reset", "late, one reset"],
)
def test_the_three_simulators_agree_on_a_transient(scenario, filter, dwell):
    time = np.linspace(0.013, 0.08, 400)  # after the corners of the signals, which a grid rounds
    expected = on_the_rig(spider(dwell), scenario, time, filter)
    tolerance = 4e-3 * abs(expected).max()
    for other in spider(0), spider_with(reset=never_reset()):
        assert abs(stepped(other, scenario, time, filter) - expected).max() > 3 * tolerance
    for method in stepped, estimated:
        assert abs(method(spider(dwell), scenario, time, filter) - expected).max() < tolerance


def test_the_all_pass_for_a_short_delay_does_not_start_the_dwell():
    loop = spider(1, plant="8836 * exp(-10e-6*s) / (s^2 + 8.737*s + 7376)")
    time = np.linspace(0.02, 0.08, 100)
    expected = on_the_rig(loop, FORCE, time)
    assert abs(stepped(loop, FORCE, time) - expected).max() < 0.01 * abs(expected).max()


def never_reset():
    element = synth.cglp(fl=80, ff=350)
    element.gamma = 1
    return element


@pytest.mark.parametrize("method", [stepped, estimated, on_the_rig])
def test_a_dwell_longer_than_the_run_leaves_one_reset(method):
    # The base-linear loop is ω²/(s² + 2ζωs + ω²), and the reset state is its velocity.
    omega, zeta = 100, 0.2
    decay, ringing = zeta * omega, omega * np.sqrt(1 - zeta**2)
    reset = synth.Reset(-2 * decay, omega**2, 1, gamma=0.5, dwell=1)
    time = np.linspace(0, 0.2, 300)
    error = np.exp(-decay * time) * (
        np.cos(ringing * time) + decay / ringing * np.sin(ringing * time)
    )
    first_zero = (np.pi - np.arccos(zeta)) / ringing
    error[time > first_zero] *= 0.5
    found = method(synth.Loop(plant="1/s", reset=reset), UNIT_STEP, time)
    np.testing.assert_allclose(found, error, atol=2e-3)


@pytest.mark.parametrize("method", [stepped, estimated])
def test_a_dwell_shorter_than_any_gap_changes_nothing(method):
    time = np.linspace(0, 0.05, 100)
    tiny, none = (method(example("fore_lead", dwell), UNIT_STEP, time) for dwell in (1e-12, 0))
    np.testing.assert_allclose(tiny, none, atol=1e-9)


@pytest.mark.parametrize(
    ("dwell", "hz", "periods", "resets"),
    [
        (8e-3, 20, 1, 2),
        (2e-3, 330, 1, 1),
        (2e-3, 600, 3, 2),
        (2e-3, 850, 2, 1),
        (0.01, 620, 13, 2),
    ],
)
def test_the_three_simulators_agree_on_a_steady_state(dwell, hz, periods, resets):
    loop = spider(dwell)
    (state,), (without,) = states(loop, [hz]), states(spider(0), [hz])
    assert state.sigma2 != pytest.approx(without.sigma2, rel=0.1)
    assert (state.periods, state.reset_times.size) == (periods, resets)
    assert state.periodic == (periods == 1)

    run = synth.simulate(loop, frequency=hz, sample_rate=1e6, periods=2 * periods).runs["without F"]
    assert run.resets_per_period == pytest.approx(state.resets_per_period)
    assert run.sigma2 == pytest.approx(state.sigma2, rel=0.02)

    trace = respond(cases(loop)[0], Scenario(signal="sines", sines=[[hz, 1]]))
    time = trace.time[-1] - np.arange(4096) / 4096 * periods / hz
    lines = abs(np.fft.rfft(np.interp(time, trace.time, trace.deviation)))
    rho = np.sum(np.delete(lines, [0, periods]) ** 2) / lines[periods] ** 2
    assert sigma2_of(rho) == pytest.approx(state.sigma2, rel=0.02)


def test_a_dwell_of_a_thousand_periods_has_a_steady_state():
    # Each reset meets the base-linear steady state, so ρ is in proportion to their rate.
    (short,), (long,) = (states(spider(dwell), [100]) for dwell in (1.002, 10.002))
    assert (short.periods, long.periods, long.reset_times.size) == (201, 2001, 2)
    assert long.sigma2 == pytest.approx(short.sigma2 * 201 / 2001, rel=0.01)
    with pytest.raises(synth.InputError, match="give the dwell in seconds"):
        states(spider(500), [100])


def test_the_filter_law_holds():
    hz, loop = [20, 330, 600, 850], spider(2e-3)
    plain, filtered = states(loop, hz), states(loop, hz, PAPERS_NOTCH)
    by_law = sigma2_of(simulated_lines(plain).rho(parse(PAPERS_NOTCH).at))
    assert [state.sigma2 for state in filtered] == pytest.approx(by_law, rel=1e-3)
    # The rig has F and its inverse as sections of their own.
    trial = synth.simulate(loop, PAPERS_NOTCH, frequency=600, sample_rate=1e6, periods=6)
    assert trial.runs["with F"].sigma2 == pytest.approx(by_law[2], rel=0.02)


def test_the_narrow_maximum_at_one_over_the_dwell_is_found():
    loop, spec = spider(2e-3), replace(ANY_SPEC, band=(300, 900), sigma2_max=0.05)
    assert all(state.sigma2 < 0.01 for state in states(loop, [490, 520]))
    result = synth.verify(loop, spec, Block())
    assert (result.met, result.doubts) == (False, ())
    assert result.sigma2_peak_hz == pytest.approx(500, rel=0.01)
    run = synth.simulate(loop, frequency=result.sigma2_peak_hz, sample_rate=1e6, periods=360)
    assert result.sigma2_peak == pytest.approx(run.runs["without F"].sigma2, rel=0.05)


def test_a_dwell_ends_chatter():
    parts = {"trigger": "s", "post": "pid(8, 20, 33, 300) * leadlag(80, 800)"}
    without, within = (spider_with(reset=synth.fore(fr=80, dwell=d), **parts) for d in (0, 1e-3))
    assert states(without, [10])[0].finding == "chatters"
    (state,) = states(within, [10])
    assert np.isfinite(state.sigma2)
    assert np.diff(state.reset_times).min() >= 1e-3


def test_a_dwell_keeps_resets_from_piling_up():
    for dwell, finding in (0, "resets pile up"), (0.01, None):
        loop = synth.Loop(plant="1/s", reset=synth.fore(fr=1, gamma=-0.9, dwell=dwell), post=50)
        assert respond(cases(loop)[0], UNIT_STEP).finding == finding
        assert FastTransient(cases(loop)[0], UNIT_STEP, 3).run(Block()).finding == finding


def problem_file(folder, dwell):
    path = folder / "dwell.toml"
    text = SPIDER.read_text(encoding="utf-8").replace("gamma = 0", f"dwell = {dwell}")
    path.write_text(text, encoding="utf-8")
    return path


def test_the_dwell_passes_from_a_problem_file_to_a_result_and_back(tmp_path):
    problem = synth.load_problem(problem_file(tmp_path, "2e-3"))
    spec = replace(problem.spec, band=(600, 601))
    result = synth.verify(problem.loop, spec, PAPERS_NOTCH)
    result.save(tmp_path / "result.json")
    loaded = synth.load_result(tmp_path).problem
    assert loaded.loop.reset.dwell == 2e-3
    again = synth.verify(loaded.loop, loaded.spec, PAPERS_NOTCH)
    assert again.sigma2_peak == pytest.approx(result.sigma2_peak, rel=1e-3)
    assert settings(loaded)["Reset element"]["dwell"] == "0.002"
    assert "dwell" not in settings(synth.example("spider"))["Reset element"]
    assert "within 2 ms of a reset" in repr(synth.analyze(loaded.loop, spec, at=[40]))


@pytest.mark.parametrize("dwell", [-1e-3, np.nan, np.inf, 1e4, "2 ms", None, [1e-3, 2e-3], 1j])
def test_a_bad_dwell_is_refused(dwell):
    with pytest.raises(synth.InputError, match="dwell"):
        synth.clegg(dwell=dwell)


@pytest.mark.parametrize("dwell", ["-1e-3", "nan", '"2 ms"', "true", "[1e-3]"])
def test_a_bad_dwell_in_a_file_is_refused_with_its_line(dwell, tmp_path):
    with pytest.raises(synth.InputError, match=r"(?s)13.*dwell"):
        synth.load_problem(problem_file(tmp_path, dwell))
