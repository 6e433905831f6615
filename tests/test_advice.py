"""Every cure that a design offers is followed here, through the command line, as it is worded."""

import re

import pytest
from cases import ROOT

HOSIDF = ("--harmonics", "hosidf")


def cures(advice):
    """Each as (flags, a line for [spec])."""
    text = " ".join(advice)
    found = [(flags.split(), "") for flags in re.findall(r"use (--.*?)\.(?: |$)", text)]
    found += [(flags.split(), "") for flags in re.findall(r"\((--.*?)\)", text)]
    found += [([], line) for line in re.findall(r"met with (\w+ = [\d.]*\d)", text)]
    for flag, pattern in {
        "--sigma2-max": r"sigma2_max of ([\d.]+ %)",
        "--noise-gain-max": r"raise noise_gain_max to ([\d.]*\d)",
    }.items():
        found += [([flag, value], "") for value in re.findall(pattern, text)]
    return found


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("shaped_pci", (), ["--harmonics simulated"]),
        (
            "spider",
            (*HOSIDF, "--family", "leadlag", "--order", 1),
            ["noise_gain_max", "sigma2_max", "--family freeform"],
        ),
        (
            "spider",
            (*HOSIDF, "--constraint", "sigma2", "--sigma2-max", 0.005),
            ["gain_range_db =", "sigma2_max", "--shape trigger"],
        ),
        (
            "spider",
            (*HOSIDF, "--family", "notch", "--settling-max", "1.05x"),
            ["--settling-max", "sigma2_max"],
        ),
    ],
)
def test_each_cure_works(run, tmp_path, name, flags, expected):
    path = ROOT / "problems" / f"{name}.toml"
    status, printed, _ = run("design", path, *flags, "--json")
    assert status == 1
    assert all(words in " ".join(printed["advice"]) for words in expected), printed["advice"]
    assert len(cures(printed["advice"])) >= len(expected)
    for more_flags, line in cures(printed["advice"]):
        text = path.read_text(encoding="utf-8").replace("[spec]", f"[spec]\n{line}")
        (tmp_path / "cured.toml").write_text(text, encoding="utf-8")
        status, _, error = run("design", tmp_path / "cured.toml", *flags, *more_flags, "--json")
        assert status == 0, (more_flags, line, error)


def test_scenario_limits_that_hold_a_hopeless_design_back_are_named(run):
    flags = *HOSIDF, "--family", "leadlag", "--order", 1, "--json"
    _, printed, _ = run("design", ROOT / "problems" / "spider_moves.toml", *flags)
    assert any("holds the scenarios' limits" in text for text in printed["advice"])
