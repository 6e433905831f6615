"""The C compiler and Octave, where they are installed."""

import ctypes
import shutil
import subprocess

import pytest

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
COMPILER = shutil.which("gcc") or shutil.which("clang")
OCTAVE = shutil.which("octave-cli") or shutil.which("octave")
needs_compiler = pytest.mark.skipif(not COMPILER, reason="neither gcc nor clang is installed")
needs_octave = pytest.mark.skipif(not OCTAVE, reason="Octave is not installed")
WRAPPER = """
#include "axis.h"
static axis_controller state;
void clear(void) { axis_controller_clear(&state); }
void start(double e, double u) { axis_controller_start(&state, (axis_real)e, (axis_real)u); }
double step(double error) { return (double)axis_controller_step(&state, (axis_real)error); }
int faults(void) { return (int)state.faults; }
int check(void) { return axis_controller_check(); }
int met(void) { return AXIS_SPECIFICATION_MET; }
"""


def run(*command, folder, input=None):
    return subprocess.run(command, cwd=folder, input=input, capture_output=True, text=True)


def library(export, folder, *flags, wrapper=WRAPPER):
    """The header, compiled and loaded. It is linked without the flags, as -ffast-math would there
    change how this whole process rounds."""
    export.save(folder / "axis.h")
    (folder / "axis.c").write_text(wrapper)
    name = f"axis{len(list(folder.glob('*.so')))}.so"
    flags = *STRICT, "-Wdouble-promotion", "-Wconversion", "-Wshadow", "-fPIC", *flags
    assert run(COMPILER, *flags, "-c", "axis.c", folder=folder).stderr == ""
    assert run(COMPILER, "-shared", "axis.o", "-o", name, folder=folder).stderr == ""
    loaded = ctypes.CDLL(str(folder / name))
    loaded.step.restype, loaded.step.argtypes = ctypes.c_double, [ctypes.c_double]
    loaded.start.argtypes = [ctypes.c_double] * 2
    return loaded
