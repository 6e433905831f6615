"""Every cure that a design offers is followed here, through the command line, as it is worded."""

import json
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from cases import HARD_PROBLEMS, ROOT
from generated import stable_loop

import synth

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
@pytest.mark.long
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


@pytest.mark.long
def test_scenario_limits_that_hold_a_hopeless_design_back_are_named(run):
    flags = *HOSIDF, "--family", "leadlag", "--order", 1, "--json"
    _, printed, _ = run("design", ROOT / "problems" / "spider_moves.toml", *flags)
    assert any("holds the scenarios' limits" in text for text in printed["advice"])


@pytest.mark.long
def test_a_loop_that_never_comes_to_rest_is_offered_no_cure(run):
    status, printed, _ = run("design", HARD_PROBLEMS / "false_cures.toml", "--json")
    assert (status, cures(printed["advice"])) == (1, [])
    assert "can meet" not in " ".join(printed["advice"])


def test_a_limit_that_is_a_factor_on_no_figure_is_not_printed_as_one(run):
    path = HARD_PROBLEMS / "false_cures.toml"
    _, out, _ = run("verify", path, "--filter", 1, *HOSIDF)
    assert re.search(r"settling time +– +none", out)


# Each makes a generated problem fail: changes to its specification, and flags.
FAULTS = {
    "bound": ({"sigma2_max": 1 / 150}, ()),
    "noise": ({"noise_gain_max": 0.7}, ()),
    "range": ({"gain_range_db": 3}, ()),
    "family": ({}, ("--family", "leadlag", "--order", 1)),
    "settling": ({}, ("--settling-max", "0.9x")),
    "load": ({"scenarios": [synth.Scenario(input="disturbance")]}, ()),
}


def failing_problem(seed, faults):
    """Its bound is a share of the unfiltered peak. Under "load", the loop swings for ever."""
    loop, spec = stable_loop(np.random.default_rng(seed))
    if "load" in faults:
        slowest_zero = min(loop.post.zeros, key=abs)
        loop.post = loop.post * synth.Block([0], [slowest_zero])  # without its integrator
        loop.trigger = f"highpass({spec.band[0]})"
    changes = {"sigma2_max": 1 / 5}
    for fault in faults:
        changes |= FAULTS[fault][0]
    changes["sigma2_max"] *= synth.verify(loop, spec, 1, harmonics="hosidf").sigma2_peak
    return loop, replace(spec, **changes)


@pytest.mark.parametrize(
    ("seed", "faults", "least_cures"),
    [
        (0, ["bound"], 1),
        (2, ["noise"], 1),
        (4, ["range"], 1),
        (6, ["family"], 1),
        (8, ["settling"], 0),
        (15, ["noise", "range"], 0),
        (17, ["family", "range"], 0),
        (23, ["noise", "settling"], 0),
        (21, ["family", "settling"], 0),
        (3, ["noise", "load"], 0),
        (5, ["bound", "load"], 0),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, list) else None,
)
@pytest.mark.long
def test_all_advice_on_a_generated_problem_makes_the_whole_verdict_met(
    run, tmp_path, seed, faults, least_cures
):
    path = tmp_path / "result.json"  # which serves as the problem file
    synth.verify(*failing_problem(seed, faults), 1, harmonics="hosidf").save(path)
    saved = path.read_text("utf-8")
    # The formula alone is quicker, so only some of the problems are simulated too.
    flags = ["--family", "notch", "--harmonics", "hosidf" if seed % 3 else "both"]
    flags += [flag for fault in faults for flag in FAULTS[fault][1]]
    status, printed, _ = run("design", path, *flags, "--json")
    assert status == 1
    offered = cures(printed["advice"])
    assert len(offered) >= least_cures, printed["advice"]
    for more_flags, line in offered:
        content = json.loads(saved)
        content["problem"]["spec"] |= tomllib.loads(line)
        path.write_text(json.dumps(content), "utf-8")
        status, cured, _ = run("design", path, *flags, *more_flags, "--json")
        assert status == 0, (more_flags, line, cured["advice"])
