"""Text tables as instruments and programs write them. All data here are generated."""

import io
import re

import numpy as np
import pytest

from synth.errors import InputError
from synth.files.readers import FrfOptions, read, read_frf

HEADERS = [
    ("freq_hz,re,im", ",", "hz re im"),
    ("f,Re(H),Im(H)", ",", "hz re im"),
    ("omega,real,imag", ",", "omega re im"),
    ("w;ReH;ImH", ";", "omega re im"),
    ("Imaginary,Frequency [kHz],Real", ",", "im khz re"),
    ("Frequency_rad_s_,Magnitude_dB_,Phase_deg_", ",", "omega db deg"),
    ("freqHz,magdB,phaseRad", ",", "hz db rad"),
    ("FREQ(KHZ),GAIN(DB),PHASE(DEG)", ",", "khz db unwrapped"),
    ("f/kHz\t|H|/dB\tφ/°", "\t", "khz db deg"),
    ("f (Hz),|G| (m/N),∠G (rad)", ",", "hz mag rad"),
    ("f (Hz),abs(H),angle(H)", ",", "hz mag rad"),
    ("f (Hz),20*log10(abs(H)),arg(H) (deg)", ",", "hz db deg"),
    ("freq,mag,phase", ",", "hz db deg"),
    ("freq,mag,phase", ",", "hz mag rad"),
    ("Hz,dB,deg", ",", "hz db deg"),
    ("\tFrequency [Hz]\tAmplitude [mm]\tPhase Angle [°]", "\t", "index hz mag unwrapped"),
    ("Frequency\tMagnitude\tPhase\n[ kHz ]\t[ rad / V ]\t[ ° ]", "\t", "khz mag deg"),
    ("% freq (Hz)      abs(u) (m)      arg(u) (rad)", "   ", "hz mag rad"),
    ("Frequency (Hz),Coherence,Bandwidth (Hz),Real,Imag", ",", "hz ones ones re im"),
    ("f (Hz),Gain (dB),Gain error (dB),Phase (deg)", ",", "hz db ones deg"),
    ("Frequenz [Hz];Betrag [dB];Phase [Grad]", ";", "hz db deg"),
    ("Fréquence (Hz);Partie réelle;Partie imaginaire", ";", "hz re im"),
    ("Frequency (Hz),Real (rad/Nm),Imag (rad/Nm)", ",", "hz re im"),
    ("Frequency (Hz),Gain (deg/V),Phase (deg)", ",", "hz mag deg"),
    ("Frequency (Hz),Gain (rad/s/A),Phase (deg)", ",", "hz mag deg"),
    ("Frequency (Hz),Magnitude (dB re 1 m/N),Phase (deg)", ",", "hz db deg"),
    ("Frequency (Hz),Frequency Response (dB),Frequency Response (deg)", ",", "hz db deg"),
    ("f (Hz),Re H(1,1),Im H(1,1)", ",", "hz re im"),
    ('"Frequency, Hz","Gain, dB","Phase, deg"', ",", "hz db deg"),
    (",freq_hz,re,im", ",", "index hz re im"),
    ("Frequency (Hz),Omega (rad/s),Real,Imag", ",", "hz omega re im"),
    ("Frequency,Magnitude,Phase\nkHz,dB,deg", ",", "khz db deg"),
    ("Frequency,Real,Imag\n[rad/s],[m/N],[m/N]", ",", "omega re im"),
    ("Frequency,Real,Imag\nkHz,1,1", ",", "khz re im"),
    ("Frequency,Magnitude,Phase\n(kHz),(-),(rad)", ",", "khz mag rad"),
    ("Frequency,Magnitude,Phase\nHz,m/N,deg", ",", "hz mag deg"),
    ("Phase measurement,,\n,,\nf (Hz),Real,Imag", ",", "hz re im"),
    ("sep=;\nf (Hz);Real;Imag", ";", "hz re im"),
    ("# f (Hz), Real, Imag", " ", "hz re im"),
    ("# f_khz re im", ",", "khz re im"),
    ("# columns: f_khz re im", " ", "khz re im"),
    ("#\tf_khz\tre\tim", "\t", "khz re im"),
    ("Frequency (kHz) Magnitude (dB) Phase (deg)", " ", "khz db deg"),
    ("Frequency in kHz Real part Imaginary part", " ", "khz re im"),
    ("Frequency  CH2 Gain  CH2 Phase\n  kHz  dB  deg\n-----  ----  -----", "   ", "khz db deg"),
    ("Frequency Gain Phase\nkHz dB deg", " ", "khz db deg"),
    ("Date,2024,1,5\nRange,-80,-40\n60\nf (Hz),Real,Imag\n# sweep up", ",", "hz re im"),
    ("% Stop frequency 3 kHz\n% Frequency, Gain (dB), Phase (deg)", ", ", "hz db deg"),
    ("#, Frequency (Hz), Amplitude (Vpp), Gain (dB), Phase (°)", ", ", "index hz ones db deg"),
    ("in Sa,Frequency in Hz,Gain in dB,Phase in °,Amplitude in Vpp", ",", "index hz db deg ones"),
    (
        "Frequency (Hz),Channel 1 Magnitude (dB),Channel 2 Magnitude (dB),Channel 2 Phase (deg)",
        ",",
        "hz other_db db deg",
    ),
    ("f (Hz),Reference Magnitude (dB),Magnitude (dB),Phase (deg)", ",", "hz other_db db deg"),
    ("f (Hz),Magnitude (dB),Magnitude (dB),Phase (deg)", ",", "hz other_db db deg"),
    ("f (Hz),Gain (dB),Fit Gain (dB),Phase (deg)", ",", "hz db other_db deg"),
    ("f (Hz),Real,Imag,Mag (dB),Phase (deg),Coherence", ",", "hz re im db deg ones"),
    ("f (Hz),Mag,Phase,Real,Imag", ",", "hz mag unwrapped re im"),
    ("f (Hz),Mag (dB),Mag std (dB),Phase (deg),Phase std (deg)", ",", "hz db ones deg ones"),
    ("f (Hz),Mag (dB),Phase (deg),Unwrapped phase (deg)", ",", "hz db deg unwrapped"),
    ("Gain Frequency (Hz),Gain (deg),Gain (dB),Gain Coherence", ",", "hz deg db ones"),
    (
        "Frequency (Hz);Trace 1: Gain: Real ();Trace 1: Gain: Imaginary ();"
        "Trace 1: Gain: Magnitude (dB);Trace 2: Gain: Real ();Trace 2: Gain: Imaginary ();"
        "Trace 2: Gain: Phase (°)",
        ";",
        "hz re im db re im deg",
    ),
]


@pytest.mark.parametrize(("header", "delimiter", "columns"), HEADERS)
def test_headers(plant, save, header, delimiter, columns):
    plant.assert_read(save(f"{header}\n{plant.rows(columns, delimiter)}"))


def test_logarithmic_frequency_column(plant, make_plant, save):
    rows = make_plant(np.log10(plant.hz), plant.complex).rows("hz db deg")
    plant.assert_read(save("Frequency Log(Hz),Gain (dB),Phase (deg)\n" + rows))


COMPLEX_SPELLINGS = {
    "writematrix": lambda z: f"{z.real:.15g}{z.imag:+.15g}i",
    "disp": lambda z: f"{z.real:.12e} {'+-'[int(z.imag < 0)]} {abs(z.imag):.12e}i",
    "repr": lambda z: repr(complex(z)),
    "old savetxt": lambda z: f"({z.real:.18e}+{z.imag:.18e}j)",
}


@pytest.mark.parametrize("delimiter", [",", "\t", "   "])
@pytest.mark.parametrize("spelling", COMPLEX_SPELLINGS)
def test_complex_cells(plant, save, spelling, delimiter):
    rows = plant.rows("hz complex", delimiter, COMPLEX_SPELLINGS[spelling])
    plant.assert_read(save(f"f_hz{delimiter}H\n{rows}"))
    plant.assert_read(save(rows), frequency_unit="Hz")
    with pytest.raises(InputError, match="--frequency-unit rad/s"):
        read_frf(save(rows))


def test_savetxt(plant, save):
    file = io.BytesIO()
    np.savetxt(file, np.c_[plant.omega, plant.complex], header="omega H", footer="the end")
    plant.assert_read(save(file.getvalue()))


@pytest.mark.parametrize(
    ("delimiter", "spell"),
    [
        (";", lambda x: f"{x:.12g}".replace(".", ",")),
        (" ", lambda x: f"{x:.12e}".replace(".", ",")),
        (",", lambda x: f'"{x:.12g}"'.replace(".", ",")),
        (",", lambda x: f'"{x:,.12f}"'),
        (";", lambda x: f"{x:,.12f}".translate(str.maketrans(",.", ".,"))),
        ("\t", lambda x: f"{x:,.12f}".translate(str.maketrans(",.-", "\xa0,−"))),
        (" ", lambda x: f"{x:.12E}".replace("E", "D")),
        ("|", lambda x: f" {x:+.12e} "),
    ],
)
def test_number_spellings(plant, save, delimiter, spell):
    header = delimiter.join(["hz", "dB", "deg"])
    plant.assert_read(save(f"{header}\n{plant.rows('hz db deg', delimiter, spell)}"))


@pytest.mark.parametrize("mark", ".,")
def test_three_decimals_are_not_thousands(save, mark):
    text = "f_hz;re;im\n1.250;2.500;3.125\n2.500;1.500;4.000\n".replace(".", mark)
    assert read_frf(save(text)).frequency_hz.tolist() == [1.25, 2.5]


@pytest.mark.parametrize(
    "edit",
    [
        lambda rows: [f"{row}," for row in rows],
        lambda rows: [f"{row}\n" for row in rows],
        lambda rows: [*rows[:9], ",,", "# range change", *rows[9:]],
        lambda rows: [*rows[:9], "\fPage 2", "f_hz,re,im", *rows[9:]],
        lambda rows: [*rows, "END", "Points,60", "\x1a"],
        lambda rows: [f"{rows[0]}  # settling", *rows[1:]],
        lambda rows: [*rows, "", "Time (s),Input,Output", "0.5,1,2", "0.6,2,3"],
    ],
)
def test_clutter_between_rows(plant, save, edit):
    rows = edit(plant.rows("hz re im").splitlines())
    plant.assert_read(save("\n".join(["f_hz,re,im", *rows])))


def test_text_columns(plant, save):
    rows = [f"2024-01-05 10:00:00,{row},ok" for row in plant.rows("hz re im").splitlines()]
    plant.assert_read(save("\n".join(["Time,f_hz,re,im,Status", *rows])))


def test_a_last_column_that_most_rows_leave_out(plant, save):
    rows = plant.rows("hz re im").splitlines()
    rows[7] += ",first mode"
    plant.assert_read(save("\n".join(["f_hz,re,im,Remark", *rows])))


def test_mending_is_reported(plant, save):
    rows = plant.rows("hz re im").splitlines()
    faults = ["0,,", "7,NaN,NaN", "8,#N/A,1", "9,9.91e37,9.91e37", rows[5]]
    measured = plant.assert_read(save("\n".join(["f_hz,re,im", *faults, *rows[::-1]])))
    assert measured.notes == (
        "Dropped 1 point at 0 Hz.",
        "Dropped 3 points without a finite value.",
        "Sorted the points by frequency.",
        "Averaged the values at 1 repeated frequency.",
    )


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        (
            "1,2,3\n2,3,4\n",
            'columns = "hz,real,imag" (for synth frf, --columns hz,real,imag)',
        ),
        ("f,A,B\n1,2,3\n2,3,4\n", "--columns hz,db,deg"),
        ("f,mag,phase (deg)\n1,20,3\n2,14,4\n", 'magnitude_unit = "dB"'),
        ("f,mag (abs),phase (deg)\n1,20,3\n2,-14,4\n", "negative values"),
        ("f,dB,phase\n1,20,-10\n2,14,-12\n", "--phase-unit rad"),
        ("# frequency in rad/s\nfreq,re,im\n1,2,3\n2,3,4\n", "--frequency-unit rad/s"),
        ("X unit,kHz\nfreq,re,im\n1,2,3\n2,3,4\n", "--frequency-unit kHz"),
        ("f (rad/sample),re,im\n1,2,3\n2,3,4\n", "--frequency-unit"),
        ("f (x1000 Hz),re,im\n1,2,3\n2,3,4\n", "--frequency-unit"),
        ("f (mhz),re,im\n1,2,3\n2,3,4\n", "--frequency-unit"),
        ("f,re,im\n1,2,3\n2,3.4.5,4\n3,1,1\n", "Line 3 has '3.4.5'"),
        ("f,re,im\n1,2,3\n2,3,5,4\n3,1,1\n", "Line 3 has 4 cells"),
        ("f,re,im\n1,5,2,5,3,5\n2,5,3,5,4,5\n", "Cannot tell"),
        ("f re im coh\n1 2 3 1\n2 4 1\n3 1 1 1\n", "Line 3 has 3 cells"),
        ("f,re,im\n1,2,3\n2,3,4\n3;1;1\n4;1;1\n5,1,1\n6;1;1\n7,1,1\n", "Line 4 and 2 more"),
        ("f (Hz),Gain (dB)\n1,2\n2,3\n", "both magnitude and phase"),
        ("Time (s),Force,Position\n0,2,3\n1,3,4\n", "time history"),
        ("f,Gain (dB),Phase lag (deg)\n1,2,3\n2,3,4\n", "opposite of the usual sign"),
        ("f,re,im\n1,2,\n2,3,\n", "'im' holds no numbers"),
        ("f,re,im\n1,2,(3)\n2,3,4\n", "Line 2 has '(3)'"),
        ("f,dB,Phase (cycles)\n1,2,0.1\n2,3,1.4\n", "does not convert"),
        ("f,log10(mag),deg\n1,-2,3\n2,-3,4\n", "does not convert"),
        ("f,coherence,re,im\n1,2,3\n2,3,4\n", "Cannot tell"),
        ("hello\n", "no table"),
        ("", "empty"),
    ],
)
def test_doubt_is_an_error_with_a_cure(save, text, cure):
    with pytest.raises(InputError, match=re.escape(cure)):
        read_frf(save(text))


def test_columns_and_units_as_options(plant, save):
    path = save("A sweep\n" + plant.rows("deg ones khz db", " "))
    plant.assert_read(path, columns="deg,skip,khz,db")
    units = {"frequency_unit": "khz", "magnitude_unit": "db", "phase_unit": "degrees"}
    plant.assert_read(path, columns=["phase", "-", "frequency", "magnitude"], **units)
    for columns, message in (
        ("hz,db,deg", "3 words for the 4 columns"),
        ("deg,skip,khz,dbb", "Did you mean 'db'"),
        ("deg,skip,khz,real", "make no response"),
        ("deg,skip,frequency,db", "--frequency-unit"),
    ):
        with pytest.raises(InputError, match=message):
            read_frf(path, columns=columns)


def test_an_option_overrules_the_header_and_says_so(plant, save):
    path = save("f (Hz),re,im\n" + plant.rows("omega re im"))
    assert "the file says Hz" in plant.assert_read(path, frequency_unit="rad/s").notes[0]


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("f (Hz),X (dB),X (deg),Y (dB),Y (deg)", "hz db deg other_db other_deg"),
        ("f (Hz),X (dB),Y (dB),Y (deg),X (deg)", "hz db other_db other_deg deg"),
        ("f (Hz),X re,X im,Y (dB),Y (deg)", "hz re im other_db other_deg"),
        (",X,,Y,\nf (Hz),dB,deg,dB,deg", "hz db deg other_db other_deg"),
        ("f (Hz),X (dB),X (deg),f (kHz),Y (dB),Y (deg)", "hz db deg khz other_db other_deg"),
    ],
)
def test_responses_side_by_side(plant, save, header, columns):
    path = save(f"{header}\n{plant.rows(columns)}")
    with pytest.raises(InputError, match=r"(?s)1: X.*2: Y.*response = 1 .*--response 1"):
        read_frf(path)
    plant.assert_read(path, response=1)
    plant.assert_read(path, plant.other, response="y")
    with pytest.raises(InputError, match="no response 3"):
        read_frf(path, response=3)


@pytest.mark.parametrize("between", ["", "\n", "# run 2\n", "Run 2\nHz,dB,deg\n"])
def test_responses_one_below_another(plant, save, between):
    first, second = plant.rows("hz db deg"), plant.rows("hz other_db other_deg")
    path = save(f"Hz,dB,deg\n{first}{between}{second}")
    with pytest.raises(InputError, match="2 responses"):
        read_frf(path)
    plant.assert_read(path, plant.other, response=2)


def test_appended_sweeps_on_other_grids(plant, make_plant, save):
    def rows(start, response):
        return make_plant(plant.hz[start::2], response[start::2]).rows("hz re im")

    plant.assert_read(save("f_hz,re,im\n" + rows(0, plant.complex) + rows(1, plant.complex)))
    with pytest.raises(InputError, match="2 responses"):
        read_frf(save("f_hz,re,im\n" + rows(0, plant.complex) + rows(1, 2 * plant.complex)))


def test_a_sweep_up_and_down_is_averaged(plant, save):
    rows = plant.rows("hz re im").splitlines()
    measured = plant.assert_read(save("\n".join(["f_hz,re,im", *rows, *rows[::-1]])))
    assert "Averaged the values at 60 repeated frequencies." in measured.notes


@pytest.mark.parametrize("encoding", ["latin-1", "utf-16-le", "mac-roman"])
@pytest.mark.parametrize(
    "spell",
    [
        lambda z: f"({20 * np.log10(abs(z)):.14e}dB,{np.angle(z, deg=True):.14e}°)",
        lambda z: f"{z.real:.14e},{z.imag:.14e}",
    ],
)
def test_ltspice_steps(plant, save, spell, encoding):
    text = "Freq.\tV(out)\r\n"
    for step, response in enumerate((plant.complex, plant.other), 1):
        text += f"Step Information: R={step}K  (Run: {step}/2)\r\n"
        text += "".join(
            f"{f:.14e}\t{spell(z)}\r\n" for f, z in zip(plant.hz, response, strict=True)
        )
    path = save(text, encoding=encoding)
    with pytest.raises(InputError, match=r"(?s)1: .*R=1K.*2: .*R=2K"):
        read_frf(path)
    plant.assert_read(path, plant.other, response="R=2K")


def test_conversion_to_position(plant, make_plant, save):
    for power, sensor, unit in ((1, "velocity", "m/s/N"), (2, "acceleration", "m/s²/N")):
        derivative = make_plant(plant.hz, plant.complex * (1j * plant.omega) ** power)
        path = save(f"f (Hz),Re ({unit}),Im ({unit})\n" + derivative.rows("hz re im"))
        assert f"--convert-from {sensor}" in derivative.assert_read(path).notes[0]
        plant.assert_read(path, convert_from=sensor)


def test_cutting(plant, save):
    path = save("w,re,im\n" + plant.rows("omega re im"))
    reading = read(path, FrfOptions(min_frequency=plant.hz[2], max_frequency=plant.hz[-2]))
    np.testing.assert_allclose(reading.measured.frequency_hz, plant.hz[2:-1])
    assert reading.points_in_file == 60
    assert reading.measured.notes[1].startswith("Left out 2 points below")
    with pytest.raises(InputError, match="from 1 to 3000 Hz"):
        read_frf(path, max_frequency=0.5)


@pytest.mark.parametrize(
    "option", [{"phase_unit": "gon"}, {"max_frequency": -1}, {"response": 1.5}, {"columns": 3}]
)
def test_wrong_options(option):
    with pytest.raises(InputError, match=f"The option {next(iter(option))} is"):
        read_frf("unread.csv", **option)
