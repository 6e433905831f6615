"""Designing the trigger filter. The best known values are from independent prototypes."""

import json
from dataclasses import replace

import numpy as np
import pytest
from cases import BEST_KNOWN_TRIGGER, SPIDER, spider_with
from generated import any_filter, stable_loop

import synth
from synth.estimators.filters.phase import PhaseLaw
from synth.loop.harmonics.formula import formula_pseudo_sensitivity, formula_rho
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.loop.loop import cases

LEAST = {"shape": "trigger", "minimize": "sigma2", "family": "freeform", "order": 2}


def pair(hz, damping):
    return f"(1 + 2*{damping}*s/(2*pi*{hz}) + (s/(2*pi*{hz}))^2)"


def achieved(result, name):
    return next(one.achieved for one in result.requirements if one.name == name)


def failed(result):
    return {one.name for one in result.requirements if not one.met}


@pytest.fixture(scope="module")
def shaped(spider):
    return synth.design(spider, **LEAST)


@pytest.mark.parametrize("name", ["spider", "sore", "shaped_pci", "parallel_fore"])
def test_the_phase_law_is_the_formula(name):
    case, hz = cases(synth.example(name).loop)[0], np.geomspace(30, 300, 25)
    factor = any_filter(np.random.default_rng(0), 80)
    law, phase = PhaseLaw(JumpSpectrum(case), hz), np.angle(factor.at(hz))
    direct = JumpSpectrum(case.with_trigger(case.trigger * factor))
    np.testing.assert_allclose(law.rho(phase)[0], formula_rho(direct, hz), rtol=1e-5)
    np.testing.assert_allclose(law.open_loop(phase)[0], direct.case.open_loop(hz), rtol=1e-8)
    peak = formula_pseudo_sensitivity(direct, hz)
    np.testing.assert_allclose(np.exp(law.log_error_peak(phase)[0]), peak, rtol=2e-3)
    for function in (law.rho, law.open_loop, law.log_sensitivity, law.log_error_peak):
        slope = (function(phase + 1e-7)[0] - function(phase - 1e-7)[0]) / 2e-7
        np.testing.assert_allclose(function(phase)[1], slope, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("name", BEST_KNOWN_TRIGGER)
@pytest.mark.long
def test_the_best_known_values_are_reached_by_formula(name):
    result = synth.design(synth.example(name), harmonics="hosidf", **LEAST)
    assert result.met
    assert 100 * result.sigma2_peak == pytest.approx(BEST_KNOWN_TRIGGER[name], rel=0.02)


def test_on_spider_it_beats_every_f_and_the_sampled_rig_agrees(spider, shaped):
    assert (shaped.status, shaped.order, shaped.limit) == ("met", 0, None)
    assert shaped.sigma2_simulated <= 0.0035
    assert "no convex limit" in repr(shaped)
    trial = synth.simulate(spider.loop, shaped, frequency=shaped.sigma2_peak_hz, sample_rate=2e5)
    assert list(trial.runs.values())[-1].sigma2 == pytest.approx(shaped.sigma2_peak, rel=0.03)


def test_the_known_trigger_has_its_known_figures(spider):
    result = synth.verify(spider, trigger=f"{pair(90.85, 0.351)} / {pair(102.85, 1.51)}")
    assert 100 * result.sigma2_formula == pytest.approx(0.213, rel=0.02)
    assert 100 * result.sigma2_simulated == pytest.approx(0.334, rel=0.02)
    assert achieved(result, "phase_margin") == pytest.approx(29.0, abs=0.1)
    assert achieved(result, "error_peak") == pytest.approx(1.89, abs=0.01)
    assert result.settling_time == pytest.approx(0.053, abs=0.001)


@pytest.mark.long
def test_what_is_good_by_formula_alone_is_never_met():
    problem = synth.example("fore_lead")
    trap = synth.design(problem, harmonics="hosidf", **LEAST)
    truth = synth.verify(problem, trap)
    assert (trap.met, failed(truth)) == (True, {"error_peak"})
    assert achieved(truth, "error_peak") == pytest.approx(1.54, abs=0.02)
    assert truth.requirements[-1].asked == pytest.approx(1.02 * 1.17, abs=0.01)
    result = synth.design(problem, **LEAST)
    assert achieved(result, "error_peak") < 1.3
    assert result.met == (achieved(result, "error_peak") <= truth.requirements[-1].asked)


@pytest.mark.parametrize(
    ("trigger", "loss", "names"),
    [
        ("leadlag(300, 200)", 20, {"phase_margin", "sensitivity_peak"}),
        ("leadlag(100, 130)", 0.01, {"sensitivity_loss_db"}),
        ("lowpass(1e5)", 1, {"gain_range_db"}),
    ],
)
def test_each_requirement_on_a_trigger_can_fail(spider, trigger, loss, names):
    spec = replace(spider.spec, sigma2_max=1, sensitivity_loss_db=loss)
    assert names <= failed(synth.verify(spider.loop, spec, trigger=trigger, harmonics="hosidf"))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.long
def test_a_trigger_that_is_met_holds_at_fresh_frequencies(seed):
    rng = np.random.default_rng(seed)
    loop, spec = stable_loop(rng)
    result = synth.design(loop, spec, **LEAST)
    hz = np.exp(rng.uniform(*np.log(spec.band), 200))
    given, fresh = (synth.analyze(loop, spec, one, at=hz) for one in (None, result))
    after = spider_with(plant=loop.plants, post=loop.post, reset=loop.reset, trigger=result.trigger)
    assert result.met
    assert max(fresh.sigma2.max(), fresh.sigma2_simulated.max()) <= spec.sigma2_max
    assert np.all(abs(after.sensitivity(hz) / loop.sensitivity(hz)) <= 10 ** (1 / 20))
    assert fresh.margins[0].phase_margin_deg >= given.margins[0].phase_margin_deg
    assert fresh.pseudo_sensitivity_simulated.max() <= 1.001 * achieved(result, "error_peak")


def test_the_design_is_a_factor_on_the_loops_own_trigger(spider):
    loop = spider_with(trigger="leadlag(500, 600) * lowpass(2e4)")
    result = synth.design(loop, spider.spec, harmonics="hosidf", **LEAST)
    assert (result.met, result.trigger.poles.size, result.trigger_factor.poles.size) == (True, 4, 2)
    assert result.problem.loop.trigger.poles.size == 2


@pytest.mark.long
def test_a_users_family_shapes_the_trigger(spider):
    class Pairs(synth.Family):
        def bounds(self, order, room):
            return {"zero": (20, 500), "pole": (20, 500), "top": (0.05, 3), "bottom": (0.05, 3)}

        def build(self, values):
            sides = zip(values[:2], values[2:], strict=True)
            return synth.Block(*(2 * np.pi * hz * np.roots([1, 2 * z, 1]) for hz, z in sides))

    result = synth.design(spider, harmonics="hosidf", **LEAST | {"family": Pairs()})
    assert 100 * result.sigma2_peak == pytest.approx(0.213, rel=0.02)


@pytest.mark.long
def test_both_is_no_worse_than_either_and_counts_their_noise_together(spider):
    comparison = synth.compare(
        spider, families="freeform", orders=2, shape="both", minimize="sigma2",
        constraint="sigma2", harmonics="hosidf", tradeoff=False,
    )  # fmt: skip
    filter, trigger, both = comparison.designs
    assert comparison.labels == ("freeform 2", "freeform 2 trigger", "freeform 2 both")
    assert both.met
    assert both.sigma2_peak < 0.9 * min(filter.sigma2_peak, trigger.sigma2_peak)
    as_one = synth.verify(spider, both.filter * both.trigger, harmonics="hosidf")
    assert both.noise_gain == pytest.approx(as_one.noise_gain, rel=1e-5)
    assert 1.02 < comparison.broadband_rms[1] < 1.2  # a prototype gave 1.09
    assert all(word in repr(comparison) for word in ("settles", "broadband", "no such convex"))


def test_a_result_with_a_trigger_saves_loads_and_verifies(shaped, run, tmp_path):
    shaped.save(path := tmp_path / "result.json")
    saved = json.loads(path.read_text())
    assert saved["trigger"].keys() == saved["filter"].keys()
    assert synth.load_result(path).requirements == shaped.requirements
    for flag in ("--filter", "--trigger"):
        status, again, _ = run("verify", SPIDER, flag, path, "--harmonics", "hosidf", "--json")
        assert (status, again["trigger"]) == (0, saved["trigger"])
        assert again["sigma2_formula"] == pytest.approx(saved["sigma2_formula"])


@pytest.mark.long
def test_both_places_with_f_alone_as_the_best_keeps_the_limit_of_f(spider):
    spec = replace(spider.spec, sensitivity_loss_db=1e-6)  # which leaves a trigger no room
    options = {"families": ["notch"], "harmonics": "hosidf", "tradeoff": False}
    comparison = synth.compare(spider.loop, spec, shape="both", **options)
    alone, _, both = comparison.designs
    assert (both.trigger, both.limit) == (None, alone.limit)
    assert "With F alone, the best possible" in repr(both)
    assert "no convex limit" not in repr(both)
    assert "'notch 2 both' is F alone" in " ".join(repr(comparison).split())


def test_a_slow_oscillation_is_no_steady_state():
    problem = synth.example("sore")
    spec = replace(problem.spec, band=(500, 1000), sigma2_max=1)
    result = synth.verify(problem.loop, spec, trigger=f"{pair(894, 0.61)} / {pair(984, 0.091)}")
    assert achieved(result, "error_peak") == np.inf
    assert any("slow oscillation" in text for text in result.doubts)
