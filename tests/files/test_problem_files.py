import numpy as np
import pytest
from cases import SPIDER, STAND_IN
from scipy.io import savemat

import synth
from synth.linear.expression import parse

TEXT = SPIDER.read_text(encoding="utf-8")
HZ = np.geomspace(1, 2000, 300)


@pytest.fixture
def load(tmp_path):
    def load(old="", new="", encoding="utf-8"):
        assert old in TEXT
        text = TEXT.replace(old, new) if old else TEXT + new
        (tmp_path / "problem.toml").write_bytes(
            text.replace("\n", "\r\n").encode(encoding, "replace")
        )
        return synth.load_problem(tmp_path / "problem.toml")

    return load


def assert_same(problem, other):
    np.testing.assert_allclose(
        problem.loop.sensitivity(HZ, 3), other.loop.sensitivity(HZ, 3), rtol=1e-9
    )
    assert problem.spec == other.spec


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_any_encoding_that_notepad_saves(spider, load, encoding):
    assert_same(load(encoding=encoding), spider)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.15", '"15 %"'),
        ("0.15", "15%"),
        ("0.15", ".15"),
        ("fl = 80", "fl\u00a0= 80."),
        ("fl = 80", 'fl = "2 × 40"'),
        ("gamma = 0", "gamma = −0"),
        ("gamma = 0", ""),
        ('"cglp"', "“CgLp”"),
        ("exp(-85e-6*s)", "exp(−85 × 10⁻⁶ s)"),
        ("8.737*s", "8.737s"),
        ('* exp(-85e-6*s) / (s^2 + 8.737*s + 7376)"', '/ (s^2 + 8.737*s + 7376)"\ndelay = 85e-6'),
    ],
)
def test_what_is_unambiguous_is_accepted(spider, load, old, new):
    assert_same(load(old, new), spider)


@pytest.mark.parametrize(
    "path", [r'"data\new.csv"', r'"data\\new.csv"', r"'data\new.csv'", '"data/new.csv"']
)
def test_a_windows_path_with_options(load, tmp_path, path):
    response = parse(STAND_IN).at(HZ)
    (tmp_path / "data").mkdir()
    rows = np.column_stack([HZ, response.real, response.imag])
    np.savetxt(
        tmp_path / "data" / "new.csv", rows, delimiter=",", header="freq_hz,re,im", comments=""
    )
    problem = load(
        f'"{STAND_IN}"', f'[{{ file = {path}, max_frequency = 1500, name = "cold" }}, "1/s"]'
    )
    data, model = problem.loop.plants
    np.testing.assert_allclose(data.response, response[HZ <= 1500])
    assert (data.name, model.poles.tolist()) == ("cold", [0])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.15", "15", r"line 17: spec.sigma2_max: .*0.15 for 15 %"),
        ("0.15", "0,15", r"line 17: .*decimals with a point"),
        ("0.15", "true", r"line 17: .*one finite number"),
        ("0.15", "nan", r"line 17: .*finite"),
        ("0.15", "[0.1, 0.2]", r"line 17: .*pairs"),
        (
            "sigma2_max",
            "sigma_max",
            r"line 17: spec.sigma_max: Unknown key. Did you mean 'sigma2_max'",
        ),
        ("noise_bandwidth", "sample_rate", r"line 18: .*belongs under \[loop\]"),
        ("[spec]", "[specs]", r"line 15: .*Did you mean 'spec'"),
        ("[1, 1000]", "[1 1000]", r"line 16: .*Use commas"),
        ("[1, 1000]", "[1000, 1]", r"line 16: .*lower frequency first"),
        ("fl = 80", "fl = 80 Hz", r"line 11: .*Leave out the unit"),
        ("fl = 80", "fl = -80", r"line 11: reset.fl: .*above zero"),
        ("fl = 80", "damping = 1", r"line 11: .*takes only fl, ff"),
        ("fl = 80", "", r"needs fl"),
        ("ff = 350", "phase = 25\nat = 100", r"at most 19.4°"),
        ("ff = 350", "ff = 350\nff = 1", r"line 13: .*once"),
        ('"cglp"', "cglp", r"line 10: .*in quotes"),
        ('"cglp"', '"cglq"', r"line 10: .*'cglp', 'clegg'"),
        ("8836 *", "8836 * k *", r"line 6: loop.plant: Unknown name 'k'"),
        (f'"{STAND_IN}"', '"stage.csv"', r'line 6: .*\{ file = "stage.csv" \}'),
        (f'"{STAND_IN}"', '{ file = "none.csv" }', r"line 6: .*There is no file"),
        (f'"{STAND_IN}"', '{ file = "a.csv", respons = 2 }', r"line 6: .*Did you mean 'response'"),
        ("", "[design]\nfamily = 'nodge'", r"line 20: design.family: .*'notch'"),
        ("", "[design]\nparameters = { f = [[1], [2, 3]] }", r"line 20: .*\[low, high\]"),
        pytest.param(f'"{STAND_IN}"', str(["1/s"] * 2000), r"line 6: .*limit is 500", id="2000"),
        ("[loop]", "[loop]\npre = { num = [1], den = [1, 0] }", r"line 6: .*need a sample_rate"),
        ("[loop]", "[loop]\npre = { num = [1], a = [1], sample_rate = 1 }", r"line 6: .*b and a"),
        ("[loop]", "[loop]\npre = { sos = [[1, 2]], sample_rate = 1 }", r"line 6: .*six numbers"),
        ("[loop]", "[loop]\ncrossover = -1", r"line 6: loop.crossover: .*above zero"),
        ("", "[tolerance]\nfrequency = 2", r"line 20: tolerance.frequency: .*fraction"),
        ("", "[tolerance]\ngain = 6", r"line 20: tolerance.gain: .*fraction"),
    ],
)
def test_an_error_names_the_line_the_key_and_the_fix(load, old, new, message):
    with pytest.raises(synth.InputError, match=message):
        load(old, new)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ('type = "clegg"\ngamma = 0.5', synth.Reset(0, 1, 1, 0, 0.5)),
        ('type = "fore"\nfr = "1/(2pi)"', synth.Reset(-1, 1, 1)),
        (
            'type = "sore"\nfr = "1/pi"\ndamping = 0.5',
            synth.Reset([[0, 1], [-4, -2]], [0, 4], [1, 0]),
        ),
        ('A = [["-2*3"]]\nB = [[1]]\nC = [1]\ngamma = [-0.2]', synth.Reset(-6, 1, 1, 0, -0.2)),
    ],
)
def test_reset_elements_by_name_and_by_matrices(load, table, expected):
    reset = load('type = "cglp"\nfl = 80\nff = 350\ngamma = 0', table).loop.reset
    np.testing.assert_allclose(reset.harmonic(HZ / 100), expected.harmonic(HZ / 100))


def test_a_path_may_have_toml_escapes(load, tmp_path):
    response = parse(STAND_IN).at(HZ)
    rows = np.column_stack([HZ, response.real, response.imag])
    (tmp_path / "runs").mkdir()
    for typed, name in [
        (r"B\u00fchne.csv", "Bühne.csv"),
        (r"runs\\B\U000000FChne.csv", "runs/Bühne.csv"),
        (r"runs\u2024.csv", "runs/u2024.csv"),
    ]:
        np.savetxt(tmp_path / name, rows, delimiter=",", header="freq_hz,re,im", comments="")
        (plant,) = load(f'"{STAND_IN}"', f'{{ file = "{typed}" }}').loop.plants
        assert plant.name == name.removeprefix("runs/")


@pytest.mark.parametrize(
    "table",
    [
        "{ num = [2, -1], den = [1, -1.5, 0.5, 0], sample_rate = 8000 }",
        "{ b = [0, 0, 2, -1], a = [1, -1.5, 0.5] }\nsample_rate = 8000",
        "{ sos = [[0, 1, -0.5, 1, -1, 0], [0, 1, 0, 1, -0.5, 0]], gain = 2, sample_rate = 8e3 }",
    ],
)
@pytest.mark.parametrize("role", ["pre", "parallel", "trigger", "linear"])
def test_a_controller_in_z(load, role, table):
    loop = load("[loop]", f"[loop]\n{role} = {table}").loop
    z = np.exp(2j * np.pi * HZ / 8000)
    np.testing.assert_allclose(getattr(loop, role)(16000 * (z - 1) / (z + 1)), 2 / z / (z - 1))
    assert loop.sample_rate == 8000


def test_a_plant_and_a_delayed_discrete_controller_from_matlab(load, tmp_path):
    models = {
        "P": {"num": [8836.0], "den": [1, 8.737, 7376], "delay": 85e-6},
        "C": {"num": [2.0, -1], "den": [1.0, -1], "Ts": 1e-4, "delay": 2},
    }
    savemat(tmp_path / "design.mat", models)
    blocks = '{ file = "design.mat", model = "P" }\npre = { file = "design.mat", model = "C" }'
    loop = load(f'"{STAND_IN}"', blocks).loop
    np.testing.assert_allclose(loop.plants[0].at(HZ), parse(STAND_IN).at(HZ))
    z = np.exp(2j * np.pi * HZ / 1e4)
    np.testing.assert_allclose(loop.pre(2e4 * (z - 1) / (z + 1)), (2 * z - 1) / (z - 1) / z**2)
    with pytest.raises(synth.InputError, match=r"(?s)line 6: loop.plant: .*add model = 1"):
        load(f'"{STAND_IN}"', '{ file = "design.mat" }')


def test_a_plant_in_z(load):
    table = "{ num = [1, 1], den = [1, -2, 1], sample_rate = 8000 }"
    (plant,) = load(f'"{STAND_IN}"', table).loop.plants
    z = np.exp(2j * np.pi * HZ / 8000)
    np.testing.assert_allclose(plant.at(HZ), (z + 1) / (z - 1) ** 2, rtol=1e-6)


@pytest.mark.long
def test_garbled_files_give_a_design_or_our_own_error(tmp_path):
    rng, refused, designed = np.random.default_rng(0), 0, set()
    more = """jump_gain_max = 2
        noise_psd = [[1, 2], [3, 4]]
        [[scenario]]
        signal = "move"
        duration = 0.02
        amplitude = 2
        [tolerance]
        delay = 0
        frequency = 0
        [design]
        family = "notch"
        order = 2
        seed = 0
        [design.parameters]
        zero_damping = 0.1
        pole_damping = 0.3
        f = [27, 28]"""
    text = TEXT.replace(
        "[loop]", "[loop]\ncrossover = 95\npre = { b = [1], a = [1], sample_rate = 1e4 }"
    )
    # A bound that most of these loops meet as they are keeps the designs short.
    text = text.replace("0.15", "1")
    lines = [line.strip() for line in (text + more).splitlines() if line and line[0] != "#"]
    values = ["[]", "[[]]", "{}", "[1, [2]]", "[[1, 2], [3]]", '""', '"s"', "true", "1979-05-27"]
    values += ["-1", "0", "3", "1e999", "1e-320", "1e300", "9" * 400]
    for _ in range(1500):
        garbled, row = list(lines), rng.integers(len(lines))
        key = garbled[row].partition("=")[0]
        cut = rng.integers(len(garbled[row]) + 1)
        value = rng.choice(values)
        garbled[row] = rng.choice([f"{key}= {value}", garbled[row][:cut], garbled[row][cut:]])
        (tmp_path / "garbled.toml").write_text("\n".join(garbled), encoding="utf-8")
        try:
            problem = synth.load_problem(tmp_path / "garbled.toml")
            # A line that is cut short or gone mostly leaves a sound problem, which others test.
            if (
                garbled[row] == f"{key}= {value}"
                and key not in designed
                and garbled[row] not in lines
            ):
                designed.add(key)
                synth.design(problem.loop, problem.spec, **problem.design, harmonics="hosidf")
        except synth.SynthError:
            refused += 1
    assert 500 < refused < 1450
    assert len(designed) >= 10


def loop_from(tmp_path, text):
    (tmp_path / "loop.toml").write_text(f"[loop]\nsample_rate = 1e4\n{text}")
    return synth.load_problem(tmp_path / "loop.toml").loop


def test_linear_beside_a_reset_element_without_post_is_questioned(tmp_path):
    text = 'plant = "1/s"\nlinear = 10\n{}\n[reset]\ntype = "clegg"'
    (caution,) = loop_from(tmp_path, text.format("")).cautions
    assert caution.startswith("post: It is not given, so it is 1")
    assert not loop_from(tmp_path, text.format('post = "1"')).cautions


@pytest.mark.parametrize(
    "text",
    [
        'plant = "1/s"\npost = { num = [0.1, 15], den = [5e-4, 1] }',
        'plant = "1/s"\npost = { num = [0.1, 15], den = [1] }',
        "plant = { num = [8836], den = [1, 8.7, 7376] }",
        "plant = { num = [1], den = [1, 0, 0] }",
    ],
)
def test_polynomials_in_s_are_not_read_in_z_without_a_word(tmp_path, text):
    with pytest.raises(synth.InputError, match="read in z") as refusal:
        loop_from(tmp_path, text)
    assert not parse(str(refusal.value).split('"')[-2]).delay


def test_a_pi_in_s_is_questioned_and_one_in_z_is_not(tmp_path):
    text = 'plant = "1/s"\npost = {{ num = {}, den = {} }}'
    assert "read in z" in loop_from(tmp_path, text.format([1, 60], [1, 0])).cautions[0]
    assert not loop_from(tmp_path, text.format([1, -0.99], [1, -1])).cautions
