import importlib.util
import json
from dataclasses import replace

import matplotlib
import pytest
from cases import PAPERS_NOTCH, ROOT, SMALL_TUNING

import synth
from synth.cli import main
from synth.loop import assembly
from synth.runtime.threads import one_blas_thread

matplotlib.use("Agg")


def pytest_addoption(parser):
    parser.addoption(
        "--perturb",
        type=float,
        default=0.0,
        help="Scale every plant by 1 + this, such as 1e-12, to find tests that rest on rounding.",
    )


@pytest.fixture(scope="session", autouse=True)
def _perturbed_plants(request):
    factor, corners = 1 + request.config.getoption("--perturb"), assembly.corners

    def scaled(*arguments):
        return [corner._replace(gain=factor * corner.gain) for corner in corners(*arguments)]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(assembly, "corners", scaled)
        yield


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    with one_blas_thread():
        yield


@pytest.fixture(autouse=True)
def _mat_files_need_their_reader(monkeypatch):
    def skip(file):
        pytest.skip("mat-io is not installed")

    if importlib.util.find_spec("matio") is None:
        monkeypatch.setattr("synth.files.readers.formats.matlab.read", skip)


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
def run(capsys, monkeypatch):
    """Run a command; returns the exit status, the output (parsed, with --json), and stderr."""
    monkeypatch.setattr("synth.cli.progress.FIRST_LINE_SECONDS", 1e4)  # on a machine of any speed

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        if "--json" in arguments and stop.value.code != 2:
            out = json.loads(out, parse_constant=pytest.fail)
        return stop.value.code, out, err

    return run


@pytest.fixture(scope="session")
def notched(spider):
    """The paper's notch on the stand-in, by the formula."""
    return synth.verify(spider.loop, spider.spec, PAPERS_NOTCH, harmonics="hosidf")


@pytest.fixture(scope="session")
def judged(spider):
    """The whole controller with that notch, on a band so narrow that its verdict is quick."""
    spec = replace(spider.spec, band=(40, 40.1))
    result = synth.verify(spider.loop, spec, PAPERS_NOTCH)
    return synth.export(result, 10_000, controller=True)


@pytest.fixture
def small():
    return synth.load_problem(SMALL_TUNING)
