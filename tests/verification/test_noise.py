"""Verdicts for a noisy machine: the standard draws, a stated sensor, and the advice on a dwell."""

import copy
import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from cases import PAPERS_NOTCH, ROOT, STAND_IN, spider_with

import synth
from synth.wording import Kind

# The best filter for the ideal loop at 1.25x, which is lucky there, and one that needs no luck.
LUCKY = "lowpass(32.145, 0.712) / lowpass(28.141, 0.355)"
ROBUST = "lowpass(33.18, 0.746) / lowpass(27.81, 0.386)"
PID = "pid(kp=14.79, fi=17.86, fd=33.33, ft=300) * lowpass(423)"
STEP = synth.Scenario(signal="step", settling_max="1.25x")


def verified(loop, filter, *scenarios):
    spec = synth.Spec(band=(40, 41), sigma2_max=0.15, scenarios=scenarios)
    return synth.verify(loop, spec, filter, harmonics="hosidf")


def texts(record, kind):
    return [remark.text for remark in record.remarks if remark.kind is kind]


def settling_in_fresh_draws(filter, count=60):
    """The settling times as given and with `filter`, from test runs with other gains and noise."""
    rng, times = np.random.default_rng(11), []
    for gain in np.linspace(0.97, 1.03, count):
        loop = spider_with(plant=f"{gain} * {STAND_IN}")
        settings = {"sample_rate": 19_000, "noise": 1e-4, "seed": rng.integers(1000)}
        runs = synth.simulate(loop, filter, scenario="step", **settings).runs
        times.append([run.settling_time for run in runs.values()])
    return np.array(times).T


@pytest.mark.parametrize(("filter", "holds"), [(LUCKY, False), (ROBUST, True)])
@pytest.mark.long
def test_a_limit_that_only_the_ideal_loop_keeps_is_met_with_a_doubt(spider, filter, holds):
    result = verified(spider.loop, filter, STEP)
    (spread,) = result.scenarios[0].spread
    given, designed = settling_in_fresh_draws(filter)
    assert (result.met, spread.holds, not result.doubts) == (True, holds, holds)
    assert spread.given == pytest.approx(np.quantile(given, 0.9), rel=0.03)
    assert spread.limit == 1.25 * spread.given
    assert spread.share_met == pytest.approx(np.mean(designed <= spread.limit), abs=0.15)
    assert all(f"{1e3 * spread.ninth_decile:.4g} ms" in doubt for doubt in result.doubts)
    analysis = synth.analyze(result.problem, filter)
    assert (analysis.doubts, analysis.scenarios[0].spread) == (result.doubts, (spread,))


@pytest.mark.long
def test_a_design_holds_in_draws_that_it_has_not_seen():
    result = synth.design(synth.example("spider_moves"))
    assert (result.status, result.family, result.doubts) == ("met", "freeform", ())
    assert result.noise_gain <= 1.5
    step, move, *_ = result.scenarios
    assert step.settling_time <= 1.25 * 0.03532
    assert move.settling_time <= 1.25 * 0.05091
    assert "ignores the scenarios" in " ".join(repr(result).split())
    given, designed = settling_in_fresh_draws(result)
    assert np.mean(designed <= 1.25 * np.quantile(given, 0.9)) >= 0.85  # 0.9, less the scatter


@pytest.mark.long
def test_where_no_design_holds_in_the_draws_the_ideal_one_is_met_with_a_doubt(spider):
    """With 3 % less gain any loop has about 3 % more error under a slow sine."""
    sine = synth.Scenario(signal="sines", sines=[(5, 1)])
    ideal = verified(spider.loop, 1, sine).scenarios[0].rms_error
    spec = replace(spider.spec, scenarios=[replace(sine, rms_error_max=1.01 * ideal)])
    result = synth.design(spider.loop, spec, family="notch", harmonics="hosidf")
    assert result.met
    assert len(texts(result, Kind.LIMIT_LOST_IN_DRAWS)) == 1
    assert result.scenarios[0].spread[0].ninth_decile == pytest.approx(1.025 * ideal, rel=0.005)


def test_every_result_shows_how_far_its_settling_spreads(spider, tmp_path):
    result = verified(synth.example("spider_moves").loop, PAPERS_NOTCH)
    (spread,) = result.scenarios[0].spread
    assert spread.first_decile < spread.median < spread.ninth_decile < 1.1 * result.settling_time
    assert spread.linear == pytest.approx(result.scenarios[0].linear.settling_time, rel=0.02)
    assert f"to {1e3 * spread.ninth_decile:.4g} ms" in repr(result)
    result.save(tmp_path / "result.json")
    assert synth.load_result(tmp_path).scenarios == result.scenarios


def test_the_final_error_follows_the_gain_of_each_draw():
    """Without an integrator, 3 % of gain moves the final error by more than the band."""
    loop = spider_with(post="pid(kp=13.62, fd=33.33, ft=300) * lowpass(423)")
    (step,) = verified(loop, 1).scenarios
    assert 0.03 * step.final_error > step.scenario.within
    assert step.spread[0].ninth_decile < 1.5 * step.settling_time


@pytest.mark.long
def test_a_trigger_that_raises_the_error_under_noise_is_named_with_the_figure():
    problem = synth.load_problem(ROOT / "tests" / "data" / "problems" / "motor.toml")
    result = synth.design(problem, shape="trigger")
    (text,) = texts(result, Kind.WORSE_UNDER_NOISE)
    hz, rise = map(float, re.search(r"sine of ([\d.]+) Hz.* is (\d+) % higher", text).groups())
    given, shaped = list(synth.simulate(result, frequency=hz, noise=0.1).runs.values())[1:]
    assert result.noise_gain < 1
    assert shaped.rms_error / given.rms_error == pytest.approx(1 + rise / 100, abs=0.04)


def test_a_filter_that_changes_little_has_no_warning_on_noise(spider):
    assert not texts(verified(spider.loop, "leadlag(100, 101)"), Kind.WORSE_UNDER_NOISE)


def noisy_spider(**sensor):
    return spider_with(linear=PID, sample_rate=20_000, sensor=synth.Sensor(**sensor))


@pytest.mark.long
def test_with_a_sensor_each_figure_is_the_ninth_decile_of_test_runs():
    loop = noisy_spider(noise=2e-4, quantum=1e-4)
    result = verified(loop, LUCKY, STEP)
    trials = [synth.simulate(result, scenario="step", seed=seed) for seed in range(40)]
    assert (trials[0].noise, trials[0].quantum) == (2e-4, 1e-4)
    (step,) = result.scenarios
    for label, figures in (("linear", step.linear), ("without F", step.given), ("with F", step)):
        for name in ("settling_time", "overshoot", "actuator_peak"):
            values = [getattr(trial.runs[label], name) for trial in trials]
            low, high = np.quantile(values, [0.7, 1])
            assert low <= getattr(figures, name) <= 1.02 * high
    assert not result.met
    assert result.requirements[-1].asked == 1.25 * step.given.settling_time
    assert synth.analyze(result.problem, LUCKY).scenarios == result.scenarios
    assert synth.simulate(result, scenario="step", noise=0, quantum=0).noise == 0


def test_with_a_sensor_a_sine_has_the_figures_of_one_long_run():
    """The values were measured over 59 s with an independent simulator."""
    loop = noisy_spider(noise=0.1)
    loop.plant = "8836 * exp(-100e-6*s) / (s^2 + 8.737*s + 7376)"
    sine, step = verified(loop, 1, synth.Scenario(signal="sines", sines=[(40, 1)])).scenarios
    assert (sine.rms_error, sine.linear.rms_error) == pytest.approx((0.274, 0.237), rel=0.02)
    assert step.finding == "noise fills the band"


@pytest.mark.parametrize("sensor", [{"noise": 0.01}, {"quantum": 0.03}])
@pytest.mark.long
def test_a_band_that_the_sensor_fills_is_named_as_that(sensor, tmp_path):
    loop = noisy_spider(**sensor)
    loop.sample_rate = 6000
    unlimited, limited = (verified(loop, PAPERS_NOTCH, *steps) for steps in ([], [STEP]))
    assert (unlimited.met, limited.met) == (True, False)
    for result in (unlimited, limited):
        (step,) = result.scenarios
        assert (step.finding, step.settling_time) == ("noise fills the band", np.inf)
        assert step.overshoot == pytest.approx(0.53, abs=0.05)
        assert texts(result, Kind.NOISE_FILLS_BAND)
        assert "never" not in repr(result)
    limited.save(tmp_path / "result.json")
    assert synth.load_result(tmp_path).scenarios == limited.scenarios
    assert synth.load_result(tmp_path).problem.loop.sensor == loop.sensor
    runs = synth.simulate(limited, scenario="step").runs
    assert {run.finding for run in runs.values()} == {"noise fills the band"}


def test_a_limit_cycle_is_not_blamed_on_a_little_noise():
    settings = {"sample_rate": 200, "sensor": {"noise": 1e-5}}
    loop = synth.Loop(plant="1/(s + 1)/(0.1s + 1)", reset=synth.clegg(), post=3, **settings)
    result = synth.verify(loop, synth.Spec(band=(1, 1.1), sigma2_max=1), 1, harmonics="hosidf")
    assert (result.met, result.scenarios[0].finding) == (False, "never settles")


@pytest.mark.long
def test_a_design_keeps_its_limit_with_the_sensor_and_exports_with_the_same_figures(spider):
    spec = replace(spider.spec, band=(15, 45), scenarios=[STEP])
    loop = noisy_spider(noise=2e-4)
    result = synth.design(loop, spec, family="freeform", order=2, harmonics="hosidf")
    export = synth.export(result, controller=True)
    assert result.met
    assert (export.met, export.requirements[-1]) == (True, result.requirements[-1])
    trials = (synth.simulate(result, scenario="step", seed=seed) for seed in range(40))
    times = np.array([trial.runs["with F"].settling_time for trial in trials])
    assert np.mean(times <= result.requirements[-1].asked) >= 0.85  # 0.9, less the scatter


@pytest.mark.parametrize(
    "job",
    [
        partial(synth.design, family="leadlag", order=1),
        partial(synth.verify, filter=1),
    ],
    ids=["design", "verify"],
)
@pytest.mark.long
def test_a_dwell_that_cures_what_noise_spoils_is_named(job):
    loop = noisy_spider(noise=0.3)
    sine = synth.Scenario(signal="sines", sines=[(40, 1)], rms_error_max=0.4)
    spec = synth.Spec(band=(40, 41), sigma2_max=0.15, gain_range_db=0.5, scenarios=[sine])
    result = job(loop, spec)
    assert not result.met
    cured = copy.deepcopy(loop)
    cured.reset.dwell = float(re.search(r"dwell = ([\d.e-]+) under", " ".join(result.advice))[1])
    assert job(cured, spec).met


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("[sensor]\nnoise = 1e-4", "needs a sample_rate"),
        ("sample_rate = 1e4\n[sensor]\nnoise = -1", "line 6.*noise is -1"),
        ("sample_rate = 1e4\n[sensor]\nquantom = 1", "Did you mean 'quantum'"),
    ],
)
def test_a_bad_sensor_is_refused(lines, message, tmp_path):
    path = tmp_path / "problem.toml"
    path.write_text(f'[loop]\nplant = "{STAND_IN}"\nlinear = "{PID}"\n{lines}\n', "utf-8")
    with pytest.raises(synth.InputError, match=message):
        synth.load_problem(path)
