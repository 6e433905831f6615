"""The allowed values of each option, in Python, in problem files and on the command line."""

from typing import Literal

FamilyName = Literal["auto", "notch", "leadlag", "freeform"]
Objective = Literal["noise", "sigma2"]
BoundForm = Literal["psi", "sigma2"]
Harmonics = Literal["both", "hosidf", "simulated"]
Shaping = Literal["filter", "trigger", "both"]
