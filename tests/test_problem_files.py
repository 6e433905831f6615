import numpy as np
import pytest
from cases import SPIDER, STAND_IN

import synth
from synth.model.expression import parse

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
        ("band = [1, 1000]", "", r"spec.band: This is missing"),
        ("[1, 1000]", "[1 1000]", r"line 16: .*Use commas"),
        ("[1, 1000]", "[1000, 1]", r"line 16: .*lower frequency first"),
        ("fl = 80", "fl = 80 Hz", r"line 11: .*Leave out the unit"),
        ("fl = 80", "fl = -80", r"line 11: reset.fl: .*above zero"),
        ("fl = 80", "fr = 80", r"line 11: .*takes only fl, ff"),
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


def test_garbled_files_give_a_problem_or_our_own_error(tmp_path):
    rng, refused = np.random.default_rng(0), 0
    more = """jump_gain_max = 2
        noise_psd = [[1, 2], [3, 4]]
        [tolerance]
        gain = 0.05
        delay = 1e-6
        [design]
        order = 2
        parameters = { f = [20, 30] }"""
    lines = [line.strip() for line in (TEXT + more).splitlines() if line and line[0] != "#"]
    values = ["[]", "[[]]", "{}", "[1, [2]]", "[[1, 2], [3]]", '""', '"s"', "true", "1979-05-27"]
    values += ["-1", "0", "1e999", "1e-320", "1e300", "9" * 400]
    for _ in range(1500):
        garbled, row = list(lines), rng.integers(len(lines))
        key = garbled[row].partition("=")[0]
        cut = rng.integers(len(garbled[row]) + 1)
        garbled[row] = rng.choice(
            [f"{key} = {rng.choice(values)}", garbled[row][:cut], garbled[row][cut:]]
        )
        (tmp_path / "garbled.toml").write_text("\n".join(garbled), encoding="utf-8")
        try:
            synth.load_problem(tmp_path / "garbled.toml")
        except synth.InputError:
            refused += 1
    assert 500 < refused < 1450
