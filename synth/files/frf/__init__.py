"""Measured frequency responses, from the files that analysers and programs write."""

from synth.files.frf.options import FrfOptions
from synth.files.frf.reading import Reading, read, read_frf
from synth.files.frf.record import read_record

__all__ = ["FrfOptions", "Reading", "read", "read_frf", "read_record"]
