"""The verdict on a whole controller, which comes from the rig."""

import copy
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from cases import PAPERS_NOTCH, STAND_IN, sampled, spider_with
from generated import stable_loop

import synth


def verified(loop, filter=PAPERS_NOTCH, harmonics="both", **spec):
    spec = synth.Spec(**{"band": (40, 41), "sigma2_max": 0.15} | spec)
    return synth.verify(loop, spec, filter, harmonics=harmonics)


def test_its_peak_is_a_test_run_and_none_nearby_is_higher(spider):
    result = verified(spider.loop, band=(25, 45))
    export = synth.export(result, 10_000, controller=True)

    def by_simulate(hz):
        trial = synth.simulate(spider.loop, result, frequency=hz, sample_rate=10_000)
        return trial.runs["with F"].sigma2

    assert export.met
    assert export.sigma2_peak == pytest.approx(by_simulate(export.sigma2_peak_hz), rel=1e-9)
    assert export.sigma2_peak == pytest.approx(result.sigma2_simulated, rel=0.02)
    assert max(map(by_simulate, np.linspace(25.1, 44.9, 8))) < 1.01 * export.sigma2_peak


def test_the_worst_corner_counts():
    result = verified(spider_with(tolerance=synth.Tolerance(gain=0.1)), band=(33, 33.5))
    (continuous,) = (one for one in result.requirements if one.name == "sigma2_simulated")
    check = synth.export(result, 20_000, controller=True).requirements[0]
    assert check.plant == continuous.plant != "plant"
    assert check.achieved == pytest.approx(continuous.achieved, rel=0.02)


def followed(advice, result):
    """The result that one gets by doing what the advice says."""
    loop, spec = copy.deepcopy(result.problem.loop), result.problem.spec
    edits = tomllib.loads("\n".join(re.findall(r'\w+ = (?:"\w+"|[\d.e-]+)', advice)))
    loop.sample_rate = edits.pop("sample_rate", loop.sample_rate)
    loop.delay = edits.pop("delay", loop.delay)
    return synth.design(loop, spec, **{**result.problem.design, **edits})


@pytest.mark.long
def test_a_design_corrects_for_a_hold_that_the_model_lacks():
    problem = synth.example("shaped_pci")
    options = {"harmonics": "simulated", "family": "notch", "constraint": "sigma2"}
    spec, continuous = replace(problem.spec, band=(23, 24)), copy.deepcopy(problem.loop)
    continuous.sample_rate = None
    ideal = synth.design(continuous, replace(spec, noise_bandwidth=5000), **options)
    export = synth.export(ideal, 10_000, controller=True)
    assert (ideal.met, export.status) == (True, "not_met")
    assert export.sigma2_peak > 0.16
    assert "sample_rate = 10000" in export.advice[-1]

    verified = synth.verify(problem.loop, spec, ideal, harmonics="simulated")
    assert [check.name for check in verified.requirements if not check.met] == ["sigma2_sampled"]
    assert verified.sigma2_peak == pytest.approx(export.sigma2_peak, rel=0.01)

    result = followed(export.advice[-1], ideal)
    assert result.met
    assert synth.export(result, controller=True).met
    assert 0.95 * 0.15 < result.sigma2_peak <= 0.15


def test_what_only_the_formula_meets_is_not_met_and_the_advice_works(spider):
    """At 35 Hz the formula gives 4.9 % and the true loop 7.9 %."""
    spec = synth.Spec(band=(34.9, 35.1), sigma2_max=0.06)
    result = synth.design(spider.loop, spec, harmonics="hosidf", family="notch")
    export = synth.export(result, 10_000, controller=True)
    assert (result.met, synth.export(result, 10_000).met, export.met) == (True, True, False)
    assert synth.export(followed(export.advice[-1], result), controller=True).met


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.long
def test_a_design_at_its_rate_has_the_checks_of_its_export(seed, tmp_path):
    loop, spec = stable_loop(np.random.default_rng(seed))
    peak = synth.analyze(loop, spec, harmonics="hosidf")
    loop.sample_rate = 60 * peak.margins[0].crossover_hz
    step = synth.Scenario(settling_max="1.25x")
    spec = replace(spec, sigma2_max=peak.sigma2.max() / 2, noise_bandwidth=None, scenarios=[step])
    synth.design(loop, spec, shape=("filter", "trigger")[seed]).save(tmp_path / "result.json")
    result = synth.load_result(tmp_path)
    designed = {check.name: check for check in result.requirements}
    assert result.met
    for swept_again in (False, True):
        known = replace(result, _worst_sines=()) if swept_again else result
        export = synth.export(known, controller=True)
        assert ("the worst" not in export.notes[0]) == swept_again
        assert export.met
        assert synth.export(known).met
        assert export.requirements[0].achieved == designed["sigma2_sampled"].achieved
        assert export.requirements[-1] == designed["settling_time"]


def test_a_result_whose_loop_was_changed_is_swept_again():
    result = verified(spider_with(sample_rate=10_000), band=(25, 45))
    result.problem.loop.delay = 40e-6
    export = synth.export(result, controller=True)
    assert "the worst" not in export.notes[0]
    assert export.sigma2_peak > 1.05 * result.requirements[2].achieved


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"sample_rate": 81}, "Nyquist"),
        ({"sample_rate": 1e7}, "times the crossover"),
        ({"sample_rate": 1e4, "post": "pid(13.62, 46.51, 33.33)"}, "more zeros than poles"),
    ],
)
def test_a_rate_that_the_rig_cannot_run_is_a_doubt(changes, reason):
    result = verified(spider_with(**changes), harmonics="hosidf")
    assert any("will refuse it" in doubt and reason in doubt for doubt in result.doubts)
    with pytest.raises(synth.InputError, match=reason):
        synth.export(result, controller=True)


def test_a_loop_that_its_own_rate_makes_unstable_is_not_met(spider):
    spec = replace(spider.spec, band=(20, 35))
    result = synth.design(spider_with(sample_rate=1400), spec, family="notch", harmonics="hosidf")
    assert (result.met, result.sigma2_peak) == (False, np.inf)
    assert "sampled loop is unstable" in result.advice[0]


def test_a_rate_that_makes_the_loop_unstable_is_not_met_and_a_higher_one_is_named(spider):
    result = verified(spider.loop)
    export = synth.export(result, 1400, controller=True)
    assert (export.met, export.sigma2_peak) == (False, np.inf)
    assert "unstable" in export.advice[0]
    rate = float(re.search(r"sample rate of (\d+) Hz", export.advice[1])[1])
    assert synth.export(result, rate, controller=True).met


def test_a_result_that_was_not_met_stays_so(spider):
    result = replace(verified(spider.loop), status=synth.Status.NOT_MET)
    export = synth.export(result, 10_000, controller=True)
    assert all(one.met for one in export.requirements)
    assert not export.met


def test_a_measured_plant_is_judged_as_the_model_that_generated_it(spider):
    loops = spider.loop, spider_with(plant=sampled(STAND_IN, np.geomspace(2, 3000, 400)))
    by_model, by_data = (synth.export(verified(one), 1e4, controller=True) for one in loops)
    assert by_data.sigma2_peak == pytest.approx(by_model.sigma2_peak, rel=0.02)
    assert (by_data.met, by_data.doubts) == (True, ())


def test_single_precision_holds_slow_corners_that_plain_rows_lose(spider):
    result = verified(spider.loop, "notch(5, 0.8, 0.6)")
    whole, rows = (synth.export(result, 50_000, controller=one) for one in (True, False))
    assert not rows.single_precision.adequate
    assert "--controller" in " ".join(rows.warnings)
    assert whole.single_precision.adequate
    assert 1e-8 < whole.single_precision.round_off < 1e-4


def test_single_precision_is_refused_where_the_gains_leave_its_range():
    loop = spider_with(plant=f"1e-44 * {STAND_IN}", pre=1e44)
    export = synth.export(verified(loop), 10_000, controller=True)
    assert (export.met, export.single_precision.adequate) == (True, False)
    assert "Single precision" in export.warnings[0]


def test_a_delay_in_post_is_left_to_the_machine_and_that_is_said():
    loop = spider_with(plant="8836 / (s^2 + 8.737*s + 7376)", pre="exp(-85e-6*s)")
    export = synth.export(verified(loop), 10_000, controller=True)
    assert export.controller.run(np.ones(1))[0] != 0
    assert "85 µs in pre and post" in export.warnings[0]


@pytest.mark.parametrize("setting", [{"limits": 10}, {"add_hold": True}])
def test_the_controllers_settings_need_the_controller(notched, setting):
    with pytest.raises(synth.InputError, match="add --controller"):
        synth.export(notched, 10_000, **setting)


def test_a_narrow_peak_at_the_edge_of_a_reset_pattern_is_found():
    """With the hold's lag, σ₂ leaps within 0.3 % of frequency and falls again within 1 %."""
    problem = synth.example("shaped_pci")
    spec = replace(problem.spec, band=(19, 26))
    filter = synth.Block([-29.3, -2769], [-141.1, -1264])
    result = replace(synth.verify(problem.loop, spec, filter), status=synth.Status.NOT_MET)
    trials = (synth.simulate(result, frequency=hz) for hz in (22.1, 22.2, 22.5))
    below, edge, above = (trial.runs["with F"].sigma2 for trial in trials)
    assert edge > 1.1 * max(below, above)
    assert synth.export(result, controller=True).sigma2_peak > 0.95 * edge
