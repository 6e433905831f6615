"""Workbooks, MAT-files and NumPy files, of generated data."""

import numpy as np
import openpyxl
import pytest
import scipy.io

from synth.errors import InputError
from synth.files.readers import read_frf

matio = pytest.importorskip("matio")
MatlabOpaque = pytest.importorskip("matio.utils.matclass").MatlabOpaque
pd = pytest.importorskip("pandas")


@pytest.fixture(params=["v5", "v7", "v7.3"])
def save_mat(request, tmp_path):
    def as_struct(value):
        if not isinstance(value, dict):
            return np.array([value]) if isinstance(value, str) else value
        struct = np.empty((1, 1), [(name, object) for name in value])
        struct[0, 0] = tuple(map(as_struct, value.values()))
        return struct

    def write(**variables):
        path = tmp_path / "plant.mat"
        if request.param == "v5":
            scipy.io.savemat(path, variables)
        else:
            structs = {name: as_struct(value) for name, value in variables.items()}
            matio.save_to_mat(path, structs, version=request.param)
        return path

    return write


def test_plain_arrays(plant, save_mat):
    plant.assert_read(save_mat(f=plant.hz, H=plant.complex, t=np.arange(500.0), fs=np.ones(1)))
    plant.assert_read(save_mat(w=plant.omega, s=1j * plant.omega, G=plant.complex, coh=plant.ones))
    plant.assert_read(save_mat(f=plant.hz, w=plant.omega, H=plant.complex))
    plant.assert_read(save_mat(freq=plant.hz, H=plant.complex, mag=plant.mag, phase=plant.deg))


def test_the_outputs_of_bode(plant, save_mat):
    mag, phase = plant.mag.reshape(1, 1, -1), plant.unwrapped.reshape(1, 1, -1)
    plant.assert_read(save_mat(mag=mag, phase=phase, wout=plant.omega))


def test_nested_structs_keep_their_own_frequencies(plant, save_mat):
    first = {"f": 2 * plant.hz, "H": plant.other}
    second = {"f": plant.hz, "H": {"re": plant.re, "im": plant.im}}
    path = save_mat(data={"first": first, "second": second})
    with pytest.raises(InputError, match=r"(?s)data\.first\.H.*data\.second\.H\.re"):
        read_frf(path)
    plant.assert_read(path, response="second")


def test_two_frequency_vectors_are_not_guessed(plant, save_mat):
    path = save_mat(f=plant.hz, freq=2 * plant.hz, H=plant.complex)
    with pytest.raises(InputError, match="H against freq"):
        read_frf(path)
    plant.assert_read(path, response="H against f")


def test_cells_and_channels(plant, save_mat):
    cells = np.empty((1, 2), object)
    cells[0, 0], cells[0, 1] = plant.other, plant.complex
    plant.assert_read(save_mat(f=plant.hz, runs=cells), response="runs{2}")
    mimo = np.array([[plant.other, 2 * plant.other], [plant.complex, 3 * plant.other]])
    plant.assert_read(save_mat(f=plant.hz, H=mimo), response="H(2,1,:)")
    plant.assert_read(save_mat(f=plant.hz, H=mimo.transpose(2, 0, 1)), response="H(:,2,1)")


def test_the_fields_of_an_frd_object(plant, save_mat):
    fields = {"Frequency": plant.omega, "ResponseData": plant.complex.reshape(1, 1, -1)}
    plant.assert_read(save_mat(sys=fields | {"FrequencyUnit": "rad/TimeUnit"}))
    with pytest.raises(InputError, match="--frequency-unit rad/s"):
        read_frf(save_mat(sys=fields))


def test_unnamed_arrays_are_asked_about(plant, save_mat):
    path = save_mat(data=np.c_[plant.hz, plant.db, plant.deg], weights=plant.ones)
    with pytest.raises(InputError, match=r"'data\(:,1\)'.*--columns"):
        read_frf(path)
    plant.assert_read(path, columns="hz,db,deg")
    path = save_mat(x=plant.hz, y=plant.complex)
    with pytest.raises(InputError, match="--frequency-unit"):
        read_frf(path)
    plant.assert_read(path, frequency_unit="Hz")


def test_version_4_and_ascii(plant, save, tmp_path):
    scipy.io.savemat(tmp_path / "old.mat", {"f": plant.hz, "H": plant.complex}, format="4")
    plant.assert_read(tmp_path / "old.mat")
    plant.assert_read(save(plant.rows("hz re im", "   "), "ascii.mat"), columns="hz,real,imag")


def test_matlab_table(plant, tmp_path, monkeypatch, without_child):
    table = pd.DataFrame({"Frequency": plant.hz, "Gain": plant.db, "Phase": plant.rad})
    matio.save_to_mat(path := tmp_path / "table.mat", {"T": table}, version="v7")
    plant.assert_read(path)
    # mat-io reads the units of a table, but does not write them.
    table["Frequency"], table.attrs["VariableUnits"] = plant.khz, ["kHz", "", "rad"]
    monkeypatch.setattr(matio, "load_from_mat", lambda *_, **__: {"T": table})
    plant.assert_read(path)


def frd(stored, response, *, shown="", old_unit="", time_unit="", input_delay=0.0, sample_time=0.0):
    """An object with the private properties that MATLAB saves."""

    def text(value):
        return np.array([value]) if value else np.empty((0, 0))

    delay = np.empty((1, 1), [("Input", object), ("Output", object), ("IO", object)])
    delay[0, 0] = (np.full((1, 1), input_delay), np.zeros((1, 1)), np.zeros((1, 1)))
    data = {
        "Frequency": stored[:, None],
        "Response": response.reshape(1, 1, -1),
        "FreqUnits": text(old_unit),
        "Delay": delay,
        "Ts": np.full((1, 1), sample_time),
    }
    properties = {
        "Data_": MatlabOpaque(data, "ltipack.frddata"),
        "FrequencyUnit_": text(shown),
        "TimeUnit_": text(time_unit),
    }
    return MatlabOpaque(properties, "frd")


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_frd_objects(plant, tmp_path, version):
    without_delay = plant.complex * np.exp(2e-4j * plant.omega)
    models = {
        "default": frd(plant.omega, plant.complex),
        "in_hz": frd(plant.omega, plant.complex, shown="Hz"),
        "old": frd(plant.hz, plant.complex, old_unit="Hz"),
        "in_ms": frd(plant.omega / 1000, without_delay, time_unit="milliseconds", input_delay=0.2),
        "sampled": frd(plant.omega, without_delay, input_delay=2.0, sample_time=1e-4),
    }
    path = tmp_path / "frd.mat"
    matio.save_to_mat(path, models | {"unit_forgotten": frd(plant.hz, plant.complex)}, version)
    for name in models:
        plant.assert_read(path, response=name)
    plant.assert_read(path, response="unit_forgotten", frequency_unit="Hz")


def test_numpy_files(plant, tmp_path):
    path = tmp_path / "plant.npz"
    np.savez_compressed(path, omega=plant.omega, response=plant.complex, note="generated")
    plant.assert_read(path)
    np.savez(path, plant.hz, plant.re, plant.im)
    plant.assert_read(path, columns="hz,real,imag")
    records = np.rec.fromarrays([plant.hz, plant.complex], names="freq_hz,H")
    np.save(tmp_path / "plant.npy", records)
    plant.assert_read(tmp_path / "plant.npy")


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


def test_nothing_is_unpickled(plant, tmp_path):
    path = tmp_path / "plant.npz"
    np.savez(path, f=plant.hz, H=plant.complex, settings=np.array([Trap()]))
    plant.assert_read(path)
    np.savez(path, everything=np.array([Trap()]))
    with pytest.raises(InputError, match="never loaded"):
        read_frf(path)


def test_workbook(plant, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Points", 60])
    for title, columns in (("X", (plant.db, plant.deg)), ("Y", (plant.other_db, plant.other_deg))):
        sheet = book.create_sheet(title)
        for row in (
            ["Bode plot"],
            [],
            [None, "Frequency\n(kHz)", "Gain (dB)", "Phase (°)", "Note"],
        ):
            sheet.append(row)
        for row in zip(plant.khz, *columns, strict=True):
            sheet.append([None, *row])
        sheet["E9"] = "first mode"
    book.save(path := tmp_path / "plant.xlsx")
    with pytest.raises(InputError, match=r"(?s)1: X: .*2: Y: "):
        read_frf(path)
    plant.assert_read(path, plant.other, response="Y")
