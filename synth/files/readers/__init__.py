"""Measured frequency responses, recorded signals and models, from other programs' files."""

from synth.files.reader_options import FrfOptions, RecordOptions
from synth.files.readers.frf import Reading, read, read_frf
from synth.files.readers.model import read_model, read_plant
from synth.files.readers.record import RecordReading, read_record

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
