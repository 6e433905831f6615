"""Linear models in MAT-files, against the closed forms that they were generated from."""

import numpy as np
import pytest
import scipy.io

from synth.errors import InputError
from synth.files.readers import FrfOptions, read_frf, read_model, read_plant
from synth.linear.convert import as_plant
from synth.linear.measured import Measured

matio = pytest.importorskip("matio")
MatlabOpaque = pytest.importorskip("matio.utils.matclass").MatlabOpaque

HZ = np.geomspace(1, 4000, 40)
S, W = 2j * np.pi * HZ, 2 * np.pi * 800
ZEROS, POLES = [1 / (0.7 * W) ** 2, 0.04 / (0.7 * W), 1], [1 / W**2, 0.04 / W, 1, 0, 0]
PLANT = 8836 * np.polyval(ZEROS, S) / np.polyval(POLES, S)
TUSTIN = 2e4 * np.tanh(S * 0.5e-4)
LEAD = (1 + TUSTIN / 300) / (1 + TUSTIN / 3000)


def assert_model(path, model, expected):
    response = as_plant(read_model(path, model), "plant").at(HZ)
    np.testing.assert_allclose(response, expected, rtol=1e-5)


@pytest.mark.parametrize("name", ["by_tf", "by_vectors", "by_zpk", "by_ss", "two(1,2)"])
def test_structs_that_octave_wrote(samples, name):
    assert_model(samples / "model_structs.mat", name, PLANT)


@pytest.mark.parametrize("name", ["lead_tf", "lead_zpk", "lead_ss"])
def test_discrete_structs(samples, name):
    assert_model(samples / "model_structs.mat", name, LEAD)


def test_objects_that_octave_wrote(samples):
    for name, expected in (("P", PLANT), ("S", PLANT), ("C", LEAD)):
        assert_model(samples / "model_objects.mat", name, expected)


def test_objects_that_matlab_wrote_match_the_measurement_that_they_were_fitted_to(shared):
    path = shared / "stage_frd_objects.mat"
    measured = read_frf(path, response="frf.Pp(1,1)", min_frequency=3, max_frequency=100)
    fitted = read_model(path, "mdl.Pp(1,1)").at(measured.frequency_hz)
    assert np.median(abs(abs(fitted / measured.response) - 1)) < 0.25


def cell(vector):
    cells = np.empty((1, 1), object)
    cells[0, 0] = np.array([vector], float)
    return cells


def lti(kind, data, delays, sample_time=0.0, time_unit="seconds"):
    """An object with the private properties that MATLAB saves."""
    delay = np.empty((1, 1), [(name, object) for name in delays])
    delay[0, 0] = tuple(np.array(value, float, ndmin=2) for value in delays.values())
    data = data | {"Delay": delay, "Ts": np.full((1, 1), sample_time)}
    own = {"Data_": MatlabOpaque(data, f"ltipack.{kind}data"), "TimeUnit_": np.array([time_unit])}
    return MatlabOpaque(own, kind)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_matlab_objects_with_delays_and_units_of_time(tmp_path, version):
    lag = {"num": cell([0, 3]), "den": cell([1, 2])}
    matrices = {
        name: np.full((1, 1), x) for name, x in zip("abcde", (-4.0, 3, 2, 0, 2), strict=True)
    }
    objects = {
        "delayed": lti("tf", lag, {"Input": 1e-4, "Output": 2e-4, "IO": 4e-4}),
        "in_ms": lti("tf", lag, {"Input": 0.5}, time_unit="milliseconds"),
        "sampled": lti("tf", lag | {"den": cell([1, -0.5])}, {"IO": 2}, sample_time=1e-4),
        "descriptor": lti("ss", matrices, {"Input": 1e-4, "Internal": []}),
        "inner": lti("ss", matrices, {"Internal": 1e-3}),
        "K": MatlabOpaque({"Version_": np.ones((1, 1))}, "pid"),
    }
    matio.save_to_mat(path := tmp_path / "objects.mat", objects, version)
    z = np.exp(1e-4 * S)
    assert_model(path, "delayed", 3 / (S + 2) * np.exp(-7e-4 * S))
    assert_model(path, "in_ms", 3 / (S / 1000 + 2) * np.exp(-5e-4 * S))
    assert_model(path, "sampled", 3 / (z - 0.5) / z**2)
    assert_model(path, "descriptor", 3 / (S + 2) * np.exp(-1e-4 * S))
    with pytest.raises(InputError, match="delays inside it"):
        read_model(path, "inner")
    with pytest.raises(InputError, match=r"pid object.*zpkdata\(K\)"):
        read_model(path, "K")


def pid(kind, formulas="", sample_time=0.0, **gains):
    data = {name: np.full((1, 1), float(gain)) for name, gain in gains.items()}
    data |= {key: np.array([f]) for key, f in zip(("IFormula", "DFormula"), formulas, strict=False)}
    data["Ts"] = np.full((1, 1), sample_time)
    return MatlabOpaque({"Data_": MatlabOpaque(data, "ltipack.piddata")}, kind)


def test_pid_objects_against_their_definitions(logs, tmp_path):
    parallel = {"Kp": 20, "Ki": 1500, "Kd": 0.06, "Tf": 5e-4}
    z = np.exp(1e-4 * S)
    rules = {"F": 1e-4 / (z - 1), "B": 1e-4 * z / (z - 1), "T": 0.5e-4 * (z + 1) / (z - 1)}
    objects = {i + d: pid("pid", i + d, 1e-4, **parallel) for i in rules for d in rules}
    objects["unstated"] = pid("pid", "", 1e-4, **parallel)
    objects["standard"] = pid("pidstd", Kp=20, Ti=0.01, Td=3e-3, N=8)
    objects["PD"] = pid("pidstd", Kp=20, Ti=np.inf, Td=3e-3, N=np.inf)
    objects["PI"] = pid("pid", "BF", 1e-4, Kp=20, Ki=1500, Kd=0, Tf=0)
    objects["untimed"] = pid("pid", "FF", -1.0, **parallel)
    matio.save_to_mat(path := tmp_path / "pids.mat", objects)
    assert_model(logs / "pid.mat", None, 20 + 1500 / S + 0.06 * S / (5e-4 * S + 1))
    for i, d in (i + d for i in rules for d in rules):
        assert_model(path, i + d, 20 + 1500 * rules[i] + 0.06 / (5e-4 + rules[d]))
    assert_model(path, "unstated", 20 + 1500 * rules["F"] + 0.06 / (5e-4 + rules["F"]))
    assert_model(path, "standard", 20 * (1 + 100 / S + 3e-3 * S / (3e-3 / 8 * S + 1)))
    assert_model(path, "PI", 20 + 1500 * rules["B"])
    np.testing.assert_allclose(read_model(path, "PD").at(HZ), 20 * (1 + 3e-3 * S))
    assert (read_model(path, "PD").poles.size, read_model(path, "PI").poles.size) == (0, 1)
    with pytest.raises(InputError, match="no sample time"):
        read_model(path, "untimed")


def test_the_struct_that_the_cure_saves(tmp_path):
    model = {"z": cell([]), "p": cell([-2]), "k": 3, "Ts": 0, "delay": 1e-3}
    scipy.io.savemat(path := tmp_path / "model.mat", {"m": model})
    assert_model(path, None, 3 / (S + 2) * np.exp(-1e-3 * S))


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"num": 1, "den": [1, 2], "Ts": 1e-4, "mass": 3}, "may belong to it"),
        ({"m": {"num": 1, "den": [1, 0.5], "Ts": -1}}, "no sample time"),
        ({"m": {"num": 1, "den": [1, 0.5], "Ts": 1e-3, "delay": 2e-3}}, "whole number of samples"),
        ({"m": {"num": 1, "den": [1, 0.5]}, "Ts": 1e-4}, "m.Ts = Ts if .* m.Ts = 0"),
        ({"m": {"num": 1, "den": [1, 0.5], "fs": 1e4}}, "m.Ts = 1/m.fs"),
        ({"m": {"num": 1, "den": [1, 0.5], "Variable": "z^-1"}}, "no sample time"),
        ({"m": {"num": 1, "den": [1, 0.5], "Td": 1e-3}}, "m.Td may be its delay"),
        ({"m": {"num": 1, "den": [1, 0.5], "k": 7}}, "m.k may be a gain"),
        ({"m": {"num": 1, "den": [1, np.nan]}}, "m: "),
        ({"a": np.eye(2), "b": 1, "c": 2, "d": 3}, r"Found no tf.*zpkdata\(sys\)"),
        ({"num": "one", "den": "two"}, "Found no tf"),
        ({"P": {"num": 1, "den": 2}, "C": {"num": 1, "den": 3}}, r"(?s)1: P\n  2: C.*model = 1\.$"),
    ],
)
def test_refusals(tmp_path, variables, message):
    scipy.io.savemat(path := tmp_path / "model.mat", variables)
    with pytest.raises(InputError, match=message):
        read_model(path)


def test_a_plant_is_the_measurement_unless_there_is_none_or_a_model_is_chosen(tmp_path):
    model = {"num": 8836 * np.array(ZEROS), "den": POLES}
    scipy.io.savemat(path := tmp_path / "model.mat", model)
    np.testing.assert_allclose(read_plant(path, FrfOptions()).at(HZ), PLANT)
    with pytest.raises(InputError, match=r"(?s)1: num,den \(tf\).*model = 1"):
        read_frf(path)
    scipy.io.savemat(path, model | {"f": HZ, "H": 2 * PLANT})
    assert isinstance(read_plant(path, FrfOptions()), Measured)
    np.testing.assert_allclose(read_plant(path, FrfOptions(), model=1).at(HZ), PLANT)
    with pytest.raises(InputError, match="max_frequency is an option for a measurement"):
        read_plant(path, FrfOptions(max_frequency=100), model=1)


def test_a_model_is_not_taken_for_the_plant_beside_arrays_that_may_be(tmp_path):
    sweep = np.c_[HZ, PLANT.real, PLANT.imag]
    scipy.io.savemat(path := tmp_path / "work.mat", {"sweep": sweep, "C": {"num": 1, "den": 2}})
    with pytest.raises(InputError, match=r"(?s)sweep\(:,1\).*also holds these models:\n  1: C"):
        read_plant(path, FrfOptions())


def test_structs_that_settle_what_their_other_numbers_mean(tmp_path):
    lag = {"num": 1, "den": [1, -0.5]}
    inverse = lag | {"Ts": 1e-4, "fs": 1e4, "Variable": "z^-1"}
    plain = lag | {"Ts": 0, "Td": 3, "delay": 0, "k": 1}
    scipy.io.savemat(path := tmp_path / "model.mat", {"inverse": inverse, "plain": plain, "Ts": 1})
    assert_model(path, "inverse", 1 / (1 - 0.5 * np.exp(-1e-4 * S)))
    assert_model(path, "plain", 1 / (S - 0.5))
