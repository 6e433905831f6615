"""The version of synth, which results and exports record."""

VERSION = "0.4.0"
