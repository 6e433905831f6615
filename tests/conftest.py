import json
from pathlib import Path

import matplotlib
import pytest

import synth
from synth.cli import main
from synth.model.threads import one_thread

matplotlib.use("Agg")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    with one_thread():
        yield


@pytest.fixture(scope="session")
def spider():
    return synth.example("spider")


@pytest.fixture(scope="session")
def shared():
    """Real measurements, which are not ours to ship."""
    folder = ROOT.parent / "shared"
    if not (folder / "frf").is_dir():
        pytest.skip("the real measurements are not beside this checkout")
    return folder


@pytest.fixture
def run(capsys):
    """Run a command; returns the exit status, the output (parsed, with --json), and stderr."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        if "--json" in arguments and stop.value.code != 2:
            out = json.loads(out, parse_constant=pytest.fail)
        return stop.value.code, out, err

    return run
