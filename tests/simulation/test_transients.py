"""The two methods for scenarios: against outside values, closed forms, and each other."""

from dataclasses import replace

import numpy as np
import pytest
from cases import PAPERS_NOTCH, STAND_IN, sampled, spider_with
from generated import any_filter, stable_loop
from scipy import signal

import synth
from synth.estimators.filters.fast_transient import FastTransient
from synth.linear.block import Block
from synth.linear.expression import parse
from synth.loop.loop import cases
from synth.loop.scenario import UNIT_STEP, Scenario
from synth.simulation.figures import Trace, figures_of
from synth.simulation.outcome import CannotSimulate
from synth.simulation.signals import repeat_time, signal_at
from synth.simulation.stepper.stepper import respond

GENTLE = "(s^2 + 2*0.37*2*pi*35*s + (2*pi*35)^2) / (s^2 + 2*0.535*2*pi*45.3*s + (2*pi*45.3)^2)"
MOVE = Scenario(signal="move", duration=0.02)
FORCE = Scenario(input="disturbance")
SINES = Scenario(signal="sines", sines=[[10, 1], [28, 0.2]])
RANDOM = Scenario(signal="random", psd=[[10, 1e-4], [200, 1e-6]], input="disturbance")
RECORD = Scenario(signal=(np.linspace(0, 0.05, 501), np.cos(np.linspace(0, 9, 501))), amplitude=-2)

# Spider by an independent stepper at 4 MHz. The step's settling and overshoot; the move's settling,
# peak error and actuator peak; the force's settling; the sines' RMS error.
MEASURED = {
    "1": (0.03532, 0.5378, 0.05091, 0.07814, 5.656, 0.03207, 0.01444),
    PAPERS_NOTCH: (0.2180, 0.5273, 0.1118, 0.07814, 4.337, 0.06578, 0.01312),
    GENTLE: (0.03927, 0.5027, 0.05094, 0.07814, 3.091, 0.02988, 0.01365),
}


def stepped(loop, scenario=UNIT_STEP, filter="1"):
    return figures_of(scenario, respond(cases(loop)[0].with_filter(parse(filter)), scenario))


def estimated(loop, scenario=UNIT_STEP, filter="1", horizon=1.0):
    return figures_of(scenario, FastTransient(cases(loop)[0], scenario, horizon).run(parse(filter)))


def assert_the_methods_agree(loop, scenario, filter, trigger=None, rel=5e-3):
    (case,) = cases(loop)
    shaped = case.with_trigger(trigger and case.trigger * trigger)
    first = respond(shaped.with_filter(filter), scenario)
    second = FastTransient(case, scenario, first.time[-1]).run(filter, trigger)
    one, other = figures_of(scenario, first), figures_of(scenario, second)
    assert one.finding == other.finding == ("settles" if scenario.settles else "steady")
    for name in scenario.figures:
        assert getattr(other, name) == pytest.approx(getattr(one, name), rel=rel), name
    if scenario.settles:
        tail = second.time > one.settling_time
        apart = np.interp(second.time, first.time, first.deviation) - second.deviation
        assert abs(apart[tail]).max() < 0.01 * scenario.within


@pytest.mark.parametrize("method", [stepped, estimated])
@pytest.mark.parametrize("filter", MEASURED, ids=["none", "notch", "gentle"])
def test_the_outside_values_are_matched(method, filter):
    step, move, force, sines = (
        method(spider_with(), one, filter) for one in (UNIT_STEP, MOVE, FORCE, SINES)
    )
    found = (
        *(step.settling_time, step.overshoot),
        *(move.settling_time, move.peak_error, move.actuator_peak),
        *(force.settling_time, sines.rms_error),
    )
    assert found == pytest.approx(MEASURED[filter], rel=0.005)


@pytest.mark.parametrize("rate", [1e-3, 100, 1e7])
def test_a_first_order_loop_has_its_closed_form(rate):
    scenario = Scenario(amplitude=-3e-9)
    found = stepped(synth.Loop(plant="1e-6/s", linear=1e6 * rate), scenario)
    settling = np.log(1000) / rate
    assert found.settling_time == pytest.approx(settling, rel=1e-4)
    assert found.rms_error == pytest.approx(3e-9 / np.sqrt(2 * np.log(1000)), rel=1e-3)
    assert (found.peak_error, found.actuator_peak) == pytest.approx((3e-9, 3e-3 * rate), abs=0)
    assert (found.overshoot, found.final_error) == pytest.approx((0, 0), abs=1e-9)


def test_a_loop_without_an_integrator_settles_to_its_final_value():
    # The closed loop is 300 / (s² + 12s + 400): ζ = 0.3, and y ends at 0.75.
    loop = synth.Loop(plant="100/(s^2 + 12s + 100)", linear=3)
    found = stepped(loop)
    assert found.final_error == pytest.approx(0.25)
    assert found.overshoot == pytest.approx(np.exp(-np.pi * 0.3 / np.sqrt(1 - 0.09)), rel=1e-3)
    assert stepped(loop, FORCE).final_error == pytest.approx(-0.25)
    assert stepped(loop, Scenario(input="noise")).final_error == pytest.approx(0.75)


def test_the_delay_is_exact():
    # ė(t) = −e(t − 0.5), which is a polynomial in each half second.
    trace = respond(cases(synth.Loop(plant="exp(-0.5s)/s", linear=1))[0], UNIT_STEP)
    time = trace.time[trace.time < 2]
    terms = [np.maximum(time - k / 2, 0) ** k / divisor for k, divisor in enumerate([1, -1, 2, -6])]
    np.testing.assert_allclose(trace.error[: time.size], sum(terms), atol=1e-9)


@pytest.mark.parametrize("input", ["reference", "disturbance", "noise"])
def test_sines_in_a_linear_loop_have_the_rms_of_its_frequency_response(input):
    plant, controller = parse(STAND_IN), parse("pid(14.79, 17.86, 33.33, 300) * exp(-1e-4s)")
    hz, amplitudes = np.array(SINES.sines).T
    top = {"reference": 1, "disturbance": plant.at(hz), "noise": (plant * controller).at(hz)}
    lines = amplitudes * abs(top[input] / (1 + (plant * controller).at(hz)))
    found = stepped(
        synth.Loop(plant=plant, linear=controller), replace(SINES, name="", input=input)
    )
    assert found.rms_error == pytest.approx(np.linalg.norm(lines) / np.sqrt(2), rel=1e-4)


def test_a_clegg_integrator_settles_an_integrator_at_its_first_reset():
    # e = cos t until the reset at π/2, which leaves nothing to move y.
    loop = synth.Loop(plant="1/s", reset=synth.clegg())
    found = stepped(loop)
    assert found.settling_time == pytest.approx(np.arccos(0.001), rel=1e-3)
    assert found.overshoot < 1e-5


def test_an_improper_post_loses_the_actuator_alone():
    plant, pd = "exp(-1e-4s) / (s^2 - 100)", "1e5 * (1 + s/200) * (1 + 30/s)"
    ideal, real = (
        synth.Loop(plant=plant, post=post, reset=synth.cglp(fl=80, ff=350))
        for post in (pd, f"{pd} * lowpass(1e7)")
    )
    for scenario in (UNIT_STEP, replace(FORCE, amplitude=1e5)):
        expected = stepped(real, scenario)
        for found in (stepped(ideal, scenario), estimated(ideal, scenario)):
            assert found.actuator_peak is None
            assert found.settling_time == pytest.approx(expected.settling_time, rel=2e-3)
            assert found.rms_error == pytest.approx(expected.rms_error, rel=2e-3)


@pytest.mark.parametrize("seed", range(8))
def test_the_methods_agree_on_generated_loops(seed):
    rng = np.random.default_rng(seed)
    loop, spec = stable_loop(rng)
    centre = spec.band[1] / 20
    scenario = UNIT_STEP if seed % 2 else Scenario(signal="move", duration=1 / centre)
    assert_the_methods_agree(loop, scenario, any_filter(rng, centre))


@pytest.mark.parametrize("name", ["sore", "shaped_pci", "mass_delay", "fore_lead", "parallel_fore"])
def test_the_methods_agree_on_each_kind_of_element(name):
    assert_the_methods_agree(synth.example(name).loop, MOVE, parse(GENTLE))


@pytest.mark.parametrize(
    "scenario",
    [FORCE, Scenario(input="noise"), SINES, RANDOM, RECORD],
    ids=lambda scenario: scenario.name,
)
def test_the_methods_agree_on_each_kind_of_signal_with_a_trigger_and_a_late_controller(scenario):
    loop = spider_with(pre="exp(-3e-5s) * leadlag(2000, 3000)")
    assert_the_methods_agree(loop, scenario, parse(GENTLE), parse("leadlag(200, 300)"))


@pytest.mark.parametrize(
    ("filter", "trigger"),
    [
        ("leadlag(30, 40)^8", "1"),
        ("notch(30, 2, 1)^2", "notch(30, 2, 1)"),
        ("leadlag(60, 1e6) * leadlag(3e6, 100)", "leadlag(1e5, 1e6)"),
        ("leadlag(30, 60)", "leadlag(100, 60)"),
    ],
    ids=["eightfold roots", "double pairs", "fast corners", "a pole in both"],
)
def test_the_fast_transient_copes_with_awkward_roots(filter, trigger):
    assert_the_methods_agree(spider_with(), UNIT_STEP, parse(filter), parse(trigger))


@pytest.mark.parametrize("scenario", [UNIT_STEP, MOVE], ids=["step", "move"])
def test_the_fast_transient_is_smooth_where_two_roots_meet(scenario):
    fast = FastTransient(cases(spider_with())[0], scenario, 0.1)

    def run(zeta):
        trace = fast.run(Block(200 * np.roots([1, 2 * zeta, 1]), [-250, -300], 1.875))
        return np.append(trace.deviation, abs(trace.actuator).max() / 100)

    coarse, fine = ((run(1 + step) - run(1 - step)) / (2 * step) for step in (1e-4, 1e-6))
    np.testing.assert_allclose(fine, coarse, atol=2e-3 * abs(coarse).max())
    np.testing.assert_allclose(
        (run(1 + 1e-5) - run(1)) / 1e-5, coarse, atol=0.01 * abs(coarse).max()
    )


@pytest.mark.parametrize("method", [stepped, estimated])
@pytest.mark.parametrize(("speed", "size"), [(1e-3, 1e9), (1e3, 1e-9)])
def test_the_units_change_nothing(method, speed, size):
    def faster(text):
        block = parse(text)
        gain = block.gain * speed**block.relative_degree
        return Block(speed * block.zeros, speed * block.poles, gain, block.delay / speed)

    post = faster("pid(13.62, 46.51, 33.33, 300) * lowpass(423)") / size
    element = synth.cglp(fl=80 * speed, ff=350 * speed)
    loop = synth.Loop(plant=faster(STAND_IN) * size, post=post, reset=element)
    horizon = {"horizon": 0.1 / speed} if method is estimated else {}
    found = method(loop, Scenario(signal="move", duration=0.02 / speed, amplitude=size), **horizon)
    scaled = found.settling_time * speed, found.peak_error / size, found.actuator_peak
    assert scaled == pytest.approx(MEASURED["1"][2:5], rel=0.003)


def test_a_ringing_that_comes_back_over_the_band_is_seen():
    # Two slow, close modes cancel at first and beat.
    beat = "(s^2 + 0.2s + 9)/(s^2 + 0.22s + 9) * (s^2 + 0.2s + 9.2)/(s^2 + 0.18s + 9.2)"
    plant = parse(f"1 / (1 - ({beat}) * 300/(s + 300)) - 1")
    trace = respond(cases(synth.Loop(plant=plant, linear=1))[0], scenario := Scenario(within=5e-4))
    time = np.linspace(0, 60, 60_001)
    closed = parse(f"({beat}) * 300/(s + 300)")
    _, y = signal.step((closed.zeros, closed.poles, closed.gain), T=time)
    outside = time[abs(1 - y) > 5e-4]
    assert np.diff(outside).max() > 1, "it is calm for long before it comes back"
    assert figures_of(scenario, trace).settling_time == pytest.approx(outside[-1], rel=1e-3)


@pytest.mark.parametrize(
    ("loop", "finding"),
    [
        (synth.Loop(plant="1/((s+1)(0.1s+1))", post=3, reset=synth.clegg()), "never settles"),
        (synth.Loop(plant="1/s^2", linear=1), "never settles"),
        (synth.Loop(plant=STAND_IN, linear=500), "diverges"),
        (synth.Loop(plant="(s - 0.0100001)/(s - 0.01)/s", linear=100), "diverges"),
        (synth.Loop(plant="3(s+0.1)/(s^2+0.3s-1)/(s/30+1)", reset=synth.clegg()), "diverges"),
        (synth.Loop(plant="1/s", reset=synth.fore(fr=1, gamma=-0.9), post=50), "resets pile up"),
    ],
    ids=["limit cycle", "undamped", "unstable", "nearly hidden pole", "by resets", "bouncing"],
)
def test_a_loop_that_fails_has_infinite_figures(loop, finding):
    trace = respond(cases(loop)[0], UNIT_STEP)
    found = figures_of(UNIT_STEP, trace)
    assert found.finding == finding
    assert {getattr(found, name) for name in UNIT_STEP.figures} == {np.inf}
    assert np.isfinite(trace.error).all()
    assert trace.time.size < 200_000


@pytest.mark.parametrize(
    ("loop", "reason"),
    [
        (spider_with(pre="1 + s/1e4"), "pre has more zeros"),
        (spider_with(trigger="1 + s/1e4"), "trigger has more zeros"),
        (spider_with(trigger="exp(-1e-4s)"), "a delay of its own"),
        (synth.Loop(plant="0.5", reset=synth.fore(fr=100)), "trigger jumps"),
    ],
)
def test_a_loop_that_cannot_run_says_why(loop, reason):
    for method in (stepped, estimated):
        with pytest.raises(CannotSimulate, match=reason):
            method(loop)


def test_a_measurement_gives_the_figures_of_its_model_at_each_corner():
    tolerance = synth.Tolerance(gain=0.05, delay=30e-6)
    plants = STAND_IN, sampled(STAND_IN, np.geomspace(1, 5000, 2000))
    for model, data in zip(
        *(cases(spider_with(plant=one, tolerance=tolerance)) for one in plants), strict=True
    ):
        expected = figures_of(MOVE, respond(model, MOVE))
        for trace in (respond(data, MOVE), FastTransient(data, MOVE, 0.2).run(Block())):
            found = figures_of(MOVE, trace)
            assert found.settling_time == pytest.approx(expected.settling_time, rel=0.01)
            assert found.peak_error == pytest.approx(expected.peak_error, rel=0.002)


def test_a_random_signal_has_its_spectrum_and_depends_on_the_seed_alone():
    scenario = Scenario(signal="random", psd=[[10, 1e-2], [100, 1e-4]], amplitude=2)
    time = np.arange(30_000) * repeat_time(scenario) / 30_000
    values = signal_at(scenario, time)
    power, hz = 2 * abs(np.fft.rfft(values) / time.size) ** 2, np.fft.rfftfreq(time.size, time[1])
    assert power.sum() == pytest.approx(4 * (1 / 10 - 1 / 100), rel=1e-3)
    assert power[hz > 50].sum() == pytest.approx(4 * (1 / 50 - 1 / 100), rel=1e-2)
    np.testing.assert_array_equal(signal_at(scenario, time[::7]), values[::7])
    assert abs(np.corrcoef(signal_at(replace(scenario, seed=1), time), values)[0, 1]) < 0.2


def test_the_uncertainty_covers_the_scatter_between_seeds():
    found = [stepped(spider_with(), replace(RANDOM, seed=seed)) for seed in range(5)]
    for name in RANDOM.figures:
        scatter = np.std([getattr(one, name) for one in found], ddof=1)
        stated = np.mean([getattr(one, f"{name}_uncertainty") for one in found])
        assert 0 < scatter < 2 * stated < 0.4 * getattr(found[0], name)


def test_a_signal_that_is_too_long_for_the_loop_is_refused():
    with pytest.raises(CannotSimulate, match="can be followed"):
        stepped(spider_with(), Scenario(signal="sines", sines=[[1e-4, 1]]))


def test_the_figures_of_a_trace_follow_their_definitions():
    trace = Trace(np.arange(5.0), np.array([1, -0.5, 0.3, -0.1, 0]), np.array([1, -4, 0, 0, 0.0]))
    scenario = Scenario(within=0.2)
    found = figures_of(scenario, trace, rms_until=1)
    assert (found.settling_time, found.overshoot, found.actuator_peak) == (2.25, 0.5, 4)
    assert found.rms_error == pytest.approx(np.sqrt(1.25 / 2))
    assert figures_of(scenario, trace[:3]).finding == "never settles"
    assert figures_of(Scenario(within=2), trace).settling_time == 0


def test_a_very_quick_move_is_a_step_and_a_long_record_is_followed_to_its_end():
    quick = stepped(spider_with(), Scenario(signal="move", duration=1e-7), PAPERS_NOTCH)
    assert quick.settling_time == pytest.approx(MEASURED[PAPERS_NOTCH][0], rel=1e-3)
    time = np.append(0, 10 + np.linspace(0, 0.02, 2001))
    late = Scenario(signal=(time, np.append(0, signal_at(MOVE, time[1:] - 10))))
    assert stepped(spider_with(), late).settling_time - 10 == pytest.approx(0.05091, rel=1e-3)


@pytest.mark.parametrize(("name", "hz", "rel"), [("spider", 27.6, 1e-3), ("sore", 950, 0.03)])
def test_one_sine_ends_in_the_simulators_steady_state(name, hz, rel):
    problem = synth.example(name)
    (state,) = synth.analyze(problem.loop, problem.spec, at=[hz]).steady_states
    found = stepped(problem.loop, Scenario(signal="sines", sines=[[hz, 1]]))
    assert found.rms_error == pytest.approx(np.sqrt(np.mean(state.waveform()[1] ** 2)), rel=rel)


@pytest.mark.parametrize("hz", [100.1, 300.1])
def test_sines_are_judged_over_their_whole_beat(hz):
    loop = synth.Loop(plant="100/s", post="1")
    sizes = [abs(1 / (1 + 100 / (2j * np.pi * one))) for one in (100, hz)]
    found = stepped(loop, Scenario(signal="sines", sines=[[100, 1], [hz, 1]]))
    assert found.peak_error == pytest.approx(sum(sizes), rel=2e-3)
    assert found.rms_error == pytest.approx(np.hypot(*sizes) / np.sqrt(2), rel=2e-3)


@pytest.mark.long
def test_a_narrow_pulse_is_seen_doubted_or_refused(spider):
    def with_pulse(half):
        record = [0, 0.5, 0.5 + half, 0.5 + 2 * half, 1], [0, 0, 1, 0, 0]
        spec = replace(spider.spec, scenarios=[Scenario(signal=record, peak_error_max=0.5)])
        return synth.verify(spider.loop, spec, PAPERS_NOTCH, harmonics="hosidf")

    wide, narrow, needle = map(with_pulse, (4e-4, 3e-5, 2e-6))
    assert wide.scenarios[0].peak_error == pytest.approx(1, abs=0.02)
    assert not wide.doubts
    assert "narrowest peaks" in narrow.doubts[0]
    assert not needle.met
    assert "smooth it" in needle.doubts[0]


@pytest.mark.parametrize(("parallel", "finding"), [("1", "never settles"), ("1 + 60/s", "settles")])
def test_a_load_that_only_a_reset_state_can_hold_never_settles(parallel, finding):
    clegg = synth.Reset(A=0, B=1, C=100)
    loop = synth.Loop(plant="exp(-1e-3*s)/(1 + s/50)", parallel=parallel, post="2", reset=clegg)
    assert stepped(loop, filter="notch(2, 1, 2.4)").finding == finding
    assert stepped(loop, filter="leadlag(1, 3)").finding == finding


def test_a_loop_without_a_state_runs():
    found = stepped(synth.Loop(plant="exp(-0.01*s)", post="0.5"))
    assert found.final_error == pytest.approx(2 / 3)
    # The error is (−½)ⁿ/3 away from that in the n-th delay, and last over 0.001 for n = 8.
    assert 0.08 < found.settling_time <= 0.09
