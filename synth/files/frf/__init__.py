"""Measured frequency responses, recorded signals and models, from other programs' files."""

from synth.files.frf.model import read_model, read_plant
from synth.files.frf.options import FrfOptions, RecordOptions
from synth.files.frf.reading import Reading, read, read_frf
from synth.files.frf.record import RecordReading, read_record

__all__ = [
    "FrfOptions",
    "Reading",
    "RecordOptions",
    "RecordReading",
    "read",
    "read_frf",
    "read_model",
    "read_plant",
    "read_record",
]
