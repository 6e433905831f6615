"""The snippets in the README and the manual run, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import ROOT
from scipy import signal

import synth

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPET = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)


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
    [
        # The README has a whole tuning.
        pytest.param(page, id=page.stem, marks=[pytest.mark.long] if page.stem == "README" else [])
        for page in PAGES
        if SNIPPET.search(page.read_text("utf-8"))
    ],
)
def test_the_snippets_run(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(page, run)
    if page.stem == "README":
        result = synth.load_result("tuned/reset")
        assert max(run.rms_error / run.linear.rms_error for run in result.scenarios[:3]) < 0.7
        assert "stage_controller_step" in Path("tuned", "stage.h").read_text("utf-8")
    if page.stem == "measurements":
        plant = synth.read_frf("plant.csv", max_frequency=300)
        exact = signal.freqz(*signal.butter(2, 100, fs=5000), plant.frequency_hz, fs=5000)[1]
        np.testing.assert_allclose(plant.response, exact, rtol=0.02)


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


@pytest.mark.parametrize("page", sorted((ROOT / "docs").glob("*.md")), ids=lambda page: page.stem)
def test_the_source_files_that_a_page_names_exist(page):
    paths = [path.as_posix() for top in ("synth", "tests") for path in (ROOT / top).rglob("*.py")]
    names = re.findall(r"[\w/]+\.py\b", page.read_text(encoding="utf-8"))
    assert [name for name in names if not any(path.endswith(f"/{name}") for path in paths)] == []
