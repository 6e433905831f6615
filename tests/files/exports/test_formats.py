import copy
import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import bilinear_zpk, sosfilt, zpk2sos
from tools import COMPILER, OCTAVE, STRICT, needs_compiler, needs_octave, run

import synth
from synth.linear.convert import as_block

NAMES = [
    "=SUM(A1) */ int broken; /* ??/",
    "two\nerror('lines')\r#error lines\u2028%{\x00\u202e",
    "Bühne 台 {{ 1/0 }} *\\",
    "a" * 90 + " *\\ /" + "?" * 200 + "/",
]
PROGRAM = """
#include <stdio.h>
#include "filter.h"
#include "filter.h"
#include "2nd axis.h"

int main(void)
{
    filter_state before, after;
    double x;
    filter_clear(&before);
    filter_clear(&after);
    while (scanf("%lf", &x) == 1) {
        double y = filter_step(&before, (filter_real)x);
        printf("%.17g %.17g\\n", y, (double)filter_inverse_step(&after, (filter_real)x));
    }
    return FILTER_2ND_AXIS_SECTIONS != 3;
}
"""


@pytest.fixture(scope="module")
def sampled(spider):
    filter = "notch(27.5, 6.79, 2.38) * notch(300, 2, 3) * leadlag(50, 70)"
    return synth.export(synth.verify(spider.loop, spider.spec, filter, harmonics="hosidf"), 10_000)


def named(sampled, name):
    loop = copy.copy(sampled.result.problem.loop)
    loop.name = name
    result = replace(sampled.result, problem=replace(sampled.result.problem, loop=loop))
    return replace(sampled, result=result)


def compiled(sampled, folder, *flags):
    sampled.save(folder / "filter.h")
    sampled.save(folder / "2nd axis.h")
    (folder / "main.c").write_text(PROGRAM)
    return run(COMPILER, *STRICT, *flags, "main.c", "-o", "main", folder=folder)


@needs_compiler
@pytest.mark.parametrize(
    ("flags", "tolerance"), [([], 1e-11), (["-DFILTER_SINGLE_PRECISION", "-Wconversion"], 5e-3)]
)
def test_the_header_computes_what_scipy_does(sampled, tmp_path, flags, tolerance):
    assert compiled(sampled, tmp_path, *flags).stderr == ""
    x = np.random.default_rng(0).normal(size=3000)
    done = run(tmp_path / "main", folder=tmp_path, input=" ".join(map(repr, x.tolist())))
    assert done.returncode == 0
    forward, inverse = np.loadtxt(done.stdout.splitlines()).T
    assert forward == pytest.approx(sosfilt(sampled.sos, x), abs=tolerance)
    assert inverse == pytest.approx(sosfilt(sampled.sos_inverse, x), abs=tolerance)


@needs_compiler
@pytest.mark.parametrize("name", NAMES, ids=range(len(NAMES)))
def test_a_name_stays_a_comment_in_c(sampled, tmp_path, name):
    code = []
    for export in (sampled, named(sampled, name)):
        export.save(tmp_path / "filter.h")
        done = run(COMPILER, *STRICT, "-E", "-P", "filter.h", folder=tmp_path)
        assert done.stderr == ""
        code.append(done.stdout)
    assert code[0] == code[1]


@needs_compiler
@pytest.mark.long
def test_single_precision_does_not_compile_where_it_is_unstable(spider, tmp_path):
    slow = synth.verify(spider.loop, spider.spec, "notch(0.1, 9, 3)", harmonics="hosidf")
    sampled = synth.export(slow, 50_000)
    assert compiled(sampled, tmp_path).returncode == 0
    done = compiled(sampled, tmp_path, "-DFILTER_SINGLE_PRECISION")
    assert "unstable in single precision" in done.stderr


@needs_octave
def test_the_script_runs_in_octave(sampled, tmp_path):
    named(sampled, "\n".join(NAMES)).save(tmp_path / "stage.m")
    recipe = next(
        line for line in (tmp_path / "stage.m").read_text("utf-8").splitlines() if "for row" in line
    )
    code = f"stage; x = sin(1:50); {recipe[1:]}; printf('%.17g\\n', sample_rate, sos_inverse', x)"
    done = run(OCTAVE, "--norc", "--quiet", "--eval", code, folder=tmp_path)
    rate, *values = map(float, done.stdout.split())
    assert (rate, values[:18]) == (10_000, sampled.sos_inverse.ravel().tolist())
    assert values[18:] == pytest.approx(sosfilt(sampled.sos, np.sin(np.arange(1, 51))), abs=1e-12)


def test_csv_keeps_every_digit_and_no_formula(sampled, tmp_path):
    named(sampled, NAMES[0] + NAMES[1]).save(tmp_path / "filter.CSV")
    rows = list(csv.reader((tmp_path / "filter.CSV").read_text("utf-8").splitlines()))[1:]
    assert [row[0] for row in rows] == ["F"] * 3 + ["F_inverse"] * 3
    values = np.array([row[2:8] for row in rows], float)
    assert (values == np.vstack([sampled.sos, sampled.sos_inverse])).all()
    assert all(row[-1].startswith("'=SUM(A1)") for row in rows)


def test_json_keeps_every_digit(sampled, tmp_path):
    named(sampled, NAMES[1]).save(tmp_path / "filter.json")
    content = json.loads((tmp_path / "filter.json").read_text())
    assert content["name"] == NAMES[1]
    assert content["sos"] == sampled.sos.tolist()
    assert content["sos_inverse"] == sampled.sos_inverse.tolist()


@pytest.mark.parametrize("suffix", [".json", ".csv", ".m", ".h"])
def test_every_format_says_when_it_is_not_met(sampled, tmp_path, suffix):
    path = (tmp_path / "stage").with_suffix(suffix)
    for status in (synth.Status.MET, synth.Status.NOT_MET):
        replace(sampled, status=status).save(path)
        text = path.read_text("utf-8")
        assert ("not_met" in text or "NOT MET" in text) == (status == "not_met")


def test_an_unknown_suffix_is_refused(sampled, tmp_path):
    with pytest.raises(synth.InputError, match=r"\.json, \.csv, \.m, \.h"):
        sampled.save(tmp_path / "filter.txt")


@needs_compiler
def test_two_different_headers_of_one_name_do_not_compile(sampled, notched, tmp_path):
    exports = {"x": sampled, "copy": named(sampled, "other"), "y": synth.export(notched, 10_000)}
    for folder, export in exports.items():
        export.save(tmp_path / folder / "reset_filter.h")

    def errors(*folders):
        source = "".join(f'#include "{folder}/reset_filter.h"\n' for folder in folders)
        return run(
            COMPILER, *STRICT, "-fsyntax-only", "-xc", "-", folder=tmp_path, input=source
        ).stderr

    assert errors("x", "x", "copy") == ""
    assert "--name" in errors("x", "y")


TRIGGER = """
#include <stdio.h>
#include "axis.h"

int main(void)
{
    axis_trigger_state state;
    axis_trigger_clear(&state);
    for (int k = 0; k < 50; ++k) {
        printf("%.17g\\n", axis_trigger_step(&state, k % 7));
    }
    return 0;
}
"""


@needs_compiler
@needs_octave
def test_every_format_carries_a_designed_trigger(tmp_path):
    problem = synth.example("shaped_pci")
    result = synth.verify(problem.loop, problem.spec, 1, harmonics="hosidf")
    trigger = problem.loop.trigger * as_block("notch(90, 1.4, 1)", "trigger")
    export = synth.export(replace(result, trigger=trigger))
    for suffix in (".json", ".csv", ".m", ".h"):
        export.save(tmp_path / f"axis{suffix}")
    sos, x = export.sos_trigger, np.arange(50) % 7
    digital = bilinear_zpk(trigger.zeros, trigger.poles, trigger.gain, 10_000)
    assert sosfilt(sos, x) == pytest.approx(sosfilt(zpk2sos(*digital), x), abs=1e-9)
    assert json.loads((tmp_path / "axis.json").read_text())["sos_trigger"] == sos.tolist()
    rows = [
        row[2:8]
        for row in csv.reader((tmp_path / "axis.csv").read_text().splitlines())
        if row[0] == "trigger"
    ]
    assert np.array(rows, float).tolist() == sos.tolist()
    code = "source axis.m; printf('%.17g ', sos_trigger')"
    printed = run(OCTAVE, "--norc", "--quiet", "--eval", code, folder=tmp_path).stdout
    assert list(map(float, printed.split())) == sos.ravel().tolist()
    assert run(COMPILER, *STRICT, "-xc", "-", folder=tmp_path, input=TRIGGER).stderr == ""
    printed = run(tmp_path / "a.out", folder=tmp_path).stdout
    assert list(map(float, printed.split())) == pytest.approx(sosfilt(sos, x), abs=1e-11)


@pytest.mark.parametrize("suffix", [".json", ".m", ".h"])
def test_a_doubt_is_told_in_the_files_and_beside_the_verdict(notched, tmp_path, suffix):
    export = synth.export(
        replace(notched, doubts=("Data are coarse.",), notes=("Left out 3.",)), 1e4
    )
    export.save(path := tmp_path / f"stage{suffix}")
    assert "Data are coarse." in path.read_text("utf-8")
    assert "in doubt.\nDoubt: Data are coarse." in repr(export)
    assert "Left out" not in repr(export)


@pytest.mark.parametrize("label", ["a;=2+2;", "a,=2+2", "a\t+1", '=1;"=2'])
def test_no_separator_frees_a_formula_in_the_csv(sampled, tmp_path, label):
    named(sampled, label).save(tmp_path / "filter.csv")
    lines = (tmp_path / "filter.csv").read_text("utf-8").splitlines()
    for separator in ",;\t":
        cells = [
            row[-1:] if separator == "," else row for row in csv.reader(lines, delimiter=separator)
        ]
        assert not [cell for row in cells for cell in row if cell.startswith(("=", "+"))]
