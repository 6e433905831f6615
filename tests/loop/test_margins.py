"""Both sets of margins, and what an unstable loop is told."""

import json
import re
from dataclasses import replace

import control
import numpy as np
import pytest
from cases import ROOT, STAND_IN, sampled, spider_with
from generated import any_loop

import synth
from synth.loop.loop import cases
from synth.loop.margins import margins
from synth.loop.stability import require_usable
from synth.presentation.text.margins import margins_table, plants_table
from synth.simulation.event_loop.steady import with_error_peak
from synth.verification.loop_remarks import about_thin_margin

RESONANT = "8836/s^2 * (2*pi*1500)^2 / (s^2 + 2*0.002*2*pi*1500*s + (2*pi*1500)^2)"


def margins_of(loop):
    return [margins(case) for case in cases(loop)]


def refusal(loop):
    with pytest.raises(synth.LoopError) as caught:
        require_usable(cases(loop)[0])
    return str(caught.value)


def named_crossover(message):
    return float(re.search(r"at fault is at (\S+) Hz", message)[1])


@pytest.mark.parametrize("seed", range(12))
def test_margins_without_resets_equal_python_controls(seed):
    case = cases(any_loop(np.random.default_rng(seed))[0])[0]
    case = replace(case, plant=synth.Block(case.plant.zeros, case.plant.poles, case.plant.gain))
    controller = case.pre * (case.reset.base_linear + case.parallel) * case.post
    gain, phase, distance, _, crossover, _ = control.stability_margins(
        (case.plant * controller).to_control()
    )
    found = margins(case).without_resets
    assert found.crossover_hz == pytest.approx(crossover / (2 * np.pi), rel=1e-3)
    assert found.phase_margin_deg == pytest.approx(phase, abs=0.05)
    assert found.sensitivity_peak == pytest.approx(1 / distance, rel=1e-4)
    expected = None if np.isinf(gain) else pytest.approx(20 * np.log10(gain), abs=0.02)
    assert found.gain_margin_db == expected


@pytest.mark.parametrize(
    ("plant", "factor"),
    [("300 * exp(-1e-3*s) / s", np.pi / 2 / 0.3), ("30 / (s - 10)", 1 / 3), ("30 / s", None)],
)
def test_gain_margins_in_closed_form(plant, factor):
    (found,) = margins_of(synth.Loop(plant=plant))
    expected = factor and pytest.approx(20 * np.log10(factor), abs=1e-3)
    assert found.gain_margin_db == found.without_resets.gain_margin_db == expected


def test_the_describing_functions_gain_margin_puts_the_first_harmonic_on_minus_one(spider):
    (found,) = margins_of(spider.loop)
    scaled = 10 ** (found.gain_margin_db / 20) * spider.loop.open_loop(np.geomspace(1, 3e3, 50_000))
    assert abs(1 + scaled).min() < 1e-3


def test_a_measurement_has_the_margins_of_its_model(spider):
    measured = spider_with(plant=sampled(STAND_IN, np.geomspace(1, 5000, 2000)))
    (model,), (data,) = margins_of(spider.loop), margins_of(measured)
    assert vars(data.without_resets) == pytest.approx(vars(model.without_resets), rel=2e-3)


def test_the_true_peak_is_the_highest_of_every_state(spider):
    states = synth.analyze(spider.loop, spider.spec, at=np.geomspace(20, 300, 40)).steady_states
    found = with_error_peak(margins_of(spider.loop)[0], states)
    highest = max(states, key=lambda state: state.pseudo_sensitivity)
    assert (found.error_peak, found.error_peak_hz) == (
        highest.pseudo_sensitivity,
        highest.frequency_hz,
    )
    assert found.error_peak == pytest.approx(2.06, abs=0.015)


def thin_margin_warnings(found):
    return [remark.text for remark in about_thin_margin(found)]


def test_a_thin_margin_is_told_once_and_a_sound_one_not_at_all():
    (warning,) = thin_margin_warnings(margins_of(synth.example("mass_delay").loop))
    assert "without resets is thin (13.9°, sensitivity peak 12.6 dB)" in warning
    assert thin_margin_warnings(margins_of(synth.example("parallel_fore").loop)) == []
    corners = margins_of(spider_with(tolerance=synth.Tolerance(delay=15e-6)))
    (warning,) = thin_margin_warnings(corners)
    assert "delay +15 µs" in warning


def test_the_table_labels_both_sets_and_takes_the_worst_plant():
    corners = margins_of(spider_with(tolerance=synth.Tolerance(delay=15e-6)))
    first, second = margins_table(corners).rows
    assert (first[0], first[2]) == ("describing function", "26.1°")
    assert (second[0], second[2]) == ("without resets", "5.0°")
    assert [row[2] for row in plants_table(corners).rows[:3]] == ["", "26.6°", "5.5°"]


def test_a_released_result_claims_no_figure_that_it_lacks():
    result = synth.load_result(ROOT / "tests" / "release" / "0.1.0" / "result-met.json")
    assert margins_table(result.margins).rows == [
        ("describing function", "95.29 Hz", "26.6°", "–", "6.8 dB")
    ]
    assert thin_margin_warnings(result.margins) == []


def test_both_sets_are_saved_and_loaded(spider, tmp_path):
    result = synth.verify(spider.loop, replace(spider.spec, band=(50, 200)), 1, harmonics="hosidf")
    result.save(tmp_path / "result.json")
    (saved,) = json.loads((tmp_path / "result.json").read_text())["margins"]
    assert list(saved["without_resets"]) == [
        "crossover_hz", "phase_margin_deg", "gain_margin_db", "sensitivity_peak",
    ]  # fmt: skip
    assert synth.load_result(tmp_path).margins == result.margins

    content = json.loads((tmp_path / "result.json").read_text())
    content["margins"][0]["without_resets"]["phase_margin_deg"] = "thin"
    (tmp_path / "result.json").write_text(json.dumps(content))
    with pytest.raises(synth.InputError, match=r"damaged.*phase_margin_deg"):
        synth.load_result(tmp_path)


def test_the_crossover_at_fault_is_named_and_not_the_nearest_point():
    message = refusal(synth.Loop(plant="1/(s^3*(s + 1))"))
    omega = np.sqrt(np.roots([1, 1, 0, 0, -1]).real.max())
    assert named_crossover(message) == pytest.approx(omega / (2 * np.pi), rel=1e-3)
    assert f"{-90 - np.degrees(np.arctan(omega)):.1f}°" in message
    assert "times" not in message


@pytest.mark.parametrize("measured", [False, True])
def test_a_resonance_at_fault_is_told_from_a_sound_first_crossover(measured):
    plant = sampled(RESONANT, np.geomspace(1, 9000, 20_000)) if measured else RESONANT
    loop = synth.Loop(plant=plant, post="pid(14.79, 5, 33.33, 3000)")
    assert 1400 < named_crossover(refusal(loop)) < 1600
    assert "notch" in refusal(loop)
    assert 1400 < margins_of(loop)[0].crossover_hz < 1600
    notched = loop.post * synth.Loop(plant="notch(1500, 250, 1)").plants[0]
    require_usable(cases(synth.Loop(plant=plant, post=notched))[0])


@pytest.mark.parametrize(
    ("plant", "post"),
    [("exp(-1e-3*s)/s", 3000), ("1/(s - 10)", 2), ("8836/s^2", "pid(0.05, 46, 33, 300)")],
)
def test_the_gain_that_is_offered_makes_the_loop_stable(plant, post):
    factor = re.search(r"stable with (\S+) times", refusal(synth.Loop(plant=plant, post=post)))[1]
    require_usable(cases(synth.Loop(plant=plant, post=f"{factor} * {post}"))[0])


@pytest.mark.parametrize("crossover", [30, 600])
def test_where_the_gain_is_solved_the_crossover_that_is_offered_makes_the_loop_stable(crossover):
    offered = re.search(r"crossover = (\S+)\.$", refusal(spider_with(crossover=crossover)))[1]
    require_usable(cases(spider_with(crossover=float(offered)))[0])
