import json
from dataclasses import replace

import numpy as np
import pytest
from cases import ROOT, SPIDER, spider_with
from scipy import signal

import synth
from synth.cli import main


@pytest.fixture
def command(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as exit:
            main(list(map(str, arguments)))
        return exit.value.code, *capsys.readouterr()

    return run


def test_export_prints_json_and_writes_four_files(command, notched, tmp_path):
    notched.save(tmp_path / "result.json")
    status, out, _ = command("export", tmp_path, "--sample-rate", 1e4, "-o", tmp_path, "--json")
    assert status == 0
    assert json.loads(out)["sos"] == synth.export(notched, 1e4).sos.tolist()
    assert {path.suffix for path in tmp_path.glob("reset_filter.*")} == {
        ".json",
        ".csv",
        ".m",
        ".h",
    }


def test_export_exits_with_1_when_not_met_and_2_without_a_rate(command, notched, tmp_path):
    replace(notched, status=synth.Status.NOT_MET).save(path := tmp_path / "result.json")
    status, out, _ = command("export", path, "--sample-rate", 1e4)
    assert (status, "NOT MET" in out) == (1, True)
    status, out, error = command("export", path, "--json")
    assert (status, out, "no sample_rate" in error) == (2, "", True)


def test_simulate_finds_the_peak_and_a_rate_by_itself(command, tmp_path):
    plot = tmp_path / "run.svg"
    status, out, _ = command("simulate", SPIDER, "--periods", 4, "--plot", plot, "--json")
    content = json.loads(out)
    assert (status, content["frequency"], content["sample_rate"]) == (0, 27.6, 19_000)
    assert "19000 Hz is assumed" in content["warnings"][0]
    assert content["runs"]["without F"]["sigma2"] == pytest.approx(0.115, abs=0.03)
    assert "<svg" in plot.read_text("utf-8")


def test_simulate_exits_with_1_when_a_run_diverges(command, tmp_path):
    flags = "--frequency", 28, "--sample-rate", 300, "--plot", tmp_path / "run.png", "--json"
    status, out, _ = command("simulate", SPIDER, *flags)
    run = json.loads(out)["runs"]["without F"]
    assert (status, run["finding"], run["rms_error"]) == (1, "diverges", None)


def test_simulate_runs_the_filter_of_a_result_or_its_folder(command, notched, tmp_path):
    notched.save(tmp_path / "result.json")
    flags = "--frequency", 28, "--sample-rate", 1e4, "--periods", 4, "--json"
    expected = command("simulate", SPIDER, "--filter", "notch(27.5, 6.79, 2.38)", *flags)[1]
    for path in (tmp_path / "result.json", tmp_path):
        runs = json.loads(command("simulate", path, *flags)[1])["runs"]
        assert runs["with F"] == pytest.approx(json.loads(expected)["runs"]["with F"])
    assert "with F" not in command("simulate", tmp_path, "--filter", "1", *flags)[1]


def test_simulate_takes_a_linear_loop(command, tmp_path):
    path = tmp_path / "linear.toml"
    path.write_text('[loop]\nplant = "1/s^2"\nlinear = "pid(1e5, 10, 33, 300)"\nsample_rate = 2e4')
    status, out, _ = command("simulate", path, "--periods", 4, "--json")
    (label, run), *others = json.loads(out)["runs"].items()
    assert (status, label, others, run["resets_per_period"]) == (0, "linear", [], 0)
    assert run["sigma2"] < 1e-9
    status, _, error = command("simulate", path, "--filter", "leadlag(10, 20)")
    assert (status, "no reset element" in error) == (2, True)


def test_export_writes_the_controller_under_its_name(command, spider, tmp_path):
    spec = replace(spider.spec, band=(40, 40.1))
    synth.verify(spider.loop, spec, "notch(27.5, 6.79, 2.38)").save(tmp_path / "result.json")
    flags = "--controller", "--name", "axis", "--limits", "-5:10", "--sample-rate", 1e4, "--json"
    status, out, _ = command("export", tmp_path, *flags, "-o", tmp_path / "out")
    content, files = json.loads(out), {path.name for path in (tmp_path / "out").glob("[!.]*")}
    endings = ".json", ".csv", ".m", ".h", "_controller.m", "_test_vector.csv"
    assert (status, files) == (0, {f"axis{ending}" for ending in endings})
    actuator = content["test_vector"]["actuator"]
    assert content["controller"]["limits"] == [min(actuator), max(actuator)] == [-5, 10]
    assert sum(-5 < one < 10 for one in actuator) > len(actuator) / 3


@pytest.mark.parametrize("name", ["x-axis", "2nd", "../up", "", "Bühne", "a" * 37, "a\nb"])
def test_a_name_that_is_no_symbol_is_refused_with_one_that_is(command, notched, tmp_path, name):
    notched.save(tmp_path / "result.json")
    flags = "export", tmp_path, "--sample-rate", 1e4, "-o", tmp_path / "out", "--name"
    status, _, error = command(*flags, name)
    assert (status, (tmp_path / "out").exists()) == (2, False)
    assert command(*flags, error.split()[-1].rstrip("."))[0] == 0


def test_simulate_runs_the_trigger_of_a_result_also_under_another_filter(command, spider, tmp_path):
    trigger, spec = "leadlag(100, 130)", replace(spider.spec, band=(40, 40.1))
    synth.verify(spider.loop, spec, 1, trigger=trigger).save(tmp_path / "result.json")
    flags = "--scenario", "step", "--sample-rate", 1e4, "--json"
    for filter, label in (("1", "with C_s"), ("notch(27, 2, 1)", "with F and C_s")):
        saved, typed = (
            json.loads(command("simulate", *given, "--filter", filter, *flags)[1])["runs"][label]
            for given in ([tmp_path], [SPIDER, "--trigger", trigger])
        )
        assert saved == pytest.approx(typed)


def test_export_writes_over_its_own_files_but_never_over_a_result(command, notched, tmp_path):
    notched.save(tmp_path / "result.json")
    arguments = "export", tmp_path, "--sample-rate", 1e4, "-o", tmp_path
    status, _, error = command(*arguments, "--name", "result")
    assert (status, "--force" in error) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["result.json"]
    assert synth.load_result(tmp_path).met
    assert [command(*arguments)[0] for _ in range(2)] == [0, 0]


def test_a_problem_file_is_exported_with_its_controller_as_given(run, tmp_path):
    """The rows are held to SciPy's Tustin rule on the parallel form of the PID."""
    path, rate, corner = tmp_path / "axis.toml", 5000, 2 * np.pi * 150
    path.write_text(
        '[loop]\nplant = "0.5 * exp(-3e-4*s) / (s^2 + 3*s + 987)"\n'
        'linear = "pid(kp=5e4, ki=1.6e6, kd=500, ft=150)"'
    )
    assert "--controller" in run("export", path)[2]
    assert "no sample_rate" in run("export", path, "--controller")[2]
    flags = "--controller", "--sample-rate", rate, "--name", "axis", "-o", tmp_path, "--json"
    status, found, _ = run("export", path, *flags)
    assert (status, found["status"], (tmp_path / "axis.h").is_file()) == (0, "met", True)
    num = np.polyadd(np.polymul([5e4, 1.6e6], [1 / corner, 1]), [500, 0, 0])
    error = np.random.default_rng(0).standard_normal(200)
    wanted = signal.lfilter(*signal.bilinear(num, [1 / corner, 1, 0], rate), error)
    rows = [*found["sos_pre"], *found["sos_post"]]
    assert signal.sosfilt(rows, error) == pytest.approx(wanted, rel=1e-8)


def test_the_export_of_a_problem_keeps_its_measurement(run, tmp_path):
    for name in ("stage.toml", "generated_stage.csv"):
        (tmp_path / name).write_bytes((ROOT / "problems" / name).read_bytes())
    flags = "--controller", "--name", "generated_stage", "-o", tmp_path
    status, _, error = run("export", tmp_path / "stage.toml", *flags)
    assert (status, "another folder" in error) == (2, True)
    assert (tmp_path / "generated_stage.csv").read_text("utf-8").startswith("# Generated data")


def test_a_reset_controller_without_a_bound_is_exported_against_an_assumed_one():
    problem = synth.Problem(spider_with(sample_rate=10_000), None, {"harmonics": "hosidf"})
    export = synth.export(problem, controller=True)
    assert (export.met, export.controller.element.gamma.size) == (False, 1)
    assert any("No bound was given" in text for text in export.notes)
