"""Looking at a loop: linear, unstable, without a specification, or with a trigger of its own."""

import json
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from cases import ROOT, STAND_IN, sampled, spider_with
from looking import curve, drawn, figures, legend_texts, value, words

import synth
from synth.jobs.result import analysis_of
from synth.linear.expression import parse
from synth.presentation.page import analysis_page
from synth.presentation.plots.analysis import KINDS, available_kinds, plot_analysis
from synth.presentation.plots.svg import build_figure

SPIDER = synth.example("spider")
NOTCH = "notch(27.5, 6.79, 2.38)"
PID = "pid(kp=14.79, fi=17.86, fd=33.33, ft=300) * lowpass(423)"
PAIR = "(1 + 2*{1}*s/(2*pi*{0}) + (s/(2*pi*{0}))^2)"
# The best known trigger of order 2 for Spider. Its figures below come from another program.
TRIGGER = f"{PAIR.format(90.85, 0.351)} / {PAIR.format(102.85, 1.51)}"


@pytest.fixture(scope="module")
def shaped():
    return synth.analyze(SPIDER, trigger=TRIGGER)


@pytest.fixture(scope="module")
def linear():
    return synth.analyze(synth.Loop(plant=STAND_IN, post=PID))


@pytest.fixture(scope="module")
def with_trigger():
    plain = synth.verify(SPIDER.loop, replace(SPIDER.spec, band=(20, 200)), 1, harmonics="hosidf")
    return replace(plain, trigger=parse(TRIGGER))


def test_a_linear_loop_needs_no_specification_and_says_which_band_it_took(linear):
    (found,) = linear.margins
    assert (found.crossover_hz, found.phase_margin_deg) == pytest.approx((100, 27.5), abs=0.05)
    assert linear.band == (1, 1000)
    assert "it is 1 to 1000 Hz" in repr(linear)
    assert linear.problem.spec is None
    assert not linear.sigma2.any()
    exact = abs(1 / (1 + (parse(STAND_IN) * parse(PID)).at(linear.frequency_hz)))
    assert linear.pseudo_sensitivity == pytest.approx(exact, rel=1e-5)
    assert linear.pseudo_sensitivity.max() == pytest.approx(found.sensitivity_peak, rel=1e-5)


def test_a_picked_band_stays_within_the_data_and_gives_no_psi():
    loop = spider_with(plant=sampled(STAND_IN, np.geomspace(3, 700, 900)))
    analysis = synth.analyze(loop, harmonics="hosidf")
    assert analysis.band == pytest.approx((3, 700))
    assert np.isnan(analysis.psi).all()
    assert "psi" not in available_kinds(analysis)
    assert legend_texts(drawn(analysis, "sigma2")) == ["without F, formula"]


def test_a_readers_note_is_no_warning():
    data = sampled(STAND_IN, np.geomspace(0.5, 9000, 900))
    plant = synth.Measured(data.frequency_hz, data.response, notes=["Left out 3 points."])
    analysis = synth.analyze(spider_with(plant=plant), at=[50], harmonics="hosidf")
    assert analysis.notes == ("Left out 3 points.",)
    assert "Left out" not in " ".join(analysis.warnings)
    assert '<p class="synth-note">Note. Left out 3' in analysis._repr_html_()


def test_a_specification_without_a_bound_gives_its_band():
    analysis = synth.analyze(SPIDER.loop, synth.Spec(band=(20, 40)), harmonics="hosidf")
    assert analysis.frequency_hz[[0, -1]].tolist() == [20, 40]
    assert analysis.sigma2.max() == pytest.approx(0.563, abs=1e-3)


def test_the_linear_controller_stands_beside_the_reset_controller():
    analysis = synth.analyze(spider_with(linear=PID), at=[50], harmonics="hosidf")
    assert analysis.linear_margins[0].phase_margin_deg == pytest.approx(27.5, abs=0.05)
    assert "linear controller 100 Hz 27.5°" in " ".join(repr(analysis).split())
    unstable = synth.analyze(spider_with(linear=f"9 * {PID}"), at=[50], harmonics="hosidf")
    assert "The linear controller is unstable with plant." in unstable.warnings


def test_what_was_solved_can_be_typed_in_its_place():
    solving = spider_with(reset=synth.cglp(fl=80, phase=15, at=100), crossover=120)
    text = " ".join(repr(synth.analyze(solving, at=[50], harmonics="hosidf")).split())
    gain, ff = (
        re.search(pattern, text)[1] for pattern in (r"gain of (\S+) on post", r"ff = (\S+)")
    )
    typed = spider_with(reset=synth.cglp(fl=80, ff=float(ff)), pre=gain)
    assert typed.open_loop(120) == pytest.approx(solving.open_loop(120), rel=1e-5)
    assert abs(typed.open_loop(120)) == pytest.approx(1, rel=1e-5)
    assert f"reset corner at {80 / np.hypot(1, 4 / np.pi):.6g} Hz" in text


def test_a_notch_typed_with_dampings_is_questioned_even_where_it_makes_the_loop_unstable():
    peak = "notch(300, 0.01, 0.34)"
    with pytest.raises(synth.LoopError) as caught:
        synth.analyze(spider_with(pre=peak))
    assert any("damping" in text for text in caught.value.analysis.warnings)
    as_filter = synth.analyze(SPIDER, peak, at=[50], harmonics="hosidf")
    assert any("damping" in text for text in as_filter.warnings)


def test_an_analysis_keeps_its_own_loop():
    loop = spider_with()
    analysis = synth.analyze(loop, at=[27.6], harmonics="hosidf")
    loop.delay = 1e-3
    assert analysis.problem.loop.delay == 0


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ((SPIDER.loop, NOTCH), "as filter="),
        (("spider",), "Give a synth.Problem"),
        ((synth.Loop(plant="1/s"), None, NOTCH), "needs a reset element"),
    ],
)
def test_bad_arguments_name_the_cure(arguments, cure):
    with pytest.raises(synth.InputError, match=cure):
        synth.analyze(*arguments)


def test_bode_and_nyquist_plots_show_the_margins(shaped):
    magnitude, phase = drawn(shaped, "bode")
    assert legend_texts(magnitude)[0] == "as given: 26.6° at 95.29 Hz"
    assert value(magnitude, "without resets", 83.81) == pytest.approx(0, abs=0.01)
    curves = [line.get_xydata().T for line in phase.get_lines() if len(line.get_xdata()) > 2]
    assert np.interp(83.81, *curves[-1]) == pytest.approx(5.5 - 180, abs=0.06)
    real, imag = curve(drawn(shaped, "nyquist"), "without resets")
    assert -20 * np.log10(np.hypot(real + 1, imag).min()) == pytest.approx(20.6, abs=0.06)
    sensitivity = drawn(shaped, "closed_loop")
    assert curve(sensitivity, "as given")[1].max() == pytest.approx(6.8, abs=0.06)
    # The best known trigger uses all of its allowance.
    assert curve(sensitivity, "rise")[1].max() == pytest.approx(1, abs=0.02)


def test_a_linear_loop_plots_what_it_has(linear):
    assert available_kinds(linear) == ["bode", "nyquist", "closed_loop"]
    magnitude, _ = drawn(linear, "sigma2", panels=2)
    assert value(magnitude, "loop", 100) == pytest.approx(0, abs=0.01)
    with pytest.raises(synth.InputError, match="needs a reset element"):
        linear.plot("resets")


def test_an_unstable_loop_raises_and_carries_its_margins():
    with pytest.raises(synth.LoopError, match="unstable") as caught:
        synth.analyze(spider_with(delay=235e-6))
    (found,) = pickle.loads(pickle.dumps(caught.value)).analysis.margins
    assert found.without_resets.phase_margin_deg == pytest.approx(5.5 - 7.09, abs=0.06)
    assert found.phase_margin_deg > 15
    assert found.stability_test == "not applicable"
    assert "stable without" not in repr(caught.value.analysis)


def test_the_plots_of_an_unstable_loop_show_the_plant_at_fault():
    with pytest.raises(synth.LoopError) as caught:
        synth.analyze(spider_with(tolerance=synth.Tolerance(delay=235e-6)))
    magnitude, _ = drawn(caught.value.analysis, "bode")
    assert legend_texts(magnitude)[1] == "without resets: -1.6° at 83.81 Hz"
    assert magnitude.texts[0].get_text() == "plant, delay +235 µs"


def test_the_command_exits_2_on_an_unstable_loop_and_still_delivers(run, tmp_path):
    problem, plot = tmp_path / "loop.toml", tmp_path / "loop.svg"
    problem.write_text('[loop]\nplant = "1/(s^3*(s+1))"\n[reset]\ntype = "fore"\nfr = 100\n')
    status, out, error = run("analyze", problem, "--plot", plot, "-o", tmp_path)
    assert status == 2
    assert "at fault is at 0.144 Hz" in error
    assert "without resets 0.144 Hz -132.2°" in " ".join(out.split())
    assert "<svg" in plot.read_text()
    page = (tmp_path / "analysis.html").read_text()
    assert figures(page) == ["bode", "nyquist", "closed_loop"]
    assert "at fault is at 0.144 Hz" in words(page)
    saved = json.loads((tmp_path / "analysis.json").read_text())
    assert saved["refusal"] in error
    assert saved["sigma2"] == saved["sigma_t"] == []


def test_the_command_leaves_a_designs_files_alone_and_takes_its_trigger(
    run, with_trigger, tmp_path
):
    with_trigger.save(tmp_path / "result.json")
    before = (tmp_path / "result.json").read_bytes()
    arguments = ("analyze", tmp_path, "--at", "27.6", "--json")
    status, printed, _ = run(*arguments, "--filter", tmp_path, "-o", tmp_path)
    assert (status, (tmp_path / "result.json").read_bytes()) == (0, before)
    assert json.loads((tmp_path / "analysis.json").read_text()) == printed
    assert printed["sigma2"] == pytest.approx(run(*arguments, "--trigger", TRIGGER)[1]["sigma2"])
    assert printed["sigma2"][0] < 0.00214 < 0.56 < printed["sigma2_unfiltered"][0]


def test_a_bad_name_for_the_plot_is_refused_before_the_work(run):
    status, out, error = run("analyze", ROOT / "problems" / "spider.toml", "--plot", "loop.doc")
    assert (status, out) == (2, "")
    assert "end its name in" in error


def test_a_trigger_gives_its_known_figures_before_and_after(shaped):
    names = ("sigma2_unfiltered", "sigma2", "sigma2_simulated_unfiltered", "sigma2_simulated")
    peaks = [100 * getattr(shaped, name).max() for name in names]
    assert peaks == pytest.approx([56.3, 0.213, 15.2, 0.334], rel=0.015)
    (found,) = shaped.margins
    assert (found.phase_margin_deg, found.error_peak) == pytest.approx((29.0, 1.89), rel=0.005)
    assert list(shaped.at_worst) == ["as given", "with C_s"]


def test_a_filter_on_top_of_a_trigger_equals_the_loop_that_has_that_trigger():
    at = [16.5, 40]
    both = synth.analyze(SPIDER, filter=NOTCH, trigger=TRIGGER, at=at)
    built_in = synth.analyze(spider_with(trigger=TRIGGER), SPIDER.spec, NOTCH, at=at)
    for name in ("sigma2", "sigma2_simulated", "psi", "sigma_t"):
        assert getattr(both, name) == pytest.approx(getattr(built_in, name)), name
    given = synth.analyze(SPIDER, at=at)
    assert both.sigma2_simulated_unfiltered == pytest.approx(given.sigma2_simulated)


def test_the_triggers_phase_is_drawn_against_the_reset_states(shaped):
    axes = drawn(shaped, "trigger")
    corner = 80 / np.hypot(1, 4 / np.pi)
    assert value(axes, "reset state", corner) == pytest.approx(-45, abs=0.01)
    designed = axes.get_lines()[2].get_xydata().T
    expected = np.angle(parse(TRIGGER).at(30), deg=True)
    assert np.interp(30, *designed) == pytest.approx(expected, abs=0.01)
    with pytest.raises(synth.InputError, match="only the trigger is shaped"):
        shaped.plot("psi")


def test_mass_delay_has_extra_resets_where_the_toolbox_says():
    hz = np.arange(1.0, 60)
    analysis = synth.analyze(synth.example("mass_delay"), at=hz, max_harmonic=31)
    assert hz[analysis.sigma_d > 1][[0, -1]].tolist() == [5, 31]
    assert hz[analysis.resets_per_period > 2][-1] == 41
    nearness, count = drawn(analysis, "resets")
    assert curve(nearness, "σ_t")[1] == pytest.approx(analysis.sigma_t)
    assert count.get_lines()[0].get_ydata() == pytest.approx(analysis.resets_per_period)


def test_sigma_t_and_sigma_d_follow_the_trigger_and_not_the_error():
    """F changes the error's harmonics, and leaves the trigger's as they were."""
    options = {"at": [20, 35], "harmonics": "hosidf"}
    plain, filtered = (synth.analyze(SPIDER, filter=one, **options) for one in (None, NOTCH))
    by_hand = synth.analyze(spider_with(pre=NOTCH, post=SPIDER.loop.post / parse(NOTCH)), **options)
    assert not np.allclose(plain.sigma2, by_hand.sigma2, rtol=0.1)
    for other in (filtered, by_hand):
        assert other.sigma_t == pytest.approx(plain.sigma_t, rel=1e-4)
        assert other.sigma_d == pytest.approx(plain.sigma_d, rel=1e-4)


@pytest.fixture(scope="module")
def moves():
    return synth.analyze(synth.example("spider_moves"), filter=NOTCH, at=[50], harmonics="hosidf")


def test_a_scenarios_plot_shows_each_controller_settle_when_it_is_known_to(moves):
    figure = build_figure(lambda ax: moves.plot("20 ms move", ax), 3)
    error, tail, effort = figure.axes
    assert legend_texts(error)[:3] == ["without F", "linear", "with F"]
    given, _, design = (line.get_xydata().T for line in tail.get_lines()[:3])
    settled = [time[size > 0.001].max() for time, size in (given, design)]
    assert settled == pytest.approx([50.91, 111.8], rel=0.01)
    assert abs(effort.get_lines()[2].get_ydata()).max() == pytest.approx(4.337, rel=0.01)
    assert figure.get_tightbbox().x0 >= 0
    with pytest.raises(synth.InputError, match="Did you mean '20 ms move'"):
        moves.plot("20ms move")


def test_an_analysis_reports_the_step_without_being_asked(run, linear):
    (step,) = run("analyze", ROOT / "problems" / "spider.toml", "--at", 50, "--json")[1][
        "scenarios"
    ]
    assert (step["name"], step["linear"]) == ("step", None)
    assert (step["settling_time"], step["overshoot"]) == pytest.approx((0.03532, 0.5378), rel=0.01)
    assert linear.scenarios[0].settling_time == pytest.approx(0.051, rel=0.02)
    assert "A step settles" in repr(linear)


def test_a_page_has_every_scenario_and_their_table(moves):
    page = analysis_page(moves)
    assert re.findall(r'<figure>\s*<img src="[^"]*" alt="(.*?)"', page) == [
        "step", "20 ms move", "force step", "two sines",
    ]  # fmt: skip
    assert "111.8 ms" in words(page)


def test_a_results_scenarios_are_not_run_again_unless_their_traces_are_gone(with_trigger):
    first = analysis_of(with_trigger, ())
    assert first.scenarios[0].settling_time == pytest.approx(0.053, rel=0.02)
    assert analysis_of(with_trigger, first.scenarios).scenarios[0] is first.scenarios[0]
    loaded = [replace(first.scenarios[0], traces={})]
    assert analysis_of(with_trigger, loaded).scenarios[0].traces


def test_the_terminal_and_the_notebook_show_the_same_figures(shaped):
    # The terminal sums up a long list of bands, which the page gives in full.
    terminal = re.sub(r"\d+\s+places\s+between\s+\S+\s+and\s+\S+", "", repr(shaped))
    shown = set(terminal.replace("─", "").split()) - {"Warning:", "Note:"}
    assert shown <= set(words(shaped._repr_html_()).split())


@pytest.mark.parametrize("kind", ["bode", "nyquist", "sensitivity", "resets", "spectrum"])
def test_nothing_falls_off_a_pages_figure(shaped, kind):
    figure = build_figure(lambda ax: plot_analysis(shaped, kind, ax), KINDS[kind].panels)
    content = figure.get_tightbbox()
    assert 0 <= content.x0 < content.x1 <= 4.4
    assert 0 <= content.y0 < content.y1 <= 3.7


def test_a_pages_figure_has_its_numbers_where_they_belong(shaped):
    (axes,) = build_figure(lambda ax: plot_analysis(shaped, "closed_loop", ax), 1).axes
    places = {text.get_text(): text.get_position() for text in axes.texts}
    assert [places[text][0] for text in ("1", "100", "1000")] == [1, 100, 1000]
    assert [places[text][1] for text in ("−10.0", "5.0")] == [-10, 5]
