"""The whole controller as ordinary biquads, and what its export leaves unsaid."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from cases import PAPERS_NOTCH, STAND_IN, sampled, spider_with
from scipy import signal
from tools import OCTAVE, needs_octave, run

import synth

RATE, PID = 10_000, "pid(14.79, 17.86, 33.33, 300) * lowpass(423)"
SPEC = synth.Spec(band=(40, 40.1), sigma2_max=0.15)
ERROR = np.random.default_rng(0).standard_normal(400)


def verified_linear(plant=STAND_IN, band=SPEC.band):
    loop = synth.Loop(plant=plant, linear=PID, pre="lowpass(3000)", post=PID, sample_rate=RATE)
    return synth.verify(loop, replace(SPEC, band=band, base_sensitivity_max=5))


def rows_in_csv(export, folder):
    export.save(folder / "axis.csv")
    rows = {}
    for label, _, *numbers in list(csv.reader((folder / "axis.csv").read_text().splitlines()))[1:]:
        rows.setdefault(label, []).append([*map(float, numbers[:6])])
    return rows


def test_the_rows_pre_and_post_are_a_linear_controller(tmp_path):
    export = synth.export(verified_linear(), controller=True)
    rows = rows_in_csv(export, tmp_path)
    assert signal.sosfilt(rows["pre"] + rows["post"], ERROR) == pytest.approx(
        export.controller.run(ERROR), abs=1e-9
    )
    export.save(tmp_path / "axis.json")
    content = json.loads((tmp_path / "axis.json").read_text())
    assert (content["sos_pre"], content["sos_post"]) == (rows["pre"], rows["post"])


def test_all_rows_are_a_reset_controller_between_its_resets(tmp_path):
    loop = spider_with(pre="lowpass(3000)", parallel="0.02", trigger="leadlag(100, 130)")
    export = synth.export(synth.verify(loop, SPEC, PAPERS_NOTCH), RATE, controller=True)
    rows, error = rows_in_csv(export, tmp_path), np.linspace(1, 2, 400)
    shaped = signal.sosfilt(rows["pre"] + rows["F"], error)
    assert signal.sosfilt(rows["trigger"], shaped).min() > 0
    paths = (signal.sosfilt(rows[name], shaped) for name in ("element_without_resets", "parallel"))
    assert signal.sosfilt(rows["F_inverse"] + rows["post"], sum(paths)) == pytest.approx(
        export.controller.run(error), rel=1e-8
    )


@needs_octave
def test_the_script_sets_the_rows(tmp_path):
    export = synth.export(verified_linear(), controller=True)
    export.save(tmp_path / "rows_of_axis.m")
    program = """rows_of_axis; x = ones(50, 1);
        for row = [sos_pre; sos_post]', x = filter(row(1:3), row(4:6), x); end
        printf('%.17g ', x)"""
    printed = run(OCTAVE, "--norc", "--quiet", "--eval", program, folder=tmp_path).stdout
    assert [*map(float, printed.split())] == pytest.approx(export.controller.run(np.ones(50)))


def test_a_linear_controller_gets_no_remark_on_sigma2():
    """The data are noisy and coarse, and end near the top of the band."""
    plant = sampled(STAND_IN, np.geomspace(1, 1500, 40))
    noise = 1 + 0.05 * np.random.default_rng(0).standard_normal((40, 2)) @ [1, 1j]
    result = verified_linear(synth.Measured(plant.frequency_hz, plant.response * noise), (1, 1000))
    export = synth.export(result, controller=True)
    assert [each.text for each in (*result.remarks, *export.remarks) if "σ₂" in each.text] == []
