"""The compiled event loop: what it must not depend on, and how it gets compiled."""

import ast
import threading
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from cases import ROOT, SPIDER
from processes import python

import synth
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.loop.loop import cases
from synth.runtime import processes
from synth.runtime.compiling import inlined
from synth.runtime.threads import parallel_map
from synth.simulation.event_loop.fourier import fourier_sums
from synth.simulation.event_loop.steady import Simulator


def simulator_of(name):
    return Simulator(JumpSpectrum(cases(synth.example(name).loop)[0]))


@pytest.mark.parametrize(("name", "chaotic_hz"), [("spider", 28), ("sore", 970)])
def test_neither_the_batch_nor_the_cores_change_a_state(name, chaotic_hz, monkeypatch):
    hz = np.append(np.geomspace(5, 600, 100), chaotic_hz)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    together = simulator_of(name)(hz)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert [one.sigma2 for one in simulator_of(name)(hz)] == [one.sigma2 for one in together]
    assert not together[-1].periodic
    for row in (0, 37, 100):
        (alone,) = simulator_of(name)(hz[[row]])
        assert alone.sigma2 == pytest.approx(together[row].sigma2, rel=1e-12)
        np.testing.assert_allclose(alone.reset_times, together[row].reset_times, rtol=1e-12)


def test_no_frequency_is_simulated_twice():
    simulator = simulator_of("spider")
    first, second = simulator(np.array([40.0, 30, 40])), simulator(np.array([20.0, 30]))
    assert [state.frequency_hz for state in first + second] == [40, 30, 40, 20, 30]
    assert first[0] is first[2]
    assert first[1] is second[1]
    assert simulator(np.empty(0)) == []


@pytest.mark.parametrize("count", [62, 64, 1000])
def test_the_fourier_sums_are_those_of_their_definition(count):
    rng = np.random.default_rng(count)
    fractions, jumps = np.append(rng.random(50), [0, 1 - 1e-16]), rng.normal(size=(52, 2))
    expected = np.exp(-2j * np.pi * np.outer(np.arange(count), fractions)) @ jumps
    np.testing.assert_allclose(fourier_sums(fractions, jumps, count), expected, atol=1e-9)


def test_side_by_side_keeps_order_and_errors_and_nests_without_more_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")

    def nested(item):
        assert set(parallel_map(lambda _: threading.get_ident(), range(3))) == {
            threading.get_ident()
        }
        return item, np.geterr()["over"], threading.current_thread() is threading.main_thread()

    with np.errstate(over="ignore"):
        assert parallel_map(nested, range(5)) == [(item, "ignore", False) for item in range(5)]
    with pytest.raises(ValueError, match="'a'"):
        parallel_map(int, ["1", "a", "b"])


def test_no_kernel_uses_a_name_from_another_file_whose_change_the_cache_would_miss():
    tree = ast.parse((ROOT / "synth" / "runtime" / "compiling.py").read_text(encoding="utf-8"))
    functions = (node.name for node in tree.body if isinstance(node, ast.FunctionDef))
    decorators, used = {name for name in functions if not name.startswith("_")}, set()
    for path in (ROOT / "synth").rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        foreign = {
            alias.asname or alias.name
            for node in ast.walk(tree)
            if isinstance(node, ast.ImportFrom) and node.module.startswith("synth")
            for alias in node.names
        }
        for function in (node for node in tree.body if isinstance(node, ast.FunctionDef)):
            if compiled_by := decorators & set(map(ast.unparse, function.decorator_list)):
                used |= compiled_by
                nodes = (node for line in function.body for node in ast.walk(line))
                assert not foreign & {node.id for node in nodes if isinstance(node, ast.Name)}, path
    assert used == decorators >= {"compiled", "compiled_exactly"}


def test_the_formula_alone_does_not_import_numba():
    code = f"""
import sys, synth
problem = synth.load_problem({str(SPIDER)!r})
synth.analyze(problem.loop, problem.spec, harmonics="hosidf", at=[30]).sigma2
print("numba" in sys.modules)"""
    assert python(code)[0] == "False\n"


ONE_KERNEL = """
import logging, numpy as np
logging.basicConfig(); logging.getLogger("synth").setLevel("INFO")
from synth.simulation.event_loop.fourier import fourier_sums
print(round(fourier_sums(np.array([0.5]), np.ones((1, 1)), 62)[1, 0].real, 6))"""


@pytest.mark.long
def test_compiling_says_why_once_and_needs_no_folder_to_write_to(tmp_path):
    first, second = (python(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert first[1].count("first run only") == 1
    assert second == ("-1.0\n", "")

    nowhere = "import numba.core.caching as c; c.CacheImpl._locator_classes = []"
    out, err = python(nowhere + ONE_KERNEL)
    assert out == "-1.0\n"
    assert "NUMBA_CACHE_DIR" in err


@pytest.mark.long
def test_a_damaged_cache_is_written_anew_and_one_that_cannot_be_written_is_passed_over(tmp_path):
    def compiles():
        out, err = python(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))
        assert out == "-1.0\n"
        return err

    assert compiles()
    (index,), (data,) = (tmp_path.rglob(pattern) for pattern in ("*.nbi", "*.nbc"))
    for path, content in ((index, b""), (data, data.read_bytes()[:100])):
        path.write_bytes(content)
        assert "Compiling" in compiles()
        assert not compiles()
    index.unlink()
    index.mkdir()  # which not even the superuser can replace by a file
    assert "NUMBA_CACHE_DIR" in compiles()


@pytest.mark.long
def test_other_options_compile_again(tmp_path):
    other = "from synth.runtime import compiling; compiling._FAST_MATH['fastmath'] = False"
    python(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))
    assert "Compiling" in python(other + ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))[1]


@pytest.mark.long
def test_after_the_warm_up_neither_a_design_nor_its_export_compiles_more(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    python(f"{ONE_KERNEL}\nfrom synth.jobs.warm_up import *; compile_kernels()", **cache)
    job = """
import logging, synth
logging.basicConfig(); logging.getLogger("synth").setLevel("INFO")
result = synth.design(synth.example("spider_moves"))
print(result.met, synth.export(result, 20_000, controller=True).single_precision.adequate)"""
    assert python(job, **cache) == ("True True\n", "")


@pytest.mark.long
def test_of_two_processes_that_start_together_one_compiles_and_the_other_waits(tmp_path):
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(lambda _: python(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)), "ab"))
    assert [out for out, _ in runs] == ["-1.0\n"] * 2
    assert sum("Compiling" in err for _, err in runs) == 1


@pytest.mark.long
def test_the_file_of_an_outdated_kernel_is_gone_before_its_name_is_listed_again(tmp_path):
    python(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))
    next(tmp_path.rglob("*.nbi")).unlink()  # as if the source had changed
    stopped = "import numba.core.caching as c; c.IndexDataCacheFile._save_data = lambda *_: None"
    python(stopped + ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))
    assert "Compiling" in python(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))[1]


def test_the_helper_starts_once_on_request_and_ends_with_its_command():
    with processes.help_with_compiling("signal", "pause"):
        (helper,) = processes._helpers
        assert helper.process is None
        processes.start_helper()
        first = helper.process
        processes.start_helper()
        assert helper.process is first
    assert first.poll() is not None
    assert not processes._helpers


def test_a_design_on_a_model_loads_neither_the_readers_nor_the_tuner():
    code = f"""
import sys, synth
synth.design(synth.load_problem({str(SPIDER)!r}), harmonics="hosidf")
print([name for name in sys.modules if "files.readers" in name or ".controllers" in name])"""
    assert python(code)[0] == "[]\n"


def test_an_inlined_function_rounds_as_written_under_a_caller_that_does_not():
    @inlined
    def lost_in_the_sum(large, small):
        return (large + small) - large

    @numba.njit(fastmath=True)
    def caller(large, small):
        return lost_in_the_sum(large, small)

    assert caller(1e20, 1.0) == 0
