import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from cases import LEAST_PEAK, PAPERS_NOTCH, ROOT, STAND_IN, sampled, spider_with

import synth
from synth.linear.expression import parse
from synth.presentation.text.filters import filter_expression, filter_table


@pytest.mark.long
def test_a_result_holds_its_whole_problem_and_loads_back(tmp_path):
    loop = spider_with(
        plant=[STAND_IN, sampled(STAND_IN, np.geomspace(1, 5000, 600))],
        trigger="leadlag(200, 300)", delay=1e-6, sample_rate=20_000, name="Stage ✓",
        tolerance=synth.Tolerance(gain=0.01),
    )  # fmt: skip
    spec = synth.Spec(band=(25, 31), sigma2_max=[(5, 0.1), (30, 0.2)], noise_psd=[(1, 9), (99, 1)])
    result = synth.design(
        loop, spec, family="notch", parameters={"f": (20, 40)}, harmonics="hosidf"
    )
    result.save(tmp_path / "result.json")
    loaded = synth.load_result(tmp_path)
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "result.json").read_text()
    assert loaded.requirements == result.requirements
    problem = loaded.problem
    assert synth.design(problem.loop, problem.spec, **problem.design).noise_gain == pytest.approx(
        result.noise_gain, rel=1e-6
    )


def test_a_file_of_format_1_opens_whole(tmp_path):
    path = ROOT / "tests" / "data" / "result-format-1.json"
    result = synth.load_result(path)
    result.save(tmp_path / "saved.json")
    old, new = (json.loads(one.read_text()) for one in (path, tmp_path / "saved.json"))
    assert {key: new[key] for key in old} == old | {"synth_version": synth.__version__}
    again = synth.verify(result.problem.loop, result.problem.spec, result, harmonics="hosidf")
    assert again.sigma2_formula == pytest.approx(result.sigma2_formula, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "not JSON"),
        ("[1]", "not a result"),
        ('{"format": 2}', "upgrade synth"),
        ('{"format": 1}', "damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, text, cause):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(synth.InputError, match=cause):
        synth.load_result(tmp_path)


@pytest.mark.parametrize(
    ("key", "value"),
    [("trigger", {}), ("trigger", []), ("trigger", 0), ("margins", []), ("limit", "x")],
)
def test_an_empty_or_wrong_part_is_called_damage(run, tmp_path, key, value):
    content = json.loads((ROOT / "tests/release/0.3.0/result-met.json").read_text())
    (tmp_path / "result.json").write_text(json.dumps(content | {key: value}))
    status, _, error = run("export", tmp_path, "--sample-rate", 1e4)
    assert (status, "is damaged" in error) == (2, True)


def test_a_failed_write_leaves_the_old_file_whole(spider, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    result = synth.verify(spider.loop, spider.spec, PAPERS_NOTCH, harmonics="hosidf")
    (tmp_path / "result.json").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(synth.InputError, match="No space left"):
        result.save(tmp_path / "result.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.long
def test_a_comparison_with_its_trade_off_and_as_a_table(spider, tmp_path):
    spec = replace(spider.spec, noise_gain_max=1.1)
    filters = {"=1+1": PAPERS_NOTCH}
    comparison = synth.compare(spider.loop, spec, families=["notch"], filters=filters, **LEAST_PEAK)
    curve, limit = comparison.tradeoff.sigma2["notch 2"], comparison.tradeoff.limit
    assert curve[-1] == pytest.approx(comparison.designs[0].sigma2_peak, rel=0.005)
    assert np.all(np.diff(limit) <= 0)
    assert not np.any(curve < limit)
    comparison.save(tmp_path / "table.csv")
    notch, paper = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert (notch["status"], paper["status"], paper["label"]) == ("met", "not_met", "'=1+1")
    assert float(paper["noise_gain"]) == pytest.approx(1.107, abs=1e-3)


def test_a_filter_in_an_engineers_terms():
    filter = parse(
        "notch(27.5, 6.79, 2.38) * notch(90, 0.2, 1) * leadlag(5, 7)"
        " * lowpass(50, 0.3) / lowpass(60, 0.4)"
    )
    assert [row[:3] for row in filter_table(filter).rows] == [
        ("notch", "27.5 Hz", "0.07364 / 0.2101"),
        ("anti-notch", "90 Hz", "2.5 / 0.5"),
        ("real zero", "5 Hz", ""),
        ("real pole", "7 Hz", ""),
        ("pole pair", "50 Hz", "0.3"),
        ("zero pair", "60 Hz", "0.4"),
    ]
    hz = np.geomspace(1, 1000, 50)
    np.testing.assert_allclose(parse(filter_expression(filter)).at(hz), filter.at(hz), rtol=1e-8)


def test_the_saved_loop_is_the_one_that_was_judged(spider, tmp_path):
    result = synth.verify(spider, PAPERS_NOTCH, harmonics="hosidf")
    result.save(tmp_path / "before.json")
    result.problem.loop.delay = 1e-3
    result.problem.loop.reset.gamma[0] = 0.5
    result.save(tmp_path / "after.json")
    assert (tmp_path / "after.json").read_text() == (tmp_path / "before.json").read_text()
