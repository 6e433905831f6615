"""The module from which released programs import `read_frf`."""

from synth.files.readers import read_frf

__all__ = ["read_frf"]
