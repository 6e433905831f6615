"""Public measurements, against values that were obtained without this reader."""

import json

import numpy as np
import openpyxl
import pytest
import pyuff
import scipy.io

from synth.errors import InputError
from synth.files.readers import FrfOptions, read, read_frf
from synth.linear.quality import data_warnings


@pytest.mark.parametrize(
    ("name", "response"),
    [
        ("stage_frd_objects.mat", "frf.Pp(1,1)"),
        ("siglent.csv", None),
        ("ltspice.txt", None),
        ("many_records.unv", 1),
        ("latin1_header.uff", None),
        ("binary.uff", None),
        ("binary_uneven.unv", None),
    ],
)
def test_expected_values(shared, name, response):
    expected = json.loads((shared / "expected.json").read_text())[name]
    reading = read(shared / name, FrfOptions(response=response))
    measured = reading.measured
    starts_at_zero = expected["first"]["f_hz"] == 0
    assert measured.name == name
    assert reading.points_in_file == expected["points"]
    assert measured.frequency_hz.size == expected["points"] - starts_at_zero
    for end, index in [("last", -1)] + [("first", 0)] * (not starts_at_zero):
        point = expected[end]
        assert measured.frequency_hz[index] == pytest.approx(point["f_hz"], rel=1e-9)
        assert measured.response[index] == pytest.approx(point["re"] + 1j * point["im"], rel=1e-9)


def test_time_history_is_refused(shared):
    with pytest.raises(InputError, match="a time history, not a frequency response"):
        read_frf(shared / "time_history.uff")


def test_noise_of_the_stage(shared):
    [warning] = data_warnings(read_frf(shared / "stage.csv"))
    assert 250 < float(warning.split("max_frequency = ")[1].split()[0]) < 400


@pytest.mark.parametrize(
    ("header", "columns", "delimiter", "decimal", "encoding"),
    [
        ("Phase (deg),Gain (dB),f (kHz)", "unwrapped db khz", ",", ".", "utf-8-sig"),
        ("Spiegel;;\r\nω;Betrag;Phase\r\nrad/s;m/V;rad", "omega mag rad", ";", ",", "utf-16"),
        ("% generated\rf (Hz)\tGain (dB)\tPhase (°)", "hz db deg", "\t", ".", "latin-1"),
        ("# freq mag phase", "hz mag deg", " ", ".", "ascii"),
        ("f_hz,H", "hz complex", ",", ".", "ascii"),
        ("f (Hz),Ref (dB),Re,Im,Gain (dB),Gain (deg)", "hz ones re im db deg", ",", ".", "ascii"),
    ],
)
def test_mirror_as_text(mirror, save, header, columns, delimiter, decimal, encoding):
    rows = mirror.rows(columns, delimiter).replace(".", decimal)
    mirror.assert_read(save(f"{header}\n{rows}", encoding=encoding))


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # pyuff leaves a file that it writes open.
def test_mirror_in_binary_formats(mirror, tmp_path):
    arrays = {"freq_hz": mirror.hz, "H": mirror.complex}
    np.savez(tmp_path / "mirror.npz", **arrays)
    scipy.io.savemat(tmp_path / "mirror5.mat", {"measurement": arrays})
    pytest.importorskip("matio").save_to_mat(tmp_path / "mirror73.mat", arrays, version="v7.3")
    book = openpyxl.Workbook()
    for row in [("f (Hz)", "Real", "Imag"), *zip(mirror.hz, mirror.re, mirror.im, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "mirror.xlsx")
    for binary in (0, 1):
        nodes = {"rsp_node": 1, "rsp_dir": 1, "ref_node": 1, "ref_dir": 1}
        record = {"type": 58, "binary": binary, "func_type": 4, "abscissa_spacing": 1, **nodes}
        record |= {"x": mirror.hz, "data": mirror.complex, "orddenom_spec_data_type": 0}
        pyuff.UFF(str(tmp_path / f"mirror{binary}.uff")).write_sets(record)
    assert len([mirror.assert_read(path) for path in tmp_path.iterdir()]) == 6
