"""Exit statuses, code pages and spreadsheets."""

import csv
import io
import pickle
import sys
import tomllib

import pytest
from cases import PAPERS_NOTCH, ROOT, SPIDER
from packaging.requirements import Requirement

import synth
from synth.cli import main
from synth.files.spelling import spell_out
from synth.files.writing import as_cell


@pytest.fixture
def redirected(monkeypatch):
    """Run a command into a pipe with a legacy code page; returns all that it printed."""

    def run(*arguments, encoding="cp1252"):
        pipe = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        with monkeypatch.context() as patch, pytest.raises(SystemExit):  # noqa: PT012
            patch.setattr(sys, "stdout", pipe)
            patch.setattr(sys, "stderr", pipe)
            main([str(argument) for argument in arguments])
        return pipe.buffer.getvalue().decode(encoding)

    return run


def test_a_crash_is_no_verdict(run, monkeypatch):
    monkeypatch.setattr(synth, "load_problem", lambda path: 1 / 0)
    status, _, error = run("design", SPIDER)
    assert status == 3
    assert "ZeroDivisionError" in error
    assert "--traceback" in error
    assert "Traceback" not in error
    status, _, error = run("--traceback", "design", SPIDER)
    assert status == 3
    assert "Traceback" in error


def test_a_file_that_ends_early_is_no_verdict_either(run, monkeypatch):
    monkeypatch.setattr(synth, "load_problem", lambda path: pickle.loads(b""))
    status, _, error = run("design", SPIDER)
    assert (status, "Aborted" in error) == (3, False)


def test_no_version_that_the_readme_names_needs_a_package_without_a_wheel():
    """mat-io has wheels up to Python 3.13, and for ARM only on a Mac."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    (mat_io,) = (Requirement(line) for line in project["dependencies"] if "mat-io" in line)
    assert mat_io.marker is not None
    for version, machine, is_needed in [
        ("3.11", "x86_64", True),
        ("3.13", "arm64", True),
        ("3.13", "aarch64", False),
        ("3.14", "AMD64", False),
    ]:
        environment = {"python_version": version, "platform_machine": machine}
        assert mat_io.marker.evaluate(environment) == is_needed
    assert "Python 3.11 to 3.14" in (ROOT / "README.md").read_text("utf-8")


@pytest.mark.parametrize("encoding", ["cp1252", "cp850", "ascii"])
def test_a_legacy_code_page_gets_the_symbols_spelt_out(redirected, encoding):
    text = redirected(
        "verify", SPIDER, "--filter", PAPERS_NOTCH, "--harmonics", "hosidf", encoding=encoding
    )
    assert "?" not in text
    assert "sigma2" in text
    assert "<=" in text
    rows = [line for line in text.splitlines() if line.rstrip().endswith("  met")]
    assert len(rows) > 1
    assert len({row.index("  met") for row in rows}) == 1


@pytest.mark.parametrize("command", ["design", "analyze", "compare", "export", "simulate"])
def test_the_help_keeps_its_boxes_straight_when_spelt_out(redirected, command):
    text = redirected(command, "--help")
    assert "?" not in text
    assert len({len(line) for line in text.splitlines() if line.startswith(("|", "+"))}) == 1


def test_only_what_the_encoding_lacks_is_spelt_out():
    text = "|S₁| ≥ 2·10⁻³ at 5° in Bühne, Kostić, 位"
    assert spell_out(text, "utf-8") == text
    assert spell_out(text, "cp1252") == "|S1| >= 2·10^-3 at 5° in Bühne, Kostic, 位"
    assert spell_out(text, unknown="?") == "|S1| >= 2*10^-3 at 5 deg in Buhne, Kostic, ?"


@pytest.mark.parametrize("label", ["=1", " @x", "a;=2+2;", "a,=2", 'a;"=2"', "a\t-1", "a\n+1;=2"])
@pytest.mark.parametrize("separator", ",;\t")
def test_a_label_is_no_formula_at_any_separator(label, separator):
    text = io.StringIO()
    csv.writer(text).writerow(["first", as_cell(label), "last"])
    rows = csv.reader(io.StringIO(text.getvalue(), newline=""), delimiter=separator)
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for row in rows for cell in row)


def test_a_results_folder_serves_as_a_problem(spider, tmp_path):
    result = synth.verify(spider.loop, spider.spec, 1, harmonics="hosidf")
    result.save(tmp_path / "result.json")
    assert synth.load_problem(tmp_path).spec == result.problem.spec
