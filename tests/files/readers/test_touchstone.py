"""Touchstone files of generated data."""

import pytest

from synth.errors import InputError
from synth.files.readers import read_frf


def rows(hz, entries, per_line=4):
    """Real and imaginary parts, with continuation lines."""
    text = ""
    for f, *values in zip(hz, *entries, strict=True):
        pairs = [f"{z.real:.12e} {z.imag:.12e}" for z in values]
        lines = [" ".join(pairs[n : n + per_line]) for n in range(0, len(pairs), per_line)]
        text += f"{f:.12e} " + "\n  ".join(lines) + "\n"
    return text


@pytest.mark.parametrize("name", ["plant.s1p", "PLANT.S1P", "plant.txt"])
@pytest.mark.parametrize(
    ("options", "columns", "per_hz"),
    [
        ("# Hz S RI R 50", "re im", 1),
        ("# mhz s db r 50.0 ! a comment", "db deg", 1e-6),
        ("#\tMA\tR 75\tKHZ\tS", "mag unwrapped", 1e-3),
        (" #S RI", "re im", 1e-9),
    ],
)
def test_the_option_line(plant, make_plant, save, name, options, columns, per_hz):
    table = make_plant(plant.hz * per_hz, plant.complex).rows(f"hz {columns}", "\t")
    plant.assert_read(
        save(f"! 20 °C [air] # 3\n{options}\n! f (Hz) Re Im\n{table}", name, "cp1252")
    )


def test_defaults_commas_and_the_option_columns(plant, make_plant, save):
    table = make_plant(plant.hz / 1e9, plant.complex).rows("hz mag deg", " ")
    for text in (table, table.replace(".", ","), table.replace(" ", ",")):
        plant.assert_read(save(f"#\n{text}", "plant.s1p"))
    path = save("# Hz S MA\n" + plant.rows("hz db deg", " "), "plant.s1p")
    plant.assert_read(path, columns="hz,db,deg")


def test_a_two_port_runs_down_its_columns_and_may_end_in_noise(plant, save):
    table = rows(plant.hz, [k * plant.complex for k in (11, 21, 12, 22)])
    path = save(f"# Hz S RI R 50\n{table}! noise\n4 0.7 0.6 69 0.4\n18 2.7 0.4 -33 0.4\n", "a.s2p")
    with pytest.raises(InputError, match="1: S11\n  2: S21\n  3: S12\n  4: S22"):
        read_frf(path)
    plant.assert_read(path, 21 * plant.complex, response="s21")


def test_more_ports_run_along_their_rows(plant, save):
    table = rows(plant.hz, [k * plant.complex for k in (11, 12, 13, 21, 22, 23, 31, 32, 33)], 3)
    plant.assert_read(save(f"# Hz S RI\n{table}", "a.s3p"), 23 * plant.complex, response="S23")


@pytest.mark.parametrize(
    ("keywords", "order"),
    [
        ("[Two-Port Data Order] 12_21", (11, 12, 21, 22)),
        ("[two-port data order] 21_12\n[Reference] 50\n25", (11, 21, 12, 22)),
        ("[Two-Port Data Order] 12_21\n[Matrix Format] Lower", (11, 21, 22)),
    ],
)
def test_version_2(plant, save, keywords, order):
    head = f"[Version] 2.0\n# Hz Z RI R 50\n[Number of Ports] 2\n{keywords}\n"
    table = rows(plant.hz, [k * plant.complex for k in order], 2)
    path = save(f"{head}[Number of Frequencies] 60\n[Network Data]\n{table}[End]\n", "a.ts")
    plant.assert_read(path, 21 * plant.complex, response="Z21")
    with pytest.raises(InputError, match="for 61 rows"):
        read_frf(save(path.read_text().replace("] 60", "] 61"), "a.ts"))


@pytest.mark.parametrize("columns", ["re im", "mag deg", "db deg"])
@pytest.mark.parametrize(("kind", "factor"), [("Z", 75), ("Y", 1 / 75)])
def test_version_1_is_normalised(plant, save, kind, factor, columns):
    form = {"re": "RI", "ma": "MA", "db": "DB"}[columns[:2]]
    path = save(f"# Hz {kind} {form} R 75\n" + plant.rows(f"hz {columns}", " "), "a.s1p")
    plant.assert_read(path, factor * plant.complex)


def test_a_file_that_is_cut_short(plant, save):
    table = rows(plant.hz, [plant.complex] * 4)
    with pytest.raises(InputError, match="has 5 numbers, not 9"):
        read_frf(save(f"# Hz S RI\n{table}4000 1 2 3 4", "a.s2p"), response=1)
