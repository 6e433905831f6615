import json
import subprocess
import sys

import numpy as np
import pytest
from cases import PAPERS_NOTCH, ROOT, SPIDER

QUICK = ("--harmonics", "hosidf")


def test_from_the_example_to_a_report_and_back(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("example")[0] == 0
    status, printed, _ = run("design", "problem.toml", *QUICK, "-o", "out", "--json")
    assert (status, printed["format"], printed["status"]) == (0, 1, "met")
    assert (printed["family"], printed["order"]) == ("freeform", 2)
    assert printed["limit"] < printed["noise_gain"] <= 1.5  # 1.35 without the room for sampling
    assert json.loads((tmp_path / "out" / "result.json").read_text()) == printed
    assert "My stage" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")

    zeros, poles = (np.array(printed["filter"][name]) @ [1, 1j] for name in ("zeros", "poles"))
    assert printed["filter"]["gain"] * np.prod(zeros / poles) == pytest.approx(1)
    for problem, filter in (("problem.toml", "out/result.json"), ("out/result.json", "out")):
        status, verified, _ = run("verify", problem, "--filter", filter, *QUICK, "--json")
        assert (status, verified["sigma2_peak"]) == (0, pytest.approx(printed["sigma2_peak"]))


def test_the_example_overwrites_nothing(run, tmp_path):
    (tmp_path / "mine.toml").write_text("mine")
    status, _, error = run("example", tmp_path / "mine.toml")
    assert (status, (tmp_path / "mine.toml").read_text()) == (2, "mine")
    assert "exists already" in error


def test_the_terminal_shows_asked_against_achieved_and_keeps_text_as_text(run, tmp_path):
    text = SPIDER.read_text(encoding="utf-8").replace("Spider stage", "[red]x[/b]\\u001b[2J")
    (tmp_path / "p.toml").write_text(text, encoding="utf-8")
    status, out, _ = run(
        "verify", tmp_path / "p.toml", "--filter", PAPERS_NOTCH, *QUICK, "--sigma2-max", "10%"
    )
    rows = [" ".join(line.split()) for line in out.splitlines()]
    assert status == 1
    assert rows[0] == "[red]x[/b] [2J (stand-in plant), CgLp + PID"
    assert "σ₂ by formula ≤ 10 % 11.4 % 16.56 Hz not met" in rows
    assert "F: notch at 27.5 Hz (Q₁ = 6.79, Q₂ = 2.38, -9.1 dB)." in rows


def test_flags_override_the_files_design_table(run, tmp_path):
    table = '[design]\nfamily = "leadlag"\norder = 1\nharmonics = "hosidf"\n'
    (tmp_path / "p.toml").write_text(SPIDER.read_text(encoding="utf-8") + table, encoding="utf-8")
    assert run("design", tmp_path / "p.toml", "--json")[0] == 1
    assert run("design", tmp_path / "p.toml", "--noise-gain-max", 4, "--json")[0] == 0
    _, printed, _ = run(
        "design", tmp_path / "p.toml", "--family", "notch", "--parameter", "f=27.5", "--json"
    )
    assert np.hypot(*printed["filter"]["poles"][0]) == pytest.approx(2 * np.pi * 27.5)


def test_analyze_keeps_the_order_of_the_frequencies(run):
    status, printed, _ = run("analyze", SPIDER, "--at", "100,27.6", "--json")
    assert (status, printed["frequency_hz"], printed["resets_per_period"]) == (
        0,
        [100, 27.6],
        [2, 4],
    )
    assert printed["sigma2"] == pytest.approx([0.001224608, 0.5629617], rel=1e-5)
    assert printed["psi"] == pytest.approx([11.47145, 0.4727748], rel=1e-5)
    assert printed["sigma2_simulated"] == pytest.approx([0.001291, 0.115], rel=5e-3)
    assert printed["pseudo_sensitivity"][0] == pytest.approx(2.0811, rel=1e-3)
    assert run("analyze", SPIDER, "--at", "100", *QUICK, "--json")[1]["sigma2_simulated"] == [None]
    assert "56.3 % at 27.6" in run("analyze", SPIDER, *QUICK)[1]


def test_compare(run, tmp_path):
    arguments = ("--family", "notch", "--family", "leadlag", "--order", 2, "--filter", PAPERS_NOTCH)
    status, printed, _ = run(
        "compare",
        SPIDER,
        *arguments,
        *QUICK,
        "--no-tradeoff",
        "--jobs",
        1,
        "--csv",
        tmp_path / "t.csv",
        "--json",
    )
    assert status == 0
    assert [one["status"] for one in printed["designs"]] == ["met", "not_met", "met"]
    assert len((tmp_path / "t.csv").read_text().splitlines()) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("design", "none.toml"), "There is no file none.toml"),
        (("design", SPIDER, "--sigma2-max", "15"), "0.15 for 15 %"),
        (("design", SPIDER, "--noise-gain-max", "-1"), "above zero"),
        (("design", SPIDER, "--parameter", "f"), "NAME=VALUE"),
        (("design", SPIDER, "-o", SPIDER), "Cannot make the folder"),
        (("verify", SPIDER, "--filter", "9^9^9^9"), "--filter: "),
        (("verify", SPIDER, "--filter", "none.json"), "There is no file"),
        (("analyze", SPIDER, "--at", "1;2"), "give numbers"),
        (("analyze", SPIDER, "--at", "0"), "frequencies in Hz"),
        (("compare", SPIDER, "--family", "notch", "--order", "3"), "None of these families"),
        (("example", "--name", "spyder"), "Did you mean 'spider'"),
    ],
)
def test_bad_input_exits_2_with_a_message_and_no_output(run, arguments, message):
    status, out, error = run(*arguments)
    assert (status, out) == (2, "")
    assert message in error


def test_mirror_in_other_forms_gives_the_same_design(run, shared, tmp_path):
    import scipy.io

    hz, real, imag = np.loadtxt(shared / "frf" / "mirror.csv", delimiter=",", skiprows=1).T
    response = real + 1j * imag
    polar = np.column_stack(
        [np.angle(response, deg=True), 2 * np.pi * hz, 20 * np.log10(abs(response))]
    )
    rows = [";".join(f"{value:.12g}" for value in row).replace(".", ",") for row in polar[::-1]]
    (tmp_path / "polar.txt").write_text(
        "\r\n".join(["Phase (°);w (rad/s);Gain (dB)", *rows]), "utf-16"
    )
    scipy.io.savemat(tmp_path / "mirror.mat", {"run": {"freq_hz": hz, "H": response}})
    problem = (shared / "problems" / "mirror_measured.toml").read_text()
    designs = []
    for file in ((shared / "frf" / "mirror.csv").as_posix(), "polar.txt", "mirror.mat"):
        (tmp_path / "p.toml").write_text(problem.replace("../frf/mirror.csv", file))
        designs.append(run("design", tmp_path / "p.toml", *QUICK, "--json")[1]["filter"])
    for design in designs[1:]:
        for roots in ("zeros", "poles"):
            np.testing.assert_allclose(design[roots], designs[0][roots], rtol=1e-4)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "synth", "--help"]
    ran = subprocess.run(
        command, capture_output=True, text=True, check=True, cwd=ROOT, errors="replace"
    )
    imported = {
        line.rpartition("|")[2].strip().partition(".")[0] for line in ran.stderr.splitlines()
    }
    assert "typer" in imported
    assert not imported & {"control", "cvxpy", "scipy", "matplotlib"}


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!", "#VALUE!"])
def test_a_spreadsheet_error_is_a_dropped_point_and_no_comment(run, tmp_path, error):
    (tmp_path / "data.csv").write_text(f"freq_hz,re,im\n{error},1,2\n3,4,5\n4,5,6\n")
    _, printed, _ = run("frf", tmp_path / "data.csv", "--json")
    assert printed["frequency_hz"] == [3, 4]
    assert printed["notes"] == ["Dropped 1 point without a finite value."]


def test_analyze_says_that_it_leaves_out_the_filter_of_a_result(run, tmp_path):
    run("verify", SPIDER, "--filter", PAPERS_NOTCH, *QUICK, "-o", tmp_path)
    arguments = "analyze", tmp_path, "--at", 27.6, "--json"
    assert f"add --filter {tmp_path}" in run(*arguments)[2]
    assert "--filter" not in run(*arguments, "--filter", tmp_path)[2]
