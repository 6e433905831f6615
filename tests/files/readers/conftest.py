import importlib
import warnings
from contextlib import suppress

import numpy as np
import pytest
from cases import ROOT

from synth.files.readers import read_frf

# The tests write MAT-files with mat-io, which sets a deprecated pandas option as it is imported.
with warnings.catch_warnings(action="ignore", category=DeprecationWarning), suppress(ImportError):
    importlib.import_module("matio")

SHARED = ROOT.parent / "shared" / "frf"


class Plant:
    """A response, and the columns that an export of it may have."""

    def __init__(self, hz, response):
        self.hz, self.complex = hz, response
        self.khz, self.omega = hz / 1000, 2 * np.pi * hz
        self.re, self.im = response.real, response.imag
        self.mag, self.db = abs(response), 20 * np.log10(abs(response))
        self.rad, self.deg = np.angle(response), np.angle(response, deg=True)
        self.unwrapped = np.degrees(np.unwrap(self.rad))
        self.index, self.ones = np.arange(1, hz.size + 1), np.ones(hz.size)
        self.other = response / (1 + 1j * hz / 50)
        self.other_db = 20 * np.log10(abs(self.other))
        self.other_deg = np.angle(self.other, deg=True)

    def rows(self, columns, delimiter=",", spell="{:.12g}".format):
        values = [getattr(self, name) for name in columns.split()]
        return "".join(delimiter.join(map(spell, row)) + "\n" for row in zip(*values, strict=True))

    def assert_read(self, path, expected=None, rtol=1e-8, **options):
        measured = read_frf(path, **options)
        np.testing.assert_allclose(measured.frequency_hz, self.hz, rtol=rtol)
        expected = self.complex if expected is None else expected
        np.testing.assert_allclose(measured.response, expected, rtol=rtol)
        return measured


@pytest.fixture(scope="session")
def make_plant():
    return Plant


@pytest.fixture(scope="session")
def plant():
    """A generated mass on a spring, with a delay."""
    hz = np.geomspace(1, 3000, 60)
    s = 2j * np.pi * hz
    return Plant(hz, 2e5 * np.exp(-2e-4 * s) / (s**2 + 30 * s + 6e4))


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the real measurement files in ../shared/frf are not part of the repository")
    return SHARED


@pytest.fixture(scope="session")
def real_logs():
    if not (folder := SHARED.with_name("logs")).is_dir():
        pytest.skip("the real logs in ../shared/logs are not part of the repository")
    return folder


@pytest.fixture(scope="session")
def mirror(shared):
    hz, real, imag = np.loadtxt(shared / "mirror.csv", delimiter=",", skiprows=1, unpack=True)
    return Plant(hz, real + 1j * imag)


@pytest.fixture
def save(tmp_path):
    def write(content, name="plant.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def samples():
    """Generated files, in the form of real exports."""
    return ROOT / "tests" / "data" / "frf"


@pytest.fixture(scope="session")
def logs():
    """Generated logs, in the form of the exports of scopes, PLCs and Simulink."""
    return ROOT / "tests" / "data" / "logs"


@pytest.fixture
def without_child(monkeypatch):
    """MAT-files are parsed in this process, as where Python is embedded, so that patches apply."""
    monkeypatch.setattr("synth.files.readers.guards.child._idle", {})
    monkeypatch.setattr("sys.executable", "")
