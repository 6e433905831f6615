"""Scenarios on the sampled rig."""

import re
from dataclasses import replace

import numpy as np
import pytest
from cases import PAPERS_NOTCH, ROOT, STAND_IN, sampled, spider_with
from matplotlib.figure import Figure

import synth
from synth.loop.loop import cases, linear_cases
from synth.loop.scenario import Scenario
from synth.simulation.scenario_runs import scenario_findings

MOVES = ROOT / "problems" / "spider_moves.toml"
GENTLE = "(s^2 + 2*0.37*2*pi*35*s + (2*pi*35)^2) / (s^2 + 2*0.535*2*pi*45.3*s + (2*pi*45.3)^2)"
COLUMNS = {
    "step": ("settling_time", "overshoot"),
    "20 ms move": ("settling_time", "peak_error", "actuator_peak"),
    "force step": ("settling_time",),
    "two sines": ("rms_error",),
}
# From an independent stepper of the continuous loop at 4 MHz.
TABLE = [
    [35.32e-3, 0.5378, 50.91e-3, 0.07814, 5.656, 32.07e-3, 0.01444],
    [218.0e-3, 0.5273, 111.8e-3, 0.07814, 4.337, 65.78e-3, 0.01312],
    [39.27e-3, 0.5027, 50.94e-3, 0.07814, 3.091, 29.88e-3, 0.01365],
]


@pytest.fixture(scope="module")
def moves():
    return synth.load_problem(MOVES)


def test_the_rig_tends_to_the_continuous_figures_as_the_rate_rises(moves):
    def miss(rate):
        found = np.empty((3, 0))
        for name, figures in COLUMNS.items():
            notched, gentle = (
                synth.simulate(moves, filter, scenario=name, sample_rate=rate).runs
                for filter in (PAPERS_NOTCH, GENTLE)
            )
            runs = notched["without F"], notched["with F"], gentle["with F"]
            found = np.hstack([found, [[getattr(run, one) for one in figures] for run in runs]])
        return abs(found / TABLE - 1).max()

    assert miss(8_000) > 0.02
    assert miss(150_000) < 0.005


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(input="noise", amplitude=-2e-6),
        Scenario(signal=([0, 0.01, 0.03], [0, 1, 0.4]), input="disturbance"),
        Scenario(signal="random", psd=[[5, 1e-3], [60, 1e-5]]),
    ],
    ids=lambda one: one.name,
)
def test_each_controller_has_the_continuous_figures(scenario):
    """Without an integrator, so that the error has a final value, and with a delay in post."""
    loop = spider_with(
        plant="8836 / (s^2 + 8.737*s + 7376)",
        post="14 * leadlag(33, 300) * lowpass(900) * exp(-85e-6*s)",
        linear="9 * leadlag(33, 300) * lowpass(900) * exp(-85e-6*s)",
    )
    (found,) = scenario_findings(cases(loop), [scenario], linear=linear_cases(loop))
    runs = synth.simulate(loop, scenario=scenario, sample_rate=100_000).runs
    for label, expected in (("without F", found.given), ("linear", found.linear)):
        for name in ["peak_error", "rms_error"] + [
            "settling_time",
            "final_error",
        ] * scenario.settles:
            assert getattr(runs[label], name) == pytest.approx(getattr(expected, name), rel=0.02)


def test_a_measured_plant_settles_as_the_model_that_generated_it(spider):
    loops = spider.loop, spider_with(plant=sampled(STAND_IN, np.geomspace(1, 3000, 500)))
    by_model, by_data = (
        synth.simulate(loop, scenario="step", sample_rate=20_000).runs["without F"]
        for loop in loops
    )
    assert by_data.settling_time == pytest.approx(by_model.settling_time, rel=0.01)


def test_an_encoder_coarser_than_the_band_is_named_and_a_wider_band_cures_it(spider):
    settings = {"sample_rate": 10_000, "quantum": 0.01, "noise": 0.005}
    trial = synth.simulate(spider.loop, scenario="step", **settings)
    run = trial.runs["without F"]
    assert (run.finding, run.settling_time) == ("noise fills the band", np.inf)
    assert run.overshoot == pytest.approx(0.54, abs=0.03)
    assert "widen 'within'" in trial.warnings[0]
    wider = synth.simulate(spider.loop, scenario=Scenario(within=0.02), **settings)
    assert wider.runs["without F"].settling_time < 0.04


def test_the_command_runs_a_scenario_by_name(run, tmp_path):
    flags = "--filter", PAPERS_NOTCH, "--sample-rate", 2e4, "--plot", tmp_path / "run.svg", "--json"
    status, out, _ = run("simulate", MOVES, "--scenario", "20 ms move", "--amplitude", 32, *flags)
    assert (status, out["scenario"]) == (0, "20 ms move")
    assert list(out["runs"]) == ["linear", "without F", "with F"]
    assert out["runs"]["with F"]["settling_time"] == pytest.approx(0.1118, rel=0.01)
    assert out["runs"]["with F"]["peak_error"] == pytest.approx(32 * 0.07814, rel=0.01)
    assert "<svg" in (tmp_path / "run.svg").read_text("utf-8")


@pytest.mark.parametrize("kind", ["error", "tail", "actuator"])
def test_each_plot_has_a_curve_for_each_run(moves, kind):
    axes = Figure().subplots()
    trial = synth.simulate(moves, PAPERS_NOTCH, scenario="step", sample_rate=10_000)
    assert trial.plot(kind, axes) is axes
    assert len(axes.lines) == 3
    assert [text.get_text() for text in axes.get_legend().texts] == list(trial.runs)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scenario": "20ms move"}, "Did you mean '20 ms move'"),
        ({"scenario": 3}, "no scenario"),
        ({"scenario": "step", "frequency": 3}, "leave out frequency"),
        ({}, "or a scenario"),
        ({"scenario": Scenario(signal="move", duration=900)}, "take a shorter piece"),
    ],
)
def test_refusals(moves, settings, message):
    with pytest.raises(synth.InputError, match=message):
        synth.simulate(moves, sample_rate=10_000, **settings)


def exported(spider, scenario, **settings):
    spec = replace(spider.spec, band=(40, 40.1), scenarios=[scenario])
    result = synth.verify(spider.loop, spec, GENTLE)
    assert result.met
    return synth.export(result, controller=True, **{"sample_rate": 10_000} | settings)


@pytest.mark.long
def test_a_limit_that_only_the_continuous_loop_meets_fails_the_export_until_the_rate_rises(spider):
    scenario = Scenario(signal="move", duration=0.02, actuator_peak_max=3.1)
    export = exported(spider, scenario, sample_rate=5000)
    (missed,) = (one for one in export.requirements if not one.met)
    trial = synth.simulate(export.result, scenario="move", sample_rate=5000)
    assert (export.met, missed.name, missed.scenario) == (False, "actuator_peak", "move")
    assert missed.achieved == trial.runs["with F"].actuator_peak
    rate = float(re.search(r"sample rate of (\d+) Hz", " ".join(export.advice))[1])
    assert exported(spider, scenario, sample_rate=rate).met


def test_the_verdict_runs_scenarios_with_the_actuators_limits(spider):
    scenario = Scenario(settling_max=0.045)
    assert exported(spider, scenario).met
    limited = exported(spider, scenario, limits=1)
    assert not limited.met
    assert "It is met without the actuator's limits" in " ".join(limited.advice)


def test_a_factor_is_on_the_given_loop_on_the_same_rig(spider):
    export = exported(spider, Scenario(settling_max="1.25x"))
    runs = synth.simulate(export.result, scenario="step", sample_rate=10_000).runs
    (check,) = (one for one in export.requirements if one.scenario)
    assert check.asked == pytest.approx(1.25 * runs["without F"].settling_time)
    assert check.achieved == pytest.approx(runs["with F"].settling_time)
