"""Universal files, written here field by field from generated data."""

import numpy as np
import pytest

from synth.errors import InputError
from synth.files.frf import read_frf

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
