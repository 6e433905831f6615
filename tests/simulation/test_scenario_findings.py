"""Scenario findings, and how they are stored, told and drawn."""

import json
import re
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import PAPERS_NOTCH, STAND_IN, sampled, spider_with

import synth
from synth.files.findings import scenarios_from_json, scenarios_to_json
from synth.files.writing import to_json
from synth.linear.expression import parse
from synth.loop.loop import cases, linear_cases
from synth.loop.scenario import Scenario
from synth.loop.stability import unstable_pole_count
from synth.presentation.plots.scenarios import draw_scenario
from synth.presentation.text import scenarios as report
from synth.presentation.text.tables import short_plant_name
from synth.simulation.draws import Spread
from synth.simulation.scenario_runs import scenario_findings
from synth.simulation.scenarios import with_step

PID = "pid(14.79, 17.86, 33.33, 300) * lowpass(423)"
LISTED = (
    Scenario(signal="move", duration=0.02),
    Scenario(signal="sines", sines=[[10, 1], [28, 0.2]]),
    Scenario(signal="random", psd=[[20, 1e-4], [300, 1e-6]], input="noise"),
)
LOOPS = {
    "sound": spider_with(linear=PID),
    "unstable linear": spider_with(linear=500),
    "improper post": spider_with(post="10 * (1 + s/200)", linear="10 * (1 + s/200)"),
    "cannot run": spider_with(pre="1 + s/1e4"),
    "no reset": synth.Loop(plant=STAND_IN, linear=PID),
}


def findings_of(loop, scenarios=(), filter=PAPERS_NOTCH):
    return scenario_findings(cases(loop), scenarios, parse(filter), None, linear_cases(loop))


def noisy(level):
    hz, rng = np.geomspace(1, 5000, 1000), np.random.default_rng(0)
    noise = level * (rng.normal(size=(hz.size, 2)) @ [1, 1j])
    return spider_with(plant=(hz, parse(STAND_IN).at(hz) * (1 + noise)))


def test_without_scenarios_the_step_is_told_with_what_the_filter_costs():
    findings = findings_of(LOOPS["sound"])
    assert report.scenario_summary([replace(each, linear=None) for each in findings]) == (
        "A step settles to 0.1 % in 218 ms, overshoot 52.73 % (as given: 35.32 ms)."
    )
    assert "from 35.32 ms to 218 ms; design with --settling-max" in report.slowdown_sentence(
        findings
    )
    linear = ["", "linear", "51.45 ms ▼", "60.77 % ▲", "1", "0.2119", "63.51 ▲"]
    assert report.scenario_summary(findings).rows[-1] == linear
    losses = report.losses_table(report.rivals_of(findings))
    assert losses.rows == [["settling in 'step'", "218 ms", "35.32 ms ▼", "51.45 ms ▼"]]

    harmless = findings_of(LOOPS["sound"], filter="leadlag(3000, 3100)")
    assert report.slowdown_sentence(harmless) is None
    assert report.losses_table(report.rivals_of(harmless)) == (
        "No figure of a scenario is worse than with 'as given' or 'linear'."
    )


def test_a_loss_that_only_the_draws_show_is_named_too():
    (found,) = findings_of(LOOPS["sound"], filter="leadlag(3000, 3100)")
    spread = Spread(
        figure="settling_time",
        draws=50,
        first_decile=0.03,
        median=0.04,
        ninth_decile=0.08,
        given=0.079,
        linear=0.052,
    )
    rivals = report.rivals_of([replace(found, spread=(spread,))])
    row = ["settling in 'step', with noise", "80 ms", "79 ms", "52 ms ▼"]
    assert report.losses_table(rivals).rows == [row]
    assert report.spread_table(rivals).rows[0][2:] == ["30 ms to 80 ms", "79 ms", "52 ms ▼"]


def test_the_rms_window_does_not_depend_on_the_controller():
    (found,) = findings_of(LOOPS["sound"])
    for controller, trace in found.traces.items():
        time = np.linspace(0, found.linear.settling_time, 5000)
        rms = np.sqrt(np.mean(np.interp(time, trace.time, trace.error) ** 2))
        assert getattr(found, controller).rms_error == pytest.approx(rms, rel=2e-3)


def test_the_step_is_added_only_where_it_is_missing_and_under_a_free_name():
    step, force = Scenario(amplitude=2), Scenario(name="step", input="disturbance")
    assert with_step([step]) == (step,)
    assert [one.name for one in with_step([force])] == ["step", "step 2"]


def test_the_table_has_each_figure_at_its_worst_plant():
    loop = spider_with(tolerance=synth.Tolerance(gain=0.1))
    findings = findings_of(loop, LISTED[:1])
    assert [one.plant for one in findings] == [case.name for case in cases(loop)]
    design, given = report.figures_table(report.rivals_of(findings)).rows
    assert design[4] == f"{max(one.peak_error for one in findings):.4g}"
    slowest = max(findings, key=lambda one: one.given.settling_time)
    assert given[-1] == short_plant_name(slowest.plant, [one.plant for one in findings])


@pytest.mark.parametrize("name", LOOPS)
def test_findings_are_stored_exactly_told_and_drawn(name):
    findings = findings_of(
        LOOPS[name], with_step(LISTED), "1" if name == "no reset" else PAPERS_NOTCH
    )
    content = json.loads(to_json({"all": scenarios_to_json(findings)}))["all"]
    assert scenarios_from_json(content, LISTED) == findings
    text = str(report.figures_table(report.rivals_of(findings)).rows)
    if name == "unstable linear":
        assert findings[-1].linear.settling_time == np.inf
        assert content[-1]["linear"]["settling_time"] is None
        assert "diverges" in text
        assert report.large_losses_sentence(report.rivals_of(findings), "linear") is None
    if name == "cannot run":
        assert "not run" in text
        assert not isinstance(report.losses_table(report.rivals_of(findings)), str)
        assert "pre has more zeros than poles" in findings[0].doubts[0]
    for one in findings[1::2]:
        figure, axes = plt.subplots(3)
        draw_scenario(one, axes)
        figure.canvas.draw()
        assert len(axes[0].lines) == {"cannot run": 0, "no reset": 1}.get(name, 3)
        plt.close(figure)


def test_a_band_finer_than_the_data_is_a_doubt_whose_cure_works():
    assert not findings_of(noisy(0))[0].doubts
    loop = noisy(0.02)
    (found,) = findings_of(loop)
    (doubt,) = found.doubts
    assert found.settling_time == pytest.approx(0.218, rel=0.2), "the fit does not ring with noise"
    within = float(re.search(r"within = (\S+)\.$", doubt)[1])
    assert not findings_of(loop, [Scenario(within=within)])[0].doubts


def test_a_signal_beyond_the_reach_of_the_data_is_a_doubt_whose_cure_works():
    def doubts(first_hz, scenario):
        loop = spider_with(plant=sampled(STAND_IN, np.geomspace(first_hz, 5000, 1000)))
        return findings_of(loop, [scenario])[0].doubts

    move = replace(LISTED[0], duration=0.5)
    (doubt,) = doubts(5, move)
    assert not doubts(float(re.search(r"measure from (\S+) Hz", doubt)[1]), move)
    assert "beyond the data" in doubts(12, LISTED[1])[0]


def test_a_linear_controller_that_the_data_show_unstable_diverges():
    hz = np.geomspace(1, 5000, 1000)
    response = parse(STAND_IN).at(hz)
    # A mode on a few points, which the fit for the reset controller has no reason to follow.
    response[-104:-99] *= np.array([1, 2, 3, 2, 1]) * np.exp(-2j * np.pi * np.arange(1, 6) / 6)
    loop = spider_with(plant=(hz, response), linear=f"{PID} * notch({hz[-102]}, 0.5, 300)")
    assert unstable_pole_count(linear_cases(loop)[0]) > 0
    assert findings_of(loop)[0].linear.finding == "diverges"
