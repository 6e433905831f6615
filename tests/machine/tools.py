"""The C compiler and Octave, where they are installed."""

import shutil
import subprocess

import pytest

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
COMPILER = shutil.which("gcc") or shutil.which("clang")
OCTAVE = shutil.which("octave-cli") or shutil.which("octave")
needs_compiler = pytest.mark.skipif(not COMPILER, reason="neither gcc nor clang is installed")
needs_octave = pytest.mark.skipif(not OCTAVE, reason="Octave is not installed")


def run(*command, folder, input=None):
    return subprocess.run(command, cwd=folder, input=input, capture_output=True, text=True)
