"""Inside another program, synth leaves the process as it found it and answers to its user."""

import os
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import openpyxl
import pytest
import scipy.io
from cases import PAPERS_NOTCH, SPIDER
from processes import python

import synth
from synth.cli import progress
from synth.files.readers.guards import child, parsing
from synth.presentation.plots import svg
from synth.runtime.progress import progress_share

HZ = np.geomspace(1, 1000, 50)
RESPONSE = 1 / (1 + 1j * HZ / 30)


def test_workbooks_that_are_read_at_once_leave_output_and_warnings_alone(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    for row in [("Hz", "real", "imag"), *zip(HZ, RESPONSE.real, RESPONSE.imag, strict=True)]:
        book.active.append(row)
    book.save(path := tmp_path / "plant.xlsx")
    load, turns = openpyxl.load_workbook, iter(range(2))
    entered, may_leave = ([threading.Event(), threading.Event()] for _ in range(2))

    def load_in_turn(*arguments, **options):
        entered[turn := next(turns)].set()
        may_leave[turn].wait()
        warnings.warn("Workbook contains no default style", stacklevel=1)
        return load(*arguments, **options)

    monkeypatch.setattr(openpyxl, "load_workbook", load_in_turn)
    stdout, filters, reads = sys.stdout, list(warnings.filters), []
    with ThreadPoolExecutor(2) as pool:
        for event in entered:
            reads.append(pool.submit(synth.read_frf, path))
            event.wait()
        meanwhile = sys.stdout
        for event, read in zip(may_leave, reads, strict=True):  # the first in is the first out
            event.set()
            read.exception()
    assert all(read.result().response == pytest.approx(RESPONSE) for read in reads)
    assert (meanwhile, sys.stdout, warnings.filters) == (stdout, stdout, filters)


def test_another_thread_keeps_its_warnings_while_a_file_is_parsed():
    with parsing("file"), ThreadPoolExecutor(1) as pool:
        raised = pool.submit(warnings.warn, "the host's own").exception()
    assert isinstance(raised, UserWarning)  # as the tests turn warnings into errors


@pytest.mark.long
def test_jobs_that_overlap_give_blas_its_threads_back():
    code = f"""
import threading, scipy.linalg, synth, threadpoolctl
from concurrent.futures import ThreadPoolExecutor
blas = threadpoolctl.ThreadpoolController()
threads = lambda **kind: [library["num_threads"] for library in blas.select(**kind).info()]
problem, found = synth.load_problem({str(SPIDER)!r}), threads(user_api="blas")

def job(entered, may_leave):
    progress = lambda doing, done: (entered.set(), may_leave.wait())
    synth.design(problem, family="notch", harmonics="hosidf", progress=progress)

with ThreadPoolExecutor(2) as pool:
    jobs = []
    for _ in range(2):
        entered, may_leave = threading.Event(), threading.Event()
        jobs.append((pool.submit(job, entered, may_leave), may_leave))
        entered.wait()
    for running, may_leave in jobs:
        print(set(threads(threading_layer="pthreads")) <= {{1}})  # their limit is the process's
        may_leave.set()
        running.result()
print(threads(user_api="blas") == found)"""
    assert python(code, OPENBLAS_NUM_THREADS="2")[0].split() == ["True"] * 3


def test_reports_on_several_threads_take_turns_at_matplotlibs_style(spider, tmp_path, monkeypatch):
    result = synth.verify(spider, PAPERS_NOTCH, harmonics="hosidf")
    lay_out, threads = svg.build_figure, []

    def noting(*arguments):
        threads.append(threading.get_ident())
        return lay_out(*arguments)

    monkeypatch.setattr(svg, "build_figure", noting)
    with matplotlib.rc_context({"lines.linewidth": 7}), ThreadPoolExecutor(2) as pool:
        list(pool.map(result.report, (tmp_path / name for name in "ab")))
        assert matplotlib.rcParams["lines.linewidth"] == 7
    assert np.count_nonzero(np.diff(threads)) <= 1


@pytest.mark.long
def test_ctrl_c_stops_every_thread_of_an_export_at_its_next_piece_of_a_run():
    code = """
import signal, threading, synth
from synth.controller import kernel
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
spider = synth.example("spider")
spider.loop.tolerance = synth.Tolerance(gain=0.05)
result = synth.verify(spider, "notch(27.5, 6.79, 2.38)", harmonics="hosidf")
close_loop, pieces, caught, first = kernel.close_loop, [], threading.Event(), threading.Lock()

def interrupting(*arguments):
    if threading.current_thread() is threading.main_thread():
        return close_loop(*arguments)
    if first.acquire(blocking=False):
        signal.raise_signal(signal.SIGINT)
    pieces.append(caught.wait(20))
    if len(pieces) > 2 or not pieces[-1]:
        raise RuntimeError("it runs on")
    return close_loop(*arguments)

kernel.close_loop = interrupting
try:
    synth.export(result, 1e6, controller=True)
except KeyboardInterrupt:
    caught.set()
for thread in set(threading.enumerate()) - {threading.current_thread()}:
    thread.join()
print(len(pieces) in (1, 2), all(pieces))"""
    assert python(code, OMP_NUM_THREADS="2")[0].split() == ["True", "True"]


@pytest.mark.parametrize(
    "command",
    [
        ("verify", SPIDER, "--filter", PAPERS_NOTCH),
        ("analyze", SPIDER),
        ("simulate", "result.json", "--scenario", "step"),
        ("export", "result.json", "--sample-rate", 10_000),
        ("export", "result.json", "--sample-rate", 10_000, "--controller"),
    ],
    ids=lambda command: f"{command[0]}{len(command)}",
)
def test_the_progress_bar_rises_in_steps_to_the_end(run, spider, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    synth.verify(spider, PAPERS_NOTCH, harmonics="hosidf").save("result.json")
    bars = {}

    def update(bar, task, completed, description):
        assert threading.current_thread() is caller
        bars.setdefault(bar, []).append(completed)

    caller = threading.current_thread()
    monkeypatch.setattr("rich.progress.Progress.update", update)
    monkeypatch.setenv("FORCE_COLOR", "1")  # Rich then takes any stream for a terminal
    monkeypatch.setenv("TERM", "xterm")
    assert run(*command)[0] == 0
    shares = next(iter(bars.values()))
    assert (shares, shares[-1]) == (sorted(shares), 1)
    assert np.diff([0, *shares]).max() < 0.4


def test_a_log_says_how_long_the_work_will_take_even_within_one_long_step(monkeypatch, capsys):
    monkeypatch.setattr(progress, "FIRST_LINE_SECONDS", 0.01)
    monkeypatch.setattr(progress, "_LONGEST_SILENCE", 0.01)
    monkeypatch.setattr(progress._Work, "seconds", 20.0)
    with progress.showing_progress():
        with progress_share(0.25, "Searching"):
            pass
        written = ""
        for _ in range(6000):
            written += capsys.readouterr().err
            if "to go." in written:
                break
            time.sleep(0.01)
    assert "Searching: 20 s so far, about 60 s to go." in written


@pytest.mark.parametrize(
    ("seconds", "share", "rest"),
    [
        (30, 0.0, ""),
        (1, 0.5, ""),
        (30, 0.99, ", about 5 s to go"),
        (60, 0.2, ", about 4 min to go"),
    ],
)
def test_the_time_that_is_left_is_given_once_it_can_be_estimated(seconds, share, rest):
    assert progress.time_left(seconds, share) == f"{seconds} s so far{rest}"


def test_work_that_stalls_near_its_end_is_not_said_to_be_nearly_done(monkeypatch):
    work = progress._Work()
    for seconds, share in ((10.0, 0.9), (50.0, 0.91), (70.0, 0.92)):
        monkeypatch.setattr(progress._Work, "seconds", seconds)
        work.update("Trying cures", share)
    assert str(work) == "70 s so far, about 60 s to go"


@pytest.fixture
def mat_file(tmp_path, monkeypatch):
    monkeypatch.setattr(child, "_idle", {})
    scipy.io.savemat(path := tmp_path / "plant.mat", {"freq_hz": HZ, "H": RESPONSE})
    return path


def program(path, script):
    if os.name != "posix":
        pytest.skip("it needs a shell")
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return str(path)


@pytest.mark.parametrize(("name", "is_frozen"), [("happy_stage", False), ("python", True)])
def test_an_application_is_never_started_again_to_read_a_file(
    mat_file, tmp_path, monkeypatch, name, is_frozen
):
    monkeypatch.setattr(sys, "executable", program(tmp_path / name, f"touch {tmp_path}/started"))
    monkeypatch.setattr(sys, "frozen", is_frozen, raising=False)
    assert synth.read_frf(mat_file).response == pytest.approx(RESPONSE)
    assert not (tmp_path / "started").exists()


def test_a_child_that_hangs_is_given_up(mat_file, tmp_path, monkeypatch):
    monkeypatch.setattr(child, "_SECONDS_TO_START", 0.2)
    monkeypatch.setattr(sys, "executable", program(tmp_path / "python", "exec sleep 600"))
    assert synth.read_frf(mat_file).response == pytest.approx(RESPONSE)

    monkeypatch.setattr(child, "_SECONDS_TO_START", 60)
    monkeypatch.setattr(child, "_SECONDS", 0.2)
    program(tmp_path / "python", "echo ready; exec sleep 600")
    with pytest.raises(synth.InputError, match="crashed or hung"):
        synth.read_frf(mat_file)


def test_a_child_that_hangs_ends_itself_without_its_parent():
    code = """
import pickle, subprocess, sys, time
serve = "from synth.files.readers.guards.child import serve; serve()"
request = pickle.dumps((time.sleep, 600, 0.1))
done = subprocess.run([sys.executable, "-c", serve], input=request, capture_output=True)
print(done.returncode, b"Timeout" in done.stderr)"""
    assert python(code)[0].split() == ["1", "True"]


def test_a_mat_file_without_its_reader_gets_the_cure(mat_file, monkeypatch):
    monkeypatch.undo()  # where it is truly missing, reading is otherwise skipped
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(synth.InputError, match="pip install mat-io"):
        synth.read_frf(mat_file)
