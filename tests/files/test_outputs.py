"""No command replaces a file that is not its own unchanged output."""

import shutil
from dataclasses import replace

import pytest
from cases import PAPERS_NOTCH, ROOT, SPIDER
from matplotlib.figure import Figure

import synth
from synth.files.outputs import Outputs
from synth.files.problem_changes import changed_settings
from synth.files.problem_writing import write_problem
from synth.files.unlisted_outputs import is_as_written
from synth.linear.expression import parse
from synth.loop.factor import Factor

OF_0_3 = ROOT / "tests" / "release" / "0.3.0" / "outputs"
STAGE, MEASUREMENT = (ROOT / "problems" / name for name in ("stage.toml", "generated_stage.csv"))
QUICK = "--harmonics", "hosidf"
EXPORT = "export", OF_0_3 / "out", "--sample-rate", 1e4, "--name", "stage", "-o", "."
# Each command, the function that does its work, and one of its files.
COMMANDS = {
    "design": (("design", SPIDER, *QUICK, "-o", "."), "design", "result.json"),
    "verify": (
        ("verify", SPIDER, *QUICK, "--filter", PAPERS_NOTCH, "-o", "."),
        "verify",
        "report.html",
    ),
    "analyze": (("analyze", SPIDER, *QUICK, "-o", "."), "analyze", "analysis.json"),
    "analyze --plot": (("analyze", SPIDER, *QUICK, "--plot", "a.pdf"), "analyze", "a.pdf"),
    "compare": (
        (
            "compare",
            SPIDER,
            *QUICK,
            "--family",
            "notch",
            "--no-tradeoff",
            "--jobs",
            1,
            "--csv",
            "a.csv",
        ),
        "compare",
        "a.csv",
    ),
    "export": (EXPORT, "export", "stage.csv"),
    "simulate": (("simulate", SPIDER, "--frequency", 50, "--plot", "a.svg"), "simulate", "a.svg"),
    "frf": (("frf", MEASUREMENT, "--plot", "a.png"), "files.readers.read", "a.png"),
    "record": (("record", "log.csv", "--plot", "a.png"), "files.readers.read_record", "a.png"),
    "tune": (("tune", STAGE, "-o", "."), "tune", "linear/plant.csv"),
    "tune's report": (("tune", STAGE, "-o", "."), "tune", "report.html"),
}
_AGAIN = [
    name if name == "export" else pytest.param(name, marks=pytest.mark.long)
    for name in COMMANDS
    if not name.startswith("tune")
]


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text("time_s,position\n0,0\n0.001,1\n0.002,3\n0.003,3\n")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_users_file_is_refused_before_the_work(run, tmp_path, monkeypatch, name):
    arguments, work, file = COMMANDS[name]
    monkeypatch.setattr(f"synth.{work}", lambda *_, **__: pytest.fail("The work has begun."))
    (tmp_path / file).parent.mkdir(exist_ok=True)
    shutil.copy(MEASUREMENT, file)
    before = contents(tmp_path)
    status, _, error = run(*arguments)
    assert (status, contents(tmp_path)) == (2, before)
    assert file in error.replace("\\", "/")
    assert "--force" in error


@pytest.mark.parametrize("name", _AGAIN)
def test_a_command_runs_again_until_its_file_is_changed_and_then_needs_force(run, tmp_path, name):
    arguments, _, file = COMMANDS[name]
    assert run(*arguments)[0] == 0
    (tmp_path / ".synth-checksums").unlink()  # as after 0.3.0, which kept no list
    assert [run(*arguments)[0] for _ in range(2)] == [0, 0]
    changed = (tmp_path / file).read_bytes().replace(b"1", b"2", 1)
    (tmp_path / file).write_bytes(changed)
    status, _, error = run(*arguments)
    assert (status, (tmp_path / file).read_bytes()) == (2, changed)
    assert "was changed since" in error
    assert [run(*arguments, *force)[0] for force in (["--force"], [])] == [0, 0]


KINDS = {
    "table.csv": "table",
    "result.json": "result",
    "problem.toml": "problem",
    "plant.csv": "problem",
}
OLD_FILES = [path.relative_to(OF_0_3) for path in sorted(OF_0_3.rglob("[!.]*.*"))]


def is_refused(path):
    try:
        Outputs({path: KINDS.get(path.name, "export")}).prepare()
    except synth.InputError:
        return True
    return False


@pytest.mark.parametrize("file", OLD_FILES, ids=str)
def test_a_file_of_0_3_0_is_replaced_unless_it_was_added_to(tmp_path, file):
    shutil.copytree(OF_0_3, tmp_path / "old")
    path = tmp_path / "old" / file
    assert not is_refused(path)
    path.write_bytes(path.read_bytes() + b"# mine\n")
    assert is_refused(path)


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("tuning/reset/problem.toml", "0.8905", "0.9"),
        ("tuning/reset/problem.toml", "within = 1e-07", "within = 2e-07"),
        ("tuning/reset/problem.toml", "seed = 0", "seed = 1"),
        ("tuning/reset/problem.toml", "# Corners", "# Mine. Corners"),
        ("tuning/reset/problem.toml", 'name = "A generated', 'name = "My'),
        ("tuning/reset/plant.csv", "\n0.5,", "\n0.4,"),
        ("out/ax.h", "100.0L", "90.0L"),
        ("out/ax_controller.m", "cast(100.0", "cast(90.0"),
        ("out/ax.csv", "F,1,", "F,1,1"),
    ],
)
def test_an_edit_in_a_file_of_0_3_0_is_seen(tmp_path, file, old, new):
    shutil.copytree(OF_0_3, tmp_path / "old")
    content = (path := tmp_path / "old" / file).read_bytes()
    assert old.encode() in content
    path.write_bytes(content.replace(old.encode(), new.encode(), 1))
    assert is_refused(path)


def test_a_users_own_plot_is_kept(run):
    Figure().savefig("a.png")
    assert run(*COMMANDS["frf"][0])[0] == 2


def test_one_command_keeps_the_output_of_another(run, tmp_path):
    assert run(*EXPORT)[0] == 0
    status, _, error = run(*COMMANDS["compare"][0][:-1], "stage.csv")
    assert (status, "the output of another command" in error) == (2, True)


def test_a_tuning_keeps_data_that_it_wrote_earlier_and_now_reads(run, tmp_path):
    shutil.copytree(OF_0_3 / "tuning", tmp_path / "tuning")
    text = STAGE.read_text("utf-8").replace('"generated_stage.csv"', '"tuning/reset/plant.csv"')
    (tmp_path / "mine.toml").write_text(text, "utf-8")
    status, _, error = run("tune", "mine.toml", "-o", "tuning")
    assert (status, "plant.csv is an input of this command" in error) == (2, True)


def test_a_file_that_is_changed_during_the_work_is_kept(run, tmp_path, monkeypatch):
    def export_while_the_user_writes(*arguments, export=synth.export, **keywords):
        (tmp_path / "stage.h").write_text("mine")
        return export(*arguments, **keywords)

    monkeypatch.setattr(synth, "export", export_while_the_user_writes)
    assert (run(*EXPORT)[0], (tmp_path / "stage.h").read_text()) == (2, "mine")


@pytest.mark.parametrize("text", ["", "[1]", '{"stage.h": 3}', "\0"])
def test_a_damaged_list_is_written_anew(run, tmp_path, text):
    assert run(*EXPORT)[0] == 0
    (tmp_path / ".synth-checksums").write_text(text)
    assert run(*EXPORT)[0] == 0
    assert "stage.h" in (tmp_path / ".synth-checksums").read_text()


def test_a_tuned_problem_with_f_in_pre_and_post_matches_its_result(tmp_path):
    given = synth.example("spider_tune")
    factor = Factor("2 * leadlag(10, 20)", {"fl": 80, "ff": 350}, "notch(30, 2, 1)")
    spec = replace(given.spec, noise_bandwidth=1e4)
    judged = synth.Problem(factor.applied_to(given.loop), spec)
    write_problem(path := tmp_path / "problem.toml", judged, factor, [])
    assert changed_settings(path, judged, factor.filter) == []
    assert changed_settings(path, judged, parse("notch(31, 2, 1)")) == ["pre", "post"]


def test_a_picture_that_is_cut_short_is_not_taken_for_an_output(tmp_path):
    (tmp_path / "plot.png").write_bytes(b"\x89PNG Matplotlib v")
    assert not is_as_written(tmp_path / "plot.png", "frf plot")
