"""Linear blocks and measured responses, and how they are read from text and other libraries."""

from synth.linear import convert  # noqa: F401  (lets a Block be combined with text and systems)
