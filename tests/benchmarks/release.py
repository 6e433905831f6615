"""Whole commands beside those of release 0.1.0, in one run:  python tests/benchmarks/release.py

It needs the git history. Each pair of commands is run in turn, so that both meet the same machine.
"""

import io
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
RELEASE, REPEATS = "26f81ba", 5
SPIDER, SORE, PCI, MOVES = (
    ROOT / "problems" / f"{name}.toml" for name in ("spider", "sore", "shaped_pci", "spider_moves")
)


def seconds(tree, *arguments, **environment):
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "synth", *map(str, arguments)],
        cwd=tree,
        env=os.environ | {"PYTHONPATH": str(tree)} | environment,
        capture_output=True,
    )
    assert done.returncode in (0, 1), done.stderr
    return time.perf_counter() - start


def beside(old_tree, label, new, old=None):
    """The median seconds of the release and of this tree, after one run each to fill the caches."""
    runs = [(seconds(old_tree, *old or new), seconds(ROOT, *new)) for _ in range(1 + REPEATS)]
    before, now = (statistics.median(column) for column in zip(*runs[1:], strict=True))
    print(f"{label}: {before:.2f} s and now {now:.2f} s, {before / now:.2f} times as fast")
    return before, now


def main(scratch):
    old = scratch / "release"
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(old, filter="data")
    uncertain = Path(shutil.copy(SPIDER, scratch))
    with uncertain.open("a", encoding="utf-8") as file:
        file.write("\n[tolerance]\ngain = 0.06\ndelay = 15e-6\n")

    beside(old, "--help", ["--help"])
    plain = beside(old, "spider", ["design", SPIDER])
    reported = beside(old, "spider with its report", ["design", SPIDER, "-o", scratch / "out"])
    before, now = (with_it - without for with_it, without in zip(reported, plain, strict=True))
    print(f"  the report added {before:.2f} s and now adds {now:.2f} s")
    first = seconds(ROOT, "design", SPIDER, NUMBA_CACHE_DIR=str(scratch / "cache"))
    print(f"  the first run takes {first - plain[1]:.1f} s more")
    for problem in (uncertain, SORE, PCI):
        label = "spider with tolerances" if problem is uncertain else problem.stem
        beside(old, label, ["design", problem])
    beside(old, "spider_moves, beside spider", ["design", MOVES], ["design", SPIDER])
    trigger = ["design", SPIDER, "--shape=trigger", "--minimize=sigma2"]
    beside(old, "spider's trigger, beside spider", trigger, ["design", SPIDER])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
