"""The true steady state, against outside values and against an ODE solver."""

from dataclasses import replace

import numpy as np
import pytest
from cases import PAPERS_NOTCH, STAND_IN, named, reference, sampled, spider_with
from generated import any_filter, stable_loop
from integrator import steady_state

import synth
from synth.linear.expression import parse
from synth.loop.harmonics.lines import sigma2_of
from synth.loop.loop import cases
from synth.simulation.event_loop.steady import simulated_lines
from synth.simulation.stepper.stepper import respond

ANY_SPEC = synth.Spec(band=(1, 1000), sigma2_max=0.15)


def states(loop, hz, filter=None):
    return synth.analyze(loop, ANY_SPEC, filter, at=hz).steady_states


@pytest.mark.parametrize("name", named("simulated"))
def test_the_reference_simulations_are_matched(name):
    problem, expected = synth.example(name), reference(name, "simulated")
    analysis = synth.analyze(problem.loop, problem.spec, at=expected["hz"])
    np.testing.assert_allclose(analysis.sigma2_simulated, expected["sigma2"], rtol=0.005)
    np.testing.assert_array_equal(analysis.resets_per_period, expected["resets_per_period"])


@pytest.mark.parametrize("hz", [np.geomspace(1, 5000, 2000), np.linspace(1, 2000, 2000)])
def test_spider_as_a_measurement_agrees_with_the_model(hz):
    expected = reference("spider", "simulated")
    analysis = synth.analyze(spider_with(plant=sampled(STAND_IN, hz)), ANY_SPEC, at=expected["hz"])
    np.testing.assert_allclose(analysis.sigma2_simulated, expected["sigma2"], rtol=0.02)
    assert not any("noisy" in text or "coarse" in text for text in analysis.warnings)


@pytest.mark.parametrize(
    ("loop", "filter", "hz", "solver"),
    [
        (spider_with(), PAPERS_NOTCH, 33, {"settle": 0.4}),
        (spider_with(trigger="leadlag(100, 300)"), "1", 40, {"settle": 0.4}),
        (synth.example("parallel_fore").loop, "leadlag(10, 40)", 15, {"settle": 0.3}),
        (
            synth.Loop(plant="1/((s+1)(0.1s+1))", post=3, parallel="1 + 1/s", reset=synth.clegg()),
            "1",
            0.4,
            {"settle": 40, "max_step": 0.02},
        ),
    ],
    ids=["notch built in", "trigger", "parallel path", "PI and Clegg"],
)
def test_an_ode_solver_finds_the_same_steady_state(loop, filter, hz, solver):
    sigma2, resets, peak = steady_state(cases(loop)[0].with_filter(parse(filter)), hz, **solver)
    (state,) = states(loop, [hz], filter)
    assert state.sigma2 == pytest.approx(sigma2, rel=2e-3)
    assert state.pseudo_sensitivity == pytest.approx(peak, rel=2e-3)
    assert state.resets_per_period == resets


@pytest.mark.parametrize("seed", range(6))
def test_simulating_with_the_filter_equals_scaling_the_unfiltered_lines(seed):
    rng = np.random.default_rng(seed)
    loop, spec = stable_loop(rng)
    filter, hz = any_filter(rng, spec.band[1] / 20), np.geomspace(0.01, 0.2, 8) * spec.band[1]
    by_law = sigma2_of(simulated_lines(states(loop, hz)).rho(filter.at))
    np.testing.assert_allclose(
        [state.sigma2 for state in states(loop, hz, filter)], by_law, rtol=1e-3
    )


def test_the_waveform_crosses_zero_at_the_resets_and_gives_the_norms(spider):
    (state,) = states(spider.loop, [27.6])
    time, error, first = state.waveform()
    at_resets = np.interp(state.reset_times, time, error, period=1 / 27.6)
    assert abs(at_resets).max() < 1e-3 * abs(error).max()
    assert abs(state.phasors[2]) > 0.01 * abs(state.phasors[1]), "even harmonics are kept"
    centred = abs(error - error.mean())
    assert state.sigma(2) == pytest.approx(state.sigma2, rel=1e-5)
    assert state.sigma(1) == pytest.approx(centred.mean() / abs(first).mean() - 1)
    assert state.sigma(np.inf) == pytest.approx(centred.max() / abs(first).max() - 1)


def test_far_above_the_bandwidth_the_formula_is_right_in_phase_too(spider):
    (state,) = states(spider.loop, [900])
    # The phasors are of cosines, and S_n is of sines.
    np.testing.assert_allclose(
        1j * state.phasors[[1, 3]], spider.loop.sensitivity(900, [1, 3]), rtol=5e-3
    )


def test_spider_at_28_hz_breaks_assumption_2(spider):
    analysis = synth.analyze(spider.loop, spider.spec, at=[28, 28.1])
    assert not any(state.periodic for state in analysis.steady_states)
    np.testing.assert_allclose(analysis.sigma2_simulated, 0.145, atol=0.01)
    assert any("Assumption 2" in text for text in analysis.warnings)


@pytest.mark.long
def test_a_slow_oscillation_that_takes_hundreds_of_periods_to_grow_is_found():
    loop = synth.example("sore").loop
    analysis = synth.analyze(loop, ANY_SPEC, at=[700, 950])
    calm, ringing = analysis.steady_states
    assert calm.periodic
    assert calm.sigma2 == pytest.approx(analysis.sigma2[0], rel=0.05)
    expected, *_ = steady_state(cases(loop)[0], 950, settle=0.9, periods=200, rtol=1e-5)
    assert ringing.sigma2 == pytest.approx(expected, rel=0.1)
    assert any("slow oscillation" in text for text in analysis.warnings)


def test_a_ringing_that_only_an_impulse_starts_is_the_steady_state():
    loop = synth.Loop(
        plant="1.9 * (1/s^2 + 0.1/(s^2 + 0.8*s + 200^2))",
        post="552.3 * (1 + 2*pi*4.5/s) * leadlag(3, 27) * lowpass(40)",
        reset=synth.cglp(fl=7, ff=30),
    )
    (state,) = states(loop, [0.5])
    from_rest = respond(cases(loop)[0], synth.Scenario(signal="sines", sines=[[0.5, 1]]))
    late = from_rest.deviation[from_rest.time >= from_rest.judged_from]
    first = abs(state.phasors[state.periods]) / np.sqrt(2)
    assert state.sigma2 == pytest.approx(late.std() / first - 1, rel=0.1)
    assert state.sigma2 > 0.1


def test_a_loop_that_its_resets_destabilise_is_refused():
    loop = synth.Loop(plant="3(s + 0.1) / (s^2 + 0.3s - 1) / (s/30 + 1)", reset=synth.clegg())
    assert steady_state(cases(loop)[0], 1, settle=40, max_step=0.02)[2] > 1000
    assert states(loop, [1])[0].finding == "diverges"
    with pytest.raises(synth.LoopError, match="diverges"):
        synth.design(loop, replace(ANY_SPEC, band=(0.5, 2)))


@pytest.mark.long
def test_chattering_is_a_finding_and_never_met(tmp_path):
    # This trigger turns back at each reset, and so causes the next at once.
    loop = spider_with(
        trigger="s", post="pid(8, 20, 33, 300) * leadlag(80, 800)", reset=synth.fore(fr=80)
    )
    assert states(loop, [10])[0].finding == "chatters"
    synth.design(loop, replace(ANY_SPEC, band=(9, 11))).save(tmp_path / "result.json")
    result = synth.load_result(tmp_path)
    assert (result.met, result.sigma2_peak) == (False, np.inf)
    assert "no steady state" in result.advice[0]


def test_a_loop_that_cannot_be_simulated_is_judged_by_the_formula_and_says_so():
    loop = synth.Loop(plant="0.5", reset=synth.fore(fr=100))
    result = synth.design(loop, replace(ANY_SPEC, sigma2_max=0.002), harmonics="simulated")
    assert result.not_simulated == ("plant",)
    assert result.sigma2_simulated is None
    assert result.sigma2_peak == result.sigma2_formula
    assert "By the formula alone" in repr(result).splitlines()[0]


@pytest.mark.parametrize(
    ("points", "noise", "warning"), [(40, 0, "too coarse"), (2000, 0.03, "noisy")]
)
def test_poor_data_are_warned_of(points, noise, warning):
    hz, rng = np.geomspace(1, 5000, points), np.random.default_rng(0)
    response = parse(STAND_IN).at(hz) * (1 + noise * (rng.normal(size=(points, 2)) @ [1, 1j]))
    analysis = synth.analyze(spider_with(plant=(hz, response)), ANY_SPEC, at=[35])
    assert any(warning in text for text in analysis.warnings)
