import inspect
import json

import numpy as np
import pytest
import typer
from matplotlib.figure import Figure
from typer.testing import CliRunner

from synth.cli.frf import frf
from synth.errors import InputError
from synth.files.readers import FrfOptions, read_frf
from synth.presentation.plots.measurement import plot_measurement


def run(*arguments):
    app = typer.Typer()
    app.command()(frf)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.mark.parametrize("function", [frf, read_frf])
def test_every_option_is_a_flag_and_a_keyword(function):
    assert FrfOptions.model_fields.keys() <= inspect.signature(function).parameters.keys()


def test_json(plant, save):
    path = save("0 0 0\n" + plant.rows("omega db deg", " "))
    result = json.loads(run(path, "--json", "--columns", "rad/s,db,deg", "--response", 1))
    np.testing.assert_allclose(result["frequency_hz"], plant.hz)
    np.testing.assert_allclose(result["real"], plant.re)
    np.testing.assert_allclose(result["imag"], plant.im)
    assert result["columns"][0] == {"name": "column 1", "role": "frequency", "unit": "rad/s"}
    assert result["notes"] == ["Dropped 1 point at 0 Hz."]


def test_summary_shows_names_as_they_are(plant, save):
    shown = run(save("f [kHz],Re [/bold],Im [red]\n" + plant.rows("khz re im")))
    for text in ("'f [kHz]', read as kHz", "Re [/bold]", "Im [red]", "1 to 3000 Hz"):
        assert text in shown


def test_plot_file(plant, save, tmp_path):
    path = save("f_hz,re,im\n" + plant.rows("hz re im"), r"$x^$.csv")
    run(path, "--plot", tmp_path / "bode.svg")
    assert "Frequency (Hz)" in (tmp_path / "bode.svg").read_text(encoding="utf-8")
    with pytest.raises(InputError, match="end its name in"):
        run(path, "--plot", tmp_path / "bode.doc")


def test_plot_draws_decibels_and_degrees_against_hz(plant, save):
    measured = read_frf(save("w,re,im\n" + plant.rows("omega re im")))
    axes = plot_measurement(measured, Figure().subplots(2))
    for ax, values in zip(axes, (plant.db, plant.unwrapped), strict=True):
        np.testing.assert_allclose(ax.lines[0].get_xydata(), np.c_[plant.hz, values])
