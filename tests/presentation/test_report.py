"""The web page and the tables for notebooks."""

import base64
import io
import re
import subprocess
import sys
from dataclasses import replace
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pytest
from looking import drawn, figures, legend_texts, setting, words
from rich.console import Console

import synth
from synth.jobs.result import analysis_of
from synth.linear.expression import parse
from synth.presentation.page import comparison_page, result_page
from synth.presentation.text import terminal
from synth.presentation.text.tables import TextTable

SPIDER = synth.example("spider")
NOTCH = "notch(27.5, 6.79, 2.38)"
MARKUP = '<blink title="x">$a^$ & 平台 {{ 7 * 7 }}</blink>'
HZ = np.geomspace(1, 1000, 50)


def spider_with(**changes):
    loop = SPIDER.loop
    return synth.Loop(**{"plant": loop.plants[0], "post": loop.post, "reset": loop.reset} | changes)


@pytest.fixture(scope="module")
def result():
    return synth.design(SPIDER.loop, SPIDER.spec, family="notch", harmonics="hosidf", seed=7)


@pytest.fixture(scope="module")
def page(result):
    return result_page(result, result.analysis)


@pytest.fixture(scope="module")
def comparison():
    hz = np.geomspace(0.1, 2e4, 1500)
    measured = synth.Measured(hz, SPIDER.loop.plants[0].at(hz), name=MARKUP)
    return synth.compare(
        spider_with(plant=[measured, SPIDER.loop.plants[0]], name=MARKUP),
        replace(SPIDER.spec, band=(10, 100)),
        families=["notch"],
        filters={MARKUP: NOTCH, "too shallow": "notch(27.5, 3, 2.38)"},
        harmonics="hosidf",
        tradeoff=False,
    )


def test_the_verdict_comes_first(page):
    text = words(page[page.index("<body>") :])
    assert text.startswith(f"{SPIDER.loop.name} met A notch filter of order 2")
    parts = ["formula alone", "Q₁", "its bound", "Warning", "noise gain ≤ 2 1.037 met", "To repro"]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


def test_a_page_opens_with_the_scenario_that_fails_most():
    scenarios = [
        synth.Scenario(name="near miss", signal="move", duration=0.02, settling_max=0.1),
        synth.Scenario(name="far miss", settling_max=0.04),
    ]
    spec = replace(SPIDER.spec, scenarios=scenarios)
    slow = synth.verify(SPIDER.loop, spec, NOTCH, harmonics="hosidf")
    titles = re.findall(r'alt="(.*?)"', result_page(slow, slow.analysis))
    assert titles[0] == "far miss"
    assert titles.count("far miss") == titles.count("σ₂ against its bound") == 1


def test_the_page_needs_nothing_from_outside(page):
    assert not re.search(r"<script|<link|href=|url\(|@import|https?:", page)
    sources = re.findall(r'src="([^"]*)"', page)
    assert figures(page) == ["sigma2", "psi", "filter", "open_loop", "sensitivity"]
    assert len(sources) == page.count("<figcaption>") == 6  # and the step
    for source in sources:
        svg = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert ElementTree.fromstring(svg).tag.endswith("svg")
        assert not re.search(rb'href="[^#]', svg)


def test_the_filter_and_the_loop_can_be_pasted_back(result, page):
    pasted = parse(unescape(re.search("<pre>(.*?)</pre>", page)[1]))
    assert pasted.at(HZ) == pytest.approx(result.filter.at(HZ), rel=1e-7)
    for name, block in {"plant": SPIDER.loop.plants[0], "post": SPIDER.loop.post}.items():
        assert parse(setting(page, name)).at(HZ) == pytest.approx(block.at(HZ), rel=1e-7)
    assert [setting(page, name) for name in ("seed", "band")] == ["7", "[1, 1000]"]
    assert setting(page, "version") == synth.__version__
    assert "synth design result.json" in page


@pytest.mark.long
def test_another_process_writes_the_same_bytes_in_any_style_without_pyplot(result, page, tmp_path):
    result.save(tmp_path / "result.json")
    (tmp_path / "matplotlibrc").write_text("font.size: 30\nsvg.fonttype: none\n")
    script = (
        "import sys, synth; synth.load_result('result.json').report('report.html');"
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / "report.html").read_bytes() == page.encode()


def test_a_failed_verification_gives_advice_and_every_figure():
    result = synth.verify(SPIDER.loop, replace(SPIDER.spec, band=(30, 60), sigma2_max=0.01), NOTCH)
    page = result_page(result, result.analysis)
    verdict = words(re.search(r'(?s)<section class="verdict not_met">.*?</section>', page)[0])
    assert verdict.startswith("not met The given filter")
    assert "It fails on: σ₂ by formula, σ₂ simulated." in verdict
    assert "σ₂ by formula ≤ 1 % 5.787 % 30 Hz not met" in words(page)
    assert figures(page)[-2:] == ["waveform", "spectrum"]
    assert "synth verify result.json --filter result.json" in page
    assert "synth design" not in page


def test_a_plant_that_was_not_simulated_is_named_in_the_verdict():
    loop = synth.Loop(plant="(s + 300) / (s + 30)", reset=synth.fore(fr=20))
    result = synth.design(loop, synth.Spec(band=(1, 100), sigma2_max=0.9))
    page = result_page(result, result.analysis)
    verdict = words(page[: page.index("</section>")])
    assert "No filter needed" in verdict
    assert "Not simulated: plant." in verdict
    assert figures(page) == ["sigma2", "psi", "open_loop", "sensitivity"]


def test_the_page_of_a_trigger_has_its_plots_and_commands_that_work(run, tmp_path, monkeypatch):
    trigger = "leadlag(38, 24)^2"
    spec = replace(SPIDER.spec, band=(10, 200))
    result = synth.verify(SPIDER.loop, spec, 1, trigger=trigger, harmonics="hosidf")
    result.save(tmp_path / "result.json")
    page = result_page(result, result.analysis)
    assert figures(page) == ["sigma2", "trigger", "closed_loop", "open_loop", "sensitivity"]
    assert result.analysis.sigma2.max() == pytest.approx(result.sigma2_peak, rel=1e-3)
    expression, command = map(unescape, re.findall("<pre>(.*?)</pre>", page))
    assert parse(expression).at(HZ) == pytest.approx(parse(trigger).at(HZ), rel=1e-7)
    monkeypatch.chdir(tmp_path)
    again = run(*command.split()[1:], "--json")[1]
    assert again["sigma2_peak"] == pytest.approx(result.sigma2_peak)


def test_a_comparison_counts_the_filters_that_meet(comparison):
    page = comparison_page(comparison, (design.analysis for design in comparison.designs))
    assert "Filters that meet the specification: 2 of 3." in words(page)
    assert figures(page) == ["sigma2", "gain"]
    assert setting(page, "plant 1") == f"{MARKUP}: 1500 points, 0.1 to 20000 Hz"
    assert "<blink" not in page


def test_users_text_is_escaped_in_a_result(comparison):
    result = replace(comparison.designs[0], family=MARKUP, warnings=(MARKUP,), advice=(MARKUP,))
    page = result_page(result, comparison.designs[0].analysis)
    assert "<blink" not in page
    assert f"A {MARKUP} filter" in words(page)
    assert f"Warning. {MARKUP}" in words(page)


def test_the_page_and_the_notebook_show_all_that_the_terminal_shows(result):
    marked = replace(result, doubts=("Too noisy.",), warnings=("Too noisy.",), notes=("Left out.",))
    in_terminal = repr(marked).replace("─", "").split()
    for html in (marked._repr_html_(), result_page(marked, result.analysis)):
        on_page = iter(words(html).replace("Note.", "Note:").replace(" met ", " MET ", 1).split())
        assert all(word in on_page for word in in_terminal)  # and in that order
        assert '<p class="synth-alert">Doubt: Too noisy' in html
        assert '<p class="synth-note">Note. Left out.' in html
        assert html.count("Too noisy") == 1


def test_a_comparison_draws_filters_and_triggers_each_in_their_own_figure(comparison):
    lag = parse("leadlag(90, 60)")
    notch, given, _ = comparison.designs
    rows = notch, replace(given, filter=synth.Block(), trigger=lag), replace(given, trigger=lag)
    mixed = replace(comparison, designs=rows, labels=("F", "C_s", "both"))
    assert legend_texts(drawn(mixed, "gain")) == ["F", "both"]
    assert legend_texts(drawn(mixed, "trigger")) == ["reset state", "C_s as given", "C_s", "both"]
    page = comparison_page(mixed, [analysis_of(row, ()) for row in rows])
    assert figures(page) == ["sigma2", "gain", "trigger"]
    assert page.count("<code>--trigger</code>") == 2
    with pytest.raises(synth.InputError, match="plot 'trigger'"):
        replace(mixed, designs=rows[1:2], labels=("C_s",)).plot("gain")


def test_notebooks_get_escaped_tables_without_plots(comparison):
    given = comparison.designs[1]
    for record in (comparison, given, given.analysis):
        fragment = record._repr_html_()
        assert "<table>" in fragment
        assert not re.search("<blink|<img|<body", fragment)
        assert words(fragment).startswith(MARKUP)
        assert "11.4 %" in words(fragment)


@pytest.mark.parametrize("width", [70, 80, 100, 200])
def test_a_narrow_terminal_keeps_the_numbers_and_headers_of_a_table_whole(width):
    header = ["", "", "settling", "overshoot", "peak |e|", "RMS e", "actuator peak", "worst plant"]
    numbers = ["35.32 ms", "41.27 %", "4.457e-05", "1.234e-05", "1.234e+04"]
    row = ["floor_vibration", "as given", *numbers, "plant 2, gain +5 %; final error 0.001"]
    console = Console(width=width, file=io.StringIO())
    console.print(terminal.page("", TextTable("Scenarios", header, [row])))
    text = console.file.getvalue()
    assert all(part in text for part in (*numbers, "settling", "overshoot", "actuator"))
    assert width < 80 or "0.001" in text
