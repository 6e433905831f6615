"""The readings that are offered, and those that are questioned, on generated data."""

import re

import numpy as np
import openpyxl
import pytest
import scipy.io

from synth.errors import InputError
from synth.files.readers import read_frf
from synth.linear.quality import data_warnings

COHERENCE = np.linspace(0.999, 0.8, 60)


def refusal(path, **options):
    with pytest.raises(InputError) as error:
        read_frf(path, **options)
    return str(error.value)


def offers(path):
    return re.findall(r"--columns ([^\s)]+)", refusal(path))


def table(plant, columns, header=""):
    extra = {"coherence": COHERENCE}
    values = [extra.get(name, getattr(plant, name, None)) for name in columns.split()]
    return header + "".join(",".join(f"{x:.12g}" for x in row) + "\n" for row in np.c_[*values])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("lowercase_mhz.s1p", {}),
        ("plain.s1p", {}),
        ("own_x_vectors.mat", {"frequency_unit": "Hz"}),
        ("own_x_vectors.mat", {"columns": "skip,skip,hz,linear,skip,rad"}),
        ("two_tables.txt", {}),
        ("wide_fields.uff", {}),
    ],
)
def test_samples(samples, name, options):
    measured = read_frf(samples / name, **options)
    np.testing.assert_allclose(measured.frequency_hz, [10, 20, 50, 80, 100, 125, 200, 500, 1000])
    assert measured.response[0] == pytest.approx(1.00365 - 0.07961j, abs=1e-5)
    assert not measured.warnings


@pytest.mark.parametrize(
    ("header", "columns", "offer"),
    [
        ("", "hz re im", "hz,real,imag"),
        ("", "hz db deg", "hz,db,deg"),
        ("", "hz mag rad", "hz,linear,rad"),
        ("", "hz coherence mag unwrapped", "hz,skip,linear,deg"),
        ("", "index omega hz ones db deg coherence", "skip,skip,hz,skip,db,deg,skip"),
        ("", "hz coherence hz db hz deg", "hz,skip,skip,db,skip,deg"),
        ("f (kHz),Coh,A,B\n", "khz coherence db deg", "frequency,skip,db,deg"),
        ("w,Phase,H\n", "omega deg mag", "rad/s,deg,linear"),
    ],
)
def test_the_reading_offered_is_the_right_one(plant, save, header, columns, offer):
    path = save(table(plant, columns, header))
    assert offers(path) == [offer]
    assert all("resonance" in one for one in plant.assert_read(path, columns=offer).warnings)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("", "hz db coherence"),
        ("", "hz mag ones"),
        ("", "hz omega db"),
        ("", "re im deg"),
        ("f,Gain (dB),Coherence\n", "hz db coherence"),
        ("f,Gain 1 (dB),Gain 2 (dB)\n", "hz db other_db"),
    ],
)
def test_nothing_is_offered_where_nothing_fits(plant, save, header, columns):
    assert offers(save(table(plant, columns, header))) == []


def test_a_refusal_shows_values(plant, save):
    assert "'column 1': 1, 1.1453, 1.3118, ..., 3000" in refusal(save(table(plant, "hz db deg")))


def test_arrays_with_their_own_frequencies(plant, tmp_path):
    hz, db, deg = plant.hz, plant.db, plant.deg
    for arrays in (
        {"Coh_X": hz, "Coh_Y": COHERENCE, "Mag_X": hz, "Mag_Y": db, "Phase_X": hz, "Phase_Y": deg},
        {"f_coh": 2 * hz, "coh": COHERENCE, "f_mag": hz, "mag": db, "f_phase": hz, "phase": deg},
        {"gain": {"x": hz, "y": db}, "phase": {"x": hz, "y": deg}},
        {"gain": np.c_[hz, db], "phase": np.c_[hz, deg]},
        {"cohX": hz / 2, "coh": COHERENCE, "frfX": hz, "frf": plant.complex},
    ):
        scipy.io.savemat(path := tmp_path / "plant.mat", arrays)
        plant.assert_read(path, frequency_unit="Hz")
    scipy.io.savemat(path, {"f_mag": hz, "mag": db, "f_phase": 2 * hz, "phase": deg})
    assert "not at the same frequencies" in refusal(path)


def test_a_magnitude_and_a_phase_on_different_grids(plant, save):
    header = "f (Hz),Gain (dB),f (Hz),Phase (deg)\n"
    plant.assert_read(save(table(plant, "hz db hz deg", header)))
    assert "not at the same frequencies" in refusal(save(table(plant, "hz db omega deg", header)))


@pytest.mark.parametrize(
    ("header", "columns", "given", "doubt"),
    [
        ("", "hz ones ones", "hz,real,imag", "same at every frequency"),
        ("", "hz ones deg", "hz,linear,deg", "same at every frequency"),
        ("", "hz db omega", "hz,real,imag", "multiple of the frequencies"),
        ("", "hz db coherence", "hz,db,deg", "as a coherence does"),
        ("", "hz coherence deg", "hz,linear,deg", "as a coherence does"),
        ("", "hz im re", "hz,real,imag", "as imag,real"),
        ("", "hz mag rad", "hz,real,imag", "as linear,rad"),
        ("f,Coherence,P\n", "hz coherence deg", "hz,linear,deg", "its name says"),
        ("", "hz db rad", "hz,db,deg", "--phase-unit rad"),
        ("f (Hz),Gain (dB),Phase (deg)\n", "hz db rad", None, "--phase-unit rad"),
        ("", "hz db deg", "hz,db,rad", "--phase-unit deg"),
        ("", "hz db deg", "hz,real,imag", "as db,deg"),
        ("", "hz mag deg", "hz,db,deg", "as linear,deg"),
        ("f (Hz),Stiffness (dB),Phase (deg)\n", "hz db deg", None, "--invert"),
        ("f (Hz),Re (N/mm),Im (N/mm)\n", "hz re im", None, "--invert"),
    ],
)
def test_a_reading_that_the_data_contradict(plant, save, header, columns, given, doubt):
    measured = read_frf(save(table(plant, columns, header)), columns=given)
    assert doubt in " ".join(data_warnings(measured))


@pytest.mark.parametrize(
    "times",
    ["Time (s),Volt\n0,1\n1,2\n2,3\n", "t,u,y\n" + "".join(f"{t},1,{t % 7}\n" for t in range(99))],
)
def test_a_sweep_beside_a_table_of_times(plant, save, times):
    sweep = table(plant, "index hz re im", "Time,Freq (Hz),Zreal,Zimag\n")
    plant.assert_read(save(f"{times}\nSweep\n{sweep}"))
    plant.assert_read(save(f"{sweep}\nSettling\n{times}"))
    path = save(times + "Sweep\n" + table(plant, "hz db deg", "x,A,B\n"))
    assert offers(path) == ["hz,db,deg"]
    plant.assert_read(path, columns="hz,db,deg")


@pytest.mark.parametrize(
    "spelling", ["{} Hz|{}|{}", "{}Hz|{} dB|{}°", "{}|{} dB|{} deg", "{} kHz|{} dB|{} °"]
)
def test_units_in_cells_fare_alike_in_every_form(plant, save, tmp_path, spelling):
    values = np.c_[plant.hz, plant.db, plant.deg].round(3)
    rows = [["Frequency", "Gain", "Phase"], *(spelling.format(*row).split("|") for row in values)]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "plant.csv")
    messages = {refusal(tmp_path / "plant.csv")}
    messages |= {refusal(save("\n".join(map(mark.join, rows)))) for mark in ",;\t"}
    [message] = messages
    assert "Line 2 has" in message


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ('<?xml version="1.0"?>\n<trace>\n1 2 3\n2 3 4\n</trace>', "an XML file"),
        ("\n<Sweep>\n  <Point>1,2,3</Point>\n</Sweep>", "an XML file"),
        ("<!DOCTYPE html>\n<html></html>", "an HTML page"),
        ('{"f": [1, 2], "re": [1, 2]}', "a JSON file"),
    ],
)
def test_other_formats_are_named(save, text, kind, encoding):
    assert f"This is {kind}" in refusal(save(text, encoding=encoding))


def test_a_remark_in_lower_case_mhz_is_asked_about(plant, save):
    assert "--frequency-unit MHz" in refusal(save(table(plant, "hz re im", "# in mhz\nf,re,im\n")))


def test_own_frequencies_of_arrays_with_a_unit_in_their_names(plant, tmp_path):
    axes = dict.fromkeys(("f_gain", "f_phase", "f_coh"), plant.hz)
    parts = {"gain_db": plant.db, "phase_deg": plant.deg, "coh": COHERENCE}
    scipy.io.savemat(path := tmp_path / "plant.mat", parts | axes | {"f_coh": 2 * plant.hz})
    plant.assert_read(path)


def test_mhz_in_lower_case_is_milli_or_mega(plant, save):
    message = refusal(save(table(plant, "hz re im", "freq (mhz),re,im\n")))
    assert re.findall(r"--frequency-unit (\w+)", message) == ["mHz", "MHz"]


def test_a_sweep_without_a_header_below_a_time_history(plant, save):
    times = "Time (s),V,I\n" + "".join(f"{t / 1000},{t % 5},{t % 7}\n" for t in range(99))
    path = save(table(plant, "hz db deg", times + "\n"))
    assert offers(path) == ["hz,db,deg"]
    assert "first 99 rows" in plant.assert_read(path, columns="hz,db,deg").notes[0]


def test_read_frf_gives_each_warning_on_the_data_once(plant, save):
    measured = read_frf(save(table(plant, "hz ones deg")), columns="hz,linear,deg")
    assert sum("same at every frequency" in warning for warning in measured.warnings) == 1
    assert data_warnings(measured) == list(measured.warnings)
