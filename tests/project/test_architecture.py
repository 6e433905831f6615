"""The rules on imports are in pyproject.toml. Here they are checked, and each is broken once."""

import ast
import shutil
from collections import Counter

from cases import ROOT
from processes import python

import synth

# One process checks a copy of the package again and again, with one line added each time.
LINT = """
import contextlib, io, os, pathlib, re, sys
from importlinter.cli import lint_imports
os.chdir({folder!r})
sys.path.insert(0, ".")
for name, line in {additions!r}:
    path = pathlib.Path("synth", name)
    text = path.read_text(encoding="utf-8")
    path.write_text(f"{{text}}{{line}}\\n", encoding="utf-8")
    with contextlib.redirect_stdout(io.StringIO()) as report:
        status = lint_imports(no_cache=True)
    print(status, *re.findall(r"^(.+) BROKEN", report.getvalue(), re.M), sep="; ")
    path.write_text(text, encoding="utf-8")
"""
VERIFIER, LAYERS = "verification/evidence.py", "Folders import only those below them"
CIRCLES, SIMULATORS = "No imports in a circle", "The three simulators are independent"
NUMERICAL = "Numerical code does not print, plot or read files"
BREAKS = [
    (VERIFIER, "from synth import requirements", LAYERS),
    (VERIFIER, "from synth.estimators.filters.fast_transient import FastTransient", LAYERS),
    (VERIFIER, "def late():\n    import synth.search.filters.goal", LAYERS),
    ("requirements/bound.py", "import synth.estimators.nodes", LAYERS),
    ("optimisers/slsqp.py", "import synth.linear.block", LAYERS),
    ("presentation/page.py", "import synth.jobs.arguments", LAYERS),
    (VERIFIER, "from synth import design", "Only the command line uses the public names"),
    ("linear/block.py", "import synth.linear.convert", CIRCLES),
    ("jobs/analysis.py", "import synth.jobs.result", CIRCLES),
    ("simulation/stepper/kernel.py", "import synth.simulation.event_loop.kernel", SIMULATORS),
    ("simulation/rig/rig.py", "import synth.simulation.stepper.equations", SIMULATORS),
    ("search/filters/limit.py", "import matplotlib", NUMERICAL),
]


def test_the_imports_keep_every_rule_and_each_rule_catches_its_break(tmp_path):
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    shutil.copytree(
        ROOT / "synth", tmp_path / "synth", ignore=shutil.ignore_patterns("__pycache__")
    )
    additions = [(VERIFIER, ""), *((name, line) for name, line, _ in BREAKS)]
    unchanged, *broken = python(LINT.format(folder=str(tmp_path), additions=additions))[
        0
    ].splitlines()
    assert unchanged == "0"
    for (_, line, rule), report in zip(BREAKS, broken, strict=True):
        assert rule in report.split("; "), line


def test_the_public_names_are_those_that_type_checkers_see_and_the_manual_lists():
    tree = ast.parse((ROOT / "synth" / "__init__.py").read_text(encoding="utf-8"))
    declared = {
        alias.asname
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }
    manual = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert declared - {None} == set(synth.__all__)
    for name in synth.__all__:
        assert getattr(synth, name).__doc__
        assert f"`{name}" in manual


def sources():
    paths = (ROOT / "synth").rglob("*.py")
    return {path.relative_to(ROOT / "synth"): path.read_text(encoding="utf-8") for path in paths}


def test_no_name_stands_for_two_classes():
    nodes = (node for text in sources().values() for node in ast.parse(text).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []


def test_only_the_drivers_give_weights_to_the_progress():
    folders = {path.parts[0] for path, text in sources().items() if "progress_share(" in text}
    assert folders <= {"cli", "jobs", "presentation", "results", "runtime"}
