"""Remarks are one record, collected in one place and worded in one place."""

import json
import re
import string
from dataclasses import replace

import numpy as np
import pytest
from cases import HARD_PROBLEMS, PAPERS_NOTCH, ROOT, SPIDER, STAND_IN, sampled, spider_with

import synth
from synth.remarks import doubt, first_of_each_kind, merged_over_plants, warning
from synth.wording import Kind

ABOVE_NYQUIST = "leadlag(8000, 9000)"
NO_DELAY = "8836 / (s^2 + 8.737*s + 7376)"


def kinds(record, level):
    return {remark.kind for remark in record.remarks if remark.level == level}


def noisy_loop():
    clean = sampled(STAND_IN, np.geomspace(0.5, 6000, 900))
    noise = [1, 1j] @ np.random.default_rng(0).normal(0, 0.008, (2, 900))
    return spider_with(plant=synth.Measured(clean.frequency_hz, clean.response * (1 + noise)))


def test_every_kind_is_used_and_has_a_sentence_of_its_own():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "synth").rglob("*.py"))
    assert set(re.findall(r"\bKind\.([A-Z]\w+)", source)) == set(Kind.__members__)
    assert len(Kind) == len(Kind.__members__)  # equal sentences would make one an alias
    for kind in Kind:
        fields = [part[1:3] for part in string.Formatter().parse(kind.value) if part[1]]
        facts = {name: [(1, 2)] if form == "bands" else 0.5 for name, form in fields}
        assert "{" not in kind.sentence(facts)


@pytest.mark.parametrize("harmonics", ["hosidf", "both"])
def test_analyze_has_the_doubts_of_verify(spider, harmonics):
    loop = spider_with(plant=NO_DELAY, sample_rate=10_000)
    spec = replace(spider.spec, band=(40, 60))
    result = synth.verify(loop, spec, ABOVE_NYQUIST, harmonics=harmonics)
    analysis = synth.analyze(loop, spec, ABOVE_NYQUIST, harmonics=harmonics)
    assert kinds(result, "doubt") == {Kind.HOLD_MISSING, Kind.CORNER_ABOVE_NYQUIST}
    assert analysis.doubts == result.doubts
    assert set(analysis.doubts) <= set(analysis.warnings)


@pytest.mark.long
def test_also_those_that_rest_on_simulated_frequencies():
    sore = synth.example("sore")
    spec = replace(sore.spec, band=(800, 1000))
    result = synth.verify(sore.loop, spec, 1)
    assert kinds(result, "doubt") == {Kind.SLOW_OSCILLATION}
    assert synth.analyze(sore.loop, spec).doubts == result.doubts

    loop, spec = noisy_loop(), synth.Spec(band=(40, 60), sigma2_max=0.5)
    spec = replace(spec, sigma2_max=1.01 * synth.verify(loop, spec, PAPERS_NOTCH).sigma2_peak)
    result = synth.verify(loop, spec, PAPERS_NOTCH)
    assert Kind.NOISE_EXCEEDS_MARGIN in kinds(result, "doubt")
    assert synth.analyze(loop, spec, PAPERS_NOTCH).doubts == result.doubts


@pytest.mark.parametrize("has_records", [True, False], ids=["today", "version 0.2"])
def test_an_export_drops_the_doubts_that_were_for_another_rate(spider, tmp_path, has_records):
    loop = spider_with(plant=NO_DELAY, sample_rate=10_000)
    result = synth.verify(loop, spider.spec, ABOVE_NYQUIST, harmonics="hosidf")
    result.save(path := tmp_path / "result.json")
    if not has_records:
        content = json.loads(path.read_text(encoding="utf-8"))
        del content["remarks"]
        path.write_text(json.dumps(content), encoding="utf-8")
    loaded = synth.load_result(path)
    assert loaded.remarks == result.remarks or not has_records
    assert len(loaded.doubts) == 2
    export = synth.export(loaded, 1e6)
    assert (export.doubts, "is thin" in " ".join(export.warnings)) == ((), False)


def test_plants_are_named_unless_all_share_the_remark():
    common, rare = warning(Kind.NO_CROSSOVER), doubt(Kind.DATA_TOO_COARSE, hz=30)
    found = [replace(common, plant=name) for name in "abc"] + [replace(rare, plant="b")]
    assert [remark.sentence()[:12] for remark in merged_over_plants(found, 3)] == [
        "The loop gai",
        "With b: The ",
    ]
    other_figure = doubt(Kind.DATA_TOO_COARSE, hz=31)
    assert first_of_each_kind([[rare], [other_figure, common]]) == [rare, common]


def test_the_terminal_sums_up_the_bands_that_json_and_the_page_list():
    problem = synth.load_problem(HARD_PROBLEMS / "resonant_trigger.toml")
    result = synth.verify(problem, 1)
    (remark,) = (remark for remark in result.remarks if remark.kind is Kind.APERIODIC)
    count = int(re.search(r"At (\d+) places between", " ".join(repr(result).split()))[1])
    assert remark.text.split(" Hz")[0].count(",") + 1 == count > 3
    assert remark.text in (*result.notes, *result.warnings)
    assert remark.text.split(" Hz")[0] in result._repr_html_()


def test_each_frequency_of_an_analysis_takes_one_line_of_80_columns(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lines = run("analyze", SPIDER, "--at", "1,27.6,468.3,1000")[1].splitlines()
    first = next(index for index, line in enumerate(lines) if line.startswith("1 "))
    assert [len(line.split()) for line in lines[first : first + 5]] == [9, 9, 9, 9, 0]
