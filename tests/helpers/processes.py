"""Running code in a process of its own."""

import os
import subprocess
import sys

from cases import ROOT


def python(code, **environment):
    """What it prints to standard output and to standard error."""
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout, done.stderr
