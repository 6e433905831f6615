"""The snippets in the README and the manual run, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import ROOT, shorten_tuning

import synth
from synth.linear.expression import parse

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPET = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def write_generated_stage():
    """A mass with a mode at 31 Hz, for the pages that read a stage.csv."""
    hz = np.geomspace(0.1, 1000, 1200)
    plant = parse("1.9 * exp(-0.001s) / (s^2 + 2s) * (s^2 + 9s + 157^2)")
    response = plant.at(hz) / parse("(s^2 + 12s + 195^2) * (157/195)^2").at(hz)
    rows = np.column_stack([hz, response.real, response.imag])
    np.savetxt("stage.csv", rows, delimiter=",", header="Hz,real,imag", comments="")


def follow(page, run):
    shutil.copytree(ROOT / "problems", "problems")
    names = {}
    for language, code in SNIPPET.findall(page.read_text("utf-8")):
        if language == "python":
            exec(code, names)
            plt.close("all")
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                if program == "synth":
                    status, _, error = run(*arguments)
                    assert status == 0, f"{line}\n{error}"
        elif named := re.match(r"# (\w+\.toml)", code):
            with Path(named[1]).open("a", encoding="utf-8") as file:
                file.write(code)
        elif "[spec]" in code:
            Path("snippet.toml").write_text(code, "utf-8")
            assert synth.load_problem("snippet.toml").spec.band


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if SNIPPET.search(page.read_text("utf-8"))],
    ids=lambda page: page.stem,
)
def test_the_snippets_run(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_generated_stage()
    if page.stem == "tuning":  # the README has a whole search
        shorten_tuning(monkeypatch)
    follow(page, run)
    if page.stem == "README":
        result = synth.load_result("out/reset")
        assert max(run.rms_error / run.linear.rms_error for run in result.scenarios[:3]) < 0.7
        assert "stage_controller_step" in Path("out", "stage.h").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings
            ]
