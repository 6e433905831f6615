"""Seeded random files: sound ones read back, and garbled ones give our own error."""

import io
import struct
import subprocess
import sys
import zipfile
import zlib
from contextlib import suppress

import h5py
import numpy as np
import openpyxl
import pytest
import pyuff
import scipy.io

from synth.errors import InputError
from synth.files.readers import guards, read_frf

matio = pytest.importorskip("matio")
pd = pytest.importorskip("pandas")

FREQUENCIES = {"hz": ("Frequency", "Hz"), "khz": ("f", "kHz"), "omega": ("Freq", "rad/s")}
FORMS = [
    {"re": ("Real", "m/N"), "im": ("Imag", "m/N")},
    {"db": ("Gain", "dB"), "deg": ("Phase", "°")},
    {"mag": ("Magnitude", "abs"), "rad": ("Phase", "rad")},
    {"db": ("Amplitude", "dB"), "unwrapped": ("Angle", "degrees")},
]
SEPARATORS = [(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", "."), ("  ", ",")]


@pytest.mark.parametrize("seed", range(4))
def test_random_dialects_read_back(make_plant, save, seed):
    rng = np.random.default_rng(seed)

    def pick(choices):
        return list(choices)[rng.integers(len(choices))]

    for _ in range(25):
        size = rng.integers(2, 40)
        response = np.exp(rng.normal(0, 5, size) + 1j * rng.uniform(-3, 3, size))
        plant = make_plant(np.cumsum(10 ** rng.uniform(-1, 3, size)), response)
        extra = pick([{}, {"ones": ("Coherence", "-")}, {"index": ("Point", "-")}])
        meanings = dict([pick(FREQUENCIES.items())]) | pick(FORMS) | extra
        columns = rng.permutation(list(meanings))
        delimiter, decimal = pick(SEPARATORS)
        layouts = pick([["{0} ({1})"], ["{0}[{1}]"], ["{0}", "{1}"], ["{0}", "[{1}]"]])
        mark = pick(["", "# ", "% "])
        header = [mark + delimiter.join(x.format(*meanings[c]) for c in columns) for x in layouts]
        spell = pick(["{:.13g}", "{:+.12E}", '"{:.13g}"']).format
        rows = plant.rows(" ".join(columns), delimiter, spell).replace(".", decimal).splitlines()
        rows = pick([rows, rows[::-1], list(rng.permutation(rows))])
        rows.insert(rng.integers(size), "")
        preamble = pick([[], ["Bode plot"], ["# Averages: 16", ""], ["Span,1,2000", "Points,40"]])
        text = pick(["\n", "\r\n", "\r"]).join([*preamble, *header, *rows])
        encoding = pick(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
        plant.assert_read(save(text, encoding=encoding))


def write_workbook(path, plant):
    book = openpyxl.Workbook()
    for row in [("Hz", "dB", "deg"), *zip(plant.hz, plant.db, plant.deg, strict=True)]:
        book.active.append(row)
    book.save(path)


def write_universal_file(path, plant, binary):
    record = {"type": 58, "binary": binary, "func_type": 4, "x": plant.hz, "data": plant.complex}
    record |= dict.fromkeys(["rsp_node", "rsp_dir", "ref_node", "ref_dir"], 1)
    pyuff.UFF(str(path)).write_sets(record | {"orddenom_spec_data_type": 0})


WRITERS = {
    "table.csv": lambda path, p: path.write_text("Hz,dB,deg\n" + p.rows("hz db deg")),
    "complex.txt": lambda path, p: path.write_text("f H\n" + p.rows("hz complex", " ")),
    "port.s1p": lambda path, p: path.write_text("# Hz S DB\n" + p.rows("hz db deg", " ")),
    "book.xlsx": write_workbook,
    "text.uff": lambda path, p: write_universal_file(path, p, binary=0),
    "binary.uff": lambda path, p: write_universal_file(path, p, binary=1),
    "4.mat": lambda path, p: scipy.io.savemat(path, {"f": p.hz, "H": p.complex}, format="4"),
    "5.mat": lambda path, p: scipy.io.savemat(path, {"a": {"f": p.hz, "H": p.complex, "b": "c"}}),
    "7.mat": lambda path, p: matio.save_to_mat(path, {"f": p.hz, "H": p.complex}, "v7"),
    "73.mat": lambda path, p: matio.save_to_mat(path, {"f": p.hz, "H": p.complex}, "v7.3"),
    "arrays.npz": lambda path, p: np.savez(path, f=p.hz, H=p.complex),
}


def garbled(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(len(data) + 1)
        replacement = [rng.bytes(1), rng.bytes(4), b"", b"\n", b",", b"e999", b'"'][rng.integers(7)]
        data[at : at + [len(replacement), 0, 9, len(data)][rng.choice([0, 0, 0, 1, 2, 3])]] = (
            replacement
        )
    return bytes(data)


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # pyuff leaves a file that it writes open.
@pytest.mark.parametrize("name", WRITERS)
def test_garbled_files_give_our_own_error(plant, make_plant, tmp_path, name):
    path, short = tmp_path / name, make_plant(plant.hz[::10], plant.complex[::10])
    WRITERS[name](path, short)
    short.assert_read(path, rtol=1e-5)
    sound, rng, accepted = path.read_bytes(), np.random.default_rng(0), 0
    for _ in range(60):
        path.write_bytes(garbled(sound, rng))
        with suppress(InputError):
            assert np.isfinite(read_frf(path).response).all()
            accepted += 1
    assert accepted < 60


def test_compressed_content_past_the_limit(tmp_path, monkeypatch, without_child):
    monkeypatch.setattr(guards, "MAX_UNPACKED_BYTES", 100_000)
    zeros = {"H": np.zeros(20_000)}
    np.savez_compressed(tmp_path / "zeros.npz", **zeros)
    for version in ("v7", "v7.3"):
        matio.save_to_mat(tmp_path / f"{version}.mat", zeros, version)
    with zipfile.ZipFile(tmp_path / "zeros.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(200_000))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="unpacks to over the limit"):
            read_frf(path)


def test_a_mat_file_that_declares_more_than_it_holds(save):
    file = io.BytesIO()
    scipy.io.savemat(file, {"cells": np.array([[1.0, "a"]], object)})
    header, variable = file.getvalue()[:128], file.getvalue()[128:]
    variable = variable.replace(
        struct.pack("=4i", 5, 8, 1, 2), struct.pack("=4i", 5, 8, 9999, 9999)
    )
    packed = zlib.compress(variable)
    with pytest.raises(InputError, match="cells are missing"):
        read_frf(save(header + struct.pack("=II", 15, len(packed)) + packed))


def test_a_mat_file_cannot_point_to_other_files(plant, tmp_path):
    WRITERS["73.mat"](path := tmp_path / "plant.mat", plant)
    with h5py.File(path, "a") as file:
        file["G"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "/G")
    with pytest.raises(InputError, match="links to other data"):
        read_frf(path)


def test_tables_past_the_limits(save):
    for text in ("1,2\n" * 2_100_000, ("1," * 3000 + "\n") * 2):
        with pytest.raises(InputError, match="over the limit"):
            read_frf(save(text))


def test_a_table_needs_no_heavy_library(plant, save):
    path = save("f_hz,re,im\n" + plant.rows("hz re im"))
    script = "import sys, synth.files.frf as f; f.read_frf(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script, path], text=True).split()
    heavy = {"scipy", "pyuff", "matio", "openpyxl", "matplotlib", "pandas", "charset_normalizer"}
    assert not heavy & set(loaded)


def test_a_crash_of_the_parser_is_an_error_and_the_next_file_is_read(plant, tmp_path):
    table = pd.DataFrame({"f": plant.hz, "re": plant.re, "im": plant.im})
    matio.save_to_mat(sound := tmp_path / "sound.mat", {"T": table}, "v7", do_compression=False)
    # An unknown type in the objects' data, by which mat-io 1.0 indexes a table of pointers.
    tag = struct.pack("=II", 9, 8 * plant.hz.size)
    path = tmp_path / "garbled.mat"
    path.write_bytes(sound.read_bytes().replace(tag, struct.pack("=II", 8, 8 * plant.hz.size)))
    with pytest.raises(InputError, match="its parser crashed"):
        read_frf(path)
    plant.assert_read(sound)


def test_a_script_without_a_main_guard_runs_once_and_exits_quietly(plant, tmp_path):
    WRITERS["73.mat"](path := tmp_path / "plant.mat", plant)
    script = tmp_path / "script.py"
    script.write_text(
        f"import sys; sys.path[:] = {sys.path!r}\n"
        "import synth; print('start'); print(synth.read_frf(sys.argv[1]).response.size)"
    )
    run = subprocess.run([sys.executable, "-Werror", script, path], capture_output=True, text=True)
    assert (run.returncode, run.stdout.split(), run.stderr) == (0, ["start", "60"], "")
