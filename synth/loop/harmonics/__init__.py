"""The error's harmonics under a sine, by the paper's formula."""
