"""The snippets in the README and the manual run, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import ROOT
from friction import settling_times
from generated_logs import stage_loop
from recovery import slowest_recovery
from tools import COMPILER

import synth

README, MANUAL = ROOT / "README.md", sorted((ROOT / "docs").glob("*.md"))
LONG = "api", "choosing", "tuning"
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
        pytest.param(page, id=page.stem, marks=[pytest.mark.long] if page.stem in LONG else [])
        for page in MANUAL
        if SNIPPET.search(page.read_text("utf-8"))
    ],
)
def test_the_snippets_run(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(page, run)
    if page.stem == "measurements":
        plant = synth.read_frf("plant.csv", min_frequency=20, max_frequency=500)
        exact = stage_loop().plant_at(plant.frequency_hz)
        np.testing.assert_allclose(plant.response, exact, rtol=0.02)


@pytest.mark.long
def test_the_readme_gives_controllers_that_recover_and_settle_under_friction(
    run, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    follow(README, run)
    linear, reset = (synth.load_result(f"tuned/{name}") for name in ("linear", "reset"))
    assert max(run.rms_error / run.linear.rms_error for run in reset.scenarios[:3]) < 0.7
    assert "stage_controller_step" in Path("tuned", "stage.h").read_text("utf-8")
    if not COMPILER:
        pytest.skip("the snippets run, but there is no C compiler to try the controllers")
    under_pid = np.median(settling_times(synth.example("logged_stage")))
    for result in (linear, reset):
        assert slowest_recovery(result) < 30
        assert np.median(settling_times(result)) < 1.25 * under_pid


def test_the_summary_in_the_manual_is_what_its_command_prints(run, monkeypatch):
    monkeypatch.chdir(ROOT)
    page = (ROOT / "docs" / "results.md").read_text("utf-8")
    command, shown = re.search(r"\$ synth (.*?)\n(.*?)```", page, re.DOTALL).groups()
    printed = run(*shlex.split(command))[1]
    # The last digits may differ on another processor.
    assert re.sub(r"[\d.]+", "0", printed).split() == re.sub(r"[\d.]+", "0", shown).split()


@pytest.mark.parametrize("page", [README, *MANUAL], ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings
            ]


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.stem)
def test_the_source_files_that_a_page_names_exist(page):
    paths = [path.as_posix() for top in ("synth", "tests") for path in (ROOT / top).rglob("*.py")]
    names = re.findall(r"[\w/]+\.py\b", page.read_text(encoding="utf-8"))
    assert [name for name in names if not any(path.endswith(f"/{name}") for path in paths)] == []
