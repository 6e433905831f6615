"""The summary for one screen, and `--details`."""

import re
from dataclasses import replace

import pytest
from cases import PAPERS_NOTCH, ROOT, SPIDER
from printed import on_terminal

import synth
from synth.presentation.page import result_fragment
from synth.presentation.text.summary import brief_result_view, result_view
from synth.presentation.text.tables import TextTable, short_plant_name
from synth.presentation.text.terminal import page
from synth.remarks import Level, Remark, by_level, quoted
from synth.verification.checks import Check
from synth.wording import Kind

MOVES = ROOT / "problems" / "spider_moves.toml"
BY_FORMULA = "--harmonics", "hosidf"


@pytest.fixture(scope="module")
def result():
    problem = synth.load_problem(MOVES)
    problem.loop.tolerance = synth.Tolerance(gain=0.05)
    return synth.verify(problem, PAPERS_NOTCH, harmonics="hosidf")


def in_one_line(lines):
    return " ".join(" ".join(lines).split())


def test_the_readmes_first_command_fits_one_screen(run, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.chdir(tmp_path)
    status, out, err = run("design", MOVES, "-o", "out")
    assert status == 0
    assert len((out + err).splitlines()) <= 40
    for part in ("MET", "F: zero pair", "Asked against achieved", "What got worse", "Warning:"):
        assert part in out


@pytest.mark.parametrize(
    ("command", "only_in_details"),
    [
        (("verify", MOVES, "--filter", PAPERS_NOTCH, *BY_FORMULA), "phase margin"),
        (("design", SPIDER, *BY_FORMULA), "With noise"),
        (("analyze", MOVES, *BY_FORMULA), "Under a unit sine"),
    ],
)
def test_details_prints_the_rest_with_the_same_status(run, command, only_in_details):
    (status, brief, _), (same_status, whole, _) = run(*command), run(*command, "--details")
    assert status == same_status
    assert only_in_details in whole
    assert only_in_details not in brief
    assert "--details adds" in brief
    assert "--details" not in whole


def test_the_frequencies_that_were_asked_for_are_shown(run):
    text = in_one_line(run("analyze", SPIDER, "--at", "30", *BY_FORMULA)[1].splitlines())
    assert "Under a unit sine" in text
    assert "at the chosen frequencies only" in text


def test_a_warning_that_repeats_on_other_plants_is_given_once_and_counted(result):
    remarks = tuple(
        Remark(Kind.THIN_MARGIN_WITHOUT_RESETS, Level.WARNING, f"Thin {k}.", f"Thin {k}.", f"P{k}")
        for k in range(3)
    )
    repeated = replace(result, remarks=remarks, **by_level(remarks))
    text = in_one_line(on_terminal(brief_result_view(repeated)))
    assert re.findall(r"Thin \d", text) == ["Thin 0"]
    assert "2 similar warnings on other plants" in text
    assert "Thin 2" in in_one_line(on_terminal(result_view(repeated)))


def test_a_table_is_cut_between_scenarios_and_not_within_one():
    rows = [["a", "x"], ["", "y"], ["b", "x"], ["", "y"]]
    table = TextTable("T", ["", ""], rows, priorities=[0, 0, -1, -1])
    assert (table.shortened(3).rows, table.shortened(3).note) == (rows[:2], "And 2 more.")


def test_a_table_that_cannot_fit_is_written_as_a_list():
    table = TextTable(
        "T", ["", "settling", "overshoot"], [["move", "3 ms", "–"], ["", "4 ms", "5 %"]]
    )
    lines = on_terminal(page("", table), 20)
    assert in_one_line(lines) == "T - move, settling 3 ms - move, settling 4 ms, overshoot 5 %"


def test_of_many_rows_those_that_fail_most_stay_and_the_others_are_counted(result):
    checks = [Check("settling_time", 0.05, 0.001 * k, scenario=f"m{k}") for k in range(21, 81)]
    lines = on_terminal(brief_result_view(replace(result, requirements=tuple(checks))))
    shown = [int(k) for k in re.findall(r"'m(\d+)' +not met", "\n".join(lines))]
    assert len(lines) <= 38
    assert shown == list(range(81 - len(shown), 81))
    assert f"And {60 - len(shown)} more, {30 - len(shown)} of them not met." in lines


def test_no_doubt_or_warning_is_left_out_however_many_there_are(result):
    doubts, warnings = ([f"{word} number {k}." for k in range(30)] for word in ("Unsure", "Mind"))
    notes = ["A note.", "Another."]
    remarks = quoted(doubts, Level.DOUBT) + quoted(warnings, Level.WARNING)
    many = replace(
        result,
        doubts=tuple(doubts),
        warnings=(*doubts, *warnings),
        notes=tuple(notes),
        remarks=(*remarks, *quoted(notes, Level.NOTE)),
    )
    text = in_one_line(on_terminal(brief_result_view(many)))
    assert all(text.count(sentence) == 1 for sentence in doubts + warnings)
    assert "A note." not in text
    assert text.count(" not met") == sum(not check.met for check in result.requirements) > 0
    assert text.endswith("2 notes.")


def test_a_failure_is_not_told_again_above_its_row(result):
    sentence = next(line for line in result.advice if line.startswith("The settling time is"))
    assert sentence in in_one_line(on_terminal(result_view(result)))
    assert sentence not in in_one_line(on_terminal(brief_result_view(result)))


@pytest.mark.parametrize("width", [40, 60, 67, 73, 80, 100])
def test_no_line_of_a_terminal_ends_between_a_number_and_its_unit(result, width):
    for view in (result_view(result), brief_result_view(result)):
        lines = on_terminal(view, width)
        cells = [cell for line in lines for cell in re.split(r"\s{2,}", line.strip())]
        assert not [
            cell for cell in cells if re.match(r"(%|ms|Hz|dB|▼|▲)(\W|$)(?! ?(marks|what) )", cell)
        ]
        assert max(map(len, lines)) <= width


def test_a_page_keeps_a_number_with_its_unit_and_shades_the_losses(result):
    html = result_fragment(result)
    assert '<span class="synth-number">≤ 15 %</span>' in html
    assert re.search(r'<span class="synth-loss">[\d.]+ ms ▼</span>', html)


def test_a_users_text_cannot_pass_for_a_space_that_is_kept():
    table = TextTable("T", ["", "x"], [["a\ue000b", "3 ms"]])
    assert on_terminal(page("", table))[-1].split() == ["a", "b", "3", "ms"]


def test_a_corner_is_named_alone_only_if_there_is_one_plant():
    corners = ["a.csv", "a.csv, gain +3 %"]
    assert [short_plant_name(name, corners) for name in corners] == ["nominal", "gain +3 %"]
    assert short_plant_name(corners[1], [*corners, "b.csv"]) == corners[1]
