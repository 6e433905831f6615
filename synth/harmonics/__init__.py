"""The table of spectral lines, by the paper's formula and by simulation."""
