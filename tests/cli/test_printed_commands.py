"""Each command that a message prints does what the message says."""

import ast
import re
import shutil
from dataclasses import replace

import pytest
import typer
from cases import PAPERS_NOTCH, ROOT, SPIDER
from printed import commands_in

import synth
from synth.cli import app


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_command_and_flag_that_a_message_names_exists():
    commands = typer.main.get_command(app).commands
    named = set()
    for path in (ROOT / "synth").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                named |= set(re.findall(r"'synth (\w+)([^']*)", node.value))
    assert len(named) > 5
    for name, rest in named:
        flags = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert set(re.findall(r" (--?[a-z][\w-]*)", rest)) <= flags, (name, rest)


@pytest.mark.long
def test_those_of_the_example(run, tmp_path):
    (design,) = commands_in(run("example", "my stage.toml")[1])
    assert run(*design, "--harmonics", "hosidf")[0] == 0
    for _ in range(2):  # the second time, the first name that was offered is taken
        (other_name,) = commands_in(run("example", "my stage.toml")[2])
        assert run(*other_name)[0] == 0


@pytest.mark.long
def test_those_of_a_report_and_of_the_note_on_a_result(run, tmp_path):
    assert run("design", SPIDER, "--harmonics", "hosidf", "-o", ".")[0] == 0
    commands = commands_in((tmp_path / "report.html").read_text("utf-8"))
    assert [(words[0], run(*words)[0]) for words in commands] == [("design", 0), ("verify", 0)]
    note = run("analyze", "result.json", "--at", 28)[2]
    flags = re.search("add (.*) to include", note)[1].split()
    assert "with the filter" in run("analyze", "result.json", "--at", 28, *flags)[1]


@pytest.mark.parametrize(
    ("step", "flags"),
    [
        (None, ["--limits", "50", "--sample-rate", "20000"]),
        ({"amplitude": -4e-6, "name": "my step"}, ["--limits=-3:9", "--sample-rate", "3e4"]),
    ],
)
def test_that_which_shows_a_loop_that_saturation_leaves_swinging(run, step, flags):
    scenarios = [synth.Scenario(**step)] if step else []
    spec = synth.Spec(band=(40, 41), sigma2_max=0.15, scenarios=scenarios)
    synth.verify(synth.example("sore").loop, spec, 1).save("my result.json")
    status, export, _ = run("export", "my result.json", "--controller", *flags, "--json")
    (command,) = commands_in(export["doubts"][-1])
    findings = [
        run(*words, "--json")[1]["runs"]["without F"]["finding"]
        for words in (command, [word for word in command if not word.startswith("--limits")])
    ]
    assert (status, findings) == (0, ["never settles", "settles"])


def test_that_which_shows_that_the_formula_was_wrong(run, spider):
    """At 36 Hz the loop resets more than twice a period, which the formula does not know."""
    spec = replace(spider.spec, band=(36, 37), sigma2_max=1)
    formula = synth.verify(spider.loop, spec, PAPERS_NOTCH, harmonics="hosidf").sigma2_peak
    spec = replace(spec, sigma2_max=1.001 * formula)
    synth.verify(spider.loop, spec, PAPERS_NOTCH, harmonics="hosidf").save("out/result.json")
    export = run("export", "out", "--controller", "--sample-rate", 1e4, "--json")[1]
    (command,) = commands_in(" ".join(export["advice"]))
    status, result, _ = run(*command, "--json")
    assert (status, result["sigma2_simulated"] > spec.sigma2_max) == (1, True)


@pytest.mark.long
def test_that_which_renews_a_result_whose_problem_was_edited(run, tmp_path):
    shutil.copy(SPIDER, problem := tmp_path / "problem.toml")
    problem.write_text(problem.read_text("utf-8") + '[design]\nharmonics = "hosidf"\n', "utf-8")
    synth.design(synth.load_problem(problem)).save("result.json")
    export = "export", ".", "--sample-rate", 1e4, "--json"
    assert not run(*export)[1]["doubts"]
    problem.write_text(problem.read_text("utf-8").replace("fl = 80", "fl = 82"), "utf-8")
    (doubt,) = run(*export)[1]["doubts"]
    assert "problem.toml no longer matches the result beside it, and differs in:" in doubt
    assert "[reset]" in doubt
    (command,) = commands_in(doubt)
    assert (run(*command)[0], run(*export)[1]["doubts"]) == (0, [])
