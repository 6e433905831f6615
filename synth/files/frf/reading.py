"""From a file and its options to one measured response."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from synth.files.frf.options import FrfOptions
from synth.files.text import decode, read_bytes
from synth.model.measured import Measured


@dataclass(frozen=True)
class Reading:
    """A measurement, and how its file was understood."""

    measured: Measured


def read(path: str | os.PathLike[str], options: FrfOptions) -> Reading:
    """Read the response that `options` choose from a file."""
    lines = decode(read_bytes(path, 200_000_000)).splitlines()
    hz, real, imag = np.loadtxt(lines, delimiter=",", skiprows=1, unpack=True)
    keep = hz <= (options.max_frequency or np.inf)
    return Reading(Measured(hz[keep], (real + 1j * imag)[keep], name=Path(path).name))


def read_frf(path: str | os.PathLike[str], *, max_frequency: float | None = None) -> Measured:
    """Read a measured frequency response from a file."""
    return read(path, FrfOptions(max_frequency=max_frequency)).measured
