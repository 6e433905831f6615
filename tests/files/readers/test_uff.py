"""Universal files, written here field by field from generated data."""

import numpy as np
import pytest

from synth.errors import InputError
from synth.files.readers import read_frf

HZ = 2.5 * np.arange(1, 12)
RESPONSE = 1 / (1 + 1j * HZ / 7)


def record(values=RESPONSE, *, title="NONE", function=4, node=1, unit="Hz", sensor=8, binary=False):
    numbers = np.c_[values.real, values.imag].ravel()
    lines = [
        "    -1",
        f"    58b{2:6}{2:6}{11:12}{8 * numbers.size:12}" if binary else "    58",
        title,
        *["NONE"] * 4,
        f"{function:5}{0:10}{0:5}{0:10} {'NONE':10}{node:10}{-3:4} {'NONE':10}{9:10}{3:4}",
        f"{6:10}{values.size:10}{1:10}{2.5:13.5E}{2.5:13.5E}{0:13.5E}",
        *(
            f"{kind:10}{0:5}{0:5}{0:5} {'NONE':20} {label:20}"
            for kind, label in ((18, unit), (sensor, "NONE"), (13, "NONE"), (0, "NONE"))
        ),
    ]
    if binary:
        return "\n".join([*lines, ""]).encode() + numbers.astype(">f8").tobytes() + b"    -1\n"
    lines += ["".join(f"{x:20.12E}" for x in numbers[n : n + 4]) for n in range(0, numbers.size, 4)]
    return "".join(f"{line:80}\r\n" for line in [*lines, "    -1"]).encode("latin-1")


@pytest.mark.parametrize("binary", [False, True])
def test_records_by_number_and_name(make_plant, save, binary):
    path = save(
        record(2 * RESPONSE, title="Base", binary=binary)
        + record(function=6, binary=binary)
        + record(title="Tip", node=12, binary=binary)
    )
    with pytest.raises(InputError, match=r"1: Base 1-Z/9\+Z\n  3: Tip 12-Z/9\+Z"):
        read_frf(path)
    for choice in (3, "3", "tip", "12-Z"):
        make_plant(HZ, RESPONSE).assert_read(path, response=choice)


def test_units_and_sensor(make_plant, save):
    make_plant(HZ / (2 * np.pi), RESPONSE).assert_read(save(record(unit="rad/s")))
    path = save(record(sensor=12))
    assert "--convert-from acceleration" in read_frf(path).notes[0]
    position = -RESPONSE / (2 * np.pi * HZ) ** 2
    make_plant(HZ, position).assert_read(path, convert_from="acceleration")


def test_what_is_not_a_whole_response_is_refused(save):
    lines = record().splitlines(keepends=True)
    for content, message in (
        (record(function=3), "a cross spectrum, not a frequency response"),
        (record() + record()[:-200], "not closed"),
        (b"".join(lines[:14] + lines[15:]), "9 of 11 points"),
    ):
        with pytest.raises(InputError, match=message):
            read_frf(save(content))


def with_body(body, *, binary="", precision=6, even=1):
    """The header of `record`, above other numbers."""
    lines = record().splitlines(keepends=True)[:13]
    lines[1] = f"    58{binary}\n".encode()
    lines[8] = f"{precision:10}{HZ.size:10}{even:10}  2.50000D+00  2.50000D+00\n".encode()
    return b"".join(lines) + body + b"    -1\n"


@pytest.mark.parametrize("even", [0, 1])
@pytest.mark.parametrize(
    "spell",
    [
        "{:25.16E}".format,
        "{:20.14E}".format,
        lambda x: f"{x:20.12E}".replace("E", "D"),
        lambda x: f"{x:.12e}".replace("e+", "d+0").replace("e-", "d-0"),
        lambda x: f"{x:20.12e}".replace("e+", "+0").replace("e-", "-0"),
        " {:.12f}".format,
    ],
)
def test_numbers_of_any_width_and_spelling(make_plant, save, spell, even):
    numbers = np.c_[HZ, RESPONSE.real, RESPONSE.imag][:, even:].ravel()
    lines = ["".join(map(spell, numbers[n : n + 5])) + "\n" for n in range(0, numbers.size, 5)]
    make_plant(HZ, RESPONSE).assert_read(save(with_body("".join(lines).encode(), even=even)))


def test_binary_number_formats(make_plant, save):
    # 100 and -118.625, as IBM's format spells them.
    words = [bytes.fromhex("42640000"), bytes.fromhex("C276A000")]
    expected = make_plant(HZ, np.full(HZ.size, 100 - 118.625j))
    for precision, padding in ((5, b""), (6, bytes(4))):
        for order, step in ((1, -1), (2, 1)):
            body = b"".join((word + padding)[::step] for word in words) * HZ.size
            expected.assert_read(save(with_body(body, binary=f"b {order} 3", precision=precision)))
    with pytest.raises(InputError, match="DEC VMS"):
        read_frf(save(with_body(body, binary="b 1 1")))


@pytest.mark.parametrize("abscissa", ["<f4", "<f8"])
def test_an_uneven_abscissa_in_either_precision(make_plant, save, abscissa):
    body = np.rec.fromarrays([HZ, RESPONSE], formats=[abscissa, "<c16"]).tobytes()
    make_plant(HZ, RESPONSE).assert_read(save(with_body(body, binary="b 1 2", even=0)))


@pytest.mark.parametrize(("motion", "sensor"), [(8, None), (12, "acceleration")])
def test_force_over_motion_is_questioned(make_plant, save, motion, sensor):
    position = RESPONSE * (2j * np.pi * HZ) ** (2 if sensor else 0)
    lines = record(1 / position, sensor=13).splitlines(keepends=True)
    lines[11] = b"%10d" % motion + lines[11][10:]
    path = save(b"".join(lines))
    [warning] = read_frf(path).warnings
    assert "--invert" in warning
    assert not read_frf(path, invert=False).warnings
    assert not make_plant(HZ, RESPONSE).assert_read(path, invert=True, convert_from=sensor).warnings
    assert not read_frf(save(record())).warnings


@pytest.mark.parametrize("binary", [False, True])
def test_other_datasets_and_units(make_plant, save, binary):
    others = (
        b"    -1\n   151\nmodel\n    -1\n    -1\n  2414\n        -1\n    -1\n    -1\n   164\n"
        b"         5mm (milli newton)            2\n  1.0D+03  1.0D+03  1.0\n  2.7D+02\n    -1\n"
    )
    measured = make_plant(HZ, RESPONSE).assert_read(save(others + record(binary=binary) + others))
    assert "1000 make a metre" in measured.notes[0]
